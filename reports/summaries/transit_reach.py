"""What transit adds to each group's reach, and the same plan as a feed, scored by its timetable."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyomo.environ as pyo

from ...algebra.components import declared_params
from ...algebra.pyomo_types import Model
from ...algebra.record import case_of
from ...evaluation.result import Result
from ...followers.transit.graph import Graph
from ...followers.transit.timetable import Journeys, journeys
from ...instances.gtfs.packing import settings_of, unpacked, zipped
from ...instances.gtfs.plan_feed import plan_feed
from ...models.arrays import Floats
from ...models.errors import InputError
from ...models.transit_network import TransitCity
from ...models.zones import EVERYONE
from .summary import Summary, in_words
from .timetable import fit, fit_sentence, has_timetable, model_times, places_in_order, today_of
from .wording import amount, changes_in_words
from .zones import then_and_now

WITHIN_MINUTES = 30, 45, 60
_WHEN = "_before", ""


@dataclass
class Reach:
    """Access from the times between zones."""

    _summary: Summary
    _amenities: Floats
    _persons: Mapping[str, Floats]
    _decay: float
    _cutoff: float

    @classmethod
    def of(cls, summary: Summary, model: Model) -> "Reach":
        """With the model's persons, amenities and decay."""
        riders, data = model.transit, declared_params(model)
        persons = {
            group: np.array([data["data.persons"][group, zone].value for zone in riders.zones])
            for group in model.zones.groups
        }
        amenities = np.array([pyo.value(count) for count in riders.amenities.values()])
        return cls(summary, amenities, persons, pyo.value(riders.decay), pyo.value(riders.cutoff))

    def access(self, minutes: Floats, share: Floats | float = 1.0) -> Floats:
        with np.errstate(invalid="ignore"):
            weights = np.where(minutes <= self._cutoff, share * np.exp(-self._decay * minutes), 0)
        np.fill_diagonal(weights, 1)
        return np.asarray(weights @ self._amenities)

    def within(self, minutes: Floats, most: float, share: Floats | float = 1.0) -> Floats:
        return np.asarray(((minutes <= most) * share) @ self._amenities)

    def add(self, name: str, by_zone: Mapping[str, Floats]) -> dict[str, Any]:
        """As columns of `zones`, and as each group's metrics. `by_zone` is by suffix."""
        table, means = self._summary.tables["zones"], {}
        for when, figures in by_zone.items():
            table[name + when] = figures
        for group, persons in self._persons.items():
            if persons.any():
                means[group] = tuple(
                    float(np.average(own, weights=persons)) for own in by_zone.values()
                )
                names = (f"{name}_{group}{when}" for when in by_zone)
                self._summary.metrics |= dict(zip(names, means[group], strict=True))
        return means


def add_reach(summary: Summary, model: Model, result: Result) -> None:
    case, riders = case_of(model), model.transit
    data: TransitCity = case.data
    assert data.zones is not None
    if list(riders.zones) != list(data.zones.nodes) or "zones" not in summary.tables:
        return
    network, reach = riders.follower.network, Reach.of(summary, model)
    graph, label = Graph(network, riders.zones, ()), case.parameters.amenities_label
    parts = riders.frequency, riders.minutes, {0: riders.wait_factor, 1: riders.boarding_penalty}
    services = [
        [np.asarray(translate.each(list(part.values()))) for part in parts]
        for translate in then_and_now(model)
    ]
    is_no_bus = np.array([route not in model.routes for route in riders.routes])
    then, now, on_foot = (
        model_times(graph, frequency, minutes, len(riders.zones), *rest)
        for frequency, minutes, rest in (*services, [services[0][0] * is_no_bus, *services[0][1:]])
    )
    changes = []
    for most in WITHIN_MINUTES:
        counted = dict(
            zip(_WHEN, (reach.within(times, most) for times in (then, now)), strict=True)
        )
        before, after = reach.add(f"within_{most}", counted)[EVERYONE]
        changes.append(f"{amount(after)} in {most} (today {amount(before)})")
    (without,) = reach.add("access_without_buses", {"": reach.access(on_foot)})[EVERYONE]
    summary.headlines += [
        f"The mean person can reach these {label}, by minutes from door to door: "
        f"{in_words(changes)}.",
        f"With no buses at all, the mean person's access would be {amount(without)}.",
    ]
    if has_timetable(data):
        try:
            _add_timetables(summary, model, result, reach, then, *services[1][:2])
        except InputError as error:
            summary.warnings.append(f"The plan is not written as a feed: {error}")


def _add_timetables(
    summary: Summary,
    model: Model,
    result: Result,
    reach: Reach,
    times: Floats,
    frequency: Floats,
    minutes: Floats,
) -> None:
    """The plan's feed is read again as any other would be, so its figures are those of the file."""
    data, riders = case_of(model).data, model.transit
    today, planned = today_of(data), dict(zip(riders.routes, frequency.tolist(), strict=True))
    rides = [
        ride._replace(minutes=own)
        for ride, own in zip(riders.follower.network.rides, minutes.tolist(), strict=True)
    ]
    files = plan_feed(today.day, today.files, data.routes, rides, planned)
    day, found = today.day, today.journeys
    if not any(planned.values()):
        raise InputError("it runs nothing in the window.")
    if files != today.files:
        day = unpacked(zipped(files, settings_of(today.day)))[0]
        found = journeys(day, places_in_order(data.zones))
    both: tuple[Journeys, Journeys] = today.journeys, found
    scored = {when: reach.access(*own) for when, own in zip(_WHEN, both, strict=True)}
    means = {
        group: (own[0], own[1]) for group, own in reach.add("timetable_access", scored).items()
    }
    figures = fit(times, today.journeys)
    summary.metrics |= {"timetable_fleet_before": today.day.fleet, "timetable_fleet": day.fleet}
    summary.metrics |= {f"timetable_{name}": float(figures[name]) for name in ("error", "bias")}
    unit = f"{case_of(model).parameters.amenities_label} within reach"
    summary.headlines.append(
        changes_in_words("By the plan's timetable, the mean person's access", unit, means)
        + f" That timetable has at most {day.fleet:,} buses in service at once, and today's "
        f"{today.day.fleet:,}."
    )
    summary.assumptions += [
        "Figures by the timetable are for riders who know it, and set out at any minute of the "
        "window. Those who set out late meet today's service after it.",
        fit_sentence(figures),
    ]
    for group, (then, now) in means.items():
        by_model = (result.metrics.get(f"access_{group}{when}") for when in _WHEN)
        if now < then and (next(by_model) or 0) < (next(by_model) or 0):
            summary.warnings.append(
                f"By its timetable, this plan lowers the access of the group `{group}` by "
                f"{1 - now / then:.1%}, though the model expects a gain. Trust the timetable for "
                "this feed."
            )
    summary.feed = zipped(files)
