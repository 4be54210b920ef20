"""The responses that a follower likes equally well, and the most even one among them."""

from collections.abc import Callable
from typing import NamedTuple

import casadi as ca
import numpy as np
from scipy.sparse import csr_array, vstack

from ..models.arrays import Flags, Floats
from ..solvers.nearest import nearest_point
from ..solvers.parametric.faces import times
from ..solvers.programs import Limits
from ..solvers.shortcuts import Declined
from ..solvers.symbolic.compiled import Compiled, Jacobian, Symbolic, is_linear
from .response import Response


class Polytope(NamedTuple):
    """Tied responses whose rows are `matrix` × x, and whose outputs are `rest` + `counted` × x.

    The most even one has the least Σ weight × (x − centre)².
    """

    matrix: csr_array
    rest: Floats
    counted: csr_array
    centre: Floats
    weights: Floats


class Held(NamedTuple):
    """Linear functions of a follower's outputs, each with the range that it must stay in."""

    matrix: csr_array
    least: Floats
    most: Floats


class Alternatives(NamedTuple):
    """The points of a small program."""

    limits: Limits
    is_integer: Flags
    # One such point.
    now: Floats
    # For a column of symbols: the follower's outputs, and the rows that `limits` bounds.
    outputs: Callable[[Symbolic], Symbolic]
    rows: Callable[[Symbolic], Symbolic]
    # The response at a point, or None if the follower turns out to like it less.
    response: Callable[[Floats], Response | None]
    polytope: Polytope | None = None

    @classmethod
    def of(
        cls, response: Response, limits: Limits, now: Floats, polytope: Polytope
    ) -> "Alternatives":
        matrix, rest, counted, *_ = polytope
        return cls(
            limits,
            np.zeros(len(now), bool),
            now,
            lambda point: rest + times(counted, point),
            lambda point: times(matrix, point),
            lambda point: response._replace(outputs=rest + counted @ point),
            polytope,
        )

    def most_even(self, held: Held | None) -> Response:
        """Raises `Declined` where there need be no such response, or it was not found."""
        polytope, limits = self._as_polytope()
        matrix, rest, counted, centre, weights = polytope
        if held is not None:
            fixed = held.matrix @ np.nan_to_num(rest, posinf=0, neginf=0)
            matrix = csr_array(vstack([matrix, held.matrix @ counted]))
            least, most = np.append(limits.least, held.least - fixed), held.most - fixed
            limits = limits._replace(least=least, most=np.append(limits.most, most))
        point = nearest_point(centre, weights, matrix, limits)
        if point is None or (response := self.response(point)) is None:
            raise Declined("the most even of them was not found")
        return response

    def _as_polytope(self) -> tuple[Polytope, Limits]:
        if self.polytope is not None:
            return self.polytope, self.limits
        lower, upper, least, most = self.limits
        symbols, point = ca.SX.sym("point", len(lower)), ca.SX(ca.DM(lower))
        moving = np.flatnonzero(lower < upper).tolist()
        point[moving] = symbols[moving]
        rows, outputs = self.rows(point), self.outputs(point)
        if self.is_integer[moving].any() or not is_linear(ca.vertcat(rows, outputs), symbols):
            raise Declined("they are not a convex set that its conditions state linearly")
        zeros = np.zeros(len(lower))
        matrix, counted = (Jacobian(algebra, symbols)(zeros) for algebra in (rows, outputs))
        offset, rest = (Compiled(symbols, algebra)(zeros) for algebra in (rows, outputs))
        limits = Limits(lower, upper, least - offset, most - offset)
        return Polytope(matrix, rest, counted, zeros, zeros + 1), limits
