"""The mixed-integer linear form, solved by HiGHS. It approximates, so it proves nothing."""

import math
from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np
import pyomo.environ as pyo
from pyomo.repn import generate_standard_repn
from scipy.sparse import csr_array

from ...algebra.pyomo_types import Component, Constraint, Variable
from ...algebra.terms import bounds_of_variable, row_of
from ...followers.response import TIGHT_GAP
from ...models.arrays import Floats
from ...models.errors import InputError, SolverError
from ...solvers.highs import LinearProgram
from ...solvers.programs import Answer, Limits
from ...solvers.running.budget import Budget
from ..evaluator import VALUE
from ..log import Log
from ..method import Found
from ..result import finite
from ..scoring import Incumbents
from ..task import Task
from .form import SingleLevel
from .scip_form import ScipForm

_NO_SETS = "it takes no special ordered sets, which state this follower's program"


def run_highs(
    task: Task, budget: Budget, log: Log, program: LinearProgram, doing: str, gap: float
) -> Answer:
    """Solve within the run's time and with its options, and stop at an interrupt."""

    def should_stop() -> bool:
        log.say(doing)
        return budget.is_over()

    options = {
        "random_seed": task.seed % 2**31,
        "mip_rel_gap": gap,
        "output_flag": task.settings.tee,
    }
    answer = program.solve(
        budget.seconds_left, options | task.settings.options.of("HiGHS"), should_stop
    )
    if answer.outcome == "failed":
        raise SolverError(f"HiGHS failed: {answer.message}.")
    budget.was_stopped |= answer.message == "time limit reached"
    return answer


class LinearAnswer(NamedTuple):
    """What a solver made of the linear form."""

    solver: str
    ending: str
    design: Floats | None
    objective: float
    bound: float
    duals: dict[int, float] | None = None


def solve_milp(
    task: Task, budget: Budget, log: Log, first_plans: Callable[[], Incumbents]
) -> Found:
    """By HiGHS, unless the settings name SCIP or the form needs it."""
    segments, solver = task.settings.segments, task.settings.solver
    single = SingleLevel(task.bilevel, segments)
    if single.has_ordered_sets and solver == "highs":
        raise InputError(f"HiGHS cannot take this model: {_NO_SETS}. Use the solver scip.")
    if single.has_ordered_sets and solver is None:
        log.declined["HiGHS"], solver = _NO_SETS, "scip"
    single.rescale(task.samples)
    log.warnings += single.relaxations
    answer = (
        _by_scip(task, budget, log, single)
        if solver == "scip"
        else _by_highs(task, budget, log, single, first_plans)
    )
    return found_by_linear_form(task, budget, segments, answer)


def found_by_linear_form(task: Task, budget: Budget, segments: int, answer: LinearAnswer) -> Found:
    solver, ending, design, linear, bound, duals = answer
    ending = "stopped early" if budget.was_stopped else ending
    found = Found("milp", algorithm=f"{solver} on the linear form")
    found.details = {"segments": segments, "linear_status": ending}
    if design is None:
        found.warnings.append(f"{solver} has no plan for the linear form: {ending}.")
        return found
    found.designs, found.duals = [design], duals
    true = task.bilevel.sign * task.evaluator(design, TIGHT_GAP).score[VALUE]
    error = abs(linear - true) / abs(true) if true and math.isfinite(true) else np.nan
    found.details |= {
        "linear_objective": linear,
        "linear_bound": finite(bound),
        "approximation_error": finite(error),
    }
    if math.isfinite(error):
        found.warnings.append(
            f"The linear form values this plan at {linear:.7g}, which is {error:.2%} off its true "
            f"{true:.7g}. Its bound holds for the linear form alone."
        )
    return found


def _by_scip(task: Task, budget: Budget, log: Log, single: SingleLevel) -> LinearAnswer:
    form = ScipForm(task, budget, log, single, task.least_term)
    answer = form.solve("SCIP: solving the linear form", {})
    design = next(form.designs(), None)
    objective = math.nan if design is None else pyo.value(single.goal)
    return LinearAnswer("SCIP", answer.message, design, objective, task.bilevel.sign * answer.bound)


def _by_highs(
    task: Task, budget: Budget, log: Log, single: SingleLevel, first_plans: Callable[[], Incumbents]
) -> LinearAnswer:
    """HiGHS is handed a first plan: alone, it may not even find an equilibrium in time."""
    sign = task.bilevel.sign
    constraints = list(single.model.component_data_objects(pyo.Constraint, active=True))
    program, variables, constant = as_matrices(sign * single.goal.expr, constraints)
    if (incumbents := first_plans()).best < math.inf:
        single.start_from(task.evaluator(incumbents.designs[0], TIGHT_GAP))
        given = np.array(
            [variable.value if variable.is_integer() else None for variable in variables], float
        )
        if not np.isnan(given).all():
            program.suggest(given)
    answer = run_highs(
        task, budget, log, program, "HiGHS: solving the linear form", task.tolerance / 2
    )
    bound = sign * (answer.bound + constant)
    if not answer.has_point:
        return LinearAnswer("HiGHS", answer.message, None, math.nan, bound)
    single.load(variables, answer.values)
    design, duals = task.bilevel.design.rounded(single.design()), None
    if answer.missed_row is not None:
        missed = single.source_of(constraints[answer.missed_row]).name
        log.warnings.append(f"HiGHS's answer to the linear form misses {missed}.")
    elif answer.outcome == "solved" and not any(variable.is_integer() for variable in variables):
        by_row = zip(constraints, (-sign * answer.by_row).tolist(), strict=True)
        duals = single.leaders_duals(pyo.ComponentMap(by_row))
    return LinearAnswer("HiGHS", answer.message, design, pyo.value(single.goal), bound, duals)


def as_matrices(
    goal: Component, constraints: list[Constraint], held: Mapping[int, float] | None = None
) -> tuple[LinearProgram, list[Variable], float]:
    """The program, its variables, and the objective's constant. Some are `held`, by `id`."""
    rows = list(map(row_of, constraints))
    lines = [
        generate_standard_repn(algebra, quadratic=False)
        for algebra in (goal, *(r.body for r in rows))
    ]
    variables = list(
        {id(variable): variable for line in lines for variable in line.linear_vars}.values()
    )
    place = {id(variable): at for at, variable in enumerate(variables)}
    table = csr_array(
        (
            np.array([factor for line in lines for factor in line.linear_coefs], float),
            np.array([place[id(variable)] for line in lines for variable in line.linear_vars], int),
            np.cumsum([0, *(len(line.linear_vars) for line in lines)]),
        ),
        shape=(len(lines), len(variables)),
    )
    constants = np.array([line.constant for line in lines], float)
    bounds = np.array(list(map(bounds_of_variable, variables))).reshape(-1, 2).T
    for key, number in (held or {}).items():
        if key in place:
            bounds[:, place[key]] = number
    limits = np.array([(row.lower, row.upper) for row in rows]).reshape(-1, 2).T - constants[1:]
    is_integer = np.array([variable.is_integer() for variable in variables], bool)
    program = LinearProgram(
        table[[0]].toarray()[0], table[1:], Limits(*bounds, *limits), is_integer
    )
    return program, variables, float(constants[0])
