"""Rewrite a single-level model so that a solver meets numbers near 1, whatever the units.

Solvers' tolerances are absolute, and they drop coefficients under 1e-9, as they find in
(flow / 300)⁴. So variables get twins of about unit size, and constant factors move out of every
product, power and log.
"""

import math
from collections.abc import Iterable, Mapping
from typing import NamedTuple

import pyomo.core.expr as ex
import pyomo.environ as pyo
from pyomo.common.collections import ComponentMap, ComponentSet

from ..calculus import rebuilt
from ..components import add_under_free_name
from ..pyomo_types import Algebra, Component, Model, Node, Variable
from ..sizes import Sizes, power_of_two
from ..terms import (
    Row,
    figure,
    flattened,
    function_name,
    hinted_sizes,
    is_constant,
    is_number,
    nodes_of,
    row_of,
    set_scale,
)


class Band(NamedTuple):
    """Sizes that are left as they are."""

    least: float
    most: float

    def unit(self, size: float) -> float:
        return 1.0 if self.least <= size <= self.most else size


_NEAR_ONE, _FOR_IPOPT = Band(1 / 8, 8), Band(2**-7, 2**10)
# A model for other people's solvers changes less: they scale linear rows themselves, and a row
# that is divided has another dual.
_LINEAR_VARIABLES, _LINEAR_ROWS = Band(2**-6, 2**14), Band(2**-6, 2**26)
_CURVED_ROWS, _OBJECTIVE = Band(2**-6, 2**10), Band(2**-10, 2**30)
# Presolving puts a variable back in the place of its twin, and its unit with it. So outside this
# band, only a variable of the design stays in a file.
_TIED = Band(2**-10, 2**24)
# The largest factor between the two sides of an equation that ties a variable to its twin.
_LARGEST_STEP = 2.0**16
# A value under the first share of a variable's estimated size is rounding. A smaller value than
# the second share does not shrink that size any further.
_ROUNDING, _LEAST_SHARE = 1e-12, 1e-7


class Scaling:
    """`seen` holds the largest value that each variable has at some true responses, by `id`."""

    def __init__(self, model: Model, design: Iterable[Variable], seen: Mapping[int, float]) -> None:
        self.model, design = model, list(design)
        self._design = ComponentSet(design)
        (self.goal,) = model.component_data_objects(pyo.Objective, active=True)
        self.rows = list(map(row_of, model.component_data_objects(pyo.Constraint, active=True)))
        algebra = [self.goal.expr, *(row.body for row in self.rows)]
        self.variables = _free_variables(algebra)
        self._hinted = hinted_sizes(model)
        hinted = {
            id(variable): size for variable in self.variables if (size := self._hinted(variable))
        }
        self.sizes = Sizes(self.rows, self.goal.expr, hinted, design)
        measured = {
            id(variable): max(seen[id(variable)], _LEAST_SHARE * self.sizes.of_variable(variable))
            for variable in self.variables
            if seen.get(id(variable), 0.0) > _ROUNDING * self.sizes.of_variable(variable)
        }
        if measured:
            self.sizes = Sizes(self.rows, self.goal.expr, measured | hinted, design)
        # Each replaced variable's unit and twin, and what each changed row was divided by.
        self.twins, self.divisors = ComponentMap(), ComponentMap()
        self._done: dict[int, tuple[Algebra, float, Algebra]] = {}

    def widest_row(self) -> tuple[Component, float]:
        """The constraint whose terms differ most in size, and by what factor."""
        ranges = [(row.owner, self.sizes.range_in_row(at)) for at, row in enumerate(self.rows)]
        return max(ranges, key=lambda row_and_factor: row_and_factor[1], default=(None, 1.0))

    @property
    def notes(self) -> list[str]:
        divisor = self.divisors.get(self.goal)
        note = (
            f"The objective is divided by {divisor!r}, as solvers could not take it in its units."
        )
        return [] if divisor is None else [note]

    def hint(self) -> None:
        """Leave the algebra as it is, and give the sizes to IPOPT beside it."""
        sizes = [(variable, self.sizes.of_variable(variable)) for variable in self.variables]
        sizes += [(row.owner, self.sizes.of_row(at)) for at, row in enumerate(self.rows)]
        for component, size in sizes:
            if not self._hinted(component) and _FOR_IPOPT.unit(size) != 1:
                set_scale(component, size)

    def rewrite(self, is_for_others: bool, is_for_a_file: bool = False) -> None:
        """For others, a replaced variable stays in the model where it can, tied to its twin."""
        self.block = block = add_under_free_name(self.model, "scaled", pyo.Block())
        block.value, block.definition = pyo.VarList(), pyo.ConstraintList()
        is_curved = [_is_curved(row.body) for row in self.rows]
        curved = [row.body for row, curved in zip(self.rows, is_curved, strict=True) if curved]
        in_curves = ComponentSet(
            _free_variables([*curved, *[self.goal.expr] * _is_curved(self.goal.expr)])
        )
        for variable in self.variables:
            band = _LINEAR_VARIABLES if is_for_others and variable not in in_curves else _NEAR_ONE
            unit = band.unit(self.sizes.of_variable(variable))
            if unit != 1 and variable.is_continuous():
                can_stay = not is_for_a_file or variable in self._design or _TIED.unit(unit) == 1
                self._add_twin(variable, unit, is_for_others and can_stay)
        for at, row in enumerate(self.rows):
            band = (_CURVED_ROWS if is_curved[at] else _LINEAR_ROWS) if is_for_others else _NEAR_ONE
            self._divide(row, band.unit(self.sizes.of_row(at)), is_curved[at])
        for ordered in self.model.component_data_objects(pyo.SOSConstraint, active=True):
            members, weights = zip(*ordered.get_items(), strict=True)
            ordered.set_items(
                [self.twins.get(member, (1, member))[1] for member in members], list(weights)
            )
        self._rewrite_objective(is_for_others)

    def read_back(self) -> None:
        """Give each replaced variable the value of its twin."""
        for variable, (unit, twin) in self.twins.items():
            variable.set_value(twin.value and unit * twin.value, skip_validation=True)

    def pass_on_values(self) -> None:
        """Give each twin the value of its variable."""
        for variable, (unit, twin) in self.twins.items():
            twin.set_value(variable.value and variable.value / unit, skip_validation=True)

    def _add_twin(self, variable: Variable, unit: float, stays: bool) -> None:
        twin = self._in_units(variable, unit)
        twin.bounds = tuple(bound and bound / unit for bound in variable.bounds)
        self.twins[variable] = unit, twin
        if stays:
            variable.domain, variable.bounds = pyo.Reals, (None, None)
            count = math.ceil(abs(math.log(unit, _LARGEST_STEP)))
            units = [unit ** (step / count) for step in range(count + 1)]
            chain = [variable, *(self._in_units(variable, unit) for unit in units[1:-1]), twin]
            for step in range(count):
                ratio, one, other = units[step + 1] / units[step], *chain[step : step + 2]
                self.block.definition.add(
                    one == ratio * other if ratio > 1 else one / ratio == other
                )

    def _in_units(self, variable: Variable, unit: float) -> Variable:
        twin = self.block.value.add()
        twin.set_value(variable.value and variable.value / unit, skip_validation=True)
        return twin

    def _divide(self, row: Row, divisor: float, is_curved: bool) -> None:
        is_touched = any(variable in self.twins for variable in _free_variables([row.body]))
        if divisor == 1 and not (is_curved or is_touched):
            return
        body = self._times(1 / divisor, row.body)
        lower, upper = (
            limit / divisor if math.isfinite(limit) else None for limit in (row.lower, row.upper)
        )
        if not is_number(body):
            row.owner.set_value(body == lower if row.lower == row.upper else (lower, body, upper))
            if divisor != 1:
                self.divisors[row.owner] = divisor

    def _rewrite_objective(self, is_for_others: bool) -> None:
        """It keeps its units, unless no solver could take it in those."""
        size, stated = self.sizes.of_objective(), self.goal.expr
        divisor = _OBJECTIVE.unit(size) if is_for_others else 1.0
        if divisor != 1:
            self.divisors[self.goal] = divisor
        if is_for_others and _is_curved(stated) and _CURVED_ROWS.unit(size / divisor) != 1:
            level, share = self.block.value.add(), self._times(1 / size, stated)
            level.set_value(None if math.isnan(now := figure(share)) else now)
            self.block.definition.add(level == share)
            self.goal.expr = size / divisor * level
        else:
            self.goal.expr = self._times(1 / divisor, stated)

    def _times(self, factor: float, node: Algebra) -> Algebra:
        size, rest = self._split(node)
        factor *= size or 1.0
        return rest if factor == 1 else factor * rest

    def _split(self, node: Node) -> tuple[float, Algebra]:
        """A size, and algebra of about unit size, whose product is the node. 0 has the size 0."""
        if is_number(node) or not node.is_potentially_variable():
            size = power_of_two(abs(number := figure(node)))
            return (size, node / size) if abs(number) > 1e-150 else (0.0, node)
        if id(node) not in self._done:
            # Holding the node keeps its id from being used again.
            self._done[id(node)] = node, *self._split_anew(node)
        return self._done[id(node)][1:]

    def _split_anew(self, node: Node) -> tuple[float, Algebra]:
        if node.is_variable_type():
            unit, twin = self.twins.get(node, (1.0, node))
            return unit, twin
        if node.is_named_expression_type():
            return self._split(node.expr)
        name, args = function_name(node), node.args
        if isinstance(node, ex.SumExpression):
            args = flattened(args)
            size = max(self._split(argument)[0] for argument in args)
            return size, pyo.quicksum(self._times(1 / (size or 1), argument) for argument in args)
        if isinstance(node, ex.ProductExpression) and not all(
            self._split(argument)[0] for argument in args
        ):
            return 0.0, self._times(1, args[0]) * self._times(1, args[1])
        size, first = self._split(args[0])
        size = size or 1.0
        if isinstance(node, ex.NegationExpression) or name == "abs":
            return size, rebuilt(node, [first])
        if isinstance(node, ex.ProductExpression | ex.DivisionExpression):
            other, second = self._split(args[1])
            other = (other or 1.0) ** (1 if isinstance(node, ex.ProductExpression) else -1)
            return size * other, rebuilt(node, [first, second])
        if name == "sqrt" or (isinstance(node, ex.PowExpression) and is_constant(args[1])):
            power = 0.5 if name else figure(args[1])
            return size**power, rebuilt(node, [first, power][: len(args)])
        if name == "log":
            return 1.0, pyo.log(first) + math.log(size)
        return 1.0, node.create_node_with_local_data(
            tuple(self._times(1, argument) for argument in args)
        )


def _free_variables(algebra: Iterable[Algebra]) -> list[Variable]:
    return [node for node in nodes_of(algebra) if node.is_variable_type() and not node.fixed]


def _is_curved(algebra: Node) -> bool:
    return not is_number(algebra) and algebra.polynomial_degree() not in (0, 1)
