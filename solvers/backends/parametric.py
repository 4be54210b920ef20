"""A small program that is solved many times, for changing inputs: a follower's own problem."""

from functools import cached_property
from typing import Any, Literal, NamedTuple

import casadi as ca
import numpy as np

from ...models.arrays import Flags, Floats
from .active_set import Calculus, refine
from .tapes import Limits, by_highs, by_scip

__all__ = ["Answer", "Limits", "ParametricProgram"]

Outcome = Literal["solved", "nearly", "infeasible", "unbounded", "undefined", "failed"]

_IPOPT = {
    "print_level": 0, "sb": "yes", "tol": 1e-10, "acceptable_tol": 1e-7, "max_iter": 1000,
    "bound_relax_factor": 0.0, "mu_strategy": "adaptive", "diverging_iterates_tol": 1e15,
}  # fmt: skip
# A design from a solver may leave the rows' feasible set empty by its own tolerance.
_GIVE = 1e-8


class Answer(NamedTuple):
    """A multiplier is positive at an upper limit, and negative at a lower one."""

    outcome: Outcome
    values: Floats = np.empty(0)
    by_row: Floats = np.empty(0)
    by_bound: Floats = np.empty(0)


class ParametricProgram:
    """`function(variables, inputs)` gives the objective, to be minimized, and then the rows."""

    def __init__(
        self,
        function: Any,
        limits: Limits,
        is_integer: Flags,
        is_convex: bool,
        has_straight_rows: bool,
        is_linear: bool,
    ) -> None:
        self.function, self.limits, self.is_integer = function, limits, is_integer
        self.is_convex, self.is_linear = is_convex, is_linear
        self.has_straight_rows = has_straight_rows
        size = len(limits.lower) + len(limits.least)
        if is_linear:
            self.route, self.work = "its program, by HiGHS", 1000.0 + 30 * size
        elif is_convex:
            self.route, self.work = "its convex program, by IPOPT", 2000.0 + 200 * size
        else:
            self.route, self.work = "its program, globally by SCIP", 30_000.0 + 1000 * size

    def __getstate__(self) -> dict[str, Any]:
        return {name: it for name, it in vars(self).items() if name not in ("_ipopt", "calculus")}

    @cached_property
    def calculus(self) -> Calculus:
        return Calculus(self.function)

    @cached_property
    def _ipopt(self) -> Any:
        values, inputs = self.function.sx_in()
        both = self.function(values, inputs)
        problem = {"x": values, "p": inputs, "f": both[0], "g": both[1:, 0]}
        quiet = {"print_time": False, "show_eval_warnings": False, "calc_lam_p": False}
        return ca.nlpsol("follower", "ipopt", problem, quiet | {"ipopt": _IPOPT})

    def solve(self, inputs: Floats, near: Answer | None = None) -> Answer:
        limits = self.limits
        if np.isnan(inputs).any():
            return Answer("undefined")
        if (limits.lower > limits.upper).any() or (limits.least > limits.most).any():
            return Answer("infeasible")
        if self.is_linear or not len(limits.lower):
            return self._linear(inputs)
        if not self.is_convex:
            outcome, values = by_scip(self.function, inputs, limits, self.is_integer)
            return self.settled(inputs, values) if outcome == "solved" else Answer(outcome)
        if near is not None and (found := refine(self.calculus, inputs, limits, *near[1:3])):
            return Answer("solved", *found)
        return self._convex(inputs)

    def settled(self, inputs: Floats, values: Floats) -> Answer:
        """A global solver's point, moved by Newton's method onto the minimum that it is near."""
        lower, upper, *rows = self.limits
        values = np.where(self.is_integer, np.round(values), values)
        held = [np.where(self.is_integer, values, bound) for bound in (lower, upper)]
        none = np.zeros(len(rows[0]))
        found = refine(self.calculus, inputs, Limits(*held, *rows), values, none, reach=1e-6)
        if found and np.allclose(found[0], values, rtol=1e-3, atol=1e-3):
            return Answer("solved", *found)
        return Answer("solved", values, none, np.zeros(len(values)))

    def _linear(self, inputs: Floats, has_objective: bool = True) -> Answer:
        at = np.clip(0.0, self.limits.lower, self.limits.upper)
        both, slopes, matrix, _ = self.calculus(at, inputs, np.zeros(len(self.limits.least)))
        slopes = slopes if has_objective else np.zeros(len(slopes))
        if not np.isfinite(np.concatenate([both[1:], slopes, matrix.data])).all():
            return Answer("undefined")
        offset = both[1:] - matrix @ at
        return Answer(*by_highs(slopes, matrix, offset, self.limits, self.is_integer))

    def _convex(self, inputs: Floats) -> Answer:
        lower, upper, least, most = self.limits
        start = np.clip(0.0, lower, upper)
        for attempt, give in enumerate((0.0, _GIVE)):
            room = give * np.maximum(np.abs(np.where(np.isfinite(most), most, least)), 1)
            room = np.where(np.isfinite(room), room, 0.0)
            found = self._ipopt(
                x0=start, p=inputs, lbx=lower, ubx=upper, lbg=least - room, ubg=most + room
            )
            status = self._ipopt.stats()["return_status"]
            point = [found[name].full().ravel() for name in ("x", "lam_g", "lam_x")]
            if status == "Diverging_Iterates" or np.abs(point[0]).max() > 1e12:
                return Answer("unbounded")
            if exact := refine(self.calculus, inputs, self.limits, *point[:2]):
                return Answer("solved", *exact)
            # IPOPT's tolerance grows with the multipliers, which rows with no interior inflate.
            is_inflated = not attempt and np.abs(point[1]).max(initial=0) > 1e6
            if status == "Solve_Succeeded" and not is_inflated:
                return Answer("solved", *point)
            if self.has_straight_rows and not attempt:
                feasible = self._linear(inputs, has_objective=False)
                if feasible.outcome != "solved":
                    return feasible
                start = feasible.values
            elif not attempt:
                start = np.clip(1.0, lower, upper)
        if status == "Infeasible_Problem_Detected" and not self.has_straight_rows:
            return Answer("infeasible")
        return Answer("nearly", *point) if "Acceptable" in status else Answer("failed")
