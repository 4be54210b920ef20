"""Simulated annealing on sets of routes. Every plan is scored by the model as edited.

The temperature follows a falling share of accepted steps uphill, so it needs no unit. Each kind of
move is drawn as often as it has lately led downhill.
"""

import math
from contextlib import suppress

import numpy as np

from ..solvers.evaluation.evaluator import VALUE, VIOLATION, Evaluation
from ..solvers.evaluation.scoring import Incumbents
from ..solvers.run import Run
from ..solvers.running.interrupts import Stopped
from .route_plans import MOVES, RouteMoves, RoutePlan
from .settings import GASettings

# The shares of steps uphill that are accepted, at the start and at the end.
_HOT, _COLD = 0.35, 0.003
# A short round takes this many steps for each route and stop. With no time limit, the long one
# takes at most this much work.
_STEPS, _MOST_WORK = 100, 60e6
_BATCH = 200
_FEASIBLE, _VIOLATED, _UNDEFINED, _MALFORMED = range(4)


def anneal(run: Run, settings: GASettings) -> Incumbents:
    """Three short rounds. Unless they end alike, a long one takes the rest of the time."""
    search = _Annealing(run)
    size = sum(len(it.streets.movable) * it.responder.stops for it in search.moves.rules)
    steps, most = _STEPS * size or 1000, _MOST_WORK / run.evaluator.work
    if not search.moves.is_possible.any():
        return search.incumbents
    with suppress(Stopped):
        if settings.restarts:
            ends = [search.cool(min(steps, most / 50), run.seconds_left / 80) for _ in range(3)]
            if all(it[0] == _FEASIBLE and math.isclose(it[1], ends[0][1]) for it in ends):
                return search.incumbents
        if run.time_limit is not None:
            search.cool(steps * (100 if settings.restarts else 1), run.seconds_left)
        else:
            # Where rounds are cheap, several fall into a poor valley less often than one.
            count = int(np.clip(most / (15 * steps), 1, max(settings.restarts, 1)))
            for _ in range(count):
                search.cool(min(steps * (3 if settings.restarts else 1), most), math.inf)
    return search.incumbents


class _Annealing:
    def __init__(self, run: Run) -> None:
        self.run, self.random, self.incumbents = (
            run,
            np.random.default_rng(run.seed),
            Incumbents(run),
        )
        self.moves = RouteMoves(run, self.random)
        self._gains, self._tries = np.ones(MOVES), np.ones(MOVES)
        self._best = _MALFORMED, math.inf
        self._first = run.bilevel.design.do_nothing if run.start is None else run.start
        if saved := run.keep("routes", self.incumbents.state):
            self.incumbents.restore(saved)
            self._first = (
                self.incumbents.designs[0] if len(self.incumbents.designs) else self._first
            )
        self._scored(self.moves.plan_of(self._first))

    def _scored(self, plan: RoutePlan) -> tuple[tuple[int, float], Evaluation | None]:
        """How bad its kind of fault is, and then its size or else the objective."""
        if plan.misses:
            return (_MALFORMED, plan.misses), None
        self.run.evaluations += 1
        evaluation = self.run.evaluator(plan.design)
        violation, value = evaluation.score[VIOLATION], evaluation.score[VALUE]
        energy = (_VIOLATED, violation) if violation else (_FEASIBLE, value)
        if violation == math.inf:
            pieces = (evaluation.responses[it.follower].outputs[-1] for it in self.moves.rules)
            energy = _UNDEFINED, float(np.nan_to_num(sum(pieces), nan=1e9))
        if energy < self._best:
            self._best = energy
            self.incumbents.offer(evaluation.design[None], evaluation.score[None])
        return energy, evaluation

    def cool(self, steps: float, seconds: float) -> tuple[int, float]:
        """One round, within that many steps and seconds. Returns the least energy that it met."""
        run, moves, began = self.run, self.moves, self.run.seconds
        plan = moves.plan_of(self._first)
        least = energy = self._scored(plan)[0]
        temperature, done, evaluation = 0.0, 0, None
        while (progress := max(done / steps, (run.seconds - began) / max(seconds, 1e-9))) < 1:
            if run.is_over():
                raise Stopped
            run.say(f"Annealing: {run.evaluations:,} evaluations")
            if evaluation is not None:
                moves.learn_from(evaluation, with_slopes=True)
            aim = _HOT * (_COLD / _HOT) ** progress
            chances = self._gains / self._tries * moves.is_possible
            chances = (chances / chances.sum() + 0.15 / MOVES) * moves.is_possible
            drawn = self.random.choice(MOVES, _BATCH, p=chances / chances.sum()).tolist()
            self._gains, self._tries, done = (
                0.98 * self._gains + 0.01,
                0.98 * self._tries + 0.01,
                done + _BATCH,
            )
            for move, luck in zip(
                drawn, self.random.exponential(size=_BATCH).tolist(), strict=True
            ):
                if (trial := moves.moved(plan, move)) is None:
                    continue
                self._tries[move] += 1
                own, scored = self._scored(trial)
                rise = own[1] - energy[1]
                is_taken = own <= energy
                if own[0] == energy[0] and not is_taken:
                    temperature = temperature or rise / 10
                    is_taken = rise < temperature * luck
                    temperature *= math.exp(0.1 * (aim - is_taken))
                if is_taken:
                    self._gains[move] += own < energy
                    temperature *= own[0] == energy[0]
                    plan, energy, evaluation, least = trial, own, scored, min(least, own)
                    if scored is not None:
                        moves.learn_from(scored, with_slopes=False)
        return least
