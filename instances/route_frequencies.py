"""A set of routes as a `transit-network` case, which then chooses their frequencies."""

from dataclasses import replace
from itertools import pairwise
from pathlib import Path

from ..models.case import Case
from ..models.errors import InputError
from ..models.transit_network import Line, TransitNetworkParameters
from ..models.transit_routes import RouteCity, links_between, stops_along
from ..models.zones import EVERYONE, Zones
from .gtfs.drawn_routes import drawn_case
from .new_case import NewCase, Table
from .tables.sources import reading
from .tables.table import read_table
from .transit_network import fleet_for
from .transit_routes import ROUTES, routes_in


def frequency_case(case: Case, path: Path, frequency: int) -> NewCase:
    """With no feed, each route starts at `frequency` buses an hour, and the fleet is that."""
    if not isinstance(data := getattr(case, "data", None), RouteCity):
        raise InputError(f"{case.name}: is not a case of transit-routes.")
    if not 1 <= frequency <= 250:
        raise InputError(f"--frequency must be from 1 to 250 buses an hour, not {frequency}.")
    with reading() as sources:
        routes = routes_in(read_table(path, sources, ROUTES), data.streets)
    if data.feed and data.zones is not None:
        drawn = drawn_case(data, routes, _zone_table(data.zones))
        is_of_access = data.objective.startswith("access")
        own_parameters = case.parameters.model_dump(include={"decay", "amenities_label"})
        own_parameters |= {"objective": data.objective} if is_of_access else {}
        return replace(
            drawn,
            parameters={**drawn.parameters, **own_parameters},
            warnings=list(case.warnings),
            assumptions=[*case.assumptions[:1], *drawn.assumptions],
        )
    streets, between = data.streets, links_between(data.streets)
    minutes = {name: link.free_flow_time for name, link in streets.by_name.items()}
    stops = {r: stops_along(streets, links) for r, links in routes.items()}
    cycles = {r: round(2 * sum(map(minutes.__getitem__, links)), 6) for r, links in routes.items()}
    tables: dict[str, Table] = {
        "segments": [
            ("route", "pattern", "from", "to", "minutes"),
            *(
                (r, pattern, *ends, minutes[between[ends]])
                for r, own in stops.items()
                for pattern, way in (("out", own), ("back", own[::-1]))
                for ends in pairwise(way)
            ),
        ],
        "routes": [
            ("route", "cycle_minutes", "existing_frequency"),
            *((*route_and_cycle, frequency) for route_and_cycle in cycles.items()),
        ],
    }
    if streets.coordinates:
        tables["stops"] = [
            ("stop", "lon", "lat"),
            *((stop, *at) for stop, at in streets.coordinates.items()),
        ]
    if (demand := data.demand) is not None:
        columns = {
            "trips": demand.trips,
            **{f"{group}_share": own for group, own in demand.shares.items()},
        }
        rows = zip(demand.pairs, *(column.tolist() for column in columns.values()), strict=True)
        tables["demand"] = [
            ("origin", "destination", *columns),
            *((*w, *rest) for w, *rest in rows),
        ]
    if data.zones is not None:
        tables["zones"] = _zone_table(data.zones)
        own = {node: (node, 0.0) for node in streets.nodes if demand} | data.walks
        tables["access"] = [
            ("zone", "stop", "minutes"),
            *((zone, *walk) for zone, walk in own.items()),
        ]
    given = case.parameters.model_dump(include={"decay", "amenities_label"})
    has_its_objective = data.objective not in ("worst_ratio", "route_minutes")
    return NewCase(
        "transit-network",
        f"Frequencies on the routes of {path.name}",
        tables,
        ({"objective": data.objective} if has_its_objective else {})
        | given
        | {
            "min_frequency": 1,
            "max_frequency": max(TransitNetworkParameters().max_frequency, 2 * frequency),
            "max_fleet": fleet_for(
                (frequency, Line(cycle, frequency, 1, 1)) for cycle in cycles.values()
            ),
        },
        assumptions=[
            f"“Today” is these routes at {frequency} buses an hour each, and `max_fleet` is "
            "what that takes, with no layover. Waits take the place of the transfer penalty."
        ],
    )


def _zone_table(zones: Zones) -> Table:
    columns = {
        "persons" if group == EVERYONE else f"{group}_persons": counts.tolist()
        for group, counts in zones.persons.items()
    }
    if zones.amenities is not None:
        columns["amenities"] = zones.amenities.tolist()
    places = [zones.places.get(node, ("", "")) for node in zones.nodes]
    rows = zip(places, zones.nodes, *columns.values(), strict=True)
    return [("zone", *columns, "lon", "lat"), *((*rest, *place) for place, *rest in rows)]
