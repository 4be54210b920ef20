"""A plan as a feed: all of today's, with the window's service replaced on the changed lines."""

import csv
import io
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from itertools import count
from pathlib import Path

import numpy as np

from ...models.errors import InputError, examples
from ...models.transit_network import Line, Ride
from ..tables.records import records
from ..tables.sources import Sources
from ..tables.table import Columns, find_header
from ..transit_network import fleet_for
from .connections import meetings
from .day import Day, Run
from .joining import clock_shifts
from .lines import lines_in
from .mending import DAY
from .packing import Files
from .retiming import Side, beside, in_blocks, runs_at, sides_of, trips_along, within_fleet
from .timetable import Trip

Rows = list[dict[str, str]]
_NAMING_TRIPS = ("trip_id", "from_trip_id", "to_trip_id")


def plan_feed(
    day: Day,
    files: Files,
    lines: Mapping[str, Line],
    rides: Sequence[Ride],
    frequency: Mapping[str, float],
) -> Files:
    """A line changes if its `frequency` or its `rides` do. One that the feed lacks is new."""
    today, by_line = lines_in(day), defaultdict(list)
    for ride in rides:
        by_line[ride.route].append(ride)
    if strange := {s for ride in rides for s in (ride.tail, ride.head)} - {*day.transfers.places}:
        raise InputError(f"the feed lacks the stops {examples(sorted(strange))}.")
    timed = meetings(day, [pattern for line in today.values() for pattern in line.patterns])
    writers = {prefix: _Writer(day, prefix, own) for prefix, own in files.items()}
    removed, blocks = set[Run](), list[list[Run]]()
    for name in dict.fromkeys([*today, *lines]):
        own, planned, line = by_line[name], frequency.get(name, 0), today.get(name)
        usual = [] if line is None else [ride for p in line.patterns for ride in p.rides]
        if own == usual and line is not None and planned == line.frequency:
            continue
        routes = [] if line is None else line.routes
        gone = [run for run in day.all_runs if run.trip.route in routes and day.is_within(run)]
        runs: list[Run] = []
        if planned:
            if line is not None and [r[:3] for r in own] == [r[:3] for r in usual]:
                sides = sides_of(day, line, own, timed)
            else:
                sides = _new_sides(day, writers, name, lines[name], own, routes)
            runs = runs_at(day, sides, planned, lines[name].buses_at(planned))
        if own == usual and (extra := beside(gone, runs)) is not None:
            gone, runs = [], extra
        removed |= set(gone)
        blocks += in_blocks(runs)
    fleet = fleet_for((frequency.get(name, 0), line) for name, line in lines.items())
    for run in removed:
        writers[run.trip.prefix].remove(run)
    for block in within_fleet(day, removed, blocks, fleet):
        writers[block[0].trip.prefix].add_block(block)
    return {prefix: writer.files() for prefix, writer in writers.items()}


def _new_sides(
    day: Day,
    writers: Mapping[str, "_Writer"],
    name: str,
    line: Line,
    rides: list[Ride],
    routes: list[str],
) -> list[Side]:
    """A line that is drawn anew. It runs on the days of the feed's commonest service."""
    prefix = max((prefix for prefix in writers if rides[0].tail.startswith(prefix)), key=len)
    if not all(ride.head.startswith(prefix) for ride in rides):
        raise InputError(f"the route {name} joins the stops of several feeds.")
    trips = [run.trip for run in day.runs if run.trip.prefix == prefix and not run.shift]
    services = [trip.service for trip in trips]
    like = trips[services.index(max(sorted({*services}), key=services.count))]
    route = routes[0] if routes else writers[prefix].add_route(line.name or name, like)
    patterns = trips_along(day, rides, replace(like, name="", route=route)).values()
    return [Side([trip], trip.weight, day.window.start) for trip in patterns]


class _Writer:
    """One feed's tables, as trips are removed and added."""

    def __init__(self, day: Day, prefix: str, files: dict[str, str]) -> None:
        self._prefix, self._files = prefix, files
        feeds = day.read.feeds
        self._clock = clock_shifts(feeds, day.window.day, feeds[0].sources, []).get(prefix, 0.0)
        self._tables = {name: _rows(name, files[name]) for name in ("routes.txt", "trips.txt")}
        self._listed = {prefix + row["trip_id"]: row for row in self._tables["trips.txt"]}
        self._taken = {
            cell for rows in self._tables.values() for row in rows for cell in row.values()
        }
        self._removed: dict[Trip, set[float]] = defaultdict(set)
        self._calls: Rows = []
        self._numbers = count(1)

    def _free_id(self, stem: str) -> str:
        return next(name for n in self._numbers if (name := f"{stem}_{n}") not in self._taken)

    def remove(self, run: Run) -> None:
        self._removed[run.trip].add(run.start - run.shift)

    def add_route(self, name: str, like: Trip) -> str:
        routes, listed = self._tables["routes.txt"], self._listed[like.name]["route_id"]
        agency = next(row for row in routes if row["route_id"] == listed).get("agency_id")
        row = {"route_id": self._free_id("route"), "route_short_name": name, "route_type": "3"}
        routes.append(row | ({"agency_id": agency} if agency else {}))
        return self._prefix + row["route_id"]

    def add_block(self, runs: Iterable[Run]) -> None:
        block = self._free_id("block")
        for run in runs:
            # A trip of the day before keeps that day's clock, which runs past 24:00.
            days = round((run.start - float(np.median(run.trip.starts))) / DAY) * bool(
                run.trip.name
            )
            self._add(run.trip, run.start - DAY * days * (len(run.trip.starts) == 1), block)

    def _add(self, trip: Trip, start: float, block: str) -> None:
        ids = {"route_id": trip.route, "service_id": trip.service}
        row = self._listed.get(trip.name, {}) | {
            **{column: name.removeprefix(self._prefix) for column, name in ids.items()},
            "trip_id": self._free_id("trip"),
            "block_id": block,
        }
        self._tables["trips.txt"].append(row | dict.fromkeys(row.keys() & {"trip_short_name"}, ""))
        for at, stop in enumerate(trip.listed_stops or trip.stops):
            self._calls.append(
                {
                    "trip_id": row["trip_id"],
                    "arrival_time": _clock(start + trip.arrivals[at] - self._clock),
                    "departure_time": _clock(start + trip.departures[at] - self._clock),
                    "stop_id": stop.removeprefix(self._prefix),
                    "stop_sequence": str(at + 1),
                    "pickup_type": "0" if trip.can_board[at] else "1",
                    "drop_off_type": "0" if trip.can_alight[at] else "1",
                }
            )

    def files(self) -> dict[str, str]:
        """A trip of `frequencies.txt` that loses departures has its others written out."""
        if not (self._removed or self._calls):
            return self._files
        for trip, starts in sorted(self._removed.items(), key=lambda entry: entry[0].name):
            for start in sorted({*trip.starts.tolist()} - starts):
                self._add(trip, start, "")
        gone = {trip.name.removeprefix(self._prefix) for trip in self._removed}

        def is_kept(row: dict[str, str]) -> bool:
            named = [row.get(column) for column in _NAMING_TRIPS]
            named += [row.get("record_id")] * (row.get("table_name") in ("trips", "stop_times"))
            return gone.isdisjoint(named)

        files = dict(self._files)
        for name, text in self._files.items():
            header = text.partition("\n")[0].lower()
            if (
                name in (*self._tables, "stop_times.txt")
                or "trip_id" in header
                or "record_id" in header
            ):
                rows = self._tables.get(name) or _rows(name, text)
                added = self._calls * (name == "stop_times.txt")
                files[name] = _text([*filter(is_kept, rows), *added])
        return {name: text for name, text in files.items() if text}


def _rows(name: str, text: str) -> Rows:
    key = {"routes.txt": "route_id", "translations.txt": "table_name"}.get(name, "trip_id")
    columns = Columns((), (key, "from_stop_id", "from_trip_id"), can_be_renamed=False)
    delimiter, header_line, names = find_header(Path(name), text, columns, Sources())
    rows = records(Path(name), text, delimiter)
    return [dict(zip(names, row, strict=False)) for line, row in rows if line > header_line]


def _text(rows: Rows) -> str:
    columns, text = dict.fromkeys(column for row in rows for column in row), io.StringIO()
    writer = csv.DictWriter(text, list(columns), lineterminator="\n")
    writer.writeheader()
    writer.writerows(rows)
    return text.getvalue() if rows else ""


def _clock(seconds: float) -> str:
    minutes, second = divmod(round(seconds), 60)
    return "{:02}:{:02}:{:02}".format(*divmod(minutes, 60), second)
