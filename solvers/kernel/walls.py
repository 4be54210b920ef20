"""Where a modeler's delay curve ends, as at a pole, and whether it rises until then."""

import numpy as np

from ...models.arrays import Floats
from .jit import compiled
from .links import price

_SAMPLES = 64
# A time beyond this is as good as infinite.
_ENDLESS = 1e100


@compiled
def _at(curve: int, inputs: Floats, slope: Floats, link: int, flow: float) -> float:
    """Not inlined: Numba cannot type an inlined call inside `and` or `or`."""
    return price(curve, inputs, slope, link, flow)


@compiled
def _edge(
    curve: int, inputs: Floats, slope: Floats, link: int, low: float, high: float, is_sign: bool
) -> tuple[float, float]:
    """Two flows side by side, between which a sign changes or else the time stops being finite."""
    first = _at(curve, inputs, slope, link, low)
    for _ in range(60):
        middle = (low + high) / 2
        there = _at(curve, inputs, slope, link, middle)
        if there == first if is_sign else abs(there) < _ENDLESS:
            low = middle
        else:
            high = middle
    return low, high


@compiled
def find_walls(
    curve: int, signs: int, inputs: Floats, surcharge: Floats, most: float
) -> tuple[Floats, int]:
    """Each link's first pole up to the flow `most`, and a link whose curve falls, or else -1.

    `signs` changes its value wherever one of the curve's divisors passes zero. So a pole is found
    however narrow it is, while a fall is seen only at the samples.
    """
    walls, slope = np.full(len(surcharge), np.inf), np.empty(len(surcharge))
    for link in range(len(surcharge)):
        low, time = 0.0, _at(curve, inputs, slope, link, 0.0)
        if not abs(time) + surcharge[link] < _ENDLESS:
            continue
        sign = _at(signs, inputs, slope, link, 0.0)
        for step in range(1, _SAMPLES + 1):
            high = most * (1 + 1e-9) * (step / _SAMPLES) ** 2
            if (new_sign := _at(signs, inputs, slope, link, high)) != sign:
                before, after = _edge(signs, inputs, slope, link, low, high, True)
                edge = _at(curve, inputs, slope, link, before * (1 - 1e-9))
                steep = slope[link] * before > 1e4 * abs(edge - time)
                if edge < time - 1e-9 * abs(time):
                    return walls, link
                if steep or not abs(_at(curve, inputs, slope, link, after)) < _ENDLESS:
                    walls[link] = before
                    break
            later = _at(curve, inputs, slope, link, high)
            if not abs(later) < _ENDLESS:
                walls[link] = _edge(curve, inputs, slope, link, low, high, False)[0]
                break
            if min(later - time, slope[link] * high) < -1e-9 * abs(time):
                return walls, link
            low, time, sign = high, later, new_sign
    return walls, -1
