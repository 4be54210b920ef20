"""Link tables as agencies keep them, turned into one standard row for each direction."""

import re
from dataclasses import replace
from pathlib import Path

from ..models.case import NetworkParameters
from ..models.errors import InputError, counted
from ..models.globe import METRES
from . import directions
from .directions import AB, BOTH, Sides, check_link_count, sides_of
from .formats.osm import read_osm_values
from .link_types import LinkTypes, type_of
from .tables.rows import Row
from .tables.sources import Sources
from .tables.table import Columns, find_header, parse_table

LINK_COLUMNS = Columns(
    ("from", "to", "capacity", "free_flow_time"),
    ("link", "length", "b", "power", "toll", "cost"),
    {
        **dict.fromkeys(("init_node", "a_node", "anode", "from_node", "from_node_id", "u"), "from"),
        **dict.fromkeys(("term_node", "b_node", "bnode", "to_node", "to_node_id", "v"), "to"),
        "link_id": "link",
        "alpha": "b",
        "beta": "power",
    },
)
# A column of one direction: `capacity_ab`, `AB_capacity` or `BACAPACITY`.
_SIDED = re.compile(r"(?P<before>ab|ba)_?(?P<name>.+)|(?P<named>.+)_(?P<after>ab|ba)")
_MEANS = {
    **{
        column: column
        for column in ("capacity", "free_flow_time", "length", "lanes", "toll", "b", "power")
    },
    **dict.fromkeys(("travel_time", "fftime", "ff_time", "fftt", "time"), "free_flow_time"),
    **dict.fromkeys(("speed", "free_speed", "speed_kph", "maxspeed"), "free_speed"),
    **{"cap": "capacity", "alpha": "b", "beta": "power", "distance": "length"},
}
_PER_HOUR = {"mph": METRES["mile"], "kph": METRES["kilometer"]}


def link_columns(has_types: bool) -> Columns:
    if not has_types:
        return LINK_COLUMNS
    optional = ("capacity", "facility_type", "lanes", *LINK_COLUMNS.optional)
    return replace(LINK_COLUMNS, required=("from", "to", "free_flow_time"), optional=optional)


def by_ends(columns: Columns) -> Columns:
    """The other columns may stand under other names, or follow from others."""
    return replace(
        columns, required=("from", "to"), optional=(*columns.required[2:], *columns.optional)
    )


def read_link_rows(
    path: Path, text: str, sources: Sources, types: LinkTypes | None, options: NetworkParameters
) -> tuple[list[Row], list[Row]]:
    """The table's own rows, and a row for each direction."""
    columns = link_columns(types is not None)
    check_link_count(path, text, by_ends(columns), sources)
    try:
        find_header(path, text, columns, sources)
        rows = parse_table(path, text, sources, columns)
    except InputError as plain:
        try:
            rows = parse_table(path, text, sources, by_ends(columns))
        except InputError:
            raise plain from None
        names = {*rows[0].cells, *_columns_of(rows[0], "ab")} if rows else set()
        names |= {"free_flow_time"} if {"length", "free_speed"} <= names else set()
        if not names.issuperset(columns.required):
            hint = " Give capacities by `highway` in a `link_types` table." * _is_osmnx(rows)
            raise InputError(f"{plain}{hint}") from None
    if not rows:
        return [], []
    if _is_osmnx(rows):
        options = _from_osmnx(rows, options)
    by_side = {side: _columns_of(rows[0], side) for side in BOTH}
    sides = _sides(rows, by_side, options)
    directed = [
        _one_way(row, side, by_side[side], len(own) > 1)
        for row, own in zip(rows, sides, strict=True)
        for side in own
    ]
    if "free_speed" in by_side["ab"]:
        _time_by_speed(directed, types, options)
    return rows, directed


def _columns_of(row: Row, side: str) -> dict[str, list[str]]:
    """For each figure: the columns that may hold it, with this direction's own first."""
    found: dict[str, list[str]] = {}
    for column in row.cells:
        if sided := _SIDED.fullmatch(column):
            name = _MEANS.get(sided["name"] or sided["named"])
            if name and side == (sided["before"] or sided["after"]):
                found.setdefault(name, []).insert(0, column)
    for column in sorted(
        row.cells.keys() & _MEANS.keys(), key=lambda column: (_MEANS[column] != column, column)
    ):
        # Beside a standard column, another name is some other figure, such as a loaded time.
        if (
            _MEANS[column] == column
            or _MEANS[column] not in row.cells
            or column in ("alpha", "beta")
        ):
            found.setdefault(_MEANS[column], []).append(column)
    if "free_flow_time" in row.cells and "length" not in row.cells and "distance" in row.cells:
        del found["length"]
    return found


def _sides(
    rows: list[Row], by_side: dict[str, dict[str, list[str]]], options: NetworkParameters
) -> list[Sides]:
    if column := next((column for column in directions.COLUMNS if column in rows[0].cells), None):
        return sides_of(rows, column, ("from", "to"), options.directed)
    back = [column for own in by_side["ba"].values() for column in own if column not in _MEANS]
    back = [] if options.directed else back
    return [BOTH if any(row.number(column, 0.0) for column in back) else AB for row in rows]


def _one_way(row: Row, side: str, columns: dict[str, list[str]], is_two_way: bool) -> Row:
    if side == "ab" and all(own == [name] for name, own in columns.items()):
        return row
    cells = dict(row.cells)
    for name, own in columns.items():
        cells[name] = next((row.cells[column] for column in own if row.cells[column]), "")
        row.used.update(own if name not in ("lanes", "free_speed") else ())
    if side == "ba":
        cells["from"], cells["to"] = row.text("to"), row.text("from")
        if is_two_way and row.has("link"):
            cells["link"] = f"{row.text('link')}_reverse"
    cells["direction_read"] = side
    return replace(row, cells=cells)


def _time_by_speed(rows: list[Row], types: LinkTypes | None, options: NetworkParameters) -> None:
    """In minutes, for the links that state no time."""
    blank = [row for row in rows if not row.has("free_flow_time") and row.has("length")]
    if blank and not (options.length_unit and options.speed_unit):
        blank[0].report(
            f"{counted(len(blank), 'link', 'have')} a length and a speed, but no time. State "
            "their units, as with --set length_unit=meter --set speed_unit=kph.",
            "free_flow_time",
        )
    per_hour = _PER_HOUR[options.speed_unit or "kph"] / METRES[options.length_unit or "meter"]
    for row in blank:
        row.used.update(cell for cell in row.cells if "speed" in cell)
        usual = types.figures.get(type_of(row), {}).get("free_speed") if types else None
        if not (row.has("free_speed") or usual or options.blank_speed):
            remedy = "Give it by type in `link_types`, or as with --set blank_speed=30."
            row.report(f"has no speed and no time. {remedy}", "free_speed")
        speed = row.number("free_speed", usual or options.blank_speed or 1.0, positive=True)
        row.put("free_flow_time", 60 * row.number("length") / speed / per_hour)


def _is_osmnx(rows: list[Row]) -> bool:
    return bool(rows) and {"osmid", "highway"} <= rows[0].cells.keys()


def _from_osmnx(rows: list[Row], options: NetworkParameters) -> NetworkParameters:
    """OSMnx has metres, km/h and seconds. It counts the lanes of both ways of a two-way street."""
    for row in rows:
        if row.has("travel_time") and not row.has("free_flow_time"):
            row.put("travel_time", row.number("travel_time") / 60)
        if not row.has("facility_type"):
            row.cells["facility_type"] = re.findall(r"\w+|$", row.text("highway"))[0]
    speed = "speed_kph" if "speed_kph" in rows[0].cells else "maxspeed"
    read_osm_values(rows, speed, "kph")
    for row in rows:
        row.cells["free_speed"] = row.cells.pop(speed, "")
        row.cells.pop("maxspeed", None)
        if row.has("lanes") and row.cell("oneway").lower() in ("false", "0", "no"):
            row.put("lanes", max(row.number("lanes") / 2, 1))
    # `save_graph_geopackage` keeps one row for a two-way street, unless it is told otherwise.
    ends = {(row.text("from"), row.text("to")) for row in rows}
    streets = [row for row in rows if row.cell("oneway").lower() in ("false", "0", "no")]
    is_directed = all((street.text("to"), street.text("from")) in ends for street in streets)
    directed = is_directed if options.directed is None else options.directed
    units = {"length_unit": options.length_unit or "meter", "speed_unit": "kph"}
    return options.model_copy(update={**units, "directed": directed})
