"""The routes in use, and the search for better ones."""

from typing import NamedTuple

import numpy as np

from ...models.arrays import Floats, Ints
from .jit import compiled, signed
from .links import Links, reprice
from .trees import Graph, Pairs, empty_tree, grow_tree

# A route is new only if it is cheaper by more than rounding error.
_CHEAPER = 1 - 2e-15


class Paths(NamedTuple):
    """Pair p owns paths first_path[p] to first_path[p + 1], and a path owns links likewise."""

    first_path: Ints
    first_link: Ints
    links: Ints
    flow: Floats


def no_paths(pair_count: int) -> Paths:
    return Paths(
        np.zeros(pair_count + 1, np.uint32),
        np.zeros(1, np.uint32),
        np.zeros(0, np.uint32),
        np.zeros(0),
    )


@compiled
def load(paths: Paths, links: Links) -> None:
    """Sum link flows afresh from the paths, so that rounding errors never build up."""
    _, first_link, path_links, path_flow = paths
    flow = links.flow
    flow[:] = 0.0
    for path, volume in enumerate(path_flow):
        for step in range(first_link[path], first_link[path + 1]):
            flow[path_links[step]] += volume
    reprice(links)


@compiled
def renew_paths(
    graph: Graph, pairs: Pairs, trips: Floats, links: Links, old: Paths, orders: Ints, least: Floats
) -> tuple[Paths, float]:
    """Drop unused paths, add each pair's cheapest, and fill `least` with its cost.

    Trips that have no open path are put on the cheapest at once. Also returns what travellers
    pay above their least cost: infinite if trips were moved, since costs then changed midway.
    """
    tree, cost, tail = empty_tree(graph), links.cost, graph.tail
    label, last_link = tree.label, tree.last_link
    slot_cost = cost[graph.out_link]
    old_first_path, old_first_link, old_links, old_flow = old
    first_path = np.zeros(len(trips) + 1, np.uint32)
    first_link = np.zeros(len(old_flow) + len(trips) + 1, np.uint32)
    flow = np.empty(len(old_flow) + len(trips))
    path_links: Ints = np.empty(2 * len(old_links) + 8 * len(trips), np.uint32)
    count, used, excess = 0, 0, 0.0

    for index, origin in enumerate(pairs.origins):
        grow_tree(graph, slot_cost, origin, orders[index], tree)
        start, stop = pairs.first_pair[index], pairs.first_pair[index + 1]
        needed = used + len(old_links) + signed(stop - start) * len(label)
        if needed > len(path_links):
            path_links = _grown(path_links, used, 2 * needed)
        moved = False
        for pair in range(start, stop):
            destination = pairs.destination[pair]
            least[pair] = label[destination]
            stranded = trips[pair] if old_first_path[pair] == old_first_path[pair + 1] else 0.0
            best, best_cost = -1, np.inf
            for path in range(old_first_path[pair], old_first_path[pair + 1]):
                if old_flow[path] <= 0:
                    continue
                path_cost, end = 0.0, used
                for step in range(old_first_link[path], old_first_link[path + 1]):
                    path_links[end] = old_links[step]
                    path_cost += cost[old_links[step]]
                    end += 1
                if path_cost == np.inf:
                    stranded += old_flow[path]
                    continue
                excess += old_flow[path] * (path_cost - least[pair])
                if path_cost < best_cost:
                    best, best_cost = count, path_cost
                flow[count], first_link[count + 1] = old_flow[path], end
                count, used = count + 1, end
            if least[pair] < best_cost * _CHEAPER:
                used = _trace(last_link, tail, destination, path_links, used)
                flow[count], first_link[count + 1] = 0.0, used
                best, count = count, count + 1
            if stranded > 0 and best >= 0:
                moved = True
                flow[best] += stranded
                for step in range(first_link[best], first_link[best + 1]):
                    links.flow[path_links[step]] += stranded
            first_path[pair + 1] = count
        if moved:
            excess = np.inf
            reprice(links)
            slot_cost = np.maximum(cost[graph.out_link], 0.0)
    return Paths(first_path, first_link[: count + 1], path_links[:used], flow[:count]), excess


@compiled
def _trace(last_link: Ints, tail: Ints, destination: int, path_links: Ints, start: int) -> int:
    """Write the tree's path in travel order, so that its cost sums just as its label did."""
    end, link = start, last_link[destination]
    while link >= 0:
        path_links[end] = link
        end, link = end + 1, last_link[tail[link]]
    for step in range((end - start) // 2):
        near, far = start + step, end - 1 - step
        path_links[near], path_links[far] = path_links[far], path_links[near]
    return end


@compiled
def _grown(array: Ints, used: int, size: int) -> Ints:
    larger = np.empty(size, np.uint32)
    for index in range(used):
        larger[index] = array[index]
    return larger
