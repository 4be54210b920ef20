"""The surplus under a modeler's own demand curve: the area beside it, between two costs."""

import math
from itertools import combinations, pairwise

import numpy as np
import pyomo.core.expr as ex
from pyomo.core.expr.numeric_expr import MaxExpression, MinExpression
from scipy.optimize import brentq

from ...algebra.pyomo_types import Algebra, Component, Variable
from ...algebra.terms import dot, figure, function_name, holds, largest, nodes_of, smallest

# Kinks are looked for between these multiples of today's cost.
_SCANNED = np.concatenate(
    [[0.0], np.geomspace(1e-3, 0.5, 8), np.linspace(0.6, 3, 25), np.geomspace(3.5, 1e4, 16)]
)


def area_beside(demand: Algebra, cost: Variable, before: Component) -> Algebra:
    """∫ demand from `cost` to `before`, by Gauss's rule on each smooth piece of the curve."""
    ends = [None, *_kinks(demand, cost, figure(before)), None]
    return sum(
        _integral(demand, cost, _within(cost, *piece), _within(before, *piece))
        for piece in pairwise(ends)
    )


def _within(cost: Algebra, least: float | None, most: float | None) -> Algebra:
    cost = cost if least is None else largest([least, cost])
    return cost if most is None else smallest([most, cost])


def _integral(demand: Algebra, cost: Variable, start: Algebra, end: Algebra) -> Algebra:
    """In the root of the cost, which keeps a power of the cost accurate over a wide range."""
    points, weights = np.polynomial.legendre.leggauss(12)
    first, last = start**0.5, end**0.5
    roots = [first + (point + 1) / 2 * (last - first) for point in points.tolist()]
    heights = (root * ex.replace_expressions(demand, {id(cost): root**2}) for root in roots)
    return dot(weights.tolist(), heights) * (last - first)


def _kinks(demand: Algebra, cost: Variable, today: float) -> list[float]:
    """The costs at which a max, a min, an abs or a comparison switches."""
    switches: list[Algebra] = []
    for node in nodes_of([demand]):
        if isinstance(node, MaxExpression | MinExpression):
            switches += [one - other for one, other in combinations(node.args, 2)]
        elif isinstance(node, ex.InequalityExpression | ex.RangedExpression):
            switches += [one - other for one, other in pairwise(node.args)]
        elif function_name(node) == "abs":
            switches.append(node.args[0])
    held, found = (cost.value, cost.stale), set()

    def switch_at(number: float, switch: Algebra) -> float:
        cost.set_value(number, skip_validation=True)
        return figure(switch)

    for switch in (switch for switch in switches if holds(switch, lambda node: node is cost)):
        costs = (today * _SCANNED).tolist() if math.isfinite(today) else []
        for (start, one), (end, other) in pairwise(
            (number, switch_at(number, switch)) for number in costs
        ):
            if one * other <= 0 and one != other:
                root = brentq(switch_at, start, end, (switch,), xtol=1e-15 * today)
                found.add(float(f"{root:.14g}"))
    cost.set_value(held[0], skip_validation=True)
    cost.stale = held[1]
    return sorted(found - {0.0})
