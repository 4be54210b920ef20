"""Small tools for reading and writing Pyomo expressions."""

import math
from collections.abc import Callable, Iterable, Iterator
from typing import Any

import pyomo.core.expr as ex
from pyomo.common.errors import PyomoException
from pyomo.contrib.fbbt.fbbt import compute_bounds_on_expr
from pyomo.core.expr.numeric_expr import (
    MaxExpression,
    MinExpression,
    NPV_MaxExpression,
    NPV_MinExpression,
)
from pyomo.environ import Suffix, quicksum, value

from ...models.arrays import Floats
from ...models.delay import Algebra
from ...models.errors import InputError


def largest(terms: Iterable[Algebra]) -> Algebra:
    """The greatest of some terms, as an expression that every method can read."""
    return _extreme(tuple(terms), MaxExpression, NPV_MaxExpression)


def smallest(terms: Iterable[Algebra]) -> Algebra:
    """The least of some terms, as an expression that every method can read."""
    return _extreme(tuple(terms), MinExpression, NPV_MinExpression)


def _extreme(terms: tuple[Algebra, ...], of_variables: type, of_parameters: type) -> Algebra:
    if not terms:
        raise InputError("there are no terms to take the largest or smallest of.")
    kind = of_variables if any(map(ex.is_potentially_variable, terms)) else of_parameters
    return kind(terms) if len(terms) > 1 else terms[0]


def weighted_sum(weights: Floats, terms: Iterable[Algebra]) -> Algebra:
    pairs = zip(weights.tolist(), terms, strict=True)
    return quicksum(weight * term for weight, term in pairs if weight)


def bounds_of(expression: Algebra) -> tuple[float, float]:
    """An interval that holds the expression, from its variables' bounds."""
    try:
        if is_constant(expression):
            return value(expression), value(expression)
        lower, upper = compute_bounds_on_expr(expression)
    except (ArithmeticError, ValueError, PyomoException):
        lower = upper = None
    return -math.inf if lower is None else lower, math.inf if upper is None else upper


def tighten(variable: Any, lower: float, upper: float) -> None:
    if lower > (-math.inf if variable.lb is None else variable.lb):
        variable.setlb(lower)
    if upper < (math.inf if variable.ub is None else variable.ub):
        variable.setub(upper)


def set_scale(component: Any, size: float) -> None:
    """Tell IPOPT how large a variable, constraint or objective tends to be."""
    model = component.model()
    if model.component("scaling_factor") is None:
        model.scaling_factor = Suffix(direction=Suffix.LOCAL)
    model.scaling_factor[component] = 1 / size if 0 < size < math.inf else 1.0


def is_constant(expression: Algebra) -> bool:
    """Whether it holds no variable that is free to change."""
    return not holds(expression, lambda node: node.is_variable_type() and not node.fixed)


def holds(expression: Algebra, test: Callable[[Any], bool]) -> bool:
    """Whether any node of the expression passes the test. Shared parts are read once."""
    seen, waiting = set(), [expression]
    while waiting:
        node = waiting.pop()
        if hasattr(node, "is_expression_type") and id(node) not in seen:
            seen.add(id(node))
            if test(node):
                return True
            waiting += node.args if node.is_expression_type() else ()
    return False


def free_variables(expression: Algebra) -> list[Any]:
    return list(ex.identify_variables(expression, include_fixed=False))


def flattened(terms: Iterable[Algebra]) -> Iterator[Algebra]:
    """Pyomo nests a sum of Params one level for each term, which is too deep to recurse on."""
    waiting = list(terms)[::-1]
    while waiting:
        term = waiting.pop()
        if isinstance(term, ex.NPV_SumExpression):
            waiting += term.args[::-1]
        else:
            yield term


def weighted_terms(expression: Algebra, weight: float = 1.0) -> Iterator[tuple[float, Algebra]]:
    """Split a sum into its terms, each with its constant factor taken out."""
    if not hasattr(expression, "is_expression_type") or not expression.is_expression_type():
        yield weight, expression
    elif expression.is_named_expression_type():
        yield from weighted_terms(expression.expr, weight)
    elif isinstance(expression, ex.SumExpression):
        for term in flattened(expression.args):
            yield from weighted_terms(term, weight)
    elif isinstance(expression, ex.NegationExpression):
        yield from weighted_terms(expression.args[0], -weight)
    elif isinstance(expression, ex.ProductExpression) and is_constant(expression.args[0]):
        if factor := value(expression.args[0]):
            yield from weighted_terms(expression.args[1], weight * factor)
    elif isinstance(expression, ex.ProductExpression) and is_constant(expression.args[1]):
        yield from weighted_terms(expression.args[0], weight * value(expression.args[1]))
    elif isinstance(expression, ex.DivisionExpression) and is_constant(expression.args[1]):
        yield from weighted_terms(expression.args[0], weight / value(expression.args[1]))
    else:
        yield weight, expression
