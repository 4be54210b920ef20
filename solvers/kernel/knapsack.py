"""The continuous knapsack over a plan's options, by prices on its rows."""

import numpy as np

from ...models.arrays import Flags, Floats, Ints
from .jit import compiled, lean
from .plans import Options

_SWEEPS, _MOST_TRIALS = 6, 40
# A row that cannot be met stops at this many times the usual price, where rounding is still small.
_HIGHEST = 1e7


@compiled
def cheapest_shares(
    options: Options,
    allowed: Flags,
    cost: Floats,
    curvature: Floats,
    centre: Floats,
    prices: Floats,
) -> Floats:
    """Minimize Σ cost × share + ½ curvature × (share − centre)², where each gene's shares sum to 1.

    `curvature` is all positive, or all 0. The rows' `prices` are improved in place, one at a time.
    """
    first, usage, lower, upper = options
    shares, priced = np.zeros(len(cost)), cost.copy()
    closeness = 1e-3 if curvature.max() > 0 else 1e-5
    for row in range(len(prices)):
        priced += prices[row] * usage[:, row]
    for turn in range(len(prices) * (_SWEEPS if len(prices) > 1 else 1)):
        row = turn % len(prices)
        own = usage[:, row].copy()
        priced -= prices[row] * own
        used = _respond(first, allowed, priced, own, 0.0, curvature, centre, shares)
        sign, limit = (1.0, upper[row]) if used > upper[row] else (-1.0, lower[row])
        low = high = 0.0
        if not lower[row] <= used <= upper[row] and np.abs(own).max() > 0:
            usual = (np.abs(cost).max() or curvature.max() or 1.0) / np.abs(own).max()
            high = sign * prices[row] if sign * prices[row] > 0 else usual
            price, is_bracketed = high, False
            for _ in range(_MOST_TRIALS):
                used = _respond(
                    first, allowed, priced, own, sign * price, curvature, centre, shares
                )
                if sign * (used - limit) <= 0:
                    high, is_bracketed = price, True
                else:
                    low, high = price, max(high, price)
                if high - low <= closeness * high if is_bracketed else high > _HIGHEST * usual:
                    break
                price = 4 * high if not is_bracketed else (low + high) / 2 if low else high / 4
        prices[row] = sign * high
        priced += prices[row] * own
    _respond(first, allowed, priced, priced, 0.0, curvature, centre, shares)
    return shares


@lean
def _respond(
    first: Ints,
    allowed: Flags,
    cost: Floats,
    usage: Floats,
    price: float,
    curvature: Floats,
    centre: Floats,
    shares: Floats,
) -> float:
    """Fill in each gene's best shares at this price on one row. Returns what they use of it."""
    used = 0.0
    for gene in range(len(first) - 1):
        start, stop, best, least = first[gene], first[gene + 1], first[gene], np.inf
        count = 0
        for option in range(start, stop):
            count += allowed[option]
            shares[option] = 1.0 if allowed[option] and curvature[option] > 0 else 0.0
            if allowed[option] and cost[option] + price * usage[option] < least:
                best, least = option, cost[option] + price * usage[option]
        shares[best], is_settled = 1.0, curvature[best] == 0 or count == 1
        # Michelot's projection: level the marginal costs, and drop the shares that turn negative.
        while not is_settled:
            excess, give, is_settled = -1.0, 0.0, True
            for option in range(start, stop):
                if shares[option] > 0:
                    extra = cost[option] + price * usage[option] - least
                    excess += centre[option] - extra / curvature[option]
                    give += 1 / curvature[option]
            for option in range(start, stop):
                if shares[option] > 0:
                    extra = cost[option] + price * usage[option] - least
                    shares[option] = centre[option] - (extra + excess / give) / curvature[option]
                    if not shares[option] > 0:
                        shares[option], is_settled = 0.0, False
        for option in range(start, stop):
            used += shares[option] * usage[option]
    return used


@compiled
def relaxed_knapsack(
    options: Options, allowed: Flags, cost: Floats, prices: Floats
) -> tuple[Floats, Floats]:
    """For each option, a bound on the cost of the plans that hold it. Then the best shares."""
    first, usage, lower, upper = options
    flat = np.zeros(len(cost))
    shares = cheapest_shares(options, allowed, cost, flat, flat, prices)
    charge, least = np.zeros(len(cost)), 0.0
    for row in np.flatnonzero(prices):
        charge += prices[row] * usage[:, row]
        least -= prices[row] * (upper[row] if prices[row] > 0 else lower[row])
    with_option = np.where(allowed, cost + charge, np.inf)
    for gene in range(len(first) - 1):
        own = with_option[first[gene] : first[gene + 1]]
        least += own.min()
        own -= own.min()

    # Those shares are whole, and leave room. A little of the plan at lower prices fills it.
    richer, part = np.zeros(len(cost)), 1.0
    _respond(first, allowed, cost, charge, 1 - 1e-3, flat, flat, richer)
    for row in np.flatnonzero(prices):
        used, more = (shares * usage[:, row]).sum(), ((richer - shares) * usage[:, row]).sum()
        if more * prices[row] > 0:
            part = min(part, ((upper[row] if prices[row] > 0 else lower[row]) - used) / more)
    return with_option + least, shares + max(part, 0.0) * (richer - shares)
