"""The road links that each segment of a bus route runs on, from the places of its stops."""

from collections.abc import Sequence
from itertools import groupby, pairwise

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra

from ..models.arrays import Floats, Ints
from ..models.globe import Places, metres_between
from ..models.network import Network
from ..models.transit_network import Ride

# A stop may stand at any of its nearest nodes within so many metres.
_CANDIDATES, _REACH = 6, 500.0
# A way that is longer than this times the straight line, and the reach both ways, is no match.
_DETOUR = 2.5


class _Streets:
    def __init__(self, network: Network) -> None:
        placed = network.coordinates
        names = [node for node in network.nodes if node in placed and node not in network.centroids]
        number, self.places = (
            {node: at for at, node in enumerate(names)},
            np.array([placed[n] for n in names]),
        )
        links = [
            link
            for link in network.links
            if {link.tail, link.head} <= number.keys() and link.name not in network.connectors
        ]
        # Of parallel links, the quickest comes last and stays.
        links.sort(key=lambda link: (-link.free_flow_time, link.name))
        self.link = {
            (number[own.tail], number[own.head]): own.name for own in links if own.tail != own.head
        }
        tail, head = np.array(list(self.link)).T
        metres = metres_between(self.places[tail], self.places[head]) + 1e-3
        self._graph = csr_array((metres, (tail, head)), shape=(len(names),) * 2)

    def near(self, place: Floats) -> tuple[Ints, Floats]:
        metres = metres_between(self.places, place)
        nearest = np.argsort(metres, kind="stable")[:_CANDIDATES]
        nearest = nearest[metres[nearest] <= _REACH]
        return nearest, metres[nearest]

    def ways(self, starts: Ints, most: float) -> tuple[Floats, Ints]:
        found: tuple[Floats, Ints] = dijkstra(
            self._graph, indices=starts, limit=most, return_predecessors=True
        )
        return found


def matched(network: Network, rides: Sequence[Ride], stops: Places) -> list[list[str]]:
    """By segment. One that leaves the network, or has no likely way on it, gets no links."""
    streets, found = _Streets(network), []
    for _, pattern in groupby(rides, lambda ride: ride[:2]):
        own = list(pattern)
        found += _along(
            streets, np.array([stops[own[0].tail], *(stops[ride.head] for ride in own)])
        )
    return found


def _along(streets: _Streets, stops: Floats) -> list[list[str]]:
    """The nodes that make the least sum of the stops' offsets and the ways between (Viterbi)."""
    nodes, cost = streets.near(stops[0])
    steps = []
    for last, stop in pairwise(stops):
        most = _DETOUR * float(metres_between(last, stop)) + 2 * _REACH
        following, offsets = streets.near(stop)
        lengths, before = (
            streets.ways(nodes, most) if len(nodes) else (np.empty((0, len(streets.places))), nodes)
        )
        # One more row is a gap in the match, from the best node so far.
        totals = np.vstack(
            [
                cost[:, None] + lengths[:, following],
                np.full(len(following), min(cost, default=0) + 2 * most),
            ]
        )
        steps.append(
            (
                nodes,
                following,
                totals.argmin(axis=0),
                before,
                int(cost.argmin()) if len(cost) else 0,
            )
        )
        nodes, cost = following, totals.min(axis=0) + 2 * offsets
    at, found = int(cost.argmin()) if len(cost) else 0, []
    for starts, ends, came_from, before, best in steps[::-1]:
        links: list[str] = []
        if len(ends) and came_from[at] < len(starts):
            node, at = ends[at], came_from[at]
            while node != starts[at]:
                links.append(streets.link[before[at, node], node])
                node = before[at, node]
        else:
            at = best
        found.append(links[::-1])
    return found[::-1]
