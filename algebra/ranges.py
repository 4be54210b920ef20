"""The range of an expression, by intervals that keep a sign where a bound is infinite."""

import math
from collections.abc import Callable
from typing import Any, TypeAlias

import pyomo.core.expr as ex
from pyomo.core.expr.numeric_expr import MaxExpression, MinExpression

from .pyomo_internals.attributes import apply_operation
from .pyomo_types import Algebra, Node, Variable
from .terms import figure, function_name, is_number, reduced

Range: TypeAlias = tuple[float, float]

ANY: Range = -math.inf, math.inf


_RISING = {"exp": math.inf, "log": -math.inf, "log10": -math.inf, "atan": 0.0, "tanh": 0.0}


def bounds_of(expression: Algebra) -> Range:
    """Where the expression has a value, that value lies in this range."""

    def of_leaf(node: Node) -> Range:
        if not is_number(node) and node.is_variable_type() and not node.fixed:
            return bounds_now(node)
        return _known(number := figure(node), number)

    found: Range = reduced(expression, of_leaf, _combined)
    return found


def bounds_now(variable: Variable) -> Range:
    """Its bounds, without any that has no value yet."""
    lower, upper = variable.lower, variable.upper
    return _known(
        -math.inf if lower is None else figure(lower), math.inf if upper is None else figure(upper)
    )


def _combined(node: Node, parts: list[Range]) -> Range:
    lowers, uppers = zip(*parts, strict=True) if parts else ((0.0,), (0.0,))
    if lowers == uppers:
        return _known(
            number := _limit(lambda _: apply_operation(node, lowers), 0.0, math.nan), number
        )
    if isinstance(node, ex.Expr_ifExpression):
        return min(lowers[1:]), max(uppers[1:])
    if isinstance(node, ex.SumExpression) or node.is_named_expression_type():
        return _known(sum(lowers), sum(uppers))
    if isinstance(node, MaxExpression | MinExpression):
        pick: Any = max if isinstance(node, MaxExpression) else min
        return pick(lowers), pick(uppers)
    if isinstance(node, ex.NegationExpression):
        return -uppers[0], -lowers[0]
    if isinstance(node, ex.ProductExpression):
        return _power(parts[0], 2) if node.args[0] is node.args[1] else _product(*parts)
    if isinstance(node, ex.DivisionExpression):
        return _product(parts[0], _power(parts[1], -1))
    if isinstance(node, ex.PowExpression) and lowers[1] == uppers[1]:
        return _power(parts[0], lowers[1])
    if isinstance(node, ex.PowExpression) and lowers[0] > 0:
        return _function("exp", _product(_function("log", parts[0]), parts[1]))
    return _function(function_name(node), parts[0])


def _known(lower: float, upper: float) -> Range:
    return -math.inf if math.isnan(lower) else lower, math.inf if math.isnan(upper) else upper


def _product(one: Range, other: Range) -> Range:
    corners = [a * b if a and b else 0.0 for a in one for b in other]
    return min(corners), max(corners)


def _magnitude(part: Range) -> Range:
    return max(part[0], -part[1], 0.0), max(-part[0], part[1])


def _power(base: Range, exponent: float) -> Range:
    if exponent % 2 == 0:
        base = _magnitude(base)
    elif exponent % 1:
        base = max(base[0], 0.0), max(base[1], 0.0)
    elif base[0] < 0:
        if base[1] > 0 and exponent < 0:
            return ANY
        least, most = _power((max(-base[1], 0.0), -base[0]), exponent)
        return -most, _power((0.0, base[1]), exponent)[1] if base[1] > 0 else -least
    ends = [_limit(lambda base: math.pow(base, exponent), end, math.inf) for end in base]
    return min(ends), max(ends)


def _function(name: str, part: Range) -> Range:
    if name == "abs":
        return _magnitude(part)
    if name == "sqrt":
        return _power(part, 0.5)
    if name in _RISING or name in ("ceil", "floor"):
        lower, upper = (_limit(getattr(math, name), end, _RISING.get(name, end)) for end in part)
        return lower, upper
    return (-1.0, 1.0) if name in ("sin", "cos") else ANY


def _limit(function: Callable[[float], float], at: float, otherwise: float) -> float:
    try:
        return float(function(at))
    except (ArithmeticError, TypeError, ValueError):
        return otherwise
