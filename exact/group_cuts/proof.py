"""When group cuts prove a design."""

import math
from contextlib import suppress

from ...evaluation.log import Log
from ...evaluation.method import Found
from ...evaluation.task import Task
from ...followers.capabilities import WardropEquilibrium
from ...heuristics.genetic.search import first_plans
from ...solvers.running.budget import Budget
from ...solvers.shortcuts import Declined
from ..idle_projects.proof import IdleProjects
from ..proof import AFFORDABLE, Proof, is_worth_a_bound
from .bound import GroupBound
from .search import expected_work, search_groups


class GroupCuts(Proof):
    name = "group cuts"

    @classmethod
    def accepts(cls, task: Task) -> bool:
        return is_worth_a_bound(task, WardropEquilibrium)

    def __init__(self, task: Task, budget: Budget, log: Log) -> None:
        super().__init__(task, budget, log)
        self.bounds, listing = GroupBound(task), self.expected_work
        own = expected_work(task, budget, self.bounds, min(listing / 4, AFFORDABLE / 20))
        if own is None:
            # Too few nodes fit in a trial. Only a linear objective is sure to rule many plans out.
            is_promising = self.bounds.tangents.is_linear and listing > AFFORDABLE / 20
            own = listing / 10 if is_promising else math.inf
        if own > AFFORDABLE / 20:
            with suppress(Declined):
                listing = IdleProjects(task, budget, log).expected_work
        can_list = listing <= min(10 * AFFORDABLE, 1e6 * budget.seconds_left)
        if own > listing and can_list:
            raise Declined("they would rule out too few plans to beat enumeration")
        self.expected_work = own

    def run(self) -> Found:
        if self.expected_work > AFFORDABLE:
            self.budget.limit_by_default()
        return search_groups(
            self.task,
            self.budget,
            self.log,
            self.bounds,
            first_plans(self.task, self.budget, self.log, share=1 / 10),
        )
