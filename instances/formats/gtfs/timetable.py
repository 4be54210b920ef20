"""A feed's bus trips, each with a time at every stop."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from ....models.arrays import Flags, Floats
from ....models.errors import InputError, examples
from .feed import Feed

DAY = 86_400
_EARTH_RADIUS = 6_371_000.0


@dataclass(frozen=True, eq=False)
class Trip:
    route: str
    service: str
    direction: str
    stops: tuple[str, ...]
    # Longitude and latitude.
    places: Floats
    # Seconds after the first departure.
    arrivals: Floats
    departures: Floats
    can_board: Flags
    can_alight: Flags
    metres: float
    # The times of day at which it sets out: several, if it is in frequencies.txt.
    starts: Floats


def metres_between(one: Floats, other: Floats) -> Floats:
    """Great-circle distances between arrays of (longitude, latitude)."""
    one, other = np.radians(one), np.radians(other)
    half = np.sin((other - one) / 2) ** 2
    chord = half[..., 1] + np.cos(one[..., 1]) * np.cos(other[..., 1]) * half[..., 0]
    return np.asarray(2 * _EARTH_RADIUS * np.arcsin(np.sqrt(chord)))


def _is_bus(kind: Floats) -> Flags:
    """Buses and trolleybuses, and coaches too in the extended route types."""
    return np.isin(kind, (3, 11)) | np.isin(kind // 100, (2, 7, 8))


def read_trips(feed: Feed, notes: list[str]) -> list[Trip]:
    routes = feed.table("routes.txt", ("route_id", "route_type"))
    is_bus = _is_bus(feed.numbers(routes, "route_type"))
    if not is_bus.all():
        notes.append(
            f"Left out {(~is_bus).sum()} route(s) that are not buses: "
            f"{examples(routes['route_id'][~is_bus])}."
        )
    trips = feed.table(
        "trips.txt", ("trip_id", "route_id", "service_id"), ("direction_id", "shape_id")
    )
    feed.refuse_any(
        trips, ~trips["route_id"].isin(routes["route_id"]), "route_id", "is not in routes.txt"
    )
    feed.refuse_any(trips, trips["trip_id"].duplicated(), "trip_id", "already names another trip")
    columns = ("arrival_time", "departure_time", "pickup_type", "drop_off_type")
    calls = feed.table("stop_times.txt", ("trip_id", "stop_id", "stop_sequence"), columns)
    if len(strays := calls["trip_id"][~calls["trip_id"].isin(trips["trip_id"])].unique()):
        notes.append(f"Left out the stop times of trips not in trips.txt: {examples(strays)}.")
    trips = trips[trips["route_id"].isin(routes["route_id"][is_bus])]

    calls, places, times = _ordered(feed, calls[calls["trip_id"].isin(trips["trip_id"])])
    shapes, repeats = _shape_lengths(feed), _repeats(feed)
    if blank := int(np.isnan(times[:, 0]).sum()):
        notes.append(
            f"{blank:,} of {len(times):,} stop times are blank, and were filled in by distance."
        )
    rows_of = calls.reset_index(drop=True).groupby("trip_id", sort=False).indices
    stops = calls["stop_id"].to_numpy()
    boards, alights = (
        (calls[column] != "1").to_numpy() for column in ("pickup_type", "drop_off_type")
    )
    read, untimed = [], []
    for name, route, service, direction, shape in trips.itertuples(index=False):
        rows = np.asarray(rows_of.get(name, []), dtype=int)
        if len(rows) < 2 or np.isnan(times[rows[[0, -1]]]).any():
            untimed.append(name)
            continue
        along = np.append(0, np.cumsum(metres_between(places[rows[:-1]], places[rows[1:]])))
        arrivals, departures = _filled(times[rows], along)
        start = departures[0]
        read.append(
            Trip(
                route, service, direction, tuple(stops[rows]), places[rows],
                arrivals - start, departures - start, boards[rows], alights[rows],
                shapes.get(shape, float(along[-1])), repeats.get(name, np.array([start])),
            )
        )  # fmt: skip
    if untimed:
        notes.append(
            f"Left out {len(untimed):,} trip(s) with no time at the first or last stop: "
            f"{examples(untimed)}."
        )
    if not read:
        raise InputError(f"{feed.path}: has no bus trips with times.")
    return read


def _ordered(feed: Feed, calls: pd.DataFrame) -> tuple[pd.DataFrame, Floats, Floats]:
    """The stop times in order, with each one's place, and its arrival and departure."""
    calls = calls.assign(order=feed.numbers(calls, "stop_sequence"))
    calls = calls.sort_values(["trip_id", "order"], kind="stable")
    feed.refuse_any(
        calls, calls.duplicated(["trip_id", "order"]), "stop_sequence", "stands twice in its trip"
    )
    stops = feed.table("stops.txt", ("stop_id", "stop_lon", "stop_lat"))
    stops = stops[stops["stop_id"].isin(calls["stop_id"])].drop_duplicates("stop_id")
    feed.refuse_any(
        calls, ~calls["stop_id"].isin(stops["stop_id"]), "stop_id", "is not in stops.txt"
    )
    stop_of_call = pd.Index(stops["stop_id"]).get_indexer(pd.Index(calls["stop_id"]))
    places = _places(feed, stops, "stop")[stop_of_call]
    times = np.column_stack([feed.seconds(calls, f"{it}_time") for it in ("arrival", "departure")])
    return calls, places, np.where(np.isnan(times), times[:, ::-1], times)


def _places(feed: Feed, table: pd.DataFrame, prefix: str) -> Floats:
    longitudes = feed.numbers(table, f"{prefix}_lon", -180, 180)
    return np.column_stack([longitudes, feed.numbers(table, f"{prefix}_lat", -90, 90)])


def _filled(times: Floats, along: Floats) -> tuple[Floats, Floats]:
    """Undo any wrap at midnight, and place blank times between their neighbours by distance."""
    known = np.flatnonzero(~np.isnan(times[:, 0]))
    given = np.maximum.accumulate(np.unwrap(times[known].ravel(), period=DAY))
    # The tiny steps order stops that stand at one place, and each stop's arrival and departure.
    position = along + 1e-3 * np.arange(len(along))
    marks = (position[known, None] + [0, 1e-4]).ravel()
    arrivals, departures = np.interp([position, position + 1e-4], marks, given).round(3)
    return arrivals, departures


def _shape_lengths(feed: Feed) -> dict[str, float]:
    if not feed.has("shapes.txt"):
        return {}
    table = feed.table(
        "shapes.txt", ("shape_id", "shape_pt_lon", "shape_pt_lat", "shape_pt_sequence")
    )
    table = table.assign(order=feed.numbers(table, "shape_pt_sequence"))
    table = table.sort_values(["shape_id", "order"])
    places, names = _places(feed, table, "shape_pt"), table["shape_id"].to_numpy()
    steps = pd.Series(metres_between(places[:-1], places[1:]) * (names[:-1] == names[1:]))
    return {
        str(name): float(length)
        for name, length in steps.groupby(names[1:]).sum().items()
        if length
    }


def _repeats(feed: Feed) -> dict[str, Floats]:
    if not feed.has("frequencies.txt"):
        return {}
    table = feed.table("frequencies.txt", ("trip_id", "start_time", "end_time", "headway_secs"))
    first, last = feed.seconds(table, "start_time"), feed.seconds(table, "end_time")
    for column, seconds in (("start_time", first), ("end_time", last)):
        feed.refuse_any(table, np.isnan(seconds), column, "is blank")
    starts: dict[str, Floats] = {}
    for name, start, end, headway in zip(
        table["trip_id"], first, last, feed.numbers(table, "headway_secs", 1), strict=True
    ):
        starts[name] = np.append(
            starts.get(name, []), np.arange(start, end + DAY * (end < start), headway)
        )
    return starts
