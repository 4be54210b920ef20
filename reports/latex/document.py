"""A model as edited, on both levels: its sets, data, objective, constraints and followers."""

import re
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from itertools import chain
from typing import Any

import numpy as np
import pyomo.environ as pyo

from ...algebra.arrays import numbers_of, touched
from ...algebra.curves import traced
from ...algebra.pyomo_types import Block, Component, Model
from ...algebra.terms import figure, listed_values
from ...algebra.tracing import ArrayExpression, edited
from ...evaluation.bilevel import active_objective, check_model
from ...followers.follower import followers
from .patterns import Members, Overlay, Reader, Term, by_shape, family_of, few_of, key_of
from .programs import PROGRAMS
from .text import in_math, number_in_math, width_of
from .writer import Scope, Writer, range_in_words

# A family shows this many of its forms. A line holds about so many letters, and a summand so many.
_MOST_FORMS, _LINE, _LONGEST = 3, 105, 160
_FAMILY = 99


class Latex(str):
    """LaTeX that a notebook shows as mathematics. It needs the package `amsmath`."""

    __slots__ = ()

    def _repr_latex_(self) -> str:
        return str(self)

    def as_document(self) -> str:
        opening = (
            r"\documentclass[landscape,fleqn]{article}",
            r"\usepackage[margin=15mm]{geometry}",
            r"\usepackage{amsmath,amssymb}",
            r"\allowdisplaybreaks",
            r"\begin{document}",
        )
        return "\n".join([*opening, self, r"\end{document}", ""])


def to_latex(model: Model) -> Latex:
    """The `model` as edited, in LaTeX: a string that a notebook shows as mathematics.

    It has the objective and each family of constraints once, each follower's program, and the
    expressions, data and sets that those read. A family with no common form shows its most usual
    ones, with their counts. Numbers that differ within a form stand as a table c.
    """
    check_model(model)
    return Latex("\n".join(map(_display, _Page(model).sections())))


def _display(section: tuple[str, list[str]]) -> str:
    title, rows = section
    return "\n".join([r"\begin{align*}", " \\\\\n".join([f"& {title}", *rows]), r"\end{align*}"])


def _key(entry: Component) -> tuple[object, ...]:
    return key_of(entry.parent_component(), entry.index())


def _heading(words: str) -> str:
    return rf"\textbf{{{words}}}"


class _Page:
    """A family is the components of one name, in all the blocks of an indexed block."""

    def __init__(self, model: Model) -> None:
        self._model, self._blocks = model, followers(model)
        self._read, self._write = Reader(), Writer(model)
        self._owner = {
            id(inner): block for block in self._blocks for inner in block.block_data_objects()
        }
        self._families: dict[str, list[Component]] = defaultdict(list)
        for component in model.component_objects(active=True):
            self._families[family_of(component)[0]].append(component)

    def _own(self, kind: Any, owners: Sequence[Block | None]) -> dict[str, list[Component]]:
        """The entries of each family that the leader has, or some followers."""
        wanted = set(map(id, owners))
        return {
            name: [
                entry
                for component in components
                if component.ctype is kind and len(component)
                if id(self._owner.get(id(component.parent_block()))) in wanted
                for entry in touched(component)
            ]
            for name, components in self._families.items()
        }

    def sections(self) -> list[tuple[str, list[str]]]:
        levels = [(_heading("The leader"), self._program([active_objective(self._model)], [None]))]
        levels += self._followers()
        definitions, data, done = [], {}, set[str]()
        while waiting := [name for name in self._read.met if name not in done]:
            done.update(waiting)
            for name in waiting:
                family = self._families[name]
                definitions += self._definition([c for c in family if c.ctype is pyo.Expression])
                if params := [numbers_of(own) for own in family if own.ctype is pyo.Param]:
                    data[in_math(name)] = range_in_words(np.concatenate(params).tolist())
        listed = (
            (_heading(title), [rf"& {name}: \quad {about}" for name, about in named.items()])
            for title, named in (("Sets", self._write.sets), ("Data", data | self._write.tables))
        )
        return [
            section
            for section in (*listed, *levels, (_heading("Where"), definitions))
            if section[1]
        ]

    def _program(self, goals: Sequence[Component], owners: Sequence[Block | None]) -> list[str]:
        sense = r"\min \quad " if goals[0].is_minimizing() else r"\max \quad "
        rows = self._family({_key(goal): self._read(goal.expr) for goal in goals}, sense)
        for name, own in self._own(pyo.Constraint, owners).items():
            entries = {_key(row): self._read(row.expr) for row in own if row.active}
            rows += self._family(entries, rf"{in_math(name)}: \quad ")
        variables = self._own(pyo.Var, owners)
        for block in self._blocks * (owners[0] is None):
            for output in block.follower.planner_outputs(block):
                if output.fixed or output.ub is not None or output.lb not in (0, None):
                    variables[family_of(output.parent_component())[0]].append(output)
        return rows + [row for own in variables.values() for row in self._domains(own)]

    def _domains(self, entries: Sequence[Component]) -> Iterator[str]:
        by_domain: dict[str, dict[Any, Term]] = {}
        for entry in entries:
            if not by_domain:
                self._write.prefer(entry.parent_component())
            own = self._read.entry(entry.parent_component(), entry.index())
            if entry.fixed:
                kind, term = "", Term("call", (own, self._read(figure(entry))), ("==", None))
            else:
                kind, term = _domain(entry), own
                ends = (
                    (None, None)
                    if entry.is_binary() and entry.bounds == (0, 1)
                    else (entry.lower, entry.upper)
                )
                if parts := [self._read(end) for end in ends if end is not None]:
                    parts.insert(ends[0] is not None, own)
                    term = Term("call", tuple(parts), ("<=", (False,) * (len(parts) - 1)))
            by_domain.setdefault(kind, {})[_key(entry)] = term
        for kind, terms in by_domain.items():
            yield from self._family(terms, "", kind)

    def _definition(self, expressions: Sequence[Component]) -> list[str]:
        """An array's entries follow one rule, so a few stand for all that were not edited."""
        written, sampled, count = [], [], 0
        for expression in expressions:
            self._write.prefer(expression)
            if isinstance(expression, ArrayExpression):
                apart, pairs = edited(expression), expression.pairs
                written += [expression[pair] for pair in apart]
                sampled += [
                    expression[pairs[at]] for at in few_of(len(pairs)) if pairs[at] not in apart
                ]
                count += len(pairs) - len(apart)
            else:
                written += touched(expression)
        return self._defined(sampled, count) + self._defined(written)

    def _defined(self, entries: Sequence[Component], count: int = 0) -> list[str]:
        terms = {
            _key(entry): Term("call", (self._read(entry), self._read(entry.expr)), ("==", None))
            for entry in entries
            if entry.expr is not None
        }
        return self._family(terms, "", count=count)

    def _family(
        self, entries: Mapping[Any, Term], name: str, after: str = "", count: int = 0
    ) -> list[str]:
        """A row for each of its most usual forms."""
        indices, terms, rows = list(entries), list(entries.values()), []
        groups = sorted(by_shape(terms), key=len, reverse=True)
        for places in groups[:_MOST_FORMS]:
            if len(places) == 1:
                rows.append(f"& {name}{self._broken(terms[places[0]], {}, after)}")
                continue
            keys = [indices[at] for at in places]
            overlay = Overlay(_FAMILY, list(dict.fromkeys(zip(*keys, strict=True))), is_closed=True)
            overlay.columns = [column for column in overlay.columns if len(set(column)) > 1]
            letters, ranging = self._write.bind(Members(tuple(overlay.columns), count), {})
            form, ending = (
                overlay([terms[at] for at in places]),
                rf"{after} \quad \forall {ranging}",
            )
            rows.append(f"& {name}{self._broken(form, {_FAMILY: letters}, ending)}")
        if rest := sum(map(len, groups[_MOST_FORMS:])):
            rows.append(
                rf"& \qquad \text{{and {rest:,} more of {len(terms):,} entries, in other forms}}"
            )
        return rows

    def _broken(self, term: Term, scope: Scope, after: str = "") -> str:
        """With a new line between summands where one grows long, and names for long parts."""
        pieces, long_parts = self._pieces(term, scope), dict[str, str]()
        if max(map(width_of, pieces)) > _LONGEST:
            self._write.long_parts = long_parts
            pieces, self._write.long_parts = self._pieces(term, scope), None
        lines = [""]
        for piece in pieces:
            if width_of(lines[-1]) > 20 and width_of(lines[-1] + piece) > _LINE:
                lines.append("")
            lines[-1] += f" {piece}"
        lines[-1] += after
        lines += [
            rf" \text{{with }} {name} = {text}" for text, name in reversed(long_parts.items())
        ]
        return " \\\\\n& \\qquad".join(lines).strip()

    def _pieces(self, term: Term, scope: Scope) -> list[str]:
        if term.kind == "call" and term.value == ("==", None):
            left, right = term.parts
            return [self._write(left, scope), "=", *self._write.summands(right, scope)]
        return self._write.summands(term, scope)

    def _followers(self) -> Iterator[tuple[str, list[str]]]:
        alike = defaultdict(list)
        for block in self._blocks:
            alike[family_of(block.parent_component())[0], *self._stated(block)].append(block)
        for (name, title, *rows), blocks in alike.items():
            heading = rf"{_heading('The follower')}\ {in_math(name)}"
            if len(blocks) > 1:
                keys = Members(tuple(zip(*map(_key, blocks), strict=True)))
                heading += rf"\text{{, one for each }} {self._write.bind(keys, {})[1]}"
            elif key := _key(blocks[0]):
                heading += f"^{{{','.join(map(in_math, key))}}}"
            if goals := list(chain(*self._own(pyo.Objective, blocks).values())):
                yield heading, self._program(goals, blocks)
            else:
                yield rf"{heading}\text{{: {title}}}", rows

    def _stated(self, block: Block) -> list[str]:
        """The title of a built-in follower's program, and its rows."""
        if (stated := PROGRAMS.get(type(block.follower))) is None:
            return ["its own kind", f"& {in_math(type(block.follower).__name__)}"]

        def symbol(name: str) -> str:
            if (component := block.component(name)).ctype is pyo.Set:
                self._write.named(component)
            self._read.entry(component)
            return in_math(name)

        pattern = re.compile(r"@([a-z]+(?:_[a-z]{2,})*)")
        rows = [
            pattern.sub(lambda found: symbol(found[1]), "& " + row.replace("& ", ""))
            for row in stated.rows
            if all(block.component(own) is not None for own in pattern.findall(row))
        ]
        if hasattr(block, "curve"):
            trace = traced(block.curve, block)
            inputs = (
                symbol(own) + "_a" * block.component(own).is_indexed() for own in block.curve.inputs
            )
            self._read.stand_ins = {
                id(argument): Term("symbol", (), text)
                for argument, text in zip(trace.arguments, ["x", *inputs], strict=True)
            }
            rows.append(f"& t_a(x) = {self._broken(self._read(trace.time), {})}")
            self._read.stand_ins = {}
        return [stated.title, *rows]


def _domain(variable: Component) -> str:
    if (listed := listed_values(variable)) is not None:
        return rf", \text{{ one of }} {', '.join(map(number_in_math, listed))}"
    if variable.is_binary():
        return r" \in \{0, 1\}" if variable.bounds == (0, 1) else r", \text{ binary}"
    return (
        r", \text{ whole}"
        if variable.is_integer()
        else r" \text{ free}" * (variable.bounds == (None, None))
    )
