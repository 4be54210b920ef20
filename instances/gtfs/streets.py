"""Put a feed and a zone table together as a `transit-routes` case."""

import math
from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property
from itertools import chain, groupby, pairwise
from statistics import median_low
from typing import TypeAlias

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components

from ...models.arrays import Floats
from ...models.errors import InputError, counted, examples
from ...models.globe import metres_between
from ...models.transit_routes import covering_paths
from ..new_case import NewCase
from ..tables.sources import reading
from .day import Day
from .importer import Request, none_within, note_unread, zones_of
from .lines import lines_in
from .network import DECAY, TRANSFER_METRES, zone_table
from .packing import files_of, settings_of, zipped
from .running import running_trips
from .timetable import Trip
from .transfers import walks
from .zones import places_of

# Each plan is scored in time that grows with the cube of the stops.
_MOST_STOPS = 120
_LEAST_MINUTES = 0.1
# By route: some lists of hubs.
Paths: TypeAlias = Mapping[str, list[list[str]]]


class Streets:
    """A feed's bus stops, merged into hubs, and the links on which buses run between those."""

    def __init__(self, day: Day, notes: list[str]) -> None:
        self.lines = {name: line for name, line in lines_in(day).items() if line.is_bus}
        if not self.lines:
            raise InputError(f"{day.read.path}: no bus runs on {day.window}.")
        called = [trip for line in self.lines.values() for side in line.sides for trip in side]
        self.trips = list(dict.fromkeys(called))
        self.places = {s: at for t in self.trips for s, at in zip(t.stops, t.places, strict=True)}
        calls = Counter(stop for trip in called for stop in trip.stops)
        busiest = sorted(calls, key=lambda stop: (-calls[stop], stop))
        self.hub_of, self.radius = _merged(busiest, self.places, day.walk_radius)
        self.minutes = _in_one_piece(_link_minutes(self.trips, self.hub_of), notes)
        self.hubs = dict.fromkeys(hub for ends in self.minutes for hub in ends)
        titles = Counter(line.name for line in self.lines.values())
        # By what riders call each line: its id.
        self.named = {
            line.name if titles[line.name] == 1 else f"{line.name} {name}": name
            for name, line in self.lines.items()
        }

    def runs(self, name: str) -> list[list[str]]:
        """The hubs of each of a line's patterns."""
        trips = (pattern.trips[0] for pattern in self.lines[self.named[name]].patterns)
        runs = dict.fromkeys(tuple(hub for hub, _ in _visits(trip, self.hub_of)) for trip in trips)
        return [list(run) for run in runs if len(run) > 1 and run[0] in self.hubs]

    def length(self, links: Iterable[tuple[str, str]]) -> float:
        return sum(self.minutes[ends] for ends in {(min(ends), max(ends)) for ends in links})

    @cached_property
    def stretches(self) -> dict[tuple[str, str], tuple[Sequence[str], Floats]]:
        """From hub to hub: a bus's stops, and the minutes between them. The fullest counts."""
        found: dict[tuple[str, str], tuple[Sequence[str], Floats]] = {}
        for trip in {trip.pattern: trip for trip in self.trips}.values():
            by_hub = groupby(range(len(trip.stops)), key=lambda at: self.hub_of[trip.stops[at]])
            middles = [(hub, median_low(calls)) for hub, calls in by_hub]
            for (one, start), (other, end) in pairwise(middles):
                if end - start >= len(found.get((one, other), [()])[0]):
                    minutes = np.diff(trip.arrivals[start : end + 1]) / 60
                    found[one, other] = trip.stops[start : end + 1], minutes
        backwards = {ends[::-1]: (stops[::-1], own[::-1]) for ends, (stops, own) in found.items()}
        return backwards | found


def import_streets(request: Request) -> NewCase:
    walk_radius = request.walk_radius
    if not 0 < walk_radius < np.inf:
        raise InputError("--walk-radius must be above 0.")
    notes: list[str] = []
    with reading() as sources:
        all_zones, _ = zones_of(request, sources, notes)
        read = running_trips(request.feeds, request.date, request.window, sources, notes, True)
    streets = Streets(day := Day(read, walk_radius, min(TRANSFER_METRES, walk_radius)), notes)
    note_unread(read.feeds, notes)
    today = {name: runs for name in streets.named if (runs := streets.runs(name))}
    paths = {name: covering_paths(runs) for name, runs in today.items()}
    places, hubs = streets.places, streets.hubs
    stops = [stop for stop in places if streets.hub_of[stop] in hubs]
    near = walks(places_of(all_zones), np.array([places[stop] for stop in stops]), walk_radius)
    access = {
        all_zones[i].name: (streets.hub_of[stops[j]], walk)
        for i, j, walk in sorted(near, key=lambda nearby: -nearby[2])
    }
    if not access:
        raise none_within(walk_radius)
    winding = [name for name, own in paths.items() if len(own) > 1]
    notes += [
        f"The {len(places):,} stops were merged into {len(hubs)}: each takes the less busy ones "
        f"within {streets.radius:,.0f} m. A link joins two that a bus calls at in turn, at the "
        "median time of both directions. Walks within a merged stop are not counted.",
        f"A zone walks to its nearest stop within {walk_radius:g} m, in a straight line. Other "
        "modes and the frequencies are left out. The plan may take as many route minutes as "
        "today, and no route may be shorter than today's shortest.",
    ]
    if winding:
        notes.append(
            "Today's figures count loops and branches whole: any two stops of one trip are a "
            "direct ride. A drawn route is a simple path, so where the search starts from today, "
            f"{examples(winding, 30)} were cut to their main paths. `keep_routes` keeps them "
            "whole."
        )
    return NewCase(
        "transit-routes",
        f"Bus routes on the streets that {read.path.name} serves",
        {
            "links": [
                ("from", "to", "minutes"),
                *((*ends, ride) for ends, ride in streets.minutes.items()),
            ],
            "routes": [
                ("route", "pattern", "order", "stop"),
                *(
                    (name, pattern, *call)
                    for name, runs in today.items()
                    for pattern, run in enumerate(runs, 1)
                    for call in enumerate(run, 1)
                ),
            ],
            "nodes": [("node", "lon", "lat"), *((hub, *places[hub].tolist()) for hub in hubs)],
            "access": [
                ("zone", "stop", "minutes"),
                *((zone, *walk) for zone, walk in access.items()),
            ],
            "zones": zone_table(request.zones, all_zones, notes),
        },
        {
            "objective": "access_protected",
            **_limits(streets, today, paths, notes),
            "decay": DECAY,
            "crs": "EPSG:4326",
        },
        warnings=sources.warnings,
        assumptions=notes,
        feed=zipped(files_of(day), settings_of(day)),
    )


def _limits(streets: Streets, runs: Paths, paths: Paths, notes: list[str]) -> dict[str, float]:
    """Today's routes and minutes. But each dead end needs a route to end there."""
    dead_ends = {hub for hub, links in Counter(chain(*streets.minutes)).items() if links == 1}
    more = max(math.ceil(len(dead_ends) / 2) - len(runs), 0)
    branches = (path for own in paths.values() for path in own[1:] if dead_ends & {*path})
    added = sorted(streets.length(pairwise(path)) for path in branches)[:more]
    if more:
        notes.append(
            f"To serve every dead end, the plan gets {counted(more, 'more route')} than today, "
            "and their minutes."
        )
    spent = sum(streets.length(chain(*map(pairwise, own))) for own in runs.values())
    return {
        "count": len(runs) + more,
        "max_stops": max(len({*chain(*own)}) for own in runs.values()),
        "min_route_minutes": round(
            min(*added, *(streets.length(pairwise(own[0])) for own in paths.values()), math.inf), 1
        ),
        "max_route_minutes": round(spent + sum(added), 1),
    }


def _merged(
    stops: list[str], places: Mapping[str, Floats], radius: float
) -> tuple[dict[str, str], float]:
    """Each stop's hub, and the radius that left few enough. `stops` come busiest first."""
    at = np.array([places[stop] for stop in stops])
    while True:
        hub = np.full(len(stops), -1)
        for one in range(len(stops)):
            if hub[one] < 0:
                hub[(hub < 0) & (metres_between(at[one], at) <= radius)] = one
        if len(set(hub.tolist())) <= _MOST_STOPS:
            return {stop: stops[own] for stop, own in zip(stops, hub.tolist(), strict=True)}, radius
        radius *= 1.1


def _visits(trip: Trip, hub_of: Mapping[str, str]) -> list[tuple[str, float]]:
    """Each hub that it passes, with the mean minute of its calls there."""
    calls = zip(trip.stops, trip.arrivals.tolist(), strict=True)
    by_hub = groupby(calls, key=lambda visit: hub_of[visit[0]])
    return [(hub, float(np.mean([second for _, second in own])) / 60) for hub, own in by_hub]


def _link_minutes(trips: Sequence[Trip], hub_of: Mapping[str, str]) -> dict[tuple[str, str], float]:
    times = defaultdict(list)
    for trip in trips:
        for (one, start), (other, end) in pairwise(_visits(trip, hub_of)):
            times[min(one, other), max(one, other)].append(end - start)
    if not times:
        raise InputError("all stops lie within one walk of each other. Lower --walk-radius.")
    return {
        ends: max(round(float(np.median(own)), 1), _LEAST_MINUTES) for ends, own in times.items()
    }


def _in_one_piece(
    minutes: dict[tuple[str, str], float], notes: list[str]
) -> dict[tuple[str, str], float]:
    hubs, ends = np.unique(np.array(list(minutes)), return_inverse=True)
    ends = ends.reshape(-1, 2)
    graph = csr_array((np.ones(len(ends)), tuple(ends.T)), shape=(len(hubs),) * 2)
    piece = connected_components(graph, directed=False)[1]
    is_kept = piece == np.bincount(piece).argmax()
    if not is_kept.all():
        apart = hubs[~is_kept].tolist()
        notes.append(
            f"No bus joins {counted(len(apart), 'stop')} to the rest. Left out: {examples(apart)}."
        )
    return {
        key: ride
        for (key, ride), at in zip(minutes.items(), ends[:, 0], strict=True)
        if is_kept[at]
    }
