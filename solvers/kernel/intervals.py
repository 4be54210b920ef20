"""Interval arithmetic on a compiled function: what it can be, given ranges for its inputs."""

import math
from typing import NamedTuple

import casadi as ca
import numpy as np

from ...models.arrays import Floats, Ints
from ..symbolic.instructions import instructions
from .jit import compiled, inlined

_NAMES = (
    "INPUT", "OUTPUT", "CONST", "ADD", "SUB", "MUL", "DIV", "NEG", "SQ", "TWICE", "INV", "CONSTPOW",
    "FABS", "FMAX", "FMIN", "LOG", "EXP", "SQRT", "LT", "LE", "NOT", "IF_ELSE_ZERO",
)  # fmt: skip
(
    _INPUT, _OUTPUT, _CONST, _ADD, _SUB, _MUL, _DIV, _NEG, _SQ, _TWICE, _INV, _POW,
    _ABS, _MAX, _MIN, _LOG, _EXP, _SQRT, _LT, _LE, _NOT, _IF,
) = range(len(_NAMES))  # fmt: skip
_CODES = {getattr(ca, f"OP_{name}"): code for code, name in enumerate(_NAMES)} | {ca.OP_POW: _POW}
_ENTROPY, _UNKNOWN = len(_NAMES), len(_NAMES) + 1


class Tape(NamedTuple):
    """Each step is a row: its operation, where it writes, and the two places that it reads."""

    steps: Ints
    constants: Floats
    work: Floats


class _Step(NamedTuple):
    code: int
    constant: float
    # The steps that gave its arguments.
    arguments: tuple["_Step", ...]


def tape_of(function: ca.Function) -> Tape:
    """An operation that is not known here can give any value, which is valid and weak."""
    rows: list[tuple[int, ...]] = []
    constants = []
    held: dict[int, _Step] = {}
    for operation, read, target, constant in instructions(function):
        code = _CODES.get(operation, _UNKNOWN)
        if code == _INPUT:
            rows.append((code, target, read[-1], 0))
            held[target] = _Step(code, constant, ())
        else:
            step = _Step(code, constant, tuple(held[place] for place in read))
            rows.append(
                (_ENTROPY if _is_entropy(step) else code, target, *(read * 2 or [0, 0])[:2])
            )
            if code != _OUTPUT:
                held[target] = step
        constants.append(constant)
    return Tape(np.array(rows, np.uint32), np.array(constants), np.zeros((function.sz_w() + 1, 2)))


def _is_entropy(step: _Step) -> bool:
    """Whether it is x ln x − x, whose terms would each bring the whole width of x."""

    def is_log_of(log: _Step, x: _Step) -> bool:
        if log.code != _LOG:
            return False
        terms = log.arguments[0].arguments if log.arguments[0].code == _ADD else ()
        is_guarded = any(term.code == _CONST and 0 <= term.constant < 1e-100 for term in terms)
        return any(term is x for term in (terms if is_guarded else log.arguments))

    if step.code != _SUB or step.arguments[0].code != _MUL:
        return False
    (one, other), x = step.arguments[0].arguments, step.arguments[1]
    return (one is x and is_log_of(other, x)) or (other is x and is_log_of(one, x))


@inlined
def _product(a: float, b: float, c: float, d: float) -> tuple[float, float]:
    if a >= 0 and c >= 0:
        return a * c, b * d
    return min(min(a * c, a * d), min(b * c, b * d)), max(max(a * c, a * d), max(b * c, b * d))


@inlined
def _magnitude(a: float, b: float) -> tuple[float, float]:
    return max(a, -b, 0.0), max(-a, b)


@compiled
def enclose(tape: Tape, inputs: Floats, outputs: Floats) -> None:
    """`inputs` and `outputs` have a row for each entry: its least and its greatest value."""
    steps, constants, work = tape
    for step in range(len(steps)):
        code, target, first, second = steps[step, 0], steps[step, 1], steps[step, 2], steps[step, 3]
        if code == _INPUT:
            work[target, 0], work[target, 1] = inputs[first, 0], inputs[first, 1]
            continue
        a, b, c, d = work[first, 0], work[first, 1], work[second, 0], work[second, 1]
        low, high = -np.inf, np.inf
        if code == _ADD:
            low, high = a + c, b + d
        elif code == _MUL:
            if abs(a) + abs(b) + abs(c) + abs(d) < np.inf:
                low, high = _product(a, b, c, d)
        elif code == _CONST:
            low = high = constants[step]
        elif code == _SUB:
            low, high = a - d, b - c
        elif code == _POW:
            if a >= 0 and c == d:
                low = math.pow(a, c)
                high = low if a == b else math.pow(b, c)
                low, high = min(low, high), max(low, high)
        elif code == _ABS:
            low, high = _magnitude(a, b)
        elif code == _MAX:
            low, high = max(a, c), max(b, d)
        elif code == _MIN:
            low, high = min(a, c), min(b, d)
        elif code == _DIV:
            if (c > 0 or d < 0) and abs(a) + abs(b) < np.inf:
                low, high = _product(a, b, 1 / d, 1 / c)
        elif code == _OUTPUT:
            outputs[target, 0], outputs[target, 1] = a, b
            continue
        else:
            low, high = _rare(code, a, b, c, d)
        work[target, 0] = low if low == low else -np.inf
        work[target, 1] = high if high == high else np.inf


@inlined
def _rare(code: int, a: float, b: float, c: float, d: float) -> tuple[float, float]:
    if code == _ENTROPY and c >= 0 and d < np.inf:
        left, right = c * math.log(c + 1e-300) - c, d * math.log(d + 1e-300) - d
        return -1.0 if c <= 1 <= d else min(left, right), max(left, right)
    if code == _NEG:
        return -b, -a
    if code == _TWICE:
        return 2 * a, 2 * b
    if code == _SQ:
        low, high = _magnitude(a, b)
        return low * low, high * high
    if code == _INV and (a > 0 or b < 0):
        return 1 / b, 1 / a
    if code == _LOG and a >= 0:
        return math.log(a), math.log(b)
    if code == _SQRT and a >= 0:
        return math.sqrt(a), math.sqrt(b)
    if code == _EXP:
        return math.exp(a), math.exp(b)
    if code == _LT:
        return 1.0 * (b < c), 1.0 * (a < d)
    if code == _LE:
        return 1.0 * (b <= c), 1.0 * (a <= d)
    if code == _NOT:
        return 1.0 * (a == 0 and b == 0), 1.0 * (a <= 0 <= b)
    if code == _IF:
        if a > 0 or b < 0:
            return c, d
        return (0.0, 0.0) if a == b else (min(c, 0.0), max(d, 0.0))
    return -np.inf, np.inf
