"""A follower's optimality conditions in mixed-integer linear form, with piecewise-linear delays.

Each link has a state for every setting of the whole-number variables that its inputs depend on.
Each state has its own straight pieces, which flow fills in order.
"""

import inspect
import itertools
import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.common.collections import ComponentSet

from ..models.arrays import Floats
from ..models.delay import Algebra, DelayCurve
from ..models.errors import InputError
from .conditions import add_detours, add_potentials
from .followers import Block, curve_inputs, curve_of, surcharge_of
from .routes import Routes
from .terms import free_variables, largest, tighten

DEFAULT_SEGMENTS = 8
_MOST_STATES = 64
_SAMPLES = 200


@dataclass(frozen=True)
class _State:
    """One link under one setting of its variables. A closed link has the one point (0, 0)."""

    setting: tuple[int, ...]
    surcharge: float
    curve: Callable[[float], float] | None
    flows: Floats
    times: Floats

    def drawn(self, flows: Floats) -> "_State":
        if self.curve is None:
            return self
        return replace(self, flows=flows, times=np.array([self.curve(at) for at in flows.tolist()]))

    def area(self, flow: Any) -> Any:
        """Under the pieces and the surcharge, from zero to `flow`."""
        within = np.cumsum(np.diff(self.flows) * (self.times[1:] + self.times[:-1]) / 2)
        piece = np.clip(np.searchsorted(self.flows, flow) - 1, 0, len(within) - 1)
        ends = self.times[piece] + np.interp(flow, self.flows, self.times)
        partial = (flow - self.flows[piece]) * ends / 2
        return np.append(0, within)[piece] + partial + self.surcharge * flow


def _breakpoints(curve: Callable[[float], float], end: float, segments: int) -> Floats:
    """Flows from 0 to `end`, spaced so that each piece has about the same relative error."""
    flows = np.linspace(0, end, _SAMPLES + 1)
    times = np.array([curve(flow) for flow in flows.tolist()])
    bend = np.abs(np.diff(times, 2)) / np.maximum(times[1:-1], 1e-12)
    if bend.max() < 1e-13:
        return np.array([0.0, end])
    need = np.append(0, np.cumsum(np.sqrt(np.append(bend, bend[-1])) + 1e-3 * np.sqrt(bend.max())))
    return np.interp(np.linspace(0, need[-1], segments + 1), need, flows)


@dataclass(frozen=True)
class Pieces:
    """What was drawn: each link's variables, and its states."""

    block: Block
    variables: dict[str, list[Any]]
    states: dict[str, list[_State]]

    def _current(self) -> list[tuple[str, int, _State]]:
        return [
            (link, at, state)
            for link, options in self.states.items()
            for at, state in enumerate(options)
            if state.setting == tuple(round(it.value) for it in self.variables[link])
        ]

    def as_curve(self) -> tuple[DelayCurve, Floats, Floats]:
        """The pieces at the variables' values, for the kernel: a curve, its inputs, surcharges."""
        states = [state for _, _, state in self._current()]
        inputs = np.zeros((len(states), 2 * max(len(state.flows) for state in states) - 1))
        for row, state in zip(inputs, states, strict=True):
            bends = np.diff(np.diff(state.times) / np.diff(state.flows), prepend=0)
            row[: 1 + 2 * len(bends)] = [
                state.times[0],
                *np.column_stack([state.flows[:-1], bends]).flat,
            ]
        surcharge = [state.surcharge if state.curve else np.inf for state in states]
        return _hinged(inputs.shape[1]), inputs, np.array(surcharge)

    def set_binaries(self, flow: Floats) -> None:
        """Give the form's binary variables the values that fit these flows and the origins' own."""
        block = self.block
        block.state.set_values(dict.fromkeys(block.state, 0))
        block.is_reached.set_values(dict.fromkeys(block.is_reached, 0))
        for (link, at, state), own in zip(self._current(), flow.tolist(), strict=True):
            block.state[link, at].set_value(1)
            for k in range(1, len(state.flows) - 1):
                block.is_reached[link, k].set_value(int(own > state.flows[k]))
        block.is_used.set_values(
            {use: int(it.value > 1e-9) for use, it in block.origin_flow.items()}
        )


@cache
def _hinged(count: int) -> DelayCurve:
    """A time at no flow, and then for each piece where it starts and how the slope changes."""

    def time(flow: Algebra, start: Algebra, *hinges: Algebra) -> Algebra:
        pieces = zip(hinges[::2], hinges[1::2], strict=True)
        return start + sum(bend * largest([0, flow - at]) for at, bend in pieces)

    names = [
        inspect.Parameter(f"x{at}", inspect.Parameter.POSITIONAL_ONLY) for at in range(count + 1)
    ]
    time.__signature__ = inspect.Signature(names)  # type: ignore[attr-defined]
    return DelayCurve(time)


def add_linear_conditions(routes: Routes, segments: int) -> Pieces:
    block = routes.block
    used = {arc.name for arcs in routes.usable.values() for arc in arcs.values()}
    variables, states = {}, {}
    for link in block.links:
        variables[link], states[link] = _states(routes, link)
    if block.follower.is_congested:
        states = _drawn(routes, states, used, segments)
    costs = {
        link: (
            min(state.times[0] + state.surcharge for state in options if state.curve),
            max(state.times[-1] + state.surcharge for state in options if state.curve),
        )
        for link, options in states.items()
        if any(state.curve for state in options)
    }
    add_potentials(routes, costs)
    routes.add_flows()
    if block.follower.is_congested:
        _add_pieces(routes, variables, states)
    add_detours(routes)

    block.is_used = pyo.Var(block.uses, within=pyo.Binary)

    @block.Constraint(block.uses)
    def flow_only_if_used(_: Block, origin: str, arc: str) -> Algebra:
        most = block.origin_flow[origin, arc].ub
        if block.follower.is_congested:
            most = min(most, block.flow[routes.arcs[arc].name].ub or 0.0)
        return block.origin_flow[origin, arc] <= most * block.is_used[origin, arc]

    @block.Constraint(block.uses)
    def detour_only_if_unused(_: Block, *use: str) -> Algebra:
        return block.detour[use] <= block.detour[use].ub * (1 - block.is_used[use])

    return Pieces(block, variables, states)


def _states(routes: Routes, link: str) -> tuple[list[Any], list[_State]]:
    block = routes.block
    inputs = [*curve_inputs(block, link), surcharge_of(block, link), block.open[link]]
    variables = list(ComponentSet(found for entry in inputs for found in free_variables(entry)))
    for variable in variables:
        if not variable.is_integer() or None in variable.bounds:
            raise InputError(
                f"the linear form needs bounded whole numbers in {block.name}'s inputs, and "
                f"{variable.name} is not one. The nonlinear form takes it: .nl, .gms or IPOPT."
            )
    ranges = [range(math.ceil(it.lb), math.floor(it.ub) + 1) for it in variables]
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


def _state(block: Block, setting: tuple[int, ...], inputs: list[float]) -> _State:
    *arguments, surcharge, is_open = inputs
    closed = _State(setting, surcharge, None, np.zeros(1), np.zeros(1))
    opened = replace(closed, curve=lambda flow: curve_of(block).time(flow, *arguments))
    try:
        return opened.drawn(np.zeros(1)) if is_open > 0.5 else closed
    except ZeroDivisionError:
        return closed


def _drawn(
    routes: Routes, states: dict[str, list[_State]], used: set[str], segments: int
) -> dict[str, list[_State]]:
    """Draw the pieces where equilibrium flows can be, and end them at the most that can flow."""
    total = sum(map(routes.most_trips, routes.usable))

    def redrawn(points: Callable[[str, int, Any], Floats]) -> dict[str, list[_State]]:
        return {
            link: [
                state.drawn(points(link, at, state)) if state.curve and link in used else state
                for at, state in enumerate(options)
            ]
            for link, options in states.items()
        }

    states = redrawn(lambda *_: np.linspace(0, total, _SAMPLES + 1))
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


def _cut(state: _State, end: float) -> _State:
    flows = np.append(state.flows[state.flows < end * (1 - 1e-9)], end)
    return replace(state, flows=flows, times=np.interp(flows, state.flows, state.times))


def _most_flows(
    routes: Routes, states: dict[str, list[_State]], total: float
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

    def most(link: str, state: _State) -> float:
        if len(state.flows) == 1:
            return 0.0
        flows = np.linspace(0, total, 20 * _SAMPLES)
        beyond = flows[
            state.area(flows) - cheapest[link] * flows > max(room, 0) * (1 + 1e-6) + 1e-9
        ]
        return float(beyond[0]) if len(beyond) else total

    return {link: [most(link, state) for state in options] for link, options in states.items()}


def _add_pieces(
    routes: Routes, variables: dict[str, list[Any]], states: dict[str, list[_State]]
) -> None:
    """`fill` is how full each piece is, and `square` is at most its square."""
    block = routes.block
    numbered = [(link, at, state) for link in states for at, state in enumerate(states[link])]
    pieces = [(link, at, k) for link, at, state in numbered for k in range(len(state.flows) - 1)]
    block.state = pyo.Var([(link, at) for link, at, _ in numbered], within=pyo.Binary)
    block.fill = pyo.Var(pieces, bounds=(0, 1))
    block.square = pyo.Var(pieces, bounds=(0, 1))
    block.is_reached = pyo.Var(
        list(dict.fromkeys((link, k) for link, _, k in pieces if k)), within=pyo.Binary
    )
    block.piecewise = rows = pyo.ConstraintList()

    total_cost = 0
    for link, options in states.items():
        chosen = [block.state[link, at] for at in range(len(options))]
        rows.add(sum(chosen) == 1)
        for place, variable in enumerate(variables[link]):
            rows.add(
                variable
                == sum(s.setting[place] * it for s, it in zip(options, chosen, strict=True))
            )
        flow, time = 0, sum(float(s.times[0]) * it for s, it in zip(options, chosen, strict=True))
        fills: dict[int, Algebra] = {}
        for at, state in enumerate(options):
            flows, times = state.flows.tolist(), state.times.tolist()
            for k in range(len(flows) - 1):
                fill, square = block.fill[link, at, k], block.square[link, at, k]
                width, rise = flows[k + 1] - flows[k], times[k + 1] - times[k]
                flow, time, fills[k] = (
                    flow + width * fill,
                    time + rise * fill,
                    fills.get(k, 0) + fill,
                )
                rows.add(fill <= (block.fill[link, at, k - 1] if k else chosen[at]))
                for touch in (0.25, 0.5, 0.75, 1.0):
                    rows.add(square >= 2 * touch * fill - touch**2 * chosen[at])
                linear = width * (times[k] + state.surcharge) + flows[k] * rise
                total_cost += linear * fill + width * rise * square
        for k in list(fills)[1:]:
            rows.add(fills[k] <= block.is_reached[link, k])
            rows.add(block.is_reached[link, k] <= fills[k - 1])
        if not block.flow[link].fixed:
            rows.add(block.flow[link] == flow)
        rows.add(block.link_time[link] == time)
        tighten(block.flow[link], 0, max(float(state.flows[-1]) for state in options))
        every_time = np.concatenate([state.times for state in options]).tolist()
        tighten(block.link_time[link], min(every_time), max(every_time))

    # Redundant, but it brings the linear relaxation close to an equilibrium.
    least_cost = sum(block.trips[pair] * block.time[pair] for pair in block.pairs)
    block.no_excess_cost = pyo.Constraint(expr=total_cost <= least_cost * (1 + 1e-9))
