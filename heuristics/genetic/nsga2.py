"""NSGA-II (Deb et al., 2002), with pymoo's sorting and crowding and the GA's own operators."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace

import numpy as np

from ...evaluation.evaluator import VIOLATION, WATCHED
from ...evaluation.log import Log
from ...evaluation.scoring import Scorer
from ...evaluation.task import Task
from ...models.arrays import Flags, Floats, Ints
from ...models.ga_settings import QUICK, GASettings
from ...solvers.running.budget import Budget
from ...solvers.running.interrupts import Stopped
from ..bus_routes.moves import RouteOperators
from .operators import Operators
from .search import evolve


def non_dominated(points: Floats) -> Ints:
    """The rows that no other beats or equals in every column, all of them minimized."""
    # Differences as small as an equilibrium's noise make no trade-off.
    noise = 1e-8 * np.abs(points).max(axis=0, initial=0)
    waiting, kept = np.lexsort(np.round(points / np.maximum(noise, 1e-300)).T[::-1]), []
    while len(waiting):
        kept.append(waiting[0])
        waiting = waiting[(points[waiting] < points[waiting[0]] - noise).any(axis=1)]
    return np.array(kept, dtype=int)


def is_usable(scores: Floats) -> Flags:
    return np.asarray((scores[:, VIOLATION] == 0) & np.isfinite(scores[:, WATCHED:]).all(axis=1))


def nsga2(task: Task, budget: Budget, log: Log, population: int, generations: int) -> Floats:
    """The non-dominated designs among all that it met, by the evaluator's watched expressions."""
    operators = (
        RouteOperators(task)
        if task.route_rules
        else Operators(task.space, GASettings(population), task.seed)
    )
    scorer = Scorer(task, budget, log)
    today = task.space.encode(task.bilevel.design.do_nothing)
    first = [
        operators.repaired(today[None]),
        *_ends(task, budget, log),
        operators.sample(population - 1),
    ]
    plans = np.vstack(first)
    with suppress(Stopped):
        for generation in range(generations):
            log.say(f"NSGA-II: generation {generation + 1}, {log.evaluations:,} evaluations")
            plans = plans[_survivors(scorer(plans, today))[:population]]
            children = {child.tobytes(): child for child in operators.breed(plans, 4 * population)}
            fresh = [child for key, child in children.items() if key not in scorer.known]
            plans = np.vstack([plans, *fresh[:population]])
    plans, scores = scorer.all_scored()
    usable = np.flatnonzero(is_usable(scores))
    return task.space.decode(plans[usable[non_dominated(scores[usable, WATCHED:])]])


def _ends(task: Task, budget: Budget, log: Log) -> Iterator[Floats]:
    """The GA's best plan for each objective alone: NSGA-II is slow to reach a front's ends."""
    count = task.evaluator.score_width - WATCHED
    # One population of real variables often ends in a poor local optimum.
    settings = GASettings() if len(task.space.reals) else QUICK
    for watched in range(count):
        alone = replace(task, evaluator=task.evaluator.aimed_at(watched))
        own_log = Log(alone, part := budget.share(1 / (2 * count)))
        yield from map(task.space.encode, evolve(alone, part, own_log, settings).designs[:1])
        log.evaluations += own_log.evaluations


def _survivors(scores: Floats) -> Ints:
    """By front, then the least crowded first. Infeasible plans follow, the nearest first."""
    from pymoo.operators.survival.rank_and_crowding.metrics import calc_crowding_distance
    from pymoo.util.nds.non_dominated_sorting import NonDominatedSorting

    usable, rest = np.flatnonzero(is_usable(scores)), np.flatnonzero(~is_usable(scores))
    points = scores[usable, WATCHED:]
    order = [
        usable[front[np.argsort(-calc_crowding_distance(points[front]), kind="stable")]]
        for front in (NonDominatedSorting().do(points) if len(points) else ())
    ]
    return np.concatenate([*order, rest[np.argsort(scores[rest, VIOLATION], kind="stable")]])
