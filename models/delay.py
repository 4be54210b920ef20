"""Delay curves: a link's travel time as a function of its flow.

A curve is stated once, as plain algebra. The Pyomo models call it with variables, and the kernel
compiles the same statement, with its derivatives, to machine code.
"""

import inspect
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, TypeAlias

from numpy.polynomial.legendre import leggauss

from .closures import copy_with_components, reduce_with_components

# A number or a Pyomo expression.
Operand: TypeAlias = Any


@dataclass(frozen=True)
class DelayCurve:
    """A link's travel time as a function of its flow, such as the built-in `BPR`.

    - `time`: a function of `flow` that returns Pyomo algebra, and must not fall as the flow rises.
      Its further arguments name the follower's components by link, such as `capacity`.
    - `integral`: takes the same arguments, and gives the area under the curve from 0 to `flow`.
      Without it the area is found by quadrature, which is exact for polynomials up to degree 23.

    Give it to `add_equilibrium`, or set it on a built model:

        def straight(flow, free_flow_time, capacity):
            return free_flow_time * (1 + flow / capacity)

        model.roads.curve = el.DelayCurve(straight)
    """

    time: Callable[..., Operand]
    integral: Callable[..., Operand] | None = None

    def __deepcopy__(self, memo: dict[int, Any]) -> "DelayCurve":
        """In a clone of a model, a curve that reads the model's Params reads the clone's."""
        if self in STANDARD_CURVES:
            return self
        functions = copy_with_components((self.time, self.integral), memo)
        return self if functions is None else DelayCurve(*functions)

    def __reduce__(self) -> tuple[Any, ...]:
        return reduce_with_components(DelayCurve, (self.time, self.integral))

    @cached_property
    def inputs(self) -> tuple[str, ...]:
        return tuple(inspect.signature(self.time).parameters)[1:]

    def area(self, flow: Operand, *inputs: Operand) -> Operand:
        if self.integral is not None:
            return self.integral(flow, *inputs)
        points, weights = leggauss(12)
        return flow * sum(
            weight / 2 * self.time(flow * (point + 1) / 2, *inputs)
            for point, weight in zip(points.tolist(), weights.tolist(), strict=True)
        )


def _bpr_time(
    flow: Operand, free_flow_time: Operand, capacity: Operand, b: Operand, power: Operand
) -> Operand:
    return free_flow_time * (1 + b * (flow / capacity) ** power)


def _bpr_integral(
    flow: Operand, free_flow_time: Operand, capacity: Operand, b: Operand, power: Operand
) -> Operand:
    return free_flow_time * (flow + b * capacity / (power + 1) * (flow / capacity) ** (power + 1))


# The Bureau of Public Roads curve (1964).
BPR = DelayCurve(_bpr_time, _bpr_integral)


STRAIGHT_FROM = 0.95


def doherty_delay(
    flow: Operand, cycle: Operand, green_share: Operand, saturation: Operand
) -> Operand:
    """Seconds of delay at a signal (Doherty, 1977). Flows are per hour.

    Past 95% of capacity it goes on along its tangent, which is the paper's second branch with
    the sign of its 198.55 term corrected.
    """
    capacity = green_share * saturation
    above = flow / capacity - STRAIGHT_FROM
    excess = (above + abs(above)) / 2
    queue = doherty_queue(flow / capacity - excess, excess)
    return doherty_wait(cycle, green_share) + queue / capacity


def doherty_wait(cycle: Operand, green_share: Operand) -> Operand:
    return 0.5 * cycle * (1 - green_share) ** 2


def doherty_queue(load: Operand, excess: Operand) -> Operand:
    """Times the capacity. `load` is flow over capacity up to 95%, and `excess` is the rest."""
    return 1980 * (load / (1 - load) + 400 * excess)


def _signal_time(
    flow: Operand,
    free_flow_time: Operand,
    capacity: Operand,
    b: Operand,
    power: Operand,
    delay_weight: Operand,
    cycle: Operand,
    green_share: Operand,
    saturation_flow: Operand,
) -> Operand:
    running = _bpr_time(flow, free_flow_time, capacity, b, power)
    if isinstance(delay_weight, int | float) and delay_weight == 0:
        return running
    return running + delay_weight * doherty_delay(flow, cycle, green_share, saturation_flow)


def _signal_integral(
    flow: Operand,
    free_flow_time: Operand,
    capacity: Operand,
    b: Operand,
    power: Operand,
    delay_weight: Operand,
    cycle: Operand,
    green_share: Operand,
    saturation_flow: Operand,
) -> Operand:
    from pyomo.environ import log

    above = flow / (green_share * saturation_flow) - 0.95
    excess = (above + abs(above)) / 2
    load = above + 0.95 - excess
    queueing = 1980 * (19 * excess + 200 * excess**2 - load - log(1 - load))
    waiting = 0.5 * cycle * (1 - green_share) ** 2 * flow
    return _bpr_integral(flow, free_flow_time, capacity, b, power) + delay_weight * (
        waiting + queueing
    )


# `delay_weight` turns seconds into the network's time unit. It is 0 on a link with no signal.
BPR_WITH_SIGNAL = DelayCurve(_signal_time, _signal_integral)

# These read only their arguments. With none of those negative, they rise and have no pole.
STANDARD_CURVES = (BPR, BPR_WITH_SIGNAL)
