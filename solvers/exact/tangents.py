"""The leader's objective and constraints that are convex in the design and in the responses."""

from collections.abc import Sequence
from functools import cache
from typing import Any

import numpy as np

from ...formulations.algebra.arrays import in_full, is_array, touched
from ...formulations.algebra.calculus import folded
from ...formulations.algebra.convexity import CONCAVE, CONVEX, Convexity, NotShown
from ...formulations.algebra.ranges import bounds_now
from ...formulations.algebra.terms import is_number
from ...models.arrays import Flags, Floats
from ...models.delay import Algebra
from ..evaluation.bilevel import Bilevel
from ..evaluation.compiled import Compiled, Jacobian, column, dependence, is_linear
from ..shortcuts import Declined


def is_shown(algebra: Algebra, side: int, variables: Sequence[Any]) -> bool:
    """Whether it is convex, or concave, in those of the variables that are not fixed."""
    plain = folded(algebra, {id(it): it.value for it in variables if it.fixed})
    try:
        if not is_number(plain):
            Convexity(it for it in variables if not it.fixed).smooth(plain, side)
    except NotShown:
        return False
    return True


def _bounds_of_part(part: Any) -> Floats:
    if not is_array(part):
        return np.array(bounds_now(part))[:, None]
    bounds = np.tile([[0.0], [np.inf]], len(part))
    for entry in touched(part):
        bounds[:, entry.place] = bounds_now(entry)
    return bounds


class Tangents:
    """Function 0 is the objective. Each other one is at most 0 at a feasible plan.

    They may read only the symbols that are `is_covered`. Other constraints are left out, which only
    weakens a bound. Raises `Declined` for any other objective.
    """

    def __init__(self, bilevel: Bilevel, is_covered: Flags, tabled: Sequence[int]) -> None:
        symbols, size = bilevel.symbols, len(bilevel.design)
        reads = dependence(bilevel.objective, symbols).indices
        for place in reads[~is_covered[reads]][:1]:
            raise Declined(f"the objective reads {bilevel.variable_at(int(place)).name}")
        self.is_linear = is_linear(bilevel.objective, symbols)
        variables = cache(lambda: in_full(bilevel.parts))
        if not (self.is_linear or is_shown(bilevel.goal.expr, int(bilevel.sign), variables())):
            raise Declined("the objective is not shown to be convex in the times and flows")

        is_usable = ~(bilevel.row_reads @ ~is_covered).astype(bool)
        is_usable[list(tabled)] = False
        rows = np.flatnonzero(is_usable).tolist()
        are_linear = is_linear(bilevel.bodies[rows, 0], symbols)
        functions = [bilevel.objective]
        for at in rows:
            _, lower, body, upper = bilevel.rows[at]
            for side, limit in ((CONVEX, upper), (CONCAVE, lower)):
                if np.isfinite(limit) and (are_linear or is_shown(body, side, variables())):
                    miss = side * (bilevel.bodies[at] - limit) - bilevel.slack[at]
                    functions.append(miss / bilevel.scale[at])
        self.count, figures = len(functions), column(functions)
        # How many times the work of a constant objective a bound takes.
        self.effort = 1 + (not self.is_linear) + (self.count > 1)
        self._values, self._jacobian = Compiled(symbols, figures), Jacobian(figures, symbols)
        # Convexity is shown only within the variables' bounds, where every feasible plan lies.
        self._bounds = np.hstack([np.empty((2, 0)), *map(_bounds_of_part, bilevel.parts)])
        self._bounds[:, :size] = bilevel.design.lower, bilevel.design.upper

    def at(self, point: Floats) -> list[tuple[int, float, Floats]]:
        """The objective's tangent, and that of the row that is most violated, if any is.

        Each is a function's number, a constant, and a weight on each symbol.
        """
        point = np.clip(point, *self._bounds)
        values, jacobian = self._values(point), self._jacobian(point)
        worst = 1 + np.argsort(-values[1:])[:1]
        found = []
        for row in (0, *worst[values[worst] > 0].tolist()):
            weights, own = np.zeros(len(point)), slice(*jacobian.indptr[row : row + 2])
            weights[jacobian.indices[own]] = jacobian.data[own]
            if np.isfinite(values[row] + weights.sum()):
                found.append((row, float(values[row] - weights @ point), weights))
        return found
