"""A node of a tree as the options that it still allows: to narrow it, split it and round it."""

import numpy as np

from ..models.arrays import Flags, Floats, Ints
from ..solvers.kernel.plans import Options, next_plans, start_odometer


def gene_of(options: Options) -> Ints:
    return np.repeat(np.arange(len(options.first) - 1), np.diff(options.first))


def extremes(options: Options, allowed: Flags, by_option: Floats) -> tuple[Floats, Floats]:
    """For each gene, the least and the most among its allowed options, along the last axis."""
    return (
        np.minimum.reduceat(np.where(allowed, by_option, np.inf), options.first[:-1], -1),
        np.maximum.reduceat(np.where(allowed, by_option, -np.inf), options.first[:-1], -1),
    )


def narrowed(options: Options, allowed: Flags) -> Flags | None:
    """Without the options that the tabled rows rule out. None if they leave no plan."""
    if not np.logical_or.reduceat(allowed, options.first[:-1]).all():
        return None
    least, most = (ends.T for ends in extremes(options, allowed, options.usage.T))
    genes = gene_of(options)
    fits = allowed & (least.sum(0) - least[genes] + options.usage <= options.upper).all(axis=1)
    fits &= (most.sum(0) - most[genes] + options.usage >= options.lower).all(axis=1)
    return fits if np.logical_or.reduceat(fits, options.first[:-1]).all() else None


def halves(allowed: Flags, is_of_gene: Flags, shares: Floats) -> list[Flags]:
    """A gene's options, split where half of its shares lie on each side."""
    own = np.flatnonzero(allowed & is_of_gene)
    if len(own) == 1:
        return [allowed]
    middle = np.clip(np.searchsorted(np.cumsum(shares[own]), 0.5), 0, len(own) - 2)
    is_lower = np.arange(len(allowed)) <= own[middle]
    return [allowed & (~is_of_gene | side) for side in (is_lower, ~is_lower)]


def rounded(options: Options, allowed: Flags, shares: Floats) -> list[Ints]:
    """The first plan in the order of the shares, the surest genes first, if there is one."""
    genes = gene_of(options)
    sureness = np.maximum.reduceat(shares * (options.usage.any(axis=1) + 1e-3), options.first[:-1])
    rank = np.argsort(np.argsort(-sureness, kind="stable"))
    order = np.lexsort((-shares, rank[genes]))
    order = order[allowed[order]]
    first = np.append(0, np.cumsum(np.bincount(rank[genes[order]])))
    ordered = options._replace(first=first, usage=options.usage[order])
    plans = np.empty((1, len(rank)))
    count = next_plans(ordered, start_odometer(ordered), plans)
    return [np.sort(order[first[:-1] + plan.astype(int)]) for plan in plans[:count]]
