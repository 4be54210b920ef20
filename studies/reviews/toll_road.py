"""A `toll-road` plan, for people: its risks, and what flexibility and information are worth."""

from collections.abc import Callable

import numpy as np
import pandas as pd
import pyomo.environ as pyo

from ...formulations.followers.follower import Model
from ...models.toll_road import TollRoad
from ...solvers.backends.single_level import copy_model
from ...solvers.evaluation.bilevel import Bilevel
from ...solvers.evaluation.evaluator import WATCHED, Evaluator
from ...solvers.responders.responder import TIGHT_GAP
from ...solvers.result import Result
from .findings import Findings, Outcomes, Resolve, in_words

# A link's role is read from a rise of this share of the typical capacity.
_NUDGE = 1e-3


def review(model: Model, result: Result, resolve: Resolve | None) -> Findings:
    data: TollRoad = model.case.data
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
            f"{model.expansion[s, it].value:,.1f} to link {it}"
            for it in model.expandable
            if model.expansion[s, it].value > 0.05
        ]
        for s in model.scenarios
    }
    later = [f" In scenario {s}, add {in_words(parts)}." for s, parts in additions.items() if parts]
    findings = Findings(
        f"Build {capacity:,.1f} of capacity on link {data.toll_link} now.{''.join(later[:5])}"
    )
    roles = _link_roles(model, data)
    findings.tables = {"scenarios": plan, "revenue": years, "links": roles}
    findings.metrics = {"debt_miss_probability": sum(chance[s] for s in missing)}
    findings.outcomes = Outcomes(
        "Profit of the developer (money)",
        higher_is_better=True,
        names=[f"scenario {s}" for s in chance],
        weights=np.array(list(chance.values())),
        before=np.array([result.metrics[f"profit_{s}_before"] for s in chance], dtype=float),
        after=plan["profit"].to_numpy(),
        groups={
            f"scenario {s}": np.array([chance[s] * (s == it) for it in chance]) for s in chance
        },
        are_people=False,
    )
    kinds = dict(zip(roles["link"], roles["role"], strict=True))
    findings.draw(data.network, kinds, ["toll road", "feeder", "competitor"])
    if resolve is not None and model.case.parameters.value_measures:
        _add_values(model, result, resolve, findings)
    return findings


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


def _add_values(model: Model, result: Result, resolve: Resolve, findings: Findings) -> None:
    """Each figure comes from the model as edited, with its Params changed, by the same method."""
    solved: list[Result] = []

    def variant(*changes: Callable[[Model], object]) -> Result:
        clone = copy_model(model)[0]
        for change in changes:
            change(clone)
        solved.append(resolve(clone))
        return solved[-1]

    def only(scenario: str, demand: float | None = None) -> Callable[[Model], None]:
        def change(clone: Model) -> None:
            clone.probability.store_values({s: float(s == scenario) for s in clone.scenarios})
            if demand is not None:
                clone.demand[scenario] = demand

        return change

    chance = {s: pyo.value(model.probability[s]) for s in model.scenarios}
    has_recourse = bool(pyo.value(model.recourse))
    other = variant(lambda clone: clone.recourse.set_value(int(not has_recourse))).objective
    flexible, rigid = (result.objective, other) if has_recourse else (other, result.objective)
    recourse = None
    if flexible is not None and rigid is not None and rigid > 1e-6 * max(abs(flexible), 1):
        recourse = flexible / rigid - 1
    else:
        findings.warnings.append(
            "The value of recourse is undefined: without recourse there is no profit."
        )

    mean = sum(chance[s] * pyo.value(model.demand[s]) for s in chance)
    naive = variant(only(next(iter(chance)), mean)).design.get("capacity")
    stuck = None if naive is None else variant(lambda clone: clone.capacity.fix(naive)).objective
    foreseen = {s: variant(only(s)).objective for s in chance if chance[s]}
    is_known = None not in foreseen.values()
    perfect = sum(chance[s] * (it or 0.0) for s, it in foreseen.items()) if is_known else None
    sign = 1 if result.sense == "maximize" else -1

    def gain(better: float | None, worse: float | None) -> float | None:
        return None if better is None or worse is None else sign * (better - worse)

    findings.metrics |= {
        "z_recourse": flexible,
        "z_no_recourse": rigid,
        "value_of_recourse": recourse,
        "value_of_stochastic_solution": gain(result.objective, stuck),
        "value_of_perfect_information": gain(perfect, result.objective),
    }
    if recourse is not None:
        findings.summary += f" The option to expand adds {recourse:.2%} to the project's value."
    if any(it.status in ("feasible", "no_solution") for it in solved):
        findings.warnings.append(
            "The values of recourse and information are differences between the best plans "
            "found, which are not proven optimal."
        )
