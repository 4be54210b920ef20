"""A follower as constraints on the leader: its optimality conditions.

For each origin, every node has a potential: its least cost from there. An arc's detour is
cost + potential[tail] − potential[head]. No detour is negative, and no flow takes a positive one.
"""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

import pyomo.environ as pyo

from ...algebra.pyomo_types import Algebra, Block, Variable
from ...algebra.ranges import Range, bounds_of
from ...algebra.terms import is_constant, set_scale, tighten
from ...models.errors import InputError
from ..conditions import Conditions, Form
from .delays import Delays, FixedCosts
from .flows import ROOM, Routes

_TOTAL_ROOM = 1e-7


@dataclass(kw_only=True)
class RouteConditions(Conditions):
    routes: Routes
    cost: dict[str, Algebra]
    detours: dict[tuple[str, str], Algebra]
    # The variables that follow from the design and the flows.
    formulas: list[tuple[Variable, Algebra]] = field(default_factory=list)

    def start(self) -> None:
        """Give potentials and detours the values that fit the design and the link times."""
        block, routes = self.block, self.routes
        for variable, formula in (*routes.formulas, *self.formulas):
            variable.set_value(pyo.value(formula), skip_validation=True)
        cost = {
            link: pyo.value(cost) if pyo.value(routes.open[link]) > 0.5 else math.inf
            for link, cost in self.cost.items()
        }
        distances = {origin: routes.distances(origin, cost) for origin in routes.usable}
        for (origin, node), potential in block.potential.items():
            reached = distances[origin]
            beyond = max(potential.lb, *(least for least in reached.values() if least < math.inf))
            number = reached[node] if reached[node] < math.inf else beyond
            potential.set_value(number, skip_validation=True)
        for use, detour in self.detours.items():
            block.detour[use].set_value(max(pyo.value(detour), 0.0), skip_validation=True)


def add_nonlinear_conditions(routes: Routes, form: Form, costs: FixedCosts) -> RouteConditions:
    """flow × detour ≤ the form's relaxation, each as a share of its usual size."""
    block = routes.block
    routes.add_switches()
    add_potentials(routes, costs.ranges())
    routes.add_flows()
    costs.add_equations()
    detours = add_detours(routes, costs.cost)
    usual = usual_cost(block)
    sizes = {origin: routes.most_trips(origin) or 1.0 for origin in routes.usable}

    def complementarity(_: Block, origin: str, arc: str) -> Algebra:
        size = sizes[origin] * usual if sizes[origin] < math.inf else usual
        return block.origin_flow[origin, arc] * block.detour[origin, arc] / size <= form.relaxation

    block.complementarity = pyo.Constraint(block.uses, rule=complementarity)

    if form.is_global and isinstance(costs, Delays):
        # It follows from the rest, and makes a relaxation as tight as the system optimum.
        spent = sum(routes.trips(*pair) * block.time[pair] for pair in block.pairs)
        block.total_cost = pyo.Constraint(expr=costs.of_all_flows() <= (1 + _TOTAL_ROOM) * spent)
    for name in ("time", "link_time", "potential", "detour", "delay", "detour_is", "time_is"):
        for entry in (block.component(name) or {}).values():
            set_scale(entry, usual)
    cost = {link: costs.cost(link) for link in costs.links}
    equations = [(row, usual) for row in block.detour_is.values()]
    equations += [
        (row, sizes[o]) for (o, _), row in block.conservation.items() if sizes[o] < math.inf
    ]
    return RouteConditions(
        block,
        costs.caveats,
        routes.idle_pairs(),
        equations,
        routes=routes,
        cost=cost,
        detours=detours,
        formulas=costs.formulas,
    )


def usual_cost(block: Block) -> float:
    costs = [cost.value for cost in block.time_before.values() if 0 < cost.value < math.inf]
    return sum(costs) / len(costs) if costs else 1.0


def add_potentials(routes: Routes, costs: Mapping[str, Range]) -> None:
    """A potential lies between the least costs on the best network and on the worst."""
    block = routes.block
    is_optional = {link: not is_constant(routes.open[link]) for link in costs}
    best = {link: cost[0] for link, cost in costs.items()}
    worst = {link: math.inf if is_optional[link] else cost[1] for link, cost in costs.items()}
    ranges = {}
    for origin, arcs in routes.usable.items():
        near, far = routes.distances(origin, best), routes.distances(origin, worst)
        sure = routes.distances(
            origin, {link: math.inf if optional else 0.0 for link, optional in is_optional.items()}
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
        tighten(block.potential[index], near_cost * (1 - ROOM), far_cost * (1 + ROOM))
        if index in block.pairs:
            tighten(block.time[index], near_cost * (1 - ROOM), far_cost * (1 + ROOM))
    for origin in routes.usable:
        block.potential[origin, origin].fix(0)
    block.time_is = pyo.Constraint(
        block.pairs, rule=lambda _, *pair: block.time[pair] == block.potential[pair]
    )


def add_detours(routes: Routes, cost: Callable[[str], Algebra]) -> dict[tuple[str, str], Algebra]:
    """A closed link carries nothing, and its detour gets enough slack never to bind."""
    block = routes.block
    if any(routes.most_trips(origin) == math.inf for origin in routes.usable) and not all(
        map(is_constant, routes.open.values())
    ):
        raise InputError(f"{block.name}.trips has no upper bound. Use the GA or enumeration.")
    block.detour = pyo.Var(block.uses, within=pyo.NonNegativeReals, initialize=0)
    optional = [use for use in block.uses if not is_constant(routes.open[routes.arcs[use[1]].name])]
    block.closure = pyo.Constraint(
        optional,
        rule=lambda _, origin, arc: (
            block.origin_flow[origin, arc]
            <= (1 + ROOM) * routes.most_trips(origin) * routes.open[routes.arcs[arc].name]
        ),
    )
    detours = {use: _detour(routes, cost, *use) for use in block.uses}
    block.detour_is = pyo.Constraint(
        block.uses, rule=lambda _, *use: block.detour[use] == detours[use]
    )
    for use, detour in detours.items():
        tighten(block.detour[use], 0, bounds_of(detour)[1])
    return detours


def _detour(routes: Routes, cost: Callable[[str], Algebra], origin: str, name: str) -> Algebra:
    block, arc = routes.block, routes.arcs[name]
    rise = block.potential[origin, arc.head] - block.potential[origin, arc.tail]
    if is_constant(routes.open[arc.name]):
        return cost(arc.name) - rise
    slack = max(bounds_of(rise)[1], 0.0) - min(_least_when_shut(block, arc.name), 0.0)
    if slack == math.inf:
        raise InputError(
            f"{block.name}: the cost of the links around '{arc.name}' has no upper bound. "
            "Bound the variables that their inputs depend on, or use the GA or enumeration."
        )
    return cost(arc.name) - rise + slack * (1 - routes.open[arc.name])


def _least_when_shut(block: Block, link: str) -> float:
    """A shut link's time is 0 and leaves its surcharge. A cost that no flow changes stays."""
    follower = block.follower
    is_timed = block.component("link_time") is not None
    return bounds_of((follower.surcharge if is_timed else follower.cost)(block, link))[0]
