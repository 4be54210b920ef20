"""Design variables that a follower reads, and that an equation or a `pyo.Piecewise` defines."""

from collections.abc import Iterator, Sequence
from itertools import pairwise

import pyomo.core.expr as ex
import pyomo.environ as pyo
from pyomo.core.base.piecewise import PiecewiseData

from ..algebra.pyomo_internals.attributes import points_of_equation
from ..algebra.pyomo_types import Algebra, Block, Model, Variable
from ..algebra.terms import largest, nodes_of
from ..followers.follower import leaders_own


def definitions(
    model: Model, blocks: Sequence[Block], position: dict[int, int]
) -> dict[int, Algebra]:
    """By each variable's place in the design. A definition comes after those that it reads."""
    found: dict[int, Algebra] = {}
    for variable, algebra in (*_piecewise(model), *_equations(model, blocks)):
        read = _variables(algebra)
        is_of_design = read.keys() <= position.keys() and not _reads_before(algebra)
        if id(variable) in position and id(variable) not in read and is_of_design:
            found.setdefault(id(variable), algebra)
    if not found:
        return {}
    ordered: dict[int, Algebra] = {}

    def add(key: int, waiting: set[int]) -> None:
        """Of variables that define each other, the last is searched for."""
        read = _variables(found[key]).keys()
        if key not in ordered and waiting.isdisjoint(read):
            for other in (key for key in read if key in found):
                add(other, waiting | {key})
            ordered[key] = found[key]

    inputs = [input_algebra for block in blocks for input_algebra in block.follower.inputs(block)]
    for node in nodes_of(inputs):
        if id(node) in found and not any(
            id(node) in _variables(algebra) for algebra in ordered.values()
        ):
            add(id(node), set())
    return {position[key]: algebra for key, algebra in ordered.items()}


def _variables(algebra: Algebra) -> dict[int, Variable]:
    return {id(node): node for node in nodes_of([algebra], briefly=True) if node.is_variable_type()}


def _reads_before(algebra: Algebra) -> bool:
    nodes = nodes_of([algebra], briefly=True)
    components = (node.parent_component() for node in nodes if node.is_component_type())
    return any(component.local_name.endswith("_before") for component in components)


def _equations(model: Model, blocks: Sequence[Block]) -> Iterator[tuple[Variable, Algebra]]:
    """`variable == algebra`. One with bounds of its own is left to the search, among real ones."""
    for constraint in leaders_own(model, pyo.Constraint, blocks):
        sides = constraint.expr.args if isinstance(constraint.expr, ex.EqualityExpression) else ()
        for side, other in zip(sides, sides[::-1], strict=True):
            is_variable = getattr(side, "ctype", None) is pyo.Var
            if is_variable and side.is_continuous() and not side.fixed:
                is_open = side.lower is None or side.upper is None
                if is_open or all(variable.is_integer() for variable in _variables(other).values()):
                    yield side, other
                    break


def _piecewise(model: Model) -> Iterator[tuple[Variable, Algebra]]:
    for block in model.block_data_objects(active=True):
        if isinstance(block, PiecewiseData) and (points := points_of_equation(block)):
            argument, variable = block.referenced_variables()
            if variable.fixed or any(a == b for (a, _), (b, _) in pairwise(points)):
                continue
            slopes = [(d - c) / (b - a) for (a, c), (b, d) in pairwise(points)]
            bends = zip(points[1:], pairwise(slopes), strict=False)
            line = points[0][1] + slopes[0] * (argument - points[0][0])
            yield (
                variable,
                line
                + sum(
                    (after - before) * largest([0, argument - at])
                    for (at, _), (before, after) in bends
                ),
            )
