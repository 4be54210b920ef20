"""A Pyomo model as every method reads it: a design, its followers, and the leader's algebra."""

from collections.abc import Iterator, Mapping, Sequence
from itertools import pairwise
from typing import Any

import casadi as ca
import numpy as np
import pyomo.environ as pyo
from pyomo.common.gc_manager import PauseGC
from scipy.sparse import csr_array

from ..algebra.arrays import entry_at, known_from, starts_of
from ..algebra.components import take_steps
from ..algebra.pyomo_types import Block, Component, Model, Variable
from ..algebra.record import record_of
from ..algebra.rewrites.ordered_sets import piecewise_sets
from ..algebra.terms import Row, bounds_of_variable, misfixed, row_of
from ..followers.follower import is_follower, leaders_own, output_parts
from ..followers.responder import Capability, store_outputs
from ..followers.response import Response
from ..models.arrays import Flags, Floats, Ints
from ..models.errors import InputError, examples
from ..solvers.symbolic.columns import as_symbols
from ..solvers.symbolic.compiled import Symbolic, dependence
from ..solvers.symbolic.condensing import condensed, places_read
from ..solvers.symbolic.translator import Translator
from .design import DesignVariables
from .do_nothing import Solved, reads_before, refuse_reading_before, solve_do_nothing
from .magnitudes import constant_and_terms, row_sizes

# How far a constraint may be missed, as a share of its size.
FEASIBILITY_TOLERANCE = 1e-6
_TOLERANCE_ON_WHOLE_NUMBERS = 1e-9
_MOST_ROWS_FOR_SIZES = 2000
_READABLE = {
    pyo.Block, pyo.BuildAction, pyo.BuildCheck, pyo.Constraint, pyo.Expression, pyo.Objective,
    pyo.Param, pyo.RangeSet, pyo.Set, pyo.SetOf, pyo.Suffix, pyo.Var,
}  # fmt: skip


class Bilevel:
    """The symbols are the design, then the outputs of the followers that depend on the design.

    A large array of outputs is condensed to the sums and entries that are read of it.
    `objective` is always minimized: it is the model's times `sign`.
    `chosen` has the leader's choice among a follower's tied responses to doing nothing.
    """

    def __init__(self, model: Model, chosen: Mapping[str, Response] | None = None) -> None:
        with PauseGC():
            _check_components(model)
            self.model, self.chosen = model, chosen
            self.design = DesignVariables(model)
            self.followers = solve_do_nothing(model, self.design, chosen)
            self.dependent = [follower for follower in self.followers if follower.depends_on_design]
            blocks = [follower.block for follower in self.followers]
            self.goal = active_objective(model)
            constraints = list(leaders_own(model, pyo.Constraint, blocks))
            _require_befores(self.followers, [self.goal, *constraints])
            take_steps(model)
            self.design.read_bounds()

            known: dict[int, Any] = {}
            for fixed in (
                follower for follower in self.followers if not follower.depends_on_design
            ):
                known |= known_from(output_parts(fixed.block), fixed.before.outputs)
            outputs = [part for follower in self.dependent for part in output_parts(follower.block)]
            # What a point holds: the design's variables, and then those outputs.
            self.parts = [*self.design.variables, *outputs]
            self._starts = starts_of(self.parts)
            self.translate = Translator(self.parts, known)
            self.sign = 1.0 if self.goal.is_minimizing() else -1.0
            self.objective = ca.SX(self.sign * self.translate(self.goal.expr, self.goal))
            self.rows = [
                *map(row_of, constraints),
                *(output_row for b in blocks for output_row in _output_rows(b)),
            ]
            self.bodies = as_symbols(
                self.translate.each(
                    [row.body for row in self.rows], [row.owner for row in self.rows]
                )
            )

        ends = np.cumsum(
            [len(self.design), *(follower.responder.output_count for follower in self.dependent)]
        )
        # Where each design-dependent follower's outputs lie in a point.
        self.spans = [slice(start, stop) for start, stop in pairwise(ends.tolist())]
        self._row_reads = dependence(self.bodies, self.symbols)
        is_whole = np.zeros(self.symbols.numel(), bool)
        is_whole[: len(self.design)] = self.design.is_integer
        self.is_on_whole_numbers = ~(self.row_reads @ ~is_whole).astype(bool)
        self.lower = np.array([row.lower for row in self.rows])
        self.upper = np.array([row.upper for row in self.rows])
        self.scale = self._measure()
        # Each piecewise-linear function's set of weights, and their places in the design.
        self.ordered_sets = [
            (
                ordered_set,
                [self.design.position[id(weight)] for weight in ordered_set.get_variables()],
            )
            for ordered_set in piecewise_sets(model)
        ]
        # The objective's constant, which no plan changes, and its other terms.
        self.offset, self.terms = constant_and_terms(self.objective)
        self.slack = self.scale * np.where(
            self.is_on_whole_numbers, _TOLERANCE_ON_WHOLE_NUMBERS, FEASIBILITY_TOLERANCE
        )

    @property
    def symbols(self) -> Symbolic:
        return self.translate.symbols

    @property
    def is_condensed(self) -> bool:
        """Whether some sums over pairs are single symbols, into which no bound can see."""
        condensers = (
            self.translate.condenser,
            *(follower.responder.condenser for follower in self.dependent),
        )
        return any(condenser is not None for condenser in condensers)

    def condensed(self, point: Floats) -> Floats:
        """The symbols' values."""
        return condensed(self.translate.condenser, point)

    @property
    def row_reads(self) -> csr_array:
        """By row and symbol. Algebra that is translated later may add symbols, for its sums."""
        self._row_reads.resize(self._row_reads.shape[0], self.symbols.numel())
        return self._row_reads

    def variable_at(self, place: int) -> Variable:
        return entry_at(self.parts, self._starts, place)

    def _measure(self) -> Floats:
        """The sizes of the design's variables, and then of the rows."""
        design, sizes = self.design, np.ones(self._starts[-1] - len(self.design))
        if (self.row_reads.indices >= len(design)).any() and self.dependent:
            sizes = np.concatenate(
                [follower.responder.output_sizes(follower.before) for follower in self.dependent]
            )
        is_open = np.zeros(self.symbols.numel(), bool)
        is_open[: len(design)] = ~design.is_integer & (design.lower < design.upper)
        rows = np.flatnonzero(self.row_reads @ is_open)[:_MOST_ROWS_FOR_SIZES].tolist()
        read = np.flatnonzero(self._read_by(self.row_reads[rows, :].indices)[len(design) :])
        known = {id(self.variable_at(len(design) + at)): sizes[at] for at in read.tolist()}
        design.measure([self.rows[at] for at in rows], known)
        own = np.where(design.lower == design.upper, np.abs(design.lower), design.sizes)
        sizes = np.abs(np.nan_to_num(self.condensed(np.append(own, sizes)), nan=1.0))
        return row_sizes(self.bodies, self.symbols, sizes, self.lower, self.upper)

    def _read_by(self, symbols: Ints) -> Flags:
        return places_read(self.translate.condenser, self.symbols.numel(), symbols)

    def reads(self, *expressions: Symbolic, but_for: Sequence[int] = ()) -> Flags:
        """What of a point the leader's own algebra depends on, or these further expressions.

        The rows `but_for` do not count.
        """
        others = dependence(ca.vertcat(self.objective, *expressions), self.symbols)
        rows = self.row_reads[np.delete(np.arange(len(self.rows)), list(but_for)), :]
        return self._read_by(np.append(others.indices, rows.indices))

    def read_within_sums(self) -> Flags:
        """The design's variables that stand inside a condensed sum."""
        return self.within_sums()[: len(self.design)]

    def symbol_places(self) -> Ints:
        """For each place of a point: that of its own symbol, or −1 if it has none."""
        condenser = self.translate.condenser
        return np.arange(self._starts[-1]) if condenser is None else condenser.symbol_places()

    def within_sums(self) -> Flags:
        """The places of a point that a condensed sum reads."""
        sums = np.setdiff1d(np.arange(self.symbols.numel()), self.symbol_places())
        return self._read_by(sums)

    def needed(self, read: Flags) -> list[bool]:
        """Which design-dependent followers matter: those read, or that may have no response."""
        needed: set[int] = set()
        for follower, span in zip(self.dependent[::-1], self.spans[::-1], strict=True):
            block = follower.block
            if (
                id(follower) in needed
                or read[span].any()
                or not block.follower.always_responds(block)
            ):
                needed |= {id(follower), *map(id, follower.upstream)}
        return [id(follower) in needed for follower in self.dependent]

    def offering(self, capability: type[Capability]) -> dict[int, Capability]:
        """The responders that offer it, by their places among the dependent followers."""
        offers = (follower.responder.offers(capability) for follower in self.dependent)
        return {at: offer for at, offer in enumerate(offers) if offer is not None}

    def all_responses(self, responses: Sequence[Response]) -> Iterator[tuple[Block, Response]]:
        """Every follower's response, given those of the design-dependent ones."""
        fresh = iter(responses)
        return (
            (follower.block, next(fresh) if follower.depends_on_design else follower.before)
            for follower in self.followers
        )

    def store(self, design: Floats, responses: Sequence[Response]) -> None:
        """Put a design, and the dependent followers' responses to it, into the Pyomo model."""
        for variable, number in zip(self.design.variables, design.tolist(), strict=True):
            if not variable.fixed:
                variable.set_value(number, skip_validation=True)
        for block, response in self.all_responses(responses):
            store_outputs(output_parts(block), response)
        record_of(self.model).holds_answer = True

    def broken_rules(self, design: Floats, bodies: Floats) -> list[str]:
        """What a design breaks, in words."""
        broken = [fault.partition(". ")[0] for fault in self.design.faults]
        for place, (variable, number) in enumerate(zip(self.design.variables, design, strict=True)):
            lower, upper = self.design.lower[place], self.design.upper[place]
            slack = FEASIBILITY_TOLERANCE * max(abs(number), 1e-3 * self.design.sizes[place])
            if not lower - slack <= number <= upper + slack:
                broken.append(_outside(variable, lower, number, upper))
            elif (menu := self.design.menus.get(place)) is not None:
                if number not in menu:
                    listed = examples((f"{value:.7g}" for value in menu), 20)
                    broken.append(f"{variable.name} is {number:.7g}, and must be one of {listed}")
            elif self.design.is_integer[place] and number != round(number):
                broken.append(f"{variable.name} is {number:.7g}, and must be a whole number")
        is_met = (bodies >= self.lower - self.slack) & (bodies <= self.upper + self.slack)
        for place in np.flatnonzero(~is_met).tolist():
            row = self.rows[place]
            broken.append(_outside(row.owner, row.lower, bodies[place], row.upper))
        for ordered, places in self.ordered_sets:
            if np.ptp(np.flatnonzero(design[places] > 1e-6).tolist() or [0]) > 1:
                broken.append(f"{ordered.name} has weights above 0 that are not neighbours")
        return broken


def _outside(owner: Component, lower: float, number: float, upper: float) -> str:
    limit = f"at least {lower:.7g}" if number < lower else f"at most {upper:.7g}"
    limit = f"{lower:.7g}" if lower == upper else limit
    return f"{owner.name} is {number:.7g}, and must be {limit}"


def check_model(model: Model) -> None:
    if not isinstance(model, pyo.Block):
        raise InputError(f"expected a Pyomo model, as from `el.build`, not {type(model).__name__}.")
    if not model.is_constructed():
        raise InputError("the model is abstract. Give the one that its create_instance() returns.")


def _check_components(model: Model) -> None:
    check_model(model)
    blocks = list(filter(is_follower, model.block_data_objects()))
    outside = set(map(id, leaders_own(model, pyo.SOSConstraint, blocks)))
    piecewise = {
        id(ordered_set.parent_component())
        for ordered_set in piecewise_sets(model)
        if id(ordered_set) in outside
    }
    for component in model.component_objects(active=True):
        if component.ctype not in _READABLE and id(component) not in piecewise:
            raise InputError(
                f"{component.name} is a {component.ctype.__name__}, which no method here can "
                "honour. State it with variables and plain constraints."
            )
    # Pyomo's transformation leaves this map on the model that it has scaled.
    for component, factor in getattr(model, "component_scaling_factor_map", {}).items():
        if blocks and component.ctype is pyo.Var and factor != 1:
            raise InputError(
                f"{component.name} was rescaled by core.scale_model, which does not reach into "
                "followers and their `_before` figures. Solve the model as it was: every method "
                "scales it by itself."
            )


def active_objective(model: Model) -> Component:
    blocks = list(filter(is_follower, model.block_data_objects()))
    active = list(leaders_own(model, pyo.Objective, blocks))
    if len(active) != 1:
        raise InputError(
            f"the model needs exactly one active objective, and has {len(active)}"
            + (
                f": {examples(goal.name for goal in active)}. Deactivate the others."
                if active
                else "."
            )
        )
    return active[0]


def _require_befores(followers: Sequence[Solved], components: Sequence[Component]) -> None:
    for follower in followers:
        if not follower.before.exists:
            for component in components:
                if reads_before([component.expr], follower.block):
                    refuse_reading_before(follower, component.name)


def _output_rows(block: Block) -> Iterator[Row]:
    """To bound or fix an output that travellers choose freely is to state one more constraint."""
    for output in block.follower.planner_outputs(block):
        if not output.is_continuous():
            raise InputError(f"{output.name} is the travellers' choice, and must stay continuous.")
        if output.fixed:
            if fault := misfixed(output):
                raise InputError(fault)
            yield Row(output, output.value, output, output.value)
        elif output.bounds != (
            (0, None) if output.domain is pyo.NonNegativeReals else (None, None)
        ):
            lower, upper = bounds_of_variable(output)
            yield Row(output, lower, output, upper)
