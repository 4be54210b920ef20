"""The linear program that bounds a node of the branch and bound."""

import numpy as np

from ..models.arrays import Flags, Floats
from .highs import LinearProgram
from .kernel.plans import Options
from .programs import Limits


def rows_on_options(options: Options) -> tuple[Floats, Floats, Floats]:
    """Each gene's shares sum to 1, and they meet the tabled rows: a matrix, and its limits."""
    first, usage, lower, upper = options
    one_each = np.repeat(np.eye(len(first) - 1), np.diff(first), axis=1)
    ones = np.ones(len(one_each))
    return np.vstack([one_each, usage.T]), np.append(ones, lower), np.append(ones, upper)


class CutProgram:
    """Minimize the greatest cut, over shares of the options that meet the tabled rows."""

    def __init__(self, options: Options) -> None:
        self._options, self._count = options, 0
        self._program: LinearProgram | None = None

    def solve(self, cuts: Floats, allowed: Flags, otherwise: Floats) -> tuple[float, Floats]:
        """The bound and the shares that reach it, or `otherwise` if there are none."""
        if not len(cuts):
            return -np.inf, otherwise
        lower, upper = np.append(np.zeros(len(allowed)), -np.inf), np.append(allowed, np.inf)
        if self._program is None:
            # The last variable is the bound, less the first cut's constant.
            self._offset, (matrix, *limits) = cuts[0, 0], rows_on_options(self._options)
            is_bound = np.arange(len(lower)) == len(allowed)
            sizes = np.where(is_bound, np.abs(cuts[0, 1:]).max() or abs(cuts[0, 0]) or 1.0, 1.0)
            matrix = np.column_stack([matrix, np.zeros(len(matrix))])
            self._program = LinearProgram(
                1.0 * is_bound, matrix, Limits(lower, upper, *limits), sizes=sizes
            )
        if len(new := cuts[self._count :]):
            matrix = np.column_stack([-new[:, 1:], np.ones(len(new))])
            self._program.add_rows(matrix, new[:, 0] - self._offset, np.full(len(new), np.inf))
            self._count = len(cuts)
        self._program.set_bounds(lower, upper)
        answer = self._program.solve()
        if answer.outcome != "solved":
            return np.inf if answer.outcome == "infeasible" else -np.inf, otherwise
        return answer.bound + self._offset, answer.values[:-1]
