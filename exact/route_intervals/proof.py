"""When intervals on least costs prove a design."""

from ...evaluation.log import Log
from ...evaluation.method import Found
from ...evaluation.task import Task
from ...followers.capabilities import LeastCosts, WardropEquilibrium
from ...heuristics.genetic.search import first_plans
from ...solvers.running.budget import Budget
from ..link_choices import route_design
from ..proof import AFFORDABLE, Proof, is_worth_a_bound
from .search import search_routes


class RouteIntervals(Proof):
    name = "intervals"

    @classmethod
    def accepts(cls, task: Task) -> bool:
        return is_worth_a_bound(task, LeastCosts) and not is_worth_a_bound(task, WardropEquilibrium)

    def __init__(self, task: Task, budget: Budget, log: Log) -> None:
        super().__init__(task, budget, log)
        self.design, self.expected_work = route_design(task), self.expected_work / 100

    def run(self) -> Found:
        task, budget, log = self.task, self.budget, self.log
        if self.expected_work <= AFFORDABLE:
            return search_routes(task, budget, log, self.design, first_plans(task, budget, log))
        budget.limit_by_default()
        incumbents = first_plans(task, budget, log, task.settings.ga)
        return search_routes(task, budget, log, self.design, incumbents)
