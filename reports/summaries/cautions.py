"""What a headline must say before a plan is taken for a good one."""

import numpy as np

from ...algebra.pyomo_types import Model
from ...algebra.record import problem_of
from ...algebra.terms import nodes_of
from ...evaluation.bilevel import active_objective
from ...evaluation.result import Result
from ...models import equity
from ...models.arrays import Floats
from .summary import NOISE, Outcomes, Summary

# The built-in metrics that fall when the better-off lose: between persons, and between groups.
_AMONG_PERSONS = {"gini", "theil", "access_gini", "access_palma", "variation"}
_AMONG_GROUPS = {"z3", "z4", "z7", "z8", "gain_gap"}
_SAFEGUARDS = {
    "road-design": "Set `min_gain` to require a gain in mean travel time",
    "road-pricing": "Set `max_loss` to limit what any group may lose",
    "transit-network": "Set `max_loss` to limit what any zone or trip may lose",
    "transit-routes": "Set `max_loss` to limit what any zone or trip may lose",
    "transit-frequency": "Set `min_frequency` to keep each route's service",
}
_OWN_SAFEGUARD = "Add a constraint that keeps each one's outcome near its `_before` figure"
_SAME = 1e-6


def add_cautions(model: Model, result: Result, summary: Summary | None) -> None:
    """Each opens the headlines, and has a short form in the plan's own sentence."""
    review = result.review
    cautions = [_worse_than_today(result), _levels_down(model, result, summary)]
    if others := result.details.get("other_equilibria"):
        cautions.append(
            (
                "Traffic could settle in several ways, so its effects are not sure.",
                "These figures are for travellers who adjust from today. They could also settle "
                f"at {others[0]}.",
            )
        )
    for short, in_full in filter(None, cautions):
        review.summary = f"{review.summary} {short}"
        review.headlines = [in_full, *review.headlines]
    if cautions[1]:
        result.warnings.append(cautions[1][1])
    if unfinished := _unfinished(result):
        review.summary = unfinished


def _unfinished(result: Result) -> str:
    if not result.details.get("was_stopped") or result.status == "optimal":
        return ""
    is_nothing = result.details["doing_nothing"]["is_the_plan"]
    if result.evaluations < 2:
        shown = "doing nothing" if is_nothing else f"its first plan: {result.review.summary}"
        return f"The search ended before it compared any plans. This is only {shown.rstrip('.')}."
    if is_nothing:
        return (
            f"The search was stopped after {result.evaluations:,} plans, none of them better than "
            "doing nothing. A better one may exist."
        )
    return ""


def _loss_on_today(result: Result) -> float:
    """How much worse the objective is than if nothing is done. Rounding counts as 0."""
    today = result.details["doing_nothing"]
    if today["objective"] is None or result.objective is None or today["is_the_plan"]:
        return 0.0
    loss = (result.objective - today["objective"]) * (1 if result.sense == "minimize" else -1)
    noise = _SAME * abs(today["objective"]) + 3 * (result.objective_error or 0)
    return float(loss) if abs(loss) > noise else 0.0


def _worse_than_today(result: Result) -> tuple[str, str] | None:
    if _loss_on_today(result) <= 0:
        return None
    today = result.details["doing_nothing"]
    figures = f"{result.objective:,.7g}, against {today['objective']:,.7g} if nothing is done"
    cause = f" The model rules that out: {'; '.join(today['breaks'])}." * bool(today["breaks"])
    return (
        "By its own goal, this plan is worse than today.",
        f"This plan is worse than today: it scores {figures}.{cause}",
    )


def _levels_down(model: Model, result: Result, summary: Summary | None) -> tuple[str, str] | None:
    """Whether the plan would lower no inequality if all its losses were undone."""
    if summary is None or _loss_on_today(result) >= 0:
        return None
    metrics = {
        id(metric): name
        for name in (*_AMONG_PERSONS, *_AMONG_GROUPS)
        if (metric := model.component(name)) is not None
    }
    nodes = nodes_of([active_objective(model).expr], briefly=True) if metrics else ()
    read = {metrics[id(node)] for node in nodes if id(node) in metrics}
    outcomes = summary.by_zone if any("access" in name for name in read) else summary.outcomes
    if outcomes is None or not (outcomes.loss[outcomes.weights > 0] > NOISE).any():
        return None
    if read & _AMONG_GROUPS:
        is_levelled = not _some_group_gains(outcomes)
    elif read or (problem_of(model) == "custom" and _gini_falls(outcomes, outcomes.after)):
        kept_gains = np.where(outcomes.loss < 0, outcomes.after, outcomes.before)
        has_gains = (outcomes.loss[outcomes.weights > 0] < -NOISE).any()
        is_by_gini = bool(read - {"variation"})
        is_levelled = not has_gains or (is_by_gini and not _gini_falls(outcomes, kept_gains))
    else:
        return None
    short = "It lowers inequality only by making people worse off."
    safeguard = _SAFEGUARDS.get(problem_of(model), _OWN_SAFEGUARD)
    return (short, f"This plan{short.removeprefix('It')} {safeguard}.") if is_levelled else None


def _some_group_gains(outcomes: Outcomes) -> bool:
    gains = (outcomes.after - outcomes.before) * (1 if outcomes.higher_is_better else -1)
    groups = outcomes.groups.values() or [outcomes.weights]
    return any(group @ gains > NOISE * (group @ np.abs(outcomes.before)) for group in groups)


def _gini_falls(outcomes: Outcomes, after: Floats) -> bool:
    if not (np.isfinite(outcomes.before + after) & (np.minimum(outcomes.before, after) >= 0)).all():
        return False
    then, now = (equity.gini(outcome, outcomes.weights) for outcome in (outcomes.before, after))
    return bool(now < then * (1 - _SAME))
