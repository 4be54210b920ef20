"""Local search over the genes: measure each single change, then try the best combinations."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ...evaluation.evaluator import RESPONSE_VIOLATION, VALUE, VIOLATION
from ...evaluation.scoring import Scorer, ranked
from ...evaluation.space import Space
from ...models.arrays import Floats, Ints
from ...solvers.shortcuts import Declined

_MOST_CHANGES = 4
_BEAM = 100
_TRIED_AT_ONCE = 8
_FARTHEST_STEP = 2
# Where evaluations are cheap, this many microseconds' worth of combinations are tried.
_WORK_PER_TRY = 30_000
# Past both of these, in changes and in microseconds, derivatives choose which changes to measure.
_MOST_MEASURED, _WORK_PER_ROUND = 30, 2e6


class _Changes(NamedTuple):
    """Single changes to a plan, each with its effect on the value and on the violation."""

    gene: Ints
    choice: Ints
    gain: Floats
    violation: Floats


def is_better(score: Floats, than: Floats) -> bool:
    """Whether the gain is more than the noise of an equilibrium."""
    if score[VIOLATION] != than[VIOLATION]:
        return bool(score[VIOLATION] < than[VIOLATION] * (1 - 1e-9))
    return bool(score[VALUE] + 1e-9 * abs(score[VALUE]) < than[VALUE])


def improve_genes(scorer: Scorer, plan: Floats) -> Floats:
    """Climb until no promising change of up to four genes helps."""
    while True:
        score = scorer(plan[None], plan)[0]
        changes, start = _measure(scorer, plan, score), plan
        # Old measurements stay a fair guide for some steps, and new ones are expensive.
        while (better := _first_gain(scorer, plan, score, changes, start)) is not None:
            plan, score = better, scorer(better[None], start)[0]
            untouched = plan[changes.gene] == start[changes.gene]
            changes = _Changes(*(part[untouched] for part in changes))
        if plan is start:
            return plan


def _measure(scorer: Scorer, plan: Floats, score: Floats) -> _Changes:
    """A change is measured even if it breaks the count or budget: another may make up for it."""
    moves = [
        (place, choice)
        for place, gene in enumerate(scorer.task.space.genes)
        for choice in range(len(gene.values))
        if choice != plan[place]
        and (abs(choice - plan[place]) <= _FARTHEST_STEP or not gene.is_ordered)
    ]
    genes, choices = np.array(moves).T
    changed = np.tile(plan, (len(moves), 1))
    changed[np.arange(len(moves)), genes] = choices
    kept = _worth_measuring(scorer, plan, changed)
    genes, choices, changed = genes[kept], choices[kept], changed[kept]
    scores = np.minimum(scorer(changed, plan), 1e100) - np.minimum(score, 1e100)
    return _Changes(genes, choices, -scores[:, VALUE], scores[:, RESPONSE_VIOLATION])


def _worth_measuring(scorer: Scorer, plan: Floats, changed: Floats) -> Ints:
    """Where scores are expensive: changes to what is chosen, and those that derivatives favour."""
    task = scorer.task
    everything = np.arange(len(changed))
    is_expensive = (
        len(changed) > _MOST_MEASURED and len(changed) * task.evaluator.work > _WORK_PER_ROUND
    )
    if not is_expensive or not task.bilevel.is_on_whole_numbers.all() or task.ranking is None:
        return everything
    design = task.space.decode(plan[None])[0]
    steps = task.space.decode(changed) - design
    try:
        gradients, _ = task.ranking.as_found(
            design, task.evaluator.responses_to(design, scorer.gap)
        )
    except Declined:
        return everything
    # A change with no derivative, as of a new link, is always measured.
    is_unknown = (steps != 0) @ np.isnan(gradients[0])
    usage = task.space.options.usage
    extra = (usage[task.space.chosen(changed)] - usage[task.space.chosen(plan)]).sum(axis=1)
    gain = -steps @ np.nan_to_num(gradients[0]) / np.maximum(np.abs(extra).sum(axis=1), 1e-9)
    is_sure = is_unknown | (steps < 0).any(axis=1)
    favoured = np.argsort(np.where(is_sure, np.inf, -gain), kind="stable")[
        : max(_MOST_MEASURED, len(changed) // 4)
    ]
    return np.union1d(favoured, np.flatnonzero(is_sure))


def _first_gain(
    scorer: Scorer, plan: Floats, score: Floats, changes: _Changes, near: Floats
) -> Floats | None:
    violation = min(score[RESPONSE_VIOLATION], 1e100)
    tries = max(
        len(changes.gene) // 2, 3 * _TRIED_AT_ONCE, int(_WORK_PER_TRY / scorer.task.evaluator.work)
    )
    for combinations in _promising(scorer.task.space, plan, violation, changes, tries):
        plans = np.tile(plan, (len(combinations), 1))
        np.put_along_axis(plans, changes.gene[combinations], changes.choice[combinations], axis=1)
        tried, size = 0, _TRIED_AT_ONCE
        while tried < len(plans):
            scores = scorer(plans[tried : tried + size], near)
            best = ranked(scores)[0]
            if is_better(scores[best], score):
                return np.array(plans[tried + best])
            tried, size = tried + size, 2 * size
    return None


def _promising(
    space: Space, plan: Floats, violation: float, changes: _Changes, tries: int
) -> Iterator[Ints]:
    """For one, two, ... changes at once: those that meet the tabled rows, best estimate first."""
    first, usage, lower, upper = space.options
    held = space.chosen(plan)
    extra = usage[first[changes.gene] + changes.choice] - usage[held[changes.gene]]
    size = np.abs(extra).sum(axis=1)
    # What a unit of the budget is worth, to rank combinations that do not fit it yet.
    price = np.median(np.abs(changes.gain[size > 0]) / size[size > 0]) if size.any() else 0.0

    beam = np.empty((1, 0), dtype=int)
    for _ in range(_MOST_CHANGES):
        clashes = (changes.gene[beam][:, :, None] == changes.gene).any(axis=1)
        rows, added = np.nonzero(~clashes)
        used = (usage[held].sum(axis=0) + extra[beam].sum(axis=1))[rows] + extra[added]
        miss = (np.maximum(used - upper, 0) + np.maximum(lower - used, 0)).sum(axis=1)
        gain = changes.gain[beam].sum(axis=1)[rows] + changes.gain[added]
        left = violation + changes.violation[beam].sum(axis=1)[rows] + changes.violation[added]

        fitting = np.flatnonzero(miss == 0)
        best = fitting[np.lexsort((-gain[fitting], np.maximum(left[fitting], 0)))]
        yield _distinct(beam, rows, added, best, tries if beam.shape[1] < 2 else tries // 3)
        width = _BEAM if beam.size else 3 * _BEAM
        beam = _distinct(beam, rows, added, np.argsort(price * miss - gain, kind="stable"), width)


def _distinct(beam: Ints, rows: Ints, added: Ints, order: Ints, count: int) -> Ints:
    """The first `count` different combinations in this order."""
    order = order[: count * (beam.shape[1] + 1)]
    combinations = np.sort(np.column_stack([beam[rows[order]], added[order]]), axis=1)
    different = dict.fromkeys(map(tuple, combinations.tolist()))
    return np.array(list(different)[:count], dtype=int).reshape(-1, beam.shape[1] + 1)
