"""Random changes to a set of routes. Each keeps every route a simple path on allowed links."""

from typing import NamedTuple

import numpy as np

from ...models.arrays import Flags, Floats, Ints
from .jit import compiled

REGROW, INSERT, DROP, REPLACE, REROUTE, SWAP_TAILS, SERVE_A_PAIR, REDRAW = range(8)
KINDS = 8


class Streets(NamedTuple):
    """The links, and what the model's edits and limits ask of each route."""

    # By two stops: their link, or −1. By stop: its neighbours, and then −1.
    link: Ints
    neighbours: Ints
    minutes: Floats
    # By route and link.
    allowed: Flags
    required: Flags
    # By route: its limits on stops.
    fewest: Ints
    most: Ints
    # The routes that may change, and the most minutes of all routes together.
    movable: Ints
    budget: float


@compiled
def seed(number: int) -> None:
    np.random.seed(number)


@compiled
def _may_use(streets: Streets, r: int, one: int, other: int) -> bool:
    return bool(streets.link[one, other] >= 0 and streets.allowed[r, streets.link[one, other]])


@compiled
def _place_of(stops: Ints, size: int, stop: int) -> int:
    for at in range(size):
        if stops[at] == stop:
            return at
    return -1


@compiled
def _reverse(stops: Ints, size: int) -> None:
    for at in range(size // 2):
        stops[at], stops[size - 1 - at] = stops[size - 1 - at], stops[at]


@compiled
def _spare_minutes(streets: Streets, routes: Ints, sizes: Ints) -> float:
    spare = streets.budget
    if spare < np.inf:
        for r in range(len(sizes)):
            for at in range(1, sizes[r]):
                spare -= streets.minutes[streets.link[routes[r, at - 1], routes[r, at]]]
    return spare


@compiled
def _saving(
    streets: Streets, stops: Ints, size: int, stop: int, worth: Floats, times: Floats
) -> float:
    """What direct rides from a route's stops to a new last one would be worth."""
    saved, ride, after = 0.0, 0.0, stop
    for at in range(size - 1, -1, -1):
        ride += streets.minutes[streets.link[stops[at], after]]
        after = stops[at]
        saved += worth[stop, after] * max(times[stop, after] - ride, 0.0)
    return saved


@compiled
def _next_stop(
    streets: Streets, r: int, stops: Ints, size: int, spare: float, worth: Floats, times: Floats
) -> int:
    """A random one, or −1. Mostly, it is likelier where a direct ride would save much."""
    chosen, chances, is_guided = -1, 0.0, np.random.random() < 0.8
    for stop in streets.neighbours[stops[size - 1]]:
        if stop < 0 or not _may_use(streets, r, stops[size - 1], stop):
            continue
        if (
            streets.minutes[streets.link[stops[size - 1], stop]] > spare
            or _place_of(stops, size, stop) >= 0
        ):
            continue
        chance = 1e-100
        if is_guided:
            chance += _saving(streets, stops, size, stop, worth, times) ** 2
        chances += chance
        if np.random.random() * chances <= chance:
            chosen = stop
    return chosen


@compiled
def _grow(
    streets: Streets,
    r: int,
    stops: Ints,
    size: int,
    target: int,
    spare: float,
    worth: Floats,
    times: Floats,
) -> int:
    """Add stops at one end, and then at the other. Returns the size."""
    for _ in range(2):
        while size < target:
            most = np.inf if size < streets.fewest[r] else spare
            stop = _next_stop(streets, r, stops, size, most, worth, times)
            if stop < 0:
                _reverse(stops, size)
                break
            spare -= streets.minutes[streets.link[stops[size - 1], stop]]
            stops[size] = stop
            size += 1
    return size


@compiled
def _lead_to(streets: Streets, r: int, stops: Ints, size: int, goal: int, barred: Flags) -> int:
    """Go on to `goal` by a nearly quickest way that is not barred. Returns the size, or −1."""
    count, noise = len(barred), np.random.random() ** 2 * 2
    time, last = np.full(count, np.inf), np.full(count, -1)
    waiting, open_count = np.empty(count, np.int64), 1
    time[goal], waiting[0], start = 0.0, goal, stops[size - 1]
    for stop in stops[: size - 1]:
        barred[stop] = True
    barred[start] = False
    while open_count:
        nearest = 0
        for at in range(open_count):
            nearest = at if time[waiting[at]] < time[waiting[nearest]] else nearest
        here, open_count = waiting[nearest], open_count - 1
        waiting[nearest], barred[here] = waiting[open_count], True
        if here == start:
            while here != goal:
                here = last[here]
                stops[size], size = here, size + 1
            return size
        for stop in streets.neighbours[here]:
            if stop >= 0 and not barred[stop] and _may_use(streets, r, here, stop):
                ride = streets.minutes[streets.link[here, stop]] * (1 + noise * np.random.random())
                if time[stop] == np.inf:
                    waiting[open_count], open_count = stop, open_count + 1
                if time[here] + ride < time[stop]:
                    time[stop], last[stop] = time[here] + ride, here
    return -1


@compiled
def _change_a_stretch(streets: Streets, kind: int, r: int, stops: Ints, size: int) -> int:
    """Between two of its stops: by one other stop, by none, or by a new way."""
    span = 1 if kind == INSERT else np.random.randint(2, 9) if kind == REROUTE else 2
    span = min(span, size - 1)
    first = np.random.randint(size - span)
    rest, start = stops[first + span : size].copy(), stops[first]
    if kind == REROUTE:
        barred = np.zeros(len(stops), np.bool_)
        for stop in rest[1:]:
            barred[stop] = True
        if span > 1:
            barred[stops[first + np.random.randint(1, span)]] = True
        size = _lead_to(streets, r, stops, first + 1, rest[0], barred) - 1
    elif kind == DROP:
        size = first + 1 if _may_use(streets, r, start, rest[0]) else -1
    else:
        chosen, seen = -1, 0
        for stop in streets.neighbours[start]:
            is_new = stop >= 0 and _place_of(stops, size, stop) < 0
            if is_new and _may_use(streets, r, start, stop) and _may_use(streets, r, stop, rest[0]):
                seen += 1
                chosen = stop if np.random.randint(seen) == 0 else chosen
        stops[first + 1], size = chosen, first + 2 if seen else -1
    if size < 0:
        return -1
    for stop in rest:
        stops[size], size = stop, size + 1
    return size


@compiled
def _append(streets: Streets, r: int, stops: Ints, size: int, tail: Ints) -> int:
    """As much of the tail as keeps it a simple path. Returns the size."""
    for stop in tail:
        if _place_of(stops, size, stop) >= 0 or not _may_use(streets, r, stops[size - 1], stop):
            break
        stops[size] = stop
        size += 1
    return size


@compiled
def _swap_tails(streets: Streets, routes: Ints, sizes: Ints, r: int, other: int) -> bool:
    """At a stop that both call at."""
    first = np.random.randint(sizes[r])
    for step in range(sizes[r]):
        at = (first + step) % sizes[r]
        theirs = _place_of(routes[other], sizes[other], routes[r, at])
        if theirs >= 0:
            own_tail = routes[r, at + 1 : sizes[r]].copy()
            their_tail = routes[other, theirs + 1 : sizes[other]]
            sizes[r] = _append(streets, r, routes[r], at + 1, their_tail)
            sizes[other] = _append(streets, other, routes[other], theirs + 1, own_tail)
            return True
    return False


@compiled
def _serve_a_pair(
    streets: Streets, routes: Ints, sizes: Ints, r: int, pair: Ints, is_new: bool
) -> int:
    """Lead a route from one stop of the pair to the other. Returns that route, or −1."""
    origin, goal = (pair[0], pair[1]) if np.random.random() < 0.5 else (pair[1], pair[0])
    size, first = 1, np.random.randint(len(streets.movable))
    for step in range(0 if is_new else len(streets.movable)):
        other = streets.movable[(first + step) % len(streets.movable)]
        if _place_of(routes[other], sizes[other], origin) >= 0:
            r = other
            if np.random.random() < 0.5:
                _reverse(routes[r], sizes[r])
            at = _place_of(routes[r], sizes[r], origin)
            size = min(at + np.random.geometric(0.4), sizes[r])
            break
    else:
        routes[r, 0] = origin
    if _place_of(routes[r], size, goal) >= 0:
        return -1
    sizes[r] = _lead_to(streets, r, routes[r], size, goal, np.zeros(routes.shape[1], np.bool_))
    _reverse(routes[r], sizes[r])
    return r if sizes[r] > 0 else -1


@compiled
def move(
    streets: Streets,
    routes: Ints,
    sizes: Ints,
    kind: int,
    refills: bool,
    pair: Ints,
    worth: Floats,
    times: Floats,
) -> bool:
    """Change the routes in place. If it returns False, they are left broken.

    `worth` and `times` are by two stops: what a minute saved is worth, and the time now.
    """
    r = streets.movable[np.random.randint(len(streets.movable))]
    other = r
    if np.random.random() < 0.5:
        _reverse(routes[r], sizes[r])
    if kind in (SERVE_A_PAIR, REDRAW) or sizes[r] < 2:
        r = _serve_a_pair(streets, routes, sizes, r, pair, kind != SERVE_A_PAIR)
        if r < 0:
            return False
        other = r
    elif kind == REGROW:
        sizes[r] = max(sizes[r] - np.random.geometric(0.35) + (np.random.random() < 0.2), 1)
        if np.random.random() < 0.4:
            _reverse(routes[r], sizes[r])
    elif kind == SWAP_TAILS:
        other = streets.movable[np.random.randint(len(streets.movable))]
        if other == r or not _swap_tails(streets, routes, sizes, r, other):
            return False
    else:
        sizes[r] = _change_a_stretch(streets, kind, r, routes[r], sizes[r])
        if sizes[r] < 0:
            return False
    for route in (r, other):
        sizes[route] = min(sizes[route], streets.most[route])
        target = streets.most[route] if refills else max(streets.fewest[route], 2)
        if kind == REGROW and not refills:
            target = min(max(target, sizes[route] + np.random.randint(3)), streets.most[route])
        spare = _spare_minutes(streets, routes, sizes) if refills else np.inf
        sizes[route] = _grow(
            streets, route, routes[route], sizes[route], target, spare, worth, times
        )
    # Over the budget, other ends pay for it.
    for _ in range(20):
        if _spare_minutes(streets, routes, sizes) >= 0:
            break
        route = streets.movable[np.random.randint(len(streets.movable))]
        if np.random.random() < 0.5:
            _reverse(routes[route], sizes[route])
        sizes[route] -= sizes[route] > max(streets.fewest[route], 2)
    return True


@compiled
def write_design(
    streets: Streets,
    places: Ints,
    old: Ints,
    old_sizes: Ints,
    routes: Ints,
    sizes: Ints,
    design: Floats,
) -> int:
    """Put the routes in place of the old ones. Returns how many links changed."""
    changed = 0
    for r in streets.movable:
        for at in range(1, old_sizes[r]):
            design[places[r, streets.link[old[r, at - 1], old[r, at]]]] = 2
        changed += max(old_sizes[r] - 1, 0)
        for at in range(1, sizes[r]):
            place = places[r, streets.link[routes[r, at - 1], routes[r, at]]]
            changed, design[place] = changed + (-1 if design[place] == 2 else 1), 1
        for at in range(1, old_sizes[r]):
            design[places[r, streets.link[old[r, at - 1], old[r, at]]]] %= 2
    return changed


@compiled
def misses(streets: Streets, required: Ints, routes: Ints, sizes: Ints) -> int:
    """The links that routes lack or must not use, and the stops that they are short of."""
    missed = 0
    for r in streets.movable:
        missed += required[r] + max(streets.fewest[r] - sizes[r], 0)
        for at in range(1, sizes[r]):
            link = streets.link[routes[r, at - 1], routes[r, at]]
            missed += int(not streets.allowed[r, link]) - int(streets.required[r, link])
    return missed
