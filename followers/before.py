"""The `_before` Params, which hold a follower's response to doing nothing."""

import math

import numpy as np
import pyomo.environ as pyo

from ..algebra.arrays import is_array, param_over
from ..algebra.pyomo_types import Component


def add_before(output: Component) -> None:
    """`NAME_before` beside an output. Each solve fills it with the response to doing nothing."""
    block, name = output.parent_block(), f"{output.local_name}_before"
    if is_array(output) and not hasattr(block, name):
        nothing = np.full(len(output), math.nan)
        block.add_component(name, param_over(output.index_set(), nothing, pyo.Any))
    if not hasattr(block, name):
        index = output.index_set() if output.is_indexed() else None
        sets = [] if index is None else [index if index.parent_block() else list(output)]
        block.add_component(
            name, pyo.Param(*sets, mutable=True, within=pyo.Any, initialize=math.nan)
        )


def before_of(output: Component) -> Component:
    """The `_before` Param of a whole output component, if it has one."""
    found = output.parent_block().component(f"{output.local_name}_before")
    return found if found is not None and found.ctype is pyo.Param and found.mutable else None
