"""What any equilibrium shows: link flows, and each trip's cost before and after."""

from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import pyomo.environ as pyo

from ...algebra.arrays import is_data_over, members_of, numbers_of
from ...algebra.pyomo_types import Block, Component, Model
from ...evaluation.design import DesignVariables
from ...evaluation.result import Result, finite
from ...followers.before import before_of
from ...followers.follower import followers, outputs_of
from ...modeling.groups import shares_now
from ...models import limits
from ...models.arrays import Fields, Floats
from ...models.demand import Demand
from ...models.errors import InputError
from ...models.pairs import PairList
from ...solvers.symbolic.translator import Translator
from ..count_fit import CountFit
from .disparity import rule_in
from .summary import Outcomes, Resolve, Summary, in_words
from .wording import changes_in_words
from .zones import add_zone_summary


def values(components: Iterable[Component]) -> Floats:
    return np.array([pyo.value(component) for component in components], dtype=float)


class PairNames(Sequence[str]):
    def __init__(self, pairs: PairList) -> None:
        self._pairs = pairs

    def __len__(self) -> int:
        return len(self._pairs)

    def __getitem__(self, at: Any) -> Any:
        return " to ".join(self._pairs[at])


class LabelledNames(Sequence[str]):
    def __init__(self, parts: Mapping[str, Sequence[str]]) -> None:
        self._parts = parts

    def __len__(self) -> int:
        return sum(map(len, self._parts.values()))

    def __getitem__(self, at: Any) -> Any:
        for label, names in self._parts.items():
            if at < len(names):
                return f"{label}: {names[at]}"
            at -= len(names)
        raise IndexError(at)


def pair_table(pairs: PairList) -> pd.DataFrame:
    """A region's ids are categories, which take a byte or two each."""
    ends = {"origin": pairs.origin, "destination": pairs.destination}
    if len(pairs) > limits.MOST_LISTED_PAIRS:
        names = pd.Index(pairs.names)
        return pd.DataFrame({end: pd.Categorical.from_codes(at, names) for end, at in ends.items()})
    return pd.DataFrame({end: np.array(pairs.names, dtype=object)[at] for end, at in ends.items()})


def trips_of(block: Block) -> Floats:
    if is_data_over(block.trips, pairs := members_of(block.pairs)):
        return np.array(block.trips.numbers)
    return values(block.trips[pair] for pair in pairs)


def traffic_summary(
    block: Block, sentence: str, shares: Mapping[str, Floats], notable: float = 0.01
) -> Summary:
    network, pairs = block.follower.network, PairList.of(block.follower.pairs)
    links = link_table(block)
    trips = trips_of(block)
    before, after = numbers_of(block.time_before).copy(), numbers_of(block.time).copy()
    table = pair_table(pairs).assign(trips=trips, time_before=before, time=after)
    is_cost = hasattr(block, "surcharge") and bool(values(block.surcharge.values()).any())
    measure = "Travel cost per trip, with tolls and distance" if is_cost else "Travel time per trip"
    unit = network.time_unit or "the network's time unit"
    outcomes = Outcomes(
        f"{measure} ({unit})",
        higher_is_better=False,
        names=PairNames(pairs),
        weights=trips,
        before=before,
        after=after,
        groups={group: trips * share for group, share in shares.items()},
    )
    tables = {"links": network.shown(links), "trips": table}
    summary = Summary(sentence, outcomes, tables, time_is_cost=is_cost)
    summary.headlines = _trips_in_words(
        outcomes, network.time_unit or "units of time", is_cost, notable
    )
    with_traffic(summary, block, links)
    return summary


def link_table(block: Block) -> pd.DataFrame:
    links: pd.DataFrame = block.follower.network.link_table()
    for name in ("capacity", "open", "flow_before", "flow", "link_time"):
        if (output := block.component(name)) is not None:
            links[name] = values(
                output[link] if output.is_indexed() else output for link in block.links
            )
    return links


def with_traffic(summary: Summary, block: Block, links: pd.DataFrame) -> None:
    """Add the flows for the maps, and their fit to any counts."""
    network = block.follower.network
    summary.traffic = _traffic(block, links)
    rule = (
        f"Drivers spread over all routes by a logit with θ = {pyo.value(block.logit):g}"
        if hasattr(block, "logit")
        else "Drivers take their cheapest route, given the others' (user equilibrium)"
    )
    summary.assumptions = [f"{rule}. “Before” is with nothing done."]
    if network.counts and np.isfinite(links["flow_before"]).all():
        fit = CountFit.of(network, links["flow_before"].to_numpy())
        summary.tables |= fit.tables
        summary.counted, summary.warnings = fit.points, fit.warnings
        summary.assumptions.append(f"The flows before the plan were checked. {fit}")


def road_summary(model: Model, result: Result, sentence: str, demand: Demand) -> Summary:
    """For a built-in problem, whose equilibrium is `model.roads`."""
    summary = traffic_summary(
        model.roads, sentence, shares_now(model, demand), rule_in(result.parameters)[1]
    )
    if demand.zones is not None:
        add_zone_summary(summary, model, result, demand.zones)
    if demand.is_synthetic:
        for name in ("links", "trips", "zones"):
            summary.tables[name] = summary.tables[name].assign(demand="synthetic")
    return summary


def _trips_in_words(outcomes: Outcomes, unit: str, is_cost: bool, notable: float) -> list[str]:
    if not np.isfinite(outcomes.before + outcomes.after).all():
        return []
    subject = "The mean trip, with tolls and distance," if is_cost else "The mean trip's time"
    means = {
        group: (weights @ outcomes.before / weights.sum(), weights @ outcomes.after / weights.sum())
        for group, weights in {**outcomes.groups, "everyone": outcomes.weights}.items()
        if weights.any()
    }
    sentences = [changes_in_words(subject, unit, means)] if means else []
    better, worse = (outcomes.weights[sign * outcomes.loss > notable].sum() for sign in (-1, 1))
    sentences.append(
        f"Of {outcomes.weights.sum():,.0f} trips, {better:,.0f} get better by more than "
        f"{100 * notable:g}%, and {worse:,.0f} get worse by as much."
    )
    return sentences


def _traffic(block: Block, links: pd.DataFrame) -> dict[str, Fields]:
    if "capacity" not in links or not block.follower.network.coordinates:
        return {}
    flows = links[["flow_before", "flow"]].to_numpy()
    today = DesignVariables(block.model())
    then = Translator(
        [], dict(zip(map(id, today.variables), today.do_nothing.tolist(), strict=True))
    )
    capacities = links[["capacity", "capacity"]].to_numpy(copy=True)
    with suppress(InputError):  # It may read another follower, and then stands as it is now.
        capacities[:, 0] = [
            then(block.capacity[link] if block.capacity.is_indexed() else block.capacity)
            for link in block.links
        ]
    loads = flows / np.where(capacities > 0, capacities, np.nan)
    return {
        link: {"flow": tuple(map(finite, flow)), "load": tuple(map(finite, load))}
        for link, flow, load in zip(
            links["link"], flows.round(2).tolist(), loads.round(4).tolist(), strict=True
        )
        if link not in block.follower.network.connectors
    }


def summarize(model: Model, result: Result, resolve: Resolve | None) -> Summary:
    """For a model of the user's own."""
    settings = [
        f"{name}{f'[{index}]' if index else ''} to {number:.5g}"
        for name, by_index in result.design.items()
        for index, number in (by_index if isinstance(by_index, dict) else {"": by_index}).items()
        if number
    ]
    sentence = f"Set {in_words(settings)}." if settings else "Leave every variable at zero."
    if not (blocks := _equilibria(model)):
        return Summary(sentence, tables=response_tables(model))
    parts = {block.name: traffic_summary(block, sentence, {}) for block in blocks}
    summary = parts[blocks[0].name] if len(parts) == 1 else _together(parts)
    summary.draw(blocks[0].follower.network, {}, [])
    if len(blocks) < sum(not block.follower.is_auxiliary for block in followers(model)):
        summary.tables |= response_tables(model, blocks)
    return summary


def _equilibria(model: Model) -> list[Block]:
    parts = "pairs", "trips", "time", "flow_before", "link_time"
    return [block for block in followers(model) if all(hasattr(block, name) for name in parts)]


def _together(parts: Mapping[str, Summary]) -> Summary:
    """Several equilibria, each under its block's name. All their trips count as one population."""
    (shown, first), *_ = parts.items()
    each = {name: part.outcomes for name, part in parts.items() if part.outcomes is not None}
    weights, before, after = (
        np.concatenate([getattr(outcomes, field) for outcomes in each.values()])
        for field in ("weights", "before", "after")
    )
    owner = np.repeat(list(each), [len(outcomes.weights) for outcomes in each.values()])
    outcomes = replace(
        each[shown],
        names=LabelledNames({name: outcomes.names for name, outcomes in each.items()}),
        weights=weights,
        before=before,
        after=after,
        groups={name: weights * (owner == name) for name in each},
    )
    return replace(
        first,
        outcomes=outcomes,
        tables=first.tables | _labelled_tables(parts),
        headlines=[
            f"In {name}: {' '.join(part.headlines)}"
            for name, part in parts.items()
            if part.headlines
        ],
        assumptions=[
            *first.assumptions,
            f"The maps and any counts are of {shown}. Inequality is over the trips of all "
            f"{len(parts)} equilibria.",
        ],
    )


def _labelled_tables(parts: Mapping[str, Summary]) -> dict[str, pd.DataFrame]:
    return {
        table: pd.concat(
            {name: part.tables[table] for name, part in parts.items()}, names=["follower"]
        )
        .reset_index(0)
        .reset_index(drop=True)
        for table in ("links", "trips")
    }


def add_other_equilibria(summary: Summary, model: Model) -> None:
    """Those that a modeler has put beside a built-in problem's own `roads`."""
    own = model.component("roads")
    others = [block for block in _equilibria(model) if block is not own]
    if others and own is not None and not own.is_indexed():
        tables = _labelled_tables(
            {equilibrium.name: traffic_summary(equilibrium, "", {}) for equilibrium in others}
        )
        summary.tables |= {f"other_{name}": table for name, table in tables.items()}
        summary.headlines.append(
            f"These figures are of `roads`. The tables `other_links` and `other_trips` have "
            f"{in_words([equilibrium.name for equilibrium in others])}."
        )


def response_tables(model: Model, but: Sequence[Block] = ()) -> dict[str, pd.DataFrame]:
    """What the followers decide, before and after."""
    rows = [
        (
            block.name,
            output.getname(True, relative_to=block),
            None
            if (before := before_of(output.parent_component())) is None
            else before[output.index()].value,
            output.value,
        )
        for block in followers(model)
        if not any(block is excluded for excluded in but)
        for output in outputs_of(block)
    ]
    columns = ["follower", "variable", "value_before", "value"]
    return {"responses": pd.DataFrame(rows, columns=columns)} if rows else {}
