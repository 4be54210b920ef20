"""What a plan does to each zone's access and exposure."""

from typing import Any

import numpy as np
import pandas as pd
import pyomo.environ as pyo

from ...algebra.arrays import is_array, numbers_of
from ...algebra.components import declared_params
from ...algebra.pyomo_types import Model
from ...algebra.record import case_of
from ...evaluation.design import DesignVariables
from ...evaluation.result import Area, Result, finite
from ...followers.before import before_of
from ...followers.follower import followers, output_parts
from ...models.arrays import Fields
from ...models.errors import counted
from ...models.zones import EVERYONE, Zones
from ...solvers.symbolic.translator import Translator
from .disparity import rule_in
from .summary import Outcomes, Summary, in_words
from .wording import changes_in_words


def add_zone_summary(summary: Summary, model: Model, result: Result, zones: Zones) -> None:
    if model.component("zones") is None:
        return
    data, roads = declared_params(model), model.component("roads")
    network = None if roads is None else roads.follower.network
    table = pd.DataFrame({"zone": list(zones.nodes)})
    for group in zones.persons:
        name = "persons" if group == EVERYONE else f"{group}_persons"
        table[name] = [data["data.persons"][group, zone].value for zone in zones.nodes]
    for suffix, evaluate in zip(("_before", ""), then_and_now(model), strict=True):
        for name in ("access", "exposure"):
            if (measure := model.zones.component(name)) is not None:
                table[name + suffix] = [evaluate(measure[zone]) for zone in zones.nodes]
    summary.tables["zones"] = table

    def tell(measure: str, subject: str, unit: str) -> None:
        figures = {}
        for group in zones.persons:
            before, after = (
                result.metrics.get(f"{measure}_{group}{when}") for when in ("_before", "")
            )
            if before is not None and after is not None:
                figures[group] = before, after
        if EVERYONE in figures:
            summary.headlines.append(changes_in_words(subject, unit, figures))

    if "access" in table:
        label = case_of(model).parameters.amenities_label
        mode, unit = (
            ("transit and on foot", "minutes") if network is None else ("car", network.time_unit)
        )
        tell("access", "The mean person's access", f"{label} within reach")
        decay, cutoff = (pyo.value(data.get(f"data.{name}")) for name in ("decay", "cutoff"))
        summary.assumptions.append(
            access_rule(decay, cutoff, label, mode, unit or "units of time")
            + " Time here includes tolls and distance." * summary.time_is_cost
        )
        add_by_zone(summary, zones, "access", f"{label} within reach", result.parameters)
    elif {"time_before", "time"} <= set(trips := summary.tables.get("trips", pd.DataFrame())):
        trips = trips[np.isfinite(trips["time_before"].to_numpy(float))]
        counts = trips.groupby("origin", observed=True)["trips"].sum()
        for when in ("_before", ""):
            spent = trips["trips"] * trips[f"time{when}"].fillna(np.inf)
            means = (spent.groupby(trips["origin"], observed=True).sum() / counts).to_dict()
            table[f"time{when}"] = [means.get(node, np.nan) for node in zones.nodes.values()]
        add_by_zone(summary, zones, "time", "mean time of the zone's trips", result.parameters)
    if network is None:
        return
    unit = f"vehicle-{network.length_unit}" if network.length_unit else "units of vehicle distance"
    tell("exposure", "Traffic near the mean person's home", unit)
    summary.assumptions.append(
        f"Exposure, or traffic near home, is the distance that vehicles drive {zones.near_rule}. "
        "Connectors do not count. A group's figure is the mean over its persons."
    )


def add_by_zone(summary: Summary, zones: Zones, column: str, unit: str, parameters: Fields) -> None:
    """Make a `column` of the table `zones` the outcome of each zone's persons."""
    table = summary.tables["zones"]
    summary.by_zone, summary.area_measure = zone_outcomes(table, column, unit), unit
    if np.isfinite(summary.by_zone.before).any():
        summary.headlines.append(_gainers_and_losers(summary.by_zone, rule_in(parameters)[1]))
    shown = table[["zone", "persons", f"{column}_before", column]]
    summary.areas = [
        Area(
            name=zone, weight=persons, before=finite(before), after=finite(after),
            place=zones.places[zone], outlines=zones.outlines.get(zone, []),
        )
        for zone, persons, before, after in shown.to_numpy()
        if zone in zones.places
    ]  # fmt: skip


def zone_outcomes(table: pd.DataFrame, column: str, unit: str) -> Outcomes:
    zones = table.query("persons > 0")
    return Outcomes(
        f"Access per person ({unit})" if column == "access" else unit.capitalize(),
        higher_is_better=column != "time",
        names=[f"zone {zone}" for zone in zones["zone"]],
        weights=zones["persons"].to_numpy(float),
        before=zones[f"{column}_before"].to_numpy(float),
        after=zones[column].to_numpy(float),
        groups={
            name.removesuffix("_persons"): zones[name].to_numpy(float)
            for name in zones.columns
            if name.endswith("_persons")
        },
    )


def then_and_now(model: Model) -> tuple[Translator, Translator]:
    design = DesignVariables(model)
    then: dict[int, Any] = dict(
        zip(map(id, design.variables), design.do_nothing.tolist(), strict=True)
    )
    held = np.array([variable.value for variable in design.variables], dtype=float)
    now: dict[int, Any] = dict(zip(then, held.tolist(), strict=True))
    for part in (output for block in followers(model) for output in output_parts(block)):
        before = before_of(part.parent_component())
        if is_array(part):
            now[id(part)] = part.numbers
            then[id(part)] = part.numbers * np.nan if before is None else numbers_of(before)
        else:
            now[id(part)] = np.nan if part.value is None else part.value
            then[id(part)] = np.nan if before is None else before[part.index()].value
    return Translator([], then), Translator([], now)


def _gainers_and_losers(outcomes: Outcomes, notable: float) -> str:
    sentences = []
    what = "of their access" if outcomes.higher_is_better else "in travel time"
    for verb, side in (("gain", -1), ("lose", 1)):
        size = side * outcomes.loss
        if not (is_so := size > notable).any():
            sentences.append(f"No zone {verb}s more than {100 * notable:g}%.")
            continue
        named = [
            outcomes.names[at] + f" ({size[at]:.1%})" * bool(size[at] < 1e6)
            for at in np.argsort(-size, kind="stable")[: min(is_so.sum(), 3)]
        ]
        sentences.append(
            f"{outcomes.weights[is_so].sum():,.0f} people in {counted(is_so.sum(), 'zone')} {verb} "
            f"more than {100 * notable:g}% {what}, most of all in {in_words(named)}."
        )
    return " ".join(sentences)


def access_rule(decay: float, cutoff: float | None, label: str, mode: str, unit: str) -> str:
    if cutoff is not None:
        rule = f"within {cutoff:g} {unit}"
    else:
        half = f", so that those {np.log(2) / decay:.3g} {unit} away count half" if decay else ""
        rule = f"each weighed by exp(-{decay:g} × time){half}"
    return f"Access counts the {label} of all zones by {mode}, {rule}. A zone's own count in full."
