"""When ranges of tolls prove a design."""

from ...evaluation.log import Log
from ...evaluation.method import Found
from ...evaluation.task import Task
from ...heuristics.genetic.search import first_plans
from ...solvers.running.budget import Budget
from ..proof import Proof
from .search import TollBoxes, search_tolls


class TollRanges(Proof):
    name = "ranges of tolls"

    @classmethod
    def accepts(cls, task: Task) -> bool:
        """It builds on the first best, which is the run's lower bound."""
        return task.lower_bound is not None and len(task.space.reals) > 0

    def __init__(self, task: Task, budget: Budget, log: Log) -> None:
        super().__init__(task, budget, log)
        self.boxes = boxes = TollBoxes(task, log)
        # Welfare is a small difference of large sums, so its proof takes far more boxes.
        if boxes.most_tolls == 1 and boxes.duals.is_time:
            self.expected_work = (5000 + 100 * len(boxes.roots)) * task.evaluator.work

    def run(self) -> Found:
        self.budget.limit_by_default()
        return search_tolls(
            self.task,
            self.budget,
            self.log,
            self.boxes,
            first_plans(self.task, self.budget, self.log),
        )
