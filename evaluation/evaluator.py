"""The model's own objective and constraints, compiled, with the followers' responses."""

import time
from collections.abc import Sequence
from copy import copy
from typing import NamedTuple

import casadi as ca
import numpy as np

from ..algebra.pyomo_types import Algebra
from ..followers.capabilities import OffersBound
from ..followers.response import NONE, UNKNOWN, Response
from ..models.arrays import Floats, Ints
from ..models.errors import InputError
from ..solvers.symbolic.compiled import Compiled, Symbolic, column
from ..solvers.symbolic.condensing import condensed
from .bilevel import Bilevel
from .chain import Chain
from .helper_variables import aim_of_helpers, helper_formulas, helpers_objective, linear_helpers
from .ties import LeaderProgram

# The columns of a score. Scores sort by the first two: any feasible design beats any other.
VIOLATION, VALUE, RESPONSE_VIOLATION, GAP, WATCHED = range(5)

# Searches use this relative gap, and the best few designs are evaluated again at a tight one.
SEARCH_GAP = 1e-10
# A follower's own program that took this many seconds is not solved for the same design again.
_SLOW = 0.5


class Evaluation(NamedTuple):
    # The design, with its helper variables worked out.
    design: Floats
    score: Floats
    bodies: Floats
    responses: tuple[Response, ...]

    @property
    def point(self) -> Floats:
        """The design, and the outputs that depend on it."""
        return np.concatenate([self.design, *(response.outputs for response in self.responses)])

    @property
    def rank(self) -> tuple[float, float]:
        return self.score[VIOLATION], self.score[VALUE]


class Evaluator:
    """Scores designs. `watched` expressions are evaluated beside the objective.

    It holds nothing of Pyomo, so that workers get it, edits included, in a few arrays.
    """

    def __init__(self, bilevel: Bilevel, watched: Sequence[Algebra] = ()) -> None:
        goals = [ca.SX(bilevel.translate(expression, expression)) for expression in watched]
        solved = self._compile_helpers(bilevel, goals)
        self._condenser = bilevel.translate.condenser

        misses = _misses(bilevel, self.helpers.tolist())
        on_responses = np.flatnonzero(~bilevel.is_on_whole_numbers).tolist()
        score = [ca.sum1(misses), bilevel.objective, ca.sum1(misses[on_responses, 0]), 0, *goals]
        self._leader = Compiled(bilevel.symbols, ca.vertcat(column(score), bilevel.bodies))
        self.score_width = len(score)
        self.followers = Chain(bilevel, goals, solved)
        self._anchor: tuple[tuple[bytes, float], tuple[Response, ...]] | None = None
        # On a region, the last plan's responses are kept in case it becomes the anchor.
        self._last: tuple[tuple[bytes, float], tuple[Response, ...]] | None = None
        self._has_loose_equilibria = any(
            responder.finest_gap for responder in self.followers.responders
        )
        self.goal_count = len(goals) or 1
        self._aim, self._weights = VALUE, np.ones(self.goal_count)
        self._slow: dict[tuple[bytes, bool], Evaluation] = {}

        # A rough cost of one evaluation, in microseconds, that is the same on every machine.
        self.work: float = 30 + 0.003 * self._leader.function.n_instructions() + self.followers.work
        self.work += 0 if self._program is None else 1000 + 30 * len(solved)

    def _compile_helpers(self, bilevel: Bilevel, goals: Sequence[Symbolic]) -> Ints:
        """Some follow from the design, ahead of the followers. Returns those that come after."""
        defined: dict[int, Symbolic] = {}
        for place, algebra in bilevel.design.definitions.items():
            known = bilevel.symbols[list(defined), 0]
            defined[place] = ca.substitute(
                ca.SX(bilevel.translate(algebra)), known, column(defined.values())
            )
        self.defined = np.array(list(defined), dtype=int)
        self._define = Compiled(bilevel.symbols[: len(bilevel.design), 0], column(defined.values()))
        objective = helpers_objective(
            bilevel, lambda variable: id(variable) in bilevel.design.position
        )
        formulas = helper_formulas(bilevel, goals, objective)
        linear = linear_helpers(bilevel, goals, objective, set(formulas))
        for ordered, _ in (
            ordered_set
            for ordered_set in bilevel.ordered_sets
            if not {*ordered_set[1]} <= {*linear}
        ):
            raise InputError(
                f"{ordered.parent_block().name} is a Piecewise whose weights cannot be worked out "
                'from the rest of the model. Give it pw_repn="INC".'
            )
        self._solved = np.array(linear or list(formulas), dtype=int)
        self.helpers = np.append(self.defined, self._solved)
        self.has_formulas = not (linear or defined)
        self.formulas = Compiled(bilevel.symbols, column(() if linear else formulas.values()))
        nothing = np.zeros(bilevel.symbols.numel(), bool)
        self._program = None
        if linear:
            aim = aim_of_helpers(bilevel, goals, objective, linear)
            self._program = LeaderProgram(bilevel, [aim], self._solved, nothing)
        return self._solved

    def __call__(
        self,
        design: Floats,
        gap: float = SEARCH_GAP,
        near: Sequence[Response] | None = None,
        complete: bool = True,
    ) -> Evaluation:
        """`near` holds the responses to a similar design. Without `complete`, helpers stay."""
        if self._slow and (kept := self._slow.get((design.tobytes(), complete))):
            return kept
        began, design = time.monotonic(), self._with_definitions(design) if complete else design
        responses, reached = self.followers(design, gap, near)
        if self.followers.may_tie and reached < UNKNOWN:
            ties = self.followers.ties(design, responses, complete)
            responses = (
                ties.responses_at(ties.choose(self._weights)) if ties.exist else ties.responses
            )
        evaluation = self.scored(design, responses, reached, complete)
        if evaluation.score[GAP] == 0 and time.monotonic() > began + _SLOW and gap <= SEARCH_GAP:
            is_exact = not any(
                responder.offers(OffersBound) for responder in self.followers.responders
            )
            self._slow |= {(design.tobytes(), complete): evaluation} if is_exact else {}
        return evaluation

    def _with_definitions(self, design: Floats) -> Floats:
        if len(self.defined):
            design = design.copy()
            design[self.defined] = self._define(design)
        return design

    def scored(
        self, design: Floats, responses: Sequence[Response], reached: float, complete: bool = True
    ) -> Evaluation:
        """A design with these responses to it, whose worst gap is at least `reached`."""
        for at in self.followers.may_tie:
            reached = max(reached, responses[at].gap)
        point = np.concatenate([design, *(response.outputs for response in responses)])
        if reached == NONE:
            # Today's figures stand in for the missing ones, to show what the infinite ones do.
            today = np.concatenate(
                [design, *(response.outputs for response in self.followers.do_nothing)]
            )
            point = np.where(np.isnan(point) & np.isinf(point).any(), today, point)
        point = condensed(self._condenser, point)
        if complete and self._program is not None and reached < UNKNOWN:
            answer = self._program.best_helpers(point)
            if answer.outcome == "unbounded":
                raise InputError("the objective is unbounded in a helper variable. Bound it.")
            if answer.outcome == "solved":
                point[self._solved] = answer.values
            elif answer.outcome not in ("infeasible", "undefined"):
                reached = UNKNOWN
        elif complete and self._program is None and len(self._solved):
            point[self._solved] = self.formulas(point)
        values = self._leader(point)
        score = values[: self.score_width]
        score[VALUE], score[GAP] = score[self._aim], reached
        if not (reached < UNKNOWN and score[VIOLATION] + abs(score[VALUE]) < np.inf):
            self._rule_out(score, responses)
        return Evaluation(
            point[: len(design)].copy(), score, values[self.score_width :], (*responses,)
        )

    def _rule_out(self, score: Floats, responses: Sequence[Response]) -> None:
        """A design with no finite score is infeasible, unless it is infinitely good.

        That is one which cuts trips off, under an objective that rewards their time.
        """
        is_unbeatable = (
            (score[VALUE], score[VIOLATION]) == (-np.inf, 0)
            and self.score_width == WATCHED
            and any(np.isinf(response.outputs).any() for response in responses)
        )
        if not (is_unbeatable and score[GAP] < UNKNOWN):
            score[[VIOLATION, RESPONSE_VIOLATION]] = np.inf
        score[VALUE] = -np.inf if is_unbeatable else np.inf

    def aimed_at(self, watched: int) -> "Evaluator":
        """The same, with one of the watched expressions as its objective."""
        aimed = copy(self)
        aimed._aim, aimed._slow = WATCHED + watched, {}
        aimed._weights = np.eye(self.goal_count)[watched]
        return aimed

    def scores(self, designs: Floats, gap: float, anchor: Floats | None) -> Floats:
        """A row for each design, which starts from `anchor`, or else from the design before it.

        The scores depend on the arguments alone, so they are the same on any worker.
        """
        near = None if anchor is None else self.responses_to(anchor, gap)
        scores = np.empty((len(designs), self.score_width))
        for row, design in enumerate(designs):
            evaluation = self(design, gap, near)
            scores[row] = evaluation.score
            if anchor is None:
                near = evaluation.responses
            if self._has_loose_equilibria:
                self._last = (design.tobytes(), gap), evaluation.responses
        return scores

    @property
    def last_anchor(self) -> tuple[Response, ...] | None:
        return None if self._anchor is None else self._anchor[1]

    def responses_to(self, anchor: Floats, gap: float) -> tuple[Response, ...]:
        key = anchor.tobytes(), gap
        if self._last is not None and self._last[0] == key:
            self._anchor = self._last
        if self._anchor is None or self._anchor[0] != key:
            self._anchor = key, self(anchor, gap).responses
        return self._anchor[1]


def _misses(bilevel: Bilevel, helpers: list[int]) -> ca.SX:
    """By how much each row misses its bounds, as a share of them. NaN stays NaN."""
    design, symbols = bilevel.design, bilevel.symbols
    bodies = ca.vertcat(bilevel.bodies, symbols[helpers, 0])
    if not bodies.numel():
        return bodies
    lower = np.append(
        bilevel.lower - bilevel.slack, design.lower[helpers] - 1e-9 * design.sizes[helpers]
    )
    upper = np.append(
        bilevel.upper + bilevel.slack, design.upper[helpers] + 1e-9 * design.sizes[helpers]
    )
    short = ca.if_else(bodies >= lower, 0, lower - bodies)
    over = ca.if_else(bodies <= upper, 0, bodies - upper)
    return (short + over) / np.append(bilevel.scale, design.sizes[helpers])
