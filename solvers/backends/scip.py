"""A global proof for the exact single-level form, by SCIP."""

import math
import os
import tempfile
from pathlib import Path
from typing import Any

import pyscipopt

from ...models.errors import InputError, SolverError
from ..evaluation.evaluator import VALUE, VIOLATION
from ..evaluation.scoring import Leaders
from ..responders.responder import TIGHT_GAP
from ..run import Found, Run
from .single_level import SingleLevel
from .solver_files import Labels, write_model

_EVENTS = pyscipopt.SCIP_EVENTTYPE.NODESOLVED | pyscipopt.SCIP_EVENTTYPE.LPSOLVED
_STANDARD_ERROR = 2
_ENDINGS = ("optimal", "gaplimit", "infeasible", "timelimit", "userinterrupt", "memlimit")


def solve_globally(run: Run, leaders: Leaders) -> Found:
    """`leaders` holds the plans to beat. SCIP then need only look below the best of them."""
    single, sign = SingleLevel(run.bilevel, factored=True), run.bilevel.sign
    size = abs(leaders.best) if 0 < abs(leaders.best) < math.inf else 1.0
    # SCIP's tolerances are absolute, so it minimizes an objective of about this size.
    factor = 1000 / size
    single.goal.set_value(sign * factor * single.goal.expr)
    single.goal.sense = 1
    labels = Labels(single.variables)
    scip = _read(single, labels)
    scip.setParam("limits/gap", run.tolerance / 4)
    scip.setParam("limits/time", min(max(run.seconds_left, 0.5), 1e9))
    scip.setParam("numerics/feastol", 1e-8)
    scip.setParam("misc/catchctrlc", False)
    scip.setParam("randomization/randomseedshift", run.seed % 2**20)
    scip.setParams({"presolving/donotaggr": True, "presolving/donotmultaggr": True})
    cutoff = run.cutoff(leaders.best)
    if cutoff < math.inf:
        scip.setObjlimit(factor * cutoff)
        scip.setHeuristics(pyscipopt.SCIP_PARAMSETTING.OFF)

    _optimize(run, scip, factor)
    status = scip.getStatus()
    run.was_stopped = status in ("timelimit", "userinterrupt")
    found = Found("exact", list(leaders.designs))
    found.details = {"algorithm": "SCIP", "nodes": scip.getNTotalNodes()}
    for solution in scip.getSols()[:3]:
        for variable in scip.getVars():
            if variable.name in labels.components:
                labels.components[variable.name].set_value(solution[variable], skip_validation=True)
        found.designs.append(run.bilevel.design.rounded(single.design()))
    if status not in _ENDINGS:
        found.warnings.append(f"SCIP ended with the status '{status}', and proved nothing.")
        return found
    dual = math.inf if status == "infeasible" else scip.getDualbound() / factor
    found.bound = min(dual, cutoff) if dual > -1e18 / factor else None
    _drop_refuted_bound(run, found)
    return found


def _optimize(run: Run, scip: Any, factor: float) -> None:
    """SCIP's LP solver chatters on standard error, which is therefore open only for progress."""

    def check(model: Any, event: Any) -> None:
        os.dup2(usual, _STANDARD_ERROR)
        run.say("SCIP: proving", model.getDualbound() / factor)
        os.dup2(nowhere, _STANDARD_ERROR)
        if run.is_over():
            model.interruptSolve()

    scip.attachEventHandlerCallback(check, [_EVENTS])
    usual, nowhere = os.dup(_STANDARD_ERROR), os.open(os.devnull, os.O_WRONLY)
    try:
        os.dup2(nowhere, _STANDARD_ERROR)
        scip.optimize()
    except Exception as error:  # PySCIPOpt raises plain Exception for the solver's errors.
        raise SolverError(f"SCIP failed: {error}") from error
    finally:
        os.dup2(usual, _STANDARD_ERROR)
        os.close(usual)
        os.close(nowhere)


def _read(single: SingleLevel, labels: Labels) -> Any:
    scip = pyscipopt.Model()
    scip.hideOutput()
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "model.nl")
        columns, rows = write_model(single.model, path, labels)
        path.with_suffix(".col").write_text("\n".join(columns) + "\n")
        path.with_suffix(".row").write_text("\n".join(rows) + "\n")
        try:
            scip.readProblem(str(path))
        except OSError as error:
            raise InputError(
                "SCIP cannot read the model: it takes arithmetic, powers, abs, sqrt, exp, log, "
                "sin and cos, but no Expr_if. Use --method ga or --method ipopt."
            ) from error
    return scip


def _drop_refuted_bound(run: Run, found: Found) -> None:
    """A feasible design below the bound shows that rounding errors misled the solver."""
    for design in found.designs:
        score = run.evaluator(design, TIGHT_GAP).score
        margin = 10 * max(run.tolerance, 1e-6) * abs(score[VALUE]) + 1e-9
        is_below = found.bound is not None and score[VALUE] < found.bound - margin
        if is_below and score[VIOLATION] == 0:
            found.bound = None
            found.warnings.append("A plan beats SCIP's bound, so the bound is not reported.")
