"""The equilibrium of the four-link corridor in closed form (Duthie et al., 2009, section 2.4).

A ── direct ─────────────────────── C
A ── feeder ── B ── toll or free ── C
"""

from collections.abc import Callable, Mapping
from functools import partial
from typing import NamedTuple

from ...algebra.pyomo_types import Algebra
from ...algebra.terms import largest, smallest
from ...models.network import Link
from ...models.toll_road import TollRoad

# Too small to change any other value, it makes a closed link's 0 / 0 come out as 0.
_TINY = 1e-300


class Corridor(NamedTuple):
    direct: Link
    feeder: Link
    toll: Link
    free: Link


def closed_form_flow(data: TollRoad) -> Callable[..., Algebra] | None:
    """A function `flow(demand, capacity, surcharge)` that gives the toll link's equilibrium flow.

    `capacity` and `surcharge`, which is a toll in units of time, are algebra by link.
    Returns None unless `data` is the four-link corridor, with linear, rising costs and no logit.
    """
    links, tolled = data.network.links, data.network.by_name[data.toll_link]
    if len(links) != 4 or len(data.demand.pairs) != 1 or tolled.tail in data.network.centroids:
        return None
    if data.network.logit is not None:
        return None
    (start, end), middle = data.demand.pairs[0], tolled.tail
    others = {(link.tail, link.head): link for link in links if link is not tolled}
    is_linear = all(link.power == 1 and link.free_flow_time * link.b > 0 for link in links)
    roles = [(start, end), (start, middle), (middle, end)]
    has_shape = tolled.head == end and len({start, middle, end}) == 3 and set(others) == set(roles)
    if not (is_linear and has_shape):
        return None
    return partial(_flow, Corridor(others[roles[0]], others[roles[1]], tolled, others[roles[2]]))


def _flow(
    corridor: Corridor,
    demand: Algebra,
    capacity: Mapping[str, Algebra],
    surcharge: Mapping[str, Algebra],
) -> Algebra:
    """The toll link's flow, whichever routes are in use.

    A link's cost is a + flow / g. Each set of routes in use gives a linear system. The cost from
    B to C is the least of their solutions, so the toll flow is the least of theirs, or zero.
    """
    a1, a2, a3, a4 = (link.free_flow_time + surcharge[link.name] for link in corridor)
    g1, g2, g3, g4 = (capacity[link.name] / (link.free_flow_time * link.b) for link in corridor)
    # The direct link and the feeder act in series: 1 / series = 1 / g1 + 1 / g2.
    series = g1 - g1**2 / (g1 + g2 + _TINY)
    drawn = series * (a1 - a2 - a3) + demand * (1 - g1 / (g1 + g2 + _TINY))
    head_start = g4 * (a3 - a4)
    regimes = [
        (drawn - head_start) * (g3 / (series + g3 + g4 + _TINY)),  # all in use
        drawn * (g3 / (series + g3 + _TINY)),  # the free link unused
        (demand - head_start) * (g3 / (g3 + g4 + _TINY)),  # the direct link unused
        demand,  # both unused
    ]
    return largest([0, smallest(regimes)])
