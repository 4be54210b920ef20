"""Many terms of one shape, translated together as arrays: a city's sums have one for each pair.

It understands arithmetic, functions of one argument, names and leaves. It hands every other node,
and every short list, to the translator one by one.
"""

import operator
from collections import defaultdict
from collections.abc import Callable, Sequence
from functools import reduce
from operator import attrgetter
from typing import Any, TypeAlias

import casadi as ca
import numpy as np
import pyomo.core.expr as ex
from pyomo.core.base.expression import NamedExpressionData
from pyomo.core.base.param import ParamData
from pyomo.core.base.var import VarData
from pyomo.core.expr.numeric_expr import MaxExpression, MinExpression

from ...algebra.pyomo_internals.unwritten import Unwritten
from ...algebra.pyomo_types import Component, Node
from .compiled import Symbolic

# An array of floats, or a casadi.SX column.
Column: TypeAlias = Any

# A shorter list is quicker one by one.
LEAST = 48
PRODUCTS = {ex.ProductExpression, ex.MonomialTermExpression, ex.NPV_ProductExpression}
_MOST_ADDED, _DEEPEST, _WORTH_KEEPING = 4, 12, 1000
_ARITHMETIC: dict[type, Callable[..., Column]] = {
    ex.NegationExpression: operator.neg,
    ex.ProductExpression: operator.mul,
    ex.DivisionExpression: operator.truediv,
    ex.PowExpression: operator.pow,
}
_FUNCTIONS = {"exp": (np.exp, ca.exp), "log": (np.log, ca.log), "abs": (np.abs, ca.fabs)}
_EXTREMES = (np.minimum, ca.fmin), (np.maximum, ca.fmax)


class Columns:
    """`values` and `position` are the translator's own, by `id`. `one` translates a single node."""

    def __init__(
        self,
        symbols: Symbolic,
        position: dict[int, int],
        values: dict[int, Symbolic],
        one: Callable[[Symbolic], Symbolic],
    ) -> None:
        self._symbols, self._position, self._values, self._one = symbols, position, values, one
        self._seen: dict[tuple[int, ...], tuple[Sequence[Node], Column]] = {}

    def __call__(self, nodes: Sequence[Node], are_terms: bool = False) -> Column:
        """Among the terms of a sum, one with a weight of 0 is 0 even if it has no value."""
        with np.errstate(all="ignore"):
            return self._column(nodes, 0, are_terms)

    def _column(self, nodes: Sequence[Node], depth: int, are_terms: bool = False) -> Column:
        """Sums with different weights often share a whole column."""
        if len(nodes) < _WORTH_KEEPING:
            return self._translate(nodes, depth, are_terms)
        key = len(nodes), id(nodes[0]), id(nodes[-1]), are_terms
        if key not in self._seen or not all(map(operator.is_, nodes, self._seen[key][0])):
            self._seen[key] = nodes, self._translate(nodes, depth, are_terms)
        return self._seen[key][1]

    def _translate(self, nodes: Sequence[Node], depth: int, are_terms: bool) -> Column:
        kinds = set(map(type, nodes))
        if kinds <= {float, int}:
            return np.array(nodes, dtype=float)
        if len(kinds) > 1:
            return _in_groups(nodes, type, lambda own: self._column(own, depth, are_terms))
        kind: Any = kinds.pop()
        if are_terms and kind in PRODUCTS:
            return self._weighted(nodes, depth)
        if len(nodes) < LEAST or depth > _DEEPEST or issubclass(kind, Unwritten):
            return self._singly(nodes)
        if nodes[0] is nodes[-1] and len(set(map(id, nodes))) == 1:
            found = self._one(nodes[0])
            return (
                np.full(len(nodes), found)
                if isinstance(found, float)
                else ca.repmat(found, len(nodes))
            )
        if issubclass(kind, VarData | ParamData):
            return self._leaves(nodes, kind)
        if issubclass(kind, NamedExpressionData):
            return self._named(nodes, depth)
        if issubclass(kind, ex.SumExpression):
            return _in_groups(nodes, kind.nargs, lambda own: self._sums(own, depth))
        return self._operations(nodes, kind, depth)

    def _singly(self, nodes: Sequence[Node]) -> Column:
        return _assembled([node if type(node) is float else self._one(node) for node in nodes])

    def _leaves(self, nodes: Sequence[Node], kind: type) -> Column:
        keys = list(map(id, nodes))
        if not self._position.keys().isdisjoint(keys):
            places = list(map(self._position.get, keys))
            return self._singly(nodes) if None in places else self._symbols[places, 0]
        found = list(map(self._values.get, keys))
        if issubclass(kind, ParamData) and set(map(type, found)) == {type(None)}:
            found = list(map(attrgetter("value"), nodes))
        is_plain = set(map(type, found)) <= {float, int}
        return np.array(found, dtype=float) if is_plain else self._singly(nodes)

    def _named(self, nodes: Sequence[Node], depth: int) -> Column:
        """Each is translated once, as other algebra may share it."""
        keys = list(map(id, nodes))
        new = dict(zip(keys, nodes, strict=True))
        for key in list(filter(self._values.__contains__, new)):
            del new[key]
        bodies = list(map(attrgetter("expr"), new.values()))
        if type(None) in set(map(type, bodies)):
            return self._singly(nodes)
        if new:
            column = self._column(bodies, depth + 1)
            self._values.update(zip(new, _entries(column), strict=True))
            if len(new) == len(nodes):
                return column
        return _assembled(list(map(self._values.__getitem__, keys)))

    def _sums(self, nodes: Sequence[Node], depth: int) -> Column:
        if not 0 < nodes[0].nargs() <= _MOST_ADDED:
            return self._singly(nodes)
        terms = [
            self._column(arguments, depth + 1, are_terms=True) for arguments in _arguments(nodes)
        ]
        return reduce(operator.add, _alike(terms))

    def _weighted(self, nodes: Sequence[Node], depth: int) -> Column:
        firsts, seconds = _arguments(nodes)
        weights = self._column(firsts, depth + 1)
        if isinstance(weights, ca.SX) or weights.all():
            return operator.mul(*_alike([weights, self._column(seconds, depth + 1)]))
        places = np.flatnonzero(weights).tolist()
        kept = self._column([seconds[at] for at in places], depth + 1)
        return _placed(len(nodes), [(places, operator.mul(*_alike([weights[places], kept])))])

    def _operations(self, nodes: Sequence[Node], kind: Any, depth: int) -> Column:
        operation = next(
            (operation for base, operation in _ARITHMETIC.items() if issubclass(kind, base)), None
        )
        is_extreme = issubclass(kind, MaxExpression | MinExpression)
        if is_extreme and set(map(kind.nargs, nodes)) == {2}:
            both = _alike([self._column(arguments, depth + 1) for arguments in _arguments(nodes)])
            return _EXTREMES[issubclass(kind, MaxExpression)][isinstance(both[0], ca.SX)](*both)
        if issubclass(kind, ex.UnaryFunctionExpression):
            name, *others = set(map(kind.getname, nodes))
            if name in _FUNCTIONS and not others:
                inner = self._column(_arguments(nodes)[0], depth + 1)
                return _FUNCTIONS[name][isinstance(inner, ca.SX)](inner)
        if operation is None:
            return self._singly(nodes)
        return operation(
            *_alike([self._column(arguments, depth + 1) for arguments in _arguments(nodes)])
        )


def _arguments(nodes: Sequence[Node]) -> list[list[Node]]:
    rows = list(map(attrgetter("args"), nodes))
    return [list(map(operator.itemgetter(at), rows)) for at in range(len(rows[0]))]


def _in_groups(
    nodes: Sequence[Node],
    key: Callable[[Node], object],
    translate: Callable[[Sequence[Node]], Column],
) -> Column:
    keys = list(map(key, nodes))
    if len(set(keys)) == 1:
        return translate(nodes)
    groups = defaultdict(list)
    for place, own in enumerate(keys):
        groups[own].append(place)
    parts = [(places, translate([nodes[at] for at in places])) for places in groups.values()]
    return _placed(len(nodes), parts)


def _placed(size: int, parts: list[tuple[list[int], Column]]) -> Column:
    """The parts, each at its places, and zeros elsewhere."""
    numbers = np.zeros(size)
    for places, part in parts:
        if not isinstance(part, ca.SX):
            numbers[places] = part
    symbolic = [(places, part) for places, part in parts if isinstance(part, ca.SX)]
    column = as_symbols(numbers) if symbolic else numbers
    for places, part in symbolic:
        column[places, 0] = part
    return column


def _assembled(entries: list[Symbolic]) -> Column:
    if set(map(type, entries)) <= {float}:
        return np.array(entries, dtype=float)
    places = [at for at, entry in enumerate(entries) if not isinstance(entry, float)]
    numbers = np.array([entry if isinstance(entry, float) else 0.0 for entry in entries])
    column = as_symbols(numbers)
    column[places, 0] = ca.vertcat(*(entries[at] for at in places))
    return column


def _entries(column: Column) -> list[Component]:
    if not isinstance(column, ca.SX):
        return list(column.tolist())
    return [float(entry) if entry.is_constant() else entry for entry in ca.vertsplit(column)]


def _alike(columns: list[Column]) -> list[Column]:
    is_symbolic = any(isinstance(column, ca.SX) for column in columns)
    return list(map(as_symbols, columns)) if is_symbolic else columns


def as_symbols(column: Column) -> Symbolic:
    return (
        column
        if isinstance(column, ca.SX)
        else ca.reshape(ca.SX(ca.DM(column.tolist())), len(column), 1)
    )
