"""Which columns of each table were read, which were not, and which the user has named."""

import re
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path

from ...models.case import FileRead
from ...models.errors import unknown

# In place of a column's name: it is not to be read.
NO_COLUMN = "none"
# Columns that would change the answer, in a table of travel, if they were applied.
_MATTERS = re.compile(
    r"pc[eu](_factor)?|dir|direction|directed|one_?way|(.*_)?tolls?(_.*)?|fares?|modes|allowed_uses"
    r"|preload|background_flow|occupancy|turn_penalty|closed"
)
_OF_TRAVEL = (
    "network", "links", "link_types", "projects", "demand", "groups", "gates", "routes", "segments",
)  # fmt: skip
_NOTHING = ("", "0", "0.0", "false", "no", "none")


def column_name(cell: str) -> str:
    return re.sub(r"[\s_-]+", "_", cell.lower().lstrip("# "))


@dataclass
class Header:
    # Each column's name for the readers, with its name in the file.
    written: dict[str, str]
    # The columns that a reader has asked for.
    used: set[str] = field(default_factory=set)
    # The columns that are known to matter, and hold something.
    weighty: set[str] = field(default_factory=set)

    # The columns whose names are nearly those of standard ones that the table lacks.
    misspelled: dict[str, str] = field(default_factory=dict)

    def weigh(self, rows: Iterable[Mapping[str, str]]) -> None:
        """A vehicle's worth in cars says nothing where it is 1, and a direction where all are."""
        for name in filter(_MATTERS.fullmatch, self.written):
            is_one = name.startswith(("pc", "dir", "one", "occ"))
            plain = ("", "1", "1.0", "true", "yes") if is_one else _NOTHING
            if any(row.get(name, "").lower() not in plain for row in rows):
                self.weighty.add(name)


@dataclass
class Headers:
    # The case's tables, and for each of them the file's name for some of the standard columns.
    tables: Mapping[str, Path] = field(default_factory=dict)
    stated: dict[str, dict[str, str]] = field(default_factory=dict)
    found: dict[Path, Header] = field(default_factory=dict)

    def keys_of(self, path: Path) -> list[str]:
        """A GMNS folder's links are the `network`, and its other tables go by their own names."""
        if own := [key for key, table in self.tables.items() if table == path]:
            return own
        is_links = path.name == "link.csv" or path.name.endswith("#links")
        return ["network" if is_links else path.stem]

    def stated_for(self, path: Path) -> dict[str, str]:
        return {
            ours: theirs
            for key in self.keys_of(path)
            for ours, theirs in self.stated.get(key, {}).items()
        }

    def remedy(self, path: Path, column: str, name: str = "NAME") -> str:
        return f"--set columns.{self.keys_of(path)[0]}.{column}={name}"

    def faults(self) -> Iterator[str]:
        """Of the stated columns, once all is read."""
        for key, stated in self.stated.items():
            own = {path: header for path, header in self.found.items() if key in self.keys_of(path)}
            if not own:
                tables = [file_key for path in self.found for file_key in self.keys_of(path)]
                yield f"`columns.{key}`: {unknown('table with a header', key, tables)}"
            for path, header in own.items():
                for ours, theirs in stated.items():
                    if theirs != NO_COLUMN and ours not in header.written:
                        cause = unknown("column", theirs, header.written.values())
                        yield f"{path}: `columns.{key}.{ours}`: {cause}"
                    elif theirs != NO_COLUMN and ours not in header.used:
                        yield f"{path}: `columns.{key}.{ours}`: no column '{ours}' is read here."

    def questions(self) -> Iterator[tuple[str, str, dict[str, str]]]:
        """Of the columns that no reader asked for, once all is read."""
        for path, header in self.found.items():
            key = self.keys_of(path)[0]
            for name, meant in header.misspelled.items():
                if name not in header.used:
                    written, setting = header.written[name], f"columns.{key}.{meant}"
                    readings = {f"{setting}={written}": "it is", f"{setting}=none": "it is not"}
                    yield str(path), f"is the column '{written}' meant as '{meant}'?", readings
            unread = header.weighty - header.used - header.misspelled.keys()
            for name in sorted(unread) if key in _OF_TRAVEL else ():
                cause = (
                    f"the column '{header.written[name]}' may matter, and is not read. Name it as "
                    "one that is, or leave it out."
                )
                yield str(path), cause, {f"columns.{key}.{name}={NO_COLUMN}": "it does not matter"}

    def account(self, opened: Iterable[Path], unopened: Iterable[Path]) -> tuple[FileRead, ...]:
        files = {path: FileRead(str(path), True) for path in opened}
        for path, header in self.found.items():
            files.pop(path.with_name(path.name.rpartition("#")[0] or path.name), None)
            read = [heading for name, heading in header.written.items() if name in header.used]
            unread = [
                heading for name, heading in header.written.items() if name not in header.used
            ]
            files[path] = FileRead(str(path), True, tuple(read), tuple(unread))
        others = (FileRead(str(path), False) for path in unopened if path not in files)
        return (*files.values(), *others)
