"""Bus routes on a network of streets: the transit route network design problem (Mandl, 1980).

    optimize    the mean time of all trips or of a group's, a group's access, the worst ratio of a
                trip's time to its time with no limit on routes, or the routes' minutes
    subject to  min_stops ≤ stops_r ≤ max_stops for each route r,
                the routes join all stops,   Σ_r minutes_r ≤ max_route_minutes,
                and no trip's time or zone's access worse than today's by more than max_loss

A route is a simple path, run both ways. Each trip takes its quickest way, with a penalty for each
change and no wait. These are the rules of Mumford's (2013) benchmarks.
"""

from itertools import permutations

import pyomo.environ as pyo

from equilane import modeling as em
from equilane.modeling import Algebra, Model, total

DATA = {
    "min_stops",
    "max_stops",
    "transfer_penalty",
    "min_route_minutes",
    "max_route_minutes",
    "max_loss",
}
# Gini and Palma take a term for each two zones. Past this many, they are built only as objectives.
MOST_FOR_INEQUALITY = 250


def formulate(data: em.RouteCity, parameters: em.TransitRoutesParameters) -> Model:
    m = pyo.ConcreteModel("transit-routes")
    m.routes = pyo.Set(initialize=data.routes)
    m.links = pyo.Set(initialize=list(data.streets.by_name))
    minutes = {link.name: link.free_flow_time for link in data.streets.links}
    em.add_data(m, minutes=minutes, **parameters.model_dump(include=DATA))

    m.uses = pyo.Var(m.routes, m.links, within=pyo.Binary, initialize=0)
    em.mark_projects(m.uses)
    em.set_do_nothing(m.uses, {(r, a): 1 for r, links in data.today.items() for a in links})
    kept = data.kept(parameters.keep_routes)
    planned = tuple(r for r in data.routes[: data.count] if r not in kept)
    for r, a in m.uses:
        if r not in planned:
            m.uses[r, a].fix(int(r in kept and a in data.today[r]))

    has_access = data.zones is not None and data.zones.amenities is not None
    trips = (
        dict(zip(data.demand.pairs, data.demand.trips.tolist(), strict=True)) if data.demand else {}
    )
    homes = dict.fromkeys(stop for stop, _ in data.walks.values()) if has_access else {}
    m.riders = riders = pyo.Block()
    pairs = dict.fromkeys(permutations(homes, 2), 0.0) | trips
    em.add_route_riders(
        riders, data.streets, m.uses, pairs, m.data.minutes, m.data.transfer_penalty
    )

    m.min_stops = pyo.Constraint(planned, rule=lambda _, r: riders.stops[r] >= m.data.min_stops)
    if parameters.max_stops is not None:
        m.max_stops = pyo.Constraint(planned, rule=lambda _, r: riders.stops[r] <= m.data.max_stops)
    if parameters.min_route_minutes is not None:
        m.min_route_minutes = pyo.Constraint(
            planned, rule=lambda _, r: riders.length[r] >= m.data.min_route_minutes
        )
    if data.through_stops:
        end_at_terminals(m, data, planned)
    m.all_joined = pyo.Constraint(expr=riders.pieces <= 1)
    # A link counts once for a route, however many of its branches run on it.
    twice = sum(m.data.minutes[a] * m.uses[r, a] for r in data.branches for a in data.shared(r))
    m.route_minutes = pyo.Expression(expr=total(m.routes, lambda r: riders.length[r]) - twice)
    if parameters.max_route_minutes is not None:
        m.max_route_minutes = pyo.Constraint(expr=m.route_minutes <= m.data.max_route_minutes)

    if data.demand is not None:
        add_times(m, data, list(trips))
    if data.zones is not None:
        em.add_residents(m, data.zones)
    if has_access:
        add_access(m, data, parameters)
    if parameters.max_loss is not None:
        limit_losses(m, list(trips))
    m.objective = em.objective_named(m, data.objective)
    return m


def end_at_terminals(m: Model, data: em.RouteCity, routes: tuple[str, ...]) -> None:
    """A route that reaches any other stop by one link leaves it by another."""
    at = {
        stop: [link.name for link in data.streets.links if stop in (link.tail, link.head)]
        for stop in data.through_stops
    }
    m.passes_through = pyo.Constraint(
        [(r, stop, a) for r in routes for stop in at for a in at[stop]],
        rule=lambda _, r, stop, a: 2 * m.uses[r, a] <= sum(m.uses[r, b] for b in at[stop]),
    )


def add_times(m: Model, data: em.RouteCity, pairs: list[tuple[str, str]]) -> None:
    """A trip that no routes serve takes for ever, so to cut riders off never improves a mean."""
    assert data.demand is not None
    d, t = m.riders.trips, m.riders.time
    m.mean_time = pyo.Expression(
        expr=total(pairs, lambda w: d[w] * t[w]) / total(pairs, lambda w: d[w])
    )
    em.keep_before(m.mean_time)

    m.unlimited = pyo.Block()
    em.add_least_cost_routes(m.unlimited, data.streets, pairs, m.riders.minutes, two_way=True)
    m.worst_ratio = pyo.Expression(expr=em.largest(t[w] / m.unlimited.time[w] for w in pairs))

    if groups := [g for g, shares in data.demand.shares.items() if shares.any()]:
        share = em.add_shares(m, data.demand)

        def mean_time(m: Model, g: str) -> Algebra:
            trips = total(pairs, lambda w: d[w] * share(g, w))
            return total(pairs, lambda w: d[w] * share(g, w) * t[w]) / trips

        m.time = pyo.Expression(groups, rule=mean_time)
        em.keep_before(m.time)


def add_access(m: Model, data: em.RouteCity, parameters: em.TransitRoutesParameters) -> None:
    """Σ amenities × exp(−decay × (walk + ride + walk)) over all zones, its own in full."""
    em.add_data(m, decay=parameters.decay)
    z, amenities = m.zones, m.data.amenities

    def weight(minutes: Algebra) -> Algebra:
        return pyo.exp(-m.data.decay * minutes)

    near: dict[str, Algebra] = {}
    for j, (stop, walk) in data.walks.items():
        near[stop] = near.get(stop, 0) + amenities[j] * weight(walk)
    z.near_stop = pyo.Expression(list(near), initialize=near)

    def from_stop(_: Model, s: str) -> Algebra:
        others = (k for k in near if k != s)
        return z.near_stop[s] + total(
            others, lambda k: z.near_stop[k] * weight(m.riders.time[s, k])
        )

    z.from_stop = pyo.Expression(list(near), rule=from_stop)

    def access(_: Model, i: str) -> Algebra:
        if i not in data.walks:
            return amenities[i]
        stop, walk = data.walks[i]
        return amenities[i] + weight(walk) * (z.from_stop[stop] - amenities[i] * weight(walk))

    z.access = em.Quantity(z.names, rule=access)
    is_asked = data.objective in ("access_gini", "access_palma")
    em.add_access(m, with_inequality=is_asked or len(z.names) <= MOST_FOR_INEQUALITY)


def limit_losses(m: Model, pairs: list[tuple[str, str]]) -> None:
    """No trip grows longer by more than this share, and no zone loses more of its access."""
    t, before, most = m.riders.time, m.riders.time_before, m.data.max_loss
    m.max_delay = pyo.Constraint(pairs, rule=lambda _, *w: t[w] / before[w] <= 1 + most)
    if m.component("access") is not None:
        m.zone_access = pyo.Expression(m.zones.names, rule=lambda _, i: m.zones.access[i])
        em.keep_before(m.zone_access)
        m.max_loss = pyo.Constraint(
            m.zones.names,
            rule=lambda _, i: m.zone_access[i] >= (1 - most) * m.zone_access_before[i],
        )
