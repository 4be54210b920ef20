"""Put a feed and a zone table together as a `transit-routes` case."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping, Sequence
from itertools import groupby, pairwise

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components

from ...models.arrays import Floats
from ...models.errors import InputError, examples
from ...models.globe import metres_between
from ..new_case import NewCase
from ..tables.sources import reading
from .importer import Request, none_within, note_unread, running_trips, zones_of
from .network import zone_table
from .timetable import Trip
from .transfers import walks
from .zones import places_of

# Each plan is scored in time that grows with the cube of the stops.
_MOST_STOPS = 120
_LEAST_MINUTES = 0.1


def import_streets(request: Request) -> NewCase:
    walk_radius = request.walk_radius
    if not 0 < walk_radius < np.inf:
        raise InputError("--walk-radius must be above 0.")
    notes: list[str] = []
    with reading() as sources:
        all_zones, _ = zones_of(request, sources, notes)
        feed, _, running, files, *_ = running_trips(request, sources, notes, mirrors_by_name=False)
    note_unread(files, notes)
    trips = list(dict.fromkeys(trip for own in running.values() for trip in own))
    places = {stop: at for trip in trips for stop, at in zip(trip.stops, trip.places, strict=True)}
    calls = Counter(stop for own in running.values() for trip in own for stop in trip.stops)
    hub_of, radius = _merged([stop for stop, _ in calls.most_common()], places, walk_radius)
    minutes = _in_one_piece(_link_minutes(trips, hub_of), notes)
    hubs = dict.fromkeys(hub for ends in minutes for hub in ends)
    today = [
        path
        for own in running.values()
        for path in _as_paths(
            [[hub for hub, _ in _visits(trip, hub_of)] for trip in dict.fromkeys(own)]
        )
        if path[0] in hubs
    ]

    stops = [stop for stop in places if hub_of[stop] in hubs]
    near = walks(places_of(all_zones), np.array([places[stop] for stop in stops]), walk_radius)
    access = {
        all_zones[i].name: (hub_of[stops[j]], walk)
        for i, j, walk in sorted(near, key=lambda nearby: -nearby[2])
    }
    if not access:
        raise none_within(walk_radius)
    spent = sum(minutes[min(ends), max(ends)] for path in today for ends in pairwise(path))
    notes += [
        f"The {len(places):,} stops were merged into {len(hubs)}: each takes the less busy ones "
        f"within {radius:,.0f} m. A link joins two that a bus calls at in turn, at the median time "
        "of both directions. Walks within a merged stop are not counted.",
        f"Today's {len(running)} bus routes were cut into {len(today)} simple paths, where "
        "they loop or branch. A ride through a cut counts as a change, so today looks somewhat "
        "worse than it is. Other modes and the frequencies are left out.",
        f"A zone walks to its nearest stop within {walk_radius:g} m, in a straight line. The plan "
        "may take as many routes, and as many route minutes, as today.",
    ]
    return NewCase(
        "transit-routes",
        f"Bus routes on the streets that {feed.name} serves",
        {
            "links": [
                ("from", "to", "minutes"),
                *((*ends, ride) for ends, ride in minutes.items()),
            ],
            "routes": [
                ("route", "order", "stop"),
                *(
                    (r, at, stop)
                    for r, path in enumerate(today, 1)
                    for at, stop in enumerate(path, 1)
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
            "max_stops": max(map(len, today)),
            "max_route_minutes": round(spent, 1),
            "crs": "EPSG:4326",
        },
        [*notes, *sources.warnings],
        sources.warnings,
    )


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
        notes.append(f"No bus joins {len(apart)} stop(s) to the rest. Left out: {examples(apart)}.")
    return {
        key: ride
        for (key, ride), at in zip(minutes.items(), ends[:, 0], strict=True)
        if is_kept[at]
    }


def _as_paths(runs: list[list[str]]) -> Iterator[list[str]]:
    """Simple paths that cover each link of these runs once. Each is as long as it can be."""
    beside: dict[str, set[str]] = defaultdict(set)
    for one, other in (ends for run in runs for ends in pairwise(run)):
        beside[one].add(other)
        beside[other].add(one)
    while any(beside.values()):
        path = max((_longest_from(stop, beside) for stop in sorted(beside)), key=len)
        for one, other in pairwise(path):
            beside[one].remove(other)
            beside[other].remove(one)
        yield path


def _longest_from(start: str, beside: Mapping[str, set[str]]) -> list[str]:
    """The longest of the first few thousand simple paths."""
    longest, waiting = [start], [[start]]
    for _ in range(3000):
        if waiting:
            longest = max(longest, path := waiting.pop(), key=len)
            waiting += [
                [*path, neighbour]
                for neighbour in sorted(beside[path[-1]])
                if neighbour not in path
            ]
    return longest
