"""Lines in a plan's options that lie above or below each pair's nearness.

Nearness is t^power × e^(rate × t) of the pair's least cost t. It is convex, and falls.
"""

import math
from typing import NamedTuple

import numpy as np

from ...models.arrays import Flags, Floats, Ints
from .jit import compiled, inlined, lean


class Choices(NamedTuple):
    """The network, and what each option makes of a link's cost."""

    # The arcs that leave node n are first_arc[n] to first_arc[n + 1].
    first_arc: Ints
    head: Ints
    link: Ints
    # The entries first_entry[a] to first_entry[a + 1] hold link a's options and their costs.
    first_entry: Ints
    option: Ints
    cost: Floats
    # For each nearness: its origin and destination, and its power and rate.
    pairs: Ints
    decays: Floats


class Ranges(NamedTuple):
    """What a set of allowed options leaves of each link's cost, and of the least costs."""

    allowed: Flags
    cheapest: Floats
    costliest: Floats
    # Between all nodes, at the cheapest costs.
    near: Floats
    # For each pair, at the costliest.
    far: Floats


@inlined
def _nearness(decay: Floats, cost: float) -> float:
    return float(cost ** decay[0] * math.exp(decay[1] * cost)) if cost < np.inf else 0.0


@compiled
def nearness_lines(
    choices: Choices, ranges: Ranges, is_above: Flags, tunings: Floats, shares: Floats
) -> tuple[Floats, Floats, Flags]:
    """Each line's constant and its slopes by option, and the links of the route that it rests on.

    Any `tunings` from 0 to 1, by pair and link, and any `shares` of the options give valid lines.
    """
    count, links, nodes = len(choices.pairs), len(ranges.cheapest), len(ranges.near)
    constants, slopes = np.zeros(count), np.zeros((count, len(shares)))
    on_route = np.zeros((count, links), np.bool_)
    label, state = np.empty(nodes), np.empty((3, nodes), np.int64)
    price, mean_cost = np.empty(links), ranges.cheapest.copy()
    detour = 2 * np.where(ranges.near < np.inf, ranges.near, 0.0).max()
    for link in range(links):
        for entry in range(choices.first_entry[link], choices.first_entry[link + 1]):
            if ranges.allowed[choices.option[entry]] and ranges.cheapest[link] < np.inf:
                extra = min(choices.cost[entry] - ranges.cheapest[link], detour)
                mean_cost[link] += shares[choices.option[entry]] * extra

    for pair in range(count):
        near, far = ranges.near[choices.pairs[pair, 0], choices.pairs[pair, 1]], ranges.far[pair]
        constants[pair] = _nearness(choices.decays[pair], near)
        if not far > near or (is_above[pair] and far == np.inf):
            continue
        for link in range(links):
            span = min(far - near, ranges.costliest[link] - ranges.cheapest[link])
            tuned = ranges.cheapest[link] + (tunings[pair, link] * span if span > 0 else 0.0)
            price[link] = tuned if is_above[pair] else mean_cost[link]
        _route(choices, ranges, pair, price, label, state, on_route[pair])
        if is_above[pair]:
            constants[pair] = _chord(choices, ranges, pair, label, slopes[pair])
        else:
            constants[pair] = _tangent(choices, ranges, pair, label, on_route[pair], slopes[pair])
    return constants, slopes, on_route


@inlined
def _may_serve(choices: Choices, ranges: Ranges, pair: int, tail: int, arc: int) -> bool:
    """Whether the arc may lie on the pair's least-cost route."""
    origin, end = choices.pairs[pair, 0], choices.pairs[pair, 1]
    through = ranges.near[origin, tail] + ranges.cheapest[choices.link[arc]]
    through += ranges.near[choices.head[arc], end]
    return bool(through < np.inf and through <= ranges.far[pair] * (1 + 1e-9))


@lean
def _route(
    choices: Choices,
    ranges: Ranges,
    pair: int,
    price: Floats,
    label: Floats,
    state: Ints,
    on_route: Flags,
) -> None:
    """A* to the destination. No label is left higher than the destination's needs it to be."""
    origin, end = choices.pairs[pair, 0], choices.pairs[pair, 1]
    waiting, before, by_link = state[0], state[1], state[2]
    label[:] = np.inf
    label[origin], waiting[0], count = 0.0, origin, 1
    while count:
        best, least = 0, np.inf
        for place in range(count):
            estimate = label[waiting[place]] + ranges.near[waiting[place], end]
            if estimate < least:
                best, least = place, estimate
        tail, count = waiting[best], count - 1
        waiting[best] = waiting[count]
        if tail == end:
            break
        for arc in range(choices.first_arc[tail], choices.first_arc[tail + 1]):
            head, reached = choices.head[arc], label[tail] + price[choices.link[arc]]
            if reached < label[head] and _may_serve(choices, ranges, pair, tail, arc):
                if label[head] == np.inf:
                    waiting[count], count = head, count + 1
                label[head], before[head], by_link[head] = reached, tail, choices.link[arc]
    node = end
    while node != origin:
        on_route[by_link[node]], node = True, before[node]
    for node in range(len(label)):
        label[node] = min(label[node], label[end] - ranges.near[node, end])


@lean
def _chord(choices: Choices, ranges: Ranges, pair: int, label: Floats, slopes: Floats) -> float:
    """Nearness lies under its chord. For any labels, the least cost is at least the rise in label
    from origin to destination, less what each arc's cost falls short of the rise along it.
    """
    origin, end = choices.pairs[pair, 0], choices.pairs[pair, 1]
    near, far, decay = ranges.near[origin, end], ranges.far[pair], choices.decays[pair]
    slope = (_nearness(decay, near) - _nearness(decay, far)) / (far - near)
    for tail in range(len(label)):
        for arc in range(choices.first_arc[tail], choices.first_arc[tail + 1]):
            link, rise = choices.link[arc], label[choices.head[arc]] - label[tail]
            if rise > ranges.cheapest[link] and _may_serve(choices, ranges, pair, tail, arc):
                for entry in range(choices.first_entry[link], choices.first_entry[link + 1]):
                    slopes[choices.option[entry]] += slope * max(rise - choices.cost[entry], 0.0)
    return float(_nearness(decay, far) + slope * (far - label[end] + label[origin]))


@lean
def _tangent(
    choices: Choices, ranges: Ranges, pair: int, label: Floats, on_route: Flags, slopes: Floats
) -> float:
    """No route beats the least cost, so nearness lies above its tangent along any one of them.

    A link that is closed, or very slow, takes the line down only as far as nearness can fall.
    """
    decay, at = choices.decays[pair], label[choices.pairs[pair, 1]]
    constant = _nearness(decay, at)
    slope = -constant * (decay[1] + (decay[0] / at if decay[0] else 0.0))
    for link in range(len(on_route)):
        at -= ranges.cheapest[link] if on_route[link] else 0.0
    constant += slope * at
    most = max(constant - _nearness(decay, ranges.far[pair]), 0.0)
    for link in range(len(on_route)):
        if on_route[link]:
            for entry in range(choices.first_entry[link], choices.first_entry[link + 1]):
                extra = choices.cost[entry] - ranges.cheapest[link]
                slopes[choices.option[entry]] -= (
                    min(slope * extra, most) if extra < np.inf else most
                )
    return float(constant)


@lean
def tune_prices(
    choices: Choices,
    ranges: Ranges,
    on_route: Flags,
    is_above: Flags,
    shares: Floats,
    step: float,
    tunings: Floats,
) -> None:
    """A subgradient step: a link's price rises if the route takes more of it than is improved."""
    for pair in range(len(choices.pairs)):
        near, far = ranges.near[choices.pairs[pair, 0], choices.pairs[pair, 1]], ranges.far[pair]
        if is_above[pair] and near < far < np.inf:
            for link in range(len(ranges.cheapest)):
                span = min(far - near, ranges.costliest[link] - ranges.cheapest[link])
                if span > 0:
                    price = ranges.cheapest[link] + max(tunings[pair, link], 1e-9) * span
                    excess = 1.0 * on_route[pair, link]
                    for entry in range(choices.first_entry[link], choices.first_entry[link + 1]):
                        is_cheaper = choices.cost[entry] < price * (1 - 1e-12)
                        excess -= shares[choices.option[entry]] * is_cheaper
                    tunings[pair, link] = min(max(tunings[pair, link] + step * excess, 0.0), 1.0)
