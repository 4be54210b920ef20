"""Pyomo expressions as CasADi expressions, for exact derivatives and fast evaluation."""

import math
import operator
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import cache, partial, reduce
from typing import Any, TypeAlias

import casadi as ca
import numpy as np
import pyomo.core.expr as ex
from pyomo.common.numeric_types import native_types
from pyomo.core.base.expression import NamedExpressionData
from pyomo.core.expr.base import ExpressionBase
from pyomo.core.expr.numeric_expr import MaxExpression, MinExpression
from scipy.sparse import csr_array

from ...formulations.algebra.terms import flattened, function_name
from ...models.arrays import Floats
from ...models.delay import Algebra
from ...models.errors import InputError
from .columns import LEAST, PRODUCTS, Column, Columns

# A float or a scalar casadi.SX.
Symbolic: TypeAlias = Any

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

STEPS = frozenset({ca.OP_CEIL, ca.OP_FLOOR, ca.OP_LT, ca.OP_LE, ca.OP_EQ, ca.OP_SIGN})
# Steps such as `ceil` have a constant derivative too, so a Jacobian alone cannot show linearity.
_LINEAR_STEPS = frozenset(
    getattr(ca, f"OP_{name}")
    for name in ("INPUT", "OUTPUT", "CONST", "ADD", "SUB", "MUL", "DIV", "NEG", "TWICE")
)


class Translator:
    """Turns the given Pyomo variables into symbols, and parameters into their values.

    `known` gives the values of other variables by `id`. Any further one must be fixed.
    """

    def __init__(self, variables: Sequence[Any], known: Mapping[int, float] | None = None) -> None:
        self.symbols = ca.SX.sym("x", len(variables))
        self._position = {id(variable): index for index, variable in enumerate(variables)}
        self._held: list[Any] = []
        self._is_partial: dict[int, bool] = {}
        # By `id`: the variables, and the named expressions and terms that have been walked.
        self._values: dict[int, Any] = dict(known or {})
        for key in self._values.keys() & self._position.keys():
            del self._values[key]
        self._columns = Columns(self.symbols, self._position, self._values, self._shared)

    def __call__(self, expression: Algebra, owner: Any = "an expression") -> Symbolic:
        """Translate one expression. `owner` is the component that errors will name."""
        try:
            return self._walk(expression)
        except (NotImplementedError, ValueError, TypeError) as error:
            raise InputError(f"{owner} cannot be compiled: {error}") from error

    def each(self, expressions: Sequence[Algebra], owners: Sequence[Any] = ()) -> Column:
        """Translate many: as an array if all are numbers, and else as a symbolic column."""
        try:
            return self._columns(expressions)
        except (NotImplementedError, ValueError, TypeError):
            for expression, owner in zip(expressions, owners or expressions, strict=True):
                self(expression, owner)
            raise

    def _walk(self, node: Any) -> Symbolic:
        kind: type = type(node)
        if kind in native_types:
            return float(node)
        if (found := self._values.get(id(node))) is not None:
            return found
        return _walker(kind)(self, node)

    def _leaf(self, node: Any) -> Symbolic:
        if (place := self._position.get(id(node))) is not None:
            found = self._values[id(node)] = self.symbols[place]
            return found
        if node.is_variable_type() and not node.fixed:
            raise ValueError(f"it may not depend on {node.name}")
        if (number := node(exception=False)) is None:
            raise ValueError(f"{node} has no value")
        return math.nan if isinstance(number, complex) else float(number)

    def _named(self, node: Any) -> Symbolic:
        if node.expr is None:
            raise ValueError(f"{node.name} is empty")
        found = self._values[id(node)] = self._walk(node.expr)
        return found

    def _operation(self, node: Any) -> Symbolic:
        operation = _arithmetic(node.__class__) or _function(node)
        result = operation(*map(self._walk, node.args))
        return result if type(result) is float else _plain(result)

    def _hiding(self, node: Any) -> Symbolic:
        operation = _arithmetic(node.__class__) or _function(node)
        result = _plain(operation(*map(self._shared, node.args)))
        compared = node.args
        if isinstance(node, ex.Expr_ifExpression):
            compared = getattr(node.args[0], "args", ())
        for arg in compared:
            term = self._shared(arg)
            if type(term) is float:
                result = math.nan if math.isnan(term) else result
            elif self._may_be_undefined(arg):
                result += ca.if_else(term <= math.inf, 0, math.nan)
        return result

    def _may_be_undefined(self, node: Any) -> bool:
        if type(node) in native_types or not node.is_expression_type():
            return False
        if id(node) not in self._is_partial:
            first, last = node.args[0], node.args[-1]
            is_partial = function_name(node) not in ("", *_ALWAYS_DEFINED)
            if isinstance(node, ex.DivisionExpression | ex.PowExpression):
                number = self._shared(last)
                is_plain = type(number) is float and math.isfinite(number)
                if isinstance(node, ex.DivisionExpression):
                    is_partial = not (is_plain and number)
                elif not (is_plain and number.is_integer()):
                    is_partial = getattr(first, "lb", None) is None or first.lb < 0
            self._is_partial[id(node)] = is_partial or any(map(self._may_be_undefined, node.args))
        return self._is_partial[id(node)]

    def _shared(self, term: Any) -> Symbolic:
        """Sums with different weights often share their terms."""
        if (found := self._values.get(id(term))) is None:
            found = self._values[id(term)] = self._walk(term)
            # Holding the term keeps its id from being used again.
            self._held.append(term)
        return found

    def _sum(self, node: Any) -> Symbolic:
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
            rest.append(ca.dot(ca.SX(ca.DM(coefficients)), self.symbols[positions]))
        if total or not rest:
            rest.append(total)
        return _plain(sum(rest[1:], rest[0]))


@cache
def _walker(kind: type) -> Callable[[Translator, Any], Symbolic]:
    if issubclass(kind, NamedExpressionData):
        return Translator._named
    if issubclass(kind, ex.SumExpression):
        return Translator._sum
    if issubclass(kind, _HIDING):
        return Translator._hiding
    return Translator._operation if issubclass(kind, ExpressionBase) else Translator._leaf


def _quickly(on_numbers: Callable[..., float], general: Any, one: Any, other: Any) -> Symbolic:
    """Python is faster on plain numbers, but raises where CasADi gives inf or NaN."""
    try:
        return on_numbers(one, other) if type(one) is type(other) is float else general(one, other)
    except (ArithmeticError, ValueError):
        return general(one, other)


def _plain(result: Symbolic) -> Symbolic:
    return result if type(result) is ca.SX and not result.is_constant() else float(result)


@cache
def _arithmetic(kind: type) -> Callable[..., Symbolic] | None:
    return next((it for base, it in _OPERATIONS.items() if issubclass(kind, base)), None)


def _function(node: Any) -> Callable[..., Symbolic]:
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


def column(entries: Iterable[Symbolic]) -> Any:
    """A dense symbolic column, which may be empty."""
    return ca.densify(ca.vertcat(ca.SX(0, 1), *entries))


class Compiled:
    """A symbolic function of one vector, called through buffers in about a microsecond."""

    def __init__(self, symbols: Any, outputs: Any) -> None:
        self.__setstate__(ca.Function("compiled", [symbols], [ca.densify(outputs)]))

    def __getstate__(self) -> Any:
        return self.function

    def __setstate__(self, function: Any) -> None:
        self.function = function
        self._input, self._output = np.zeros(function.numel_in(0)), np.zeros(function.numel_out(0))
        self._buffer, self._run = function.buffer()
        self._buffer.set_arg(0, self._input.data)
        self._buffer.set_res(0, self._output.data)

    def __call__(self, values: Floats) -> Floats:
        self._input[:] = values
        self._run()
        return self._output.copy()


class Jacobian:
    """A sparse Jacobian, compiled."""

    def __init__(self, outputs: Any, symbols: Any) -> None:
        jacobian = ca.jacobian(outputs, symbols).T
        self._entries = Compiled(symbols, jacobian.nz[:] if jacobian.nnz() else ca.SX(0, 1))
        first, columns = jacobian.sparsity().get_ccs()
        self._pattern, self._shape = (np.array(columns, int), np.array(first)), jacobian.shape[::-1]

    def __call__(self, point: Floats) -> csr_array:
        return csr_array((self._entries(point), *self._pattern), shape=self._shape)


def dependence(outputs: Any, symbols: Any) -> csr_array:
    """Which symbols (columns) each output (row) depends on."""
    rows, columns = ca.jacobian_sparsity(outputs, symbols).get_triplet()
    shape = outputs.numel(), symbols.numel()
    return csr_array((np.ones(len(rows), bool), (rows, columns)), shape=shape)


def is_linear(outputs: Any, symbols: Any) -> bool:
    has_linear_steps = _LINEAR_STEPS.issuperset(operations(outputs, symbols))
    return has_linear_steps and not ca.depends_on(ca.jacobian(outputs, symbols), symbols)


def linear_form(outputs: Any, symbols: Any) -> tuple[Floats, Floats] | None:
    """The matrix and the constants of outputs that are affine, or None if any is not."""
    if not _LINEAR_STEPS.issuperset(operations(outputs, symbols)):
        return None
    jacobian = ca.jacobian(outputs, symbols)
    if ca.depends_on(jacobian, symbols):
        return None
    matrix, constants = ca.Function("form", [symbols], [jacobian, outputs])(0)
    return matrix.full(), constants.full().ravel()


def operations(outputs: Any, symbols: Any) -> list[int]:
    function = ca.Function("operations", [symbols], [outputs])
    return list(map(function.instruction_id, range(function.n_instructions())))


def has_steps(outputs: Any, symbols: Any, still: Any) -> bool:
    """Whether a symbol that is not `still` passes through `ceil` or a comparison."""
    if still.numel():
        # At a number, steps in these symbols alone fold away.
        outputs = ca.substitute(outputs, still, ca.SX.ones(still.numel()) * 0.4137)
    return not STEPS.isdisjoint(operations(outputs, symbols))
