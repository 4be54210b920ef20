"""A route's trips in one window: its directions, its frequency, and the pairs that it joins."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from itertools import combinations

import numpy as np

from ...models.arrays import Floats
from ...models.errors import counted, examples
from ...models.globe import METRES, metres_between
from ...models.transit import Route
from .timetable import Trip

WALK_METRES_PER_MINUTE = 80.0
LOOP_METRES = 300.0


def is_loop(trip: Trip) -> bool:
    return bool(
        metres_between(trip.places[0], trip.places[-1]) <= min(LOOP_METRES, trip.metres / 4)
    )


def count(trips: Sequence[Trip]) -> float:
    return sum(trip.weight for trip in trips)


def _one_way_ends(running: dict[str, list[Trip]]) -> dict[str, Floats]:
    return {
        route: longest.places[[0, -1]]
        for route, own in running.items()
        if not is_loop(longest := max(own, key=lambda trip: trip.metres))
        and len(directions(own)) == 1
    }


def lines_of(running: dict[str, list[Trip]]) -> list[list[str]]:
    """The routes that vehicles run together. One-way ones join their mirror, or their block."""
    ends = _one_way_ends(running)
    blocks = {route: {trip.block for trip in running[route]} - {""} for route in ends}
    pairs = sorted(
        (
            not blocks[one] & blocks[other],
            running[one][0].label != running[other][0].label,
            float(metres_between(ends[one], ends[other][::-1]).max()),
            one,
            other,
        )
        for one, other in combinations(sorted(ends), 2)
    )
    line = {route: [route] for route in sorted(running)}
    mirrored = set[str]()
    for *_, apart, one, other in pairs:
        if apart <= LOOP_METRES and not {one, other} & mirrored:
            line[one] = line[other] = [one, other]
            mirrored |= {one, other}
    for are_apart, *_, one, other in pairs:
        if not (are_apart or {one, other} & mirrored):
            joined = sorted({*line[one], *line[other]})
            line |= dict.fromkeys(joined, joined)
    return list({line[route][0]: line[route] for route in running}.values())


def with_mirrors_joined(
    running: dict[str, list[Trip]], warnings: list[str]
) -> dict[str, list[Trip]]:
    """Some feeds have a route for each direction. Those of one name are one route here."""
    ends = _one_way_ends(running)
    joined, taken, apart = dict(running), dict[str, str](), []
    for one, other in combinations(ends, 2):
        is_mirror = metres_between(ends[one], ends[other][::-1]).max() <= LOOP_METRES
        if is_mirror and not {one, other} & {*taken, *taken.values()}:
            if "" != running[one][0].label == running[other][0].label:
                twins = {trip: replace(trip, route=one) for trip in running[other]}
                joined[one], taken[one] = (
                    [*running[one], *map(twins.__getitem__, joined.pop(other))],
                    other,
                )
            else:
                apart.append((one, other))
    if taken:
        warnings.append(
            f"{counted(len(taken), 'pair')} of one-way routes mirror each other under one name "
            f"({examples(map(' and '.join, taken.items()))}). Each pair is one route here."
        )
    if apart := [pair for pair in apart if not {*pair} & {*taken, *taken.values()}]:
        warnings.append(
            f"{counted(len(apart), 'pair')} of one-way routes mirror each other "
            f"({examples(map(' and '.join, apart))}), and each is costed as out and back. If a "
            "pair is one route, give both the same `route_short_name`."
        )
    return joined


def directions(trips: Sequence[Trip]) -> list[list[Trip]]:
    """The trips, as one or two directions. `direction_id` is for timetables, and may mislead."""
    patterns = {trip.pattern: trip for trip in trips}
    # A few loops among trips out and back, or the other way about, do not set the route's shape.
    is_round = 2 * sum(map(is_loop, trips)) > len(trips)
    longest = max(
        (trip for trip in trips if is_loop(trip) == is_round), key=lambda trip: trip.metres
    )
    is_back = {pattern: _runs_against(trip, longest) for pattern, trip in patterns.items()}
    sides = [[trip for trip in trips if is_back[trip.pattern] == side] for side in (False, True)]
    return [side for side in sides if side]


def _runs_against(trip: Trip, longest: Trip) -> bool:
    if trip.stops == longest.stops:
        return False
    if is_loop(trip) or is_loop(longest):
        turning = _turning(trip) * _turning(longest) * (is_loop(trip) and is_loop(longest))
        is_stated = bool(trip.direction and longest.direction)
        return turning < 0 if turning else is_stated and trip.direction != longest.direction
    ends, own = longest.places[[0, -1]], trip.places[[0, -1]]
    return bool(metres_between(own, ends[::-1]).sum() < metres_between(own, ends).sum())


def _turning(loop: Trip) -> float:
    """1 or −1 by the way round. 0 if it encloses next to nothing, as out and back does."""
    x, y = (loop.places - loop.places[0]).T
    area = float(x @ np.roll(y, -1) - y @ np.roll(x, -1)) / 2
    return float(np.sign(area)) if abs(area) > 0.02 * (np.ptp(x) ** 2 + np.ptp(y) ** 2) else 0.0


def summarize(sides: list[list[Trip]], hours: float) -> Route:
    """A bus is costed as running out and back, so half of a one-way loop counts as one way."""
    trips = [trip for side in sides for trip in side]
    share = np.array([len(sides) / 2 if is_loop(trip) else 1.0 for trip in trips])
    miles = np.mean(share * [trip.metres for trip in trips]) / METRES["mile"]
    minutes = np.mean(share * [trip.arrivals[-1] for trip in trips]) / 60
    frequency = count(trips) / len(sides) / hours
    return Route(
        round(float(miles), 3), max(round(float(minutes), 2), 0.01) / 60, round(frequency, 4), 0, 0
    )


def rides(
    sides: list[list[Trip]], origins: Floats, destinations: Floats, radius: float
) -> tuple[Floats, Floats]:
    """Each pair's least minutes, and the trips that join it as a share of a mean direction's.

    Where both directions join a pair, as round a loop, only the quicker one counts.
    """
    least = np.full((len(origins), len(destinations)), np.inf)
    joining = np.zeros(least.shape)
    for side in sides:
        patterns = defaultdict(list)
        for trip in side:
            patterns[trip.pattern].append(trip)
        minutes = np.array(
            [_minutes(pattern, origins, destinations, radius) for pattern in patterns.values()]
        )
        counts = np.tensordot(list(map(count, patterns.values())), np.isfinite(minutes), 1)
        joining = np.where(minutes.min(axis=0) < least, counts, joining)
        least = np.minimum(least, minutes.min(axis=0))
    return least, joining * len(sides) / sum(map(count, sides))


def _minutes(alike: list[Trip], origins: Floats, destinations: Floats, radius: float) -> Floats:
    """The least time to walk to the route, ride it and walk on. Infinite if it does not serve."""
    first, least = alike[0], np.full((len(origins), len(destinations)), np.inf)
    leave = np.median([trip.departures for trip in alike], axis=0) / 60
    arrive = np.median([trip.arrivals for trip in alike], axis=0) / 60
    board = np.where(first.can_board, _walk(origins, first.places, radius) - leave, np.inf)
    alight = np.where(first.can_alight, _walk(destinations, first.places, radius) + arrive, np.inf)
    earlier = np.minimum.accumulate(board, axis=1)
    for stop in np.flatnonzero(np.isfinite(alight[:, 1:]).any(axis=0)):
        least = np.minimum(least, earlier[:, [stop]] + alight[:, stop + 1])
    return least


def _walk(zones: Floats, stops: Floats, radius: float) -> Floats:
    metres = metres_between(zones[:, None], stops[None])
    return np.where(metres <= radius, metres / WALK_METRES_PER_MINUTE, np.inf)
