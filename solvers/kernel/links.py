"""The state of the links: flows, and the costs that follow from them."""

from typing import NamedTuple

import numpy as np

from ...models.arrays import Floats
from .curves import call_curve
from .jit import compiled, inlined

# Curves are never read at exactly zero, where the slope of a power below 1 is not a number.
_LEAST_FLOW = 1e-30


class Links(NamedTuple):
    curve: int
    # One row of the curve's inputs for each link.
    inputs: Floats
    # The part of the cost that does not depend on flow. It is infinite on a closed link.
    surcharge: Floats
    flow: Floats
    cost: Floats
    slope: Floats


@inlined
def price(curve: int, inputs: Floats, slope: Floats, link: int | np.uint32, flow: float) -> float:
    """The curve's value on one link. Its slope is stored on the way."""
    row = inputs.ctypes.data + link * inputs.strides[0]
    cost: float = call_curve(curve, max(flow, _LEAST_FLOW), row, slope.ctypes.data + 8 * link)
    return cost


@compiled
def reprice(links: Links) -> None:
    """Bring all costs up to date. A link with no finite cost, as with no capacity, is closed."""
    curve, inputs, surcharge, flow, cost, slope = links
    for link in range(len(flow)):
        total = price(curve, inputs, slope, link, flow[link]) + surcharge[link]
        cost[link] = total if total < np.inf else np.inf


@compiled
def priced_links(curve: int, inputs: Floats, surcharge: Floats, flow: Floats) -> Links:
    links = Links(curve, inputs, surcharge, flow, np.empty(len(flow)), np.empty(len(flow)))
    reprice(links)
    return links
