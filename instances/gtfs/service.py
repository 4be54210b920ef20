"""A window of one day, and the trips that set out in it."""

import math
import re
from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import replace
from datetime import date, timedelta
from typing import NamedTuple

import numpy as np

from ...models.arrays import Floats
from ...models.errors import InputError
from .calendar import Calendar, parse_date
from .mending import DAY
from .timetable import Trip

_USUAL_WINDOW, _WINDOW_STEP = 7200, 1800


class Window(NamedTuple):
    day: date
    start: int
    end: int

    @property
    def hours(self) -> float:
        return (self.end - self.start) / 3600

    @property
    def span(self) -> str:
        return f"{_clock(self.start)}-{_clock(self.end)}"

    def __str__(self) -> str:
        return f"{self.day:%A} {self.day}, {_clock(self.start)} to {_clock(self.end)}"


def _clock(seconds: float) -> str:
    return f"{int(seconds // 3600):02}:{int(seconds % 3600 // 60):02}"


def choose_day(trips: Sequence[Trip], calendar: Calendar, day: str | None) -> date:
    """By default, the first date with the most trips."""
    chosen = _busiest_day(_busy_days(trips, calendar)) if day is None else parse_date(day)
    if chosen is None or not 1 < chosen.year < 9999:
        raise InputError(f"--date: '{day}' is not a date such as 2024-09-17.")
    return chosen


def choose_window(
    trips: Sequence[Trip], calendar: Calendar, day: date, hours: str | None
) -> Window:
    """By default, the two hours in which the most trips set out."""
    running = calendar.services(day)
    starts = np.sort(
        np.concatenate([[], *(trip.starts for trip in trips if trip.service in running)])
    )
    starts = starts[starts >= 0]
    if hours is None and len(starts):
        return Window(day, *_busiest_hours(starts))
    window = Window(day, *_parse_hours(hours or "00:00-24:00"))
    if departures(trips, calendar, window):
        return window
    if len(starts):
        raise InputError(
            f"no bus sets out on {window}. On that day they set out from {_clock(starts[0])} to "
            f"{_clock(starts[-1])}. Choose another --window."
        )
    busiest = _busiest_day(busy := _busy_days(trips, calendar))
    raise InputError(
        f"no bus runs on {day:%A} {day}. The feed has service from {min(busy)} to "
        f"{max(busy)}, and the most on {busiest:%A} {busiest}. Choose another --date."
    )


def _busy_days(trips: Sequence[Trip], calendar: Calendar) -> dict[date, int]:
    counts: Counter[str] = Counter()
    for trip in trips:
        counts[trip.service] += len(trip.starts)
    if not (busy := calendar.busy_days(counts)):
        raise InputError("the feed's calendar has no date with bus service.")
    return busy


def _busiest_day(busy: dict[date, int]) -> date:
    # One day with far more trips than any other is where two timetables overlap.
    most = 1.5 * _usual(busy)
    return max(busy, key=lambda candidate: (busy[candidate] < most, busy[candidate]))


def _usual(busy: dict[date, int]) -> int:
    """The most trips that two days have alike."""
    return max(
        (count for count, days in Counter(busy.values()).items() if days > 1),
        default=max(busy.values()),
    )


def _busiest_hours(starts: Floats) -> tuple[int, int]:
    openings = _WINDOW_STEP * np.arange(starts[0] // _WINDOW_STEP, starts[-1] // _WINDOW_STEP + 1)
    within = np.searchsorted(starts, openings + _USUAL_WINDOW) - np.searchsorted(starts, openings)
    opening = int(openings[within.argmax()])
    return opening, opening + _USUAL_WINDOW


def _parse_hours(text: str) -> tuple[int, int]:
    found = re.fullmatch(r"\s*(\d\d?)(?::([0-5]\d))?\s*[-–]\s*(\d\d?)(?::([0-5]\d))?\s*", text)
    start, end = (
        (3600 * int(found[at]) + 60 * int(found[at + 1] or 0) for at in (1, 3)) if found else (0, 0)
    )
    if start == end or abs(end - start) > DAY:
        raise InputError(f"--window: '{text}' is not a span of hours such as 07:00-09:00.")
    return start, end + DAY * (end < start)


def departures(trips: Sequence[Trip], calendar: Calendar, window: Window) -> dict[str, list[Trip]]:
    """Each route's trips that set out in the window, whichever day's service they belong to."""
    by_route: dict[str, list[Trip]] = defaultdict(list)
    for shift in (-1, 0, 1):
        running = calendar.services(window.day + timedelta(shift))
        for trip in (trip for trip in trips if trip.service in running):
            start, end = window.start - shift * DAY, window.end - shift * DAY
            count = float(((trip.starts >= start) & (trip.starts < end)).sum())
            if trip.periods:
                count = sum(max(min(end, b) - max(start, a), 0) / gap for a, b, gap in trip.periods)
            if whole := math.ceil(count - 1e-9):
                by_route[trip.route] += [replace(trip, weight=count / whole)] * whole
    return dict(by_route)


def may_run(
    calendar: Calendar, window: Window, later: float, service: str, first: float, last: float
) -> bool:
    """Whether a trip may be in the window, by its service and the span of its times."""
    return any(
        first + later + shift * DAY < window.end
        and last + later + shift * DAY >= window.start
        and service in calendar.services(window.day + timedelta(shift))
        for shift in (-1, 0, 1)
    )
