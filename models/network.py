"""A road network: directed links between named nodes."""

from collections import OrderedDict, defaultdict
from collections.abc import Container, Iterable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from .arrays import Floats
from .demand import Pair
from .frozen import Frozen

if TYPE_CHECKING:
    import pandas as pd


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
    coordinates: dict[str, tuple[float, float]] = field(default_factory=dict)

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

    def column(self, name: str) -> Floats:
        return np.array([getattr(link, name) for link in self.links], dtype=float)

    def link_table(self) -> "pd.DataFrame":
        import pandas as pd

        ends = [(link.name, link.tail, link.head) for link in self.links]
        return pd.DataFrame(ends, columns=["link", "from", "to"])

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


def without_route(network: Network, pairs: Iterable[Pair]) -> list[Pair]:
    """Nodes pass on the set of origins that reach them, held as the bits of one integer."""
    pairs = list(pairs)
    bit = {origin: 1 << place for place, origin in enumerate({origin for origin, _ in pairs})}
    reached_by: dict[str, int] = defaultdict(int)
    waiting = OrderedDict.fromkeys(origin for origin in bit if origin in network.nodes)
    while waiting:
        node, _ = waiting.popitem(last=False)
        passing = bit.get(node, 0) | (0 if node in network.centroids else reached_by[node])
        for link in network.leaving[node]:
            if passing & ~reached_by[link.head]:
                reached_by[link.head] |= passing
                waiting[link.head] = None
    return [pair for pair in pairs if not reached_by[pair[1]] & bit[pair[0]]]


def free_link_name(tail: str, head: str, taken: Container[str]) -> str:
    """`FROM-TO`, then `FROM-TO_2` and so on for parallel links."""
    name, copy = f"{tail}-{head}", 1
    while name in taken:
        copy += 1
        name = f"{tail}-{head}_{copy}"
    return name
