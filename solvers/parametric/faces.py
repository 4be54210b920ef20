"""All the best points of a solved program, and all its multipliers.

A convex program's best points share the limits that bind, and lie along directions in which its
Lagrangian is straight. A preference counts however small it is, unless rounding could explain it.
"""

from collections.abc import Callable
from typing import NamedTuple

import casadi as ca
import numpy as np
from scipy.linalg import null_space
from scipy.sparse import coo_array, csc_matrix, csr_array, sparray, vstack
from scipy.sparse.linalg import lsqr

from ...models.arrays import Flags, Floats
from ..highs import LinearProgram
from ..programs import Answer, Limits
from ..symbolic.compiled import Symbolic
from .active_set import by_column
from .program import ParametricProgram

# A reduced cost is rounding below this share of the terms that it is summed from.
_ROUNDING = 4e-15
# Inputs that a solver computed are off by about this share, and figures typed in by about that.
_INPUT_ERROR, _DATA_ERROR = 1e-11, 1e-13
# A limit binds at a point that is this near, in a program of unit size.
_TOUCHING = 1e-9
_MOST_DENSE = 600
_INFLATED = 100.0


class Face(NamedTuple):
    """The points within `limits`, whose rows `rows` gives for symbols.

    `confirmed` turns such a point into an answer, or None if it is not as good after all.
    """

    limits: Limits
    rows: Callable[[Symbolic], Symbolic]
    confirmed: Callable[[Floats], Answer | None]


def times(matrix: sparray, symbols: Symbolic) -> Symbolic:
    """A sparse matrix times a column of symbols."""
    return ca.densify(ca.mtimes(ca.DM(csc_matrix(matrix)), symbols))


class Solved:
    """A program at one of its solutions."""

    def __init__(self, program: ParametricProgram, inputs: Floats, answer: Answer) -> None:
        self.program, self.inputs, self.answer = program.at(inputs), inputs, answer
        self.values, self.limits = answer.values, self.program.limits
        both, self.gradient, self.matrix, self.hessian = self._at(answer.values, inputs)
        self.objective, self.rows = both[0], both[1:]

    def _at(self, values: Floats, inputs: Floats) -> tuple[Floats, Floats, coo_array, coo_array]:
        return self.program.calculus(values, inputs, self.answer.by_row)

    def best_points(self, watched: Flags) -> Face | None:
        """None if the `watched` variables are the same at every best point."""
        if not watched.any():
            return None
        if self.program.is_convex:
            return self._convex_face(watched)
        return self._integer_face() if self.program.is_linear else self._level_set()

    def _noise(self, forces: Floats) -> Floats:
        """How large each variable's reduced cost can be from rounding alone."""
        random = np.random.default_rng(0)
        nudged = self.inputs * (1 + 0.1 * random.uniform(0.5, 1.5, len(self.inputs)))
        swing = 10 * np.abs(self._at(self.values, nudged)[1] - self.gradient)
        swing = np.where(np.isfinite(swing) & (swing > _ROUNDING * forces), swing, 0.0)
        inexact = _INPUT_ERROR * swing[swing > 0].min() if swing.any() else _DATA_ERROR * forces
        return np.asarray(
            _ROUNDING * (forces + swing + 0.25) + self.answer.error * forces + inexact
        )

    def _convex_face(self, watched: Flags) -> Face | None:
        answer, values, matrix = self.answer, self.values, self.matrix
        lower, upper, least, most = self.limits
        row_terms = matrix.data * answer.by_row[matrix.row]
        bends = np.nan_to_num(np.abs(self.hessian.data * values[self.hessian.row]))
        forces = np.abs(self.gradient) + by_column(matrix, np.abs(row_terms))
        forces += by_column(self.hessian, bends)
        residual = np.abs(self.gradient + by_column(matrix, row_terms) + answer.by_bound)
        share = np.nan_to_num(residual / (forces + 1e-3))[lower < upper].max(initial=0)
        noise = self._noise(forces) + 4 * min(share, 1e-7) * forces
        at_lower, at_upper, at_least, at_most = self._touching()
        binds = np.bincount(matrix.row, np.abs(row_terms) > noise[matrix.col], len(least)) > 0
        is_held = (binds & (at_least | at_most)) | (least == most)
        is_pinned = ((np.abs(answer.by_bound) > noise) & (at_lower | at_upper)) | (lower == upper)

        level = self._curvature(is_pinned, answer.by_row * is_held)
        held = csr_array(vstack([level, csr_array(matrix)[np.flatnonzero(is_held)]]))
        if (is_pinned := pinned_by(held, is_pinned, watched)) is None:
            return None
        level = csr_array(_unit_rows(level[np.flatnonzero(abs(level) @ ~is_pinned)].toarray()))
        limits = Limits(
            np.where(is_pinned, values, lower),
            np.where(is_pinned, values, upper),
            *(
                np.append(np.where(is_held, self.rows, side(limit, self.rows)), level @ values)
                for side, limit in ((np.minimum, least), (np.maximum, most))
            ),
        )

        def confirmed(point: Floats) -> Answer | None:
            """By convexity, the objective has risen by no more than its slope there says."""
            gradient, step = self._at(point, self.inputs)[1], point - values
            allowed = 1e-6 * (np.abs(gradient) + forces + 1) @ (np.abs(step) + 1e-8)
            return answer._replace(values=point) if gradient @ step <= allowed else None

        return Face(limits, lambda x: ca.vertcat(self._both(x)[1:, 0], times(level, x)), confirmed)

    def _curvature(self, is_pinned: Flags, by_row: Floats) -> csr_array:
        """Rows that vanish along the straight directions.

        A curve may be flat at the solution itself, as x⁴ is at 0. So it is also read a little way
        along those directions. Off them it would mislead: a log(a / b) is straight along rays.
        """
        values, (lower, upper, *_) = self.values, self.limits

        def hessian(point: Floats) -> csr_array:
            return csr_array(self.program.calculus(point, self.inputs, by_row)[3])

        here = hessian(values)
        if self.program.is_linear:
            return here
        here.data = np.nan_to_num(here.data, nan=1.0, posinf=1.0)
        room = np.where(upper - values > values - lower, upper - values, lower - values)
        step = np.sign(room) * np.minimum(np.abs(room), np.abs(values) + 1) * ~is_pinned
        step *= np.random.default_rng(0).uniform(0.1, 0.2, len(values))
        free = np.flatnonzero(~pinned_by_single_entries(here, is_pinned))
        straight = np.zeros(len(values))
        if 0 < len(free) <= _MOST_DENSE:
            directions = null_space(_unit_rows(here[:, free].toarray()), 1e-10)
            straight[free] = directions @ (directions.T @ step[free])
        else:
            straight = step * (abs(here).sum(axis=0) == 0)
        aside = hessian(values + straight)
        aside.data = np.nan_to_num(aside.data, nan=0.0, posinf=0.0)
        return csr_array(vstack([here, aside]))

    def _integer_face(self) -> Face:
        """The points whose cost is no higher, without what equations make common to all."""
        cost, is_equation = self.gradient, self.limits.least == self.limits.most
        noise = self._noise(np.abs(cost))
        if is_equation.any():
            equations = csr_array(self.matrix)[np.flatnonzero(is_equation)].T
            reduced = cost - equations @ lsqr(equations, cost, atol=1e-16, btol=1e-16)[0]
            cost = reduced if np.abs(reduced).max() < 1e-2 * np.abs(cost).max() else cost
        is_integer = self.program.is_integer
        rounding = _DATA_ERROR * np.abs(cost * self.values) @ ~is_integer
        room = 0.0 if cost is self.gradient else noise @ np.abs(self.values)

        def confirmed(point: Floats) -> Answer | None:
            step = point - self.values
            allowed = noise @ np.abs(step) + rounding + room
            return self.answer._replace(values=point) if cost @ step <= allowed else None

        return Face(
            self._with_ceiling(float(cost @ self.values + room + rounding)),
            lambda x: ca.vertcat(self._both(x)[1:, 0], ca.dot(ca.DM(cost), x)),
            confirmed,
        )

    def _level_set(self) -> Face:
        """SCIP needs a little room, which is not the leader's to use."""
        size = max(abs(self.objective), 1)

        def confirmed(point: Floats) -> Answer | None:
            settled = self.program.settled(self.inputs, point)
            rise = self._at(settled.values, self.inputs)[0][0] - self.objective
            allowed = 3e-9 if settled.error or self.answer.error else _DATA_ERROR
            return settled if rise <= allowed * size else None

        return Face(
            self._with_ceiling(self.objective + 1e-9 * size),
            lambda x: ca.vertcat(self._both(x)[1:, 0], self._both(x)[0]),
            confirmed,
        )

    def _both(self, symbols: Symbolic) -> Symbolic:
        return self.program.function(symbols, self.inputs)

    def _with_ceiling(self, ceiling: float) -> Limits:
        least = np.minimum(self.limits.least, self.rows)
        most = np.maximum(self.limits.most, self.rows)
        return self.limits._replace(least=np.append(least, -np.inf), most=np.append(most, ceiling))

    def _touching(self) -> list[Flags]:
        """Which lower and upper bounds, and which lower and upper limits of rows, are reached."""
        points = self.values, self.values, self.rows, self.rows
        multipliers = *[self.answer.by_bound] * 2, *[self.answer.by_row] * 2
        # An interior point stops short of a limit, by less than the limit's multiplier.
        return [
            np.abs(point - limit)
            <= _TOUCHING * (1 + np.abs(point))
            + np.minimum(np.abs(multiplier), 1e3 * self.answer.error)
            for point, limit, multiplier in zip(points, self.limits, multipliers, strict=True)
        ]

    def with_least_multipliers(self) -> Answer:
        """Where two limits oppose each other, an interior point gives both any large multiplier."""
        by_row = self.answer.by_row
        face = self.all_multipliers(np.abs(by_row) > _INFLATED)
        if face is None:
            return self.answer
        limits = face.limits._replace(lower=np.minimum(by_row, 0), upper=np.maximum(by_row, 0))
        least = LinearProgram(np.sign(by_row), self.matrix.T, limits, is_exact=True).solve()
        return (least.outcome == "solved" and face.confirmed(least.values)) or self.answer

    def all_multipliers(self, watched: Flags) -> Face | None:
        """Those of the rows that keep the point stationary. None if the `watched` are unique."""
        if not watched.any():
            return None
        by_row, by_bound = self.answer.by_row, self.answer.by_bound
        at_lower, at_upper, at_least, at_most = self._touching()
        columns = csr_array(self.matrix.T)
        inside = columns[np.flatnonzero(~(at_lower | at_upper))]
        if (is_pinned := pinned_by(inside, ~(at_least | at_most), watched)) is None:
            return None
        of_rows = columns @ by_row
        limits = Limits(
            np.where(is_pinned, by_row, np.where(at_least, -np.inf, np.minimum(by_row, 0))),
            np.where(is_pinned, by_row, np.where(at_most, np.inf, np.maximum(by_row, 0))),
            np.where(at_upper, -np.inf, of_rows + np.minimum(by_bound, 0) * at_lower),
            np.where(at_lower, np.inf, of_rows + np.maximum(by_bound, 0) * at_upper),
        )
        return Face(
            limits,
            lambda multipliers: times(columns, multipliers),
            lambda own: self.answer._replace(
                by_row=own, by_bound=by_bound + of_rows - columns @ own
            ),
        )


def pinned_by(equations: csr_array, is_pinned: Flags, watched: Flags) -> Flags | None:
    """Unknowns that the equations leave no freedom. None if all the `watched` are among them."""
    is_pinned = pinned_by_single_entries(equations, is_pinned)
    if is_pinned[watched].all():
        return None
    free = np.flatnonzero(~is_pinned)
    if len(free) <= _MOST_DENSE:
        directions = null_space(_unit_rows(equations[:, free].toarray()), 1e-10)
        if not (np.abs(directions[watched[free]]) > 1e-9).any():
            return None
    return is_pinned


def pinned_by_single_entries(equations: csr_array, is_pinned: Flags) -> Flags:
    """An equation with one free unknown pins it."""
    pattern = (equations != 0).astype(float)
    while True:
        more = is_pinned | (((pattern @ ~is_pinned) == 1) @ pattern > 0)
        if (more == is_pinned).all():
            return is_pinned
        is_pinned = more


def _unit_rows(matrix: Floats) -> Floats:
    sizes = np.abs(matrix).max(axis=1, initial=0)
    kept = matrix[sizes > 0] / sizes[sizes > 0, None]
    return kept if len(kept) else np.zeros((1, matrix.shape[1]))
