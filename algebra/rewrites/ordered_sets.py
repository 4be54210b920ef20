"""The special ordered sets of `pyo.Piecewise`, stated with binary variables."""

from collections.abc import Sequence

import pyomo.environ as pyo
from pyomo.core.base.piecewise import PiecewiseData

from ..components import add_under_free_name
from ..pyomo_types import Algebra, Component, Model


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
