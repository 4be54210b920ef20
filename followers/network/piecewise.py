"""A follower's optimality conditions in mixed-integer linear form, with piecewise-linear delays.

Each link is in one of its states, whose straight pieces its flow fills in order.
"""

import inspect
from dataclasses import dataclass
from functools import cache, partial

import numpy as np
import pyomo.environ as pyo

from ...algebra.pyomo_types import Algebra, Block, Variable
from ...algebra.terms import is_constant, largest, tighten
from ...models.arrays import Floats
from ...models.delay import DelayCurve
from ...models.errors import InputError
from ..conditions import Conditions
from .conditions import add_detours, add_potentials
from .flows import Routes
from .link_states import State, draw_pieces, states_of

DEFAULT_SEGMENTS = 8


@dataclass(kw_only=True)
class Pieces(Conditions):
    """What was drawn: each link's variables, and its states."""

    routes: Routes
    variables: dict[str, list[Variable]]
    states: dict[str, list[State]]

    def _current(self) -> list[tuple[str, int, State]]:
        return [
            (link, at, state)
            for link, options in self.states.items()
            for at, state in enumerate(options)
            if state.setting == tuple(round(variable.value) for variable in self.variables[link])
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
            {use: int(flow.value > 1e-9) for use, flow in block.origin_flow.items()}
        )


@cache
def _hinged(count: int) -> DelayCurve:
    """A time at no flow, and then for each piece where it starts and how the slope changes."""

    def time(flow: Algebra, start: Algebra, *hinges: Algebra) -> Algebra:
        pieces = zip(hinges[::2], hinges[1::2], strict=True)
        return start + sum(added_slope * largest([0, flow - at]) for at, added_slope in pieces)

    names = [
        inspect.Parameter(f"x{at}", inspect.Parameter.POSITIONAL_ONLY) for at in range(count + 1)
    ]
    time.__signature__ = inspect.Signature(names)  # type: ignore[attr-defined]
    return DelayCurve(time)


def add_linear_conditions(routes: Routes, segments: int | None) -> Pieces:
    """Without `segments` the links do not congest, and so need no pieces."""
    block = routes.block
    if not all(map(is_constant, block.follower.trips(block))):
        raise InputError(
            f"{block.name}.trips is not constant, so it does not fit the linear form. "
            "The nonlinear form takes it: export to .nl or .gms."
        )
    routes.add_switches()
    used = {arc.name for arcs in routes.usable.values() for arc in arcs.values()}
    variables, states = {}, {}
    for link in block.links:
        variables[link], states[link] = states_of(routes, link)
    if segments is not None:
        states = draw_pieces(routes, states, used, segments)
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
    if segments is not None:
        _add_pieces(routes, variables, states)
    add_detours(routes, partial(block.follower.cost, block))

    block.is_used = pyo.Var(block.uses, within=pyo.Binary)

    def flow_only_if_used(_: Block, origin: str, arc: str) -> Algebra:
        most = block.origin_flow[origin, arc].ub
        if segments is not None:
            most = min(most, block.flow[routes.arcs[arc].name].ub or 0.0)
        return block.origin_flow[origin, arc] <= most * block.is_used[origin, arc]

    block.flow_only_if_used = pyo.Constraint(block.uses, rule=flow_only_if_used)

    def detour_only_if_unused(_: Block, *use: str) -> Algebra:
        return block.detour[use] <= block.detour[use].ub * (1 - block.is_used[use])

    block.detour_only_if_unused = pyo.Constraint(block.uses, rule=detour_only_if_unused)

    return Pieces(block, [], routes.idle_pairs(), routes=routes, variables=variables, states=states)


def _add_pieces(
    routes: Routes, variables: dict[str, list[Variable]], states: dict[str, list[State]]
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
            settings = (s.setting[place] * share for s, share in zip(options, chosen, strict=True))
            rows.add(variable == sum(settings))
        flow, time = (
            0,
            sum(float(s.times[0]) * share for s, share in zip(options, chosen, strict=True)),
        )
        fills: dict[int, Algebra] = {}
        for at, state in enumerate(options):
            flows, times = state.flows.tolist(), state.times.tolist()
            for k in range(len(flows) - 1):
                fill, square = block.fill[link, at, k], block.square[link, at, k]
                width, rise = flows[k + 1] - flows[k], times[k + 1] - times[k]
                flow, time = flow + width * fill, time + rise * fill
                fills[k] = fills.get(k, 0) + fill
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
    least_cost = sum(routes.trips(*pair) * block.time[pair] for pair in block.pairs)
    block.no_excess_cost = pyo.Constraint(expr=total_cost <= least_cost * (1 + 1e-9))
