"""The lines that vehicles really run in a window: their patterns, frequency, cycle and buses."""

from collections import defaultdict
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np

from ...models.globe import metres_between
from ...models.transit_network import Ride
from . import routes as routing
from .day import Day, Run, layover
from .timetable import Trip


@dataclass(eq=False)
class Pattern:
    """Trips that make the same calls. Its times are their medians, in seconds from the start."""

    line: str
    name: str
    # Of the line's frequency.
    share: float
    trips: list[Trip]
    # All around the window.
    runs: list[Run]

    @cached_property
    def rides(self) -> list[Ride]:
        first = self.trips[0]
        times = [np.column_stack([trip.arrivals, trip.departures]).ravel() for trip in self.trips]
        clock = np.maximum.accumulate(np.maximum(np.median(times, axis=0), 0) / 60).round(3)
        # From the first departure on: a ride, a hold at its end, the next ride, and so on.
        minutes = np.diff(clock).round(3).tolist()
        return [
            Ride(
                self.line, self.name, at + 1, tail, head, minutes[2 * at + 1], self.share,
                bool(first.can_board[at]), bool(first.can_alight[at + 1]), minutes[2 * at],
                f"{head} (off)",
            )
            for at, (tail, head) in enumerate(pairwise(first.stops))
        ]  # fmt: skip


class FeedLine:
    """One route, or the one-way routes that vehicles run in turn. It has the first one's id."""

    def __init__(self, day: Day, routes: list[str]) -> None:
        self._day, self.routes, self.id = day, routes, routes[0]
        by_route = [day.read.by_route[route] for route in routes]
        self.name = "/".join(sorted({own[0].title or own[0].route for own in by_route}))
        self.is_bus = by_route[0][0].is_bus
        self.sides = by_route if len(routes) > 1 else routing.directions(by_route[0])
        trips = [trip for side in self.sides for trip in side]
        departures = routing.count(trips) / len(self.sides)
        self.frequency = round(departures / day.window.hours, 6)
        self.runs = [run for run in day.runs if run.trip.route in routes]
        alike = defaultdict(list)
        for trip in trips:
            alike[trip.pattern].append(trip)
        self.patterns = [
            Pattern(
                self.id, str(number), round(routing.count(own) / departures, 6), own,
                [run for run in self.runs if run.trip.pattern == pattern],
            )
            for number, (pattern, own) in enumerate(alike.items(), 1)
        ]  # fmt: skip

    @cached_property
    def layovers(self) -> dict[Run, float]:
        """By the blocks, or else until the line next sets out from where the run ends."""
        starts = np.array([run.start for run in self.runs])
        places = np.array([run.trip.places[0] for run in self.runs]).reshape(-1, 2)

        def until_the_next(run: Run) -> float:
            is_near = metres_between(run.trip.places[-1], places) <= routing.LOOP_METRES
            return layover(starts[is_near & (starts >= run.end)].min(initial=np.inf) - run.end)

        return {
            run: self._day.layovers.get(run, 0.0) if run.trip.block else until_the_next(run)
            for run in self.runs
        }

    @property
    def comes_back_empty(self) -> bool:
        return len(self.sides) == 1 and not any(map(routing.is_loop, self.sides[0]))

    def seconds_of(self, side: list[Trip]) -> tuple[float, float]:
        """A mean run of one direction, and the usual layover after it."""
        patterns = {trip.pattern for trip in side}
        runs = [run for run in self.runs if run.trip.pattern in patterns]
        stands = [self.layovers[run] for run in filter(self._day.is_within, runs)]
        running = np.average([trip.arrivals[-1] for trip in side], weights=[t.weight for t in side])
        return float(running), float(np.median(stands or [0]))

    @cached_property
    def cycle_minutes(self) -> float:
        """The minutes of a vehicle's time that one departure in each direction takes."""
        seconds = sum(routing.count(side) * sum(self.seconds_of(side)) for side in self.sides)
        each = seconds / 60 / (self.frequency * self._day.window.hours)
        return max(round(each * (1 + self.comes_back_empty), 2), 0.01)

    @property
    def buses(self) -> int:
        """The most that today's timetable has running or on a layover at once."""
        spans = (
            (run.start, run.end + layover + (run.end - run.start) * self.comes_back_empty)
            for run, layover in self.layovers.items()
        )
        return max(self._day.most_at_once(spans), 1)


def lines_in(day: Day) -> dict[str, FeedLine]:
    return {routes[0]: FeedLine(day, routes) for routes in routing.lines_of(day.read.by_route)}
