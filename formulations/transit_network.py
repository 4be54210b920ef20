"""Bus frequencies for a whole city, whose riders wait, walk and change.

    optimize    the mean time of all trips or of a group's, a group's access, or its inequality
    subject to  limits on the fleet Σ_k ⌈cycle_k × frequency_k⌉ and on its costs,
                and no zone's access or trip's time worse than today's by more than max_loss

Riders follow optimal strategies: at a stop they take the first bus of an attractive set of routes
(Spiess and Florian, 1989).
"""

from collections.abc import Callable, Sequence

import pyomo.environ as pyo

from equilane import modeling as em
from equilane.modeling import Algebra, Model, total

DATA = {
    "wait_factor", "boarding_penalty", "max_fleet", "max_loss", "bus_cost", "hourly_cost",
    "weekly_hours", "capital_budget", "operating_budget",
}  # fmt: skip
# Gini and Palma take a term for each two zones. Past this many, they are built only as objectives.
MOST_FOR_INEQUALITY = 250
# Frequencies that differ by less than this are the same.
SAME = 1e-3
# What rounding leaves to the group `other`.
NO_SHARE = 1e-9

Pair = tuple[str, str]


def formulate(data: em.TransitCity, parameters: em.TransitNetworkParameters) -> Model:
    m = pyo.ConcreteModel("transit-network")
    lines = {name: line for name, line in data.routes.items() if not line.is_fixed}
    m.routes = pyo.Set(initialize=list(lines))
    em.add_data(
        m,
        cycle_minutes={name: line.cycle_minutes for name, line in lines.items()},
        **parameters.model_dump(include=DATA),
    )
    limits = {name: (line.least, line.most) for name, line in lines.items()}
    menus = {k: line.menu for k, line in lines.items() if line.menu}
    m.menu = pyo.Set(list(menus), initialize=menus)
    m.frequency = pyo.Var(
        m.routes,
        within=lambda m, k: m.menu[k] if k in menus else pyo.Integers,
        bounds=limits,
        initialize=lambda _, k: limits[k][0],
    )
    em.set_do_nothing(m.frequency, {k: line.existing_frequency for k, line in lines.items()})
    add_budgets(m, data)

    has_access = data.zones is not None and data.zones.amenities is not None
    if data.zones is not None:
        em.add_residents(m, data.zones)
    add_riders(m, data, parameters, has_access)
    served = add_times(m, data, parameters) if data.demand else []
    if has_access:
        m.zones.access = em.Quantity(m.zones.names, rule=lambda _, i: m.transit.access[i])
        m.pairs_out_of_reach = pyo.Expression(expr=pyo.quicksum(m.transit.out_of_reach.values()))
        is_asked = data.objective in ("access_gini", "access_palma")
        em.add_access(m, with_inequality=is_asked or len(m.zones.names) <= MOST_FOR_INEQUALITY)
    if parameters.max_loss is not None:
        limit_losses(m, served)

    m.objective = em.objective_named(m, data.objective)
    return m


def add_budgets(m: Model, data: em.TransitCity) -> None:
    def in_service(k: str) -> Algebra:
        return m.data.cycle_minutes[k] / 60 * m.frequency[k]

    def buses(_: Model, k: str) -> Algebra:
        """At today's frequency a route keeps its timetable, and takes the buses that this does."""
        line, evenly = data.routes[k], pyo.ceil(in_service(k) - em.BUS_ROUNDING)
        if line.existing_buses is None:
            return evenly
        is_today = em.largest([0, 1 - abs(m.frequency[k] - line.existing_frequency) / SAME])
        by_cycle = line._replace(existing_buses=None).buses_at(line.existing_frequency)
        return evenly + (line.existing_buses - by_cycle) * is_today

    m.buses = em.Quantity(m.routes, rule=buses)
    m.fleet = pyo.Expression(expr=sum(m.buses.values()))
    m.capital_cost = pyo.Expression(expr=m.data.bus_cost * m.fleet)
    weekly = m.data.hourly_cost * m.data.weekly_hours
    m.operating_cost = pyo.Expression(expr=weekly * sum(map(in_service, m.routes)))
    for name, spent in (
        ("max_fleet", m.fleet),
        ("capital_budget", m.capital_cost),
        ("operating_budget", m.operating_cost),
    ):
        if (most := m.data.component(name)) is not None:
            m.add_component(name, pyo.Constraint(expr=spent <= most))


def add_riders(
    m: Model, data: em.TransitCity, parameters: em.TransitNetworkParameters, has_access: bool
) -> None:
    frequency = {name: line.existing_frequency for name, line in data.routes.items()}
    reach: dict[str, Algebra] = {}
    if has_access and parameters.cutoff is None:
        em.add_data(m, decay=parameters.decay)
        reach = {"decay": m.data.decay}
    elif has_access:
        em.add_data(m, cutoff=parameters.cutoff)
        reach = {"decay": 0.0, "cutoff": m.data.cutoff}
    m.transit = pyo.Block()
    em.add_transit(
        m.transit,
        data.network,
        frequency | dict(m.frequency.items()),
        data.demand,
        dict(m.data.amenities.items()) if has_access else None,
        wait_factor=m.data.wait_factor,
        boarding_penalty=m.data.boarding_penalty,
        **reach,
    )


def add_times(
    m: Model, data: em.TransitCity, parameters: em.TransitNetworkParameters
) -> Sequence[Pair]:
    """Means over the pairs that some plan can serve. To leave one unserved makes them infinite."""
    demand = data.demand
    assert demand is not None
    running = [name for name, line in data.routes.items() if line.existing_frequency > 0]
    if parameters.no_route == "refuse" or not running:
        running += [name for name, line in data.routes.items() if line.most and not line.is_fixed]
    served = data.network.served(demand.pairs, running) or data.network.served(demand.pairs)
    riders = m.transit

    def mean(figure: em.Component, weight: Callable[[Pair], Algebra]) -> Algebra:
        return total(served, lambda w: weight(w) * figure[w]) / total(served, weight)

    def trips(w: Pair) -> Algebra:
        return riders.trips[w]

    m.mean_time = pyo.Expression(expr=mean(riders.time, trips))
    m.mean_wait = pyo.Expression(expr=mean(riders.wait, trips))
    m.mean_boardings = pyo.Expression(expr=mean(riders.boardings, trips))
    em.keep_before(m.mean_time)
    if demand.shares:
        share = em.add_shares(m, demand)

        def is_served(g: str) -> bool:
            return bool(pyo.value(total(served, lambda w: share(g, w))) > NO_SHARE)

        groups = list(filter(is_served, demand.shares))
        m.time = em.Quantity(
            groups, rule=lambda _, g: mean(riders.time, lambda w: share(g, w) * trips(w))
        )
        em.keep_before(m.time)
    return served


def limit_losses(m: Model, served: Sequence[Pair]) -> None:
    """No zone loses more than this share of its access, and no trip grows longer by more."""
    riders, most = m.transit, m.data.max_loss
    m.max_loss = pyo.Constraint(
        riders.zones, rule=lambda _, i: riders.access[i] >= (1 - most) * riders.access_before[i]
    )
    m.max_delay = pyo.Constraint(
        served, rule=lambda _, *w: riders.time[w] <= (1 + most) * riders.time_before[w]
    )
