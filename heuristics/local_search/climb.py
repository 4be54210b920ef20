"""Long strides on derivatives, where a plan costs too much to score for a population."""

from collections.abc import Sequence

import numpy as np

from ...evaluation.scoring import Scorer
from ...evaluation.space import Space
from ...models.arrays import Flags, Floats
from ...solvers.cut_program import rows_on_options
from ...solvers.highs import LinearProgram
from ...solvers.programs import Limits
from ...solvers.shortcuts import Declined
from .genes import is_better

_FEWEST_CHANGES = 3


def climb(scorer: Scorer, plan: Floats) -> Floats:
    """Move many genes by one option at once. A stride that fails is halved."""
    task, budget, log = scorer.task, scorer.budget, scorer.log
    if task.ranking is None or len(task.space.reals):
        return plan
    score, changes = scorer(plan[None], plan)[0], len(plan)
    while changes >= _FEWEST_CHANGES and not budget.is_over():
        log.say(f"Following the derivatives, {changes} changes at a time")
        design = task.space.decode(plan[None])[0]
        try:
            gradients, _ = task.ranking.as_found(
                design, task.evaluator.responses_to(design, scorer.gap)
            )
        except Declined:
            break
        while changes >= _FEWEST_CHANGES:
            moved = _best_stride(task.space, plan, np.nan_to_num(gradients[0]), changes)
            if (moved != plan).any() and is_better(tried := scorer(moved[None], plan)[0], score):
                plan, score = moved, tried
                break
            changes = int((moved != plan).sum()) // 2
    return plan


def _best_stride(space: Space, plan: Floats, gradients: Floats, changes: int) -> Floats:
    """The best estimate among the plans that meet the tabled rows, by a small integer program."""
    gene = np.repeat(np.arange(len(plan)), space.sizes)
    choice = np.arange(len(gene)) - space.options.first[gene]
    is_ordered = np.array([gene.is_ordered for gene in space.genes])[gene]
    cost = gradients @ space.as_linear()[1]
    cost -= cost[space.chosen(plan)][gene]
    is_near = ~is_ordered | (np.abs(choice - plan[gene]) <= 1)
    found = cheapest_plan(space, cost, is_near, 1.0 * (choice != plan[gene])[None], [changes])
    return plan if found is None else found


def cheapest_plan(
    space: Space, cost: Floats, allowed: Flags, rows: Floats, most: Sequence[float]
) -> Floats | None:
    """All are by option. It meets the tabled rows, and keeps each of `rows` at or under `most`."""
    matrix, lower, upper = rows_on_options(space.options)
    limits = Limits(
        0 * cost, allowed.astype(float), np.append(lower, [0] * len(most)), np.append(upper, most)
    )
    program = LinearProgram(cost, np.vstack([matrix, rows]), limits, np.ones(len(cost), bool))
    if not (solved := program.solve(options={"mip_max_nodes": 200})).has_point:
        return None
    return np.asarray(np.flatnonzero(solved.values > 0.5) - space.options.first[:-1], dtype=float)
