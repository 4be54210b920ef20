"""The one reader of tables, as spreadsheets and people save them."""

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from difflib import get_close_matches
from itertools import islice
from pathlib import Path

from ...models import limits
from ...models.errors import InputError, examples
from .headers import Header, column_name
from .ids import spelled_as_in
from .numbers import Decimal, marks_shown
from .records import DELIMITERS, LINES_ABOVE_HEADER, Record, check_length, records
from .rows import Row
from .sources import WORKBOOKS, Sources, split_part

_TOTAL = re.compile(r"((grand )?totals?|sum):?", re.IGNORECASE)
# Columns of names, whose points and commas say nothing of the file's decimal mark.
_NAMES = re.compile(
    r"from|to|link|node|origin|destination|zone|project|route|phase|scenario|centre|region|index"
    r"|variable|.*(_id|name|type|uses)"
)
_OF_ONE_DIRECTION = re.compile(r"(ab|ba).*|.*_(ab|ba)")
_HEAD = 200_000
SHAPEFILE_LETTERS = 10


@dataclass(frozen=True)
class Columns:
    required: Sequence[str]
    optional: Sequence[str] = ()
    # Other spellings, each with the column that it stands for.
    aliases: Mapping[str, str] = field(default_factory=dict)
    most_rows: limits.Limit | None = None
    # Names of ten letters that the reader completes itself.
    left_cut: Sequence[str] = ()
    can_be_renamed: bool = True

    def named(self, cells: list[str], stated: Mapping[str, str]) -> list[str]:
        """`stated` holds the user's word: the file's own name for some of the columns."""
        known = {column.replace("_", ""): column for column in (*self.required, *self.optional)}
        chosen = {column_name(theirs): ours for ours, theirs in stated.items()}
        own = [column_name(cell) for cell in cells]
        names = [known.get(name.replace("_", ""), self._in_full(name)) for name in own]
        for position, name in enumerate(own):
            if name in chosen:
                names[position] = chosen[name]
            elif {name, names[position], self.aliases.get(name)} & stated.keys():
                names[position] = f"({name})"
        for position, name in enumerate(names):
            if (meant := self.aliases.get(name)) and meant not in names:
                names[position] = meant
        return names

    def _in_full(self, name: str) -> str:
        """A shapefile cuts its names to ten letters, which may still fit only one column."""
        if len(name) != SHAPEFILE_LETTERS or name in self.aliases or name in self.left_cut:
            return name
        whole = (*self.required, *self.optional, *self.aliases)
        meant = {
            self.aliases.get(long_name, long_name): long_name
            for long_name in whole[::-1]
            if long_name.startswith(name)
        }
        return meant.popitem()[1] if len(meant) == 1 else name


def read_table(path: Path, sources: Sources, columns: Columns) -> list[Row]:
    return parse_table(path, table_text(path, sources, columns), sources, columns)


def table_text(path: Path, sources: Sources, columns: Columns, or_matrix: bool = False) -> str:
    """The file's text. Of a workbook, that of the sheet that holds such a table."""

    def is_wanted(text: str) -> bool:
        return _has_header(path, text, columns, sources) or (
            or_matrix and bool(_matrix(path, text))
        )

    return sources.text(path, is_wanted)


def parse_table(path: Path, text: str, sources: Sources, columns: Columns) -> list[Row]:
    """The rows under the header, which is the first line that names the required columns."""
    delimiter, header_line, names = find_header(path, text, columns, sources)
    if columns.most_rows is not None:
        check_length(path, text, columns.most_rows)
    (_, written), *body = (
        record for record in records(path, text, delimiter) if record[0] >= header_line
    )
    header = note_header(path, header_line, names, written, columns, sources)
    # A download from the Census Bureau has a row of labels under its header.
    first = dict(zip(map(column_name, written), body[0][1], strict=False)) if body else {}
    if first.get("geo_id", "").lower() in ("geography", "id"):
        del body[0]
    if not body:
        raise InputError(f"{path}: has no rows under its header on line {header_line}.")
    if len(body) > 1 and _TOTAL.fullmatch((last := body[-1])[1][0]):
        cause = (
            f"'{last[1][0]}' looks like a row of totals. Delete it, or move it up if it is data."
        )
        sources.report(f"{path}, line {last[0]}", cause)
        body.pop()
    decimal = _decimal(path, sources, delimiter, _marks(delimiter, names, columns, body))
    rows, has_quotes = [], '"' in text
    for line, cells in body:
        padded = cells + [""] * (len(names) - len(cells))
        row = Row(sources, path, line, dict(zip(names, padded, strict=False)), decimal, header.used)
        if has_quotes and _has_swallowed_rows(cells, delimiter, len(names)):
            row.report(
                "a quoted cell runs on over lines that look like rows. Remove the stray quote, or "
                "put the cell's text on one line."
            )
        if any(cells[len(names) :]) or len(cells) < len(columns.required):
            row.report(f"has {len(cells)} values, but the header has {len(names)} columns.")
        else:
            rows.append(row)
    header.weigh([row.cells for row in rows])
    return rows


def _has_swallowed_rows(cells: list[str], delimiter: str, width: int) -> bool:
    lines = (line for cell in cells for line in cell.split("\n")[1:])
    return any(line.count(delimiter) >= width - 1 > 0 for line in lines)


def glance(
    path: Path, text: str, columns: Columns, sources: Sources, wanted: Sequence[str] = ()
) -> Iterator[list[str]]:
    """Each row's required cells, or those `wanted`, with none kept in memory."""
    if _has_header(path, text, columns, sources):
        delimiter, header_line, names = find_header(path, text, columns, sources)
        places = [names.index(name) for name in wanted or columns.required]
        for line, cells in records(path, text, delimiter):
            if line > header_line and len(cells) > max(places):
                yield [cells[place] for place in places]


def parse_list_or_matrix(path: Path, text: str, sources: Sources, columns: Columns) -> list[Row]:
    """Rows of origin, destination and one value, which a square matrix may also hold."""
    if _has_header(path, text, columns, sources) or (matrix := _matrix(path, text)) is None:
        return parse_table(path, text, sources, columns)
    delimiter, ends, body = matrix
    marks = marks_shown(cell for _, cells in body for cell in cells[1:])
    decimal, rows = _decimal(path, sources, delimiter, marks), []
    count = len(list(filter(None, ends)))
    for line, cells in body:
        if len(cells) <= count or any(cells[count + 1 :]):
            sources.report(f"{path}, line {line}", f"needs an id and {count} values.")
        for end, cell in zip(ends, cells[1:], strict=False):
            if cell:
                named = {"origin": cells[0], "destination": end, columns.required[2]: cell}
                rows.append(Row(sources, path, line, named, decimal))
    return rows


def _matrix(path: Path, text: str) -> tuple[str, list[str], list[Record]] | None:
    """A matrix is known by its header, which repeats the ids that begin its rows."""
    last_line = text[-_HEAD:].rstrip().rpartition("\n")[2]
    # A comma may also be a decimal mark, so any other separator comes first.
    delimiter = (
        ";"
        if ";" in text
        else next((delimiter for delimiter in "\t|" if delimiter in last_line.strip()), ",")
    )
    width = last_line.count(delimiter)
    if width > limits.ZONES.most:
        check_length(path, text, limits.ZONES)
    if text.count("\n") > 10 * (width + LINES_ABOVE_HEADER) and last_line.strip(delimiter):
        return None
    lines = list(records(path, text, delimiter))
    for position, (_, header) in enumerate(lines[:LINES_ABOVE_HEADER]):
        ends, body = list(filter(None, header[1:])), lines[position + 1 :]
        known = set(ends)
        starts = [spelled_as_in(known, cells[0]) for _, cells in body]
        if len(ends) > 1 and sorted(ends) == sorted(starts):
            limits.ZONES.check(len(ends), path)
            return delimiter, header[1:], body
    return None


def _has_header(path: Path, text: str, columns: Columns, sources: Sources) -> bool:
    try:
        find_header(path, text, columns, sources)
    except InputError:
        return False
    return True


def find_header(
    path: Path, text: str, columns: Columns, sources: Sources
) -> tuple[str, int, list[str]]:
    """The delimiter, the header's line and its columns."""
    required, stated = columns.required, sources.headers.stated_for(path)
    candidates = [
        (delimiter, line, columns.named(cells, stated))
        for delimiter in DELIMITERS
        for line, cells in islice(records(path, text[:_HEAD], delimiter, False), LINES_ABOVE_HEADER)
    ]
    if not candidates:
        raise InputError(f"{path}: is empty. It needs the columns {', '.join(required)}.")
    known = {*required, *columns.optional}
    delimiter, line, names = max(
        candidates, key=lambda header: (len({*required} & {*header[2]}), len(known & {*header[2]}))
    )
    if missing := [column for column in required if column not in names]:
        is_layer = path in sources.layers and len(sources.layers[path].shapes)
        lack = (
            f"{path}: the features lack" if is_layer else f"{path}, line {line}: the header lacks"
        )
        remedy = sources.headers.remedy(path, missing[0])
        raise InputError(
            f"{lack} {examples(map(repr, missing))}. {'They have' if is_layer else 'It has'}: "
            f"{examples(names, 12)[:300]}."
            + f" If one of those is it, name it: {remedy}."
            * (sources.habits is not None and columns.can_be_renamed)
        )
    return delimiter, line, names


def note_header(
    path: Path, line: int, names: list[str], written: list[str], columns: Columns, sources: Sources
) -> Header:
    """Check it, and keep it for the account of what was read."""
    place, known = f"{path}, line {line}", [*columns.required, *columns.optional]
    absent = [
        name for name in known if name not in names and name not in sources.headers.stated_for(path)
    ]
    by_name = {name: heading for name, heading in zip(names, written, strict=False) if name}
    header = sources.headers.found.setdefault(path, Header(by_name))
    for name in filter(None, names):
        if names.count(name) > 1:
            raise InputError(f"{place}: the column '{name}' stands twice.")
        is_free = name not in known and name[0] != "(" and not _OF_ONE_DIRECTION.fullmatch(name)
        for meant in get_close_matches(name, absent, n=1, cutoff=0.8) if is_free else ():
            header.misspelled[name] = meant
    header.used |= {*columns.required} | (
        {*columns.optional} & sources.headers.stated_for(path).keys()
    )
    return header


def _marks(delimiter: str, names: list[str], columns: Columns, body: list[Record]) -> set[str]:
    """The columns that are read come first: another may hold a list such as 1,2."""

    def shown_by(chosen: set[str]) -> set[str]:
        places = [
            at for at, name in enumerate(names) if name in chosen and not _NAMES.fullmatch(name)
        ]
        return marks_shown(cells[at] for _, cells in body for at in places if at < len(cells))

    read = {*columns.required, *columns.optional}
    return shown_by(read) or shown_by({*names} - read) - {delimiter}


def _decimal(path: Path, sources: Sources, delimiter: str, marks: set[str]) -> Decimal:
    if len(marks) == 1:
        return Decimal(marks.pop())
    if sources.habits is not None and sources.habits.decimal:
        return Decimal[sources.habits.decimal.upper()]
    # Semicolons are the habit of places that write 1.234 for a thousand and more.
    is_open = marks or delimiter == ";" or split_part(path)[0].suffix.lower() in WORKBOOKS
    return Decimal.OPEN if is_open else Decimal.LIKELY_POINT
