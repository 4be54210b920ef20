"""Rewrite max, min, abs and ceil as variables and constraints, which solvers and files can take."""

import math
from collections import Counter
from collections.abc import Container, Iterable, Iterator
from typing import Any

import pyomo.core.expr as ex
import pyomo.environ as pyo
from pyomo.core.expr.numeric_expr import MaxExpression, MinExpression
from pyomo.repn import generate_standard_repn

from ..components import add_under_free_name
from ..pyomo_types import Algebra, Component, Model, Node, Variable
from ..quantity import QuantityData
from ..ranges import bounds_of
from ..sums import Total
from ..terms import function_name, holds, is_constant, is_number, nodes_of, start_at, tighten
from .norms import reduced_norm
from .steps import most_rounded_up
from .switches import Switches, counted_by

# Which way the model pushes an expression: DOWN if a smaller value is never worse.
DOWN, UNKNOWN, UP = 1, 0, -1
# A narrower margin lies within a solver's tolerance.
_LEAST_MARGIN = 1e-5


class Lifting:
    """Changes the model's active objective and constraints in place.

    In the components that `factored` holds, each factor of a product or quotient gets a variable
    too. A global solver would otherwise multiply sums out, which ruins its bounds.
    """

    def __init__(self, model: Model, factored: Container[Any] = ()) -> None:
        self._factors: dict[tuple[int, int], tuple[Algebra, Any]] = {}
        components = list(
            model.component_data_objects((pyo.Objective, pyo.Constraint), active=True)
        )
        self._uses = Counter(
            id(arg)
            for node in nodes_of(component.expr for component in components)
            for arg in (node.args if node.is_expression_type() else ())
            if isinstance(arg, QuantityData)
        )
        lifted = add_under_free_name(model, "lifted", pyo.Block())
        self._values = lifted.value = pyo.VarList()
        self._rows = lifted.rows = pyo.ConstraintList()
        self._formulas: list[tuple[Variable, Algebra]] = []
        self._done: dict[tuple[int, int], tuple[Algebra, Algebra]] = {}
        self._switches = Switches(self._variable, self._add)
        # The component that each new constraint was made for, by `id`.
        self.owners: dict[int, Component] = {}
        # The components in which a ceiling may also take the next whole number.
        self.relaxed: list[Component] = []
        for component in components:
            self._owner, self._splits = component, component in factored
            if component.ctype is pyo.Objective:
                component.expr = self._lift(
                    component.expr, DOWN if component.is_minimizing() else UP
                )
                continue
            lower, body, upper = component.to_bounded_expression(evaluate_bounds=True)
            lifted = self._lift(body, (lower is None) - (upper is None))
            if lifted is not body:
                component.set_value(lifted == lower if lower == upper else (lower, lifted, upper))

    def start(self) -> None:
        """Give the new variables the values that fit the others."""
        for variable, formula in self._formulas:
            start_at(variable, formula)

    def _lift(self, node: Algebra, push: int) -> Algebra:
        is_leaf = not hasattr(node, "is_expression_type") or not node.is_expression_type()
        if is_leaf or isinstance(node, ex.LinearExpression | ex.MonomialTermExpression):
            return node
        if (id(node), push) not in self._done:
            # Holding the node keeps its id from being used again.
            self._done[id(node), push] = node, self._rewrite(node, push)
        return self._done[id(node), push][1]

    def _rewrite(self, node: Node, push: int) -> Algebra:
        if not holds(node, self._needs_work):
            return node
        if is_constant(node):
            return pyo.value(node)
        if (count := counted_by(node)) is not None:
            return self._switches.binary(count)
        if (line := self._switched_product(node)) is not None:
            return line
        if isinstance(node, QuantityData):
            return self._compact(self._lift(node.expr, push), self._uses[id(node)] > 1)
        if node.is_named_expression_type():
            return self._lift(node.expr, push)
        if isinstance(node, ex.AbsExpression) and (sign := _sign(node.args[0])):
            return sign * self._lift(node.args[0], push * sign)
        args = [
            self._lift(arg, push and push * _slope(node, at)) for at, arg in enumerate(node.args)
        ]
        if isinstance(node, MaxExpression) and (steps := self._switches.largest(args)) is not None:
            return steps
        if isinstance(node, MaxExpression | MinExpression):
            return self._extreme(args, DOWN if isinstance(node, MaxExpression) else UP, push)
        if function_name(node) == "sqrt" and (norm := reduced_norm(args[0])) is not None:
            return norm
        if isinstance(node, ex.AbsExpression) and (sign := _sign(args[0])):
            return sign * args[0]
        if isinstance(node, ex.AbsExpression) and push == DOWN:
            return self._extreme([args[0], -args[0]], DOWN, push)
        if function_name(node) in ("ceil", "floor"):
            side = DOWN if function_name(node) == "ceil" else UP
            return side * self._ceiling(side * args[0], side * push)
        if isinstance(node, ex.SumExpression):
            return sum(args)
        if self._splits and _is_bilinear(node):
            args = [
                self._factor(arg, push and push * _slope(node, at)) for at, arg in enumerate(args)
            ]
        return node.create_node_with_local_data(tuple(args))

    def _compact(self, term: Algebra, is_shared: bool) -> Algebra:
        """Files repeat a term wherever it stands, so a shared one is multiplied out or named."""
        line = generate_standard_repn(term, quadratic=False)
        if not line.is_linear():
            return self._factor(term, UNKNOWN) if is_shared else term
        is_plain = not any(
            variable.parent_component() is self._values for variable in line.linear_vars
        )
        if is_plain or not is_shared or len(line.linear_vars) == 1:
            return line.to_expression()
        return self._factor(line.to_expression(), UNKNOWN)

    def _switched_product(self, node: Algebra) -> Algebra | None:
        if not isinstance(node, ex.ProductExpression) or any(map(is_constant, node.args)):
            return None
        factors = list(_factors(node))
        has_switch = [
            holds(factor, lambda part: counted_by(part) is not None) for factor in factors
        ]
        if not any(has_switch):
            return None
        return self._switches.product(
            [
                self._lift(factor, UNKNOWN) if has else factor
                for factor, has in zip(factors, has_switch, strict=True)
            ]
        )

    def _needs_work(self, node: Algebra) -> bool:
        is_special = isinstance(node, QuantityData) or function_name(node) == "sqrt"
        return is_special or _is_kink(node) or (self._splits and _is_bilinear(node))

    def _factor(self, term: Node, push: int) -> Any:
        if is_number(term) or term.is_variable_type():
            return term
        if term.polynomial_degree() == 1:
            push = UNKNOWN
        if (id(term), push) not in self._factors:
            # Solvers' tolerances are absolute, so the variable is of about unit size.
            lower, upper = bounds_of(term)
            size = max(-lower, upper) if 0 < max(-lower, upper) < math.inf else 1.0
            variable, share = self._variable(term / size), term / size
            tighten(variable, lower / size, upper / size)
            self._add(push * variable >= push * share if push else variable == share)
            self._factors[id(term), push] = term, size * variable
        return self._factors[id(term), push][1]

    def _extreme(self, terms: list[Algebra], side: int, push: int) -> Algebra:
        """A max that is pushed down need only stand above its terms. Else it must equal one."""
        pick, kind = (max, MaxExpression) if side == DOWN else (min, MinExpression)
        if push != side and len(terms) > 2:
            terms = [self._extreme(terms[:-1], side, push), terms[-1]]
        lowers, uppers = zip(*map(bounds_of, terms), strict=True)
        variable = self._variable(kind(tuple(terms)))
        if push == side:
            for term in terms:
                self._add(side * variable >= side * term)
        else:
            self._add(2 * variable == terms[0] + terms[1] + side * abs(terms[0] - terms[1]))
        room = 0.01 * max(
            (abs(bound) for bound in (pick(lowers), pick(uppers)) if abs(bound) < math.inf),
            default=0,
        )
        tighten(variable, pick(lowers) - room, pick(uppers) + room)
        return variable

    def _ceiling(self, term: Algebra, push: int) -> Algebra:
        """Unless it is pushed down, a row must keep it under `term` + 1, by a clear margin."""
        variable = self._variable(pyo.ceil(term))
        variable.domain = pyo.Integers
        lower, upper = (
            math.ceil(bound) if math.isfinite(bound) else bound for bound in bounds_of(term)
        )
        tighten(variable, lower, upper)
        self._add(variable >= term)
        if push != DOWN:
            most = most_rounded_up(term)
            self._add(variable <= term + (1 + most) / 2)
            self.relaxed += [self._owner] * (1 - most < _LEAST_MARGIN)
        return variable

    def _variable(self, formula: Algebra) -> Variable:
        self._formulas.append((self._values.add(), formula))
        return self._formulas[-1][0]

    def _add(self, relation: Algebra) -> None:
        self.owners[id(self._rows.add(relation))] = self._owner


def _factors(node: Algebra) -> Iterator[Algebra]:
    if isinstance(node, ex.ProductExpression):
        yield from (factor for arg in node.args for factor in _factors(arg))
    else:
        yield node


def _is_bilinear(node: Node) -> bool:
    is_either = isinstance(node, ex.ProductExpression | ex.DivisionExpression)
    return is_either and not any(map(is_constant, node.args))


def _is_kink(node: Algebra) -> bool:
    is_extreme = isinstance(node, MaxExpression | MinExpression)
    return is_extreme or function_name(node) in ("abs", "ceil", "floor")


def has_kink(expression: Algebra) -> bool:
    return holds(expression, lambda node: _is_kink(node) and not is_constant(node))


def kinks_in_sums(algebra: Iterable[Algebra]) -> int:
    """How many terms of sums over many pairs have one, without writing those out."""
    sums = (node for node in nodes_of(algebra, briefly=True) if isinstance(node, Total))
    return sum(len(own.pairs) for own in sums if any(map(_is_kink, nodes_of([own.split()[1]]))))


def _sign(expression: Algebra) -> int:
    lower, upper = bounds_of(expression)
    return 1 if lower >= 0 else -1 if upper <= 0 else 0


def _slope(node: Algebra, position: int) -> int:
    """1 if the node rises with this argument, -1 if it falls, and 0 if that is not known."""
    if isinstance(node, ex.SumExpression | MaxExpression | MinExpression):
        return 1
    if isinstance(node, ex.NegationExpression):
        return -1
    if isinstance(node, ex.ProductExpression):
        other = node.args[1 - position]
        # Only one factor may move off its true value, or two wrong signs could make a right.
        may_move = is_constant(other) or (position == 1 and not has_kink(other))
        return _sign(other) if may_move else UNKNOWN
    if isinstance(node, ex.DivisionExpression) and position == 0:
        if isinstance(node.args[1], ex.AbsExpression):
            return 1
        return UNKNOWN if has_kink(node.args[1]) else _sign(node.args[1])
    return 1 if function_name(node) in ("ceil", "floor", "exp") else UNKNOWN
