"""User equilibrium: find cheaper paths, balance the choices among them, and repeat."""

import numpy as np

from ...models.arrays import Floats, Ints
from .arcs import Arcs
from .balance import balance, sweep
from .jit import compiled, inlined
from .paths import Paths, load, renew_paths
from .roads import Roads, by_link, empty_roads, excess_within
from .segments import find_segment_pairs
from .trees import Graph, Pairs


@compiled
def equilibrate_at_once(
    arcs: Arcs,
    graph: Graph,
    pairs: Pairs,
    trips: Floats,
    costs: tuple[int, Floats, Floats, Floats, Floats],
    start: Paths,
    orders: Ints,
    target_gap: float,
    most_iterations: int,
) -> tuple[tuple[Paths, Floats, float, int], tuple[Floats, Floats, Floats, Floats]]:
    """On a small network, handing the roads to Python and back costs half as much as a solve."""
    roads = empty_roads(arcs, *costs)
    found = equilibrate(graph, pairs, trips, roads, start, orders, target_gap, most_iterations)
    return found, by_link(arcs, roads)


@compiled
def equilibrate(
    graph: Graph,
    pairs: Pairs,
    trips: Floats,
    roads: Roads,
    start: Paths,
    orders: Ints,
    target_gap: float,
    most_iterations: int,
) -> tuple[Paths, Floats, float, int]:
    """Returns the paths, least costs, gap and iterations, and leaves the flows in `roads`.

    `start` is left as it was. The gap is infinite if some trip has no route, or if a link
    has a negative cost.
    """
    least = np.full(len(trips), np.inf)
    paths, gap, iteration = start, np.inf, 0
    while True:
        load(paths, pairs, roads)
        if roads.links.cost.min() < 0:
            gap = np.inf
            break
        if iteration == 0:
            paths = _adapted(paths, pairs, roads)
        paths, excess = renew_paths(graph, pairs, trips, roads, paths, orders, least)
        go_on = iteration < most_iterations
        gap = _close_round(paths, pairs, roads, trips, least, excess, target_gap, go_on)
        if not (gap > target_gap and least.max() < np.inf and go_on):
            break
        iteration += 1
    return paths, least, gap, iteration


@inlined
def _close_round(
    paths: Paths,
    pairs: Pairs,
    roads: Roads,
    trips: Floats,
    least: Floats,
    excesses: Floats,
    target_gap: float,
    go_on: bool,
) -> float:
    """The gap that a round of trees found. If it is too wide, the paths are then balanced."""
    least_total, excess = 0.0, excesses.sum() + excess_within(roads)
    for pair in range(len(trips)):
        least_total += trips[pair] * least[pair]
    if not max(least_total, excess) < np.inf or least.max() == np.inf:
        return np.inf
    gap = excess / least_total if excess > 0 else 0.0
    if go_on and gap > target_gap:
        choices = find_segment_pairs(paths, pairs, roads.cost, roads.charge)
        floor = 0.2 * target_gap * least_total
        balance(choices, paths.flow, roads, excess, floor, _tree_work(pairs, roads))
    return gap


@inlined
def _adapted(start: Paths, pairs: Pairs, roads: Roads) -> Paths:
    """Balance a warm start's own paths first: that often saves a whole round of trees."""
    rounding = 0.0
    for arc in range(len(roads.flow)):
        rounding += 1e-15 * roads.flow[arc] * roads.cost[arc] if roads.flow[arc] > 0 else 0.0
    if rounding == np.inf or len(start.flow) <= len(pairs.destination):
        return start
    first_path, last_step, flow, first_step, previous, arcs = start
    paths = Paths(first_path, last_step, flow.copy(), first_step, previous, arcs)
    choices = find_segment_pairs(paths, pairs, roads.cost, roads.charge)
    excess = sweep(choices, paths.flow, roads, np.inf)
    balance(choices, paths.flow, roads, excess, rounding, _tree_work(pairs, roads))
    return paths


@inlined
def _tree_work(pairs: Pairs, roads: Roads) -> int:
    return 4 * len(pairs.origins) * len(roads.first)
