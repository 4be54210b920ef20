"""Optimal strategies to each destination, by label setting over stops and segments.

The nodes are the stops, and then the segments: to be at one is to be on board at its start.
"""

import heapq
from typing import NamedTuple

import numpy as np

from ...models.arrays import Flags, Floats, Ints
from .jit import compiled

# In place of the next node: the rider has arrived, or waits for the first useful vehicle.
_ARRIVED, _WAITS = -1, -2


class Lists(NamedTuple):
    """Entry i holds `item[first[i] : first[i + 1]]`, each with its minutes."""

    first: Ints
    item: Ints
    minutes: Floats


class Lines(NamedTuple):
    # By segment: the stop at which it is boarded, and whether one of its pattern comes before it.
    tail: Ints
    follows: Flags
    # By stop: the segments that may be left there and boarded there, and the stops a walk away.
    arriving: Lists
    leaving: Lists
    walks: Lists
    # By zone: its stops, and the pairs that end there.
    stops: Lists
    pairs: Lists
    origin: Ints


class Service(NamedTuple):
    # By segment. The frequency is 0 where nobody may board.
    frequency: Floats
    minutes: Floats
    # By zone, for the first zones: those that have an access.
    amenities: Floats
    # The wait at one vehicle an hour.
    wait: float
    penalty: float
    decay: float
    cutoff: float


class _Strategy(NamedTuple):
    """By node. `figures` holds the expected time, wait and boardings from there."""

    figures: Floats
    onward: Ints
    is_boarded: Flags
    joint_frequency: Floats
    order: Ints


@compiled
def _find(lines: Lines, service: Service, destination: int, strategy: _Strategy) -> int:
    """Returns how many nodes reach the destination. `order` lists them, nearest first."""
    figures, onward, is_boarded, joint, order = strategy
    time, stop_count = figures[0], len(joint)
    time[:], is_boarded[:], joint[:] = np.inf, False, 0.0
    sums, is_done = np.zeros((stop_count, 3)), np.zeros(len(time), np.bool_)
    heap = [(0.0, 0)][:0]

    def offer(node: int, minutes: float, then: int) -> None:
        if minutes < time[node] and not is_done[node]:
            time[node], onward[node] = minutes, then
            heapq.heappush(heap, (minutes, node))

    for at in range(lines.stops.first[destination], lines.stops.first[destination + 1]):
        offer(lines.stops.item[at], lines.stops.minutes[at], _ARRIVED)
    count = 0
    while heap:
        here, node = heapq.heappop(heap)
        if is_done[node]:
            continue
        is_done[node], order[count], then = True, node, onward[node]
        count += 1
        for row in (1, 2):
            if then == _WAITS:
                figures[row, node] = sums[node, row] / joint[node]
            else:
                figures[row, node] = 0.0 if then == _ARRIVED else figures[row, then]
        if node < stop_count:
            for at in range(lines.arriving.first[node], lines.arriving.first[node + 1]):
                # Each boarding has its alighting. Charged there, the penalty keeps labels in order.
                ride = lines.arriving.item[at]
                offer(stop_count + ride, here + service.minutes[ride] + service.penalty, node)
            for at in range(lines.walks.first[node], lines.walks.first[node + 1]):
                offer(lines.walks.item[at], here + lines.walks.minutes[at], node)
            continue
        ride = node - stop_count
        if lines.follows[ride]:
            offer(node - 1, here + service.minutes[ride - 1], node)
        stop, frequency = lines.tail[ride], service.frequency[ride]
        if frequency > 0 and not is_done[stop]:
            if joint[stop] == 0:
                sums[stop, 0] = sums[stop, 1] = service.wait
            is_boarded[ride] = True
            joint[stop] += frequency
            for row in range(3):
                sums[stop, row] += frequency * (figures[row, node] + (row == 2))
            offer(stop, sums[stop, 0] / joint[stop], _WAITS)
    return count


@compiled
def _load(
    lines: Lines, service: Service, strategy: _Strategy, count: int, riders: Floats, by_ride: Floats
) -> None:
    """Add each segment's load and boardings, and the slope of the riders' time in its frequency."""
    time, stop_count = strategy.figures[0], len(strategy.joint_frequency)
    for node in strategy.order[:count][::-1]:
        here, then = riders[node], strategy.onward[node]
        if here == 0:
            continue
        if node >= stop_count:
            by_ride[0, node - stop_count] += here
        if then >= 0:
            riders[then] += here
        elif then == _WAITS:
            for ride in lines.leaving.item[
                lines.leaving.first[node] : lines.leaving.first[node + 1]
            ]:
                if strategy.is_boarded[ride]:
                    each = here / strategy.joint_frequency[node]
                    riders[stop_count + ride] += each * service.frequency[ride]
                    by_ride[1, ride] += each * service.frequency[ride]
                    by_ride[2, ride] += each * (time[stop_count + ride] - time[node])


@compiled
def _first_stop(lines: Lines, time: Floats, zone: int) -> tuple[float, int]:
    least, best = np.inf, -1
    for at in range(lines.stops.first[zone], lines.stops.first[zone + 1]):
        minutes = lines.stops.minutes[at] + time[lines.stops.item[at]]
        if minutes < least:
            least, best = minutes, lines.stops.item[at]
    return least, best


@compiled
def ride_to(
    lines: Lines,
    service: Service,
    destinations: Ints,
    trips: Floats,
    on_access: Floats,
    by_pair: Floats,
) -> tuple[Floats, Floats]:
    """Fill in the pairs' time, wait and boardings. Returns `_load`'s rows, and the zones' two.

    Those are the access to these destinations, and how many are out of reach. With `on_access`,
    each zone also sends as many riders as its weighted access gains from a minute more.
    """
    stop_count, ride_count = len(lines.walks.first) - 1, len(lines.tail)
    size = stop_count + ride_count
    strategy = _Strategy(
        np.zeros((3, size)), np.empty(size, np.int64), np.empty(ride_count, np.bool_),
        np.empty(stop_count), np.empty(size, np.int64),
    )  # fmt: skip
    by_ride, by_zone = np.zeros((3, ride_count)), np.zeros((2, len(service.amenities)))
    for end in destinations:
        pairs = lines.pairs.item[lines.pairs.first[end] : lines.pairs.first[end + 1]]
        amenities = service.amenities[end] if end < len(service.amenities) else 0.0
        if len(pairs) == 0 and amenities == 0:
            continue
        count, riders = _find(lines, service, end, strategy), np.zeros(size)
        for pair in pairs:
            by_pair[0, pair], stop = _first_stop(lines, strategy.figures[0], lines.origin[pair])
            if stop >= 0:
                by_pair[1:, pair] = strategy.figures[1:, stop]
                riders[stop] += trips[pair]
        for zone in range(len(service.amenities) if amenities else 0):
            minutes, stop = _first_stop(lines, strategy.figures[0], zone)
            if zone == end:
                by_zone[0, zone] += amenities
            elif stop < 0:
                by_zone[1, zone] += 1
            elif minutes <= service.cutoff:
                reached = amenities * np.exp(-service.decay * minutes)
                by_zone[0, zone] += reached
                if len(on_access):
                    riders[stop] -= on_access[zone] * service.decay * reached
        if len(pairs) or len(on_access):
            _load(lines, service, strategy, count, riders, by_ride)
    return by_ride, by_zone
