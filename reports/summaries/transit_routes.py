"""A `transit-routes` plan, for people."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
import pyomo.environ as pyo
from scipy.sparse.csgraph import shortest_path

from ...algebra.pyomo_types import Model
from ...algebra.record import case_of
from ...evaluation.result import Result, RouteNote
from ...modeling.groups import shares_now
from ...models.arrays import Floats
from ...models.errors import counted
from ...models.transit_routes import RouteCity, links_along, stops_along
from ...models.zones import EVERYONE
from .summary import Outcomes, Resolve, Summary
from .traffic import values
from .wording import amount, changes_in_words
from .zones import add_zone_summary

_SHARES = ("share_direct", "share_one_change", "share_two_changes", "share_more_changes")
_MOST_TOLD = 6
READS = ("riders.uses",)


def summarize(model: Model, result: Result, resolve: Resolve | None) -> Summary:
    data: RouteCity = case_of(model).data
    riders = model.riders
    links = {
        r: [a for a in riders.links if pyo.value(riders.uses[r, a]) > 0.5] for r in riders.routes
    }
    routes = {r: stops_along(data.streets, own) for r, own in links.items() if own}
    count = len(routes.keys() - data.branches.keys())
    summary = Summary(f"Run {counted(count, 'route')}.")
    summary.actions = [
        f"Route {route}: from {stops[0]} to {stops[-1]}, with {len(stops)} stops."
        for route, stops in routes.items()
        if len(routes) <= _MOST_TOLD
    ]
    if data.streets.coordinates.keys() >= data.streets.nodes.keys():
        summary.courses = {r: [stops] for r, stops in routes.items()}
    summary.tables["routes"] = pd.DataFrame(
        [(r, at, stop) for r, stops in routes.items() for at, stop in enumerate(stops, 1)],
        columns=["route", "order", "stop"],
    )
    summary.tables["lines"] = pd.DataFrame(
        [(r, len(route), riders.length[r].value, " ".join(route)) for r, route in routes.items()],
        columns=["route", "stops", "minutes", "path"],
    )
    if data.demand is not None:
        _add_trips(summary, model, result, routes)
    if data.zones is not None and data.zones.amenities is not None:
        add_zone_summary(summary, model, result, data.zones)
        summary.outcomes = summary.outcomes or summary.by_zone
    summary.assumptions.append(
        "Each route runs both ways. Riders take their quickest way, with "
        f"{pyo.value(riders.transfer_penalty):g} minutes for each change and no wait."
        + " No routes are given for today, so there is no “before”."
        * (not data.today)
    )
    _draw(summary, data, links)
    return summary


def _add_trips(
    summary: Summary, model: Model, result: Result, routes: Mapping[str, list[str]]
) -> None:
    riders, data = model.riders, case_of(model).data
    pairs = list(data.demand.pairs)
    trips, before, after = (
        values(riders.component(name)[w] for w in pairs)
        for name in ("trips", "time_before", "time")
    )
    today = {r: stops_along(data.streets, own) for r, own in data.today.items()}
    changes = {"": _changes(model, routes, pairs)} | (
        {"_before": _changes(model, today, pairs)} if today else {}
    )
    for when, own in changes.items():
        for count, name in enumerate(_SHARES):
            is_so = own == count if count < 3 else np.isfinite(own) & (own >= count)
            summary.metrics[name + when] = float(trips[is_so].sum() / trips.sum())
    table = pd.DataFrame(pairs, columns=["origin", "destination"])
    table = table.assign(trips=trips, time_before=before, time=after, changes=changes[""])
    summary.tables["trips"] = table.replace(np.inf, np.nan)
    summary.outcomes = Outcomes(
        "Minutes per trip, with the penalty for changes",
        higher_is_better=False,
        names=list(map(" to ".join, pairs)),
        weights=trips,
        before=before,
        after=after,
        groups={name: trips * share for name, share in shares_now(model, data.demand).items()},
    )
    then, now = (result.metrics.get(f"mean_time{when}") for when in ("_before", ""))
    if now is not None:
        summary.headlines.append(
            f"The mean trip takes {amount(now)} minutes."
            if then is None
            else changes_in_words("The mean trip", "minutes", {EVERYONE: (then, now)})
        )
    direct, one, two, more = (summary.metrics[share] for share in _SHARES)
    summary.headlines.append(
        f"{direct:.1%} of the trips are direct, {one:.1%} change once, {two:.1%} twice and "
        f"{more:.1%} more often."
    )


def _changes(model: Model, routes: Mapping[str, list[str]], pairs: list[tuple[str, str]]) -> Floats:
    """The fewest among each pair's quickest ways. A slight further penalty counts them."""
    riders, streets = model.riders, case_of(model).data.streets
    number = streets.nodes
    direct = np.full((len(number),) * 2, np.inf)
    for stops in routes.values():
        clock = np.cumsum([0, *values(riders.minutes[a] for a in links_along(streets, stops))])
        at = np.ix_(*[[number[stop] for stop in stops]] * 2)
        direct[at] = np.minimum(direct[at], np.abs(clock - clock[:, None]))
    slight, rides = (
        1e-9 * values(riders.minutes.values()).sum(),
        direct + pyo.value(riders.transfer_penalty),
    )
    at_pairs = tuple(np.array([(number[i], number[j]) for i, j in pairs]).T)
    once, twice = (shortest_path(rides + times * slight)[at_pairs] for times in (1, 2))
    with np.errstate(invalid="ignore"):
        return np.asarray(np.nan_to_num(np.round((twice - once) / slight) - 1, nan=np.inf))


def _draw(summary: Summary, data: RouteCity, links: Mapping[str, list[str]]) -> None:
    served, today = ({a for own in each.values() for a in own} for each in (links, data.today))
    kinds = dict.fromkeys(data.streets.by_name, "street") | dict.fromkeys(today, "no longer served")
    kinds |= {a: "served" if a in today else "newly served" for a in served}
    summary.draw(data.streets, kinds, ["newly served", "served", "no longer served"])
    summary.route_notes = {
        route: RouteNote(name=route, figures=f"{stops:,} stops, {amount(minutes)} minutes one way")
        for route, stops, minutes, _ in summary.tables["lines"].to_numpy()
    }
