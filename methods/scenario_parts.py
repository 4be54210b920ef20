"""One scenario of a model over scenarios as a model of its own, with the edits that concern it."""

from collections.abc import Iterable, Mapping
from copy import deepcopy
from typing import Any

import numpy as np
import pyomo.environ as pyo

from ..formulations.algebra.components import (
    Model,
    active_algebra,
    add_under_free_name,
    copy_model,
)
from ..formulations.algebra.record import record_of
from ..formulations.algebra.scenarios import alone
from ..formulations.algebra.terms import nodes_of
from ..formulations.followers.follower import followers
from ..models.arrays import Floats
from ..solvers.evaluation.bilevel import Bilevel
from ..solvers.evaluation.evaluator import VALUE, Evaluator
from ..solvers.result import finite


def _outside_scenarios(whole: Model, kinds: Any) -> list[Any]:
    blocks = [whole]
    for block in blocks:
        inner = block.component_data_objects(pyo.Block, active=True, descend_into=False)
        blocks += [it for it in inner if it.parent_component() is not whole.scenario]
    return [
        it
        for block in blocks
        for it in block.component_data_objects(kinds, True, descend_into=False)
    ]


def as_joined(whole: Model) -> list[tuple[Any, Any]]:
    """What the objective and the shared variables are now, to tell later edits by."""
    risk = [it for it in _outside_scenarios(whole, pyo.Expression) if "_objective" in it.name]
    rows = _outside_scenarios(whole, (pyo.Objective, pyo.Constraint))
    return [
        *((it, it.expr) for it in (*risk, *rows)),
        *((it, (it._lb, it._ub, it.fixed)) for it in _outside_scenarios(whole, pyo.Var)),
    ]


def _as_it_was(whole: Model) -> dict[int, Any]:
    joined = record_of(whole).joined
    assert joined is not None
    return {id(component): state for component, state in joined.as_built}


def has_its_objective(whole: Model) -> bool:
    """Whether the objective is still the risk that it was built with."""
    was = _as_it_was(whole)
    now = [it for it in as_joined(whole) if it[0].ctype is not pyo.Var]
    kept = [
        id(it) in was and was[id(it)] is expr
        for it, expr in now
        if id(it) in was or it.ctype is pyo.Objective
    ]
    is_maximized = f"{record_of(whole).joined.risk}_objective" in record_of(whole).goods  # type: ignore[union-attr]
    rows = sum(not isinstance(it, tuple) for it in was.values())
    return all(kept) and len(kept) == rows and whole.objective.is_minimizing() != is_maximized


def own_model(whole: Model, scenario: Any, with_edits: bool = False) -> Model | None:
    """None if it reads what lies outside it.

    `with_edits` adds what the modeler has since asked of the whole: bounds and constraints.
    """
    model, twins = alone(whole.scenario[scenario])
    if with_edits:
        was = _as_it_was(whole)
        for one in (it.variable for it in record_of(whole.scenario[scenario]).shared):
            own, (lower, upper, _) = twins[id(one)], was[id(one)]
            own.fixed = one.fixed
            if one._lb is not lower or one._ub is not upper:
                own.bounds = one.bounds
        added = [it for it in _outside_scenarios(whole, pyo.Constraint) if id(it) not in was]
        rows = add_under_free_name(model, "of_the_whole", pyo.ConstraintList())
        for row in added:
            rows.add(deepcopy(row.expr, twins))
    inputs = (it for block in followers(model) for it in block.follower.inputs(block))
    algebra = [*(it for _, it in active_algebra(model)), *inputs]
    return None if _reads_outside(model, algebra) else model


def _reads_outside(model: Model, algebra: Iterable[Any]) -> bool:
    variables = (it for it in nodes_of(algebra, briefly=True) if it.is_variable_type())
    return any(it.model() is not model for it in variables)


def signature_of(model: Model) -> Floats:
    """Numbers that nearly any change to the model changes."""
    bilevel = Bilevel(model)
    limits = bilevel.design.lower, bilevel.design.upper, bilevel.lower, bilevel.upper
    return np.concatenate([Evaluator(bilevel).signature(), *limits])


def is_same(one: Floats | None, other: Floats) -> bool:
    return one is not None and one.shape == other.shape and np.allclose(one, other, 1e-9, 0)


def risk_of(whole: Model, outcomes: Mapping[Any, float]) -> float | None:
    """The objective if the scenarios had these outcomes."""
    copy = copy_model(whole)[0]
    for scenario, outcome in outcomes.items():
        copy.scenario_objective[scenario] = outcome
    bilevel = Bilevel(copy)
    return finite(bilevel.sign * Evaluator(bilevel)(bilevel.design.current()).score[VALUE])
