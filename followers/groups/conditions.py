"""An equilibrium among groups, as a convex program and as optimality conditions."""

import math
from collections import defaultdict
from collections.abc import Mapping

import pyomo.environ as pyo

from ...algebra.pyomo_types import Algebra, Block, Component
from ...algebra.ranges import bounds_of
from ...algebra.terms import is_constant, tighten
from ...models import limits
from ...models.delay import STANDARD_CURVES
from ...models.errors import InputError
from ...models.pairs import Pair
from ..before import before_of
from ..conditions import Conditions, Form
from ..guard import drop_guards
from ..least_cost.block import add_least_cost_routes
from ..logit.conditions import add_link_times, add_logit_choice


def _cost_beside_time(block: Block, group: str, link: str) -> Algebra:
    return block.follower.surcharge(block, link) + block.toll[link] / block.value_of_time[group]


def _time(block: Block, link: str, flow: Algebra) -> Algebra:
    return block.curve.time(flow, *block.follower.curve_inputs(block, link))


def _add_sums(block: Block) -> None:
    block.link_flow, block.delay = pyo.Constraint(block.links), pyo.Constraint(block.links)
    for link in block.links:
        block.link_flow[link] = block.flow[link] == sum(
            block.group_flow[g, link] for g in block.groups
        )
        time = block.open[link] * _time(block, link, block.flow[link])
        block.delay[link] = block.link_time[link] == time


def add_group_program(block: Block) -> None:
    """Beckmann's program with each group's tolls, less the area under the inverse demand curves."""
    follower = block.follower
    limits.SINGLE_LEVEL_FLOWS.check(follower.size(block), block.name)
    if (elasticity := follower.elasticity(block)) is None:
        raise InputError(
            f"{block.name}.trips_made is a curve of your own, whose inverse a program would need. "
            "Every method takes it as it is."
        )
    is_elastic = pyo.value(elasticity) > 0
    usable = {key[:2]: follower.arcs.links_open_to(key[1]) for key in follower.pairs}
    block.uses = pyo.Set(
        dimen=3, initialize=[(*key, arc.name) for key, arcs in usable.items() for arc in arcs]
    )
    block.origin_flow = pyo.Var(block.uses, within=pyo.NonNegativeReals, initialize=0)
    block.made = pyo.Var(block.pairs if is_elastic else [], within=pyo.NonNegativeReals)
    inflow: dict[tuple[str, ...], Algebra] = defaultdict(int)
    on_link = defaultdict(list)
    for (group, origin), arcs in usable.items():
        for arc in arcs:
            flow = block.origin_flow[group, origin, arc.name]
            on_link[group, arc.name].append(flow)
            inflow[group, origin, arc.head] += flow
            if arc.tail != origin:
                inflow[group, origin, arc.tail] -= flow
    block.conservation = pyo.Constraint(list(inflow))
    for key, net in inflow.items():
        ending = (block.made if is_elastic else block.trips)[key] if key in block.pairs else 0
        block.conservation[key] = net - ending == 0 if is_elastic else net == ending
    block.own_flow = pyo.Constraint(
        block.groups, block.links, rule=lambda _, *key: block.group_flow[key] == sum(on_link[key])
    )
    _add_sums(block)
    most = 2 * (1 + elasticity) * pyo.quicksum(block.trips.values())
    block.closure = pyo.Constraint(
        block.links, rule=lambda _, a: block.flow[a] <= most * block.open[a]
    )

    def worth(key: tuple[str, ...]) -> Algebra:
        made = block.made[key]
        return block.cost_before[key] * made * (1 + (1 - made / block.trips[key] / 2) / elasticity)

    block.beckmann = pyo.Expression(
        expr=sum(
            block.curve.area(block.flow[a], *follower.curve_inputs(block, a)) for a in block.links
        )
        + sum(_cost_beside_time(block, *key) * flow for key, flow in block.group_flow.items())
        - sum(map(worth, block.made))
    )
    block.objective = pyo.Objective(expr=block.beckmann)


def add_group_conditions(block: Block, form: Form) -> Conditions:
    """Each group takes least-cost routes at the link times that all of them bring about."""
    follower = block.follower
    if form.segments is not None:
        raise InputError(
            f"{block.name} has groups, whose tolls × flows do not fit the linear form (.lp, .mps, "
            "--method milp). The nonlinear form takes it: export to .nl or .gms."
        )
    conditions, elasticity = Conditions(block), follower.elasticity(block)
    most = (
        math.inf if elasticity is None else pyo.value((1 + elasticity) * sum(block.trips.values()))
    )
    for link in block.links:
        tighten(block.flow[link], 0, most)
        if block.curve in STANDARD_CURVES and is_constant(block.open[link]):
            ends = (
                bounds_of(block.open[link] * _time(block, link, flow))
                for flow in (0.0, min(most, 1e30))
            )
            tighten(
                block.link_time[link], next(ends)[0], next(ends)[1] if most < math.inf else most
            )
        else:
            tighten(block.link_time[link], 0, math.inf)
    if block.curve not in STANDARD_CURVES:
        conditions.caveats.append(f"{block.name}.curve is not known to have a value at every flow")
    _add_sums(block)
    block.choice, block.ties = pyo.Block(block.groups), pyo.ConstraintList()
    for group, own in block.choice.items():
        pairs = [key[1:] for key in follower.pairs if key[0] == group]
        cost = {a: block.link_time[a] + _cost_beside_time(block, group, a) for a in block.links}
        trips = {pair: block.trips_made[group, *pair] for pair in pairs}
        paid = {pair: block.cost[group, *pair] for pair in pairs}
        add_route_choice(own, conditions, form, cost, trips, paid, most)
        for link in block.links:
            block.ties.add(block.group_flow[group, link] == own.flow[link])
            tighten(block.group_flow[group, link], 0, most)
    return conditions


def add_route_choice(
    own: Block,
    conditions: Conditions,
    form: Form,
    cost: Mapping[str, Algebra],
    trips: Mapping[Pair, Algebra],
    paid: Mapping[Pair, Component],
    most: float,
) -> None:
    """One group takes least-cost routes, for at `most` so many trips. `paid` are its outputs."""
    block = conditions.block
    add_least_cost_routes(
        own, block.follower.network, list(trips), cost, block.open, trips=lambda *pair: trips[pair]
    )
    drop_guards(own)
    own.time_before.store_values(
        {
            pair: before_of(entry.parent_component())[entry.index()].value
            for pair, entry in paid.items()
        }
    )
    found = own.follower.add_conditions(own, form)
    conditions.caveats += found.caveats
    conditions.equations += found.equations
    for flow in own.origin_flow.values():
        tighten(flow, 0, most)
    for pair, entry in paid.items():
        block.ties.add(entry == own.time[pair])
        tighten(entry, *bounds_of(own.time[pair]))


def add_logit_conditions(block: Block, form: Form) -> Conditions:
    add_link_times(block, form)
    conditions = Conditions(block)
    block.choice, block.ties = pyo.Block(block.groups), pyo.ConstraintList()
    for group, own in block.choice.items():
        trips = {key[1:]: block.trips_made[key] for key in block.pairs if key[0] == group}
        cost = {a: block.link_time[a] + _cost_beside_time(block, group, a) for a in block.links}
        for link, flow in add_logit_choice(own, block, trips, cost, conditions.caveats).items():
            block.ties.add(block.group_flow[group, link] == flow)
        for pair in trips:
            block.ties.add(block.cost[group, *pair] == own.logsum[pair[::-1]])
    for link in block.links:
        block.ties.add(block.flow[link] == sum(block.group_flow[g, link] for g in block.groups))
    return conditions
