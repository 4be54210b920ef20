"""Equity measures as algebra, for use inside a model. Equations are of Santos et al. (2008)."""

from collections.abc import Sequence
from itertools import combinations

import numpy as np
import pyomo.environ as pyo

from ..models import limits, ranks
from ..models.arrays import Floats
from .pyomo_internals.unwritten import Unwritten
from .pyomo_types import Algebra
from .sums import Reader, value_of
from .terms import dot, largest, smallest

# Too small to change any other value, it makes 0 × ln 0 come out as 0.
_TINY = 1e-300


def gini(values: Sequence[Algebra]) -> Algebra:
    """Equation 10: Σ |x − y| over all ordered pairs of `values`, over 2 n² times the mean."""
    gaps = sum(abs(one - other) for one, other in combinations(values, 2))
    return gaps / (len(values) * sum(values) + _TINY)


def theil(values: Sequence[Algebra], sizes: Sequence[int] | None = None) -> Algebra:
    """The mean of r ln r, where r is a zone's value over the mean.

    Each of the `values` is the total of as many zones as `sizes` says.
    As r averages 1, the terms may be r ln r − r + 1. These are flat near 1, so they bound well.
    """
    sizes = sizes or [1] * len(values)
    count, total = sum(sizes), sum(values) + _TINY
    mean = 1
    for value, size in zip(values, sizes, strict=True):
        ratio = (value * (count / size) + _TINY) / total
        mean += size / count * (ratio * pyo.log(ratio + _TINY) - ratio)
    return mean


def lowest_sum(values: Sequence[Algebra], count: Algebra) -> Algebra:
    """The sum of the `count` smallest `values`: max over t of count × t − Σ max(0, t − value)."""
    return largest(
        count * level
        - sum(largest([0, level - value]) for other, value in enumerate(values) if other != own)
        for own, level in enumerate(values)
    )


def lowest_weighted(
    values: Sequence[Algebra], weights: Sequence[Algebra], count: Algebra
) -> Algebra:
    """Equation 9: Σ `weights` × `values` over the `count` smallest values. Ties go by position."""
    total: Algebra = 0
    for own, (value, weight) in enumerate(zip(values, weights, strict=True)):
        rank = sum(
            pyo.Expr_if(_is_before(rival, value, other < own), 1, 0)
            for other, rival in enumerate(values)
            if other != own
        )
        total += weight * value * (largest([0, count - rank]) - largest([0, count - rank - 1]))
    return total


def _is_before(rival: Algebra, value: Algebra, wins_ties: bool) -> Algebra:
    return rival <= value if wins_ties else rival < value


def excesses(values: Sequence[Algebra], shares: Sequence[Algebra]) -> list[Algebra]:
    """For each of the `values` as a level, Σ share × max(0, value − level) over all of them.

    `shares` are each value's part of the people, and sum to 1. `weighted_gini` and `weighted_palma`
    take these sums. With many values, one sort evaluates them all.
    """
    both = [*values, *shares]
    sorted_ones = [Excess(both, own) for own in range(len(values))]
    is_many = len(values) ** 2 >= limits.FEWEST_FOR_ARRAYS
    return [term if is_many else term.write_out() for term in sorted_ones]


class Excess(Unwritten):
    """One term of `excesses`, which makes these. It is written out only when a solver needs it.

    `both` holds the values and then the shares. The level is the value at the place `own`.
    """

    __slots__ = ("both", "own")
    __call__ = value_of

    def __init__(self, both: list[Algebra], own: int) -> None:
        super().__init__()
        self.both, self.own = both, own

    def __str__(self) -> str:
        return f"mean excess over {self.both[self.own]}"

    def write_out(self) -> Algebra:
        count, level = len(self.both) // 2, self.both[self.own]
        others = [at for at in range(count) if at != self.own]
        return dot(
            (self.both[count + at] for at in others),
            (largest([0, self.both[at] - level]) for at in others),
        )

    def samples(self) -> list[Algebra]:
        return self.both

    def evaluated(self, read: Reader) -> float:
        def by_sorting() -> Floats:
            return ranks.excesses(*np.split(read.numbers(self.both), 2))

        return float(read.kept(("excesses", id(self.both)), self.both, by_sorting)[self.own])


def weighted_gini(shares: Sequence[Algebra], above: Sequence[Algebra], mean: Algebra) -> Algebra:
    """The Gini coefficient: half the mean gap between two persons, over the `mean`.

    `shares` are each value's part of the people, and `above` holds the `excesses`.
    """
    return dot(shares, above) / (mean + _TINY)


def weighted_palma(values: Sequence[Algebra], above: Sequence[Algebra], mean: Algebra) -> Algebra:
    """What the top 10% have of `values`, over what the bottom 40% have.

    `above` and `mean` are as in `weighted_gini`.
    """

    def top(share: float) -> Algebra:
        return smallest(share * level + excess for level, excess in zip(values, above, strict=True))

    return top(0.1) / (mean - top(0.6))
