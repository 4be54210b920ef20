"""The changes that a timetable is built for: timed transfers, and rides through a block."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from .day import Day
from .lines import Pattern

# In seconds: the longest wait that counts as timed, and by how much it may vary.
_LONGEST_WAIT, _REGULAR = 600, 120
# Where buses come more often, riders need no timetable.
_LEAST_HEADWAY = 15 * 60
# The runs this near to the window show whether a wait is regular.
_MARGIN = 3600


class Meeting(NamedTuple):
    """Riders get off at one pattern's call, and on at another's. Calls count from 0."""

    arriving: Pattern
    off: int
    leaving: Pattern
    on: int
    minutes: float
    is_seated: bool = False


def meetings(day: Day, patterns: Sequence[Pattern]) -> list[Meeting]:
    seated = list(_seated(day, patterns))
    same = {meeting[:4] for meeting in seated}
    return [*seated, *(timed for timed in _timed(day, patterns) if timed[:4] not in same)]


def _seated(day: Day, patterns: Sequence[Pattern]) -> Iterator[Meeting]:
    """Where at least half of the rarer pattern's vehicles go on as the other."""
    by_calls = {pattern.trips[0].pattern: pattern for pattern in patterns}
    for first in patterns:
        layovers = defaultdict(list)
        for sequel in filter(None, (day.sequels.get(trip.name) for trip in first.trips)):
            layovers[by_calls.get(sequel.trip.pattern)].append(sequel.layover)
        for then, own in layovers.items():
            if then is not None and 2 * len(own) >= min(len(first.trips), len(then.trips)):
                yield Meeting(first, len(first.rides), then, 0, float(np.median(own)) / 60, True)


def _timed(day: Day, patterns: Sequence[Pattern]) -> Iterator[Meeting]:
    """Where the feed says so, or where two even headways keep step with a short wait."""
    transfers, headways = day.transfers, {pattern: _headway(day, pattern) for pattern in patterns}
    stated = {stop for ends in transfers.timed for stop in ends}
    patterns = [p for p in patterns if headways[p] or not stated.isdisjoint(p.trips[0].stops)]
    nearby, boarding = defaultdict(list), defaultdict(list)
    for one, other in transfers.changes:
        nearby[one].append(other)
    for pattern in patterns:
        for ride in (ride for ride in pattern.rides if ride.may_board):
            boarding[ride.tail].append((pattern, ride.number - 1))

    for first in patterns:
        found = defaultdict(list)
        for ride in (ride for ride in first.rides if ride.may_alight):
            for stop, then, on in ((s, *call) for s in nearby[ride.head] for call in boarding[s]):
                is_stated = (ride.head, stop) in transfers.timed
                if is_stated or (then is not first and _keep_step(headways[first], headways[then])):
                    are_termini = (ride.number, on) == (len(first.rides), 0)
                    walk = 60 * transfers.least_minutes((ride.head, stop), are_termini)
                    meeting = Meeting(first, ride.number, then, on, 0.0)
                    if (wait := _wait(day, meeting, walk, is_stated)) is not None:
                        found[then].append(meeting._replace(minutes=round(wait / 60, 2)))
        # Between the same two vehicles, the last call to get off and first to get on serve most.
        for own in found.values():
            last = max(own, key=lambda meeting: (meeting.off, -meeting.on))
            earliest = min(own, key=lambda meeting: (meeting.on, -meeting.off))
            yield from dict.fromkeys([last, earliest])


def _near_the_window(day: Day, pattern: Pattern) -> list[int]:
    first, last = day.window.start - _MARGIN, day.window.end + _MARGIN
    return [at for at, run in enumerate(pattern.runs) if first <= run.start < last]


def _headway(day: Day, pattern: Pattern) -> float:
    """0 unless it is long and even. A headway that is only promised meets nothing on time."""
    gaps = np.diff([pattern.runs[at].start for at in _near_the_window(day, pattern)])
    usual = float(np.median(gaps)) if len(gaps) and not pattern.trips[0].periods else 0.0
    is_even = usual >= _LEAST_HEADWAY and (np.abs(gaps - usual) <= _REGULAR).mean() >= 2 / 3
    return usual if is_even else 0.0


def _keep_step(one: float, other: float) -> bool:
    short, long = sorted((one, other))
    return short > 0 and abs(long - short * round(long / short)) <= _REGULAR / 2


def _wait(day: Day, meeting: Meeting, walk: float, is_stated: bool) -> float | None:
    """The usual seconds from arrival to departure, if most of the rarer pattern meets so."""
    first, off, then, on, *_ = meeting
    runs = [first.runs[at] for at in _near_the_window(day, first)]
    arrivals = np.array([run.start + run.trip.arrivals[off] for run in runs])
    departures = np.sort([*(run.start + run.trip.departures[on] for run in then.runs), np.inf])
    waits = departures[np.searchsorted(departures, arrivals + walk)] - arrivals
    waits = np.sort(waits)[: len(_near_the_window(day, then))]
    if not len(waits) or (usual := float(waits[(len(waits) - 1) // 2])) == np.inf:
        return None
    is_regular = (np.abs(waits - usual) <= _REGULAR).sum() >= max(2, len(waits) - 1)
    # Half a headway is what chance would give.
    is_short = usual <= _LONGEST_WAIT and usual < _headway(day, then) / 2
    return usual if is_stated or (is_regular and is_short) else None
