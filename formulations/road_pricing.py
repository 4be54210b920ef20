"""Tolls for groups that value time differently, and whose trips respond to cost."""

import pyomo.environ as pyo

from ..models.delay import Algebra
from ..models.road_pricing import PricingParameters, RoadPricing
from .algebra.components import Model, add_data, keep_before, mark_projects
from .algebra.quantity import Measure, Quantity
from .algebra.terms import largest, smallest
from .followers.groups import add_group_equilibrium


def formulate(data: RoadPricing, parameters: PricingParameters) -> Model:
    m = pyo.ConcreteModel("road-pricing")
    m.gates = pyo.Set(initialize=list(data.gates))
    add_data(
        m,
        max_toll={name: gate.most for name, gate in data.gates.items()},
        elasticity=parameters.elasticity or None,
        **parameters.model_dump(include={"count", "max_loss"}),
    )
    m.toll = pyo.Var(m.gates, bounds=lambda _, k: (0, m.data.max_toll[k]), initialize=0)
    mark_projects(m, m.toll)
    if parameters.count is not None:
        _limit_the_gates(m)

    _add_travellers(m, data)
    _add_measures(m, data)
    if parameters.max_loss is not None:
        m.max_loss = pyo.Constraint(m.roads.groups, rule=lambda _, g: -m.gain[g] <= m.data.max_loss)

    m.maximized = ("welfare", "revenue", "gain")
    goal = m.component(parameters.objective)
    goal = m.gain[parameters.objective.removeprefix("gain_")] if goal is None else goal
    is_a_good = goal.parent_component().name in m.maximized
    m.objective = pyo.Objective(expr=goal, sense=pyo.maximize if is_a_good else pyo.minimize)
    return m


def _limit_the_gates(m: Model) -> None:
    """At most `count` gates charge."""
    m.charges = pyo.Var(m.gates, within=pyo.Binary, initialize=0)
    m.only_if_charging = pyo.Constraint(
        m.gates, rule=lambda _, k: m.toll[k] <= m.data.max_toll[k] * m.charges[k]
    )
    m.count = pyo.Constraint(expr=sum(m.charges.values()) <= m.data.count)


def _add_travellers(m: Model, data: RoadPricing) -> None:
    """A link's toll is the network's own, plus those of its gates."""
    toll: dict[str, Algebra] = {link.name: link.toll for link in data.network.links}
    for name, gate in data.gates.items():
        for link in gate.links:
            toll[link] = toll[link] + m.toll[name]
    m.roads = pyo.Block()
    add_group_equilibrium(
        m.roads, data.network, data.demand, m.data.component("elasticity"), toll=toll
    )


def _add_measures(m: Model, data: RoadPricing) -> None:
    """Gains are in money, against doing nothing. `gain` is for each of a group's trips today."""
    roads, groups = m.roads, m.roads.groups

    def summed(entries: Algebra) -> Algebra:
        return Quantity(
            groups, rule=lambda _, g: pyo.quicksum(entries[w] for w in roads.pairs if w[0] == g)
        )

    each = m.each = pyo.Block()
    each.trips, each.made, each.surplus = map(
        summed, (roads.trips, roads.trips_made, roads.surplus)
    )
    m.total_time = pyo.Expression(expr=roads.total_time)
    m.revenue = pyo.Expression(expr=roads.revenue)
    keep_before(m, m.revenue)
    m.time = Quantity(groups, rule=lambda _, g: roads.time_spent[g] / each.trips[g])
    m.money = Quantity(groups, rule=lambda _, g: roads.paid[g] / each.trips[g])
    m.trips_given_up = Quantity(groups, rule=lambda _, g: each.trips[g] - each.made[g])

    each.added_revenue = Measure(expr=m.revenue - m.revenue_before)
    each.worth = Quantity(groups, rule=lambda _, g: roads.value_of_time[g] * each.surplus[g])
    m.welfare = Measure(expr=sum(each.worth.values()) + each.added_revenue)

    def gain(_: Model, g: str) -> Algebra:
        rebate = (
            each.added_revenue / sum(each.trips[it] for it in data.rebated)
            if g in data.rebated
            else 0
        )
        return each.worth[g] / each.trips[g] + rebate

    m.gain = Quantity(groups, rule=gain)
    m.worst_loss = Measure(expr=largest(-it for it in m.gain.values()))
    m.gain_gap = Measure(expr=largest(m.gain.values()) - smallest(m.gain.values()))
