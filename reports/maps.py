"""A plan on its network."""

import math
from collections import Counter
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure

from ..models.arrays import Floats
from ..solvers.result import Review
from .style import COLOURS, GREY, PALE, figure_of, new_axes

_MOST_LABELS = 40
_BOX = {"boxstyle": "round,pad=0.25", "facecolor": "white", "edgecolor": GREY, "linewidth": 0.6}


def plan_map(review: Review) -> Figure:
    """Where links share their ends, each is drawn to its own right."""
    ends = [end for it in review.segments for end in (it.start, it.end)]
    places = np.array([*review.places.values(), *ends])
    stretch = _stretch(places)
    extent = float(np.ptp(places * stretch, axis=0).max()) or 1.0
    gap = extent * (0.008 if len(review.segments) < 500 else 0.001)
    lines = _side_by_side(review, stretch, gap)
    kinds = np.array([segment.kind for segment in review.segments], dtype=object)

    with new_axes("The plan", (6.4, 5.6)) as axes:
        for rank, kind in enumerate(dict.fromkeys([*review.highlights, *kinds])):
            style = _style(kind, rank if kind in review.highlights else None, len(lines))
            if own := list(lines[kinds == kind]):
                axes.add_collection(LineCollection(own, label=f" {kind}", **style))
        if len(review.places) <= _MOST_LABELS:
            _label(axes, review, stretch)
        axes.autoscale()
        axes.set_aspect("equal", adjustable="datalim")
        axes.set_axis_off()
        figure_of(axes).legend(loc="outside lower center", ncols=4)
    return figure_of(axes)


def _stretch(places: Floats) -> Floats:
    """In degrees, a step east is shorter than a step north."""
    extent = np.ptp(places, axis=0).max()
    is_in_degrees = (np.abs(places) <= [180, 85]).all() and 0 < extent < 0.2 * np.abs(places).max()
    return np.array([math.cos(math.radians(places[:, 1].mean())) if is_in_degrees else 1, 1])


def _style(kind: str, rank: int | None, count: int) -> dict[str, Any]:
    """`rank` is the kind's place among those that are set off in colour."""
    thickness = 1.0 if count < 200 else 0.5
    if kind == "not built":
        return {"colors": GREY, "linewidths": 1.2 * thickness, "linestyles": ":", "zorder": 1}
    if rank is None:
        return {"colors": PALE, "linewidths": 1.2 * thickness, "zorder": 1}
    width = thickness * max(3.6 - 0.9 * rank, 1.4)
    return {"colors": COLOURS[rank % len(COLOURS)], "linewidths": width, "zorder": 3 - rank / 100}


def _side_by_side(review: Review, stretch: Floats, gap: float) -> Floats:
    sharing = Counter(frozenset((it.start, it.end)) for it in review.segments)
    drawn: Counter[object] = Counter()
    lines = []
    for segment in review.segments:
        ends = np.array([segment.start, segment.end]) * stretch
        along = ends[1] - ends[0]
        right = np.array([along[1], -along[0]]) / (np.linalg.norm(along) or 1)
        is_shared = sharing[frozenset((segment.start, segment.end))] > 1
        lines.append(ends + right * gap * is_shared * (1 + 2 * drawn[segment.start, segment.end]))
        drawn[segment.start, segment.end] += 1
    return np.array(lines)


def _label(axes: Axes, review: Review, stretch: Floats) -> None:
    for name, place in review.places.items():
        x, y = np.array(place) * stretch
        shown = name if len(name) <= 12 else f"…{name[-9:]}"
        axes.text(x, y, shown, ha="center", va="center", fontsize=7.5, bbox=_BOX, zorder=4)
