"""Road design for environmental justice (Duthie and Waller, 2007)."""

from collections.abc import Sequence
from itertools import combinations

import pyomo.environ as pyo

from ..models.delay import Algebra
from ..models.road_design import RoadDesign, RoadDesignParameters
from .algebra.components import Model, add_data, mark_projects
from .algebra.groups import add_shares
from .algebra.terms import dot
from .algebra.zones import add_zone_measures
from .followers.equilibrium import add_equilibrium, add_total_time
from .followers.least_cost import add_least_cost_routes


def formulate(data: RoadDesign, parameters: RoadDesignParameters) -> Model:
    m = pyo.ConcreteModel("road-design")
    m.projects = pyo.Set(initialize=list(data.projects))
    add_data(
        m,
        cost={name: project.cost for name, project in data.projects.items()},
        added_capacity={
            (name, link): added
            for name, project in data.projects.items()
            for link, added in project.added_capacity.items()
        },
        **parameters.model_dump(include={"count", "budget", "budget_share", "min_gain"}),
    )
    m.build = pyo.Var(m.projects, within=pyo.Binary, initialize=0)
    mark_projects(m, m.build)

    _add_travellers(m, data)
    _add_spending_limits(m, parameters)
    _add_efficiency(m)
    if data.demand.shares:
        _add_equity(m, data, parameters)
    add_zone_measures(m, data.demand.zones, parameters)
    if parameters.min_gain is not None:
        trips = m.roads.trips.values
        mean_before = dot(trips(), m.roads.time_before.values()) / pyo.quicksum(trips())
        m.min_gain = pyo.Constraint(expr=m.z6 <= (1 - m.data.min_gain) * mean_before)

    goal = m.component(parameters.objective)
    if goal is None:
        measure, _, group = parameters.objective.partition("_")
        goal = m.component(measure)[group]
    is_a_good = goal.parent_component().name in getattr(m, "maximized", ())
    m.objective = pyo.Objective(expr=goal, sense=pyo.maximize if is_a_good else pyo.minimize)
    return m


def _add_travellers(m: Model, data: RoadDesign) -> None:
    """capacity[link] = its own + Σ added capacity × build[project]; a new link opens if built."""
    capacity: dict[str, Algebra] = {link.name: link.capacity for link in data.network.links}
    is_open = {}
    for name, project in data.projects.items():
        for link in project.added_capacity:
            capacity[link] = capacity[link] + m.data.added_capacity[name, link] * m.build[name]
        for link in project.new_links:
            is_open[link] = m.build[name]

    m.roads = pyo.Block()
    add_equilibrium(m.roads, data.network, data.demand, capacity=capacity, open=is_open)
    m.distances = pyo.Block()
    lengths = {link.name: link.length for link in data.network.links}
    add_least_cost_routes(m.distances, data.network, data.demand.pairs, lengths, m.roads.open)


def _add_spending_limits(m: Model, parameters: RoadDesignParameters) -> None:
    """Σ build = count (equation 2), and Σ cost × build ≤ budget."""
    m.spent = pyo.Expression(expr=sum(m.data.cost[p] * m.build[p] for p in m.projects))
    if parameters.count is not None:
        m.count = pyo.Constraint(expr=sum(m.build.values()) == m.data.count)
    if parameters.budget is not None:
        m.budget = pyo.Constraint(expr=m.spent <= m.data.budget)
    if parameters.budget_share is not None:
        all_projects = pyo.quicksum(m.data.cost.values())
        m.budget = pyo.Constraint(expr=m.spent <= m.data.budget_share * all_projects)


def _add_efficiency(m: Model) -> None:
    """Measures over all travellers. Tolls and distance sway routes, but are not time."""
    roads, trips = m.roads, list(m.roads.trips.values())
    m.trip = pyo.Block()
    times = zip(roads.pairs, roads.time.values(), m.distances.time.values(), strict=True)
    m.trip.pace = pyo.Expression(roads.pairs, initialize={w: t / e for w, t, e in times})
    m.trip.total = pyo.Expression(expr=pyo.quicksum(trips))
    m.z2 = pyo.Expression(expr=dot(trips, m.trip.pace.values()) / m.trip.total)
    m.z6 = pyo.Expression(expr=dot(trips, roads.time.values()) / m.trip.total)
    add_total_time(roads, all_costs=m.trip.total * m.z6)
    m.total_time = pyo.Expression(expr=roads.total_time)


def _add_equity(m: Model, data: RoadDesign, parameters: RoadDesignParameters) -> None:
    """Figure 1's measures. With more than two groups, the squared gaps of each two are summed."""
    roads = m.roads
    trips = {
        group: [made * part for made, part in zip(roads.trips.values(), share, strict=True)]
        for group, share in add_shares(m, data.demand).items()
    }
    m.groups = pyo.Set(initialize=list(trips))
    total = m.trip.total_of = pyo.Expression(m.groups, rule=lambda _, g: pyo.quicksum(trips[g]))
    time, pace = list(roads.time.values()), list(m.trip.pace.values())
    m.mean_time = pyo.Expression(m.groups, rule=lambda _, g: dot(trips[g], time) / total[g])
    m.mean_pace = pyo.Expression(m.groups, rule=lambda _, g: dot(trips[g], pace) / total[g])

    def over_protected(mean: Algebra) -> Algebra:
        totals = [total[g] for g in data.protected]
        return dot(totals, [mean[g] for g in data.protected]) / sum(totals)

    m.z1 = pyo.Expression(expr=over_protected(m.mean_pace))
    m.z5 = pyo.Expression(expr=over_protected(m.mean_time))
    if len(trips) < 2:
        return

    squares = {group: [made**2 for made in trips[group]] for group in trips}

    def change(after: Sequence[Algebra], before: Sequence[Algebra]) -> list[Algebra]:
        """For each group, Σ (trips × change)² / Σ trips."""
        changes = [(new - old) ** 2 for new, old in zip(after, before, strict=True)]
        return [dot(squares[g], changes) / total[g] for g in m.groups]

    time_before, distance_before = list(roads.time_before.values()), m.distances.time_before
    pace_before = [t / e for t, e in zip(time_before, distance_before.values(), strict=True)]
    m.z3 = pyo.Expression(expr=_gaps(list(m.mean_pace.values())))
    m.z7 = pyo.Expression(expr=_gaps(list(m.mean_time.values())))
    m.z4 = pyo.Expression(expr=_gaps(change(pace, pace_before)))
    m.z8 = pyo.Expression(expr=_gaps(change(time, time_before)))
    names = [f"z{k}" for k in range(1, 9)]
    add_data(
        m,
        weights=dict(zip(names, parameters.weights, strict=True)),
        exponents=dict(zip(names, parameters.exponents, strict=True)),
    )
    m.z9 = pyo.Expression(
        expr=sum(m.data.weights[z] * m.component(z) ** m.data.exponents[z] for z in names)
    )


def _gaps(by_group: Sequence[Algebra]) -> Algebra:
    return sum((one - other) ** 2 for one, other in combinations(by_group, 2))
