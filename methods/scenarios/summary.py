"""A plan over scenarios, for people: each scenario's own summary, and what foresight is worth."""

import math
import re
from collections.abc import Callable
from typing import TypeAlias

import numpy as np
import pandas as pd

from ...algebra.pyomo_types import ByIndex, Index, Model
from ...algebra.record import record_of
from ...evaluation.design import DesignVariables
from ...evaluation.result import Result
from ...evaluation.scenario_parts import likeliest, nearest_own_model
from ...exact.result_fields import parameters_now
from ...formulations.scenarios.copying import alone
from ...models import limits
from ...models.errors import InputError
from ...reports.summaries.summary import Resolve, Summary, attach, in_words
from .values import ScenarioValues

# Scores a design of a model, and adds its summary.
Evaluate: TypeAlias = Callable[[Model, object], Result]

_RISKS = {
    "expected": "the expected value",
    "worst": "the worst case",
    "cvar": "the mean of the worst cases",
    "regret": "the largest regret",
}


def add_scenario_summary(
    whole: Model, result: Result, resolve: Resolve | None, evaluate: Evaluate
) -> None:
    joined = record_of(whole).joined
    assert joined is not None
    result.warnings += joined.notes
    _state_parameters(whole, result)
    if not result.design or result.objective is None:
        if resolve is not None:
            result.warnings += _hopeless(whole, resolve)
        return
    chance = {s: chance.value for s, chance in whole.probability.items()}
    parts = {
        s: part for s in chance if (part := _evaluated(whole, s, result, evaluate)) is not None
    }
    table = pd.DataFrame({"scenario": list(chance), "probability": list(chance.values())})
    for when in ("_before", ""):
        table[f"objective{when}"] = [
            result.metrics.get(f"scenario_objective_{s}{when}") for s in chance
        ]
    summary = Summary(_sentence(parts, len(chance)), tables={"scenarios": table})
    summary.headlines = [
        f"The plan is judged by {_RISKS[joined.risk]} over {len(chance)} scenarios."
    ]
    if resolve is not None:
        ScenarioValues(whole, result, parts, resolve, summary).add()
    summary.tables |= _side_by_side(parts)
    attach(result, summary)
    if parts:
        _review(result, parts, likeliest({s: chance[s] for s in parts}))


def _state_parameters(whole: Model, result: Result) -> None:
    """Those that differ stand under each scenario."""
    joined, stated = record_of(whole).joined, {}
    assert joined is not None
    for s, block in whole.scenario.items():
        case = record_of(block).case
        stated[s] = {} if case is None else parameters_now(block)
    differing = {
        name for own in stated.values() for name in own
        if any(other.get(name) != own[name] for other in stated.values())
    }  # fmt: skip
    common = result.parameters | next(iter(stated.values()))
    result.parameters = {name: setting for name, setting in common.items() if name not in differing}
    result.details["over_scenarios"] = {
        "risk": joined.risk,
        "level": None if whole.component("level") is None else whole.level.value,
        "recourse": joined.recourse,
        "scenarios": {
            str(s): {"probability": whole.probability[s].value}
            | {name: setting for name, setting in own.items() if name in differing}
            for s, own in stated.items()
        },
    }


def _hopeless(whole: Model, resolve: Resolve) -> list[str]:
    models = {s: nearest_own_model(whole, s) for s in whole.scenarios}
    results = {s: resolve(model) for s, model in models.items() if model is not None}
    failed = [
        f"The scenario '{s}' fails on its own. {result.verdict}"
        for s, result in results.items()
        if not result.is_feasible
    ]
    if failed or len(results) < len(models):
        return failed
    return ["Each scenario has a feasible plan of its own, but none was found that suits them all."]


def _evaluated(whole: Model, scenario: Index, result: Result, evaluate: Evaluate) -> Result | None:
    """The plan's result in one scenario, as its own problem reports it."""
    model = alone(whole.scenario[scenario])[0]
    design = DesignVariables(model)
    try:
        return evaluate(
            model,
            design.describe(
                np.array([variable.value or 0 for variable in design.variables], float)
            ),
        )
    except InputError as error:
        result.warnings.append(f"The report leaves out the tables of scenario {scenario}: {error}")
        return None


def _sentence(parts: ByIndex[Result], count: int) -> str:
    by_plan: dict[str, list[str]] = {}
    for s, part in parts.items():
        # What follows the first sentence is the plan's effect, which the tables have.
        plan = re.split(r"(?<=\.) (?=[A-Z])", part.review.summary)[0]
        by_plan.setdefault(plan, []).append(str(s))
    if len(by_plan) == 1 and len(parts) == count:
        return next(iter(by_plan))
    told = [f"In {in_words(names)}: {plan}" for plan, names in by_plan.items()]
    return " ".join(told[:4] + ["The table `design` has the rest."] * (len(told) > 4 or not told))


def _side_by_side(parts: ByIndex[Result]) -> dict[str, pd.DataFrame]:
    """The problem's tables, with a column for the scenario. A region's pairs are left out."""
    by_name: dict[str, dict[Index, pd.DataFrame]] = {}
    for s, part in parts.items():
        groups = pd.DataFrame([group.model_dump() for group in part.review.groups])
        metrics = pd.DataFrame(
            [
                (metric, part.metrics.get(f"{metric}_before", math.nan), figure)
                for metric, figure in part.metrics.items()
                if not metric.endswith("_before")
            ],
            columns=["metric", "before", "after"],
        )
        own = {
            "groups": groups.rename(columns={"name": "group"}),
            "metrics": metrics,
            **part.tables,
        }
        for name, table in own.items():
            if name != "design" and 0 < len(table) <= limits.MOST_LISTED_PAIRS:
                by_name.setdefault(name, {})[s] = table.rename(columns={"scenario": "own_scenario"})
    return {
        f"scenario_{name}": pd.concat(tables, names=["scenario"])
        .reset_index(0)
        .reset_index(drop=True)
        for name, tables in by_name.items()
    }


def _review(result: Result, parts: ByIndex[Result], shown_scenario: Index) -> None:
    own, shown = result.review, parts[shown_scenario].review
    said = set(result.warnings)
    for s, part in parts.items():
        new = [warning for warning in part.warnings if not any(warning in known for known in said)]
        result.warnings += [
            f"In scenario {s}: {warning}"
            for warning in new
            if not warning.startswith("The plan fails")
        ]
    result.review = shown.model_copy(
        update={
            "summary": own.summary,
            "headlines": [
                own.headlines[0],
                *(f"In the likeliest, {shown_scenario}: {line}" for line in shown.headlines[:2]),
                *own.headlines[1:],
            ],
            "fairness": [f"In {shown_scenario}: {line}" for line in shown.fairness],
            "groups": [
                group.model_copy(update={"name": f"{s}: {group.name}"})
                for s, part in parts.items()
                for group in part.review.groups
            ],
            "assumptions": [
                f"The maps, the Lorenz curve and who loses most are of the likeliest scenario, "
                f"{shown_scenario}. Metrics are expected values.",
                *own.assumptions,
                *shown.assumptions,
            ],
        }
    )
