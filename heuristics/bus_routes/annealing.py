"""Simulated annealing on sets of routes. Every plan is scored by the model as edited.

The temperature follows a falling share of accepted steps uphill, so it needs no unit. Each kind of
move is drawn as often as it has lately led downhill. Many routes are dealt into hands, which walk
side by side for one batch of steps. Their changes are then put together.
"""

import json
import math
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from ...evaluation.evaluator import Evaluation
from ...evaluation.log import Log
from ...evaluation.scoring import Incumbents
from ...evaluation.task import Task
from ...evaluation.workers import Workers
from ...models.arrays import Fields, Floats
from ...models.ga_settings import GASettings
from ...solvers.running.budget import Budget
from ...solvers.running.checkpoint import State
from ...solvers.running.interrupts import Stopped
from ...solvers.symbolic.compiled import Jacobian
from .moves import MOVES, Part, RouteMoves, RoutePlan
from .walk import BATCH, FEASIBLE, MALFORMED, Energy, Start, Tools, scored, take_steps

# The shares of steps uphill that are accepted, at the start and at the end.
_HOT, _COLD = 0.1, 0.005
# In this last share of a round, the temperature falls straight to 0.
_QUENCH = 0.2
# A short round takes this many steps for each route and stop. With no time limit, the long one
# takes at most this much work.
_STEPS, _MOST_WORK = 100, 60e6
# A hand has at least this many routes. Without a time limit, there are at most so many hands.
_ROUTES_IN_A_HAND, _MOST_HANDS = 6, 4
# So many rounds must end at the best plan, and one more for each value at which any has ended.
_CONFIRMATIONS = 2


def anneal(task: Task, budget: Budget, log: Log, settings: GASettings) -> Incumbents:
    """Three short rounds, and where they are cheap some longer ones, until the best is confirmed.

    If it is not, a long round takes the rest of the time.
    """
    search = _Annealing(task, budget, log, f"annealing_{settings.restarts}")
    size = sum(len(rule.streets.movable) * rule.responder.stops for rule in search.moves.rules)
    steps, most = _STEPS * size or 1000, _MOST_WORK / task.evaluator.work
    if not search.moves.is_possible.any():
        return search.incumbents
    with suppress(Stopped):
        if not settings.restarts:
            search.cool(steps if budget.limit else min(steps, most), budget.seconds_left)
            return search.incumbents
        short = [search.cool(min(steps, most / 50), budget.seconds_left / 80) for _ in range(3)]
        # Where rounds are cheap, several fall into a poor valley less often than one.
        count, longer = int(min(most / (15 * steps), settings.restarts)), []
        if count <= 1 and _confirmations(short, min(short)) == len(short):
            return search.incumbents
        for _ in range(count if count > 1 else 0):
            longer.append(search.cool(3 * steps, budget.seconds_left / (4 * count)))
            # Short rounds often end in the same poor valley, so only one of them counts.
            ends = short + longer
            valleys = sum(not _confirmations(ends[:at], end) for at, end in enumerate(ends))
            if _confirmations([min(short), *longer], min(ends)) >= _CONFIRMATIONS + valleys:
                return search.incumbents
        if budget.limit is not None:
            search.cool(100 * steps, budget.seconds_left)
        elif count <= 1:
            search.cool(min(3 * steps, most), math.inf)
    return search.incumbents


def _confirmations(ends: list[Energy], best: Energy) -> int:
    return sum(end[0] == FEASIBLE and math.isclose(end[1], best[1]) for end in ends)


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
        self._tools: Tools = task.evaluator, self.moves
        self._slopes: Jacobian | None = None
        hands = _MOST_HANDS if budget.limit is None else task.workers.count
        self._hands = max(min(hands, self.moves.fewest_routes // _ROUTES_IN_A_HAND), 1)
        self._gains, self._tries = np.ones(MOVES), np.ones(MOVES)
        self._best: Energy = MALFORMED, math.inf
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
        energy, evaluation = scored(self._tools, plan)
        if evaluation is not None:
            self._note(1, energy, (evaluation.design, evaluation.score))
        return energy, evaluation

    def _note(self, evaluations: int, energy: Energy, best: tuple[Floats, Floats] | None) -> None:
        self.log.evaluations += evaluations
        self._evaluations += evaluations
        if best is not None and energy < self._best:
            self._best = energy
            self.incumbents.offer(best[0][None], best[1][None])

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
            aim = _HOT * (_COLD / _HOT) ** (progress / (1 - _QUENCH))
            self._take_steps(current, aim, min((1 - progress) / _QUENCH, 1.0))
            share = (budget.seconds - began) / max(seconds, 1e-9)
            current.elapsed = at_first + (1 - at_first) * share
        self._ends.append(current.least)
        self._round = None
        return current.least

    def _take_steps(self, current: _Round, aim: float, warmth: float) -> None:
        """One batch for each hand. The arguments are as in `Start`."""
        moves, seed = self.moves, int(self.random.integers(2**63))
        chances = self._gains / self._tries * moves.is_possible
        chances = (chances / chances.sum() + 0.15 / MOVES) * moves.is_possible
        shared = (
            current.plan,
            current.energy,
            current.temperature,
            aim,
            warmth,
            chances / chances.sum(),
        )
        hands = self._hands
        starts = [Start(*shared, moves.state(), Part(hand, hands, seed)) for hand in range(hands)]
        workers = self.task.workers if hands > 1 else Workers()
        walks = list(workers.map(take_steps, self._tools, starts))
        self._gains, self._tries = 0.98 * self._gains + 0.01, 0.98 * self._tries + 0.01
        for walk in walks:
            self._gains, self._tries = self._gains + walk.gains, self._tries + walk.tries
            self._note(walk.evaluations, walk.least, walk.best)
        best = min(walks, key=lambda walk: walk.energy)
        plan = moves.merged(current.plan, [walk.plan for walk in walks])
        energy, evaluation = self._scored(plan)
        # Changes that each keep to a limit may break it together.
        if energy[0] > best.energy[0]:
            plan, (energy, evaluation) = best.plan, self._scored(best.plan)
        alike = [walk.temperature for walk in walks if walk.energy[0] == energy[0]]
        current.temperature = float(np.mean(alike)) if alike else 0.0
        current.plan, current.energy, current.done = plan, energy, current.done + BATCH * hands
        current.least = min(current.least, energy, *(walk.least for walk in walks))
        if evaluation is not None:
            moves.learn_from(evaluation, self._slopes_at(evaluation))

    def _slopes_at(self, evaluation: Evaluation) -> list[Floats]:
        """The objective's, in each follower's outputs."""
        bilevel = self.task.bilevel
        if bilevel.is_condensed:
            return []
        self._slopes = self._slopes or Jacobian(bilevel.objective, bilevel.symbols)
        slopes = np.abs(self._slopes(np.nan_to_num(evaluation.point, posinf=1e9)).toarray()[0])
        return [slopes[span] for span in bilevel.spans]
