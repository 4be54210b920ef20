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
_HOT, _COLD = 0.08, 0.001
# A first round takes this many steps for each route and stop, and at most this much work.
_STEPS, _MOST_WORK = 100, 15e6
_BATCH = 200
_FEASIBLE, _VIOLATED, _UNDEFINED, _MALFORMED = range(4)


def anneal(run: Run, settings: GASettings) -> Incumbents:
    """Rounds of growing length, until two end alike. A third takes the rest of a time limit."""
    search = _Annealing(run)
    size = sum(len(it.streets.movable) * it.responder.stops for it in search.moves.rules)
    steps, ends = min(_STEPS * max(size, 10), _MOST_WORK / run.evaluator.work), []
    with suppress(Stopped):
        for turn in range(min(1 + settings.restarts, 3) * search.moves.is_possible.any()):
            is_last = turn == 2 and run.time_limit is not None
            share = 1.0 if is_last or not settings.restarts else 0.04 * 2**turn
            ends.append(
                search.cool(steps * (100 if is_last else 1.5**turn), share * run.seconds_left)
            )
            if (
                turn == 1
                and ends[0][0] == ends[1][0] == _FEASIBLE
                and math.isclose(ends[0][1], ends[1][1])
            ):
                break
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
