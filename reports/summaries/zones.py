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
from ...models.zones import EVERYONE, Zones
from ...solvers.symbolic.translator import Translator
from .summary import Outcomes, Summary, in_words
from .wording import amount, changes_in_words

# A change in a zone's access below this share is none that its people would notice.
_NOTICEABLE = 1e-3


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
        summary.headlines.append(" ".join(_gainers_and_losers(table)))
        summary.assumptions.append(_access_rule(model, label, mode, unit, summary))
        summary.area_measure = f"{label} within reach"
        summary.access = _access_outcomes(table.query("persons > 0"), summary.area_measure)
        shown = table[["zone", "persons", "access_before", "access"]]
        summary.areas = [
            Area(
                name=zone, weight=persons, before=finite(before), after=finite(after),
                place=zones.places[zone], outlines=zones.outlines.get(zone, []),
            )
            for zone, persons, before, after in shown.to_numpy()
            if zone in zones.places
        ]  # fmt: skip
    if network is None:
        return
    unit = f"vehicle-{network.length_unit}" if network.length_unit else "units of vehicle distance"
    tell("exposure", "Traffic near the mean person's home", unit)
    summary.assumptions.append(
        f"Exposure, or traffic near home, is the distance that vehicles drive {zones.near_rule}. "
        "Connectors do not count. A group's figure is the mean over its persons."
    )


def _access_outcomes(zones: pd.DataFrame, measure: str) -> Outcomes:
    return Outcomes(
        f"Access per person ({measure})",
        higher_is_better=True,
        names=[f"zone {zone}" for zone in zones["zone"]],
        weights=zones["persons"].to_numpy(),
        before=zones["access_before"].to_numpy(),
        after=zones["access"].to_numpy(),
        groups={
            name.removesuffix("_persons"): zones[name].to_numpy()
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


def _gainers_and_losers(table: pd.DataFrame) -> list[str]:
    table = table[table["persons"] > 0]
    change = (table["access"] - table["access_before"]) / table["access_before"]
    sentences = []
    for verb, sign in (("gain", 1), ("lose", -1)):
        own = table[sign * change > _NOTICEABLE]
        if own.empty:
            sentences.append(f"No zone {verb}s more than {_NOTICEABLE:.1%} of its access.")
            continue
        most = (sign * change[own.index]).nlargest(3)
        named = [
            f"zone {table['zone'][at]}" + (f" ({share:.1%})" if np.isfinite(share) else "")
            for at, share in zip(most.index, most, strict=True)
        ]
        sentences.append(
            f"{amount(own['persons'].sum())} people in {len(own):,} zone(s) {verb} more than "
            f"{_NOTICEABLE:.1%} of their access, most of all in {in_words(named)}."
        )
    return sentences


def _access_rule(model: Model, label: str, mode: str, unit: str, summary: Summary) -> str:
    data, unit = declared_params(model), unit or "units of time"
    if (cutoff := data.get("data.cutoff")) is not None:
        rule = f"within {pyo.value(cutoff):g} {unit}"
    else:
        decay = pyo.value(data["data.decay"])
        half = f", so that those {np.log(2) / decay:.3g} {unit} away count half" if decay else ""
        rule = f"each weighed by exp(-{decay:g} × time){half}"
    cost = " Time here includes tolls and distance." * summary.time_is_cost
    counted = f"Access counts the {label} of all zones by {mode}, {rule}."
    return f"{counted} A zone's own count in full.{cost}"
