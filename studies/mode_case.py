"""Join a road case and a `transit-network` case into a `multimodal` one, with synthetic shares."""

from collections import defaultdict
from dataclasses import replace
from typing import Any

import numpy as np

from ..followers.equilibrium.assignment import assign
from ..followers.transit.graph import Graph
from ..instances.new_case import NewCase, Table
from ..instances.street_matching import matched
from ..instances.transit_network import COLUMNS
from ..models.arrays import Floats
from ..models.case import Case
from ..models.demand import OTHER, Demand
from ..models.errors import InputError, counted
from ..models.globe import are_on_globe
from ..models.multimodal import MultimodalParameters
from ..models.network import Network
from ..models.pairs import PairList
from ..models.road_design import RoadDesign
from ..models.transit_network import Line, Ride, TransitCity, Walk

# Money a minute, the share with no car, and how much likelier a ride is:
# for named groups, and for the others.
_NAMED, _OTHERS = (0.15, 0.2, 3.0), (0.35, 0.04, 1.0)
# Trips that are neither by car nor by bus, for each by car.
_OTHER_MODES = 0.3
_FARE = 1.5
_SEGMENTS = COLUMNS["segments"]


def mode_case(
    roads: Case, buses: Case, bus_share: float, hours: float, cost_scale: float | None
) -> NewCase:
    if not (isinstance(roads.data, RoadDesign) and isinstance(buses.data, TransitCity)):
        raise InputError("give a road-design case, and then a transit-network case.")
    if not (0 < bus_share < 0.5 and 0 < hours < np.inf and 0 <= (cost_scale or 0) < np.inf):
        raise InputError(
            "--bus-share must be between 0 and 0.5, and --hours and --cost-scale above 0."
        )
    design, city = roads.data, buses.data
    unbuilt = {link for project in design.projects.values() for link in project.new_links}
    network, rides = design.network.without(unbuilt), city.network.rides
    _check_places(roads.name, network, city)
    traffic = assign(network, design.demand, gap=1e-6)
    delay = dict(
        zip(network.by_name, traffic.link_time - network.column("free_flow_time"), strict=True)
    )
    found = matched(network, rides, city.stop_places)
    streets = [
        [] if city.routes[ride.route].is_fixed else own
        for ride, own in zip(rides, found, strict=True)
    ]
    scheduled, delayed = (defaultdict[object, float](float) for _ in range(2))
    in_service = defaultdict[str, float](float)
    for ride, links in zip(rides, streets, strict=True):
        scheduled[ride[:2]] += ride.minutes
        delayed[ride[:2]] += sum(map(delay.__getitem__, links))
        in_service[ride.route] += ride.share * (ride.minutes + ride.hold)
    # Today's delay is taken out of the timetable's minutes, as the model puts it in again.
    running = {
        key: max(1 - delayed[key] / (minutes or 1), 0.2) for key, minutes in scheduled.items()
    }

    def segment(ride: Ride, links: list[str]) -> tuple[object, ...]:
        minutes, is_open = round(ride.minutes * running[ride[:2]], 4), map(int, ride[7:9])
        return *ride[:2], *ride[3:5], minutes, ride.share, *is_open, *ride[9:], " ".join(links)

    def route(name: str) -> tuple[object, ...]:
        line = city.routes[name]
        layover = round(max(line.cycle_minutes - in_service[name], 0), 2)
        return name, layover, line.existing_frequency, _frequencies(line), line.name

    tables: dict[str, Table] = {
        **_road_tables(network),
        **_walking_tables(city),
        **_demand_tables(design.demand, city, buses.parameters, bus_share),
        "segments": [
            (*_SEGMENTS.required, *_SEGMENTS.optional, "links"),
            *map(segment, rides, streets),
        ],
        "routes": [
            ("route", "layover", "existing_frequency", "frequencies", "name"),
            *map(route, city.routes),
        ],
    }
    widenings = {
        p: own for p, own in design.projects.items() if own.added_capacity and not own.new_links
    }
    if cost_scale is not None and widenings:
        tables["projects"] = [
            ("project", "link", "cost", "added_capacity", "bus_lane"),
            *(
                (name, link, cost_scale * project.cost * (not at), more, 0)
                for name, project in widenings.items()
                for at, (link, more) in enumerate(project.added_capacity.items())
            ),
        ]
    parameters = {
        "budget": 0, "hours": hours, "fare": _FARE, "fares": [0, _FARE],
        "value_of_time_per": "minute", "distance_factor": network.distance_factor,
        **MultimodalParameters().model_dump(include={"sensitivity", "hourly_cost", "bus_pce"}),
        **buses.parameters.model_dump(include={"wait_factor", "boarding_penalty"}),
    }  # fmt: skip
    on_streets = sum(ride.minutes for ride, links in zip(rides, streets, strict=True) if links)
    return NewCase(
        "multimodal",
        f"The roads of {roads.name} with the buses of {buses.name}",
        tables,
        parameters,
        warnings=[
            f"The demand is synthetic: the cars are those of {roads.name}, but the trips by bus "
            f"({bus_share:.1%} of all) and by other modes, the values of time, the shares with no "
            "car and the fare are made up. Put your own in demand.csv, groups.csv and case.toml."
        ],
        assumptions=[
            *buses.assumptions[:1],
            f"Buses were matched to {counted(len({a for own in streets for a in own}), 'link')}, "
            "by the shortest ways between the nodes near their stops. Segments with "
            f"{1 - on_streets / sum(scheduled.values()):.0%} of their minutes have no link of "
            "their own.",
            *["The road projects were left out, as no --cost-scale was given."]
            * (bool(widenings) and cost_scale is None),
        ],
    )


def _check_places(name: str, network: Network, city: TransitCity) -> None:
    if not (network.coordinates and are_on_globe(network.coordinates)):
        raise InputError(
            f"{name}: its nodes need longitudes and latitudes, for the buses to be matched."
        )
    if network.turns:
        raise InputError(
            f"{name}: has turns, which a table of links cannot hold. Set `turns=ignore`."
        )
    if {
        stop for ride in city.network.rides for stop in (ride.tail, ride.head)
    } - city.stop_places.keys():
        raise InputError("the transit case needs the place of every stop, in its table `stops`.")


def _frequencies(line: Line) -> str:
    """Today's, the next lower and the next two higher."""
    menu, today = line.menu or range(int(line.least), int(line.most) + 1), line.existing_frequency
    near = [*[own for own in menu if own < today][-1:], *[own for own in menu if own > today][:2]]
    return " ".join(map(repr, sorted([today, *near * (not line.is_fixed)])))


def _road_tables(network: Network) -> dict[str, Table]:
    columns = "capacity", "free_flow_time", "length", "b", "power", "toll"
    links = (
        (own.name, own.tail, own.head, *(getattr(own, name) for name in columns))
        for own in network.links
    )
    nodes = (
        (node, *network.coordinates.get(node, ("", "")), int(node in network.centroids))
        for node in network.nodes
    )
    return {
        "network": [("link", "from", "to", *columns), *links],
        "nodes": [("node", "x", "y", "is_centroid"), *nodes],
    }


def _walks_to_stops(city: TransitCity) -> tuple[Walk, ...]:
    """Those between zones are left out, as to walk is no ride."""
    stops = {stop for ride in city.network.rides for stop in (ride.tail, ride.head, ride.way_out)}
    return tuple(walk for walk in city.network.access if walk.end in stops)


def _walking_tables(city: TransitCity) -> dict[str, Table]:
    rides, network = city.network.rides, city.network
    rows: dict[str, Table] = {
        "access": _walks_to_stops(city),
        "transfers": network.transfers,
        "connections": [
            (*rides[i][:3], *rides[j][:3], minutes, int(sits))
            for i, j, minutes, sits in network.connections
        ],
        "stops": [(stop, *place) for stop, place in city.stop_places.items()],
    }
    return {
        key: [(*COLUMNS[key].required, *COLUMNS[key].optional), *own]
        for key, own in rows.items()
        if own
    }


def _demand_tables(
    cars: Demand, city: TransitCity, buses: Any, bus_share: float
) -> dict[str, Table]:
    """Riders go with the cars of their pair, and are fewer the longer their ride is."""
    pairs = PairList.of(cars.pairs)
    network = replace(city.network, access=_walks_to_stops(city))
    graph = Graph(network, pairs.names, ())
    service = graph.service(
        np.array([city.routes[route].existing_frequency for route in network.routes]),
        np.array([ride.minutes for ride in network.rides]), np.empty(0), buses.wait_factor,
        buses.boarding_penalty, 0.0, 0.0,
    )  # fmt: skip
    appeal: Floats = np.exp(
        -0.03 * graph.times(service, len(pairs.names))[pairs.origin, pairs.destination]
    )
    if not appeal.any():
        raise InputError(
            "no bus joins any pair of the roads' trips. The two cases must share their zones' ids."
        )
    by_car = {
        group: cars.trips * share for group, share in (cars.shares or {OTHER: np.ones(1)}).items()
    }
    kinds = {group: _OTHERS if group == OTHER else _NAMED for group in by_car}
    riders = {group: own * appeal * kinds[group][2] for group, own in by_car.items()}
    factor = (
        bus_share
        / (1 - bus_share)
        * (1 + _OTHER_MODES)
        * cars.trips.sum()
        / np.sum([*riders.values()])
    )
    return {
        "groups": [
            ("group", "value_of_time", "no_car"),
            *((g, *kind[:2]) for g, kind in kinds.items()),
        ],
        "demand": [
            ("origin", "destination", "group", "car", "bus", "other"),
            *(
                (
                    *pair,
                    group,
                    *(float(f"{trips:.6g}") for trips in (car, factor * bus, _OTHER_MODES * car)),
                )
                for group, own in by_car.items()
                for pair, car, bus in zip(pairs, own, riders[group], strict=True)
                if car
            ),
        ],
    }
