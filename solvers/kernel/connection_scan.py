"""Earliest arrivals by a timetable, for each minute of a window: a connection scan, backwards.

After Dibbelt, Pajor, Strasser and Wagner (2018). A hop is a vehicle's ride to its next stop.
"""

from typing import NamedTuple

import numpy as np

from ...models.arrays import Floats, Ints
from .jit import compiled, lean
from .strategies import Lists

# Times that differ by less than this many minutes are the same.
_ROUNDING = 1e-6


class Hops(NamedTuple):
    """The latest departure first. Times are minutes from the window's start."""

    departure: Floats
    arrival: Floats
    # The stops at which riders get on and off. Each is −1 if they may not.
    boarding: Ints
    leaving: Ints
    trip: Ints
    # The trip into which riders may stay seated at this hop's end, or −1.
    sequel: Ints


class Walks(NamedTuple):
    # By stop: the stops at which its riders can get on next.
    changes: Lists
    # By zone: the stops to get on at, those to get off at, and the zones to come from on foot.
    boarding: Lists
    leaving: Lists
    on_foot: Lists


@lean
def _earliest(profile: Floats, first: int, end: int, ready: float) -> float:
    """The arrival by the first of a stop's useful departures that is not before `ready`."""
    for at in range(end - 1, first - 1, -1):
        if profile[at, 0] >= ready - _ROUNDING:
            return float(profile[at, 1])
    return np.inf


@compiled
def scan(hops: Hops, walks: Walks, destinations: Ints, minutes: int, longest: float) -> Floats:
    """To each destination from each zone: the mean time, and the share of departures it is over.

    Riders set out in the middle of each minute. A trip that takes over `longest` does not count.
    """
    stops, zones = len(walks.changes.first) - 1, len(walks.boarding.first) - 1
    first = np.zeros(stops + 1, np.int64)
    for stop in hops.boarding:
        first[stop + 1] += stop >= 0
    first = np.cumsum(first)
    profile, found = np.empty((first[-1], 2)), np.empty((2, len(destinations), zones))
    trips = hops.trip.max() + 1 if len(hops.trip) else 0
    changes, arrivals = walks.changes, np.empty(minutes)
    for row, zone in enumerate(destinations):
        to_go, on_foot = _spread(walks.leaving, zone, stops), _spread(walks.on_foot, zone, zones)
        end, on_board = first[:-1].copy(), np.full(trips, np.inf)
        for hop in range(len(hops.trip)):
            best, stop, arrival = on_board[hops.trip[hop]], hops.leaving[hop], hops.arrival[hop]
            if hops.sequel[hop] >= 0:
                best = min(best, on_board[hops.sequel[hop]])
            if stop >= 0:
                best = min(best, arrival + to_go[stop])
                for at in range(changes.first[stop], changes.first[stop + 1]):
                    other, ready = changes.item[at], arrival + changes.minutes[at]
                    best = min(best, _earliest(profile, first[other], end[other], ready))
            on_board[hops.trip[hop]], stop = best, hops.boarding[hop]
            if stop >= 0 and best < (
                profile[end[stop] - 1, 1] if end[stop] > first[stop] else np.inf
            ):
                profile[end[stop], 0], profile[end[stop], 1] = hops.departure[hop], best
                end[stop] += 1

        for origin in range(zones):
            arrivals[:] = np.inf
            for at in range(walks.boarding.first[origin], walks.boarding.first[origin + 1]):
                stop = walks.boarding.item[at]
                for entry in range(end[stop] - 1, first[stop] - 1, -1):
                    latest = profile[entry, 0] - walks.boarding.minutes[at] - 0.5 + _ROUNDING
                    if latest >= 0:
                        last = min(int(latest), minutes - 1)
                        arrivals[last] = min(arrivals[last], profile[entry, 1])
                        if last == minutes - 1:
                            break
            total, count, earliest = 0.0, 0, np.inf
            for minute in range(minutes - 1, -1, -1):
                earliest = min(earliest, arrivals[minute])
                time = min(earliest - minute - 0.5, on_foot[origin])
                if time <= longest:
                    total += time
                    count += 1
            found[0, row, origin] = total / count if count else np.inf
            found[1, row, origin] = count / minutes
    return found


@compiled
def _spread(lists: Lists, owner: int, size: int) -> Floats:
    minutes = np.full(size, np.inf)
    for at in range(lists.first[owner], lists.first[owner + 1]):
        minutes[lists.item[at]] = min(minutes[lists.item[at]], lists.minutes[at])
    return minutes
