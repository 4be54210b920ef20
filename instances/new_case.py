"""Write a new case: its tables, and a `case.toml` with comments."""

import csv
import io
import textwrap
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, TypeAlias

import tomli_w

from ..models.files import refuse_to_replace, replacing_together, write_text
from .case_file import FORMAT
from .tables.ids import guarded

# A header, then the rows.
Table: TypeAlias = Sequence[Sequence[object]]


@dataclass
class NewCase:
    problem: str
    description: str
    tables: Mapping[str, Table]
    parameters: Mapping[str, Any]
    # Where the data came from and what was assumed, for the top of `case.toml`.
    notes: list[str] = field(default_factory=list)
    # Faults of the data, which every result of the case repeats.
    warnings: list[str] = field(default_factory=list)
    # What every report of the case repeats.
    assumptions: list[str] = field(default_factory=list)
    # The zip of the feeds that it comes from.
    feed: bytes = b""

    def write(self, folder: Path, force: bool = False) -> Path:
        """All of it is written, or nothing."""
        names = {key: f"{key}.csv" for key in self.tables}
        names |= {"feed": "feed.zip"} if self.feed else {}
        for name in ("case.toml", *names.values()):
            refuse_to_replace(folder / name, force)
        with replacing_together(folder) as drafts:
            self._write(drafts, names)
        return folder / "case.toml"

    def _write(self, folder: Path, names: Mapping[str, str]) -> None:
        for key, table in self.tables.items():
            text = io.StringIO()
            csv.writer(text, lineterminator="\n").writerows(
                [guarded(cell) if isinstance(cell, str) else cell for cell in row] for row in table
            )
            write_text(folder / names[key], text.getvalue())
        if self.feed:
            (folder / names["feed"]).write_bytes(self.feed)
        printable = (
            "".join(char if char.isprintable() else " " for char in note) for note in self.notes
        )
        comments = [
            textwrap.fill(note, 100, initial_indent="# ", subsequent_indent="#   ")
            for note in printable
        ]
        content = {
            "format": FORMAT,
            "problem": self.problem,
            "description": self.description,
            **({"assumptions": self.assumptions} if self.assumptions else {}),
            **({"warnings": self.warnings} if self.warnings else {}),
            "data": names,
            "parameters": dict(self.parameters),
        }
        write_text(folder / "case.toml", "\n".join([*comments, tomli_w.dumps(content)]))
