"""Algebra that is linear once a few switches are set, written as linear algebra.

A switch is min(1, k × n) for a whole n from 0 up and k ≥ 1: whether n is above 0. Each product
of switches and a variable gets a variable of its own, which linear rows hold exactly.
"""

import math
from collections import defaultdict
from collections.abc import Callable
from itertools import combinations
from typing import Any

import pyomo.environ as pyo
from pyomo.core.expr.numeric_expr import MinExpression
from pyomo.repn import generate_standard_repn

from ...models.delay import Algebra
from ..algebra.calculus import folded
from ..algebra.terms import bounds_of, is_number, nodes_of, smallest, tighten

_MOST_SWITCHES = 7


def counted_by(node: Algebra) -> Any:
    """The whole number that this node is a switch of, if it is one."""
    if not isinstance(node, MinExpression) or len(node.args) != 2:
        return None
    line = (
        generate_standard_repn(node.args[1], quadratic=False)
        if is_number(node.args[0]) and node.args[0] == 1
        else None
    )
    if line is None or not line.is_linear() or line.constant or len(line.linear_vars) != 1:
        return None
    (count,), (factor,) = line.linear_vars, line.linear_coefs
    least, most = bounds_of(count)
    return count if count.is_integer() and factor >= 1 and least >= 0 and most < math.inf else None


class Switches:
    """`new_variable` takes the formula that the variable stands for, and `add` takes a row."""

    def __init__(
        self, new_variable: Callable[[Algebra], Any], add: Callable[[Algebra], None]
    ) -> None:
        self._new_variable, self._add = new_variable, add
        self._made: dict[tuple[int, ...], Any] = {}

    def binary(self, count: Any) -> Any:
        if (id(count),) not in self._made:
            self._made[id(count),] = binary = self._new_variable(smallest([1, count]))
            binary.domain = pyo.Binary
            self._add(binary <= count)
            self._add(count <= count.ub * binary)
        return self._made[id(count),]

    def linear(self, term: Algebra) -> Algebra | None:
        """The term without its switches, if it has a few and is linear at each of their settings."""
        nodes: dict[int, list[Algebra]] = defaultdict(list)
        counts = {}
        for node in nodes_of([term]):
            if (count := counted_by(node)) is not None:
                counts[id(count)] = count
                nodes[id(count)].append(node)
            if len(counts) > _MOST_SWITCHES:
                return None
        settings = [
            frozenset(on) for size in range(len(counts) + 1) for on in combinations(counts, size)
        ]
        factors: dict[frozenset[int], dict[int, float]] = {}
        variables: dict[int, Any] = {0: 1}
        for on in settings if counts else ():
            replacements = {id(node): int(key in on) for key in counts for node in nodes[key]}
            try:
                setting = folded(term, replacements | dict.fromkeys(counts.keys() - on, 0))
                line = generate_standard_repn(setting, quadratic=False)
            except (ArithmeticError, TypeError, ValueError):
                return None
            if not line.is_linear() or not all(
                math.isfinite(sum(bounds_of(it))) for it in line.linear_vars
            ):
                return None
            variables |= {id(it): it for it in line.linear_vars}
            factors[on] = dict(zip(map(id, line.linear_vars), line.linear_coefs, strict=True)) | {
                0: line.constant
            }
        terms = []
        for key, variable in variables.items() if counts else ():
            # A count is 0 where its own switch is off, so only its other switches matter.
            own = frozenset({key} & counts.keys())
            size = max(abs(it.get(key, 0.0)) for it in factors.values())
            for on in (it for it in settings if not it & own):
                factor = sum(
                    (-1) ** len(on - it) * factors[it | own].get(key, 0.0)
                    for it in settings
                    if it <= on
                )
                if abs(factor) > 1e-13 * size:
                    terms.append(
                        factor
                        * self._product([it for at, it in counts.items() if at in on], variable)
                    )
        return pyo.quicksum(terms) if counts else None

    def _product(self, counts: list[Any], variable: Any) -> Algebra:
        """variable × whether all of the counts are above 0."""
        binaries = list(map(self.binary, counts))
        if not counts or (is_number(variable) and len(counts) == 1):
            return binaries[0] if counts else variable
        key = (0 if is_number(variable) else id(variable), *sorted(map(id, counts)))
        if key not in self._made:
            least, most = bounds_of(variable)
            self._made[key] = product = self._new_variable(math.prod(binaries) * variable)
            tighten(product, min(least, 0), max(most, 0))
            off = len(binaries) - sum(binaries)
            self._add(product >= variable - max(most, 0) * off)
            self._add(product <= variable - min(least, 0) * off)
            for binary in binaries:
                self._add(product <= max(most, 0) * binary)
                if least < 0:
                    self._add(product >= least * binary)
        return self._made[key]
