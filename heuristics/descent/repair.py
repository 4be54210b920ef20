"""Mend a solver's design that lies just past a constraint or a tie, on true evaluations."""

from itertools import product

import numpy as np

from ...evaluation.evaluator import SEARCH_GAP, VALUE, VIOLATION, Evaluation
from ...evaluation.log import Log
from ...evaluation.task import Task
from ...models.arrays import Floats
from ...models.ga_settings import GASettings
from ...solvers.running.budget import Budget
from ..genetic.operators import Operators
from ..local_search.polish import polish

# Probes lie this far away, as shares of each variable's range.
_RADII = (1e-7, 1e-6, 1e-5, 1e-4, 1e-3, 1e-2)
_PROBES = 24
# A value that is off by more than this share has jumped.
_JUMP = 1e-4
_MOST_ROUNDS, _LEAST_STEP = 100, 1e-9


def beside(task: Task, budget: Budget, log: Log, here: Evaluation, claimed: float) -> list[Floats]:
    """A better design very near, if the solver `claimed` a clearly better value than the true one.

    An optimum often lies where a follower is just indifferent. A hair past it, the value jumps.
    """
    space, design = task.space, task.bilevel.design
    is_short = (
        here.score[VALUE] > claimed + _JUMP * task.size_of(claimed) or here.score[VIOLATION] > 0
    )
    if not (is_short and len(space.reals) and task.evaluator.followers.may_tie):
        return []
    reals, random = space.reals[~space.is_rounded], np.random.default_rng(task.seed)
    sizes = np.abs(here.design[reals]) + 1e-3 * design.sizes[reals]
    inwards = np.sign(design.do_nothing - here.design)[reals]
    axes = random.permutation(np.eye(len(reals)))[: _PROBES // 4]
    best = here
    for digits in (12, 10, 8, 7, 6, 5):
        others = random.normal(size=(_PROBES // 2 * (len(reals) > 1), len(reals)))
        steps = 10.0**-digits * sizes * np.vstack([inwards, axes, -axes, others])
        rounded = [float(f"{number:.{digits}g}") for number in here.design[reals]]
        for moved in (rounded, *(here.design[reals] + steps)):
            probe = here.design.copy()
            probe[reals] = np.clip(moved, design.lower[reals], design.upper[reals])
            best = min(
                best,
                task.evaluator(probe, near=here.responses),
                key=lambda evaluation: evaluation.rank,
            )
            log.evaluations += 1
        if best.rank <= (0, claimed + _JUMP * task.size_of(claimed)) or budget.is_over():
            break
    if best.score[VIOLATION] == 0:
        log.note_feasible(best.score[VALUE])
    return [] if best is here else [best.design]


def to_the_edge(task: Task, budget: Budget, log: Log, design: Floats) -> Floats:
    """A compass search with halving steps. Unlike a descent, it ends on the edge of a jump."""
    space, best = task.space, task.evaluator(design)
    reals, limits = space.reals[~space.is_rounded], task.bilevel.design
    step = 0.25
    for _ in range(_MOST_ROUNDS):
        if step < _LEAST_STEP or budget.is_over():
            break
        last = best
        for place, sign in product(reals, (1, -1)):
            probe = best.design.copy()
            probe[place] += sign * step * limits.sizes[place]
            probe[place] = np.clip(probe[place], limits.lower[place], limits.upper[place])
            best = min(
                best,
                task.evaluator(probe, near=best.responses),
                key=lambda evaluation: evaluation.rank,
            )
            log.evaluations += 1
        step /= 2 if best is last else 1
    return best.design


def repaired(task: Task, budget: Budget, log: Log, broken: Evaluation) -> Evaluation:
    """The best design met. Where slopes fail, as at the kink of a flow at 0, probes go on."""
    space = task.space
    best = task.evaluator(polish(task, budget, log, broken.design, SEARCH_GAP))
    span = space.real_upper - space.real_lower
    if not (0 < best.score[VIOLATION] < np.inf and np.isfinite(span).all()):
        return best
    operators = Operators(space, GASettings(), task.seed)
    for radius in _RADII:
        plans = np.tile(space.encode(best.design), (_PROBES, 1))
        plans[:, len(space.genes) :] += (
            radius * span * operators.random.normal(size=(_PROBES, len(span)))
        )
        probes = [
            task.evaluator(design, near=best.responses)
            for design in space.decode(operators.repaired(plans))
        ]
        log.evaluations += _PROBES
        best = min(best, *probes, key=lambda evaluation: evaluation.rank)
        if best.score[VIOLATION] == 0:
            break
    return best
