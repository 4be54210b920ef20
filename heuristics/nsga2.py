"""NSGA-II (Deb et al., 2002), with pymoo's sorting and crowding and the GA's own operators."""

from contextlib import suppress

import numpy as np

from ..models.arrays import Floats, Ints
from ..solvers.evaluator import VIOLATION, WATCHED
from ..solvers.interrupts import Stopped
from ..solvers.run import Run
from ..solvers.scoring import Scorer
from .operators import Operators
from .settings import GASettings


def non_dominated(points: Floats) -> Ints:
    """The rows that no other beats or equals in every column, all of them minimized."""
    # Differences as small as an equilibrium's noise make no trade-off.
    noise = 1e-8 * np.abs(points).max(axis=0, initial=0)
    waiting, kept = np.lexsort(np.round(points / np.maximum(noise, 1e-300)).T[::-1]), []
    while len(waiting):
        kept.append(waiting[0])
        waiting = waiting[(points[waiting] < points[waiting[0]] - noise).any(axis=1)]
    return np.array(kept, dtype=int)


def is_usable(scores: Floats) -> Floats:
    return np.asarray((scores[:, VIOLATION] == 0) & np.isfinite(scores[:, WATCHED:]).all(axis=1))


def nsga2(run: Run, population: int, generations: int) -> Floats:
    """The non-dominated designs among all that it met, by the evaluator's watched expressions."""
    operators, scorer = Operators(run.space, GASettings(population), run.seed), Scorer(run)
    today = run.space.encode(run.bilevel.design.do_nothing)
    with suppress(Stopped):
        plans = np.vstack([operators.repaired(today[None]), operators.sample(population - 1)])
        for generation in range(generations):
            run.say(f"NSGA-II: generation {generation + 1}, {run.evaluations:,} evaluations")
            plans = plans[_survivors(scorer(plans, today))[:population]]
            children = operators.breed(plans, 4 * population)
            fresh = {
                child.tobytes(): child for child in children if child.tobytes() not in scorer.known
            }
            plans = np.vstack([plans, *list(fresh.values())[:population]])
    plans = np.array([np.frombuffer(key) for key in scorer.known]).reshape(
        len(scorer.known), len(today)
    )
    scores = np.array(list(scorer.known.values())).reshape(len(plans), run.evaluator.score_width)
    usable = np.flatnonzero(is_usable(scores))
    return run.space.decode(plans[usable[non_dominated(scores[usable, WATCHED:])]])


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
