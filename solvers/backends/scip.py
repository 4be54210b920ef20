"""A global proof for the exact single-level form, by SCIP."""

import math
import tempfile
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

import pyscipopt

from ...models.arrays import Floats
from ...models.errors import SolverError
from ..evaluation.scoring import Leaders
from ..run import Found, Run
from .quiet import logged, without_standard_error
from .single_level import NoSingleLevel, SingleLevel
from .solver_files import Labels, write_model

_EVENTS = pyscipopt.SCIP_EVENTTYPE.NODESOLVED | pyscipopt.SCIP_EVENTTYPE.LPSOLVED
_ENDINGS = (
    "optimal", "gaplimit", "infeasible", "timelimit", "userinterrupt", "memlimit", "nodelimit",
    "totalnodelimit", "stallnodelimit", "sollimit", "bestsollimit",
)  # fmt: skip
# SCIP's tolerances are absolute, so it minimizes an objective of about this size.
_SCALED = 1000.0
# At the second tolerance SCIP now and then cuts off a true plan, or fails. So it only closes what
# little a finished proof at the first, which is SCIP's own, has left open.
_FEASIBILITY = 1e-6, 1e-8


def size_for_scip(run: Run, best: float) -> float:
    """The best value's size, unless that is so near 0 that the rest would dwarf it."""
    floor = max(min(run.typical, 1.0), 1e-6 * run.typical)
    return max(abs(best), floor) if math.isfinite(best) else run.typical


def solve_globally(run: Run, single: SingleLevel, leaders: Leaders) -> Found:
    """`leaders` holds the plans to beat. SCIP then need only look below the best of them."""
    try:
        found = _solve(run, single, leaders, _FEASIBILITY[0])
    except SolverError as error:
        if leaders.best == math.inf:
            raise
        return Found("exact", route="the GA", warnings=[f"Nothing is proven. {error}"])
    for design in found.designs:
        leaders.offer(design[None], run.evaluator(design).score[None])
    is_finished = found.details["ending"] in ("optimal", "gaplimit") and not run.was_stopped
    if found.bound is None or not is_finished or found.bound >= run.cutoff(leaders.best):
        return found
    with suppress(SolverError):
        closer = _solve(run, single, leaders, _FEASIBILITY[1])
        found.designs = closer.designs + found.designs
        found.details["nodes"] += closer.details["nodes"]
        if closer.bound is not None and closer.bound < math.inf:
            found.bound = max(found.bound, closer.bound)
    return found


def _solve(run: Run, single: SingleLevel, leaders: Leaders, feasibility: float) -> Found:
    unit = min(run.typical, 1.0)
    scip = Scip(run, single, _SCALED / size_for_scip(run, leaders.best))
    scip.model.setParam("numerics/feastol", feasibility)
    is_zero = abs(leaders.best) <= run.tolerance * unit
    cutoff = leaders.best - run.tolerance * unit / 2 if is_zero else run.cutoff(leaders.best)
    if cutoff < math.inf:
        scip.model.setObjlimit(scip.factor * cutoff)
        scip.model.setHeuristics(pyscipopt.SCIP_PARAMSETTING.OFF)
    status = scip.optimize("SCIP: proving", run.tolerance * unit / 2)

    found = Found("exact", list(scip.designs()), unit=unit, route="SCIP on the single-level form")
    found.details = {"algorithm": "SCIP", "nodes": scip.model.getNTotalNodes(), "ending": status}
    if status not in _ENDINGS:
        found.warnings.append(f"SCIP ended with the status '{status}', and proved nothing.")
    elif single.doubts:
        found.warnings.append(f"SCIP's bound is not reported, as {single.doubts[0]}.")
    elif (bound := min(scip.bound, cutoff)) > -math.inf:
        found.bound = bound
    return found


class Scip:
    """The single-level form in SCIP, which minimizes the objective times `factor`."""

    def __init__(self, run: Run, single: SingleLevel, factor: float = 1.0) -> None:
        self.run, self.single, self.factor = run, single, factor
        self.labels, stated = Labels(single.variables), (single.goal.expr, single.goal.sense)
        single.goal.expr, single.goal.sense = run.bilevel.sign * factor * stated[0], 1
        self.model = _read(single, self.labels)
        single.goal.expr, single.goal.sense = stated
        self.model.setParams({
            "limits/gap": run.tolerance / 4,
            "limits/time": min(max(run.seconds_left, 0.5), 1e9),
            # With less room than this, its propagation cuts off plans that lie on a bound.
            "constraints/nonlinear/varboundrelaxamount": 1e-8,
            "constraints/nonlinear/conssiderelaxamount": 1e-8,
            "misc/catchctrlc": False,
            "randomization/randomseedshift": run.seed % 2**20,
            "presolving/donotaggr": True,
            "presolving/donotmultaggr": True,
        })  # fmt: skip

    def optimize(self, doing: str, zero: float = 0.0) -> str:
        """It also ends once both its bounds are within `zero` of 0, where no ratio closes."""

        def check(model: Any, event: Any) -> None:
            with open_again():
                self.run.say(doing, model.getDualbound() / self.factor)
            ends = abs(model.getDualbound()) + abs(model.getPrimalbound())
            floor = -math.inf if self.run.floor is None else self.run.floor
            is_met = model.getNSols() and floor >= self.run.cutoff(
                model.getPrimalbound() / self.factor
            )
            if ends < zero * self.factor or is_met or self.run.is_over():
                model.interruptSolve()

        self.model.attachEventHandlerCallback(check, [_EVENTS])
        self.model.setParams(self.run.options.of("SCIP"))
        self.model.hideOutput(not self.run.tee)
        try:
            with logged(self.run.tee), without_standard_error() as open_again:
                self.model.optimize()
        except Exception as error:  # PySCIPOpt raises plain Exception for the solver's errors.
            raise SolverError(f"SCIP failed: {error}") from error
        status = str(self.model.getStatus())
        self.run.was_stopped = status == "timelimit" or (
            status == "userinterrupt" and self.run.is_over()
        )
        return status

    @property
    def bound(self) -> float:
        dual = math.inf if self.model.getStatus() == "infeasible" else self.model.getDualbound()
        return dual / self.factor if dual > -1e18 else -math.inf

    def designs(self) -> Iterator[Floats]:
        """Those of its best few solutions."""
        for solution in self.model.getSols()[:3]:
            for variable in self.model.getVars():
                if (twin := self.labels.components.get(variable.name)) is not None:
                    twin.set_value(solution[variable], skip_validation=True)
            yield self.run.bilevel.design.rounded(self.single.design())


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
            raise NoSingleLevel(
                "SCIP cannot read the model: it takes arithmetic, powers, abs, sqrt, exp, log, "
                "sin and cos, but no Expr_if. Use --method ga or --method ipopt."
            ) from error
    return scip
