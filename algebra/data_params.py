"""Params that hold data. Pyomo would freeze algebra that is put into one at its present value."""

from collections.abc import Mapping
from numbers import Real
from typing import Any

import pyomo.environ as pyo
from pyomo.core.base.param import IndexedParam
from pyomo.core.expr.numeric_expr import NumericValue

from ..models.delay import Algebra
from ..models.errors import InputError
from .terms import is_number, nodes_of


def require_data(name: str, figure: Algebra) -> None:
    for variable in (it for it in nodes_of([figure], briefly=True) if it.is_variable_type()):
        raise InputError(
            f"{name} is data, and cannot depend on the variable {variable.name}. For its value "
            "now, put pyo.value(...) around it. To make it follow the design, give that algebra "
            "to the follower in a formulation of your own: `equilane new CASE DIR --model`."
        )


class DataParam(IndexedParam):  # type: ignore[misc]
    def __setitem__(self, index: Any, figure: Algebra) -> None:
        if not is_number(figure):
            shown = ", ".join(map(str, index)) if isinstance(index, tuple) else index
            require_data(f"{self.name}[{shown}]", figure)
        super().__setitem__(index, figure)


def guarded(component: Any) -> Any:
    """A scalar Param needs no guard: Pyomo itself refuses algebra there."""
    if type(component) is IndexedParam:
        component.__class__ = DataParam
    return component


def data_or_algebra(index: Any, figures: Mapping[Any, Algebra]) -> Any:
    """A mutable Param if all are numbers of at least 0, or an Expression if any is algebra."""
    if any(hasattr(it, "is_expression_type") for it in figures.values()):
        return pyo.Expression(index, initialize=dict(figures))
    return pyo.Param(index, initialize=figures, mutable=True, within=pyo.NonNegativeReals)


def one_figure(name: str, figure: Algebra) -> Any:
    """An Expression for an input that is the same for all travellers."""
    if not isinstance(figure, Real | NumericValue):
        raise InputError(f"`{name}` is one figure for all, not a {type(figure).__name__}.")
    return pyo.Expression(expr=figure)
