"""How one class's trips reach its responder: as numbers, as inputs, or as demand curves."""

from collections.abc import Sequence

import casadi as ca
import numpy as np
import pyomo.environ as pyo

from ...algebra.arrays import is_data_over
from ...algebra.pyomo_types import Algebra, Block, Component
from ...models.arrays import Floats
from ...models.errors import InputError
from ...solvers.symbolic.translator import Translator
from .demand_curves import DemandCurves, reads, variables_beside


def has_demand_curves(block: Block) -> bool:
    is_data = getattr(block.component("trips"), "ctype", None) is not pyo.Expression
    return not is_data and reads(block.follower.trips(block), block.time)


def compile_trips(
    block: Block, sources: Sequence[Component]
) -> tuple[Floats | None, DemandCurves | None, list[Algebra]]:
    """The trips if no design changes them, or else their curves if any, and the further inputs."""
    if is_data_over(block.trips, block.follower.pairs):
        volumes = block.trips.numbers.copy()
    elif has_demand_curves(block):
        stated, costs = block.follower.trips(block), [block.time[pair] for pair in block.pairs]
        others = variables_beside(stated, block.time)
        return None, DemandCurves(stated, costs, (), others, np.ones(len(stated))), others
    else:
        trips = Translator(sources).each(stated := block.follower.trips(block))
        if not (isinstance(trips, np.ndarray) or trips.is_constant()):
            return None, None, stated
        volumes = np.array(ca.DM(trips)).ravel()
    for at in np.flatnonzero(~((volumes >= 0) & (volumes < np.inf)))[:1]:
        entry = block.follower.trips(block)[at]
        raise InputError(f"{entry} is {volumes[at]:g}. Trips must be finite, and at least 0.")
    return volumes, None, []
