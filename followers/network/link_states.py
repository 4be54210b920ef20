"""A link's delay curve as straight pieces, under each design that the link can have.

It has a state for every setting of the whole-number variables that its inputs depend on.
"""

import itertools
import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.common.collections import ComponentSet

from ...algebra.curves import poles_of
from ...algebra.pyomo_types import Algebra, Block, Variable
from ...algebra.terms import free_variables
from ...models.arrays import Floats
from ...models.delay import STANDARD_CURVES
from ...models.errors import InputError
from .flows import Routes

_MOST_STATES = 64
_SAMPLES = 200


@dataclass(frozen=True)
class State:
    """One link under one setting of its variables. A closed link has the one point (0, 0)."""

    setting: tuple[int, ...]
    surcharge: float
    curve: Callable[[float], float] | None
    flows: Floats
    times: Floats

    def drawn(self, flows: Floats) -> "State":
        if self.curve is None:
            return self
        return replace(self, flows=flows, times=_times(self.curve, flows))

    def area(self, flow: Variable) -> Algebra:
        """Under the pieces and the surcharge, from zero to `flow`."""
        within = np.cumsum(np.diff(self.flows) * (self.times[1:] + self.times[:-1]) / 2)
        piece = np.clip(np.searchsorted(self.flows, flow) - 1, 0, len(within) - 1)
        ends = self.times[piece] + np.interp(flow, self.flows, self.times)
        partial = (flow - self.flows[piece]) * ends / 2
        return np.append(0, within)[piece] + partial + self.surcharge * flow


def _times(curve: Callable[[float], float], flows: Floats) -> Floats:
    """A curve that reads a Param gives algebra, even for a plain flow."""
    return np.array([pyo.value(curve(flow)) for flow in flows.tolist()])


def _breakpoints(curve: Callable[[float], float], end: float, segments: int) -> Floats:
    """Flows from 0 to `end`, spaced so that each piece has about the same relative error."""
    flows = np.linspace(0, end, _SAMPLES + 1)
    times = _times(curve, flows)
    curvature = np.abs(np.diff(times, 2)) / np.maximum(times[1:-1], 1e-12)
    if curvature.max() < 1e-13:
        return np.array([0.0, end])
    need = np.append(
        0, np.cumsum(np.sqrt(np.append(curvature, curvature[-1])) + 1e-3 * np.sqrt(curvature.max()))
    )
    return np.interp(np.linspace(0, need[-1], segments + 1), need, flows)


def states_of(routes: Routes, link: str) -> tuple[list[Variable], list[State]]:
    block = routes.block
    inputs = [
        *block.follower.curve_inputs(block, link),
        block.follower.surcharge(block, link),
        block.open[link],
    ]
    variables = list(ComponentSet(found for entry in inputs for found in free_variables(entry)))
    for variable in variables:
        if not variable.is_integer() or None in variable.bounds:
            raise InputError(
                f"the linear form needs bounded whole numbers in {block.name}'s inputs, and "
                f"{variable.name} is not one. The nonlinear form takes it: .nl, .gms or IPOPT."
            )
    ranges = [range(math.ceil(variable.lb), math.floor(variable.ub) + 1) for variable in variables]
    if math.prod(map(len, ranges)) > _MOST_STATES:
        raise InputError(
            f"the link '{link}' of {block.name} has over {_MOST_STATES} designs, too many for the "
            "linear form. The nonlinear form takes it: .nl or .gms."
        )
    held, states = [variable.value for variable in variables], []
    for setting in itertools.product(*ranges):
        for variable, number in zip(variables, setting, strict=True):
            variable.set_value(number)
        states.append(_state(block, setting, [pyo.value(entry) for entry in inputs]))
    for variable, number in zip(variables, held, strict=True):
        variable.set_value(number, skip_validation=True)
    return variables, states


def _state(block: Block, setting: tuple[int, ...], inputs: list[float]) -> State:
    *arguments, surcharge, is_open = inputs
    closed = State(setting, surcharge, None, np.zeros(1), np.zeros(1))
    opened = replace(closed, curve=lambda flow: block.follower.curve(block).time(flow, *arguments))
    try:
        return opened.drawn(np.zeros(1)) if is_open > 0.5 else closed
    except ZeroDivisionError:
        return closed


def draw_pieces(
    routes: Routes, states: dict[str, list[State]], used: set[str], segments: int
) -> dict[str, list[State]]:
    """Draw the pieces where equilibrium flows can be, and end them at the most that can flow."""
    total = sum(map(routes.most_trips, routes.usable))

    def redrawn(points: Callable[[str, int, Any], Floats]) -> dict[str, list[State]]:
        return {
            link: [
                state.drawn(points(link, at, state)) if state.curve and link in used else state
                for at, state in enumerate(options)
            ]
            for link, options in states.items()
        }

    try:
        states = redrawn(lambda *_: np.linspace(0, total, _SAMPLES + 1))
        _require_rising(routes, states, total)
    except (ArithmeticError, TypeError, ValueError) as error:
        raise InputError(
            f"{routes.block.name}.curve does not rise all the way to {total:,.7g} trips, as one "
            "with a pole does not, so straight pieces cannot draw it. Export to .nl, or use "
            "another method."
        ) from error
    likely = _most_flows(routes, states, total)
    states = redrawn(
        lambda link, at, state: np.unique(
            [*_breakpoints(state.curve, likely[link][at], segments), total]
        )
    )
    most = _most_flows(routes, states, total)
    return {
        link: [_cut(state, end) for state, end in zip(options, most[link], strict=True)]
        for link, options in states.items()
    }


def _require_rising(routes: Routes, states: dict[str, list[State]], total: float) -> None:
    flow = pyo.Var(bounds=(0, total))
    flow.construct()
    for state in (
        option for options in states.values() for option in options if len(option.flows) > 1
    ):
        is_rising = (
            np.diff(state.times.astype(float, casting="same_kind")) >= -1e-9 * state.times[1:]
        )
        if not is_rising.all():
            raise ValueError
        if routes.block.curve not in STANDARD_CURVES and state.curve is not None:
            for pole in poles_of(state.curve(flow), flow):
                signs = set()
                for at in state.flows[1:].tolist():
                    flow.set_value(at)
                    signs.add(pyo.value(pole) > 0)
                if len(signs) > 1:
                    raise ValueError


def _cut(state: State, end: float) -> State:
    flows = np.append(state.flows[state.flows < end * (1 - 1e-9)], end)
    return replace(state, flows=flows, times=np.interp(flows, state.flows, state.times))


def _most_flows(
    routes: Routes, states: dict[str, list[State]], total: float
) -> dict[str, list[float]]:
    """Bounds on equilibrium flows, whatever the design.

    Equilibrium minimizes the area under the curves. So that area is at most what the do-nothing
    flows would give in each link's worst state. It is at least the cost of all trips at free flow,
    plus any one link's area above its free-flow cost.
    """
    block = routes.block
    cheapest = {
        link: min((state.times[0] + state.surcharge for state in options if state.curve), default=0)
        for link, options in states.items()
    }
    room = 0.0
    for link, options in states.items():
        if (flow := block.flow_before[link].value) > 0:
            room += max(state.area(flow) if len(state.flows) > 1 else math.inf for state in options)
    if not all(cost.value < math.inf for cost in block.time_before.values()):
        room = math.inf
    for origin, ends in routes.destinations.items():
        distances = routes.distances(origin, cheapest)
        room -= sum(pyo.value(routes.trips(origin, end)) * distances[end] for end in ends)

    def most(link: str, state: State) -> float:
        if len(state.flows) == 1:
            return 0.0
        flows = np.linspace(0, total, 20 * _SAMPLES)
        beyond = flows[
            state.area(flows) - cheapest[link] * flows > max(room, 0) * (1 + 1e-6) + 1e-9
        ]
        return float(beyond[0]) if len(beyond) else total

    return {link: [most(link, state) for state in options] for link, options in states.items()}
