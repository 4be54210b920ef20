"""Named Expressions for algebra that uses each of them many times, as a paper uses its symbols.

Pyomo prints and evaluates a plain Expression in full wherever it stands.
"""

from pyomo.core.base.expression import ExpressionData, IndexedExpression, ScalarExpression
from pyomo.core.expr.visitor import expression_to_string

from .pyomo_internals.attributes import print_as_a_leaf, set_entry_class
from .pyomo_internals.indexed import ShownByFirstRealization
from .sums import value_of


class QuantityData(ExpressionData):  # type: ignore[misc]
    __slots__ = ()
    __call__ = value_of

    @property
    def PRECEDENCE(self) -> None:
        """A name needs no brackets."""

    def to_string(self, verbose: bool | None = None, smap: object = None, **options: object) -> str:
        # Writers of solver files pass their symbols, and need the algebra itself.
        if smap is None and not verbose and not options.get("compute_values"):
            return str(self.local_name)
        return f"({expression_to_string(self.expr, verbose=verbose, smap=smap, **options)})"


class Quantity(IndexedExpression):  # type: ignore[misc]
    """An indexed Expression that other algebra prints by its name, and evaluates only once.

    It takes the arguments of `pyo.Expression`. Use it for a term that stands in many others.
    """


class Sampled(Quantity, ShownByFirstRealization):
    """A Quantity whose first index is a realization. `pprint` shows the first, for all."""


class Measure(ScalarExpression):  # type: ignore[misc]
    """A single Expression, as in `Measure(expr=...)`, that evaluates each `Quantity` in it once."""

    __call__ = value_of


set_entry_class(Quantity, QuantityData)
print_as_a_leaf(QuantityData)
