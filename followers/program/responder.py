"""Any follower's response, from a solve of its own program."""

from collections.abc import Sequence

import casadi as ca
import numpy as np
import pyomo.environ as pyo

from ...algebra.arrays import in_full
from ...algebra.calculus import CURVED
from ...algebra.components import copy_model
from ...algebra.pyomo_types import Block, Component
from ...algebra.ranges import bounds_now
from ...algebra.terms import bounds_of_variable
from ...models.arrays import Flags, Floats
from ...solvers.parametric.faces import Solved
from ...solvers.parametric.program import ParametricProgram
from ...solvers.programs import Answer, Limits
from ...solvers.shortcuts import Declined
from ...solvers.symbolic.compiled import Compiled, Symbolic, column, dependence
from ...solvers.symbolic.translator import Translator
from ..alternatives import Alternatives
from ..conditions import Conditions
from ..follower import outputs_of
from ..kkt.conditions import KKTConditions
from ..kkt.convex_program import Program
from ..responder import Responder
from ..response import NONE, UNKNOWN, Response
from .block import Program as ProgramFollower

# Logs and roots are read this share of the way to the interior, where they have a finite slope.
_SHIFT = 2e-13
# SCIP cannot weigh an objective's terms that differ by more than this factor.
_WIDEST_FOR_SCIP = 1e6
_MOST_FOR_SCIP = 40
_FAILURES = {
    "infeasible": ("its constraints cannot be met", NONE),
    "unbounded": ("its objective is unbounded", NONE),
    "undefined": ("its program holds a figure that is not a number", NONE),
    "stopped": ("its program was not solved in time", UNKNOWN),
    "failed": ("its program could not be solved", UNKNOWN),
}


def _lacks_multipliers(answer: Answer) -> bool:
    """SCIP's point has zeros in their place, unless Newton's method could refine it."""
    return bool(answer.error and len(answer.by_row) and not answer.by_row.any())


class ProgramResponder(Responder):
    """It solves the program in units of each variable's, row's and the objective's own size."""

    def __init__(self, block: Block, sources: Sequence[Component]) -> None:
        super().__init__(block, sources)
        sources = in_full(sources)
        if not isinstance(block.follower, ProgramFollower):
            twins = copy_model(block.model())[1]
            block, sources = twins[id(block)], [twins[id(source)] for source in sources]
            for output in block.follower.planner_outputs(block):
                output.unfix()
                output.bounds = None, None
            block.follower.add_program(block)
        program = Program(block)
        self.why_not_convex = program.why_not_convex
        self._row_names = [row.owner.name for row in program.rows]
        self._sizes = np.array(program.variable_sizes)
        # What turns the multiplier of a scaled row into that of the row as stated.
        self._objective_size = program.objective_size
        self._by_row = program.objective_size / np.array(program.row_sizes)
        self._compile(program, outputs_of(block), sources)
        self._has_prices = bool(program.prices)
        self._is_too_wide = program.objective_range > _WIDEST_FOR_SCIP
        sign = -1 if program.goal.is_minimizing() else 1
        # For each constraint: its row, and what turns that row's multiplier into its dual.
        self._duals = {
            row.owner.name: (at, sign * self._by_row[at])
            for at, row in enumerate(program.rows)
            if row.owner.ctype is pyo.Constraint and self.why_not_convex is None
        }
        self.algorithm, self.work = self.program.algorithm, self.program.work

    def _compile(
        self, program: Program, outputs: list[Symbolic], sources: Sequence[Component]
    ) -> None:
        size, sizes, degree = len(program.variables), self._sizes, program.calculus.degree
        translate = Translator([*program.variables, *sources])
        objective = translate(program.objective, program.goal)
        both = column([objective, *(translate(row.body, row.owner) for row in program.rows)])
        multipliers = ca.SX.sym("multipliers", len(program.rows))
        prices = {
            id(output): sign * self._by_row[row] * multipliers[row]
            for output, row, sign in program.prices
        }
        values = column(
            prices[id(output)]
            if id(output) in prices
            else translate(program.definitions.get(id(output), output), output)
            for output in outputs
        )

        own, given = translate.symbols[:size, 0], translate.symbols[size:, 0]
        read = np.unique(dependence(ca.vertcat(both, values), given).indices).tolist()
        every = ca.SX.sym("sources", len(sources))
        self.inputs, given = Compiled(every, every[read, 0]), given[read, 0]
        self._ranges = np.array([bounds_now(sources[at]) for at in read]).reshape(-1, 2).T

        scaled, interior = ca.SX.sym("scaled", size), program.interior()
        stated = scaled * ca.DM(sizes) if size else scaled
        shift = _SHIFT * np.array([id(variable) in interior for variable in program.variables])
        start = np.array([interior.get(id(variable), 0.0) for variable in program.variables])
        shifted = stated * ca.DM(1 - shift) + ca.DM(shift * start) if size else stated
        is_curved = [
            degree(algebra) == CURVED
            for algebra in (program.objective, *(r.body for r in program.rows))
        ]
        curved, units = np.flatnonzero(is_curved).tolist(), np.array(program.row_sizes)
        scaled_both = ca.substitute(both, own, stated)
        scaled_both[curved, 0] = ca.substitute(both[curved, 0], own, shifted)
        scaled_both /= np.append(program.objective_size, units)
        bounds = np.array(list(map(bounds_of_variable, program.variables))).reshape(-1, 2)
        limits = np.array([(row.lower, row.upper) for row in program.rows]).reshape(-1, 2)
        self.program = ParametricProgram(
            ca.Function("program", [scaled, given], [ca.densify(scaled_both)]),
            Limits(*bounds.T / sizes, *limits.T / units),
            np.array([variable.is_integer() for variable in program.variables], bool),
            is_convex=self.why_not_convex is None,
            has_straight_rows=not any(is_curved[1:]),
            is_linear=not any(is_curved),
            start=start / sizes,
        )
        values = ca.substitute(values, own, stated)
        self._outputs = Compiled(ca.vertcat(scaled, multipliers, given), values)
        # Which of the program's variables and multipliers (columns) each output is made from.
        self._made_from = dependence(values, ca.vertcat(scaled, multipliers))

    def respond(self, inputs: Floats, gap: float, near: Response | None) -> Response:
        program = self.program
        is_outside = ((inputs < self._ranges[0]) | (inputs > self._ranges[1])).any()
        if is_outside and not program.is_linear and len(self._sizes) <= _MOST_FOR_SCIP:
            # Doing nothing may lie outside the bounds, within which alone it is shown convex.
            is_defined = np.isfinite(program.function(program.start, inputs).full()[0, 0])
            answer = (
                program.at(inputs).solve_globally(inputs) if is_defined else Answer("undefined")
            )
        else:
            answer = program.solve(inputs, None if near is None else near.start)
        if answer.missed_row is not None:
            why = f"the solver's answer misses {self._row_names[answer.missed_row]}"
            return self.failure(inputs, why, UNKNOWN)
        if answer.outcome in _FAILURES:
            return self.failure(inputs, *_FAILURES[answer.outcome])
        return self._response_at(inputs, answer)

    def _response_at(self, inputs: Floats, answer: Answer) -> Response:
        if _lacks_multipliers(answer) and (self._has_prices or self._duals):
            answer = self.program.with_multipliers(inputs, answer)
        if _lacks_multipliers(answer) and self._has_prices:
            return self.failure(inputs, "its program's multipliers were not found", UNKNOWN)
        outputs = self._outputs(np.concatenate([answer.values, answer.by_row, inputs]))
        return Response(inputs, outputs, 0.0 if answer.outcome == "solved" else 1e-6, answer)

    def output_sizes(self, before: Response) -> Floats:
        inputs, today = np.nan_to_num(before.inputs), super().output_sizes(before)
        at_one = np.abs(self._outputs(np.append(np.ones(self._made_from.shape[1]), inputs)))
        is_sized = (at_one > 0) & (at_one < np.inf)
        is_seen = np.abs(before.outputs) > 1e-9 * np.where(is_sized, at_one, 0)
        return np.where(is_sized & ~is_seen, at_one, today)

    def may_tie(self, is_read: Flags) -> bool:
        return bool(is_read.any())

    def is_tied(self, response: Response) -> bool:
        return response.exists

    def alternatives(self, response: Response, is_read: Flags) -> Alternatives | None:
        """Its variables, and then its multipliers, each within their own face."""
        program, answer, inputs = self.program, response.start, response.inputs
        if self._is_too_wide and not (program.is_convex or program.is_linear):
            raise Declined(
                f"the terms of {self.name}'s objective differ too widely in size for SCIP"
            )
        solved, count = Solved(program, inputs, answer), len(answer.values)
        watched = np.split(np.asarray(is_read @ self._made_from, dtype=bool), [count])
        faces = solved.best_points(watched[0]), solved.all_multipliers(watched[1])
        if not any(faces):
            return None
        if answer.error and program.is_convex:
            raise Declined(
                f"{self.name} was not solved closely enough to tell a tie from a preference"
            )
        limits = [
            face.limits if face else Limits(point, point, np.empty(0), np.empty(0))
            for face, point in zip(faces, (answer.values, answer.by_row), strict=True)
        ]

        def rows(symbols: Symbolic) -> Symbolic:
            parts = zip(faces, (symbols[:count, 0], symbols[count:, 0]), strict=True)
            return column(face.rows(own) for face, own in parts if face)

        def chosen(point: Floats) -> Response | None:
            primal, dual = (
                face.confirmed(own) if face else answer
                for face, own in zip(faces, np.split(point, [count]), strict=True)
            )
            if primal is None or dual is None:
                return None
            own = dual._replace(values=primal.values) if faces[1] else primal
            return self._response_at(inputs, own)

        return Alternatives(
            Limits(*map(np.concatenate, zip(*limits, strict=True))),
            np.append(program.is_integer, np.zeros(len(answer.by_row), bool)),
            np.append(answer.values, answer.by_row),
            lambda symbols: self._outputs.function(ca.vertcat(symbols, inputs)),
            rows,
            chosen,
        )

    def duals(self, response: Response) -> dict[str, float]:
        if _lacks_multipliers(response.start):
            return {}
        by_row = response.start.by_row
        return {name: float(by * by_row[at]) + 0.0 for name, (at, by) in self._duals.items()}

    def start(self, conditions: Conditions, response: Response) -> bool:
        if isinstance(conditions, KKTConditions):
            solved = Solved(self.program, response.inputs, response.start)
            _, values, by_row, by_bound, *_ = solved.with_least_multipliers()
            by_bound = by_bound * self._objective_size / self._sizes
            conditions.start(values * self._sizes, by_row * self._by_row, by_bound)
        return isinstance(conditions, KKTConditions)
