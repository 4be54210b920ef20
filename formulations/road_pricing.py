"""Tolls for groups that value time differently, and whose trips respond to cost.

    optimize    total time, revenue, welfare = Σ_g value_g × surplus_g + added revenue,
                or a measure of the groups' gains
    subject to  0 ≤ toll_k ≤ max_toll_k,  at most `count` gates charge,  −gain_g ≤ max_loss

Each group g reaches user equilibrium on time + toll / value_g, and gives up trips as that cost
rises. With a count, this is the toll booth problem of Hearn and Ramana (1998).
"""

import pyomo.environ as pyo

from equilane import modeling as em
from equilane.modeling import Algebra, Model


def formulate(data: em.RoadPricing, parameters: em.PricingParameters) -> Model:
    m = pyo.ConcreteModel("road-pricing")
    m.gates = pyo.Set(initialize=list(data.gates))
    em.add_data(
        m,
        max_toll={name: gate.most for name, gate in data.gates.items()},
        elasticity=parameters.elasticity or None,
        **parameters.model_dump(include={"count", "max_loss"}),
    )
    m.toll = pyo.Var(m.gates, bounds=lambda _, k: (0, m.data.max_toll[k]), initialize=0)
    em.mark_projects(m.toll)
    if parameters.count is not None:
        limit_the_gates(m)

    add_travellers(m, data)
    add_measures(m, data)
    if parameters.max_loss is not None:
        m.max_loss = pyo.Constraint(m.roads.groups, rule=lambda _, g: -m.gain[g] <= m.data.max_loss)

    em.mark_goods(m.welfare, m.revenue, m.gain)
    m.objective = em.objective_named(m, parameters.objective)
    return m


def limit_the_gates(m: Model) -> None:
    """At most `count` gates charge."""
    m.charges = pyo.Var(m.gates, within=pyo.Binary, initialize=0)
    m.only_if_charging = pyo.Constraint(
        m.gates, rule=lambda _, k: m.toll[k] <= m.data.max_toll[k] * m.charges[k]
    )
    m.count = pyo.Constraint(expr=sum(m.charges.values()) <= m.data.count)


def add_travellers(m: Model, data: em.RoadPricing) -> None:
    """A link's toll is the network's own, plus those of its gates."""
    toll: dict[str, Algebra] = {link.name: link.toll for link in data.network.links}
    for name, gate in data.gates.items():
        for link in gate.links:
            toll[link] = toll[link] + m.toll[name]
    m.roads = pyo.Block()
    em.add_group_equilibrium(
        m.roads, data.network, data.demand, m.data.component("elasticity"), toll=toll
    )


def add_measures(m: Model, data: em.RoadPricing) -> None:
    """Gains are in money, against doing nothing. `gain` is for each of a group's trips today."""
    roads, groups = m.roads, m.roads.groups

    def summed(entries: em.Component) -> Algebra:
        return em.Quantity(
            groups, rule=lambda _, g: em.total(em.pairs_of(roads, g), lambda w: entries[w])
        )

    each = m.each = pyo.Block()
    m.trips_made, each.surplus = summed(roads.trips_made), summed(roads.surplus)
    em.keep_before(m.trips_made)
    each.trips = em.Quantity(groups, rule=lambda _, g: m.trips_made_before[g])
    each.made = em.Quantity(groups, rule=lambda _, g: m.trips_made[g])
    m.total_time = pyo.Expression(expr=roads.total_time)
    m.revenue = pyo.Expression(expr=roads.revenue)
    em.keep_before(m.revenue)
    m.time = em.Quantity(groups, rule=lambda _, g: roads.time_spent[g] / each.trips[g])
    m.money = em.Quantity(groups, rule=lambda _, g: roads.paid[g] / each.trips[g])
    m.trips_given_up = em.Quantity(groups, rule=lambda _, g: each.trips[g] - each.made[g])

    each.added_revenue = em.Measure(expr=m.revenue - m.revenue_before)
    each.worth = em.Quantity(groups, rule=lambda _, g: roads.value_of_time[g] * each.surplus[g])
    m.welfare = em.Measure(expr=sum(each.worth.values()) + each.added_revenue)

    def gain(_: Model, g: str) -> Algebra:
        rebate = (
            each.added_revenue / sum(each.trips[key] for key in data.rebated)
            if g in data.rebated
            else 0
        )
        return each.worth[g] / each.trips[g] + rebate

    m.gain = em.Quantity(groups, rule=gain)
    m.worst_loss = em.Measure(expr=em.largest(-gain for gain in m.gain.values()))
    m.gain_gap = em.Measure(expr=em.largest(m.gain.values()) - em.smallest(m.gain.values()))
