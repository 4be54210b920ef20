"""Continuous network design: the general model of Caggiani et al. (2017), with added capacity."""

import math

import pyomo.environ as pyo

from ..models.continuous import CapacityDesign, CapacityParameters
from .algebra.components import Model, add_data, mark_projects
from .algebra.modes import add_modes
from .followers.equilibrium import add_equilibrium


def formulate(data: CapacityDesign, parameters: CapacityParameters) -> Model:
    network, candidates = data.traffic.network, data.candidates
    m = pyo.ConcreteModel("capacity-design")
    m.candidates = pyo.Set(initialize=list(candidates))
    limits = {link: (0, it.most if it.most < math.inf else None) for link, it in candidates.items()}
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
    add_modes(m, data.traffic, parameters, investment=m.data.investment_cost * m.spent)
    return m
