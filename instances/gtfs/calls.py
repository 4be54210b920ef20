"""`stop_times.txt`: each trip's calls at fixed stops, in order."""

from collections.abc import Iterator
from dataclasses import dataclass, fields
from typing import Any, Self

import numpy as np
import pandas as pd

from ...models.arrays import Flags, Floats, Ints
from ...models.errors import examples
from .feed import Feed

_ON_DEMAND = ("location_group_id", "location_id", "start_pickup_drop_off_window")
_OPTIONAL = (
    "stop_id", "arrival_time", "departure_time", "pickup_type", "drop_off_type",
    "continuous_pickup", "continuous_drop_off", "shape_dist_traveled", *_ON_DEMAND,
)  # fmt: skip
# The codes of `pickup_type` and its like.
NEVER, BY_PHONE = 1, 2


@dataclass(frozen=True)
class Calls:
    lines: Ints
    sequence: Floats
    stops: Any
    places: Floats
    # The next three have a column for arriving and one for leaving. Blanks are NaN.
    times: Floats
    is_open: Flags
    continuous: Floats
    travelled: Floats

    def only(self, rows: Any) -> Self:
        return type(self)(*(getattr(self, own_field.name)[rows] for own_field in fields(self)))


def read_calls(
    feed: Feed, known: "pd.Series[str]", wanted: "pd.Series[str]"
) -> Iterator[tuple[str, Calls]]:
    table = feed.table("stop_times.txt", ("trip_id", "stop_sequence"), _OPTIONAL)
    if len(strays := table[~table["trip_id"].isin(known)]):
        names = examples(strays["trip_id"].unique())
        cause = f"left out the stop times of trips not in trips.txt: {names}."
        feed.warn("stop_times.txt", strays.index.tolist(), cause)
        bare = wanted[~wanted.isin(table["trip_id"])]
        if len(bare) and feed.sources.setting("broken_trips") is None:
            feed.sources.ask(
                feed.place("stop_times.txt", strays.index.tolist()),
                f"the trips {names} are not in trips.txt, whose trips {examples(bare)} have no "
                "stop times. If they are the same, spell them alike.",
                {"broken_trips=mend": "both are left out"},
            )
    table = table[table["trip_id"].isin(wanted)]
    if (is_on_demand := (table[list(_ON_DEMAND)] != "").any(axis=1)).any():
        names = examples(table["trip_id"][is_on_demand].unique())
        cause = f"left out the calls on demand, which have no timetable, of trips {names}."
        feed.warn("stop_times.txt", table.index[is_on_demand].tolist(), cause)
    table = table[~is_on_demand]
    table = table.assign(order=feed.numbers(table, "stop_sequence"))
    table = table.sort_values(["trip_id", "order"], kind="stable")

    def pair(columns: tuple[str, str], blank: float) -> Floats:
        return np.column_stack([feed.numbers(table, column, 0, 3, blank) for column in columns])

    kinds = pair(("drop_off_type", "pickup_type"), 0)
    if (is_by_phone := (kinds == BY_PHONE).any(axis=1)).any():
        cause = "riders must phone ahead for these calls. They count as served."
        feed.warn("stop_times.txt", table.index[is_by_phone].tolist(), cause)
    times = np.column_stack(
        [feed.seconds(table, f"{event}_time") for event in ("arrival", "departure")]
    )
    calls = Calls(
        table.index.to_numpy(),
        table["order"].to_numpy(),
        table["stop_id"].to_numpy(),
        _places(feed, table),
        np.where(np.isnan(times), times[:, ::-1], times),
        kinds != NEVER,
        pair(("continuous_drop_off", "continuous_pickup"), np.nan),
        feed.numbers(table, "shape_dist_traveled", -1e15, blank=np.nan),
    )
    for name, rows in table.reset_index(drop=True).groupby("trip_id", sort=False).indices.items():
        yield str(name), calls.only(rows)


def _places(feed: Feed, calls: pd.DataFrame) -> Floats:
    stops = feed.table("stops.txt", ("stop_id", "stop_lon", "stop_lat"))
    stops = stops[stops["stop_id"].isin(calls["stop_id"])]
    places = feed.places(stops, "stop")
    is_first = ~stops.assign(stop_lon=places[:, 0], stop_lat=places[:, 1]).duplicated().to_numpy()
    stops, places = stops[is_first], places[is_first]
    feed.refuse_any(
        stops, stops["stop_id"].duplicated(), "stop_id", "already names a stop at another place"
    )
    feed.refuse_any(
        calls, ~calls["stop_id"].isin(stops["stop_id"]), "stop_id", "is not in stops.txt"
    )
    stop_of_call = pd.Index(stops["stop_id"]).get_indexer(pd.Index(calls["stop_id"]))
    return np.asarray(places[stop_of_call])
