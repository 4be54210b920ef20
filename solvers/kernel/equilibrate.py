"""User equilibrium: find cheaper paths, balance the choices among them, and repeat."""

import numpy as np

from ...models.arrays import Floats, Ints
from .choices import Choices, find_choices
from .jit import compiled
from .links import Links, price, priced_links
from .paths import Paths, load, renew_paths
from .trees import Graph, Pairs

# Balancing stops at this share of the last excess cost: by then new paths matter more.
_BALANCE_TO = 0.02
_MOST_SWEEPS = 200
_MOST_RETREATS = 40


@compiled
def equilibrate(
    graph: Graph,
    pairs: Pairs,
    trips: Floats,
    curve: int,
    inputs: Floats,
    surcharge: Floats,
    start: Paths,
    orders: Ints,
    target_gap: float,
    most_iterations: int,
) -> tuple[Paths, Floats, Floats, Floats, float, int]:
    """Returns the paths, link flows and costs, least costs, gap, iterations.

    `start` is left as it was. The gap is infinite if some trip has no route, or if a link
    has a negative cost.
    """
    links = priced_links(curve, inputs, surcharge, np.zeros(len(surcharge)))
    least = np.full(len(trips), np.inf)
    paths, gap, iteration = start, np.inf, 0
    while True:
        load(paths, links)
        if links.cost.min() < 0:
            gap = np.inf
            break
        if iteration == 0 and len(paths.flow) > len(trips):
            paths = _adapted(paths, links)
        paths, excess = renew_paths(graph, pairs, trips, links, paths, orders, least)
        gap = close_round(
            paths, links, trips, least, excess, target_gap, iteration < most_iterations
        )
        if not (gap > target_gap and least.max() < np.inf) or iteration >= most_iterations:
            break
        iteration += 1
    return paths, links.flow, links.cost, least, gap, iteration


@compiled
def close_round(
    paths: Paths,
    links: Links,
    trips: Floats,
    least: Floats,
    excess: float,
    target_gap: float,
    go_on: bool,
) -> float:
    """The gap that a round of trees found. If it is too wide, the paths are then balanced."""
    least_total = 0.0
    for pair in range(len(trips)):
        least_total += trips[pair] * least[pair]
    if not max(least_total, excess) < np.inf or least.max() == np.inf:
        return np.inf
    gap = excess / least_total if excess > 0 else 0.0
    if go_on and gap > target_gap:
        enough = max(_BALANCE_TO * excess, 0.2 * target_gap * least_total)
        _balance(find_choices(paths, links.cost), paths.flow, links, enough)
    return gap


@compiled
def _adapted(start: Paths, links: Links) -> Paths:
    """Balance a warm start's own paths first: that often saves a whole round of trees."""
    for link in range(len(links.flow)):
        if links.flow[link] > 0 and links.cost[link] == np.inf:
            return start
    paths = Paths(start.first_path, start.first_link, start.links, start.flow.copy())
    choices = find_choices(paths, links.cost)
    excess = _sweep(choices, paths.flow, links, np.inf)
    rounding = 1e-15 * (links.flow * np.minimum(links.cost, 1e30)).sum()
    _balance(choices, paths.flow, links, max(_BALANCE_TO * excess, rounding))
    return paths


@compiled
def _balance(choices: Choices, path_flow: Floats, links: Links, enough: float) -> None:
    for _ in range(_MOST_SWEEPS):
        if _sweep(choices, path_flow, links, enough) <= enough:
            break


@compiled
def _sweep(choices: Choices, path_flow: Floats, links: Links, enough: float) -> float:
    """Move flow to the cheaper side of each choice by a Newton step. Returns the excess met."""
    first_link, side_links, first_member, members = choices
    curve, inputs, surcharge, flow, cost, slope = links
    count, excess = len(first_member) - 1, 0.0
    negligible = 0.3 * enough / max(count, 1)
    for choice in range(count):
        start, middle = first_link[2 * choice], first_link[2 * choice + 1]
        stop = first_link[2 * choice + 2]
        difference, steepness = 0.0, 0.0
        for step in range(start, middle):
            difference += cost[side_links[step]]
            steepness += slope[side_links[step]]
        for step in range(middle, stop):
            difference -= cost[side_links[step]]
            steepness += slope[side_links[step]]
        if not abs(difference) < np.inf:
            continue  # A side is closed. The next round of trees drops its paths.
        dear = 0 if difference > 0 else 1
        movable = 0.0
        for row in range(first_member[choice], first_member[choice + 1]):
            movable += path_flow[members[row, dear]]
        saving, sign = abs(difference), 1.0 - 2 * dear
        excess += saving * movable
        if saving * movable <= negligible:
            continue

        shift, moved = min(movable, saving / steepness), 0.0
        for _ in range(_MOST_RETREATS):
            remaining = 0.0
            for step in range(start, stop):
                link, direction = side_links[step], sign if step < middle else -sign
                flow[link] -= direction * (shift - moved)
                cost[link] = price(curve, inputs, slope, link, flow[link]) + surcharge[link]
                remaining += direction * cost[link]
            moved = shift
            # A step onto a steep curve can leave a larger imbalance than it found.
            if remaining > -0.9 * saving:
                break
            shift *= saving / (saving - remaining) if remaining > -9 * saving else 0.1

        if moved == movable:
            moved = np.inf  # Empty each path exactly, with no crumb left by rounding.
        for row in range(first_member[choice], first_member[choice + 1]):
            taken = min(moved, path_flow[members[row, dear]])
            path_flow[members[row, dear]] -= taken
            path_flow[members[row, 1 - dear]] += taken
            moved -= taken
    return excess
