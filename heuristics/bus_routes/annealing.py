"""Simulated annealing on sets of routes. Every plan is scored by the model as edited.

The temperature follows a falling share of accepted steps uphill, so it needs no unit. Each kind of
move is drawn as often as it has lately led downhill.
"""

import json
import math
from contextlib import suppress
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from ...evaluation.evaluator import VALUE, VIOLATION, Evaluation
from ...evaluation.log import Log
from ...evaluation.scoring import Incumbents
from ...evaluation.task import Task
from ...models.arrays import Fields
from ...models.ga_settings import GASettings
from ...solvers.running.budget import Budget
from ...solvers.running.checkpoint import State
from ...solvers.running.interrupts import Stopped
from .moves import MOVES, RouteMoves, RoutePlan

# The shares of steps uphill that are accepted, at the start and at the end.
_HOT, _COLD = 0.35, 0.003
# A short round takes this many steps for each route and stop. With no time limit, the long one
# takes at most this much work.
_STEPS, _MOST_WORK = 100, 60e6
_BATCH = 200
_FEASIBLE, _VIOLATED, _UNDEFINED, _MALFORMED = range(4)

# How bad a plan's kind of fault is, and then the fault's size or else the objective.
Energy: TypeAlias = tuple[int, float]


def anneal(task: Task, budget: Budget, log: Log, settings: GASettings) -> Incumbents:
    """Three short rounds. Unless they end alike, a long one takes the rest of the time."""
    search = _Annealing(task, budget, log, f"annealing_{settings.restarts}")
    size = sum(len(rule.streets.movable) * rule.responder.stops for rule in search.moves.rules)
    steps, most = _STEPS * size or 1000, _MOST_WORK / task.evaluator.work
    if not search.moves.is_possible.any():
        return search.incumbents
    with suppress(Stopped):
        if settings.restarts:
            ends = [search.cool(min(steps, most / 50), budget.seconds_left / 80) for _ in range(3)]
            if all(
                energy[0] == _FEASIBLE and math.isclose(energy[1], ends[0][1]) for energy in ends
            ):
                return search.incumbents
        if budget.limit is not None:
            search.cool(steps * (100 if settings.restarts else 1), budget.seconds_left)
        else:
            # Where rounds are cheap, several fall into a poor valley less often than one.
            count = int(np.clip(most / (15 * steps), 1, max(settings.restarts, 1)))
            for _ in range(count):
                search.cool(min(steps * (3 if settings.restarts else 1), most), math.inf)
    return search.incumbents


@dataclass
class _Round:
    """Where a round stands between two batches of steps."""

    plan: RoutePlan
    energy: Energy
    least: Energy
    temperature: float = 0.0
    done: int = 0
    # The share of its time that has passed.
    elapsed: float = 0.0


class _Annealing:
    """A checkpoint holds all of its state, so a resumed search takes the very same steps."""

    def __init__(self, task: Task, budget: Budget, log: Log, name: str) -> None:
        self.task, self.budget, self.log = task, budget, log
        self.incumbents = Incumbents(task, log)
        self.random = np.random.default_rng(task.seed)
        self.moves = RouteMoves(task, self.random)
        self._gains, self._tries = np.ones(MOVES), np.ones(MOVES)
        self._best: Energy = _MALFORMED, math.inf
        self._first = task.bilevel.design.do_nothing if task.start is None else task.start
        # The least energy of each round that has ended, and how many of them were asked for.
        self._ends: list[Energy] = []
        self._asked, self._evaluations = 0, 0
        self._round: _Round | None = None
        if saved := budget.keep(name, self._state):
            self._restore(saved)
        else:
            self._scored(self.moves.plan_of(self._first))

    def _state(self) -> State:
        own: Fields = {"ends": self._ends, "best": self._best}
        own |= {"evaluations": self._evaluations, "random": self.random.bit_generator.state}
        plan: State = {}
        if self._round is not None:
            own["round"] = {
                name: attribute for name, attribute in vars(self._round).items() if name != "plan"
            }
            plan = self._round.plan.state()
        learned = {"gains": self._gains, "tries": self._tries, **self.moves.state()}
        return {"schedule": json.dumps(own), **self.incumbents.state(), **learned, **plan}

    def _restore(self, saved: State) -> None:
        own = json.loads(str(saved["schedule"]))
        self._ends, self._best = list(map(tuple, own["ends"])), tuple(own["best"])
        self._gains, self._tries = saved["gains"].copy(), saved["tries"].copy()
        self.random.bit_generator.state, self._evaluations = own["random"], own["evaluations"]
        self.log.evaluations += self._evaluations
        self.incumbents.restore(saved)
        self.moves.restore(saved)
        if figures := own.get("round"):
            figures |= {name: tuple(figures[name]) for name in ("energy", "least")}
            self._round = _Round(self.moves.restored_plan(saved), **figures)

    def _scored(self, plan: RoutePlan) -> tuple[Energy, Evaluation | None]:
        if plan.misses:
            return (_MALFORMED, plan.misses), None
        self.log.evaluations += 1
        self._evaluations += 1
        evaluation = self.task.evaluator(plan.design)
        violation, value = evaluation.score[VIOLATION], evaluation.score[VALUE]
        energy = (_VIOLATED, violation) if violation else (_FEASIBLE, value)
        if violation == math.inf:
            pieces = (evaluation.responses[rule.follower].outputs[-1] for rule in self.moves.rules)
            energy = _UNDEFINED, float(np.nan_to_num(sum(pieces), nan=1e9))
        if energy < self._best:
            self._best = energy
            self.incumbents.offer(evaluation.design[None], evaluation.score[None])
        return energy, evaluation

    def cool(self, steps: float, seconds: float) -> Energy:
        """One round, within that many steps and seconds. Returns the least energy that it met."""
        self._asked += 1
        if self._asked <= len(self._ends):
            return self._ends[self._asked - 1]
        if self._round is None:
            plan = self.moves.plan_of(self._first)
            self._round = _Round(plan, energy := self._scored(plan)[0], energy)
        budget, log = self.budget, self.log
        current = self._round
        began, at_first = budget.seconds, current.elapsed
        while (progress := max(current.done / steps, current.elapsed)) < 1:
            if budget.is_over():
                raise Stopped
            log.say(f"Annealing: {log.evaluations:,} evaluations")
            self._take_steps(current, _HOT * (_COLD / _HOT) ** progress)
            share = (budget.seconds - began) / max(seconds, 1e-9)
            current.elapsed = at_first + (1 - at_first) * share
        self._ends.append(current.least)
        self._round = None
        return current.least

    def _take_steps(self, current: _Round, aim: float) -> None:
        """One batch. `aim` is the share of steps uphill to accept."""
        moves, latest = self.moves, None
        moves.draw_afresh()
        chances = self._gains / self._tries * moves.is_possible
        chances = (chances / chances.sum() + 0.15 / MOVES) * moves.is_possible
        drawn = self.random.choice(MOVES, _BATCH, p=chances / chances.sum()).tolist()
        self._gains, self._tries = 0.98 * self._gains + 0.01, 0.98 * self._tries + 0.01
        current.done += _BATCH
        for move, luck in zip(drawn, self.random.exponential(size=_BATCH).tolist(), strict=True):
            if (trial := moves.moved(current.plan, move)) is None:
                continue
            self._tries[move] += 1
            own, scored = self._scored(trial)
            rise, is_same_kind = own[1] - current.energy[1], own[0] == current.energy[0]
            is_taken = own <= current.energy
            if is_same_kind and not is_taken:
                current.temperature = current.temperature or rise / 10
                is_taken = bool(rise < current.temperature * luck)
                current.temperature *= math.exp(0.1 * (aim - is_taken))
            if is_taken:
                self._gains[move] += own < current.energy
                current.temperature *= is_same_kind
                current.plan, current.energy, current.least = trial, own, min(current.least, own)
                if (latest := scored) is not None:
                    moves.learn_from(latest, with_slopes=False)
        if latest is not None:
            moves.learn_from(latest, with_slopes=True)
