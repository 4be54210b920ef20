"""Put a feed and a zone table together as a `transit-network` case."""

import math
from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import replace
from itertools import pairwise
from pathlib import Path

import numpy as np

from ...models.errors import InputError, examples
from ...models.transit_network import Line, TransitNetworkParameters
from ..new_case import NewCase, Table
from ..tables.sources import reading
from ..transit_network import COLUMNS, fleet_for
from . import routes as routing
from .importer import Request, none_within, note_unread, running_trips, zones_of
from .through import Sequel, sequels
from .timetable import Trip
from .transfers import Transfers, walks
from .zones import Zone, places_of

_TRANSFER_METRES = 250.0
_ASSUMED = {"wait_factor", "boarding_penalty", "decay"}


def import_network(request: Request, transfer_radius: float | None) -> NewCase:
    walk_radius = request.walk_radius
    between = min(_TRANSFER_METRES, walk_radius) if transfer_radius is None else transfer_radius
    if not (0 < walk_radius < math.inf and 0 <= between < math.inf):
        raise InputError("--walk-radius must be above 0, and --transfer-radius at least 0.")
    notes: list[str] = []
    with reading() as sources:
        all_zones, _ = zones_of(request, sources, notes)
        feed, when, running, files, *_ = read = running_trips(
            request, sources, notes, as_network=True
        )
    onward = sequels(files, read.trips, read.services)
    onward = {
        trip.name: onward[trip.name]
        for own in running.values()
        for trip in own
        if trip.name in onward
    }
    if onward:
        notes.append(
            f"On {len(onward):,} trip(s), riders may stay seated into the vehicle's next trip. "
            "Those rides go at the first route's frequency, and count among its segments."
        )
    lines = {name: _line(trips, when.hours) for name, trips in running.items()}
    if all(line.is_fixed for line in lines.values()):
        raise InputError(f"{feed}: no bus runs on {when}, so there is no frequency to choose.")
    if fixed := [name for name, line in lines.items() if line.is_fixed]:
        notes.append(
            f"{len(fixed)} route(s) are not buses, and stay as they are: {examples(fixed)}."
        )
    ridden = [
        *(trip for own in running.values() for trip in own),
        *(sequel.trip for sequel in onward.values()),
    ]
    places = {
        stop: place
        for trip in dict.fromkeys(ridden)
        for stop, place in zip(trip.stops, trip.places.tolist(), strict=True)
    }
    stops, at = list(places), np.array(list(places.values()))
    reached = {stop for trip in ridden for stop in trip.stops[1:]}
    transfers, homes = Transfers(files, places, reached, between), places_of(all_zones)
    note_unread(files, notes)
    access = [
        (all_zones[i].name, stop, minutes)
        for i, j, minutes in walks(homes, at, walk_radius)
        for stop in dict.fromkeys([stops[j], transfers.exits.get(stops[j], stops[j])])
    ]
    if not access:
        raise none_within(walk_radius)
    rows: dict[str, Table] = {
        "segments": [
            row
            for name, trips in running.items()
            for row in _segments(
                trips, lines[name].existing_frequency * when.hours, onward, transfers.exits
            )
        ],
        "routes": [(name, *line[:4], int(line.is_fixed)) for name, line in lines.items()],
        "access": access,
        "transfers": list(transfers.rows()),
        "walks": [
            (all_zones[i].name, all_zones[j].name, minutes)
            for i, j, minutes in walks(homes, homes, walk_radius)
            if i < j
        ],
        "stops": [(stop, *place) for stop, place in places.items()],
    }
    tables: dict[str, Table] = {
        key: [[*COLUMNS[key].required, *COLUMNS[key].optional], *own]
        for key, own in rows.items()
        if own
    }
    fleet = fleet_for((line.existing_frequency, line) for line in lines.values())
    usual = TransitNetworkParameters().model_dump(include=_ASSUMED)
    return NewCase(
        "transit-network",
        f"Frequencies on {len(lines) - len(fixed)} bus routes of {feed.name}",
        tables | {"zones": zone_table(request.zones, all_zones, notes)},
        {"objective": "access_protected", "max_fleet": fleet, **usual},
        [*notes, *_conventions(walk_radius, between), *sources.warnings],
        sources.warnings,
    )


def _line(trips: list[Trip], hours: float) -> Line:
    """A route that runs hourly today must stay open, and any may double."""
    route = routing.summarize(routing.directions(trips), hours)
    today = route.existing_frequency
    most = min(max(TransitNetworkParameters().max_frequency, math.ceil(2 * today)), 500)
    return Line(round(120 * route.hours, 2), today, int(today >= 1), most, not trips[0].is_bus)


def _segments(
    trips: list[Trip], departures: float, onward: Mapping[str, Sequel], exits: Mapping[str, str]
) -> Iterator[tuple[object, ...]]:
    """A pattern's share is its trips over the route's `departures` in a mean direction."""
    patterns = defaultdict(list)
    for trip in trips:
        patterns[trip.pattern, trip.name in onward and onward[trip.name].trip.pattern].append(trip)
    for number, alike in enumerate(patterns.values(), 1):
        runs = [_run(trip, onward.get(trip.name)) for trip in alike]
        first, share = runs[0], round(routing.count(alike) / departures, 6)
        times = np.median(
            [np.column_stack([run.arrivals, run.departures]).ravel() for run in runs], axis=0
        )
        # From the first departure on: a ride, a hold at its end, the next ride, and so on.
        minutes = (
            np.diff(np.maximum.accumulate(np.maximum(times, 0) / 60).round(3)).round(3).tolist()
        )
        for at, (tail, head) in enumerate(pairwise(first.stops)):
            is_open = int(first.can_board[at]), int(first.can_alight[at + 1])
            ride, hold = minutes[2 * at + 1], minutes[2 * at]
            yield first.route, number, tail, head, ride, share, *is_open, hold, exits.get(head, "")


def _run(trip: Trip, sequel: Sequel | None) -> Trip:
    """With the vehicle's next trip as a tail, on which nobody boards."""
    if sequel is None:
        return trip
    then, later = sequel.trip, trip.arrivals[-1] + sequel.layover
    return replace(
        trip,
        stops=(*trip.stops, *then.stops[1:]),
        arrivals=np.append(trip.arrivals, later + then.arrivals[1:]),
        departures=np.append(trip.departures[:-1], later + then.departures),
        can_board=np.append(trip.can_board[:-1], np.zeros(len(then.stops), bool)),
        can_alight=np.append(trip.can_alight, then.can_alight[1:]),
    )


def zone_table(path: Path, zones: list[Zone], notes: list[str]) -> Table:
    if not any(zone.protected for zone in zones) or not any(zone.amenities for zone in zones):
        raise InputError(f"{path}: its protected persons or its amenities are 0 in every zone.")
    if zones[0].persons is None:
        notes.append(
            f"{path.name} has no `persons` or `population`, so everyone counts as protected."
        )
    elif over := [zone.name for zone in zones if zone.protected > (zone.persons or 0)]:
        notes.append(
            f"{len(over)} zone(s) have more protected persons than persons, which were raised "
            f"to match: {examples(over)}."
        )
    return [
        ("zone", "persons", "protected_persons", "amenities", "lon", "lat"),
        *(
            (
                zone.name,
                max(zone.persons or 0, zone.protected),
                zone.protected,
                zone.amenities,
                *zone.place,
            )
            for zone in zones
        ),
    ]


def _conventions(walk_radius: float, between: float) -> list[str]:
    return [
        f"Riders walk up to {walk_radius:g} m from a zone to a stop or another zone, and up to "
        f"{between:g} m from stop to stop, at {routing.WALK_METRES_PER_MINUTE:g} m a minute in a "
        "straight line. They board only at stops. A station joins its stops, and the feed's "
        "transfers and pathways override these walks.",
        "A frequency is the trips that set out in the window, per hour and direction. Each pattern "
        "keeps today's share of it, and its median times.",
        "A cycle is twice a route's mean run, with no layover, or one run of a one-way loop. "
        "`max_fleet` is what today's frequencies take on those cycles, not the agency's count.",
    ]
