"""The range of an expression, by intervals that keep a sign where a bound is infinite."""

import math
from collections.abc import Callable
from typing import Any, TypeAlias

import pyomo.core.expr as ex
from pyomo.core.expr.numeric_expr import MaxExpression, MinExpression
from pyomo.environ import value

from ...models.delay import Algebra
from .terms import bounds_of, function_name, is_number

Range: TypeAlias = tuple[float, float]

ANY: Range = -math.inf, math.inf


def range_of(node: Algebra) -> Range:
    """Where the expression has a value, that value lies in this range."""
    if is_number(node):
        return node, node
    if not node.is_expression_type():
        if node.is_variable_type() and not node.fixed:
            lower, upper = node.bounds
            return -math.inf if lower is None else lower, math.inf if upper is None else upper
        return value(node), value(node)
    if node.is_named_expression_type():
        return range_of(node.expr)
    if isinstance(node, ex.Expr_ifExpression):
        ends = [*range_of(node.args[1]), *range_of(node.args[2])]
        return min(ends), max(ends)
    parts = [range_of(arg) for arg in node.args]
    lowers, uppers = zip(*parts, strict=True)
    if isinstance(node, ex.SumExpression):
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
    return _function(function_name(node), parts[0]) or bounds_of(node)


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
    ends = [_limit(lambda it: math.pow(it, exponent), end, math.inf) for end in base]
    return min(ends), max(ends)


def _function(name: str, part: Range) -> Range | None:
    if name == "abs":
        return _magnitude(part)
    if name == "sqrt":
        return _power(part, 0.5)
    if name in ("exp", "log"):
        otherwise = math.inf if name == "exp" else -math.inf
        lower, upper = (_limit(getattr(math, name), end, otherwise) for end in part)
        return lower, upper
    return None


def _limit(function: Callable[[float], float], at: float, otherwise: float) -> float:
    try:
        return function(at)
    except (ArithmeticError, ValueError):
        return otherwise
