"""Local search over the real variables, on true evaluations."""

import numpy as np

from ..models.arrays import Floats
from ..solvers.backends.first_order import descend
from ..solvers.evaluation.evaluator import VALUE
from ..solvers.run import Run
from ..solvers.running.interrupts import Stopped
from .reduced_problem import ReducedProblem

_MOST_STEPS = 60


def polish(run: Run, design: Floats, gap: float) -> Floats:
    """The best design met on the way from `design` to a local optimum."""
    problem = ReducedProblem(run, design, gap)
    if not problem.moving.size or not np.isfinite(problem.best.score[VALUE]):
        return design
    try:
        descend(problem.smooth, problem.point, _MOST_STEPS)
    except Stopped:
        run.unfinished.append(problem.best.design)
        raise
    return problem.best.design
