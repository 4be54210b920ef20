"""Any convex follower as constraints on the leader: its Karush-Kuhn-Tucker conditions."""

import math
from collections import defaultdict
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import pyomo.environ as pyo

from ...algebra.calculus import CURVED, Calculus, folded
from ...algebra.components import add_under_free_name
from ...algebra.pyomo_types import Algebra, Block, Variable
from ...algebra.ranges import bounds_of
from ...algebra.terms import bounds_of_variable, is_number, start_at, tighten
from ...models.arrays import Floats
from ...models.errors import InputError
from ..conditions import Conditions, Form
from .convex_program import Program
from .multipliers import largest_multipliers

# Logs and roots are read this share of the way to the interior, where they have a finite slope.
_SHIFT = 2e-8


@dataclass
class KKTConditions(Conditions):
    variables: list[Variable] = field(default_factory=list)
    # Each multiplier, whether it is a row's or a bound's, that one's place, its sign and its unit.
    multipliers: list[tuple[Variable, bool, int, int, float]] = field(default_factory=list)
    # The variables that follow from the others.
    formulas: list[tuple[Variable, Algebra]] = field(default_factory=list)
    # The objective's multiplier, and those of the curved rows, which sum to 1 with it.
    normalized: list[Variable] = field(default_factory=list)

    def start(self, values: Floats, by_row: Floats, by_bound: Floats) -> None:
        """Go to a solution of the program. A multiplier is positive at an upper limit."""
        for variable, number in zip(self.variables, values.tolist(), strict=True):
            variable.set_value(number, skip_validation=True)
        for multiplier, is_row, place, sign, unit in self.multipliers:
            number = float((by_row if is_row else by_bound)[place]) / unit
            multiplier.set_value(max(sign * number, 0) if sign else number, skip_validation=True)
        if self.normalized:
            self.normalized[0].set_value(1.0)
            total = sum(weight.value for weight in self.normalized)
            for multiplier in (
                self.normalized[0],
                *(multiplier[0] for multiplier in self.multipliers),
            ):
                multiplier.set_value(multiplier.value / total, skip_validation=True)
        for variable, formula in self.formulas:
            start_at(variable, formula)


def add_kkt_conditions(block: Block, form: Form) -> KKTConditions:
    program = Program(block)
    if program.why_not_convex is not None:
        raise InputError(
            f"the follower {block.name} cannot be written as constraints: "
            f"{program.why_not_convex}. The GA and enumeration take it, and solve it globally at "
            "each design."
        )
    return _Writer(program, form).write()


class _Writer:
    """Multipliers and slacks are in units that make them about 1, whatever the model's own."""

    def __init__(self, program: Program, form: Form) -> None:
        self.program, self.form = program, form
        self.done = KKTConditions(program.block, variables=program.variables)
        self.kkt = kkt = add_under_free_name(program.block, "kkt", pyo.Block())
        for number, (variable, _) in enumerate(program.kinks):
            kkt.add_component(f"kink_{number}", variable)
        kkt.multiplier, kkt.slack = pyo.VarList(), pyo.VarList(domain=pyo.NonNegativeReals)
        kkt.feasibility, kkt.stationarity = pyo.ConstraintList(), pyo.ConstraintList()
        kkt.complementarity, kkt.definition = pyo.ConstraintList(), pyo.ConstraintList()
        # Each variable's terms in the gradient of the Lagrangian.
        self.gradient: dict[int, list[Algebra]] = defaultdict(list)
        # Each multiplier, the slack that it complements, that slack as algebra, and its size.
        self.pairs: list[tuple[Any, Any, Algebra, float]] = []
        interior = program.interior()
        ranges = program.ranges() if interior else {}
        self.shifted = {
            id(variable): self._shifted(variable, interior[id(variable)], ranges[id(variable)])
            for variable in program.variables
            if id(variable) in interior
        }
        self.calculus = Calculus([*program.variables, *self.shifted.values()])

    def write(self) -> KKTConditions:
        program, kkt = self.program, self.kkt
        program.goal.deactivate()
        curved = [row for row in program.rows if program.calculus.degree(row.body) == CURVED]
        weight: Algebra = 1
        if curved and self.form.is_global:
            # Fritz John's form holds even where curved rows leave no interior, and KKT's fails.
            kkt.weight = weight = pyo.Var(bounds=(0, 1))
            self.done.normalized = [weight]
        self._add_gradient(folded(program.objective, self.shifted), weight / program.objective_size)
        prices = [self._add_row(place) for place in range(len(program.rows))]
        for place, variable in enumerate(program.variables):
            self._add_bounds(place, variable)
        for variable, size in zip(program.variables, program.variable_sizes, strict=True):
            twin = self.shifted.get(id(variable))
            total = pyo.quicksum([*self.gradient[id(variable)], *self.gradient[id(twin)]])
            if not is_number(total):
                kkt.stationarity.add(size * total == 0)
            elif total:
                raise InputError(
                    f"the follower {program.block.name} is unbounded in {variable.name}."
                )
        for output, place, sign in program.prices:
            output.domain, unit = pyo.Reals, program.objective_size / program.row_sizes[place]
            kkt.definition.add(weight * output / unit == sign * prices[place])
        if self.done.normalized:
            kkt.definition.add(sum(self.done.normalized) == 1)
        self._add_complementarity()
        return self.done

    def _add_gradient(self, algebra: Algebra, weight: Algebra) -> None:
        try:
            gradient = self.calculus.gradient(algebra, weight)
        except NotImplementedError as error:
            raise InputError(f"the follower {self.program.block.name}: {error}.") from error
        for key, slope in gradient.items():
            self.gradient[key].append(slope)

    def _add_row(self, place: int) -> Algebra:
        """Returns the row's multiplier. The row keeps its name, in the form that has a slack."""
        owner, lower, body, upper = self.program.rows[place]
        if not self.program.calculus.degree(body):
            # It limits the inputs alone: the follower has no answer where it fails.
            if owner.ctype is not pyo.Constraint and not is_number(body):
                self.kkt.feasibility.add((lower, body, upper))
            return 0
        is_curved = self.program.calculus.degree(body) == CURVED
        size = self.program.row_sizes[place]
        body = folded(body, self.shifted) if is_curved else body
        total, relations = 0, []
        for sign, limit in [(0, lower)] if lower == upper else [(-1, lower), (1, upper)]:
            if math.isfinite(limit):
                multiplier = self._multiplier(True, place, sign, size)
                total += (sign or 1) * multiplier
                slack = self._slack(multiplier, sign * (limit - body) / size) if sign else 0
                relations.append(body + sign * size * slack == limit)
                self.done.normalized += [multiplier] * (is_curved and bool(self.done.normalized))
        if owner.ctype is pyo.Constraint and relations:
            owner.set_value(relations.pop())
        for relation in relations:
            self.kkt.feasibility.add(relation)
        self._add_gradient(body, total / size)
        return total

    def _add_bounds(self, place: int, variable: Variable) -> None:
        size = self.program.variable_sizes[place]
        for sign, limit in zip((-1, 1), bounds_of_variable(variable), strict=True):
            if math.isfinite(limit):
                multiplier = self._multiplier(False, place, sign, size)
                self.gradient[id(variable)].append(sign / size * multiplier)
                if sign < 0 and limit == 0:
                    self.pairs.append((multiplier, variable, variable, size))
                else:
                    slack = self._slack(multiplier, sign * (limit - variable) / size)
                    self.kkt.feasibility.add(variable + sign * size * slack == limit)

    def _multiplier(self, is_row: bool, place: int, sign: int, size: float) -> Variable:
        multiplier, unit = self.kkt.multiplier.add(), self.program.objective_size / size
        multiplier.setlb(0 if sign else None)
        self.done.multipliers.append((multiplier, is_row, place, sign, unit))
        return multiplier

    def _slack(self, multiplier: Variable, room: Algebra) -> Variable:
        slack = self.kkt.slack.add()
        self.done.formulas.append((slack, room))
        self.pairs.append((multiplier, slack, room, 1.0))
        return slack

    def _shifted(self, variable: Variable, inside: float, ends: tuple[float, float]) -> Variable:
        twin, formula = self.kkt.slack.add(), (1 - _SHIFT) * variable + _SHIFT * inside
        twin.domain = pyo.Reals
        tighten(twin, *((1 - _SHIFT) * end + _SHIFT * inside for end in ends))
        self.kkt.definition.add(twin == formula)
        self.done.formulas.append((twin, formula))
        return twin

    def _add_complementarity(self) -> None:
        """A solver that branches gets a set of which one member is zero, and so needs no big-M."""
        is_linear = self.form.segments is not None
        if is_linear and not self.program.prices and self._add_switches():
            return
        for number, (multiplier, slack, _, size) in enumerate(self.pairs, 1):
            if is_linear or self.form.is_global:
                pair = pyo.SOSConstraint(rule=partial(_as_set, multiplier, slack), sos=1)
                self.kkt.add_component(f"either_{number}", pair)
            else:
                self.kkt.complementarity.add(multiplier * slack / size <= self.form.relaxation)

    def _add_switches(self) -> bool:
        """Binaries, which any MILP solver takes, if both sides of each pair have a known limit."""
        kkt, rooms = self.kkt, [bounds_of(room)[1] for *_, room, _ in self.pairs]
        multipliers = list(kkt.multiplier.values())
        limits = largest_multipliers(
            [equation.body - equation.upper for equation in kkt.stationarity.values()], multipliers
        )
        if limits is None or math.inf in rooms:
            return False
        most = dict(zip(map(id, multipliers), limits, strict=True))
        kkt.binds = pyo.VarList(domain=pyo.Binary)
        for (multiplier, slack, _, size), room in zip(self.pairs, rooms, strict=True):
            binds = kkt.binds.add()
            kkt.complementarity.add(multiplier <= most[id(multiplier)] * binds)
            kkt.complementarity.add(slack <= max(room, 0) * (1 - binds))
            self.done.formulas.append((binds, pyo.Expr_if(slack <= 1e-9 * size, 1, 0)))
        return True


def _as_set(multiplier: Variable, slack: Variable, block: Block) -> tuple[list[Any], list[int]]:
    return [multiplier, slack], [1, 2]
