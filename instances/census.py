"""Groups of people as a census gives them: as shares, and for areas that are not the zones."""

import re
from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from ..models.arrays import Floats
from ..models.errors import InputError, counted, examples
from .tables.rows import Row

_PERCENT = re.compile(r"(.*_)?(pct|percent|percentage)(_.*)?|.*%.*")
_SHARE = re.compile(r"(.*_)?(share|rate|fraction|frac|proportion|prop)(_.*)?")


_WHOLES = {"fraction": 1.0, "percent": 100.0, "persons": None}
_MEANINGS = {
    "fraction": "1 is everyone",
    "percent": "100 is everyone",
    "persons": "they are counts",
}


def whole_of(
    rows: Sequence[Row], column: str, numbers: Floats, everyone: Floats | None
) -> float | None:
    """1 if the column holds shares, 100 if percentages, and None if persons."""
    if any(row.cells[column].endswith("%") for row in rows):
        return 1.0
    most, is_crowded = numbers.max(initial=0), everyone is None or everyone.max() >= 20
    if _PERCENT.fullmatch(column) and most <= 100:
        readings = ["percent"] if most > 1 or not most else ["fraction", "percent"]
    elif _SHARE.fullmatch(column) and most <= 100:
        # A few figures over 1 are slips. Only if most are far over it can they be nothing else.
        is_percent = most > 1 and np.median(numbers[numbers > 0]) >= 2
        readings = ["fraction"] if most <= 1 else ["percent"] if is_percent else ["percent", ""]
    elif is_crowded and most <= 1 and (numbers % 1).any():
        readings = ["fraction", "persons"]
    else:
        readings = ["persons"]
    if len(readings) == 1:
        return _WHOLES[readings[0]]
    row = rows[int(numbers.argmax())]
    if (stated := row.sources.setting("shares")) is not None:
        return _WHOLES[stated]
    cause = f"its largest figure is {most:g}, which does not suit its name. Correct it, or say so."
    row.ask(
        cause, column, {f"shares={reading}": _MEANINGS[reading] for reading in readings if reading}
    )
    return _WHOLES[readings[0]]


def census_areas(rows: Sequence[Row], counts: Sequence[str]) -> tuple[list[Row], list[object]]:
    """Each area once, with its whole outline.

    An area in several pieces may have a feature for each, which all repeat its id and its figures.
    One with no outline is passed over if it has nothing in the `counts` columns.
    """
    import shapely

    pieces = defaultdict(list)
    for row in rows:
        figures = tuple(row.cells.get(column, "") for column in counts)
        if (row.shape is not None and row.shape.area) or any(
            figure.strip("0.,") for figure in figures
        ):
            pieces[row.cell("zone") or row.line, figures].append(row)
    if repeated := [own[0].text("zone") for own in pieces.values() if len(own) > 1]:
        rows[0].sources.warnings.append(
            f"{rows[0].path}: {counted(len(repeated), 'area', 'lie')} in several features with "
            f"the same id and figures ({examples(repeated)}). Each counts once."
        )
    shapes = [shapely.union_all(shapely.make_valid(_polygons(own))) for own in pieces.values()]
    if not shapes:
        _polygons(rows)
    return [own[0] for own in pieces.values()], shapes


def shares_by_area(path: Path, areas: Sequence[object], zones: Sequence[Row]) -> Floats:
    """By zone and census area: the share of that area which lies in the zone."""
    import shapely

    own, others = shapely.make_valid(_polygons(zones)), np.array(areas, dtype=object)
    zone, area = shapely.STRtree(others).query(own, predicate="intersects")
    shares = np.zeros((len(zones), len(areas)))
    overlaps = shapely.area(shapely.intersection(own[zone], others[area]))
    shares[zone, area] = overlaps / shapely.area(others[area])
    if not shares.any():
        raise InputError(
            f"{path}: none of its areas meets a zone of {zones[0].path.name}. Does each "
            "file state its coordinate system? If not, name it, as with --set crs=EPSG:32619."
        )
    # Zones that overlap must not count a person twice.
    return np.asarray(shares / np.maximum(shares.sum(axis=0), 1))


def tell_of_sharing(path: Path, shares: Floats, persons: Floats) -> str:
    outside = float((1 - shares.sum(axis=0)) @ persons)
    return (
        f"{path}: the {persons.sum():,.0f} persons of its {len(persons):,} areas were shared out "
        "among the zones by area, as if each were evenly settled."
        + f" {outside:,.0f} of them live outside all zones, and were left out."
        * (outside >= 0.5)
    )


def _polygons(rows: Sequence[Row]) -> list[object]:
    for row in rows:
        if row.shape is None or not row.shape.area:
            raise InputError(
                f"{row.place()}: has no outline. To share a census out by area, both it and the "
                "zones must be GIS layers of polygons."
            )
    return [row.shape for row in rows]
