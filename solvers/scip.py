"""The one gateway to SCIP. It takes programs of about unit size, and keeps the deadline."""

import math
import operator
import tempfile
from collections.abc import Callable, Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any

import casadi as ca
import numpy as np
import pyscipopt

from ..algebra.pyomo_types import Model, Variable
from ..models.arrays import Flags, Floats
from ..models.errors import SolverError
from .programs import Answer, Limits, Outcome
from .quiet import logged, with_standard_error, without_standard_error
from .running import deadline
from .solver_files import Labels, write_model
from .symbolic.instructions import replayed

_EVENTS = pyscipopt.SCIP_EVENTTYPE.NODESOLVED | pyscipopt.SCIP_EVENTTYPE.LPSOLVED
_OUTCOMES: dict[str, Outcome] = {
    "optimal": "solved", "gaplimit": "solved", "infeasible": "infeasible", "unbounded": "unbounded",
    "timelimit": "stopped", "userinterrupt": "stopped", "memlimit": "stopped",
    "nodelimit": "stopped", "totalnodelimit": "stopped", "stallnodelimit": "stopped",
    "sollimit": "stopped", "bestsollimit": "stopped",
}  # fmt: skip
_INFINITY = 1e20
_OPERATIONS: dict[int, Callable[..., Any]] = {
    ca.OP_ADD: operator.add,
    ca.OP_SUB: operator.sub,
    ca.OP_MUL: operator.mul,
    ca.OP_DIV: operator.truediv,
    ca.OP_NEG: operator.neg,
    ca.OP_SQ: lambda x: x**2,
    ca.OP_TWICE: lambda x: 2 * x,
    ca.OP_INV: lambda x: 1 / x,
    ca.OP_POW: operator.pow,
    ca.OP_CONSTPOW: operator.pow,
    ca.OP_FABS: abs,
    ca.OP_FMAX: lambda x, y: (x + y + abs(x - y)) / 2,
    ca.OP_FMIN: lambda x, y: (x + y - abs(x - y)) / 2,
    **{
        getattr(ca, f"OP_{name.upper()}"): getattr(pyscipopt, name)
        for name in ("sqrt", "exp", "log", "sin", "cos")
    },
}


class Unreadable(Exception):
    """The program holds a function that SCIP lacks, or a figure that is not finite."""


def takes_option(name: str, setting: object) -> bool:
    pyscipopt.Model().setParam(name, setting)
    return True


class Scip:
    """A program to minimize. `variables` are SCIP's own, or numbers where they are fixed."""

    def __init__(self) -> None:
        self._scip = pyscipopt.Model()
        self._scip.hideOutput()
        self._scip.setParam("misc/catchctrlc", False)
        self._variables: list[Variable] = []
        self.nodes = 0

    def read_model(self, model: Model) -> list[Variable]:
        """Take a Pyomo model. Returns its variables, in the order of an answer."""
        labels = Labels()
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder, "model.nl")
            columns, rows = write_model(model, path, labels)
            path.with_suffix(".col").write_text("\n".join(columns) + "\n", "utf-8")
            path.with_suffix(".row").write_text("\n".join(rows) + "\n", "utf-8")
            try:
                with without_standard_error():
                    self._scip.readProblem(str(path))
            except OSError as error:
                raise Unreadable from error
            except Exception as error:  # PySCIPOpt raises plain Exception for the solver's errors.
                raise SolverError(
                    f"SCIP refused the program. It takes no figure of {_INFINITY:g} or more."
                ) from error
        self._variables = [
            variable for variable in self._scip.getVars() if variable.name in labels.components
        ]
        return [labels.components[variable.name] for variable in self._variables]

    def read_function(
        self, function: ca.Function, inputs: Floats, limits: Limits, whole: Flags
    ) -> None:
        """Take a CasADi function of (variables, inputs): the objective, and then the rows."""
        scip, bounds = self._scip, np.clip(limits[:2], -_INFINITY, _INFINITY).T.tolist()
        self._variables = [
            lower if lower == upper else scip.addVar(vtype="CI"[is_whole], lb=lower, ub=upper)
            for (lower, upper), is_whole in zip(bounds, whole.tolist(), strict=True)
        ]
        try:
            goal, *bodies = replayed(function, [self._variables, inputs.tolist()], _applied)
        except (KeyError, TypeError) as error:
            raise Unreadable from error
        for body, least, most in zip(
            bodies, *(limit.tolist() for limit in limits[2:]), strict=True
        ):
            body = body + pyscipopt.Expr() if isinstance(body, float) else body
            if least > -math.inf:
                scip.addCons(body >= least)
            if most < math.inf:
                scip.addCons(body <= most)
        if not isinstance(goal, float):
            level = scip.addVar(lb=None)
            scip.addCons(goal <= level)
            scip.setObjective(level)
        scip.setHeuristics(pyscipopt.SCIP_PARAMSETTING.FAST)

    def look_only_below(self, cutoff: float) -> None:
        """It then ends as `infeasible` if nothing is below. Its heuristics would find little."""
        self._scip.setObjlimit(cutoff)
        self._scip.setHeuristics(pyscipopt.SCIP_PARAMSETTING.OFF)

    def branch_first_on(self, places: Iterable[int]) -> None:
        self._scip.setParam("constraints/nonlinear/branching/external", True)
        for place in places:
            self._scip.chgVarBranchPriority(self._variables[place], 1)

    def confine(self, place: int, lower: float, upper: float) -> None:
        """Narrow one variable's bounds."""
        variable = self._variables[place]
        least, most = variable.getLbOriginal(), variable.getUbOriginal()
        self._scip.chgVarLb(variable, min(max(lower, least), most))
        self._scip.chgVarUb(variable, max(min(upper, most), least))

    def solve(
        self,
        seconds: float,
        settings: Mapping[str, object],
        tee: bool = False,
        should_stop: Callable[[float, float], bool] | None = None,
    ) -> Answer:
        """`should_stop` is given the bound and the best value so far."""

        def check(scip: Any, event: Any) -> None:
            best = scip.getPrimalbound() if scip.getNSols() else math.inf
            with with_standard_error():
                if should_stop is not None and should_stop(_finite(scip.getDualbound()), best):
                    scip.interruptSolve()

        scip, seconds = self._scip, min(max(seconds, 0.5), deadline.seconds_left(), 1e9)
        if should_stop is not None:
            scip.attachEventHandlerCallback(check, [_EVENTS])
        scip.setParams({"limits/time": seconds, **settings})
        scip.hideOutput(not tee)
        try:
            with logged(tee), without_standard_error():
                scip.optimize()
        except Exception as error:  # PySCIPOpt raises plain Exception for the solver's errors.
            return Answer("failed", message=str(error))
        status, self.nodes = str(scip.getStatus()), scip.getNTotalNodes()
        outcome = _OUTCOMES.get(status, "failed")
        if status == "inforunbd":
            return Answer(self._unbounded_or_infeasible(), message=status)
        bound = math.inf if outcome == "infeasible" else _finite(scip.getDualbound())
        values = (
            next(self.points(), np.empty(0)) if outcome in ("solved", "stopped") else np.empty(0)
        )
        return Answer(outcome, values, bound=bound, message=status)

    def points(self) -> Iterator[Floats]:
        """Its solutions, the best first."""
        for found in self._scip.getSols():
            yield np.array(
                [
                    variable if isinstance(variable, float) else found[variable]
                    for variable in self._variables
                ]
            )

    def _unbounded_or_infeasible(self) -> Outcome:
        """Presolving may not tell which. With no objective, it has to."""
        self._scip.freeTransform()
        self._scip.setObjective(pyscipopt.Expr())
        self._scip.setObjlimit(_INFINITY)
        with without_standard_error():
            self._scip.optimize()
        outcome = _OUTCOMES.get(str(self._scip.getStatus()), "failed")
        return "unbounded" if outcome == "solved" else outcome


def _finite(bound: float) -> float:
    return bound if abs(bound) < _INFINITY / 100 else math.copysign(math.inf, bound)


def _applied(operation: int, args: list[Any]) -> Any:
    """One of CasADi's operations, on numbers or on SCIP's algebra."""
    if all(isinstance(arg, float) for arg in args):
        return float(
            (ca.DM.unary if len(args) == 1 else ca.DM.binary)(operation, *map(ca.DM, args))
        )
    if operation == ca.OP_LE and isinstance(args[1], float) and args[1] == np.inf:
        # The test for a NaN. SCIP keeps to where each function is defined.
        return 1.0
    if operation == ca.OP_IF_ELSE_ZERO and isinstance(args[0], float):
        return args[1] if args[0] else 0.0
    if operation == ca.OP_POW and isinstance(args[0], float) and args[0] > 0:
        return pyscipopt.exp(args[1] * math.log(args[0]))
    if any(isinstance(arg, float) and not math.isfinite(arg) for arg in args):
        raise Unreadable
    return _OPERATIONS[operation](*args)
