"""Products and maxima of switches, written exactly as linear algebra.

A switch is min(1, k × n) for a whole n from 0 up and k ≥ 1: whether n is above 0.
"""

import math
from collections.abc import Callable, Sequence
from itertools import pairwise
from typing import Any

import pyomo.environ as pyo
from pyomo.core.expr.numeric_expr import MinExpression
from pyomo.repn import generate_standard_repn

from ..pyomo_types import Algebra, Variable
from ..ranges import bounds_of
from ..terms import is_number, largest, smallest, tighten


def counted_by(node: Algebra) -> Variable:
    """The whole number that this node is a switch of, if it is one."""
    if not isinstance(node, MinExpression) or len(node.args) != 2:
        return None
    if not (is_number(node.args[0]) and node.args[0] == 1):
        return None
    line = generate_standard_repn(node.args[1], quadratic=False)
    if not line.is_linear() or line.constant or len(line.linear_vars) != 1:
        return None
    (count,), (factor,) = line.linear_vars, line.linear_coefs
    least, most = bounds_of(count)
    return count if count.is_integer() and factor >= 1 and least >= 0 and most < math.inf else None


class Switches:
    """`new_variable` takes the formula that the variable stands for, and `add` takes a row."""

    def __init__(
        self, new_variable: Callable[[Algebra], Variable], add: Callable[[Algebra], None]
    ) -> None:
        self._new_variable, self._add = new_variable, add
        self._made: dict[frozenset[int], Variable] = {}
        # For each variable that is 0 or 1, by `id`: the counts that are all 0 where it is.
        self._counts: dict[int, frozenset[int]] = {}

    def binary(self, count: Variable) -> Variable:
        key = frozenset({id(count)})
        if key not in self._made:
            binary = self._switch(key, smallest([1, count]))
            binary.domain = pyo.Binary
            self._add(binary <= count)
            self._add(count <= count.ub * binary)
        return self._made[key]

    def largest(self, terms: Sequence[Algebra]) -> Algebra | None:
        """If each term is a number or a multiple of a switch, the greatest as a sum of steps."""
        floor, heights = 0.0, []
        for line in (generate_standard_repn(term, quadratic=False) for term in terms):
            if line.is_constant():
                floor = max(floor, line.constant)
            elif self._is_in_switches(line) and len(line.linear_vars) == 1 and not line.constant:
                heights.append((line.linear_coefs[0], line.linear_vars[0]))
            else:
                return None
        if not heights or min(height for height, _ in heights) < 0:
            return None
        heights = sorted(
            (height for height in heights if height[0] > floor), key=lambda part: -part[0]
        )
        total: Algebra = floor
        any_so_far: Variable = None
        for (height, switch), (lower, _) in pairwise([*heights, (floor, None)]):
            any_so_far = switch if any_so_far is None else self._either(any_so_far, switch)
            total += (height - lower) * any_so_far
        return total

    def product(self, factors: Sequence[Algebra]) -> Algebra | None:
        """If all are linear and bounded, and all but one hold switches alone."""
        lines = [generate_standard_repn(factor, quadratic=False) for factor in factors]
        first, *rest = sorted(lines, key=self._is_in_switches)
        is_bounded = all(math.isfinite(sum(bounds_of(variable))) for variable in first.linear_vars)
        if not (first.is_linear() and is_bounded and all(map(self._is_in_switches, rest))):
            return None
        term = first.to_expression()
        for line in reversed(rest):
            parts = zip(line.linear_coefs, line.linear_vars, strict=True)
            term = line.constant * term + sum(
                by * self._times(switch, term) for by, switch in parts
            )
        return term

    def _is_in_switches(self, line: Any) -> bool:
        return bool(line.is_linear()) and all(
            id(variable) in self._counts for variable in line.linear_vars
        )

    def _switch(self, counts: frozenset[int], formula: Algebra) -> Variable:
        self._made[counts] = switch = self._new_variable(formula)
        self._counts[id(switch)], switch.bounds = counts, (0, 1)
        return switch

    def _either(self, one: Variable, other: Variable) -> Variable:
        key = self._counts[id(one)] | self._counts[id(other)]
        if key not in self._made:
            either = self._switch(key, largest([one, other]))
            for row in (either >= one, either >= other, either <= one + other):
                self._add(row)
        return self._made[key]

    def _times(self, switch: Variable, term: Algebra) -> Algebra:
        """A count is 0 where its switch is off, so its part of the term needs no product."""
        line = generate_standard_repn(term, quadratic=False)
        kept, rest = line.constant * switch, 0
        for by, variable in zip(line.linear_coefs, line.linear_vars, strict=True):
            if id(variable) in self._counts[id(switch)]:
                kept += by * variable
            else:
                rest += by * variable
        if is_number(rest):
            return kept
        least, most = bounds_of(rest)
        size = max(-least, most) or 1.0
        share, least, most = rest / size, least / size, most / size
        product = self._new_variable(switch * share)
        tighten(product, min(least, 0), max(most, 0))
        self._add(product >= share - most * (1 - switch))
        self._add(product <= share - least * (1 - switch))
        self._add(product >= least * switch)
        self._add(product <= most * switch)
        return kept + size * product
