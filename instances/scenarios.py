"""Read a table of scenarios: each one's probability, and the parameters and tables that it sets."""

from collections.abc import Callable, Collection
from difflib import get_close_matches
from pathlib import Path
from typing import NamedTuple

from ..models.arrays import Fields
from ..models.errors import InputError, examples
from .tables.numbers import AmbiguousError, parse_number
from .tables.rows import Row, by_id
from .tables.sources import Sources
from .tables.table import Columns, read_table

_COLUMNS = Columns(("scenario",), ("probability",))


class Scenario(NamedTuple):
    # Where its row stands, for messages.
    place: str
    probability: float | None
    settings: Fields


def read_scenarios(
    path: Path,
    sources: Sources,
    tables: Collection[str],
    parameters: Collection[str],
    read_value: Callable[[str], object],
) -> dict[str, Scenario]:
    """A blank cell leaves the case's own setting. A table's path starts from this file's folder."""
    rows = by_id(read_table(path, sources, _COLUMNS), "scenario")
    if not rows:
        raise InputError(f"{path}: lists no scenario.")

    def setting(row: Row, column: str) -> object:
        cell = row.text(column)
        if column in tables:
            return cell if cell == "none" else path.parent / cell.replace("\\", "/")
        try:
            parse_number(cell, row.decimal)
        except ValueError as error:
            if not isinstance(error, AmbiguousError):
                return read_value(cell)
        number = row.number(column, least=-float("inf"))
        return int(number) if number.is_integer() else number

    def holds_notes(column: str) -> bool:
        """Words that name no file, under a name that is no setting's and no slip for one."""
        cells = [setting(row, column) for row in rows.values() if row.has(column)]
        words = [
            cell for cell in cells if isinstance(cell, str) and not Path(cell).suffix[1:].isalpha()
        ]
        if not words or column in parameters or column.startswith("columns"):
            return False
        return " " in "".join(words) or not get_close_matches(column, parameters, cutoff=0.8)

    names = [
        cell for cell in next(iter(rows.values())).cells if cell not in ("scenario", "probability")
    ]
    if unread := list(filter(holds_notes, names)):
        sources.warnings.append(f"{path}: the columns {examples(unread)} were not read.")
    return {
        name: Scenario(
            row.place(),
            row.number("probability", most=1) if "probability" in row.cells else None,
            {
                column: setting(row, column)
                for column in names
                if column not in unread and row.has(column)
            },
        )
        for name, row in rows.items()
    }
