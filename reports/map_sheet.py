"""What all of a plan's maps share: the projection, the frame, the streets and the zones."""

import math
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PolyCollection

from ..evaluation.result import Area, Review, Segment
from ..models.arrays import Fields, Floats
from .figures import figure_text
from .pointing import SPOTS, Spot
from .style import GREY, figure_of, new_axes

_SIZE = 6.4, 5.6
_MOST_LABELS = 40
_BOX = {"boxstyle": "round,pad=0.25", "facecolor": "white", "edgecolor": GREY, "linewidth": 0.6}
# Among at least so many points, one that lies this many interquartile ranges out is far off.
_LEAST_FOR_A_CITY, _FAR_OFF = 30, 3.0


class Sheet:
    """`lines` holds each segment's line. Links that share their ends lie each to its own right."""

    def __init__(self, review: Review, axes: Axes, is_of_zones: bool) -> None:
        self.review, self.axes = review, axes
        self.spots = SPOTS[figure_of(axes)] = []
        city = _city(review, is_of_zones or not review.courses)
        self.stretch = _stretch(city)
        self.corners = np.array([city.min(axis=0), city.max(axis=0)]) * self.stretch
        self.extent = float(np.ptp(self.corners, axis=0).max()) or 1.0
        gap = self.extent * (0.008 if len(review.segments) < 500 else 0.001)
        self.lines = _side_by_side(review, self.stretch, gap) if review.segments else np.empty(0)

    def draw(self, lines: Any, colour: Any, widths: Any, level: float, **style: Any) -> None:
        if len(lines):
            own: Fields = {"colors": colour, "linewidths": widths, "capstyle": "round"} | style
            self.axes.add_collection(LineCollection(list(lines), zorder=2 + level / 10, **own))

    def draw_zones(self, fills: Any, edge: str, level: float) -> None:
        """A zone with no outline is a disc, whose area goes with its persons."""
        areas, shapes, owners = self.review.areas, list[Floats](), list[int]()
        for at, area in enumerate(areas):
            rings = [np.array(ring) * self.stretch for ring in area.outlines]
            shapes, owners = shapes + rings, owners + [at] * len(rings)
            parts = rings or [np.array([area.place]) * self.stretch]
            figures = _zone_in_words(area, self.review.areas_weigh, self.review.area_measure)
            self.spots.append(
                Spot("area" if rings else "disc", parts, f"Zone {area.name}", figures)
            )
        if shapes:
            self.axes.add_collection(
                PolyCollection(shapes, facecolors=fills[owners], edgecolors=edge, linewidths=0.3)
            )
        if (is_disc := np.array([not area.outlines for area in areas], bool)).any():
            persons = np.array([area.weight for area in areas])
            sizes = 6 + min(400, 40_000 / len(areas)) * persons / (persons.max() or 1)
            x, y = (np.array([area.place for area in areas]) * self.stretch)[is_disc].T
            self.axes.scatter(
                x, y, sizes[is_disc], fills[is_disc], edgecolors=edge, linewidths=0.4, zorder=level
            )

    def draw_backdrop(self) -> None:
        self.draw_zones(np.full((len(self.review.areas), 3), 0.95), "#DDDDDD", 1)

    def point_at_segments(self, order: Any) -> None:
        segments = self.review.segments
        self.spots += [
            Spot("line", [self.lines[at]], segments[at].name, _segment_in_words(segments[at]))
            for at in order
        ]

    def label_places(self) -> None:
        for name, place in (
            self.review.places.items() if len(self.review.places) <= _MOST_LABELS else ()
        ):
            x, y = np.array(place) * self.stretch
            shown = name if len(name) <= 12 else f"…{name[-9:]}"
            self.axes.text(
                x,
                y,
                shown,
                ha="center",
                va="center",
                fontsize=7.5,
                bbox=_BOX,
                zorder=4,
                clip_on=True,
            )


@contextmanager
def new_sheet(review: Review, title: str, is_of_zones: bool = False) -> Iterator[Sheet]:
    with new_axes(title, _SIZE) as axes:
        yield (sheet := Sheet(review, axes, is_of_zones))
        axes.ignore_existing_data_limits = True
        axes.update_datalim(sheet.corners + 0.02 * sheet.extent * np.array([[-1], [1]]))
        axes.autoscale()
        axes.set_aspect("equal", adjustable="datalim")
        axes.set_axis_off()


def _city(review: Review, with_zones: bool) -> Floats:
    """The points that a map must show: all but the far-off ones, and any road that is changed."""
    ends = [end for segment in review.segments for end in (segment.start, segment.end)]
    homes = [
        point
        for area in review.areas
        for point in (area.place, *(point for ring in area.outlines for point in ring[::4]))
        if area.weight and with_zones
    ]
    kept = [np.empty((0, 2))]
    for points in map(np.array, filter(None, (homes, [*review.places.values(), *ends]))):
        low, high = np.quantile(points, (0.25, 0.75), axis=0)
        reach = (
            _FAR_OFF * (high - low).max()
            if len(np.unique(points, axis=0)) >= _LEAST_FOR_A_CITY
            else np.inf
        )
        kept.append(points[((points >= low - reach) & (points <= high + reach)).all(axis=1)])
    has_roads = review.has_roads
    changed = [own for own in review.segments if own.kind in review.highlights and has_roads]
    return np.vstack([*kept, *([own.start, own.end] for own in changed)])


def _zone_in_words(area: Area, weighed: str, measure: str) -> str:
    moved = f"{figure_text(area.before)} → {figure_text(area.after)}"
    if area.before and area.after is not None:
        moved += f" ({round(area.after / area.before - 1, 3) + 0.0:+.1%})"
    return f"{area.weight:,.0f} {weighed}. {measure[:1].upper()}{measure[1:]}: {moved}"


def _segment_in_words(segment: Segment) -> str:
    parts = [segment.kind * (segment.kind != "road"), segment.note]
    if segment.flow:
        parts.append("{} → {} vehicles".format(*map(figure_text, segment.flow)))
    if segment.load and segment.load[1] is not None:
        parts.append(f"{segment.load[1]:.0%} full")
    return ", ".join(filter(None, parts))


def _stretch(places: Floats) -> Floats:
    """In degrees, a step east is shorter than a step north."""
    extent = np.ptp(places, axis=0).max()
    is_in_degrees = (np.abs(places) <= [180, 85]).all() and 0 < extent < 0.2 * np.abs(places).max()
    return np.array([math.cos(math.radians(places[:, 1].mean())) if is_in_degrees else 1, 1])


def _side_by_side(review: Review, stretch: Floats, gap: float) -> Floats:
    sharing = Counter(frozenset((segment.start, segment.end)) for segment in review.segments)
    drawn: Counter[object] = Counter()
    shifts = []
    for segment in review.segments:
        is_shared = sharing[frozenset((segment.start, segment.end))] > 1
        shifts.append(gap * is_shared * (1 + 2 * drawn[segment.start, segment.end]))
        drawn[segment.start, segment.end] += 1
    ends = np.array([(segment.start, segment.end) for segment in review.segments]) * stretch
    along = ends[:, 1] - ends[:, 0]
    right = along[:, ::-1] * [1, -1] / np.maximum(np.hypot(*along.T), 1e-300)[:, None]
    offsets = right * np.array(shifts)[:, None]
    if not any(segment.bends for segment in review.segments):
        return np.asarray(ends + offsets[:, None])
    lines = np.empty(len(ends), dtype=object)
    for at, segment in enumerate(review.segments):
        lines[at] = np.array([segment.start, *segment.bends, segment.end]) * stretch + offsets[at]
    return lines
