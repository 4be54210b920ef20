"""The one reader of a CasADi function's instructions."""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import casadi as ca
import numpy as np

from .compiled import Symbolic

_ALIKE = (
    "sqrt", "exp", "expm1", "log", "log1p", "sin", "cos", "tan", "asin", "acos", "atan", "sinh",
    "cosh", "tanh", "asinh", "acosh", "atanh", "ceil", "floor", "fabs", "sign", "fmin", "fmax",
    "copysign", "pow", "add",
)  # fmt: skip
# Each operation that a model's algebra or its derivative can hold, for NumPy's arrays.
ON_ARRAYS: dict[int, Callable[..., Any]] = {
    **{getattr(ca, f"OP_{name.upper()}"): getattr(np, name) for name in _ALIKE},
    ca.OP_SUB: np.subtract,
    ca.OP_MUL: np.multiply,
    ca.OP_DIV: np.divide,
    ca.OP_NEG: np.negative,
    ca.OP_SQ: np.square,
    ca.OP_INV: np.reciprocal,
    ca.OP_CONSTPOW: np.power,
    ca.OP_TWICE: lambda operand: 2 * operand,
    ca.OP_LT: lambda one, other: 1.0 * (one < other),
    ca.OP_LE: lambda one, other: 1.0 * (one <= other),
    ca.OP_EQ: lambda one, other: 1.0 * (one == other),
    ca.OP_NE: lambda one, other: 1.0 * (one != other),
    ca.OP_NOT: lambda operand: 1.0 * (operand == 0),
    ca.OP_IF_ELSE_ZERO: lambda holds, then: np.where(holds != 0, then, 0.0),
}


class Instruction(NamedTuple):
    operation: int
    # The places in the work array that it reads. For an input: the argument, and its entry.
    reads: list[int]
    # The place that it writes. For an output, that is the entry.
    target: int
    constant: float


def instructions(function: ca.Function) -> Iterator[Instruction]:
    for at in range(function.n_instructions()):
        operation = function.instruction_id(at)
        constant = function.instruction_constant(at) if operation == ca.OP_CONST else 0.0
        target = function.instruction_output(at)[-1]
        yield Instruction(operation, function.instruction_input(at), target, float(constant))


def replayed(
    function: ca.Function, arguments: list[Any], apply: Callable[[int, list[Any]], Any]
) -> list[Any]:
    """Its outputs for arguments of any kind, on which `apply` does each operation."""
    work: dict[int, Any] = {}
    outputs: list[Symbolic] = [0.0] * function.numel_out(0)
    for operation, reads, target, constant in instructions(function):
        if operation == ca.OP_OUTPUT:
            outputs[target] = work[reads[0]]
        elif operation == ca.OP_INPUT:
            work[target] = arguments[reads[0]][reads[1]]
        else:
            is_constant = operation == ca.OP_CONST
            work[target] = (
                constant if is_constant else apply(operation, [work[place] for place in reads])
            )
    return outputs


def on_arrays(function: ca.Function, arguments: list[Any]) -> list[Any]:
    """A function of numbers, for arrays of them."""
    with np.errstate(all="ignore"):
        return replayed(function, arguments, lambda operation, args: ON_ARRAYS[operation](*args))
