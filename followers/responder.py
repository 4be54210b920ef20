"""The compiled half of a follower: its response to a design."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from typing import TypeVar

import numpy as np

from ..algebra.arrays import is_array, starts_of, touched, with_numbers
from ..algebra.pyomo_types import Algebra, Block, Component
from ..models.arrays import Flags, Floats
from ..solvers.shortcuts import Declined
from ..solvers.symbolic.columns import as_symbols
from ..solvers.symbolic.compiled import Compiled
from ..solvers.symbolic.condensing import Condenser, condensed, places_read
from ..solvers.symbolic.translator import Translator
from .alternatives import Alternatives, Held
from .before import before_of
from .conditions import Conditions
from .follower import output_parts
from .response import NONE, TIGHT_GAP, Response

# On a region, searches and the `_before` figures stop at this gap, unless a proof is asked for.
REGIONAL_GAP = 1e-6
is_proving = ContextVar("is proving", default=False)


@contextmanager
def proving(is_asked: bool) -> Iterator[None]:
    token = is_proving.set(is_asked)
    try:
        yield
    finally:
        is_proving.reset(token)


Capability = TypeVar("Capability", bound="Responder")


class Responder(ABC):
    """One follower, compiled. It holds nothing of Pyomo, so it travels well.

    `sources` are the variables that it may read: the design, then other followers' outputs.
    """

    # How it finds a response, in words.
    algorithm: str
    # The capabilities of its class that do not hold for this follower.
    withheld: tuple[type, ...] = ()
    # Why its optimality conditions would not single out its response, if they would not.
    why_not_convex: str | None = None
    # Whether `start` can put its conditions at a response.
    can_start: bool = True
    # Its inputs as a function of the sources, once any `condenser` has shortened those.
    inputs: Compiled
    condenser: Condenser | None = None
    # A rough cost of one response, in microseconds, that is the same on every machine.
    work: float = 100.0
    # It solves no closer than this, whatever is asked.
    finest_gap = 0.0

    def __init__(self, block: Block, sources: Sequence[Component]) -> None:
        self.name: str = block.name
        parts = output_parts(block)
        *starts, self.output_count = starts_of(parts)
        changes = np.flatnonzero(np.diff([id(part.parent_component()) for part in parts])) + 1
        self._component_ends = np.array(starts, dtype=int)[changes]
        # By component: whether it has a `_before` figure.
        firsts = (parts[at] for at in (0, *changes) if parts)
        self._is_shown = [before_of(output.parent_component()) is not None for output in firsts]

    def offers(self, capability: type[Capability]) -> Capability | None:
        """Itself as that, if it is one. `capabilities.py` has them."""
        is_withheld = any(issubclass(kind, capability) for kind in self.withheld)
        return self if isinstance(self, capability) and not is_withheld else None

    def compile_inputs(self, algebra: Iterable[Algebra], sources: Sequence[Component]) -> None:
        translate = Translator(sources)
        inputs = as_symbols(translate.each(list(algebra)))
        self.inputs, self.condenser = Compiled(translate.symbols, inputs), translate.condenser

    def reads(self) -> Flags:
        """Which of the sources its inputs depend on."""
        read = np.array(self.inputs.function.jac_sparsity(0, 0).get_col(), dtype=int)
        return places_read(self.condenser, self.inputs.function.numel_in(0), read)

    def __call__(self, sources: Floats, gap: float, near: Response | None = None) -> Response:
        """`near` is the response to a similar design, to start from."""
        inputs, gap = self.inputs(condensed(self.condenser, sources)), max(gap, self.finest_gap)
        if near is not None and near.gap <= gap and (inputs == near.inputs).all():
            return near
        return self.respond(inputs, gap, near if near is not None and near.exists else None)

    def do_nothing(self, sources: Floats) -> Response:
        """Its first response, which gives the `_before` figures."""
        return self(sources, TIGHT_GAP)

    @abstractmethod
    def respond(self, inputs: Floats, gap: float, near: Response | None) -> Response:
        """The same arguments must give the same response."""

    def output_sizes(self, before: Response) -> Floats:
        """How large each output tends to be. One that is 0 today may be like those beside it."""
        sizes = np.abs(np.nan_to_num(before.outputs, nan=0.0, posinf=0.0, neginf=0.0))
        for own in np.split(sizes, self._component_ends):
            own[own <= 1e-9 * own.max(initial=0)] = own.mean() if own.any() else np.nan
        return np.nan_to_num(sizes, nan=1.0)

    def may_tie(self, is_read: Flags) -> bool:
        """Whether these outputs could differ between responses to one design."""
        return False

    def alternatives(self, response: Response, is_read: Flags) -> Alternatives | None:
        """None if these outputs are the same in all. Raises `Declined` if it cannot list them."""
        return None

    def shown(self) -> Flags:
        """The outputs that results show."""
        sizes = np.diff([0, *self._component_ends, self.output_count])
        return np.repeat(np.array(self._is_shown or [False]), sizes)

    def most_even(self, response: Response, held: Held | None = None) -> Response:
        """Among its tied responses, the one that no order of rows or columns can change."""
        try:
            if response.exists and self.may_tie(shown := self.shown()):
                found = self.alternatives(response, shown)
                return response if found is None else found.most_even(held)
        except Declined as reason:
            return response._replace(why_uneven=str(reason))
        return response

    def is_tied(self, response: Response) -> bool:
        """Whether it may like other outputs just as well."""
        everything = np.ones(self.output_count, bool)
        try:
            return response.exists and self.alternatives(response, everything) is not None
        except Declined:
            return True

    def other_equilibrium(self, response: Response) -> str:
        """In words, one that it finds from another start, where it may have several."""
        return ""

    def is_at_a_kink(self, response: Response) -> bool:
        """Whether its derivative holds on one side only, as where a route is about to be used."""
        return False

    def input_name(self, place: int) -> str:
        return f"an input of {self.name}"

    def start(self, conditions: Conditions, response: Response) -> bool:
        """Put the conditions' own variables at a response. Returns whether it could."""
        return False

    def duals(self, response: Response) -> dict[str, float]:
        """Those of the constraints in its block, by name."""
        return {}

    def failure(self, inputs: Floats, why: str, gap: float = NONE) -> Response:
        outputs = np.full(self.output_count, np.nan)
        return Response(inputs, outputs, gap, why=f"{self.name}: {why}")


def store_outputs(parts: Sequence[Component], response: Response) -> None:
    for part, own in with_numbers(parts, response.outputs):
        if is_array(part):
            fixed = [(entry, entry.value) for entry in touched(part) if entry.fixed]
            part.numbers[:] = own
            for entry in touched(part):
                entry.stale = False
            for entry, number in fixed:
                entry.set_value(number, skip_validation=True)
        elif not part.fixed:
            part.set_value(None if np.isnan(own) else own, skip_validation=True)
