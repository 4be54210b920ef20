"""One scenario of a model over scenarios as a model of its own, with the edits that concern it."""

from collections.abc import Iterable, Mapping
from copy import deepcopy
from typing import Any

import pyomo.environ as pyo

from ..algebra.components import Model, active_algebra, add_under_free_name, copy_model
from ..algebra.declarations import set_do_nothing
from ..algebra.record import record_of
from ..algebra.terms import nodes_of, suffix_of
from ..followers.follower import followers
from ..formulations.scenarios.copying import alone
from ..formulations.scenarios.edits import added_constraints, as_built, has_other_bounds
from ..models.arrays import Floats
from .bilevel import Bilevel
from .evaluator import VALUE, Evaluator
from .result import finite


def own_model(whole: Model, scenario: Any, with_constraints: bool = True) -> Model | None:
    """With the bounds and fixings that the modeler has since put on the shared decisions.

    `with_constraints` adds those on the whole. None if it then reads what lies outside it.
    """
    model, twins = alone(whole.scenario[scenario])
    was, today = as_built(whole), suffix_of(whole, "do_nothing")
    for one in (it.variable for it in record_of(whole.scenario[scenario]).shared):
        own = twins[id(one)]
        own.fixed = one.fixed
        if one in today:
            set_do_nothing(own.parent_component(), {own.index(): today[one]})
        if has_other_bounds(one, was[id(one)]):
            own.bounds = one.bounds
    rows = add_under_free_name(model, "of_the_whole", pyo.ConstraintList())
    for row in added_constraints(whole) if with_constraints else ():
        rows.add(deepcopy(row.expr, twins))
    inputs = (it for block in followers(model) for it in block.follower.inputs(block))
    algebra = [*(it for _, it in active_algebra(model)), *inputs]
    return None if _reads_outside(model, algebra) else model


def nearest_own_model(whole: Model, scenario: Any) -> Model | None:
    """Without the constraints on the whole, if they tie the scenarios together."""
    return own_model(whole, scenario) or own_model(whole, scenario, with_constraints=False)


def likeliest(chance: Mapping[Any, float]) -> Any:
    """Among equals, the first by name, so that the scenarios' order plays no part."""
    return min(chance, key=lambda scenario: (-chance[scenario], str(scenario)))


def _reads_outside(model: Model, algebra: Iterable[Any]) -> bool:
    variables = (it for it in nodes_of(algebra, briefly=True) if it.is_variable_type())
    return any(it.model() not in (None, model) for it in variables)


def risk_of(
    whole: Model, outcomes: Mapping[Any, float], design: Floats | None = None
) -> float | None:
    """The objective if the scenarios had these outcomes, by default at the design it holds."""
    copy = copy_model(whole)[0]
    for scenario, outcome in outcomes.items():
        copy.scenario_objective[scenario] = outcome
    bilevel = Bilevel(copy)
    design = bilevel.design.current() if design is None else design
    return finite(bilevel.sign * Evaluator(bilevel)(design).score[VALUE])
