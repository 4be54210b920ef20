"""A figure's change per unit more of some inputs: by derivatives, and at kinks by differences."""

from collections.abc import Sequence
from functools import cached_property

import casadi as ca
import numpy as np

from ..algebra.pyomo_types import Component
from ..evaluation.bilevel import Bilevel
from ..evaluation.evaluator import GAP, Evaluation, Evaluator
from ..evaluation.gradients import Gradients
from ..followers.response import TIGHT_GAP, UNKNOWN
from ..models.arrays import Floats
from ..solvers.shortcuts import Declined
from ..solvers.symbolic.compiled import Compiled, Jacobian, column

# Terms of a max that are this near, as a share of their size, are tied.
_TIED = 1e-9
# A difference is taken over this share of the input's size.
_STEP = 1e-5
# In microseconds of `Evaluator.work`: the most that is spent on differences.
_AFFORDABLE = 30e6


class Effects:
    """Of the design's variables at `places`, which have these `sizes`, at one evaluation."""

    def __init__(
        self,
        bilevel: Bilevel,
        evaluator: Evaluator,
        here: Evaluation,
        places: Sequence[int],
        sizes: Floats,
    ) -> None:
        self._bilevel, self._evaluator, self._here = bilevel, evaluator, here
        self._places, self._steps = places, _STEP * sizes

    @property
    def _point(self) -> Floats:
        return self._bilevel.condensed(self._here.point)

    def value(self, figure: Component) -> float:
        return float(Compiled(self._bilevel.symbols, figure)(self._point)[0])

    def of(self, figure: Component) -> tuple[Floats, str]:
        """NaN where there is none, with the cause."""
        bilevel, here, evaluator = self._bilevel, self._here, self._evaluator
        helpers = bilevel.symbols[evaluator.helpers.tolist(), 0]
        has_no_formula = not evaluator.has_formulas and ca.depends_on(figure, helpers)
        if evaluator.has_formulas and len(evaluator.helpers):
            formulas = evaluator.formulas.function
            figure = ca.substitute(
                figure, helpers, formulas(bilevel.symbols[: formulas.numel_in(0)])
            )
        moves = np.isin(np.arange(len(here.design)), self._places)
        try:
            gradients, why = Gradients(bilevel, figure, moves).as_found(here.design, here.responses)
        except Declined as reason:
            return np.full(len(self._places), np.nan), str(reason)
        found = np.where(
            np.isfinite(gradients[0, self._places]), gradients[0, self._places], np.nan
        )
        if not (has_no_formula or self._is_at_a_kink(figure) or self._has_a_route_at_a_kink):
            return found + 0.0, why
        if len(found) * evaluator.work > _AFFORDABLE:
            return found * np.nan, "it has a kink at this plan, and the network is too large to try"
        evaluate = Compiled(bilevel.symbols, column([figure]))
        there = np.array(
            [[evaluate(bilevel.condensed(point))[0] for point in own] for own in self._stepped]
        )
        # From one step and two, a one-sided difference whose error is of the second order.
        rises = (there - self.value(figure)) @ [2, -0.5]
        return np.where(np.isnan(found), np.nan, rises / self._steps) + 0.0, why

    def _is_at_a_kink(self, figure: Component) -> bool:
        gradient = Jacobian(figure, self._bilevel.symbols)
        nudge = _TIED * np.random.default_rng(0).normal(size=len(point := self._point))
        here, one, other, far = (
            gradient(point * (1 + by * nudge)).toarray()[0] for by in (0, 1, -1, 1e3)
        )
        # A smooth gradient changes a thousand times more over the longer way.
        jump = np.abs(one - other)
        return bool(((jump > 0.1 * np.abs(far - here)) & (jump > 1e-6 * np.abs(here))).any())

    @cached_property
    def _has_a_route_at_a_kink(self) -> bool:
        pairs = zip(self._bilevel.dependent, self._here.responses, strict=True)
        return any(follower.responder.is_at_a_kink(response) for follower, response in pairs)

    @cached_property
    def _stepped(self) -> list[list[Floats]]:
        """The point after one step and after two, in each input."""

        def moved(place: int, step: float) -> Floats:
            design = self._here.design.copy()
            design[place] += step
            there = self._evaluator(design, TIGHT_GAP / 100, self._here.responses)
            return there.point * (1.0 if there.score[GAP] < UNKNOWN else np.nan)

        steps = zip(self._places, self._steps.tolist(), strict=True)
        return [[moved(place, step), moved(place, 2 * step)] for place, step in steps]
