"""Small tools for reading and writing Pyomo expressions."""

import math
from collections.abc import Callable, Iterable, Iterator
from typing import Any, NamedTuple

import pyomo.core.expr as ex
from pyomo.common.numeric_types import native_types
from pyomo.core.base.expression import NamedExpressionData
from pyomo.core.expr.base import NPV_Mixin
from pyomo.core.expr.numeric_expr import (
    MaxExpression,
    MinExpression,
    NPV_MaxExpression,
    NPV_MinExpression,
)
from pyomo.environ import ComponentMap, Suffix, quicksum, value

from ..models.errors import InputError
from .pyomo_internals.unwritten import Unwritten
from .pyomo_types import Algebra, Component, Constraint, Model, Node, Variable
from .record import model_and_scenarios, record_of


class Row(NamedTuple):
    """A constraint, with numbers as its limits."""

    owner: Component
    lower: float
    body: Algebra
    upper: float


def is_unwritten(node: Algebra) -> bool:
    return isinstance(node, Unwritten) and not node.is_replaced


def row_of(constraint: Constraint) -> Row:
    try:
        lower, body, upper = constraint.to_bounded_expression(evaluate_bounds=True)
        lower, upper = _limits(lower, upper)
    except (ArithmeticError, TypeError, ValueError) as error:
        raise InputError(f"{constraint.name} cannot be read: {error}") from error
    return Row(constraint, lower, body, upper)


def bounds_of_variable(variable: Variable) -> tuple[float, float]:
    """Its stated bounds and those of its domain, whether or not it is fixed."""
    if not (variable.is_continuous() or variable.is_integer()):
        raise InputError(
            f"{variable.name} must be binary, integer or continuous. Only the leader's variables "
            "may have a finite Set of values."
        )
    try:
        return _limits(*variable.bounds)
    except (ArithmeticError, TypeError, ValueError) as error:
        raise InputError(f"a bound of {variable.name} cannot be read: {error}") from error


def listed_values(variable: Variable) -> list[float] | None:
    """Those within its bounds, if its domain is a finite Set that is no range of whole numbers."""
    if variable.is_continuous() or variable.is_integer() or not variable.domain.isfinite():
        return None
    lower, upper = _limits(*variable.bounds)
    return sorted(float(number) for number in variable.domain if lower <= number <= upper)


def _limits(lower: float | None, upper: float | None) -> tuple[float, float]:
    limits = -math.inf if lower is None else lower, math.inf if upper is None else upper
    if any(isinstance(limit, complex) or math.isnan(limit) for limit in limits):
        raise ValueError("its limit is not a number.")
    return limits


def misfixed(variable: Variable) -> str | None:
    """Why a fixed variable cannot have its value, if it cannot."""
    number = variable.value
    if number is None or isinstance(number, complex) or not math.isfinite(number):
        return f"{variable.name} is fixed, but has no value. Fix it at a number, or unfix it."
    is_listed = not (variable.is_continuous() or variable.is_integer())
    lower, upper = (number, number) if is_listed else bounds_of_variable(variable)
    slack = 1e-9 * max(abs(number), 1)
    if variable.is_integer() and abs(number - round(number)) > 1e-9:
        rule = "must be a whole number"
    elif is_listed and number not in variable.domain:
        rule = f"must be in {variable.domain.name}"
    elif not lower - slack <= number <= upper + slack:
        rule = f"must lie from {lower:.7g} to {upper:.7g}"
    else:
        return None
    return (
        f"{variable.name} is fixed at {number:.7g}, but {rule}. Fix it at such a value, or first "
        "widen its bounds or its domain."
    )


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


def dot(weights: Iterable[Algebra], terms: Iterable[Algebra]) -> Algebra:
    """Σ weight × term. A term whose weight is 0 counts as 0, even if it has no value."""
    pairs = list(zip(weights, terms, strict=True))
    if len(pairs) > 100 and all(_is_compound(kind) for kind in {type(term) for _, term in pairs}):
        # What the operators would build, in a third of their time.
        return ex.SumExpression(list(map(ex.ProductExpression, pairs)))
    return quicksum(weight * term for weight, term in pairs)


def _is_compound(kind: type) -> bool:
    """Whether such a node can hold variables, and is more than one variable."""
    is_node = issubclass(kind, ex.NumericExpression | NamedExpressionData)
    return is_node and not issubclass(kind, NPV_Mixin)


def is_number(node: Algebra) -> bool:
    return type(node) in native_types


def function_name(node: Algebra) -> str:
    return str(node.getname()) if isinstance(node, ex.UnaryFunctionExpression) else ""


def start_at(variable: Variable, formula: Algebra) -> None:
    """A formula may have no value, as at a design with no response."""
    number = figure(formula)
    variable.set_value(None if math.isnan(number) else number, skip_validation=True)


def tighten(variable: Variable, lower: float, upper: float) -> None:
    if lower > (-math.inf if variable.lb is None else variable.lb):
        variable.setlb(lower)
    if upper < (math.inf if variable.ub is None else variable.ub):
        variable.setub(upper)


def set_scale(component: Component, size: float) -> None:
    """Say how large a variable, constraint or objective tends to be."""
    record_of(component.model()).sizes[component] = size if 0 < size < math.inf else 1.0


def hinted_sizes(model: Model) -> Callable[[Component], float | None]:
    """The size of a component, from `set_scale` or else from a modeler's `scaling_factor`."""
    sizes, suffix = record_of(model).sizes, suffix_of(model, "scaling_factor")

    def size(component: Component) -> float | None:
        factor = suffix.get(component, suffix.get(component.parent_component()))
        found: float | None = sizes.get(component, 1 / abs(factor) if factor else None)
        return found

    return size


def suffix_of(model: Model, name: str) -> Component:
    """With those of any scenarios. It is empty if no Suffix has that name."""
    found = [
        own
        for home in model_and_scenarios(model)
        if isinstance(own := home.component(name), Suffix)
    ]
    return (
        found[0]
        if len(found) == 1
        else ComponentMap(item for own in found[::-1] for item in own.items())
    )


def figure(constant: Algebra) -> float:
    """The value of algebra at its variables' values, or NaN if it has none."""
    try:
        return float(value(constant, exception=False))
    except (ArithmeticError, TypeError, ValueError):
        return math.nan


def is_constant(expression: Algebra) -> bool:
    """Whether it holds no variable that is free to change."""
    return not holds(expression, lambda node: node.is_variable_type() and not node.fixed)


def holds(expression: Algebra, test: Callable[[Node], bool]) -> bool:
    """Whether any node of the expression passes the test."""
    return any(map(test, nodes_of([expression])))


def reduced(
    expression: Algebra,
    of_leaf: Callable[[Algebra], Any],
    combine: Callable[[Algebra, list[Any]], Any],
    done: dict[int, tuple[Algebra, Any]] | None = None,
) -> Any:
    """Work from the leaves up, and through each shared node once. Algebra of Params is a leaf.

    `done` holds what is known of some nodes, by `id`. It keeps each node, so that no id is reused.
    """
    done = {} if done is None else done

    def walk(node: Node) -> Any:
        if is_number(node):
            return of_leaf(node)
        if id(node) not in done:
            is_leaf = not (node.is_expression_type() and node.is_potentially_variable())
            done[id(node)] = (
                node,
                of_leaf(node) if is_leaf else combine(node, [*map(walk, node.args)]),
            )
        return done[id(node)][1]

    return walk(expression)


def nodes_of(
    expressions: Iterable[Algebra], passing: Iterable[Node] = (), briefly: bool = False
) -> Iterator[Node]:
    """Every node but plain numbers and what lies in `passing`. Shared parts are given once.

    `briefly` gives only the `samples` of unwritten algebra.
    """
    seen, waiting = {id(node): node for node in passing}, list[Node](expressions)
    while waiting:
        node = waiting.pop()
        if hasattr(node, "is_expression_type") and id(node) not in seen:
            seen[id(node)] = node
            yield node
            if briefly and is_unwritten(node):
                waiting += node.samples()
            elif node.is_expression_type():
                waiting += node.args


def free_variables(expression: Algebra) -> list[Variable]:
    return list(ex.identify_variables(expression, include_fixed=False))


def flattened(terms: Iterable[Algebra]) -> list[Node]:
    """Pyomo nests a sum of Params one level for each term, which is too deep to recurse on."""
    waiting = list(terms)
    if ex.NPV_SumExpression not in set(map(type, waiting)):
        return waiting
    found = []
    waiting.reverse()
    while waiting:
        term = waiting.pop()
        if isinstance(term, ex.NPV_SumExpression):
            waiting += term.args[::-1]
        else:
            found.append(term)
    return found


def weighted_terms(
    expression: Node, weight: float = 1.0, is_whole: Callable[[Algebra], bool] = is_number
) -> Iterator[tuple[float, Node]]:
    """Split a sum into its terms, each with its constant factor taken out, or until `is_whole`."""
    args = getattr(expression, "args", ())
    if not args or is_whole(expression):
        parts = None
    elif expression.is_named_expression_type() or isinstance(expression, ex.SumExpression):
        parts = [(1.0, term) for term in flattened(args)]
    elif isinstance(expression, ex.NegationExpression):
        parts = [(-1.0, args[0])]
    elif isinstance(expression, ex.ProductExpression) and any(map(is_constant, args)):
        factor, other = args if is_constant(args[0]) else args[::-1]
        parts = [(value(factor), other)] if value(factor) else []
    elif isinstance(expression, ex.DivisionExpression) and is_constant(args[1]):
        parts = [(1 / value(args[1]), args[0])]
    else:
        parts = None
    if parts is None:
        yield weight, expression
    for factor, part in parts or ():
        yield from weighted_terms(part, weight * factor, is_whole)
