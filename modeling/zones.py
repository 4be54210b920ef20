"""What each group of residents can reach, and how much traffic it lives beside."""

import numpy as np
import pyomo.environ as pyo

from ..algebra.arrays import is_array
from ..algebra.declarations import add_data, keep_before, mark_goods
from ..algebra.inequality import excesses, weighted_gini, weighted_palma
from ..algebra.pyomo_types import Algebra, Block, Component, Model, Node
from ..algebra.quantity import Measure, Quantity
from ..algebra.sums import total
from ..algebra.terms import dot
from ..followers.least_cost.block import add_least_cost_routes
from ..models.case import NetworkParameters
from ..models.network import has_route
from ..models.pairs import PairList, as_sized
from ..models.zones import EVERYONE, Zones


def add_zone_measures(m: Model, zones: Zones | None, parameters: NetworkParameters) -> None:
    """Add `access[group]` and `exposure[group]`: means over the group's persons, on `m.roads`.

    `zones` is the demand's, and None adds nothing. `parameters` gives `decay` and `cutoff`.
    """
    if zones is None:
        return
    z = add_residents(m, zones)

    def vehicle_distance(_: Model, i: str) -> Algebra:
        return dot(zones.near[i].values(), (m.roads.flow[link] for link in zones.near[i]))

    z.exposure = Quantity(z.names, rule=vehicle_distance)
    m.exposure = _mean_of(m, z.exposure)
    keep_before(m.exposure)
    if zones.amenities is not None:
        _add_access_by_zone(m, zones, parameters)
        add_access(m)


def add_residents(m: Model, zones: Zones) -> Block:
    """Add the people of a case's `zones`, as `data.persons[group, zone]` and `data.amenities`.

    Returns the new block `m.zones`, with the Sets `names` and `groups`, and each group's `total`.
    """
    z = m.zones = pyo.Block()
    z.names = pyo.Set(initialize=list(zones.nodes))
    z.groups = pyo.Set(initialize=list(zones.persons))
    add_data(
        m,
        persons={
            (group, zone): count
            for group, counts in zones.persons.items()
            for zone, count in zip(zones.nodes, counts.tolist(), strict=True)
        },
    )
    z.total = pyo.Expression(z.groups, rule=lambda _, g: pyo.quicksum(_persons(m, g)))
    if zones.amenities is not None:
        add_data(m, amenities=dict(zip(zones.nodes, zones.amenities.tolist(), strict=True)))
    return z


def _persons(m: Model, group: str) -> list[Algebra]:
    return [m.data.persons[group, zone] for zone in m.zones.names]


def _mean_of(m: Model, by_zone: Node) -> Algebra:
    z = m.zones
    return Quantity(z.groups, rule=lambda _, g: dot(_persons(m, g), by_zone.values()) / z.total[g])


def add_access(m: Model, with_inequality: bool = True) -> None:
    """Add `access[group]`, the mean of `zones.access[zone]` over a group's persons.

    Call `add_residents` first, and define `m.zones.access`. `with_inequality` adds `access_gini`
    and `access_palma` too.
    """
    m.access = _mean_of(m, m.zones.access)
    mark_goods(m.access)
    keep_before(m.access)
    if not with_inequality:
        return
    z = m.zones
    access = list(z.access.values())
    z.share = Quantity(z.names, rule=lambda _, i: m.data.persons[EVERYONE, i] / z.total[EVERYONE])
    shares = list(z.share.values())
    z.excess = Quantity(
        z.names, initialize=dict(zip(z.names, excesses(access, shares), strict=True))
    )
    above, mean = list(z.excess.values()), m.access[EVERYONE]
    m.access_gini = Measure(expr=weighted_gini(shares, above, mean))
    m.access_palma = Measure(expr=weighted_palma(access, above, mean))
    keep_before(m.access_gini, m.access_palma)


def _add_access_by_zone(m: Model, zones: Zones, parameters: NetworkParameters) -> None:
    """Σ amenities × exp(−decay × time) over all zones. A zone's own count in full."""
    z, sources = m.zones, _times_between(m, list(dict.fromkeys(zones.nodes.values())))
    if parameters.cutoff is None:
        add_data(m, decay=parameters.decay)
        rate = -m.data.decay

        def weight(minutes: Algebra) -> Algebra:
            return pyo.exp(rate * minutes)
    else:
        add_data(m, cutoff=parameters.cutoff)

        def weight(minutes: Algebra) -> Algebra:
            return pyo.Expr_if(minutes <= m.data.cutoff, 1, 0)

    by_node = dict(zip(zones.nodes.values(), m.data.amenities.values(), strict=True))
    z.amenities_at = Quantity(list(by_node), initialize=by_node)

    def reached(i: str, time: Component, pairs: PairList) -> Algebra:
        own = pairs.starting_at(i)
        return total(
            own if is_array(time) else tuple(own), lambda w: z.amenities_at[w[1]] * weight(time[w])
        )

    def access(_: Model, zone: str) -> Algebra:
        i = zones.nodes[zone]
        return z.amenities_at[i] + sum(reached(i, *source) for source in sources)

    z.access = Quantity(z.names, rule=access)


def _times_between(m: Model, nodes: list[str]) -> list[tuple[Component, PairList]]:
    """The equilibrium's own times, and least costs on its roads for the pairs with no trips."""
    roads, network = m.roads, m.roads.follower.network
    own = PairList.of(roads.follower.pairs)
    origin, destination = own.numbered({node: at for at, node in enumerate(nodes)})
    # Under a logit, the equilibrium's times are means, and access takes the least.
    between = np.flatnonzero((origin >= 0) & (destination >= 0) & (not hasattr(roads, "logit")))
    sources = [(roads.time, own.only(between) if len(between) < len(own) else own)]
    is_other = ~np.eye(len(nodes), dtype=bool)
    is_other[origin[between], destination[between]] = False
    others = PairList(nodes, *np.nonzero(is_other))
    is_joined = has_route(network, others)
    if others := PairList(nodes, others.origin[is_joined], others.destination[is_joined]):
        m.skims = pyo.Block()
        cost = {link: roads.follower.cost(roads, link) for link in roads.links}
        add_least_cost_routes(m.skims, network, as_sized(others), cost, roads.open)
        sources.append((m.skims.time, others))
    return sources
