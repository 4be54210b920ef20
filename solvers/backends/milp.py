"""The mixed-integer linear form, solved by HiGHS. It approximates, so it proves nothing."""

import math
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

import highspy
import numpy as np

from ...models.errors import SolverError
from ..evaluation.evaluator import VALUE
from ..evaluation.scoring import Leaders
from ..responders.responder import TIGHT_GAP
from ..result import finite
from ..run import Found, Run
from .single_level import SingleLevel
from .solver_files import Labels, write_model

_STATUS = highspy.HighsModelStatus
_ENDINGS = (
    _STATUS.kOptimal, _STATUS.kInfeasible, _STATUS.kUnboundedOrInfeasible, _STATUS.kUnbounded,
    _STATUS.kTimeLimit, _STATUS.kInterrupt,
)  # fmt: skip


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
    highs.cbMipInterrupt += check
    highs.run()
    highs.cbMipInterrupt -= check
    run.was_stopped |= highs.getModelStatus() == _STATUS.kTimeLimit
    if highs.getModelStatus() not in _ENDINGS:
        raise SolverError(f"HiGHS failed: {highs.modelStatusToString(highs.getModelStatus())}.")


def solve_milp(run: Run, segments: int, first_plans: Callable[[], Leaders]) -> Found:
    """HiGHS is handed a first plan: alone, it may not even find an equilibrium in time."""
    single = SingleLevel(run.bilevel, segments)
    labels = Labels(single.variables)
    highs = highspy.Highs()
    highs.silent()
    with tempfile.TemporaryDirectory() as folder:
        write_model(single.model, Path(folder, "model.lp"), labels)
        if highs.readModel(str(Path(folder, "model.lp"))) == highspy.HighsStatus.kError:
            raise SolverError("HiGHS could not read the linear form. Are its figures too large?")
    leaders = first_plans()
    if leaders.best < math.inf:
        single.start_binaries(leaders.designs[0])
        columns = [labels.components.get(label) for label in highs.getLp().col_names_]
        given = {
            at: it.value
            for at, it in enumerate(columns)
            if it is not None and it.is_integer() and it.value is not None
        }
        highs.setSolution(len(given), np.array(list(given)), np.array(list(given.values()), float))
    run_highs(run, highs, "HiGHS: solving the linear form", run.tolerance / 2)

    info, ending = highs.getInfo(), highs.modelStatusToString(highs.getModelStatus())
    ending = "stopped early" if run.was_stopped else ending
    found = Found("milp", details={"segments": segments, "linear_status": ending.lower()})
    if info.primal_solution_status != highspy.kSolutionStatusFeasible:
        found.warnings.append(f"HiGHS has no plan for the linear form: {ending.lower()}.")
        return found
    for label, number in zip(highs.getLp().col_names_, highs.getSolution().col_value, strict=True):
        if label in labels.components:
            labels.components[label].set_value(number, skip_validation=True)
    found.designs = [run.bilevel.design.rounded(single.design())]

    linear = info.objective_function_value
    true = run.bilevel.sign * run.evaluator(found.designs[0], TIGHT_GAP).score[VALUE]
    error = abs(linear - true) / abs(true) if true else np.nan
    found.details |= {
        "linear_objective": linear,
        "linear_bound": finite(info.mip_dual_bound),
        "approximation_error": finite(error),
    }
    if math.isfinite(error):
        found.warnings.append(
            f"The linear form values this plan at {linear:.7g}, which is {error:.2%} off its true "
            f"{true:.7g}. Its bound holds for the linear form alone."
        )
    return found
