"""Where riders can change, and how long it takes: nearby stops, stations, pathways and rules."""

import math
from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import product
from typing import NamedTuple, TypeAlias

import numpy as np

from ...models.arrays import Floats
from ...models.globe import metres_between
from ...models.network import shortest_paths
from ..tables.trip_columns import Numbering
from .feed import Feed
from .routes import WALK_METRES_PER_MINUTE
from .timetable import Trip

# Minutes, from one stop to another.
Changes: TypeAlias = dict[tuple[str, str], float]

_TIMED, _LEAST_TIME, _FORBIDDEN = 1, 2, 3


def walks(starts: Floats, ends: Floats, radius: float) -> Iterator[tuple[int, int, float]]:
    for at, start in enumerate(starts):
        metres = metres_between(ends, start)
        for near in np.flatnonzero(metres <= radius).tolist():
            yield at, near, round(metres.item(near) / WALK_METRES_PER_MINUTE, 2)


class Rule(NamedTuple):
    """A row of `transfers.txt`. Each end is a stop or station, a route and a trip, or blanks."""

    start: tuple[str, str, str]
    end: tuple[str, str, str]
    kind: float
    minutes: float


def _rules(feed: Feed) -> list[Rule]:
    if not feed.has("transfers.txt"):
        return []
    starts, ends = (
        [f"{side}_{of}_id" for of in ("stop", "route", "trip")] for side in ("from", "to")
    )
    table = feed.table("transfers.txt", (), (*starts, *ends, "transfer_type", "min_transfer_time"))
    rules = map(
        Rule,
        table[starts].itertuples(index=False, name=None),
        table[ends].itertuples(index=False, name=None),
        feed.numbers(table, "transfer_type", 0, 5, blank=0),
        feed.numbers(table, "min_transfer_time", blank=math.nan) / 60,
    )
    # What only allows a change holds for the whole stop.
    return [
        rule._replace(start=(rule.start[0], "", ""), end=(rule.end[0], "", ""))
        if rule.kind <= _TIMED
        else rule
        for rule in rules
        if rule.kind <= _FORBIDDEN
    ]


def with_ruled_stops(feed: Feed, trips: list[Trip]) -> list[Trip]:
    """Where a rule names a route or a trip, that calls at a twin of the stop."""
    named = {end for rule in _rules(feed) for end in rule[:2] if any(end[1:])}
    by_trip = {(stop, trip) for stop, _, trip in named if trip}
    by_route = {(stop, route) for stop, route, trip in named if not trip}
    parents = _parents(feed) if named else {}

    def twin(stop: str, trip: Trip) -> str:
        for kind, name, listed in (("trip", trip.name, by_trip), ("route", trip.route, by_route)):
            if (stop, name) in listed or (parents.get(stop), name) in listed:
                return f"{stop} ({kind} {name})"
        return stop

    return (
        [
            replace(
                trip, stops=tuple(twin(stop, trip) for stop in trip.stops), listed_stops=trip.stops
            )
            for trip in trips
        ]
        if named
        else trips
    )


class Transfers:
    """The minutes of each change among the stops of some trips. It is one walk, and no chain."""

    def __init__(self, feeds: Sequence[Feed], trips: Collection[Trip], radius: float) -> None:
        self.places: dict[str, list[float]] = {}
        # For each stop: its id in the feed, and the route and trip that it is a twin for.
        self.callers: dict[str, tuple[str, str, str]] = {}
        for trip in {trip.pattern: trip for trip in trips}.values():
            self.places |= dict(zip(trip.stops, trip.places.tolist(), strict=True))
            for stop, listed in zip(trip.stops, trip.listed_stops or trip.stops, strict=True):
                own = trip.name * stop.startswith(f"{listed} (trip ")
                self.callers[stop] = listed, trip.route * (stop != listed), own
        stops, at = list(self.places), np.array(list(self.places.values()))
        self.changes = {(stops[i], stops[j]): minutes for i, j, minutes in walks(at, at, radius)}
        # Where vehicles wait for each other, and where a rule says how long a change takes.
        self.timed, self.stated = set[tuple[str, str]](), set[tuple[str, str]]()
        for feed in feeds:
            within = _stops_within(feed, self.callers)
            for own_stops in within.values():
                self.changes |= {ends: self._walk(*ends) for ends in product(own_stops, own_stops)}
            for (one, other), minutes in _by_pathways(feed, self.callers).items():
                self.changes |= dict.fromkeys(product(within[one], within[other]), minutes)
            self._follow(_rules(feed), within)
        self.changes = {ends: time for ends, time in self.changes.items() if time < math.inf}

    def _walk(self, one: str, other: str) -> float:
        metres = float(metres_between(np.array(self.places[one]), np.array(self.places[other])))
        return round(metres / WALK_METRES_PER_MINUTE, 2)

    def _follow(self, rules: list[Rule], within: Mapping[str, list[str]]) -> None:
        listed = {stop for stop, _, _ in self.callers.values()}

        def precedence(rule: Rule) -> tuple[int, ...]:
            """A trip's rule overrides a route's, that a stop's, and that its station's."""
            stops, routes, trips = zip(rule.start, rule.end, strict=True)
            of_routes = sum(
                bool(route and not trip) for route, trip in zip(routes, trips, strict=True)
            )
            return (
                sum(map(bool, trips)),
                of_routes,
                sum(map(listed.__contains__, stops)),
                rule.kind > _TIMED,
            )

        def stops_at(stop: str, route: str, trip: str) -> list[str]:
            return [
                own
                for own in within.get(stop, ())
                if route in ("", self.callers[own][1]) and trip in ("", self.callers[own][2])
            ]

        for start, end, kind, least in sorted(rules, key=precedence):
            for ends in product(stops_at(*start), stops_at(*end)):
                walk = self.changes.get(ends, math.inf)
                walk = walk if walk < math.inf else self._walk(*ends)
                is_stated = kind == _LEAST_TIME and not math.isnan(least)
                time = math.inf if kind == _FORBIDDEN else round(least, 2) if is_stated else walk
                self.changes[ends] = float(time)
                (self.timed.add if kind == _TIMED else self.timed.discard)(ends)
                (self.stated.add if is_stated else self.stated.discard)(ends)

    def least_minutes(self, ends: tuple[str, str], are_termini: bool) -> float:
        """Vehicles wait at a timed transfer, and where one trip ends as another begins."""
        waits = ends in self.timed or (are_termini and ends not in self.stated)
        return 0.0 if waits else self.changes[ends]


def _parents(feed: Feed) -> dict[str, str]:
    stops = feed.table("stops.txt", ("stop_id",), ("parent_station",))
    return {stop: parent for stop, parent in stops.itertuples(index=False) if parent}


def _stops_within(feed: Feed, callers: Mapping[str, tuple[str, ...]]) -> dict[str, list[str]]:
    """For each stop in service and each station: the stops in service that it stands for."""
    within, parents = defaultdict(list), _parents(feed)
    for stop, (listed, *_) in callers.items():
        for name in {listed, parents.get(listed, listed)} if stop.startswith(feed.prefix) else ():
            within[name].append(stop)
    return dict(within)


def _by_pathways(feed: Feed, callers: Mapping[str, tuple[str, ...]]) -> Changes:
    """The quickest way between two platforms. A boarding area counts as its platform."""
    if not feed.has("pathways.txt"):
        return {}
    ends = "from_stop_id", "to_stop_id"
    table = feed.table("pathways.txt", (*ends, "is_bidirectional"), ("length", "traversal_time"))
    minutes = feed.numbers(table, "traversal_time", blank=math.nan) / 60
    by_length = feed.numbers(table, "length", blank=math.nan) / WALK_METRES_PER_MINUTE
    if (is_open := np.isnan(minutes := np.where(np.isnan(minutes), by_length, minutes))).any():
        cause = "pathways with no `traversal_time` or `length` were taken as half a minute each."
        feed.warn("pathways.txt", table.index[is_open].tolist(), cause)
    parents, numbers = _parents(feed), Numbering()
    served = {listed for listed, *_ in callers.values()}
    platforms = {stop: own for stop, own in parents.items() if own in served}
    tail, head = (
        np.array([numbers[platforms.get(stop, stop)] for stop in table[end]], int) for end in ends
    )
    is_both = feed.numbers(table, "is_bidirectional", 0, 1) == 1
    minutes = np.nan_to_num(minutes, nan=0.5) + 1e-9
    arcs = (
        np.append(*halves)
        for halves in ((tail, head[is_both]), (head, tail[is_both]), (minutes, minutes[is_both]))
    )
    stops = [number for number in numbers if number in served]
    places = np.array([numbers[stop] for stop in stops], int)
    least = shortest_paths(next(arcs), next(arcs), next(arcs), len(numbers), places)[:, places]
    return {
        (stops[i], stops[j]): round(least.item(i, j), 2) for i, j in np.argwhere(least < math.inf)
    }
