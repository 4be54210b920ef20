"""A follower as constraints on the leader: its optimality conditions.

For each origin, every node has a potential: its least cost from there. An arc's detour is
cost + potential[tail] − potential[head]. No detour is negative, and no flow takes a positive one.
"""

import math
from collections.abc import Mapping

import pyomo.environ as pyo

from ...models.delay import Algebra
from ...models.errors import InputError
from ..algebra.terms import bounds_of, is_constant, set_scale, tighten
from ..followers.follower import Block, curve_inputs, curve_of, surcharge_of
from .routes import Routes

Range = tuple[float, float]

# Room around derived bounds, which keeps them from being active at a solution.
_ROOM = 0.01


def add_nonlinear_conditions(routes: Routes, relaxation: Algebra) -> None:
    """flow × detour ≤ `relaxation`, each as a share of its usual size. Zero is exact."""
    block = routes.block
    add_potentials(routes, _cost_ranges(routes))
    routes.add_flows()
    if block.follower.is_congested:
        _add_delays(routes)
    add_detours(routes)
    usual = _usual_cost(block)
    sizes = {origin: routes.most_trips(origin) or 1.0 for origin in routes.usable}

    def complementarity(_: Block, origin: str, arc: str) -> Algebra:
        size = sizes[origin] * usual if sizes[origin] < math.inf else usual
        return block.origin_flow[origin, arc] * block.detour[origin, arc] / size <= relaxation

    block.complementarity = pyo.Constraint(block.uses, rule=complementarity)

    for name in ("time", "link_time", "potential", "detour", "delay", "detour_is", "time_is"):
        for entry in (block.component(name) or {}).values():
            set_scale(entry, usual)


def _add_delays(routes: Routes) -> None:
    block = routes.block

    def delay(_: Block, link: str) -> Algebra:
        if routes.is_closed(link):
            return block.link_time[link] == 0
        return block.link_time[link] == block.open[link] * _time(block, link, block.flow[link])

    block.delay = pyo.Constraint(block.links, rule=delay)


def _time(block: Block, link: str, flow: Algebra) -> Algebra:
    inputs = [pyo.value(it) if is_constant(it) else it for it in curve_inputs(block, link)]
    return curve_of(block).time(flow, *inputs)


def _cost_ranges(routes: Routes) -> dict[str, Range]:
    """A curve never falls, so its cost lies between those at no flow and at all the trips."""
    block = routes.block
    total = sum(map(routes.most_trips, routes.usable)) if block.follower.is_congested else 0.0
    return {
        link: (
            max(bounds_of(_time(block, link, 0.0) + surcharge_of(block, link))[0], 0.0),
            bounds_of(_time(block, link, total) + surcharge_of(block, link))[1],
        )
        for link in block.links
        if not routes.is_closed(link)
    }


def _usual_cost(block: Block) -> float:
    costs = [cost.value for cost in block.time_before.values() if 0 < cost.value < math.inf]
    return sum(costs) / len(costs) if costs else 1.0


def add_potentials(routes: Routes, costs: Mapping[str, Range]) -> None:
    """A potential lies between the least costs on the best network and on the worst."""
    block = routes.block
    is_optional = {link: bounds_of(block.open[link])[0] <= 0.5 for link in costs}
    best = {link: cost[0] for link, cost in costs.items()}
    worst = {link: math.inf if is_optional[link] else cost[1] for link, cost in costs.items()}
    ranges = {}
    for origin, arcs in routes.usable.items():
        near, far = routes.distances(origin, best), routes.distances(origin, worst)
        sure = routes.distances(
            origin, {link: math.inf if it else 0.0 for link, it in is_optional.items()}
        )
        for end in routes.destinations[origin]:
            if sure[end] == math.inf:
                raise InputError(
                    f"{block.name}: some designs leave no route from {origin} to {end}, which one "
                    "level of constraints cannot state. Use the GA or enumeration."
                )
        # A node that only new links reach is no farther than all links in a row.
        farthest = sum(costs[arc.name][1] for arc in arcs.values())
        for node in dict.fromkeys(end for arc in arcs.values() for end in (arc.tail, arc.head)):
            ranges[origin, node] = min(near[node], farthest), min(far[node], farthest)

    block.potential = pyo.Var(list(ranges), within=pyo.NonNegativeReals, initialize=0)
    for index, (near_cost, far_cost) in ranges.items():
        tighten(block.potential[index], near_cost * (1 - _ROOM), far_cost * (1 + _ROOM))
        if index in block.pairs:
            tighten(block.time[index], near_cost * (1 - _ROOM), far_cost * (1 + _ROOM))
    for origin in routes.usable:
        block.potential[origin, origin].fix(0)
    block.time_is = pyo.Constraint(
        block.pairs, rule=lambda _, *pair: block.time[pair] == block.potential[pair]
    )


def link_cost(block: Block, link: str) -> Algebra:
    if block.follower.is_congested:
        return block.link_time[link] + block.surcharge[link]
    return block.cost[link]


def add_detours(routes: Routes) -> None:
    """A closed link carries nothing, and its detour gets enough slack never to bind."""
    block = routes.block
    block.detour = pyo.Var(block.uses, within=pyo.NonNegativeReals, initialize=0)
    optional = [use for use in block.uses if not is_constant(block.open[routes.arcs[use[1]].name])]
    block.closure = pyo.Constraint(
        optional,
        rule=lambda _, origin, arc: (
            block.origin_flow[origin, arc]
            <= routes.most_trips(origin) * block.open[routes.arcs[arc].name]
        ),
    )
    detours = {use: _detour(routes, *use) for use in block.uses}
    block.detour_is = pyo.Constraint(
        block.uses, rule=lambda _, *use: block.detour[use] == detours[use]
    )
    for use, detour in detours.items():
        tighten(block.detour[use], 0, bounds_of(detour)[1])


def _detour(routes: Routes, origin: str, name: str) -> Algebra:
    block, arc = routes.block, routes.arcs[name]
    rise = block.potential[origin, arc.head] - block.potential[origin, arc.tail]
    if is_constant(block.open[arc.name]):
        return link_cost(block, arc.name) - rise
    slack = max(bounds_of(rise)[1], 0.0) - min(bounds_of(surcharge_of(block, arc.name))[0], 0.0)
    if slack == math.inf:
        raise InputError(
            f"{block.name}: the cost of the links around '{arc.name}' has no upper bound. "
            "Bound the variables that their inputs depend on."
        )
    return link_cost(block, arc.name) - rise + slack * (1 - block.open[arc.name])


def start_conditions(routes: Routes) -> None:
    """Give potentials and detours the values that fit the design and the link times."""
    block = routes.block
    cost = {
        link: pyo.value(link_cost(block, link)) if pyo.value(block.open[link]) > 0.5 else math.inf
        for link in block.links
    }
    distances = {origin: routes.distances(origin, cost) for origin in routes.usable}
    for (origin, node), potential in block.potential.items():
        potential.set_value(min(distances[origin][node], potential.ub or 1e9), skip_validation=True)
    for use, row in block.detour_is.items():
        block.detour[use].set_value(max(pyo.value(row.expr.args[1]), 0.0), skip_validation=True)
