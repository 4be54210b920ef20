"""Branch and bound for designs under a user equilibrium, on the cuts of `relaxation`.

Cuts hold everywhere, so they are pooled. A large node is bounded by a linear program over the
pool and the budget, and then split. A small node goes to `leaves`, which lists its plans.
"""

import math
from collections.abc import Sequence

import numpy as np

from ...evaluation.log import Log
from ...evaluation.method import Found
from ...evaluation.scoring import Incumbents
from ...evaluation.task import Task
from ...models.arrays import Flags, Floats, Ints
from ...solvers.cut_program import CutProgram
from ...solvers.kernel.plans import Options
from ...solvers.running.budget import Budget
from ...solvers.running.checkpoint import State
from ...solvers.running.interrupts import Stopped
from ..tree import Node, Part, Tree
from .cut_pool import CutPool
from .leaves import BLOCK, Leaves
from .relaxation import Relaxation

# A node is listed if its plans times its genes are at most this.
_MOST_LISTED = 25_000_000
_CUTS_AT_ROOT, _CUTS_AT_NODE = 40, 3


def branch_and_bound(
    task: Task, budget: Budget, log: Log, relaxation: Relaxation, incumbents: Incumbents
) -> Found:
    """`incumbents` holds the plans to beat. Raises `Refuted` if a plan beats a bound."""
    search = _Search(task, budget, log, relaxation, incumbents)
    found = search.tree.explore(search.expand, "branch and bound on cuts")
    if len(plans := np.array(list(map(task.space.encode, incumbents.designs)))):
        search.pool.audit(task.space.chosen(plans), incumbents.scores, search.pool.cuts)
    found.details["cuts"] = len(search.pool.cuts)
    return found


class _Search:
    """A node says which options are still allowed."""

    def __init__(
        self, task: Task, budget: Budget, log: Log, relaxation: Relaxation, incumbents: Incumbents
    ) -> None:
        self.budget = budget
        self.space = task.space
        root = -math.inf, np.ones(len(self.space.options.usage), bool)
        self.tree = Tree(task, budget, log, incumbents, "tree", [root], self._state)
        self.pool = CutPool(self.tree, relaxation)
        self.leaves = Leaves(self.pool, self._raise_bound)
        self.program = CutProgram(self.space.options)
        for row in self.tree.saved.get("cuts", ()):
            self.pool.add(row)
        self.leaves.settled = {chosen.tobytes() for chosen in self.tree.saved.get("settled", ())}

    def expand(self, nodes: Sequence[Node]) -> list[Part]:
        (node,), tree = nodes, self.tree
        options, kept = _restricted(self.space.options, node.allowed)
        bound, shares = self._tighten(node)
        if self._is_small(options) and not tree.prunes(bound):
            rival = tree.open[0].bound if tree.open else math.inf
            bound = max(bound, self.leaves.settle(options, kept, rival))
        return (
            []
            if tree.prunes(bound)
            else [(bound, half) for half in self._split(node.allowed, shares)]
        )

    def _is_small(self, options: Options) -> bool:
        """Once time runs short, it goes to all nodes' bounds and not to one node's plans."""
        plans = self.space.count(options)[0]
        if self.pool.is_pressed and self.tree.open:
            return plans <= BLOCK
        return plans * len(self.space.genes) <= _MOST_LISTED

    def _raise_bound(self, bound: float) -> None:
        (node,) = self.tree.in_hand
        self.tree.in_hand = [node._replace(bound=max(bound, node.bound))]
        self.tree.say()
        if self.budget.is_over() and bound > -math.inf:
            raise Stopped

    def _tighten(self, node: Node) -> tuple[float, Floats]:
        """Kelley's method on the node's continuous relaxation."""
        first = self.space.options.first
        shares = node.allowed / np.repeat(np.add.reduceat(node.allowed, first[:-1]), np.diff(first))
        bound = node.bound
        for _ in range(_CUTS_AT_NODE if len(self.pool.cuts) else _CUTS_AT_ROOT):
            cut = self.pool.cut_at(shares)
            reachable = cut.constant + cut.by_option @ shares
            solved, shares = self.program.solve(self.pool.cuts, node.allowed, shares)
            bound = max(bound, solved)
            if bound >= self.tree.cutoff():
                break
            self._raise_bound(bound)
            if abs(reachable - bound) < 1e-4 * abs(bound):
                break
        return bound, shares

    def _split(self, allowed: Flags, shares: Floats) -> list[Flags]:
        """With and without the option that is both undecided and of most weight in the last cut."""
        first = self.space.options.first
        gene_of = np.repeat(np.arange(len(first) - 1), np.diff(first))
        is_open = allowed & (np.add.reduceat(allowed, first[:-1], dtype=int) > 1)[gene_of]
        last = self.pool.cuts[-1, 1:] if len(self.pool.cuts) else np.zeros(len(shares))
        spread = np.maximum.reduceat(last, first[:-1]) - np.minimum.reduceat(last, first[:-1])
        option = np.where(is_open, spread[gene_of] * (shares * (1 - shares) + 1e-3), -1).argmax()
        is_it = np.arange(len(shares)) == option
        return [allowed & ~is_it, allowed & (is_it | (gene_of != gene_of[option]))]

    def _state(self) -> State:
        settled = np.frombuffer(b"".join(self.leaves.settled), np.int32)
        return {"cuts": self.pool.cuts, "settled": settled.reshape(-1, len(self.space.genes))}


def _restricted(options: Options, allowed: Flags) -> tuple[Options, Ints]:
    """The allowed options alone, and each one's place among them all."""
    first = np.append(0, np.cumsum(allowed))[options.first]
    return options._replace(first=first, usage=options.usage[allowed]), np.flatnonzero(allowed)
