"""A large equilibrium, with its origins in blocks that threads work on side by side.

Each block finds its own routes and their alternative segments. Those are then balanced together.
The blocks follow from the network's size, so any number of threads gives the same digits.
"""

from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import Executor, Future, ThreadPoolExecutor
from functools import partial
from typing import Any, TypeVar

import numpy as np

from ...models.arrays import Floats, Ints
from ..running import progress
from ..running.deadline import is_late
from .balance import balance, sweep
from .merging import joined_paths, merged_choices
from .paths import Paths, arc_flows, renew_paths
from .roads import Roads, excess_within, put_flows
from .segments import SegmentPairs, find_segment_pairs
from .trees import Graph, Pairs

Found = TypeVar("Found")

# In origins × arcs: the size of a block. Between these counts, which take this many turns.
_BLOCK, _FEWEST, _MOST, _TURNS = 40_000, 4, 32, 8
# Blocks take turns while the gap is this many times its target.
_FAR = 8
# In so many first rounds, and above this gap, routes change too much for a joint balance to pay.
_EARLY, _WIDE = 10, 0.02
# A block's excess is little below this multiple of the mean.
_LITTLE = 1.2
# From this much work on, a round is worth a word of progress.
_LONG = 32_000_000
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
        """Trips with no open path are loaded on the way, so `roads` must be its own copy."""
        self.paths, excess = renew_paths(
            graph, self.pairs, self.trips, roads, self.paths, self.orders, self.least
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
    with ThreadPoolExecutor(threads) if threads > 1 else _AtOnce() as pool:
        new_block = partial(_Block, pairs, trips, start, orders, least)
        blocks = list(pool.map(new_block, pairs.stretches(count)))
        region = _Region(pool, blocks, graph, roads, len(pairs.origins))
        gap, iteration = region.solve(trips, least, target_gap, most_iterations)
    return joined_paths([block.paths for block in blocks]), least, gap, iteration


class _AtOnce(Executor):
    """With one thread, that is the caller's."""

    def submit(self, work: Callable[..., Any], /, *given: Any, **named: Any) -> Future[Any]:
        future = Future[Any]()
        future.set_result(work(*given, **named))
        return future


class _Region:
    def __init__(
        self, pool: Executor, blocks: list[_Block], graph: Graph, roads: Roads, origins: int
    ) -> None:
        self._pool, self._blocks, self._graph, self._roads = pool, blocks, graph, roads
        self._tree_work = 4 * origins * len(roads.first)
        # By `id`: the choices of the blocks that the last round renewed in their turn.
        self._fresh: dict[int, SegmentPairs] = {}

    def solve(
        self, trips: Floats, least: Floats, target_gap: float, most_iterations: int
    ) -> tuple[float, int]:
        """Only a round in which all blocks meet the same costs measures the gap."""
        blocks, roads = self._blocks, self._roads
        self._load()
        if roads.links.cost.min() < 0:
            return np.inf, 0
        paid = _dot(*(figures[roads.flow > 0] for figures in (roads.flow, roads.cost)))
        is_cold, gap, iteration = not 0 < paid < np.inf, 0.0, 0
        if not is_cold and any(len(block.paths.flow) > len(block.trips) for block in blocks):
            # A warm start's own paths are balanced first: that often saves a round of trees.
            self._balance(self._choices(), None, 1e-15 * paid)
        while roads.links.cost.min() >= 0:
            is_last = iteration >= most_iterations or is_late()
            is_measured = not is_cold and (is_last or gap <= _FAR * target_gap or not blocks[1:])
            choices = []
            if is_cold:
                self._load_in_turns()
            elif is_measured:
                self._load()
                self._fresh = {}
                list(self._pool.map(lambda own: own.renew(self._graph, _copy(roads)), blocks))
            else:
                choices = self._renew_in_turns()
            excess = sum(block.excess for block in blocks) + excess_within(roads)
            if least.max() == np.inf or (excess == np.inf and iteration >= most_iterations):
                break
            total = _dot(trips, least)
            gap = (excess / total if total else np.inf) if excess > 0 else 0.0
            if excess < np.inf:
                if self._tree_work >= _LONG:
                    progress.step(f"round {iteration}, gap {gap:.1e} of {target_gap:.0e}")
                if is_measured and (gap <= target_gap or is_last or is_late()):
                    return gap, iteration
                if is_measured or gap < _WIDE or iteration >= _EARLY:
                    self._balance(choices or self._choices(), excess, 0.2 * target_gap * total)
            elif not is_cold:
                gap = 0.0
            is_cold, iteration = False, iteration + 1
        return np.inf, iteration

    def _load(self) -> None:
        """Sum the arcs' flows afresh from the paths, so that rounding errors never build up."""
        flows = self._pool.map(lambda block: block.flows(self._roads), self._blocks)
        put_flows(self._roads, sum(flows, np.zeros(len(self._roads.flow))))

    def _in_turns(
        self, blocks: list[_Block], work: Callable[[_Block, Roads], Found]
    ) -> Iterator[tuple[_Block, Found]]:
        """Each block works on a copy of the roads as they stood a fixed number of blocks before."""
        under_way: deque[tuple[_Block, Future[Found]]] = deque()
        lag = max(len(blocks) // _TURNS, 2)
        for block in (*blocks, *[None] * lag):
            if under_way and (block is None or len(under_way) == lag):
                done, future = under_way.popleft()
                yield done, future.result()
            if block is not None:
                under_way.append((block, self._pool.submit(work, block, _copy(self._roads))))

    def _load_in_turns(self) -> None:
        def added(block: _Block, roads: Roads) -> Floats:
            before = block.flows(roads)
            block.renew(self._graph, roads)
            return block.flows(roads) - before

        for _, flow in self._in_turns(self._blocks, added):
            put_flows(self._roads, self._roads.flow + flow)

    def _renew_in_turns(self) -> list[SegmentPairs]:
        """Each block takes up its new paths at once, so the later ones find other paths.

        One with little of the excess sits out a round, and keeps its choices.
        """

        def renewed(block: _Block, roads: Roads) -> SegmentPairs:
            block.renew(self._graph, roads)
            return block.choices(roads)

        little = _LITTLE * float(np.mean([block.excess for block in self._blocks]))
        resting = {id(own) for own in self._blocks if own.excess < little < np.inf}
        found = {key: choices for key, choices in self._fresh.items() if key in resting}
        self._fresh = {}
        busy = [block for block in self._blocks if id(block) not in found]
        for block, choices in self._in_turns(busy, renewed):
            sweep(choices, block.paths.flow, self._roads, 0.02 * block.excess)
            self._fresh[id(block)] = choices
        return [(found | self._fresh)[id(block)] for block in self._blocks]

    def _choices(self) -> list[SegmentPairs]:
        return list(self._pool.map(lambda block: block.choices(self._roads), self._blocks))

    def _balance(self, parts: list[SegmentPairs], excess: float | None, floor: float) -> None:
        """Without the `excess`, a first sweep finds it."""
        blocks = self._blocks
        ends = np.cumsum([0, *(len(block.paths.flow) for block in blocks)])
        choices, flow = (
            merged_choices(parts, ends),
            np.concatenate([block.paths.flow for block in blocks]),
        )
        for block, own in zip(blocks, np.split(flow, ends[1:-1]), strict=True):
            block.paths = block.paths._replace(flow=own)
        excess = sweep(choices, flow, self._roads, np.inf) if excess is None else excess
        balance(choices, flow, self._roads, excess, floor, self._tree_work)


def _copy(roads: Roads) -> Roads:
    links = roads.links._replace(**{name: getattr(roads.links, name).copy() for name in _STATE})
    own = {name: getattr(roads, name).copy() for name in (*_STATE, "priced_at")}
    return roads._replace(links=links, **own)


def _dot(one: Floats, other: Floats) -> float:
    """BLAS would add in an order that depends on its own threads."""
    return float((one * other).sum())
