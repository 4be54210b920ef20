"""Several feeds, or several calendars of one, as a single timetable."""

from collections import defaultdict
from collections.abc import Sequence
from datetime import date, datetime, time
from zoneinfo import ZoneInfo, available_timezones

from ...models.errors import InputError, counted, examples
from ..tables.sources import Sources
from .feed import Feed
from .timetable import Trip

# Coach and rail firms write all their times in these, wherever they run.
_NO_CITY = {"UTC", "Etc/UTC", "GMT", "Etc/GMT"}
# Of a degree: about ten metres.
_DIGITS = 4


def clock_shifts(
    feeds: Sequence[Feed], day: date, sources: Sources, notes: list[str]
) -> dict[str, float]:
    """By each feed's prefix: the seconds that turn its times into the city's."""
    stated = sources.setting("time_zone")
    if len(feeds) == 1 and stated is None:
        return {}
    zones = {feed.prefix: zone for feed in feeds if (zone := _time_zone(feed))}
    offsets = {zone: _seconds_ahead(zone, day) for zone in sorted({*zones.values()})}
    local = [zone for zone in offsets if zone not in _NO_CITY] or list(offsets)
    if stated is None and len({offsets[zone] for zone in local}) > 1:
        cause = "the feeds keep different clocks. Which is the city's?"
        readings = {f"time_zone={zone}": "the window is in that zone" for zone in local}
        sources.ask("agency.txt, column 'agency_timezone'", cause, readings)
    if not zones:
        return {}
    city = stated or local[0]
    shifts = {prefix: _seconds_ahead(city, day) - offsets[zone] for prefix, zone in zones.items()}
    if others := sorted({zones[prefix] for prefix, seconds in shifts.items() if seconds}):
        notes.append(f"Times are in the time zone {city}. Those in {examples(others)} were moved.")
    return shifts


def _time_zone(feed: Feed) -> str:
    if not feed.has("agency.txt"):
        return ""
    table = feed.table("agency.txt", (), ("agency_timezone",))
    known = {name.lower(): name for name in available_timezones()}
    zones = table["agency_timezone"].str.lower().map(known)
    feed.refuse_any(table, zones.isna(), "agency_timezone", "is no time zone, as Europe/Berlin is")
    return str(zones.iloc[0]) if len(zones) else ""


def _seconds_ahead(zone: str, day: date) -> float:
    """GTFS counts a day's times from twelve hours before its noon."""
    offset = datetime.combine(day, time(12), ZoneInfo(zone)).utcoffset()
    return offset.total_seconds() if offset else 0.0


def without_twins(
    running: dict[str, list[Trip]], day: date, warnings: list[str]
) -> dict[str, list[Trip]]:
    """Where two calendars or two feeds overlap, the same trip stands under each of them."""
    trips = sorted(
        {trip: None for own in running.values() for trip in own}, key=lambda trip: trip.service
    )
    services: dict[object, str] = {}
    feeds: dict[object, str] = {}

    def is_first(trip: Trip) -> bool:
        times = trip.starts.tobytes(), trip.arrivals.tobytes()
        return (
            services.setdefault((trip.pattern, times), trip.service) == trip.service
            and feeds.setdefault((_course(trip), times), trip.prefix) == trip.prefix
        )

    kept = {trip for trip in trips if is_first(trip)}
    if twins := dict.fromkeys(trip.name for trip in trips if trip not in kept):
        warnings.append(
            f"{counted(len(twins), 'trip', 'stand')} twice on this date, with the same stops and "
            f"times ({examples(twins)}). Each was counted once."
        )
    _refuse_two_timetables([trip for trip in trips if trip in kept], day)
    left = {route: [trip for trip in own if trip in kept] for route, own in running.items()}
    return {route: own for route, own in left.items() if own}


def _course(trip: Trip) -> bytes:
    """Ids mean nothing across feeds, so places tell the stops."""
    return trip.places.round(_DIGITS).tobytes()


def _refuse_two_timetables(trips: Sequence[Trip], day: date) -> None:
    routes: dict[object, dict[str, str]] = defaultdict(dict)
    for trip in (trip for trip in trips if trip.label):
        routes[trip.label.removeprefix(trip.prefix), _course(trip)][trip.prefix] = trip.route
    if doubled := {" and ".join(own.values()) for own in routes.values() if len(own) > 1}:
        raise InputError(
            f"on {day}, two feeds give different times for one route: {examples(sorted(doubled))}. "
            "Choose a --date that only one of them covers, or leave one out."
        )
