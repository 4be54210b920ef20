"""The kernels behind names: a network and its trips, laid out once and solved many times."""

from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from ...models.arrays import Floats, Ints
from ...models.demand import Pair
from ...models.network import Link, Network
from .curves import CompiledCurve
from .equilibrate import equilibrate
from .paths import Paths, no_paths
from .threads import equilibrate_in_threads
from .trees import Graph, Pairs, all_or_nothing, least_costs

MOST_ITERATIONS = 1000


class Start(NamedTuple):
    """All that one solve hands to the next. A solve depends on nothing else that went before."""

    paths: Paths
    orders: Ints


class Flows(NamedTuple):
    """Link flows, link costs and each pair's least cost."""

    flow: Floats
    cost: Floats
    least: Floats
    gap: float
    iterations: int
    start: Start | None = None


class Router:
    def __init__(self, network: Network, pairs: Sequence[Pair], threads: int = 1) -> None:
        self._threads = threads
        network = network.routed
        nodes = network.nodes
        self._nodes = list(nodes)
        tail = np.array([nodes[link.tail] for link in network.links], np.uint32)
        head = np.array([nodes[link.head] for link in network.links], np.uint32)
        by_tail = np.argsort(tail, kind="stable").astype(np.uint32)
        first_out = np.searchsorted(tail[by_tail], np.arange(len(nodes) + 1)).astype(np.uint32)
        through = np.array([node not in network.centroids for node in nodes])
        self._graph = Graph(first_out, by_tail, head[by_tail], tail, through)

        origin = np.array([nodes[pair[0]] for pair in pairs], np.uint32)
        destination = np.array([nodes[pair[1]] for pair in pairs], np.uint32)
        self._grouped = np.argsort(origin, kind="stable")
        self._ungrouped = np.argsort(self._grouped)
        origins, first_pair = np.unique(origin[self._grouped], return_index=True)
        self._pairs = Pairs(
            origins, np.append(first_pair, len(pairs)).astype(np.uint32), destination[self._grouped]
        )
        orders = np.tile(np.arange(len(nodes), dtype=np.uint32), (len(origins), 1))
        self._cold = Start(no_paths(len(pairs)), orders)
        self._orders = orders.copy()

    def load_kernels(self, curve: CompiledCurve, inputs: Floats) -> None:
        """Load or compile the machine code now, so that a timing is of the solve alone."""
        loop = Link("", "a", "b", 1.0, 1.0, 1.0)
        tiny = Router(Network((loop,)), [("a", "b")], self._threads)
        tiny.equilibrium(np.ones(1), curve, inputs[:1], np.zeros(1), -1.0, most_iterations=2)

    def least_costs(self, cost: Floats) -> Floats:
        """Each pair's least cost. A closed link has an infinite cost."""
        return least_costs(self._graph, self._pairs, cost, self._orders)[self._ungrouped]

    def all_or_nothing(self, trips: Floats, cost: Floats) -> Floats:
        """Ties between routes always fall the same way."""
        orders = self._cold.orders.copy()
        return all_or_nothing(self._graph, self._pairs, trips[self._grouped], cost, orders)

    def flows_by_origin(self, paths: Paths) -> dict[str, Floats]:
        """Each origin's own flow on every link."""
        flows = {}
        for index, origin in enumerate(self._pairs.origins):
            first, last = paths.first_path[self._pairs.first_pair[index : index + 2]]
            starts = paths.first_link[first : last + 1]
            volumes = np.repeat(paths.flow[first:last], np.diff(starts))
            used = paths.links[starts[0] : starts[-1]]
            flow = np.bincount(used, volumes, len(self._graph.tail))
            flows[self._nodes[origin]] = flow.astype(float)
        return flows

    def equilibrium(
        self,
        trips: Floats,
        curve: CompiledCurve,
        inputs: Floats,
        surcharge: Floats,
        gap: float,
        start: Start | None = None,
        most_iterations: int = MOST_ITERATIONS,
    ) -> Flows:
        """`inputs` has a row per link. `start` must come from a solve with the same trips."""
        paths, orders = start or self._cold
        orders = orders.copy()
        solve = (
            equilibrate if self._threads == 1 else partial(equilibrate_in_threads, self._threads)
        )
        paths, flow, cost, least, gap, iterations = solve(
            self._graph,
            self._pairs,
            trips[self._grouped],
            curve.address,
            np.ascontiguousarray(inputs),
            surcharge,
            paths,
            orders,
            gap,
            most_iterations,
        )
        return Flows(flow, cost, least[self._ungrouped], gap, iterations, Start(paths, orders))
