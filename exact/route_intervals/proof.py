"""When intervals on least costs prove a design."""

import math

from ...evaluation.log import Log
from ...evaluation.method import Found
from ...evaluation.task import Task
from ...followers.capabilities import LeastCosts, WardropEquilibrium
from ...heuristics.genetic.search import first_plans
from ...solvers.running.budget import Budget
from ..proof import AFFORDABLE, Proof, is_worth_a_bound
from .chords import chord_bound
from .design import route_design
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
        """Walk the tree if it may finish. If it is large, first get a bound from HiGHS."""
        task, budget, log = self.task, self.budget, self.log
        design = self.design
        if self.expected_work <= AFFORDABLE:
            return search_routes(task, budget, log, design, first_plans(task, budget, log))
        budget.limit_by_default()
        incumbents, has_hope = (
            first_plans(task, budget, log, task.settings.ga),
            self.expected_work < 1000 * AFFORDABLE,
        )
        part = budget.share(0.3 if has_hope else 0.95)
        chords = log.declined.attempt("chords", lambda: chord_bound(task, part, log, design))
        bound, designs = chords or (-math.inf, [])
        incumbents.try_designs(designs)
        found = search_routes(task, budget, log, design, incumbents, explore=has_hope)
        task.audit(bound, incumbents.best)
        if found.bound is not None and bound > found.bound:
            found.bound = min(bound, incumbents.rest)
            found.algorithm = found.details["algorithm"] = "HiGHS on chords"
        return found
