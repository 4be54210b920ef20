"""Continuous network design: the general model of Caggiani et al. (2017), with added capacity.

    crisp:   minimize    total cost = Σ_w d_w t_w + investment_cost × spent
    equity:  the same, subject to t_w / t_w before ≤ max_ratio                             (8)
    fuzzy:   maximize h, subject to total cost ≤ (1 − h) × start cost,
             and t_w / t_w before ≤ max_ratio − h × (max_ratio − min_ratio)                (9)

With y_a added to link a, spent = Σ_a cost_a y_a^power ≤ budget, and flows stay under their caps.
Travellers reach user equilibrium on BPR links (10). A pair w has d_w trips, and the least cost t_w.
"""

import pyomo.environ as pyo

from equilane import modeling as em
from equilane.modeling import Algebra, Model, total


def formulate(data: em.CapacityDesign, parameters: em.CapacityParameters) -> Model:
    traffic, candidates, power = data.traffic, data.candidates, parameters.investment_power
    m = pyo.ConcreteModel("capacity-design")
    m.candidates = pyo.Set(initialize=list(candidates))
    most = {a: candidate.most for a, candidate in candidates.items()}
    m.most_added = pyo.Param(m.candidates, initialize=most, mutable=True)
    weight = parameters.investment_cost
    em.add_data(
        m,
        cost={a: candidate.unit_cost for a, candidate in candidates.items()},
        budget=parameters.budget,
        investment_cost=float(parameters.budget is None) if weight is None else weight,
    )

    y = pyo.Var(m.candidates, bounds=lambda m, a: (0, m.most_added[a]), initialize=0)
    m.added_capacity = y
    em.mark_projects(y)

    m.roads = roads = pyo.Block()
    capacity = {a: traffic.network.by_name[a].capacity + y[a] for a in m.candidates}
    em.add_equilibrium(roads, traffic.network, traffic.demand, capacity=capacity)
    d, t, t_before = roads.trips, roads.time, roads.time_before

    m.spent = pyo.Expression(expr=total(m.candidates, lambda a: m.data.cost[a] * y[a] ** power))
    if parameters.budget is not None:
        m.budget = pyo.Constraint(expr=m.spent <= m.data.budget)
        em.limit_by_budget(m.most_added, m.budget, m.spent, power)

    m.travel_cost = pyo.Expression(expr=total(roads.pairs, lambda w: d[w] * t[w]))
    m.total_cost = pyo.Expression(expr=m.travel_cost + m.data.investment_cost * m.spent)
    m.start_cost = pyo.Expression(expr=total(roads.pairs, lambda w: d[w] * t_before[w]))
    if traffic.demand.shares:
        em.add_shares(m, traffic.demand)
    em.add_zone_measures(m, traffic.demand.zones, parameters)

    caps = traffic.flow_caps
    em.add_data(m, max_flow={a: cap.flow for a, cap in caps.items()})
    em.add_data(m, share_of_start={a: cap.share for a, cap in caps.items()})

    def flow_cap(m: Model, a: str) -> Algebra:
        """Vertical equity: less traffic past chosen places."""
        return roads.flow[a] <= m.data.max_flow[a] + m.data.share_of_start[a] * roads.flow_before[a]

    m.flow_cap = pyo.Constraint(list(caps), rule=flow_cap)

    # Equation 7, horizontal equity: each trip's cost after over its cost before.
    ratio = {w: t[w] / t_before[w] for w in traffic.ratio_pairs}
    m.worst_ratio = pyo.Expression(expr=em.largest(ratio.values()))
    if parameters.mode != "crisp":
        em.add_data(m, max_ratio=parameters.max_ratio or 1 + parameters.min_ratio)
        if parameters.max_ratio is None:
            em.calibrate(m.data.max_ratio, em.max_ratio_from_crisp_optimum)

    # Table 2's three problems, with equations 8 and 9.
    if parameters.mode == "equity":
        m.ratio_cap = pyo.Constraint(list(ratio), rule=lambda m, *w: ratio[w] <= m.data.max_ratio)
    if parameters.mode == "fuzzy":
        em.add_data(m, **parameters.model_dump(include={"min_ratio", "min_satisfaction"}))
        cost = em.fuzzy.at_most(m.total_cost, 0, m.start_cost)
        ratios = em.fuzzy.at_most(list(ratio.values()), m.data.min_ratio, m.data.max_ratio)
        em.fuzzy.maximize_satisfaction(m, m.data.min_satisfaction, cost=cost, ratio=ratios)
    else:
        m.objective = pyo.Objective(expr=m.total_cost)
    return m
