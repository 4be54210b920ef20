"""Bus frequencies that even out the gap in access by car and by bus (Ferguson et al., 2012)."""

from collections.abc import Sequence

import numpy as np
import pyomo.environ as pyo

from ..models.arrays import Floats
from ..models.delay import Algebra
from ..models.transit import BUS_ROUNDING, Transit, TransitParameters, weekly_cost_per_bus
from .algebra.terms import weighted_sum
from .followers.follower import Model, set_do_nothing


def formulate(data: Transit, parameters: TransitParameters) -> Model:
    m = pyo.ConcreteModel("transit-frequency")
    m.routes = pyo.Set(initialize=list(data.routes))
    m.origins = pyo.Set(initialize=data.origins)
    limits = {name: (route.least, route.most) for name, route in data.routes.items()}
    m.frequency = pyo.Var(
        m.routes, within=pyo.Integers, bounds=limits, initialize=lambda _, k: limits[k][0]
    )
    set_do_nothing(
        m, [(m.frequency[k], route.existing_frequency) for k, route in data.routes.items()]
    )
    _add_budgets(m, data, parameters)

    frequencies = list(m.frequency.values())
    for name, measure in measures(data, parameters, frequencies, parameters.sample_seed).items():
        m.add_component(name, pyo.Expression(expr=measure))

    # An origin's access by bus to all destinations, at the known amenities.
    per_bus = np.einsum("ijk,j->ik", data.bus_access(parameters), data.amenities**parameters.alpha)
    m.zones = pyo.Block()
    m.zones.bus_access = pyo.Expression(
        m.origins,
        initialize={
            zone: weighted_sum(row, frequencies)
            for zone, row in zip(data.origins, per_bus, strict=True)
        },
    )
    if parameters.max_loss is not None:
        today = per_bus @ [route.existing_frequency for route in data.routes.values()]
        floors = {
            zone: (1 - parameters.max_loss) * it
            for zone, it in zip(data.origins, today.tolist(), strict=True)
            if it
        }
        m.max_loss = pyo.Constraint(
            list(floors), rule=lambda _, zone: m.zones.bus_access[zone] >= floors[zone]
        )

    m.maximized = ("protected_access",)
    sense = pyo.maximize if parameters.objective in m.maximized else pyo.minimize
    m.objective = pyo.Objective(expr=m.component(parameters.objective), sense=sense)
    return m


def _add_budgets(m: Model, data: Transit, parameters: TransitParameters) -> None:
    """Equations 4 to 6."""

    def buses(_: Model, k: str) -> Algebra:
        return 2 * pyo.ceil(data.routes[k].hours * m.frequency[k] - BUS_ROUNDING)

    m.buses = pyo.Expression(m.routes, rule=buses)

    m.fleet = pyo.Expression(expr=sum(m.buses.values()))
    m.capital_cost = pyo.Expression(expr=parameters.bus_cost * m.fleet)
    m.operating_cost = pyo.Expression(
        expr=sum(
            weekly_cost_per_bus(route, parameters) * m.buses[k] for k, route in data.routes.items()
        )
    )
    if parameters.capital_budget is not None:
        m.capital_budget = pyo.Constraint(expr=m.capital_cost <= parameters.capital_budget)
    if parameters.operating_budget is not None:
        m.operating_budget = pyo.Constraint(expr=m.operating_cost <= parameters.operating_budget)


def measures(
    data: Transit, parameters: TransitParameters, frequencies: Sequence[Algebra], seed: int
) -> dict[str, Algebra]:
    """Equation 1, the mean gap, and the protected persons' access, over one seed's samples.

    Each pair's gap is linear in (frequencies, 1), with a row of `gaps` as its factors.
    """
    bus = data.bus_access(parameters)
    unit_gaps = np.concatenate([-bus, data.car_access(parameters)[:, :, None]], axis=2)
    terms = [*frequencies, 1]
    most = np.array(
        [*(max(route.most, route.existing_frequency) for route in data.routes.values()), 1]
    )
    samples = data.samples(parameters, seed)
    variation, mean_gap, access = 0, np.zeros(len(terms)), np.zeros(len(frequencies))
    for shares, attraction in samples:
        gaps = unit_gaps * attraction[:, None]
        mean = gaps.mean(axis=(0, 1))
        deviations = (gaps - mean) * np.sqrt(shares / gaps[..., 0].size)[:, None, None]
        size = np.abs(mean) @ most or 1.0
        spread = _norm(deviations.reshape(-1, len(terms)) / size, terms)
        level = weighted_sum(mean / size, terms)
        # Where buses could beat cars on average, the signed mean would reward nearing zero.
        variation += spread / (level if mean @ most > 0 else abs(level))
        mean_gap += mean
        access += np.einsum("i,ijk,j->k", shares, bus, attraction, optimize=True)
    return {
        "variation": variation / len(samples),
        "mean_gap": weighted_sum(mean_gap / len(samples), terms),
        "protected_access": weighted_sum(access / len(samples), frequencies),
    }


def _norm(rows: Floats, terms: Sequence[Algebra]) -> Algebra:
    """‖rows × terms‖. A QR factorization keeps the norm, in a row per term instead of per pair."""
    counts = np.flatnonzero(rows.any(axis=0))
    reduced = np.asarray(np.linalg.qr(rows[:, counts], mode="r"))
    reduced[np.abs(reduced) < 1e-14 * np.abs(reduced).max(initial=0)] = 0
    kept = [terms[column] for column in counts.tolist()]
    return pyo.sqrt(sum(weighted_sum(row, kept) ** 2 for row in reduced))
