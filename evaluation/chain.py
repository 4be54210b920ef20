"""The design-dependent followers' responses: each in turn, and then any ties among them."""

from collections.abc import Sequence

import numpy as np

from ..followers.capabilities import LeastCosts
from ..followers.response import TIGHT_GAP, Response
from ..models.arrays import Flags, Floats, Ints
from ..solvers.shortcuts import Declined
from ..solvers.symbolic.compiled import Symbolic, column, dependence
from ..solvers.symbolic.condensing import condensed
from .bilevel import Bilevel
from .do_nothing import Solved
from .helper_variables import helpers_objective
from .ties import Choice, LeaderProgram, Tied

# In place of a gap: a true response, but perhaps not the one among equals that suits the leader.
UNSETTLED = 3e-10
_MOST_CHOSEN_AMONG = 20_000


class Chain:
    """`goals` are what the leader minimizes, if not its objective. It holds nothing of Pyomo."""

    def __init__(self, bilevel: Bilevel, goals: Sequence[Symbolic], helpers: Ints) -> None:
        dependent = bilevel.dependent
        self.responders = [follower.responder for follower in dependent]
        self.do_nothing = tuple(follower.before for follower in dependent)
        # How many equilibria, or other programs, it has solved in this process.
        self.solved = 0
        self._spans, self._read = bilevel.spans, bilevel.reads(*goals)
        # A follower that does not matter is solved only for a result, at the tight gap.
        self._is_needed = bilevel.needed(self._read)
        self.work = sum(
            responder.work
            for responder, needed in zip(self.responders, self._is_needed, strict=True)
            if needed
        )
        place = {id(follower): at for at, follower in enumerate(dependent)}
        # What each follower reads: a dependent follower's place, or another's one response.
        self._upstream = [
            [place.get(id(source), source.before) for source in own.upstream] for own in dependent
        ]
        self.least_gap = max(
            (
                follower.before.gap
                for follower in bilevel.followers
                if not follower.depends_on_design
            ),
            default=0.0,
        )
        self._fed = [_read_by_followers(follower, dependent) for follower in dependent]
        # The followers whose ties could matter.
        self.may_tie = [
            at
            for at, responder in enumerate(self.responders)
            if self._is_needed[at]
            and responder.may_tie(self._read[self._spans[at]] | self._fed[at])
        ]
        # Those of them that another follower reads. It gets their most even response.
        self._feeds_ties = {at for at in self.may_tie if self.responders[at].may_tie(self._fed[at])}
        self._programs: list[LeaderProgram] = []
        if self.may_tie:
            self._prepare_choice(
                bilevel, goals or [helpers_objective(bilevel, lambda _: True)], helpers
            )

    def _prepare_choice(self, bilevel: Bilevel, goals: Sequence[Symbolic], helpers: Ints) -> None:
        self._condenser, self._within_sums = bilevel.translate.condenser, bilevel.within_sums()
        self._symbol_places = bilevel.symbol_places()
        moves = np.zeros(bilevel.symbols.numel(), bool)
        for at in self.may_tie:
            places = self._symbol_places[self._spans[at]]
            moves[places[places >= 0]] = True
        self._programs = [
            LeaderProgram(bilevel, goals, free, moves) for free in (helpers[:0], helpers)
        ]
        self._ties_move_goals = bool((dependence(column(goals), bilevel.symbols) @ moves).any())

    def __call__(
        self, design: Floats, gap: float, near: Sequence[Response] | None
    ) -> tuple[list[Response], float]:
        """The responses, with their ties unbroken, and the worst gap among them."""
        responses, reached = list(near or self.do_nothing), self.least_gap
        for at, responder in enumerate(self.responders):
            if self._is_needed[at] or gap <= TIGHT_GAP:
                read = [
                    responses[source] if isinstance(source, int) else source
                    for source in self._upstream[at]
                ]
                sources = (
                    np.concatenate([design, *(response.outputs for response in read)])
                    if read
                    else design
                )
                last, responses[at] = responses[at], responder(sources, gap, responses[at])
                self.solved += responses[at] is not last and not responder.offers(LeastCosts)
                if responses[at] is not last and at in self._feeds_ties:
                    responses[at] = responder.most_even(responses[at])
                reached = max(reached, responses[at].gap)
        return responses, reached

    def ties(self, design: Floats, responses: Sequence[Response], frees_helpers: bool) -> "Ties":
        program, responses = self._programs[frees_helpers], list(responses)
        point = np.concatenate([design, *(response.outputs for response in responses)])
        point, tied = condensed(self._condenser, point), {}
        # A tie that only constraints read does not matter while they hold.
        matters = self._ties_move_goals or not program.is_met(point)
        for at in self.may_tie:
            responder, response, span = self.responders[at], responses[at], self._spans[at]
            readers = {"another follower": self._fed[at], "a large sum": self._within_sums[span]}
            try:
                for reader, is_read in readers.items():
                    if responder.may_tie(is_read) and responder.alternatives(response, is_read):
                        raise Declined(f"{responder.name} is indifferent, and {reader} reads it")
                if matters and (found := responder.alternatives(response, self._read[span])):
                    if len(found.now) > _MOST_CHOSEN_AMONG:
                        raise Declined(f"{responder.name} has too many ties to choose among")
                    tied[at] = Tied(self._symbol_places[span], found)
            except Declined as reason:
                even = response if at in self._feeds_ties else responder.most_even(response)
                responses[at] = _unsettled(even, str(reason))
        return Ties(program, point, responses, tied, [self.responders[at].name for at in tied])

    def is_leaders_choice(self, at: int, response: Response) -> bool:
        """Whether a follower has tied responses that the leader can tell apart."""
        is_read = self._read[self._spans[at]]
        return at in self.may_tie and bool(self.responders[at].alternatives(response, is_read))


class Ties:
    """The responses to one design, and the alternatives of the followers that are indifferent."""

    def __init__(
        self,
        program: LeaderProgram,
        point: Floats,
        responses: list[Response],
        tied: dict[int, Tied],
        names: list[str],
    ) -> None:
        self._program, self._point, self._tied, self._names = program, point, tied, names
        self.responses, self.exist = responses, bool(tied)

    def choose(self, weights: Floats, ceilings: Floats | None = None) -> Choice:
        return self._program.choose(self._point, list(self._tied.values()), weights, ceilings)

    def responses_at(self, choice: Choice) -> list[Response]:
        responses = list(self.responses)
        # If no tied response meets the leader's constraints, any one of them shows that.
        if choice.answer.outcome == "infeasible":
            return responses
        parts: Sequence[Floats | None] = choice.parts or [None] * len(self._tied)
        for (at, tied), part, name in zip(self._tied.items(), parts, self._names, strict=True):
            chosen = None if part is None else tied.alternatives.response(part)
            why = f"the leader's best among {name}'s responses was not found"
            responses[at] = chosen or _unsettled(responses[at], why)
        return responses


def _read_by_followers(follower: Solved, readers: Sequence[Solved]) -> Flags:
    """Which of its outputs another follower's inputs depend on."""
    is_read = np.zeros(follower.responder.output_count, bool)
    for reader in readers:
        start = len(reader.reads)
        for source in reader.upstream:
            if source is follower:
                is_read |= reader.responder.reads()[start : start + len(is_read)]
            start += source.responder.output_count
    return is_read


def _unsettled(response: Response, why: str) -> Response:
    return response._replace(gap=max(response.gap, UNSETTLED), why=why)
