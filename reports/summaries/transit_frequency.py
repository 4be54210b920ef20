"""A `transit-frequency` plan, for people."""

from itertools import product

import numpy as np
import pandas as pd
import pyomo.environ as pyo

from ...algebra.pyomo_types import Model
from ...algebra.record import case_of
from ...evaluation.design import DesignVariables
from ...evaluation.result import Result, Segment, finite
from ...models.arrays import Floats
from ...models.errors import counted, examples
from ...models.transit import Transit, TransitParameters
from ...solvers.symbolic.translator import Translator
from .summary import NOISE, Outcomes, Resolve, Summary
from .traffic import values

_MOST_DRAWN = 400
READS = (
    "frequency",
    "zones",
    "buses",
    "mean_gap",
    "sample.persons_draw",
    "sample.amenities_draw",
    "data.alpha",
    "data.amenities",
    "data.bus_cost",
    "data.protected_persons",
)


def summarize(model: Model, result: Result, resolve: Resolve | None) -> Summary:
    data: Transit = case_of(model).data
    parameters: TransitParameters = case_of(model).parameters
    routes = _route_table(model, result)
    today, planned = routes["frequency_before"].to_numpy(float), routes["frequency"].to_numpy(float)
    closed = list(routes["route"][(planned == 0) & (today > 0)])
    summary = Summary(
        f"Run {(planned > 0).sum()} of {len(routes)} routes with {routes['buses'].sum():,.0f} "
        f"buses: {(planned > today).sum()} more often than today, and {(planned < today).sum()} "
        "less often."
    )

    design = DesignVariables(model)
    known = dict(
        zip(
            map(id, design.variables),
            [variable.value for variable in design.variables],
            strict=True,
        )
    )
    then = Translator([], dict(zip(known, design.do_nothing.tolist(), strict=True)))
    now, zones = Translator([], known), model.zones
    attraction = values(model.data.amenities[j] for j in data.destinations) ** pyo.value(
        model.data.alpha
    )
    before, after, by_car = (
        attraction
        * np.array([evaluate(entry) for entry in access.values()]).reshape(len(data.origins), -1)
        for evaluate, access in ((then, zones.by_bus), (now, zones.by_bus), (now, zones.by_car))
    )
    persons = values(model.data.protected_persons[i] for i in data.origins)
    pairs = pd.DataFrame(
        product(data.origins, data.destinations), columns=["origin", "destination"]
    ).assign(
        bus_access_before=before.ravel(),
        bus_access=after.ravel(),
        car_access=by_car.ravel(),
        frequency_before=data.departures(today).ravel(),
        frequency=data.departures(planned).ravel(),
    )
    origins = pairs.filter(regex="origin|access").groupby("origin", sort=False).sum()
    origins = origins.assign(protected_persons=persons).reset_index()
    summary.tables = {"routes": routes, "origins": origins, "pairs": pairs}
    summary.outcomes = Outcomes(
        "Access by bus per protected person (index)",
        higher_is_better=True,
        names=[f"zone {zone}" for zone in data.origins],
        weights=persons,
        before=before.sum(axis=1),
        after=after.sum(axis=1),
    )
    drawn = data.draws(parameters.realizations, parameters.sample_seed + 1)
    for param, draws in zip(
        (model.sample.persons_draw, model.sample.amenities_draw), drawn, strict=True
    ):
        known |= {id(param[index]): draw for index, draw in draws.items()}
    fresh = Translator([], known)
    summary.metrics = {
        f"{name}_fresh": finite(fresh(metric))
        for name in ("variation", "mean_gap", "protected_access")
        if (metric := model.component(name)) is not None
    }
    losers = [
        zone for zone, loss in zip(data.origins, summary.outcomes.loss, strict=True) if loss > NOISE
    ]
    summary.warnings = _warnings(result, closed, losers)
    _draw(summary, data, before, after)
    return summary


def _route_table(model: Model, result: Result) -> pd.DataFrame:
    routes, metrics = case_of(model).data.routes, result.metrics
    buses = np.array([metrics[f"buses_{name}"] for name in routes], dtype=float)
    return pd.DataFrame({"route": list(routes)}).assign(
        frequency_before=[route.existing_frequency for route in routes.values()],
        frequency=[result.design["frequency"][name] for name in routes],
        buses_before=np.array([metrics[f"buses_{name}_before"] for name in routes], dtype=float),
        buses=buses,
        capital_cost=buses * pyo.value(model.data.bus_cost),
        operating_cost=buses
        * values(route.weekly_cost_per_bus(model.data) for route in routes.values()),
    )


def _warnings(result: Result, closed: list[str], losers: list[str]) -> list[str]:
    gap, gap_before = result.metrics["mean_gap"] or 0.0, result.metrics["mean_gap_before"] or 0.0
    warnings = []
    if closed:
        warnings.append(
            f"This plan closes {counted(len(closed), 'route')}: {examples(closed)}. "
            "`min_frequency` keeps them open."
        )
    if losers:
        warnings.append(
            f"{counted(len(losers), 'origin', 'lose')} access by bus: {examples(losers)}. "
            "`max_loss` limits that."
        )
    if gap > max(gap_before, 0) * (1 + NOISE):
        warnings.append(
            f"This plan widens the mean gap between car and bus, from {gap_before:,.6g} to "
            f"{gap:,.6g}. `variation` divides by that gap, so it can gain from worse service. "
            'The objective "protected_access" rewards service.'
        )
    if min(gap, gap_before) < 0:
        warnings.append(
            "By the paper's measure buses here beat cars on average, as it counts each shared "
            "route twice over. `variation` then divides by the size of the mean gap. Consider "
            'more `departures`, or the objective "protected_access".'
        )
    return warnings


def _draw(summary: Summary, data: Transit, before: Floats, after: Floats) -> None:
    """Straight lines between the pairs whose access changes most."""
    summary.places = data.destination_places | data.origin_places
    summary.highlights = ["better by bus", "worse by bus"]
    change = after - before
    for flat in np.argsort(-np.abs(change), axis=None, kind="stable")[:_MOST_DRAWN]:
        i, j = divmod(int(flat), len(data.destinations))
        start = data.origin_places.get(data.origins[i])
        end = data.destination_places.get(data.destinations[j])
        if start and end and before[i, j] + after[i, j] > 0:
            kind = "unchanged" if change[i, j] == 0 else summary.highlights[int(change[i, j] < 0)]
            name = f"{data.origins[i]} to {data.destinations[j]}"
            summary.segments.append(Segment(name=name, kind=kind, start=start, end=end))
