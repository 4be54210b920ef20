"""A `toll-road` plan, for people: its risks, and what flexibility and information are worth."""

import numpy as np
import pandas as pd
import pyomo.environ as pyo

from ...algebra.components import copy_model
from ...algebra.pyomo_types import Model
from ...algebra.record import case_of, record_of
from ...evaluation.bilevel import Bilevel
from ...evaluation.evaluator import WATCHED, Evaluator
from ...evaluation.result import Result
from ...followers.response import TIGHT_GAP
from ...models.toll_road import TollRoad
from .summary import Outcomes, Resolve, Summary, in_words
from .toll_values import add_values
from .wording import amount

# A link's role is read from a rise of this share of the typical capacity.
_NUDGE = 1e-3
READS = (
    "capacity",
    "expansion",
    "expandable",
    "scenarios",
    "probability",
    "demand",
    "recourse",
    "profit",
    "revenue",
    "expected_revenue",
    "debt_service",
    "traffic.demand",
    "traffic.capacity",
)


def summarize(model: Model, result: Result, resolve: Resolve | None) -> Summary:
    data: TollRoad = case_of(model).data
    capacity, debt = model.capacity.value, pyo.value(model.debt_service)
    chance = {s: pyo.value(model.probability[s]) for s in model.scenarios}
    years = pd.DataFrame(
        [
            (s, t, pyo.value(model.traffic.demand[s, t]), pyo.value(model.revenue[s, t]))
            for s, t in model.revenue
        ],
        columns=["scenario", "year", "demand", "revenue"],
    )
    years["misses_debt"] = years["revenue"] < debt * (1 - 1e-5) - 1e-6
    missing = set(years["scenario"][years["misses_debt"]])
    plan = pd.DataFrame(
        [(s, chance[s], pyo.value(model.profit[s]), s in missing) for s in model.scenarios],
        columns=["scenario", "probability", "profit", "misses_debt"],
    )
    for link in model.expandable:
        plan[f"expand {link}"] = [model.expansion[s, link].value for s in model.scenarios]

    additions = {
        s: [
            f"{model.expansion[s, link].value:,.1f} to link {link}"
            for link in model.expandable
            if model.expansion[s, link].value > 0.05
        ]
        for s in model.scenarios
    }
    later = [f" In scenario {s}, add {in_words(parts)}." for s, parts in additions.items() if parts]
    summary = Summary(
        f"Build {capacity:,.1f} of capacity on link {data.toll_link} now.{''.join(later[:5])}"
    )
    if (unit_cost := model.find_component("data.unit_cost")) is not None:
        summary.cost = (
            f"Building costs {amount(capacity * unit_cost.value)} now, in the case's unit of money."
        )
    if model.component("roads") is None:
        result.details["followers"]["traffic"] = "the corridor's closed form"
    roles = _link_roles(model, data)
    summary.tables = {"scenarios": plan, "revenue": years, "links": roles}
    summary.metrics = {"debt_miss_probability": sum(chance[s] for s in missing)}
    summary.outcomes = Outcomes(
        "Profit of the developer (money)",
        higher_is_better=True,
        names=[f"scenario {s}" for s in chance],
        weights=np.array(list(chance.values())),
        before=np.array([result.metrics[f"profit_{s}_before"] for s in chance], dtype=float),
        after=plan["profit"].to_numpy(),
        groups={
            f"scenario {s}": np.array([chance[s] * (s == other) for other in chance])
            for s in chance
        },
        are_people=False,
    )
    kinds = dict(zip(roles["link"], roles["role"], strict=True))
    summary.draw(data.network, kinds, ["toll road", "feeder", "competitor"])
    for variable, bound in record_of(model).default_limits:
        if (
            variable.upper is bound
            and not variable.fixed
            and variable.value >= variable.ub * (1 - 1e-6) > 0
        ):
            summary.warnings.append(
                f"{variable.name} rests on its default limit, past which tolls could not pay for "
                "it. That suits profit alone: set the limit that you mean."
            )
    if resolve is not None and case_of(model).parameters.value_measures:
        add_values(model, result, resolve, summary)
    return summary


def _link_roles(model: Model, data: TollRoad) -> pd.DataFrame:
    """What a little more capacity on each link does to expected revenue, at this plan."""
    nudged, links = copy_model(model)[0], list(data.network.by_name)
    nudged.nudge = pyo.Var(links, bounds=(0, None), initialize=0)
    for (_, link), capacity in nudged.traffic.capacity.items():
        capacity.set_value(capacity.expr + nudged.nudge[link])
    bilevel = Bilevel(nudged)
    evaluate = Evaluator(bilevel, [nudged.expected_revenue])
    design = bilevel.design.current()
    base = evaluate(design, TIGHT_GAP, complete=False)
    step = _NUDGE * float(np.median(data.network.column("capacity")))
    noise = 1e-7 * abs(base.score[WATCHED]) + 1e-9
    rows = []
    for link in links:
        moved = design.copy()
        moved[bilevel.design.position[id(nudged.nudge[link])]] = step
        wider = evaluate(moved, TIGHT_GAP, base.responses, complete=False)
        change = wider.score[WATCHED] - base.score[WATCHED]
        role = "feeder" if change > noise else "competitor" if change < -noise else "neutral"
        rows.append(("toll road" if link == data.toll_link else role, change / step))
    roles = pd.DataFrame(rows, columns=["role", "revenue_per_capacity"])
    return data.network.link_table().join(roles)
