"""The trips of some feeds that set out in one window."""

from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import Literal, NamedTuple
from zoneinfo import available_timezones

from pydantic import field_validator

from ...models.case import NetworkParameters
from ...models.errors import InputError, examples
from ..tables.sources import Sources
from . import joining, service
from .calendar import Calendar
from .feed import Feed, feeds_in
from .mending import Remarks
from .timetable import Trip, read_trips
from .transfers import with_ruled_stops


class FeedParameters(NetworkParameters):
    """How to read GTFS feeds, and the tables that come with them."""

    broken_trips: Literal["mend"] | None = None
    """With `mend`, trips in the window that break the rules of GTFS are mended or left out."""
    time_zone: str | None = None
    """The city's time zone, such as `America/Chicago`, where the feeds keep different clocks."""

    @field_validator("time_zone")
    @classmethod
    def _is_a_time_zone(cls, given: str | None) -> str | None:
        if given is not None and given not in available_timezones():
            raise ValueError("is not a time zone such as Europe/Berlin")
        return given


class Running(NamedTuple):
    # What stands for all the feeds in messages.
    path: Path
    window: service.Window
    # Each route's trips in the window.
    by_route: dict[str, list[Trip]]
    feeds: list[Feed]
    # Every trip of the feeds.
    trips: list[Trip]
    calendar: Calendar


def running_trips(
    paths: Sequence[Path],
    date: str | None,
    window: str | None,
    sources: Sources,
    notes: list[str],
    as_network: bool = False,
) -> Running:
    feeds = feeds_in(paths, sources)
    path = paths[0] if len(paths) == 1 else Path(" and ".join(path.name for path in paths))
    calendar, remarks = Calendar(feeds), {feed: Remarks(feed) for feed in feeds}
    trips: list[Trip] = []
    for feed in feeds:
        own_trips = read_trips(feed, notes, remarks[feed], as_network)
        trips += with_ruled_stops(feed, own_trips) if as_network else own_trips
    if not trips:
        for own in remarks.values():
            own.tell(lambda *_: False)
        raise InputError(" ".join([f"{path}: has no bus trips with times.", *sources.warnings]))
    day = service.choose_day(trips, calendar, date)
    shifts = joining.clock_shifts(feeds, day, sources, notes)
    trips = [
        trip.later_by(shifts[trip.prefix]) if shifts.get(trip.prefix) else trip for trip in trips
    ]
    when = service.choose_window(trips, calendar, day, window)
    for feed, own in remarks.items():
        own.tell(partial(service.may_run, calendar, when, shifts.get(feed.prefix, 0.0)))
    picked = " and ".join(["date"] * (not date) + ["window"] * (not window))
    how = f" The busiest {picked} was picked." if picked else ""
    notes.insert(0, f"Service of {path.name} on {when}.{how}")
    running = service.departures(trips, calendar, when)
    if len(feeds) > 1:
        notes.append(
            f"Ids begin with their feed's name: {examples((feed.prefix for feed in feeds), 50)}"
        )
    idle = {trip.prefix for trip in trips} - {own[0].prefix for own in running.values()}
    for feed in (feed for feed in feeds if feed.prefix in idle):
        cause = f"has no service on {when}"
        if not date and not any(
            trip.service in calendar.services(day) for trip in trips if trip.prefix == feed.prefix
        ):
            sources.ask(
                feed.path, f"{cause}, the busiest date. Name a --date, or leave it out.", {}
            )
        sources.warnings.append(f"{feed.path.name}: {cause}.")
    running = joining.without_twins(running, day, sources.warnings)
    return Running(path, when, running, feeds, trips, calendar)
