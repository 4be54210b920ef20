"""Workbook sheets and data frames as CSV text, so that one table reader serves them all."""

import csv
import io
import warnings as python_warnings
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from ...models import limits
from ...models.errors import InputError, unknown


def frame_as_csv(frame: Any) -> str:
    """The index counts as a column if it has a name, or if it labels a square matrix."""
    is_matrix = {*map(str, frame.index)} == {*map(str, frame.columns)}
    if is_matrix or any(frame.index.names):
        frame = frame.reset_index(allow_duplicates=True)
    cells = frame.astype(object).where(frame.notna(), None)
    return _as_csv([frame.columns, *cells.itertuples(index=False)])


def sheet_as_csv(path: Path, raw: bytes, sheet: str, warnings: list[str]) -> str:
    """Formulas are not run: the values that the spreadsheet last saved are read."""
    try:
        with python_warnings.catch_warnings():
            python_warnings.simplefilter("ignore")
            names, rows = _read_sheet(path, raw, sheet, saved_values=True)
            _, formulas = _read_sheet(path, raw, sheet, saved_values=False)
    except InputError:
        raise
    except Exception as error:  # openpyxl raises many kinds on a damaged workbook.
        raise InputError(f"{path}: is not a readable workbook ({error}).") from error
    if not sheet and len(names) > 1:
        warnings.append(
            f"{path}: has {len(names)} sheets, and the first, '{names[0]}', was read. "
            f"Write {path.name}#{names[1]} to name another."
        )
    # A formula with no saved value must not pass for an empty cell.
    return _as_csv(
        [formula if saved is None else saved for saved, formula in zip(*pair, strict=True)]
        for pair in zip(rows, formulas, strict=True)
    )


def _read_sheet(
    path: Path, raw: bytes, sheet: str, saved_values: bool
) -> tuple[list[str], list[list[object]]]:
    from openpyxl import load_workbook

    book = load_workbook(io.BytesIO(raw), read_only=True, data_only=saved_values)
    if sheet and sheet not in book.sheetnames:
        raise InputError(f"{path}: {unknown('sheet', sheet, book.sheetnames)}")
    chosen = book[sheet or book.sheetnames[0]]
    chosen.reset_dimensions()
    rows, cells = [], 0
    for row in chosen.iter_rows():
        cells += len(row) + 1
        limits.SHEET_CELLS.check(cells, path)
        rows.append([_as_shown(cell) for cell in row])
    return book.sheetnames, rows


def _as_shown(cell: Any) -> object:
    """An id such as 007 is often the number 7 with a format."""
    if isinstance(cell.value, int) and set(cell.number_format) == {"0"}:
        return str(cell.value).zfill(len(cell.number_format))
    return cell.value


def _as_csv(rows: Iterable[Iterable[object]]) -> str:
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows([_cell(cell) for cell in row] for row in rows)
    return text.getvalue()


def _cell(cell: object) -> str:
    if isinstance(cell, float) and cell.is_integer():
        return str(int(cell))
    return "" if cell is None else " ".join(str(cell).splitlines())
