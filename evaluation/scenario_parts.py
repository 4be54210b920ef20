"""One scenario of a model over scenarios as a model of its own, with the edits that concern it."""

from collections.abc import Iterable, Mapping
from copy import deepcopy

import pyomo.environ as pyo

from ..algebra.components import active_algebra, add_under_free_name, copy_model
from ..algebra.declarations import set_do_nothing
from ..algebra.pyomo_types import Algebra, ByIndex, Index, Model
from ..algebra.record import record_of
from ..algebra.terms import nodes_of, suffix_of
from ..followers.follower import followers
from ..formulations.scenarios.copying import alone
from ..formulations.scenarios.edits import added_constraints, as_built, has_other_bounds
from ..models.arrays import Floats
from .bilevel import Bilevel
from .evaluator import VALUE, Evaluator
from .result import finite


def own_model(whole: Model, scenario: Index, with_constraints: bool = True) -> Model | None:
    """With the bounds and fixings that the modeler has since put on the shared decisions.

    `with_constraints` adds those on the whole. None if it then reads what lies outside it.
    """
    model, twins = alone(whole.scenario[scenario])
    was, today = as_built(whole), suffix_of(whole, "do_nothing")
    for one in (decision.variable for decision in record_of(whole.scenario[scenario]).shared):
        own = twins[id(one)]
        own.fixed = one.fixed
        if one in today:
            set_do_nothing(own.parent_component(), {own.index(): today[one]})
        if has_other_bounds(one, was[id(one)]):
            own.bounds = one.bounds
    rows = add_under_free_name(model, "of_the_whole", pyo.ConstraintList())
    for row in added_constraints(whole) if with_constraints else ():
        rows.add(deepcopy(row.expr, twins))
    inputs = (
        input_algebra
        for block in followers(model)
        for input_algebra in block.follower.inputs(block)
    )
    algebra = [*(expression for _, expression in active_algebra(model)), *inputs]
    return None if _reads_outside(model, algebra) else model


def nearest_own_model(whole: Model, scenario: Index) -> Model | None:
    """Without the constraints on the whole, if they tie the scenarios together."""
    return own_model(whole, scenario) or own_model(whole, scenario, with_constraints=False)


def likeliest(chance: Mapping[Index, float]) -> Index:
    """Among equals, the first by name, so that the scenarios' order plays no part."""
    return min(chance, key=lambda scenario: (-chance[scenario], str(scenario)))


def _reads_outside(model: Model, algebra: Iterable[Algebra]) -> bool:
    variables = (node for node in nodes_of(algebra, briefly=True) if node.is_variable_type())
    return any(variable.model() not in (None, model) for variable in variables)


def risk_of(whole: Model, outcomes: ByIndex[float], design: Floats | None = None) -> float | None:
    """The objective if the scenarios had these outcomes, by default at the design it holds."""
    copy = copy_model(whole)[0]
    for scenario, outcome in outcomes.items():
        copy.scenario_objective[scenario] = outcome
    bilevel = Bilevel(copy)
    design = bilevel.design.current() if design is None else design
    return finite(bilevel.sign * Evaluator(bilevel)(design).score[VALUE])
