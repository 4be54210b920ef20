"""A GMNS folder's tables, with the marks of missing values made blank."""

from dataclasses import dataclass
from pathlib import Path

from ....models.case import NetworkParameters
from ...directions import check_link_count
from ...tables.rows import Row
from ...tables.sources import Sources
from ...tables.table import Columns, parse_table

YES, NO = ("1", "1.0", "true", "t", "yes", "y"), ("0", "0.0", "false", "f", "no", "n")
_MISSING = {"nan", "na", "n/a", "#n/a", "<na>", "null"}
_KEYS = ("node_id", "link_id", "from_node_id", "to_node_id", "ib_link_id", "ob_link_id")


@dataclass(frozen=True)
class Folder:
    path: Path
    sources: Sources
    options: NetworkParameters

    def table(self, name: str, columns: Columns) -> list[Row]:
        path = self.path / f"{name}.csv"
        text = self.sources.text(path)
        if name == "link":
            check_link_count(path, text, columns, self.sources)
        return _blanked(parse_table(path, text, self.sources, columns))

    def optional(self, name: str, columns: Columns) -> list[Row]:
        """Exporters often write a table's header and no rows."""
        return self.table(name, columns) if self._has_rows(name) else []

    def note_files(self) -> None:
        self.sources.seen += [
            self.path / name for name in self.sources.listing(self.path) if name.endswith(".csv")
        ]

    def _has_rows(self, name: str) -> bool:
        path = self.path / f"{name}.csv"
        return path.is_file() and "\n" in self.sources.text(path).strip(" \n,;\t")


def _blanked(rows: list[Row]) -> list[Row]:
    for row in rows:
        for column, cell in row.cells.items():
            is_missing = 1 < len(cell) < 5 and cell.lower() in _MISSING
            if is_missing and (column not in _KEYS or cell == "NaN"):
                row.cells[column] = ""
    return rows
