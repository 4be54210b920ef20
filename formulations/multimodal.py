"""Roads, bus lanes, frequencies, the fare and charges together, for travellers who choose a mode.

    maximize    welfare = Σ_c trips_c × value_c × gain_c − net cost,  or the least class's gain
    subject to  net cost = the change in (projects + buses' hours − fares − tolls) ≤ budget

A class c is those of a group who have a car, or have none. It chooses car, bus or other by a logit
that pivots on today's trips, and gains the logsum's change. Cars are in user equilibrium. Riders
follow optimal strategies, and traffic slows their buses except in a bus lane.
"""

from collections import defaultdict

import pyomo.environ as pyo

from equilane import modeling as em
from equilane.modeling import Algebra, Model, total

DATA = {
    "budget", "sensitivity", "car_cost", "wait_factor", "boarding_penalty", "bus_pce", "bus_delay",
    "hourly_cost", "hours",
}  # fmt: skip


def formulate(data: em.Town, parameters: em.MultimodalParameters) -> Model:
    m = pyo.ConcreteModel("multimodal")
    em.add_data(
        m,
        cost={p: project.cost for p, project in data.projects.items()},
        layover={k: route.layover for k, route in data.routes.items()},
        **parameters.model_dump(include=DATA),
    )
    add_design(m, data, parameters)
    add_travellers(m, data)
    add_costs(m, data)
    add_gains(m, data)
    if parameters.budget is not None:
        m.budget = pyo.Constraint(expr=m.net_cost <= m.data.budget)
    m.objective = em.objective_named(m, parameters.objective)
    return m


def add_design(m: Model, data: em.Town, parameters: em.MultimodalParameters) -> None:
    """Each frequency, the fare and each toll takes one of its listed values."""
    m.projects = pyo.Set(initialize=list(data.projects))
    m.routes = pyo.Set(initialize=list(data.routes))
    m.gates = pyo.Set(initialize=list(data.gates))
    m.frequencies = pyo.Set(m.routes, initialize=lambda _, k: data.routes[k].frequencies)
    m.fares = pyo.Set(initialize=sorted({*(parameters.fares or [parameters.fare])}))
    m.tolls = pyo.Set(m.gates, initialize=lambda _, g: data.gates[g].tolls)

    m.build = pyo.Var(m.projects, within=pyo.Binary, initialize=0)
    m.frequency = pyo.Var(m.routes, within=lambda m, k: m.frequencies[k])
    m.fare = pyo.Var(within=m.fares)
    m.toll = pyo.Var(m.gates, within=lambda m, g: m.tolls[g])
    em.mark_projects(m.build, m.toll)
    em.set_do_nothing(m.frequency, {k: own.existing_frequency for k, own in data.routes.items()})
    em.set_do_nothing(m.fare, {None: parameters.fare})


def add_travellers(m: Model, data: em.Town) -> None:
    capacity: dict[str, Algebra] = {link.name: link.capacity for link in data.network.links}
    toll: dict[str, Algebra] = {link.name: link.toll for link in data.network.links}
    lanes = defaultdict(list)
    for p, project in data.projects.items():
        for a, more in project.added_capacity.items():
            capacity[a] = capacity[a] + more * m.build[p]
        for a in project.bus_lanes:
            lanes[a].append(m.build[p])
    for g, gate in data.gates.items():
        for a in gate.links:
            toll[a] = toll[a] + m.toll[g]

    m.travel = pyo.Block()
    em.add_mode_choice(
        m.travel,
        data.network,
        data.transit,
        data.streets,
        data.demand,
        dict(m.frequency.items()),
        fare=m.fare,
        sensitivity=m.data.sensitivity,
        car_cost=m.data.car_cost,
        bus_pce=m.data.bus_pce * m.data.hours,
        bus_delay=m.data.bus_delay,
        wait_factor=m.data.wait_factor,
        boarding_penalty=m.data.boarding_penalty,
        bus_lane={a: em.largest(built) for a, built in lanes.items()},
        capacity=capacity,
        toll=toll,
    )


def add_costs(m: Model, data: em.Town) -> None:
    """A slower bus takes more hours, so traffic costs the agency too."""
    cycle: dict[str, Algebra] = dict(m.data.layover.items())
    for ride in data.transit.rides:
        cycle[ride.route] = cycle[ride.route] + ride.share * (ride.hold + m.travel.ride[ride[:3]])
    m.bus_hours = pyo.Expression(
        expr=m.data.hours * total(m.routes, lambda k: m.frequency[k] * cycle[k]) / 60
    )
    m.spent = pyo.Expression(expr=total(m.projects, lambda p: m.data.cost[p] * m.build[p]))
    m.toll_revenue = pyo.Expression(expr=m.travel.toll_revenue)
    m.fare_revenue = pyo.Expression(expr=m.travel.fare_revenue)
    m.outlay = pyo.Expression(
        expr=m.spent + m.data.hourly_cost * m.bus_hours - m.fare_revenue - m.toll_revenue
    )
    em.keep_before(m.outlay)
    m.net_cost = pyo.Expression(expr=m.outlay - m.outlay_before)


def add_gains(m: Model, data: em.Town) -> None:
    travel, classes = m.travel, em.classes_of(data.demand.no_car)
    trips = {c: sum(travel.class_trips_before[c, mode] for mode in em.MODES) for c in classes}

    def share(mode: str) -> Algebra:
        made = total(classes, lambda c: travel.class_trips[c, mode])
        return pyo.Expression(expr=made / sum(trips.values()))

    m.share_car, m.share_bus, m.share_other = map(share, em.MODES)
    m.bus_share = pyo.Expression(
        travel.classes, rule=lambda _, c: travel.class_trips[c, "bus"] / trips[c]
    )
    m.gain_minutes = pyo.Expression(travel.classes, rule=lambda _, c: travel.gain[c])
    m.gain_money = pyo.Expression(
        travel.classes, rule=lambda _, c: travel.value_of_time[classes[c][0]] * travel.gain[c]
    )
    m.welfare = pyo.Expression(
        expr=total(classes, lambda c: trips[c] * m.gain_money[c]) - m.net_cost
    )
    m.worst_gain = pyo.Expression(expr=em.smallest(m.gain_minutes.values()))
    em.mark_goods(m.welfare, m.worst_gain, m.gain_minutes, m.gain_money, m.share_bus, m.bus_share)
