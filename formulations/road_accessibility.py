"""Interurban road design for accessibility and equity (Santos et al., 2008)."""

from collections import defaultdict

import pyomo.environ as pyo

from ..models.accessibility import NO_ROAD, Accessibility, AccessibilityParameters
from ..models.delay import Algebra
from .algebra import inequality
from .algebra.components import Model, add_data, set_do_nothing
from .followers.least_cost import add_least_cost_routes

_DATA = {"budget", "beta", "distance_cost", "scale", "lowest_share", "gravity_constant"}


def formulate(data: Accessibility, parameters: AccessibilityParameters) -> Model:
    m = pyo.ConcreteModel("road-accessibility")
    m.links = pyo.Set(initialize=list(data.choices))
    m.centres = pyo.Set(initialize=list(data.centres))
    add_data(
        m,
        population={name: centre.population for name, centre in data.centres.items()},
        **parameters.model_dump(include=_DATA),
    )
    _add_road_types(m, data, parameters)
    _add_routes(m, data, parameters)
    _add_measures(m, data, parameters)

    def scaled(measure: str) -> Algebra:
        zero, one = m.data.scales[measure, 0], m.data.scales[measure, 1]
        return (m.component(measure) - zero) / (one - zero)

    goal = m.accessibility
    if measures := parameters.measures:
        ends = {
            (name, end): parameters.scales[name][end]
            for name in ("accessibility", *measures)
            for end in (0, 1)
        }
        add_data(m, equity_weight=parameters.equity_weight, scales=ends)
        # Equation 1. Several measures share the equity weight equally.
        equity = sum(map(scaled, measures)) / len(measures)
        weight = m.data.equity_weight
        goal = (1 - weight) * scaled("accessibility") + weight * equity
    m.maximized = ("accessibility", "lowest")
    m.objective = pyo.Objective(expr=goal, sense=pyo.maximize)
    return m


def _add_road_types(m: Model, data: Accessibility, parameters: AccessibilityParameters) -> None:
    """Equations 5 and 7: each link takes one type, within the budget."""
    kinds = {link: {data.existing[link]: 0.0} | costs for link, costs in data.choices.items()}
    m.choices = pyo.Set(
        initialize=[(link, kind) for link in kinds for kind in kinds[link]], dimen=2
    )
    add_data(m, cost={(link, kind): kinds[link][kind] for link, kind in m.choices})
    m.road_type = pyo.Var(
        m.choices,
        within=pyo.Binary,
        initialize=lambda _, link, kind: int(kind == data.existing[link]),
    )
    set_do_nothing(m, [(is_it, is_it.value) for is_it in m.road_type.values()])
    for link, kind in data.existing.items():
        if kind not in data.choices[link]:
            m.road_type[link, kind].fix(0)

    def one_type(_: Model, link: str) -> Algebra:
        return sum(m.road_type[link, kind] for kind in kinds[link]) == 1

    m.one_type = pyo.Constraint(m.links, rule=one_type)

    m.spent = pyo.Expression(
        expr=sum(m.data.cost[choice] * m.road_type[choice] for choice in m.choices)
    )
    if parameters.budget is not None:
        m.budget = pyo.Constraint(expr=m.spent <= m.data.budget)


def _add_routes(m: Model, data: Accessibility, parameters: AccessibilityParameters) -> None:
    """A link costs its minutes at free-flow speed, plus `distance_cost` for each unit of length."""
    built = defaultdict(list)
    for link, kind in m.choices:
        if kind != NO_ROAD:
            built[link].append((data.road_types[kind], m.road_type[link, kind]))
    cost = {
        link.name: sum(
            link.length * (60 / kind.speed + m.data.distance_cost) * is_it
            for kind, is_it in built[link.name]
        )
        for link in data.network.links
    }
    is_open = {link: 1 - m.road_type[link, kind] for link, kind in m.choices if kind == NO_ROAD}

    def gravity(start: str, end: str) -> Algebra:
        """Trips in both directions."""
        people = m.data.population[start] * m.data.population[end]
        nearness = m.routes.time[start, end] ** -m.data.beta
        return 2 * m.data.gravity_constant * people * nearness

    m.routes = pyo.Block()
    has_flows = parameters.gravity_constant is not None
    add_least_cost_routes(
        m.routes, data.network, data.pairs, cost, is_open, True, gravity if has_flows else None
    )
    if has_flows:

        def service_flow(_: Model, link: str) -> Algebra:
            """Equation 6, as a share of the greatest service flow."""
            size = max(kind.max_flow or 0 for kind in data.road_types.values()) or 1
            limit = sum((kind.max_flow or 0) * is_it for kind, is_it in built[link])
            return (m.routes.flow[link] - limit) / size <= 0

        m.service_flow = pyo.Constraint(m.links, rule=service_flow)


def _add_measures(m: Model, data: Accessibility, parameters: AccessibilityParameters) -> None:
    """Equations 2, 3 and 9 to 13."""
    m.places = pyo.Block()
    m.places.nearness = pyo.Expression(
        m.routes.pairs, rule=lambda _, *pair: m.routes.time[pair] ** -m.data.beta
    )
    pulls = defaultdict(list)
    for pair in data.pairs:
        for own, other in (pair, pair[::-1]):
            pulls[own].append(m.data.scale * m.data.population[other] * m.places.nearness[pair])
    m.places.access = pyo.Expression(m.centres, rule=lambda _, centre: sum(pulls[centre]))

    access = list(m.places.access.values())
    people = list(m.data.population.values())
    m.accessibility = pyo.Expression(
        expr=sum(count * own for count, own in zip(people, access, strict=True))
    )
    count = m.data.lowest_share * len(access)
    m.lowest = pyo.Expression(
        expr=inequality.lowest_weighted(access, people, count)
        if parameters.lowest_by_population
        else inequality.lowest_sum(access, count)
    )
    m.gini = pyo.Expression(expr=inequality.gini(access))

    regions = defaultdict(list)
    for centre, own in zip(data.centres.values(), access, strict=True):
        regions[centre.region].append(own)
    members = list(regions.values())
    m.theil = pyo.Expression(expr=inequality.theil(access))
    m.theil_between = pyo.Expression(
        expr=inequality.theil(list(map(sum, members)), list(map(len, members)))
    )
    m.theil_within = pyo.Expression(expr=m.theil - m.theil_between)
