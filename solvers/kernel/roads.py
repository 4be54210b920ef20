"""The state of the arcs: their flows, and the costs that follow from those of their links."""

from typing import NamedTuple

import numpy as np

from ...models.arrays import Floats, Ints
from .arcs import Arcs
from .jit import compiled, inlined, lean, signed
from .links import Links, price

_MOST_SHIFTS = 100
_NEAR = 0.02


class Roads(NamedTuple):
    first: Ints
    stage_end: Ints
    # In the order of the arcs' places.
    links: Links
    # Where trips respond to cost, each pair has one more arc after the roads: staying at home.
    flow: Floats
    cost: Floats
    slope: Floats
    # The flow at which the cost was last worked out in full.
    priced_at: Floats
    # By group and arc: what a toll is worth in time.
    charge: Floats
    # By pair: the cost of staying when nobody does, and its rise with each who stays.
    staying: Floats


@compiled
def empty_roads(
    arcs: Arcs, curve: int, inputs: Floats, surcharge: Floats, charges: Floats, staying: Floats
) -> Roads:
    """`charges` is by group and link."""
    size, count = len(arcs.link), len(arcs.first) - 1 + len(staying)
    charge = np.zeros((max(len(charges), 1), count))
    for group in range(len(charges)):
        for arc in range(len(arcs.first) - 1):
            for place in range(arcs.first[arc], arcs.first[arc + 1]):
                charge[group, arc] += charges[group, arcs.link[place]]
    own, extra = np.empty((size, inputs.shape[1])), np.empty(size)
    for place, link in enumerate(arcs.link):
        extra[place] = surcharge[link]
        for column in range(inputs.shape[1]):
            own[place, column] = inputs[link, column]
    links = Links(curve, own, extra, np.zeros(size), np.empty(size), np.empty(size))
    return Roads(
        arcs.first,
        arcs.stage_end,
        links,
        np.zeros(count),
        np.empty(count),
        np.empty(count),
        np.zeros(count),
        charge,
        staying,
    )


@compiled
def by_link(arcs: Arcs, roads: Roads) -> tuple[Floats, Floats, Floats, Floats]:
    """Each link's flow, cost and share of its arc's flow, and the trips that stay at home."""
    size, count = len(arcs.link), len(arcs.first) - 1
    flow, cost, shares = np.empty(size), np.empty(size), np.empty(size)
    for arc in range(count):
        for place in range(arcs.first[arc], arcs.first[arc + 1]):
            link = arcs.link[place]
            flow[link], cost[link] = max(roads.links.flow[place], 0.0), roads.links.cost[place]
            shares[link] = flow[link] / max(roads.flow[arc], 1e-300)
    return flow, cost, shares, roads.flow[count:]


@inlined
def _put(links: Links, link: int | np.uint32, flow: float) -> float:
    """A link with no finite cost, as with no capacity, is closed."""
    cost = price(links.curve, links.inputs, links.slope, link, flow) + links.surcharge[link]
    cost = cost if cost < np.inf else np.inf
    links.flow[link], links.cost[link] = flow, cost
    return cost


@inlined
def put_flow(roads: Roads, arc: int, flow: float) -> None:
    pair = signed(arc) - (len(roads.first) - 1)
    cost, slope, place, end = 0.0, 0.0, np.uint32(0), np.uint32(0)
    if pair < 0:
        place, end = roads.first[arc], roads.first[arc + 1]
    else:
        slope = roads.staying[pair, 1]
        cost = roads.staying[pair, 0] + slope * flow
    while place < end:
        stop = roads.stage_end[place]
        if stop - place == 1:
            cost += _put(roads.links, place, flow)
            slope += roads.links.slope[place]
        else:
            least, rise = _share_out(roads.links, place, stop, max(flow, 0.0))
            cost, slope = cost + least, slope + rise
        place = stop
    roads.flow[arc], roads.cost[arc], roads.slope[arc] = flow, cost, slope
    roads.priced_at[arc] = flow


@inlined
def nudge_flow(roads: Roads, arc: int, change: float) -> None:
    """Near its last full price, a cost follows its tangent. `reprice` must come after."""
    flow = roads.flow[arc] + change
    if abs(flow - roads.priced_at[arc]) < _NEAR * roads.priced_at[arc]:
        roads.flow[arc] = flow
        roads.cost[arc] += roads.slope[arc] * change
    else:
        put_flow(roads, arc, flow)


@lean
def reprice(roads: Roads) -> None:
    for arc in range(len(roads.flow)):
        if roads.flow[arc] != roads.priced_at[arc]:
            put_flow(roads, arc, roads.flow[arc])


@lean
def _share_out(
    links: Links, start: int | np.uint32, stop: int, total: float
) -> tuple[float, float]:
    """Bring parallel links to an equilibrium of their own. Returns its cost and slope."""
    flow, cost, slope = links.flow, links.cost, links.slope
    held = 0.0
    for link in range(start, stop):
        held += flow[link]
    for link in range(start, stop):
        _put(links, link, total * (flow[link] / held if held > 0 else 1 / (stop - start)))
    cheap, damping = start, 1.0
    for _ in range(_MOST_SHIFTS):
        costly = start
        for link in range(start, stop):
            cheap = link if cost[link] < cost[cheap] else cheap
            costly = (
                link
                if flow[link] > 0 and (cost[link] > cost[costly] or flow[costly] == 0)
                else costly
            )
        saving = cost[costly] - cost[cheap]
        if flow[costly] == 0 or not saving > 1e-15 * abs(cost[cheap]):
            break
        shift = flow[costly]
        if saving < np.inf:
            shift = damping * min(shift, saving / (slope[costly] + slope[cheap]))
        left = _put(links, costly, flow[costly] - shift) - _put(links, cheap, flow[cheap] + shift)
        # A step onto a steep curve can leave a larger imbalance than it found.
        damping = 0.5 * damping if left < -0.9 * saving else min(2 * damping, 1.0)
    ease = 0.0
    for link in range(start, stop):
        cheap = link if cost[link] < cost[cheap] else cheap
    for link in range(start, stop):
        if flow[link] > 0 or link == cheap:
            ease += 1 / slope[link]
    return cost[cheap], 1 / ease


@lean
def put_flows(roads: Roads, flow: Floats) -> None:
    for arc in range(len(flow)):
        put_flow(roads, arc, flow[arc])


@lean
def excess_within(roads: Roads) -> float:
    """What travellers pay above the cheapest link of their stage."""
    flow, cost, excess, place = roads.links.flow, roads.links.cost, 0.0, 0
    while place < len(flow):
        stop, least = signed(roads.stage_end[place]), np.inf
        for link in range(place, stop):
            least = min(least, cost[link])
        for link in range(place, stop):
            if flow[link] > 0 and cost[link] > least:
                excess += flow[link] * (cost[link] - least)
        place = stop
    return excess
