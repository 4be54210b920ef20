"""One best-first tree, for every proof that branches: its clock, its bound and its checkpoint."""

import heapq
import math
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from itertools import count
from typing import Any, NamedTuple, TypeAlias

from ..evaluation.log import Log
from ..evaluation.method import Found
from ..evaluation.scoring import Incumbents
from ..evaluation.task import Task
from ..models.errors import counted
from ..solvers.running.budget import Budget
from ..solvers.running.checkpoint import State
from ..solvers.running.interrupts import Stopped

# A bound, and an array that says which designs it covers.
Part: TypeAlias = tuple[float, Any]
# The relative gap under which a search ends soon.
_LAST_GAP = 1e-4


class Node(NamedTuple):
    bound: float
    serial: int
    allowed: Any


class Tree:
    """Each design is in an open node, or was scored, or lies under the bound `pruned`.

    A checkpoint holds it under `name`, along with what `more` returns. That comes back in `saved`.
    """

    def __init__(
        self,
        task: Task,
        budget: Budget,
        log: Log,
        incumbents: Incumbents,
        name: str,
        roots: Iterable[Part],
        more: Callable[[], State] = dict,
    ) -> None:
        self.task, self.budget, self.log = task, budget, log
        self.incumbents, self._more = (incumbents, more)
        self.open: list[Node] = []
        # The nodes that are being worked on. They count as open, so a stop never loses their bound.
        self.in_hand: list[Node] = []
        self.pruned, self.nodes, self._serials = math.inf, 0, count()
        self.cutoff: Callable[[], float] = lambda: task.cutoff(incumbents.best)
        self.saved = budget.keep(name, self._state)
        if self.saved:
            incumbents.restore(self.saved)
            self.pruned, self.nodes = float(self.saved["pruned"]), int(self.saved.get("nodes", 0))
            roots = zip(self.saved["bounds"].tolist(), self.saved["allowed"], strict=True)
        incumbents.try_designs(task.inherited)
        self._add(roots)

    def prunes(self, bound: float) -> bool:
        """Whether nothing with this bound can win. The caller then drops it."""
        is_pruned = bound >= self.cutoff()
        if is_pruned:
            self.pruned = min(self.pruned, float(bound))
        return is_pruned

    @property
    def bound(self) -> float:
        return min([self.pruned, *(node.bound for node in (*self.open[:1], *self.in_hand))])

    def explore(
        self,
        expand: Callable[[Sequence[Node]], Iterable[Part]],
        algorithm: str,
        at_once: int = 1,
        most_nodes: float = math.inf,
    ) -> Found:
        """`expand` takes the nodes of least bound, and gives the parts of them that it leaves open.

        It may spread those over the workers. `at_once` must not depend on how many there are.
        """
        budget = self.budget
        with suppress(Stopped):
            while self.open and not self.prunes(self.open[0].bound):
                # A root with no bound is taken up even when the time is over.
                has_begun = self.nodes or self.open[0].bound > -math.inf
                if has_begun and (budget.is_over() or self.nodes >= most_nodes):
                    raise Stopped
                while self.open and len(self.in_hand) < at_once:
                    self.in_hand.append(heapq.heappop(self.open))
                parts = list(expand(list(self.in_hand)))
                self.nodes, self.in_hand = self.nodes + len(self.in_hand), []
                self._add(parts)
                self.say()
            self.open, budget.was_stopped = [], False
        found = Found("exact", list(self.incumbents.designs), algorithm=algorithm)
        found.details = {"algorithm": "branch and bound", "nodes": self.nodes}
        if self.bound > -math.inf:
            claim_bound(found, self.incumbents, self.bound)
        return found

    def nodes_to_end(self, explore: Callable[[float], object], trial: float) -> float:
        """From a `trial` of so many nodes, as if the gap went on falling with a power of them."""
        bounds, nodes = [], []
        for share in (0.25, 1):
            explore(share * trial)
            if not self.open:
                return self.nodes
            bounds.append(self.bound)
            nodes.append(self.nodes)
        best = self.incumbents.best
        if not (-math.inf < bounds[0] < bounds[1] < best < math.inf and nodes[0] < nodes[1]):
            return math.inf
        power = math.log((best - bounds[0]) / (best - bounds[1])) / math.log(nodes[1] / nodes[0])
        last_gap = max(self.task.tolerance, _LAST_GAP) * self.task.magnitude(best) or 1
        rest = math.log((best - bounds[1]) / last_gap)
        return nodes[1] * math.exp(min(max(rest / power, 1), 500))

    def say(self) -> None:
        doing = f"Branch and bound: {self.nodes:,} nodes, {self.log.evaluations:,} plans"
        self.log.say(doing, min(self.bound, self.incumbents.best))

    def _add(self, parts: Iterable[Part]) -> None:
        for bound, allowed in parts:
            if not self.prunes(bound):
                heapq.heappush(self.open, Node(bound, next(self._serials), allowed))

    def _state(self) -> State:
        nodes = sorted([*self.in_hand, *self.open], key=lambda node: node.serial)
        return {
            **self.incumbents.state(),
            **self._more(),
            "bounds": [node.bound for node in nodes],
            "allowed": [node.allowed for node in nodes],
            "pruned": self.pruned,
            "nodes": self.nodes,
        }


def claim_bound(found: Found, incumbents: Incumbents, bound: float) -> None:
    """Claim `bound` for the plans that were not scored, if the scores can be trusted."""
    if incumbents.unconverged:
        found.warnings.append(
            f"{counted(incumbents.unconverged, 'plan', 'have')} no sure response, so nothing is "
            "proven."
        )
    else:
        found.bound = min(bound, incumbents.rest)
