"""Add to a result the summary that people read."""

from ..algebra.pyomo_types import Model
from ..algebra.record import problem_of, record_of
from ..evaluation.result import Result
from ..evaluation.task import Task
from ..models.errors import examples
from ..reports.summaries import traffic
from ..reports.summaries.cautions import add_cautions
from ..reports.summaries.costs import cost_in_words
from ..reports.summaries.disparity import add_disparity
from ..reports.summaries.summary import Resolve, Summary, attach
from .evaluating import score_plan
from .problems import PROBLEMS
from .scenarios.summary import add_scenario_summary


def evaluated(model: Model, design: object) -> Result:
    add_summary(model, result := score_plan(Task.of(model, is_given=True), design))
    return result


def add_summary(model: Model, result: Result, resolve: Resolve | None = None) -> None:
    summary, has_plan = None, bool(result.design) and result.objective is not None
    if record_of(model).joined is not None:
        add_scenario_summary(model, result, resolve, evaluated)
    elif has_plan:
        summary = _summary_of(model, result, resolve)
        summary.cost = summary.cost or cost_in_words(result)
        if problem_of(model) != "custom":
            add_disparity(summary, result.parameters)
        attach(result, summary)
    if has_plan:
        if (case := record_of(model).case) is not None:
            result.review.assumptions = [*case.assumptions, *result.review.assumptions]
        add_cautions(model, result, summary)


def seconds_to_sum_up(model: Model) -> float:
    """Where a problem knows that its summary takes long."""
    problem = PROBLEMS.get(problem_of(model))
    estimate = getattr(problem and problem.summarizer, "seconds_for", None)
    return float(estimate(model)) if estimate else 0.0


def _summary_of(model: Model, result: Result, resolve: Resolve | None) -> Summary:
    """A built-in problem's own needs that problem's components."""
    if (name := problem_of(model)) in PROBLEMS:
        summarizer = PROBLEMS[name].summarizer
        if not (lacking := [part for part in summarizer.READS if not _has(model, part)]):
            own = summarizer.summarize(model, result, resolve)
            traffic.add_other_equilibria(own, model)
            return own
        result.warnings.append(
            f"The report leaves out the tables, headlines and map that are {name}'s own, as "
            f"they read what this model lacks: {examples(lacking)}."
        )
    return traffic.summarize(model, result, resolve)


def _has(model: Model, name: str) -> bool:
    return model.find_component(name) is not None
