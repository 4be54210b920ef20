"""Exact derivatives of the leader's algebra in the design, through the followers' responses."""

from collections.abc import Sequence

import numpy as np

from ..followers.capabilities import Differentiable
from ..followers.response import Response
from ..models.arrays import Flags, Floats
from ..solvers.shortcuts import Declined
from ..solvers.symbolic.compiled import Jacobian, Symbolic, has_steps
from ..solvers.symbolic.condensing import Condenser, condensed
from .bilevel import Bilevel

_MOST_WEIGHTS = 50_000_000


def _has_steps(
    figures: Symbolic, symbols: Symbolic, still: list[int], condenser: Condenser | None
) -> bool:
    is_within_sums = condenser is not None and condenser.has_steps
    return is_within_sums or has_steps(figures, symbols, symbols[still, 0])


def _on_point(
    condenser: Condenser | None, point: Floats, values: Floats, weights: Floats
) -> Floats:
    return weights if condenser is None else condenser.adjoint(point, values, weights)


class Gradients:
    """Of a column of `figures`, in the design variables that `moves` marks.

    It understands followers that offer a derivative, and algebra with no steps in what moves. At a
    kink, as of a maximum or where a route comes into use, it gives the slope of one side.
    """

    def __init__(self, bilevel: Bilevel, figures: Symbolic, moves: Flags) -> None:
        self._size, self._spans, self._moves = len(bilevel.design), bilevel.spans, moves
        self._responders = bilevel.offering(Differentiable)
        place = {id(follower): at for at, follower in enumerate(bilevel.dependent)}
        self._upstream = [
            [place.get(id(source), source.before) for source in own.upstream]
            for own in bilevel.dependent
        ]
        symbols, self._condenser = bilevel.symbols, bilevel.translate.condenser
        is_read = bilevel.reads(figures)
        if figures.numel() * len(is_read) > _MOST_WEIGHTS:
            raise Declined(f"{figures.numel() - 1:,} constraints are too many on this network")
        still = np.flatnonzero(~moves).tolist()
        if _has_steps(figures, symbols, still, self._condenser):
            raise Declined("the leader's algebra has steps, as from Expr_if or ceil")
        self._leader = Jacobian(figures, symbols)
        is_needed = bilevel.needed(is_read)
        self._inputs = {}
        for at in np.flatnonzero(is_needed).tolist():
            if (responder := self._responders.get(at)) is None:
                raise Declined(
                    f"{bilevel.dependent[at].block.name} offers no derivative of its response"
                )
            inputs, sources = responder.inputs.algebra()
            if _has_steps(inputs, sources, still, responder.condenser):
                raise Declined(f"an input of {responder.name} has steps, as from Expr_if or ceil")
            self._inputs[at] = Jacobian(inputs, sources)

    def __call__(self, design: Floats, responses: Sequence[Response]) -> Floats:
        """A row for each figure, and a column for each design variable."""
        gradients, why = self.as_found(design, responses)
        if not np.isfinite(gradients).all():
            raise Declined(why or "a derivative is not finite")
        return gradients

    def effects(self, design: Floats, responses: Sequence[Response], others: Floats) -> Floats:
        """The first figure's change at each other design, or NaN. It follows the delay curves."""
        by_inputs: dict[int, tuple[Floats, Floats]] = {}
        gradient, steps = self.as_found(design, responses, by_inputs)[0][0], others - design
        effects = np.where(
            (steps != 0) @ np.isnan(gradient), np.nan, steps @ np.nan_to_num(gradient)
        )
        for at, (sources, by_input) in by_inputs.items():
            responder, response = self._responders[at], responses[at]
            for row, other in enumerate(others):
                sources[: self._size] = other
                inputs = responder.inputs(condensed(responder.condenser, sources))
                beyond_tangent = responder.secant_step(response, inputs) - (
                    inputs - response.inputs
                )
                # 0 × ∞ is an input that does not move, or one that the figure does not feel.
                with np.errstate(invalid="ignore"):
                    effects[row] += np.nansum(beyond_tangent * by_input[:, 0])
        return effects

    def as_found(
        self,
        design: Floats,
        responses: Sequence[Response],
        by_inputs: dict[int, tuple[Floats, Floats]] | None = None,
    ) -> tuple[Floats, str]:
        """The same, with NaN where there is no derivative, and the first such cause."""
        point, why = np.concatenate([design, *(response.outputs for response in responses)]), ""
        values = condensed(self._condenser, point)
        weights = _on_point(self._condenser, point, values, self._leader(values).toarray().T)
        for at in sorted(self._inputs, reverse=True):
            responder, response = self._responders[at], responses[at]
            if not response.exists:
                raise Declined(response.why)
            if not (own := weights[self._spans[at]]).any():
                continue
            read = [
                responses[source] if isinstance(source, int) else source
                for source in self._upstream[at]
            ]
            sources = np.concatenate([design, *(response.outputs for response in read)])
            chain = self._inputs[at](values := condensed(responder.condenser, sources))
            chain.data[np.isin(chain.indices, np.flatnonzero(~self._moves))] = 0
            chain.eliminate_zeros()
            by_input = responder.adjoint(response, own)
            if by_inputs is not None:
                by_inputs[at] = sources, by_input
            for place in np.flatnonzero(
                np.isnan(by_input).any(axis=1) & (np.diff(chain.indptr) > 0)
            )[:1]:
                why = why or f"the response has no derivative in {responder.input_name(int(place))}"
            on_sources = _on_point(responder.condenser, sources, values, chain.T @ by_input)
            parts = np.split(
                on_sources, np.cumsum([self._size, *(len(response.outputs) for response in read)])
            )
            weights[: self._size] += parts[0]
            for source, part in zip(self._upstream[at], parts[1:], strict=False):
                if isinstance(source, int):
                    weights[self._spans[source]] += part
        return np.where(self._moves, weights[: self._size].T, 0.0), why
