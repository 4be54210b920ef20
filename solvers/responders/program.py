"""Any follower's response, from a solve of its own program."""

from collections.abc import Sequence
from typing import Any

import casadi as ca
import numpy as np
import pyomo.environ as pyo

from ...formulations.algebra.calculus import CURVED
from ...formulations.algebra.components import Block, copy_model
from ...formulations.algebra.terms import bounds_of_variable
from ...formulations.followers.follower import Conditions, outputs_of
from ...formulations.followers.program import Program as ProgramFollower
from ...formulations.rewrites.kkt import KKTConditions
from ...formulations.rewrites.program import Program
from ...models.arrays import Flags, Floats
from ..backends.parametric import Answer, Limits, ParametricProgram
from ..evaluation.symbolic import Compiled, Translator, column, dependence
from .responder import NONE, UNKNOWN, Responder, Response

# Logs and roots are read this far above a variable, so that they have a value and a slope at 0.
_SHIFT = 1e-13
_FAILURES = {
    "infeasible": ("its constraints cannot be met", NONE),
    "unbounded": ("its objective is unbounded", NONE),
    "undefined": ("its program holds a figure that is not a number", NONE),
    "failed": ("its program could not be solved", UNKNOWN),
}


class ProgramResponder(Responder):
    def __init__(self, block: Block, sources: Sequence[Any]) -> None:
        super().__init__(block, sources)
        if not isinstance(block.follower, ProgramFollower):
            twins = copy_model(block.model())[1]
            block, sources = twins[id(block)], [twins[id(it)] for it in sources]
            for output in block.follower.planner_outputs(block):
                output.unfix()
                output.bounds = None, None
            block.follower.add_program(block)
        program, outputs = Program(block), outputs_of(block)
        self.doubt = program.doubt
        size = len(program.variables)
        translate = Translator([*program.variables, *sources])
        objective = translate(program.objective, program.goal)
        bodies = column(translate(row.body, row.owner) for row in program.rows)
        multipliers = ca.SX.sym("multipliers", len(program.rows))
        prices = {id(output): -multipliers[row] for output, row in program.prices}
        values = column(
            prices[id(it)]
            if id(it) in prices
            else translate(program.definitions.get(id(it), it), it)
            for it in outputs
        )

        own, given = translate.symbols[:size, 0], translate.symbols[size:, 0]
        read = np.unique(dependence(ca.vertcat(objective, bodies, values), given).indices).tolist()
        every = ca.SX.sym("sources", len(sources))
        self.inputs = Compiled(every, every[read, 0])
        given = given[read, 0]
        singular = set(map(id, program.singular()))
        shift = ca.DM([_SHIFT * (id(it) in singular) for it in program.variables])
        both = ca.substitute(ca.vertcat(objective, bodies), own, own + shift)
        bounds = np.array(list(map(bounds_of_variable, program.variables))).reshape(-1, 2)
        limits = np.array([(row.lower, row.upper) for row in program.rows]).reshape(-1, 2)
        degree = program.calculus.degree
        has_straight_rows = all(degree(row.body) != CURVED for row in program.rows)
        self.program = ParametricProgram(
            ca.Function("program", [own, given], [ca.densify(both)]),
            Limits(*bounds.T, *limits.T),
            np.array([it.is_integer() for it in program.variables], bool),
            is_convex=self.doubt is None,
            has_straight_rows=has_straight_rows,
            is_linear=has_straight_rows and degree(program.objective) != CURVED,
        )
        self.outputs = ca.Function("outputs", [own, given, multipliers], [values])
        self._outputs = Compiled(ca.vertcat(own, given, multipliers), values)
        # Which of the program's variables (columns) each output (row) is made from.
        self.made_from = dependence(values, own)
        sign = -1 if program.goal.is_minimizing() else 1
        # For each constraint: its row, and what turns that row's multiplier into its dual.
        self._duals = {
            row.owner.name: (at, sign)
            for at, row in enumerate(program.rows)
            if row.owner.ctype is pyo.Constraint and self.doubt is None
        }
        self.route, self.work = self.program.route, self.program.work

    def respond(self, inputs: Floats, gap: float, near: Response | None) -> Response:
        answer = self.program.solve(inputs, None if near is None else near.start)
        if answer.outcome in _FAILURES:
            return self.failure(inputs, *_FAILURES[answer.outcome])
        return self.response_at(inputs, answer)._replace(is_tied=True)

    def response_at(self, inputs: Floats, answer: Answer) -> Response:
        outputs = self._outputs(np.concatenate([answer.values, inputs, answer.by_row]))
        return Response(inputs, outputs, 0.0 if answer.outcome == "solved" else 1e-6, answer)

    def duals(self, response: Response) -> dict[str, float]:
        by_row = response.start.by_row
        return {name: sign * float(by_row[at]) + 0.0 for name, (at, sign) in self._duals.items()}

    def watched(self, is_read: Flags) -> Flags:
        """The program's variables that these outputs are made from."""
        return np.asarray(is_read @ self.made_from, dtype=bool)

    def start(self, conditions: Conditions, response: Response) -> bool:
        if isinstance(conditions, KKTConditions):
            conditions.start(response.start.values, response.start.by_row, response.start.by_bound)
        return isinstance(conditions, KKTConditions)
