"""The timetable around a window: each departure, where riders can change, and their walks."""

from collections import defaultdict
from collections.abc import Iterable
from datetime import timedelta
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from .mending import DAY
from .running import Running
from .through import sequels
from .timetable import Trip
from .transfers import Transfers

# In seconds. Runs count this long before and after the window, and no trip of a rider's is longer.
HORIZON = 3 * 3600
# A vehicle that stands for longer is out of service.
LONGEST_LAYOVER = 1800


class Run(NamedTuple):
    """One departure of a trip. Times are seconds of the window's day."""

    trip: Trip
    start: float
    # How much later that is than by the trip's own day.
    shift: float = 0.0

    @property
    def end(self) -> float:
        return self.start + float(self.trip.arrivals[-1])


class Day:
    def __init__(self, read: Running, walk_radius: float, transfer_radius: float) -> None:
        self.read, self.window = read, read.window
        self.walk_radius, self.transfer_radius = walk_radius, transfer_radius
        # With the twins that overlapping calendars make.
        self.all_runs: list[Run] = []
        for days in (-1, 0, 1):
            services = read.calendar.services(self.window.day + timedelta(days))
            self.all_runs += [
                Run(trip, start + days * DAY, days * DAY)
                for trip in read.trips
                if trip.service in services
                for start in trip.starts.tolist()
                if self.window.start - HORIZON <= start + days * DAY < self.window.end + HORIZON
            ]
        self.all_runs.sort(key=lambda run: (run.start, run.trip.service, run.trip.name))
        first: dict[object, str] = {}
        self.runs = [
            run
            for run in self.all_runs
            if first.setdefault((run.trip.pattern, run.start), run.trip.service) == run.trip.service
        ]
        self.sequels = sequels(read.feeds, read.trips, read.calendar.services(self.window.day))

    @cached_property
    def transfers(self) -> Transfers:
        # A trip that runs to a headway may count in the window with no departure near it.
        counted = (trip for own in self.read.by_route.values() for trip in own)
        trips = [*(run.trip for run in self.runs), *counted]
        return Transfers(self.read.feeds, trips, self.transfer_radius)

    def is_within(self, run: Run) -> bool:
        return self.window.start <= run.start < self.window.end

    @cached_property
    def layovers(self) -> dict[Run, float]:
        """For each run that its block goes on from: the seconds until then, or 0 if many."""
        blocks = defaultdict(list)
        for run in self.runs:
            blocks[run.trip.block if len(run.trip.starts) == 1 else ""].append(run)
        blocks.pop("", None)
        pairs = (pair for own in blocks.values() for pair in pairwise(own))
        return {run: layover(then.start - run.end) for run, then in pairs}

    def most_at_once(self, spans: Iterable[tuple[float, float]]) -> int:
        """Of these spans of time, at any moment of the window."""
        starts, ends = np.sort(np.array(list(spans)).reshape(-1, 2), axis=0).T
        moments = np.clip(starts, self.window.start, self.window.end - 1)
        begun, ended = (np.searchsorted(times, moments, "right") for times in (starts, ends))
        return int((begun - ended).max(initial=0))

    @property
    def fleet(self) -> int:
        """The most buses that are running or on a layover at once."""
        buses = (run for run in self.runs if run.trip.is_bus)
        return self.most_at_once((run.start, run.end + self.layovers.get(run, 0)) for run in buses)


def layover(seconds: float) -> float:
    return seconds if 0 <= seconds <= LONGEST_LAYOVER else 0.0
