"""Branch and bound for designs under a user equilibrium, on the cuts of `relaxation`.

Cuts hold everywhere, so they are pooled. A large node is bounded by a linear program over the
pool and the budget, and then split. A small node lists its plans, strikes out those that a cut
rules out, and scores the rest from the lowest bound up.
"""

import heapq
import math
from collections.abc import Iterator
from contextlib import suppress
from itertools import count
from typing import NamedTuple

import numpy as np

from ...models.arrays import Flags, Floats, Ints
from ..evaluation.evaluator import VALUE
from ..evaluation.scoring import Leaders, batch_size
from ..kernel.plans import Options, start_odometer
from ..run import Found, Run
from ..running.checkpoint import State
from ..running.interrupts import Stopped
from ..shortcuts import audit
from .cut_program import CutProgram
from .enumeration import prove
from .relaxation import Cut, Relaxation
from .screening import Batch, screen

# A node is listed if its plans times its genes are at most this.
_MOST_LISTED = 25_000_000
_CUTS_AT_ROOT, _CUTS_AT_NODE = 40, 3
_CUTS_AT_ONCE = 64
# In plans ruled out: the most credit, and what each plan adds so that cuts are tried again.
_CREDIT, _CUT_INCOME = 100.0, 0.1
# A cut costs one plan, these microseconds, and one more for each cut that is already in the pool.
_CUT_OVERHEAD = 2000


class _Node(NamedTuple):
    bound: float
    serial: int
    # Which options are still allowed.
    allowed: Flags


def branch_and_bound(run: Run, relaxation: Relaxation, leaders: Leaders) -> Found:
    """`leaders` holds the plans to beat. Raises `Refuted` if a plan beats a bound."""
    search = _Search(run, relaxation, leaders)
    with suppress(Stopped):
        search.explore()
        run.was_stopped = False
    search.audit_leaders()
    found = Found("exact", list(leaders.designs), route="branch and bound on cuts")
    found.details = {
        "algorithm": "branch and bound",
        "nodes": search.nodes,
        "cuts": len(search.cuts),
    }
    prove(found, leaders, min([search.pruned, *(node.bound for node in search.open)]))
    return found


class _Search:
    def __init__(self, run: Run, relaxation: Relaxation, leaders: Leaders) -> None:
        self.run, self.space, self.relaxation, self.leaders = run, run.space, relaxation, leaders
        self.serials = count(1)
        self.open = [_Node(-math.inf, 0, np.ones(len(self.space.options.usage), bool))]
        # Each cut is a row: its constant, then its factors. `table` has room for more.
        self.table = np.empty((256, 1 + len(self.space.options.usage)))
        self.cuts = self.table[:0]
        self.program = CutProgram(self.space.options)
        # The least bound of all that was pruned.
        self.pruned = math.inf
        self.nodes = 0
        self.tools = run.evaluator, relaxation
        self.cut_credit = self.floor_credit = _CREDIT
        self.settled: set[bytes] = set()
        if saved := run.keep("tree", self._state):
            self._restore(saved)

    def explore(self) -> None:
        """A node stays in `open` until it is settled, so that a stop never loses its bound."""
        while self.open and not self.space.is_empty:
            node, children = self.open[0], []
            self.nodes += 1
            if not self._prunes(node.bound):
                options, kept = _restricted(self.space.options, node.allowed)
                bound, shares = self._tighten(node)
                is_small = self.space.count(options)[0] * len(self.space.genes) <= _MOST_LISTED
                if is_small and not self._prunes(bound):
                    self._settle(options, kept)
                elif not self._prunes(bound):
                    children = self._split(node.allowed, bound, shares)
            heapq.heappop(self.open)
            for child in children:
                heapq.heappush(self.open, child)
        self.open = []

    def audit_leaders(self) -> None:
        plans = np.array([self.space.encode(design) for design in self.leaders.designs])
        if len(plans):
            self._audit(self.cuts, self._shares(self.space.chosen(plans)), self.leaders.scores)

    def _audit(self, cuts: Floats, shares: Floats, scores: Floats) -> None:
        audit(cuts[:, :1] + cuts[:, 1:] @ shares.T, scores[:, VALUE])

    def _prunes(self, bound: float) -> bool:
        is_pruned = bound >= self.run.cutoff(self.leaders.best)
        if is_pruned:
            self.pruned = min(self.pruned, bound)
        return is_pruned

    def _raise_bound(self, bound: float) -> None:
        """Raise the bound of the node in hand, which stays first though it may not be least."""
        self.open[0] = self.open[0]._replace(bound=max(bound, self.open[0].bound))
        least = min(node.bound for node in self.open[:3])
        self.run.say(
            f"Branch and bound: {self.nodes:,} nodes, {self.run.evaluations:,} plans", least
        )
        if self.run.is_over() and bound > -math.inf:
            raise Stopped

    def _add_cut(self, shares: Floats) -> Cut:
        cut = self.relaxation.cut(shares)
        if math.isfinite(cut.constant):
            self._pool(np.append(*cut))
        return cut

    def _pool(self, row: Floats) -> None:
        if len(self.cuts) == len(self.table):
            self.table = np.vstack([self.table, self.table])
        self.table[len(self.cuts)] = row
        self.cuts = self.table[: len(self.cuts) + 1]

    def _tighten(self, node: _Node) -> tuple[float, Floats]:
        """Kelley's method on the node's continuous relaxation."""
        first = self.space.options.first
        shares = node.allowed / np.repeat(np.add.reduceat(node.allowed, first[:-1]), np.diff(first))
        bound = node.bound
        for _ in range(_CUTS_AT_NODE if len(self.cuts) else _CUTS_AT_ROOT):
            cut = self._add_cut(shares)
            reachable = cut.constant + cut.by_option @ shares
            solved, shares = self.program.solve(self.cuts, node.allowed, shares)
            bound = max(bound, solved)
            if bound >= self.run.cutoff(self.leaders.best):
                break
            self._raise_bound(bound)
            if abs(reachable - bound) < 1e-4 * abs(bound):
                break
        return bound, shares

    def _split(self, allowed: Flags, bound: float, shares: Floats) -> list[_Node]:
        """With and without the option that is both undecided and of most weight in the last cut."""
        first = self.space.options.first
        gene_of = np.repeat(np.arange(len(first) - 1), np.diff(first))
        is_open = allowed & (np.add.reduceat(allowed, first[:-1], dtype=int) > 1)[gene_of]
        last = self.cuts[-1, 1:] if len(self.cuts) else np.zeros(len(shares))
        spread = np.maximum.reduceat(last, first[:-1]) - np.minimum.reduceat(last, first[:-1])
        option = np.where(is_open, spread[gene_of] * (shares * (1 - shares) + 1e-3), -1).argmax()
        is_it = np.arange(len(shares)) == option
        sides = allowed & ~is_it, allowed & (is_it | (gene_of != gene_of[option]))
        return [_Node(bound, next(self.serials), side) for side in sides]

    def _settle(self, options: Options, kept: Ints) -> None:
        """Plans are rows of chosen options here."""
        listed: list[Ints] = [np.empty((0, len(self.space.genes)), np.int32)]
        bounds: list[Floats] = [np.empty(0)]
        for plans in self.space.listing(4096, start_odometer(options), options):
            chosen = kept[options.first[:-1] + plans.astype(int)].astype(np.int32)
            chosen, bound = self._survivors(chosen, self.cuts[-_CUTS_AT_ONCE:])
            if self.run.is_over():
                raise Stopped
            listed.append(chosen)
            bounds.append(bound)
        chosen, least = np.vstack(listed), np.concatenate(bounds)
        order = np.argsort(least, kind="stable")
        start = 0
        while start < len(order) and not self._prunes(least[order[start]]):
            # In the order of listing, each plan is like the last, whose solve starts its own.
            block = np.sort(order[start : start + max(start // 4, 64)])
            self._work_through(self._survivors(chosen[block], self.cuts)[0], least[order[start]])
            start += len(block)

    def _work_through(self, chosen: Ints, bound: float) -> None:
        """Rule each plan out by a cut or by its floor, or else score it.

        A bound costs nearly as much as a score. So each kind has a credit, and is used only while
        it pays for itself.
        """
        batches = map(self._batch, self._uncut(chosen, bound))
        for screened in self.run.workers.map(screen, self.tools, batches):
            plans, floor, designs, scores, shares, floors = screened
            ruled_out, failed = len(plans) - len(scores), len(scores)
            gain = 0.02 * len(plans) if floor is None else ruled_out - failed
            self.floor_credit = min(self.floor_credit + gain, _CREDIT)
            self.pruned = min(self.pruned, math.inf if floor is None else floor)
            self.run.evaluations += len(scores)
            self.leaders.offer(designs, scores)
            audit(floors, scores[:, VALUE])
            self._audit(self.cuts[-_CUTS_AT_ONCE:], shares, scores)
            self.settled.update(plan.tobytes() for plan in plans)
            self._raise_bound(bound)

    def _uncut(self, chosen: Ints, bound: float) -> Iterator[Ints]:
        """In batches, the plans that no new cut rules out."""
        waiting: list[Ints] = []
        size = batch_size(self.run.evaluator)
        chosen = chosen[[plan.tobytes() not in self.settled for plan in chosen]]
        while len(chosen):
            first = chosen[0]
            if self.cut_credit > 0:
                self._raise_bound(bound)
                known, before = len(self.cuts), len(chosen)
                self._add_cut(self._shares(chosen[:1])[0])
                chosen = self._survivors(chosen, self.cuts[known:])[0]
                price = 1 + (_CUT_OVERHEAD + known) / self.run.evaluator.work
                gain = before - len(chosen) - price
                self.cut_credit = min(self.cut_credit + gain, _CREDIT)
                if not len(chosen) or (chosen[0] != first).any():
                    continue
            waiting.append(first)
            chosen = chosen[1:]
            self.cut_credit += _CUT_INCOME
            if len(waiting) == size:
                yield np.array(waiting)
                waiting = []
        if waiting:
            yield np.array(waiting)

    def _batch(self, chosen: Ints) -> Batch:
        designs = self.space.decode((chosen - self.space.options.first[:-1]).astype(float))
        cutoff = self.run.cutoff(self.leaders.best) if self.floor_credit > 0 else None
        return Batch(chosen, self._shares(chosen), designs, cutoff)

    def _shares(self, chosen: Ints) -> Floats:
        shares = np.zeros((len(chosen), len(self.space.options.usage)))
        shares[np.arange(len(chosen))[:, None], chosen] = 1.0
        return shares

    def _survivors(self, chosen: Ints, cuts: Floats) -> tuple[Ints, Floats]:
        """The plans that these cuts leave a chance of winning, with their bounds."""
        bounds = np.full(len(chosen), -math.inf)
        shares = self._shares(chosen) if len(cuts) > 1 else None
        for end in range(len(cuts), 0, -_CUTS_AT_ONCE):
            some = cuts[max(end - _CUTS_AT_ONCE, 0) : end]
            sums = (
                some[0, 1:][chosen].sum(axis=1)[None] if shares is None else some[:, 1:] @ shares.T
            )
            bounds = np.maximum(bounds, (some[:, :1] + sums).max(axis=0))
            is_alive = bounds < self.run.cutoff(self.leaders.best)
            if not is_alive.all():
                self.pruned = min(self.pruned, float(bounds[~is_alive].min()))
                chosen, bounds = chosen[is_alive], bounds[is_alive]
                shares = None if shares is None else shares[is_alive]
        return chosen, bounds

    def _state(self) -> State:
        settled = np.frombuffer(b"".join(self.settled), np.int32).reshape(-1, len(self.space.genes))
        return {
            **self.leaders.state(),
            "bounds": [node.bound for node in self.open],
            "allowed": [node.allowed for node in self.open],
            "cuts": self.cuts,
            "settled": settled,
            "pruned": self.pruned,
        }

    def _restore(self, saved: State) -> None:
        self.leaders.restore(saved)
        nodes = zip(saved["bounds"].tolist(), saved["allowed"], strict=True)
        self.open = sorted(_Node(bound, next(self.serials), allowed) for bound, allowed in nodes)
        for row in saved["cuts"]:
            self._pool(row)
        self.settled = {chosen.tobytes() for chosen in saved["settled"]}
        self.pruned = float(saved["pruned"])


def _restricted(options: Options, allowed: Flags) -> tuple[Options, Ints]:
    """The allowed options alone, and each one's place among them all."""
    first = np.append(0, np.cumsum(allowed))[options.first]
    return options._replace(first=first, usage=options.usage[allowed]), np.flatnonzero(allowed)
