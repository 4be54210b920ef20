"""A plan on its network, its routes, its traffic before and after, and the change in each zone."""

import math
from itertools import cycle

import numpy as np
from matplotlib.cm import ScalarMappable
from matplotlib.colors import LinearSegmentedColormap, Normalize
from matplotlib.figure import Figure

from ..evaluation.result import Review, RouteNote
from ..models.arrays import Floats
from .figures import figure_text
from .map_sheet import Sheet, new_sheet
from .pointing import Spot
from .style import GAIN, GREY, LOSS, NEUTRAL, PALE, figure_of

_MOST_NAMED_ROUTES = 40
# On a map of traffic, so many of the widest lines can be pointed at.
_MOST_BUSY = 1000
# Each class of flow over capacity, by its upper limit.
_LOADS = (
    (0.5, "under 50%", PALE),
    (0.8, "50 to 80%", GREY),
    (1.0, "80 to 100%", "#F0A868"),
    (math.inf, "over 100%", LOSS),
)
_LOSS_TO_GAIN = LinearSegmentedColormap.from_list("change", [LOSS, "#F7F7F7", GAIN])
_COLOUR_OF = {
    **dict.fromkeys(("widened", "more often", "more green", "newly served", "better by bus"), GAIN),
    **dict.fromkeys(("less often", "less green", "no longer served", "worse by bus"), LOSS),
    "new": "#003F66",
    "served": GREY,
}


def plan_map(review: Review, title: str = "The plan") -> Figure:
    kinds = np.array([segment.kind for segment in review.segments], dtype=object)
    thickness, spare = 1.0 if len(kinds) < 200 else 0.5, cycle(NEUTRAL[::-1])
    has_roads = review.has_roads
    with new_sheet(review, title) as sheet:
        sheet.draw_backdrop()
        for rank, kind in enumerate(dict.fromkeys([*review.highlights, *kinds])):
            own, label = sheet.lines[kinds == kind], f" {kind}"
            if kind == "not built":
                sheet.draw(own, GREY, 1.2 * thickness, 0, label=label, linestyles=":")
            elif kind in review.highlights:
                width = max(thickness * (3.6 - 0.9 * rank), 3 if has_roads and rank < 3 else 1.4)
                sheet.draw(
                    own, _COLOUR_OF.get(kind) or next(spare), width, 9 - rank / 10, label=label
                )
            else:
                sheet.draw(own, PALE, 1.2 * thickness, 0, label=label)
        if not has_roads:
            sheet.spots += _route_spots(sheet)
        else:
            flows = np.nan_to_num(_traffic(review, "flow")[:, 1])
            sheet.point_at_segments(np.lexsort((flows, np.isin(kinds, review.highlights))))
        sheet.label_places()
        figure_of(sheet.axes).legend(loc="outside lower center", ncols=4)
    return figure_of(sheet.axes)


def _note(review: Review, route: str) -> RouteNote:
    return review.route_notes.get(route) or RouteNote(name=route, figures="")


def _route_spots(sheet: Sheet) -> list[Spot]:
    """A few routes lie a little apart, so that each shows where they share a street."""
    review, spots = sheet.review, []
    step = sheet.extent * (0.007 if len(review.courses) <= 8 else 0.0)
    for at, (route, courses) in enumerate(review.courses.items()):
        shift = step * (at - (len(review.courses) - 1) / 2) * np.array([0.8, 1.0])
        parts = [
            np.array([review.places[stop] for stop in own]) * sheet.stretch + shift
            for own in courses
        ]
        note = _note(review, route)
        spots.append(Spot("line", parts, f"Route {note.name}", note.figures))
    return spots


def route_map(review: Review) -> Figure:
    """A route's name stands where it is farthest from the names so far, and from the centre."""
    with new_sheet(review, "The routes") as sheet:
        sheet.draw_backdrop()
        sheet.draw(sheet.lines, PALE, 0.6, 0)
        sheet.spots += (spots := _route_spots(sheet))
        taken = [np.median(np.vstack([part for spot in spots for part in spot.parts]), axis=0)]
        notes = [_note(review, route) for route in review.courses]
        width = 2.4 if len(spots) <= 8 else 1.5 if len(spots) <= _MOST_NAMED_ROUTES else 0.7
        for spot, note, own in zip(spots, notes, cycle(NEUTRAL)):
            colour, dashes = (own, "-") if note.runs else (LOSS, "--")
            sheet.draw(spot.parts, colour, width, 2 - note.runs, linestyles=dashes)
            points = np.vstack([*spot.parts, *((part[1:] + part[:-1]) / 2 for part in spot.parts)])
            if len(review.places) <= 40:
                points = points[sum(map(len, spot.parts)) :]
            points = points[((points >= sheet.corners[0]) & (points <= sheet.corners[1])).all(1)]
            if len(points) and (len(spots) <= _MOST_NAMED_ROUTES or not note.runs):
                room = np.linalg.norm(points[:, None] - np.array(taken), axis=2).min(axis=1)
                taken.append(points[room.argmax()])
                box = {"boxstyle": "round,pad=0.2", "facecolor": colour, "linewidth": 0}
                sheet.axes.text(
                    taken[-1][0], taken[-1][1], note.name[:16], color="white", fontsize=7.5,
                    weight="bold", ha="center", va="center", bbox=box, zorder=5, clip_on=True,
                )  # fmt: skip
        if not all(note.runs for note in notes):
            sheet.axes.plot([], [], "--", color=LOSS, label="no longer runs")
            figure_of(sheet.axes).legend(loc="outside lower center")
        sheet.label_places()
    return figure_of(sheet.axes)


def traffic_map(review: Review, is_after: bool) -> Figure:
    """Both maps share their scales: width for the flow, and colour for how full the road is."""
    flows, loads = _traffic(review, "flow"), _traffic(review, "load")[:, int(is_after)]
    most = np.nanmax(flows) or 1.0
    widths = 0.3 + _widest(review) * flows[:, int(is_after)] / most
    classes = np.digitize(loads, [limit for limit, _, _ in _LOADS])
    with new_sheet(review, f"Traffic {'after' if is_after else 'before'}") as sheet:
        for at, (_, label, colour) in enumerate(_LOADS):
            own = (classes == at) & np.isfinite(widths)
            sheet.draw(sheet.lines[own], colour, widths[own], at)
            sheet.axes.plot([], [], color=colour, linewidth=3, label=label)
        sheet.point_at_segments(np.argsort(np.nan_to_num(widths))[-_MOST_BUSY:])
        title = (
            f"Flow as a share of capacity. The widest line is {figure_text(float(most))} vehicles."
        )
        figure_of(sheet.axes).legend(loc="outside lower center", ncols=4, title=title)
    return figure_of(sheet.axes)


def flow_change_map(review: Review) -> Figure:
    change = np.nan_to_num(np.diff(_traffic(review, "flow"))[:, 0])
    most = np.abs(change).max() or 1.0
    with new_sheet(review, "Change in traffic") as sheet:
        sheet.draw(sheet.lines, PALE, 0.3, 0)
        for sign, label, colour in ((1, "more", LOSS), (-1, "less", GAIN)):
            own = sign * change > 0.01 * most
            sheet.draw(
                sheet.lines[own], colour, 0.3 + _widest(review) * np.abs(change[own]) / most, 1
            )
            sheet.axes.plot([], [], color=colour, linewidth=3, label=label)
        sheet.point_at_segments(np.argsort(np.abs(change))[-_MOST_BUSY:])
        title = f"The widest line is a change of {figure_text(float(most))} vehicles."
        figure_of(sheet.axes).legend(loc="outside lower center", ncols=2, title=title)
    return figure_of(sheet.axes)


def access_map(review: Review) -> Figure:
    areas = review.areas
    before, after = np.array([(area.before, area.after) for area in areas], dtype=float).T
    change = np.nan_to_num(100 * (after - before) / np.where(before > 0, before, after + 1e-300))
    # A few zones may change far more than the rest, which would then all look alike.
    moved = np.abs(change[np.abs(change) > 0.01])
    reach = np.quantile(moved, 0.95 if len(moved) > 40 else 1) if len(moved) else 0.01
    scale = _LOSS_TO_GAIN.reversed() if review.areas_hold_costs else _LOSS_TO_GAIN
    colours = ScalarMappable(Normalize(-reach, reach), scale)
    with new_sheet(review, "Who gains and who loses, by zone", is_of_zones=True) as sheet:
        sheet.draw(sheet.lines, PALE, 0.3, 1)
        sheet.draw_zones(colours.to_rgba(change), GREY, 3)
        note = f". Larger discs have more {review.areas_weigh}" * (
            not all(area.outlines for area in areas)
        )
        figure_of(sheet.axes).colorbar(
            colours, ax=sheet.axes, location="bottom", shrink=0.8, aspect=35,
            label=f"Change in {review.area_measure} (%){note}",
            extend="both" if np.abs(change).max() > reach else "neither",
        )  # fmt: skip
    return figure_of(sheet.axes)


def _traffic(review: Review, name: str) -> Floats:
    return np.array(
        [getattr(segment, name) or (None, None) for segment in review.segments], dtype=float
    )


def _widest(review: Review) -> float:
    return 5.0 if len(review.segments) < 500 else 3.0
