"""A transit network in the kernel's arrays, and the times between all of its zones."""

from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

import numpy as np

from ...models.arrays import Floats, Ints
from ...models.pairs import Pair, PairList
from ...models.transit_network import TransitNetwork
from ...solvers.kernel.strategies import Lines, Service, lists_of, times_by_zone
from ...solvers.running.threads import threads_allowed

Name = TypeVar("Name")
Part = TypeVar("Part")
# Destinations are shared out in so many parts, which no count of threads alters.
_PARTS = 16


def numbered(names: Iterable[Name]) -> dict[Name, int]:
    return {name: at for at, name in enumerate(dict.fromkeys(names))}


def in_parts(work: Callable[[Ints], Part], destinations: Ints) -> list[Part]:
    with ThreadPoolExecutor(min(threads_allowed(), _PARTS)) as threads:
        return list(threads.map(work, np.array_split(destinations, _PARTS)))


class Graph:
    """The `zones` that have an access come first."""

    def __init__(
        self, network: TransitNetwork, zones: Iterable[str], pairs: Sequence[Pair]
    ) -> None:
        rides, connections = network.rides, network.connections
        served = (stop for ride in rides for stop in (ride.tail, ride.head, ride.way_out))
        ends = dict.fromkeys(connection.arriving for connection in connections)
        gates = dict.fromkeys(connection.leaving for connection in connections)
        stops: dict[object, int] = numbered(
            [
                *served,
                *(walk.end for walk in network.access),
                *(("end", ride) for ride in ends),
                *(("gate", ride) for ride in gates),
            ]
        )
        pairs = PairList.of(pairs)
        self.zones = places = numbered([*zones, *pairs.ends, *(i for i, *_ in network.access)])
        origin, destination = pairs.numbered(places)
        ending = np.column_stack([destination, np.arange(len(pairs)), np.zeros(len(pairs))])
        walks = [(stops[j], stops[i], minutes, False) for i, j, minutes in network.walks]
        walks += [
            (stops["gate", j], stops["end", i], wait, sits) for i, j, wait, sits in connections
        ]
        walks.sort(key=lambda walk: walk[0])
        exits = [(stops[ride.way_out], at, 0) for at, ride in enumerate(rides) if ride.may_alight]
        self.lines = Lines(
            np.array([stops[ride.tail] for ride in rides], np.int64),
            np.array([ride.number > 1 for ride in rides]),
            np.array([ride.hold for ride in rides], float),
            lists_of(len(stops), [*exits, *((stops["end", at], at, 0) for at in ends)]),
            lists_of(len(stops), ((stops[ride.tail], at, 0) for at, ride in enumerate(rides))),
            lists_of(len(stops), (walk[:3] for walk in walks)),
            lists_of(len(places), ((places[i], stops[j], walk) for i, j, walk in network.access)),
            lists_of(len(places), ending),
            origin,
            np.array([stops.get(("gate", at), -1) for at in range(len(rides))], np.int64),
            np.array([stop[1] if isinstance(stop, tuple) else -1 for stop in stops], np.int64),
            np.array([walk[3] for walk in walks], bool),
        )
        routes = numbered(network.routes)
        # By segment.
        self.route = np.array([routes[ride.route] for ride in rides])
        self.share = np.array([ride.share for ride in rides], float)
        self._may_board = np.array([ride.may_board for ride in rides])

    def service(
        self, frequency: Floats, minutes: Floats, amenities: Floats, *rest: float
    ) -> Service:
        """`frequency` is by route. The `rest` are the wait factor, penalty, decay and cutoff."""
        buses = frequency[self.route] * self.share
        boarded = buses * self._may_board
        return Service(boarded, minutes, buses, buses, amenities, 60.0 * rest[0], *rest[1:])

    def times(self, service: Service, count: int) -> Floats:
        """Among the first `count` zones, by origin and destination."""
        parts = in_parts(lambda ends: times_by_zone(self.lines, service, ends), np.arange(count))
        return np.vstack(parts)[:, :count].T
