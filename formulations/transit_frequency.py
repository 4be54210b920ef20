"""Bus frequencies that even out the gap in access by car and by bus (Ferguson et al., 2012).

    minimize    E[coefficient of variation of A_ij^car − A_ij^bus, by protected persons]        (1)
    where       A_ij = routes_ij / intersections_i × amenities_j^α × departures_ij × e^(−β t_ij)
                                                                                             (2, 3)
    subject to  a capital budget and an operating budget on the buses 2 ⌈F_k t_k⌉          (4 to 6)

As in the paper, i is an origin, j a destination, and k a route with the frequency F_k. A
realization s draws the persons and amenities. There is no follower: access is a formula of F.
"""

from collections.abc import Mapping

import pyomo.environ as pyo

from equilane import modeling as em
from equilane.modeling import Algebra, Model, total

DATA = {
    "alpha", "beta", "departures", "uncertainty", "max_loss", "bus_cost", "fuel_cost", "wage",
    "weekly_hours", "capital_budget", "operating_budget",
}  # fmt: skip


def formulate(data: em.Transit, parameters: em.TransitParameters) -> Model:
    m = pyo.ConcreteModel("transit-frequency")
    m.routes = pyo.Set(initialize=list(data.routes))
    m.origins = pyo.Set(initialize=data.origins)
    m.destinations = pyo.Set(initialize=data.destinations)
    em.add_data(
        m,
        protected_persons=dict(zip(data.origins, data.protected_persons.tolist(), strict=True)),
        amenities=dict(zip(data.destinations, data.amenities.tolist(), strict=True)),
        **parameters.model_dump(include=DATA),
    )
    limits = {name: (route.least, route.most) for name, route in data.routes.items()}
    m.frequency = pyo.Var(
        m.routes, within=pyo.Integers, bounds=limits, initialize=lambda _, k: limits[k][0]
    )
    em.set_do_nothing(
        m.frequency, {k: route.existing_frequency for k, route in data.routes.items()}
    )

    add_budgets(m, data, parameters)
    add_access(m, data, parameters)
    add_realizations(m, data, parameters)
    add_measures(m)

    em.mark_goods(m.protected_access)
    m.objective = em.objective_named(m, parameters.objective)
    return m


def add_budgets(m: Model, data: em.Transit, parameters: em.TransitParameters) -> None:
    """Equations 4 to 6."""

    def buses(_: Model, k: str) -> Algebra:
        return 2 * pyo.ceil(data.routes[k].hours * m.frequency[k] - em.BUS_ROUNDING)

    m.buses = em.Quantity(m.routes, rule=buses)

    m.fleet = pyo.Expression(expr=sum(m.buses.values()))
    m.capital_cost = pyo.Expression(expr=m.data.bus_cost * m.fleet)
    weekly = {k: route.weekly_cost_per_bus(m.data) for k, route in data.routes.items()}
    m.operating_cost = pyo.Expression(expr=total(m.routes, lambda k: weekly[k] * m.buses[k]))
    if parameters.capital_budget is not None:
        m.capital_budget = pyo.Constraint(expr=m.capital_cost <= m.data.capital_budget)
    if parameters.operating_budget is not None:
        m.operating_budget = pyo.Constraint(expr=m.operating_cost <= m.data.operating_budget)


def add_access(m: Model, data: em.Transit, parameters: em.TransitParameters) -> None:
    """Each pair's access for one unit of the destination's attraction, amenities^α."""
    z = m.zones = pyo.Block()
    is_listed = parameters.count_routes == "listed"

    def runs(_: Model, k: str) -> Algebra:
        """1 if the route counts. Today's frequency may be below one bus an hour."""
        least = min(data.routes[k].existing_frequency or 1, 1)
        return 1 if is_listed else em.smallest([1, m.frequency[k] / least])

    z.runs = em.Quantity(m.routes, rule=runs)

    def by_bus(i: str, j: str, frequency: Mapping[str, Algebra], runs: em.Component) -> Algebra:
        """Equations 2, 7 and 8. The least time among the routes gives the greatest decay."""
        hours = data.services(i, j)
        if not hours:
            return 0
        routes = pyo.quicksum(runs[k] for k in hours)
        departures = pyo.quicksum(data.share(i, j, k) * frequency[k] for k in hours)
        decay = em.largest(runs[k] * pyo.exp(-m.data.beta * time) for k, time in hours.items())
        return routes / data.intersections_of(i) * decay * departures

    def by_car(_: Model, i: str, j: str) -> Algebra:
        """Equation 3."""
        routes, hours = data.by_car(i, j)
        return routes / data.intersections_of(i) * m.data.departures * pyo.exp(-m.data.beta * hours)

    pairs = m.origins, m.destinations
    z.by_bus = em.Quantity(*pairs, rule=lambda _, i, j: by_bus(i, j, m.frequency, z.runs))
    z.by_car = em.Quantity(*pairs, rule=by_car)
    z.gap = em.Quantity(*pairs, rule=lambda _, i, j: z.by_car[i, j] - z.by_bus[i, j])

    # Equations 2 and 3 in full. A realization has amenities of its own, so the sums below
    # multiply the attraction in themselves.
    attraction = {j: m.data.amenities[j] ** m.data.alpha for j in m.destinations}
    z.access_by_bus = em.Quantity(*pairs, rule=lambda _, i, j: attraction[j] * z.by_bus[i, j])
    z.access_by_car = em.Quantity(*pairs, rule=lambda _, i, j: attraction[j] * z.by_car[i, j])
    z.bus_access = em.Quantity(
        m.origins, rule=lambda _, i: total(m.destinations, lambda j: z.access_by_bus[i, j])
    )
    if parameters.max_loss is not None:
        today = {k: route.existing_frequency for k, route in data.routes.items()}
        ran = {k: int(is_listed or frequency > 0) for k, frequency in today.items()}
        had = {
            i: pyo.quicksum(attraction[j] * by_bus(i, j, today, ran) for j in m.destinations)
            for i in m.origins
        }
        m.max_loss = pyo.Constraint(
            [i for i in m.origins if pyo.value(had[i])],
            rule=lambda _, i: z.bus_access[i] >= (1 - m.data.max_loss) * had[i],
        )


def add_realizations(m: Model, data: em.Transit, parameters: em.TransitParameters) -> None:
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

    r.persons = em.Sampled(r.realizations, m.origins, rule=drawn_persons)
    r.everyone = em.Sampled(
        r.realizations, rule=lambda _, s: sum(r.persons[s, i] for i in m.origins)
    )
    r.pull = em.Sampled(r.realizations, m.destinations, rule=attraction)


def add_measures(m: Model) -> None:
    """Equation 1, the mean gap, and the protected persons' access."""
    z, r, pairs = m.zones, m.sample, len(m.origins) * len(m.destinations)
    z.gaps_to = em.Quantity(m.destinations, rule=lambda _, j: sum(z.gap[i, j] for i in m.origins))

    def mean(_: Model, s: int) -> Algebra:
        return sum(r.pull[s, j] * z.gaps_to[j] for j in m.destinations) / pairs

    r.mean = em.Sampled(r.realizations, rule=mean)

    def deviation(_: Model, s: int) -> Algebra:
        squares = sum(
            r.persons[s, i]
            * sum((r.pull[s, j] * z.gap[i, j] - r.mean[s]) ** 2 for j in m.destinations)
            for i in m.origins
        )
        return pyo.sqrt(squares / (r.everyone[s] * pairs))

    r.deviation = em.Sampled(r.realizations, rule=deviation)

    def expected(figure: Mapping[int, Algebra]) -> Algebra:
        return sum(figure[s] for s in r.realizations) / len(r.realizations)

    # Where buses beat cars on average, the signed mean would reward nearing zero from below.
    m.variation = em.Measure(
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

    r.access = em.Sampled(r.realizations, rule=access)
    m.protected_access = em.Measure(expr=expected(r.access))
