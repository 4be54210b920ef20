"""Read a `transit-network` case."""

import math
from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping
from pathlib import Path

from ..models.case import NetworkParameters
from ..models.demand import Demand
from ..models.errors import counted, examples, unknown
from ..models.globe import are_on_globe
from ..models.transit_network import (
    Connection,
    Line,
    Ride,
    TransitCity,
    TransitNetwork,
    TransitNetworkParameters,
    Walk,
)
from ..models.zones import EVERYONE, Zones
from .case_file import CaseFile
from .checks import rows_by_name
from .demand import TripEnds, read_demand
from .tables.places import on_globe
from .tables.rows import Row, ask_about_blanks, by_id, points
from .tables.table import Columns, read_table
from .zones import read_residents, with_zones

PARAMETERS = TransitNetworkParameters
COLUMNS = {
    "segments": Columns(
        ("route", "pattern", "from", "to", "minutes"), ("share", "board", "alight", "hold", "exit")
    ),
    "routes": Columns(
        ("route", "cycle_minutes"),
        ("existing_frequency", "min_frequency", "max_frequency", "fixed", "name", "existing_buses"),
    ),
    "connections": Columns(
        (
            "from_route",
            "from_pattern",
            "from_segment",
            "to_route",
            "to_pattern",
            "to_segment",
            "minutes",
        ),
        ("seated",),
    ),
    "access": Columns(("zone", "stop", "minutes")),
    "transfers": Columns(("from", "to", "minutes")),
    "walks": Columns(("from", "to", "minutes")),
    "stops": Columns(
        ("stop", "lon", "lat"),
        aliases={"stop_id": "stop", "x": "lon", "y": "lat", "stop_lon": "lon", "stop_lat": "lat"},
    ),
}
TABLES = (*COLUMNS, "demand", "zones", "census", "feed")
_YES, _NO = ("1", "1.0", "true", "yes"), ("0", "0.0", "false", "no")


def read(file: CaseFile, parameters: TransitNetworkParameters) -> TransitCity:
    rows = {
        key: read_table(file.table(key), file.sources, columns)
        for key, columns in COLUMNS.items()
        if key in file.tables or key in ("segments", "routes")
    }
    listed = by_id(rows["routes"], "route")
    routes = {name: _line(row, parameters) for name, row in listed.items()}
    network = network_in(file, rows, listed)
    zones = _zones(file, network)
    demand = _demand(file, parameters, network, zones)
    _check_fleet(file, parameters, routes.values())
    places = stop_places(file, rows, network, parameters.crs)
    objective = _objective(file, parameters, demand, zones)
    feed = file.sources.raw(file.tables["feed"]) if "feed" in file.tables else b""
    return TransitCity(network, routes, demand, zones, objective, places, feed)


def network_in(
    file: CaseFile, rows: Mapping[str, list[Row]], listed: Mapping[str, Row]
) -> TransitNetwork:
    """From the rows of its tables. `listed` are those of `routes`, by name."""
    rides = _rides(rows["segments"], listed)
    for name in listed.keys() - {ride.route for ride in rides}:
        listed[name].report(f"the route '{name}' has no segments.", "route")
    stops = dict.fromkeys(stop for ride in rides for stop in (ride.tail, ride.head))

    reached = stops | dict.fromkeys(ride.way_out for ride in rides)

    def stop(row: Row, column: str) -> str:
        return row.choice(column, "stop", reached) or ""

    transfers = [
        Walk(stop(row, "from"), stop(row, "to"), row.number("minutes", finite=False))
        for row in rows.get("transfers", ())
    ]
    access = [
        Walk(row.text("zone"), stop(row, "stop"), row.number("minutes"))
        for row in rows.get("access", ())
    ]
    access = access or [Walk(stop, stop, 0.0) for stop in stops]
    for row in rows.get("walks", ()):
        # A walk between two zones leads by a stop of its own, which no vehicle serves.
        way = f"on foot from {(start := row.text('from'))} to {(end := row.text('to'))}"
        access += [Walk(start, way, row.number("minutes")), Walk(end, way, 0.0)]
    connections = _connections(rows.get("connections", ()), rides)
    file.sources.stop_if_problems()
    return TransitNetwork(tuple(rides), tuple(access), tuple(transfers), connections)


def stop_places(
    file: CaseFile, rows: Mapping[str, list[Row]], network: TransitNetwork, crs: str | None
) -> dict[str, tuple[float, float]]:
    stops = dict.fromkeys(stop for ride in network.rides for stop in (ride.tail, ride.head))
    for row in rows.get("stops", ()):
        row.id_in("stop", stops)
    places = points(by_id(rows.get("stops", ()), "stop"), "lon", "lat")
    if crs and not are_on_globe(places):
        places = dict(on_globe(places, file.table("stops"), file.sources) or places)
    if places and (unplaced := [stop for stop in stops if stop not in places]):
        file.sources.warnings.append(
            f"{file.table('stops')}: lacks {counted(len(unplaced), 'stop')} that the segments name "
            f"({examples(unplaced)}). Check their spelling. The map leaves them out."
        )
    return places


def fleet_for(frequencies: Iterable[tuple[float, Line]]) -> int:
    buses = (line.buses_at(frequency) for frequency, line in frequencies if not line.is_fixed)
    return math.ceil(sum(buses))


def is_yes(row: Row, column: str, default: bool) -> bool:
    if row.has(column) and row.cells[column].lower() not in (*_YES, *_NO):
        row.report(f"must be 1 or 0, not '{row.cells[column]}'.", column)
    return row.cells[column].lower() in _YES if row.has(column) else default


def _line(row: Row, parameters: TransitNetworkParameters) -> Line:
    least = row.number("min_frequency", parameters.min_frequency)
    most = row.number("max_frequency", parameters.max_frequency, most=500)
    is_fixed = is_yes(row, "fixed", False)
    if row.cells.get("existing_frequency") == "" and not is_fixed:
        ask_about_blanks([row], "existing_frequency")
    today, menu = row.number("existing_frequency", None if is_fixed else 0.0), []
    if parameters.headways is None:
        if (least := math.ceil(least)) > (most := math.floor(most)) and not is_fixed:
            row.report(f"no whole frequency lies from {least} to {most}.")
    else:
        others = (round(60 / minutes, 6) for minutes in parameters.headways)
        listed = {0.0, today, *(other for other in others if abs(other - today) > 1e-3)}
        if menu := sorted(frequency for frequency in listed if least <= frequency <= most):
            least, most = menu[0], menu[-1]
        elif not is_fixed:
            row.report(f"none of the `headways` makes from {least:g} to {most:g} buses an hour.")
    return Line(
        row.number("cycle_minutes", positive=True), today, least, most, is_fixed,
        row.text("name") if row.has("name") else "",
        row.number("existing_buses") if row.has("existing_buses") else None, tuple(menu),
    )  # fmt: skip


def _rides(rows: list[Row], routes: Collection[str]) -> list[Ride]:
    rows_of = defaultdict(list)
    for row in rows:
        rows_of[row.choice("route", "route", routes) or ""].append(row)
    patterns = [
        (route, *named)
        for route, own in rows_of.items()
        for named in rows_by_name(own, "pattern").items()
    ]
    rides: list[Ride] = []
    for route, pattern, own in sorted(patterns, key=lambda pattern: pattern[2][0].line):
        shares = {row.number("share", positive=True) for row in own if row.has("share")}
        if len(shares) > 1:
            own[-1].report(f"the rows of the pattern '{pattern}' differ in it.", "share")
        for number, row in enumerate(own, 1):
            tail, head = row.text("from"), row.text("to")
            if number > 1 and tail != rides[-1].head:
                row.report(
                    f"the pattern '{pattern}' of the route '{route}' does not join: it has reached "
                    f"{rides[-1].head}, and goes on from {tail}. List its segments in order.",
                    "from",
                )
            is_open = is_yes(row, "board", True), is_yes(row, "alight", True)
            figures = row.number("minutes"), min(shares, default=1.0)
            rides.append(
                Ride(
                    route,
                    pattern,
                    number,
                    tail,
                    head,
                    *figures,
                    *is_open,
                    row.number("hold", 0.0),
                    row.text("exit") if row.has("exit") else "",
                )
            )
    return rides


def _connections(rows: Iterable[Row], rides: list[Ride]) -> tuple[Connection, ...]:
    places = {ride[:3]: at for at, ride in enumerate(rides)}

    def segment(row: Row, end: str) -> int:
        key = row.text(f"{end}_route"), row.text(f"{end}_pattern"), row.number(f"{end}_segment")
        if key not in places:
            cause = "the pattern '{1}' of the route '{0}' has no segment {2:g}.".format(*key)
            row.report(cause, f"{end}_segment")
        return places.get((*key[:2], int(key[2])), 0)

    return tuple(
        Connection(
            segment(row, "from"),
            segment(row, "to"),
            row.number("minutes"),
            is_yes(row, "seated", False),
        )
        for row in rows
    )


def read_zones_at_stops(file: CaseFile, path: Path, linked: Collection[str], needed: str) -> Zones:
    """`linked` are the zones that have a stop. `needed` is what `access` gives each, in words."""
    zones = read_residents(path, file.sources, linked, file.tables.get("census"))
    if apart := [zone for zone in zones.nodes if zone not in linked]:
        cause = f"{counted(len(apart), 'zone', 'have')} no stop ({examples(apart)})"
        if len(apart) == len(zones.nodes):
            file.sources.report(path, f"{cause}. Name each zone's {needed} in an `access` table.")
        file.sources.warnings.append(f"{path}: {cause}. They reach only their own amenities.")
    if "access" in file.tables and (
        strange := [zone for zone in linked if zone not in zones.nodes]
    ):
        file.sources.warnings.append(
            f"{file.table('access')}: {counted(len(strange), 'zone', 'are')} not in {path.name} "
            f"({examples(strange)}). They count as having no persons or amenities."
        )
    return zones


def _zones(file: CaseFile, network: TransitNetwork) -> Zones | None:
    if (path := file.tables.get("zones")) is None:
        return None
    linked = dict.fromkeys(walk.start for walk in network.access)
    return read_zones_at_stops(file, path, linked, "stops")


def _demand(
    file: CaseFile,
    parameters: TransitNetworkParameters,
    network: TransitNetwork,
    zones: Zones | None,
) -> Demand | None:
    if (path := file.tables.get("demand")) is None:
        return None
    names = {*(walk.start for walk in network.access), *(zones.nodes if zones else ())}
    why = "`access` gives it no stop" if "access" in file.tables else "no segment stops there"
    ends = TripEnds({name: name for name in sorted(names)}, names, why, are_zones=True)
    options = NetworkParameters(
        **parameters.model_dump(include={"demand_scale", "no_route", "omx_lookup"})
    )
    demand = read_demand(path, file.sources, ends, options)
    if not network.served(demand.pairs):
        file.sources.report(path, "no route serves any of its pairs.")
    return demand if zones is None else with_zones(demand, zones, path, file.sources)


def _check_fleet(
    file: CaseFile, parameters: TransitNetworkParameters, routes: Iterable[Line]
) -> None:
    needed = fleet_for((min(line.menu or [line.least], key=line.buses_at), line) for line in routes)
    if parameters.max_fleet is not None and needed > parameters.max_fleet:
        file.report(
            "max_fleet",
            f"a fleet of {parameters.max_fleet:g} is too small: the least frequencies take "
            f"{needed} buses. Raise `max_fleet`, or lower `min_frequency`.",
        )


def _objective(
    file: CaseFile, parameters: TransitNetworkParameters, demand: Demand | None, zones: Zones | None
) -> str:
    known = ["mean_time", *(f"time_{group}" for group in demand.shares)] if demand else []
    known += (
        [measure for measure in zones.measures if measure.startswith("access")] if zones else []
    )
    if not known:
        file.refuse("data", "give a `demand` table, or `zones` with `amenities`, or both.")
    objective = parameters.objective or ("mean_time" if demand else f"access_{EVERYONE}")
    if objective not in known:
        file.report("objective", unknown("objective", objective, known))
    return objective
