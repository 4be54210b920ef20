"""A large equilibrium, with its origins in blocks that threads work on side by side.

Each block finds its own routes and their alternative segments. Those are then balanced together.
The blocks follow from the network's size, so any number of threads gives the same digits.
"""

from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np

from ...models.arrays import Floats, Ints
from ..running import progress
from ..running.deadline import is_late
from .balance import balance, sweep
from .jit import compiled
from .paths import Paths, arc_flows, renew_paths
from .roads import Roads, excess_within, put_flows
from .segments import SegmentPairs, find_segment_pairs
from .trees import Graph, Pairs

# In origins × arcs: the size of a block. Between these counts.
_BLOCK, _FEWEST, _MOST = 2_000_000, 2, 16
# From this many blocks on, a round is worth a word of progress.
_LONG = 4
_STATE = "flow", "cost", "slope"


class _Block:
    def __init__(
        self,
        pairs: Pairs,
        trips: Floats,
        start: Paths,
        orders: Ints,
        least: Floats,
        ends: tuple[int, int],
    ) -> None:
        first, last = ends
        self.pairs, own = pairs.part(first, last)
        self.trips, self.least, self.orders = trips[own], least[own], orders[first:last]
        first_path, first_step = (
            start.first_path[own.start : own.stop + 1],
            start.first_step[first : last + 1],
        )
        paths, steps = slice(first_path[0], first_path[-1]), slice(first_step[0], first_step[-1])
        self.paths = Paths(
            first_path - first_path[0],
            start.last_step[paths] - first_step[0],
            start.flow[paths].copy(),
            first_step - first_step[0],
            start.previous[steps] - first_step[0],
            start.arc[steps],
        )
        # What its travellers paid above their least costs. It is infinite if some were just loaded.
        self.excess = np.inf

    def flows(self, roads: Roads) -> Floats:
        return arc_flows(self.paths, self.pairs, len(roads.flow))

    def renew(self, graph: Graph, roads: Roads) -> None:
        """Trips with no open path are loaded on the way, so it works on a copy of the roads."""
        links = roads.links._replace(**{name: getattr(roads.links, name).copy() for name in _STATE})
        own = roads._replace(links=links, **{name: getattr(roads, name).copy() for name in _STATE})
        self.paths, excess = renew_paths(
            graph, self.pairs, self.trips, own, self.paths, self.orders, self.least
        )
        self.excess = float(excess.sum())

    def choices(self, roads: Roads) -> SegmentPairs:
        return find_segment_pairs(self.paths, self.pairs, roads.cost, roads.charge)


def equilibrate_in_blocks(
    threads: int,
    graph: Graph,
    pairs: Pairs,
    trips: Floats,
    roads: Roads,
    start: Paths,
    orders: Ints,
    target_gap: float,
    most_iterations: int,
) -> tuple[Paths, Floats, float, int]:
    """As `equilibrate`, with an eye on the clock."""
    # A pair's staying at home is numbered by its place among all pairs, so those stay together.
    count = np.clip(len(pairs.origins) * len(graph.tail) // _BLOCK, _FEWEST, _MOST)
    count = 1 if len(roads.staying) else count
    least = np.full(len(trips), np.inf)
    with ThreadPoolExecutor(threads) as pool:
        blocks = list(
            pool.map(
                lambda number: _Block(pairs, trips, start, orders, least, number),
                pairs.stretches(count),
            )
        )
        region = _Region(pool.map, blocks, graph, roads, len(pairs.origins))
        gap, iteration = region.solve(trips, least, target_gap, most_iterations)
    return _joined([block.paths for block in blocks]), least, gap, iteration


class _Region:
    def __init__(
        self,
        spread: Callable[..., Any],
        blocks: list[_Block],
        graph: Graph,
        roads: Roads,
        origins: int,
    ) -> None:
        self._spread, self._blocks, self._graph, self._roads = spread, blocks, graph, roads
        self._tree_work = 4 * origins * len(roads.first)

    def solve(
        self, trips: Floats, least: Floats, target_gap: float, most_iterations: int
    ) -> tuple[float, int]:
        blocks, roads = self._blocks, self._roads
        self._load()
        if roads.links.cost.min() < 0:
            return np.inf, 0
        paid = _dot(*(figures[roads.flow > 0] for figures in (roads.flow, roads.cost)))
        if (
            is_warm := any(len(block.paths.flow) > len(block.trips) for block in blocks)
            and paid < np.inf
        ):
            # A warm start's own paths are balanced first: that often saves a round of trees.
            self._balance(None, 1e-15 * paid)
        iteration = 0
        while roads.links.cost.min() >= 0:
            if iteration or is_warm or (0 < paid < np.inf):
                self._load()
                list(self._spread(lambda block: block.renew(self._graph, roads), blocks))
            else:
                self._load_in_turns()
            excess, total = (
                sum(block.excess for block in blocks) + excess_within(roads),
                _dot(trips, least),
            )
            if least.max() == np.inf or (excess == np.inf and iteration >= most_iterations):
                break
            if excess < np.inf:
                gap = (excess / total if total else np.inf) if excess > 0 else 0.0
                if len(blocks) >= _LONG:
                    progress.step(f"round {iteration}, gap {gap:.1e} of {target_gap:.0e}")
                if gap <= target_gap or iteration >= most_iterations or is_late():
                    return gap, iteration
                self._balance(excess, 0.2 * target_gap * total)
            iteration += 1
        return np.inf, iteration

    def _load(self) -> None:
        """Sum the arcs' flows afresh from the paths, so that rounding errors never build up."""
        flows = self._spread(lambda block: block.flows(self._roads), self._blocks)
        put_flows(self._roads, sum(flows, np.zeros(len(self._roads.flow))))

    def _load_in_turns(self) -> None:
        """Two blocks at a time meet the costs that the earlier ones have left."""
        roads, turns = self._roads, -(-len(self._blocks) // 2)

        def added(block: _Block) -> Floats:
            before = block.flows(roads)
            block.renew(self._graph, roads)
            return block.flows(roads) - before

        for turn in range(turns):
            flows = list(self._spread(added, self._blocks[turn::turns]))
            put_flows(roads, sum(flows, roads.flow))

    def _balance(self, excess: float | None, floor: float) -> None:
        """Without the `excess`, a first sweep finds it."""
        blocks = self._blocks
        parts = list(self._spread(lambda block: block.choices(self._roads), blocks))
        ends = np.cumsum([0, *(len(block.paths.flow) for block in blocks)])
        choices, flow = _merged(parts, ends), np.concatenate([block.paths.flow for block in blocks])
        for block, own in zip(blocks, np.split(flow, ends[1:-1]), strict=True):
            block.paths = block.paths._replace(flow=own)
        excess = sweep(choices, flow, self._roads, np.inf) if excess is None else excess
        balance(choices, flow, self._roads, excess, floor, self._tree_work)


def _dot(one: Floats, other: Floats) -> float:
    """BLAS would add in an order that depends on its own threads."""
    return float((one * other).sum())


def _merged(parts: Sequence[SegmentPairs], first_paths: Ints) -> SegmentPairs:
    """Each choice once, with its members from all blocks, in the order of first mention."""

    def chained(name: str) -> Any:
        return np.concatenate([getattr(part, name) for part in parts])

    marks, first, choice = np.unique(chained("fingerprint"), return_index=True, return_inverse=True)
    order = np.argsort(first)
    first, choice = first[order], np.argsort(order)[choice]
    sizes = np.concatenate([np.diff(part.first_member) for part in parts])
    first_member = _starts(np.bincount(choice, sizes))
    lengths = np.concatenate([np.diff(part.first_arc) for part in parts]).reshape(-1, 2)
    first_arc = _starts(lengths[first].ravel())
    merged = SegmentPairs(
        first_arc,
        np.empty(first_arc[-1], np.uint32),
        first_member,
        np.empty((first_member[-1], 2), np.uint32),
        np.bincount(choice, chained("is_main")) > 0,
        chained("offset")[first],
        marks[order],
    )
    filled, ends = (
        first_member[:-1].copy(),
        np.cumsum([len(part.offset) for part in parts[:-1]], dtype=int),
    )
    for part, own, first_path in zip(parts, np.split(choice, ends), first_paths, strict=False):
        _merge(part, own, first_path, merged, filled)
    return merged


def _starts(sizes: Any) -> Ints:
    return np.append(0, np.cumsum(sizes)).astype(np.uint32)


@compiled
def _merge(
    part: SegmentPairs, places: Ints, first_path: int, merged: SegmentPairs, filled: Ints
) -> None:
    for choice, place in enumerate(places):
        if filled[place] == merged.first_member[place]:
            start, target = part.first_arc[2 * choice], merged.first_arc[2 * place]
            for step in range(part.first_arc[2 * choice + 2] - start):
                merged.arcs[target + step] = part.arcs[start + step]
        for row in range(part.first_member[choice], part.first_member[choice + 1]):
            for side in range(2):
                merged.members[filled[place], side] = part.members[row, side] + first_path
            filled[place] += 1


def _joined(parts: Sequence[Paths]) -> Paths:
    paths, steps = (
        np.cumsum([0, *(len(getattr(part, name)) for part in parts[:-1])], dtype=np.uint32)
        for name in ("flow", "arc")
    )

    def chained(name: str, offsets: Any, skip: int = 0) -> Ints:
        own = (getattr(part, name)[skip:] + by for part, by in zip(parts, offsets, strict=True))
        return np.concatenate([np.zeros(skip, np.uint32), *own])

    return Paths(
        chained("first_path", paths, skip=1),
        chained("last_step", steps),
        np.concatenate([part.flow for part in parts]),
        chained("first_step", steps, skip=1),
        chained("previous", steps),
        np.concatenate([part.arc for part in parts]),
    )
