"""A follower's flows as algebra: one flow on each arc for each origin."""

import heapq
import math
from collections import defaultdict
from collections.abc import Mapping

import pyomo.environ as pyo

from ...models import limits
from ...models.arrays import Floats
from ...models.delay import Algebra
from ...models.network import Link
from ..algebra.terms import bounds_of, is_constant, set_scale, tighten
from ..followers.follower import Block, curve_inputs, curve_of


def flow_count(block: Block) -> int:
    """At most how many flow variables the follower's algebra takes."""
    follower = block.follower
    return len({origin for origin, _ in follower.pairs}) * len(follower.arcs.links)


class Routes:
    """The arcs that each origin's trips can use. An arc is a link in one direction."""

    def __init__(self, block: Block) -> None:
        remedy = "Use fewer origins, or a method that needs no algebra, such as the GA."
        limits.SINGLE_LEVEL_FLOWS.check(flow_count(block), block.name, remedy)
        self.block = block
        network, count = block.follower.arcs, len(block.links)
        names = [arc.name + " reverse" * (at >= count) for at, arc in enumerate(network.links)]
        self.arcs = dict(zip(names, network.links, strict=True))
        name_of = {id(arc): name for name, arc in self.arcs.items()}
        self.destinations: dict[str, list[str]] = defaultdict(list)
        for origin, destination in block.pairs:
            self.destinations[origin].append(destination)
        self.usable: dict[str, dict[str, Link]] = {}
        for origin, ends in self.destinations.items():
            arcs = [arc for arc in network.links_open_to(origin) if not self.is_closed(arc.name)]
            self.usable[origin] = {name_of[id(arc)]: arc for arc in _leading_to(ends, arcs)}

    def is_closed(self, link: str) -> bool:
        """Whether no design can open it: it is shut, or has no finite cost, as with no capacity."""
        block = self.block
        if bounds_of(block.open[link])[1] <= 0.5:
            return True
        inputs = curve_inputs(block, link)
        try:
            if all(map(is_constant, inputs)):
                return not curve_of(block).time(0.0, *map(pyo.value, inputs)) < math.inf
        except ZeroDivisionError:
            return True
        return False

    def trips(self, origin: str, destination: str) -> Algebra:
        """Routes that carry no trips are traced with one each."""
        return self.block.trips[origin, destination] if hasattr(self.block, "trips") else 1.0

    def most_trips(self, origin: str) -> float:
        return sum(bounds_of(self.trips(origin, end))[1] for end in self.destinations[origin])

    def distances(self, origin: str, cost: Mapping[str, float]) -> dict[str, float]:
        """Each node's least cost from `origin`, given each link's cost."""
        leaving = defaultdict(list)
        for arc in self.usable[origin].values():
            leaving[arc.tail].append(arc)
        found, frontier = {}, [(0.0, origin)]
        while frontier:
            distance, node = heapq.heappop(frontier)
            if node not in found and distance < math.inf:
                found[node] = distance
                for arc in leaving[node]:
                    heapq.heappush(frontier, (distance + cost[arc.name], arc.head))
        return defaultdict(lambda: math.inf, found)

    def add_flows(self) -> None:
        """Flow in − flow out = trips that end here, and link flow = Σ over origins."""
        block = self.block
        block.uses = pyo.Set(
            dimen=2,
            initialize=[(origin, arc) for origin, arcs in self.usable.items() for arc in arcs],
        )
        block.origin_flow = pyo.Var(block.uses, within=pyo.NonNegativeReals, initialize=0)
        net_inflow: dict[tuple[str, str], Algebra] = dict.fromkeys(block.pairs, 0)
        on_link = defaultdict(list)
        for origin, arcs in self.usable.items():
            most = self.most_trips(origin)
            for name, arc in arcs.items():
                flow = block.origin_flow[origin, name]
                tighten(flow, 0, most)
                set_scale(flow, most)
                on_link[arc.name].append(flow)
                net_inflow[origin, arc.head] = net_inflow.get((origin, arc.head), 0) + flow
                if arc.tail != origin:
                    net_inflow[origin, arc.tail] = net_inflow.get((origin, arc.tail), 0) - flow
        block.reaches = pyo.Set(dimen=2, initialize=list(net_inflow))

        def conservation(_: Block, origin: str, node: str) -> Algebra:
            ending = self.trips(origin, node) if (origin, node) in block.pairs else 0
            return net_inflow[origin, node] == ending

        block.conservation = pyo.Constraint(block.reaches, rule=conservation)

        sizes = {origin: self.most_trips(origin) for origin in self.usable}
        for (origin, _), row in block.conservation.items():
            set_scale(row, sizes[origin])
        if hasattr(block, "flow"):
            block.link_flow = pyo.Constraint(
                list(on_link), rule=lambda _, link: block.flow[link] == sum(on_link[link])
            )
            for link, flow in block.flow.items():
                if link in on_link:
                    tighten(flow, 0, sum(sizes.values()))
                    set_scale(flow, max(sizes.values()))
                    set_scale(block.link_flow[link], max(sizes.values()))
                else:
                    flow.fix(0)

    def set_flows(self, by_origin: Mapping[str, Floats]) -> None:
        """`by_origin` holds a flow for every arc, in the follower's order."""
        for origin, flows in by_origin.items():
            for name, flow in zip(self.arcs, flows.tolist(), strict=True):
                if name in self.usable[origin]:
                    self.block.origin_flow[origin, name].set_value(flow, skip_validation=True)


def _leading_to(ends: list[str], arcs: list[Link]) -> list[Link]:
    entering = defaultdict(list)
    for arc in arcs:
        entering[arc.head].append(arc)
    useful, frontier = set(ends), list(ends)
    while frontier:
        for arc in entering[frontier.pop()]:
            if arc.tail not in useful:
                useful.add(arc.tail)
                frontier.append(arc.tail)
    return [arc for arc in arcs if arc.head in useful]
