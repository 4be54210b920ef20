"""Pyomo writes every sum out. This finds the sums, and a family's common form, again.

Terms of one shape are laid over each other. An index that differs among them becomes a running
one, and a number that differs becomes a table of data.
"""

from collections import defaultdict
from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import pyomo.core.expr as ex

from ...algebra.inequality import Excess
from ...algebra.pyomo_types import Component, Node
from ...algebra.sums import Total
from ...algebra.terms import flattened, is_number, is_unwritten
from ...algebra.tracing import at_pair

# The kinds of leaves whose values are no part of a shape.
INDEX, NUMBER, MEMBERS = "index", "number", "members"
# A running index, a table of numbers, and an index that follows from the running ones.
RUNNING, TABLE, MAPPED = "running", "table", "mapped"
_GATHERING = ("sum", "max", "min")


@dataclass(frozen=True, eq=False)
class Term:
    kind: str
    parts: tuple["Term", ...] = ()
    value: Any = None
    # For a table, a map or members: the heights of the sums around it over which it varies.
    varies: tuple[int, ...] = ()

    @cached_property
    def shape(self) -> int:
        is_free = self.kind in (INDEX, NUMBER, MEMBERS, TABLE, MAPPED)
        own = None if is_free else self.value
        return hash((self.kind, own, *(part.shape for part in self.parts)))

    @cached_property
    def height(self) -> int:
        """How many sums lie within each other in it."""
        return (
            self.value[1] if self.kind == "over" else max((p.height for p in self.parts), default=0)
        )


class Members(NamedTuple):
    """What the running indices of a sum range over: a column for each."""

    columns: tuple[tuple[Hashable, ...], ...]
    # The count of all, if the columns hold only a few.
    size: int = 0


@dataclass
class Overlay:
    """Lays terms over each other. `columns` gathers the values of each running index."""

    height: int
    columns: list[tuple[Hashable, ...]] = field(default_factory=list)
    # A family's indices are given, so any other that differs follows from them.
    is_closed: bool = False

    def __call__(self, terms: Sequence[Term]) -> Term:
        first, values = terms[0], tuple(term.value for term in terms)
        if first.parts:
            parts = zip(*(term.parts for term in terms), strict=True)
            return Term(first.kind, tuple(map(self, parts)), first.value)
        varies = tuple(sorted({height for term in terms for height in term.varies}))
        if first.kind in ("entry", "symbol", RUNNING) or all(
            value == values[0] for value in values
        ):
            return Term(first.kind, (), first.value, varies)
        if first.kind == INDEX and (values in self.columns or not self.is_closed):
            self.columns += [values] * (values not in self.columns)
            return Term(RUNNING, (), (self.height, self.columns.index(values)))
        kind = {INDEX: MAPPED, NUMBER: TABLE}.get(first.kind, first.kind)
        if first.kind == MEMBERS:
            # One set may hold its members in any order.
            if len({frozenset(zip(*own.columns, strict=True)) for own in values}) == 1:
                return Term(kind, (), first.value, varies)
            columns = zip(*(own.columns for own in values), strict=True)
            return Term(
                kind, (), Members(tuple(sum(own, ()) for own in columns)), (*varies, self.height)
            )
        return Term(kind, (), values, (*varies, self.height))


def by_shape(terms: Sequence[Term]) -> list[list[int]]:
    groups = defaultdict(list)
    for at, term in enumerate(terms):
        groups[term.shape].append(at)
    return list(groups.values())


def _over(operation: str, terms: Sequence[Term], count: int = 0) -> Term:
    overlay = Overlay(1 + terms[0].height)
    body = overlay(terms)
    columns = overlay.columns
    if len(set(zip(*columns, strict=True))) < len(terms):
        # No index tells the terms apart, so they are counted.
        columns = [*columns, tuple(range(1, len(terms) + 1))]
    members = Term(MEMBERS, (), Members(tuple(columns), count))
    return Term("over", (members, body), (operation, overlay.height, len(columns)))


def _gathered(operation: str, terms: Sequence[Term]) -> Iterator[Term]:
    for places in by_shape(terms):
        alike = [terms[at] for at in places]
        yield from [_over(operation, alike)] if _is_a_sum(alike) else alike


def _is_a_sum(terms: Sequence[Term]) -> bool:
    """Two terms are one only if an index tells them apart, and they are no difference."""
    if len(terms) != 2:
        return len(terms) > 2
    overlay = Overlay(1 + terms[0].height)
    overlay(terms)
    signs = {term.parts[0].value > 0 for term in terms if term.kind == "times"}
    return bool(overlay.columns) and len(signs) < 2


def few_of(count: int) -> list[int]:
    """Places that are spread over an array, so that both ends of its pairs differ among them."""
    return sorted({*range(min(count, 3)), *(count * part // 7 for part in range(7)), count - 1})


def _as_tuple(index: Any) -> tuple[Hashable, ...]:
    return () if index is None else index if isinstance(index, tuple) else (index,)


def family_of(component: Component) -> tuple[str, tuple[Hashable, ...]]:
    """Its name without the indices of the blocks around it, and those indices."""
    block = component.parent_block()
    if block is None or block.parent_block() is None:
        return component.local_name, ()
    name, outer = family_of(block.parent_component())
    return f"{name}.{component.local_name}", (*outer, *_as_tuple(block.index()))


def key_of(component: Component, index: Any) -> tuple[Hashable, ...]:
    return *family_of(component)[1], *_as_tuple(index)


class Reader:
    """From Pyomo's algebra to terms. `met` gathers the families that they name, in order."""

    def __init__(self) -> None:
        self.met: dict[str, None] = {}
        # What to write in place of some variables, by `id`.
        self.stand_ins: dict[int, Term] = {}
        self._done: dict[int, tuple[Node, Term]] = {}

    def entry(self, component: Component, index: Any = None) -> Term:
        name, outer = family_of(component)
        self.met[name] = None
        indices = tuple(Term(INDEX, (), own) for own in key_of(component, index))
        return Term("entry", indices, (name, len(outer)))

    def __call__(self, node: Node) -> Term:
        if is_number(node):
            return Term(NUMBER, (), float(node))
        if id(node) not in self._done:
            self._done[id(node)] = node, self._read(node)
        return self._done[id(node)][1]

    def _read(self, node: Node) -> Term:
        if id(node) in self.stand_ins:
            return self.stand_ins[id(node)]
        if is_unwritten(node):
            return self._unwritten(node)
        if node.is_component_type() and node.parent_component() is not None:
            return self.entry(node.parent_component(), node.index())
        if node.is_named_expression_type():
            return self(node.expr)
        if not node.is_expression_type():
            return self(node())
        if isinstance(node, ex.SumExpression | ex.NegationExpression):
            terms = [self._times(*term) for term in _signed(node, 1.0) if term[0]]
            return _joined("sum", list(_gathered("sum", terms)))
        if isinstance(node, ex.ProductExpression) and is_number(node.args[0]):
            return self._times(float(node.args[0]), node.args[1])
        parts = list(map(self, node.args))
        if isinstance(node, ex.RelationalExpression):
            strict = getattr(node, "strict", None)
            return Term("call", tuple(parts), ("==" if strict is None else "<=", strict))
        name = _NAMES.get(node.getname(), node.getname())
        if name in _GATHERING:
            return _joined(name, list(_gathered(name, parts)))
        return Term("call", tuple(parts), (name, None))

    def _times(self, factor: float, node: Node | None) -> Term:
        """With its factor even if that is 1, so that terms of one sum have one shape."""
        number = Term(NUMBER, (), factor)
        return number if node is None else Term("times", (number, self(node)))

    def _unwritten(self, node: Node) -> Term:
        if isinstance(node, Excess):
            return Term("call", (self(node.both[node.own]),), ("mean\\ excess\\ over", None))
        assert isinstance(node, Total)
        terms = [self(at_pair(node.template, node.pairs[at])) for at in few_of(len(node.pairs))]
        if len(by_shape(terms)) > 1:
            return self(node.expr)
        return _over("sum", terms, len(node.pairs))


_NAMES = {"mon": "prod"}


def _joined(operation: str, terms: list[Term]) -> Term:
    if len(terms) == 1 and (operation == "sum" or terms[0].kind == "over"):
        return terms[0]
    return Term("call", tuple(terms), (operation, None)) if terms else Term(NUMBER, (), 0.0)


def _signed(node: Node, factor: float) -> Iterator[tuple[float, Node | None]]:
    if is_number(node):
        yield factor * node, None
    elif isinstance(node, ex.SumExpression):
        for term in flattened(node.args):
            yield from _signed(term, factor)
    elif isinstance(node, ex.NegationExpression):
        yield from _signed(node.args[0], -factor)
    elif isinstance(node, ex.ProductExpression) and is_number(node.args[0]):
        yield factor * node.args[0], node.args[1]
    else:
        yield factor, node
