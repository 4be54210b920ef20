"""What is left for the leader to choose once the design is set, as one small program.

That is its helper variables and, where a follower is indifferent, the response that suits it best:
the optimistic reading.
"""

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import casadi as ca
import numpy as np

from ..algebra.rewrites.ordered_sets import neighbours_only
from ..followers.alternatives import Alternatives
from ..models.arrays import Fields, Flags, Floats, Ints
from ..solvers.parametric.program import ParametricProgram
from ..solvers.programs import Answer, Limits
from ..solvers.symbolic.compiled import Compiled, Symbolic, column, is_linear
from .bilevel import Bilevel


class Tied(NamedTuple):
    # For each of the follower's outputs: its place among the leader's symbols, or −1.
    places: Ints
    alternatives: Alternatives


class Choice(NamedTuple):
    answer: Answer
    # For each tied follower, its part of the answer. And the value of each goal there.
    parts: Sequence[Floats] = ()
    goals: Floats = np.empty(0)


class LeaderProgram:
    """Minimize the `goals`, over the `helpers` and the symbols that `may_move` marks.

    Its variables are the helpers, in units of their sizes, and then a binary for each piece of a
    piecewise-linear function.
    """

    def __init__(
        self, bilevel: Bilevel, goals: Sequence[Symbolic], helpers: Ints, may_move: Flags
    ) -> None:
        design, symbols, moves = bilevel.design, bilevel.symbols, may_move.copy()
        moves[helpers], self.goal_count = True, len(goals)
        places, self._sizes = helpers.tolist(), design.sizes[helpers]
        rows = np.flatnonzero(bilevel.row_reads @ moves).tolist()
        bodies = bilevel.bodies[rows, 0] / ca.DM(bilevel.scale[rows]) if rows else ca.SX(0, 1)
        room = bilevel.slack[rows] / 100 * may_move.any()
        least, most = (bilevel.lower[rows] - room, bilevel.upper[rows] + room) / bilevel.scale[rows]

        sets = [members for _, members in bilevel.ordered_sets if places]
        pieces = [ca.vertsplit(ca.SX.sym("piece", len(members) - 1)) for members in sets]
        on_sets = [
            body
            for members, own in zip(sets, pieces, strict=True)
            for body in neighbours_only([symbols[at] for at in members], own)
        ]
        binaries, scaled = (
            column(piece for own in pieces for piece in own),
            ca.SX.sym("y", len(places)),
        )
        both = column([*goals, bodies, *on_sets])
        if places:
            both = ca.substitute(both, symbols[places, 0], scaled * ca.DM(self._sizes))
        self._function = ca.Function("leader", [ca.vertcat(scaled, binaries), symbols], [both])
        self._limits = Limits(
            np.append(design.lower[helpers] / self._sizes, np.zeros(binaries.numel())),
            np.append(design.upper[helpers] / self._sizes, np.ones(binaries.numel())),
            np.append(least, np.full(len(on_sets), -np.inf)),
            np.append(most, np.zeros(len(on_sets))),
        )
        self._is_integer = np.append(design.is_integer[helpers], np.ones(binaries.numel(), bool))

    def __getstate__(self) -> Fields:
        return {name: attribute for name, attribute in vars(self).items() if name != "_alone"}

    @cached_property
    def _alone(self) -> ParametricProgram:
        own, symbols = self._function.sx_in()
        both = self._function(own, symbols)
        both = ca.vertcat(ca.sum1(both[: self.goal_count, 0]), both[self.goal_count :, 0])
        function = ca.Function("helpers", [own, symbols], [both])
        return ParametricProgram(function, self._limits, self._is_integer, True, True, True)

    def best_helpers(self, point: Floats) -> Answer:
        """For helpers that enter linearly. The answer's values are theirs, in their own units."""
        answer = self._alone.solve(np.where(np.isnan(point), 0.0, point))
        if answer.outcome != "solved":
            return answer
        return answer._replace(values=answer.values[: len(self._sizes)] * self._sizes)

    def is_met(self, point: Floats) -> bool:
        """Whether it has no helpers, and its rows hold at the point."""
        if len(self._sizes):
            return False
        rows = self._function([], point).full().ravel()[self.goal_count :]
        return bool(((self._limits.least <= rows) & (rows <= self._limits.most)).all())

    def choose(
        self, point: Floats, tied: Sequence[Tied], weights: Floats, ceilings: Floats | None = None
    ) -> Choice:
        """Minimize the weighted sum of the goals, with each at or under its ceiling."""
        symbols, variables, rows = ca.SX(ca.DM(point)), [self._function.sx_in(0)], []
        for places, (limits, _, _, outputs, own_rows, *_) in tied:
            variables.append(own := ca.SX.sym("own", len(limits.lower)))
            values = ca.SX(ca.DM(limits.lower))
            moving = np.flatnonzero(limits.lower < limits.upper).tolist()
            values[moving] = own[moving]
            placed = np.flatnonzero(places >= 0)
            symbols[places[placed].tolist()] = outputs(values)[placed.tolist(), 0]
            rows.append(own_rows(values))
        every, both = ca.vertcat(*variables), self._function(variables[0], symbols)
        goals, count = both[: self.goal_count, 0], self.goal_count
        now = np.concatenate(
            [np.clip(1, *self._limits[:2]), *(alternatives.now for _, alternatives in tied)]
        )

        # Each goal is measured from its present value, in units of its steepest slope.
        offsets = np.nan_to_num(Compiled(every, goals)(now))
        slopes = Compiled(every, ca.vec(ca.jacobian(goals, every)))(now).reshape(-1, count)
        units = np.abs(np.nan_to_num(slopes, posinf=0, neginf=0)).max(axis=0)
        units = np.where(units > 0, units, np.where(offsets != 0, np.abs(offsets), 1.0))
        goal = ca.dot(ca.DM(weights), goals - offsets) / (weights @ units)
        parts = [self._limits, *(alternatives.limits for _, alternatives in tied)]
        if ceilings is not None:
            rows.append((goals - offsets) / units)
            none = np.empty(0)
            parts.append(Limits(none, none, np.full(count, -np.inf), (ceilings - offsets) / units))
        figures = column([goal, both[count:, 0], *rows])
        straight = is_linear(figures, every)
        limits = Limits(*map(np.concatenate, zip(*parts, strict=True)))
        answer = ParametricProgram(
            ca.Function("choice", [every, ca.SX.sym("none", 0)], [figures]),
            limits,
            np.concatenate(
                [self._is_integer, *(alternatives.is_integer for _, alternatives in tied)]
            ),
            is_convex=straight,
            has_straight_rows=straight,
            is_linear=straight,
            # A follower's level set has room of SCIP's own tolerance, which it could not search.
            gap=1e-7,
        ).solve(np.empty(0))
        if answer.outcome == "infeasible" and ceilings is None and self.is_met(point):
            return Choice(Answer("failed"))  # The response in hand is a point of this program.
        if answer.outcome != "solved":
            return Choice(answer)
        ends = np.cumsum([variable.numel() for variable in variables[:-1]])
        return Choice(
            answer, np.split(answer.values, ends)[1:], Compiled(every, goals)(answer.values)
        )
