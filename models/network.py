"""A road network: directed links between named nodes."""

import math
from collections import defaultdict
from collections.abc import Container, Iterable
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import product
from typing import TYPE_CHECKING

import numpy as np

from .arrays import Flags, Floats, Ints
from .frozen import Frozen
from .pairs import Pair, PairList

if TYPE_CHECKING:
    import pandas as pd

# The capacity of a turn, which no curve should find crowded.
_AMPLE = 1e9


@dataclass(frozen=True, slots=True)
class Link:
    name: str
    tail: str
    head: str
    capacity: float
    free_flow_time: float
    length: float
    b: float = 0.15
    power: float = 4.0
    toll: float = 0.0


@dataclass(frozen=True, eq=False)
class Network(Frozen):
    links: tuple[Link, ...]
    # Trips may start and end at these nodes, but not pass through them.
    centroids: frozenset[str] = frozenset()
    # The time that travellers would give to save one unit of toll, or of length.
    toll_factor: float = 0.0
    distance_factor: float = 0.0
    # θ, where drivers choose their routes by a logit.
    logit: float | None = None
    coordinates: dict[str, tuple[float, float]] = field(default_factory=dict)
    # The time of a turn from one link into another: infinite if it is banned. The rest are free.
    turn_times: dict[tuple[str, str], float] = field(default_factory=dict)
    # The links that `with_turns` added, each with its two links. None stands for a trip's end.
    turns: dict[str, tuple[str | None, str | None]] = field(default_factory=dict)
    # The nodes that routes cross only by those links.
    junctions: frozenset[str] = frozenset()
    # The links that only join a zone to the roads.
    connectors: frozenset[str] = frozenset()
    # The vehicles that were counted on some links.
    counts: dict[str, float] = field(default_factory=dict)
    # By link: the points between its ends, where a GIS layer gives any.
    bends: dict[str, tuple[tuple[float, float], ...]] = field(default_factory=dict)
    # Whether a file has stated that the coordinates are longitudes and latitudes.
    is_on_globe: bool = False
    # In words, as "minutes" and "miles". Empty where the files do not say.
    time_unit: str = ""
    length_unit: str = ""

    @cached_property
    def by_name(self) -> dict[str, Link]:
        return {link.name: link for link in self.links}

    @cached_property
    def nodes(self) -> dict[str, int]:
        """Each node's position, in order of first mention."""
        names = dict.fromkeys(node for link in self.links for node in (link.tail, link.head))
        return {name: position for position, name in enumerate(names)}

    @cached_property
    def leaving(self) -> dict[str, list[Link]]:
        links = defaultdict(list)
        for link in self.links:
            links[link.tail].append(link)
        return {node: links[node] for node in self.nodes}

    def with_turns(self, trip_ends: Container[str]) -> "Network":
        """Add a link for each way across a junction that has a banned or a slow turn."""
        roads = self.without(self.turns)
        known = roads.by_name.keys()
        limited = {
            roads.by_name[one].head for one, other in self.turn_times if {one, other} <= known
        }
        sides: dict[str, tuple[list[str | None], list[str | None]]] = {
            node: ([None], [None]) if node in trip_ends else ([], [])
            for node in roads.nodes
            if node in limited and node not in self.centroids
        }
        for link in roads.links:
            for side, node in enumerate((link.head, link.tail)):
                if node in sides:
                    sides[node][side].append(link.name)
        turns, added = {}, []
        for node, (entering, leaving) in sides.items():
            for one, other in product(entering, leaving):
                time = self.turn_times.get((one or "", other or ""), 0.0)
                if (one or other) and time < math.inf:
                    name = f"turn at {node}: {one or 'start'} > {other or 'end'}"
                    turns[name] = one, other
                    added.append(Link(name, node, node, _AMPLE, time, 0.0, 0.0, 1.0))
        return replace(self, links=(*roads.links, *added), turns=turns, junctions=frozenset(sides))

    @cached_property
    def routed(self) -> "Network":
        """The same links, with each junction that has turns split into its links' ends."""
        if not (split := self.junctions):
            return self

        def rejoined(link: Link) -> Link:
            if link.name in self.turns:
                one, other = self.turns[link.name]
                tail = f"{link.tail} from {one}" if one else link.tail
                return replace(
                    link, tail=tail, head=f"{link.head} to {other}" if other else link.head
                )
            tail = f"{link.tail} to {link.name}" if link.tail in split else link.tail
            head = f"{link.head} from {link.name}" if link.head in split else link.head
            return replace(link, tail=tail, head=head)

        links = tuple(map(rejoined, self.links))
        return replace(self, links=links, centroids=self.centroids | split, junctions=frozenset())

    def shown(self, table: "pd.DataFrame") -> "pd.DataFrame":
        """A table of links without the turns that take no time."""
        free = [name for name in self.turns if not self.by_name[name].free_flow_time]
        return table[~table["link"].isin(free)].reset_index(drop=True) if free else table

    def column(self, name: str) -> Floats:
        return np.array([getattr(link, name) for link in self.links], dtype=float)

    def link_table(self) -> "pd.DataFrame":
        import pandas as pd

        ends = [(link.name, link.tail, link.head) for link in self.links]
        return pd.DataFrame(ends, columns=["link", "from", "to"])

    @property
    def value_of_time_unit(self) -> str:
        return f"money per {self.time_unit.removesuffix('s') or 'unit of time'}"

    def surcharge(self, link: Link) -> float:
        """What a link costs beside its travel time, in units of time."""
        return self.toll_factor * link.toll + self.distance_factor * link.length

    def links_open_to(self, origin: str) -> list[Link]:
        """The links that a route from `origin` can use."""
        reached, frontier, usable = {origin}, [origin], []
        while frontier:
            for link in self.leaving.get(frontier.pop(), ()):
                if link.head not in (origin, link.tail):
                    usable.append(link)
                if link.head not in reached:
                    reached.add(link.head)
                    if link.head not in self.centroids:
                        frontier.append(link.head)
        return usable

    def without(self, names: Container[str]) -> "Network":
        return replace(self, links=tuple(link for link in self.links if link.name not in names))

    def two_way(self) -> "Network":
        """The links, and then each again in reverse under the same name."""
        reverse = (replace(link, tail=link.head, head=link.tail) for link in self.links)
        return replace(self, links=(*self.links, *reverse))

    def scaled(self, factor: float) -> "Network":
        """The same network with each capacity multiplied by `factor`."""
        links = tuple(replace(link, capacity=link.capacity * factor) for link in self.links)
        return replace(self, links=links)


def reach(network: Network, origins: Iterable[str]) -> dict[str, int]:
    """The origins that reach each node, held as the bits of one integer, in their order."""
    network = network.routed
    bit = {origin: 1 << place for place, origin in enumerate(origins)}
    reached_by: dict[str, int] = defaultdict(int)
    ahead = {node: [link.head for link in links] for node, links in network.leaving.items()}
    for origin in bit.keys() & ahead.keys():
        for head in ahead[origin]:
            reached_by[head] |= bit[origin]
    # Sweeps in turn with and against the roads' order settle in a few rounds.
    order = [node for node in _depth_first(ahead) if node not in network.centroids]
    is_changing = True
    while is_changing:
        is_changing, order = False, order[::-1]
        for node in order:
            passing = reached_by[node]
            for head in ahead[node]:
                if passing & ~reached_by[head]:
                    reached_by[head] |= passing
                    is_changing = True
    return reached_by


def _depth_first(ahead: dict[str, list[str]]) -> list[str]:
    seen: dict[str, None] = {}
    waiting = list(ahead)[::-1]
    while waiting:
        if (node := waiting.pop()) not in seen:
            seen[node] = None
            waiting += ahead[node]
    return list(seen)


def has_route(network: Network, pairs: PairList) -> Flags:
    origins = pairs.used[0]
    reached_by, size = reach(network, (pairs.names[at] for at in origins)), len(origins) // 8 + 1
    packed = b"".join(reached_by[name].to_bytes(size, "little") for name in pairs.names)
    bits = np.frombuffer(packed, np.uint8).reshape(-1, size)
    bit = np.zeros(len(pairs.names), np.int32)
    bit[origins] = np.arange(len(origins))
    own = bit[pairs.origin]
    return np.asarray(bits[pairs.destination, own >> 3] >> (own & 7) & 1, dtype=bool)


def without_route(network: Network, pairs: Iterable[Pair]) -> list[Pair]:
    pairs = PairList.of(pairs)
    return list(pairs.only(np.flatnonzero(~has_route(network, pairs))))


def free_link_name(tail: str, head: str, taken: Container[str]) -> str:
    """`FROM-TO`, then `FROM-TO_2` and so on for parallel links."""
    name, copy = f"{tail}-{head}", 1
    while name in taken:
        copy += 1
        name = f"{tail}-{head}_{copy}"
    return name


def shortest_paths(
    tail: Ints, head: Ints, cost: Floats, nodes: int, origins: Ints | int | None = None
) -> Floats:
    """The least costs from some nodes, or from all, to every node. Nodes are numbered."""
    from scipy.sparse import csr_array
    from scipy.sparse.csgraph import dijkstra

    # Of parallel arcs the cheapest counts, and comes first.
    order = np.argsort(cost, kind="stable")[: np.isfinite(cost).sum()]
    kept = order[np.unique(tail[order] * nodes + head[order], return_index=True)[1]]
    graph = csr_array((cost[kept], (tail[kept], head[kept])), shape=(nodes, nodes))
    return np.asarray(dijkstra(graph, indices=origins))


def reached_from(starts: Ints, tail: Ints, head: Ints, size: int) -> Flags:
    """Which of `size` nodes some path of arcs reaches. One more node leads to all the starts."""
    from scipy.sparse import csr_array
    from scipy.sparse.csgraph import breadth_first_order

    ends = np.append(tail, np.full(len(starts), size)), np.append(head, starts)
    graph = csr_array((np.ones(len(ends[0])), ends), shape=(size + 1, size + 1))
    return np.bincount(breadth_first_order(graph, size, return_predecessors=False))[:size] > 0
