"""Read a `transit-routes` case, and any table of routes."""

from collections import defaultdict
from collections.abc import Sequence
from itertools import pairwise

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components, minimum_spanning_tree

from ..models import limits
from ..models.case import NetworkParameters
from ..models.demand import Demand
from ..models.errors import counted, examples, unknown
from ..models.globe import are_on_globe
from ..models.network import Link, Network
from ..models.transit_routes import (
    RouteCity,
    TransitRoutesParameters,
    covering_paths,
    links_between,
)
from ..models.zones import EVERYONE, Zones
from .case_file import CaseFile
from .demand import TripEnds, read_demand
from .tables.places import on_globe
from .tables.rows import Row, by_id, points
from .tables.table import Columns, read_table
from .transit_network import read_zones_at_stops
from .zones import with_zones

PARAMETERS = TransitRoutesParameters
TABLES = ("links", "demand", "zones", "census", "access", "nodes", "routes", "feed")
ROUTES = Columns(("route", "order", "stop"), ("pattern",))
_LINKS = Columns(("from", "to", "minutes"), aliases={"travel_time": "minutes"})
_NODES = Columns(
    ("node", "lon", "lat"), ("terminal",), {"id": "node", "stop": "node", "x": "lon", "y": "lat"}
)
_ACCESS = Columns(("zone", "stop", "minutes"))


def read(file: CaseFile, parameters: TransitRoutesParameters) -> RouteCity:
    streets, through = _streets(file, parameters)
    listed = file.tables.get("routes")
    today, branches = _today(read_table(listed, file.sources, ROUTES) if listed else (), streets)
    file.sources.stop_if_problems()
    own = [route for route in today if route not in branches]
    for name in (name for name in parameters.keep_routes if name not in own):
        file.report("keep_routes", unknown("route of today", name, own))
    if (count := parameters.count or len(own)) == 0:
        file.refuse("count", "say how many routes to draw, as with --set count=6.")
    if count < len({*parameters.keep_routes}):
        file.report("count", f"is {count}, and `keep_routes` names more routes.")
    if parameters.max_loss is not None and not today:
        file.report(
            "max_loss", "a loss is measured from today's `routes` table, and there is none."
        )
    kept = [route for route in branches if branches[route] in parameters.keep_routes]
    _check_limits(file, parameters, streets, count + len(kept))
    # With fewer routes than today, the last ones close.
    own.sort(key=lambda route: count < len(own) and route not in parameters.keep_routes)
    numbers = [name for name in map(str, range(1, count + len(today) + 1)) if name not in today]
    names = *own, *numbers[: max(count - len(own), 0)], *branches
    zones, walks = _zones(file, streets)
    demand = _demand(file, parameters, streets, zones)
    objective = _objective(file, parameters, demand, zones)
    feed = file.sources.raw(file.tables["feed"]) if "feed" in file.tables else b""
    return RouteCity(
        streets, names, count, today, demand, zones, walks, objective, through, branches, feed
    )


def _runs(rows: Sequence[Row], streets: Network) -> dict[str, list[list[Row]]]:
    """Each route's patterns, as their rows in order."""
    patterns, between, found = defaultdict(list), links_between(streets), defaultdict(list)
    for row in rows:
        row.cells["pattern"] = row.cells.get("pattern") or "1"
    for row in by_id(rows, "route", "pattern", "order").values():
        patterns[row.text("route"), row.text("pattern")].append(row)
    for (route, _), own in patterns.items():
        own.sort(key=lambda row: row.number("order"))
        stops = [row.choice("stop", "stop", streets.nodes) or "" for row in own]
        if len(stops) < 2:
            own[0].report(f"the route '{route}' has only one stop.", "route")
        for row, ends in zip(own[1:], pairwise(stops), strict=True):
            if all(ends) and ends not in between:
                cause = f"no link joins {ends[0]} and {ends[1]}"
                row.report(f"the route '{route}' leaves the links: {cause}.", "stop")
        found[route].append(own)
    return found


def _links(stops: Sequence[str], streets: Network) -> list[str]:
    between = links_between(streets)
    return [between[ends] for ends in pairwise(stops) if ends in between]


def _today(rows: Sequence[Row], streets: Network) -> tuple[dict[str, list[str]], dict[str, str]]:
    """The links of each simple path, and for the further paths of a route, that route."""
    today, branches, runs = {}, dict[str, str](), _runs(rows, streets)
    for route, own in runs.items():
        stops = [[row.text("stop") for row in pattern] for pattern in own]
        is_simple = len(stops) == 1 and len({*stops[0]}) == len(stops[0])
        for number, path in enumerate(stops if is_simple else covering_paths(stops), 1):
            name = route if number == 1 else f"{route} ({number})"
            if number > 1 and name in runs:
                runs[name][0][0].report(f"is the name of a branch of '{route}'.", "route")
            today[name] = _links(path, streets)
            branches |= {name: route} if number > 1 else {}
    return today, branches


def routes_in(rows: Sequence[Row], streets: Network) -> dict[str, list[str]]:
    """The links of each route of a plan, which is a simple path."""
    found = {}
    for route, (own, *others) in _runs(rows, streets).items():
        stops = [row.text("stop") for row in own]
        for at in (at for at, stop in enumerate(stops) if stop in stops[:at]):
            own[at].report(
                f"the route '{route}' comes back to {stops[at]}. Split it there.", "stop"
            )
        for other in others:
            other[0].report(f"the route '{route}' of a plan can have only one.", "pattern")
        found[route] = _links(stops, streets)
    return found


def in_places(routes: dict[str, list[str]], names: Sequence[str]) -> dict[str, list[str]]:
    """Routes with names of their own take the model's, in order."""
    return (
        routes if routes.keys() <= set(names) else dict(zip(names, routes.values(), strict=False))
    )


def _streets(
    file: CaseFile, parameters: TransitRoutesParameters
) -> tuple[Network, tuple[str, ...]]:
    """And the stops at which no route may end."""
    path, by_ends = file.table("links"), defaultdict(list)
    for (tail, head), row in by_id(read_table(path, file.sources, _LINKS), "from", "to").items():
        if tail == head:
            row.report(f"leads from {tail} to itself.", "to")
        by_ends[frozenset((tail, head))].append(row)
    links, uneven = {}, []
    for rows in by_ends.values():
        times = [row.number("minutes", positive=True) for row in rows]
        tail, head, minutes = rows[0].text("from"), rows[0].text("to"), sum(times) / len(times)
        name = f"{tail}-{head}"
        name += f" ({rows[0].line})" * (name in links)
        links[name] = Link(name, tail, head, 1.0, minutes, minutes)
        uneven += [name] * (times[0] != times[-1])
    if uneven and parameters.uneven_links is None:
        file.sources.ask(
            path,
            f"{counted(len(uneven), 'link', 'take')} longer one way than the other "
            f"({examples(uneven)}), and routes take as long both ways. Make them agree, or say so.",
            {"uneven_links=mean": "each takes the mean"},
        )
    if not links:
        file.sources.report(path, "has no links.")
    file.sources.stop_if_problems()
    bare = Network(tuple(links.values()))
    limits.ROUTE_STOPS.check(len(bare.nodes), path)
    count, piece = connected_components(_graph(bare), directed=False)
    if count > 1:
        apart = [
            stop for stop, at in bare.nodes.items() if piece[at] != np.bincount(piece).argmax()
        ]
        file.sources.report(
            path,
            f"the streets are in {count} pieces, and no routes can join them. These stops lie "
            f"apart from the rest: {examples(apart)}. Add links, or leave them out.",
        )
    places, through = _places(file, bare)
    streets = Network(
        bare.links,
        coordinates=places,
        is_on_globe=parameters.crs not in (None, "plane") and are_on_globe(places),
        time_unit="minutes",
    )
    return streets, tuple(stop for stop in through if stop in bare.nodes)


def _graph(streets: Network) -> csr_array:
    ends = np.array(
        [(streets.nodes[link.tail], streets.nodes[link.head]) for link in streets.links]
    )
    tails, heads = ends.T.astype(np.int32)  # SciPy 1.15's spanning tree takes no wider index.
    return csr_array(
        (streets.column("free_flow_time"), (tails, heads)), shape=(len(streets.nodes),) * 2
    )


def _places(
    file: CaseFile, streets: Network
) -> tuple[dict[str, tuple[float, float]], tuple[str, ...]]:
    """And the stops at which no route may end."""
    if (path := file.tables.get("nodes")) is None:
        return {}, ()
    rows = read_table(path, file.sources, _NODES)
    for row in rows:
        row.id_in("node", streets.nodes)
    if "terminal" in rows[0].cells and (
        unlisted := {*streets.nodes} - {row.text("node") for row in rows}
    ):
        cause = f"does not say whether a route may end at {examples(sorted(unlisted))}."
        file.sources.report(path, f"{cause} Add a row for each stop.")
    inner = tuple(row.text("node") for row in rows if not row.number("terminal", 1.0))
    places = points(by_id(rows, "node"), "lon", "lat")
    return dict(on_globe(places, path, file.sources) or places), inner


def _check_limits(
    file: CaseFile, parameters: TransitRoutesParameters, streets: Network, count: int
) -> None:
    stops, most = len(streets.nodes), parameters.max_stops or len(streets.nodes)
    limits.ROUTE_LINKS.check(count * len(streets.links), file.place("count"))
    if parameters.min_stops > min(most, stops):
        file.report(
            "min_stops", f"is {parameters.min_stops}, and a route can have only {min(most, stops)}."
        )
    # Each further route must meet the others at one stop.
    if (reached := count * (most - 1) + 1) < stops:
        file.report(
            "count",
            f"{counted(count, 'route')} of up to {most} stops can join {reached} of the {stops} "
            "stops. Raise `count` or `max_stops`.",
        )
    ends = [
        node for node, degree in zip(streets.nodes, _degrees(streets), strict=True) if degree == 1
    ]
    if len(ends) > 2 * count:
        file.report(
            "count",
            f"a route must end at each of {len(ends)} dead ends ({examples(ends)}), and {count} "
            f"routes have {2 * count} ends. Raise `count`.",
        )
    least = float(minimum_spanning_tree(_graph(streets)).sum())
    if (parameters.max_route_minutes or least) < least * (1 - 1e-9):
        file.report(
            "max_route_minutes", f"is too small: to join all stops takes {least:g} minutes."
        )


def _degrees(streets: Network) -> list[int]:
    ends = [streets.nodes[end] for link in streets.links for end in (link.tail, link.head)]
    return list(np.bincount(ends).tolist())


def _zones(file: CaseFile, streets: Network) -> tuple[Zones | None, dict[str, tuple[str, float]]]:
    if (path := file.tables.get("zones")) is None:
        return None, {}
    walks = {stop: (stop, 0.0) for stop in streets.nodes}
    if (listed := file.tables.get("access")) is not None:
        walks = {
            zone: (row.choice("stop", "stop", streets.nodes) or "", row.number("minutes"))
            for zone, row in by_id(read_table(listed, file.sources, _ACCESS), "zone").items()
        }
    zones = read_zones_at_stops(file, path, walks, "stop")
    return zones, {zone: walks[zone] for zone in zones.nodes if zone in walks}


def _demand(
    file: CaseFile, parameters: TransitRoutesParameters, streets: Network, zones: Zones | None
) -> Demand | None:
    if (path := file.tables.get("demand")) is None:
        return None
    ends = TripEnds({node: node for node in streets.nodes}, streets.nodes, "no link touches it")
    options = NetworkParameters(
        **parameters.model_dump(include={"demand_scale", "no_route", "omx_lookup"})
    )
    demand = read_demand(path, file.sources, ends, options)
    # Trips join stops, so only zones that are stops can lend them their shares.
    are_stops = zones is not None and "access" not in file.tables
    return with_zones(demand, zones, path, file.sources) if zones and are_stops else demand


def _objective(
    file: CaseFile, parameters: TransitRoutesParameters, demand: Demand | None, zones: Zones | None
) -> str:
    known = (
        ["mean_time", "worst_ratio", *(f"time_{share}" for share in demand.shares)]
        if demand
        else []
    )
    known += (
        [measure for measure in zones.measures if measure.startswith("access")] if zones else []
    )
    if not known:
        file.refuse("data", "give a `demand` table, or `zones` with `amenities`, or both.")
    objective = parameters.objective or ("mean_time" if demand else f"access_{EVERYONE}")
    if objective not in (known := [*known, "route_minutes"]):
        file.report("objective", unknown("objective", objective, known))
    return objective
