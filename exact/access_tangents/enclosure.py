"""What a kind of access gives the search: its range in a node, and lines in the options."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ...algebra.pyomo_types import Node
from ...models.arrays import Flags, Floats


class Lines(NamedTuple):
    """Each access as a constant plus a slope on each option."""

    constants: Floats
    slopes: Floats
    # Takes a subgradient step of this size in the tunings, after these shares were the best reply.
    tune: Callable[[Floats, float], None]


class Box(ABC):
    """The accesses under some allowed options."""

    lower: Floats
    upper: Floats

    @abstractmethod
    def lines(self, weights: Floats, tunings: Floats, shares: Floats) -> Lines:
        """With these weights, the lines sum to no more than the accesses do, at any allowed plan.

        That holds for any `tunings` from 0 to 1. The lines are closest near the `shares`.
        """

    @abstractmethod
    def errors(self, weights: Floats, lines: Lines, shares: Floats) -> Floats:
        """Roughly, how much of the lines' distance from the truth is owed to each gene."""


class Enclosure(ABC):
    """It collects the accesses of one kind as the model is read, and is then `finish`ed."""

    # The options under which a road or a route does not exist. A gene is first split at those.
    is_closed: Flags
    tunings: Floats
    # Microseconds for one set of lines.
    work: float

    @abstractmethod
    def take(self, node: Node) -> tuple[float, int] | None:
        """If the algebra is a multiple of an access: the factor, and that access's number."""

    @abstractmethod
    def finish(self) -> None: ...

    @abstractmethod
    def within(self, allowed: Flags) -> Box: ...


def product_planes(one: Floats, other: Floats, is_below: bool) -> Floats:
    """McCormick's two planes under or over x × y, in the ranges `one` and `other`.

    By plane: the slope in x, the slope in y, and the constant. Any mix of the two is valid.
    """
    ends = other if is_below else other[::-1]
    return np.array([np.broadcast_arrays(y, x, -x * y) for x, y in zip(one, ends, strict=True)])
