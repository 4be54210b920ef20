"""Scoring many plans: on the workers, against the clock, and keeping the best few."""

from collections.abc import Callable, Iterable, Iterator
from typing import TypeAlias

import numpy as np

from ..followers.response import NONE, UNKNOWN
from ..models.arrays import Floats, Ints
from ..solvers.running.budget import Budget
from ..solvers.running.checkpoint import State
from ..solvers.running.interrupts import Stopped
from .chain import UNSETTLED
from .evaluator import GAP, SEARCH_GAP, VALUE, VIOLATION, Evaluator
from .log import Log
from .task import Task

# A batch should take about this many microseconds of `Evaluator.work`.
_BATCH_WORK = 50_000
_KEPT = 5

Batch: TypeAlias = tuple[Floats, float, Floats | None]


def ranked(scores: Floats) -> Ints:
    """Positions from best to worst: the least violation first, and then the least value."""
    return np.lexsort((scores[:, VALUE], scores[:, VIOLATION]))


def batch_size(evaluator: Evaluator) -> int:
    return max(1, int(_BATCH_WORK / evaluator.work))


def _score_batch(evaluator: Evaluator, batch: Batch) -> tuple[Floats, Floats]:
    return batch[0], evaluator.scores(*batch)


class Unbeatable(Exception):
    """It holds a design whose objective is infinitely good. That ends any search."""


class Incumbents:
    """The best few designs seen, and whether any score came from an unfinished equilibrium."""

    def __init__(self, task: Task, log: Log) -> None:
        self.task, self.log = task, log
        self.designs = np.empty((0, len(task.bilevel.design)))
        self.scores = np.empty((0, task.evaluator.score_width))
        self.unconverged, self._kept = 0, max(_KEPT, task.settings.alternatives)

    @property
    def best(self) -> float:
        """The best feasible value."""
        is_feasible = len(self.scores) and self.scores[0, VIOLATION] == 0
        return float(self.scores[0, VALUE]) if is_feasible else np.inf

    @property
    def rest(self) -> float:
        """No feasible design that was seen and not kept is better than this."""
        is_full = len(self.scores) == self._kept and self.scores[-1, VIOLATION] == 0
        return float(self.scores[-1, VALUE]) if is_full else np.inf

    def offer(self, designs: Floats, scores: Floats, gap: float = SEARCH_GAP) -> None:
        if scores[:, VALUE].min(initial=0) == -np.inf:
            raise Unbeatable(designs[scores[:, VALUE].argmin()])
        # One plan that ranks below all that are kept is the usual case of a local search.
        if len(scores) == 1 and scores[0, GAP] <= gap and len(self.scores) == self._kept:
            own, last = scores[0], self.scores[-1]
            if (own[VIOLATION], own[VALUE]) > (last[VIOLATION], last[VALUE]):
                return
        self.unconverged += int(((scores[:, GAP] > gap) & (scores[:, GAP] < np.inf)).sum())
        for mark in (
            (NONE, UNKNOWN, UNSETTLED) if scores[:, GAP].max(initial=0) >= UNSETTLED else ()
        ):
            for row in np.flatnonzero(scores[:, GAP] == mark)[:1].tolist():
                self.log.unanswered.setdefault(mark, designs[row])
        designs, scores = np.vstack([self.designs, designs]), np.vstack([self.scores, scores])
        distinct = {designs[row].tobytes(): row for row in ranked(scores)[: 2 * self._kept][::-1]}
        rows = np.array(list(distinct.values()), dtype=int)
        best = rows[ranked(scores[rows])][: self._kept]
        self.designs, self.scores = designs[best], scores[best]
        self.log.note_feasible(self.best)
        for design, score in zip(self.designs, self.scores, strict=True):
            if score[VIOLATION] == 0 and score[GAP] <= SEARCH_GAP:
                self.log.incumbent_values[design.tobytes()] = score[VALUE]

    def try_designs(self, designs: Iterable[Floats]) -> None:
        for design in designs:
            self.offer(design[None], self.task.evaluator(design).score[None])

    def score(self, batches: Iterable[Batch], gap: float = SEARCH_GAP) -> Iterator[Floats]:
        """Each batch's scores, in order."""
        for designs, scores in self.task.workers.map(_score_batch, self.task.evaluator, batches):
            self.log.evaluations += len(scores)
            self.offer(designs, scores, gap)
            yield scores

    def state(self) -> State:
        return {"designs": self.designs, "scores": self.scores, "unconverged": self.unconverged}

    def restore(self, state: State) -> None:
        self.offer(state["designs"], state["scores"], np.inf)
        self.unconverged = int(state["unconverged"])


class Scorer:
    """Scores plans, each only once. It raises `Stopped` when the run is over.

    A checkpoint holds the scores. A resumed search runs again from its seed, and meets them.
    """

    def __init__(
        self,
        task: Task,
        budget: Budget,
        log: Log,
        gap: float = SEARCH_GAP,
        of_designs: bool = False,
    ) -> None:
        """With `of_designs`, its plans are whole designs, and not rows of genes."""
        self.task, self.budget, self.log = task, budget, log
        self.gap, space = gap, task.space
        self._decode: Callable[[Floats], Floats] = np.asarray if of_designs else space.decode
        self._width = (
            len(task.bilevel.design) if of_designs else len(space.genes) + len(space.reals)
        )
        self.incumbents = Incumbents(task, log)
        self.known: dict[bytes, Floats] = {}
        saved = budget.keep("scores", self._state)
        self._saved = {
            plan.tobytes(): score
            for plan, score in zip(saved.get("plans", ()), saved.get("scores", ()), strict=True)
        }

    def __call__(self, plans: Floats, near: Floats) -> Floats:
        """`near` is a plan like them, whose equilibrium starts theirs."""
        keys = [plan.tobytes() for plan in plans]
        new = {key: row for row, key in enumerate(keys) if key not in self.known}
        if met := [key for key in new if key in self._saved]:
            self.known |= {key: self._saved.pop(key) for key in met}
            self.log.evaluations += len(met)
            designs = self._decode(plans[[new.pop(key) for key in met]])
            self.incumbents.offer(designs, np.array([self.known[key] for key in met]), self.gap)
        if new:
            self._evaluate(list(new), plans[list(new.values())], near)
        scores = np.array([self.known[key] for key in keys])
        return scores.reshape(-1, self.task.evaluator.score_width)

    def _evaluate(self, keys: list[bytes], plans: Floats, near: Floats) -> None:
        task, budget = self.task, self.budget
        if is_cut := len(plans) > budget.evaluations_left:
            plans = plans[: int(budget.evaluations_left)]
        designs, anchor = self._decode(plans), self._decode(near[None])[0]
        size = min(batch_size(task.evaluator), -(-len(plans) // task.workers.count) or 1)
        batches = ((designs[at : at + size], self.gap, anchor) for at in range(0, len(plans), size))
        waiting = iter(keys)
        for scores in self.incumbents.score(batches, self.gap):
            self.known |= {next(waiting): score for score in scores}
            if budget.is_over():
                raise Stopped
        if is_cut and budget.is_over():
            raise Stopped

    def all_scored(self) -> tuple[Floats, Floats]:
        """Every plan met so far, and its score."""
        scored = self.known | self._saved
        plans = np.frombuffer(b"".join(scored))
        return (
            plans.reshape(len(scored), self._width),
            np.array(list(scored.values())).reshape(len(scored), self.task.evaluator.score_width),
        )

    def _state(self) -> State:
        return dict(zip(("plans", "scores"), self.all_scored(), strict=True))
