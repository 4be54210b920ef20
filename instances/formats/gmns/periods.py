"""The tables by time of day, whose figures take the place of the usual ones in the `period`."""

import math
import re
from collections import defaultdict
from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

from ....models.errors import InputError
from ...tables.rows import Row, by_id
from ...tables.table import Columns
from .folder import YES, Folder

_DAYS = ("sunday", "monday", "tuesday", "wednesday", "thursday", "friday", "saturday")
_DAY = 24 * 60
_FIGURES = (
    "capacity", "free_speed", "lanes", "l_lanes_added", "r_lanes_added", "allowed_uses", "toll",
    "penalty",
)  # fmt: skip
_PERIOD = re.compile(r"([a-z]*)\s*(\d\d?)(?::([0-5]\d))?\s*-\s*(\d\d?)(?::([0-5]\d))?")
_TIME_DAY = re.compile(r"([01]{7})[01]_(\d\d):?(\d\d)_(\d\d):?(\d\d)")
_SETS = Columns(("timeday_id", *_DAYS, "start_time", "end_time"))
_BASE = {"period=base": "the tables by time of day do not count"}
_CLOSED = "closed in the period"


class Hours(NamedTuple):
    """On some days, from Sunday as 0, and from one minute of the day to another."""

    days: Sequence[int]
    start: int
    end: int

    def minutes(self) -> frozenset[int]:
        """Those of the week. Hours that end before they start run past midnight."""
        end = _DAY if self.end == _DAY - 1 else self.end
        span = range(self.start, end + _DAY * (end <= self.start))
        return frozenset((day * _DAY + at) % (7 * _DAY) for day in self.days for at in span)


class Period:
    """With no `period`, it is the whole week. Then only rows that always hold can apply."""

    def __init__(self, folder: Folder) -> None:
        self._folder, stated = folder, folder.options.period
        self._is_base = stated == "base"
        hours = _parsed(stated) if stated and not self._is_base else Hours(range(7), 0, _DAY)
        self._minutes = hours.minutes()
        self._shares: dict[str, float] = {}
        for name in ("lane_tod", "segment_lane_tod"):
            for row in self._in_force(name, ())[:1]:
                cause = (
                    "holds in the period, and single lanes are not read. Put it in link_tod.csv."
                )
                row.ask(cause, None, _BASE)

    def apply(self, name: str, rows: Sequence[Row], keys: tuple[str, ...]) -> None:
        """Put the figures of the table `name` into the rows that its `keys` name."""
        if not (changes := self._in_force(name, keys)):
            return
        named = defaultdict(list)
        for row in rows:
            named[tuple(map(row.cell, keys))].append(row)
        known = [{key[at] for key in named} for at in range(len(keys))]
        for change in changes:
            for key, ids in zip(keys, known, strict=True):
                change.id_in(key, ids)
        for change in by_id(changes, *keys).values():
            if not (own := named[tuple(map(change.text, keys))]):
                change.report(f"names nothing in {name.removesuffix('_tod')}.csv.", keys[0])
            for row in own:
                _override(row, change)

    def _in_force(self, name: str, keys: tuple[str, ...]) -> list[Row]:
        if self._is_base:
            return []
        rows = self._folder.optional(name, Columns(keys, ("time_day", "timeday_id", *_FIGURES)))
        rows = [row for row in rows if any(map(row.has, _FIGURES))]
        if partly := [row for row in rows if 0 < self._share(row) < 1]:
            span = f"part of {self._folder.options.period or 'the week'}"
            readings = {"period='tuesday 07:00-09:00'": "or any hours in which nothing changes"}
            partly[0].ask(f"holds for only {span}. Which hours are meant?", None, readings | _BASE)
        return [row for row in rows if self._share(row) == 1]

    def _share(self, row: Row) -> float:
        """Of the period, in which the row holds."""
        code = row.cell("time_day") or self._code_of_set(row)
        if not (found := _TIME_DAY.fullmatch(code)):
            row.report("needs a time such as 01111100_0700_0900, or a `timeday_id`.", "time_day")
            return 0.0
        if code not in self._shares:
            days = [day for day, bit in enumerate(found[1]) if bit == "1"]
            own = Hours(days, *_start_and_end(found)).minutes()
            self._shares[code] = len(own & self._minutes) / len(self._minutes)
        return self._shares[code]

    @cached_property
    def _sets(self) -> dict[str, Row]:
        return by_id(self._folder.optional("time_set_definitions", _SETS), "timeday_id")

    def _code_of_set(self, row: Row) -> str:
        if not (row.has("timeday_id") and (name := row.choice("timeday_id", "set", self._sets))):
            return ""
        own = self._sets[name]
        days = "".join(str(int(own.cell(day).lower() in YES)) for day in _DAYS)
        start, end = (
            ":".join(own.text(column).split(":")[:2]).zfill(5) for column in _SETS.required[-2:]
        )
        return f"{days}0_{start}_{end}"


def is_closed_now(link: Row) -> bool:
    return _CLOSED in link.cells


def _override(row: Row, change: Row) -> None:
    """A whole link's capacity and time, where it states them, change in proportion."""
    for column in filter(change.has, _FIGURES):
        if column == "allowed_uses":
            row.cells[column] = change.text(column)
            continue
        number = change.number(column, least=-math.inf if column.endswith("_added") else 0)
        whole, power = {"free_speed": ("vdf_fftt", -1)}.get(column, ("vdf_cap", 1))
        if column in ("lanes", "capacity", "free_speed") and number and row.has(whole):
            row.put(
                whole, row.number(whole) * (number / row.number(column, positive=True)) ** power
            )
        if column in ("lanes", "capacity") and not number:
            row.cells[_CLOSED] = "1"
        row.put(column, number)


def _parsed(period: str) -> Hours:
    found = _PERIOD.fullmatch(period.strip().lower())
    word = found[1] if found else ""
    days = [at for at, day in enumerate(_DAYS) if len(word) > 2 and day.startswith(word)]
    if not found or (word not in ("", "weekday", "weekdays") and not days):
        raise InputError(f"`period` is '{period}', and must be such as 'tuesday 07:00-09:00'.")
    return Hours(days or range(1, 6), *_start_and_end(found))


def _start_and_end(found: re.Match[str]) -> tuple[int, int]:
    start, end = (60 * int(found[at]) + int(found[at + 1] or 0) for at in (2, 4))
    return start, end
