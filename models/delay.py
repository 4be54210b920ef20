"""Delay curves: a link's travel time as a function of its flow.

A curve is stated once, as plain algebra. The Pyomo models call it with variables, and the kernel
compiles the same statement, with its derivatives, to machine code.
"""

import inspect
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, TypeAlias

from numpy.polynomial.legendre import leggauss

from .frozen import Frozen

# A number or a Pyomo expression.
Algebra: TypeAlias = Any


@dataclass(frozen=True)
class DelayCurve(Frozen):
    """`time(flow, ...)` must not fall as flow rises. Its other arguments name link inputs.

    `integral` takes the same arguments and gives the area under the curve from zero to `flow`.
    Without it the area is found by quadrature, which is exact for polynomials up to degree 23.
    """

    time: Callable[..., Algebra]
    integral: Callable[..., Algebra] | None = None

    @property
    def inputs(self) -> tuple[str, ...]:
        return tuple(inspect.signature(self.time).parameters)[1:]

    def area(self, flow: Algebra, *inputs: Algebra) -> Algebra:
        if self.integral is not None:
            return self.integral(flow, *inputs)
        points, weights = leggauss(12)
        return flow * sum(
            weight / 2 * self.time(flow * (point + 1) / 2, *inputs)
            for point, weight in zip(points.tolist(), weights.tolist(), strict=True)
        )


def _bpr_time(
    flow: Algebra, free_flow_time: Algebra, capacity: Algebra, b: Algebra, power: Algebra
) -> Algebra:
    return free_flow_time * (1 + b * (flow / capacity) ** power)


def _bpr_integral(
    flow: Algebra, free_flow_time: Algebra, capacity: Algebra, b: Algebra, power: Algebra
) -> Algebra:
    return free_flow_time * (flow + b * capacity / (power + 1) * (flow / capacity) ** (power + 1))


# The Bureau of Public Roads curve (1964).
BPR = DelayCurve(_bpr_time, _bpr_integral)
