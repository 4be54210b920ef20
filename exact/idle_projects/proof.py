"""Score one plan of each class that shares an equilibrium. That suits any objective."""

import math
from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import TypeAlias

import numpy as np

from ...evaluation.evaluator import SEARCH_GAP, Evaluator
from ...evaluation.log import Log
from ...evaluation.method import Found
from ...evaluation.scoring import Incumbents, batch_size
from ...evaluation.task import Task
from ...followers.capabilities import WardropEquilibrium
from ...heuristics.genetic.search import first_plans
from ...models.arrays import Floats, Ints
from ...solvers.running.budget import Budget
from ...solvers.running.interrupts import Stopped
from ...solvers.shortcuts import Declined
from ..proof import AFFORDABLE, Proof, is_worth_a_bound, listing_work
from ..tree import Node, Part, Tree
from .partition import OPEN, Partition

Tools: TypeAlias = tuple[Evaluator, Partition]
_AT_ONCE = 8
# The random dives that estimate the tree's size, and the microseconds that they may take.
_DIVES, _DIVING_WORK = 100, 0.3e6


class IdleProjects(Proof):
    name, reads_each_pair = "idle projects", False

    @classmethod
    def accepts(cls, task: Task) -> bool:
        return is_worth_a_bound(task, WardropEquilibrium)

    def __init__(self, task: Task, budget: Budget, log: Log) -> None:
        super().__init__(task, budget, log)
        self.partition = Partition(task)
        # The first plans that the search will meet. One may be at the objective's floor.
        first = self.partition.split(task.evaluator, self.partition.root).whole
        self._incumbents = Incumbents(task, Log(task, budget))
        self._incumbents.try_designs(self.partition.design(first[:1]))
        if self.expected_work > listing_work(task):
            raise Declined("too few projects are idle to beat enumeration")

    @cached_property
    def expected_work(self) -> float:
        """By Knuth's estimate: on a random dive, each level stands for all of its siblings."""
        evaluator, random = self.task.evaluator, np.random.default_rng(0)
        if self.task.is_at_floor(self._incumbents.best):
            return evaluator.work
        equilibria, dives, spent = 0.0, 0, 0.0
        while dives < _DIVES and spent < _DIVING_WORK:
            plan, alike, dives = self.partition.root, 1.0, dives + 1
            while True:
                whole, partial = self.partition.split(evaluator, plan)
                equilibria, spent = equilibria + alike * (1 + len(whole)), spent + evaluator.work
                if not len(partial):
                    break
                # A branch with many open genes is likely to be large, so it is drawn more often.
                odds = 0.8 ** np.arange(len(partial)) + 0.05
                drawn = random.choice(len(partial), p=odds / odds.sum())
                plan, alike = partial[drawn], alike * odds.sum() / odds[drawn]
        return equilibria / dives * evaluator.work

    def run(self) -> Found:
        task, budget, log = self.task, self.budget, self.log
        incumbents, tools = Incumbents(task, log), (task.evaluator, self.partition)
        if self.expected_work > AFFORDABLE:
            budget.limit_by_default()
            incumbents = first_plans(task, budget, log, share=1 / 10)

        def expand(nodes: Sequence[Node]) -> Iterator[Part]:
            plans = (node.allowed for node in nodes)
            for designs, scores, left in task.workers.map(_walk, tools, plans):
                log.evaluations += len(scores)
                incumbents.offer(designs, scores)
                yield from ((-math.inf, plan) for plan in left)
                if tree.nodes and budget.is_over():
                    raise Stopped

        tree = Tree(task, budget, log, incumbents, "idle", [(-math.inf, self.partition.root)])
        return tree.explore(expand, "enumeration up to idle projects", _AT_ONCE)


def _walk(tools: Tools, plan: Ints) -> tuple[Floats, Floats, list[Ints]]:
    """Depth first from a plan, for one batch's work. Returns designs, scores and what is left."""
    evaluator, partition = tools
    waiting, allowance = [plan], batch_size(evaluator)
    designs, scores = [], []
    while waiting and allowance > 0:
        plan = waiting.pop()
        whole, partial = partition.split(evaluator, plan) if OPEN in plan else (plan[None], ())
        waiting += [*partial, *whole[allowance:]]
        designs.append(partition.design(whole[:allowance]))
        scores.append(evaluator.scores(designs[-1], SEARCH_GAP, partition.design(plan[None])[0]))
        allowance -= 1 + len(whole)
    return np.vstack(designs), np.vstack(scores), waiting
