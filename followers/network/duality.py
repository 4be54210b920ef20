"""A follower's optimality in mixed-integer linear form, by strong duality.

With each delay curve as a staircase, the travellers solve a linear program. Its flows and its
potentials are optimal if they are feasible and give the same value. Each link is in one of its
states, so the only whole numbers are those of the design.
"""

import math

import numpy as np
import pyomo.environ as pyo

from ...algebra.pyomo_types import Algebra, Block, Variable
from ...algebra.ranges import bounds_of
from ...algebra.terms import dot, is_constant, set_scale, tighten
from ...models.errors import InputError
from ..conditions import Conditions
from .conditions import add_potentials, usual_cost
from .flows import Routes
from .link_states import State, draw_steps, states_of

DEFAULT_SEGMENTS = 64
# The share by which the flows' value may exceed the potentials', so that rounding loses no plan.
_ROOM = 1e-9


def add_linear_conditions(routes: Routes, segments: int | None) -> Conditions:
    """Without `segments` the links do not congest, and each has one step."""
    block = routes.block
    if not all(map(is_constant, block.follower.trips(block))):
        raise InputError(
            f"{block.name}.trips is not constant, so it does not fit the linear form. "
            "The nonlinear form takes it: export to .nl or .gms."
        )
    variables, states = {}, {}
    for link in block.links:
        variables[link], states[link] = states_of(routes, link)
    states = draw_steps(routes, states, segments)
    block.state, block.weight = (pyo.VarList(bounds=(0, 1)) for _ in range(2))
    block.steps = pyo.ConstraintList()
    chosen = {link: _add_choice(block, variables[link], states[link]) for link in states}

    ranges = {}
    for link, options in states.items():
        is_open = [state.curve is not None for state in options]
        routes.open[link] = 1 if all(is_open) else dot(map(float, is_open), chosen[link])
        costs = np.concatenate([[], *(state.costs for state in options if state.curve)])
        ranges[link] = costs.min(initial=math.inf), costs.max(initial=0)
    add_potentials(routes, ranges)
    routes.add_flows()

    cost, value = {}, []
    for link, options in states.items():
        cost[link], own = _add_steps(routes, link, options, chosen[link])
        value.append(own)

    def no_shortcut(_: Block, origin: str, name: str) -> Algebra:
        arc = routes.arcs[name]
        rise = block.potential[origin, arc.head] - block.potential[origin, arc.tail]
        return rise <= cost[arc.name] + max(bounds_of(rise)[1], 0) * (1 - routes.open[arc.name])

    block.no_shortcut = pyo.Constraint(block.uses, rule=no_shortcut)
    least_cost = dot((routes.trips(*pair) for pair in block.pairs), block.time.values())
    block.no_duality_gap = pyo.Constraint(expr=pyo.quicksum(value) <= least_cost * (1 + _ROOM))
    usual = usual_cost(block)
    for name in ("time", "link_time", "potential", "time_is", "no_shortcut"):
        for entry in (block.component(name) or {}).values():
            set_scale(entry, usual)
    return Conditions(block, [], routes.idle_pairs())


def _add_choice(block: Block, variables: list[Variable], states: list[State]) -> list[Algebra]:
    """For each state, 1 if the link is in it. Among binaries, that follows with no new one."""
    if len(states) == 1:
        return [1.0]
    chosen = [block.state.add() for _ in states]
    if len(states) > 2 ** sum(variable.ub - variable.lb >= 1 for variable in variables):
        for share in chosen:
            share.domain = pyo.Binary
    block.steps.add(sum(chosen) == 1)
    for place, variable in enumerate(variables):
        block.steps.add(variable == dot((state.setting[place] for state in states), chosen))
    return chosen


def _add_steps(
    routes: Routes, link: str, states: list[State], chosen: list[Algebra]
) -> tuple[Algebra, Algebra]:
    """The link's cost, and the area of its staircase: up to its flow, and then up to its cost.

    The two areas make flow × cost if that point is on the staircase, and more anywhere else.
    """
    block = routes.block

    def mix(count: int, share: Algebra) -> list[Algebra]:
        if count == 1:
            return [share]
        weights = [block.weight.add() for _ in range(count)]
        block.steps.add(pyo.quicksum(weights) == share)
        return weights

    flow, time, surcharge, area = (list[Algebra]() for _ in range(4))
    for state, share in zip(states, chosen, strict=True):
        if state.curve is not None:
            widths, starts = np.diff(state.flows), state.flows[: len(state.costs)]
            below = np.append(0, np.cumsum(widths * state.costs[: len(widths)]))
            beside = state.costs * starts - below[: len(starts)]
            at_flows, at_costs = mix(len(state.flows), share), mix(len(state.costs), share)
            flow.append(dot(state.flows.tolist(), at_flows))
            time.append(dot(state.times.tolist(), at_costs))
            surcharge.append(state.surcharge * share)
            area += dot(below.tolist(), at_flows), dot(np.maximum(beside, 0).tolist(), at_costs)
    if routes.on_link[link]:
        carried = block.flow[link] if hasattr(block, "flow") else sum(routes.on_link[link])
        block.steps.add(carried == sum(flow))
    if not hasattr(block, "link_time"):
        return sum(time), sum(area)
    block.steps.add(block.link_time[link] == sum(time))
    times = np.concatenate([state.times for state in states])
    tighten(block.link_time[link], float(times.min()), float(times.max()))
    return block.link_time[link] + sum(surcharge), sum(area)
