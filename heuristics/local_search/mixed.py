"""Local search where genes switch real variables on, as a gate that charges does its toll.

A change of genes alone looks bad at the values that suited the old ones. So each is tried with a
scan of the variables that it switches on, and the best few are polished before they are judged.
"""

from itertools import combinations

import numpy as np

from ...evaluation.scoring import Scorer, ranked
from ...evaluation.space import Space
from ...models.arrays import Flags, Floats
from .genes import is_better
from .polish import polish

# As shares of a variable's range.
_SCAN = np.array([0.02, 0.05, 0.1, 0.15, 0.2, 0.3, 0.45, 0.7])
_POLISHED = 4
# In microseconds of `Evaluator.work`: the most for one round's scans.
_WORK_PER_ROUND = 1e6


def improve_mixed(scorer: Scorer, plan: Floats) -> Floats:
    task, budget, log = scorer.task, scorer.budget, scorer.log
    space, count = (scorer.task.space, len(scorer.task.space.genes))
    while True:
        score, scans = scorer(plan[None], plan)[0], _scans(space, plan)
        most = int(_WORK_PER_ROUND / task.evaluator.work)
        if len(scans) > most:
            scans = np.random.default_rng(task.seed).permutation(scans)[:most]
        by_genes: dict[bytes, Floats] = {}
        for scanned in scans[ranked(scorer(scans, plan))]:
            by_genes.setdefault(scanned[:count].tobytes(), scanned)
        for start in space.decode(np.array([*by_genes.values(), plan])[:-1][:_POLISHED]):
            polished = space.encode(polish(task, budget, log, start, scorer.gap))
            own = scorer(polished[None], plan)[0]
            if is_better(own, score) and not np.allclose(own[:2], score[:2], rtol=1e-6, atol=0):
                plan = polished
                break
        else:
            return plan


def _scans(space: Space, plan: Floats) -> Floats:
    """Each change that switches a variable on, alone or with one that makes room for it."""
    (first, usage, lower, upper), count = space.options, len(space.genes)
    held, is_on = space.chosen(plan), _switched_on(space, plan)
    moves = [
        (at, choice)
        for at in range(count)
        for choice in range(space.sizes[at])
        if choice != plan[at]
    ]
    extra = {(at, choice): usage[first[at] + choice] - usage[held[at]] for at, choice in moves}
    used, scans = usage[held].sum(axis=0), [np.empty((0, len(plan)))]
    wanted = {move for move in moves if (_switched_on(space, _moved(plan, move)) & ~is_on).any()}
    for changes in [*((move,) for move in moves), *combinations(moves if wanted else (), 2)]:
        total = used + sum(map(extra.__getitem__, changes))
        is_odd = len(changes) == 2 and (changes[0][0] == changes[1][0] or {*changes} <= wanted)
        if wanted.isdisjoint(changes) or is_odd or ((total < lower) | (total > upper)).any():
            continue
        changed = _moved(plan, *changes)
        is_new = _switched_on(space, changed) & ~is_on
        values = space.real_lower + _SCAN[:, None] * (space.real_upper - space.real_lower)
        scans.append(np.tile(changed, (len(_SCAN), 1)))
        scans[-1][:, count:] = np.where(is_new, values, changed[count:])
    return np.vstack(scans)


def _moved(plan: Floats, *changes: tuple[int, int]) -> Floats:
    moved = plan.copy()
    for gene, choice in changes:
        moved[gene] = choice
    return moved


def _switched_on(space: Space, plan: Floats) -> Flags:
    genes = plan[: len(space.genes)]
    ends = space.decode(
        np.array([[*genes, *reals] for reals in (space.real_lower, space.real_upper)])
    )
    return np.asarray((ends[0] < ends[1])[space.reals])
