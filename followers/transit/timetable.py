"""Riders who know the timetable: their mean time between zones, over a window's departures.

It checks the frequency model, and scores a feed as it stands. The walks are the model's.
"""

import math
from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ...instances.gtfs.day import HORIZON, Day
from ...instances.gtfs.transfers import walks
from ...models.arrays import Floats
from ...models.globe import Places
from ...solvers.kernel.connection_scan import Hops, Walks, scan
from ...solvers.kernel.strategies import lists_of
from .graph import in_parts, numbered

Entry = tuple[int, int, float]


class Journeys(NamedTuple):
    """By origin and destination."""

    # The mean over the departures that arrive within three hours. Infinite if none does.
    minutes: Floats
    # The share of the departures that do.
    share: Floats


def journeys(day: Day, zones: Places) -> Journeys:
    stops, count = numbered(day.transfers.places), len(zones)
    hops, on_foot = _hops(day, stops), _walks(day, stops, np.array(list(zones.values())))
    minutes = round(60 * day.window.hours)
    parts = in_parts(
        lambda ends: scan(hops, on_foot, ends, minutes, HORIZON / 60), np.arange(count)
    )
    return Journeys(*np.concatenate(parts, axis=1).transpose(0, 2, 1))


def _hops(day: Day, stops: dict[str, int]) -> Hops:
    """A trip's first and last call are at a second copy of the stop, where vehicles wait."""
    runs = [run for run in day.runs if run.end >= day.window.start]
    places = {(run.trip.name, run.shift): at for at, run in enumerate(runs)}
    calls: dict[object, Floats] = {}
    tables = [np.empty((6, 0))]
    for at, (trip, start, shift) in enumerate(runs):
        if trip.pattern not in calls:
            nodes = np.array([stops[stop] for stop in trip.stops])
            nodes[[0, -1]] += len(stops)
            ends = (
                np.where(trip.can_board, nodes, -1)[:-1],
                np.where(trip.can_alight, nodes, -1)[1:],
            )
            calls[trip.pattern] = np.array(ends)
        times = (
            np.array([trip.departures[:-1], trip.arrivals[1:]]) + start - day.window.start
        ) / 60
        own = np.tile([[at], [-1]], times.shape[1])
        if (sequel := day.sequels.get(trip.name)) is not None:
            own[1, -1] = places.get((sequel.trip.name, shift), -1)
        tables.append(np.vstack([times, calls[trip.pattern], own]))
    # At one departure time, later trips and later hops come first, as riders go on by those.
    table = np.hstack(tables)
    table = table[:, np.argsort(table[0], kind="stable")[::-1]]
    table = np.ascontiguousarray(table[:, table[0] >= 0])
    return Hops(table[0], table[1], *table[2:].astype(np.int64))


def _walks(day: Day, stops: dict[str, int], homes: Floats) -> Walks:
    transfers, count = day.transfers, len(stops)
    changes = [
        (stops[one] + count * ends, stops[other] + count * begins, minutes)
        for one, other in transfers.changes
        for ends in (False, True)
        for begins in (False, True)
        for minutes in [transfers.least_minutes((one, other), ends and begins)]
    ]
    onward, back = defaultdict(list), defaultdict(list)
    for (one, other), minutes in transfers.changes.items():
        onward[stops[one]].append((stops[other], minutes))
        back[stops[other]].append((stops[one], minutes))
    access = list(walks(homes, np.array(list(transfers.places.values())), day.walk_radius))
    boarding, leaving = (list(_and_one_more(access, way)) for way in (onward, back))
    zones_at = defaultdict(list)
    for zone, stop, minutes in access:
        zones_at[stop].append((zone, minutes))
    on_foot = [
        *walks(homes, homes, day.walk_radius),
        *((j, i, walk + rest) for j, stop, rest in leaving for i, walk in zones_at[stop]),
    ]
    both = (
        [(zone, stop + copy, minutes) for zone, stop, minutes in own for copy in (0, count)]
        for own in (boarding, leaving)
    )
    by_zone = (lists_of(len(homes), entries) for entries in (*both, on_foot))
    return Walks(lists_of(2 * count, changes), *by_zone)


def _and_one_more(access: list[Entry], ways: dict[int, list[tuple[int, float]]]) -> Iterator[Entry]:
    """The least minutes between a zone and each stop, with at most one walk between stops."""
    least: dict[tuple[int, int], float] = {}
    for zone, stop, minutes in access:
        for other, more in ((stop, 0.0), *ways[stop]):
            least[zone, other] = min(least.get((zone, other), math.inf), minutes + more)
    return ((*ends, minutes) for ends, minutes in least.items())
