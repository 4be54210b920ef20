"""Road design for environmental justice (Duthie and Waller, 2007)."""

from collections.abc import Iterable, Sequence
from itertools import combinations
from typing import Any

import numpy as np
import pyomo.environ as pyo

from ..models.arrays import Floats
from ..models.delay import Algebra
from ..models.road_design import RoadDesign, RoadDesignParameters
from .algebra.terms import weighted_sum
from .followers.follower import Model, add_equilibrium, add_least_cost_routes


def formulate(data: RoadDesign, parameters: RoadDesignParameters) -> Model:
    m = pyo.ConcreteModel("road-design")
    m.projects = pyo.Set(initialize=list(data.projects))
    m.build = pyo.Var(m.projects, within=pyo.Binary, initialize=0)

    _add_travellers(m, data)
    _add_spending_limits(m, data, parameters)
    _add_efficiency(m, data)
    if data.demand.shares:
        _add_equity(m, data, parameters)
    if parameters.min_gain is not None:
        mean_before = _mean(data.demand.trips, m.roads.time_before.values())
        m.min_gain = pyo.Constraint(expr=m.z6 <= (1 - parameters.min_gain) * mean_before)

    m.objective = pyo.Objective(expr=m.component(parameters.objective))
    return m


def _add_travellers(m: Model, data: RoadDesign) -> None:
    """capacity[link] = its own + Σ added capacity × build[project]; a new link opens if built."""
    capacity: dict[str, Algebra] = {link.name: link.capacity for link in data.network.links}
    is_open = {}
    for name, project in data.projects.items():
        for link, added in project.added_capacity.items():
            capacity[link] = capacity[link] + added * m.build[name]
        for link in project.new_links:
            is_open[link] = m.build[name]

    m.roads = pyo.Block()
    add_equilibrium(m.roads, data.network, data.demand, capacity=capacity, open=is_open)
    m.distances = pyo.Block()
    lengths = {link.name: link.length for link in data.network.links}
    add_least_cost_routes(m.distances, data.network, data.demand.pairs, lengths, m.roads.open)


def _add_spending_limits(m: Model, data: RoadDesign, parameters: RoadDesignParameters) -> None:
    """Σ build = count, and Σ cost × build ≤ budget."""
    m.spent = pyo.Expression(expr=sum(data.projects[p].cost * m.build[p] for p in m.projects))
    if parameters.count is not None:
        m.count = pyo.Constraint(expr=sum(m.build.values()) == parameters.count)
    budget = parameters.budget
    if parameters.budget_share is not None:
        budget = parameters.budget_share * sum(project.cost for project in data.projects.values())
    if budget is not None:
        m.budget = pyo.Constraint(expr=m.spent <= budget)


def _add_efficiency(m: Model, data: RoadDesign) -> None:
    """Measures over all travellers. Tolls and distance sway routes, but are not time."""
    roads, trips = m.roads, data.demand.trips
    m.trip = pyo.Block()
    m.trip.pace = pyo.Expression(
        roads.pairs, rule=lambda _, *pair: roads.time[pair] / m.distances.time[pair]
    )
    m.z2 = pyo.Expression(expr=_mean(trips, m.trip.pace.values()))
    m.z6 = pyo.Expression(expr=_mean(trips, roads.time.values()))
    surcharges = sum(roads.surcharge[link] * roads.flow[link] for link in roads.links)
    m.total_time = pyo.Expression(expr=float(trips.sum()) * m.z6 - surcharges)


def _add_equity(m: Model, data: RoadDesign, parameters: RoadDesignParameters) -> None:
    """Figure 1's measures. With more than two groups, the squared gaps of each two are summed."""
    roads = m.roads
    trips = {group: data.demand.trips * share for group, share in data.demand.shares.items()}
    m.groups = pyo.Set(initialize=list(trips))
    m.mean_time = pyo.Expression(m.groups, rule=lambda _, g: _mean(trips[g], roads.time.values()))
    m.mean_pace = pyo.Expression(m.groups, rule=lambda _, g: _mean(trips[g], m.trip.pace.values()))
    protected = np.array([trips[group].sum() for group in data.protected])
    m.z1 = pyo.Expression(expr=_mean(protected, [m.mean_pace[g] for g in data.protected]))
    m.z5 = pyo.Expression(expr=_mean(protected, [m.mean_time[g] for g in data.protected]))
    if len(trips) < 2:
        return

    pace_changes = [
        (m.trip.pace[pair] - roads.time_before[pair] / m.distances.time_before[pair]) ** 2
        for pair in roads.pairs
    ]
    time_changes = [(roads.time[pair] - roads.time_before[pair]) ** 2 for pair in roads.pairs]
    m.z3 = pyo.Expression(expr=_gaps(list(m.mean_pace.values())))
    m.z7 = pyo.Expression(expr=_gaps(list(m.mean_time.values())))
    m.z4 = pyo.Expression(expr=_gaps([_change(made, pace_changes) for made in trips.values()]))
    m.z8 = pyo.Expression(expr=_gaps([_change(made, time_changes) for made in trips.values()]))
    terms = zip(range(1, 9), parameters.weights, parameters.exponents, strict=True)
    m.z9 = pyo.Expression(
        expr=sum(weight * m.component(f"z{k}") ** power for k, weight, power in terms if weight)
    )


def _mean(trips: Floats, terms: Iterable[Any]) -> Algebra:
    """Σ trips × term / Σ trips."""
    return weighted_sum(trips / trips.sum(), terms)


def _change(trips: Floats, squared_changes: Sequence[Algebra]) -> Algebra:
    """Σ (trips × change)² / Σ trips."""
    return weighted_sum(trips**2 / trips.sum(), squared_changes)


def _gaps(by_group: Sequence[Algebra]) -> Algebra:
    return sum((one - other) ** 2 for one, other in combinations(by_group, 2))
