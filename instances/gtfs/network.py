"""Put a feed and a zone table together as a `transit-network` case."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from ...models.errors import InputError, counted, examples
from ...models.globe import Places
from ...models.transit_network import Line, Ride, TransitNetworkParameters
from ..new_case import NewCase, Table
from ..tables.sources import reading
from ..transit_network import COLUMNS, fleet_for
from .connections import Meeting, meetings
from .day import Day
from .importer import Request, none_within, note_unread, zones_of
from .lines import FeedLine, lines_in
from .packing import files_of, settings_of, zipped
from .routes import WALK_METRES_PER_MINUTE
from .running import running_trips
from .transfers import walks
from .zones import NO_INTERSECTIONS, Zone

TRANSFER_METRES = 250.0
# A place that is 30 minutes away counts half.
DECAY = round(math.log(2) / 30, 6)
# They divide the hour, so that buses which meet today still do.
_HEADWAYS = [60, 30, 20, 15, 12, 10, 7.5, 6, 5, 4, 3, 2]


def import_network(request: Request, transfer_radius: float | None) -> NewCase:
    walk_radius = request.walk_radius
    between = min(TRANSFER_METRES, walk_radius) if transfer_radius is None else transfer_radius
    if not (0 < walk_radius < math.inf and 0 <= between < math.inf):
        raise InputError("--walk-radius must be above 0, and --transfer-radius at least 0.")
    notes: list[str] = []
    with reading() as sources:
        zones, _ = zones_of(request, sources, notes)
        read = running_trips(request.feeds, request.date, request.window, sources, notes, True)
    day = Day(read, walk_radius, between)
    homes = {zone.name: zone.place for zone in zones}
    case = network_case(day, homes, {"zones": zone_table(request.zones, zones, notes)})
    note_unread(read.feeds, notes)
    return replace(
        case,
        warnings=sources.warnings,
        assumptions=[*notes, *case.assumptions],
        feed=zipped(files_of(day), settings_of(day)),
    )


def network_case(
    day: Day,
    zones: Places,
    tables: Mapping[str, Table],
    lines: Mapping[str, Line] | None = None,
    rides: Sequence[Ride] = (),
) -> NewCase:
    """Today's service. `lines` replace or join today's, and `rides` are those of the new ones."""
    today = lines_in(day)
    if not any(line.is_bus for line in today.values()):
        raise InputError(
            f"{day.read.path}: no bus runs on {day.window}, so there is no frequency to choose."
        )
    patterns = [pattern for line in today.values() for pattern in line.patterns]
    rides, timed = (
        [*(ride for own in patterns for ride in own.rides), *rides],
        meetings(day, patterns),
    )
    planned = {name: as_planned(line) for name, line in today.items()}
    fleet = fleet_for((line.existing_frequency, line) for line in planned.values())
    rows: dict[str, Table] = {
        "segments": [
            (*ride[:2], *ride[3:7], int(ride.may_board), int(ride.may_alight), *ride[9:])
            for ride in rides
        ],
        "routes": [
            (name, *line[:4], int(line.is_fixed), line.name, line.existing_buses)
            for name, line in (planned | dict(lines or {})).items()
        ],
        "connections": [
            (first.line, first.name, off, then.line, then.name, on + 1, minutes, int(is_seated))
            for first, off, then, on, minutes, is_seated in timed
        ],
        **_walking(day, zones, rides),
    }
    usual = TransitNetworkParameters().model_dump(include={"wait_factor", "boarding_penalty"})
    buses = sum(line.is_bus for line in today.values())
    return NewCase(
        "transit-network",
        f"Frequencies on {buses} bus routes of {day.read.path.name}",
        {
            key: [[*COLUMNS[key].required, *COLUMNS[key].optional], *own]
            for key, own in rows.items()
            if own
        }
        | dict(tables),
        {"objective": "access_protected", "max_fleet": fleet, "headways": _HEADWAYS, "decay": DECAY}
        | usual,
        assumptions=_conventions(day, list(today.values()), timed, fleet),
    )


def as_planned(line: FeedLine) -> Line:
    """A line that runs hourly today must stay open, and any may double."""
    today = line.frequency
    most = min(max(TransitNetworkParameters().max_frequency, math.ceil(2 * today)), 500)
    evenly = Line(line.cycle_minutes, today, int(today >= 1), most, not line.is_bus, line.name)
    is_alike = line.buses == evenly.buses_at(today) or not line.is_bus
    return evenly if is_alike else evenly._replace(existing_buses=line.buses)


def _walking(day: Day, zones: Places, rides: Sequence[Ride]) -> dict[str, Table]:
    """Riders get off at a stop's twin, and walk from there to board. So no walk follows another."""
    stops = list(dict.fromkeys(stop for ride in rides for stop in (ride.tail, ride.head)))
    exits, places = {ride.head: ride.exit for ride in rides}, day.transfers.places
    names, homes = list(zones), np.array(list(zones.values()))
    access = [
        (names[i], stop, minutes)
        for i, j, minutes in walks(homes, np.array([places[s] for s in stops]), day.walk_radius)
        for stop in dict.fromkeys([stops[j], exits.get(stops[j], stops[j])])
    ]
    if not access:
        raise none_within(day.walk_radius)
    served = set(stops)
    return {
        "access": access,
        "transfers": [
            row
            for (one, other), minutes in day.transfers.changes.items()
            if one in exits and other in served
            for row in ((exits[one], other, minutes), (other, exits[one], math.inf))
        ],
        "walks": [
            (names[i], names[j], minutes)
            for i, j, minutes in walks(homes, homes, day.walk_radius)
            if i < j
        ],
        "stops": [(stop, *places[stop]) for stop in stops],
    }


def zone_table(path: Path, zones: list[Zone], notes: list[str]) -> Table:
    if not any(zone.protected for zone in zones) or not any(zone.amenities for zone in zones):
        raise InputError(f"{path}: its protected persons or its amenities are 0 in every zone.")
    # Only transit-frequency reads those.
    notes[:] = [note for note in notes if note != NO_INTERSECTIONS]
    if zones[0].persons is None:
        notes.append(
            f"{path.name} has no `persons` or `population`, so everyone counts as protected."
        )
    elif over := [zone.name for zone in zones if zone.protected > (zone.persons or 0)]:
        notes.append(
            f"{counted(len(over), 'zone', 'have')} more protected persons than persons, which "
            f"were raised to match: {examples(over)}."
        )
    further = [f"{group}_persons" for group in zones[0].groups]
    return [
        ("zone", "persons", "protected_persons", "amenities", "lon", "lat", *further),
        *(
            (
                zone.name,
                max(zone.persons or 0, zone.protected),
                zone.protected,
                zone.amenities,
                *zone.place,
                *zone.groups.values(),
            )
            for zone in zones
        ),
    ]


def _conventions(day: Day, lines: list[FeedLine], timed: list[Meeting], fleet: int) -> list[str]:
    joined = [line.name for line in lines if len(line.routes) > 1]
    fixed = [line.name for line in lines if not line.is_bus]
    seated = sum(meeting.is_seated for meeting in timed)
    notes = [
        f"Riders walk up to {day.walk_radius:g} m from a zone to a stop or another zone, and up to "
        f"{day.transfer_radius:g} m from stop to stop, at {WALK_METRES_PER_MINUTE:g} m a minute "
        "in a straight line. They board only at stops. A station joins its stops, and the feed's "
        "transfers and pathways override these walks.",
        "A frequency is the trips that set out in the window, per hour and direction. Each pattern "
        "keeps today's share of it, and its median times.",
        f"One-way routes that the same buses run are one line: {examples(joined, 30)}."
        * bool(joined),
        f"Routes that are not buses stay as they are: {examples(fixed)}." * bool(fixed),
        f"Riders can stay seated at {seated:,} places, and change on time at "
        f"{len(timed) - seated:,}. Those take the timetable's wait, and run as often as the rarer "
        "of their two lines. Where one trip ends and another begins nearby, the second is taken "
        "to wait for riders." * bool(timed),
        f"Each line has buses of its own, for its runs and layovers. Today's take {fleet:,}, "
        f"which is `max_fleet`. The feed has at most {day.fleet:,} in service at once.",
    ]
    return list(filter(None, notes))
