"""Which services run on which dates."""

from collections.abc import Mapping, Sequence
from datetime import date, timedelta

import pandas as pd

from ...models.errors import InputError
from .feed import Feed

_DAYS = ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday")


class Calendar:
    def __init__(self, feeds: Sequence[Feed]) -> None:
        self._weekly: list[tuple[str, date, date, list[bool]]] = []
        self._exceptions: dict[date, dict[str, bool]] = {}
        for feed in feeds:
            self._add(feed)

    def _add(self, feed: Feed) -> None:
        if not (feed.has("calendar.txt") or feed.has("calendar_dates.txt")):
            raise InputError(f"{feed.path}: has neither calendar.txt nor calendar_dates.txt.")
        if feed.has("calendar.txt"):
            table = feed.table("calendar.txt", ("service_id", *_DAYS, "start_date", "end_date"))
            runs = zip(
                *((feed.numbers(table, day, 0, 1) == 1).tolist() for day in _DAYS), strict=True
            )
            spans = _dates(feed, table, "start_date"), _dates(feed, table, "end_date")
            self._weekly += zip(table["service_id"], *spans, map(list, runs), strict=True)
        if feed.has("calendar_dates.txt"):
            table = feed.table("calendar_dates.txt", ("service_id", "date", "exception_type"))
            kinds = feed.numbers(table, "exception_type", 1, 2)
            for service, day, kind in zip(
                table["service_id"], _dates(feed, table, "date"), kinds, strict=True
            ):
                self._exceptions.setdefault(day, {})[service] = kind == 1

    def services(self, day: date) -> set[str]:
        usual = {
            name: True
            for name, first, last, runs in self._weekly
            if first <= day <= last and runs[day.weekday()]
        }
        return {name for name, runs in (usual | self._exceptions.get(day, {})).items() if runs}

    def busy_days(self, trips: Mapping[str, int]) -> dict[date, int]:
        """The trips on each date near one where service changes, and so on every kind of day."""
        changes = {*self._exceptions, *(end for _, *ends, _ in self._weekly for end in ends)}
        near = {
            day + timedelta(days) for day in changes if 1 < day.year < 9999 for days in range(-7, 8)
        }
        counts = {
            day: sum(trips.get(name, 0) for name in self.services(day)) for day in sorted(near)
        }
        return {day: count for day, count in counts.items() if count}


def _dates(feed: Feed, table: pd.DataFrame, column: str) -> list[date]:
    dates = [parse_date(text) for text in table[column]]
    feed.refuse_any(
        table, pd.Series([date is None for date in dates]), column, "is not a date such as 20240917"
    )
    return [date for date in dates if date]


def parse_date(text: str) -> date | None:
    try:
        return date.fromisoformat(text)
    except ValueError:
        return None
