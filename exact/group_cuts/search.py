"""Branch and bound on `GroupBound`. Nodes are bounded on the workers, and their cuts are pooled."""

import math
from collections import deque
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import TypeAlias

import numpy as np

from ...evaluation.evaluator import SEARCH_GAP, VALUE, VIOLATION, Evaluator
from ...evaluation.log import Log
from ...evaluation.method import Found
from ...evaluation.scoring import Incumbents
from ...evaluation.task import Task
from ...evaluation.workers import Workers
from ...models.arrays import Floats, Ints
from ...solvers.running.budget import Budget
from ..allowed_options import halves, narrowed, rounded
from ..capacity_roads import Cut
from ..tree import Node, Part, Tree
from .bound import Bounded, GroupBound, Region

Tools: TypeAlias = tuple[Evaluator, GroupBound]

_POOLED = 32
# The nodes that are bounded side by side should take about this many microseconds of work.
_BATCH_WORK, _MOST_AT_ONCE = 100_000, 16
# A node costs these microseconds, and about so many scores.
_NODE_OVERHEAD, _NODE_SOLVES = 2000, 4
_TRIAL_NODES = 256


def search_groups(
    task: Task, budget: Budget, log: Log, bounds: GroupBound, incumbents: Incumbents
) -> Found:
    """`incumbents` holds the plans to beat. Raises `Refuted` if a plan beats a bound."""
    search = _Search(task, budget, log, bounds, incumbents)
    found = search.explore()
    search.audit(incumbents.designs, incumbents.scores)
    return found


def expected_work(task: Task, budget: Budget, bounds: GroupBound, most_work: float) -> float | None:
    """From a short trial. None if too few nodes fit in one."""
    node_work: float = (
        _NODE_OVERHEAD + _NODE_SOLVES * task.evaluator.work
    ) * bounds.tangents.effort
    most_nodes = min(most_work / node_work, _TRIAL_NODES)
    if most_nodes < _TRIAL_NODES / 8:
        return None
    task, budget = task.changed(workers=Workers()), replace(budget.share(1 / 4), checkpoint=None)
    own_log = Log(task, budget)
    search = _Search(task, budget, own_log, bounds, Incumbents(task, own_log))
    return search.tree.nodes_to_end(search.explore, most_nodes) * node_work


def _bounded(tools: Tools, node: tuple[Region, float, float]) -> Bounded:
    return tools[1].bound(*node)


def _scored(tools: Tools, design: Floats) -> Floats:
    return tools[0].scores(design[None], SEARCH_GAP, None)


class _Search:
    def __init__(
        self, task: Task, budget: Budget, log: Log, bounds: GroupBound, incumbents: Incumbents
    ) -> None:
        self.task, self.log = task, log
        self.bounds, self.tools = (bounds, (task.evaluator, bounds))
        # The root is bounded before the tools go to the workers, as it gives them their start.
        root = bounds.bound(bounds.root, -math.inf, task.cutoff(incumbents.best), budget.is_over)
        least = bounds.least(root.cut, root.region.allowed)
        self.tree = Tree(task, budget, log, incumbents, "groups", [(least, _packed(root.region))])
        self.root_cut, self.pool = root.cut, deque[Cut](maxlen=_POOLED)
        self.scored: set[bytes] = set()

    def explore(self, most_nodes: float = math.inf) -> Found:
        at_once = int(np.clip(_BATCH_WORK / self.task.evaluator.work, 4, _MOST_AT_ONCE))
        return self.tree.explore(self.expand, "branch and bound on group cuts", at_once, most_nodes)

    def expand(self, nodes: Sequence[Node]) -> list[Part]:
        tree, bounds = self.tree, self.bounds
        plans, to_bound = [], []
        constants, by_option = map(np.array, zip(self.root_cut, *self.pool, strict=True))
        for known, _, packed in nodes:
            region = self._unpacked(packed)
            by_gene = np.minimum.reduceat(
                np.where(region.allowed, by_option, np.inf), bounds.first, 1
            )
            known = max(known, (constants + by_gene.sum(axis=1)).max())
            if tree.prunes(known):
                continue
            if region.allowed.sum() == len(bounds.first):
                plans += rounded(bounds.options, region.allowed, region.shares)
            else:
                to_bound.append((region, max(known, -1e300), tree.cutoff()))
        parts: list[Part] = []
        for region_and_limits, found in zip(
            to_bound, self.task.workers.map(_bounded, self.tools, to_bound), strict=True
        ):
            self.pool.append(found.cut)
            children = list(self._children(found, region_and_limits[1]))
            if children and not parts:
                plans += rounded(bounds.options, found.region.allowed, found.region.shares)
            parts += children
        self._score(plans)
        return parts

    def audit(self, designs: Floats, scores: Floats) -> None:
        constants, by_option = map(np.array, zip(self.root_cut, *self.pool, strict=True))
        for design, score in zip(designs, scores, strict=True):
            if score[VIOLATION] == 0:
                chosen = self.task.space.chosen(self.task.space.encode(design))
                self.task.audit(constants + by_option[:, chosen].sum(axis=1), score[VALUE])

    def _children(self, found: Bounded, known: float) -> Iterator[Part]:
        """Options that the cut rules out are dropped. The gene that loses most is then split."""
        bounds, (cut, region, losses) = self.bounds, found
        allowed, gene_of, own = region.allowed, bounds.gene_of, bounds.least(cut, region.allowed)
        if self.tree.prunes(max(own, known)):
            return
        cheapest = np.minimum.reduceat(np.where(allowed, cut.by_option, np.inf), bounds.first)
        with_option = own + cut.by_option - cheapest[gene_of]
        is_ruled_out = allowed & (with_option >= self.tree.cutoff())
        self.tree.prunes(with_option[is_ruled_out].min(initial=math.inf))
        allowed = allowed & ~is_ruled_out
        is_open = np.add.reduceat(allowed, bounds.first, dtype=int) > 1
        # With no loss anywhere, the gene that the cut is least sure of goes first.
        doubt = -np.maximum.reduceat(np.where(allowed, with_option, -np.inf), bounds.first)
        order = np.lexsort((np.nan_to_num(doubt), losses, is_open))
        for half in halves(allowed, gene_of == order[-1], region.shares):
            if narrowed(bounds.options, half) is not None:
                yield max(bounds.least(cut, half), known), _packed(region._replace(allowed=half))

    def _score(self, plans: list[Ints]) -> None:
        task, log = self.task, self.log
        new = {plan.tobytes(): plan for plan in plans if plan.tobytes() not in self.scored}
        if new:
            designs = task.space.decode(np.array(list(new.values())) - 1.0 * self.bounds.first)
            scores = np.vstack(list(task.workers.map(_scored, self.tools, designs)))
            log.evaluations += len(scores)
            self.scored.update(new)
            self.tree.incumbents.offer(designs, scores)
            self.audit(designs, scores)

    def _unpacked(self, packed: Floats) -> Region:
        count = len(self.bounds.gene_of)
        shares = packed[:count].astype(float)
        return Region(
            shares >= 0, np.maximum(shares, 0), packed[count:].astype(float).reshape(-1, 3)
        )


def _packed(region: Region) -> Floats:
    """As one short row, for the heap and the checkpoint. An option that is not allowed has −1."""
    shares = np.where(region.allowed, np.nan_to_num(region.shares), -1.0)
    return np.append(shares, region.tunings).astype(np.float32)
