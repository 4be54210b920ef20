"""A `signal-timing` plan, for people."""

import pandas as pd
import pyomo.environ as pyo

from ...algebra.pyomo_types import Model
from ...algebra.record import case_of
from ...evaluation.result import Result
from ...models.continuous import SignalTiming, Traffic
from .summary import Resolve, Summary, in_words
from .traffic import road_summary

READS = ("green", "roads.green_share", "data.lost_time")


def summarize(model: Model, result: Result, resolve: Resolve | None) -> Summary:
    data: SignalTiming = case_of(model).data
    greens = pd.DataFrame(
        [
            (*key, " ".join(phase.links), phase.start, model.green[key].value)
            for key, phase in data.phases.items()
        ],
        columns=["node", "phase", "links", "green_before", "green"],
    )
    settings = [
        f"{'/'.join(f'{green:.0f}' for green in at_node['green'])} s at node {node}"
        for node, at_node in greens.groupby("node", sort=False)
    ]
    kinds = {
        link: "more green" if after > before else "less green"
        for link, before, after in _green_shares(data, model)
        if abs(after - before) > 0.005
    }
    summary = mode_summary(model, result, data.traffic, f"Set greens of {in_words(settings)}.")
    summary.tables["greens"] = greens
    summary.draw(data.traffic.network, kinds, ["more green", "less green"])
    return summary


def _green_shares(data: SignalTiming, model: Model) -> list[tuple[str, float, float]]:
    lost, shares = pyo.value(model.data.lost_time), []
    for link in {link for phase in data.phases.values() for link in phase.links}:
        node = data.traffic.network.by_name[link].head
        at_node = [phase for key, phase in data.phases.items() if key[0] == node]
        green = sum(phase.start for phase in at_node if link in phase.links)
        before = green / (lost + sum(phase.start for phase in at_node))
        shares.append((link, before, model.roads.green_share[link]()))
    return shares


def mode_summary(model: Model, result: Result, traffic: Traffic, action: str) -> Summary:
    cost, start, ratio = map(result.metrics.get, ("total_cost", "start_cost", "worst_ratio"))
    if cost is not None and start and ratio is not None:
        action += (
            f" Total cost changes by {cost / start - 1:+.1%}, and the worst-hit trip's by "
            f"{round(ratio - 1, 3) + 0.0:+.1%}."
        )
    return road_summary(model, result, action, traffic.demand)
