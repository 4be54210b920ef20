"""The figures that GMNS lets a link leave blank, and whether its capacity is a lane's."""

from collections import defaultdict
from collections.abc import Callable
from statistics import median

import numpy as np

from ....models.arrays import Floats
from ....models.case import NetworkParameters
from ....models.errors import counted, examples
from ...link_types import is_connector, type_of
from ...tables.rows import Row, lines_of

# Vehicles an hour. No lane carries more.
_FULLEST_LANE = 2600


def _estimated(links: list[Row], column: str | None, lack: str, estimate: str) -> None:
    cause = f"{counted(len(links), 'link')} {lack} ({lines_of(links)})."
    if links[0].sources.setting("blank_links"):
        links[0].warn(f"{cause} They were given {estimate}.", column)
    else:
        readings = {"blank_links=estimate": f"they get {estimate}"}
        links[0].ask(f"{cause} Fill them in, or say so.", column, readings)


def fill_by_type(
    links: list[Row],
    blank: list[Row],
    column: str,
    per: Callable[[Row], float] = lambda link: 1.0,
) -> list[Row]:
    """Fill in the median of the same facility type. Returns the links that are still blank."""
    if not blank:
        return []
    figures = defaultdict(list)
    for link in links:
        if link.number(column, 0.0) and per(link):
            figures[type_of(link)].append(link.number(column) / per(link))
    usual = {kind: median(found) for kind, found in figures.items()}
    if filled := [link for link in blank if type_of(link) in usual]:
        for link in filled:
            link.put(column, usual[type_of(link)] * per(link))
        kinds = dict.fromkeys(map(type_of, filled))
        shown = examples(f"{usual[kind]:g} for {kind or 'no type'}" for kind in kinds)
        what = "lane capacity" if column == "vdf_cap" else f"`{column}`"
        _estimated(filled, None, f"have no {what}", f"the median of their type: {shown}")
    return [link for link in blank if type_of(link) not in usual]


def fill_lanes(links: list[Row]) -> None:
    blank = [link for link in links if "lanes" in link.cells and not link.has("lanes")]
    blank = [row for row in blank if not row.has("vdf_cap") and not is_connector(row)]
    if left := fill_by_type(links, blank, "lanes"):
        _estimated(left, None, "have no `lanes`, nor has any of their type", "1")


def total_capacities(links: list[Row], options: NetworkParameters) -> None:
    """Put each link's whole capacity, where it has one, into `vdf_cap`."""
    stating = [link for link in links if link.has("capacity") and not link.has("vdf_cap")]
    per = options.capacity_per or _capacity_per(stating)
    for link in stating:
        lanes = link.number("lanes", 1.0) or float(is_connector(link))
        link.put("vdf_cap", link.number("capacity") * (lanes if per == "lane" else 1))


def _capacity_per(links: list[Row]) -> str:
    figures = [(link, link.number("capacity"), link.number("lanes", 1.0)) for link in links]
    roads = [
        (row, capacity, lanes)
        for row, capacity, lanes in figures
        if capacity and lanes and not is_connector(row)
    ]
    wide = [(link, capacity) for link, capacity, lanes in roads if lanes > 1]
    by_type = defaultdict(set)
    for link, capacity, lanes in roads:
        by_type[type_of(link)].add((lanes, round(capacity / lanes)))
    mixed = [sizes for sizes in by_type.values() if len({lanes for lanes, _ in sizes}) > 1]
    grows_with_lanes = bool(mixed) and all(len({each for _, each in sizes}) == 1 for sizes in mixed)
    is_too_much = any(capacity > _FULLEST_LANE for _, capacity in wide) and all(
        capacity / lanes <= _FULLEST_LANE for _, capacity, lanes in roads
    )
    if not (grows_with_lanes or is_too_much):
        return "lane"
    link, capacity = max(wide, key=lambda count: count[1])
    cause = (
        f"{capacity:g} on {link.number('lanes'):g} lanes looks like the whole link's capacity, "
        "where GMNS asks for a lane's."
    )
    if "osm_way_id" in link.cells:
        link.warn(f"{cause} It was read so, as osm2gmns 1.0 writes it.", "capacity")
    else:
        readings = {"capacity_per=link": "all are so", "capacity_per=lane": "all are a lane's"}
        link.ask(cause, "capacity", readings)
    return "link"


def fill_capacities(links: list[Row], options: NetworkParameters) -> None:
    """What stays blank is dealt with as a capacity of zero."""
    blank = [link for link in links if not link.has("vdf_cap") and link.number("lanes", 1.0)]
    if options.zero_capacity == "refuse":
        fill_by_type(links, blank, "vdf_cap", lambda link: link.number("lanes", 1.0))


def fill_speeds(links: list[Row], options: NetworkParameters) -> None:
    blank = [link for link in links if not (link.has("free_speed") or link.has("vdf_fftt"))]
    if not (left := fill_by_type(links, blank, "free_speed")):
        return
    kinds = examples(dict.fromkeys(type_of(link) or "no type" for link in left))
    summary = (
        f"{counted(len(left), 'link', 'have')} no speed, nor has any of their type "
        f"({kinds}; {lines_of(left)})"
    )
    if options.blank_speed is None:
        left[0].report(
            f"{summary}. Give them one, as with --set blank_speed=30, or add `free_speed` to a "
            "`link_types` table.",
            "free_speed",
        )
    else:
        left[0].warn(f"{summary}. They were given {options.blank_speed:g}.", "free_speed")
    for link in left:
        link.put("free_speed", options.blank_speed or 1.0)


def fill_lengths(links: list[Row], spans: Floats, unit: float | None) -> None:
    """`unit` is the span of a straight link of length 1, if it is known."""
    is_blank = np.array([not (link.has("length") or link.has("vdf_fftt")) for link in links])
    if not is_blank.any():
        return
    lengths = np.array([link.number("length", 0.0) for link in links])
    if unit is None and (is_known := (lengths > 0) & (spans > 0)).any():
        unit = float(np.median(spans[is_known] / lengths[is_known]))
    places = np.flatnonzero(is_blank & np.isfinite(spans)).tolist()
    if unit is not None and places:
        for at in places:
            links[at].put("length", spans[at] / unit)
        blank = [links[at] for at in places]
        _estimated(blank, "length", "have no length", "that of a straight line")
