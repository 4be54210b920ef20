"""`segment.csv`: stretches of a link with other lanes, speeds, tolls or uses.

A link carries what its narrowest stretch does, and takes the sum of its stretches' times.
"""

import math
from collections import defaultdict
from itertools import pairwise
from typing import NamedTuple

from ....models.errors import counted
from ....models.globe import METRES
from ...tables.rows import Row, lines_of
from ...tables.table import Columns
from .folder import Folder
from .periods import Period
from .units import Units, short_unit
from .uses import Uses

_FIGURES = ("capacity", "free_speed", "lanes", "l_lanes_added", "r_lanes_added", "toll")
_COLUMNS = Columns(
    ("link_id", "ref_node_id", "start_lr", "end_lr"), ("segment_id", "allowed_uses", *_FIGURES)
)
# A link's length is rounded, so a gap of this share of it is no stretch of its own.
_SLIVER = 0.01


class Stretch(NamedTuple):
    """A segment, from and to a share of its link's length."""

    start: float
    end: float
    row: Row


def with_segments(
    folder: Folder, period: Period, links: list[Row], config: Row | None, units: Units, uses: Uses
) -> list[Row]:
    """The links that are still open to cars, with their segments' figures."""
    segments, by_link = folder.optional("segment", _COLUMNS), defaultdict(list)
    period.apply("segment_tod", segments, ("segment_id",))
    names = {link.cell("link_id") for link in links}
    for segment in segments:
        by_link[segment.id_in("link_id", names)].append(segment)
    short = short_unit(config, units) if segments else None
    ratio = METRES[units.length] / METRES[short] if units.length and short else None
    closed = [
        link
        for link in links
        if (own := by_link.get(link.cell("link_id")))
        and not _apply(link, [_stretch(segment, link, ratio) for segment in own], units, uses)
    ]
    if closed:
        closed[0].warn(
            f"{counted(len(closed), 'link', 'have')} a segment that is closed to cars "
            f"({lines_of(closed)}): left out."
        )
    dropped = set(map(id, closed))
    return [link for link in links if id(link) not in dropped]


def _stretch(segment: Row, link: Row, ratio: float | None) -> Stretch:
    if ratio is None or not link.number("length", 0.0):
        segment.report("needs its link's length, and the units in config.csv.", "start_lr")
    length = link.number("length", 0.0) * (ratio or 0) or math.inf
    start, end = sorted(segment.number(column) / length for column in ("start_lr", "end_lr"))
    ends = link.text("from_node_id"), link.text("to_node_id")
    if (origin := segment.choice("ref_node_id", "end of its link", ends)) and origin != ends[0]:
        start, end = 1 - end, 1 - start
    return Stretch(0.0 if start < _SLIVER else start, 1.0 if end > 1 - _SLIVER else end, segment)


def _apply(link: Row, stretches: list[Stretch], units: Units, uses: Uses) -> bool:
    """Returns whether cars can still pass. A segment within another prevails."""
    stretches.sort(key=lambda stretch: stretch.end - stretch.start)
    lanes, minutes = link.number("lanes", 1.0) or 1.0, units.minutes(link)
    capacities, time, tolled = [], 0.0, {}
    for start, end in pairwise(
        sorted({0.0, 1.0, *(at for stretch in stretches for at in stretch[:2])})
    ):
        over = [
            stretch.row for stretch in stretches if stretch.start <= start and end <= stretch.end
        ]

        def giving(*columns: str, over: list[Row] = over) -> Row | None:
            return next((stretch for stretch in over if any(map(stretch.has, columns))), None)

        own = lanes
        if row := giving("lanes", "l_lanes_added", "r_lanes_added"):
            added = (row.number(f"{side}_lanes_added", 0.0, least=-lanes) for side in "lr")
            own = row.number("lanes", lanes + sum(added))
        each = row.number("capacity") if (row := giving("capacity")) else None
        if own <= 0 or each == 0 or ((row := giving("allowed_uses")) and not uses.allows_cars(row)):
            return False
        capacities.append(own * (each or link.number("vdf_cap", 0.0) / lanes))
        speed = row.number("free_speed", positive=True) if (row := giving("free_speed")) else None
        whole = minutes if speed is None else units.minutes_at(link.number("length", 0.0), speed)
        time += (end - start) * whole
        payer = giving("toll") or link
        tolled[id(payer)] = payer.number("toll", 0.0)
    link.put("vdf_cap", min(capacities))
    link.put("vdf_fftt", time)
    link.put("toll", sum(tolled.values()))
    return True
