"""Newton's method on a program's KKT conditions, from a point near its solution.

An interior-point solver stops short of the limits that bind, by the root of its tolerance where
one only just binds. Bilevel optima often lie at just such points.
"""

import warnings

import casadi as ca
import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.linalg import splu

from ...models.arrays import Flags, Floats
from ..programs import Limits
from ..symbolic.compiled import Compiled, column

_MOST_STEPS = 15
_MOST_DENSE = 150
# It makes the system regular. The steps are in the multipliers too, so it biases no solution.
_DAMPING = 1e-10
_TOLERANCE, _ROUNDING = 1e-11, 2e-15


class Calculus:
    """A program's values and derivatives, at a point."""

    def __init__(self, function: ca.Function) -> None:
        values, inputs = function.sx_in()
        both = function(values, inputs)
        multipliers = ca.SX.sym("multipliers", both.numel() - 1)
        matrix = ca.jacobian(both[1:, 0], values)
        hessian = ca.hessian(both[0] + ca.dot(multipliers, both[1:, 0]), values)[0]
        parts = [
            both,
            ca.gradient(both[0], values),
            *(column(derivatives.nonzeros()) for derivatives in (matrix, hessian)),
        ]
        self._evaluate = Compiled(ca.vertcat(values, inputs, multipliers), ca.vertcat(*parts))
        self._ends = np.cumsum([part.numel() for part in parts[:-1]])
        self._patterns = [
            (tuple(np.array(derivatives.sparsity().get_triplet(), np.int32)), derivatives.shape)
            for derivatives in (matrix, hessian)
        ]

    def __call__(
        self, values: Floats, inputs: Floats, by_row: Floats
    ) -> tuple[Floats, Floats, coo_array, coo_array]:
        """The objective and rows, the gradient, the rows' matrix, and the Lagrangian's Hessian."""
        both, gradient, *entries = np.split(
            self._evaluate(np.concatenate([values, inputs, by_row])), self._ends
        )
        matrix, hessian = (
            coo_array((own, places), shape=shape)
            for own, (places, shape) in zip(entries, self._patterns, strict=True)
        )
        return both, gradient, matrix, hessian

    def figures(self, values: Floats, inputs: Floats) -> Floats:
        """The objective and rows alone, which spares making the matrices."""
        count = self._ends[0]
        return self._evaluate(np.concatenate([values, inputs, np.zeros(count - 1)]))[:count]


def by_column(matrix: coo_array, entries: Floats) -> Floats:
    return np.bincount(matrix.col, entries, matrix.shape[1]).astype(float)


def refine(
    calculus: Calculus,
    inputs: Floats,
    limits: Limits,
    values: Floats,
    by_row: Floats,
    reach: float = 0.0,
) -> tuple[Floats, Floats, Floats] | None:
    """A point that meets the conditions, with its multipliers, or None if none is reached.

    At first, a row within `reach` of a limit is taken to bind.
    """
    lower, upper, least, most = limits
    is_at_rest = False
    with np.errstate(all="ignore"):
        for step in range(_MOST_STEPS):
            inside = np.clip(values, lower, upper)
            both, gradient, matrix, hessian = calculus(inside, inputs, by_row)
            rows, row_terms = both[1:], matrix.data * by_row[matrix.row]
            by_bound = -(gradient + by_column(matrix, row_terms))
            if not np.isfinite(np.concatenate([both, by_bound, hessian.data])).all():
                return None
            at_most = by_row + (rows - most) > -reach * (step == 0)
            at_least = (by_row + (rows - least) < reach * (step == 0)) | (least == most)
            at_upper = by_bound + (values - upper) >= 0
            at_lower = (by_bound + (values - lower) <= 0) | (lower == upper)
            is_held, is_bound = at_most | at_least, at_upper | at_lower
            miss = np.where(is_held, np.where(at_most, most, least) - rows, 0.0)
            move = np.where(is_bound, np.where(at_upper, upper, lower) - inside, 0.0)

            own = np.abs(gradient) + by_column(hessian, np.abs(hessian.data * inside[hessian.row]))
            forces = own + by_column(matrix, np.abs(row_terms))
            # Multipliers that are not unique can grow without end, and must not hide a miss.
            allowed = np.minimum(
                _TOLERANCE * forces + 1e-14 * forces.max(), 1e-7 * own.max() + 1e-12
            )
            sizes = np.bincount(matrix.row, np.abs(matrix.data * inside[matrix.col]), len(rows))
            # A step that overshoots a bound is held there, even if the slope leads back inside.
            unmet = np.where(is_bound, np.where(at_upper, -by_bound, by_bound), np.abs(by_bound))
            is_met = (
                (unmet <= allowed)[lower < upper].all()
                and (np.abs(miss) <= _TOLERANCE * (sizes + 1)).all()
                and not move.any()
                and not by_row[~is_held].any()
            )
            # A large penalty widens the tolerance past a true preference. So the conditions must
            # hold to rounding, unless a further step no longer moves the point.
            if is_met and (is_at_rest or (unmet <= _ROUNDING * forces)[lower < upper].all()):
                return inside, by_row, np.where(is_bound, by_bound, 0.0)
            wanted = np.append(np.where(is_bound, move, by_bound), np.where(is_held, miss, -by_row))
            change = _step(hessian, matrix, np.append(~is_bound, is_held), wanted)
            if change is None:
                return None
            is_short = np.abs(change[: len(inside)]) <= 1e-9 * (1 + np.abs(inside))
            is_at_rest = bool(is_met and is_short.all())
            values = np.where(
                is_bound, np.where(at_upper, upper, lower), inside + change[: len(inside)]
            )
            by_row = np.where(is_held, by_row + change[len(inside) :], 0.0)
    return None


def _step(hessian: coo_array, matrix: coo_array, is_live: Flags, wanted: Floats) -> Floats | None:
    """Solve the KKT system. Where an equation is not live, the change is the wanted one."""
    count, size = hessian.shape[0], len(is_live)
    rows = np.concatenate([hessian.row, matrix.col, matrix.row + count])
    columns = np.concatenate([hessian.col, matrix.row + count, matrix.col])
    entries = np.concatenate([hessian.data, matrix.data, matrix.data]) * is_live[rows]
    diagonal = np.where(is_live, np.where(np.arange(size) < count, _DAMPING, -_DAMPING), 1.0)
    places = np.append(rows, np.arange(size)), np.append(columns, np.arange(size))
    system = coo_array((np.append(entries, diagonal), places), shape=(size, size))
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            if size <= _MOST_DENSE:
                return np.linalg.solve(system.toarray(), wanted)
            return np.asarray(splu(system.tocsc()).solve(wanted))
    except (np.linalg.LinAlgError, RuntimeError):
        return None
