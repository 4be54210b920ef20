"""Branch and bound on `AccessBound`."""

import math
from collections import OrderedDict
from collections.abc import Iterator, Sequence
from contextlib import suppress
from copy import deepcopy
from dataclasses import replace

import numpy as np

from ...evaluation.evaluator import SEARCH_GAP, VALUE, VIOLATION
from ...evaluation.log import Log
from ...evaluation.method import Found
from ...evaluation.scoring import Incumbents, Scorer
from ...evaluation.task import Task
from ...heuristics.local_search.genes import improve_genes
from ...models.arrays import Flags, Floats, Ints
from ...solvers.running.budget import Budget
from ...solvers.running.interrupts import Stopped
from ..allowed_options import gene_of, halves, narrowed, rounded
from ..tree import Node, Part, Tree
from .bound import AccessBound, Warm

ROOT_STEPS, NODE_STEPS = 150, 15
_NODES_TO_A_CLIMB = 16
# The warm starts of so many numbers are kept. A node whose own is gone takes the latest.
_KEPT_NUMBERS = 20_000_000


class AccessSearch:
    def __init__(
        self, task: Task, budget: Budget, log: Log, bound: AccessBound, incumbents: Incumbents
    ) -> None:
        self.task, self.budget, self.log = task, budget, log
        self._bound, self._options = bound, task.space.options
        self._gene_of = gene_of(self._options)
        self._warm: OrderedDict[bytes, Warm] = OrderedDict()
        self._latest, self._scored = bound.cold(), dict[bytes, float]()
        self._most_kept = _KEPT_NUMBERS / (self._latest.tunings.size + 5000)
        root = np.ones(len(self._gene_of), bool)
        self.tree = Tree(task, budget, log, incumbents, "access", [(-math.inf, root)])
        for design, score in zip(incumbents.designs, incumbents.scores, strict=True):
            if score[VIOLATION] == 0:
                self._scored[task.space.chosen(task.space.encode(design)).tobytes()] = score[VALUE]
        self._first_plans = [np.frombuffer(plan, int) for plan in self._scored]

    def explore(self, most_nodes: float = math.inf) -> Found:
        return self.tree.explore(self._expand, "branch and bound on access", 1, most_nodes)

    def _expand(self, nodes: Sequence[Node]) -> Iterator[Part]:
        ((known, _, stated),), tree = nodes, self.tree
        warm = deepcopy(self._warm.pop(stated.tobytes(), self._latest))
        if (allowed := narrowed(self._options, stated)) is None:
            return
        if allowed.sum() == len(self._options.first) - 1:
            self.task.audit(known, self._value(np.flatnonzero(allowed)))
            return
        steps = NODE_STEPS if tree.nodes else ROOT_STEPS
        with_option, gains = self._bound(allowed, warm, tree.cutoff(), steps, self.budget.is_over)
        with_option, self._latest = np.maximum(with_option, known), warm
        self._audit(with_option, self._first_plans)
        if tree.prunes(least := with_option.min()):
            return
        self._audit(with_option, plans := rounded(self._options, allowed, warm.shares))
        if plans and self._value(plans[0]) == math.inf and tree.nodes % _NODES_TO_A_CLIMB == 0:
            self._climb(plans[0])

        is_left = with_option < tree.cutoff()
        tree.prunes(with_option[~is_left].min(initial=math.inf))
        if (left := narrowed(self._options, is_left)) is None:
            return
        # If many options went, the lines are worth drawing again before any split.
        has_shrunk = left.sum() <= allowed.sum() - max(3, 0.05 * allowed.sum())
        for part in [left] if has_shrunk else self._split(left, gains, warm.shares):
            self._warm[part.tobytes()] = warm
            if len(self._warm) > self._most_kept:
                self._warm.popitem(last=False)
            by_gene = np.minimum.reduceat(
                np.where(part, with_option, np.inf), self._options.first[:-1]
            )
            yield max(least, by_gene.max()), part

    def _split(self, allowed: Flags, gains: Floats, shares: Floats) -> list[Flags]:
        is_open = np.bincount(self._gene_of, allowed) > 1
        is_of_gene = self._gene_of == np.lexsort((gains, is_open))[-1]
        is_closed = self._bound.enclosure.is_closed
        if len(set(is_closed[allowed & is_of_gene])) > 1:
            return [allowed & (~is_of_gene | side) for side in (is_closed, ~is_closed)]
        return halves(allowed, is_of_gene, shares)

    def _audit(self, with_option: Floats, plans: Sequence[Ints]) -> None:
        """Score the plans. Those in the node must not beat the bound on any of their options."""
        for plan in plans:
            if (bound := with_option[plan].max()) < math.inf:
                self.task.audit(bound, self._value(plan))

    def _climb(self, plan: Ints) -> None:
        """Rounding knows only the tabled rows. A local search may meet the others."""
        scorer = Scorer(self.task, replace(self.budget, checkpoint=None), self.log)
        with suppress(Stopped):
            improve_genes(scorer, plan - 1.0 * self._options.first[:-1])
        self.tree.incumbents.offer(scorer.incumbents.designs, scorer.incumbents.scores)

    def _value(self, plan: Ints) -> float:
        """Infinite if it is infeasible."""
        if plan.tobytes() not in self._scored:
            design = self.task.space.decode((plan - 1.0 * self._options.first[:-1])[None])
            score = self.task.evaluator.scores(design, SEARCH_GAP, None)
            self.log.evaluations += 1
            self.tree.incumbents.offer(design, score)
            self._scored[plan.tobytes()] = score[0, VALUE] if score[0, VIOLATION] == 0 else math.inf
        return self._scored[plan.tobytes()]
