"""A plan on its network."""

import math
from collections import Counter

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure

from ..models.arrays import Floats
from ..solvers.result import Review
from .style import COLOURS, GREY, PALE, figure_of, new_axes

_MOST_LABELS = 40


def plan_map(review: Review) -> Figure:
    """Where links share their ends, each is drawn to its own right."""
    places = np.array(
        [*review.places.values(), *(end for it in review.segments for end in (it.start, it.end))]
    )
    # In degrees, a step east is shorter than a step north.
    is_in_degrees = (np.abs(places) <= [180, 85]).all() and 0 < np.ptp(
        places, axis=0
    ).max() < 0.2 * np.abs(places).max()
    stretch = np.array([math.cos(math.radians(places[:, 1].mean())) if is_in_degrees else 1, 1])
    extent = float(np.ptp(places * stretch, axis=0).max()) or 1.0
    lines = _side_by_side(
        review, stretch, extent * (0.008 if len(review.segments) < 500 else 0.001)
    )

    with new_axes("The plan", (6.4, 5.6)) as axes:
        plain = [
            kind
            for kind in dict.fromkeys(it.kind for it in review.segments)
            if kind not in review.highlights
        ]
        kinds = np.array([segment.kind for segment in review.segments], dtype=object)
        thickness = 1.0 if len(lines) < 200 else 0.5
        for rank, kind in enumerate([*review.highlights, *plain]):
            is_marked = kind in review.highlights and kind != "not built"
            style = {
                "colors": COLOURS[rank % len(COLOURS)]
                if is_marked
                else GREY
                if kind == "not built"
                else PALE,
                "linewidths": thickness * (max(3.6 - 0.9 * rank, 1.4) if is_marked else 1.2),
                "linestyles": ":" if kind == "not built" else "-",
                "zorder": 3 - rank / 100 if is_marked else 1,
            }
            if (kinds == kind).any():
                axes.add_collection(
                    LineCollection(list(lines[kinds == kind]), label=f" {kind}", **style)
                )  # type: ignore[arg-type]
        if len(review.places) <= _MOST_LABELS:
            _label(axes, review, stretch)
        axes.autoscale()
        axes.set_aspect("equal", adjustable="datalim")
        axes.set_axis_off()
        figure_of(axes).legend(loc="outside lower center", ncols=4)
    return figure_of(axes)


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
        box = {
            "boxstyle": "round,pad=0.25",
            "facecolor": "white",
            "edgecolor": GREY,
            "linewidth": 0.6,
        }
        shown = name if len(name) <= 12 else f"…{name[-9:]}"
        axes.text(x, y, shown, ha="center", va="center", fontsize=7.5, bbox=box, zorder=4)
