import numpy as np

from equilane.evaluation.evaluator import VALUE
from equilane.evaluation.method import Found
from equilane.exact.proof import Proof
from equilane.solvers.shortcuts import Declined
from equilane.solvers.symbolic.compiled import linear_form


class BestCorner(Proof):
    """With no constraints, a linear objective is least at a corner of the bounds."""

    name = "the best corner"

    @classmethod
    def accepts(cls, task):
        return not (task.bilevel.rows or task.bilevel.dependent)

    def __init__(self, task, budget, log):
        super().__init__(task, budget, log)
        if (line := linear_form(task.bilevel.objective, task.bilevel.symbols)) is None:
            raise Declined("the objective is not linear")
        self.slopes, self.expected_work = line[0][0], 1.0

    def run(self):
        design = self.task.bilevel.design
        corner = np.where(self.slopes < 0, design.upper, design.lower)
        bound = self.task.evaluator(corner).score[VALUE]
        return Found("exact", [corner], bound=bound, algorithm=self.name)
