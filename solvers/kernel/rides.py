"""The quickest times over a set of routes: direct rides, then Floyd–Warshall for the changes."""

import numpy as np

from ...models.arrays import Floats, Ints
from .jit import compiled

# No way, among 16-bit times. Twice this still fits.
NO_WAY = 16_000
# Rows are padded to whole vectors.
LANES = 32


@compiled
def trace_routes(uses: Floats, ends: Ints, routes: Ints, legs: Ints, sizes: Ints) -> int:
    """Fill in each route's stops and links in order. Returns the first that is no path, or −1."""
    count = routes.shape[1]
    degree, touching = np.zeros(count, np.int64), np.empty((count, 2), np.int64)
    own = np.empty(count, np.int64)
    for r in range(len(uses)):
        links = 0
        for a in range(uses.shape[1]):
            if not uses[r, a] < 0.5:
                if links == count - 1 or max(degree[ends[a, 0]], degree[ends[a, 1]]) == 2:
                    return r
                own[links], links = a, links + 1
                for stop in (ends[a, 0], ends[a, 1]):
                    touching[stop, degree[stop]] = a
                    degree[stop] += 1
        stop, last, size = -1, -1, 0
        for a in own[:links]:
            for end in (ends[a, 0], ends[a, 1]):
                stop = end if degree[end] == 1 and (stop < 0 or end < stop) else stop
        while stop >= 0:
            routes[r, size], size = stop, size + 1
            if last >= 0 and degree[stop] == 1:
                break
            last = touching[stop, 1] if touching[stop, 0] == last else touching[stop, 0]
            legs[r, size - 1], stop = last, ends[last, 0] + ends[last, 1] - stop
        if size != links + (links > 0):
            return r
        sizes[r] = size
        for stop in routes[r, :size]:
            degree[stop] = 0
    return -1


@compiled
def quickest(
    routes: Ints, legs: Ints, sizes: Ints, minutes: Floats, penalty: float, times: Floats
) -> None:
    """`times` comes filled with no way, in the type of `minutes`. A time includes one penalty."""
    kind = times.dtype.type
    for r in range(len(sizes)):
        for first in range(sizes[r]):
            i, time = routes[r, first], kind(penalty)
            for last in range(first + 1, sizes[r]):
                j, time = routes[r, last], kind(time + minutes[legs[r, last - 1]])
                times[i, j] = times[j, i] = min(times[i, j], time)
    count, width = times.shape
    # A copy of the row lets the compiler see that nothing overlaps, and use vector instructions.
    onward = np.empty(width, times.dtype)
    for k in range(count):
        times[k, k] = 0
        for j in range(width):
            onward[j] = times[k, j]
        for i in range(count):
            row, first = times[i], onward[i]
            for j in range(width):
                row[j] = min(row[j], kind(first + onward[j]))


@compiled
def read_out(
    times: Floats, unit: float, none: float, penalty: float, pairs: Ints, outputs: Floats
) -> int:
    """Write each pair's time in minutes. Returns the number of pieces that the stops are in."""
    for w in range(len(pairs)):
        time = times[pairs[w, 0], pairs[w, 1]]
        outputs[w] = (time - penalty) * unit if time < none else np.inf
    pieces = 0
    for i in range(len(times)):
        first = 0
        while not times[i, first] < none:
            first += 1
        pieces += first == i
    return pieces
