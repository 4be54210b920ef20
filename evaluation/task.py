"""What to solve: the compiled model, the settings, and what follows from them alone."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import casadi as ca
import numpy as np

from ..algebra.pyomo_types import Model
from ..models.arrays import Floats
from ..models.errors import InputError
from ..solvers.shortcuts import Declined, Refusals, Refuted, audit
from ..solvers.symbolic.compiled import Compiled, column
from .bilevel import Bilevel
from .evaluator import VALUE, Evaluation, Evaluator
from .gradients import Gradients
from .magnitudes import is_never_negative
from .reported import compile_model
from .route_rules import RouteRules, route_rules
from .settings import Settings
from .space import Space
from .workers import Workers

DEFAULT_TOLERANCE = 1e-6
DERIVATIVES = "derivatives"
# In microseconds: evaluations that are too expensive to spend on finding a scale.
_EXPENSIVE = 100_000
# The share of a follower's output that may be rounding.
_ROUNDING = 1e-11


@dataclass(frozen=True)
class Task:
    bilevel: Bilevel
    evaluator: Evaluator
    seed: int = 0
    tolerance: float = DEFAULT_TOLERANCE
    # A design of the modeler's, to search from.
    start: Floats | None = None
    # The best designs of a checkpoint whose scores and bounds could not be trusted.
    inherited: Sequence[Floats] = ()
    # A bound that is known before the search, at which it may end.
    lower_bound: float | None = None
    # A proof that cannot foresee its work settles for its bound after this much `Evaluator.work`.
    most_work: float = math.inf
    workers: Workers = field(default_factory=Workers)
    settings: Settings = field(default_factory=Settings)

    @classmethod
    def of(
        cls,
        model: Model,
        seed: int = 0,
        tolerance: float = DEFAULT_TOLERANCE,
        is_given: bool = False,
    ) -> "Task":
        """Only a plan that `is_given` may have a variable fixed at a value that it cannot take."""
        if not 0 <= tolerance < 1:
            raise InputError(f"`tolerance` must be at least 0 and below 1, not {tolerance}.")
        if seed < 0:
            raise InputError(f"`seed` must be at least 0, not {seed}.")
        bilevel, evaluator = compile_model(model)
        if bilevel.design.faults and not is_given:
            raise InputError(bilevel.design.faults[0])
        return cls(bilevel, evaluator, seed, tolerance)

    def changed(self, **changes: Any) -> "Task":
        """With another start, bound or workers. What was found out about the model is kept."""
        changed = replace(self, **changes)
        assert changed.evaluator is self.evaluator
        vars(changed).update(vars(self) | {"declined": self.declined} | changes)
        return changed

    def on(self, model: Model, tolerance: float | None = None) -> "Task":
        """Another model, to be solved as this one is."""
        other = Task.of(model, self.seed, self.tolerance if tolerance is None else tolerance)
        return replace(other, workers=self.workers, settings=self.settings)

    @cached_property
    def declined(self) -> Refusals:
        """Those of its own shortcuts that were asked for, and that the model does not allow."""
        return Refusals()

    @property
    def has_loose_equilibria(self) -> bool:
        """Whether they stop at a gap on which no proof may rest, as a region's do."""
        return any(follower.responder.finest_gap for follower in self.bilevel.followers)

    def require_each_pair(self) -> None:
        if self.bilevel.is_condensed:
            raise Declined("the model's sums are evaluated on arrays, and no bound sees into those")

    def audit(self, bounds: Floats | float, values: Floats | float) -> None:
        """Raises `Refuted` if a value is below its bound. Near 0, the objective's terms count."""
        try:
            audit(bounds, values)
        except Refuted:
            audit(bounds, values, 1e-9 * self.least_term)

    @cached_property
    def samples(self) -> list[Evaluation]:
        """Doing nothing and a few random designs, which show how large things tend to be."""
        design, random = self.bilevel.design, np.random.default_rng(0)
        middle = np.clip(design.do_nothing, design.lower, design.upper)
        lower = np.where(np.isfinite(design.lower), design.lower, middle - design.sizes)
        upper = np.where(np.isfinite(design.upper), design.upper, middle + design.sizes)
        count = 5 if self.evaluator.work <= _EXPENSIVE else 1
        drawn = lower + random.random((count, len(design))) * (upper - lower)
        return [self.evaluator(design.rounded(plan), 1e-4) for plan in (middle, *drawn)]

    @cached_property
    def typical(self) -> float:
        """The objective's usual size, beside a large constant. A best value near 0 says little."""
        values = np.array([sample.score[VALUE] for sample in self.samples[1:]])
        sizes = np.minimum(np.abs(values), np.abs(values - self.bilevel.offset))
        return float(np.median(sizes[sizes < np.inf])) or 1.0 if (sizes < np.inf).any() else 1.0

    @cached_property
    def least_term(self) -> float:
        """The usual size of the objective's smallest term, which no idle penalty inflates."""
        terms = Compiled(self.bilevel.symbols, column(self.bilevel.terms))
        points = np.array([self.bilevel.condensed(sample.point) for sample in self.samples])
        nudge = 1 + _ROUNDING * np.random.default_rng(0).uniform(-1, 1, points.shape)
        nudge[:, : len(self.bilevel.design)] = 1
        sizes, nudged = (
            np.abs(list(map(terms, at_points))) for at_points in (points, points * nudge)
        )
        # A term may be the responses' rounding alone, as the gain of a trip that no plan touches.
        with np.errstate(invalid="ignore"):
            sizes = np.where(np.abs(nudged - sizes) < sizes, sizes, 0.0)
        # A term that is 0 but for rounding at one sample says nothing there.
        sizes[sizes <= 1e-6 * sizes.max(axis=0)] = np.inf
        least = float(sizes.min(initial=np.inf))
        return least if least < np.inf else abs(self.bilevel.offset) or 1.0

    def magnitude(self, value: float) -> float:
        """What a relative gap is a share of: the value, unless a constant is nearly all of it."""
        own = abs(value - self.bilevel.offset)
        if not own < 0.1 * abs(value):
            return abs(value)
        return min(abs(value), max(own, self.least_term, 1e-8 * abs(value)))

    @cached_property
    def gradients(self) -> Gradients | None:
        """Of the objective and then each row, in the variables that are free and not whole."""
        design = self.bilevel.design
        figures = ca.vertcat(self.bilevel.objective, self.bilevel.bodies)
        moves = ~design.is_integer & (design.lower < design.upper)
        return self.declined.attempt(DERIVATIVES, lambda: Gradients(self.bilevel, figures, moves))

    @cached_property
    def ranking(self) -> Gradients | None:
        """Of the objective, as if the whole numbers were not whole."""
        moves = self.bilevel.design.lower < self.bilevel.design.upper
        return self.declined.attempt(
            DERIVATIVES, lambda: Gradients(self.bilevel, self.bilevel.objective, moves)
        )

    def size_of(self, value: float) -> float:
        """What to scale the objective by, near a design of this value."""
        if self.evaluator.work > _EXPENSIVE and 0 < abs(value) < math.inf:
            return self.magnitude(value)
        if not math.isfinite(value):
            return self.typical
        return max(self.magnitude(value), min(1e-3 * self.typical, self.least_term))

    @cached_property
    def route_rules(self) -> list[RouteRules]:
        """Empty unless the design draws routes."""
        return (
            self.declined.attempt("the search over routes", lambda: route_rules(self.bilevel)) or []
        )

    @cached_property
    def space(self) -> Space:
        return Space(self.bilevel, self.evaluator.helpers)

    @cached_property
    def floor(self) -> float:
        """The objective's constant, if the rest is a sum of squares or the like. Else −∞."""
        return self.bilevel.offset if is_never_negative(self.bilevel.terms) else -math.inf

    def is_at_floor(self, value: float) -> bool:
        """Whether only rounding sets a value above the least that the objective can ever be."""
        return value - self.floor < math.inf and value - self.floor <= _ROUNDING**2 * self.typical

    def cutoff(self, best: float) -> float:
        """A bound at or above this leaves nothing to gain on `best`, within the tolerance."""
        if self.is_at_floor(best):
            return -math.inf
        return best - 0.9 * self.tolerance * self.magnitude(best) if best < math.inf else best
