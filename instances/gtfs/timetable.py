"""A feed's bus trips, each with a time at every stop."""

from collections import defaultdict
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from ...models.arrays import Flags, Floats
from ...models.errors import counted, examples
from .calls import NEVER, Calls, read_calls
from .feed import Feed
from .mending import DAY, Remarks, filled, is_possible, mended
from .shapes import Course, Shapes, along

_CONTINUOUS = ("continuous_drop_off", "continuous_pickup")
_NAMES = ("agency_id", "route_short_name")
_ON_DEMAND_BUS = 715


@dataclass(frozen=True, eq=False)
class Trip:
    name: str
    route: str
    service: str
    direction: str
    stops: tuple[str, ...]
    # Longitude and latitude: of the stops, and of the points between where riders may hail it.
    places: Floats
    # Seconds after the first departure.
    arrivals: Floats
    departures: Floats
    can_board: Flags
    can_alight: Flags
    metres: float
    # The times of day at which it sets out: several, if it is in frequencies.txt.
    starts: Floats
    is_bus: bool = True
    # The vehicle's day, and what riders call the route.
    block: str = ""
    label: str = ""
    # Where only a headway is promised (`exact_times` 0): each period's start, end and headway.
    periods: tuple[tuple[float, float, float], ...] = ()
    # What stands before the ids of its feed.
    prefix: str = ""
    # In a window: what each of its departures counts for, as a headway may not divide the window.
    weight: float = 1.0
    # The route's short name, or else its long one.
    title: str = ""
    # The feed's ids of its stops, where some have names of their own for a rule's sake.
    listed_stops: tuple[str, ...] = ()

    @property
    def pattern(self) -> tuple[object, ...]:
        return self.route, self.stops, self.can_board.tobytes(), self.can_alight.tobytes()

    def later_by(self, seconds: float) -> "Trip":
        periods = tuple((start + seconds, end + seconds, gap) for start, end, gap in self.periods)
        return replace(self, starts=self.starts + seconds, periods=periods)

    @property
    def carries_riders(self) -> bool:
        return bool((np.maximum.accumulate(self.can_board[:-1]) & self.can_alight[1:]).any())


def read_trips(feed: Feed, notes: list[str], remarks: Remarks, as_network: bool) -> list[Trip]:
    """`as_network` keeps every mode that has fixed stops, and lets riders on only at those."""
    routes = feed.table(
        "routes.txt", ("route_id", "route_type"), (*_CONTINUOUS, *_NAMES, "route_long_name")
    )
    kind = feed.numbers(routes, "route_type")
    # Buses and trolleybuses, and coaches too in the extended route types.
    is_bus = np.isin(kind, (3, 11)) | (np.isin(kind // 100, (2, 7, 8)) & (kind != _ON_DEMAND_BUS))
    is_kept = kind != _ON_DEMAND_BUS if as_network else is_bus
    others = set(routes["route_id"][~is_bus])
    if not is_kept.all():
        notes.append(
            f"Left out {counted((~is_kept).sum(), 'route')} that are "
            f"{'on demand' if as_network else 'not buses'}: "
            f"{examples(routes['route_id'][~is_kept])}."
        )
    codes = np.column_stack([feed.numbers(routes, column, 0, 3, NEVER) for column in _CONTINUOUS])
    continuous = dict(zip(routes["route_id"], codes, strict=True))
    trips = feed.table(
        "trips.txt", ("trip_id", "route_id", "service_id"), ("direction_id", "shape_id", "block_id")
    )
    feed.refuse_any(
        trips, ~trips["route_id"].isin(routes["route_id"]), "route_id", "is not in routes.txt"
    )
    feed.refuse_any(trips, trips["trip_id"].duplicated(), "trip_id", "already names another trip")
    buses = trips[trips["route_id"].isin(routes["route_id"][is_kept])]
    calls_of = dict(read_calls(feed, trips["trip_id"], buses["trip_id"]))
    _note_gaps(buses, calls_of, notes)

    shapes, (repeats, periods) = Shapes(feed), _repeats(feed, remarks)
    named = zip(*(routes[column] for column in ("route_id", *_NAMES)), strict=True)
    labels = {route: name and f"{feed.prefix}{agency} {name}" for route, agency, name in named}
    shown = routes["route_short_name"].mask(lambda short: short == "", routes["route_long_name"])
    titles = dict(zip(routes["route_id"], shown.str.strip(), strict=True))
    ends_of, read = defaultdict(set), []
    for name, shape in zip(buses["trip_id"], buses["shape_id"], strict=True):
        if name in calls_of:
            ends_of[shape].add(tuple(calls_of[name].stops[[0, -1]]))
    for name, route, service, direction, shape, block in buses.itertuples(index=False):
        if name not in calls_of:
            continue
        times = repeats.get(name, calls_of[name].times)
        known = times[~np.isnan(times)]
        remarks.spans[name] = service, *((known.min(), known.max()) if len(known) else (0, DAY))
        if (calls := mended(name, calls_of[name], remarks)) is None:
            continue
        arrivals, departures = filled(calls)
        start, straight = departures[0], float(along(calls.places)[-1])
        metres = shapes.metres(shape, calls.places, len(ends_of[shape]) > 1) or straight
        if is_possible(straight, arrivals[-1] - start) and not is_possible(
            metres, arrivals[-1] - start
        ):
            remarks.add("shape", name, calls.lines[0])
            metres, shape = straight, ""
        trip = Trip(
            name, route, service, direction, tuple(calls.stops), calls.places, arrivals - start,
            departures - start, calls.is_open[:, 1], calls.is_open[:, 0], metres,
            repeats.get(name, np.array([start])), route not in others, block, labels[route],
            tuple(periods.get(name, ())), feed.prefix, title=titles[route],
        )  # fmt: skip
        is_hailed = (
            np.where(np.isnan(calls.continuous), continuous[route], calls.continuous) != NEVER
        )
        if is_hailed[:-1].any() and not as_network:
            trip = _with_hailing(trip, shapes.course(shape, calls.places), is_hailed)
        if trip.carries_riders:
            read.append(trip)
        else:
            remarks.add("closed", name, calls.lines[0])
    if hailed := dict.fromkeys(trip.route for trip in read if len(trip.places) > len(trip.stops)):
        notes.append(f"Riders may board or alight between the stops of {examples(hailed)}.")
    return _with_run_times(read, calls_of, remarks)


def _note_gaps(trips: pd.DataFrame, calls_of: dict[str, Calls], notes: list[str]) -> None:
    if bare := [name for name in trips["trip_id"] if name not in calls_of]:
        idle = set(trips["route_id"]) - set(trips["route_id"][~trips["trip_id"].isin(bare)])
        routes = f" That leaves out the routes {examples(sorted(idle))}." if idle else ""
        notes.append(
            f"Left out {counted(len(bare), 'trip')} with no fixed stops: {examples(bare)}.{routes}"
        )
    if blank := sum(int(np.isnan(calls.times[:, 0]).sum()) for calls in calls_of.values()):
        total = sum(len(calls.lines) for calls in calls_of.values())
        notes.append(
            f"{blank:,} of {total:,} stop times are blank, and were filled in by distance."
        )


def _with_hailing(trip: Trip, course: Course, is_hailed: Flags) -> Trip:
    """Add the points of the road after each stop at which `continuous_*` lets riders on or off."""
    steps = np.arange(course.stops[0] + 1, course.stops[-1])
    after = np.searchsorted(course.stops, steps) - 1
    is_added = is_hailed[after].any(axis=1) & ~np.isin(steps, course.stops)
    steps, after = steps[is_added], after[is_added]
    left, reached = course.metres[course.stops[after]], course.metres[course.stops[after + 1]]
    part = (course.metres[steps] - left) / (reached - left)
    times = trip.departures[after] + part * (trip.arrivals[after + 1] - trip.departures[after])
    return replace(
        trip,
        places=np.insert(trip.places, after + 1, course.points[steps], axis=0),
        arrivals=np.insert(trip.arrivals, after + 1, times),
        departures=np.insert(trip.departures, after + 1, times),
        can_alight=np.insert(trip.can_alight, after + 1, is_hailed[after, 0]),
        can_board=np.insert(trip.can_board, after + 1, is_hailed[after, 1]),
    )


def _with_run_times(trips: list[Trip], calls_of: dict[str, Calls], remarks: Remarks) -> list[Trip]:
    """A trip with no run time still sets out, so it counts if others show how long it takes."""
    sound = defaultdict(list)
    for trip in trips:
        if is_possible(trip.metres, trip.arrivals[-1]):
            sound[trip.pattern].append(trip)
    kept = []
    for trip in trips:
        if not is_possible(trip.metres, trip.arrivals[-1]):
            others = sound.get(trip.pattern)
            remarks.add(
                "borrowed" if others else "instant", trip.name, calls_of[trip.name].lines[0]
            )
            if not others:
                continue
            arrivals, departures = np.median(
                [(trip.arrivals, trip.departures) for trip in others], axis=0
            )
            trip = replace(trip, arrivals=arrivals, departures=departures)
        kept.append(trip)
    return kept


def _repeats(
    feed: Feed, remarks: Remarks
) -> tuple[dict[str, Floats], dict[str, list[tuple[float, float, float]]]]:
    """A trip's periods must not overlap. Where they do, the earlier one holds."""
    if not feed.has("frequencies.txt"):
        return {}, {}
    table = feed.table(
        "frequencies.txt", ("trip_id", "start_time", "end_time", "headway_secs"), ("exact_times",)
    )
    is_exact = dict(
        zip(table.index, feed.numbers(table, "exact_times", 0, 1, blank=0) == 1, strict=True)
    )
    first, last = feed.seconds(table, "start_time"), feed.seconds(table, "end_time")
    for column, seconds in (("start_time", first), ("end_time", last)):
        feed.refuse_any(table, np.isnan(seconds), column, "is blank")
    if (last < first).any():
        cause = "`end_time` is before `start_time`, and was read as the next day."
        feed.warn("frequencies.txt", table.index[last < first].tolist(), cause)
    headways = feed.numbers(table, "headway_secs", 1)
    periods = zip(
        first, last + DAY * (last < first), headways, table["trip_id"], table.index, strict=True
    )
    starts: dict[str, Floats] = {}
    covered: dict[str, float] = {}
    spans, timetabled = defaultdict(list), set[str]()
    for start, end, headway, name, line in sorted(periods):
        own, until = np.arange(start, end, headway), covered.get(name, start)
        if start < until:
            remarks.add("overlap", name, line)
        starts[name] = np.append(starts.get(name, []), own[own >= until])
        covered[name] = max(end, until)
        spans[name].append((min(max(start, until), end), end, headway))
        timetabled |= {name} if is_exact[line] else set()
    return starts, {name: own for name, own in spans.items() if name not in timetabled}
