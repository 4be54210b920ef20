"""The same equilibrium, with each round of trees shared among threads by origin."""

from concurrent.futures import ThreadPoolExecutor
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np

from ...models.arrays import Floats, Ints
from .equilibrate import close_round, equilibrate
from .links import Links, priced_links
from .paths import Paths, load, renew_paths
from .trees import Graph, Pairs


def equilibrate_in_threads(
    threads: int,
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
    """The first round loads the trips one origin after another, so it takes one thread."""
    first = equilibrate(graph, pairs, trips, curve, inputs, surcharge, start, orders, target_gap, 0)
    paths, _, _, least, gap, _ = first
    if gap <= target_gap or least.max() == np.inf:
        return first
    links = priced_links(curve, inputs, surcharge, np.zeros(len(surcharge)))
    ends = np.unique(np.linspace(0, len(pairs.origins), threads + 1).astype(int)).tolist()
    iteration = 0
    with ThreadPoolExecutor(threads) as pool:
        while gap > target_gap and iteration < most_iterations:
            iteration += 1
            load(paths, links)
            renew = partial(_renew, graph, pairs, trips, links, paths, orders, least)
            parts, excesses = zip(*pool.map(renew, pairwise(ends)), strict=True)
            paths = _joined(parts)
            del parts, renew
            go_on = iteration < most_iterations
            gap = close_round(paths, links, trips, least, sum(excesses), target_gap, go_on)
    return paths, links.flow, links.cost, least, gap, iteration


def _renew(
    graph: Graph,
    pairs: Pairs,
    trips: Floats,
    links: Links,
    old: Paths,
    orders: Ints,
    least: Floats,
    origins: tuple[int, int],
) -> tuple[Paths, float]:
    first_pair = pairs.first_pair[origins[0] : origins[1] + 1]
    own = slice(first_pair[0], first_pair[-1])
    some = Pairs(pairs.origins[slice(*origins)], first_pair - first_pair[0], pairs.destination[own])
    theirs = old._replace(first_path=old.first_path[own.start : own.stop + 1])
    return renew_paths(graph, some, trips[own], links, theirs, orders[slice(*origins)], least[own])


def _joined(parts: tuple[Paths, ...]) -> Paths:
    def chained(starts: list[Any]) -> Ints:
        offsets = np.cumsum([0, *(int(own[-1]) for own in starts)]).astype(np.uint32)
        return np.concatenate(
            [offsets[:1], *(own[1:] + by for own, by in zip(starts, offsets, strict=False))]
        )

    return Paths(
        chained([part.first_path for part in parts]),
        chained([part.first_link for part in parts]),
        np.concatenate([part.links for part in parts]),
        np.concatenate([part.flow for part in parts]),
    )
