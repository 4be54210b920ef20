"""Enumeration, as a method of its own and as the last proof."""

from dataclasses import replace

from ...evaluation.method import Found, Method
from ...evaluation.task import Task
from ...heuristics.genetic.search import first_plans
from ..proof import AFFORDABLE, Proof
from .listing import enumerate_plans


class Enumeration(Proof):
    name, reads_each_pair = "enumeration", False

    @classmethod
    def accepts(cls, task: Task) -> bool:
        return not len(task.space.reals)

    def run(self) -> Found:
        is_long = self.expected_work > AFFORDABLE and self.budget.limit is not None
        found = enumerate_plans(
            self.task,
            self.budget,
            self.log,
            first_plans(self.task, self.budget, self.log) if is_long else None,
        )
        return replace(found, method="exact", details={"algorithm": self.name} | found.details)


class Enumerate(Method):
    name, may_prove = "enumerate", True

    def run(self) -> Found:
        return enumerate_plans(self.task, self.budget, self.log)
