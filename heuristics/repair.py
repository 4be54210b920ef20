"""Bring a design that only just breaks a constraint back inside it, on true evaluations."""

import numpy as np

from ..solvers.evaluation.evaluator import SEARCH_GAP, VIOLATION, Evaluation
from ..solvers.run import Run
from .operators import Operators
from .polish import polish
from .settings import GASettings

# Probes lie this far away, as shares of each variable's range.
_RADII = (1e-7, 1e-6, 1e-5, 1e-4, 1e-3, 1e-2)
_PROBES = 24


def repaired(run: Run, broken: Evaluation) -> Evaluation:
    """The best design met. Where slopes fail, as at the kink of a flow at 0, probes go on."""
    space = run.space
    best = run.evaluator(polish(run, broken.design, SEARCH_GAP))
    span = space.real_upper - space.real_lower
    if not (0 < best.score[VIOLATION] < np.inf and np.isfinite(span).all()):
        return best
    operators = Operators(space, GASettings(), run.seed)
    for radius in _RADII:
        plans = np.tile(space.encode(best.design), (_PROBES, 1))
        plans[:, len(space.genes) :] += (
            radius * span * operators.random.normal(size=(_PROBES, len(span)))
        )
        probes = [
            run.evaluator(it, near=best.responses) for it in space.decode(operators.repaired(plans))
        ]
        run.evaluations += _PROBES
        best = min(best, *probes, key=lambda it: it.rank)
        if best.score[VIOLATION] == 0:
            break
    return best
