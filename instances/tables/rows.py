"""One row of an input file. It knows its place, so that every error can name it."""

import math
import re
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ...models.errors import unknown
from .sources import Sources

_LARGEST = 1e30
_STAND_IN = 1e-12
_PLAIN = re.compile(r"[+-]?((\d+\.?\d*|\.\d+)([eE][+-]?\d+)?|inf(inity)?)", re.IGNORECASE)
_SPACES_BETWEEN_THOUSANDS = re.compile(r"(?<=\d)[ \u00a0\u202f'’](?=\d{3}(\D|$))")


@dataclass(slots=True)
class Row:
    """A bad cell is reported to `sources` and read as a stand-in, so that reading goes on."""

    sources: Sources
    path: Path
    line: int
    cells: dict[str, str]
    # The decimal mark that the file's numbers show, or "" where they leave it open.
    decimal: str = "."

    def report(self, cause: str, column: str | None = None) -> None:
        place = f"{self.path}, line {self.line}" + (f", column '{column}'" if column else "")
        self.sources.report(place, cause)

    def has(self, column: str) -> bool:
        return bool(self.cells.get(column))

    def text(self, column: str) -> str:
        if not self.has(column):
            self.report("has no value.", column)
        return self.cells.get(column, "")

    def choice(self, column: str, kind: str, known: Collection[str]) -> str | None:
        """The cell, if it is one of the known names."""
        if (name := self.text(column)) in known:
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
            self.report(str(error), column)
            return max(least, min(_STAND_IN, most))
        return number

    def point(self, x: str = "x", y: str = "y") -> tuple[float, float] | None:
        """The row's coordinates, if it has them."""
        if not (self.has(x) and self.has(y)):
            return None
        return self.number(x, least=-math.inf), self.number(y, least=-math.inf)


def points(rows: Mapping[str, Row], x: str = "x", y: str = "y") -> dict[str, tuple[float, float]]:
    return {name: point for name, row in rows.items() if (point := row.point(x, y))}


def by_id(rows: Iterable[Row], *columns: str) -> dict[Any, Row]:
    """The rows by the column, or the tuple of columns, that must tell them apart."""
    found: dict[Any, Row] = {}
    for row in rows:
        key = tuple(row.text(column) for column in columns)
        first = found.setdefault(key if len(key) > 1 else key[0], row)
        if first is not row:
            row.report(f"'{', '.join(key)}' already stands on line {first.line}.", columns[-1])
    return found


def is_ambiguous(cell: str) -> bool:
    """Whether the cell's one mark could be a decimal mark or stand between thousands."""
    return re.fullmatch(r"[+-]?[1-9]\d{0,2}[.,]\d{3}", cell) is not None


def decimal_mark_shown(cell: str) -> str:
    """The decimal mark that this cell proves, or ""."""
    if is_ambiguous(cell):
        return ""
    for mark, other in (".,", ",."):
        if re.fullmatch(
            rf"[+-]?(\d*|\d{{1,3}}([{other} ]\d{{3}})+)[{mark}]\d+([eE][+-]?\d+)? ?%?", cell
        ):
            return mark
    return ""


def parse_number(cell: str, decimal: str) -> float:
    if decimal == "." and _PLAIN.fullmatch(cell):
        return float(cell)
    if cell.endswith("%"):
        return parse_number(cell[:-1].strip(), decimal) / 100
    plain = _SPACES_BETWEEN_THOUSANDS.sub("", cell.replace("−", "-"))
    if is_ambiguous(plain) and (not decimal or (decimal == "." and "," in plain)):
        whole, fraction = re.split("[.,]", plain)
        raise ValueError(
            f"'{cell}' could mean {whole}{fraction} or {whole} and {int(fraction)} thousandths. "
            f"Write {whole}{fraction} or {whole}.{fraction}0."
        )
    mark = decimal_mark_shown(plain) or decimal or "."
    between_thousands = "," if mark == "." else "."
    if re.match(rf"[+-]?[1-9]\d{{0,2}}([{between_thousands}]\d{{3}})+([{mark}]|$)", plain):
        plain = plain.replace(between_thousands, "")
    plain = plain.replace(mark, ".")
    if not _PLAIN.fullmatch(plain):
        raise ValueError(f"'{cell}' is not a number.")
    return float(plain)
