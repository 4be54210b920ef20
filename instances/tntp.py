"""The TNTP text formats for networks and trips, as rows."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from ..models.errors import InputError
from .rows import Row
from .sources import Sources

_LINK_COLUMNS = (
    "from", "to", "capacity", "length", "free_flow_time", "b", "power", "speed", "toll", "type",
)  # fmt: skip
_METADATUM = re.compile(r"\s*<([^<>]+)>(.*)")
_ORIGIN = re.compile(r"\s*origin\b\s*([^\s:;]*)(.*)", re.IGNORECASE)


def is_tntp(path: Path, text: str) -> bool:
    opening = re.search(r"^\s*<[A-Z ]+>", text[:4000], re.IGNORECASE | re.MULTILINE)
    return path.suffix.lower() == ".tntp" or opening is not None


@dataclass(frozen=True)
class TntpFile:
    sources: Sources
    path: Path
    metadata: dict[str, Row]
    body: list[tuple[int, str]]
    # The last comment before the body, which by custom names the columns.
    header: str

    @classmethod
    def parse(cls, path: Path, text: str, sources: Sources) -> "TntpFile":
        metadata: dict[str, Row] = {}
        body: list[tuple[int, str]] = []
        header = ""
        for line, content in enumerate(text.split("\n"), start=1):
            data, _, comment = content.partition("~")
            if tag := _METADATUM.match(data):
                name = " ".join(tag[1].upper().split())
                metadata[name] = Row(sources, path, line, {name: tag[2].strip(" \t;")})
            elif data.strip(" \t;\u00a0"):
                body.append((line, data))
            elif not body and "capacity" in comment.lower():
                header = comment.lower()
        return cls(sources, path, metadata, body, header)

    def number(self, name: str, default: float) -> float:
        return self.metadata[name].number(name, default) if name in self.metadata else default

    def links(self) -> list[Row]:
        """Columns go by position. The eleventh is the Cost, unless the header says otherwise."""
        has_cost = not self.header or re.search(r"\bcost[\s;]*$", self.header)
        columns = (*_LINK_COLUMNS, "cost") if has_cost else _LINK_COLUMNS
        rows: list[Row] = []
        width = 0
        for line, content in self.body:
            cells = content.strip().rstrip("; \t").split()
            row = Row(self.sources, self.path, line, dict(zip(columns, cells, strict=False)))
            if len(cells) < 7:
                row.report(
                    f"has {len(cells)} values. A link needs at least 7: from, to, capacity, "
                    "length, free-flow time, B and power."
                )
                continue
            width = width or len(cells)
            if len(cells) != width:
                row.report(f"has {len(cells)} values, but line {rows[0].line} has {width}.")
            rows.append(row)
        if not rows:
            raise InputError(f"{self.path}: has no links.")
        return rows

    def trips(self) -> Iterator[Row]:
        origin = ""
        for line, content in self.body:
            if heading := _ORIGIN.match(content):
                origin, content = heading[1], heading[2]
            for entry in filter(str.strip, content.split(";")):
                destination, colon, trips = entry.partition(":")
                cells = {
                    "origin": origin,
                    "destination": destination.strip(),
                    "trips": trips.strip(),
                }
                row = Row(self.sources, self.path, line, cells)
                if colon and origin:
                    yield row
                else:
                    row.report(
                        "expected 'Origin N' and then entries 'destination : trips;', "
                        f"not '{entry.strip()[:40]}'."
                    )
