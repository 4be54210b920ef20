"""Measures of inequality. Each takes non-negative values, and optionally the people at each.

Where all values are zero, everyone is equal: the indices are then 0.
"""

from collections.abc import Hashable, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .arrays import Floats
from .errors import InputError


class Theil(NamedTuple):
    """Theil's T in `total`, and its parts `within` and `between` groups."""

    total: float
    within: float
    between: float


def lorenz(values: ArrayLike, weights: ArrayLike | None = None) -> tuple[Floats, Floats]:
    """The corners of the Lorenz curve of `values`, with `weights` people at each.

    Returns the shares of the people, lowest first, and the shares of the total that they hold.
    """
    amounts, people = _checked(values, weights)
    order = np.argsort(amounts, kind="stable")
    held = np.append(0, np.cumsum(people[order] * amounts[order]))
    counted = np.append(0, np.cumsum(people[order])) / people.sum()
    return counted, held / held[-1] if held[-1] else counted


def lowest_share(values: ArrayLike, weights: ArrayLike | None = None, share: float = 0.2) -> float:
    """The sum of `values` × `weights` over the worst-off `share` of the people.

    A value on the edge counts in part.
    """
    if not 0 <= share <= 1:
        raise InputError(f"`share` must be from 0 to 1, not {share}.")
    amounts, people = _checked(values, weights)
    return float(np.interp(share, *lorenz(amounts, people)) * (amounts @ people))


def gini(values: ArrayLike, weights: ArrayLike | None = None) -> float:
    """The Gini coefficient of `values`, with `weights` people at each: 0 if all are equal.

    It is twice the area between the Lorenz curve and the diagonal.
    """
    counted, held = lorenz(values, weights)
    return max(0.0, float(1 - np.diff(counted) @ (held[1:] + held[:-1])))


def theil(
    values: ArrayLike, weights: ArrayLike | None = None, groups: Sequence[Hashable] | None = None
) -> Theil:
    """Theil's T of `values`, with `weights` people at each: 0 if all are equal.

    `groups` has a label for each value, by which the `Theil` that is returned splits it.
    """
    amounts, people = _checked(values, weights)
    if groups is not None and len(groups) != len(amounts):
        raise InputError(f"there are {len(amounts)} values, but {len(groups)} group labels.")
    numbers: dict[Hashable, int] = {}
    labels = [0] * len(amounts) if groups is None else groups
    member = np.array([numbers.setdefault(label, len(numbers)) for label in labels])
    total = _divergence(amounts * people, people)
    held, counted = (
        np.bincount(member, weights).astype(float) for weights in (amounts * people, people)
    )
    between = _divergence(held, counted)
    return Theil(total, max(total - between, 0.0), between)


def atkinson(values: ArrayLike, weights: ArrayLike | None = None, aversion: float = 0.5) -> float:
    """Atkinson's index of `values`, with `weights` people at each.

    It is the share of the total that could go, were the rest spread evenly, for equal welfare.
    The greater the `aversion` to inequality, the more the lowest values count.
    """
    if not 0 <= aversion < np.inf:
        raise InputError(f"`aversion` must be at least 0, not {aversion}.")
    amounts, people = _checked(values, weights)
    amounts, people = amounts[people > 0], people[people > 0] / people.sum()
    if not amounts.any() or (aversion >= 1 and not amounts.all()):
        return float(amounts.any())
    relative = amounts / (amounts @ people)
    if aversion == 1:
        return max(0.0, float(1 - np.exp(people @ np.log(relative))))
    return max(0.0, float(1 - (people @ relative ** (1 - aversion)) ** (1 / (1 - aversion))))


def palma(values: ArrayLike, weights: ArrayLike | None = None) -> float:
    """The Palma ratio of `values`, with `weights` people at each.

    It is what the top 10% have over what the bottom 40% have: infinite if those have nothing.
    """
    bottom, below_top = np.interp([0.4, 0.9], *lorenz(values, weights))
    return float((1 - below_top) / bottom) if bottom else np.inf


def _divergence(held: Floats, people: Floats) -> float:
    """Σ share of the total × ln(that share / share of the people), where 0 × ln 0 is 0."""
    has_some = held > 0
    if not has_some.any():
        return 0.0
    share = held[has_some] / held.sum()
    return max(0.0, float(share @ np.log(share * people.sum() / people[has_some])))


def _checked(values: ArrayLike, weights: ArrayLike | None) -> tuple[Floats, Floats]:
    amounts = np.asarray(values, dtype=float)
    people = np.ones_like(amounts) if weights is None else np.asarray(weights, dtype=float)
    if amounts.ndim != 1 or amounts.shape != people.shape:
        raise InputError("values and weights must be flat, and of one length.")
    if not all((np.isfinite(part) & (part >= 0)).all() for part in (amounts, people)):
        raise InputError("values and weights must be finite, and not negative.")
    if not people.any():
        raise InputError("an equity measure needs at least one value with a positive weight.")
    return amounts, people
