"""Bus frequencies for a whole city, whose riders wait, walk and change."""

import pyomo.environ as pyo

from ..models.delay import Algebra
from ..models.demand import Demand
from ..models.transit import BUS_ROUNDING
from ..models.transit_network import TransitCity, TransitNetworkParameters
from .algebra.components import Model, add_data, keep_before, set_do_nothing
from .algebra.quantity import Quantity
from .algebra.terms import dot
from .algebra.zones import add_inequality_of_access, add_mean_access, add_residents
from .followers.transit import add_transit

_DATA = {
    "wait_factor", "boarding_penalty", "max_fleet", "max_loss", "bus_cost", "hourly_cost",
    "weekly_hours", "capital_budget", "operating_budget",
}  # fmt: skip
# Gini and Palma take a term for each two zones. Past this many, they are built only as objectives.
_MOST_FOR_INEQUALITY = 250


def formulate(data: TransitCity, parameters: TransitNetworkParameters) -> Model:
    m = pyo.ConcreteModel("transit-network")
    lines = {name: line for name, line in data.routes.items() if not line.is_fixed}
    m.routes = pyo.Set(initialize=list(lines))
    add_data(
        m,
        cycle_minutes={name: line.cycle_minutes for name, line in lines.items()},
        **parameters.model_dump(include=_DATA),
    )
    limits = {name: (line.least, line.most) for name, line in lines.items()}
    m.frequency = pyo.Var(
        m.routes, within=pyo.Integers, bounds=limits, initialize=lambda _, k: limits[k][0]
    )
    set_do_nothing(m, [(m.frequency[k], line.existing_frequency) for k, line in lines.items()])
    _add_budgets(m)

    has_access = data.zones is not None and data.zones.amenities is not None
    if data.zones is not None:
        add_residents(m, data.zones)
    _add_riders(m, data, parameters, has_access)
    served = _add_times(m, data, data.demand) if data.demand else []
    if has_access:
        m.zones.access = Quantity(m.zones.names, rule=lambda _, i: m.transit.access[i])
        m.pairs_out_of_reach = pyo.Expression(expr=pyo.quicksum(m.transit.out_of_reach.values()))
        add_mean_access(m)
        is_asked = data.objective in ("access_gini", "access_palma")
        if is_asked or len(m.zones.names) <= _MOST_FOR_INEQUALITY:
            add_inequality_of_access(m)
    if parameters.max_loss is not None:
        _limit_losses(m, served)

    measure, _, group = data.objective.partition("_")
    goal = m.component(data.objective)
    goal = m.component(measure)[group] if goal is None else goal
    is_a_good = goal.parent_component().name == "access"
    m.objective = pyo.Objective(expr=goal, sense=pyo.maximize if is_a_good else pyo.minimize)
    return m


def _add_budgets(m: Model) -> None:
    def in_service(k: str) -> Algebra:
        return m.data.cycle_minutes[k] / 60 * m.frequency[k]

    m.buses = Quantity(m.routes, rule=lambda _, k: pyo.ceil(in_service(k) - BUS_ROUNDING))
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


def _add_riders(
    m: Model, data: TransitCity, parameters: TransitNetworkParameters, has_access: bool
) -> None:
    frequency = {name: line.existing_frequency for name, line in data.routes.items()}
    trips = data.demand and dict(zip(data.demand.pairs, data.demand.trips.tolist(), strict=True))
    reach: dict[str, Algebra] = {}
    if has_access and parameters.cutoff is None:
        add_data(m, decay=parameters.decay)
        reach = {"decay": m.data.decay}
    elif has_access:
        add_data(m, cutoff=parameters.cutoff)
        reach = {"decay": 0.0, "cutoff": m.data.cutoff}
    m.transit = pyo.Block()
    add_transit(
        m.transit,
        data.network,
        frequency | dict(m.frequency.items()),
        trips or None,
        dict(m.data.amenities.items()) if has_access else None,
        wait_factor=m.data.wait_factor,
        boarding_penalty=m.data.boarding_penalty,
        **reach,
    )


def _add_times(m: Model, data: TransitCity, demand: Demand) -> list[tuple[str, str]]:
    """Means over the pairs that have service today. To cut one off makes them infinite."""
    running = [name for name, line in data.routes.items() if line.existing_frequency > 0]
    served = data.network.served(demand.pairs, running or None) or data.network.served(demand.pairs)
    riders = m.transit

    def mean(figure: Algebra, weights: dict[tuple[str, str], Algebra]) -> Algebra:
        return dot(weights.values(), map(figure.__getitem__, weights)) / sum(weights.values())

    trips = {pair: riders.trips[pair] for pair in served}
    m.mean_time = pyo.Expression(expr=mean(riders.time, trips))
    m.mean_wait = pyo.Expression(expr=mean(riders.wait, trips))
    m.mean_boardings = pyo.Expression(expr=mean(riders.boardings, trips))
    keep_before(m, m.mean_time)
    shares = {
        (group, *pair): share
        for group, own in demand.shares.items()
        for pair, share in zip(demand.pairs, own.tolist(), strict=True)
        if pair in trips
    }
    if groups := list(dict.fromkeys(key[0] for key, share in shares.items() if share)):
        add_data(m, share=shares)
        m.time = Quantity(
            groups,
            rule=lambda _, g: mean(riders.time, {w: m.data.share[g, *w] * trips[w] for w in trips}),
        )
        keep_before(m, m.time)
    return served


def _limit_losses(m: Model, served: list[tuple[str, str]]) -> None:
    """No zone loses more than this share of its access, and no trip grows longer by more."""
    riders, most = m.transit, m.data.max_loss
    m.max_loss = pyo.Constraint(
        riders.zones, rule=lambda _, i: riders.access[i] >= (1 - most) * riders.access_before[i]
    )
    m.max_delay = pyo.Constraint(
        served, rule=lambda _, *w: riders.time[w] <= (1 + most) * riders.time_before[w]
    )
