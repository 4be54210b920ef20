"""Toll-road investment with network recourse, TRND-R and TRND-NR (Duthie et al., 2009).

    maximize    Σ_s probability_s × profit_s
    where       profit_s = Σ_t [revenue_st / (1 + rate)^t − penalty × (debt − revenue_st)⁺]
                           − unit_cost × capacity − Σ_a cost_a × expansion_sa                  (3)

`capacity` is built now. With recourse, links are expanded once the scenario s is known. In each
year t, demand grows (8) and reaches user equilibrium. Revenue is the toll × the toll link's flow.
"""

import pyomo.environ as pyo

from equilane import modeling as em
from equilane.modeling import Algebra, Model, total

DATA = {
    "value_of_time", "unit_cost", "debt_share", "penalty", "discount_rate", "growth_constant",
    "growth_factor", "max_capacity", "max_expansion",
}  # fmt: skip


def formulate(data: em.TollRoad, parameters: em.TollParameters) -> Model:
    m = pyo.ConcreteModel("toll-road")
    own = data.expansions
    em.add_data(
        m,
        expansion_cost={
            link: expansion.unit_cost
            for link, expansion in own.items()
            if expansion.unit_cost is not None
        },
        **parameters.model_dump(include=DATA),
    )
    add_futures(m, data, parameters)
    add_investments(m, data, parameters)
    add_travellers(m, data, parameters)

    def revenue(m: Model, s: str, t: int) -> Algebra:
        return m.toll * m.traffic.toll_flow[s, t]

    m.revenue = pyo.Expression(m.scenarios, m.years, rule=revenue)

    m.debt_service = pyo.Expression(expr=m.data.debt_share * m.data.unit_cost * m.capacity)

    def profit(m: Model, s: str) -> Algebra:
        """Equation 3, less the first investment. The penalty is not discounted."""
        earned = sum(
            m.revenue[s, t] / (1 + m.data.discount_rate) ** t
            - m.data.penalty * em.largest([0, m.debt_service - m.revenue[s, t]])
            for t in m.years
        )
        added = sum(expansion_cost(m, link) * m.expansion[s, link] for link in m.expandable)
        return earned - added - m.data.unit_cost * m.capacity

    m.profit = pyo.Expression(m.scenarios, rule=profit)

    m.expected_revenue = pyo.Expression(
        expr=sum(m.probability[s] * m.revenue[s, t] for s, t in m.revenue)
    )
    m.expected_profit = pyo.Expression(
        expr=total(m.scenarios, lambda s: m.probability[s] * m.profit[s])
    )
    em.mark_goods(m.revenue, m.profit, m.expected_revenue, m.expected_profit)
    m.objective = pyo.Objective(expr=m.expected_profit, sense=pyo.maximize)
    return m


def add_futures(m: Model, data: em.TollRoad, parameters: em.TollParameters) -> None:
    """Equation 8: demand[t] = α + β demand[t − 1]."""
    m.scenarios = pyo.Set(initialize=list(data.scenarios))
    m.years = pyo.RangeSet(parameters.years)
    for name in ("probability", "demand"):
        values = {s: getattr(scenario, name) for s, scenario in data.scenarios.items()}
        m.add_component(name, pyo.Param(m.scenarios, initialize=values, mutable=True))
    m.toll = pyo.Param(initialize=data.toll, mutable=True)
    m.recourse = pyo.Param(initialize=int(parameters.recourse), mutable=True)
    em.mark_data(m.probability, m.demand, m.toll, m.recourse)
    m.traffic = pyo.Block()
    m.traffic.demand = pyo.Expression(m.scenarios, m.years)
    for s in m.scenarios:
        demand = m.demand[s]
        for t in m.years:
            m.traffic.demand[s, t] = demand
            demand = m.data.growth_constant + m.data.growth_factor * demand


def add_investments(m: Model, data: em.TollRoad, parameters: em.TollParameters) -> None:
    """`capacity` is built now, and `expansion` once the scenario is known, if there is recourse."""
    m.capacity = pyo.Var(bounds=(0, m.data.component("max_capacity")), initialize=0)
    m.expandable = pyo.Set(initialize=list(data.expansions))
    m.expansion = pyo.Var(m.scenarios, m.expandable, bounds=(0, None), initialize=0)
    em.mark_projects(m.capacity, m.expansion)

    def most_revenue(relief: Algebra = 0.0) -> Algebra:
        """If every trip paid. Each unit may also bring `relief` from the penalty."""
        worth = {t: (1 + m.data.discount_rate) ** -t + relief for t in m.years}
        trips = (sum(worth[t] * m.traffic.demand[s, t].expr for t in m.years) for s in m.scenarios)
        return m.toll * em.largest(trips)

    # Where no limit is stated, it is the most capacity that could pay for itself.
    if parameters.max_capacity is None:
        em.set_default_limit(m.capacity, most_revenue() / m.data.unit_cost)
    for (_, link), added in m.expansion.items():
        most = data.expansions[link].most
        if (most := m.data.component("max_expansion") if most is None else most) is None:
            most = most_revenue(m.data.penalty) / expansion_cost(m, link)
            em.set_default_limit(added, m.recourse * most)
        else:
            added.setub(m.recourse * most)

    def capacity(_: Model, s: str, link: str) -> Algebra:
        built = m.capacity if link == data.toll_link else 0
        added = m.expansion[s, link] if link in data.expansions else 0
        return data.network.by_name[link].capacity + built + added

    m.traffic.capacity = pyo.Expression(m.scenarios, list(data.network.by_name), rule=capacity)


def expansion_cost(m: Model, link: str) -> Algebra:
    own = m.data.component("expansion_cost")
    return own[link] if own is not None and link in own else m.data.unit_cost


def add_travellers(m: Model, data: em.TollRoad, parameters: em.TollParameters) -> None:
    """The closed form where it holds, or else an equilibrium for each scenario and year."""
    network, tolled = data.network, data.network.by_name[data.toll_link]
    surcharge = {
        link.name: (m.toll if link is tolled else link.toll) / m.data.value_of_time
        + network.distance_factor * link.length
        for link in network.links
    }
    shares = dict(
        zip(data.demand.pairs, (data.demand.trips / data.demand.trips.sum()).tolist(), strict=True)
    )
    closed_form = em.closed_form_flow(data) if parameters.closed_form else None
    if closed_form is None:
        m.roads = pyo.Block(m.scenarios, m.years)

    def toll_flow(_: Model, s: str, t: int) -> Algebra:
        demand = m.traffic.demand[s, t]
        capacity = {link: m.traffic.capacity[s, link] for link in network.by_name}
        if closed_form is not None:
            return closed_form(demand, capacity, surcharge)
        em.add_equilibrium(
            m.roads[s, t],
            network,
            data.demand,
            trips=lambda *pair: shares[pair] * demand,
            capacity=capacity,
            surcharge=surcharge,
        )
        return m.roads[s, t].flow[tolled.name]

    m.traffic.toll_flow = pyo.Expression(m.scenarios, m.years, rule=toll_flow)
