"""Coordinates in a stated system, as longitudes and latitudes."""

from functools import cache
from typing import Any

import numpy as np

from ..models.arrays import Floats
from ..models.errors import InputError
from ..models.globe import Places, are_on_globe, look_like_degrees
from .tables.sources import Sources

_DEGREES = ("4326", "epsg:4326", "wgs84", "wgs 84")


def on_globe(places: Places, crs: str, place: object, sources: Sources) -> Places | None:
    """None, with a warning, if the coordinates cannot be in that system."""
    converted = dict(places) if crs.lower() in _DEGREES else _converted(places, crs, place)
    if not are_on_globe(converted):
        cause = "do not lie on the globe in"
    elif _moved(places, converted) and look_like_degrees(places):
        cause = "look like longitudes and latitudes, and not like those of"
    else:
        return converted
    sources.warnings.append(
        f"{place}: the coordinates {cause} the system {crs[:40]}, so they were left as they are. "
        "Name the true one, as with --set crs=EPSG:4326."
    )
    return None


def _moved(places: Places, converted: Places) -> bool:
    return any(abs(converted[name][1] - y) > 0.1 for name, (_, y) in places.items())


@cache
def _transformer(crs: str) -> Any:
    from pyproj import Transformer

    code = f"EPSG:{crs.removesuffix('.0')}" if crs.removesuffix(".0").isdigit() else crs
    return Transformer.from_crs(code, "EPSG:4326", always_xy=True)


def to_degrees(points: Floats, crs: str, place: object) -> Floats:
    from pyproj.exceptions import ProjError

    try:
        transformer = _transformer(crs)
    except ProjError as error:
        raise InputError(
            f"{place}: '{crs[:40]}' is not a known coordinate system. Name one by its code, as "
            "with --set crs=EPSG:32619."
        ) from error
    # A ten-millionth of a degree is a centimetre.
    return np.column_stack(transformer.transform(*points.T.tolist())).round(7)


def _converted(places: Places, crs: str, place: object) -> Places:
    degrees = to_degrees(np.array(list(places.values())).reshape(-1, 2), crs, place)
    return dict(zip(places, map(tuple, degrees.tolist()), strict=True))
