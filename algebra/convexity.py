"""Show that algebra is convex in some variables, whatever the others are within their bounds.

The rules are those of disciplined convex programming, with x log x, log-sum-exp and a test of the
Hessian's range for the rest. What they cannot show may still be convex.
"""

import math
from collections.abc import Iterable, Iterator

import numpy as np
import pyomo.core.expr as ex
import pyomo.environ as pyo
from pyomo.core.expr.numeric_expr import MaxExpression, MinExpression

from .calculus import AFFINE, CURVED, GIVEN, Calculus, folded, rebuilt
from .pyomo_types import Algebra, Node, Variable
from .ranges import bounds_of
from .terms import function_name, is_number

CONVEX, CONCAVE = 1, -1
_MOST_IN_A_HESSIAN = 500


class NotShown(Exception):
    """Holds the term that no rule covers."""


class Convexity(Calculus):
    def __init__(self, variables: Iterable[Variable]) -> None:
        super().__init__(variables)
        # Each kink becomes a new variable, which these rows (each ≤ 0) hold on its side.
        self.kinks: list[tuple[Variable, Algebra]] = []
        self.rows: list[Algebra] = []

    def smooth(self, node: Algebra, side: int) -> Algebra:
        """The node without its kinks, if `side` times it is shown convex. Else `NotShown`."""
        if self.degree(node) != CURVED:
            return node
        shown: list[Algebra] = []
        squares: list[Algebra] = []
        rest = []
        for weight, term in self._terms(node):
            marks = len(self.kinks), len(self.rows)
            try:
                is_curved = self.degree(term) == CURVED
                atom = self._atom(term, side * _sign(weight)) if is_curved else term
                (squares if is_curved and self._is_quadratic(term) else shown).append(weight * atom)
            except NotShown:
                del self.kinks[marks[0] :], self.rows[marks[1] :]
                rest.append(weight * term)
        if rest:
            # Squares may make up for the cross terms, as in x² − xy + y².
            self._require_convex_hessian(rest, squares, side)
        return pyo.quicksum([*shown, *squares, *rest])

    def _terms(self, node: Node, weight: Algebra = 1) -> Iterator[tuple[Algebra, Node]]:
        """A sum's terms, each with its given factors taken out."""
        degrees = list(map(self.degree, node.args)) if self.degree(node) == CURVED else []
        if not degrees:
            yield weight, node
        elif isinstance(node, ex.SumExpression):
            for term in node.args:
                yield from self._terms(term, weight)
        elif isinstance(node, ex.NegationExpression):
            yield from self._terms(node.args[0], -weight)
        elif isinstance(node, ex.DivisionExpression) and degrees[1] == GIVEN:
            yield from self._terms(node.args[0], weight / node.args[1])
        elif isinstance(node, ex.ProductExpression) and GIVEN in degrees:
            at = degrees.index(GIVEN)
            yield from self._terms(node.args[1 - at], weight * node.args[at])
        elif isinstance(node, ex.ProductExpression) and sorted(degrees) == [AFFINE, CURVED]:
            line = node.args[degrees.index(AFFINE)]
            for by, term in self._terms(node.args[degrees.index(CURVED)], weight):
                yield by, line * term
        else:
            yield weight, node

    def _atom(self, node: Node, side: int) -> Algebra:
        name, args = function_name(node), node.args
        if isinstance(node, MaxExpression | MinExpression) or name == "abs":
            if side == (CONCAVE if isinstance(node, MinExpression) else CONVEX):
                return self._kink(node, [args[0], -args[0]] if name == "abs" else args, side)
        elif name == "exp" and side == CONVEX:
            return pyo.exp(self.smooth(args[0], CONVEX))
        elif name in ("log", "log10", "sqrt") and side == CONCAVE:
            return rebuilt(node, [self.smooth(args[0], CONCAVE)])
        elif name == "log" and side == CONVEX and self._is_sum_of_exponentials(args[0]):
            return node
        elif isinstance(node, ex.PowExpression) and is_number(args[1]):
            return self._power_base(node, args[0], args[1], side) ** args[1]
        elif isinstance(node, ex.PowExpression) and self.degree(args[0]) == GIVEN:
            if side == CONVEX and self.degree(args[1]) == AFFINE and bounds_of(args[0])[0] > 0:
                return node
        elif isinstance(node, ex.DivisionExpression) and self.degree(args[0]) == GIVEN:
            return args[0] / self._power_base(node, args[1], -1, side * _sign(args[0]))
        elif isinstance(node, ex.ProductExpression) and side == CONVEX and self._is_entropy(*args):
            return node
        raise NotShown(node)

    def _power_base(self, node: Algebra, base: Algebra, exponent: float, side: int) -> Algebra:
        is_even = exponent > 0 and exponent % 2 == 0
        if side == CONVEX and is_even and self.degree(base) == AFFINE:
            return base
        if side == CONCAVE and 0 < exponent < 1:
            return self.smooth(base, CONCAVE)
        if side == CONVEX and not 0 <= exponent < 1 and bounds_of(base)[0] >= 0:
            return self.smooth(base, CONVEX if exponent > 0 else CONCAVE)
        raise NotShown(node)

    def _kink(self, node: Algebra, pieces: Iterable[Algebra], side: int) -> Variable:
        smooth = [self.smooth(piece, side) for piece in pieces]
        variable = pyo.Var(name="kink")
        variable.construct()
        # A power above it rises only from zero on, so the variable keeps that bound.
        if side == CONVEX and bounds_of(node)[0] >= 0:
            variable.setlb(0)
        self.own[id(variable)] = variable
        self.kinks.append((variable, node))
        self.rows += [side * (piece - variable) for piece in smooth]
        return variable

    def _is_sum_of_exponentials(self, node: Node) -> bool:
        return all(
            bounds_of(weight * term)[0] >= 0
            if self.degree(term) == GIVEN
            else _sign(weight) > 0
            and function_name(term) == "exp"
            and self.degree(term.args[0]) == AFFINE
            for weight, term in self._terms(node)
        )

    def _is_entropy(self, line: Algebra, log: Node) -> bool:
        """a × log(k × a + ε) with k > 0 and ε ≥ 0, or a × log(a / b) with b affine."""
        if function_name(log) != "log" or self.degree(line) != AFFINE:
            return False
        inner = log.args[0]
        is_relative = isinstance(inner, ex.DivisionExpression) and self.degree(inner) == CURVED
        if is_relative and self.degree(inner.args[1]) != AFFINE:
            return False
        inner = inner.args[0] if is_relative else inner
        if self.degree(inner) != AFFINE:
            return False
        one, other = self.gradient(line), self.gradient(inner)
        if one.keys() != other.keys():
            return False
        zeros = dict.fromkeys(one, 0.0)
        own_start, start = folded(line, zeros), folded(inner, zeros)
        ratios = [bounds_of(other[key] / one[key]) for key in one]
        is_shared = len(one) == 1 or np.allclose(ratios, ratios[0][0], rtol=1e-12, atol=0)
        least, most = bounds_of(start - own_start * (other[key := next(iter(one))] / one[key]))
        if is_relative:
            return is_shared and ratios[0][0] > 0 and least == most == 0 <= bounds_of(inner)[0]
        return is_shared and ratios[0][0] >= 0 and least >= 0

    def _is_quadratic(self, node: Node) -> bool:
        is_power = isinstance(node, ex.PowExpression) and is_number(node.args[1])
        return is_power and node.args[1] == 2 and self.degree(node.args[0]) == AFFINE

    def _require_convex_hessian(
        self, terms: list[Algebra], squares: list[Algebra], side: int
    ) -> None:
        """Every matrix within the entries' ranges must be positive semidefinite."""
        entries: dict[tuple[int, int], tuple[float, float]] = {}
        try:
            for key, slope in self.gradient(side * pyo.quicksum([*terms, *squares])).items():
                entries |= {
                    (key, variable): bounds_of(curvature)
                    for variable, curvature in self.gradient(slope).items()
                }
        except NotImplementedError as error:
            raise NotShown(terms[0]) from error
        if any(not least >= 0 for (one, other), (least, _) in entries.items() if one == other):
            raise NotShown(terms[0])
        linked = dict.fromkeys(key for pair in entries if pair[0] != pair[1] for key in pair)
        place = {key: at for at, key in enumerate(linked)}
        if len(place) > _MOST_IN_A_HESSIAN:
            raise NotShown(terms[0])
        middle, radius = np.zeros((2, len(place), len(place)))
        for (one, other), (least, most) in entries.items():
            if one in place and other in place:
                most = least if one == other else most
                if not math.isfinite(most - least):
                    raise NotShown(terms[0])
                middle[place[one], place[other]] = (least + most) / 2
                radius[place[one], place[other]] = (most - least) / 2
        if place:
            # On a unit diagonal, a small direction's concavity is not lost in a large one's noise.
            if (np.diag(middle) <= 0)[(np.abs(middle) + radius).any(axis=0)].any():
                raise NotShown(terms[0])
            size = np.sqrt(np.where(np.diag(middle) > 0, np.diag(middle), 1.0))
            middle, radius = (matrix / np.outer(size, size) for matrix in (middle, radius))
            if np.linalg.eigvalsh(middle)[0] < np.linalg.eigvalsh(radius)[-1] - 1e-10:
                raise NotShown(terms[0])


def _sign(weight: Algebra) -> int:
    lower, upper = bounds_of(weight)
    return 1 if lower >= 0 else -1 if upper <= 0 else 0
