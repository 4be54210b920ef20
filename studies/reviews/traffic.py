"""What any equilibrium shows: link flows, and each trip's cost before and after."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd
import pyomo.environ as pyo

from ...formulations.algebra.components import Block, Model
from ...formulations.followers.follower import before_of, followers, outputs_of
from ...models.arrays import Floats
from ...solvers.result import Result
from .findings import Findings, Outcomes, Resolve, in_words


def values(components: Iterable[Any]) -> Floats:
    return np.array([pyo.value(component) for component in components], dtype=float)


def traffic_findings(block: Block, summary: str, shares: Mapping[str, Floats]) -> Findings:
    network, pairs = block.follower.network, block.follower.pairs
    links = network.link_table()
    for name in ("capacity", "open", "flow_before", "flow", "link_time"):
        if (it := block.component(name)) is not None:
            links[name] = values(it[link] if it.is_indexed() else it for link in block.links)
    trips = values(block.trips[pair] for pair in pairs)
    before, after = values(block.time_before.values()), values(block.time.values())
    table = pd.DataFrame(pairs, columns=["origin", "destination"])
    table = table.assign(trips=trips, time_before=before, time=after)
    is_cost = bool(values(block.follower.surcharge(block, link) for link in block.links).any())
    measure = "Travel cost per trip, with tolls and distance" if is_cost else "Travel time per trip"
    outcomes = Outcomes(
        f"{measure} (the network's time unit)",
        higher_is_better=False,
        names=[" to ".join(pair) for pair in pairs],
        weights=trips,
        before=before,
        after=after,
        groups={group: trips * share for group, share in shares.items()},
    )
    tables = {"links": network.shown(links), "trips": table}
    return Findings(summary, outcomes, tables, time_is_cost=is_cost)


def review(model: Model, result: Result, resolve: Resolve | None) -> Findings:
    """For a model of the user's own."""
    settings = [
        f"{name}{f'[{index}]' if index else ''} to {number:.5g}"
        for name, by_index in result.design.items()
        for index, number in (by_index if isinstance(by_index, dict) else {"": by_index}).items()
        if number
    ]
    summary = f"Set {in_words(settings)}." if settings else "Leave every variable at zero."
    for block in followers(model):
        if all(hasattr(block, name) for name in ("pairs", "trips", "flow_before", "link_time")):
            findings = traffic_findings(block, summary, {})
            findings.draw(block.follower.network, {}, [])
            return findings
    return Findings(summary, tables=response_tables(model))


def response_tables(model: Model) -> dict[str, pd.DataFrame]:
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
        for output in outputs_of(block)
    ]
    columns = ["follower", "variable", "value_before", "value"]
    return {"responses": pd.DataFrame(rows, columns=columns)} if rows else {}
