"""Delimited text as lines of cells."""

import csv
import io
import re
import unicodedata
from collections.abc import Iterator
from pathlib import Path
from typing import TypeAlias

from ...models import limits
from ...models.errors import InputError
from .ids import unguarded
from .numbers import Typed

DELIMITERS = ",;\t|"
LINES_ABOVE_HEADER = 20
_INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b"))
_END = "\ue001"
# TNTP starts its comments and its header with these signs.
_FILLED_LINE = re.compile(r"(?m)^[^\w\n~<]*\w")

# A line's number and its cells.
Record: TypeAlias = tuple[int, list[str]]


def records(path: Path, text: str, delimiter: str, is_whole: bool = True) -> Iterator[Record]:
    """Empty lines are passed over. Text that is not whole may end within quotes."""
    # The default is shorter than a long geometry. It can only be set for the whole process.
    csv.field_size_limit(max(csv.field_size_limit(), limits.FILE_BYTES.most))
    is_marked = Typed.FLAG in text or "'" in text
    if not text.isascii():
        text = unicodedata.normalize("NFC", text).translate(_INVISIBLE)
    lines = io.StringIO(text)
    reader = csv.reader(_ended(lines), delimiter=delimiter, skipinitialspace=True)
    line = 1
    try:
        for record in reader:
            if record and record[-1].endswith(_END):
                if record != [_END] and is_whole:
                    raise InputError(f"{path}, line {line}: a quote opens here, and never closes.")
                return
            cells = [cell.strip() for cell in record]
            if any(cells):
                yield line, list(map(_unmarked, cells)) if is_marked else cells
            line = reader.line_num + 1
    except csv.Error as error:
        raise InputError(f"{path}, line {line}: {error}.") from error


def _ended(lines: Iterator[str]) -> Iterator[str]:
    yield from lines
    yield _END


def _unmarked(cell: str) -> str:
    return Typed(cell[1:]) if cell.startswith(Typed.FLAG) else unguarded(cell)


def check_length(path: Path, text: str, limit: limits.Limit, header_lines: int = 1) -> None:
    """Count the lines before they are parsed, which would take far more memory."""
    most = limit.most + LINES_ABOVE_HEADER
    if text.count("\n") > most and (lines := sum(1 for _ in _FILLED_LINE.finditer(text))) > most:
        limit.check(lines - header_lines, path)
