"""What cannot be true of a trip's calls, and what is done about it."""

from collections import defaultdict
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ...models.arrays import Floats, Ints
from ...models.errors import examples
from ...models.globe import metres_between
from .calls import Calls
from .feed import Feed
from .shapes import along

DAY = 86_400
# No bus goes further than this in a second, beyond what times rounded to minutes can hide.
_FASTEST, _SLACK_METRES = 150 / 3.6, 5000.0
# What is wrong, and how it is mended. The mending of these changes nothing that the feed states.
_HARMLESS = {
    "closed": ("nobody may board and then alight on trips {names}", "they are left out"),
    "midnight": ("the clock goes back past midnight in trips {names}", "that is the next day"),
}
_FAULTS = {
    "untimed": ("trips {names} have no time at the first or last stop", "they are left out"),
    "sequence": ("a `stop_sequence` stands twice in trips {names}", "they are left out"),
    "backward": ("a time goes backward in trips {names}", "those times are placed by distance"),
    "far": ("no bus could reach the stops {names} in time", "they are left out"),
    "borrowed": (
        "trips {names} take no time, or less than any bus could",
        "they get the run times of the other trips with the same stops",
    ),
    "instant": ("trips {names} take no time, or less than any bus could", "they are left out"),
    "shape": (
        "no bus could drive the shape of trips {names} in time",
        "they are measured from stop to stop",
    ),
    "overlap": ("the periods of trips {names} overlap", "only the earlier one counts"),
}


def is_possible(metres: float, seconds: float) -> bool:
    return seconds > 0 and metres <= _SLACK_METRES + _FASTEST * seconds


class Remarks:
    """A feed's faults by kind, so that each kind is said once."""

    def __init__(self, feed: Feed) -> None:
        self._feed = feed
        # The trip, the line, and the name to show.
        self._found: dict[str, list[tuple[str, int, str]]] = defaultdict(list)
        # Each trip's service, and the first and last time of day at which it may set out.
        self.spans: dict[str, tuple[str, float, float]] = {}

    def add(self, kind: str, trip: str, line: int, stop: str = "") -> None:
        self._found[kind].append((trip, int(line), stop or trip))

    def tell(self, may_run: Callable[[str, float, float], bool]) -> None:
        """A fault in a trip that may run in the window is mended only on the user's word."""
        sources = self._feed.sources
        for kind, found in self._found.items():
            counting = [
                fault
                for fault in found
                if kind in _FAULTS and fault[0] in self.spans and may_run(*self.spans[fault[0]])
            ]
            is_asked = bool(counting) and sources.setting("broken_trips") is None
            lines = {name: line for _, line, name in reversed(counting if is_asked else found)}
            file = "frequencies.txt" if kind == "overlap" else "stop_times.txt"
            place = self._feed.place(file, list(lines.values()))
            fault, mending = (_FAULTS | _HARMLESS)[kind]
            fault = fault.format(names=examples(sorted(lines, key=lines.__getitem__)))
            if is_asked:
                cause = f"{fault}, within the window. Correct the feed, or have it mended."
                sources.ask(place, cause, {"broken_trips=mend": mending})
            else:
                where = ", outside the window" * (kind in _FAULTS and not counting)
                sources.warnings.append(f"{place}: {fault}{where}: {mending}.")


def mended(name: str, calls: Calls, remarks: Remarks) -> Calls | None:
    """The calls with times that never fall, and stops that can be reached. None if unusable."""
    if (is_again := np.diff(calls.sequence) == 0).any():
        remarks.add("sequence", name, calls.lines[is_again.argmax() + 1])
        return None
    if len(calls.lines) < 2 or np.isnan(calls.times[[0, -1]]).any():
        remarks.add("untimed", name, calls.lines[0])
        return None
    times = calls.times.flatten()
    known = np.flatnonzero(~np.isnan(times))
    if (np.diff(times[known]) < 0).any():
        times[known] = _forward(name, times[known], calls.lines[known // 2], remarks)
    calls = replace(calls, times=times.reshape(-1, 2))
    seconds = calls.times[-1, 0] - calls.times[0, 1]
    if seconds > 0 and not is_possible(along(calls.places)[-1], seconds):
        return _without_far_stops(name, calls, seconds, remarks)
    return calls


def _forward(name: str, times: Floats, lines: Ints, remarks: Remarks) -> Floats:
    """Undo any wrap at midnight, and blank the times that contradict each other."""
    wraps = np.diff(times, prepend=times[0]) < -DAY / 2
    unwrapped = np.asarray(np.unwrap(times, period=DAY))
    if wraps.any():
        remarks.add("midnight", name, lines[wraps.argmax()])
    is_early = unwrapped < np.maximum.accumulate(unwrapped)
    if is_early.any():
        remarks.add("backward", name, lines[is_early.argmax()])
        is_late = unwrapped > np.minimum.accumulate(unwrapped[::-1])[::-1]
        ends = unwrapped[[1, 1, -2, -2]]
        unwrapped[is_early | is_late] = np.nan
        unwrapped[[0, 1, -2, -1]] = ends
    return unwrapped


def _without_far_stops(name: str, calls: Calls, seconds: float, remarks: Remarks) -> Calls:
    """A stop is at fault, and not the times, only if it lies far beyond all the others."""
    middle = np.sort(calls.places, axis=0)[(len(calls.places) - 1) // 2]
    distances = metres_between(calls.places, middle)
    if (is_nowhere := ~calls.places.any(axis=1)).any() and not is_nowhere.all():
        distances = metres_between(calls.places, np.median(calls.places[~is_nowhere], axis=0))
    is_far = distances > max(_SLACK_METRES, 8 * np.median(distances[~is_nowhere]))
    if not is_far.any() or (~is_far).sum() < 2:
        return calls
    if not is_possible(along(calls.places[~is_far])[-1], seconds):
        return calls
    for stop, line in zip(calls.stops[is_far], calls.lines[is_far], strict=True):
        remarks.add("far", name, line, stop)
    # They keep their calls, at a sound neighbour's place, so that the trip keeps its times.
    sound = np.flatnonzero(~is_far)
    nearest = sound[np.abs(np.arange(len(is_far))[:, None] - sound).argmin(axis=1)]
    return replace(calls, places=calls.places[nearest], is_open=calls.is_open & ~is_far[:, None])


def filled(calls: Calls) -> tuple[Floats, Floats]:
    """Arrivals and departures, with blank times placed between their neighbours by distance."""
    # The tiny steps order stops that stand at one place, and each stop's arrival and departure.
    position = _distances(calls) + 1e-3 * np.arange(len(calls.lines))
    marks, times = (position[:, None] + [0, 1e-4]).ravel(), calls.times.ravel()
    known = ~np.isnan(times)
    arrivals, departures = np.interp(marks, marks[known], times[known]).round(3).reshape(-1, 2).T
    return arrivals, departures


def _distances(calls: Calls) -> Floats:
    """`shape_dist_traveled` has a unit of its own, so it only shares out the straight lines."""
    straight = along(calls.places)
    known = np.flatnonzero(calls.travelled >= 0)
    if (
        len(known) < 2
        or (np.diff(stated := calls.travelled[known]) < 0).any()
        or not np.ptp(stated)
    ):
        return straight
    span = straight[known[-1]] - straight[known[0]]
    moved = straight[known[0]] + (stated - stated[0]) / np.ptp(stated) * span
    order = straight + 1e-6 * np.arange(len(straight))
    return np.maximum.accumulate(straight + np.interp(order, order[known], moved - straight[known]))
