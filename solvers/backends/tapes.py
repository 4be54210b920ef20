"""A compiled program handed straight to HiGHS or SCIP, with no Pyomo model and no file."""

import operator
from collections.abc import Callable
from typing import Any, Literal, NamedTuple

import casadi as ca
import numpy as np

from ...models.arrays import Flags, Floats
from .quiet import without_standard_error

Ending = Literal["solved", "infeasible", "unbounded", "failed"]

_SCIP_SECONDS = 60.0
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
}
_FUNCTIONS = {getattr(ca, f"OP_{it.upper()}"): it for it in ("sqrt", "exp", "log", "sin", "cos")}


class Limits(NamedTuple):
    """The bounds of the variables, and those of the rows."""

    lower: Floats
    upper: Floats
    least: Floats
    most: Floats


def by_highs(
    slopes: Floats, matrix: Any, offset: Floats, limits: Limits, is_integer: Flags
) -> tuple[Any, ...]:
    """Minimize `slopes` × x, with rows of `matrix` × x + `offset`. Gives multipliers too."""
    import highspy

    count, rows = len(slopes), matrix.tocsr()
    if not count:
        is_met = ((limits.least - 1e-7 <= offset) & (offset <= limits.most + 1e-7)).all()
        return ("solved", slopes, np.zeros(len(offset)), slopes) if is_met else ("infeasible",)
    # HiGHS's tolerance on costs is absolute, so the least cost that counts is brought to 1.
    size = max(np.abs(slopes[slopes != 0]).min(initial=np.inf), 1e-6 * np.abs(slopes).max())
    size = size if size < np.inf else 1.0
    highs = highspy.Highs()
    highs.silent()
    highs.setOptionValue("mip_rel_gap", 0.0)
    highs.setOptionValue("mip_abs_gap", 0.0)
    highs.addVars(count, limits.lower.copy(), limits.upper.copy())
    highs.changeColsCost(count, np.arange(count), slopes / size)
    least, most = limits.least - offset, limits.most - offset
    highs.addRows(len(offset), least, most, rows.nnz, rows.indptr[:-1], rows.indices, rows.data)
    if is_integer.any():
        highs.changeColsIntegrality(count, np.arange(count), is_integer.astype(np.uint8))
    else:
        highs.setOptionValue("presolve", "off")
    highs.run()
    status, kinds = highs.getModelStatus(), highspy.HighsModelStatus
    if status == kinds.kUnboundedOrInfeasible and slopes.any():
        ending = by_highs(0 * slopes, matrix, offset, limits, is_integer)[0]
        return ("unbounded" if ending == "solved" else ending,)
    if status != kinds.kOptimal:
        return (
            {kinds.kInfeasible: "infeasible", kinds.kUnbounded: "unbounded"}.get(status, "failed"),
        )
    found = highs.getSolution()
    values = np.clip(found.col_value, limits.lower, limits.upper)
    if is_integer.any():
        return "solved", np.where(is_integer, np.round(values), values), 0 * offset, 0 * slopes
    return "solved", values, -size * np.array(found.row_dual), -size * np.array(found.col_dual)


def by_scip(
    function: Any, inputs: Floats, limits: Limits, is_integer: Flags
) -> tuple[Ending, Floats]:
    """Minimize the function's first value globally, with the others as rows."""
    import pyscipopt

    scip = pyscipopt.Model()
    scip.hideOutput()
    scip.setParams({"numerics/feastol": 1e-9, "limits/gap": 1e-8, "limits/absgap": 1e-9})
    scip.setParams({"limits/time": _SCIP_SECONDS, "misc/catchctrlc": False})
    scip.setHeuristics(pyscipopt.SCIP_PARAMSETTING.FAST)
    variables = [
        lower
        if lower == upper
        else scip.addVar(vtype="CI"[whole], lb=max(lower, -1e20), ub=min(upper, 1e20))
        for lower, upper, whole in zip(
            limits.lower.tolist(), limits.upper.tolist(), is_integer.tolist(), strict=True
        )
    ]
    try:
        goal, *bodies = _as_algebra(function, variables, inputs.tolist())
    except (NotImplementedError, TypeError):
        return "failed", np.empty(0)
    for body, least, most in zip(bodies, limits.least.tolist(), limits.most.tolist(), strict=True):
        if isinstance(body, float):
            if not least - 1e-7 <= body <= most + 1e-7:
                return "infeasible", np.empty(0)
            continue
        if least > -np.inf:
            scip.addCons(body >= least)
        if most < np.inf:
            scip.addCons(body <= most)
    if not isinstance(goal, float):
        level = scip.addVar(lb=None)
        scip.addCons(goal <= level)
        scip.setObjective(level)
    try:
        with without_standard_error():
            scip.optimize()
    except Exception:  # PySCIPOpt raises plain Exception for the solver's errors.
        return "failed", np.empty(0)
    status = scip.getStatus()
    if status not in ("optimal", "gaplimit"):
        endings: dict[str, Ending] = {
            "infeasible": "infeasible",
            "unbounded": "unbounded",
            "inforunbd": "unbounded",
        }
        return endings.get(status, "failed"), np.empty(0)
    values = [it if isinstance(it, float) else scip.getVal(it) for it in variables]
    return "solved", np.clip(values, limits.lower, limits.upper)


def _as_algebra(function: Any, variables: list[Any], inputs: list[float]) -> list[Any]:
    """Replay the function's instructions on SCIP's variables."""
    import pyscipopt

    work: dict[int, Any] = {}
    results: list[Any] = [0.0] * function.numel_out(0)
    for step in range(function.n_instructions()):
        operation, read = function.instruction_id(step), function.instruction_input(step)
        written = function.instruction_output(step)
        if operation == ca.OP_OUTPUT:
            results[written[1]] = work[read[0]]
            continue
        args = [] if operation == ca.OP_INPUT else [work[place] for place in read]
        if operation == ca.OP_INPUT:
            found = (variables, inputs)[read[0]][read[1]]
        elif operation == ca.OP_CONST:
            found = float(function.instruction_constant(step))
        elif all(isinstance(arg, float) for arg in args):
            found = float(
                (ca.DM.unary if len(args) == 1 else ca.DM.binary)(operation, *map(ca.DM, args))
            )
        elif operation == ca.OP_LE and isinstance(args[1], float) and args[1] == np.inf:
            # The test for a NaN. SCIP keeps to where each function is defined.
            found = 1.0
        elif operation == ca.OP_IF_ELSE_ZERO and isinstance(args[0], float):
            found = args[1] if args[0] else 0.0
        elif operation == ca.OP_POW and isinstance(args[0], float) and args[0] > 0:
            found = pyscipopt.exp(args[1] * float(np.log(args[0])))
        elif operation in _FUNCTIONS:
            found = getattr(pyscipopt, _FUNCTIONS[operation])(*args)
        elif operation in _OPERATIONS:
            found = _OPERATIONS[operation](*args)
        else:
            raise NotImplementedError
        work[written[0]] = found
    return results
