"""Named Expressions for algebra that uses each of them many times, as a paper uses its symbols.

Pyomo prints and evaluates a plain Expression in full wherever it stands.
"""

from typing import Any

from pyomo.core.base.expression import ExpressionData, IndexedExpression, ScalarExpression
from pyomo.core.expr.visitor import _ToStringVisitor, expression_to_string

from ...models.delay import Algebra
from .terms import is_number, reduced


def _value(expression: Algebra, exception: bool = True) -> Any:
    return reduced(
        expression,
        lambda leaf: leaf if is_number(leaf) else leaf(exception=exception),
        lambda node, args: None if None in args else node._apply_operation(args),
    )


class QuantityData(ExpressionData):  # type: ignore[misc]
    __slots__ = ()
    __call__ = _value

    @property
    def PRECEDENCE(self) -> None:
        """A name needs no brackets."""

    def to_string(self, verbose: bool | None = None, smap: Any = None, **options: Any) -> str:
        # Writers of solver files pass their symbols, and need the algebra itself.
        if smap is None and not verbose and not options.get("compute_values"):
            return str(self.local_name)
        return f"({expression_to_string(self.expr, verbose=verbose, smap=smap, **options)})"


class Quantity(IndexedExpression):  # type: ignore[misc]
    """An indexed Expression that other algebra prints by its name."""

    _ComponentDataClass = QuantityData


class Sampled(Quantity):
    """A Quantity whose first index is a realization. `pprint` shows the first, for all."""

    def _pprint(self) -> tuple[Any, ...]:
        header, _, *layout = super()._pprint()
        shown = [
            (index, it) for index, it in self.items() if _first(index) == _first(next(iter(self)))
        ]
        return [*header, ("Shown", "the first realization")], shown, *layout


def _first(index: Any) -> Any:
    return index[0] if isinstance(index, tuple) else index


class Measure(ScalarExpression):  # type: ignore[misc]
    """A single Expression over Quantities, whose value takes each of them once."""

    __call__ = _value


# Pyomo's own list of the nodes that print themselves.
getattr(_ToStringVisitor, "_leaf_node_types", set[type]()).add(QuantityData)
