"""What a method is given for one solve, and what it gives back."""

import math
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, TypeVar

import casadi as ca
import numpy as np

from ..models.arrays import Floats
from .backends.options import SolverOptions
from .evaluation.bilevel import Bilevel
from .evaluation.compiled import Compiled, column
from .evaluation.evaluator import VALUE, Evaluation, Evaluator
from .evaluation.gradients import Gradients
from .evaluation.route_rules import RouteRules, route_rules
from .evaluation.space import Space
from .running import interrupts
from .running.checkpoint import Checkpoint, State
from .running.progress import Progress
from .running.workers import Workers
from .shortcuts import Declined, Refuted, audit

Shortcut = TypeVar("Shortcut")

DEFAULT_TOLERANCE = 1e-6
DERIVATIVES = "derivatives"
# In microseconds: evaluations that are too expensive to spend on finding a scale.
_EXPENSIVE = 100_000
# The share of a follower's output that may be rounding.
_ROUNDING = 1e-11


@dataclass
class Found:
    """A method's claims. Values are in the minimized sense, and none is reported unchecked."""

    method: str
    # The best few designs.
    designs: list[Floats] = field(default_factory=list)
    # No feasible design is below this, save perhaps those in `designs`. It is infinite if there
    # is no other feasible design, and None if the method proves nothing.
    bound: float | None = None
    # The first design is where IPOPT converged, at this value.
    local_value: float | None = None
    # A value within the tolerance's share of this counts as 0, and its gap is a share of this.
    unit: float = 0.0
    # At the first design: the objective's change per unit of each row's bound, by its place.
    duals: dict[int, float] | None = None
    # How the method went about it, in words.
    algorithm: str = ""
    warnings: list[str] = field(default_factory=list)
    details: dict[str, Any] = field(default_factory=dict)


@dataclass
class Run:
    bilevel: Bilevel
    evaluator: Evaluator
    seed: int = 0
    time_limit: float | None = None
    tolerance: float = DEFAULT_TOLERANCE
    workers: Workers = field(default_factory=Workers)
    progress: Progress | None = None
    checkpoint: Checkpoint | None = None
    began: float = field(default_factory=time.monotonic)
    evaluations: int = 0
    # Evaluations, seconds and the best feasible value, each time that it improved.
    history: list[tuple[int, float, float]] = field(default_factory=list)
    was_stopped: bool = False
    # A design of the modeler's, to search from.
    start: Floats | None = None
    # The best designs of a checkpoint whose scores and bounds could not be trusted.
    inherited: list[Floats] = field(default_factory=list)
    options: SolverOptions = field(default_factory=SolverOptions)
    # Whether the solvers show their logs.
    tee: bool = False
    # Each shortcut that stepped aside, and why.
    declined: dict[str, str] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)
    # A design for each way in which a follower failed to give a sure response, by that gap.
    unanswered: dict[float, Floats] = field(default_factory=dict)
    # The value of each feasible design that led a search at the full gap, by its bytes.
    led: dict[bytes, float] = field(default_factory=dict)
    # The seconds that the search leaves for the final scoring.
    reserve: float = 0.0
    # A bound that is known before the search, at which it may end.
    lower_bound: float | None = None
    # Equilibria that were solved without its evaluator.
    side_solves: int = 0
    # The best designs of local searches that were stopped on their way.
    unfinished: list[Floats] = field(default_factory=list)
    # Each kind of proof that has been asked, and what it prepared. None if it stepped aside.
    proofs: dict[type, Any] = field(default_factory=dict)
    # Seconds and the bound, now and then as it rose.
    bounds: list[tuple[float, float]] = field(default_factory=list)

    def attempt(self, name: str, shortcut: Callable[["Run"], Shortcut]) -> Shortcut | None:
        try:
            return shortcut(self)
        except Declined as reason:
            self.declined[name] = str(reason)
            return None

    @property
    def is_rough(self) -> bool:
        """Whether its equilibria stop at a gap on which no proof may rest."""
        return any(it.responder.finest_gap for it in self.bilevel.followers)

    def require_each_pair(self) -> None:
        if self.bilevel.is_condensed:
            raise Declined("the model's sums are evaluated on arrays, and no bound sees into those")

    def refuted(self, name: str, reason: Refuted) -> None:
        self.declined[name], self.bounds = str(reason), []
        self.warnings.append(f"The bound from {name} was dropped, as {reason}.")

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
        return [self.evaluator(design.rounded(it), 1e-4) for it in (middle, *drawn)]

    @cached_property
    def typical(self) -> float:
        """The objective's usual size, beside a large constant. A best value near 0 says little."""
        values = np.array([it.score[VALUE] for it in self.samples[1:]])
        sizes = np.minimum(np.abs(values), np.abs(values - self.bilevel.offset))
        return float(np.median(sizes[sizes < np.inf])) or 1.0 if (sizes < np.inf).any() else 1.0

    @cached_property
    def least_term(self) -> float:
        """The usual size of the objective's smallest term, which no idle penalty inflates."""
        terms = Compiled(self.bilevel.symbols, column(self.bilevel.terms))
        points = np.array([self.bilevel.condensed(it.point) for it in self.samples])
        nudge = 1 + _ROUNDING * np.random.default_rng(0).uniform(-1, 1, points.shape)
        nudge[:, : len(self.bilevel.design)] = 1
        sizes, nudged = (np.abs(list(map(terms, it))) for it in (points, points * nudge))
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
        return self.attempt(DERIVATIVES, lambda _: Gradients(self.bilevel, figures, moves))

    @cached_property
    def ranking(self) -> Gradients | None:
        """Of the objective, as if the whole numbers were not whole."""
        moves = self.bilevel.design.lower < self.bilevel.design.upper
        return self.attempt(
            DERIVATIVES, lambda _: Gradients(self.bilevel, self.bilevel.objective, moves)
        )

    @property
    def equilibria(self) -> int:
        """All that this run has solved here, doing nothing among them."""
        return len(self.bilevel.followers[:1]) + self.evaluator.followers.solved + self.side_solves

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
        return self.attempt("the search over routes", lambda _: route_rules(self.bilevel)) or []

    @cached_property
    def space(self) -> Space:
        return Space(self.bilevel, self.evaluator.helpers)

    def afresh(self, **changes: Any) -> "Run":
        """A new run on the same compiled model."""
        blank: dict[str, Any] = {it: [] for it in ("history", "warnings", "unfinished", "bounds")}
        blank |= {it: {} for it in ("declined", "unanswered", "led", "proofs")}
        began, blank["side_solves"] = time.monotonic(), -self.evaluator.followers.solved
        return replace(self, began=began, evaluations=0, was_stopped=False, **blank, **changes)

    @property
    def seconds(self) -> float:
        return time.monotonic() - self.began

    @property
    def seconds_left(self) -> float:
        return (
            math.inf
            if self.time_limit is None
            else max(self.time_limit - self.reserve - self.seconds, 0.0)
        )

    @contextmanager
    def share_of_time(self, share: float) -> Iterator[None]:
        limit = self.time_limit
        self.time_limit = limit and self.seconds + self.reserve + share * self.seconds_left
        try:
            yield
        finally:
            self.time_limit, self.was_stopped = limit, False

    def is_over(self) -> bool:
        """Searches call this often, at points where their state can be saved."""
        self.was_stopped |= self.seconds_left == 0 or interrupts.requested.is_set()
        if self.checkpoint is not None:
            self.checkpoint.save_if_due()
        return self.was_stopped

    def keep(self, part: str, state: Callable[[], State]) -> State:
        """Have checkpoints hold `state()`. Returns the state to resume from, which may be empty."""
        return {} if self.checkpoint is None else self.checkpoint.attach(part, state)

    @property
    def best(self) -> float:
        return self.history[-1][2] if self.history else math.inf

    def saw(self, value: float) -> None:
        """Note a feasible design's value."""
        if value < self.best:
            self.history.append((self.evaluations, self.seconds, float(value)))

    def cutoff(self, best: float) -> float:
        """A bound at or above this leaves nothing to gain on `best`, within the tolerance."""
        return best - 0.9 * self.tolerance * self.magnitude(best) if best < math.inf else best

    def say(self, doing: str, bound: float | None = None) -> None:
        then, last = self.bounds[-1] if self.bounds else (0.0, -math.inf)
        if bound is not None and last < bound < math.inf and self.seconds > 1.05 * then:
            self.bounds.append((self.seconds, float(bound)))
        if self.progress is not None:
            figures = {"best": self.best, "bound": math.inf if bound is None else bound}
            shown = [
                f"{name} {self.bilevel.sign * figure:.7g}"
                for name, figure in figures.items()
                if math.isfinite(figure)
            ]
            self.progress(", ".join([doing, *shown]))
