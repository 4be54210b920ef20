"""Groups of people as a census gives them: as shares, and for areas that are not the zones."""

import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from ..models.arrays import Floats
from ..models.errors import InputError
from .tables.rows import Row

_PERCENT = re.compile(r"(.*_)?(pct|percent|percentage)(_.*)?|.*%.*")
_SHARE = re.compile(r"(.*_)?(share|rate|fraction|frac|proportion|prop)(_.*)?")


def whole_of(
    rows: Sequence[Row], column: str, numbers: Floats, everyone: Floats | None
) -> float | None:
    """1 if the column holds shares, 100 if percentages, and None if persons. A guess is said."""
    has_signs = any(row.cells[column].endswith("%") for row in rows)
    most = numbers.max(initial=0)
    if has_signs or (_SHARE.fullmatch(column) and most <= 1):
        return 1.0
    if (_PERCENT.fullmatch(column) or _SHARE.fullmatch(column)) and most <= 100:
        if most <= 1 or not _PERCENT.fullmatch(column):
            rows[0].warn(f"its largest value is {most:g}, and it was read as {most:g}%.", column)
        return 100.0
    is_crowded = everyone is None or everyone.max() >= 20
    if is_crowded and most <= 1 and (numbers % 1).any():
        rows[0].warn(f"is at most {most:g}, so it was read as a share of the persons.", column)
        return 1.0
    return None


def shares_by_area(areas: Sequence[Row], zones: Sequence[Row]) -> Floats:
    """By zone and census area: the share of that area which lies in the zone."""
    import shapely

    own, others = (shapely.make_valid(_polygons(it)) for it in (zones, areas))
    zone, area = shapely.STRtree(others).query(own, predicate="intersects")
    shares = np.zeros((len(zones), len(areas)))
    overlaps = shapely.area(shapely.intersection(own[zone], others[area]))
    shares[zone, area] = overlaps / shapely.area(others[area])
    if not shares.any():
        raise InputError(
            f"{areas[0].path}: none of its areas meets a zone of {zones[0].path.name}. Does each "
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
