"""A Pyomo model as every method reads it: a design, its followers, and the leader's algebra."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import casadi as ca
import numpy as np
import pyomo.environ as pyo
from pyomo.common.gc_manager import PauseGC

from ...formulations.followers.follower import Block, Model, followers, outputs_of
from ...models.arrays import Flags, Floats
from ...models.delay import Algebra
from ...models.errors import InputError, examples
from ..responders.responder import TIGHT_GAP, Responder, Response, store_before, store_outputs
from .design import DesignVariables
from .symbolic import Translator, column, dependence

# How far a constraint may be missed, as a share of its bound.
FEASIBILITY_TOLERANCE = 1e-6
_TOLERANCE_ON_WHOLE_NUMBERS = 1e-9
_READABLE = {
    pyo.Block, pyo.BuildAction, pyo.BuildCheck, pyo.Constraint, pyo.Expression, pyo.Objective,
    pyo.Param, pyo.RangeSet, pyo.Set, pyo.SetOf, pyo.Suffix, pyo.Var,
}  # fmt: skip


class Row(NamedTuple):
    """One of the leader's constraints."""

    owner: Any
    lower: float
    body: Algebra
    upper: float


class Solved(NamedTuple):
    block: Block
    responder: Responder
    # The response to doing nothing.
    before: Response
    # The design variables that its inputs depend on.
    reads: Flags


def solve_do_nothing(model: Model, design: DesignVariables) -> list[Solved]:
    """Compile each follower, and fill its `_before` Params."""
    solved = []
    for block in followers(model):
        responder = Responder(block, design)
        before = responder(design.do_nothing, TIGHT_GAP)
        store_before(block, before)
        sparsity = responder.inputs.function.jac_sparsity(0, 0)
        reads = np.zeros(len(design), bool)
        reads[sparsity.get_col()] = True
        solved.append(Solved(block, responder, before, reads))
    return solved


class Bilevel:
    """The symbols are the design, then the outputs of the followers that the design can sway.

    `objective` is always minimized: it is the model's times `sign`.
    """

    def __init__(self, model: Model) -> None:
        with PauseGC():
            _check_components(model)
            self.model = model
            self.design = DesignVariables(model)
            self.followers = solve_do_nothing(model, self.design)
            self.swayed = [follower for follower in self.followers if follower.reads.any()]
            known = {
                id(output): number
                for block, _, before, reads in self.followers
                if not reads.any()
                for output, number in zip(outputs_of(block), before.outputs.tolist(), strict=True)
            }
            outputs = [output for follower in self.swayed for output in outputs_of(follower.block)]
            self.translate = Translator([*self.design.variables, *outputs], known)
            self.symbols = self.translate.symbols

            self.goal = _active_objective(model)
            self.sign = 1.0 if self.goal.is_minimizing() else -1.0
            self.objective = ca.SX(self.sign * self.translate(self.goal.expr, self.goal))
            self.rows = _rows(model, self.followers)
            self.bodies = column(self.translate(row.body, row.owner) for row in self.rows)

        self.row_reads = dependence(self.bodies, self.symbols)
        is_whole = np.append(self.design.is_integer, np.zeros(len(outputs), bool))
        self.is_on_whole_numbers = ~(self.row_reads @ ~is_whole).astype(bool)
        self.lower = np.array([row.lower for row in self.rows])
        self.upper = np.array([row.upper for row in self.rows])
        self.scale = np.array([_scale(row) for row in self.rows])
        self.slack = self.scale * np.where(
            self.is_on_whole_numbers, _TOLERANCE_ON_WHOLE_NUMBERS, FEASIBILITY_TOLERANCE
        )

    def store(self, design: Floats, responses: Sequence[Response]) -> None:
        """Put a design, and the swayed followers' responses to it, into the Pyomo model."""
        for variable, number in zip(self.design.variables, design.tolist(), strict=True):
            if not variable.fixed:
                variable.set_value(number, skip_validation=True)
        fresh = iter(responses)
        for block, _, before, reads in self.followers:
            store_outputs(block, next(fresh) if reads.any() else before)

    def broken_rules(self, design: Floats, bodies: Floats) -> list[str]:
        """What a design breaks, in words."""
        broken = []
        for place, (variable, number) in enumerate(zip(self.design.variables, design, strict=True)):
            lower, upper = self.design.lower[place], self.design.upper[place]
            slack = FEASIBILITY_TOLERANCE * max(abs(number), 1e-3)
            if not lower - slack <= number <= upper + slack:
                broken.append(_outside(variable, lower, number, upper))
            elif self.design.is_integer[place] and number != round(number):
                broken.append(f"{variable.name} is {number:.7g}, and must be a whole number")
        is_met = (bodies >= self.lower - self.slack) & (bodies <= self.upper + self.slack)
        for place in np.flatnonzero(~is_met).tolist():
            row = self.rows[place]
            broken.append(_outside(row.owner, row.lower, bodies[place], row.upper))
        return broken


def _outside(owner: Any, lower: float, number: float, upper: float) -> str:
    limit = f"at least {lower:.7g}" if number < lower else f"at most {upper:.7g}"
    limit = f"{lower:.7g}" if lower == upper else limit
    return f"{owner.name} is {number:.7g}, and must be {limit}"


def _check_components(model: Model) -> None:
    if not isinstance(model, pyo.Block):
        raise InputError(f"expected a Pyomo model, as from `el.build`, not {type(model).__name__}.")
    for component in model.component_objects(active=True):
        if component.ctype not in _READABLE:
            raise InputError(
                f"{component.name} is a {component.ctype.__name__}, which no method here can "
                "honour. State it with variables and plain constraints."
            )


def _active_objective(model: Model) -> Any:
    active = list(model.component_data_objects(pyo.Objective, active=True))
    if len(active) != 1:
        raise InputError(
            f"the model needs exactly one active objective, and has {len(active)}"
            + (f": {examples(it.name for it in active)}. Deactivate the others." if active else ".")
        )
    return active[0]


def _rows(model: Model, solved: list[Solved]) -> list[Row]:
    """The active constraints. To bound or fix a follower's output is to state one more."""

    def row(owner: Any, lower: float | None, body: Algebra, upper: float | None) -> Row:
        return Row(
            owner, -math.inf if lower is None else lower, body, math.inf if upper is None else upper
        )

    rows = []
    for constraint in model.component_data_objects(pyo.Constraint, active=True):
        try:
            rows.append(row(constraint, *constraint.to_bounded_expression(evaluate_bounds=True)))
        except (ValueError, ArithmeticError) as error:
            raise InputError(f"{constraint.name} cannot be read: {error}") from error
    for output in (output for follower in solved for output in outputs_of(follower.block)):
        if not output.is_continuous():
            raise InputError(f"{output.name} is the travellers' choice, and must stay continuous.")
        lower, upper = (output.value, output.value) if output.fixed else output.bounds
        if lower or upper is not None:
            rows.append(row(output, lower, output, upper))
    return rows


def _scale(row: Row) -> float:
    sizes = [abs(bound) for bound in (row.lower, row.upper) if bound and math.isfinite(bound)]
    return max(min(sizes), 1e-3) if sizes else 1.0
