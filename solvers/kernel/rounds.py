"""The same equilibrium, round by round: with threads for the trees, and an eye on the clock.

The answer is that of `equilibrate` to the last digit, for any number of threads.
"""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np

from ...models.arrays import Floats, Ints
from ..running import progress
from .equilibrate import adapted, close_round
from .paths import Paths, load, renew_paths
from .roads import Roads
from .trees import Graph, Pairs


def equilibrate_in_rounds(
    threads: int,
    is_late: Callable[[], bool],
    graph: Graph,
    pairs: Pairs,
    trips: Floats,
    roads: Roads,
    start: Paths,
    orders: Ints,
    target_gap: float,
    most_iterations: int,
) -> tuple[Paths, Floats, float, int]:
    least, paths, iteration = np.full(len(trips), np.inf), start, 0
    ends = np.unique(np.linspace(0, len(pairs.origins), threads + 1).astype(int)).tolist()
    is_regional = True
    with ThreadPoolExecutor(threads) as pool:
        while True:
            load(paths, pairs, roads)
            if roads.links.cost.min() < 0:
                return paths, least, np.inf, iteration
            if iteration == 0:
                paths = adapted(paths, pairs, roads)
            # Trips with no open path are loaded one origin after another, which takes one thread.
            is_whole = len(paths.flow) and not len(roads.staying)
            if threads == 1 or not is_whole or np.isinf(roads.cost[roads.flow > 0]).any():
                paths, excess = renew_paths(graph, pairs, trips, roads, paths, orders, least)
            else:
                renew = partial(_renew, graph, pairs, trips, roads, paths, orders, least)
                parts, excesses = zip(*pool.map(renew, pairwise(ends)), strict=True)
                paths, excess = _joined(parts), np.concatenate(excesses)
                del parts, renew
            is_loading = bool(np.isinf(excess).any())
            go_on = iteration < most_iterations and (is_loading or not is_late())
            gap = close_round(paths, pairs, roads, trips, least, excess, target_gap, go_on)
            if is_regional and gap < np.inf:
                progress.step(f"round {iteration}, gap {gap:.1e} of {target_gap:.0e}")
            if not (gap > target_gap and least.max() < np.inf and go_on):
                return paths, least, gap, iteration
            iteration += 1


def _renew(
    graph: Graph,
    pairs: Pairs,
    trips: Floats,
    roads: Roads,
    old: Paths,
    orders: Ints,
    least: Floats,
    origins: tuple[int, int],
) -> tuple[Paths, Floats]:
    first, last = origins
    first_pair = pairs.first_pair[first : last + 1]
    own = slice(first_pair[0], first_pair[-1])
    some = Pairs(
        pairs.origins[first:last],
        first_pair - first_pair[0],
        pairs.destination[own],
        pairs.group[first:last],
    )
    theirs = old._replace(
        first_path=old.first_path[own.start : own.stop + 1],
        first_step=old.first_step[first : last + 1],
    )
    return renew_paths(graph, some, trips[own], roads, theirs, orders[first:last], least[own])


def _joined(parts: tuple[Paths, ...]) -> Paths:
    paths, steps = (
        np.cumsum([0, *(len(getattr(it, name)) for it in parts[:-1])], dtype=np.uint32)
        for name in ("flow", "arc")
    )

    def chained(name: str, offsets: Any, skip: int = 0) -> Ints:
        own = (getattr(it, name)[skip:] + by for it, by in zip(parts, offsets, strict=True))
        return np.concatenate([np.zeros(skip, np.uint32), *own])

    return Paths(
        chained("first_path", paths, skip=1),
        chained("last_step", steps),
        np.concatenate([part.flow for part in parts]),
        chained("first_step", steps, skip=1),
        chained("previous", steps),
        np.concatenate([part.arc for part in parts]),
    )
