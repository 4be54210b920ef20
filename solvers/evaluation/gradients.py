"""Exact derivatives of the leader's algebra in the design, through the followers' responses."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ...models.arrays import Flags, Floats
from ..responders.responder import Response
from ..shortcuts import Declined
from .bilevel import Bilevel
from .symbolic import Jacobian, has_steps

_MOST_WEIGHTS = 50_000_000


class Gradients:
    """Of a column of `figures`, in the design variables that `moves` marks.

    It understands followers that offer a derivative, and algebra with no steps in what moves. At a
    kink, as of a maximum or where a route comes into use, it gives the slope of one side.
    """

    def __init__(self, bilevel: Bilevel, figures: Any, moves: Flags) -> None:
        self._size, self._spans, self._moves = len(bilevel.design), bilevel.spans, moves
        self._responders = [it.responder for it in bilevel.dependent]
        place = {id(it): at for at, it in enumerate(bilevel.dependent)}
        self._upstream = [
            [place.get(id(it), it.before) for it in own.upstream] for own in bilevel.dependent
        ]
        symbols = bilevel.symbols
        if figures.numel() * symbols.numel() > _MOST_WEIGHTS:
            raise Declined(f"{figures.numel() - 1:,} constraints are too many on this network")
        still = np.flatnonzero(~moves).tolist()
        if has_steps(figures, symbols, symbols[still, 0]):
            raise Declined("the leader's algebra has steps, as from Expr_if or ceil")
        self._leader = Jacobian(figures, symbols)
        is_needed = bilevel.needed(bilevel.reads(figures))
        self._inputs = {}
        for at in np.flatnonzero(is_needed).tolist():
            responder = self._responders[at]
            if not responder.has_derivative:
                raise Declined(f"{responder.name} offers no derivative of its response")
            (sources,) = responder.inputs.function.sx_in()
            inputs = responder.inputs.function(sources)
            if has_steps(inputs, sources, sources[still, 0]):
                raise Declined(f"an input of {responder.name} has steps, as from Expr_if or ceil")
            self._inputs[at] = Jacobian(inputs, sources)

    def __call__(self, design: Floats, responses: Sequence[Response]) -> Floats:
        """A row for each figure, and a column for each design variable."""
        gradients, why = self.as_found(design, responses)
        if not np.isfinite(gradients).all():
            raise Declined(why or "a derivative is not finite")
        return gradients

    def as_found(self, design: Floats, responses: Sequence[Response]) -> tuple[Floats, str]:
        """The same, with NaN where there is no derivative, and the first such cause."""
        point, why = np.concatenate([design, *(it.outputs for it in responses)]), ""
        weights = self._leader(point).toarray().T
        for at in sorted(self._inputs, reverse=True):
            responder, response = self._responders[at], responses[at]
            if not response.exists:
                raise Declined(response.why)
            if not (own := weights[self._spans[at]]).any():
                continue
            read = [responses[it] if isinstance(it, int) else it for it in self._upstream[at]]
            chain = self._inputs[at](np.concatenate([design, *(it.outputs for it in read)]))
            chain.data[np.isin(chain.indices, np.flatnonzero(~self._moves))] = 0
            chain.eliminate_zeros()
            by_input = responder.adjoint(response, own)
            for place in np.flatnonzero(
                np.isnan(by_input).any(axis=1) & (np.diff(chain.indptr) > 0)
            )[:1]:
                why = why or f"the response has no derivative in {responder.input_name(int(place))}"
            parts = np.split(
                chain.T @ by_input, np.cumsum([self._size, *(len(it.outputs) for it in read)])
            )
            weights[: self._size] += parts[0]
            for source, part in zip(self._upstream[at], parts[1:], strict=False):
                if isinstance(source, int):
                    weights[self._spans[source]] += part
        return np.where(self._moves, weights[: self._size].T, 0.0), why
