"""Bus frequencies that even out the gap in access by car and by bus (Ferguson et al., 2012).

As in the paper, i is an origin, j a destination and k a route. s is a realization.
"""

from collections.abc import Mapping

import pyomo.environ as pyo

from ..models.delay import Algebra
from ..models.transit import BUS_ROUNDING, Transit, TransitParameters, weekly_cost_per_bus
from .algebra.components import Model, add_data, set_do_nothing
from .algebra.quantity import Measure, Quantity, Sampled
from .algebra.terms import largest, smallest

_DATA = {
    "alpha", "beta", "departures", "uncertainty", "max_loss", "bus_cost", "fuel_cost", "wage",
    "weekly_hours", "capital_budget", "operating_budget",
}  # fmt: skip


def formulate(data: Transit, parameters: TransitParameters) -> Model:
    m = pyo.ConcreteModel("transit-frequency")
    m.routes = pyo.Set(initialize=list(data.routes))
    m.origins = pyo.Set(initialize=data.origins)
    m.destinations = pyo.Set(initialize=data.destinations)
    add_data(
        m,
        protected_persons=dict(zip(data.origins, data.protected_persons.tolist(), strict=True)),
        amenities=dict(zip(data.destinations, data.amenities.tolist(), strict=True)),
        **parameters.model_dump(include=_DATA),
    )
    limits = {name: (route.least, route.most) for name, route in data.routes.items()}
    m.frequency = pyo.Var(
        m.routes, within=pyo.Integers, bounds=limits, initialize=lambda _, k: limits[k][0]
    )
    set_do_nothing(m, [(m.frequency[k], it.existing_frequency) for k, it in data.routes.items()])

    _add_budgets(m, data, parameters)
    _add_access(m, data, parameters)
    _add_realizations(m, data, parameters)
    _add_measures(m)

    m.maximized = ("protected_access",)
    sense = pyo.maximize if parameters.objective in m.maximized else pyo.minimize
    m.objective = pyo.Objective(expr=m.component(parameters.objective), sense=sense)
    return m


def _add_budgets(m: Model, data: Transit, parameters: TransitParameters) -> None:
    """Equations 4 to 6."""

    def buses(_: Model, k: str) -> Algebra:
        return 2 * pyo.ceil(data.routes[k].hours * m.frequency[k] - BUS_ROUNDING)

    m.buses = Quantity(m.routes, rule=buses)

    m.fleet = pyo.Expression(expr=sum(m.buses.values()))
    m.capital_cost = pyo.Expression(expr=m.data.bus_cost * m.fleet)
    m.operating_cost = pyo.Expression(
        expr=sum(weekly_cost_per_bus(it, m.data) * m.buses[k] for k, it in data.routes.items())
    )
    if parameters.capital_budget is not None:
        m.capital_budget = pyo.Constraint(expr=m.capital_cost <= m.data.capital_budget)
    if parameters.operating_budget is not None:
        m.operating_budget = pyo.Constraint(expr=m.operating_cost <= m.data.operating_budget)


def _add_access(m: Model, data: Transit, parameters: TransitParameters) -> None:
    """Each pair's access for one unit of the destination's attraction, amenities^α."""
    z = m.zones = pyo.Block()
    is_listed = parameters.count_routes == "listed"

    def runs(_: Model, k: str) -> Algebra:
        """1 if the route counts. Today's frequency may be below one bus an hour."""
        least = min(data.routes[k].existing_frequency or 1, 1)
        return 1 if is_listed else smallest([1, m.frequency[k] / least])

    z.runs = Quantity(m.routes, rule=runs)

    def by_bus(i: str, j: str, frequency: Mapping[str, Algebra], runs: Algebra) -> Algebra:
        """Equations 2, 7 and 8. The least time among the routes gives the greatest decay."""
        hours = data.services(i, j)
        if not hours:
            return 0
        routes = pyo.quicksum(runs[k] for k in hours)
        departures = pyo.quicksum(data.share(i, j, k) * frequency[k] for k in hours)
        decay = largest(runs[k] * pyo.exp(-m.data.beta * time) for k, time in hours.items())
        return routes / data.intersections_of(i) * decay * departures

    def by_car(_: Model, i: str, j: str) -> Algebra:
        """Equation 3."""
        routes, hours = data.by_car(i, j)
        return routes / data.intersections_of(i) * m.data.departures * pyo.exp(-m.data.beta * hours)

    pairs = m.origins, m.destinations
    z.by_bus = Quantity(*pairs, rule=lambda _, i, j: by_bus(i, j, m.frequency, z.runs))
    z.by_car = Quantity(*pairs, rule=by_car)
    z.gap = Quantity(*pairs, rule=lambda _, i, j: z.by_car[i, j] - z.by_bus[i, j])

    def over_destinations(access: Mapping[str, Algebra]) -> Algebra:
        return pyo.quicksum(m.data.amenities[j] ** m.data.alpha * it for j, it in access.items())

    z.bus_access = Quantity(
        m.origins, rule=lambda _, i: over_destinations({j: z.by_bus[i, j] for j in m.destinations})
    )
    if parameters.max_loss is not None:
        today = {k: route.existing_frequency for k, route in data.routes.items()}
        ran = {k: int(is_listed or frequency > 0) for k, frequency in today.items()}
        had = {
            i: over_destinations({j: by_bus(i, j, today, ran) for j in m.destinations})
            for i in m.origins
        }
        m.max_loss = pyo.Constraint(
            [i for i in m.origins if pyo.value(had[i])],
            rule=lambda _, i: z.bus_access[i] >= (1 - m.data.max_loss) * had[i],
        )


def _add_realizations(m: Model, data: Transit, parameters: TransitParameters) -> None:
    """Each draws every zone's protected persons and amenities evenly within ± uncertainty."""
    r = m.sample = pyo.Block()
    r.realizations = pyo.RangeSet(parameters.realizations)
    persons, amenities = data.draws(parameters.realizations, parameters.sample_seed)
    r.persons_draw = pyo.Param(r.realizations, m.origins, initialize=persons, mutable=True)
    r.amenities_draw = pyo.Param(r.realizations, m.destinations, initialize=amenities, mutable=True)

    def drawn_persons(_: Model, s: int, i: str) -> Algebra:
        return m.data.protected_persons[i] * (1 + m.data.uncertainty * r.persons_draw[s, i])

    def attraction(_: Model, s: int, j: str) -> Algebra:
        drawn = m.data.amenities[j] * (1 + m.data.uncertainty * r.amenities_draw[s, j])
        return drawn**m.data.alpha

    r.persons = Sampled(r.realizations, m.origins, rule=drawn_persons)
    r.everyone = Sampled(r.realizations, rule=lambda _, s: sum(r.persons[s, i] for i in m.origins))
    r.pull = Sampled(r.realizations, m.destinations, rule=attraction)


def _add_measures(m: Model) -> None:
    """Equation 1, the mean gap, and the protected persons' access."""
    z, r, pairs = m.zones, m.sample, len(m.origins) * len(m.destinations)
    z.gaps_to = Quantity(m.destinations, rule=lambda _, j: sum(z.gap[i, j] for i in m.origins))

    def mean(_: Model, s: int) -> Algebra:
        return sum(r.pull[s, j] * z.gaps_to[j] for j in m.destinations) / pairs

    r.mean = Sampled(r.realizations, rule=mean)

    def deviation(_: Model, s: int) -> Algebra:
        squares = sum(
            r.persons[s, i]
            * sum((r.pull[s, j] * z.gap[i, j] - r.mean[s]) ** 2 for j in m.destinations)
            for i in m.origins
        )
        return pyo.sqrt(squares / (r.everyone[s] * pairs))

    r.deviation = Sampled(r.realizations, rule=deviation)

    def expected(figure: Mapping[int, Algebra]) -> Algebra:
        return sum(figure[s] for s in r.realizations) / len(r.realizations)

    # Where buses beat cars on average, the signed mean would reward nearing zero from below.
    m.variation = Measure(
        expr=expected({s: r.deviation[s] / abs(r.mean[s]) for s in r.realizations})
    )
    m.mean_gap = pyo.Expression(expr=expected(r.mean))

    served = {
        i: [j for j in m.destinations if pyo.is_potentially_variable(z.by_bus[i, j].expr)]
        for i in m.origins
    }

    def access(_: Model, s: int) -> Algebra:
        total = sum(
            r.persons[s, i] * sum(r.pull[s, j] * z.by_bus[i, j] for j in served[i])
            for i in m.origins
        )
        return total / r.everyone[s]

    r.access = Sampled(r.realizations, rule=access)
    m.protected_access = Measure(expr=expected(r.access))
