"""Workbook sheets and data frames as CSV text, so that one table reader serves them all."""

import csv
import io
import math
import warnings as python_warnings
from collections.abc import Callable, Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any, TypeAlias

from ...models import limits
from ...models.errors import InputError, examples, unknown
from .numbers import Typed

# `Sources.ask`.
Ask: TypeAlias = Callable[[object, str, Mapping[str, str]], None]
_TRIM = "If most are empty, delete the rows and columns past the table, and save it again."


def frame_as_csv(frame: Any) -> str:
    """The index counts as a column if it has a name, or if it labels a square matrix."""
    is_matrix = {*map(str, frame.index)} == {*map(str, frame.columns)}
    if is_matrix or any(frame.index.names):
        frame = frame.reset_index(allow_duplicates=True)
    cells = frame.astype(object).where(frame.notna(), None)
    return as_csv([frame.columns, *cells.itertuples(index=False)])


def sheet_as_csv(
    path: Path, raw: bytes, sheet: str, is_wanted: Callable[[str], bool], ask: Ask
) -> str:
    """Formulas are not run: the values that the spreadsheet last saved are read.

    A hidden sheet is read only by its name.
    """
    from openpyxl import load_workbook

    try:
        with python_warnings.catch_warnings():
            python_warnings.simplefilter("ignore")
            books = [
                load_workbook(io.BytesIO(raw), read_only=True, data_only=is_saved)
                for is_saved in (True, False)
            ]
            names = [worksheet.title for worksheet in books[0].worksheets]
            if sheet and sheet not in names:
                raise InputError(f"{path}: {unknown('sheet', sheet, names)}")
            shown = [
                worksheet.title
                for worksheet in books[0].worksheets
                if worksheet.sheet_state == "visible"
            ]
            for own in (books[0][title] for title in ([sheet] if sheet else shown)):
                size = (own.max_row or 0) * (own.max_column or 0)
                limits.SHEET_CELLS.check(size, f"{path}#{own.title}", _TRIM)
            texts = {name: _text(path, books, name) for name in ([sheet] if sheet else shown)}
    except InputError:
        raise
    except Exception as error:  # openpyxl raises many kinds on a damaged workbook.
        raise InputError(f"{path}: is not a readable workbook ({error}).") from error
    wanted = [name for name, text in texts.items() if len(texts) == 1 or is_wanted(text)]
    if not wanted:
        raise InputError(
            f"{path}: none of its visible sheets ({examples(shown, 12)}) has the columns needed. "
            f"Name one, as in {path.name}#{names[-1]}, to see what it lacks."
        )
    return texts[only_one(path, wanted, "sheets", ask)]


def only_one(path: Path, wanted: list[str], kind: str, ask: Ask) -> str:
    if len(wanted) > 1:
        named = " or ".join(f"{path.name}#{title}" for title in wanted[:8])
        ask(path, f"{len(wanted)} {kind} have the columns needed. Name one: {named}.", {})
    return wanted[0]


def _text(path: Path, books: list[Any], sheet: str) -> str:
    # A formula with no saved value must not pass for an empty cell.
    return as_csv(
        [formula if saved is None else saved for saved, formula in zip(*pair, strict=True)]
        for pair in zip(*(_cells(path, book[sheet]) for book in books), strict=True)
    )


def _cells(path: Path, sheet: Any) -> Iterator[list[object]]:
    sheet.reset_dimensions()
    count = 0
    for row in sheet.iter_rows():
        count += len(row) + 1
        limits.SHEET_CELLS.check(count, path)
        yield [_as_shown(cell) for cell in row]


def _as_shown(cell: Any) -> object:
    """An id such as 007 is often the number 7 with a format."""
    if isinstance(cell.value, int) and set(cell.number_format) == {"0"}:
        return str(cell.value).zfill(len(cell.number_format))
    return cell.value


def as_csv(rows: Iterable[Iterable[object]]) -> str:
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows([_cell(cell) for cell in row] for row in rows)
    return text.getvalue()


def _cell(cell: object) -> str:
    if isinstance(cell, float) and math.isnan(cell):
        return ""
    if isinstance(cell, float):
        return str(int(cell)) if cell.is_integer() else f"{Typed.FLAG}{cell}"
    return "" if cell is None else " ".join(str(cell).splitlines())
