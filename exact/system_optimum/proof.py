"""When cuts from the system optimum prove a design."""

from dataclasses import replace

from ...evaluation.log import Log
from ...evaluation.method import Found
from ...evaluation.task import Task
from ...followers.capabilities import WardropEquilibrium
from ...heuristics.genetic.search import first_plans
from ...solvers.running.budget import Budget
from ...solvers.shortcuts import Declined
from ..capacity_roads import basis_of
from ..proof import Proof, is_worth_a_bound, listing_work
from .relaxation import relaxed
from .search import branch_and_bound

# A score on a large network costs this many microseconds.
_LARGE_NETWORK = 20_000


class SystemOptimumCuts(Proof):
    name = "cuts"

    @classmethod
    def accepts(cls, task: Task) -> bool:
        return is_worth_a_bound(task, WardropEquilibrium)

    def __init__(self, task: Task, budget: Budget, log: Log) -> None:
        super().__init__(task, budget, log)
        self.relaxation = relaxed(task, task.bilevel.objective, basis_of(task))
        if not self.relaxation.is_tight:
            raise Declined("trips weigh unequally, so they would rule out few plans")
        if not self.relaxation.roads.opens_links and task.evaluator.work < _LARGE_NETWORK:
            raise Declined("where no link is new, group cuts are closer")
        self.expected_work /= 50

    def run(self) -> Found:
        task, budget, log = self.task, self.budget, self.log
        # A score costs more than a plan's own bound, so few plans get only a short search.
        most = log.evaluations + max(listing_work(task) // (16 * task.evaluator.work), 32)
        short = replace(budget, most_evaluations=min(budget.most_evaluations, most))
        incumbents = first_plans(task, short, log, share=1 / 6)
        return branch_and_bound(task, budget, log, self.relaxation, incumbents)
