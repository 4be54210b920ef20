"""The mixed-integer linear form, solved by HiGHS. It approximates, so it proves nothing."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pyomo.environ as pyo
from pyomo.repn import generate_standard_repn
from scipy.sparse import csr_array

from ...formulations.algebra.terms import bounds_of_variable, row_of
from ...models.arrays import Floats
from ...models.errors import InputError, SolverError
from ..evaluation.evaluator import VALUE
from ..evaluation.scoring import Incumbents
from ..responders.responder import TIGHT_GAP
from ..result import finite
from ..run import Found, Run
from .highs import LinearProgram
from .programs import Answer, Limits
from .single_level import SingleLevel

_NO_SETS = "it takes no special ordered sets, which state this follower's program"


def run_highs(run: Run, program: LinearProgram, doing: str, gap: float) -> Answer:
    """Solve within the run's time and with its options, and stop at an interrupt."""

    def should_stop() -> bool:
        run.say(doing)
        return run.is_over()

    options = {"random_seed": run.seed % 2**31, "mip_rel_gap": gap, "output_flag": run.tee}
    answer = program.solve(run.seconds_left, options | run.options.of("HiGHS"), should_stop)
    if answer.outcome == "failed":
        raise SolverError(f"HiGHS failed: {answer.message}.")
    run.was_stopped |= answer.message == "time limit reached"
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
    run: Run, segments: int, first_plans: Callable[[], Incumbents], solver: str | None = None
) -> Found:
    """`solver` is highs or scip."""
    single = SingleLevel(run.bilevel, segments)
    if single.has_ordered_sets and solver == "highs":
        raise InputError(f"HiGHS cannot take this model: {_NO_SETS}. Use the solver scip.")
    if single.has_ordered_sets and solver is None:
        run.declined["HiGHS"], solver = _NO_SETS, "scip"
    single.rescale(run.samples)
    run.warnings += single.relaxations
    answer = _by_scip(run, single) if solver == "scip" else _by_highs(run, single, first_plans)
    return found_by_linear_form(run, segments, answer)


def found_by_linear_form(run: Run, segments: int, answer: LinearAnswer) -> Found:
    solver, ending, design, linear, bound, duals = answer
    ending = "stopped early" if run.was_stopped else ending
    found = Found("milp", algorithm=f"{solver} on the linear form")
    found.details = {"segments": segments, "linear_status": ending}
    if design is None:
        found.warnings.append(f"{solver} has no plan for the linear form: {ending}.")
        return found
    found.designs, found.duals = [design], duals
    true = run.bilevel.sign * run.evaluator(design, TIGHT_GAP).score[VALUE]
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


def _by_scip(run: Run, single: SingleLevel) -> LinearAnswer:
    from ..exact.global_proof import ScipForm

    form = ScipForm(run, single, run.least_term)
    answer = form.solve("SCIP: solving the linear form", {})
    design = next(form.designs(), None)
    objective = math.nan if design is None else pyo.value(single.goal)
    return LinearAnswer("SCIP", answer.message, design, objective, run.bilevel.sign * answer.bound)


def _by_highs(run: Run, single: SingleLevel, first_plans: Callable[[], Incumbents]) -> LinearAnswer:
    """HiGHS is handed a first plan: alone, it may not even find an equilibrium in time."""
    sign = run.bilevel.sign
    constraints = list(single.model.component_data_objects(pyo.Constraint, active=True))
    program, variables, constant = as_matrices(sign * single.goal.expr, constraints)
    if (incumbents := first_plans()).best < math.inf:
        single.start_from(run.evaluator(incumbents.designs[0], TIGHT_GAP))
        given = np.array([it.value if it.is_integer() else None for it in variables], float)
        if not np.isnan(given).all():
            program.suggest(given)
    answer = run_highs(run, program, "HiGHS: solving the linear form", run.tolerance / 2)
    bound = sign * (answer.bound + constant)
    if not answer.has_point:
        return LinearAnswer("HiGHS", answer.message, None, math.nan, bound)
    single.load(variables, answer.values)
    design, duals = run.bilevel.design.rounded(single.design()), None
    if answer.missed_row is not None:
        missed = single.source_of(constraints[answer.missed_row]).name
        run.warnings.append(f"HiGHS's answer to the linear form misses {missed}.")
    elif answer.outcome == "solved" and not any(it.is_integer() for it in variables):
        by_row = zip(constraints, (-sign * answer.by_row).tolist(), strict=True)
        duals = single.leaders_duals(pyo.ComponentMap(by_row))
    return LinearAnswer("HiGHS", answer.message, design, pyo.value(single.goal), bound, duals)


def as_matrices(goal: Any, constraints: list[Any]) -> tuple[LinearProgram, list[Any], float]:
    """The program, its variables, and the objective's constant."""
    rows = list(map(row_of, constraints))
    lines = [generate_standard_repn(it, quadratic=False) for it in (goal, *(r.body for r in rows))]
    variables = list({id(it): it for line in lines for it in line.linear_vars}.values())
    place = {id(it): at for at, it in enumerate(variables)}
    table = csr_array(
        (
            np.array([factor for line in lines for factor in line.linear_coefs], float),
            np.array([place[id(it)] for line in lines for it in line.linear_vars], int),
            np.cumsum([0, *(len(line.linear_vars) for line in lines)]),
        ),
        shape=(len(lines), len(variables)),
    )
    constants = np.array([line.constant for line in lines], float)
    bounds = np.array(list(map(bounds_of_variable, variables))).reshape(-1, 2).T
    limits = np.array([(row.lower, row.upper) for row in rows]).reshape(-1, 2).T - constants[1:]
    is_integer = np.array([it.is_integer() for it in variables], bool)
    program = LinearProgram(
        table[[0]].toarray()[0], table[1:], Limits(*bounds, *limits), is_integer
    )
    return program, variables, float(constants[0])
