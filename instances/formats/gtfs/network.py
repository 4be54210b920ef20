"""Put a feed and a zone table together as a `transit-network` case."""

import math
from collections import defaultdict
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from ....models.arrays import Floats
from ....models.errors import InputError, examples
from ....models.globe import metres_between
from ....models.transit_network import Line, TransitNetworkParameters
from ...tables.sources import reading
from ...tables.writing import NewCase, Table
from ...transit_network import COLUMNS, fleet_for
from . import routes as routing
from .importer import reading_options, running_trips
from .timetable import Trip
from .zones import Zone, places_of, read_zones

_TRANSFER_METRES = 250.0
_ASSUMED = {"wait_factor", "boarding_penalty", "decay"}


def import_network(
    feed: Path,
    zones: Path,
    *,
    date: str | None = None,
    window: str | None = None,
    walk_radius: float = 400.0,
    protected: str | None = None,
    amenities: str | None = None,
    settings: Mapping[str, Any] | None = None,
) -> NewCase:
    if not 0 < walk_radius < math.inf:
        raise InputError("--walk-radius must be above 0.")
    notes: list[str] = []
    with reading() as sources:
        reading_options(sources, settings)
        all_zones = read_zones(zones, sources, protected, amenities, notes)
        when, running = running_trips(feed, sources, date, window, notes, as_network=True)
    lines = {name: _line(trips, when.hours) for name, trips in running.items()}
    if all(line.is_fixed for line in lines.values()):
        raise InputError(f"{feed}: no bus runs on {when}, so there is no frequency to choose.")
    if fixed := [name for name, line in lines.items() if line.is_fixed]:
        notes.append(
            f"{len(fixed)} route(s) are not buses, and stay as they are: {examples(fixed)}."
        )
    places = {
        stop: place
        for trips in running.values()
        for trip in dict.fromkeys(trips)
        for stop, place in zip(trip.stops, trip.places.tolist(), strict=True)
    }
    stops, at = list(places), np.array(list(places.values()))
    access = [
        (all_zones[i].name, stops[j], minutes)
        for i, j, minutes in _walks(places_of(all_zones), at, walk_radius)
    ]
    if not access:
        raise InputError(
            f"no zone lies within {walk_radius:g} m of a stop in service. Are `lon` and `lat` the "
            "right way round? Or raise --walk-radius."
        )
    between = min(_TRANSFER_METRES, walk_radius)
    rows: dict[str, Table] = {
        "segments": [
            row
            for name, trips in running.items()
            for row in _segments(trips, lines[name].existing_frequency * when.hours)
        ],
        "routes": [(name, *line[:4], int(line.is_fixed)) for name, line in lines.items()],
        "access": access,
        "transfers": [(stops[i], stops[j], it) for i, j, it in _walks(at, at, between) if i < j],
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
        tables | {"zones": _zone_table(zones, all_zones, notes)},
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


def _segments(trips: list[Trip], departures: float) -> Iterator[tuple[object, ...]]:
    """A pattern's share is its trips over the route's `departures` in a mean direction."""
    patterns = defaultdict(list)
    for trip in trips:
        patterns[trip.pattern].append(trip)
    for number, alike in enumerate(patterns.values(), 1):
        first = alike[0]
        times = np.median([[0.0, *trip.arrivals[1:]] for trip in alike], axis=0) / 60
        minutes = np.diff(np.maximum.accumulate(times).round(3)).round(3).tolist()
        for at, own in enumerate(minutes):
            is_open = int(first.can_board[at]), int(first.can_alight[at + 1])
            share = round(len(alike) / departures, 6)
            yield first.route, number, *first.stops[at : at + 2], own, share, *is_open


def _walks(starts: Floats, ends: Floats, radius: float) -> Iterator[tuple[int, int, float]]:
    for at, start in enumerate(starts):
        metres = metres_between(ends, start)
        for near in np.flatnonzero(metres <= radius).tolist():
            yield at, near, round(metres.item(near) / routing.WALK_METRES_PER_MINUTE, 2)


def _zone_table(path: Path, zones: list[Zone], notes: list[str]) -> Table:
    if not any(it.protected for it in zones) or not any(it.amenities for it in zones):
        raise InputError(f"{path}: its protected persons or its amenities are 0 in every zone.")
    if zones[0].persons is None:
        notes.append(
            f"{path.name} has no `persons` or `population`, so everyone counts as protected."
        )
    elif over := [it.name for it in zones if it.protected > (it.persons or 0)]:
        notes.append(
            f"{len(over)} zone(s) have more protected persons than persons, which were raised "
            f"to match: {examples(over)}."
        )
    return [
        ("zone", "persons", "protected_persons", "amenities", "lon", "lat"),
        *(
            (it.name, max(it.persons or 0, it.protected), it.protected, it.amenities, *it.place)
            for it in zones
        ),
    ]


def _conventions(walk_radius: float, between: float) -> list[str]:
    return [
        f"Riders walk up to {walk_radius:g} m between a zone and a stop, and up to {between:g} m "
        f"from stop to stop, at {routing.WALK_METRES_PER_MINUTE:g} m a minute in a straight line. "
        "They board only at stops.",
        "A frequency is the trips that set out in the window, per hour and direction. Each pattern "
        "keeps today's share of it, and its median times.",
        "A cycle is twice a route's mean run, with no layover, or one run of a one-way loop. "
        "`max_fleet` is what today's frequencies take on those cycles, not the agency's count.",
    ]
