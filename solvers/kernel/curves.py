"""A delay curve as machine code that the kernels call by address.

The kernels are compiled once and cached, whatever the curve. A modeler's curve is traced afresh
for each solve, and its machine code is kept under the traced text. So whatever Param, closure or
global it reads, it can never meet a stale cache.
"""

import math
from functools import cache, cached_property
from typing import Any

import casadi as ca
import numba
import numpy as np
from llvmlite import ir
from numba.extending import intrinsic

from ...models.arrays import Fields, Floats
from ...models.delay import BPR, STANDARD_CURVES, DelayCurve
from ...models.errors import InputError
from ..symbolic.compiled import Symbolic
from ..symbolic.instructions import replayed
from .jit import inlined

_SIGNATURE = "float64(float64, CPointer(float64), CPointer(float64))"
_NO_POLES = "def cost(flow, inputs, slope):\n    return 0.0"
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
    """What a traveller weighs on a link: its time or, if `marginal`, what one more adds in all.

    A `has_pole` curve takes one more input: the flow past which it goes on along its tangent.
    """

    def __init__(self, curve: DelayCurve, marginal: bool, has_pole: bool, owner: object) -> None:
        symbols, time, area, poles = _as_symbolic(curve, owner)
        flow, inputs = symbols[0], symbols[1:, 0]
        cost = time + flow * ca.jacobian(time, flow) if marginal else time
        signs = sum(((pole > 0) * 2.0**place for place, pole in enumerate(poles)), ca.SX(0))
        sources = [
            _source(flow, inputs, ca.vertcat(cost, ca.jacobian(cost, flow)), has_pole),
            *([_source(flow, inputs, ca.vertcat(signs, 0), False)] if poles else []),
        ]
        self.__setstate__((sources, ca.Function("curve", [flow, inputs], [time, area])))

    def __getstate__(self) -> tuple[list[str], ca.Function]:
        return self._sources, self._time_and_area

    def __setstate__(self, state: tuple[list[str], ca.Function]) -> None:
        self._sources, self._time_and_area = state
        self.address: int = _machine_code(self._sources[0]).address

    @property
    def source(self) -> str:
        return self._sources[0]

    @property
    def addresses(self) -> tuple[int, int]:
        """Its own, and that of a function which changes wherever one of its divisors passes 0."""
        return self.address, _machine_code([*self._sources, _NO_POLES][1]).address

    def time_and_gradient(self, flow: Floats, inputs: Floats) -> tuple[Floats, Floats]:
        """Each link's time, and its derivatives: in the flow, and then in each input."""
        table = np.ascontiguousarray(np.column_stack([np.maximum(flow, 1e-30), inputs]))
        gradients = np.empty((len(table), 1 + table.shape[1]))
        buffer, run = self._gradients.map(len(table)).buffer()
        buffer.set_arg(0, table.data.cast("B").cast("d"))
        buffer.set_res(0, gradients.data.cast("B").cast("d"))
        run()
        return gradients[:, 0], gradients[:, 1:]

    @cached_property
    def _gradients(self) -> ca.Function:
        symbols = ca.SX.sym("x", 1 + self._time_and_area.numel_in(1))
        time = self._time_and_area(symbols[0], symbols[1:, 0])[0]
        both = ca.vertcat(time, ca.gradient(time, symbols))
        return ca.Function("gradients", [symbols], [ca.densify(both)])

    def time_and_area(self, flow: Floats, inputs: Floats) -> tuple[Floats, Floats]:
        """Each link's time, and the area under its curve. `inputs` has a row per link."""
        time, area = self._time_and_area.map(len(flow))(flow[None, :], inputs.T)
        return np.array(time).ravel(), np.array(area).ravel()


def compile_curve(
    curve: DelayCurve, marginal: bool = False, has_pole: bool = False, owner: object = None
) -> CompiledCurve:
    """`owner` is the follower's block, which errors name."""
    if curve in STANDARD_CURVES and not has_pole:
        return _standard(curve, marginal)
    return CompiledCurve(curve, marginal, has_pole, owner)


@cache
def _standard(curve: DelayCurve, marginal: bool) -> CompiledCurve:
    return CompiledCurve(curve, marginal, False, None)


def _as_symbolic(
    curve: DelayCurve, owner: object
) -> tuple[Symbolic, Symbolic, Symbolic, list[Symbolic]]:
    """The curve's arguments, its time, its area, and the terms at whose zeros it may end."""
    if curve == BPR:
        # Plain arithmetic needs no translation, so `assign` is spared the import of Pyomo.
        symbols = ca.SX.sym("x", 1 + len(curve.inputs))
        arguments = ca.vertsplit(symbols)
        return symbols, curve.time(*arguments), curve.area(*arguments), []
    from ...algebra.curves import traced
    from ..symbolic.translator import Translator

    trace = traced(curve, owner)
    translate = Translator(trace.arguments)
    time, area, *poles = (
        ca.SX(translate(part, trace.name)) for part in (trace.time, trace.area, *trace.poles)
    )
    return translate.symbols, time, area, [] if curve in STANDARD_CURVES else poles


def _source(flow: Symbolic, inputs: Symbolic, outputs: Symbolic, has_pole: bool) -> str:
    """Write CasADi's instructions as Python, for Numba."""
    function = ca.Function("cost", [flow, inputs], [ca.cse(ca.densify(outputs))])
    lines = ["def cost(flow, inputs, slope):"]
    if has_pole:
        limit = f"inputs[{inputs.numel()}]"
        lines.append(f"    flow, past = min(flow, {limit}), max(flow - {limit}, 0.0)")

    def written(operation: int, args: list[str | float]) -> str:
        if operation not in _PYTHON:
            raise InputError(
                "the delay curve uses a function that the kernel lacks. It has arithmetic, "
                "powers, abs, sqrt, exp, log, Expr_if and the common trigonometric functions."
            )
        terms = (argument if isinstance(argument, str) else f"({argument!r})" for argument in args)
        lines.append(f"    w{len(lines)} = {_PYTHON[operation].format(*terms)}")
        return f"w{len(lines) - 1}"

    names = [["flow"], [f"inputs[{at}]" for at in range(inputs.numel())]]
    lines.append("    result, slope[0] = {}, {}".format(*replayed(function, names, written)))
    tangent = " + slope[0] * past if past > 0 else result" if has_pole else ""
    return "\n".join([*lines, f"    return result{tangent}"])


@cache
def _machine_code(source: str) -> Any:
    scope: Fields = {"math": math, "power": _power, "inf": math.inf, "nan": math.nan}
    exec(source, scope)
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
