"""A line's new timetable in the window: even headways, in step with today's connections."""

import math
from collections import Counter
from collections.abc import Container, Iterator, Sequence
from dataclasses import replace
from itertools import count, groupby

import numpy as np

from ...models.globe import metres_between
from ...models.transit_network import Ride
from .connections import Meeting
from .day import Day, Run
from .lines import FeedLine
from .routes import LOOP_METRES
from .timetable import Trip

# Departures that differ by fewer seconds are the same.
_SAME = 30


class Side:
    """One direction. Its `trips` take turns, and the first of them sets out at the `anchor`."""

    def __init__(self, trips: list[Trip], share: float, anchor: float, layover: float = 0) -> None:
        self.trips, self.share, self.anchor = trips, share, anchor
        self.running = float(np.mean([trip.arrivals[-1] for trip in trips]))
        self.layover = layover


def trips_along(day: Day, rides: Sequence[Ride], like: Trip) -> dict[str, Trip]:
    """By pattern: a trip that makes these rides, and is otherwise `like` another."""
    trips = {}
    for pattern, grouped in groupby(rides, key=lambda ride: ride.pattern):
        own = list(grouped)
        stops = (own[0].tail, *(ride.head for ride in own))
        holds = np.array([0, *(ride.hold for ride in own[1:]), 0])
        arrivals = np.append(0, np.cumsum(holds[:-1] + np.array([ride.minutes for ride in own])))
        trips[pattern] = replace(
            like,
            stops=stops,
            listed_stops=tuple(day.transfers.callers[stop][0] for stop in stops),
            places=np.array([day.transfers.places[stop] for stop in stops]),
            arrivals=(60 * arrivals).round(),
            departures=(60 * (arrivals + holds)).round(),
            can_board=np.array([*(ride.may_board for ride in own), True]),
            can_alight=np.array([True, *(ride.may_alight for ride in own)]),
            weight=own[0].share,
        )
    return trips


def sides_of(day: Day, line: FeedLine, rides: Sequence[Ride], timed: list[Meeting]) -> list[Side]:
    """Each keeps its departure of today that makes the most connections. The surest is first."""
    made: Counter[Run] = Counter()
    for first, off, then, on, minutes, _ in timed:
        if line.id in (first.line, then.line):
            leaving = [(run.start + run.trip.departures[on], run) for run in then.runs]
            for run in first.runs:
                due = run.start + run.trip.arrivals[off] + 60 * minutes
                made.update(r for at, met in leaving if abs(at - due) <= 120 for r in (run, met))
    planned = {}
    for pattern in line.patterns:
        own = [ride for ride in rides if ride.pattern == pattern.name]
        planned[pattern.trips[0].pattern] = trips_along(day, own, pattern.trips[0])[pattern.name]
    found = []
    for side in line.sides:
        patterns = dict.fromkeys(trip.pattern for trip in side)
        runs = [run for run in line.runs if run.trip.pattern in patterns and day.is_within(run)]
        runs = runs or [Run(side[0], day.window.start)]
        best = max(range(len(runs)), key=lambda at: made[runs[at]])
        trips = [planned[run.trip.pattern] for run in (*runs[best:], *runs[:best])]
        share = sum(planned[pattern].weight for pattern in patterns)
        found.append(
            (made[runs[best]], Side(trips, share, runs[best].start, line.seconds_of(side)[1]))
        )
    return [side for _, side in sorted(found, key=lambda entry: -entry[0])]


def runs_at(day: Day, sides: list[Side], frequency: float, buses: float) -> list[Run]:
    """Directions keep today's times if these `buses` can run that. Else each follows the last."""
    ordered, rest = sides[:1], sides[1:]
    while rest:
        end = ordered[-1].trips[0].places[-1]
        rest.sort(key=lambda side: float(metres_between(end, side.trips[0].places[0])))
        ordered.append(rest.pop(0))
    anchors, headway = [side.anchor for side in ordered], 3600 / frequency
    rounds = sum(
        side.running + (then.anchor - side.anchor - side.running + _SAME) % headway - _SAME
        for side, then in zip(ordered, ordered[1:] + ordered[:1], strict=True)
    )
    if round(rounds / headway) > buses:
        steps = (side.running + side.layover for side in ordered[:-1])
        anchors = np.cumsum([anchors[0], *steps]).tolist()
    runs = (
        run for pair in zip(ordered, anchors, strict=True) for run in _even(day, *pair, headway)
    )
    return sorted(runs, key=lambda run: run.start)


def _even(day: Day, side: Side, anchor: float, headway: float) -> Iterator[Run]:
    headway /= side.share
    for turn in count(math.ceil((day.window.start - anchor) / headway - 1e-9)):
        if (start := round(anchor + turn * headway)) >= day.window.end:
            return
        yield Run(side.trips[turn % len(side.trips)], start)


def beside(today: Sequence[Run], planned: Sequence[Run]) -> list[Run] | None:
    """The planned runs that today lacks, if the plan has all of today's."""
    extra = list(planned)
    for run in today:
        twins = (
            own
            for own in extra
            if own.trip.stops == run.trip.stops and abs(own.start - run.start) < _SAME
        )
        if (twin := next(twins, None)) is None:
            return None
        extra.remove(twin)
    return extra


def in_blocks(runs: Sequence[Run]) -> list[list[Run]]:
    """Each run takes the vehicle that has been ready longest, at its start or on the way there."""
    blocks: list[list[Run]] = []
    for run in runs:

        def ready(block: list[Run], then: Run = run) -> float:
            last = block[-1]
            is_there = metres_between(last.trip.places[-1], then.trip.places[0]) <= LOOP_METRES
            return last.end if is_there else 2 * last.end - last.start

        free = [block for block in blocks if ready(block) <= run.start]
        if free:
            min(free, key=ready).append(run)
        else:
            blocks.append([run])
    return blocks


def within_fleet(
    day: Day, removed: Container[Run], blocks: list[list[Run]], fleet: int
) -> Iterator[list[Run]]:
    """A block begins later if all buses are still out on trips from before the window."""
    kept = [run for run in day.runs if run.trip.is_bus and run not in removed]
    spans = [(run.start, run.end + day.layovers.get(run, 0.0)) for run in kept]
    settled = max((end for start, end in spans if start < day.window.start), default=0.0)
    for block in sorted(blocks, key=lambda block: block[0].start):
        while block and (start := block[0].start) < settled:
            end = min(block[-1].end, settled)
            meanwhile = [(max(a, start), b) for a, b in spans if a < end and b > start]
            if day.most_at_once(meanwhile) < fleet:
                break
            block = block[1:]
        if block:
            spans.append((block[0].start, block[-1].end))
            yield block
