"""Sums over many pairs, which are evaluated on arrays, and written out only for those who ask."""

import math
from collections.abc import Callable, Iterable, Iterator
from functools import reduce
from typing import Any, NamedTuple

import numpy as np
import pyomo.core.expr as ex
import pyomo.environ as pyo
from pyomo.core.expr.numeric_expr import MaxExpression, MinExpression
from pyomo.core.expr.template_expr import GetItemExpression
from pyomo.environ import quicksum

from ..models.arrays import Floats, Ints
from ..models.pairs import ManyPairs, PairList, rows_of
from .pyomo_internals.attributes import apply_operation
from .pyomo_internals.indexed import Numbers, PairSet
from .pyomo_internals.unwritten import Unwritten
from .pyomo_types import Algebra, Component, Index, Node
from .terms import is_number, is_unwritten
from .tracing import (
    ArrayExpression,
    Rule,
    at_pair,
    edited,
    inlined,
    key_of,
    leaves_of,
    sides_of,
    traced,
)


def total(index: Iterable[Index], rule: Rule) -> Algebra:
    """Σ rule(i) over an index, as in `total(pairs, lambda w: trips[w] * time[w])`.

    Over many pairs the rule is traced once, and the sum is evaluated on arrays. For that it may
    use `w`, `w[0]` and `w[1]` only to index Pyomo components, and may not branch. Any other rule is
    written out. A term whose first factor is 0 counts as 0, even if the rest has no value.
    """
    pairs = index.members if isinstance(index, PairSet) else index
    if isinstance(pairs, ManyPairs) and pairs and (templates := traced(pairs, rule, total)):
        first, *rest = (Total(own, templates[row]) for row, (own, _) in rows_of(pairs).items())
        return sum(rest, first)
    return quicksum([rule(member) for member in index])


def expression_over(pairs: Any, rule: Rule) -> Component:
    """An Expression for each pair, as in `expression_over(pairs, lambda w: time[w] / length[w])`.

    Over many pairs the rule is traced once, as in `total`.
    """
    if isinstance(pairs, PairSet) and (templates := traced(pairs.members, rule, total)):
        return ArrayExpression(pairs, templates)
    return pyo.Expression(pairs, initialize={pair: rule(pair) for pair in pairs})


def value_of(expression: Algebra, exception: bool = True, read: Any = None) -> float | None:
    """It takes each shared part once. `read` is the `Reader` of any sums that it stands in."""
    read = read or Reader()

    def walk(node: Node) -> Any:
        if is_number(node):
            return node
        if not (node.is_expression_type() and node.is_potentially_variable()):
            return node(exception=exception)
        return read.kept(("value", id(node)), node, lambda: worked_out(node))

    def worked_out(node: Node) -> Any:
        if not is_unwritten(node):
            args = list(map(walk, node.args))
            return None if None in args else apply_operation(node, args)
        with np.errstate(all="ignore"):
            found = node.evaluated(read)
        if np.isnan(found) and exception:
            raise ValueError(f"a {node} has no value. Is the model solved?")
        return None if np.isnan(found) else found

    found: float | None = walk(expression)
    return found


class Operand(NamedTuple):
    """What a leaf of a template stands for: at each pair, the entry of `source` at its place."""

    leaf: Algebra
    # A component with an array, or a list of algebra.
    source: Any
    # None if it is one entry, for all pairs.
    places: Ints | slice | None


class Total(Unwritten):
    __slots__ = ("pairs", "template")
    __call__ = value_of

    def __init__(self, pairs: PairList, template: Algebra) -> None:
        super().__init__()
        self.pairs, self.template = pairs, template

    def __str__(self) -> str:
        return f"sum over {len(self.pairs):,} pairs"

    def write_out(self) -> Algebra:
        return quicksum([at_pair(self.template, pair) for pair in self.pairs])

    def samples(self) -> Iterator[Algebra]:
        pairs, template, apart = self.split()
        yield from apart
        for _, source, _ in Reader().operands(template, pairs):
            yield from source if isinstance(source, list) else [next(iter(source.values()))]

    def split(self) -> tuple[PairList, Algebra, list[Algebra]]:
        """The pairs that one plain template serves, that template, and the other pairs' terms."""
        template, apart = _plain(self.template, self.pairs, [])
        pairs = self.pairs.only(np.delete(np.arange(len(self.pairs)), apart)) if apart else None
        terms = [at_pair(self.template, self.pairs[at]) for at in apart]
        return self.pairs if pairs is None else pairs, template, terms

    def evaluated(self, read: "Reader") -> float:
        pairs, template, apart = self.split()
        return read.total(template, pairs) + sum(map(read.number, apart))


def _plain(
    template: Algebra, pairs: PairList, named: list[ArrayExpression]
) -> tuple[Algebra, list[int]]:
    """With no `ArrayExpression` in it, and the places at which one of those was edited."""
    template = inlined(template, named)
    return template, sorted({pairs.place(key[-2:]) for own in named for key in edited(own)} - {-1})


def weight_of(template: Algebra) -> Algebra | None:
    """The first factor. Where that is 0, so is the term."""
    return template.args[0] if isinstance(template, ex.ProductExpression) else None


class Reader:
    """The numbers in sums. `number` gives that of any algebra, and `known` some arrays, by `id`."""

    def __init__(
        self, number: Callable[[Algebra], float] | None = None, known: dict[int, Any] | None = None
    ) -> None:
        self.number, self._known = number or self._as_it_stands, {} if known is None else known
        self._kept: dict[object, Any] = {}

    def _as_it_stands(self, node: Algebra) -> float:

        return float(math.nan if (found := value_of(node, False, self)) is None else found)

    def kept(self, key: object, owner: object, find: Callable[[], Any]) -> Any:
        """Many sums share a source. Holding its `owner` keeps an id from being used again."""
        if key not in self._kept:
            self._kept[key] = find(), owner
        return self._kept[key][0]

    def operands(self, template: Algebra, pairs: PairList) -> list[Operand]:
        leaves = {id(leaf): leaf for leaf in leaves_of(template)}
        return [self._operand(leaf, pairs) for leaf in leaves.values()]

    def _operand(self, leaf: Algebra, pairs: PairList) -> Operand:
        if not isinstance(leaf, GetItemExpression):
            return Operand(leaf, self.kept(("one", id(leaf)), leaf, lambda: [leaf]), None)
        component, sides, ends = leaf.args[0], sides_of(leaf), (pairs.origin, pairs.destination)
        if isinstance(component, Numbers) and len(sides) == 2 and not is_number(leaf.args[-2]):
            asked = (
                pairs if sides == (0, 1) else PairList(pairs.names, *(ends[side] for side in sides))
            )
            own, span = rows_of(component.pairs)[tuple(leaf.args[1:-2])]
            if isinstance(places := own.places_of(asked), slice):
                return Operand(leaf, component, span)
            _refuse_missing(leaf, pairs, places < 0)
            return Operand(leaf, component, span.start + places if span.start else places)
        try:
            if len(set(sides)) > 1:
                return Operand(leaf, [component[key_of(leaf, pair)] for pair in pairs], slice(None))
        except KeyError as error:
            raise ValueError(error.args[0]) from error
        key = id(component), key_of(leaf, ((0,), (1,))), id(pairs.whole)
        entries, is_missing = self.kept(key, (leaf, pairs), lambda: _by_node(leaf, pairs.whole))
        _refuse_missing(leaf, pairs, is_missing[ends[sides[0]]])
        return Operand(leaf, entries, ends[sides[0]])

    def numbers(self, source: Any) -> Floats:
        if isinstance(source, Numbers):
            found: Floats = self._known.get(id(source), source.numbers)
            return found
        return np.asarray(
            self.kept(id(source), source, lambda: np.array([*map(self.number, source)]))
        )

    def total(self, template: Algebra, pairs: PairList) -> float:
        terms = self.terms(template, pairs)
        if not np.isfinite(found := terms.sum()) and (weight := weight_of(template)) is not None:
            found = terms[self.terms(weight, pairs) != 0].sum()
        return float(found)

    def entries(self, expressions: ArrayExpression) -> Floats:
        """The value of each."""
        figures = np.empty(len(expressions))
        for row, (pairs, span) in rows_of(expressions.pairs).items():
            template, apart = _plain(expressions.templates[row], pairs, [expressions])
            figures[span] = self.terms(template, pairs)
            figures[span][apart] = [self.number(expressions[*row, *pairs[at]]) for at in apart]
        return figures

    def terms(self, template: Algebra, pairs: PairList) -> Floats:
        """Its value at each pair."""
        given = {
            id(leaf): self.numbers(source)[0 if places is None else places]
            for leaf, source, places in self.operands(template, pairs)
        }

        def walk(node: Node) -> Any:
            if is_number(node) or id(node) in given:
                return np.float64(node) if is_number(node) else given[id(node)]
            return _applied(node, list(map(walk, node.args)))

        return np.broadcast_to(walk(template), len(pairs))


def _by_node(leaf: Node, pairs: PairList) -> tuple[list[Algebra], Any]:
    """A component's entry for each name that the pairs have at that end, and where it has none."""
    entries: list[Algebra] = [0.0] * len(pairs.names)
    is_missing = np.ones(len(entries), bool)
    for at in pairs.used[sides_of(leaf)[0]]:
        try:
            entries[at] = leaf.args[0][key_of(leaf, (pairs.names[at],) * 2)]
        except (KeyError, ValueError):
            continue
        is_missing[at] = False
    return entries, is_missing


def _refuse_missing(leaf: Node, pairs: PairList, is_missing: Any) -> None:
    if is_missing.any():
        key = key_of(leaf, pairs[int(is_missing.argmax())])
        raise ValueError(f"{leaf.args[0].name} has no entry {key!r}")


def _applied(node: Algebra, args: list[Any]) -> Any:
    """One operation on arrays. A comparison with NaN is NaN, so that no `Expr_if` hides one."""
    if isinstance(node, ex.UnaryFunctionExpression):
        name = node.getname()
        return getattr(np, name if hasattr(np, name) else f"arc{name[1:]}")(*args)
    if isinstance(node, MaxExpression | MinExpression):
        return reduce(np.maximum if isinstance(node, MaxExpression) else np.minimum, args)
    if isinstance(node, ex.Expr_ifExpression):
        return np.where(np.isnan(args[0]), np.nan, np.where(*args))
    if isinstance(node, ex.RangedExpression):
        first, second = (np.less if strict else np.less_equal for strict in node.strict)
        holds = first(*args[:2]) & second(*args[1:])
    elif isinstance(node, ex.RelationalExpression):
        holds = apply_operation(node, args)
    else:
        return apply_operation(node, args)
    return np.where(reduce(np.logical_or, map(np.isnan, args)), np.nan, holds)
