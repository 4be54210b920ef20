"""The point of a polyhedron that is nearest to a centre, by Newton's method on the dual.

The answer is unique, so it does not depend on the order of the variables or of the rows.
"""

import numpy as np
from scipy.optimize import brentq
from scipy.sparse import csr_array, diags_array, eye_array, hstack
from scipy.sparse.linalg import SuperLU, splu

from ..models.arrays import Floats
from .programs import Limits

_TOLERANCE, _MOST_STEPS, _MOST_ROUNDS = 1e-12, 300, 12
# A row's own value is one more variable. It weighs this little, and is centred again each round.
_ROW_WEIGHT = 1e-4
_last: list[tuple[tuple[bytes, ...], Floats | None]] = [((), None)]


def nearest_point(
    centre: Floats, weights: Floats, matrix: csr_array, limits: Limits
) -> Floats | None:
    """Minimize Σ weight × (x − centre)² within `limits`. None if that was not reached.

    The last answer is kept, as doing nothing is asked for both by the build and by each solve.
    """
    arrays = centre, weights, matrix.indptr, matrix.indices, matrix.data, *limits
    key = tuple(np.asarray(array).tobytes() for array in arrays)
    known, point = _last[0]
    if known != key:
        _last[0] = key, (point := _nearest(centre, weights, matrix, limits))
    return None if point is None else point.copy()


def _nearest(centre: Floats, weights: Floats, matrix: csr_array, limits: Limits) -> Floats | None:
    lower, upper, least, most = limits
    point, free = lower.copy(), np.flatnonzero(lower < upper)
    point[free], units = 0.0, 1 / np.sqrt(weights[free] / weights[free].mean())
    scaled = csr_array(matrix[:, free] @ diags_array(units))
    sizes = np.sqrt(scaled.power(2).sum(axis=1))
    rows = np.flatnonzero((sizes > 0) & (np.isfinite(least) | np.isfinite(most)))
    scaled = csr_array(diags_array(1 / sizes[rows]) @ scaled[rows])
    least, most = ((limit - matrix @ point)[rows] / sizes[rows] for limit in (least, most))

    stretch = _ROW_WEIGHT**-0.5
    equations = csr_array(hstack([scaled, -stretch * eye_array(len(rows))]))
    # Every step's matrix has part of one pattern, so one order of the rows serves all.
    pattern = abs(equations) @ abs(equations).T + eye_array(len(rows))
    equations = equations[np.argsort(_factored(pattern, "MMD_AT_PLUS_A").perm_c)]
    lower = np.append(lower[free] / units, least / stretch)
    upper = np.append(upper[free] / units, most / stretch)
    aim, prices = np.append(centre[free] / units, np.zeros(len(rows))), np.zeros(len(rows))
    for _ in range(_MOST_ROUNDS):
        if (solved := _on_equations(aim, equations, lower, upper, prices)) is None:
            return None
        values, prices = solved
        own, of_rows = np.split(values, [len(free)])
        moved = np.abs(of_rows - aim[len(free) :])[least < most].max(initial=0)
        aim[len(free) :] = of_rows
        if moved <= _TOLERANCE * np.abs(own).max():
            break
    point[free] = np.clip(own * units, limits.lower[free], limits.upper[free])
    return point


def _on_equations(
    centre: Floats, matrix: csr_array, lower: Floats, upper: Floats, prices: Floats
) -> tuple[Floats, Floats] | None:
    """The nearest point with matrix × x = 0 within the bounds, and its multipliers."""
    for _ in range(_MOST_STEPS):
        unbounded = centre + prices @ matrix
        values = np.clip(unbounded, lower, upper)
        miss, size = matrix @ values, (abs(matrix) @ np.abs(values)).max(initial=0)
        if (worst := np.abs(miss).max(initial=0)) <= _TOLERANCE * size:
            return values, prices
        inside = matrix[
            :, np.flatnonzero((lower <= unbounded) & (unbounded <= upper) & (lower < upper))
        ]
        damping = np.clip(1e-3 * worst / size, 1e-11, 1e-5) * eye_array(len(miss))
        step = -_factored(inside @ inside.T + damping, "NATURAL").solve(miss)
        prices = prices + _length(unbounded, step @ matrix, lower, upper) * step
    return None


def _factored(matrix: csr_array, order: str) -> SuperLU:
    """The matrix is positive definite, so it needs no pivoting."""
    return splu(matrix.tocsc(), order, diag_pivot_thresh=0, options={"SymmetricMode": True})


def _length(start: Floats, direction: Floats, lower: Floats, upper: Floats) -> float:
    """How far the dual rises along a step, up to the whole of it."""

    def slope(length: float) -> float:
        return float(direction @ np.clip(start + length * direction, lower, upper))

    return float(brentq(slope, 0, 1, xtol=1e-18)) if slope(0) < 0 < slope(1) else 1.0
