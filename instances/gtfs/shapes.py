"""The paths that buses drive, and where their stops lie along them."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from ...models.arrays import Floats, Ints
from ...models.globe import metres_between
from .feed import Feed

_STEP_METRES = 50.0
_MOST_POINTS = 20_000
# A stop this near a shape lies on it.
_NEAR_METRES = 300.0


def along(places: Floats) -> Floats:
    """The metres from the first place to each, by way of those between."""
    return np.append(0, np.cumsum(metres_between(places[:-1], places[1:])))


class Course(NamedTuple):
    """A path in small steps, and the step at which each stop lies."""

    points: Floats
    metres: Floats
    stops: Ints

    @property
    def length(self) -> float:
        return float(self.metres[self.stops[-1]] - self.metres[self.stops[0]])


def course_of(stops: Floats, shape: Floats | None) -> Course:
    """Along the shape, if the stops lie on it in their order, and else from stop to stop."""
    if shape is not None:
        points, metres = _in_steps(shape)
        places = _in_order(metres_between(stops[:, None], points[None]))
        if np.median(metres_between(stops, points[places])) <= _NEAR_METRES:
            return Course(points, metres, places)
    points, metres = _in_steps(stops)
    return Course(points, metres, np.searchsorted(metres, along(stops)))


def _in_steps(corners: Floats) -> tuple[Floats, Floats]:
    reached = along(corners)
    step = max(_STEP_METRES, reached[-1] / _MOST_POINTS)
    metres = np.union1d(reached, np.arange(0, reached[-1], step))
    return np.column_stack(
        [np.interp(metres, reached, coordinates) for coordinates in corners.T]
    ), metres


def _in_order(distances: Floats) -> Ints:
    """A point for each stop, never going back, with the least sum of distances."""
    totals = distances.copy()
    for stop in range(1, len(totals)):
        totals[stop] += np.minimum.accumulate(totals[stop - 1])
    chosen = [int(totals[-1].argmin())]
    for own in totals[-2::-1]:
        chosen.append(int(own[: chosen[-1] + 1].argmin()))
    return np.array(chosen[::-1])


class Shapes:
    def __init__(self, feed: Feed) -> None:
        self._points: dict[str, Floats] = {}
        self._courses: dict[tuple[str, bytes], Course] = {}
        if feed.has("shapes.txt"):
            columns = "shape_id", "shape_pt_lon", "shape_pt_lat", "shape_pt_sequence"
            table = feed.table("shapes.txt", columns)
            table = table.assign(order=feed.numbers(table, "shape_pt_sequence"))
            table = table.sort_values(["shape_id", "order"])
            places = feed.places(table, "shape_pt")
            rows_of = pd.Series(places[:, 0]).groupby(table["shape_id"].to_numpy()).indices
            self._points = {str(name): places[rows] for name, rows in rows_of.items()}
        self._lengths = {name: float(along(point)[-1]) for name, point in self._points.items()}

    def course(self, name: str, stops: Floats) -> Course:
        if (key := (name, stops.tobytes())) not in self._courses:
            self._courses[key] = course_of(stops, self._points[name] if self._has(name) else None)
        return self._courses[key]

    def metres(self, name: str, stops: Floats, is_shared: bool) -> float | None:
        """A trip's length by its shape, of which a short turn drives only a part.

        A shape that is not shared may run a little past the stops, as the bus does.
        """
        if not self._has(name):
            return None
        whole, ends = self._lengths[name], self._points[name][[0, -1]]
        if metres_between(stops[[0, -1]], ends).max() <= _NEAR_METRES:
            return whole
        part = max(self.course(name, stops).length, float(along(stops)[-1]))
        return whole if not is_shared and 0.7 * whole <= part <= 1.3 * whole else part

    def _has(self, name: str) -> bool:
        return self._lengths.get(name, 0) > 0
