"""A plan on its network, its traffic before and after, and the change in each zone."""

import math
from collections import Counter
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.colors import LinearSegmentedColormap, Normalize
from matplotlib.figure import Figure

from ..evaluation.result import Review
from ..models.arrays import Fields, Floats
from .figures import figure_text
from .style import COLOURS, GREY, PALE, figure_of, new_axes

_MOST_LABELS = 40
_SIZE = 6.4, 5.6
# Each class of flow over capacity, by its upper limit.
_LOADS = (
    (0.5, "under 50%", "#A8A8A8"),
    (0.8, "50 to 80%", COLOURS[5]),
    (1.0, "80 to 100%", COLOURS[4]),
    (math.inf, "over 100%", "#A01A00"),
)
_LOSS_TO_GAIN = LinearSegmentedColormap.from_list("change", [COLOURS[0], "#F7F7F7", COLOURS[1]])
_BOX = {"boxstyle": "round,pad=0.25", "facecolor": "white", "edgecolor": GREY, "linewidth": 0.6}


def plan_map(review: Review, title: str = "The plan") -> Figure:
    """Where links share their ends, each is drawn to its own right."""
    lines, stretch = _lines(review)
    kinds = np.array([segment.kind for segment in review.segments], dtype=object)

    with new_axes(title, _SIZE) as axes:
        for rank, kind in enumerate(dict.fromkeys([*review.highlights, *kinds])):
            style = _style(kind, rank if kind in review.highlights else None, len(lines))
            if own := list(lines[kinds == kind]):
                axes.add_collection(LineCollection(own, label=f" {kind}", **style))
        if len(review.places) <= _MOST_LABELS:
            _label(axes, review, stretch)
        _frame(axes)
        figure_of(axes).legend(loc="outside lower center", ncols=4)
    return figure_of(axes)


def traffic_map(review: Review, is_after: bool) -> Figure:
    """Both maps share their scales: width for the flow, and colour for how full the road is."""
    lines, _ = _lines(review)
    flows, loads = _traffic(review, "flow"), _traffic(review, "load")[:, int(is_after)]
    most = np.nanmax(flows) or 1.0
    widths = 0.3 + _widest(review) * flows[:, int(is_after)] / most
    classes = np.digitize(loads, [limit for limit, _, _ in _LOADS])
    with new_axes(f"Traffic {'after' if is_after else 'before'}", _SIZE) as axes:
        for at, (_, label, colour) in enumerate(_LOADS):
            own = (classes == at) & np.isfinite(widths)
            _draw(axes, lines[own], colour, widths[own], at)
            axes.plot([], [], color=colour, linewidth=3, label=label)
        _frame(axes)
        title = (
            f"Flow as a share of capacity. The widest line is {figure_text(float(most))} vehicles."
        )
        figure_of(axes).legend(loc="outside lower center", ncols=4, title=title)
    return figure_of(axes)


def flow_change_map(review: Review) -> Figure:
    lines, _ = _lines(review)
    change = np.nan_to_num(np.diff(_traffic(review, "flow"))[:, 0])
    most = np.abs(change).max() or 1.0
    with new_axes("Change in traffic", _SIZE) as axes:
        _draw(axes, lines, PALE, 0.3, 0)
        for sign, label, colour in ((1, "more", COLOURS[0]), (-1, "less", COLOURS[1])):
            own = sign * change > 0.01 * most
            _draw(axes, lines[own], colour, 0.3 + _widest(review) * np.abs(change[own]) / most, 1)
            axes.plot([], [], color=colour, linewidth=3, label=label)
        _frame(axes)
        title = f"The widest line is a change of {figure_text(float(most))} vehicles."
        figure_of(axes).legend(loc="outside lower center", ncols=2, title=title)
    return figure_of(axes)


def access_map(review: Review) -> Figure:
    """A zone with no outline is a disc, whose area goes with its persons."""
    areas = review.areas
    before, after = np.array([(area.before, area.after) for area in areas], dtype=float).T
    change = np.nan_to_num(100 * (after - before) / np.where(before > 0, before, after + 1e-300))
    reach = max(np.abs(change).max(), 0.01)
    colours = ScalarMappable(Normalize(-reach, reach), _LOSS_TO_GAIN)
    places = np.array([area.place for area in areas])
    lines, stretch = _lines(review) if review.segments else (np.empty((0, 2, 2)), _stretch(places))
    with new_axes("Change in access, by zone", _SIZE) as axes:
        _draw(axes, lines, PALE, 0.3, 1)
        rings = [
            (np.array(ring) * stretch, at)
            for at, area in enumerate(areas)
            for ring in area.outlines
        ]
        if rings:
            fills = colours.to_rgba(change[[at for _, at in rings]])
            outlines = [ring for ring, _ in rings]
            axes.add_collection(
                PolyCollection(outlines, facecolors=fills, edgecolors=GREY, linewidths=0.3)
            )
        is_disc = np.array([not area.outlines for area in areas])
        persons = np.array([area.weight for area in areas])
        sizes = 6 + min(400, 40_000 / len(areas)) * persons / (persons.max() or 1)
        x, y = (places * stretch)[is_disc].T
        fills = colours.to_rgba(change[is_disc])
        axes.scatter(x, y, sizes[is_disc], fills, edgecolors=GREY, linewidths=0.4, zorder=3)
        _frame(axes)
        note = ". Larger discs have more people" * bool(is_disc.any())
        label = f"Change in {review.area_measure} (%){note}"
        figure_of(axes).colorbar(
            colours, ax=axes, location="bottom", shrink=0.8, aspect=35, label=label
        )
    return figure_of(axes)


def _traffic(review: Review, name: str) -> Floats:
    return np.array(
        [getattr(segment, name) or (None, None) for segment in review.segments], dtype=float
    )


def _widest(review: Review) -> float:
    return 5.0 if len(review.segments) < 500 else 3.0


def _draw(axes: Axes, lines: Floats, colour: str, widths: Any, level: int) -> None:
    if len(lines):
        style: Fields = {"colors": colour, "linewidths": widths, "capstyle": "round"}
        axes.add_collection(LineCollection(list(lines), zorder=2 + level / 10, **style))


def _frame(axes: Axes) -> None:
    axes.autoscale()
    axes.set_aspect("equal", adjustable="datalim")
    axes.set_axis_off()


def _lines(review: Review) -> tuple[Floats, Floats]:
    """Each segment's line on the page, and the factors that took them there."""
    ends = [end for segment in review.segments for end in (segment.start, segment.end)]
    places = np.array([*review.places.values(), *ends])
    stretch = _stretch(places)
    extent = float(np.ptp(places * stretch, axis=0).max()) or 1.0
    gap = extent * (0.008 if len(review.segments) < 500 else 0.001)
    return _side_by_side(review, stretch, gap), stretch


def _stretch(places: Floats) -> Floats:
    """In degrees, a step east is shorter than a step north."""
    extent = np.ptp(places, axis=0).max()
    is_in_degrees = (np.abs(places) <= [180, 85]).all() and 0 < extent < 0.2 * np.abs(places).max()
    return np.array([math.cos(math.radians(places[:, 1].mean())) if is_in_degrees else 1, 1])


def _style(kind: str, rank: int | None, count: int) -> Fields:
    """`rank` is the kind's place among those that are set off in colour."""
    thickness = 1.0 if count < 200 else 0.5
    if kind == "not built":
        return {"colors": GREY, "linewidths": 1.2 * thickness, "linestyles": ":", "zorder": 1}
    if rank is None:
        return {"colors": PALE, "linewidths": 1.2 * thickness, "zorder": 1}
    width = thickness * max(3.6 - 0.9 * rank, 1.4)
    return {"colors": COLOURS[rank % len(COLOURS)], "linewidths": width, "zorder": 3 - rank / 100}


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


def _label(axes: Axes, review: Review, stretch: Floats) -> None:
    for name, place in review.places.items():
        x, y = np.array(place) * stretch
        shown = name if len(name) <= 12 else f"…{name[-9:]}"
        axes.text(x, y, shown, ha="center", va="center", fontsize=7.5, bbox=_BOX, zorder=4)
