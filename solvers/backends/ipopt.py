"""Any smooth Pyomo model, solved by IPOPT with exact sparse derivatives from CasADi."""

import math
from collections.abc import Callable, Mapping
from typing import Any, Literal, NamedTuple

import casadi as ca
import numpy as np
import pyomo.environ as pyo
from pyomo.common.collections import ComponentSet
from pyomo.core.expr import identify_variables

from ...models.arrays import Floats
from ...models.errors import InputError
from ..evaluation.symbolic import Compiled, Translator, column

Outcome = Literal["converged", "nearly", "locally_infeasible", "stopped", "failed"]

# IPOPT's return codes, under the names that CasADi gives them. Any other is a failure.
_CODES: dict[int, tuple[str, Outcome]] = {
    0: ("Solve_Succeeded", "converged"),
    1: ("Solved_To_Acceptable_Level", "nearly"),
    2: ("Infeasible_Problem_Detected", "locally_infeasible"),
    5: ("User_Requested_Stop", "stopped"),
    -1: ("Maximum_Iterations_Exceeded", "stopped"),
    -4: ("Maximum_CpuTime_Exceeded", "stopped"),
    -5: ("Maximum_WallTime_Exceeded", "stopped"),
}
# Without relaxed bounds a flow never turns negative, where fractional powers are undefined.
_DEFAULTS = {"print_level": 0, "sb": "yes", "bound_relax_factor": 0.0, "tol": 1e-9}


class Solution(NamedTuple):
    outcome: Outcome
    message: str
    objective: float
    iterations: int


class _Point(NamedTuple):
    """Scaled variables, with the multipliers of the rows and of the bounds (upper less lower)."""

    x: Floats
    rows: Floats
    bounds: Floats


class NonlinearProgram:
    """Compiled once. Each solve reads the variables' values, bounds and fixings afresh.

    Integers are relaxed. A `scaling_factor` Suffix is honoured, and a `dual` Suffix is filled with
    the objective's change per unit of each constraint's bound.
    """

    def __init__(self, model: Any) -> None:
        goals = list(model.component_data_objects(pyo.Objective, active=True))
        if len(goals) != 1:
            raise InputError(f"IPOPT needs exactly one active objective, not {len(goals)}.")
        self.model, self.goal = model, goals[0]
        self.rows = list(model.component_data_objects(pyo.Constraint, active=True))
        bounded = [row.to_bounded_expression(evaluate_bounds=True) for row in self.rows]
        algebra = [self.goal.expr, *(body for _, body, _ in bounded)]
        self.variables = list(
            ComponentSet(it for part in algebra for it in identify_variables(part))
        )

        suffix = model.component("scaling_factor") or pyo.ComponentMap()

        def factors(components: list[Any]) -> Floats:
            return np.array(
                [suffix.get(it, suffix.get(it.parent_component(), 1.0)) for it in components]
            )

        self._by_variable, self._by_row = factors(self.variables), factors(self.rows)
        self._by_goal = factors([self.goal])[0] * (1 if self.goal.is_minimizing() else -1)
        self._lower = self._by_row * [-math.inf if it is None else it for it, _, _ in bounded]
        self._upper = self._by_row * [math.inf if it is None else it for _, _, it in bounded]
        translate = Translator(self.variables)
        owners = [self.goal, *self.rows]
        unscaled = column(
            translate(part, owner) for part, owner in zip(algebra, owners, strict=True)
        )
        self._x = ca.SX.sym("x", len(self.variables))
        both = ca.Function("model", [translate.symbols], [unscaled])(self._x / self._by_variable)
        both *= np.append(self._by_goal, self._by_row)
        self._f, self._g = both[0], both[1:, 0]
        self._derivatives: _Derivatives | None = None
        self._last: _Point | None = None

    def solve(
        self,
        options: Mapping[str, Any] | None = None,
        warm: bool = False,
        should_stop: Callable[[], bool] = lambda: False,
    ) -> Solution:
        """Leaves the last point in the model. `warm` reuses the last solve's multipliers."""
        held = np.array([it.value or 0.0 for it in self.variables])
        bounds = np.array(
            [(it.value,) * 2 if it.fixed else it.bounds for it in self.variables], float
        )
        lower, upper = np.where(np.isnan(bounds), [-np.inf, np.inf], bounds).T * self._by_variable
        start = _Point(held * self._by_variable, np.zeros(len(self.rows)), np.zeros(len(held)))
        settings = _DEFAULTS | dict(options or {})
        if warm and self._last is not None:
            start = self._last._replace(x=start.x)
            settings["warm_start_init_point"] = "yes"
        run = self._with_cyipopt if has_cyipopt() else self._with_casadi
        self._last, solution = run(start, lower, upper, settings, should_stop)

        values = (self._last.x / self._by_variable).tolist()
        for variable, number in zip(self.variables, values, strict=True):
            if not variable.fixed:
                variable.set_value(number, skip_validation=True)
        duals = -self._last.rows * self._by_row / self._by_goal
        self.duals = pyo.ComponentMap(zip(self.rows, duals.tolist(), strict=True))
        if isinstance(self.model.component("dual"), pyo.Suffix):
            self.model.dual.update(self.duals)
        return solution._replace(objective=solution.objective / self._by_goal)

    def _with_cyipopt(
        self, start: _Point, lower: Floats, upper: Floats, settings: dict[str, Any], stop: Any
    ) -> tuple[_Point, Solution]:
        import cyipopt

        callbacks = self._derivatives = self._derivatives or _Derivatives(self._x, self._f, self._g)
        callbacks.should_stop = stop
        problem = cyipopt.Problem(
            len(lower), len(self.rows), callbacks, lower, upper, self._lower, self._upper
        )
        for name, setting in settings.items():
            problem.add_option(name, setting)
        x, info = problem.solve(
            start.x,
            lagrange=start.rows,
            zl=np.maximum(-start.bounds, 0),
            zu=np.maximum(start.bounds, 0),
        )
        outcome = _CODES.get(info["status"], ("", "failed"))[1]
        point = _Point(x, info["mult_g"], info["mult_x_U"] - info["mult_x_L"])
        return point, Solution(
            outcome, info["status_msg"].decode(), info["obj_val"], callbacks.count
        )

    def _with_casadi(
        self, start: _Point, lower: Floats, upper: Floats, settings: dict[str, Any], stop: Any
    ) -> tuple[_Point, Solution]:
        """Here `stop` is not asked during a solve, so a time limit acts only between solves."""
        quiet = {"ipopt": settings, "print_time": False, "show_eval_warnings": False}
        solver = ca.nlpsol("nlp", "ipopt", {"x": self._x, "f": self._f, "g": self._g}, quiet)
        answer = solver(
            x0=start.x, lam_g0=start.rows, lam_x0=start.bounds,
            lbx=lower, ubx=upper, lbg=self._lower, ubg=self._upper,
        )  # fmt: skip
        status = solver.stats()["return_status"]
        point = _Point(*(answer[name].full().ravel() for name in ("x", "lam_g", "lam_x")))
        outcome = dict(_CODES.values()).get(status, "failed")
        return point, Solution(outcome, status, float(answer["f"]), solver.stats()["iter_count"])


def has_cyipopt() -> bool:
    try:
        import cyipopt  # noqa: F401
    except ImportError:
        return False
    return True


class _Derivatives:
    """The callbacks that cyipopt asks for, under its names."""

    def __init__(self, x: Any, f: Any, g: Any) -> None:
        weight, multipliers = ca.SX.sym("weight"), ca.SX.sym("multipliers", g.numel())
        jacobian = ca.jacobian(g, x)
        hessian = ca.tril(ca.hessian(weight * f + ca.dot(multipliers, g), x)[0])
        self._objective = Compiled(x, f)
        self.gradient = Compiled(x, ca.gradient(f, x))
        self.constraints = Compiled(x, g)
        self.jacobian = Compiled(x, column(jacobian.nonzeros()))
        self._hessian = Compiled(ca.vertcat(x, multipliers, weight), column(hessian.nonzeros()))
        self._patterns = [np.array(it.sparsity().get_triplet(), int) for it in (jacobian, hessian)]
        self.should_stop: Callable[[], bool] = lambda: False
        self.count = 0

    def objective(self, x: Floats) -> float:
        return float(self._objective(x)[0])

    def hessian(self, x: Floats, multipliers: Floats, weight: float) -> Floats:
        return self._hessian(np.concatenate([x, multipliers, [weight]]))

    def jacobianstructure(self) -> tuple[Any, ...]:
        return tuple(self._patterns[0])

    def hessianstructure(self) -> tuple[Any, ...]:
        return tuple(self._patterns[1])

    def intermediate(self, mode: int, iteration: int, *figures: float) -> bool:
        self.count = iteration
        return not self.should_stop()
