"""One row of an input file. It knows its place, so that every error can name it."""

import math
from collections.abc import Collection, Container, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from ...models.errors import counted, examples, unknown
from .headers import column_name
from .ids import spelled_as_in
from .numbers import AmbiguousError, Decimal, Typed, parse_number
from .sources import Sources

_LARGEST = 1e30
_STAND_IN = 1e-12
_UNWATCHED: set[str] = set()


@dataclass(slots=True)
class Row:
    """A bad cell is reported to `sources` and read as a stand-in, so that reading goes on."""

    sources: Sources
    path: Path
    line: int
    cells: dict[str, str]
    decimal: Decimal = Decimal.LIKELY_POINT
    # The columns of its table that have been read.
    used: set[str] = field(default_factory=lambda: _UNWATCHED)

    @property
    def shape(self) -> Any:
        """Its geometry, if it is a feature of a GIS layer and has one."""
        layer = self.sources.layers.get(self.path)
        found = layer.shapes[self.line - 2] if layer and len(layer.shapes) else None
        return None if found is None or found.is_empty else found

    def place(self, column: str | None = None) -> str:
        if column and (header := self.sources.headers.found.get(self.path)):
            written = header.written.get(column, column)
            column = column if column_name(written) == column else written
        if (layer := self.sources.layers.get(self.path)) and len(layer.shapes):
            return f"{self.path}, feature {self.line - 1}" + f", property '{column}'" * bool(column)
        return f"{self.path}, line {self.line}" + (f", column '{column}'" if column else "")

    def report(self, cause: str, column: str | None = None) -> None:
        self.sources.report(self.place(column), cause)

    def ask(self, cause: str, column: str | None, readings: Mapping[str, str]) -> None:
        self.sources.ask(self.place(column), cause, readings)

    def warn(self, cause: str, column: str | None = None) -> None:
        self.sources.warnings.append(f"{self.place(column)}: {cause}")

    def cell(self, column: str) -> str:
        """Blank if the table has no such column."""
        self.used.add(column)
        return self.cells.get(column, "")

    def has(self, column: str) -> bool:
        return bool(self.cell(column))

    def text(self, column: str) -> str:
        if not self.has(column):
            self.report("has no value.", column)
        return self.cells.get(column, "")

    def id_in(self, column: str, known: Container[str]) -> str:
        """The cell, spelled from now on as the table that it refers to spells it."""
        written = self.text(column)
        if (name := spelled_as_in(known, written)) != written:
            self.cells[column] = name
            if self.sources.is_first("respelled", self.path):
                self.warn(f"'{written}' was read as the id '{name}', and so were its like.", column)
        return name

    def choice(self, column: str, kind: str, known: Collection[str]) -> str | None:
        """The cell, if it is one of the known names."""
        if (name := self.id_in(column, known)) in known:
            return name
        self.report(unknown(kind, name, known), column)
        return None

    def number(
        self,
        column: str,
        default: float | None = None,
        *,
        least: float = 0.0,
        most: float = math.inf,
        positive: bool = False,
        finite: bool = True,
    ) -> float:
        if default is not None and not self.has(column):
            return default
        cell = self.text(column)
        try:
            number = parse_number(cell, self.decimal)
            if (finite or math.isfinite(number)) and abs(number) > _LARGEST:
                raise ValueError(f"'{cell}' is too large to compute with.")
            if positive and number <= 0:
                raise ValueError(f"must be above 0, not {cell}.")
            if not least <= number <= most:
                span = f"at least {least:g}" if most == math.inf else f"from {least:g} to {most:g}"
                raise ValueError(f"must be {span}, not {cell}.")
        except ValueError as error:
            can_be_set = isinstance(error, AmbiguousError) and self.sources.habits is not None
            remedy = " Or state the decimal mark: --set decimal=point or --set decimal=comma."
            self.report(str(error) + remedy * can_be_set, column)
            return max(least, min(_STAND_IN, most))
        return number

    def put(self, column: str, number: float) -> None:
        self.cells[column] = Typed(float(number))

    def point(self, x: str = "x", y: str = "y") -> tuple[float, float] | None:
        """The row's coordinates, if it has them."""
        if not (self.has(x) and self.has(y)):
            return None
        return self.number(x, least=-math.inf), self.number(y, least=-math.inf)


def points(rows: Mapping[str, Row], x: str = "x", y: str = "y") -> dict[str, tuple[float, float]]:
    return {name: point for name, row in rows.items() if (point := row.point(x, y))}


def lines_of(rows: Iterable[Row]) -> str:
    rows = list(rows)
    if rows and rows[0].shape is not None:
        return f"features {examples(dict.fromkeys(row.line - 1 for row in rows))}"
    return f"lines {examples(dict.fromkeys(row.line for row in rows))}"


def ask_about_blanks(rows: Sequence[Row], column: str) -> None:
    """These rows leave a count blank, which may mean none or not known."""
    if rows and rows[0].sources.setting("blanks") is None:
        cause = (
            f"is blank on {counted(len(rows), 'row')} ({lines_of(rows)}). Fill them in, or say so."
        )
        rows[0].ask(cause, column, {"blanks=zero": "a blank means none"})


def by_id(rows: Iterable[Row], *columns: str) -> dict[Any, Row]:
    """The rows by the column, or the tuple of columns, that must tell them apart."""
    found: dict[Any, Row] = {}
    for row in rows:
        key = tuple(row.text(column) for column in columns)
        first = found.setdefault(key if len(key) > 1 else key[0], row)
        if first is not row:
            row.report(f"'{', '.join(key)}' already stands on line {first.line}.", columns[-1])
    return found
