"""A GMNS folder (General Modeling Network Specification), as rows of standard links."""

import math
import re
from collections import defaultdict
from dataclasses import dataclass
from pathlib import Path
from statistics import median

from ...models.errors import InputError, examples
from ..tables.rows import Row, by_id, points
from ..tables.sources import Sources
from ..tables.table import Columns, read_table

_LINKS = Columns(
    ("from_node_id", "to_node_id"),
    ("link_id", "directed", "length", "capacity", "lanes", "free_speed", "toll", "allowed_uses"),
    {
        f"{prefix}{spelling}{suffix}": column
        for column, spellings in {
            "vdf_fftt": ("fftt", "free_flow_time"),
            "vdf_cap": ("cap", "capacity"),
            "vdf_alpha": ("alpha",),
            "vdf_beta": ("beta",),
            "toll": ("toll", "toll_auto", "tollauto"),
        }.items()
        for spelling in spellings
        for prefix in ("vdf_", "vdf")
        for suffix in ("", "1", "_1")
    },
)
_METRES = {"mile": 1609.344, "kilometer": 1000.0, "foot": 0.3048, "meter": 1.0}
_LENGTH_UNITS = {
    **dict.fromkeys(("mile", "miles", "mi"), "mile"),
    **dict.fromkeys(("kilometer", "kilometers", "kilometre", "kilometres", "km"), "kilometer"),
    **dict.fromkeys(("foot", "feet", "ft"), "foot"),
    **dict.fromkeys(("meter", "meters", "metre", "metres", "m"), "meter"),
}
_METRES_PER_HOUR = {"mph": 1609.344, "kph": 1000.0, "kmph": 1000.0, "km/h": 1000.0, "m/s": 3600.0}
_NOT_CARS = {"walk", "ped", "pedestrian", "bike", "bicycle", "bus", "transit", "rail"}
_YES, _NO = ("1", "true", "t", "yes", "y"), ("0", "false", "f", "no", "n")
# Half of all links taking longer than this means that the length unit is wrong.
_PLAUSIBLE_MINUTES = 60


@dataclass(frozen=True)
class Gmns:
    links: list[Row]
    centroids: frozenset[str]
    zones: dict[str, str]
    coordinates: dict[str, tuple[float, float]]


def read_gmns(folder: Path, sources: Sources, length_unit: str | None) -> Gmns:
    nodes = by_id(read_table(folder / "node.csv", sources, Columns(("node_id",))), "node_id")
    rows = _open_to_cars(read_table(folder / "link.csv", sources, _LINKS), sources)
    hours_per_unit = _hours_per_unit(folder, sources, length_unit)
    links = [link for row in rows for link in _links(row, nodes, hours_per_unit)]
    if blank := sum("directed" in row.cells and not row.has("directed") for row in rows):
        sources.warnings.append(
            f"{folder / 'link.csv'}: `directed` is blank on {blank:,} link(s). "
            "They were read as one-way."
        )
    if length_unit is None:
        _check_units(folder, [row for row in rows if not row.has("vdf_fftt")], hours_per_unit)

    centroids = frozenset(node for node, row in nodes.items() if _is_centroid(row))
    coordinates = points(nodes, "x_coord", "y_coord")
    return Gmns(links, centroids, _zones(folder, nodes, centroids, sources), coordinates)


def _is_centroid(node: Row) -> bool:
    is_marked = node.cells.get("is_centroid", "").lower() in _YES
    return is_marked or node.cells.get("node_type", "").lower() == "centroid"


def _open_to_cars(rows: list[Row], sources: Sources) -> list[Row]:
    def is_closed(row: Row) -> bool:
        uses = set(re.findall("[a-z]+", row.cells.get("allowed_uses", "").lower()))
        return bool(uses) and uses <= _NOT_CARS

    if closed := [row for row in rows if is_closed(row)]:
        sources.warnings.append(
            f"{closed[0].path}: {len(closed):,} link(s) do not allow cars, and were left out "
            f"(lines {examples(row.line for row in closed)})."
        )
    return [row for row in rows if not is_closed(row)]


def _hours_per_unit(folder: Path, sources: Sources, length_unit: str | None) -> float:
    """The hours that a link of length 1 takes at speed 1. Without a config, the units agree."""
    if not (folder / "config.csv").exists():
        if length_unit is None:
            return 1.0
        is_metric = length_unit in ("meter", "kilometer")
        return _METRES[length_unit] / _METRES_PER_HOUR["kph" if is_metric else "mph"]
    rows = read_table(folder / "config.csv", sources, Columns(("long_length", "speed")))
    sources.stop_if_problems()
    config = rows[0]
    config.cells = {column: cell.lower() for column, cell in config.cells.items()}
    stated = _LENGTH_UNITS[config.choice("long_length", "unit", _LENGTH_UNITS) or "mile"]
    speed = config.choice("speed", "unit", _METRES_PER_HOUR) or "mph"
    return _METRES[length_unit or stated] / _METRES_PER_HOUR[speed]


def _minutes(row: Row, hours_per_unit: float) -> float:
    if row.has("vdf_fftt"):
        return row.number("vdf_fftt", finite=False)
    length, speed = row.number("length"), row.number("free_speed")
    return length * (60 * hours_per_unit / speed) if speed else math.inf


def _links(row: Row, nodes: dict[str, Row], hours_per_unit: float) -> list[Row]:
    for column in ("from_node_id", "to_node_id"):
        if row.text(column) not in nodes:
            row.report(f"unknown node '{row.text(column)}': it is not in node.csv.", column)
    minutes = _minutes(row, hours_per_unit)
    numbers = {
        "capacity": row.number("vdf_cap", row.number("capacity", 0) * row.number("lanes", 1)),
        "free_flow_time": minutes,
        "length": row.number("length", minutes),
        "b": row.number("vdf_alpha", 0.15),
        "power": row.number("vdf_beta", 4.0),
        "toll": row.number("toll", 0.0),
    }
    cells = {column: repr(number) for column, number in numbers.items()}
    name = row.cells.get("link_id", "")
    tail, head = row.text("from_node_id"), row.text("to_node_id")
    directions = [(name, tail, head)]
    directed = row.cells.get("directed", "").lower()
    if directed in _NO:
        directions.append((name and f"{name}_reverse", head, tail))
    elif directed and directed not in _YES:
        row.report(f"must be true or false, not '{directed}'.", "directed")
    return [
        Row(row.sources, row.path, row.line, cells | {"link": name, "from": tail, "to": head})
        for name, tail, head in directions
    ]


def _check_units(folder: Path, rows: list[Row], hours_per_unit: float) -> None:
    minutes = {row.line: _minutes(row, hours_per_unit) for row in rows}
    finite = [time for time in minutes.values() if time < math.inf]
    if finite and median(finite) > _PLAUSIBLE_MINUTES:
        slow = [line for line, time in minutes.items() if time > _PLAUSIBLE_MINUTES]
        raise InputError(
            f"{folder / 'link.csv'}, line {slow[0]}, column 'length': {len(slow):,} of "
            f"{len(minutes):,} links take over an hour at free speed (lines {examples(slow)}), so "
            "the length unit looks wrong. State the true one, as with --set length_unit=foot or "
            "--set length_unit=meter."
        )


def _zones(
    folder: Path, nodes: dict[str, Row], centroids: frozenset[str], sources: Sources
) -> dict[str, str]:
    """Each zone's one node or one centroid. Without those, trips must go by node ids."""
    members = defaultdict(list)
    for node, row in nodes.items():
        if row.has("zone_id") and (row.text("zone_id") != "0" or node in centroids):
            members[row.text("zone_id")].append(node)
    chosen = {
        zone: [node for node in inside if node in centroids] or inside
        for zone, inside in members.items()
    }
    if shared := [zone for zone, inside in chosen.items() if len(inside) > 1]:
        sources.warnings.append(
            f"{folder / 'node.csv'}: {len(shared):,} zone(s) have several nodes and no centroid "
            f"({examples(shared)}), so the ids in the demand are read as node ids."
        )
        return {}
    return {zone: inside[0] for zone, inside in chosen.items()}
