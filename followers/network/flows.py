"""A follower's flows as algebra: one flow on each arc for each origin."""

import math
from collections import defaultdict
from collections.abc import Mapping

import numpy as np
import pyomo.environ as pyo

from ...algebra.pyomo_types import Algebra, Block, Component, Variable
from ...algebra.ranges import bounds_of
from ...algebra.terms import free_variables, is_constant, is_number, set_scale, tighten
from ...models import limits
from ...models.arrays import Floats
from ...models.errors import InputError
from ...models.network import Link, shortest_paths

# Room around derived bounds, which keeps them from being active at a solution.
ROOM = 0.01


class Routes:
    """The arcs that each origin's trips can use. An arc is a link in one direction.

    If the block `stays_editable`, nothing is derived from what its inputs are now.
    """

    def __init__(self, block: Block, stays_editable: bool = False) -> None:
        remedy = "Use fewer origins, or a method that needs no algebra, such as the GA."
        limits.SINGLE_LEVEL_FLOWS.check(block.follower.size(block), block.name, remedy)
        self.block, self.stays_editable = block, stays_editable
        # By link: 1 or 0, or algebra that is one of these in every design.
        self.open: dict[str, Algebra] = {}
        self.formulas: list[tuple[Variable, Algebra]] = []
        self._closed = set() if stays_editable else set(filter(self._never_opens, block.links))
        self._trips = dict(zip(block.pairs, block.follower.trips(block), strict=False))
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
        return link in self._closed

    def add_switches(self) -> None:
        """A link is open where `open` is above a half. Unless that is a binary, it gets one."""
        block = self.block
        block.is_open, block.opening = pyo.VarList(domain=pyo.Binary), pyo.ConstraintList()
        for link in block.links:
            stated = block.open[link]
            lower, upper = bounds_of(stated)
            variables = free_variables(stated)
            is_binary = len(variables) == 1 and variables[0].is_binary()
            if lower > 0.5 or upper <= 0.5:
                self.open[link] = int(lower > 0.5)
            elif is_binary and (lower, upper) == (0, 1) and stated.polynomial_degree() == 1:
                self.open[link] = stated
            elif upper - lower < math.inf:
                self.open[link] = switch = block.is_open.add()
                block.opening.add(stated <= 0.5 + (upper - 0.5) * switch)
                block.opening.add(stated >= lower + (0.5 - lower) * switch)
                self.formulas.append((switch, pyo.Expr_if(stated <= 0.5, 0, 1)))
            else:
                raise InputError(f"{stated.name} has no bounds. Bound the variables that it reads.")

    def _never_opens(self, link: str) -> bool:
        """Whether it is shut in every design, or has no finite cost, as with no capacity."""
        block = self.block
        if bounds_of(block.open[link])[1] <= 0.5:
            return True
        inputs = block.follower.curve_inputs(block, link)
        try:
            if all(map(is_constant, inputs)):
                time = block.follower.curve(block).time(0.0, *map(pyo.value, inputs))
                return not pyo.value(time) < math.inf
        except ZeroDivisionError:
            return True
        return False

    def trips(self, origin: str, destination: str) -> Algebra:
        """Routes that carry no trips are traced with one each."""
        return self._trips.get((origin, destination), 1.0)

    def idle_pairs(self) -> list[tuple[Component, str]]:
        """The times that no flow holds up, with that reason."""
        return [
            (self.block.time[pair], "the pair has no trips")
            for pair, trips in self._trips.items()
            if is_constant(trips) and not pyo.value(trips) > 0
        ]

    def most_trips(self, origin: str) -> float:
        return sum(bounds_of(self.trips(origin, end))[1] for end in self.destinations[origin])

    def distances(self, origin: str, cost: Mapping[str, float]) -> dict[str, float]:
        """Each node's least cost from `origin`, given each link's cost."""
        arcs, nodes = list(self.usable[origin].values()), self.block.follower.arcs.nodes
        ends = np.array([(nodes[arc.tail], nodes[arc.head]) for arc in arcs], int).reshape(-1, 2).T
        costs = np.maximum([cost[arc.name] for arc in arcs], 0.0)
        least = shortest_paths(ends[0], ends[1], costs, len(nodes), nodes[origin])
        return dict(zip(nodes, least.tolist(), strict=True))

    def add_flows(self) -> None:
        """Flow in − flow out = trips that end here, and link flow = Σ over origins."""
        block = self.block
        block.uses = pyo.Set(
            dimen=2,
            initialize=[(origin, arc) for origin, arcs in self.usable.items() for arc in arcs],
        )
        block.origin_flow = pyo.Var(block.uses, within=pyo.NonNegativeReals, initialize=0)
        net_inflow: dict[tuple[str, str], Algebra] = dict.fromkeys(block.pairs, 0)
        self.on_link: dict[str, list[Variable]] = {link: [] for link in block.links}
        for origin, arcs in self.usable.items():
            for name, arc in arcs.items():
                flow = block.origin_flow[origin, name]
                self.on_link[arc.name].append(flow)
                net_inflow[origin, arc.head] = net_inflow.get((origin, arc.head), 0) + flow
                if arc.tail != origin:
                    net_inflow[origin, arc.tail] = net_inflow.get((origin, arc.tail), 0) - flow
        block.reaches = pyo.Set(dimen=2, initialize=list(net_inflow))
        block.conservation = pyo.Constraint(block.reaches)
        for (origin, node), inflow in net_inflow.items():
            if is_number(inflow):
                raise InputError(
                    f"{block.name}: no design has a route from {origin} to {node}, which "
                    "constraints cannot state. Use the GA or enumeration."
                )
            ending = self.trips(origin, node) if (origin, node) in block.pairs else 0
            block.conservation[origin, node] = inflow == ending
        if hasattr(block, "flow"):
            used = [link for link, flows in self.on_link.items() if flows or self.stays_editable]
            block.link_flow = pyo.Constraint(used)
            for link in used:
                block.link_flow[link] = block.flow[link] == sum(self.on_link[link])
        if not self.stays_editable:
            self._bound_flows()

    def _bound_flows(self) -> None:
        block = self.block
        sizes = {origin: self.most_trips(origin) for origin in self.usable}
        for (origin, _), flow in block.origin_flow.items():
            tighten(flow, 0, (1 + ROOM) * sizes[origin])
            set_scale(flow, sizes[origin])
        for (origin, _), row in block.conservation.items():
            set_scale(row, sizes[origin])
        for link, flow in (block.component("flow") or {}).items():
            if self.on_link[link]:
                tighten(flow, 0, (1 + ROOM) * sum(sizes.values()))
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
