"""A follower's block, read as a program in its own variables: smooth, and perhaps shown convex."""

import math
from typing import NamedTuple

import pyomo.core.expr as ex
import pyomo.environ as pyo

from ...algebra.calculus import AFFINE, CURVED, GIVEN, Calculus, folded, rebuilt
from ...algebra.convexity import CONCAVE, CONVEX, Convexity, NotShown
from ...algebra.pyomo_types import Algebra, Block, Component, Node, Variable
from ...algebra.ranges import bounds_of
from ...algebra.sizes import Sizes
from ...algebra.terms import (
    Row,
    bounds_of_variable,
    figure,
    function_name,
    hinted_sizes,
    holds,
    is_number,
    misfixed,
    nodes_of,
    row_of,
)
from ...models.errors import InputError
from ..before import before_of


class Price(NamedTuple):
    """An output that is `sign` times a row's multiplier."""

    output: Component
    row: int
    sign: int


class Program:
    """Minimize `objective` over `variables`, within their bounds and the `rows`.

    A variable that an equation defines, as `time == curve(flow)` does, is replaced by its
    definition. If convexity is shown, each kink is replaced by a further variable. Terms of the
    objective that hold none of its variables are left out.
    """

    def __init__(self, block: Block) -> None:
        self.block = block
        (self.goal,) = block.component_data_objects(pyo.Objective, active=True)
        priced = block.follower.prices(block)
        skipped = {id(output) for output, _ in priced}
        own = [
            variable
            for variable in block.component_data_objects(pyo.Var)
            if id(variable) not in skipped
        ]
        self.definitions: dict[int, Algebra] = {
            id(variable): _fixed_value(variable) for variable in own if variable.fixed
        }
        constraints = self._without_definitions(own, {id(row) for _, row in priced})

        self.variables = [variable for variable in own if id(variable) not in self.definitions]
        rows = [row_of(constraint) for constraint in constraints]
        for variable in own:
            lower, upper = bounds_of_variable(variable)
            if id(variable) in self.definitions and not variable.fixed:
                definition = bounds_of(self._folded(variable, variable))
                lower = -math.inf if definition[0] >= lower else lower
                upper = math.inf if definition[1] <= upper else upper
                if math.isfinite(lower) or math.isfinite(upper):
                    rows.append(Row(variable, lower, variable, upper))
        self.rows = [row._replace(body=self._folded(row.body, row.owner)) for row in rows]
        sign = 1 if self.goal.is_minimizing() else -1
        self.objective = sign * self._folded(self.goal.expr, self.goal)
        self.definitions = {
            key: folded(definition, self.definitions)
            for key, definition in self.definitions.items()
        }
        place = {id(row.owner): at for at, row in enumerate(self.rows)}
        self.prices = [Price(output, place[id(row)], -sign) for output, row in priced]
        for owner, algebra in self._algebra():
            if holds(algebra, lambda node: id(node) in skipped):
                raise InputError(
                    f"{owner.name} reads a price of {block.name}'s own program, which is known "
                    "only once that is solved. State it with the flows, or on the model itself."
                )

        # The further variables, each with the algebra that it stands for.
        self.kinks: list[tuple[Variable, Algebra]] = []
        self.calculus = Calculus(self.variables)
        # Why a point that meets the KKT conditions may not be the follower's best.
        self.objective = self._own_part(self.objective)
        self.why_not_convex = self._smoothed()
        if self.why_not_convex is not None and (duals := block.follower.duals(block)):
            raise InputError(
                f"{duals[0][1].name} has no dual for {duals[0][0].name} to stand for: "
                f"{self.why_not_convex}."
            )
        self._name_singular_sums()
        self._measure()

    def _own_part(self, node: Node) -> Algebra:
        degree = self.calculus.degree
        if degree(node) == GIVEN:
            return 0
        if isinstance(node, ex.SumExpression | ex.NegationExpression):
            return rebuilt(node, list(map(self._own_part, node.args)))
        is_product = isinstance(node, ex.ProductExpression) and GIVEN in map(degree, node.args)
        if is_product or (isinstance(node, ex.DivisionExpression) and not degree(node.args[1])):
            return rebuilt(
                node,
                [
                    self._own_part(argument) if degree(argument) else argument
                    for argument in node.args
                ],
            )
        return node

    def _measure(self) -> None:
        """The typical sizes. Another follower's output is about as large as it is today."""
        nodes = nodes_of(algebra for _, algebra in self._algebra())
        inputs = [
            node for node in nodes if node.is_variable_type() and id(node) not in self.calculus.own
        ]
        today = {
            id(variable): abs(figure(before[variable.index()]))
            for variable in inputs
            if (before := before_of(variable.parent_component())) is not None
            and variable.index() in before
        }
        size_of = hinted_sizes(self.goal.model())
        hinted = {id(variable): size for variable in self.variables if (size := size_of(variable))}
        sizes = Sizes(self.rows, self.objective, today | hinted, inputs)
        self.variable_sizes = list(map(sizes.of_variable, self.variables))
        self.row_sizes = list(map(sizes.of_row, range(len(self.rows))))
        self.objective_size, self.objective_range = sizes.of_objective(), sizes.range_in_objective()

    def _algebra(self) -> list[tuple[Component, Algebra]]:
        return [(self.goal, self.objective), *((row.owner, row.body) for row in self.rows)]

    def _folded(self, algebra: Algebra, owner: Component) -> Algebra:
        try:
            return folded(algebra, self.definitions)
        except (ArithmeticError, TypeError, ValueError) as error:
            raise InputError(f"{owner.name} cannot be read: {error}") from error

    def _without_definitions(self, own: list[Variable], priced: set[int]) -> list[Component]:
        """The constraints that remain once the equations `variable == algebra` are taken out."""
        free = [variable for variable in own if not variable.fixed]
        calculus, kept = Calculus(free), []
        for constraint in self.block.component_data_objects(pyo.Constraint, active=True):
            is_equation = isinstance(constraint.expr, ex.EqualityExpression)
            sides = constraint.expr.args if is_equation and id(constraint) not in priced else ()
            for variable, other in zip(sides, sides[::-1], strict=True):
                is_open = id(variable) in calculus.own and id(variable) not in self.definitions
                if not is_open or not variable.is_continuous():
                    continue
                algebra = self._folded(other, constraint)
                pays = calculus.degree(algebra) == CURVED or variable.bounds == (None, None)
                if pays and all(node is not variable for node in nodes_of([algebra])):
                    self.definitions[id(variable)] = algebra
                    break
            else:
                kept.append(constraint)
        return kept

    def _smoothed(self) -> str | None:
        for variable in self.variables:
            if not variable.is_continuous():
                return f"{variable.name} is a whole number"
        convexity, owner, rows = Convexity(self.variables), self.goal, []
        try:
            objective = convexity.smooth(self.objective, CONVEX)
            for owner, lower, body, upper in self.rows:
                if convexity.degree(body) == CURVED and math.isfinite(upper - lower):
                    raise NotShown(body)
                side = CONVEX if upper < math.inf else CONCAVE
                rows.append(Row(owner, lower, convexity.smooth(body, side), upper))
            rows += [Row(self.goal, -math.inf, body, 0.0) for body in convexity.rows]
        except NotShown as error:
            return f"{owner.name} is not shown to be convex, at {str(error.args[0])[:80]}"
        self.objective, self.rows, self.kinks = objective, rows, convexity.kinks
        self.variables += [variable for variable, _ in self.kinks]
        self.calculus = convexity
        return None

    def _singular(self) -> list[Algebra]:
        """The arguments of logs and roots that may reach 0."""
        inner = []
        for node in nodes_of(algebra for _, algebra in self._algebra()):
            is_root = isinstance(node, ex.PowExpression) and is_number(node.args[1])
            if function_name(node) in ("log", "log10", "sqrt") or (
                is_root and 0 < node.args[1] < 1
            ):
                inner += [node.args[0]] if bounds_of(node.args[0])[0] <= 0 else []
        return inner

    def _name_singular_sums(self) -> None:
        """In log(1 − a − b) the sum would be lost in rounding, so it becomes a variable."""

        def is_affine_sum(node: Algebra) -> bool:
            return isinstance(node, ex.SumExpression) and self.calculus.degree(node) == AFFINE

        sums = {str(term): term for term in self._singular() if is_affine_sum(term)}
        named = {text: pyo.Var(name="sum", bounds=(0, None)) for text in sums}
        nodes = filter(
            is_affine_sum, nodes_of(algebra for _, algebra in self._algebra()) if sums else ()
        )
        for variable in named.values():
            variable.construct()
        swaps = {id(node): named[str(node)] for node in nodes if str(node) in named}
        if swaps:
            self.objective = folded(self.objective, swaps)
            self.rows = [
                row._replace(body=folded(row.body, swaps))
                if self.calculus.degree(row.body) == CURVED
                else row
                for row in self.rows
            ]
            self.rows += [
                Row(self.goal, 0.0, named[text] - summed, 0.0) for text, summed in sums.items()
            ]
            self.kinks += [(named[text], summed) for text, summed in sums.items()]
            self.variables += named.values()
            self.calculus = Calculus(self.variables)

    def interior(self) -> dict[int, float]:
        """For the variables in those logs and roots: values at which no argument is 0."""
        singular = self.calculus.own.keys() & map(id, nodes_of(self._singular()))
        ranges, values = self.ranges() if singular else {}, {}
        for variable, size in zip(self.variables, self.variable_sizes, strict=True):
            if id(variable) in singular and variable.is_continuous():
                lower, upper = ranges[id(variable)]
                step = min((upper - lower) / 2, size)
                inside = upper - step if upper < math.inf else step
                values[id(variable)] = lower + step if lower > -math.inf else inside
        return values

    def ranges(self) -> dict[int, tuple[float, float]]:
        """Each variable's bounds, with those that rows on it alone state."""
        ranges = {id(variable): bounds_of_variable(variable) for variable in self.variables}
        for _, lower, body, upper in self.rows:
            slopes = self.calculus.gradient(body) if self.calculus.degree(body) == AFFINE else {}
            if len(slopes) == 1:
                ((key, slope),) = slopes.items()
                if is_number(slope) and slope and is_number(rest := folded(body, {key: 0.0})):
                    least, most = sorted((limit - rest) / slope for limit in (lower, upper))
                    ranges[key] = max(ranges[key][0], least), min(ranges[key][1], most)
        return ranges


def _fixed_value(variable: Variable) -> float:
    if fault := misfixed(variable):
        raise InputError(fault)
    return float(variable.value)
