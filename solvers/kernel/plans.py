"""Plans as one option for each gene, under rows that limit what the options use in all."""

from typing import NamedTuple

import numpy as np

from ...models.arrays import Flags, Floats, Ints
from .jit import compiled, inlined


class Options(NamedTuple):
    """Gene g has options first[g] to first[g + 1]. `usage` has a row per option."""

    first: Ints
    usage: Floats
    lower: Floats
    upper: Floats


class Odometer(NamedTuple):
    """A place in the depth-first walk over all plans. `depth[0]` is -1 once it has ended."""

    depth: Ints
    chosen: Ints
    # Row d holds what the genes before d use.
    used: Floats
    # Row d holds the least and the most that the genes from d on can use.
    least: Floats
    most: Floats


@compiled
def start_odometer(options: Options) -> Odometer:
    genes, rows = len(options.first) - 1, options.usage.shape[1]
    least, most = np.zeros((genes + 1, rows)), np.zeros((genes + 1, rows))
    for gene in range(genes - 1, -1, -1):
        for row in range(rows):
            usage = options.usage[options.first[gene] : options.first[gene + 1], row]
            least[gene, row] = least[gene + 1, row] + usage.min()
            most[gene, row] = most[gene + 1, row] + usage.max()
    can_start = (least[0] <= options.upper).all() and (most[0] >= options.lower).all()
    depth = np.array([0 if can_start else -1])
    return Odometer(depth, np.full(genes + 1, -1), np.zeros((genes + 1, rows)), least, most)


@compiled
def advance(options: Options, odometer: Odometer) -> bool:
    """Give the gene at the current depth its next option that later genes can still complete.

    On success the depth rises by one. If there is no such option it falls by one.
    """
    first, usage, lower, upper = options
    depth, chosen, used, least, most = odometer
    gene = depth[0]
    count = first[gene + 1] - first[gene] if gene < len(first) - 1 else 0
    for choice in range(chosen[gene] + 1, count):
        fits = True
        for row in range(len(lower)):
            total = used[gene, row] + usage[first[gene] + choice, row]
            used[gene + 1, row] = total
            fits &= total + least[gene + 1, row] <= upper[row]
            fits &= total + most[gene + 1, row] >= lower[row]
        if fits:
            chosen[gene], chosen[gene + 1], depth[0] = choice, -1, gene + 1
            return True
    depth[0] -= 1
    return False


@compiled
def next_plans(options: Options, odometer: Odometer, plans: Floats) -> int:
    """Fill `plans` with the next ones that meet the rows. It may return early with few or none."""
    genes, count = len(options.first) - 1, 0
    for _ in range(10_000_000):
        if odometer.depth[0] < 0 or count == len(plans):
            break
        if odometer.depth[0] == genes:
            plans[count] = odometer.chosen[:genes]
            count += 1
        advance(options, odometer)
    return count


@compiled
def first_plan(options: Options, plan: Ints, may_change: Flags) -> Ints:
    """A plan that meets the rows and changes only these genes, in a table of one row or none."""
    first, usage, lower, upper = options
    genes = np.flatnonzero(may_change)
    kept, own_first = np.zeros(len(lower)), np.zeros(len(genes) + 1, np.int64)
    for gene in np.flatnonzero(~may_change):
        kept += usage[first[gene] + plan[gene]]
    own_first[1:] = np.cumsum(first[genes + 1] - first[genes])
    # Each gene's options are turned so that the plan's own comes first.
    own_usage = np.empty((own_first[-1], len(lower)))
    for at, gene in enumerate(genes):
        size = first[gene + 1] - first[gene]
        for turn in range(size):
            own_usage[own_first[at] + turn] = usage[first[gene] + (plan[gene] + turn) % size]
    own = Options(own_first, own_usage, lower - kept, upper - kept)
    odometer, turns, count = start_odometer(own), np.empty((1, len(genes))), 0
    while odometer.depth[0] >= 0 and not count:
        count = next_plans(own, odometer, turns)
    found = plan.copy().reshape(1, -1)
    for at, gene in enumerate(genes[: count * len(genes)]):
        found[0, gene] = (plan[gene] + int(turns[0, at])) % (first[gene + 1] - first[gene])
    return found[:count]


@inlined
def _miss(options: Options, used: Floats, leaving: int, entering: int) -> float:
    miss = 0.0
    for row in range(len(used)):
        total = used[row] - options.usage[leaving, row] + options.usage[entering, row]
        miss += max(total - options.upper[row], options.lower[row] - total, 0.0)
    return miss


@compiled
def repair(options: Options, plans: Floats, seed: int) -> None:
    """Change random genes, keeping each change that helps, until each plan meets the rows."""
    np.random.seed(seed)
    first, usage = options.first, options.usage
    genes = len(first) - 1
    for plan in plans:
        used = np.zeros(usage.shape[1])
        for gene in range(genes):
            used += usage[first[gene] + int(plan[gene])]
        miss, failures = _miss(options, used, 0, 0), 0
        for _ in range(200 * len(usage)):
            if miss == 0:
                break
            gene = np.random.randint(genes)
            choice = np.random.randint(first[gene + 1] - first[gene])
            leaving, entering = first[gene] + int(plan[gene]), first[gene] + choice
            after = _miss(options, used, leaving, entering)
            failures += 1
            # Equations can leave no change that helps. Then any change will do.
            if after < miss or failures > 3 * len(usage):
                used += usage[entering] - usage[leaving]
                plan[gene], miss, failures = choice, after, 0
