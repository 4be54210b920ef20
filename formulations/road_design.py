"""Road design for environmental justice (Duthie and Waller, 2007).

    minimize    one of Figure 1's measures, z1 to z9
    subject to  Σ_p build_p = count (equation 2),  Σ_p cost_p build_p ≤ budget,  build binary

Travellers reach user equilibrium on the network as built (equations 3 to 8). A pair w has d_w
trips, of which the group g makes d_gw. Its least cost is t_w, and its least distance e_w.
"""

from collections.abc import Callable
from itertools import combinations

import pyomo.environ as pyo

from equilane import modeling as em
from equilane.modeling import Algebra, Model, total


def formulate(data: em.RoadDesign, parameters: em.RoadDesignParameters) -> Model:
    network, projects = data.network, data.projects
    m = pyo.ConcreteModel("road-design")
    m.projects = pyo.Set(initialize=list(projects))
    added = {(p, a): more for p in projects for a, more in projects[p].added_capacity.items()}
    em.add_data(
        m,
        cost={p: project.cost for p, project in projects.items()},
        added_capacity=added,
        **parameters.model_dump(include={"count", "budget", "budget_share", "min_gain"}),
    )
    m.build = pyo.Var(m.projects, within=pyo.Binary, initialize=0)
    em.mark_projects(m.build)

    # The travellers. A project adds capacity to some links, and opens others.
    capacity: dict[str, Algebra] = {link.name: link.capacity for link in network.links}
    for p, a in added:
        capacity[a] = capacity[a] + m.data.added_capacity[p, a] * m.build[p]
    is_open = {a: m.build[p] for p in projects for a in projects[p].new_links}
    m.roads = roads = pyo.Block()
    em.add_equilibrium(roads, network, data.demand, capacity=capacity, open=is_open)
    m.distances = pyo.Block()
    lengths = {link.name: link.length for link in network.links}
    em.add_least_cost_routes(m.distances, network, data.demand.pairs, lengths, roads.open)
    pairs, d, t, e = roads.pairs, roads.trips, roads.time, m.distances.time

    # Equation 2, and the budgets.
    m.spent = pyo.Expression(expr=total(m.projects, lambda p: m.data.cost[p] * m.build[p]))
    if parameters.count is not None:
        m.count = pyo.Constraint(expr=sum(m.build.values()) == m.data.count)
    if parameters.budget is not None:
        m.budget = pyo.Constraint(expr=m.spent <= m.data.budget)
    if parameters.budget_share is not None:
        all_projects = total(m.projects, lambda p: m.data.cost[p])
        m.budget = pyo.Constraint(expr=m.spent <= m.data.budget_share * all_projects)

    # Figure 1, over all travellers: the mean pace and the mean time.
    m.trip = trip = pyo.Block()
    trip.pace = em.expression_over(pairs, lambda w: t[w] / e[w])
    trip.total = pyo.Expression(expr=total(pairs, lambda w: d[w]))
    m.z2 = pyo.Expression(expr=total(pairs, lambda w: d[w] * trip.pace[w]) / trip.total)
    m.z6 = pyo.Expression(expr=total(pairs, lambda w: d[w] * t[w]) / trip.total)

    # At equilibrium, Σ flow × link time is what all trips cost, less their tolls and distance.
    paid = total(roads.links, lambda a: roads.surcharge[a] * roads.flow[a])
    roads.total_time = pyo.Expression(expr=trip.total * m.z6 - paid)
    m.total_time = pyo.Expression(expr=roads.total_time)

    if data.demand.shares:
        add_equity(m, data, parameters)
    em.add_zone_measures(m, data.demand.zones, parameters)
    if parameters.min_gain is not None:
        before = total(pairs, lambda w: d[w] * roads.time_before[w]) / trip.total
        m.min_gain = pyo.Constraint(expr=m.z6 <= (1 - m.data.min_gain) * before)

    m.objective = em.objective_named(m, parameters.objective)
    return m


def add_equity(m: Model, data: em.RoadDesign, parameters: em.RoadDesignParameters) -> None:
    """Figure 1, by group. With more than two groups, the squared gaps of each two are summed."""
    roads, trip, pairs = m.roads, m.trip, m.roads.pairs
    t, t_before, e_before = roads.time, roads.time_before, m.distances.time_before
    share = em.add_shares(m, data.demand)

    def d(g: str, w: tuple[str, str]) -> Algebra:
        return roads.trips[w] * share(g, w)

    m.groups = pyo.Set(initialize=list(data.demand.shares))
    trip.total_of = pyo.Expression(m.groups, rule=lambda _, g: total(pairs, lambda w: d(g, w)))

    def mean_time(m: Model, g: str) -> Algebra:
        return total(pairs, lambda w: d(g, w) * t[w]) / trip.total_of[g]

    m.mean_time = pyo.Expression(m.groups, rule=mean_time)

    def mean_pace(m: Model, g: str) -> Algebra:
        return total(pairs, lambda w: d(g, w) * trip.pace[w]) / trip.total_of[g]

    m.mean_pace = pyo.Expression(m.groups, rule=mean_pace)

    def over_protected(mean: em.Component) -> Algebra:
        protected = total(data.protected, lambda g: trip.total_of[g])
        return total(data.protected, lambda g: trip.total_of[g] * mean[g]) / protected

    m.z1 = pyo.Expression(expr=over_protected(m.mean_pace))
    m.z5 = pyo.Expression(expr=over_protected(m.mean_time))
    if len(m.groups) < 2:
        return

    def squared_gaps(figure: em.Component) -> Algebra:
        return sum((figure[g] - figure[h]) ** 2 for g, h in combinations(m.groups, 2))

    def squared_changes(change: Callable[[tuple[str, str]], Algebra]) -> dict[str, Algebra]:
        """For each group, Σ (trips × change)² / Σ trips."""

        def of(g: str) -> Algebra:
            return total(pairs, lambda w: d(g, w) ** 2 * change(w) ** 2) / trip.total_of[g]

        return {g: of(g) for g in m.groups}

    pace_changes = squared_changes(lambda w: trip.pace[w] - t_before[w] / e_before[w])
    time_changes = squared_changes(lambda w: t[w] - t_before[w])
    m.z3 = pyo.Expression(expr=squared_gaps(m.mean_pace))
    m.z7 = pyo.Expression(expr=squared_gaps(m.mean_time))
    m.z4 = pyo.Expression(expr=squared_gaps(pace_changes))
    m.z8 = pyo.Expression(expr=squared_gaps(time_changes))

    names = [f"z{k}" for k in range(1, 9)]
    em.add_data(m, weights=dict(zip(names, parameters.weights, strict=True)))
    em.add_data(m, exponents=dict(zip(names, parameters.exponents, strict=True)))
    m.z9 = pyo.Expression(
        expr=sum(m.data.weights[z] * m.component(z) ** m.data.exponents[z] for z in names)
    )
