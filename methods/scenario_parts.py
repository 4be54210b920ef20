"""One scenario of a model over scenarios as a model of its own, with the edits that concern it."""

import zlib
from collections.abc import Iterable, Mapping
from copy import deepcopy
from typing import Any

import casadi as ca
import numpy as np
import pyomo.environ as pyo

from ..formulations.algebra.components import (
    Model,
    active_algebra,
    add_under_free_name,
    copy_model,
)
from ..formulations.algebra.declarations import set_do_nothing
from ..formulations.algebra.record import record_of
from ..formulations.algebra.scenarios import alone
from ..formulations.algebra.terms import nodes_of, suffix_of
from ..formulations.followers.follower import followers
from ..formulations.scenario_edits import added_constraints, as_built
from ..models.arrays import Floats
from ..solvers.evaluation.bilevel import Bilevel
from ..solvers.evaluation.evaluator import VALUE, Evaluator
from ..solvers.result import finite


def own_model(whole: Model, scenario: Any, with_edits: bool = False) -> Model | None:
    """None if it reads what lies outside it.

    `with_edits` adds what the modeler has since asked of the whole: bounds and constraints.
    """
    model, twins = alone(whole.scenario[scenario])
    if with_edits:
        was, today = as_built(whole), suffix_of(whole, "do_nothing")
        for one in (it.variable for it in record_of(whole.scenario[scenario]).shared):
            own, (lower, upper) = twins[id(one)], was[id(one)]
            own.fixed = one.fixed
            if one in today:
                set_do_nothing(own.parent_component(), {own.index(): today[one]})
            if one._lb is not lower or one._ub is not upper:
                own.bounds = one.bounds
        rows = add_under_free_name(model, "of_the_whole", pyo.ConstraintList())
        for row in added_constraints(whole):
            rows.add(deepcopy(row.expr, twins))
    inputs = (it for block in followers(model) for it in block.follower.inputs(block))
    algebra = [*(it for _, it in active_algebra(model)), *inputs]
    return None if _reads_outside(model, algebra) else model


def _reads_outside(model: Model, algebra: Iterable[Any]) -> bool:
    variables = (it for it in nodes_of(algebra, briefly=True) if it.is_variable_type())
    return any(it.model() not in (None, model) for it in variables)


def signature_of(model: Model) -> tuple[int, Floats]:
    """A checksum of the compiled algebra, and numbers that the rest of the model changes."""
    bilevel = Bilevel(model)
    leader = ca.Function("leader", [bilevel.symbols], [bilevel.objective, bilevel.bodies])
    functions = [leader, *(it.responder.inputs.function for it in bilevel.followers)]
    limits = bilevel.design.lower, bilevel.design.upper, bilevel.lower, bilevel.upper
    checksum = zlib.crc32("".join(it.serialize() for it in functions).encode())
    return checksum, np.concatenate([Evaluator(bilevel).signature(), *limits])


def is_same(one: tuple[int, Floats] | None, other: tuple[int, Floats]) -> bool:
    return one is not None and one[0] == other[0] and np.allclose(one[1], other[1], 1e-9, 0)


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
