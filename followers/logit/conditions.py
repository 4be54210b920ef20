"""A logit choice of routes as smooth equations, and as its convex program."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import pyomo.environ as pyo

from ...algebra.pyomo_types import Algebra, Block
from ...algebra.ranges import bounds_of
from ...algebra.terms import free_variables, is_constant, set_scale
from ...models import limits
from ...models.errors import InputError
from ...models.network import Link, Network
from ...models.pairs import Pair
from ..conditions import Form


def links_towards(network: Network, destination: str, origins: list[str]) -> list[Link]:
    """Those that some walk from the origins can take."""
    entering = defaultdict(list)
    for link in network.links:
        if link.tail != destination and (
            link.tail not in network.centroids or link.tail in origins
        ):
            entering[link.head].append(link)
    found, frontier, seen = [], [destination], {destination}
    while frontier:
        for link in entering[frontier.pop()]:
            found.append(link)
            if link.tail not in seen and link.tail not in network.centroids:
                seen.add(link.tail)
                frontier.append(link.tail)
    return found


def _layers(network: Network, pairs: Iterable[Pair]) -> Iterator[tuple[str, list[Link]]]:
    origins = defaultdict(list)
    for origin, destination in pairs:
        origins[destination].append(origin)
    return ((end, links_towards(network, end, own)) for end, own in origins.items())


def _passable(block: Block) -> tuple[Network, dict[str, Algebra]]:
    """Without the links that never open, and by link 1 or algebra that is 1 or 0."""
    limits.SINGLE_LEVEL_FLOWS.check(block.follower.size(block), block.name)
    is_open = {}
    for link in block.links:
        stated, capacity = (
            block.open[link],
            block.capacity[link] if hasattr(block, "capacity") else 1,
        )
        (lower, upper), (least, most) = bounds_of(stated), bounds_of(capacity)
        if upper > 0.5 and most > 0:
            is_binary = (
                all(own.is_binary() for own in free_variables(stated))
                and stated.polynomial_degree() == 1
            )
            if least <= 0 or not (lower > 0.5 or (is_binary and (lower, upper) == (0, 1))):
                raise InputError(
                    f"{block.name}: under `logit`, one level of constraints can close the link "
                    f"{link} only by a binary `open`. Use the GA or enumeration."
                )
            is_open[link] = 1 if lower > 0.5 else stated
    return block.follower.arcs.without(set(block.links) - is_open.keys()), is_open


def add_link_times(block: Block, form: Form) -> None:
    if form.segments is not None:
        raise InputError(
            f"{block.name} has `logit`, which does not fit the linear form (.lp, .mps, --method "
            "milp). The nonlinear form takes it: export to .nl or .gms."
        )
    follower, is_open = block.follower, _passable(block)[1]

    def delay(_: Block, link: str) -> Algebra:
        if link not in is_open:
            return block.link_time[link] == 0
        time = follower.curve(block).time(block.flow[link], *follower.curve_inputs(block, link))
        return block.link_time[link] == is_open[link] * time

    block.delay = pyo.Constraint(block.links, rule=delay)


def add_logit_choice(
    own: Block,
    block: Block,
    trips: Mapping[Pair, Algebra],
    cost: Mapping[str, Algebra],
    caveats: list[str],
) -> dict[str, Algebra]:
    """Give `own` the `logsum`, `mean_cost` and `passing` trips by destination and node.

    Returns its flow on each link.
    """
    network, is_open = _passable(block)
    layers = dict(_layers(network, trips))
    nodes = list(dict.fromkeys((end, link.tail) for end in layers for link in layers[end]))
    for end, origin in sorted({pair[::-1] for pair in trips}.difference(nodes)):
        raise InputError(f"{block.name}: no design has a route from {origin} to {end}.")
    sure = network.without({link for link, stated in is_open.items() if not is_constant(stated)})
    if len(nodes) > len(
        {(end, link.tail) for end, links in _layers(sure, trips) for link in links}
    ):
        caveats.append("it leaves out the plans under which some junction leads nowhere")
    own.logsum, own.mean_cost = (pyo.Var(nodes, initialize=0) for _ in range(2))
    own.passing = pyo.Var(nodes, within=pyo.NonNegativeReals, initialize=0)
    shares, means, arriving = (defaultdict[Any, list[Algebra]](list) for _ in range(3))
    flows: dict[str, list[Algebra]] = {link: [] for link in block.links}
    for end, links in layers.items():
        for link in links:
            here, there = (end, link.tail), (end, link.head)
            logsum, mean = (0, 0) if link.head == end else (own.logsum[there], own.mean_cost[there])
            detour = cost[link.name] + logsum - own.logsum[here]
            share = is_open[link.name] * pyo.exp(-block.logit * detour)
            shares[here].append(share)
            means[here].append(share * (cost[link.name] + mean))
            arriving[there].append(own.passing[here] * share)
            flows[link.name].append(arriving[there][-1])
    own.all_choose = pyo.Constraint(nodes, rule=lambda _, *at: sum(shares[at]) == 1)
    own.on_average = pyo.Constraint(nodes, rule=lambda _, *at: own.mean_cost[at] == sum(means[at]))
    own.conservation = pyo.Constraint(
        nodes, rule=lambda _, *at: own.passing[at] == trips.get(at[::-1], 0) + sum(arriving[at])
    )
    return {link: sum(terms) for link, terms in flows.items()}


def add_logit_program(block: Block) -> Algebra:
    """Σ ∫ cost + Σ x ln(x / all that leave its node) / θ. The design must be fixed."""
    network, follower = _passable(block)[0], block.follower
    trips = dict(zip(block.pairs, map(pyo.value, follower.trips(block)), strict=True))
    layers, size = dict(_layers(network, trips)), sum(trips.values())
    uses = [(end, link.name) for end, links in layers.items() for link in links]
    block.bound_for = x = pyo.Var(uses, bounds=(1e-14 * size, None), initialize=size / len(uses))
    leaving, entering, on_link = (defaultdict[Any, list[Algebra]](list) for _ in range(3))
    for end, links in layers.items():
        for link in links:
            leaving[end, link.tail].append(x[end, link.name])
            entering[end, link.head].append(x[end, link.name])
            on_link[link.name].append(x[end, link.name])
    block.conservation = pyo.Constraint(
        list(leaving),
        rule=lambda _, *at: sum(leaving[at]) - sum(entering[at]) == trips.get(at[::-1], 0),
    )
    block.link_flow = pyo.Constraint(
        block.links, rule=lambda _, a: block.flow[a] == sum(on_link[a])
    )
    for entry in (
        *x.values(),
        *block.flow.values(),
        *block.conservation.values(),
        *block.link_flow.values(),
    ):
        set_scale(entry, size / len(layers))
    areas = (
        follower.curve(block).area(block.flow[a], *map(pyo.value, follower.curve_inputs(block, a)))
        + pyo.value(follower.surcharge(block, a)) * block.flow[a]
        for a in network.by_name
    )
    spread = (
        flow * pyo.log(flow / sum(own)) for own in leaving.values() if own[1:] for flow in own
    )
    return sum(areas) + sum(spread) / pyo.value(block.logit)
