"""A delay curve as machine code that the kernels call by address.

The kernels are compiled once and cached, whatever the curve. Only the curve's few lines are
compiled in each process, so an edited curve can never meet a stale cache.
"""

import math
from functools import cache
from typing import Any

import casadi as ca
import numba
import numpy as np
from llvmlite import ir
from numba.extending import intrinsic

from ...models.arrays import Floats
from ...models.delay import BPR, DelayCurve
from ...models.errors import InputError
from .jit import inlined

_SIGNATURE = "float64(float64, CPointer(float64), CPointer(float64))"
_PYTHON = {
    ca.OP_ADD: "{} + {}",
    ca.OP_SUB: "{} - {}",
    ca.OP_MUL: "{} * {}",
    ca.OP_DIV: "{} / {}",
    ca.OP_NEG: "-{}",
    ca.OP_SQ: "{0} * {0}",
    ca.OP_TWICE: "2.0 * {}",
    ca.OP_INV: "1.0 / {}",
    ca.OP_POW: "power({}, {})",
    ca.OP_CONSTPOW: "power({}, {})",
    ca.OP_FABS: "abs({})",
    ca.OP_SIGN: "1.0 * ({0} > 0) - 1.0 * ({0} < 0)",
    ca.OP_FMAX: "max({}, {})",
    ca.OP_FMIN: "min({}, {})",
    ca.OP_LT: "1.0 * ({} < {})",
    ca.OP_LE: "1.0 * ({} <= {})",
    ca.OP_EQ: "1.0 * ({} == {})",
    ca.OP_NOT: "1.0 * ({} == 0)",
    ca.OP_IF_ELSE_ZERO: "{1} if {0} != 0 else 0.0",
} | {
    getattr(ca, f"OP_{name.upper()}"): f"math.{name}({{}})"
    for name in ("sqrt", "exp", "log", "sin", "cos", "tan", "atan", "sinh", "cosh", "tanh")
}


class CompiledCurve:
    """What a traveller weighs on a link: its time or, if `marginal`, what one more adds in all."""

    def __init__(self, curve: DelayCurve, marginal: bool) -> None:
        self._source = curve, marginal
        symbols, time, area = _as_symbolic(curve)
        flow, inputs = symbols[0], symbols[1:, 0]
        cost = time + flow * ca.jacobian(time, flow) if marginal else time
        outputs = ca.cse(ca.densify(ca.vertcat(cost, ca.jacobian(cost, flow))))
        self._machine_code = _compile(ca.Function("cost", [flow, inputs], [outputs]))
        self._time_and_area = ca.Function("curve", [flow, inputs], [time, area])
        self.address: int = self._machine_code.address

    def __reduce__(self) -> tuple[Any, ...]:
        return compile_curve, self._source

    def time_and_area(self, flow: Floats, inputs: Floats) -> tuple[Floats, Floats]:
        """Each link's time, and the area under its curve. `inputs` has a row per link."""
        time, area = self._time_and_area.map(len(flow))(flow[None, :], inputs.T)
        return np.array(time).ravel(), np.array(area).ravel()


@cache
def compile_curve(curve: DelayCurve, marginal: bool = False) -> CompiledCurve:
    return CompiledCurve(curve, marginal)


def _as_symbolic(curve: DelayCurve) -> tuple[Any, Any, Any]:
    """The curve's arguments, its time and its area."""
    if curve == BPR:
        # Plain arithmetic needs no translation, so `assign` is spared the import of Pyomo.
        symbols = ca.SX.sym("x", 1 + len(curve.inputs))
        return symbols, curve.time(*ca.vertsplit(symbols)), curve.area(*ca.vertsplit(symbols))
    from pyomo.environ import Var

    from ..evaluation.symbolic import Translator

    variables = [Var(name=name) for name in ("flow", *curve.inputs)]
    for variable in variables:
        variable.construct()
    translate = Translator(variables)
    time = translate(curve.time(*variables), "the delay curve")
    area = translate(curve.area(*variables), "the delay curve's integral")
    return translate.symbols, ca.SX(time), ca.SX(area)


def _compile(function: Any) -> Any:
    """Write CasADi's instructions as Python, for Numba."""
    lines = ["def cost(flow, inputs, slope):"]
    for step in range(function.n_instructions()):
        operation = function.instruction_id(step)
        read, written = function.instruction_input(step), function.instruction_output(step)
        target = f"w{written[0]}"
        if operation == ca.OP_OUTPUT:
            target, source = ("result", "slope[0]")[written[1]], f"w{read[0]}"
        elif operation == ca.OP_INPUT:
            source = f"inputs[{read[1]}]" if read[0] else "flow"
        elif operation == ca.OP_CONST:
            source = repr(function.instruction_constant(step))
        elif operation in _PYTHON:
            source = _PYTHON[operation].format(*(f"w{index}" for index in read))
        else:
            raise InputError(
                "the delay curve uses a function that the kernel lacks. It has arithmetic, "
                "powers, abs, sqrt, exp, log, Expr_if and the common trigonometric functions."
            )
        lines.append(f"    {target} = {source}")
    scope: dict[str, Any] = {"math": math, "power": _power, "inf": math.inf, "nan": math.nan}
    exec("\n".join([*lines, "    return result"]), scope)
    return numba.cfunc(_SIGNATURE, error_model="numpy")(scope["cost"])


@inlined
def _power(base: float, exponent: float) -> float:
    """Most networks use small whole powers, which are ten times faster multiplied out."""
    square = base * base
    if exponent == 4.0:
        return square * square
    if exponent == 3.0:
        return square * base
    if exponent == 2.0:
        return square
    if exponent == 1.0:
        return base
    return math.pow(base, exponent)


def _call_by_address(context: Any, address: Any, flow: Any, inputs: Any, slope: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        number = ir.DoubleType()
        pointer = number.as_pointer()
        kind = ir.FunctionType(number, [number, pointer, pointer])
        function = builder.inttoptr(arguments[0], kind.as_pointer())
        pointers = [builder.inttoptr(argument, pointer) for argument in arguments[2:]]
        return builder.call(function, [arguments[1], *pointers])

    return numba.float64(numba.intp, numba.float64, numba.intp, numba.intp), generate


# call_curve(curve's address, flow, inputs' address, address for the slope) gives the cost.
call_curve = intrinsic(_call_by_address)
