"""Branch and bound for designs under a user equilibrium, on the cuts of `relaxation`.

Cuts hold everywhere, so they are pooled. A large node is bounded by a linear program over the
pool and the budget, and then split. A small node goes to `leaves`, which lists its plans.
"""

import heapq
import math
from contextlib import suppress
from itertools import count
from typing import NamedTuple

import numpy as np

from ...models.arrays import Flags, Floats, Ints
from ..evaluation.scoring import Leaders
from ..kernel.plans import Options
from ..run import Found, Run
from ..running.checkpoint import State
from ..running.interrupts import Stopped
from .cut_pool import CutPool
from .cut_program import CutProgram
from .enumeration import prove
from .leaves import BLOCK, Leaves
from .relaxation import Relaxation

# A node is listed if its plans times its genes are at most this.
_MOST_LISTED = 25_000_000
_CUTS_AT_ROOT, _CUTS_AT_NODE = 40, 3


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
        "cuts": len(search.pool.cuts),
    }
    prove(found, leaders, min([search.pool.pruned, *(node.bound for node in search.open)]))
    return found


class _Search:
    def __init__(self, run: Run, relaxation: Relaxation, leaders: Leaders) -> None:
        self.run, self.space, self.leaders = run, run.space, leaders
        self.serials = count(1)
        self.open = [_Node(-math.inf, 0, np.ones(len(self.space.options.usage), bool))]
        self.pool = CutPool(run, relaxation, leaders)
        self.leaves = Leaves(self.pool, self._raise_bound)
        self.program = CutProgram(self.space.options)
        self.nodes = 0
        if saved := run.keep("tree", self._state):
            self._restore(saved)

    def explore(self) -> None:
        """A node stays in `open` until it is settled, so that a stop never loses its bound."""
        while self.open and not self.space.is_empty:
            node, children = self.open[0], []
            self.nodes += 1
            if not self.pool.prunes(node.bound):
                options, kept = _restricted(self.space.options, node.allowed)
                bound, shares = self._tighten(node)
                if self._is_small(options) and not self.pool.prunes(bound):
                    rival = min((other.bound for other in self.open[1:3]), default=math.inf)
                    bound = max(bound, self.leaves.settle(options, kept, rival))
                if not self.pool.prunes(bound):
                    children = self._split(node.allowed, bound, shares)
            heapq.heappop(self.open)
            for child in children:
                heapq.heappush(self.open, child)
        self.open = []

    def _is_small(self, options: Options) -> bool:
        """Once time presses, it goes to all nodes' bounds and not to one node's plans."""
        plans = self.space.count(options)[0]
        if self.pool.is_pressed and len(self.open) > 1:
            return plans <= BLOCK
        return plans * len(self.space.genes) <= _MOST_LISTED

    def audit_leaders(self) -> None:
        plans = np.array([self.space.encode(design) for design in self.leaders.designs])
        if len(plans):
            self.pool.audit(self.space.chosen(plans), self.leaders.scores, self.pool.cuts)

    def _raise_bound(self, bound: float) -> None:
        """Raise the bound of the node in hand, which stays first though it may not be least."""
        self.open[0] = self.open[0]._replace(bound=max(bound, self.open[0].bound))
        least = min(node.bound for node in self.open[:3])
        self.run.say(
            f"Branch and bound: {self.nodes:,} nodes, {self.run.evaluations:,} plans", least
        )
        if self.run.is_over() and bound > -math.inf:
            raise Stopped

    def _tighten(self, node: _Node) -> tuple[float, Floats]:
        """Kelley's method on the node's continuous relaxation."""
        first = self.space.options.first
        shares = node.allowed / np.repeat(np.add.reduceat(node.allowed, first[:-1]), np.diff(first))
        bound = node.bound
        for _ in range(_CUTS_AT_NODE if len(self.pool.cuts) else _CUTS_AT_ROOT):
            cut = self.pool.cut_at(shares)
            reachable = cut.constant + cut.by_option @ shares
            solved, shares = self.program.solve(self.pool.cuts, node.allowed, shares)
            bound = max(bound, solved)
            if bound >= self.pool.cutoff:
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
        last = self.pool.cuts[-1, 1:] if len(self.pool.cuts) else np.zeros(len(shares))
        spread = np.maximum.reduceat(last, first[:-1]) - np.minimum.reduceat(last, first[:-1])
        option = np.where(is_open, spread[gene_of] * (shares * (1 - shares) + 1e-3), -1).argmax()
        is_it = np.arange(len(shares)) == option
        sides = allowed & ~is_it, allowed & (is_it | (gene_of != gene_of[option]))
        return [_Node(bound, next(self.serials), side) for side in sides]

    def _state(self) -> State:
        settled = np.frombuffer(b"".join(self.leaves.settled), np.int32).reshape(
            -1, len(self.space.genes)
        )
        return {
            **self.leaders.state(),
            "bounds": [node.bound for node in self.open],
            "allowed": [node.allowed for node in self.open],
            "cuts": self.pool.cuts,
            "settled": settled,
            "pruned": self.pool.pruned,
        }

    def _restore(self, saved: State) -> None:
        self.leaders.restore(saved)
        nodes = zip(saved["bounds"].tolist(), saved["allowed"], strict=True)
        self.open = sorted(_Node(bound, next(self.serials), allowed) for bound, allowed in nodes)
        for row in saved["cuts"]:
            self.pool.add(row)
        self.leaves.settled = {chosen.tobytes() for chosen in saved["settled"]}
        self.pool.pruned = float(saved["pruned"])


def _restricted(options: Options, allowed: Flags) -> tuple[Options, Ints]:
    """The allowed options alone, and each one's place among them all."""
    first = np.append(0, np.cumsum(allowed))[options.first]
    return options._replace(first=first, usage=options.usage[allowed]), np.flatnonzero(allowed)
