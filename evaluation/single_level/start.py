"""A starting solution for an export: every variable of the linear form, at one design."""

from collections.abc import Container
from typing import NamedTuple

import numpy as np
import pyomo.environ as pyo

from ...algebra.pyomo_types import Variable
from ...models.arrays import Floats
from ...solvers.solver_files import CONSTANT, Labels
from ..task import Task
from .form import SingleLevel
from .milp import as_matrices

_MOST_SECONDS = 60


class Start(NamedTuple):
    objective: float
    values: list[tuple[Variable, float]]

    def text(self, labels: Labels, in_file: Container[str], sign: float) -> str:
        """In MIPLIB's form, which HiGHS and SCIP read."""
        named = {labels(variable): number for variable, number in self.values} | {CONSTANT: 1.0}
        lines = (f"{name} {number!r}" for name, number in named.items() if name in in_file)
        return "\n".join([f"=obj= {sign * self.objective!r}", *lines])


def starting_solution(task: Task, single: SingleLevel, design: Floats) -> Start | None:
    """None if there is none to be had, as at a design with no response."""
    if single.has_ordered_sets:
        return None
    chosen = np.delete(np.arange(len(design)), task.space.helpers)
    held = {id(single.variables[place]): design[place] for place in chosen}
    sign = task.bilevel.sign
    # A plan that breaks the leader's rows is written too. Solvers then say which row it breaks.
    for is_broken in (False, True):
        with single.without_leaders_rows(is_broken):
            rows = list(single.model.component_data_objects(pyo.Constraint, active=True))
            program, variables, constant = as_matrices(sign * single.goal.expr, rows, held)
        if (answer := program.solve(_MOST_SECONDS)).outcome == "solved":
            values = list(zip(variables, answer.values.tolist(), strict=True))
            return Start(float(sign * (answer.bound + constant)), values)
    return None
