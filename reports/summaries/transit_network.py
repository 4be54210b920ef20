"""A `transit-network` plan, for people."""

from collections import defaultdict

import numpy as np
import pandas as pd

from ...algebra.arrays import members_of, numbers_of
from ...algebra.pyomo_types import Model
from ...algebra.record import case_of
from ...evaluation.result import Result, RouteNote
from ...modeling.groups import shares_now
from ...models.arrays import Flags, Floats
from ...models.errors import counted, examples
from ...models.pairs import PairList
from ...models.transit_network import TransitCity
from ...models.zones import EVERYONE
from .stretches import add_courses, draw_stretches
from .summary import Outcomes, Resolve, Summary, in_words
from .traffic import PairNames, pair_table, trips_of
from .transit_reach import add_reach
from .wording import changes_in_words, every
from .zones import add_zone_summary

READS = ("frequency", "routes", "transit.trips")


def summarize(model: Model, result: Result, resolve: Resolve | None) -> Summary:
    data: TransitCity = case_of(model).data
    routes, riders = _routes(model, result), model.transit
    today, planned = routes["frequency_before"].to_numpy(), routes["frequency"].to_numpy()
    summary = Summary(
        f"Run {(planned > 0).sum()} of {len(routes)} routes with {routes['buses'].sum():,.0f} "
        f"buses: {(planned > today).sum()} more often than today, and {(planned < today).sum()} "
        "less often."
    )
    summary.tables["routes"] = routes
    summary.actions = _changes(routes)
    may_run = np.array([data.routes[route].most > 0 for route in routes["route"]])
    if closed := list(routes["name"][(planned == 0) & (today > 0) & may_run]):
        summary.warnings.append(
            f"This plan closes {counted(len(closed), 'route')}: {examples(closed)}. "
            "`min_frequency` keeps them open."
        )
    if data.demand is not None:
        _add_trips(summary, model, result)
    if data.zones is not None and len(riders.zones):
        add_zone_summary(summary, model, result, data.zones)
        _add_access(summary, result)
        add_reach(summary, model, result)
    summary.assumptions += [
        f"The case: {case_of(model).description.rstrip('.')}." * bool(case_of(model).description),
        "In the model, riders know the frequencies and not the timetable. They take the first "
        f"vehicle of those that suit them, and wait {result.parameters['wait_factor']:g} of their "
        "joint headway. Vehicles never fill up.",
    ]
    summary.assumptions = list(filter(None, summary.assumptions))
    _draw(summary, data, routes)
    return summary


def _routes(model: Model, result: Result) -> pd.DataFrame:
    names, lines = list(model.routes), case_of(model).data.routes
    return pd.DataFrame({"route": names}).assign(
        name=[lines[name].name or name for name in names],
        frequency_before=[lines[name].existing_frequency for name in names],
        frequency=[result.design["frequency"][name] for name in names],
        **{
            f"buses{when}": np.array([result.metrics.get(f"buses_{k}{when}") for k in names], float)
            for when in ("_before", "")
        },
    )


def _changes(routes: pd.DataFrame) -> list[str]:
    sentences = []
    for words, is_so in (("More", np.greater), ("Less", np.less)):
        own = routes[is_so(routes["frequency"], routes["frequency_before"])]
        named = [
            f"{name} ({every(now)}; today {every(then)})"
            for name, then, now in own[["name", "frequency_before", "frequency"]].to_numpy()
        ]
        sentences += [f"{words} often: {in_words(named, 8)}."] * bool(named)
    return sentences


def seconds_for(model: Model) -> float:
    """Roughly what `summarize` takes. Most of it is reading two feeds and scanning them."""
    data: TransitCity = case_of(model).data
    zones = 0 if data.zones is None else len(data.zones.nodes)
    return (2.5e-6 if data.feed else 3e-7) * zones * len(data.network.rides) + 8e-6 * len(data.feed)


def _both(riders: Model, *names: str) -> dict[str, Floats]:
    return {
        name + when: numbers_of(riders.component(name + when)).copy()
        for name in names
        for when in ("_before", "")
    }


def _add_trips(summary: Summary, model: Model, result: Result) -> None:
    riders, data = model.transit, case_of(model).data
    pairs = PairList.of(members_of(riders.pairs))
    trips = pair_table(pairs).assign(
        trips=trips_of(riders), **_both(riders, "time", "wait", "boardings")
    )
    rides = [ride[:5] for ride in data.network.rides]
    segments = pd.DataFrame(rides, columns=["route", "pattern", "number", "from", "to"])
    summary.tables["segments"] = segments.assign(**_both(riders, "load", "boarding"))
    summary.tables["trips"] = trips.replace(np.inf, np.nan)
    weights, before, after = (
        trips[column].to_numpy(float) for column in ("trips", "time_before", "time")
    )
    for when, time in (("_before", before), ("", after)):
        summary.metrics[f"unserved_pairs{when}"] = float(np.isinf(time).sum())
        summary.metrics[f"unserved_trips{when}"] = float(weights[np.isinf(time)].sum())

    def names(is_so: Flags) -> PairNames:
        return PairNames(pairs.only(np.flatnonzero(is_so)))

    if np.isinf(after).any():
        summary.warnings.append(
            f"{counted(np.isinf(after).sum(), 'pair')} with "
            f"{weights[np.isinf(after)].sum():,.10g} trips have no service "
            f"({examples(names(np.isinf(after)))}). Today {np.isinf(before).sum():,} have none."
        )
    if (kept := np.isfinite(before + after)).any():
        summary.outcomes = Outcomes(
            "Expected minutes per trip, with waits and walks",
            higher_is_better=False,
            names=names(kept),
            weights=weights[kept],
            before=before[kept],
            after=after[kept],
            groups={
                name: (weights * share)[kept]
                for name, share in shares_now(model, data.demand).items()
            },
        )
    for name, subject in (("mean_time", "The mean trip"), ("mean_wait", "Its wait")):
        then, now = result.metrics.get(f"{name}_before"), result.metrics.get(name)
        if then is not None and now is not None:
            summary.headlines.append(changes_in_words(subject, "minutes", {EVERYONE: (then, now)}))
    if (gained := weights[np.isinf(before) & np.isfinite(after)].sum()) > 0:
        summary.headlines.append(f"{gained:,.0f} trips that have no service today get one.")
    summary.assumptions.append(
        "Before and after are compared over the trips that have service both times. Where two "
        "ways take equally long, riders split evenly, unless the objective prefers one."
    )


def _add_access(summary: Summary, result: Result) -> None:
    then, now = (result.metrics.get(f"pairs_out_of_reach{when}") or 0 for when in ("_before", ""))
    if then or now:
        summary.headlines.append(
            f"{now:,.0f} pairs of a zone and a zone with amenities have no service, and so give no "
            f"access. Today {then:,.0f} have none."
        )
    summary.outcomes = summary.outcomes or summary.by_zone


def _draw(summary: Summary, data: TransitCity, routes: pd.DataFrame) -> None:
    places, stretches = data.stop_places, defaultdict[tuple[str, str], float](float)
    change = dict(
        zip(routes["route"], routes["frequency"] - routes["frequency_before"], strict=True)
    )
    for ride in (ride for ride in data.network.rides if {ride.tail, ride.head} <= places.keys()):
        stretches[ride.tail, ride.head] += ride.share * change.get(ride.route, 0.0)
    add_courses(summary, data.network.rides, {stop: stop for stop in places})
    draw_stretches(summary, places, stretches, "buses an hour")
    for route, line in data.routes.items():
        then, now = line.existing_frequency, line.existing_frequency + change.get(route, 0.0)
        figures = f"{every(now)}; today {every(then)}"
        summary.route_notes[route] = RouteNote(
            name=line.name or route, figures=figures, runs=now > 1e-9
        )
