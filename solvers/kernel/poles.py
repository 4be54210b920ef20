"""Where a modeler's delay curve ends, as at a pole, and whether it rises until then."""

import numpy as np

from ...models.arrays import Floats
from .jit import compiled
from .links import price

_SAMPLES = 64
# A time beyond this is as good as infinite.
_ENDLESS = 1e100


@compiled
def _edge(
    curve: int, inputs: Floats, slope: Floats, link: int, low: float, high: float, is_sign: bool
) -> tuple[float, float]:
    """Two flows side by side, between which a sign changes or else the time stops being finite."""
    first = price(curve, inputs, slope, link, low)
    for _ in range(60):
        middle = (low + high) / 2
        there = price(curve, inputs, slope, link, middle)
        if there == first if is_sign else abs(there) < _ENDLESS:
            low = middle
        else:
            high = middle
    return low, high


@compiled
def _pole(curve: int, signs: int, inputs: Floats, slope: Floats, link: int, most: float) -> float:
    """The link's first pole, which is infinite if there is none, and NaN if the curve falls."""
    low, time = 0.0, price(curve, inputs, slope, link, 0.0)
    sign = price(signs, inputs, slope, link, 0.0)
    if not abs(time) < _ENDLESS:
        return np.inf
    for step in range(1, _SAMPLES + 1):
        high = most * (1 + 1e-9) * (step / _SAMPLES) ** 2
        new_sign = price(signs, inputs, slope, link, high)
        if new_sign != sign:
            before, after = _edge(signs, inputs, slope, link, low, high, True)
            beyond = price(curve, inputs, slope, link, after)
            edge = price(curve, inputs, slope, link, before * (1 - 1e-9))
            if edge < time - 1e-9 * abs(time):
                return np.nan
            if slope[link] * before > 1e4 * abs(edge - time) or not abs(beyond) < _ENDLESS:
                return before
        later = price(curve, inputs, slope, link, high)
        if not abs(later) < _ENDLESS:
            return _edge(curve, inputs, slope, link, low, high, False)[0]
        if min(later - time, slope[link] * high) < -1e-9 * abs(time):
            return np.nan
        low, time, sign = high, later, new_sign
    return np.inf


@compiled
def find_poles(curve: int, signs: int, inputs: Floats, surcharge: Floats, most: float) -> Floats:
    """Each open link's first pole up to the flow `most`. It is NaN where the curve falls.

    `signs` changes its value wherever one of the curve's divisors passes zero. So a pole is found
    however narrow it is, while a fall is seen only at the samples.
    """
    poles, slope = np.full(len(surcharge), np.inf), np.empty(len(surcharge))
    for link in range(len(surcharge)):
        if surcharge[link] < np.inf:
            poles[link] = _pole(curve, signs, inputs, slope, link, most)
    return poles
