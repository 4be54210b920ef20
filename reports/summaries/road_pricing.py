"""A `road-pricing` plan, for people."""

import numpy as np
import pandas as pd

from ...algebra.arrays import numbers_of
from ...algebra.pyomo_types import Model
from ...algebra.record import case_of
from ...evaluation.evaluator import WATCHED, Evaluator
from ...evaluation.reported import compile_model
from ...evaluation.result import Result
from ...models.pairs import split_keys
from ...models.road_pricing import RoadPricing
from .summary import Outcomes, Resolve, Summary, in_words
from .traffic import LabelledNames, PairNames, link_table, pair_table, values, with_traffic
from .wording import amount, changes_in_words
from .zones import then_and_now

_SCALES = np.linspace(0, 1.5, 13)
# In microseconds: past this, the plan's tolls are not tried at other scales.
_DEAR = 100_000
READS = ("toll", "roads.groups", "each.trips")


def summarize(model: Model, result: Result, resolve: Resolve | None) -> Summary:
    data: RoadPricing = case_of(model).data
    roads, tolls = model.roads, result.design["toll"]
    money = case_of(model).parameters.cost_label or "units of money"
    time = data.network.time_unit or "units of time"
    charged = {gate: toll for gate, toll in tolls.items() if toll > 1e-6 * data.gates[gate].most}
    parts = [
        f"{toll:.4g} at {gate}"
        for gate, toll in sorted(charged.items(), key=lambda group_and_value: -group_and_value[1])
    ]
    summary = Summary(f"Charge {in_words(parts, 6)}." if charged else "Charge no new toll.")

    pairs, group_of = split_keys(roads.follower.pairs, names := list(roads.groups))
    trips, trips_made = (when.entries(roads.trips_made) for when in then_and_now(model))
    before, after = numbers_of(roads.cost_before).copy(), numbers_of(roads.cost).copy()
    by_pair = pair_table(pairs)
    by_pair.insert(0, "group", np.array(names, dtype=object)[group_of])
    summary.outcomes = Outcomes(
        f"Travel cost per trip, with tolls at the time that they are worth ({time})",
        higher_is_better=False,
        names=LabelledNames(
            {
                names[at]: PairNames(pairs.only(np.flatnonzero(group_of == at)))
                for at in pd.unique(group_of)
            }
        ),
        weights=trips,
        before=before,
        after=after,
        groups={group: trips * (group_of == at) for at, group in enumerate(names)},
    )
    links = link_table(roads).assign(toll=values(roads.toll.values()))
    summary.tables = {
        "groups": (groups := _groups(model, result)),
        "gates": pd.DataFrame({"gate": list(tolls), "toll": list(tolls.values())}),
        "links": data.network.shown(links),
        "trips": by_pair.assign(
            trips_before=trips, trips=trips_made, cost_before=before, cost=after
        ),
    }
    if data.demand.is_synthetic:
        summary.tables["trips"]["demand"] = summary.tables["links"]["demand"] = "synthetic"
    with_traffic(summary, roads, links)
    summary.headlines = _headlines(result, groups, time, money)
    summary.assumptions += _assumptions(data, result)
    if case_of(model).description:
        summary.assumptions.insert(0, f"The case: {case_of(model).description.rstrip('.')}.")
    summary.draw(
        data.network,
        {link: "tolled" for gate in charged for link in data.gates[gate].links},
        ["tolled"],
    )
    summary.protected = [groups.sort_values("value_of_time", kind="stable")["group"].iloc[0]]
    if charged and resolve is not None:
        _add_trade_off(summary, model, *summary.protected)
    return summary


def _groups(model: Model, result: Result) -> pd.DataFrame:
    roads = model.roads
    table = pd.DataFrame({"group": list(roads.groups)})
    table["value_of_time"] = values(roads.value_of_time.values())
    table["trips_before"] = values(model.each.trips.values())
    for name, when in (
        ("trips_given_up", ""),
        ("time", "_before"),
        ("time", ""),
        ("money", "_before"),
        ("money", ""),
        ("gain", ""),
    ):
        table[name + when] = np.array(
            [result.metrics.get(f"{name}_{group}{when}") for group in roads.groups], dtype=float
        )
    return table.assign(value_of_time_unit=roads.follower.network.value_of_time_unit)


def _headlines(result: Result, groups: pd.DataFrame, time: str, money: str) -> list[str]:
    def change(name: str) -> dict[str, tuple[float, float]]:
        before, after = (result.metrics.get(name + when) for when in ("_before", ""))
        return {} if before is None or after is None else {"everyone": (before, after)}

    welfare = result.metrics.get("welfare") or 0.0
    lines = [
        f"Society {'gains' if welfare >= 0 else 'loses'} {amount(abs(welfare), money)}, counting "
        "the tolls as paid to itself.",
        changes_in_words("Revenue", money, change("revenue")),
        changes_in_words("The time that all trips take", time, change("total_time")),
    ]
    for own in groups.to_dict("records"):
        lines.append(
            f"For each of its {own['trips_before']:,.0f} trips today, the group {own['group']} "
            f"then spends {amount(own['time'], time)} (today {amount(own['time_before'])}) and "
            f"pays {amount(own['money'], money)} (today {amount(own['money_before'])}). It "
            f"{'gives up' if own['trips_given_up'] >= 0 else 'adds'} "
            f"{abs(own['trips_given_up']):,.0f} "
            f"trips. In all it {'gains' if own['gain'] >= 0 else 'loses'} "
            f"{amount(abs(own['gain']), money)} a trip."
        )
    return list(filter(None, lines))


def _assumptions(data: RoadPricing, result: Result) -> list[str]:
    elasticity = result.parameters.get("elasticity")
    return [
        "A group weighs a toll by its own value of time. Where groups could swap routes, they "
        "share them as suits the objective best, and else in proportion.",
        f"A rise of 1% in a trip's cost takes away {elasticity:g}% of today's trips, unless the "
        "demand curve was edited."
        if elasticity
        else "Trips do not respond to cost, unless the demand curve was edited.",
        f"The added revenue is handed back to {in_words(data.rebated)}, evenly by today's trips."
        if data.rebated
        else "The revenue is not handed back, so it counts in no group's gain.",
    ]


def _add_trade_off(summary: Summary, model: Model, poorest: str) -> None:
    """What the same gates would do at lower and higher tolls."""
    if model.component("welfare") is None or model.component("gain") is None:
        return
    bilevel = compile_model(model)[0]
    evaluator = Evaluator(bilevel, [model.welfare, model.gain[poorest]])
    if evaluator.work > _DEAR:
        return
    design = bilevel.design.current()
    is_toll = np.array(
        [variable.parent_component() is model.toll for variable in bilevel.design.variables]
    )
    scores = evaluator.scores(np.where(is_toll, _SCALES[:, None], 1.0) * design, 1e-9, None)
    welfare, gain = scores[:, WATCHED:].T
    table = pd.DataFrame(
        {"share_of_the_tolls": _SCALES, "welfare": welfare, f"loss_{poorest}": -gain + 0.0}
    )
    summary.tables["trade_off"] = table = table[np.isfinite(welfare + gain)]
    summary.trade_off = [tuple(row) for row in table.to_numpy().tolist()]
    summary.poorest = poorest
