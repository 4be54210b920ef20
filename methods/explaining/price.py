"""What `min_gain_ratio` costs in the objective."""

from ...algebra.components import copy_model
from ...algebra.pyomo_types import Component, Model
from ...algebra.record import model_and_scenarios
from ...evaluation.result import Result
from ...reports.summaries.summary import Resolve
from ...solvers.running import progress


def fair_share_rules(model: Model) -> list[Component]:
    found = (home.component("min_gain_ratio") for home in model_and_scenarios(model))
    return [rule for rule in found if hasattr(rule, "deactivate") and rule.active]


def add_price(model: Model, result: Result, resolve: Resolve) -> None:
    free = copy_model(model)[0]
    for rule in fair_share_rules(free):
        rule.deactivate()
    progress.say("Solving without `min_gain_ratio`, for its price")
    other = resolve(free)
    if other.objective is None or result.objective is None or other.interrupted:
        result.warnings.append(
            "The price of `min_gain_ratio` is not known, as its solve found no plan."
        )
        return
    sign = 1 if result.sense == "minimize" else -1
    price = max(sign * (result.objective - other.objective), 0.0)
    price *= price > 1e-9 * abs(result.objective)
    result.metrics["price_of_min_gain_ratio"] = price
    result.metrics["objective_without_min_gain_ratio"] = result.objective - sign * price
    is_proven = result.details["is_price_proven"] = result.status == other.status == "optimal"
    size = f"{100 * price / abs(other.objective):.2g}% of" if other.objective else f"{price:.4g} in"
    result.review.fairness.append(
        (
            f"Requiring a fair share gives up {size} what the plan aims at"
            if price
            else "Requiring a fair share gives up nothing of what the plan aims at"
        )
        + ("." if is_proven else ", among the plans that were found.")
    )
