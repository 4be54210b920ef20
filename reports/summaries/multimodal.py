"""A `multimodal` plan, for people."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from ...algebra.arrays import numbers_of
from ...algebra.pyomo_types import Model
from ...algebra.record import case_of
from ...evaluation.result import Area, Result, RouteNote, finite
from ...followers.mode_choice.pivot import Classes
from ...modeling.disparity import NO_CAR
from ...models.multimodal import MODES, Town, classes_of
from ...models.pairs import PairList
from .stretches import add_courses
from .summary import Outcomes, Resolve, Summary, in_words
from .traffic import LabelledNames, PairNames, link_table, pair_table, with_traffic
from .wording import amount, every

READS = ("build", "frequency", "fare", "toll", "travel.class_trips", "net_cost", "welfare")


def summarize(model: Model, result: Result, resolve: Resolve | None) -> Summary:
    data: Town = case_of(model).data
    travel, design, metrics = model.travel, result.design, result.metrics
    money = result.parameters.get("cost_label") or "units of money"
    built = [name for name in data.projects if design["build"][name]]
    summary = Summary(_sentence(data, result, built))
    links = link_table(travel).assign(
        bus_lane=numbers_of(travel.bus_lane), toll=numbers_of(travel.toll)
    )
    summary.tables = {
        "classes": (classes := _classes(model, result)),
        "projects": pd.DataFrame(
            [(name, model.data.cost[name].value, int(name in built)) for name in data.projects],
            columns=["project", "cost", "build"],
        ),
        "routes": pd.DataFrame(
            [
                (k, own.name or k, own.existing_frequency, design["frequency"][k])
                for k, own in data.routes.items()
            ],
            columns=["route", "name", "frequency_before", "frequency"],
        ),
        "gates": pd.DataFrame(list(design.get("toll", {}).items()), columns=["gate", "toll"]),
        "links": data.network.shown(links),
        "segments": pd.DataFrame(
            [ride[:5] for ride in data.transit.rides],
            columns=["route", "pattern", "number", "from", "to"],
        ).assign(minutes_before=numbers_of(travel.ride_before), minutes=numbers_of(travel.ride)),
        "trips": pair_table(PairList.of(data.demand.pairs)).assign(
            **{
                mode + when: numbers_of(travel.component(f"{mode}_trips{when}"))
                for mode in MODES[:2]
                for when in ("_before", "")
            }
        ),
    }
    summary.tables = {name: table for name, table in summary.tables.items() if len(table)}
    with_traffic(summary, travel, links)
    _add_outcomes(summary, model, data)
    net, welfare = metrics.get("net_cost") or 0.0, metrics.get("welfare") or 0.0
    summary.cost = (
        f"Against today, the plan {'costs' if net >= 0 else 'earns'} the public "
        f"{amount(abs(net), money)} in the period. That counts "
        f"{amount(metrics.get('spent') or 0)} for projects, and the changes in buses' hours, "
        "fares and tolls."
    )
    summary.headlines = [
        " ".join(map(_gain_in_words, classes.to_dict("records"))),
        "Of all trips, " + in_words([_share_in_words(result, mode) for mode in MODES[:2]]) + ".",
        f"Society {'gains' if welfare >= 0 else 'loses'} {amount(abs(welfare), money)}, with "
        "travellers' time at what it is worth to them.",
    ]
    summary.assumptions += [
        "Travellers choose car, bus or other by a logit that starts from today's trips. So a mode "
        "that nobody takes between two places today stays unused there. Buses never fill up.",
        "Traffic slows buses, so travellers could settle in more than one way. Each plan is scored "
        "by the way that is reached from today, and any proof is about that. The final plan was "
        "also tried from two other starts." * bool(travel.follower.why_not_convex(travel)),
    ]
    summary.assumptions = list(filter(None, summary.assumptions))
    _draw(summary, data, result, built)
    return summary


def _sentence(data: Town, result: Result, built: list[str]) -> str:
    design = result.design
    routes = [
        f"{own.name or name} {every(design['frequency'][name])}"
        for name, own in data.routes.items()
        if design["frequency"][name] != own.existing_frequency
    ]
    tolls = [f"{toll:g} at {gate}" for gate, toll in design.get("toll", {}).items() if toll]
    actions = [
        f"build {in_words(built, 6)}" * bool(built),
        f"run {in_words(routes, 4)}" * bool(routes),
        f"set the fare to {design['fare']:g}" * (design["fare"] != result.parameters["fare"]),
        f"charge {in_words(tolls, 4)}" * bool(tolls),
    ]
    plan = "; ".join(filter(None, actions)) or "change nothing"
    return f"{plan[0].upper()}{plan[1:]}."


def _gain_in_words(own: Mapping[Any, Any]) -> str:
    who, gain = "with a car" if own["has_car"] else "with no car", own["gain_minutes"]
    return (
        f"In the group {own['group']}, those {who} {'gain' if gain >= 0 else 'lose'} "
        f"{abs(gain):.2g} minutes a trip."
    )


def _share_in_words(result: Result, mode: str) -> str:
    then, now = (result.metrics.get(f"share_{mode}{when}") or 0 for when in ("_before", ""))
    return f"{now:.1%} go by {mode} (today {then:.1%})"


def _classes(model: Model, result: Result) -> pd.DataFrame:
    travel = model.travel
    return pd.DataFrame(
        {
            "class": name,
            "group": group,
            "has_car": not has_none,
            **{
                mode + when: travel.component(f"class_trips{when}")[name, mode].value
                for mode in MODES
                for when in ("_before", "")
            },
            "gain_minutes": (gain := travel.gain[name]()),
            "gain_money": gain * travel.value_of_time[group].value,
        }
        for name, (group, has_none) in classes_of(case_of(model).data.demand.no_car).items()
    )


def _add_outcomes(summary: Summary, model: Model, data: Town) -> None:
    """A trip's cost is today's by car and bus, less its gain."""
    travel, pairs = model.travel, PairList.of(data.demand.pairs)
    classes, names = Classes(travel), classes_of(data.demand.no_car)
    before = classes.usual_cost(
        *(
            np.array(
                [numbers_of(own.component(f"{mode}_cost_before")) for own in travel.group.values()]
            )
            for mode in MODES[:2]
        )
    )
    after = before - np.array([numbers_of(own.gain) for own in travel.of_class.values()])
    members = {group: [own == group for own, _ in names.values()] for group in travel.groups}
    members[NO_CAR] = [bool(has_none) for _, has_none in names.values()]
    summary.outcomes = Outcomes(
        "Cost per trip, in minutes with money at its worth",
        higher_is_better=False,
        names=LabelledNames(dict.fromkeys(names, PairNames(pairs))),
        weights=classes.trips.ravel(),
        before=before.ravel(),
        after=after.ravel(),
        groups={
            group: (classes.trips * np.array(is_in)[:, None]).ravel()
            for group, is_in in members.items()
        },
    )
    summary.protected = [
        min(travel.groups, key=lambda group: travel.value_of_time[group].value),
        NO_CAR,
    ]
    trips, then, now = (
        np.bincount(pairs.origin, (classes.trips * own).sum(axis=0), len(pairs.names))
        for own in (1, before, after)
    )
    zones = pd.DataFrame({"zone": pairs.names, "trips": trips, "cost_before": then, "cost": now})
    zones = zones[trips > 0].reset_index(drop=True)
    zones[["cost_before", "cost"]] = zones[["cost_before", "cost"]].div(zones["trips"], axis=0)
    summary.tables["zones"], summary.area_measure = zones, "cost of the trips from the zone"
    summary.areas = [
        Area(
            name=zone,
            weight=weight,
            before=finite(old),
            after=finite(new),
            place=data.network.coordinates[zone],
        )
        for zone, weight, old, new in zones.to_numpy()
        if zone in data.network.coordinates
    ]


def _draw(summary: Summary, data: Town, result: Result, built: list[str]) -> None:
    kinds = {
        link: "widened"
        for name in built
        for link, more in data.projects[name].added_capacity.items()
        if more > 0
    }
    tolls = result.design.get("toll", {})
    kinds |= {
        link: "tolled" for name, gate in data.gates.items() if tolls[name] for link in gate.links
    }
    kinds |= {link: "bus lane" for name in built for link in data.projects[name].bus_lanes}
    summary.draw(data.network, kinds, ["widened", "bus lane", "tolled"])
    # A stop may bear the id of a node that lies elsewhere.
    names = {
        stop: stop if summary.places.get(stop, place) == place else f"stop {stop}"
        for stop, place in data.stop_places.items()
    }
    add_courses(summary, data.transit.rides, names)
    summary.places = {
        **summary.places,
        **{names[stop]: at for stop, at in data.stop_places.items()},
    }
    for route, own in data.routes.items():
        now = result.design["frequency"][route]
        figures = f"{every(now)}; today {every(own.existing_frequency)}"
        summary.route_notes[route] = RouteNote(
            name=own.name or route, figures=figures, runs=now > 0
        )
