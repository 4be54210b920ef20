"""Algebra in some variables of one's own, where all others count as given: degrees, gradients."""

import operator
from collections.abc import Callable, Iterable, Mapping

import pyomo.core.expr as ex
import pyomo.environ as pyo
from pyomo.core.expr.numeric_expr import MaxExpression, MinExpression

from .pyomo_types import Algebra, Node, Variable
from .terms import flattened, function_name, is_number, largest, reduced, smallest

GIVEN, AFFINE, CURVED = range(3)

_OPERATIONS: dict[type, Callable[..., Algebra]] = {
    ex.SumExpression: lambda *terms: pyo.quicksum(terms),
    ex.NegationExpression: operator.neg,
    ex.ProductExpression: operator.mul,
    ex.DivisionExpression: operator.truediv,
    ex.PowExpression: operator.pow,
    ex.AbsExpression: abs,
    ex.Expr_ifExpression: pyo.Expr_if,
    MaxExpression: lambda *terms: largest(terms),
    MinExpression: lambda *terms: smallest(terms),
}
_SLOPES: dict[str, Callable[[Algebra], Algebra]] = {
    "exp": pyo.exp,
    "log": lambda x: 1 / x,
    "log10": lambda x: 1 / x / pyo.log(10),
    "sqrt": lambda x: 0.5 * x**-0.5,
    "sin": pyo.cos,
    "cos": lambda x: -pyo.sin(x),
    "sinh": pyo.cosh,
    "cosh": pyo.sinh,
}


def rebuilt(node: Node, args: list[Algebra]) -> Algebra:
    """The same operation on other arguments. On numbers alone it gives a number."""
    operation = next(
        (operation for kind, operation in _OPERATIONS.items() if isinstance(node, kind)), None
    )
    if operation is None and (name := function_name(node)):
        operation = getattr(pyo, name)
    result = operation(*args) if operation else node.create_node_with_local_data(tuple(args))
    return pyo.value(result) if all(map(is_number, args)) else result


def folded(expression: Algebra, replacements: Mapping[int, Algebra]) -> Algebra:
    """With Params as numbers, named Expressions opened, and some variables replaced by `id`."""
    # Holding each node keeps its id from being used again: `.expr` wraps a number anew each time.
    done: dict[int, tuple[Algebra, Algebra]] = {}

    def fold(node: Node) -> Algebra:
        if is_number(node):
            return node
        if id(node) not in done:
            if id(node) in replacements:
                result = fold(replacements[id(node)])
            elif not node.is_expression_type():
                result = node if node.is_variable_type() else pyo.value(node)
            elif node.is_named_expression_type():
                result = fold(node.expr)
            else:
                args = flattened(node.args) if isinstance(node, ex.SumExpression) else node.args
                result = rebuilt(node, list(map(fold, args)))
            done[id(node)] = node, result
        return done[id(node)][1]

    return fold(expression)


def _degree(node: Algebra, parts: list[int]) -> int:
    if isinstance(node, ex.SumExpression | ex.NegationExpression):
        return max(parts, default=GIVEN)
    if isinstance(node, ex.ProductExpression):
        return min(sum(parts), CURVED)
    if isinstance(node, ex.DivisionExpression) and parts[1] == GIVEN:
        return parts[0]
    return CURVED if any(parts) else GIVEN


class Calculus:
    """Works on folded algebra."""

    def __init__(self, variables: Iterable[Variable]) -> None:
        self.own = {id(variable): variable for variable in variables}
        self._degrees: dict[int, tuple[Algebra, int]] = {}

    def degree(self, node: Algebra) -> int:
        found: int = reduced(
            node, lambda variable: int(id(variable) in self.own), _degree, self._degrees
        )
        return found

    def gradient(self, node: Algebra, weight: Algebra = 1) -> dict[int, Algebra]:
        """`weight` times the derivative in each own variable that the node holds, by `id`."""
        terms: dict[int, list[Algebra]] = {}
        waiting: list[tuple[Node, Algebra]] = [(node, weight)]
        while waiting:
            part, by = waiting.pop()
            if id(part) in self.own:
                terms.setdefault(id(part), []).append(by)
            elif self.degree(part):
                waiting += [
                    (arg, by * self._slope(part, at))
                    for at, arg in enumerate(part.args)
                    if self.degree(arg)
                ]
        return {key: pyo.quicksum(parts) for key, parts in terms.items()}

    def _slope(self, node: Node, at: int) -> Algebra:
        if isinstance(node, ex.SumExpression):
            return 1
        if isinstance(node, ex.NegationExpression):
            return -1
        first, last = node.args[0], node.args[-1]
        if isinstance(node, ex.ProductExpression):
            return first if at else last
        if isinstance(node, ex.DivisionExpression):
            return -first * last**-2 if at else 1 / last
        if isinstance(node, ex.PowExpression):
            return node * pyo.log(first) if at else last * first ** (last - 1)
        if (name := function_name(node)) in _SLOPES:
            return _SLOPES[name](first)
        raise NotImplementedError(f"{node.getname()} has no derivative here")
