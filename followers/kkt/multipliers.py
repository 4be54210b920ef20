"""Limits on a follower's multipliers that lose no response, so that no big-M is a guess.

Where stationarity is linear, any multipliers that meet it can be thinned out to independent
columns (Carathéodory). That keeps their signs and their zeros, so the largest over all bases holds.
"""

import math
from collections.abc import Sequence
from itertools import combinations

import numpy as np
from pyomo.repn import generate_standard_repn

from ...algebra.pyomo_types import Algebra, Variable
from ...algebra.ranges import bounds_of

_MOST_ENTRIES = 5e6
# Past this, a binary within a solver's tolerance of 0 would no longer hold its multiplier at 0.
_LARGEST = 1e5


def largest_multipliers(
    rows: Sequence[Algebra], multipliers: Sequence[Variable]
) -> list[float] | None:
    """Each row is 0. None if the rows are not linear and bounded, or have too many bases."""
    place = {id(multiplier): at for at, multiplier in enumerate(multipliers)}
    matrix, ranges = np.zeros((len(rows), len(place))), np.zeros((len(rows), 2))
    for at, line in enumerate(generate_standard_repn(row, quadratic=False) for row in rows):
        if not line.is_linear():
            return None
        rest = line.constant
        for factor, variable in zip(line.linear_coefs, line.linear_vars, strict=True):
            if id(variable) in place:
                matrix[at, place[id(variable)]] = factor
            else:
                rest += factor * variable
        ranges[at] = bounds_of(rest)
    if not matrix.any():
        return [0.0] * len(place)
    rank = int(np.linalg.matrix_rank(matrix))
    if not np.isfinite(ranges).all() or math.comb(len(place), rank) * matrix.size > _MOST_ENTRIES:
        return None
    bases = np.array(list(combinations(range(len(place)), rank)))
    columns = matrix.T[bases].transpose(0, 2, 1)
    is_basis = np.linalg.matrix_rank(columns) == rank
    inverses = np.linalg.pinv(columns[is_basis])
    sizes = np.abs(inverses @ ranges.mean(axis=1)) + np.abs(inverses) @ np.ptp(ranges, axis=1) / 2
    largest = np.zeros(len(place))
    np.maximum.at(largest, bases[is_basis], sizes * (1 + 1e-6))
    return list(map(float, largest)) if largest.max() <= _LARGEST else None
