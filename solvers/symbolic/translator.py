"""Pyomo expressions as CasADi expressions, for exact derivatives and fast evaluation."""

import math
import operator
from collections.abc import Callable, Mapping, Sequence
from functools import cache, partial, reduce
from typing import Any

import casadi as ca
import numpy as np
import pyomo.core.expr as ex
from pyomo.common.numeric_types import native_types
from pyomo.core.base.expression import NamedExpressionData
from pyomo.core.base.var import VarData
from pyomo.core.expr.base import ExpressionBase
from pyomo.core.expr.numeric_expr import MaxExpression, MinExpression

from ...algebra.inequality import Excess
from ...algebra.pyomo_internals.indexed import ArrayVar, VarEntry
from ...algebra.pyomo_types import Algebra, Component, Node, Variable
from ...algebra.sums import Reader, Total, weight_of
from ...algebra.terms import flattened, function_name, is_unwritten
from ...algebra.tracing import ArrayExpression, with_swaps
from ...models.arrays import Floats
from ...models.errors import InputError
from ...models.pairs import PairList
from .columns import LEAST, PRODUCTS, Column, Columns
from .compiled import Symbolic, column
from .condensing import Condenser, SortedExcesses
from .layout import Layout

_OPERATIONS: dict[type, Callable[..., Symbolic]] = {
    ex.NegationExpression: operator.neg,
    ex.ProductExpression: operator.mul,
    ex.DivisionExpression: lambda top, bottom: _quickly(operator.truediv, ca.rdivide, top, bottom),
    ex.PowExpression: lambda base, exponent: _quickly(math.pow, ca.power, base, exponent),
    ex.Expr_ifExpression: ca.if_else,
    ex.EqualityExpression: operator.eq,
    MaxExpression: lambda *terms: reduce(partial(_quickly, max, ca.fmax), terms),
    MinExpression: lambda *terms: reduce(partial(_quickly, min, ca.fmin), terms),
}
# These give a number even where an argument has none, so such an argument is passed on beside them.
_HIDING = (MaxExpression, MinExpression, ex.Expr_ifExpression)
_ALWAYS_DEFINED = ("abs", "exp", "ceil", "floor", "sin", "cos", "atan", "sinh", "cosh", "tanh")


class Translator:
    """Turns the given Pyomo variables into symbols, and parameters into their values.

    `known` gives the values of other variables by `id`. Any further one must be fixed. Both may
    hold whole arrays. A large array has no symbols: what is read of it is added to them, as met.
    """

    def __init__(
        self, variables: Sequence[Variable], known: Mapping[int, Any] | None = None
    ) -> None:
        self._layout = Layout(variables)
        self._position = self._layout.position
        self._held: list[Node] = []
        self._is_partial: dict[int, bool] = {}
        # In a sum's term, by `id`: the columns of numbers that are safe to divide by.
        self._divisors: set[int] = set()
        # By `id`: the variables, and the named expressions and terms that have been walked.
        self._values: dict[int, Any] = dict(known or {})
        for key in self._values.keys() & self._position.keys():
            del self._values[key]
        self._columns = Columns(self._layout.plain, self._position, self._values, self._shared)
        self._reader = Reader(self._shared, self._values)

    @property
    def symbols(self) -> Symbolic:
        return self._layout.symbols

    @property
    def condenser(self) -> Condenser | None:
        """From the variables' values to the symbols', if those differ."""
        return self._layout.condenser

    def __call__(self, expression: Algebra, owner: Component = "an expression") -> Symbolic:
        """Translate one expression. `owner` is the component that errors will name."""
        try:
            return self._walk(expression)
        except (NotImplementedError, ValueError, TypeError) as error:
            raise InputError(f"{owner} cannot be compiled: {error}") from error

    def each(self, expressions: Sequence[Algebra], owners: Sequence[Component] = ()) -> Column:
        """Translate many: as an array if all are numbers, and else as a symbolic column."""
        try:
            return self._columns(expressions)
        except (NotImplementedError, ValueError, TypeError):
            for expression, owner in zip(expressions, owners or expressions, strict=True):
                self(expression, owner)
            raise

    def entries(self, expressions: Component) -> Floats:
        """The values of an indexed Expression, which must read only what is `known`."""
        if not isinstance(expressions, ArrayExpression):
            return np.asarray(self.each(list(expressions.values())))
        with np.errstate(all="ignore"):
            return self._reader.entries(expressions)

    def _walk(self, node: Node) -> Symbolic:
        kind: type = type(node)
        if kind in native_types:
            return float(node)
        if (found := self._values.get(id(node))) is not None:
            return found
        return _walker(kind)(self, node)

    def _leaf(self, node: Node) -> Symbolic:
        if (place := self._position.get(id(node))) is not None:
            found = self._values[id(node)] = self._layout.plain[place]
            return found
        if (
            isinstance(node, VarEntry)
            and (whole := self._vector(node.parent_component())) is not None
        ):
            is_known = isinstance(whole, np.ndarray)
            found = float(whole[node.place]) if is_known else self._layout.entry(node)
            self._values[id(node)] = found
            return found
        if node.is_variable_type() and not node.fixed:
            raise ValueError(f"it may not depend on {node.name}")
        if (number := node(exception=False)) is None:
            raise ValueError(f"{node} has no value")
        return math.nan if isinstance(number, complex) else float(number)

    def _named(self, node: Node) -> Symbolic:
        if node.expr is None:
            raise ValueError(f"{node.name} is empty")
        found = self._values[id(node)] = self._walk(node.expr)
        if is_unwritten(node):
            self._is_partial[id(node)] = self._may_be_undefined(node.expr)
        return found

    def _vector(self, source: Any) -> Any:
        """A source's numbers or symbols, or a large array's place in a point. None if unknown."""
        if isinstance(source, list):
            return self._reader.kept(id(source), source, lambda: self._columns(source))
        if not isinstance(source, ArrayVar):
            return source.numbers
        return self._values[id(source)] if id(source) in self._values else self._layout.of(source)

    def _excess(self, node: Excess) -> Symbolic:
        both = self._vector(node.both)
        if node.is_replaced or isinstance(both, np.ndarray):
            return self._named(node) if node.is_replaced else node.evaluated(self._reader)
        key = "sorted", id(node.both)
        symbols, self._is_partial[id(node)] = self._reader.kept(
            key,
            node.both,
            lambda: (
                self._layout.add(SortedExcesses(), len(node.both) // 2, both),
                any(map(self._may_be_undefined, node.both)),
            ),
        )
        return symbols[node.own]

    def _total(self, node: Total) -> Symbolic:
        if node.is_replaced:
            return self._named(node)
        pairs, template, edited = node.split()
        if any(
            self._vector(operand.source) is None
            for operand in self._reader.operands(template, pairs)
        ):
            return self._named(node)
        with np.errstate(all="ignore"):
            found, is_partial = self._sum_over(pairs, template)
        found = self._values[id(node)] = _plain(found + sum(map(self._shared, edited)))
        self._is_partial[id(node)] = is_partial or any(map(self._may_be_undefined, edited))
        return found

    def _is_data(self, template: Algebra, pairs: PairList) -> bool:
        operands = self._reader.operands(template, pairs)
        return all(isinstance(self._vector(operand.source), np.ndarray) for operand in operands)

    def _sum_over(self, pairs: PairList, template: Algebra) -> tuple[Symbolic, bool]:
        """The sum, and whether it may be undefined."""
        if self._is_data(template, pairs):
            return self._reader.total(template, pairs), False
        if (weight := weight_of(template)) is not None and self._is_data(weight, pairs):
            weighted = np.flatnonzero(self._reader.terms(weight, pairs))
            pairs = pairs.only(weighted) if len(weighted) < len(pairs) else pairs
        if not pairs:
            return 0.0, False
        # Each leaf gives way to a variable, so that the walk cannot look inside one.
        one, inputs, columns, stand_ins = Translator([]), [], [], dict[int, Any]()
        for leaf, source, places in self._reader.operands(template, pairs):
            vector = self._vector(source)
            key = id(stand_ins.setdefault(id(leaf), VarData()))
            if isinstance(vector, np.ndarray) and places is None:
                one._values[key] = float(vector[0])
                continue
            inputs.append(one._values.setdefault(key, ca.SX.sym("entry")))
            if isinstance(vector, np.ndarray):
                vector, places = vector[places].copy(), slice(None)
                one._is_partial[key] = bool(np.isnan(vector).any())
                one._divisors |= {key} if vector.all() and np.isfinite(vector).all() else set()
            else:
                is_algebra = isinstance(source, list)
                one._is_partial[key] = is_algebra and any(map(self._may_be_undefined, source))
            columns.append((vector, 0 if places is None else places))
        template = with_swaps(template, stand_ins)
        term = ca.Function("term", inputs, [ca.densify(ca.SX(one._walk(template)))])
        return self._layout.summed(term, columns, len(pairs)), one._may_be_undefined(template)

    def _operation(self, node: Node) -> Symbolic:
        operation = _arithmetic(node.__class__) or _function(node)
        result = operation(*map(self._walk, node.args))
        return result if type(result) is float else _plain(result)

    def _hiding(self, node: Node) -> Symbolic:
        operation = _arithmetic(node.__class__) or _function(node)
        result = _plain(operation(*map(self._shared, node.args)))
        compared = node.args
        if isinstance(node, ex.Expr_ifExpression):
            compared = getattr(node.args[0], "args", node.args[:1])
        for arg in compared:
            term = self._shared(arg)
            if type(term) is float:
                result = math.nan if math.isnan(term) else result
            elif self._may_be_undefined(arg):
                result += ca.if_else(term <= math.inf, 0, math.nan)
        return result

    def _may_be_undefined(self, node: Node) -> bool:
        if type(node) in native_types or not node.is_expression_type():
            return self._is_partial.get(id(node), False)
        if is_unwritten(node) and id(node) not in self._is_partial:
            self._shared(node)
            return self._is_partial.get(id(node), False)
        if id(node) not in self._is_partial:
            first, last = node.args[0], node.args[-1]
            is_partial = function_name(node) not in ("", *_ALWAYS_DEFINED)
            if isinstance(node, ex.DivisionExpression | ex.PowExpression):
                number = self._shared(last)
                is_plain = type(number) is float and math.isfinite(number)
                if isinstance(node, ex.DivisionExpression):
                    is_partial = not ((is_plain and number) or id(last) in self._divisors)
                elif not (is_plain and number.is_integer()):
                    is_partial = getattr(first, "lb", None) is None or first.lb < 0
            self._is_partial[id(node)] = is_partial or any(map(self._may_be_undefined, node.args))
        return self._is_partial[id(node)]

    def _shared(self, term: Symbolic) -> Symbolic:
        """Sums with different weights often share their terms."""
        if (found := self._values.get(id(term))) is None:
            found = self._values[id(term)] = self._walk(term)
            # Holding the term keeps its id from being used again.
            self._held.append(term)
        return found

    def _sum(self, node: Node) -> Symbolic:
        """Terms go over together: a call into CasADi costs more than the rest."""
        if len(terms := flattened(node.args)) >= LEAST:
            found = self._columns(terms, are_terms=True)
            with np.errstate(all="ignore"):
                return _plain(ca.sum1(found) if isinstance(found, ca.SX) else found.sum())
        total, positions, coefficients, factors, rest = 0.0, [], [], [], []
        known, position = self._values.get, self._position
        for term in terms:
            factor, other = 1.0, term
            if type(term) in PRODUCTS:
                first, second = term.args
                if (weight := known(id(first))) is None:
                    weight = self._shared(first)
                if type(weight) is float:
                    factor, other = weight, second
            if id(other) in position:
                positions.append(position[id(other)])
                coefficients.append(factor)
            elif factor:
                if (found := known(id(other))) is None:
                    found = self._shared(other)
                if type(found) is float:
                    total += factor * found
                else:
                    factors.append(factor)
                    rest.append(found)
        if len(rest) > 8:
            rest = [ca.dot(ca.SX(ca.DM(factors)), column(rest))]
        else:
            rest = [term if by == 1 else by * term for by, term in zip(factors, rest, strict=True)]
        if positions:
            rest.append(ca.dot(ca.SX(ca.DM(coefficients)), self._layout.plain[positions]))
        if total or not rest:
            rest.append(total)
        return _plain(sum(rest[1:], rest[0]))


@cache
def _walker(kind: type) -> Callable[[Translator, Node], Symbolic]:
    if kind in (Total, Excess):
        return Translator._total if kind is Total else Translator._excess
    if issubclass(kind, NamedExpressionData):
        return Translator._named
    if issubclass(kind, ex.SumExpression):
        return Translator._sum
    if issubclass(kind, _HIDING):
        return Translator._hiding
    return Translator._operation if issubclass(kind, ExpressionBase) else Translator._leaf


def _quickly(
    on_numbers: Callable[..., float], general: Any, one: Symbolic, other: Symbolic
) -> Symbolic:
    """Python is faster on plain numbers, but raises where CasADi gives inf or NaN."""
    try:
        return on_numbers(one, other) if type(one) is type(other) is float else general(one, other)
    except (ArithmeticError, ValueError):
        return general(one, other)


def _plain(result: Symbolic) -> Symbolic:
    return result if type(result) is ca.SX and not result.is_constant() else float(result)


@cache
def _arithmetic(kind: type) -> Callable[..., Symbolic] | None:
    return next(
        (operation for base, operation in _OPERATIONS.items() if issubclass(kind, base)), None
    )


def _function(node: Node) -> Callable[..., Symbolic]:
    if isinstance(node, ex.UnaryFunctionExpression):
        name = node.getname()
        function: Callable[..., Symbolic] = getattr(ca, "fabs" if name == "abs" else name)
        return function
    if isinstance(node, ex.InequalityExpression):
        return operator.lt if node.strict else operator.le
    if isinstance(node, ex.RangedExpression):
        first, second = (operator.lt if strict else operator.le for strict in node.strict)
        return lambda low, body, high: first(low, body) * second(body, high)
    raise NotImplementedError(f"{type(node).__name__} is not supported")
