"""Names for Pyomo's classes, as annotations use them."""

from collections.abc import Hashable, Mapping
from typing import Any, TypeAlias, TypeVar

from pyomo.core.base.block import BlockData
from pyomo.core.base.component import ComponentBase
from pyomo.core.base.constraint import ConstraintData
from pyomo.core.base.PyomoModel import ConcreteModel
from pyomo.core.base.var import VarData
from pyomo.core.expr.numeric_expr import NumericValue

Value = TypeVar("Value")

Model: TypeAlias = ConcreteModel
Block: TypeAlias = BlockData
# Anything that stands on a block, whole or as one entry.
Component: TypeAlias = ComponentBase
Variable: TypeAlias = VarData
Constraint: TypeAlias = ConstraintData
# The key of an entry, or the name of a scenario.
Index: TypeAlias = Hashable
# Values under keys of any one type.
ByIndex: TypeAlias = Mapping[Any, Value]
# A node of an expression: an operation, a variable or a Param.
Node: TypeAlias = NumericValue
Algebra: TypeAlias = NumericValue | float
