"""Any smooth Pyomo model as a program for IPOPT, with exact sparse derivatives from CasADi."""

from collections.abc import Callable, Mapping
from typing import NamedTuple

import casadi as ca
import numpy as np
import pyomo.environ as pyo
from pyomo.common.collections import ComponentSet
from pyomo.core.expr import identify_variables

from ..algebra.pyomo_types import Component, Model
from ..algebra.terms import hinted_sizes, row_of
from ..models.arrays import Floats
from ..models.errors import InputError
from .ipopt import Ipopt
from .programs import Answer, Limits, Outcome
from .symbolic.compiled import column
from .symbolic.translator import Translator


class Solution(NamedTuple):
    outcome: Outcome
    message: str
    objective: float
    iterations: int


class NonlinearProgram:
    """Compiled once. Each solve reads the variables' values, bounds and fixings afresh.

    Integers are relaxed. A `scaling_factor` Suffix is honoured, and a `dual` Suffix is filled with
    the objective's change per unit of each constraint's bound.
    """

    def __init__(self, model: Model) -> None:
        goals = list(model.component_data_objects(pyo.Objective, active=True))
        if len(goals) != 1:
            raise InputError(f"IPOPT needs exactly one active objective, not {len(goals)}.")
        self.model, self.goal = model, goals[0]
        self.rows = list(model.component_data_objects(pyo.Constraint, active=True))
        rows = list(map(row_of, self.rows))
        algebra = [self.goal.expr, *(row.body for row in rows)]
        self.variables = list(
            ComponentSet(variable for part in algebra for variable in identify_variables(part))
        )

        size_of = hinted_sizes(model)

        def factors(components: list[Component]) -> Floats:
            return np.array([1 / (size_of(component) or 1.0) for component in components])

        self._by_variable, self._by_row = factors(self.variables), factors(self.rows)
        self._by_goal = factors([self.goal])[0] * (1 if self.goal.is_minimizing() else -1)
        self._least = self._by_row * [row.lower for row in rows]
        self._most = self._by_row * [row.upper for row in rows]
        translate = Translator(self.variables)
        owners = [self.goal, *self.rows]
        unscaled = column(
            translate(part, owner) for part, owner in zip(algebra, owners, strict=True)
        )
        scaled, none = ca.SX.sym("x", len(self.variables)), ca.SX.sym("none", 0)
        both = ca.Function("model", [translate.symbols], [unscaled])(scaled / self._by_variable)
        both *= np.append(self._by_goal, self._by_row)
        self._function = ca.Function("scaled", [scaled, none], [both])
        self._ipopt = Ipopt(self._function)
        self._last: Answer | None = None

    def solve(
        self,
        options: Mapping[str, object] | None = None,
        warm: bool = False,
        should_stop: Callable[[], bool] = lambda: False,
    ) -> Solution:
        """Leaves the last point in the model. `warm` reuses the last solve's multipliers."""
        held = np.array([variable.value or 0.0 for variable in self.variables]) * self._by_variable
        bounds = np.array(
            [
                (variable.value,) * 2 if variable.fixed else variable.bounds
                for variable in self.variables
            ],
            float,
        )
        lower, upper = np.where(np.isnan(bounds), [-np.inf, np.inf], bounds).T * self._by_variable
        start = self._last._replace(values=held) if warm and self._last is not None else held
        limits = Limits(lower, upper, self._least, self._most)
        self._last = answer = self._ipopt.solve(start, limits, options or {}, None, should_stop)

        values = (answer.values / self._by_variable).tolist()
        for variable, number in zip(self.variables, values, strict=True):
            if not variable.fixed:
                variable.set_value(number, skip_validation=True)
        duals = -answer.by_row * self._by_row / self._by_goal
        self.duals = pyo.ComponentMap(zip(self.rows, duals.tolist(), strict=True))
        if isinstance(self.model.component("dual"), pyo.Suffix):
            self.model.dual.update(self.duals)
        message = answer.message
        if answer.missed_row is not None:
            message = f"IPOPT's point misses {self.rows[answer.missed_row].name}."
        objective = float(self._function(answer.values, [])[0]) / self._by_goal
        return Solution(answer.outcome, message, objective, self._ipopt.iterations)
