"""Interurban road design for accessibility and equity (Santos et al., 2008).

    maximize    (1 − weight) × scaled accessibility + weight × scaled equity                (1)
    where       accessibility = Σ_j P_j A_j,  and  A_j = scale × Σ_k P_k C_jk^−β         (2, 3)
    subject to  each link has one road type (5), flows within its service flow (6), a budget (7)

A centre j has the population P_j. Travellers take least-cost routes, of cost C_jk. Equity is the
access of the worst-off centres (9), Gini's index (10) or Theil's (11 to 13).
"""

from collections import defaultdict
from functools import partial

import pyomo.environ as pyo

from equilane import modeling as em
from equilane.modeling import Algebra, Model, total

DATA = {"budget", "beta", "distance_cost", "scale", "lowest_share", "gravity_constant"}


def formulate(data: em.Accessibility, parameters: em.AccessibilityParameters) -> Model:
    m = pyo.ConcreteModel("road-accessibility")
    m.links = pyo.Set(initialize=list(data.choices))
    m.centres = pyo.Set(initialize=list(data.centres))
    em.add_data(
        m,
        population={name: centre.population for name, centre in data.centres.items()},
        **parameters.model_dump(include=DATA),
    )
    add_road_types(m, data, parameters)
    add_routes(m, data, parameters)
    add_measures(m, data, parameters)

    def scaled(measure: str) -> Algebra:
        zero, one = m.data.scales[measure, 0], m.data.scales[measure, 1]
        return (m.component(measure) - zero) / (one - zero)

    goal = m.accessibility
    if measures := parameters.measures:
        names, stated = ("accessibility", *measures), parameters.scales
        ends = {(name, end): stated.get(name, (0, 1))[end] for name in names for end in (0, 1)}
        em.add_data(m, equity_weight=parameters.equity_weight, scales=ends)
        if not stated.keys() >= set(names):
            em.calibrate(m.data.scales, scales_from_each_alone)
        # Equation 1. Several measures share the equity weight equally.
        equity = sum(map(scaled, measures)) / len(measures)
        weight = m.data.equity_weight
        goal = (1 - weight) * scaled("accessibility") + weight * equity
    em.mark_goods(m.accessibility, m.lowest)
    m.objective = pyo.Objective(expr=goal, sense=pyo.maximize)
    return m


def scales_from_each_alone(calibration: em.Calibration) -> dict[str, tuple[float, float]]:
    """Each measure runs from its value if nothing is done, to the best that it can be alone."""

    def aim_at(measure: str, m: Model) -> None:
        m.objective.deactivate()
        m.alone = em.objective_named(m, measure)

    scales = dict(calibration.parameters.scales)
    for measure in ("accessibility", *calibration.parameters.measures):
        if measure not in scales:
            purpose = f"For the scale of {measure}"
            alone = calibration.solve(purpose, partial(aim_at, measure), equity="none")
            start, best = alone.metrics.get(f"{measure}_before") or 0.0, alone.objective
            upward = 1 if alone.sense == "maximize" else -1
            if best is None or upward * (best - start) <= 1e-12 * abs(start):
                best = start + upward * (abs(start) or 1.0)
                calibration.warn(
                    f"No plan improves {measure}, so it is scaled by its present value instead."
                )
            elif alone.status != "optimal":
                calibration.warn(
                    f"The scale of {measure} ends at {best:.7g}: the best found, with no proof."
                )
            scales[measure] = start, best
    return scales


def add_road_types(
    m: Model, data: em.Accessibility, parameters: em.AccessibilityParameters
) -> None:
    """Equations 5 and 7: each link takes one type, within the budget."""
    kinds = {link: {data.existing[link]: 0.0} | costs for link, costs in data.choices.items()}
    m.choices = pyo.Set(
        initialize=[(link, kind) for link in kinds for kind in kinds[link]], dimen=2
    )
    em.add_data(m, cost={(link, kind): kinds[link][kind] for link, kind in m.choices})
    today = {(link, kind): int(kind == data.existing[link]) for link, kind in m.choices}
    m.road_type = pyo.Var(m.choices, within=pyo.Binary, initialize=today)
    em.set_do_nothing(m.road_type, today)
    for link, kind in data.existing.items():
        if kind not in data.choices[link]:
            m.road_type[link, kind].fix(0)

    def one_type(m: Model, link: str) -> Algebra:
        return sum(m.road_type[link, kind] for kind in kinds[link]) == 1

    m.one_type = pyo.Constraint(m.links, rule=one_type)

    m.spent = pyo.Expression(expr=total(m.choices, lambda k: m.data.cost[k] * m.road_type[k]))
    if parameters.budget is not None:
        m.budget = pyo.Constraint(expr=m.spent <= m.data.budget)


def add_routes(m: Model, data: em.Accessibility, parameters: em.AccessibilityParameters) -> None:
    """A link costs its minutes at free-flow speed, plus `distance_cost` for each unit of length."""
    built = defaultdict(list)
    for link, kind in m.choices:
        if kind != em.NO_ROAD:
            built[link].append((data.road_types[kind], m.road_type[link, kind]))
    cost = {
        link.name: sum(
            link.length * (60 / kind.speed + m.data.distance_cost) * is_it
            for kind, is_it in built[link.name]
        )
        for link in data.network.links
    }
    is_open = {link: 1 - m.road_type[link, kind] for link, kind in m.choices if kind == em.NO_ROAD}

    def gravity(start: str, end: str) -> Algebra:
        """Trips in both directions."""
        people = m.data.population[start] * m.data.population[end]
        nearness = m.routes.time[start, end] ** -m.data.beta
        return 2 * m.data.gravity_constant * people * nearness

    m.routes = pyo.Block()
    has_flows = parameters.gravity_constant is not None
    em.add_least_cost_routes(
        m.routes, data.network, data.pairs, cost, is_open, True, gravity if has_flows else None
    )
    if has_flows:

        def service_flow(m: Model, link: str) -> Algebra:
            """Equation 6, as a share of the greatest service flow."""
            size = max(kind.max_flow or 0 for kind in data.road_types.values()) or 1
            limit = sum((kind.max_flow or 0) * is_it for kind, is_it in built[link])
            return (m.routes.flow[link] - limit) / size <= 0

        m.service_flow = pyo.Constraint(m.links, rule=service_flow)


def add_measures(m: Model, data: em.Accessibility, parameters: em.AccessibilityParameters) -> None:
    m.places = places = pyo.Block()
    population, pairs = m.data.population, m.routes.pairs
    places.nearness = pyo.Expression(pairs, rule=lambda _, *w: m.routes.time[w] ** -m.data.beta)

    def access(_: Model, j: str) -> Algebra:
        """Equation 3. A pair stands once, for both of its directions."""
        reached = {k: w for k in m.centres for w in ((j, k), (k, j)) if w in pairs}
        return total(reached, lambda k: m.data.scale * population[k] * places.nearness[reached[k]])

    places.access = pyo.Expression(m.centres, rule=access)

    # Equation 2.
    m.accessibility = pyo.Expression(
        expr=total(m.centres, lambda j: population[j] * places.access[j])
    )

    # Equations 9 and 10.
    each, people = list(places.access.values()), list(population.values())
    count = m.data.lowest_share * len(each)
    m.lowest = pyo.Expression(
        expr=em.inequality.lowest_weighted(each, people, count)
        if parameters.lowest_by_population
        else em.inequality.lowest_sum(each, count)
    )
    m.gini = pyo.Expression(expr=em.inequality.gini(each))

    # Equations 11 to 13.
    regions = defaultdict(list)
    for centre, own in zip(data.centres.values(), each, strict=True):
        regions[centre.region].append(own)
    members = list(regions.values())
    m.theil = pyo.Expression(expr=em.inequality.theil(each))
    m.theil_between = pyo.Expression(
        expr=em.inequality.theil(list(map(sum, members)), list(map(len, members)))
    )
    m.theil_within = pyo.Expression(expr=m.theil - m.theil_between)
