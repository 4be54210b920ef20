"""What a follower's optimality conditions are written for, and what comes of writing them."""

from dataclasses import dataclass, field
from typing import NamedTuple

from ..algebra.pyomo_types import Algebra, Block, Component


class Form(NamedTuple):
    """The kind of single-level model that optimality conditions are written for."""

    # How far complementarity may be missed. Zero is exact.
    relaxation: Algebra
    # With this many steps in each curve, the form is mixed-integer linear.
    segments: int | None = None
    # For a solver that branches, and whose bound must cover every true response.
    is_global: bool = False


@dataclass
class Conditions:
    """A follower's optimality conditions, as they were added to its block."""

    block: Block
    # Why they may leave out a true response. A bound on them then proves nothing.
    caveats: list[str] = field(default_factory=list)
    # The outputs that they leave too free, each with the reason.
    loose: list[tuple[Component, str]] = field(default_factory=list)
    # The equations of flows and detours, each with its size.
    equations: list[tuple[Component, float]] = field(default_factory=list)
