"""Local search over the real variables: SLSQP, on differences of true evaluations."""

import warnings
from functools import lru_cache

import numpy as np

from ..models.arrays import Floats
from ..solvers.evaluation.evaluator import VALUE, Evaluation
from ..solvers.run import Run
from ..solvers.running.interrupts import Stopped

_STEP = 1e-6
_MOST_ITERATIONS = 60


def polish(run: Run, design: Floats, gap: float) -> Floats:
    """The best design met on the way from `design` to a local optimum.

    Helper variables move freely here. That keeps smooth what their formulas would kink.
    """
    from scipy.optimize import Bounds, minimize

    surface = _Surface(run, design, gap)
    if not surface.moving.size or not np.isfinite(surface.best.score[VALUE]):
        return design
    constraints = [
        {
            "type": kind,
            "fun": lambda point, rows=rows: surface.values(point.tobytes())[rows],
            "jac": lambda point, rows=rows: surface.slopes(point.tobytes())[rows],
        }
        for kind, rows in surface.constraints.items()
        if len(rows)
    ]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", RuntimeWarning)
        minimize(
            lambda point: surface.values(point.tobytes())[0],
            surface.best.design[surface.moving] / surface.unit,
            jac=lambda point: surface.slopes(point.tobytes())[0].copy(),
            bounds=Bounds(surface.lower / surface.unit, surface.upper / surface.unit),
            constraints=constraints,
            method="SLSQP",
            options={"maxiter": _MOST_ITERATIONS, "ftol": 1e-10},
        )
    return surface.best.design


class _Surface:
    """The objective and each side of each row, scaled, as functions of the moving variables."""

    def __init__(self, run: Run, design: Floats, gap: float) -> None:
        space, bilevel, helpers = run.space, run.bilevel, run.evaluator.helpers
        self.run, self.gap = run, gap
        self.best = self.last = run.evaluator(design, gap)
        self.start = self.best.design
        is_real = ~space.is_rounded & (space.real_lower < space.real_upper)
        helpers = helpers if is_real.any() else helpers[:0]
        self.moving = np.append(space.reals[is_real], helpers)
        self.lower = np.append(space.real_lower[is_real], bilevel.design.lower[helpers])
        self.upper = np.append(space.real_upper[is_real], bilevel.design.upper[helpers])
        span = self.upper - self.lower
        self.unit = np.where(np.isfinite(span), span, np.abs(self.start[self.moving]) + 1)
        self.size = run.size_of(self.best.score[VALUE]) if self.moving.size else 1.0

        is_equation = bilevel.lower == bilevel.upper
        can_move = ~bilevel.is_on_whole_numbers
        has_side = np.append(np.isfinite(bilevel.lower), np.isfinite(bilevel.upper))
        self.constraints = {
            "eq": 1 + np.flatnonzero(is_equation & can_move),
            "ineq": 1 + np.flatnonzero(has_side & np.tile(~is_equation & can_move, 2)),
        }
        self.values = lru_cache(maxsize=2)(self._values)
        self.slopes = lru_cache(maxsize=1)(self._slopes)

    def _evaluate(self, point: Floats, complete: bool = False) -> Evaluation:
        if self.run.is_over():
            raise Stopped
        design = self.start.copy()
        design[self.moving] = np.clip(point * self.unit, self.lower, self.upper)
        if complete:
            design = self.run.bilevel.design.snapped(design)
        self.run.evaluations += not complete
        return self.run.evaluator(design, self.gap, self.last.responses, complete)

    def _scaled(self, evaluation: Evaluation) -> Floats:
        bilevel, bodies = self.run.bilevel, evaluation.bodies
        room = np.append(bodies - bilevel.lower, bilevel.upper - bodies) / np.tile(bilevel.scale, 2)
        value = min(evaluation.score[VALUE] / self.size, 1e6)
        return np.append(value, np.nan_to_num(room, nan=-1e6, posinf=1e6, neginf=-1e6))

    def _values(self, packed: bytes) -> Floats:
        self.last = self._evaluate(np.frombuffer(packed))
        completed = self._evaluate(np.frombuffer(packed), complete=True)
        self.best = min(self.best, completed, key=lambda evaluation: evaluation.rank)
        return self._scaled(self.last)

    def _slopes(self, packed: bytes) -> Floats:
        point, here = np.frombuffer(packed), self.values(packed)
        steps = np.where((point + _STEP) * self.unit > self.upper, -_STEP, _STEP)
        there = np.array([self._scaled(self._evaluate(point + step)) for step in np.diag(steps)])
        return np.ascontiguousarray(((there - here) / steps[:, None]).T)
