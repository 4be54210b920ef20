"""The objective and the rows as functions of the real variables, each at a true equilibrium."""

from functools import lru_cache

import numpy as np

from ...evaluation.evaluator import VALUE, Evaluation
from ...evaluation.log import Log
from ...evaluation.task import DERIVATIVES, Task
from ...models.arrays import Floats
from ...solvers.first_order import Smooth
from ...solvers.running.budget import Budget
from ...solvers.running.interrupts import Stopped
from ...solvers.shortcuts import Declined

_STEP = 1e-6
# Differences that cost fewer microseconds than this are quicker than exact derivatives.
_CHEAP = 3000


class ReducedProblem:
    """It keeps the best design met. Helper variables move freely, which keeps it smooth.

    If it `insists`, it raises `Declined` where it would otherwise take differences.
    """

    def __init__(
        self,
        task: Task,
        budget: Budget,
        log: Log,
        design: Floats,
        gap: float,
        insists: bool = False,
    ) -> None:
        space, bilevel, helpers = task.space, task.bilevel, task.evaluator.helpers
        self.task, self.budget, self.log = task, budget, log
        self.gap, self._insists = (gap, insists)
        self.best = self._last = task.evaluator(design, gap)
        self._start = self.best.design
        is_real = ~space.is_rounded & (space.real_lower < space.real_upper)
        helpers = helpers[~bilevel.design.is_integer[helpers] & is_real.any()]
        self.moving = np.append(space.reals[is_real], helpers)
        self._lower = np.append(space.real_lower[is_real], bilevel.design.lower[helpers])
        self._upper = np.append(space.real_upper[is_real], bilevel.design.upper[helpers])
        span = self._upper - self._lower
        own = np.abs(self._start[self.moving])
        self.unit = np.where(np.isfinite(span), span, own + bilevel.design.sizes[self.moving])
        self.size = task.size_of(self.best.score[VALUE]) if self.moving.size else 1.0
        self.rows = np.flatnonzero(~bilevel.is_on_whole_numbers)
        is_aside = self.moving.size and abs(bilevel.offset) > 10 * self.size
        self._offset = bilevel.offset if is_aside else 0.0
        self._scale = np.append(self.size, bilevel.scale[self.rows])
        is_expensive = insists or len(self.moving) * task.evaluator.work > _CHEAP
        self._exact = task.gradients if is_expensive and self.moving.size else None
        self._evaluation = lru_cache(maxsize=2)(self._evaluate)
        gradients = lru_cache(maxsize=2)(self._gradients)
        self.smooth = Smooth(
            lambda point: self._scaled(self._evaluation(point.tobytes())),
            lambda point: gradients(point.tobytes()),
            self._lower / self.unit,
            self._upper / self.unit,
            *(limits[self.rows] / self._scale[1:] for limits in (bilevel.lower, bilevel.upper)),
        )

    @property
    def point(self) -> Floats:
        """Where the best design lies."""
        return np.asarray(self.best.design[self.moving] / self.unit)

    def _design(self, point: Floats) -> Floats:
        if self.budget.is_over():
            raise Stopped
        design = self._start.copy()
        design[self.moving] = np.clip(point * self.unit, self._lower, self._upper)
        return self.task.bilevel.design.snapped(design)

    def _evaluate(self, packed: bytes) -> Evaluation:
        task, log = self.task, self.log
        design = self._design(np.frombuffer(packed))
        log.evaluations += 1
        found = completed = task.evaluator(design, self.gap, self._last.responses, complete=False)
        if len(task.evaluator.helpers):
            completed = task.evaluator(design, self.gap, found.responses)
        self._last = found if found.score[VALUE] < np.inf else self._last
        self.best = min(self.best, completed, key=lambda evaluation: evaluation.rank)
        return found

    def _scaled(self, evaluation: Evaluation) -> Floats:
        value = evaluation.score[VALUE] - self._offset
        figures = np.append(value, evaluation.bodies[self.rows]) / self._scale
        return np.asarray(np.clip(np.nan_to_num(figures, nan=1e6), -1e6, 1e6))

    def _gradients(self, packed: bytes) -> Floats:
        here = self._evaluation(packed)
        if self._exact is not None and here.score[VALUE] < np.inf:
            try:
                gradients = self._exact(here.design, here.responses)[np.append(0, 1 + self.rows)]
                return np.ascontiguousarray(
                    gradients[:, self.moving] * self.unit / self._scale[:, None]
                )
            except Declined as reason:
                self.log.declined[DERIVATIVES], self._exact = str(reason), None
                if self._insists:
                    raise
        if not here.score[VALUE] < np.inf:
            return np.zeros((len(self._scale), len(self.moving)))
        point = np.frombuffer(packed)
        steps = np.where((point + _STEP) * self.unit > self._upper, -_STEP, _STEP)
        there = [
            self.task.evaluator(
                self._design(point + step), self.gap, here.responses, complete=False
            )
            for step in np.diag(steps)
        ]
        self.log.evaluations += len(there)
        rises = np.array(list(map(self._scaled, there))) - self._scaled(here)
        return np.ascontiguousarray((rises / steps[:, None]).T)
