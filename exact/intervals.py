"""The leader's algebra as a tape for interval arithmetic."""

import casadi as ca
import numpy as np

from ..evaluation.task import Task
from ..models.arrays import Floats
from ..solvers.kernel.intervals import Tape, tape_of
from ..solvers.shortcuts import Declined


def require_formulas(task: Task) -> None:
    if not task.evaluator.has_formulas:
        raise Declined("a helper variable has no closed form, or a follower reads it")


def leaders_tape(task: Task) -> tuple[Tape, Floats]:
    """The objective and the rows that are not tabled, for intervals, and those rows' limits."""
    bilevel, space = task.bilevel, task.space
    rows = sorted(set(range(len(bilevel.rows))) - set(space.tabled_rows))
    outputs = ca.cse(ca.densify(ca.vertcat(bilevel.objective, bilevel.bodies[rows, 0])))
    if len(space.helpers):
        helpers = bilevel.symbols[space.helpers.tolist(), 0]
        outputs = ca.substitute(outputs, helpers, task.evaluator.formulas.function(bilevel.symbols))
    limits = np.column_stack([bilevel.lower - bilevel.slack, bilevel.upper + bilevel.slack])
    return tape_of(ca.Function("leader", [bilevel.symbols], [outputs])), limits[rows]
