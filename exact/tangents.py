"""The leader's objective and constraints that are convex in the design and in the responses."""

import math
from collections.abc import Sequence
from functools import cache

import numpy as np
from scipy.sparse import csr_array, hstack

from ..algebra.arrays import in_full, is_array, touched
from ..algebra.calculus import folded
from ..algebra.convexity import CONCAVE, CONVEX, Convexity, NotShown
from ..algebra.pyomo_types import Algebra, Component, Variable
from ..algebra.ranges import bounds_now
from ..algebra.terms import is_number
from ..evaluation.bilevel import Bilevel
from ..models.arrays import Flags, Floats, Ints
from ..solvers.highs import LinearProgram
from ..solvers.programs import Limits
from ..solvers.shortcuts import Declined
from ..solvers.symbolic.compiled import Compiled, Jacobian, column, dependence, is_linear

_EXCESS, _ROUNDING = 1e3, 1e-9


def is_shown(algebra: Algebra, side: int, variables: Sequence[Variable]) -> bool:
    """Whether it is convex, or concave, in those of the variables that are not fixed."""
    plain = folded(
        algebra, {id(variable): variable.value for variable in variables if variable.fixed}
    )
    try:
        if not is_number(plain):
            Convexity(variable for variable in variables if not variable.fixed).smooth(plain, side)
    except NotShown:
        return False
    return True


def _bounds_of_part(part: Component) -> Floats:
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

    The objective may also read `helpers`. Its least value over those is convex in the rest, and
    the prices of the helpers' constraints give a tangent of that.
    """

    def __init__(
        self, bilevel: Bilevel, is_covered: Flags, tabled: Sequence[int], helpers: Ints
    ) -> None:
        symbols, size = bilevel.symbols, len(bilevel.design)
        reads = dependence(bilevel.objective, symbols).indices
        self._helpers = helpers = helpers if np.isin(reads, helpers).any() else helpers[:0]
        self._sizes, is_helper = bilevel.design.sizes[helpers], np.zeros(len(is_covered), bool)
        is_helper[helpers] = True
        is_covered = is_covered | is_helper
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
        holds_helper = (bilevel.row_reads @ is_helper).astype(bool)
        functions, is_priced = [bilevel.objective], [False]
        for at in rows:
            _, lower, body, upper = bilevel.rows[at]
            for side, limit in ((CONVEX, upper), (CONCAVE, lower)):
                if np.isfinite(limit) and (are_linear or is_shown(body, side, variables())):
                    miss = side * (bilevel.bodies[at] - limit) - bilevel.slack[at]
                    functions.append(miss / bilevel.scale[at])
                    is_priced.append(holds_helper[at])
        self._priced, figures = np.flatnonzero(is_priced), column(functions)
        self.is_linear = self.is_linear and not len(helpers)
        self.count = len(functions) - len(self._priced)
        # How many times the work of a constant objective a bound takes.
        self.effort = 1 + (not self.is_linear) + (self.count > 1)
        self._values, self._jacobian = Compiled(symbols, figures), Jacobian(figures, symbols)
        # Convexity is shown only within the variables' bounds, where every feasible plan lies.
        self._bounds = np.hstack([np.empty((2, 0)), *map(_bounds_of_part, bilevel.parts)])
        self._bounds[:, :size] = bilevel.design.lower, bilevel.design.upper
        if len(helpers) and not any(tangent[0] == 0 for tangent in self.at(self._today(bilevel))):
            raise Declined("the helper variables' constraints are not shown to be convex")

    @staticmethod
    def _today(bilevel: Bilevel) -> Floats:
        outputs = (follower.before.outputs for follower in bilevel.dependent)
        point: Floats = np.concatenate([bilevel.design.do_nothing, *outputs])
        return np.where(np.isfinite(point), point, 0.0)

    def at(self, point: Floats) -> list[tuple[int, float, Floats]]:
        """The objective's tangent, and that of the row that is most violated, if any is.

        Each is a function's number, a constant, and a weight on each symbol.
        """
        point = np.clip(point, *self._bounds)
        values, jacobian = self._values(point), self._jacobian(point)
        missed = values.copy()
        missed[0] = missed[self._priced] = 0
        found = []
        for row in dict.fromkeys((0, int(missed.argmax()))):
            weights, own = np.zeros(len(point)), slice(*jacobian.indptr[row : row + 2])
            weights[jacobian.indices[own]] = jacobian.data[own]
            constant = float(values[row] - weights @ point)
            if row == 0 and len(self._helpers):
                rows = jacobian[self._priced, :]
                constant += self._price(weights, rows, values[self._priced], point)
            if np.isfinite(constant + weights.sum()):
                found.append((row, constant, weights))
        return found

    def _price(self, weights: Floats, rows: csr_array, misses: Floats, point: Floats) -> float:
        """Add the rows to a tangent's weights, so that the helpers drop out. Returns the constant.

        Any prices above 0 keep it below the objective. A costly excess keeps them finite.
        """
        helpers, cost = self._helpers, weights[self._helpers]
        if not np.isfinite(misses.sum() + rows.sum() + cost.sum()):
            return math.nan
        (lower, upper), own = self._bounds[:, helpers], rows[:, helpers]
        limits = Limits(
            np.append(lower, 0),
            np.append(upper, np.inf),
            np.full(len(misses), -np.inf),
            own @ point[helpers] - misses,
        )
        answer = LinearProgram(
            np.append(cost, _EXCESS * np.abs(cost) @ self._sizes),
            hstack([own, -np.ones((len(misses), 1))]),
            limits,
            sizes=np.append(self._sizes, 1),
            is_exact=True,
        ).solve()
        if answer.outcome != "solved":
            return math.nan
        prices = np.maximum(answer.by_row, 0)
        weights += prices @ rows
        left, weights[helpers] = weights[helpers], 0
        is_cancelled = np.abs(left) <= _ROUNDING * (np.abs(cost) + prices @ abs(own))
        ends = np.where(is_cancelled, answer.values[:-1], np.where(left > 0, lower, upper))
        return float(prices @ (misses - rows @ point) + left @ ends)
