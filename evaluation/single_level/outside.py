"""The single-level form, solved by a Pyomo solver of the modeler's own."""

import logging
import math
from typing import Any

import pyomo.environ as pyo
from pyomo.common.log import LoggingIntercept

from ...algebra.pyomo_types import Model
from ...models.arrays import Fields
from ...models.errors import InputError
from ...solvers.running.budget import Budget
from ..evaluator import VALUE, Evaluation
from ..log import Log
from ..method import Found
from ..result import finite
from ..task import Task
from .export import for_others
from .milp import LinearAnswer, found_by_linear_form

_BUILT_IN = "The solvers highs, scip and ipopt come with Equilane."
# Those whose names hold one of these take only the linear form.
_LINEAR = ("highs", "glpk", "cbc", "cplex", "gurobi", "mosek", "xpress", "cuopt")


def outside_solver(solver: Any) -> Any:
    """A name's solver, or the given one, if it can run."""
    with LoggingIntercept(module="pyomo", level=logging.ERROR):
        found = pyo.SolverFactory(solver) if isinstance(solver, str) else solver
        if not (hasattr(found, "solve") and hasattr(found, "available")):
            raise InputError(f"`solver` must be a name or a Pyomo solver, not {solver!r}.")
        try:
            is_there = found.available(exception_flag=False)
        except TypeError:
            is_there = found.available()
    if not is_there:
        name = solver if isinstance(solver, str) else name_of(solver)
        raise InputError(f"the solver '{name}' is not installed, or not on the path. {_BUILT_IN}")
    return found


def name_of(solver: Any) -> str:
    name = getattr(solver, "name", None)
    return name if isinstance(name, str) and "legacy" not in name.lower() else _kind(solver)


def _kind(solver: Any) -> str:
    return next(base.__name__ for base in type(solver).__mro__ if "Legacy" not in base.__name__)


def takes_only_linear(solver: Any) -> bool:
    return any(name in f"{name_of(solver)} {_kind(solver)}".lower() for name in _LINEAR)


def solve_outside(
    task: Task,
    budget: Budget,
    log: Log,
    solver: Any,
    segments: int | None,
    start: Evaluation | None,
) -> Found:
    """Nothing is known of the solver, so its own bound is reported only as a detail."""
    single, name = for_others(task, start and start.design, segments), name_of(solver)
    if start is not None and segments is not None:
        single.start_from(start)
    log.warnings += single.relaxations
    task.settings.options.used[name] = task.settings.options.given
    try:
        with LoggingIntercept(module="pyomo", level=logging.ERROR):
            ending, bound, is_loaded = _call(task, budget, solver, single.as_plain_model())
    except Exception as error:  # Solvers' interfaces raise errors of every kind.
        form = "nonlinear" if segments is None else "linear"
        given = (
            f" with the options {', '.join(task.settings.options.given)}"
            if task.settings.options.given
            else ""
        )
        raise InputError(
            f"the solver '{name}' could not take the {form} form{given}: "
            f"{' '.join(str(error).split())[:300]} The method milp gives it the linear form, and "
            f"ipopt the nonlinear one. {_BUILT_IN}"
        ) from error
    design = task.bilevel.design.rounded(single.design()) if is_loaded else None
    stated = finite(pyo.value(single.goal, exception=False)) if is_loaded else None
    stated, bound = stated and stated * single.objective_divisor, bound * single.objective_divisor
    suffix = single.model.component("dual")
    has_duals = (
        ending in ("optimal", "locally optimal") and isinstance(suffix, pyo.Suffix) and len(suffix)
    )
    duals = single.leaders_duals(suffix) if has_duals and not task.space.genes else None
    if segments is not None:
        objective = math.nan if stated is None else stated
        return found_by_linear_form(
            task, budget, segments, LinearAnswer(name, ending, design, objective, bound, duals)
        )
    found = Found("single-level", algorithm=f"{name} on the single-level form", duals=duals)
    found.details = {
        "solver_status": ending,
        "solver_objective": stated,
        "solver_bound": finite(bound),
    }
    if design is None or not math.isfinite(task.evaluator(design).score[VALUE]):
        found.warnings.append(f"{name} has no plan for the single-level form: {ending}.")
    else:
        found.designs = [design]
    return found


def _call(task: Task, budget: Budget, solver: Any, model: Model) -> tuple[str, float, bool]:
    """How it ended, its bound, and whether the model now holds a solution."""
    limit = None if budget.limit is None else max(math.ceil(budget.seconds_left), 1)
    if hasattr(solver, "options") and hasattr(solver, "license_is_valid"):
        return _call_legacy(task, solver, model, {"timelimit": limit} if limit else {})
    config, given = solver.config, task.settings.options.given
    if "time_limit" not in config:
        # PyNumero's solvers give results of the legacy kind, and take IPOPT's own options.
        clock = (
            {"max_wall_time": float(limit)} if limit and "ipopt" in _kind(solver).lower() else {}
        )
        return _call_legacy(task, solver, model, {"options": clock | given})
    if "stream_solver" in config:
        held = config()
        config.stream_solver, config.load_solution = task.settings.tee, False
        config.time_limit = limit or config.time_limit
        for own in (
            option for name, option in vars(type(solver)).items() if name.endswith("_options")
        ):
            own.fget(solver).update(given)
        try:
            results = solver.solve(model)
        finally:
            solver.config = held
        value, bound = results.best_feasible_objective, results.best_objective_bound
    else:
        results = solver.solve(
            model, tee=task.settings.tee, load_solutions=False,
            raise_exception_on_nonoptimal_result=False, time_limit=limit or config.time_limit,
            solver_options=config.solver_options.value() | given,
        )  # fmt: skip
        value, bound = results.incumbent_objective, results.objective_bound
    if value is not None:
        results.solution_loader.load_vars()
    ending = results.termination_condition.name.replace("convergenceCriteriaSatisfied", "optimal")
    return ending, math.nan if bound is None else bound, value is not None


def _call_legacy(task: Task, solver: Any, model: Model, own: Fields) -> tuple[str, float, bool]:
    keywords: Fields = {"tee": task.settings.tee, "load_solutions": False}
    keywords |= (
        {"options": task.settings.options.given} if task.settings.options.given else {}
    ) | own
    if task.start is not None and getattr(solver, "warm_start_capable", bool)():
        keywords["warmstart"] = True
    results = solver.solve(model, **keywords)
    ending = str(results.solver.termination_condition).replace("locallyO", "locally o")
    is_solved = len(results.solution) > 0 and "nfeasible" not in ending and ending != "unbounded"
    if is_solved:
        results.solver.status = pyo.SolverStatus.ok
        model.solutions.load_from(results)
    bound = results.problem.lower_bound if task.bilevel.sign > 0 else results.problem.upper_bound
    return ending, bound if isinstance(bound, int | float) else math.nan, is_solved
