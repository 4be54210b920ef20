"""When ranges of frequencies prove a design."""

from ...evaluation.log import Log
from ...evaluation.method import Found
from ...evaluation.task import Task
from ...followers.capabilities import MonotoneInFrequencies
from ...heuristics.genetic.search import first_plans
from ...solvers.running.budget import Budget
from ..proof import AFFORDABLE, Proof, is_worth_a_bound
from .search import Boxes, search_boxes


class FrequencyRanges(Proof):
    name = "ranges of frequencies"

    @classmethod
    def accepts(cls, task: Task) -> bool:
        return is_worth_a_bound(task, MonotoneInFrequencies)

    def __init__(self, task: Task, budget: Budget, log: Log) -> None:
        super().__init__(task, budget, log)
        self.boxes, self.expected_work = Boxes(task), self.expected_work / 5

    def run(self) -> Found:
        if self.expected_work > AFFORDABLE:
            self.budget.limit_by_default()
        return search_boxes(
            self.task,
            self.budget,
            self.log,
            self.boxes,
            first_plans(self.task, self.budget, self.log),
        )
