"""The kernels behind names: a network and its trips, laid out once and solved many times."""

from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ...models.arrays import Floats, Ints
from ...models.network import Link, Network
from ...models.pairs import Pair, PairList
from .arcs import Arcs, contract
from .blocks import equilibrate_in_blocks
from .curves import CompiledCurve
from .equilibrate import equilibrate_at_once
from .paths import Paths, add_origins_flow, longest_tree, no_paths
from .plan_bounds import Blend, plan_bounds
from .roads import by_link, empty_roads
from .trees import Graph, Pairs, all_or_nothing, graph_of, least_costs
from .used_routes import UsedRoutes, used_routes

MOST_ITERATIONS = 1000
# In origins × links: from this size on, a round of trees is worth a look at the clock, and threads.
_LARGE = 100_000


class Start(NamedTuple):
    """All that one solve hands to the next. A solve depends on nothing else that went before."""

    paths: Paths
    orders: Ints
    # Each link's share of its arc's flow.
    shares: Floats


class _Layout(NamedTuple):
    """The contracted network, with its own numbers for the nodes."""

    arcs: Arcs
    graph: Graph
    pairs: Pairs
    arc_of_link: Ints


class Flows(NamedTuple):
    """Link flows, link costs and each pair's least cost."""

    flow: Floats
    cost: Floats
    least: Floats
    gap: float
    iterations: int
    start: Start | None = None
    # By pair: the trips that are not made, where some may not be.
    stayed: Floats = np.zeros(0)


class Tastes(NamedTuple):
    """How travellers differ. Either part may have no rows."""

    # By group and link: what its toll is worth in time.
    charges: Floats
    # By pair: the cost of staying at home when nobody does, and its rise with each who stays.
    staying: Floats = np.empty((0, 2))


ALIKE = Tastes(np.empty((0, 2)))


class Router:
    """`groups` gives each pair's group by number. A pair then stands once for each group."""

    def __init__(
        self,
        network: Network,
        pairs: Sequence[Pair],
        threads: int = 1,
        groups: Sequence[int] | Ints = (),
    ) -> None:
        self._has_groups = len(groups) > 0
        self._threads = threads
        self._last: tuple[object, Flows] | None = None
        network = network.routed
        nodes = network.nodes
        self._nodes = list(nodes)
        tail = np.array([nodes[link.tail] for link in network.links], np.uint32)
        head = np.array([nodes[link.head] for link in network.links], np.uint32)
        self._graph = graph_of(
            tail, head, np.array([node not in network.centroids for node in nodes])
        )

        numbered = PairList.of(pairs)
        for stranger in (node for node in numbered.ends if node not in nodes):
            raise KeyError(stranger)
        origin, destination = (numbers.astype(np.uint32) for numbers in numbered.numbered(nodes))
        source = origin + len(nodes) * np.array(groups if len(groups) else 0, np.int64)
        self._grouped = np.argsort(source, kind="stable")
        self._ungrouped = np.argsort(self._grouped)
        sources, first_pair = np.unique(source[self._grouped], return_index=True)
        group, origins = (numbers.astype(np.uint32) for numbers in np.divmod(sources, len(nodes)))
        self._pairs = Pairs(
            origins,
            np.append(first_pair, len(pairs)).astype(np.uint32),
            destination[self._grouped],
            group,
        )

        self._is_large = len(origins) * len(tail) >= _LARGE

    def __getstate__(self) -> dict[str, object]:
        return vars(self) | {"_last": None, "_threads": 1}

    @cached_property
    def _orders(self) -> Ints:
        return _first_orders(self._graph, self._pairs)

    @cached_property
    def _layout(self) -> _Layout:
        whole, (origins, first_pair, destinations, group) = self._graph, self._pairs
        may_vanish = whole.through.copy()
        may_vanish[origins] = may_vanish[destinations] = False
        arcs, tail, head = contract(whole.tail, whole.head, may_vanish, not self._has_groups)
        kept = np.unique(np.concatenate([tail, head, origins, destinations]))
        tail, head, origins, destinations = (
            np.searchsorted(kept, numbers).astype(np.uint32)
            for numbers in (tail, head, origins, destinations)
        )
        arc_of_link = np.repeat(np.arange(len(tail)), np.diff(arcs.first))[np.argsort(arcs.link)]
        graph = graph_of(tail, head, whole.through[kept])
        return _Layout(arcs, graph, Pairs(origins, first_pair, destinations, group), arc_of_link)

    def load_kernels(self, curve: CompiledCurve, inputs: Floats) -> None:
        """Load or compile the machine code now, so that a timing is of the solve alone."""
        loop = Link("", "a", "b", 1.0, 1.0, 1.0)
        tiny = Router(Network((loop,)), [("a", "b")], self._threads)
        tiny._is_large = self._is_large
        tiny.equilibrium(np.ones(1), curve, inputs[:1], np.zeros(1), -1.0, most_iterations=2)

    def least_costs(self, cost: Floats) -> Floats:
        """Each pair's least cost. A closed link has an infinite cost."""
        if self._threads == 1 or not len(self._grouped):
            return least_costs(self._graph, self._pairs, cost, self._orders)[self._ungrouped]
        orders = self._orders

        def of(ends: tuple[int, int]) -> Floats:
            return least_costs(self._graph, self._pairs.part(*ends)[0], cost, orders[slice(*ends)])

        with ThreadPoolExecutor(self._threads) as pool:
            parts = list(pool.map(of, self._pairs.stretches(self._threads)))
        return np.concatenate(parts)[self._ungrouped]

    def all_or_nothing(self, trips: Floats, cost: Floats) -> Floats:
        """Ties between routes always fall the same way."""
        orders = _first_orders(self._graph, self._pairs)
        return all_or_nothing(self._graph, self._pairs, trips[self._grouped], cost, orders)

    def flows_by_origin(self, start: Start) -> dict[str, Floats]:
        """Each origin's own flow on every link."""
        names = (self._nodes[origin] for origin in self._pairs.origins)
        return dict(zip(names, self.flows_by_source(start), strict=True))

    def flows_by_source(self, start: Start) -> Floats:
        """The same as rows: by group, and within each by the origin's place among the nodes."""
        return np.array([self._flow_from(start, [at]) for at in range(len(self._pairs.origins))])

    def flows_by_group(self, start: Start, count: int) -> Floats:
        own = (np.flatnonzero(self._pairs.group == group).tolist() for group in range(count))
        return np.array([self._flow_from(start, origins) for origins in own])

    def _flow_from(self, start: Start, origins: list[int]) -> Floats:
        layout = self._layout
        flow = np.zeros(len(layout.graph.tail) + len(self._grouped))
        room = np.empty(longest_tree(start.paths))
        for origin in origins:
            add_origins_flow(start.paths, layout.pairs, origin, room, flow)
        return np.asarray(flow[layout.arc_of_link] * start.shares)

    def equilibrium(
        self,
        trips: Floats,
        curve: CompiledCurve,
        inputs: Floats,
        surcharge: Floats,
        gap: float,
        start: Start | None = None,
        most_iterations: int = MOST_ITERATIONS,
        tastes: Tastes = ALIKE,
    ) -> Flows:
        """`inputs` has a row per link. `start` must come from a solve with the same trips.

        The last solve from cold is kept under all its arguments, as doing nothing is asked for
        both by the build and by each solve.
        """
        if start is not None:
            return self._solve(trips, curve, inputs, surcharge, gap, start, most_iterations, tastes)
        key = (
            curve.source,
            gap,
            most_iterations,
            *(array.tobytes() for array in (trips, inputs, surcharge, *tastes)),
        )
        if self._last is None or self._last[0] != key:
            flows = self._solve(trips, curve, inputs, surcharge, gap, None, most_iterations, tastes)
            if not flows.gap <= gap:
                return flows
            self._last = key, flows
        return self._last[1]

    def plan_bounds(
        self, trips: Floats, blend: Blend, capacities: Floats, cutoffs: Floats, start: Start | None
    ) -> tuple[Floats, Start]:
        arcs, graph, pairs, _ = self._layout
        paths, orders = self._started(start)
        trips = trips[self._grouped]
        bounds, paths = plan_bounds(
            arcs, graph, pairs, trips, blend, capacities, cutoffs, paths, orders
        )
        return bounds, Start(paths, orders, np.ones(len(arcs.link)))

    def rescaled(self, start: Start, factors: Floats) -> Start:
        """The same routes, for trips that are each pair's factor times those of `start`."""
        by_path = np.repeat(factors[self._grouped], np.diff(start.paths.first_path))
        return start._replace(paths=start.paths._replace(flow=start.paths.flow * by_path))

    def routes(self, start: Start, cost: Floats, tastes: Tastes = ALIKE) -> UsedRoutes:
        """The routes of an equilibrium, whose links have these costs."""
        arcs, _, pairs, _ = self._layout
        sizes = max(len(tastes.charges), 1), len(tastes.staying)
        return used_routes(arcs, pairs, start.paths, start.shares, cost, self._ungrouped, *sizes)

    def _started(self, start: Start | None) -> tuple[Paths, Ints]:
        _, graph, pairs, _ = self._layout
        if start is None:
            return no_paths(len(pairs.destination), len(pairs.origins)), _first_orders(graph, pairs)
        return start.paths, start.orders.copy()

    def _solve(
        self,
        trips: Floats,
        curve: CompiledCurve,
        inputs: Floats,
        surcharge: Floats,
        gap: float,
        start: Start | None,
        most_iterations: int,
        tastes: Tastes,
    ) -> Flows:
        arcs, graph, pairs, _ = self._layout
        paths, orders = self._started(start)
        staying = tastes.staying[self._grouped] if len(tastes.staying) else tastes.staying
        inputs, charges = np.ascontiguousarray(inputs), np.ascontiguousarray(tastes.charges)
        costs = curve.address, inputs, surcharge, charges, staying
        trips, search = trips[self._grouped], (paths, orders, gap, most_iterations)
        if self._is_large:
            roads = empty_roads(arcs, *costs)
            found = equilibrate_in_blocks(self._threads, graph, pairs, trips, roads, *search)
            links = by_link(arcs, roads)
        else:
            found, links = equilibrate_at_once(arcs, graph, pairs, trips, costs, *search)
        (paths, least, gap, iterations), (flow, cost, shares, stayed) = found, links
        stayed = stayed[self._ungrouped] if len(stayed) else stayed
        start = Start(paths, orders, shares)
        return Flows(flow, cost, least[self._ungrouped], gap, iterations, start, stayed)


def _first_orders(graph: Graph, pairs: Pairs) -> Ints:
    return np.tile(np.arange(len(graph.through), dtype=np.uint32), (len(pairs.origins), 1))
