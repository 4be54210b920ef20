"""Trips whose riders may stay seated into the vehicle's next trip."""

from collections import defaultdict
from collections.abc import Collection, Sequence
from itertools import pairwise
from typing import NamedTuple

from ...models.globe import metres_between
from .feed import Feed
from .mending import DAY
from .routes import is_loop
from .timetable import Trip

_STAYS, _MUST_LEAVE = 4, 5
# By `block_id` alone, riders stay through a layover of up to so many seconds, at about one place.
_LONGEST_LAYOVER, _SAME_PLACE = 600, 50.0


class Sequel(NamedTuple):
    trip: Trip
    # In seconds.
    layover: float


def sequels(
    feeds: Sequence[Feed], trips: Sequence[Trip], services: Collection[str]
) -> dict[str, Sequel]:
    """By each trip's name. A run back along the same route takes nobody anywhere new."""
    by_name, blocks = (
        {trip.name: trip for trip in trips if len(trip.starts) == 1},
        defaultdict(list),
    )
    for trip in sorted(by_name.values(), key=lambda trip: trip.starts[0]):
        if trip.block and trip.service in services:
            blocks[trip.block].append(trip)
    found = {}
    for first, then in (pair for own in blocks.values() for pair in pairwise(own)):
        is_there = metres_between(first.places[-1], then.places[0]) <= _SAME_PLACE
        goes_on = first.route != then.route or (is_loop(first) and is_loop(then))
        if is_there and goes_on and 0 <= (layover := _layover(first, then)) <= _LONGEST_LAYOVER:
            found[first.name] = Sequel(then, layover)
    for feed in (feed for feed in feeds if feed.has("transfers.txt")):
        table = feed.table("transfers.txt", (), ("transfer_type", "from_trip_id", "to_trip_id"))
        kinds = feed.numbers(table, "transfer_type", 0, 5, blank=0)
        for kind, one, other in zip(kinds, table["from_trip_id"], table["to_trip_id"], strict=True):
            if kind == _MUST_LEAVE and one in found and found[one].trip.name == other:
                del found[one]
            elif (
                kind == _STAYS
                and {one, other} <= by_name.keys()
                and by_name[other].service in services
            ):
                found[one] = Sequel(by_name[other], _layover(by_name[one], by_name[other]) % DAY)
    return found


def _layover(first: Trip, then: Trip) -> float:
    return float(then.starts[0] - first.starts[0] - first.arrivals[-1])
