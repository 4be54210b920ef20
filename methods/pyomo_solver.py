"""`SolverFactory("equilane")`. `import equilane` registers it, so all else waits for a solve."""

import inspect
import math
from typing import TYPE_CHECKING, Any, Self

from pyomo.common.collections import Bunch
from pyomo.opt import SolverFactory, SolverResults, SolverStatus, TerminationCondition

from ..models.errors import InputError, unknown
from ..models.version import __version__

if TYPE_CHECKING:
    from ..evaluation.result import Result

_CONDITIONS = {
    "optimal": TerminationCondition.optimal,
    "local_optimum": TerminationCondition.locallyOptimal,
    "feasible": TerminationCondition.feasible,
    "infeasible": TerminationCondition.infeasible,
    "no_solution": TerminationCondition.noSolution,
}
# Pyomo's usual keywords that have nothing to act on here.
_IDLE = ("keepfiles", "symbolic_solver_labels", "report_timing", "solver_io", "suffixes")


class Equilane:
    """Keywords and `options` are those of `el.solve`. Any other option goes to the solver inside.

    After a solve, `result` is the whole `el.Result`.
    """

    name = "equilane"

    def __init__(self, options: dict[str, Any] | None = None, **keywords: Any) -> None:
        self.options = Bunch(
            **(options or {}),
            **{keyword: keywords[keyword] for keyword in keywords if keyword not in _IDLE},
        )
        self.result: Result | None = None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        """It holds nothing that needs closing."""

    def available(self, exception_flag: bool = True) -> bool:
        return True

    license_is_valid = warm_start_capable = available

    def version(self) -> tuple[int, ...]:
        return tuple(int(part) for part in __version__.split(".") if part.isdigit())

    def solve(
        self,
        model: Any,
        *,
        load_solutions: bool = True,
        timelimit: float | None = None,
        warmstart: bool = False,
        options: dict[str, Any] | None = None,
        **keywords: Any,
    ) -> Any:
        from pyomo.environ import Var

        from ..algebra.pyomo_internals.attributes import read_by_names
        from .solving import solve

        known = list(inspect.signature(solve).parameters)[1:]
        for name in keywords.keys() - {*known, *_IDLE}:
            raise InputError(unknown("keyword", name, known))
        given = dict(self.options) | dict(options or {}) | keywords
        ours = {name: given.pop(name) for name in known if name in given}
        ours |= {} if timelimit is None else {"time_limit": timelimit}
        ours |= {"start": model} if warmstart else {}
        inner = {name: option for name, option in given.items() if name not in _IDLE}
        held = [
            (variable, variable.value)
            for variable in model.component_data_objects(Var)
            if not variable.fixed
        ]
        self.result = None
        self.result = solve(model, **ours, options=inner)
        results = _as_pyomo_results(self.result)
        if not load_solutions:
            if self.result.is_feasible:
                read_by_names(solution := results.solution.add())
                for variable, _ in held:
                    solution.variable[variable.name] = {"Value": variable.value}
            for variable, number in held:
                variable.set_value(number, skip_validation=True)
                variable.stale = True
        return results


def _as_pyomo_results(result: "Result") -> Any:
    results, condition = SolverResults(), _CONDITIONS[result.status]
    if result.status in ("feasible", "no_solution"):
        if result.interrupted:
            condition = TerminationCondition.userInterrupt
        elif any("stopped at its time limit" in warning for warning in result.warnings):
            condition = TerminationCondition.maxTimeLimit
    results.solver.name, results.solver.wallclock_time = "equilane", result.seconds
    results.solver.status = SolverStatus.ok if result.is_feasible else SolverStatus.warning
    results.solver.termination_condition = condition
    results.solver.termination_message = " ".join([result.verdict, *result.warnings])
    ends = [result.bound, result.objective][:: 1 if result.sense == "minimize" else -1]
    results.problem.sense = result.sense
    results.problem.lower_bound = -math.inf if ends[0] is None else ends[0]
    results.problem.upper_bound = math.inf if ends[1] is None else ends[1]
    return results


SolverFactory.register("equilane", doc="Bilevel transport design, with its followers")(Equilane)
