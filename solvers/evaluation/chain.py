"""The swayed followers' responses to a design: each in turn, and then any ties among them."""

from collections.abc import Sequence
from typing import cast

import casadi as ca
import numpy as np

from ...models.arrays import Flags, Floats, Ints
from ..backends.parametric import Limits
from ..responders.program import ProgramResponder
from ..responders.responder import TIGHT_GAP, Response
from .bilevel import Bilevel
from .do_nothing import Solved
from .symbolic import Symbolic
from .ties import Face, TieBreaker, Tied, face_of

# In place of a gap: a true response, but perhaps not the one among equals that suits the leader.
UNSETTLED = 3e-10


class Chain:
    """`goals` are what the leader minimizes, if not its objective. It holds nothing of Pyomo."""

    def __init__(self, bilevel: Bilevel, goals: Sequence[Symbolic], helpers: Ints) -> None:
        swayed = bilevel.swayed
        self.responders = [follower.responder for follower in swayed]
        self.do_nothing = tuple(follower.before for follower in swayed)
        # How many equilibria, or other programs, it has solved in this process.
        self.solved = 0
        self._spans, self._read = bilevel.spans, bilevel.reads(*goals)
        # A follower that does not matter is solved only for a result, at the tight gap.
        self._is_needed = bilevel.needed(self._read)
        self.work = sum(
            it.work for it, needed in zip(self.responders, self._is_needed, strict=True) if needed
        )
        place = {id(follower): at for at, follower in enumerate(swayed)}
        # For each follower, those that it reads: a swayed one's place, or another's one response.
        self._upstream = [[place.get(id(it), it.before) for it in own.upstream] for own in swayed]
        self._least_gap = max(
            (it.before.gap for it in bilevel.followers if not it.is_swayed), default=0.0
        )
        self._may_tie = [
            at for at, it in enumerate(self.responders) if isinstance(it, ProgramResponder)
        ]
        self._fed = {at: _read_by_followers(swayed[at], swayed) for at in self._may_tie}
        if self._may_tie:
            goal = sum(goals) if goals else bilevel.objective
            self._breakers = [self._breaker(bilevel, goal, it) for it in (helpers[:0], helpers)]

    def _breaker(self, bilevel: Bilevel, goal: Symbolic, helpers: Ints) -> TieBreaker:
        moves = np.zeros(bilevel.symbols.numel(), bool)
        moves[helpers] = True
        for at in self._may_tie:
            moves[self._spans[at]] = True
        rows = np.flatnonzero(bilevel.row_reads @ moves).tolist()
        leader = ca.Function(
            "leader", [bilevel.symbols], [ca.vertcat(goal, bilevel.bodies[rows, 0])]
        )
        design, room = bilevel.design, bilevel.slack / 100
        limits = (bilevel.lower - room)[rows], (bilevel.upper + room)[rows]
        return TieBreaker(
            leader, helpers, Limits(design.lower[helpers], design.upper[helpers], *limits)
        )

    def __call__(
        self, design: Floats, gap: float, near: Sequence[Response] | None, frees_helpers: bool
    ) -> tuple[tuple[Response, ...], float]:
        """The responses, and the worst gap among them."""
        responses, reached = list(near or self.do_nothing), self._least_gap
        for at, responder in enumerate(self.responders):
            if self._is_needed[at] or gap <= TIGHT_GAP:
                read = [responses[it] if isinstance(it, int) else it for it in self._upstream[at]]
                sources = np.concatenate([design, *(it.outputs for it in read)]) if read else design
                last, responses[at] = responses[at], responder(sources, gap, responses[at])
                self.solved += responses[at] is not last and responder.bound != "intervals"
                reached = max(reached, responses[at].gap)
        if self._may_tie and all(response.exists for response in responses):
            self._break_ties(design, responses, self._breakers[frees_helpers])
            reached = max(reached, *(responses[at].gap for at in self._may_tie))
        return tuple(responses), reached

    def _break_ties(self, design: Floats, responses: list[Response], breaker: TieBreaker) -> None:
        tied: dict[int, Tied] = {}
        for at in self._may_tie:
            responder, response = cast(ProgramResponder, self.responders[at]), responses[at]
            if _face(responder, response, self._fed[at]) is not None:
                responses[at] = _unsettled(
                    response, f"{responder.name} is indifferent, and another follower reads it"
                )
            elif (face := _face(responder, response, self._read[self._spans[at]])) is not None:
                tied[at] = Tied(responder, self._spans[at].start, response, face)
        if tied:
            point = np.concatenate([design, *(response.outputs for response in responses)])
            chosen = breaker(point, list(tied.values())) or [
                _unsettled(
                    it.response,
                    f"the leader's best among {it.responder.name}'s responses was not found",
                )
                for it in tied.values()
            ]
            for at, response in zip(tied, chosen, strict=True):
                responses[at] = response


def _read_by_followers(follower: Solved, readers: Sequence[Solved]) -> Flags:
    """Which of its outputs another follower's inputs depend on."""
    is_read = np.zeros(follower.responder.output_count, bool)
    for reader in readers:
        sources, start = reader.responder.reads(), len(reader.reads)
        for it in reader.upstream:
            if it is follower:
                is_read |= sources[start : start + len(is_read)]
            start += it.responder.output_count
    return is_read


def _face(responder: ProgramResponder, response: Response, is_read: Flags) -> Face | None:
    """None if these outputs are the same in every best response."""
    watched = responder.watched(is_read)
    if not watched.any():
        return None
    return face_of(responder.program, response.inputs, response.start, watched)


def _unsettled(response: Response, why: str) -> Response:
    return response._replace(gap=max(response.gap, UNSETTLED), why=why)
