"""Toll-road investment with network recourse, TRND-R and TRND-NR (Duthie et al., 2009)."""

import pyomo.environ as pyo

from ..models.delay import Algebra
from ..models.toll_road import TollParameters, TollRoad
from .algebra.components import Model, add_data, declare, mark_projects
from .algebra.terms import largest
from .followers.corridor import as_corridor, corridor_flow
from .followers.equilibrium import add_equilibrium

_DATA = {
    "value_of_time", "unit_cost", "debt_share", "penalty", "discount_rate", "growth_constant",
    "growth_factor", "max_capacity", "max_expansion",
}  # fmt: skip


def formulate(data: TollRoad, parameters: TollParameters) -> Model:
    m = pyo.ConcreteModel("toll-road")
    own = data.expansions
    add_data(
        m,
        expansion_cost={link: it.unit_cost for link, it in own.items() if it.unit_cost is not None},
        **parameters.model_dump(include=_DATA),
    )
    _add_futures(m, data, parameters)
    _add_investments(m, data, parameters)
    _add_travellers(m, data, parameters)

    def revenue(_: Model, s: str, t: int) -> Algebra:
        return m.toll * m.traffic.toll_flow[s, t]

    m.revenue = pyo.Expression(m.scenarios, m.years, rule=revenue)

    m.debt_service = pyo.Expression(expr=m.data.debt_share * m.data.unit_cost * m.capacity)

    def profit(_: Model, s: str) -> Algebra:
        """Equation 3, less the first investment. The penalty is not discounted."""
        earned = sum(
            m.revenue[s, t] / (1 + m.data.discount_rate) ** t
            - m.data.penalty * largest([0, m.debt_service - m.revenue[s, t]])
            for t in m.years
        )
        added = sum(_expansion_cost(m, link) * m.expansion[s, link] for link in m.expandable)
        return earned - added - m.data.unit_cost * m.capacity

    m.profit = pyo.Expression(m.scenarios, rule=profit)

    m.expected_revenue = pyo.Expression(
        expr=sum(m.probability[s] * m.revenue[s, t] for s, t in m.revenue)
    )
    m.expected_profit = pyo.Expression(
        expr=sum(m.probability[s] * m.profit[s] for s in m.scenarios)
    )
    m.maximized = ("revenue", "profit", "expected_revenue", "expected_profit")
    m.objective = pyo.Objective(expr=m.expected_profit, sense=pyo.maximize)
    return m


def _add_futures(m: Model, data: TollRoad, parameters: TollParameters) -> None:
    """Equation 8: demand[t] = α + β demand[t − 1]."""
    m.scenarios = pyo.Set(initialize=list(data.scenarios))
    m.years = pyo.RangeSet(parameters.years)
    for name in ("probability", "demand"):
        values = {s: getattr(scenario, name) for s, scenario in data.scenarios.items()}
        m.add_component(name, pyo.Param(m.scenarios, initialize=values, mutable=True))
    m.toll = pyo.Param(initialize=data.toll, mutable=True)
    m.traffic = pyo.Block()
    m.traffic.demand = pyo.Expression(m.scenarios, m.years)
    for s in m.scenarios:
        demand = m.demand[s]
        for t in m.years:
            m.traffic.demand[s, t] = demand
            demand = m.data.growth_constant + m.data.growth_factor * demand


def _add_investments(m: Model, data: TollRoad, parameters: TollParameters) -> None:
    """`capacity` is built now, and `expansion` once the scenario is known, if there is recourse."""

    def paid_for(unit_cost: Algebra, relief: Algebra = 0.0) -> Algebra:
        """No capacity beyond this could pay, even if every trip paid the toll.

        Later on, each unit of revenue may also bring `relief` from the penalty.
        """
        discount = {t: (1 + m.data.discount_rate) ** -t + relief for t in m.years}
        totals = [
            sum(discount[t] * m.traffic.demand[s, t].expr for t in m.years) for s in m.scenarios
        ]
        return m.toll * largest(totals) / unit_cost

    m.recourse = pyo.Param(initialize=int(parameters.recourse), mutable=True)
    most = m.data.component("max_capacity")
    m.capacity = pyo.Var(
        bounds=(0, paid_for(m.data.unit_cost) if most is None else most), initialize=0
    )
    m.expandable = pyo.Set(initialize=list(data.expansions))

    def limits(_: Model, s: str, link: str) -> tuple[float, Algebra]:
        most = data.expansions[link].most
        most = m.data.component("max_expansion") if most is None else most
        worth = paid_for(_expansion_cost(m, link), m.data.penalty) if most is None else most
        return 0, m.recourse * worth

    m.expansion = pyo.Var(m.scenarios, m.expandable, bounds=limits, initialize=0)
    # The review warns if an edited model's plan rests on a limit that no one stated.
    m._paying_limits = [(m.capacity, m.capacity.upper)] * (most is None) + [
        (it, it.upper)
        for (_, link), it in m.expansion.items()
        if data.expansions[link].most is None and parameters.max_expansion is None
    ]
    mark_projects(m, m.capacity, m.expansion)
    declare(m, [m.probability, m.demand, m.toll, m.recourse])

    def capacity(_: Model, s: str, link: str) -> Algebra:
        built = m.capacity if link == data.toll_link else 0
        added = m.expansion[s, link] if link in data.expansions else 0
        return data.network.by_name[link].capacity + built + added

    m.traffic.capacity = pyo.Expression(m.scenarios, list(data.network.by_name), rule=capacity)


def _expansion_cost(m: Model, link: str) -> Algebra:
    own = m.data.component("expansion_cost")
    return own[link] if own is not None and link in own else m.data.unit_cost


def _add_travellers(m: Model, data: TollRoad, parameters: TollParameters) -> None:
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
    corridor = as_corridor(data) if parameters.closed_form else None
    if corridor is None:
        m.roads = pyo.Block(m.scenarios, m.years)

    def toll_flow(_: Model, s: str, t: int) -> Algebra:
        demand = m.traffic.demand[s, t]
        capacity = {link: m.traffic.capacity[s, link] for link in network.by_name}
        if corridor is not None:
            return corridor_flow(corridor, demand, capacity, surcharge)
        add_equilibrium(
            m.roads[s, t],
            network,
            data.demand,
            trips=lambda *pair: shares[pair] * demand,
            capacity=capacity,
            surcharge=surcharge,
        )
        return m.roads[s, t].flow[tolled.name]

    m.traffic.toll_flow = pyo.Expression(m.scenarios, m.years, rule=toll_flow)
