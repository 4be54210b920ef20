"""When tangents in access prove a design."""

import math

from ...evaluation.log import Log
from ...evaluation.method import Found
from ...evaluation.task import Task
from ...followers.capabilities import LeastCosts
from ...heuristics.genetic.search import evolve, first_plans
from ...solvers.running.budget import Budget
from ...solvers.shortcuts import Declined
from .. import proof
from ..proof import AFFORDABLE, TOO_LONG, Proof, listing_work
from .bound import AccessBound
from .search import NODE_STEPS, AccessSearch

_USUAL_NODES = 300


class AccessTangents(Proof):
    name = "tangents in access"

    @classmethod
    def accepts(cls, task: Task) -> bool:
        has_no_congestion = len(task.bilevel.dependent) == len(task.bilevel.offering(LeastCosts))
        is_listed = bool(task.space.genes) and proof.TRIFLING < listing_work(task) < math.inf
        return has_no_congestion and is_listed

    def __init__(self, task: Task, budget: Budget, log: Log) -> None:
        super().__init__(task, budget, log)
        self.bound = AccessBound(task)
        if not self.bound.reads_all_rows and listing_work(task) <= AFFORDABLE:
            raise Declined("they cannot read some constraint, and the plans are few")
        # No short trial foretells this tree's size. So it is tried if enough nodes are affordable.
        self._node_work = NODE_STEPS * self.bound.work
        self.expected_work = min(self.expected_work, _USUAL_NODES * self._node_work)

    def run(self) -> Found:
        task, budget, log = self.task, self.budget, self.log
        if listing_work(task) > AFFORDABLE:
            budget.limit_by_default()
        search = AccessSearch(task, budget, log, self.bound, first_plans(task, budget, log))
        found = search.explore(task.most_work / self._node_work)
        if search.tree.open and not budget.was_stopped:
            log.declined["the rest of the proof"] = TOO_LONG
            found.witnesses += [*evolve(task, budget, log, task.settings.ga).designs[:1]]
        return found
