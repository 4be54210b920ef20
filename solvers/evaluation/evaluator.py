"""The model's own objective and constraints, compiled, with the followers' responses."""

from collections.abc import Sequence
from copy import copy
from typing import NamedTuple

import casadi as ca
import numpy as np

from ...models.arrays import Floats
from ...models.delay import Algebra
from ..responders.responder import UNKNOWN, Response
from .bilevel import Bilevel
from .chain import Chain
from .helper_variables import helper_formulas
from .symbolic import Compiled, column

# The columns of a score. Scores sort by the first two: any feasible design beats any other.
VIOLATION, VALUE, RESPONSE_VIOLATION, GAP, WATCHED = range(5)

# Searches use this relative gap, and the best few designs are evaluated again at a tight one.
SEARCH_GAP = 1e-10


class Evaluation(NamedTuple):
    # The design, with its helper variables worked out.
    design: Floats
    score: Floats
    bodies: Floats
    responses: tuple[Response, ...]

    @property
    def rank(self) -> tuple[float, float]:
        return self.score[VIOLATION], self.score[VALUE]


class Evaluator:
    """Scores designs. `watched` expressions are evaluated beside the objective.

    It holds nothing of Pyomo, so that workers get it, edits included, in a few arrays.
    """

    def __init__(self, bilevel: Bilevel, watched: Sequence[Algebra] = ()) -> None:
        goals = [ca.SX(bilevel.translate(expression, expression)) for expression in watched]
        formulas = helper_formulas(bilevel, goals)
        self.helpers = np.array(list(formulas), dtype=int)
        self.complete = Compiled(bilevel.symbols, column(formulas.values()))

        misses = _misses(bilevel, self.helpers.tolist())
        on_responses = np.flatnonzero(~bilevel.is_on_whole_numbers).tolist()
        score = [ca.sum1(misses), bilevel.objective, ca.sum1(misses[on_responses, 0]), 0, *goals]
        self._leader = Compiled(bilevel.symbols, ca.vertcat(column(score), bilevel.bodies))
        self.score_width = len(score)
        self.followers = Chain(bilevel, goals, self.helpers)
        self._anchor: tuple[tuple[bytes, float], tuple[Response, ...]] | None = None
        self._aim = VALUE

        # A rough cost of one evaluation, in microseconds, that is the same on every machine.
        self.work = 30 + 0.003 * self._leader.function.n_instructions() + self.followers.work

    def __call__(
        self,
        design: Floats,
        gap: float = SEARCH_GAP,
        near: Sequence[Response] | None = None,
        complete: bool = True,
    ) -> Evaluation:
        """`near` holds the responses to a similar design. Without `complete`, helpers stay."""
        responses, reached = self.followers(design, gap, near, complete)
        point = np.concatenate([design, *(response.outputs for response in responses)])
        if complete and len(self.helpers):
            point[self.helpers] = self.complete(point)
        values = self._leader(point)
        score = values[: self.score_width]
        score[VALUE], score[GAP] = score[self._aim], reached
        if not (reached < UNKNOWN and score[VIOLATION] + abs(score[VALUE]) < np.inf):
            score[[VIOLATION, VALUE, RESPONSE_VIOLATION]] = np.inf
        return Evaluation(point[: len(design)], score, values[self.score_width :], responses)

    def aimed_at(self, watched: int) -> "Evaluator":
        """The same, with one of the watched expressions as its objective."""
        aimed = copy(self)
        aimed._aim = WATCHED + watched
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
        return scores

    def responses_to(self, anchor: Floats, gap: float) -> tuple[Response, ...]:
        key = anchor.tobytes(), gap
        if self._anchor is None or self._anchor[0] != key:
            self._anchor = key, self(anchor, gap).responses
        return self._anchor[1]

    def signature(self) -> Floats:
        """Numbers that nearly any change to the model changes."""
        functions = [self._leader, *(responder.inputs for responder in self.followers.responders)]
        random = np.random.default_rng(0)
        parts = [function(random.random(function.function.numel_in(0))) for function in functions]
        parts += [response.outputs for response in self.followers.do_nothing]
        finite = [np.nan_to_num(part, posinf=-1.0, neginf=-2.0) for part in parts]
        return np.array([np.arcsinh(part) @ random.random(len(part)) for part in finite])


def _misses(bilevel: Bilevel, helpers: list[int]) -> ca.SX:
    """By how much each row misses its bounds, as a share of them. NaN stays NaN."""
    design, symbols = bilevel.design, bilevel.symbols
    bodies = ca.vertcat(bilevel.bodies, symbols[helpers, 0])
    if not bodies.numel():
        return bodies
    lower = np.append(bilevel.lower - bilevel.slack, design.lower[helpers] - 1e-9)
    upper = np.append(bilevel.upper + bilevel.slack, design.upper[helpers] + 1e-9)
    short = ca.if_else(bodies >= lower, 0, lower - bodies)
    over = ca.if_else(bodies <= upper, 0, bodies - upper)
    return (short + over) / np.append(bilevel.scale, np.ones(len(helpers)))
