"""A `road-design` plan, for people."""

import pandas as pd
import pyomo.environ as pyo

from ...algebra.pyomo_types import Model
from ...algebra.record import case_of
from ...evaluation.result import Result
from ...models.road_design import RoadDesign
from .summary import Resolve, Summary, in_words
from .traffic import road_summary

# A saving below this share of a trip's time is one that nobody would notice.
_NOTICEABLE = 1e-4
READS = ("build", "roads", "data.cost")


def summarize(model: Model, result: Result, resolve: Resolve | None) -> Summary:
    data: RoadDesign = case_of(model).data
    built = {
        name: project for name, project in data.projects.items() if result.design["build"][name]
    }
    widened = [name for name, project in built.items() if not project.new_links]
    new = [name for name in built if name not in widened]
    actions = [
        f"{verb} {in_words(names)}" for verb, names in (("widen", widened), ("build", new)) if names
    ]
    plan = ", and ".join(actions) or "build nothing"

    summary = road_summary(model, result, f"{plan[0].upper()}{plan[1:]}.", data.demand)
    summary.tables["projects"] = pd.DataFrame(
        [(name, pyo.value(model.data.cost[name]), int(name in built)) for name in data.projects],
        columns=["project", "cost", "build"],
    )
    kinds = {link: "not built" for project in data.projects.values() for link in project.new_links}
    for project in built.values():
        kinds |= dict.fromkeys(project.added_capacity, "widened")
        kinds |= dict.fromkeys(project.new_links, "new")
    summary.draw(data.network, kinds, ["widened", "new", "not built"])
    if built and summary.outcomes is not None and summary.outcomes.loss.min() > -_NOTICEABLE:
        summary.warnings.append(
            "This plan helps no one: no trip gets faster by 0.01%. An equity objective, as z4, z8 "
            "or z9, may reward that. Set `min_gain` to ask for a gain in mean travel time."
        )
    return summary
