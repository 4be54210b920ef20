"""A planner's zone table, and car times between its zones."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ....models.arrays import Floats
from ....models.case import NetworkParameters
from ....models.errors import InputError, examples, unknown
from ....models.globe import metres_between
from ...free_flow import free_flow_times
from ...network import read_network
from ...tables.rows import Row, by_id
from ...tables.sources import Sources
from ...tables.table import Columns, column_name, parse_list_or_matrix, table_text
from ...zone_table import ZONE_ALIASES, zone_rows

DETOUR, CAR_KMH = 1.3, 30.0
_ZONES = Columns(
    ("zone", "lon", "lat"),
    ("intersections",),
    ZONE_ALIASES,
)
# These take in the names that r5py and r5r write.
_CAR_TIMES = Columns(
    ("origin", "destination", "minutes"),
    aliases={
        **dict.fromkeys(("from", "from_id", "o_zone_id"), "origin"),
        **dict.fromkeys(("to", "to_id", "d_zone_id"), "destination"),
        **dict.fromkeys(("time", "travel_time", "travel_time_p50"), "minutes"),
    },
)
_USUAL = {
    "--protected": ("protected_persons", "protected", "population", "pop"),
    "--amenities": ("amenities", "jobs", "employment", "emp"),
}
_MISSING = ("", "na", "n/a", "nan", "null", "none", "-")


@dataclass(frozen=True)
class Zone:
    name: str
    place: tuple[float, float]
    # Zero where the table has no value.
    protected: float
    amenities: float
    intersections: float
    # None if the table has no such column.
    persons: float | None = None


def read_zones(
    path: Path, sources: Sources, protected: str | None, amenities: str | None, notes: list[str]
) -> list[Zone]:
    rows = by_id(zone_rows(path, sources, _ZONES)[0], "zone")
    sources.stop_if_problems()
    header = list(next(iter(rows.values())).cells)
    people = _column(path, header, "--protected", protected)
    jobs = _column(path, header, "--amenities", amenities)
    notes.append(
        f"Protected persons are the column '{people}' of {path.name}, and amenities '{jobs}'."
    )
    if "intersections" not in header:
        notes.append("The zone table has no `intersections` column, so every origin counts 1.")
    everyone = [it for it in ("persons", "population", "pop") if it in header]
    roles = {
        "lon": "at all",
        "lat": "at all",
        people: "as origins",
        "intersections": "as origins",
        jobs: "as destinations",
    }

    def is_missing(row: Row, column: str) -> bool:
        return column in header and row.cells[column].lower() in _MISSING

    for column, role in roles.items():
        if lacking := [name for name, row in rows.items() if is_missing(row, column)]:
            notes.append(
                f"{len(lacking)} zone(s) have no '{column}' and are not used {role}: "
                f"{examples(lacking, 30)}."
            )

    def zone(name: str, row: Row) -> Zone:
        is_home = not (is_missing(row, people) or is_missing(row, "intersections"))
        return Zone(
            name,
            (row.number("lon", least=-180, most=180), row.number("lat", least=-90, most=90)),
            row.number(people) if is_home else 0.0,
            0.0 if is_missing(row, jobs) else row.number(jobs),
            row.number("intersections", 1.0, positive=True) if is_home else 1.0,
            next((0.0 if is_missing(row, it) else row.number(it) for it in everyone), None),
        )

    return [
        zone(name, row)
        for name, row in rows.items()
        if not (is_missing(row, "lon") or is_missing(row, "lat"))
    ]


def _column(path: Path, header: list[str], option: str, given: str | None) -> str:
    for name in _USUAL[option] if given is None else [column_name(given)]:
        if name in header:
            return name
    if given is None:
        raise InputError(f"{path}: name a column with {option}. It has: {examples(header, 20)}.")
    raise InputError(f"{path}: {option}: {unknown('column', given, header)}")


def places_of(zones: list[Zone]) -> Floats:
    return np.array([zone.place for zone in zones]).reshape(-1, 2)


def estimated_minutes(origins: list[Zone], destinations: list[Zone]) -> Floats:
    metres = metres_between(places_of(origins)[:, None], places_of(destinations)[None])
    return DETOUR * metres / 1000 / CAR_KMH * 60


def tabled_minutes(
    path: Path, sources: Sources, origins: list[Zone], destinations: list[Zone]
) -> Floats:
    """From a list or a square matrix. A pair that it lacks is NaN."""
    text = table_text(path, sources, _CAR_TIMES, or_matrix=True)
    listed = parse_list_or_matrix(path, text, sources, _CAR_TIMES)
    names = {zone.name for zone in (*origins, *destinations)}
    for row in listed:
        row.id_in("origin", names)
        row.id_in("destination", names)
    rows = by_id(listed, "origin", "destination")

    def minutes(start: Zone, end: Zone) -> float:
        row = rows.get((start.name, end.name))
        if row is None or row.cells["minutes"].lower() in _MISSING:
            return 0.0 if start is end else np.nan
        return row.number("minutes")

    return np.array([[minutes(start, end) for end in destinations] for start in origins])


def driven_minutes(
    path: Path,
    sources: Sources,
    options: NetworkParameters,
    origins: list[Zone],
    destinations: list[Zone],
) -> Floats:
    """Free-flow times. A zone is at the network's zone of that id, or else the nearest node."""
    quiet = Sources(habits=options)
    lenient = {"zero_capacity": "unlimited", "infinite_time": "drop"}
    roads = read_network(
        path,
        quiet,
        NetworkParameters.model_validate(lenient | options.model_dump(exclude_unset=True)),
    )
    sources.problems |= quiet.problems
    sources.warnings += [
        warning
        for warning in quiet.warnings
        if "capacit" not in warning and "congests" not in warning
    ]
    network = roads.network.with_turns(roads.network.nodes)
    nodes = network.nodes
    placed = [node for node in nodes if node in network.coordinates]
    at = np.array([network.coordinates[node] for node in placed]).reshape(-1, 2)
    is_on_globe = len(at) and (np.abs(at) <= [180, 90]).all()

    def node_of(zone: Zone) -> str:
        if roads.zones.get(zone.name) in nodes:
            return roads.zones[zone.name]
        if is_on_globe:
            return placed[metres_between(at, np.array(zone.place)).argmin()]
        if zone.name not in nodes:
            raise InputError(
                f"{path}: has no zone or node '{zone.name}', and no longitudes to find one by."
            )
        return zone.name

    minutes = free_flow_times(
        network, list(map(node_of, origins)), list(map(node_of, destinations))
    )
    return np.where(np.isinf(minutes), np.nan, minutes)
