"""How a shortcut steps aside: at once, for what it does not understand, or when it is refuted."""

from collections.abc import Callable
from typing import TypeVar

import numpy as np

from ..models.arrays import Floats

Outcome = TypeVar("Outcome")

# A bound may pass a value by this share of the two before that counts as more than rounding.
_ROUNDING = 1e-6


class Declined(Exception):
    """The model as edited lies outside what a shortcut lists. The message says where."""


class Refuted(Exception):
    """A plan that was evaluated beats a bound that was meant to cover it."""


class Refusals(dict[str, str]):
    """Each shortcut that stepped aside, and why."""

    def attempt(self, name: str, shortcut: Callable[[], Outcome]) -> Outcome | None:
        try:
            return shortcut()
        except Declined as reason:
            self[name] = str(reason)
            return None


def audit(bounds: Floats | float, values: Floats | float, room: float = 0.0) -> None:
    """Each bound must lie at or below its value, but for rounding and this `room`."""
    least, value = np.broadcast_arrays(bounds, values)
    with np.errstate(invalid="ignore"):
        is_beaten = least > value + _ROUNDING * np.abs(value) + room
    if is_beaten.any():
        raise Refuted(
            f"a plan beats its bound by {(least[is_beaten] - value[is_beaten]).max():.3g}"
        )
