"""Terms as LaTeX. It names the sets that sums range over, and the tables that they read."""

import math
from collections.abc import Hashable, Mapping, Sequence
from typing import TypeAlias

import pyomo.environ as pyo

from ...algebra.pyomo_internals.indexed import PairSet
from ...algebra.pyomo_types import Component, Model
from .patterns import INDEX, MAPPED, NUMBER, RUNNING, TABLE, Members, Term, family_of
from .text import in_math, number_in_math, width_of

# By the height of each sum around a term: the letters of its running indices.
Scope: TypeAlias = Mapping[int, Sequence[str]]
_SUM, _PRODUCT, _ATOM = range(3)
_LONG_PART = 50
_LETTERS = "ijklmnpqrsuvw"


class Writer:
    def __init__(self, model: Model) -> None:
        sets = [
            own for own in model.component_objects((pyo.Set, pyo.RangeSet)) if not own.is_indexed()
        ]
        self._large = [own for own in sets if isinstance(own, PairSet)]
        self._sets = {
            _rows_of(own): own
            for own in sets[::-1]
            if not isinstance(own, PairSet) and own.isfinite()
        }
        self._listed = {id(own) for own in sets if not isinstance(own, PairSet) and own.isfinite()}
        # What the formulas so far have named: each one's LaTeX, and what it is.
        self.sets: dict[str, str] = {}
        self.tables: dict[str, str] = {}
        self._numbers: dict[object, int] = {}
        # While it is not None, long parts get names, and these are their rows.
        self.long_parts: dict[str, str] | None = None

    def prefer(self, component: Component) -> None:
        """Of sets with the same members, name those that index it."""
        for own in component.index_set().subsets() if component.is_indexed() else ():
            if id(own) in self._listed:
                self._sets[_rows_of(own)] = own

    def _number(self, kind: str, value: object) -> int:
        count = sum(isinstance(key, tuple) and key[0] == kind for key in self._numbers)
        return self._numbers.setdefault((kind, value), count + 1)

    def named(self, found: Component) -> str:
        self.sets[name := in_math(family_of(found)[0])] = rf"\text{{{len(found):,} members}}"
        return name

    def _smallest_holding(self, members: frozenset[tuple[Hashable, ...]]) -> Component | None:
        holding = [own for listed, own in self._sets.items() if members <= listed]
        return min(holding, key=len, default=None)

    def range_of(self, members: Members, varies: Sequence[str] = ()) -> tuple[str, list[str]]:
        """The set in LaTeX, and a letter that suits each index."""
        rows = frozenset(zip(*members.columns, strict=True))
        columns = [frozenset((own,) for own in column) for column in members.columns]
        homes = list(map(self._smallest_holding, columns))
        letters = [home.local_name[0].lower() if home is not None else "i" for home in homes]
        for own in self._large:
            if len(own) == members.size and all(row in own for row in rows):
                return self.named(own), ["g", "i", "j"][-own.dimen :]
        if not (varies or members.size):
            if rows in self._sets:
                return self.named(self._sets[rows]), letters
            if all(map(self._sets.__contains__, columns)) and math.prod(map(len, columns)) == len(
                rows
            ):
                return r" \times ".join(self.named(self._sets[own]) for own in columns), letters
        name = rf"S_{{{self._number('set', rows)}}}"
        whole = [self._smallest_holding(rows)]
        whole = whole if whole[0] is not None else homes
        within = "" if None in whole else r"\text{ of }" + r" \times ".join(map(self.named, whole))
        self.sets[name] = (
            rf"\text{{{members.size or len(rows):,} members{' in all' * bool(varies)}}}{within}"
        )
        return name + (f"({','.join(varies)})" if varies else ""), letters

    def bind(
        self, members: Members, scope: Scope, varies: Sequence[str] = ()
    ) -> tuple[list[str], str]:
        """The letters of new running indices, and what they range over."""
        name, wished = self.range_of(members, varies)
        taken, letters = {letter for own in scope.values() for letter in own}, []
        for wish in wished:
            spare = (f"i_{{{number}}}" for number in range(1, len(taken) + 2))
            choices = (*[wish] * (wish.isascii() and wish.isalpha()), *_LETTERS, *spare)
            letters.append(next(letter for letter in choices if letter not in taken))
            taken.add(letters[-1])
        indices = letters[0] if len(letters) == 1 else f"({','.join(letters)})"
        return letters, rf"{indices} \in {name}"

    def __call__(self, term: Term, scope: Scope, least: int = _SUM) -> str:
        text, binding = self._written(term, scope)
        return text if binding >= least else rf"\left({text}\right)"

    def summands(self, term: Term, scope: Scope) -> list[str]:
        """Each with its sign, but for a first that is positive."""
        parts = term.parts if term.kind == "call" and term.value[0] == "sum" else [term]
        texts = [self(part, scope) for part in parts]
        return [
            text if not at or text.startswith("-") else f"+ {text}" for at, text in enumerate(texts)
        ]

    def _written(self, term: Term, scope: Scope) -> tuple[str, int]:
        varies = [letter for height in term.varies[::-1] for letter in scope[height]]
        if term.kind == NUMBER:
            text = number_in_math(term.value)
            return text, _SUM if term.value < 0 else _PRODUCT if "^" in text else _ATOM
        if term.kind == "symbol":
            return term.value, _ATOM
        if term.kind == INDEX:
            return in_math(term.value), _ATOM
        if term.kind == RUNNING:
            return scope[term.value[0]][term.value[1]], _ATOM
        if term.kind in (TABLE, MAPPED):
            letter = "c" if term.kind == TABLE else r"\sigma"
            name = f"{letter}_{{{self._number(term.kind, term.value)}}}"
            self.tables[name] = (
                range_in_words(_flat(term.value)) if term.kind == TABLE else r"\text{an index}"
            )
            return f"{name}({','.join(varies)})", _ATOM
        if term.kind == "entry":
            (name, depth), indices = term.value, [self(part, scope) for part in term.parts]
            outer, own = ",".join(indices[:depth]), ",".join(indices[depth:])
            return in_math(name) + f"^{{{outer}}}" * bool(outer) + f"_{{{own}}}" * bool(own), _ATOM
        if term.kind == "times":
            return self._times(term.parts[0], term.parts[1], scope)
        if term.kind == "over":
            return self._over(term, scope)
        return self._call(term, scope)

    def _times(self, factor: Term, other: Term, scope: Scope) -> tuple[str, int]:
        if factor.kind == NUMBER and factor.value == 1:
            return self._written(other, scope)
        if factor.kind == NUMBER and factor.value == -1:
            return "- " + self(other, scope, _PRODUCT), _SUM
        text = self(factor, scope)
        return rf"{text} \cdot {self(other, scope, _PRODUCT)}", _SUM if text[0] == "-" else _PRODUCT

    def _over(self, term: Term, scope: Scope) -> tuple[str, int]:
        (operation, height, _), (members, body) = term.value, term.parts
        varies = [letter for outer in members.varies[::-1] for letter in scope[outer]]
        letters, ranging = self.bind(members.value, scope, varies)
        return (
            rf"\{operation}_{{{ranging}}} {self(body, {**scope, height: letters}, _PRODUCT)}",
            _SUM,
        )

    def _call(self, term: Term, scope: Scope) -> tuple[str, int]:
        name, strict = term.value

        def part(at: int, least: int = _SUM) -> str:
            text, binding = self._written(term.parts[at], scope)
            if self.long_parts is None or width_of(text) <= _LONG_PART or name in ("==", "<="):
                return text if binding >= least else rf"\left({text}\right)"
            letters = ",".join(letter for own in scope.values() for letter in own)
            short = f"u_{{{len(self.long_parts) + 1}}}" + f"({letters})" * bool(letters)
            return self.long_parts.setdefault(text, short)

        if name == "sum":
            return " ".join(self.summands(term, scope)), _SUM
        if name == "prod":
            return rf"{part(0, _PRODUCT)} \cdot {part(1, _PRODUCT)}", _PRODUCT
        if name == "pow":
            return f"{{{part(0, _ATOM)}}}^{{{part(1)}}}", _PRODUCT
        if name in ("==", "<="):
            signs = [
                " < " if own else r" \le "
                for own in (strict if isinstance(strict, tuple) else [strict])
            ]
            signs = [" = "] if strict is None else signs
            return "".join(sign + part(at) for at, sign in enumerate(["", *signs])), _SUM
        parts = [part(at) for at in range(len(term.parts))]
        if name in _FORMS:
            return _FORMS[name].format(*parts), _PRODUCT if name == "div" else _ATOM
        if name in ("max", "min"):
            return rf"\{name}\left\{{{', '.join(parts)}\right\}}", _ATOM
        return rf"\operatorname{{{name}}}\left({', '.join(parts)}\right)", _ATOM


_FORMS = {
    "div": r"\frac{{{}}}{{{}}}",
    "sqrt": r"\sqrt{{{}}}",
    "abs": r"\left|{}\right|",
    "ceil": r"\left\lceil {}\right\rceil",
    "floor": r"\left\lfloor {}\right\rfloor",
    "Expr_if": r"\left({1} \text{{ if }} {0}, \text{{ else }} {2}\right)",
}


def _rows_of(members: Component) -> frozenset[tuple[Hashable, ...]]:
    return frozenset(member if isinstance(member, tuple) else (member,) for member in members)


def _flat(values: object) -> list[float]:
    if isinstance(values, tuple):
        return [number for own in values for number in _flat(own)]
    assert isinstance(values, float)
    return [values]


def range_in_words(numbers: Sequence[float]) -> str:
    known = [number for number in numbers if not math.isnan(number)]
    if not known:
        return r"\text{no value yet}"
    least, most = map(number_in_math, (min(known), max(known)))
    if len(numbers) == 1:
        return least
    values = (
        rf"\text{{all }} {least}"
        if least == most
        else rf"\text{{from }} {least} \text{{ to }} {most}"
    )
    return rf"\text{{{len(numbers):,} figures, }} {values}"
