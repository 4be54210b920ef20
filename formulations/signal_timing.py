"""Green times under user equilibrium, with equity constraints (Caggiani et al., 2017).

    crisp:   minimize    total cost = Σ_w d_w t_w
    equity:  the same, subject to t_w / t_w before ≤ max_ratio                             (8)
    fuzzy:   maximize h, subject to total cost ≤ (1 − h) × start cost,
             and t_w / t_w before ≤ max_ratio − h × (max_ratio − min_ratio)                (9)

Each signal's greens fill its cycle, and flows stay under their caps. Travellers reach user
equilibrium, on BPR links with Doherty's delay at signals (10, 11). A pair w has d_w trips, and the
least cost t_w.
"""

import pyomo.environ as pyo

from equilane import modeling as em
from equilane.modeling import Algebra, Model, total


def formulate(data: em.SignalTiming, parameters: em.SignalParameters) -> Model:
    traffic, phases, links = data.traffic, data.phases, data.traffic.network.by_name
    m = pyo.ConcreteModel("signal-timing")
    m.phases = pyo.Set(initialize=list(phases), dimen=2)
    m.signals = pyo.Set(initialize=list(dict.fromkeys(node for node, _ in phases)))
    is_free = parameters.cycle == "free"
    em.add_data(
        m, lost_time=parameters.lost_time, cycle=None if is_free else float(parameters.cycle)
    )

    m.green = pyo.Var(
        m.phases, bounds={k: (phase.least, phase.most) for k, phase in phases.items()}
    )
    m.green.set_values(
        today := {k: phase.start for k, phase in phases.items()}, skip_validation=True
    )
    em.set_do_nothing(m.green, today)

    def cycle(m: Model, node: str) -> Algebra:
        return m.data.lost_time + sum(m.green[k] for k in phases if k[0] == node)

    m.cycle = pyo.Expression(m.signals, rule=cycle)

    if not is_free:
        m.fixed_cycle = pyo.Constraint(m.signals, rule=lambda m, n: m.cycle[n] == m.data.cycle)

    # Equations 10 and 11. A link's green is that of the phases that serve it.
    green: dict[str, Algebra] = {}
    for k, phase in phases.items():
        green |= {a: green.get(a, 0) + m.green[k] for a in phase.links}
    m.roads = roads = pyo.Block()
    em.add_equilibrium(
        roads,
        traffic.network,
        traffic.demand,
        em.BPR_WITH_SIGNAL,
        delay_weight={a: (a in green) / parameters.time_unit for a in links},
        cycle={a: m.cycle[links[a].head] if a in green else 0 for a in links},
        green_share={a: green[a] / m.cycle[links[a].head] if a in green else 1 for a in links},
        saturation_flow=data.saturation_flow,
    )
    d, t, t_before = roads.trips, roads.time, roads.time_before

    m.travel_cost = pyo.Expression(expr=total(roads.pairs, lambda w: d[w] * t[w]))
    m.total_cost = pyo.Expression(expr=m.travel_cost)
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
