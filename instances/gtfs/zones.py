"""A planner's zone table, and car times between its zones."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from ...models.arrays import Floats
from ...models.case import NetworkParameters
from ...models.errors import InputError, counted, examples, unknown
from ...models.globe import Places, are_on_globe, metres_between
from ...models.zones import EVERYONE, Ring
from ..census import census_areas, shares_by_area, tell_of_sharing, whole_of
from ..free_flow import free_flow_times
from ..network import read_network
from ..tables.headers import column_name
from ..tables.places import on_globe
from ..tables.rows import Row, ask_about_blanks, by_id, lines_of, points
from ..tables.sources import Sources
from ..tables.table import Columns, parse_list_or_matrix, read_table, table_text
from ..zone_table import GROUP_COLUMN, ZONE_ALIASES, zone_rows

DETOUR, CAR_KMH = 1.3, 30.0
_ZONES = Columns(
    ("zone", "lon", "lat"),
    ("intersections", "persons"),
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
    "--protected": ("protected_persons", "protected", "protected_share", "protected_", "persons"),
    "--amenities": ("amenities", "jobs", "employment", "emp"),
}
_CENSUS = replace(_ZONES, required=())
_MISSING = ("", "na", "n/a", "nan", "null", "none", "-")
NO_INTERSECTIONS = "The zone table has no `intersections` column, so every origin counts 1."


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
    # The persons of any further groups, which may overlap.
    groups: Mapping[str, float] = field(default_factory=dict)
    outlines: Sequence[Ring] = ()


def read_zones(
    path: Path,
    sources: Sources,
    protected: str | None,
    amenities: str | None,
    notes: list[str],
    census: Path | None = None,
    groups: Sequence[str] = (),
) -> list[Zone]:
    """`groups` are columns beside those that bear a group's name, as `low_income_share` does."""
    listed, rings = zone_rows(path, sources, _ZONES)
    rows, outlines = (
        by_id(listed, "zone"),
        {row.line: own for row, own in zip(listed, rings, strict=True)},
    )
    sources.stop_if_problems()
    areas = read_table(census, sources, _CENSUS) if census else list(rows.values())
    header = list(next(iter(rows.values())).cells)
    people = _column(areas[0], "--protected", protected)
    jobs = _column(next(iter(rows.values())), "--amenities", amenities)
    written = sources.headers.found[areas[0].path].written[people]
    notes.append(
        f"Protected persons are the column '{column_name(written)}' of {areas[0].path.name}, and "
        f"amenities '{jobs}'."
    )
    if "intersections" not in header:
        notes.append(NO_INTERSECTIONS)
    roles = {
        "lon": "at all",
        "lat": "at all",
        people: "as origins",
        "intersections": "as origins",
        jobs: "as destinations",
    }
    for column, role in roles.items():
        if lacking := [name for name, row in rows.items() if _is_missing(row, column)]:
            shown = column_name(written) if column == people else column
            notes.append(
                f"{counted(len(lacking), 'zone', 'have')} no '{shown}' and are not used {role}: "
                f"{examples(lacking, 30)}."
            )
    _ask_about_gaps(list(rows.values()), areas, people, jobs)
    areas, shapes = census_areas(areas, ("persons", people)) if census else (areas, [])
    counts, everyone = _people(areas, people)
    further = _groups(areas, people, groups) if everyone is not None or groups else {}
    if census:
        shares = shares_by_area(census, shapes, list(rows.values()))
        sources.warnings.append(
            tell_of_sharing(census, shares, counts if everyone is None else everyone)
        )
        counts, everyone = shares @ counts, None if everyone is None else shares @ everyone
        further = {group: shares @ persons for group, persons in further.items()}
    places = _places(
        {
            n: row
            for n, row in rows.items()
            if not (_is_missing(row, "lon") or _is_missing(row, "lat"))
        }
    )

    def zone(at: int, name: str, row: Row) -> Zone:
        is_home = not (_is_missing(row, people) or _is_missing(row, "intersections"))
        return Zone(
            name,
            places[name],
            float(counts[at]) if is_home else 0.0,
            0.0 if _is_missing(row, jobs) else row.number(jobs),
            row.number("intersections", 1.0, positive=True) if is_home else 1.0,
            None if everyone is None else float(everyone[at]),
            {group: float(persons[at]) for group, persons in further.items()},
            outlines[row.line],
        )

    return [zone(at, name, row) for at, (name, row) in enumerate(rows.items()) if name in places]


def _groups(areas: list[Row], protected: str, given: Sequence[str]) -> dict[str, Floats]:
    named = [cell for cell in areas[0].cells if GROUP_COLUMN.fullmatch(cell) and cell != protected]
    groups: dict[str, Floats] = {}
    for column in (*(_column(areas[0], "--protected", name) for name in given), *named):
        group = found[1] if (found := GROUP_COLUMN.fullmatch(column)) else column
        if group not in (EVERYONE, "total", "protected", *groups):
            _ask_about_gaps([], areas, column, column)
            groups[group], everyone = _people(areas, column)
            if everyone is None:
                raise InputError(f"{areas[0].path}: name the column of all persons with --persons.")
            if (groups[group] > everyone * (1 + 1e-9) + 1e-6).any():
                row = areas[int((groups[group] - everyone).argmax())]
                row.report("is larger than `persons`, of which a group is a part.", column)
    return groups


def _ask_about_gaps(zones: list[Row], areas: list[Row], people: str, jobs: str) -> None:
    """A gap matters only where there may be someone or something."""

    def is_empty(row: Row, *columns: str) -> bool:
        return all(
            column in row.cells and not _is_missing(row, column) and not row.number(column)
            for column in columns
        )

    for column in dict.fromkeys((people, "persons")):
        blank = [
            area for area in areas if _is_missing(area, column) and not is_empty(area, "persons")
        ]
        ask_about_blanks(blank, column)
    nowhere = [zone for zone in zones if _is_missing(zone, "lon") or _is_missing(zone, "lat")]
    nowhere = [zone for zone in nowhere if not is_empty(zone, people, jobs)]
    if nowhere and nowhere[0].sources.setting("missing_zones") != "drop":
        cause = (
            f"{counted(len(nowhere), 'zone', 'have')} no place ({lines_of(nowhere)}). Fill them in."
        )
        nowhere[0].ask(cause, "lon", {"missing_zones=drop": "they are left out"})


def _is_missing(row: Row, column: str) -> bool:
    return column in row.cells and row.cells[column].lower() in _MISSING


def _people(rows: list[Row], column: str) -> tuple[Floats, Floats | None]:
    """The protected persons, and all persons if the table has them."""

    def numbers(name: str) -> Floats:
        return np.array([0.0 if _is_missing(row, name) else row.number(name) for row in rows])

    counts, everyone = numbers(column), numbers("persons") if "persons" in rows[0].cells else None
    if column == "persons" or (whole := whole_of(rows, column, counts, everyone)) is None:
        return counts, everyone
    if everyone is None:
        raise InputError(
            f"{rows[0].place(column)}: holds shares, and no column has all persons. Name that one "
            "with --persons."
        )
    return (counts / whole * everyone).round(6), everyone


def _places(rows: dict[str, Row]) -> Places:
    places = points(rows, "lon", "lat")
    for row in (row for name, row in rows.items() if not are_on_globe({name: places[name]})):
        places = dict(on_globe(places, row.path, row.sources) or places)
        if not are_on_globe(places):
            raise InputError(
                f"{row.place('lon')}: {row.text('lon')}, {row.text('lat')} is no longitude and "
                "latitude. If these are projected, name their system, as with --set crs=EPSG:25832."
            )
        break
    return places


def _column(row: Row, option: str, given: str | None) -> str:
    """A given name may be the file's own, for a column that has a standard one."""
    written = row.sources.headers.found[row.path].written
    names = {
        **{cell: cell for cell in row.cells},
        **{column_name(heading): name for name, heading in written.items()},
    }
    for name in _USUAL[option] if given is None else [column_name(given)]:
        if name in names:
            return names[name]
    if given is None:
        raise InputError(
            f"{row.path}: name a column with {option}. It has: {examples(row.cells, 20)}."
        )
    raise InputError(f"{row.path}: {option}: {unknown('column', given, names)}")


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
    quiet = Sources(habits=options, headers=sources.headers, opened=sources.opened)
    # Capacities play no part, and a zone that is no centroid starts from its nearest node.
    lenient = {"zero_capacity": "unlimited", "infinite_time": "drop", "capacity_per": "lane"}
    lenient |= {"demand_ids": "zones"}
    given = options.model_dump(include={*NetworkParameters.model_fields}, exclude_unset=True)
    roads = read_network(
        path,
        quiet,
        NetworkParameters.model_validate(lenient | given),
    )
    sources.problems |= quiet.problems
    sources.questions |= quiet.questions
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
