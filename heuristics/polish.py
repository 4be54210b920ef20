"""Local search over the real variables, on true evaluations."""

import numpy as np

from ..models.arrays import Floats
from ..solvers.backends.first_order import descend
from ..solvers.evaluation.evaluator import VALUE
from ..solvers.run import Run
from ..solvers.running.interrupts import Stopped
from .surface import Surface

_MOST_STEPS = 60


def polish(run: Run, design: Floats, gap: float) -> Floats:
    """The best design met on the way from `design` to a local optimum."""
    surface = Surface(run, design, gap)
    if not surface.moving.size or not np.isfinite(surface.best.score[VALUE]):
        return design
    try:
        descend(surface.smooth, surface.point, _MOST_STEPS)
    except Stopped:
        run.unfinished.append(surface.best.design)
        raise
    return surface.best.design
