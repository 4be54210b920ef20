"""The model's objective and rows, read as functions of the accesses.

Each must be a sum of terms that are convex, or convex over linear. Beside the accesses they may
read anything that one gene settles. Accesses and such tables are the *figures*. The last is 1.
"""

from dataclasses import dataclass, field

import numpy as np
import pyomo.environ as pyo
from pyomo.core import expr as ex
from pyomo.core.base.var import VarData
from pyomo.core.expr.numeric_expr import MaxExpression

from ...algebra.calculus import CURVED, Calculus, folded, rebuilt
from ...algebra.convexity import CONVEX, Convexity, NotShown
from ...algebra.inequality import lowest_sum
from ...algebra.pyomo_types import Algebra, Node, Variable
from ...algebra.terms import (
    figure,
    flattened,
    function_name,
    is_constant,
    is_number,
    nodes_of,
    weighted_terms,
)
from ...models.arrays import Floats
from ...solvers.shortcuts import Declined
from .enclosure import Enclosure
from .option_tables import NO_GENE, OptionTables


@dataclass
class Terms:
    """A function, as algebra in the figures."""

    convex: list[Algebra] = field(default_factory=list)
    # Each is minus a weight times the sum of the `count` least values: weight, values and count.
    lowest: list[tuple[float, list[Algebra], float]] = field(default_factory=list)
    # By the denominator's `id`: itself, whether it stands in `abs`, and the terms above it.
    ratios: dict[int, tuple[Algebra, bool, list[Algebra]]] = field(default_factory=dict)
    has_kinks: bool = False


class Reading:
    def __init__(self, tables: OptionTables, enclosure: Enclosure) -> None:
        self._tables, self._enclosure = tables, enclosure
        self._calculus = Calculus(())
        self._in_figures: dict[int, tuple[Algebra, Algebra]] = {}
        self.accesses: list[Variable] = []
        # Each figure that one gene settles, and its value by option, which is 0 for other genes.
        self.tabled: list[tuple[Variable, Floats]] = []

    def terms(self, algebra: Algebra, sign: float) -> Terms:
        """Of `sign` times the algebra. Raises `Declined` for a term of any other form."""
        found = Terms()
        for weight, stated in weighted_terms(algebra, sign, self._is_tabled):
            if weight < 0 and (lowest := _as_lowest_sum(stated)):
                values = [self._linear(self._rewritten(value)) for value in lowest[0]]
                found.lowest.append((-weight, values, figure(lowest[1])))
                found.has_kinks = True
                continue
            term = self._rewritten(stated)
            under = {
                id(node.args[1]): node.args[1]
                for node in nodes_of([term] * (self._calculus.degree(term) == CURVED))
                if isinstance(node, ex.DivisionExpression) and not is_number(node.args[1])
            }
            if len(under) == 1:
                self._add_ratio(found, weight, term, *under.values())
            else:
                found.convex.append(self._convex(found, weight, term))
        return found

    def _is_tabled(self, node: Algebra) -> bool:
        return self._tables.gene_read(node) >= NO_GENE

    def _rewritten(self, node: Node) -> Algebra:
        if is_number(node):
            return node
        if id(node) not in self._in_figures:
            self._in_figures[id(node)] = node, self._rewrite(node)
        return self._in_figures[id(node)][1]

    def _rewrite(self, node: Node) -> Algebra:
        if (table := self._tables.of(node)) is not None:
            gene, values = table
            if not np.isfinite(values).all():
                raise Declined("some term has no value under some option")
            if gene == NO_GENE:
                return float(values[0])
            first = self._tables.space.options.first
            by_option = np.zeros(first[-1])
            by_option[first[gene] : first[gene + 1]] = values
            self.tabled.append((self._new_figure(values.min()), by_option))
            return self.tabled[-1][0]
        if (taken := self._enclosure.take(node)) is not None:
            if taken[1] == len(self.accesses):
                self.accesses.append(self._new_figure(0))
            return taken[0] * self.accesses[taken[1]]
        if not node.is_expression_type():
            raise Declined(f"it reads {node.name}, and not within an access")
        if node.is_named_expression_type():
            return self._rewritten(node.expr)
        args = flattened(node.args) if isinstance(node, ex.SumExpression) else node.args
        return rebuilt(node, list(map(self._rewritten, args)))

    def _new_figure(self, least: float) -> Variable:
        variable = VarData()
        variable.domain = pyo.Reals
        variable.setlb(float(least))
        self._calculus.own[id(variable)] = variable
        return variable

    def _linear(self, algebra: Algebra) -> Algebra:
        if self._calculus.degree(algebra) == CURVED:
            raise Declined("a denominator, or a value that is ranked, is not linear in access")
        return algebra

    def _convex(self, found: Terms, weight: float, term: Algebra, *more: Variable) -> Algebra:
        if self._calculus.degree(term) == CURVED or more:
            if weight > 0 and self._is_norm(term):
                return weight * term
            convexity = Convexity([*self._calculus.own.values(), *more])
            try:
                convexity.smooth(weight * term, CONVEX)
            except NotShown:
                raise Declined("a term is not shown convex, or convex over linear") from None
            found.has_kinks |= bool(convexity.kinks)
        return weight * term

    def _is_norm(self, term: Node) -> bool:
        """The root of a sum of squares of linear algebra."""

        def is_square(node: Node) -> bool:
            is_power = isinstance(node, ex.PowExpression) and is_number(node.args[1])
            return is_power and node.args[1] == 2 and self._calculus.degree(node.args[0]) < CURVED

        return function_name(term) == "sqrt" and all(
            weight * node >= 0 if is_number(node) else weight >= 0 and is_square(node)
            for weight, node in weighted_terms(term.args[0])
        )

    def _add_ratio(self, found: Terms, weight: float, term: Node, under: Node) -> None:
        is_absolute = function_name(under) == "abs"
        line = self._linear(under.args[0] if is_absolute else under)
        if isinstance(term, ex.DivisionExpression) and term.args[1] is under:
            above = self._convex(found, weight, term.args[0])
        elif is_absolute:
            raise Declined("a share of an absolute value stands within a term")
        else:
            # A convex function of shares x / T, times T, is convex in x. Theil's index is one.
            shares = {
                id(node): (self._linear(node.args[0]), pyo.Var())
                for node in nodes_of([term])
                if isinstance(node, ex.DivisionExpression) and node.args[1] is under
            }
            stand_ins = {key: share for key, (_, share) in shares.items()}
            for share in stand_ins.values():
                share.construct()
            of_shares = folded(term, stand_ins)
            if any(id(node) in self._calculus.own for node in nodes_of([of_shares])):
                raise Declined("a term reads access both as a share and by itself")
            self._convex(found, weight, of_shares, *stand_ins.values())
            above = weight * term * under
        found.ratios.setdefault(id(under), (line, is_absolute, []))[2].append(above)


def _as_lowest_sum(node: Node) -> tuple[list[Algebra], Algebra] | None:
    """The values and the count, if `lowest_sum` of those is this very algebra."""
    if not (isinstance(node, MaxExpression) and all(hasattr(arg, "args") for arg in node.args)):
        return None
    firsts = [piece.args[0] for piece in node.args]
    readings: list[tuple[list[Algebra], Algebra]] = [(firsts, 1)]
    if all(isinstance(first, ex.ProductExpression) for first in firsts):
        readings.append(([first.args[1] for first in firsts], firsts[0].args[0]))
    for values, count in readings:
        is_count = is_constant(count) and 0 <= figure(count) <= len(values)
        if is_count and _is_same(node, lowest_sum(values, count)):
            return values, count
    return None


def _is_same(one: Node, other: Node) -> bool:
    if one is other or is_number(one) or type(one) is not type(other):
        return one is other or (is_number(one) and is_number(other) and bool(one == other))
    is_alike = hasattr(one, "args") and function_name(one) == function_name(other)
    return is_alike and one.nargs() == other.nargs() and all(map(_is_same, one.args, other.args))
