"""Places given by longitude and latitude."""

from collections.abc import Mapping
from typing import TypeAlias

import numpy as np

from .arrays import Floats

Point: TypeAlias = tuple[float, float]
Places: TypeAlias = Mapping[str, Point]

METRES = {"mile": 1609.344, "kilometer": 1000.0, "foot": 0.3048, "meter": 1.0}
_EARTH_RADIUS = 6_371_000.0


def metres_between(one: Floats, other: Floats) -> Floats:
    """Great-circle distances between arrays of (longitude, latitude)."""
    one, other = np.radians(one), np.radians(other)
    half = np.sin((other - one) / 2) ** 2
    chord = half[..., 1] + np.cos(one[..., 1]) * np.cos(other[..., 1]) * half[..., 0]
    return np.asarray(2 * _EARTH_RADIUS * np.arcsin(np.sqrt(chord)))


def are_on_globe(places: Places) -> bool:
    return all(abs(x) <= 180 and abs(y) <= 90 for x, y in places.values())


def look_like_degrees(places: Places) -> bool:
    """A sketch has small coordinates too, but round ones, or spread as no network is."""
    if not places or not are_on_globe(places):
        return False
    points = np.array(list(places.values()))
    return bool(np.ptp(points, axis=0).max() < 30 and (np.round(points, 1) != points).any())
