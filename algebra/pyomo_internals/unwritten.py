"""Algebra that Pyomo takes for a named expression, and that is written out only on demand.

Pyomo reads a named expression's body from `_arg`, and has no public way to value a node whole.
"""

import sys
from collections.abc import Iterable
from typing import Any

import pyomo.core.expr as ex
from pyomo.core.base.expression import NamedExpressionData
from pyomo.core.expr.visitor import _EvaluationVisitor

from ..pyomo_types import Algebra
from .attributes import print_as_a_leaf


class Unwritten(NamedExpressionData):  # type: ignore[misc]
    """Long algebra that has a quicker way to its value. It is written out for those who walk it.

    Each subclass sets `__call__ = value_of`.
    """

    __slots__ = ("_written", "is_replaced")

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        print_as_a_leaf(cls)

    def __init__(self) -> None:
        self._written: Algebra | None = None
        self.is_replaced = False

    def write_out(self) -> Algebra:
        raise NotImplementedError

    def samples(self) -> Iterable[Algebra]:
        """All that it reads, with one entry in place of each array."""
        raise NotImplementedError

    def evaluated(self, read: Any) -> float:
        raise NotImplementedError

    def forget_writing(self) -> None:
        self._written = None

    @property
    def _arg(self) -> Algebra:
        if self._written is None:
            self._written = self.write_out()
        return self._written

    @_arg.setter
    def _arg(self, algebra: Algebra) -> None:
        self._written, self.is_replaced = algebra, True

    def is_expression_type(self, expression_system: object = None) -> bool:
        """To `pyo.value` it is a leaf, which gives its own value."""
        is_valued = sys._getframe(1).f_code is _EvaluationVisitor.visiting_potential_leaf.__code__
        return not is_valued and bool(super().is_expression_type(expression_system))

    def create_node_with_local_data(self, values: Any, classtype: object = None) -> Algebra:
        return values[0]

    def getname(self, *_: object, **__: object) -> str:
        return str(self)

    def to_string(self, verbose: bool | None = None, smap: object = None, **options: object) -> str:
        # Writers of solver files pass their symbols, and need the algebra itself.
        if smap is None and not self.is_replaced:
            return f"({self})"
        return f"({ex.expression_to_string(self.expr, verbose=verbose, smap=smap, **options)})"
