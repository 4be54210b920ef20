"""The one reader of tables, as spreadsheets and people save them."""

import csv
import io
import re
import unicodedata
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from difflib import get_close_matches
from itertools import islice
from pathlib import Path
from typing import TypeAlias

from ...models import limits
from ...models.errors import InputError, examples
from .rows import Row, decimal_mark_shown
from .sources import Sources

_DELIMITERS = ",;\t|"
_LINES_ABOVE_HEADER = 20
_TOTAL = re.compile(r"((grand )?totals?|sum):?", re.IGNORECASE)
_INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b"))

# A line's number and its cells.
Record: TypeAlias = tuple[int, list[str]]


@dataclass(frozen=True)
class Columns:
    required: Sequence[str]
    optional: Sequence[str] = ()
    # Other spellings, each with the column that it stands for.
    aliases: Mapping[str, str] = field(default_factory=dict)

    def named(self, cells: list[str]) -> list[str]:
        known = {column.replace("_", ""): column for column in (*self.required, *self.optional)}
        names = [column_name(cell) for cell in cells]
        names = [known.get(name.replace("_", ""), name) for name in names]
        for position, name in enumerate(names):
            if (meant := self.aliases.get(name)) and meant not in names:
                names[position] = meant
        return names


def column_name(cell: str) -> str:
    return re.sub(r"[\s_-]+", "_", cell.lower().lstrip("# "))


def read_table(path: Path, sources: Sources, columns: Columns) -> list[Row]:
    return parse_table(path, sources.text(path), sources, columns)


def parse_table(path: Path, text: str, sources: Sources, columns: Columns) -> list[Row]:
    """The rows under the header, which is the first line that names the required columns."""
    delimiter, header_line, names = find_header(path, text, columns)
    _check_columns(f"{path}, line {header_line}", names, columns, sources)
    records = [record for record in _records(path, text, delimiter) if record[0] > header_line]
    if not records:
        raise InputError(f"{path}: has no rows under its header on line {header_line}.")
    if len(records) > 1 and _TOTAL.fullmatch((last := records[-1])[1][0]):
        cause = (
            f"'{last[1][0]}' looks like a row of totals. Delete it, or move it up if it is data."
        )
        sources.report(f"{path}, line {last[0]}", cause)
        records.pop()
    decimal = _decimal_mark(delimiter, records)
    rows = []
    for line, cells in records:
        padded = cells + [""] * (len(names) - len(cells))
        row = Row(sources, path, line, dict(zip(names, padded, strict=False)), decimal)
        if any(cells[len(names) :]) or len(cells) < len(columns.required):
            row.report(f"has {len(cells)} values, but the header has {len(names)} columns.")
        else:
            rows.append(row)
    return rows


def parse_list_or_matrix(path: Path, text: str, sources: Sources, columns: Columns) -> list[Row]:
    """Rows of origin, destination and one value, which a square matrix may also hold."""
    try:
        find_header(path, text, columns)
    except InputError:
        if (rows := _matrix(path, text, sources, columns.required[2])) is not None:
            return rows
    return parse_table(path, text, sources, columns)


def _matrix(path: Path, text: str, sources: Sources, value: str) -> list[Row] | None:
    """A matrix is known by its header, which repeats the ids that begin its rows."""
    delimiter = max(_DELIMITERS, key=text[-100_000:].rstrip().rpartition("\n")[2].count)
    if ";" in text:
        delimiter = ";"
    records = list(_records(path, text, delimiter))
    for position, (_, header) in enumerate(records[:_LINES_ABOVE_HEADER]):
        ends, body = list(filter(None, header[1:])), records[position + 1 :]
        if len(ends) < 2 or sorted(ends) != sorted(cells[0] for _, cells in body):
            continue
        limits.ZONES.check(len(ends), path)
        decimal, rows = _decimal_mark(delimiter, body), []
        for line, cells in body:
            if len(cells) <= len(ends) or any(cells[len(ends) + 1 :]):
                sources.report(f"{path}, line {line}", f"needs an id and {len(ends)} values.")
            for end, cell in zip(header[1:], cells[1:], strict=False):
                if cell:
                    named = {"origin": cells[0], "destination": end, value: cell}
                    rows.append(Row(sources, path, line, named, decimal))
        return rows
    return None


def _records(path: Path, text: str, delimiter: str) -> Iterator[Record]:
    if not text.isascii():
        text = unicodedata.normalize("NFC", text).translate(_INVISIBLE)
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    line = 1
    try:
        for record in reader:
            cells = [cell.strip() for cell in record]
            if any(cells):
                yield line, cells
            line = reader.line_num + 1
    except csv.Error as error:
        raise InputError(f"{path}, line {line}: {error}.") from error


def find_header(path: Path, text: str, columns: Columns) -> tuple[str, int, list[str]]:
    """The delimiter, the header's line and its columns."""
    required = columns.required
    candidates = [
        (delimiter, line, columns.named(cells))
        for delimiter in _DELIMITERS
        for line, cells in islice(_records(path, text[:100_000], delimiter), _LINES_ABOVE_HEADER)
    ]
    if not candidates:
        raise InputError(f"{path}: is empty. It needs the columns {', '.join(required)}.")
    delimiter, line, names = max(candidates, key=lambda found: len({*required} & {*found[2]}))
    if missing := [column for column in required if column not in names]:
        raise InputError(
            f"{path}, line {line}: the header lacks {examples(map(repr, missing))}. "
            f"It has: {examples(names, 12)[:300]}."
        )
    return delimiter, line, names


def _check_columns(place: str, names: list[str], columns: Columns, sources: Sources) -> None:
    known = [*columns.required, *columns.optional]
    absent = [column for column in known if column not in names]
    for name in filter(None, names):
        if names.count(name) > 1:
            raise InputError(f"{place}: the column '{name}' stands twice.")
        if name not in known and (meant := get_close_matches(name, absent, n=1, cutoff=0.8)):
            sources.warnings.append(
                f"{place}: the column '{name}' is not a standard one. Did you mean '{meant[0]}'?"
            )


def _decimal_mark(delimiter: str, records: list[Record]) -> str:
    if delimiter == ",":
        return "."
    shown = {decimal_mark_shown(cell) for _, cells in records for cell in cells} - {""}
    if len(shown) == 1:
        return shown.pop()
    # Semicolons are the habit of places that write 1.234 for a thousand and more.
    return "" if shown or delimiter == ";" else "."
