"""Read a `multimodal` case."""

from collections import defaultdict
from dataclasses import replace
from itertools import pairwise

from ..models.errors import unknown
from ..models.multimodal import Charge, MultimodalParameters, Service, Town, Works, classes_of
from ..models.network import Network
from .case_file import CaseFile
from .checks import rows_by_name
from .observed_trips import read_observed_trips
from .roads import read_roads
from .tables.rows import Row, by_id
from .tables.table import Columns, read_table
from .transit_network import COLUMNS as TRANSIT_COLUMNS
from .transit_network import is_yes, network_in, stop_places

PARAMETERS = MultimodalParameters
_SEGMENTS = TRANSIT_COLUMNS["segments"]
COLUMNS = TRANSIT_COLUMNS | {
    "segments": replace(_SEGMENTS, required=(*_SEGMENTS.required, "links")),
    "routes": Columns(("route", "layover", "existing_frequency"), ("frequencies", "name")),
    "projects": Columns(("project", "link", "cost"), ("added_capacity", "bus_lane")),
    "gates": Columns(("gate", "link", "tolls")),
}
TABLES = ("network", "nodes", "link_types", "demand", "groups", *COLUMNS)
_OBJECTIVES = ("welfare", "worst_gain", "net_cost", "share_car", "share_bus")


def read(file: CaseFile, parameters: MultimodalParameters) -> Town:
    for name in {"logit", "toll_factor"} & parameters.model_fields_set:
        if getattr(parameters, name) is not None:
            file.report(name, f"`multimodal` takes no `{name}`.")
    roads = read_roads(file, parameters)
    if roads.network.time_unit.lower().removesuffix("s") not in ("", "minute"):
        file.report(
            "network", f"its times are in {roads.network.time_unit}, and buses need minutes."
        )
    network = replace(roads.network, toll_factor=0.0, time_unit="minutes")
    rows = {
        key: read_table(file.table(key), file.sources, columns)
        for key, columns in COLUMNS.items()
        if key in file.tables or key in ("segments", "routes")
    }
    listed = by_id(rows["routes"], "route")
    routes = {name: _service(row) for name, row in listed.items()}
    transit, streets = network_in(file, rows, listed), _streets(rows["segments"], network)
    access = (walk._replace(start=roads.ids.get(walk.start, walk.start)) for walk in transit.access)
    transit = replace(transit, access=tuple(access))
    running = [name for name, route in routes.items() if route.existing_frequency > 0]
    projects, gates = (
        _projects(rows.get("projects", []), network),
        _gates(rows.get("gates", []), network),
    )
    demand = read_observed_trips(
        file, parameters, roads, lambda pairs: transit.served(pairs, running)
    )
    gains = (
        f"gain_{unit}_{name}" for unit in ("minutes", "money") for name in classes_of(demand.no_car)
    )
    if parameters.objective not in (known := [*_OBJECTIVES, *gains]):
        file.report("objective", unknown("objective", parameters.objective, known))
    places = stop_places(file, rows, transit, parameters.crs) or network.coordinates
    return Town(network, transit, streets, demand, projects, routes, gates, places)


def _listed(row: Row, column: str) -> tuple[float, ...]:
    """Numbers with spaces between them."""
    parts = (replace(row, cells={column: part}) for part in row.text(column).split())
    return tuple(sorted({part.number(column) for part in parts}))


def _service(row: Row) -> Service:
    today = row.number("existing_frequency")
    frequencies = _listed(row, "frequencies") if row.has("frequencies") else (today,)
    return Service(row.number("layover"), today, frequencies, row.cell("name"))


def _streets(rows: list[Row], network: Network) -> dict[tuple[str, str, int], tuple[str, ...]]:
    streets, counts = {}, defaultdict[tuple[str, str], int](int)
    for row in rows:
        counts[pattern := (row.text("route"), row.text("pattern"))] += 1
        names = [cell] if (cell := row.cell("links")) in network.by_name else cell.split()
        parts = (replace(row, cells={"links": name}) for name in names)
        links = tuple(
            filter(None, (part.choice("links", "link", network.by_name) for part in parts))
        )
        for one, other in pairwise(map(network.by_name.__getitem__, links)):
            if one.head != other.tail and len(links) == len(names):
                row.report(f"the link '{other.name}' does not go on from '{one.name}'.", "links")
        streets[*pattern, counts[pattern]] = links
    return streets


def _projects(rows: list[Row], network: Network) -> dict[str, Works]:
    """A project's rows add up."""
    projects = {}
    for name, own in rows_by_name(rows, "project").items():
        added, lanes = defaultdict[str, float](float), []
        for row in own:
            if link := row.choice("link", "link", network.by_name):
                added[link] += row.number("added_capacity", 0.0, least=-1e30)
                lanes += [link] * is_yes(row, "bus_lane", False)
                if added[link] < -network.by_name[link].capacity:
                    cause = f"takes more than the link has, {network.by_name[link].capacity:g}."
                    row.report(cause, "added_capacity")
        if not any(row.has("cost") for row in own):
            own[0].report(f"the project '{name}' has no cost.", "cost")
        projects[name] = Works(
            sum(row.number("cost", 0.0) for row in own), dict(added), tuple(dict.fromkeys(lanes))
        )
    return projects


def _gates(rows: list[Row], network: Network) -> dict[str, Charge]:
    gates = {}
    for name, own in rows_by_name(rows, "gate").items():
        stated = {_listed(row, "tolls") for row in own if row.has("tolls")}
        if len(stated) != 1:
            own[-1].report(f"the gate '{name}' needs one list, the same on all its rows.", "tolls")
        links = dict.fromkeys(
            filter(None, (row.choice("link", "link", network.by_name) for row in own))
        )
        gates[name] = Charge(tuple(links), min(stated, default=(0.0,)))
    return gates
