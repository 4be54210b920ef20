"""A copy of the model with its followers written as constraints, for solvers and for export."""

from collections.abc import Callable, Container, Iterator, Mapping, Sequence
from contextlib import contextmanager
from itertools import compress

import numpy as np
import pyomo.environ as pyo
from pyomo.common.collections import ComponentSet
from pyomo.common.gc_manager import PauseGC
from pyomo.repn import generate_standard_repn

from ...algebra.components import add_under_free_name, copy_model
from ...algebra.pyomo_types import Block, Component, Constraint, Model, Variable
from ...algebra.record import RESERVED, BuiltModel
from ...algebra.rewrites.lifting import Lifting
from ...algebra.rewrites.ordered_sets import replace_listed_values, replace_piecewise_sets
from ...algebra.rewrites.scaling import Scaling
from ...algebra.terms import row_of
from ...followers.conditions import Conditions, Form
from ...followers.follower import is_follower, outputs_of
from ...followers.guard import drop_guards
from ...followers.responder import store_outputs
from ...models import limits
from ...models.arrays import Floats
from ...models.errors import InputError
from ..bilevel import Bilevel
from ..do_nothing import Solved
from ..evaluator import Evaluation


def needed_followers(bilevel: Bilevel) -> list[Solved]:
    """The design-dependent ones that matter. If none does, those that stand for the travellers."""
    needed = list(compress(bilevel.dependent, bilevel.needed(bilevel.reads())))
    return needed or [
        follower for follower in bilevel.dependent if not follower.block.follower.is_auxiliary
    ]


def single_level_size(bilevel: Bilevel) -> int:
    return sum(
        follower.block.follower.size(follower.block) for follower in needed_followers(bilevel)
    )


class NoSingleLevel(InputError):
    """The model cannot be written as one level, though a search could take it."""


class SingleLevel:
    """With `segments` the form is mixed-integer linear. Without, it is nonlinear and exact.

    `model.relaxation` is fixed at 0. IPOPT starts from a larger value and tightens it.
    A proof may give `conditions` of its own, in place of the followers'.
    """

    def __init__(
        self,
        bilevel: Bilevel,
        segments: int | None = None,
        is_global: bool = False,
        conditions: Callable[[Block], Conditions] | None = None,
    ) -> None:
        if segments is not None and segments < 1:
            raise InputError(f"`segments` must be at least 1, not {segments}.")
        self.bilevel, self._own_conditions = bilevel, conditions
        self.scaling: Scaling | None = None
        try:
            self._write(segments, is_global)
        except InputError as error:
            raise NoSingleLevel(str(error)) from error

    def _write(self, segments: int | None, is_global: bool) -> None:
        bilevel = self.bilevel
        remedy = "Use fewer origins or scenarios, or the GA, which needs no such variables."
        size = 0 if self._own_conditions else single_level_size(bilevel)
        limits.SINGLE_LEVEL_FLOWS.check(size, "the single-level form", remedy)
        with PauseGC():
            self.model, self._copies = copy_model(bilevel.model)
            drop_guards(self.model)
            replace_piecewise_sets(self.model)
            self.variables = [self.twin(variable) for variable in bilevel.design.variables]
            self._choices = replace_listed_values(self.model, self.variables)
            self.goal = self.twin(bilevel.goal)
            self._state_output_limits()
            self.relaxation = add_under_free_name(self.model, "relaxation", pyo.Var(initialize=0))
            self.relaxation.fix()

            form, needed = Form(self.relaxation, segments, is_global), needed_followers(bilevel)
            self._conditions: dict[int, Conditions] = {}
            for follower in bilevel.followers:
                block = self.twin(follower.block)
                if any(follower is needed_one for needed_one in needed):
                    self._conditions[id(follower)] = (
                        self._own_conditions(block)
                        if self._own_conditions
                        else block.follower.add_conditions(block, form)
                    )
                else:
                    _hold_at_before(block, follower)
            self._refuse_loose_outputs()
            leader = [self.goal, *(self.twin(row.owner) for row in bilevel.rows)]
            self._lifting = Lifting(self.model, ComponentSet(leader if is_global else ()))
        if segments is not None:
            self._require_linear()

    @property
    def caveats(self) -> list[str]:
        """Why a bound on this form may not hold for the true model."""
        return [caveat for conditions in self._conditions.values() for caveat in conditions.caveats]

    @property
    def relaxations(self) -> list[str]:
        """Where the form admits more than the model does, in words."""
        return [
            f"In {name}, the argument of ceil or floor does not move in steps. Where it is a whole "
            "number, the single-level form also admits the next one, so that form is a relaxation."
            for name in dict.fromkeys(node.name for node in self._lifting.relaxed)
        ]

    @property
    def notes(self) -> list[str]:
        """What those who solve it themselves should know."""
        return [*self.relaxations, *(() if self.scaling is None else self.scaling.notes)]

    def loosen_equations(self, share: float) -> None:
        """Let each of a network's equations be missed by this share of its size."""
        divisors = pyo.ComponentMap() if self.scaling is None else self.scaling.divisors
        for row, size in (
            equation for own in self._conditions.values() for equation in own.equations
        ):
            (_, lower, body, upper), room = row_of(row), share * size / divisors.get(row, 1.0)
            row.set_value((lower - room, body, upper + room))

    def source_of(self, row: Component) -> Component:
        """The modeler's component that a row was made for, or else the row."""
        return self._lifting.owners.get(id(row), row)

    def rescale(
        self,
        evaluations: Sequence[Evaluation],
        is_for_others: bool = False,
        is_for_a_file: bool = False,
    ) -> None:
        """Bring its numbers near 1, as they are at these responses. It starts at the last."""
        with PauseGC():
            scaling = self._measured(evaluations)
            scaling.rewrite(is_for_others, is_for_a_file)
        self.scaling = scaling

    def hint_sizes(self, evaluations: Sequence[Evaluation]) -> None:
        """The same for IPOPT, which takes the sizes beside the algebra as it is."""
        with PauseGC():
            self._measured(evaluations).hint()

    def _measured(self, evaluations: Sequence[Evaluation]) -> Scaling:
        variables, seen = list(self.model.component_data_objects(pyo.Var)), []
        for evaluation in evaluations:
            self.start_from(evaluation)
            if all(response.exists for response in evaluation.responses):
                seen.append([variable.value for variable in variables])
        values = np.nan_to_num(np.array(seen, float), nan=0.0, posinf=0.0, neginf=0.0)
        largest = np.abs(values).reshape(-1, len(variables)).max(axis=0, initial=0).tolist()
        return Scaling(
            self.model, self.variables, dict(zip(map(id, variables), largest, strict=True))
        )

    def forget_values(self) -> None:
        for variable in self.model.component_data_objects(pyo.Var):
            variable.set_value(variable.value if variable.fixed else None, skip_validation=True)

    def load(self, variables: Sequence[Variable], values: Floats) -> None:
        """Take a solver's values, and bring them back to the model's units."""
        for variable, number in zip(variables, values.tolist(), strict=True):
            variable.set_value(number, skip_validation=True)
        if self.scaling is not None:
            self.scaling.read_back()

    def point(
        self, evaluation: Evaluation, without: Container[int]
    ) -> Iterator[tuple[Variable, float]]:
        """The design, but for some places, and the outputs that are read, as a solver sees them."""
        outputs = (
            output for follower in self.bilevel.dependent for output in self._outputs(follower)
        )
        values = evaluation.point
        is_read = self.bilevel.reads() | (np.arange(len(values)) < len(self.variables))
        twins = pyo.ComponentMap() if self.scaling is None else self.scaling.twins
        for place, variable in enumerate((*self.variables, *outputs)):
            if is_read[place] and place not in without and np.isfinite(values[place]):
                unit, twin = twins.get(variable, (1.0, variable))
                yield twin, float(values[place] / unit)

    @contextmanager
    def without_leaders_rows(self, is_wanted: bool) -> Iterator[None]:
        owners = (self.twin(row.owner) for row in self.bilevel.rows)
        rows = [
            *(owner for owner in owners if owner.ctype is pyo.Constraint),
            *self._output_limits.values(),
        ]
        for row in rows * is_wanted:
            row.deactivate()
        try:
            yield
        finally:
            for row in rows * is_wanted:
                row.activate()

    @property
    def has_ordered_sets(self) -> bool:
        return any(True for _ in self.model.component_objects(pyo.SOSConstraint, active=True))

    def twin(self, component: Component) -> Component:
        if id(component) not in self._copies:  # An array's entry may be made after the copy.
            return self._copies[id(component.parent_component())][component.index()]
        return self._copies[id(component)]

    def as_plain_model(self) -> Model:
        """The copy, with nothing left of what marks it as one of ours."""
        if type(self.model) is BuiltModel:
            self.model.__class__ = pyo.ConcreteModel
        for block in self.model.block_data_objects():
            vars(block).pop(RESERVED, None)
            if is_follower(block):
                del block.follower
        for hint in self.model.component_objects(pyo.Suffix):
            if hint.import_enabled():
                hint.clear_all_values()
        if self.scaling is not None and self.scaling.divisors:
            divisors = add_under_free_name(self.model, "divided_by", pyo.Suffix())
            divisors.update(self.scaling.divisors)
        return self.model

    def design(self) -> Floats:
        """The design that the copy's variables hold, with its integers unrounded."""
        held = np.array([variable.value for variable in self.variables], dtype=float)
        return np.where(np.isnan(held), self.bilevel.design.current(), held)

    def leaders_duals(self, duals: Mapping[Constraint, float]) -> dict[int, float]:
        """From the copy's constraints to the leader's rows, by their places."""
        twins = [self.twin(row.owner) for row in self.bilevel.rows]
        divisors = pyo.ComponentMap() if self.scaling is None else self.scaling.divisors
        return {
            at: duals.get(twin, 0.0) * self.objective_divisor / divisors.get(twin, 1)
            for at, twin in enumerate(twins)
            if twin.ctype is pyo.Constraint
        }

    @property
    def objective_divisor(self) -> float:
        return 1.0 if self.scaling is None else float(self.scaling.divisors.get(self.goal, 1.0))

    def start_from(self, evaluation: Evaluation) -> None:
        """Put the form at a design and the responses to it, as far as each follower can."""
        self._set_design(evaluation.design)
        for follower, response in zip(self.bilevel.dependent, evaluation.responses, strict=True):
            if id(follower) in self._conditions and response.exists:
                store_outputs(self._outputs(follower), response)
                follower.responder.start(self._conditions[id(follower)], response)
        self._lifting.start()
        if self.scaling is not None:
            self.scaling.pass_on_values()

    def _outputs(self, follower: Solved) -> list[Component]:
        """Without the variables that its conditions have added to its block."""
        return list(map(self.twin, outputs_of(follower.block)))

    def _refuse_loose_outputs(self) -> None:
        read = self.bilevel.reads()
        for follower, span in zip(self.bilevel.dependent, self.bilevel.spans, strict=True):
            if id(follower) in self._conditions:
                is_fed = any(
                    follower is source
                    for other in self.bilevel.dependent
                    for source in other.upstream
                )
                watched = ComponentSet(compress(self._outputs(follower), read[span] | is_fed))
                for output, reason in self._conditions[id(follower)].loose:
                    if output in watched:
                        raise InputError(
                            f"one level of constraints cannot state {output.name}, as {reason}. "
                            "Use the GA or enumeration."
                        )

    def _set_design(self, design: Floats) -> None:
        for variable, number in zip(self.variables, design.tolist(), strict=True):
            if not variable.fixed:
                variable.set_value(number, skip_validation=True)
        for variable, number, pick in self._choices:
            pick.set_value(int(variable.value == number))

    def _state_output_limits(self) -> None:
        """A modeler's bounds on a follower's outputs become rows, apart from the derived ones."""
        rows = add_under_free_name(self.model, "output_limits", pyo.ConstraintList())
        self._output_limits = rows
        for row in self.bilevel.rows:
            if row.owner.ctype is pyo.Var:
                output = self.twin(row.owner)
                output.unfix()
                output.bounds = None, None
                is_fixed = row.lower == row.upper
                rows.add(output == row.lower if is_fixed else (row.lower, output, row.upper))

    def _require_linear(self) -> None:
        kinds = pyo.Objective, pyo.Constraint
        for component in self.model.component_data_objects(kinds, active=True):
            expression = component.body if component.ctype is pyo.Constraint else component.expr
            if not generate_standard_repn(expression, quadratic=False).is_linear():
                raise InputError(
                    f"{self.source_of(component).name} is nonlinear, so it does not fit the linear "
                    "form (.lp, .mps, --method milp). The nonlinear form takes it: export to .nl "
                    "or .gms."
                )


def _hold_at_before(block: Block, follower: Solved) -> None:
    if not (follower.depends_on_design or follower.before.exists):
        raise InputError(f"no design has a response: {follower.before.why}.")
    store_outputs(outputs_of(block), follower.before)
    for output in outputs_of(block):
        output.fix()
