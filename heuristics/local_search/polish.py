"""Local search over the real variables, on true evaluations."""

import numpy as np

from ...evaluation.evaluator import VALUE
from ...evaluation.log import Log
from ...evaluation.task import Task
from ...models.arrays import Floats
from ...solvers.first_order import descend
from ...solvers.running.budget import Budget
from ...solvers.running.interrupts import Stopped
from .reduced_problem import ReducedProblem

_MOST_STEPS = 60


def polish(task: Task, budget: Budget, log: Log, design: Floats, gap: float) -> Floats:
    """The best design met on the way from `design` to a local optimum."""
    problem = ReducedProblem(task, budget, log, design, gap)
    if not problem.moving.size or not np.isfinite(problem.best.score[VALUE]):
        return design
    try:
        descend(problem.smooth, problem.point, _MOST_STEPS)
    except Stopped:
        log.unfinished.append(problem.best.design)
        raise
    return problem.best.design
