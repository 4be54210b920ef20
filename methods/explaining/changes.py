"""A plan as a list of changes, and what any mix of them comes to."""

import math
from collections.abc import Sequence

import numpy as np
import pyomo.environ as pyo

from ...algebra.pyomo_types import Algebra, Model
from ...algebra.record import problem_of, record_of
from ...evaluation.design import index_text
from ...evaluation.do_nothing import at_design
from ...evaluation.evaluator import GAP, VALUE, Evaluation
from ...evaluation.task import Task
from ...followers.response import UNKNOWN
from ...modeling.disparity import group_outcomes
from ...models.arrays import Floats
from ...reports.summaries.costs import COST_METRICS

# Their entries with one first index are one decision: a link's type, a route, a signal's timing.
_BY_FIRST_INDEX = ("road_type", "uses", "green")
# As a share of a continuous variable's size.
_NO_CHANGE = 1e-6


def decisions(task: Task) -> dict[str, list[int]]:
    """The places of the variables that change together, by name. Helpers are in none."""
    variables, is_built_in = (
        task.bilevel.design.variables,
        problem_of(task.bilevel.model) != "custom",
    )
    choices = {at: gene.variables[0] for gene in task.space.genes for at in gene.variables}
    first: dict[object, str] = {}
    found: dict[str, list[int]] = {}
    for at in np.delete(np.arange(len(variables)), task.space.helpers).tolist():
        component, index = variables[at].parent_component(), variables[at].index()
        if is_built_in and component.local_name in _BY_FIRST_INDEX and isinstance(index, tuple):
            key: object = (id(component), index := index[0])
        elif is_built_in and component.local_name in ("toll", "charges"):
            key = id(component.index_set()), index
        else:
            key = choices.get(at, at)
        name = component.name + f"[{index_text(index)}]" * (index is not None)
        found.setdefault(first.setdefault(key, name), []).append(at)
    return found


def differing(
    task: Task, own: dict[str, list[int]], one: Floats, other: Floats, share: float = _NO_CHANGE
) -> dict[str, list[int]]:
    """The decisions in which two designs differ, a continuous one by over a `share` of its size."""
    design = task.bilevel.design
    differs = np.abs(one - other) > np.where(design.is_integer, 1e-9, share * design.sizes)
    return {name: places for name, places in own.items() if differs[places].any()}


def setting_in_words(task: Task, places: Sequence[int], design: Floats) -> str:
    variables = task.bilevel.design.variables
    if len({id(variables[at].parent_component()) for at in places}) > 1 or len(places) == 1:
        return f"{design[places[0]]:.6g}"
    if not task.bilevel.design.is_integer[places].all():
        return "/".join(f"{design[at]:.4g}" for at in places)
    indices = (variables[at].index() for at in places if design[at])
    return " ".join(str(own[-1] if isinstance(own, tuple) else own) for own in indices) or "none"


class Figures:
    """The objective, the cost and each group's outcome, at any design."""

    def __init__(self, task: Task) -> None:
        self._task, model = task, task.bilevel.model
        self.measure, self.means = _means(model)
        names = COST_METRICS * (problem_of(model) != "custom") or ("spent", "cost")
        is_metric = (
            getattr(model.component(name), "is_named_expression_type", bool)() for name in names
        )
        self.cost_name = next(
            (name for name, is_so in zip(names, is_metric, strict=True) if is_so), ""
        )

    def __call__(self, evaluation: Evaluation) -> tuple[float, float, dict[str, float]]:
        """A design with no response has none of these."""
        bilevel = self._task.bilevel
        if not evaluation.score[GAP] < UNKNOWN:
            return math.nan, math.nan, dict.fromkeys(self.means, math.nan)
        responses = bilevel.all_responses(evaluation.responses)
        value_of = at_design(bilevel.design.variables, evaluation.design, responses)
        cost = value_of(bilevel.model.component(self.cost_name)) if self.cost_name else math.nan
        value = float(bilevel.sign * evaluation.score[VALUE])
        means = {group: float(value_of(mean)) for group, mean in self.means.items()}
        return value if math.isfinite(value) else math.nan, float(cost), means


def _means(model: Model) -> tuple[str, dict[str, Algebra]]:
    """Over scenarios, they are expected values."""
    if record_of(model).joined is None:
        if (found := group_outcomes(model)) is None:
            return "", {}
        return found.measure, {
            group: total / found.persons[group]
            for group, total in found.totals.items()
            if pyo.value(found.persons[group]) > 0
        }
    each = {s: _means(block) for s, block in model.scenario.items()}
    (measure, first), *_ = each.values()
    return measure, {
        group: sum(model.probability[s] * means[group] for s, (_, means) in each.items())
        for group in first
        if all(group in means for _, means in each.values())
    }
