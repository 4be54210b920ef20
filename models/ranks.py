"""Sums over each two zones, found by one sort."""

import numpy as np

from .arrays import Floats


def _above(values: Floats, weights: Floats) -> Floats:
    """For each value, the total weight of the greater ones."""
    order = np.argsort(-values, kind="stable")
    totals = np.append(0.0, np.cumsum(weights[order]))
    return totals[np.searchsorted(-values[order], -values)]


def excesses(values: Floats, shares: Floats) -> Floats:
    """For each value as a level, Σ share × max(0, value − level)."""
    centred = values - values.mean()
    return np.asarray(_above(values, shares * centred) - centred * _above(values, shares))


def excesses_adjoint(values: Floats, shares: Floats, weights: Floats) -> Floats:
    """The gradient of Σ weight × excess: in the values, and then in the shares."""
    by_value = shares * _above(-values, weights) - weights * _above(values, shares)
    return np.append(by_value, excesses(-values, weights))
