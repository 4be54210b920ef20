"""A GTFS feed's files as tables of text, indexed by line number."""

import re
import sys
from collections.abc import Sequence
from pathlib import Path, PurePosixPath

import numpy as np
import pandas as pd

from ...models.arrays import Floats
from ...models.errors import InputError, examples
from ..tables.records import records
from ..tables.sources import Sources
from ..tables.table import Columns, find_header

# The columns of ids, which two feeds may both use.
_IDS = re.compile(r"(from_|to_)?(stop|route|trip|service|shape|block|agency)_id|parent_station")
_DEEPEST = 2


def feeds_in(paths: Sequence[Path], sources: Sources) -> list["Feed"]:
    """Each path is a feed, or holds several: in folders, or in zips. Their ids get their names."""
    homes = [home for path in paths for home in _homes(path, sources, _DEEPEST) or [path]]
    names = [home.name.removesuffix(".zip") for home in homes]
    if len(set(names)) < len(names):
        names = [f"{name}{number}" for number, name in enumerate(names, 1)]
    prefixes = [f"{name}:" for name in names] if len(homes) > 1 else [""]
    return [Feed(home, sources, prefix) for home, prefix in zip(homes, prefixes, strict=True)]


def _homes(path: Path, sources: Sources, depth: int) -> list[Path]:
    names = sources.listing(path)
    marks = [
        name
        for name in names
        if PurePosixPath(name).name.lower() in ("trips.txt", "stop_times.txt")
    ]
    folders = list(dict.fromkeys((path / mark).parent for mark in marks))
    if path in folders or not depth:
        return [path] if path in folders else folders
    inner = [path / name for name in names if name.lower().endswith(".zip")]
    inner += sorted(folder for folder in path.iterdir() if folder.is_dir()) if path.is_dir() else []
    return folders + [home for member in inner for home in _homes(member, sources, depth - 1)]


class Feed:
    """A folder, a zip, or a folder in a zip. `prefix` stands before each of its ids."""

    def __init__(self, path: Path, sources: Sources, prefix: str = "") -> None:
        self.path, self.sources, self.prefix = path, sources, prefix
        is_whole = path.is_dir() or path.is_file() or path.suffix.lower() == ".zip"
        names = sources.listing(path) if is_whole else sources.beside(path / "trips.txt")
        self._members = {name.lower(): name for name in names if "/" not in name}
        self._read: set[str] = set()

    def has(self, name: str) -> bool:
        return name in self._members and "\n" in self._text(name).strip()

    @property
    def unread(self) -> list[str]:
        return sorted(name for name in self._members.keys() - self._read if name.endswith(".txt"))

    def texts(self) -> dict[str, str]:
        """Each file of the feed, by its name in lower case."""
        return {
            name: self.sources.plain(self.path / member) + "\n"
            for name, member in self._members.items()
            if name.endswith(".txt") or name == "locations.geojson"
        }

    def table(
        self, name: str, required: Sequence[str], optional: Sequence[str] = ()
    ) -> pd.DataFrame:
        """Repeated rows count once. An absent optional column is blank."""
        if name not in self._members:
            raise InputError(f"{self.path}: has no {name}.")
        path, text = self.path / name, self._text(name)
        columns = Columns(required, optional, can_be_renamed=False)
        delimiter, header_line, names = find_header(path, text, columns, self.sources)
        places = {
            column: names.index(column) for column in (*required, *optional) if column in names
        }
        lines: list[int] = []
        cells: dict[str, list[str]] = {column: [] for column in places}
        for line, row in records(path, text, delimiter):
            if line > header_line:
                lines.append(line)
                for column, at in places.items():
                    cells[column].append(sys.intern(row[at]) if at < len(row) else "")
        for column in filter(_IDS.fullmatch, places if self.prefix else ()):
            cells[column] = [cell and self.prefix + cell for cell in cells[column]]
        whole = {column: cells.get(column, "") for column in (*required, *optional)}
        table = pd.DataFrame(whole, index=lines, dtype=object)
        table = table[(table != "").any(axis=1)].drop_duplicates()
        table.attrs["name"] = name
        return table

    def refuse_any(
        self, table: pd.DataFrame, is_bad: np.ndarray | pd.Series, column: str, cause: str
    ) -> None:
        bad = table[np.asarray(is_bad, dtype=bool)]
        if len(bad):
            more = f" So do lines {examples(bad.index[1:])}." if len(bad) > 1 else ""
            place = f"{self.path / table.attrs['name']}, line {bad.index[0]}, column '{column}'"
            raise InputError(f"{place}: holds '{bad[column].iloc[0]}', which {cause}.{more}")

    def warn(self, name: str, lines: Sequence[int], cause: str) -> None:
        self.sources.warnings.append(f"{self.place(name, lines)}: {cause}")

    def place(self, name: str, lines: Sequence[int]) -> str:
        more = f" and {len(lines) - 1:,} more" if len(lines) > 1 else ""
        return f"{self.path.absolute().name}/{name}, line {min(lines)}{more}"

    def numbers(
        self,
        table: pd.DataFrame,
        column: str,
        least: float = 0,
        most: float = 1e15,
        blank: float | None = None,
    ) -> Floats:
        """`blank` stands for an empty cell, where one is allowed."""
        codes, distinct = pd.factorize(table[column])
        written = pd.Series([cell.replace(",", ".") for cell in distinct], dtype=object)
        numbers = pd.to_numeric(written, errors="coerce").to_numpy(dtype=float)[codes]
        is_left_out = (table[column] == "").to_numpy() & (blank is not None)
        span = f"from {least:g} to {most:g}" if most < 1e15 else f"of {least:g} or more"
        is_good = is_left_out | ((numbers >= least) & (numbers <= most))
        self.refuse_any(table, ~is_good, column, f"is not a number {span}")
        return numbers if blank is None else np.where(is_left_out, blank, numbers)

    def places(self, table: pd.DataFrame, prefix: str) -> Floats:
        longitudes = self.numbers(table, f"{prefix}_lon", -180, 180)
        return np.column_stack([longitudes, self.numbers(table, f"{prefix}_lat", -90, 90)])

    def seconds(self, table: pd.DataFrame, column: str) -> Floats:
        """Times of day, which may pass 24:00. A blank one is NaN."""
        codes, distinct = pd.factorize(table[column])
        parts = pd.Series(distinct, dtype=object).str.extract(
            r"^(\d{1,3}):([0-5]\d)(?::([0-5]\d))?$"
        )
        seconds = (parts.astype(float).fillna({2: 0}).to_numpy() @ [3600, 60, 1])[codes]
        self.refuse_any(
            table,
            np.isnan(seconds) & (table[column] != ""),
            column,
            "is not a time such as 07:30:00",
        )
        return np.asarray(seconds)

    def _text(self, name: str) -> str:
        self._read.add(name)
        return self.sources.plain(self.path / self._members[name])
