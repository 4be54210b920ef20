"""The method `milp`: the linear form, with a first plan from the GA."""

from ..evaluation.method import Found, Method
from ..evaluation.single_level.milp import solve_milp
from ..heuristics.genetic.search import first_plans


class Milp(Method):
    name, may_prove = "milp", True

    def run(self) -> Found:
        task, budget, log = self.task, self.budget, self.log
        budget.limit_by_default()
        return solve_milp(task, budget, log, lambda: first_plans(task, budget, log))
