"""Where riders can change, and how long it takes: nearby stops, stations, pathways and rules."""

import math
from collections import defaultdict
from collections.abc import Container, Iterator, Mapping, Sequence
from typing import TypeAlias

import numpy as np

from ...models.arrays import Floats
from ...models.globe import metres_between
from ...models.network import shortest_paths
from ..tables.trip_columns import Numbering
from .feed import Feed
from .routes import WALK_METRES_PER_MINUTE

# Minutes, from one stop to another.
Changes: TypeAlias = dict[tuple[str, str], float]

_TIMED, _LEAST_TIME, _FORBIDDEN = 1, 2, 3
_NARROWING = ("from_route_id", "to_route_id", "from_trip_id", "to_trip_id")


def walks(starts: Floats, ends: Floats, radius: float) -> Iterator[tuple[int, int, float]]:
    for at, start in enumerate(starts):
        metres = metres_between(ends, start)
        for near in np.flatnonzero(metres <= radius).tolist():
            yield at, near, round(metres.item(near) / WALK_METRES_PER_MINUTE, 2)


class Transfers:
    """Riders get off at a stop's `exits` twin, if it has one, and walk from there to board.

    Only so can a rule hold within one stop, and against a chain of walks around it.
    """

    def __init__(
        self,
        feeds: Sequence[Feed],
        places: Mapping[str, list[float]],
        reached: Container[str],
        radius: float,
    ) -> None:
        self._places, stops, at = places, list(places), np.array(list(places.values()))
        self._changes = {(stops[i], stops[j]): minutes for i, j, minutes in walks(at, at, radius)}
        self._ruled: set[str] = set()
        for feed in feeds:
            within = _stops_within(feed, places)
            for own in within.values():
                self._changes |= {
                    (one, other): self._walk(one, other) for one in own for other in own
                }
            self._changes |= _by_pathways(feed, within)
            self._follow_rules(feed, within)
        near = {other for one, other in self._changes if one in self._ruled}
        self._split = self._ruled | near
        self.exits = {
            stop: f"{stop} (off)" for stop in stops if stop in self._split and stop in reached
        }

    def _walk(self, one: str, other: str) -> float:
        metres = float(metres_between(np.array(self._places[one]), np.array(self._places[other])))
        return round(metres / WALK_METRES_PER_MINUTE, 2)

    def _follow_rules(self, feed: Feed, within: Mapping[str, list[str]]) -> None:
        if not feed.has("transfers.txt"):
            return
        ends = "from_stop_id", "to_stop_id"
        table = feed.table(
            "transfers.txt", (), (*ends, "transfer_type", "min_transfer_time", *_NARROWING)
        )
        kinds = feed.numbers(table, "transfer_type", 0, 5, blank=0)
        minutes = feed.numbers(table, "min_transfer_time", blank=math.nan) / 60
        is_narrow = (table[list(_NARROWING)] != "").any(axis=1).to_numpy()
        for is_left, cause in (
            (
                is_narrow & np.isin(kinds, (_LEAST_TIME, _FORBIDDEN)),
                "rules for single routes or trips are not applied. Those for whole stops are.",
            ),
            (kinds == _TIMED, "a timed transfer counts as any other, with the usual wait."),
        ):
            if is_left.any():
                feed.warn("transfers.txt", table.index[is_left].tolist(), cause)
        is_kept = (kinds <= _TIMED) | ((kinds <= _FORBIDDEN) & ~is_narrow)
        rules = zip(
            *(table[end][is_kept] for end in ends), kinds[is_kept], minutes[is_kept], strict=True
        )

        def breadth(rule: tuple[str, str, float, float]) -> tuple[int, bool]:
            """A stop's own rule overrides its station's."""
            return (rule[0] in self._places) + (rule[1] in self._places), rule[2] > _TIMED

        for start, end, kind, least in sorted(rules, key=breadth):
            for one, other in ((i, j) for i in within.get(start, ()) for j in within.get(end, ())):
                walk = self._changes.get((one, other), math.inf)
                walk = walk if walk < math.inf else self._walk(one, other)
                is_stated = kind == _LEAST_TIME and not math.isnan(least)
                time = math.inf if kind == _FORBIDDEN else round(least, 2) if is_stated else walk
                self._changes[one, other] = float(time)
                if time > walk:
                    self._ruled.add(one)

    def rows(self) -> Iterator[tuple[str, str, float]]:
        """As the table `transfers` has them, where a way back takes as long unless it is listed."""
        ways = {
            (self.exits.get(one, one), other): minutes
            for (one, other), minutes in self._changes.items()
            if minutes < math.inf and (one in self.exits if one in self._split else one != other)
        }
        for (one, other), minutes in ways.items():
            if one < other or ways.get((other, one)) != minutes:
                yield one, other, minutes
            if (other, one) not in ways:
                yield other, one, math.inf


def _parents(feed: Feed) -> dict[str, str]:
    stops = feed.table("stops.txt", ("stop_id",), ("parent_station",))
    return {stop: parent for stop, parent in stops.itertuples(index=False) if parent}


def _stops_within(feed: Feed, served: Mapping[str, object]) -> dict[str, list[str]]:
    """For each stop in service and each station: the stops in service that it stands for."""
    within, parents = defaultdict(list), _parents(feed)
    for stop in (stop for stop in served if stop.startswith(feed.prefix)):
        for name in {stop, parents.get(stop, stop)}:
            within[name].append(stop)
    return dict(within)


def _by_pathways(feed: Feed, within: Mapping[str, list[str]]) -> Changes:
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
    platforms = {stop: own for stop, own in parents.items() if within.get(own) == [own]}
    tail, head = (
        np.array([numbers[platforms.get(stop, stop)] for stop in table[end]], int) for end in ends
    )
    is_both = feed.numbers(table, "is_bidirectional", 0, 1) == 1
    minutes = np.nan_to_num(minutes, nan=0.5) + 1e-9
    arcs = (
        np.append(*halves)
        for halves in ((tail, head[is_both]), (head, tail[is_both]), (minutes, minutes[is_both]))
    )
    stops = [number for number in numbers if within.get(number) == [number]]
    places = np.array([numbers[stop] for stop in stops], int)
    least = shortest_paths(next(arcs), next(arcs), next(arcs), len(numbers), places)[:, places]
    return {
        (stops[i], stops[j]): round(least.item(i, j), 2) for i, j in np.argwhere(least < math.inf)
    }
