"""Coordinates in a stated system, as longitudes and latitudes."""

from functools import cache
from typing import Any

import numpy as np

from ...models.arrays import Floats
from ...models.globe import Places, look_like_degrees
from .files import Files

# As a `crs`: the coordinates are those of a sketch, and lie nowhere.
_PLANE = "plane"
_DEGREES = ("4326", "epsg:4326", "wgs84", "wgs 84")
_READINGS = {"crs=EPSG:32619": "or whichever is the true one", f"crs={_PLANE}": "they lie nowhere"}


def on_globe(places: Places, place: object, sources: Files, stated: str = "") -> Places | None:
    """None if no system is known. `stated` is the files' own, which the setting `crs` overrides."""
    points = np.array(list(places.values())).reshape(-1, 2)
    degrees = degrees_of(points, "" if sources.setting("crs") else stated, place, sources)
    return None if degrees is None else dict(zip(places, map(tuple, degrees.tolist()), strict=True))


def degrees_of(points: Floats, stated: str, place: object, sources: Files) -> Floats | None:
    """By the file's own system. The setting `crs` serves where that is lacking or impossible."""
    cause = ""
    for crs in filter(None, (stated, sources.setting("crs"))):
        if crs == _PLANE:
            return None
        if (degrees := _converted(points, crs)) is None:
            cause = f"'{crs[:40]}' is not a known coordinate system."
        elif np.abs(degrees - points).max(initial=0) > 0.1 and _are_degrees(points):
            # In that system the whole place would be a few metres across.
            sources.warnings.append(
                f"{place}: the coordinates are longitudes and latitudes, and not of the system "
                f"{crs[:40]}. They were read as such."
            )
            return points
        elif (np.abs(degrees) <= [180, 90]).all():
            return degrees
        else:
            cause = f"the coordinates do not lie on the globe in the system {crs[:40]}."
    if cause:
        sources.ask(place, cause, _READINGS)
    return None


def _are_degrees(points: Floats) -> bool:
    return look_like_degrees({str(at): point for at, point in enumerate(points.tolist())})


def _converted(points: Floats, crs: str) -> Floats | None:
    from pyproj.exceptions import ProjError

    if crs.lower() in _DEGREES:
        return points
    try:
        # A ten-millionth of a degree is a centimetre.
        return np.column_stack(_transformer(crs).transform(*points.T.tolist())).round(7)
    except ProjError:
        return None


@cache
def _transformer(crs: str) -> Any:
    from pyproj import Transformer

    code = f"EPSG:{crs.removesuffix('.0')}" if crs.removesuffix(".0").isdigit() else crs
    return Transformer.from_crs(code, "EPSG:4326", always_xy=True)
