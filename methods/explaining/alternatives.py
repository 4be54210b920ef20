"""The best few plans: proven by solving again with the earlier ones cut off, or the best seen."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
import pyomo.environ as pyo

from ...algebra.components import add_under_free_name, copy_model
from ...algebra.pyomo_types import Algebra, Variable
from ...evaluation.evaluator import VIOLATION, Evaluation
from ...evaluation.log import Log
from ...evaluation.result import Result
from ...evaluation.task import Task
from ...followers.response import TIGHT_GAP
from ...models.arrays import Floats
from ...reports.summaries.summary import Resolve, in_words
from ...solvers.running import interrupts, progress
from .changes import Figures, decisions, differing, setting_in_words

# Two plans are one unless some continuous variable differs by this share of its size.
_DISTINCT = 0.01


def alternatives(
    task: Task, log: Log, result: Result, figures: Figures, count: int, resolve: Resolve
) -> pd.DataFrame:
    design, own = task.bilevel.design, decisions(task)
    plans, proven = [design.read(result.design, "the plan")], int(result.status == "optimal")
    seen = sorted(log.incumbent_values, key=log.incumbent_values.__getitem__)
    candidates = [np.frombuffer(plan).copy() for plan in seen]
    # Continuous plans have no second best, and cuts would only give the same routes new numbers.
    if proven and task.space.genes and not (len(task.space.reals) or task.route_rules):
        for found in _with_cuts(task, plans, count, resolve):
            if found.status != "optimal":
                others = [design.read(found.design, "a plan")] if found.is_feasible else []
                candidates = [*others, *candidates] * (found.status != "infeasible")
                break
            plans.append(design.read(found.design, "a plan"))
            proven += 1
    scored = [task.evaluator(plan, TIGHT_GAP) for plan in plans]
    rest: list[Evaluation] = []
    for plan in candidates:
        if len(scored) + len(rest) > count or len(scored) == count:
            break
        if not any(_is_same(task, own, plan, other.design) for other in (*scored, *rest)):
            evaluation = task.evaluator(plan, TIGHT_GAP)
            rest += [evaluation] * bool(evaluation.score[VIOLATION] == 0)
    rows = []
    for rank, evaluation in enumerate([*scored, *sorted(rest, key=lambda e: e.rank)][:count], 1):
        value, cost, means = figures(evaluation)
        changes = [
            f"{name} = {setting_in_words(task, places, evaluation.design)}"
            for name, places in differing(task, own, evaluation.design, plans[0]).items()
        ]
        rows.append(
            {
                "rank": rank,
                "objective": value,
                "status": "proven" if rank <= proven else "best found",
                "cost": cost,
                **{f"outcome_{group}": mean for group, mean in means.items()},
                "differs": in_words(changes),
                "design": design.describe(evaluation.design),
            }
        )
    return pd.DataFrame(rows)


def _with_cuts(task: Task, plans: list[Floats], count: int, resolve: Resolve) -> Iterator[Result]:
    """Each solve rules out the `plans` so far, which the caller adds to."""
    model, twins = copy_model(task.bilevel.model)
    cuts = add_under_free_name(model, "other_plans", pyo.ConstraintList())
    design = task.bilevel.design
    places = sorted({at for gene in task.space.genes for at in gene.variables})
    while len(plans) < count and not interrupts.requested.is_set():
        cuts.add(
            sum(
                _steps_from(twins[id(design.variables[at])], plans[-1].item(at), task, at)
                for at in places
            )
            >= 1
        )
        progress.say(f"Finding the plan of rank {len(plans) + 1}")
        yield resolve(model)


def _steps_from(variable: Variable, value: float, task: Task, place: int) -> Algebra:
    """0 at this value, and at least 1 at any other."""
    design = task.bilevel.design
    step = np.diff(design.menus.get(place, [0, 1])).min(initial=1).item()
    if value in (design.lower[place], design.upper[place]):
        return (variable - value) / (step if value == design.lower[place] else -step)
    return abs(variable - value) / step


def _is_same(task: Task, own: dict[str, list[int]], one: Floats, other: Floats) -> bool:
    """Routes that have only swapped their numbers are the same."""
    changes = differing(task, own, one, other, _DISTINCT)
    if not all("uses[" in name for name in changes):
        return False
    ones, others = (sorted(plan[at].tobytes() for at in changes.values()) for plan in (one, other))
    return ones == others
