"""The mixed-integer linear form, solved by HiGHS. It approximates, so it proves nothing."""

import math
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import highspy
import numpy as np
import pyomo.environ as pyo

from ...models.arrays import Floats
from ...models.errors import InputError, SolverError
from ..evaluation.evaluator import VALUE
from ..evaluation.scoring import Leaders
from ..responders.responder import TIGHT_GAP
from ..result import finite
from ..run import Found, Run
from .quiet import logged
from .single_level import SingleLevel
from .solver_files import Labels, write_model

_STATUS = highspy.HighsModelStatus
_ENDINGS = (
    _STATUS.kOptimal, _STATUS.kInfeasible, _STATUS.kUnboundedOrInfeasible, _STATUS.kUnbounded,
    _STATUS.kTimeLimit, _STATUS.kInterrupt, _STATUS.kIterationLimit, _STATUS.kSolutionLimit,
    _STATUS.kObjectiveTarget, _STATUS.kObjectiveBound,
)  # fmt: skip
_NO_SETS = "it takes no special ordered sets, which state this follower's program"


def run_highs(run: Run, highs: Any, doing: str, gap: float) -> None:
    """Solve within the run's time, and stop at an interrupt."""

    def check(event: Any) -> None:
        run.say(doing)
        if run.is_over():
            event.interrupt()

    highs.setOptionValue("time_limit", min(max(run.seconds_left, 0.1), 1e9))
    highs.setOptionValue("random_seed", run.seed % 2**31)
    highs.setOptionValue("mip_rel_gap", gap)
    highs.setOptionValue("mip_abs_gap", 0.0)
    highs.setOptionValue("output_flag", run.tee)
    for name, setting in run.options.of("HiGHS").items():
        highs.setOptionValue(name, setting)
    highs.cbMipInterrupt += check
    with logged(run.tee):
        highs.run()
    highs.cbMipInterrupt -= check
    run.was_stopped |= highs.getModelStatus() == _STATUS.kTimeLimit
    if highs.getModelStatus() not in _ENDINGS:
        raise SolverError(f"HiGHS failed: {highs.modelStatusToString(highs.getModelStatus())}.")


def proven_bound(highs: Any) -> float:
    """Below a minimization. A model with no whole numbers is an LP, which sets no MIP bound."""
    info, lp = highs.getInfo(), highs.getLp()
    if any(kind != highspy.HighsVarType.kContinuous for kind in lp.integrality_):
        return float(info.mip_dual_bound)
    is_solved = highs.getModelStatus() == _STATUS.kOptimal
    return float(info.objective_function_value) if is_solved else -math.inf * lp.sense_.value


class Answer(NamedTuple):
    """What a solver made of a single-level form."""

    solver: str
    ending: str
    design: Floats | None
    objective: float
    bound: float
    duals: dict[int, float] | None = None


def solve_milp(
    run: Run, segments: int, first_plans: Callable[[], Leaders], solver: str | None = None
) -> Found:
    """`solver` is highs or scip."""
    single = SingleLevel(run.bilevel, segments)
    if single.has_ordered_sets and solver == "highs":
        raise InputError(f"HiGHS cannot take this model: {_NO_SETS}. Use the solver scip.")
    if single.has_ordered_sets and solver is None:
        run.declined["HiGHS"], solver = _NO_SETS, "scip"
    answer = _by_scip(run, single) if solver == "scip" else _by_highs(run, single, first_plans)
    return found_by_linear_form(run, segments, answer)


def found_by_linear_form(run: Run, segments: int, answer: Answer) -> Found:
    solver, ending, design, linear, bound, duals = answer
    ending = "stopped early" if run.was_stopped else ending
    found = Found("milp", route=f"{solver} on the linear form")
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


def _by_scip(run: Run, single: SingleLevel) -> Answer:
    from .scip import Scip

    scip, sign = Scip(run, single), run.bilevel.sign
    ending = scip.optimize("SCIP: solving the linear form")
    design = next(scip.designs(), None)
    return Answer("SCIP", ending, design, sign * scip.model.getPrimalbound(), sign * scip.bound)


def _by_highs(run: Run, single: SingleLevel, first_plans: Callable[[], Leaders]) -> Answer:
    """HiGHS is handed a first plan: alone, it may not even find an equilibrium in time."""
    labels = Labels(single.variables)
    highs = highspy.Highs()
    highs.silent()
    with tempfile.TemporaryDirectory() as folder:
        write_model(single.model, Path(folder, "model.lp"), labels)
        if highs.readModel(str(Path(folder, "model.lp"))) == highspy.HighsStatus.kError:
            raise SolverError("HiGHS could not read the linear form. Are its figures too large?")
    columns = [labels.components.get(label) for label in highs.getLp().col_names_]
    if (leaders := first_plans()).best < math.inf:
        single.start_from(run.evaluator(leaders.designs[0], TIGHT_GAP))
        given = {
            at: it.value
            for at, it in enumerate(columns)
            if it is not None and it.is_integer() and it.value is not None
        }
        highs.setSolution(len(given), np.array(list(given)), np.array(list(given.values()), float))
    run_highs(run, highs, "HiGHS: solving the linear form", run.tolerance / 2)

    info, design = highs.getInfo(), None
    if info.primal_solution_status == highspy.kSolutionStatusFeasible:
        for column, number in zip(columns, highs.getSolution().col_value, strict=True):
            if column is not None:
                column.set_value(number, skip_validation=True)
        design = run.bilevel.design.rounded(single.design())
    ending = highs.modelStatusToString(highs.getModelStatus()).lower()
    duals = None
    if ending == "optimal" and highs.getSolution().dual_valid:
        by_row = pyo.ComponentMap()
        for name, dual in zip(highs.getLp().row_names_, highs.getSolution().row_dual, strict=True):
            # Pyomo writes a row as c_u_NAME_, and a row with two limits as two.
            if (row := labels.components.get(name[4:-1])) is not None:
                by_row[row] = by_row.get(row, 0.0) + dual
        duals = single.leaders_duals(by_row)
    return Answer(
        "HiGHS", ending, design, info.objective_function_value, proven_bound(highs), duals
    )
