"""Listed values, and the ordered sets of `pyo.Piecewise`, stated with binary variables."""

from collections.abc import Sequence
from typing import TypeAlias

import pyomo.environ as pyo
from pyomo.core.base.piecewise import PiecewiseData

from ..components import add_under_free_name
from ..pyomo_types import Algebra, Component, Model, Variable
from ..terms import dot, listed_values

# A variable, one of its values, and the binary that is 1 if it has that value.
Choice: TypeAlias = tuple[Variable, float, Variable]


def piecewise_sets(model: Model) -> list[Component]:
    """Each holds weights that sum to 1, of which only two neighbours may be above 0."""
    sets = model.component_data_objects(pyo.SOSConstraint, active=True)
    return [
        ordered_set for ordered_set in sets if isinstance(ordered_set.parent_block(), PiecewiseData)
    ]


def neighbours_only(weights: Sequence[Algebra], pieces: Sequence[Algebra]) -> list[Algebra]:
    """Terms that must be at most 0. `pieces` has a binary for each two neighbouring weights."""
    beside = (pieces[max(at - 1, 0) : at + 1] for at in range(len(weights)))
    return [
        *(weight - sum(own) for weight, own in zip(weights, beside, strict=True)),
        sum(pieces) - 1,
    ]


def replace_piecewise_sets(model: Model) -> None:
    for ordered in piecewise_sets(model):
        weights, block = list(ordered.get_variables()), ordered.parent_block()
        pieces = pyo.Var(range(len(weights) - 1), within=pyo.Binary)
        add_under_free_name(block, "piece", pieces)
        rows = add_under_free_name(block, "one_piece", pyo.ConstraintList())
        for term in neighbours_only(weights, list(pieces.values())):
            rows.add(term <= 0)
        block.del_component(ordered.parent_component())


def replace_listed_values(model: Model, variables: Sequence[Variable]) -> list[Choice]:
    """A variable with a finite Set of values becomes continuous, and a binary picks its value."""
    choices: list[Choice] = []
    for variable in variables:
        if (listed := listed_values(variable)) is not None:
            variable.domain, variable.bounds = pyo.Reals, variable.bounds
            if not variable.fixed:
                picks = pyo.Var(range(len(listed)), within=pyo.Binary)
                add_under_free_name(model, "lifted_value", picks)
                rows = add_under_free_name(model, "lifted_choice", pyo.ConstraintList())
                rows.add(sum(picks.values()) == 1 if listed else pyo.Constraint.Infeasible)
                rows.add(variable == dot(listed, picks.values()))
                choices += zip([variable] * len(listed), listed, picks.values(), strict=True)
    return choices
