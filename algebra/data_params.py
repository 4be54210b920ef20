"""Params that hold data. Pyomo would freeze algebra that is put into one at its present value."""

from numbers import Real

import pyomo.environ as pyo
from pyomo.core.base.param import IndexedParam
from pyomo.core.expr.numeric_expr import NumericValue

from ..models.errors import InputError
from .pyomo_types import Algebra, ByIndex, Component, Index
from .terms import is_number, nodes_of


def require_data(name: str, figure: Algebra) -> None:
    for variable in (node for node in nodes_of([figure], briefly=True) if node.is_variable_type()):
        raise InputError(
            f"{name} is data, and cannot depend on the variable {variable.name}. For its value "
            "now, put pyo.value(...) around it. To make it follow the design, give that algebra "
            "to the follower in a formulation of your own: `equilane new CASE DIR --model`."
        )


class DataParam(IndexedParam):  # type: ignore[misc]
    def __setitem__(self, index: Index, figure: Algebra) -> None:
        if not is_number(figure):
            shown = ", ".join(map(str, index)) if isinstance(index, tuple) else index
            require_data(f"{self.name}[{shown}]", figure)
        super().__setitem__(index, figure)


def guarded(component: Component) -> Component:
    """A scalar Param needs no guard: Pyomo itself refuses algebra there."""
    if type(component) is IndexedParam:
        component.__class__ = DataParam
    return component


def data_or_algebra(index: Index, figures: ByIndex[Algebra]) -> Component:
    """A mutable Param if all are numbers of at least 0, or an Expression if any is algebra."""
    if any(hasattr(figure, "is_expression_type") for figure in figures.values()):
        return pyo.Expression(index, initialize=dict(figures))
    return pyo.Param(index, initialize=figures, mutable=True, within=pyo.NonNegativeReals)


def one_figure(name: str, figure: Algebra) -> Component:
    """An Expression for an input that is the same for all travellers."""
    if not isinstance(figure, Real | NumericValue):
        raise InputError(f"`{name}` is one figure for all, not a {type(figure).__name__}.")
    return pyo.Expression(expr=figure)
