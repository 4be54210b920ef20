"""Continuous network design: the general model of Caggiani et al. (2017), with added capacity."""

from typing import Any

import pyomo.environ as pyo

from ..models.continuous import CapacityDesign, CapacityParameters
from .algebra.components import (
    Model,
    add_data,
    declared_params,
    figures_of,
    mark_projects,
    on_each_solve,
)
from .algebra.modes import add_modes
from .followers.equilibrium import add_equilibrium

# A bound that binds along with the budget would take a share of the budget's dual.
_ROOM = 1.01


def formulate(data: CapacityDesign, parameters: CapacityParameters) -> Model:
    network, candidates = data.traffic.network, data.candidates
    m = pyo.ConcreteModel("capacity-design")
    m.candidates = pyo.Set(initialize=list(candidates))
    stated = {link: candidate.most for link, candidate in candidates.items()}
    m.most_added = pyo.Param(m.candidates, initialize=stated, mutable=True)
    limits = {link: (0, most) for link, most in m.most_added.items()}
    m.added_capacity = pyo.Var(m.candidates, bounds=limits, initialize=0)
    mark_projects(m, m.added_capacity)
    weight = parameters.investment_cost
    if weight is None:
        weight = 1.0 if parameters.budget is None else 0.0
    costs = {link: candidate.unit_cost for link, candidate in candidates.items()}
    add_data(m, cost=costs, budget=parameters.budget, investment_cost=weight)

    m.roads = pyo.Block()
    capacity = {
        link: network.by_name[link].capacity + m.added_capacity[link] for link in candidates
    }
    add_equilibrium(m.roads, network, data.traffic.demand, capacity=capacity)

    m.spent = pyo.Expression(
        expr=sum(
            m.data.cost[link] * m.added_capacity[link] ** parameters.investment_power
            for link in m.candidates
        )
    )
    if parameters.budget is not None:
        m.budget = pyo.Constraint(expr=m.spent <= m.data.budget)
        as_built = m.budget.expr, m.spent.expr, parameters.investment_power
        _bound_by_budget(m, stated, dict(stated), as_built)
        on_each_solve(m, _bound_by_budget, m, stated, figures_of(m.most_added), as_built)
    add_modes(m, data.traffic, parameters, investment=m.data.investment_cost * m.spent)
    return m


def _bound_by_budget(
    m: Model, stated: dict[str, float], last: dict[str, float], as_built: tuple[Any, ...]
) -> None:
    """No link gets more than the whole budget buys, while that constraint stands as built."""
    (row, spent, power), data, budget = as_built, declared_params(m), m.component("budget")
    stands = getattr(budget, "expr", None) is row and budget.active and m.spent.expr is spent
    for link, most in m.most_added.items():
        if most.value != last[link]:
            stated[link] = most.value
        cost = data["data.cost"][link].value if stands else 0
        bought = (data["data.budget"].value / cost) ** (1 / power) if cost else stated[link]
        most.value = last[link] = min(stated[link], _ROOM * bought)
