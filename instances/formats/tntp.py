"""The TNTP text formats for networks and trips, as rows."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ...models.errors import InputError
from ..tables.headers import Header
from ..tables.rows import Row
from ..tables.sources import Sources
from ..tables.table import Columns
from ..tables.trip_columns import Numbering, TripColumns

_LINK_COLUMNS = (
    "from", "to", "capacity", "length", "free_flow_time", "b", "power", "speed", "toll", "type",
)  # fmt: skip
_BY_HEADER = Columns(
    _LINK_COLUMNS,
    aliases={
        **dict.fromkeys(("init_node", "init", "tail", "from_node", "a_node"), "from"),
        **dict.fromkeys(("term_node", "term", "head", "to_node", "b_node"), "to"),
        **dict.fromkeys(("fftt", "fft", "ftime", "free_flow"), "free_flow_time"),
        **{"alpha": "b", "beta": "power", "speed_limit": "speed", "link_type": "type"},
    },
)
_METADATUM = re.compile(r"\s*<([^<>]+)>(.*)")
_KNOWN_TAG = re.compile(
    r"(?im)^\s*<(NUMBER OF [A-Z ]+|END OF METADATA|FIRST THRU NODE|TOTAL OD FLOW)>"
)
_NUMBERS = re.compile(r"[0-9.eE+-]+")
_ORIGIN = re.compile(r"\s*origin\b\s*([^\s:;]*)(.*)", re.IGNORECASE)


def is_tntp(path: Path, text: str) -> bool:
    return path.suffix.lower() == ".tntp" or _KNOWN_TAG.search(text[:4000]) is not None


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

    def ask_about_count(self, counts: str) -> None:
        if not self.sources.setting("header_counts"):
            cause = f"the header counts {counts}. Was the file cut short?"
            self.sources.ask(self.path, cause, {"header_counts=ignore": "the file is whole"})

    def links(self) -> list[Row]:
        columns = self._columns()
        header = self.sources.headers.found.setdefault(self.path, Header({}))
        rows: list[Row] = []
        width = 0
        for line, content in self.body:
            cells = _link_cells(content, width)
            row = Row(
                self.sources,
                self.path,
                line,
                dict(zip(columns, cells, strict=False)),
                used=header.used,
            )
            if not row.has("free_flow_time") and re.fullmatch(r"0\.?0*", row.cell("speed")):
                # Exporters leave length / speed blank where the speed is zero.
                row.cells["free_flow_time"] = "inf"
            if len(cells) < 7:
                row.report(
                    f"has {len(cells)} values. A link needs at least 7: from, to, capacity, "
                    "length, free-flow time, B and power."
                )
                continue
            width = width or len(cells)
            if len(cells) != width:
                row.report(f"has {len(cells)} values, but line {rows[0].line} has {width}.")
            elif "" in cells and (blank := [name for name, cell in row.cells.items() if not cell]):
                row.report("has no value.", blank[0])
            rows.append(row)
        if not rows:
            raise InputError(f"{self.path}: has no links.")
        header.written = {name: name for name in rows[0].cells}
        header.weigh([row.cells for row in rows])
        return rows

    def _columns(self) -> list[str]:
        """By the header, if it names those that a link needs. Else by position, with Cost last."""
        cells = re.sub(r"\(.*?\)|;", "", self.header).strip()
        written = [
            cell.strip() for cell in cells.split("\t" if "\t" in cells else None) if cell.strip()
        ]
        stated = self.sources.headers.stated_for(self.path)
        names = _BY_HEADER.named(written, stated)
        if len(set(names)) == len(names) and set(names) >= set(_LINK_COLUMNS[:7]):
            is_a_start = names == list(_LINK_COLUMNS[: len(names)])
            return list(_LINK_COLUMNS) if is_a_start else names
        has_cost = not self.header or re.search(r"\bcost[\s;]*$", self.header)
        return _BY_HEADER.named([*_LINK_COLUMNS, *["cost"] * bool(has_cost)], stated)

    def plain_trips(self) -> TripColumns | None:
        """None unless every entry is `destination : number;`. `trips` says what is wrong then."""
        origin, ids = "", Numbering()
        destinations: list[int] = []
        cells: list[str] = []
        origins, lines, counts = [], [], []
        for line, content in self.body:
            if heading := _ORIGIN.match(content):
                origin, content = heading[1], heading[2]
            words = content.replace(";", " ; ").replace(":", " : ").split()
            count = (len(words) + 1) // 4
            is_plain = words[1::4] == [":"] * count and set(words[3::4]) <= {";"}
            if not (origin and is_plain and len(words) in (4 * count, 4 * count - 1)):
                return None
            destinations += map(ids.__getitem__, words[::4])
            cells += words[2::4]
            origins.append(ids[origin])
            lines.append(line)
            counts.append(count)
        if not cells or not _NUMBERS.fullmatch("".join(cells)):
            return None
        try:
            trips = np.array(cells, dtype=float)
        except ValueError:
            return None
        by_entry = np.repeat(origins, counts), np.array(destinations), trips
        return TripColumns(list(ids), *by_entry, np.repeat(lines, counts))

    def trips(self) -> Iterator[Row]:
        origin = ""
        for line, content in self.body:
            if heading := _ORIGIN.match(content):
                origin, content = heading[1], heading[2]
            for entry in filter(str.strip, content.split(";")):
                destination, colon, trips = entry.partition(":")
                cells = {"destination": destination.strip(), "trips": trips.strip()}
                row = Row(self.sources, self.path, line, {"origin": origin, **cells})
                if colon and origin:
                    yield row
                else:
                    row.report(
                        "expected 'Origin N' and then entries 'destination : trips;', "
                        f"not '{entry.strip()[:40]}'."
                    )


def node_table(text: str) -> str:
    """A node file as CSV. Its columns go by position, unless its header names them `node, x, y`."""
    lines = [re.sub(r"[ \t;,]+", ",", line.strip(" \t~;")) for line in text.split("\n")]
    first = next((at for at, line in enumerate(lines) if re.match(r"[^,]+(,-?[\d.]+){2}", line)), 0)
    names = next((line for line in lines[:first][::-1] if line), "").lower().split(",")
    if {"node", "x", "y"} <= set(names):
        return "\n".join(lines)
    header = ",".join(
        ["node", "x", "y", *(f"column_{at}" for at in range(4, lines[first].count(",") + 2))]
    )
    # With no line to spare for the header, the lines are counted from 2.
    return "\n".join([*[""] * (first - 1), header, *lines[first:]])


def _link_cells(line: str, width: int) -> list[str]:
    """Two tabs in a row are only alignment, unless the line needs a blank cell to be whole."""
    line = line.strip().rstrip("; \t")
    by_tabs = [cell.strip() for cell in line.split("\t")]
    return by_tabs if len(line.split()) < width == len(by_tabs) else line.split()
