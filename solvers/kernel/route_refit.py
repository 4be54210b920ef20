"""Many changes to one route in a row, each judged by a quick estimate of the minutes it saves.

The other routes stay as they are, so their times are found once. The estimate is exact for trips
that begin or end on the route, and leaves out those that would change both to it and from it.
"""

import numpy as np

from ...models.arrays import Floats, Ints
from .jit import compiled, lean
from .rides import LANES, quickest
from .route_moves import DROP, INSERT, REGROW, REPLACE, REROUTE, Streets, move

_CHANGES = np.array([*[REGROW, REGROW, INSERT, INSERT, DROP, REPLACE, REPLACE] * 3, REROUTE])


@compiled
def refit(
    streets: Streets,
    routes: Ints,
    sizes: Ints,
    refills: bool,
    worth: Floats,
    penalty: float,
    never: float,
    temperature: float,
    steps: int,
) -> float:
    """Change a route in place. Returns the estimate of what that saves.

    That and the `temperature` are in minutes × `worth`. No time counts above `never`.
    """
    r, count = streets.movable[np.random.randint(len(streets.movable))], routes.shape[1]
    if sizes[r] < 2:
        return 0.0
    without = _times_without(streets, routes, sizes, r, penalty, never)
    times, weights = np.empty((count, count)), np.zeros_like(without)
    for one in range(count):
        for other in range(count):
            times[one, other], weights[one, other] = (
                without[one, other] - penalty,
                worth[one, other],
            )
    own = Streets(
        streets.link, streets.neighbours, streets.minutes, streets.allowed, streets.required,
        streets.fewest, streets.most, np.full(1, r, streets.movable.dtype), streets.budget,
    )  # fmt: skip
    kept, kept_size, no_pair = routes[r].copy(), sizes[r], np.zeros(2, np.int64)
    room = np.empty((count + 2, without.shape[1]), np.float32)
    saved = at_first = _saved(streets, kept, kept_size, without, weights, penalty, room)
    for _ in range(steps):
        kind = _CHANGES[np.random.randint(len(_CHANGES))]
        if move(own, routes, sizes, kind, refills, no_pair, worth, times):
            now = _saved(streets, routes[r], sizes[r], without, weights, penalty, room)
            is_taken = saved - now <= temperature * np.random.exponential()
            if is_taken and sizes[r] >= min(streets.fewest[r], kept_size):
                saved, kept_size = now, sizes[r]
                for at in range(kept_size):
                    kept[at] = routes[r, at]
        sizes[r] = kept_size
        for at in range(kept_size):
            routes[r, at] = kept[at]
    return saved - at_first


@compiled
def _times_without(
    streets: Streets, routes: Ints, sizes: Ints, r: int, penalty: float, never: float
) -> Floats:
    """By two stops, with a penalty for each boarding."""
    others, legs = sizes.copy(), np.zeros_like(routes)
    others[r] = 0
    for route in range(len(sizes)):
        for at in range(1, others[route]):
            legs[route, at - 1] = streets.link[routes[route, at - 1], routes[route, at]]
    count = routes.shape[1]
    times = np.full((count, -(-count // LANES) * LANES), never + penalty, np.float32)
    quickest(routes, legs, others, streets.minutes.astype(np.float32), penalty, times)
    return times


@lean
def _saved(
    streets: Streets,
    stops: Ints,
    size: int,
    without: Floats,
    worth: Floats,
    penalty: float,
    room: Floats,
) -> float:
    """A sweep along the route each way finds the time from every stop to each of its own."""
    width, boarding = without.shape[1], np.float32(penalty)
    riding, savings = room[-2], room[-1]
    for other in range(width):
        riding[other], savings[other] = np.inf, 0.0
    for at in range(size):
        leg = np.float32(streets.minutes[streets.link[stops[at - 1], stops[at]]] if at else 0.0)
        there, forward = without[stops[at]], room[at]
        for other in range(width):
            riding[other] = min(riding[other] + leg, there[other] + boarding)
        for other in range(width):
            forward[other] = riding[other]
    twice = 0.0
    for at in range(size - 1, -1, -1):
        is_last = at == size - 1
        leg = np.float32(
            0.0 if is_last else streets.minutes[streets.link[stops[at], stops[at + 1]]]
        )
        there, own, weights = without[stops[at]], room[at], worth[stops[at]]
        for other in range(width):
            riding[other] = min(riding[other] + leg, own[other])
        for other in range(width):
            own[other] = weights[other] * max(there[other] - riding[other], np.float32(0))
        for other in range(width):
            savings[other] += own[other]
        for later in range(at + 1, size):
            twice += own[stops[later]]
    total = -twice
    for other in range(width):
        total += savings[other]
    return total
