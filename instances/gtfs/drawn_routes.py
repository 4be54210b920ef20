"""Drawn routes as a `transit-network` case, beside the feed's own service and with its fleet."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import pairwise

from ...models.errors import InputError
from ...models.transit_network import Line, Ride, TransitNetworkParameters
from ...models.transit_routes import RouteCity, stops_along
from ..new_case import NewCase, Table
from ..transit_network import fleet_for
from .network import as_planned, network_case
from .packing import unpacked
from .streets import Streets


def drawn_case(data: RouteCity, routes: Mapping[str, list[str]], zones: Table) -> NewCase:
    """`routes` has each one's links. One that is as today stays the feed's own line."""
    assert data.zones is not None
    day = unpacked(data.feed)[0]
    streets, today = Streets(day, []), {name: set(links) for name, links in data.today.items()}
    stays = [
        name
        for name in streets.named.keys() & today.keys()
        if all(set(routes.get(path, ())) == today[path] for path in data.kept([name]))
    ]
    lines = {name: as_planned(line) for name, line in streets.lines.items()}
    fleet = fleet_for((line.existing_frequency, line) for line in lines.values())
    for name in streets.named.keys() - set(stays):
        lines[streets.named[name]] = lines[streets.named[name]]._replace(least=0, most=0)
    running, standing = map(
        sum,
        zip(
            *(line.seconds_of(side) for line in streets.lines.values() for side in line.sides),
            strict=True,
        ),
    )
    drawn, rides = {}, list[Ride]()
    for name in (name for name in routes if name not in data.kept(stays)):
        stops, new = stops_along(data.streets, routes[name]), f"new {name}"
        own = [*_rides(streets, new, "out", stops), *_rides(streets, new, "back", stops[::-1])]
        cycle = max(round(sum(ride.minutes for ride in own) * (1 + standing / running), 2), 0.01)
        drawn[new], rides = (
            Line(cycle, 0.0, 1, TransitNetworkParameters().max_frequency),
            rides + own,
        )
    needed = fleet_for((line.least, line) for line in (lines | drawn).values())
    notes = [
        f"“Today” is the feed's own service, with its fleet. The plan keeps {len(stays)} of its "
        f"lines, and has {len(drawn)} drawn ones in place of the rest. Those call at the stops "
        "along their links, with today's share of layover, and with no timed connections."
    ]
    if needed > fleet:
        drawn = {name: line._replace(least=0) for name, line in drawn.items()}
        notes.append(
            f"To run each drawn line hourly takes {needed} buses, so some may stay closed."
        )
    places = {zone: data.zones.places[zone] for zone in data.zones.nodes}
    case = network_case(day, places, {"zones": zones}, lines | drawn, rides)
    description = f"Frequencies on {len(stays) + len(drawn)} bus routes, {len(drawn)} of them new"
    return replace(
        case, description=description, assumptions=[*notes, *case.assumptions], feed=data.feed
    )


def _rides(streets: Streets, route: str, pattern: str, hubs: Sequence[str]) -> Iterator[Ride]:
    stops: list[str] = []
    for ends in pairwise(hubs):
        if ends not in streets.stretches:
            raise InputError(
                f"no bus of the feed runs from {ends[0]} to {ends[1]}, so it has no stops there."
            )
        calls, minutes = streets.stretches[ends]
        stops = stops or [calls[0]]
        for stop, ride in zip(calls[1:], minutes.round(3).tolist(), strict=True):
            yield Ride(route, pattern, len(stops), stops[-1], stop, ride, exit=f"{stop} (off)")
            stops.append(stop)
