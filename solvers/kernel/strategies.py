"""Optimal strategies to each destination, by label setting over stops and segments.

The nodes are the stops, and then the segments: to be at one is to be on board at its start.
A connection is a walk between two stops of its own: the end of one segment, and a gate that leads
on board another with no wait.
"""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from ...models.arrays import Flags, Floats, Ints
from .jit import compiled, inlined, lean

# In place of the next stop: the rider has arrived, waits for a useful vehicle, or is at a gate.
_ARRIVED, _WAITS, _GATE = -1, -2, -3
# In place of a node's place in the heap.
_UNSEEN, _DONE = -1, -2


class Lists(NamedTuple):
    """Entry i holds `item[first[i] : first[i + 1]]`, each with its minutes."""

    first: Ints
    item: Ints
    minutes: Floats


def lists_of(size: int, entries: Iterable[tuple[int, int, float]] | Floats) -> Lists:
    """Each entry has its owner, its item and its minutes."""
    rows = entries if isinstance(entries, np.ndarray) else list(entries)
    table = np.array(rows, dtype=float).reshape(-1, 3)
    owner, item, minutes = table[np.argsort(table[:, 0], kind="stable")].T
    first = np.searchsorted(owner, np.arange(size + 1))
    return Lists(first.astype(np.int64), item.astype(np.int64), minutes.copy())


class Lines(NamedTuple):
    # By segment: the stop at which it is boarded, and whether one of its pattern comes before it.
    tail: Ints
    follows: Flags
    # The minutes for which the vehicle stands there first.
    hold: Floats
    # By stop: the segments that may be left there and boarded there, and the stops a walk away.
    arriving: Lists
    leaving: Lists
    walks: Lists
    # By zone: its stops, and the pairs that end there.
    stops: Lists
    pairs: Lists
    origin: Ints
    # By segment: its gate, or −1. By stop: the segment whose end or gate it is, or −1.
    gate: Ints
    ride_of: Ints
    # By walk: whether it is a connection in the same vehicle.
    is_seated: Flags


class Service(NamedTuple):
    # By segment. The frequency is 0 where nobody may board.
    frequency: Floats
    minutes: Floats
    # By segment: the vehicles an hour that a connection comes from, and that it leads to.
    feeding: Floats
    leading: Floats
    # By zone, for the first zones: those that have an access.
    amenities: Floats
    # The wait at one vehicle an hour.
    wait: float
    penalty: float
    decay: float
    cutoff: float


class _Strategy(NamedTuple):
    # By node.
    time: Floats
    # By stop: the next stop.
    onward: Ints
    # By stop: the walk that leads there.
    walk: Ints
    # By stop: the expected wait and boardings, and the sums over its useful rides.
    expected: Floats
    joint_frequency: Floats
    sums: Floats
    # By segment: whether it is worth boarding, and the segment and stop at which to get off.
    is_boarded: Flags
    last: Ints
    exit: Ints
    # The stops that reach the destination, nearest first.
    order: Ints
    # A heap of nodes by time, with their times, and each node's place in it.
    heap: Ints
    keys: Floats
    place: Ints


@inlined
def _lower(heap: Ints, keys: Floats, place: Ints, size: int, node: int, key: float) -> int:
    """Add a node to the heap, or lower its key. Returns the heap's size."""
    at = size if place[node] == _UNSEEN else place[node]
    size += at == size
    while at > 0 and keys[(at - 1) >> 2] > key:
        parent = (at - 1) >> 2
        heap[at], keys[at], place[heap[parent]] = heap[parent], keys[parent], at
        at = parent
    heap[at], keys[at], place[node] = node, key, at
    return size


@inlined
def _drop_first(heap: Ints, keys: Floats, place: Ints, size: int) -> None:
    """`size` is what then remains. Each entry has four children."""
    first, node, key, at = heap[0], heap[size], keys[size], 0
    while 4 * at + 1 < size:
        child = 4 * at + 1
        for other in range(child + 1, min(child + 4, size)):
            child = other if keys[other] < keys[child] else child
        if keys[child] >= key:
            break
        heap[at], keys[at], place[heap[child]] = heap[child], keys[child], at
        at = child
    heap[at], keys[at], place[node] = node, key, at
    place[first] = _DONE


@inlined
def _missed(service: Service, arriving: int, leaving: int) -> float:
    """The further wait for a connection, where some of the arriving vehicles meet none."""
    if service.leading[leaving] == 0:
        return np.inf
    rarer_by = 1 / service.leading[leaving] - 1 / service.feeding[arriving]
    return float(service.wait * max(rarer_by, 0.0))


@lean
def _find(lines: Lines, service: Service, destination: int, strategy: _Strategy) -> int:
    """Returns how many stops reach the destination."""
    time, onward, walk, expected, joint, sums, is_boarded, last, exit = strategy[:9]
    order, heap, keys, place = strategy[9:]
    tail, follows, hold, arriving, _, walks, stops, _, _, gate, ride_of, is_seated = lines
    stop_count, size, count = len(joint), 0, 0
    time[:], is_boarded[:], joint[:], place[:] = np.inf, False, 0.0, _UNSEEN
    for at in range(stops.first[destination], stops.first[destination + 1]):
        stop = stops.item[at]
        if stops.minutes[at] < time[stop]:
            time[stop], onward[stop] = stops.minutes[at], _ARRIVED
            size = _lower(heap, keys, place, size, stop, time[stop])
    while size:
        node, here, size = heap[0], keys[0], size - 1
        _drop_first(heap, keys, place, size)
        if node >= stop_count:
            ride = node - stop_count
            stop, frequency = tail[ride], service.frequency[ride]
            if place[stop] == _DONE:
                continue
            if joint[stop] == 0:
                sums[stop, 0], sums[stop, 1], sums[stop, 2] = service.wait, service.wait, 0.0
            is_boarded[ride] = True
            joint[stop] += frequency
            sums[stop, 0] += frequency * here
            sums[stop, 1] += frequency * expected[exit[ride], 0]
            sums[stop, 2] += frequency * (expected[exit[ride], 1] + 1)
            if sums[stop, 0] / joint[stop] < time[stop]:
                time[stop], onward[stop] = sums[stop, 0] / joint[stop], _WAITS
                size = _lower(heap, keys, place, size, stop, time[stop])
            continue
        order[count], then = node, onward[node]
        count += 1
        for column in range(2):
            if then == _WAITS:
                expected[node, column] = sums[node, column + 1] / joint[node]
            elif then == _GATE:
                expected[node, column] = expected[exit[ride_of[node]], column]
            else:
                expected[node, column] = 0.0 if then == _ARRIVED else expected[then, column]
        if ride_of[node] >= 0 and then >= 0:
            changes = not is_seated[walk[node]]
            expected[node, 0] += _missed(service, ride_of[node], ride_of[then])
            expected[node, 0] += walks.minutes[walk[node]] * changes
            expected[node, 1] += changes
        for at in range(walks.first[node], walks.first[node + 1]):
            stop, minutes = walks.item[at], here + walks.minutes[at]
            if then == _GATE:
                minutes += _missed(service, ride_of[stop], ride_of[node])
                minutes += 0.0 if is_seated[at] else service.penalty
            if minutes < time[stop] and place[stop] != _DONE:
                time[stop], onward[stop], walk[stop] = minutes, node, at
                size = _lower(heap, keys, place, size, stop, time[stop])
        for at in range(arriving.first[node], arriving.first[node + 1]):
            # Each boarding has its alighting. Charged there, the penalty keeps labels in order.
            ride = final = arriving.item[at]
            minutes = here + service.penalty * (ride_of[node] < 0) + service.minutes[ride]
            # Back along the pattern. Only a ride that its stop may still want joins the heap.
            while minutes < time[stop_count + ride] and place[stop_count + ride] != _DONE:
                time[stop_count + ride], last[ride], exit[ride] = minutes, final, node
                if service.frequency[ride] > 0 and minutes < time[tail[ride]]:
                    size = _lower(heap, keys, place, size, stop_count + ride, minutes)
                if gate[ride] >= 0:
                    time[gate[ride]], onward[gate[ride]] = minutes, _GATE
                    size = _lower(heap, keys, place, size, gate[ride], minutes)
                if not follows[ride]:
                    break
                minutes += hold[ride] + service.minutes[ride - 1]
                ride -= 1
    return count


@lean
def _load(
    lines: Lines, service: Service, strategy: _Strategy, count: int, riders: Floats, by_ride: Floats
) -> None:
    """Add each segment's load and boardings, and the slope of the riders' time in its frequency."""
    time, leaving, stop_count = strategy.time, lines.leaving, len(riders)
    for rank in range(count - 1, -1, -1):
        stop = strategy.order[rank]
        if strategy.onward[stop] >= 0:
            riders[strategy.onward[stop]] += riders[stop]
            ride, then = lines.ride_of[stop], lines.ride_of[strategy.onward[stop]]
            if ride >= 0 and riders[stop] != 0:
                by_ride[1, then] += 0.0 if lines.is_seated[strategy.walk[stop]] else riders[stop]
                if service.leading[then] < service.feeding[ride]:
                    by_ride[2, then] -= riders[stop] * service.wait / service.leading[then] ** 2
                    by_ride[2, ride] += riders[stop] * service.wait / service.feeding[ride] ** 2
        elif strategy.onward[stop] == _GATE:
            ride = lines.ride_of[stop]
            riders[strategy.exit[ride]] += riders[stop]
            for ridden in range(ride, strategy.last[ride] + 1):
                by_ride[0, ridden] += riders[stop]
        elif strategy.onward[stop] == _WAITS and riders[stop] != 0:
            each = riders[stop] / strategy.joint_frequency[stop]
            for at in range(leaving.first[stop], leaving.first[stop + 1]):
                ride = leaving.item[at]
                if strategy.is_boarded[ride]:
                    boarding = each * service.frequency[ride]
                    riders[strategy.exit[ride]] += boarding
                    for ridden in range(ride, strategy.last[ride] + 1):
                        by_ride[0, ridden] += boarding
                    by_ride[1, ride] += boarding
                    by_ride[2, ride] += each * (time[stop_count + ride] - time[stop])


@lean
def _first_stops(stops: Lists, time: Floats, least: Floats, best: Ints) -> None:
    """Each zone's time, and the stop that it walks to. That is −1 where it has no way."""
    for zone in range(len(least)):
        minutes, stop = np.inf, -1
        for at in range(stops.first[zone], stops.first[zone + 1]):
            if stops.minutes[at] + time[stops.item[at]] < minutes:
                minutes, stop = stops.minutes[at] + time[stops.item[at]], stops.item[at]
        least[zone], best[zone] = minutes, stop


@compiled
def _blank(stop_count: int, ride_count: int) -> _Strategy:
    size = stop_count + ride_count
    return _Strategy(
        np.empty(size), np.empty(stop_count, np.int64), np.empty(stop_count, np.int64),
        np.empty((stop_count, 2)),
        np.empty(stop_count), np.empty((stop_count, 3)), np.empty(ride_count, np.bool_),
        np.empty(ride_count, np.int64), np.empty(ride_count, np.int64),
        np.empty(stop_count, np.int64), np.empty(size, np.int64), np.empty(size),
        np.empty(size, np.int64),
    )  # fmt: skip


@compiled
def times_to(lines: Lines, service: Service, destination: int) -> Floats:
    """The expected time from each node."""
    strategy = _blank(len(lines.walks.first) - 1, len(lines.tail))
    _find(lines, service, destination, strategy)
    return strategy.time


@compiled
def times_by_zone(lines: Lines, service: Service, destinations: Ints) -> Floats:
    """The expected time to each of these zones, as a row, from every zone."""
    strategy, count = (
        _blank(len(lines.walks.first) - 1, len(lines.tail)),
        len(lines.stops.first) - 1,
    )
    times, best = np.empty((len(destinations), count)), np.empty(count, np.int64)
    for row, end in enumerate(destinations):
        _find(lines, service, end, strategy)
        _first_stops(lines.stops, strategy.time, times[row], best)
        times[row, end] = 0.0
    return times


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
    strategy = _blank(stop_count, ride_count)
    zone_count, origins, expected = len(lines.stops.first) - 1, lines.origin, strategy.expected
    least, best = np.empty(zone_count), np.empty(zone_count, np.int64)
    by_ride, by_zone = np.zeros((3, ride_count)), np.zeros((2, len(service.amenities)))
    for end in destinations:
        pairs = lines.pairs.item[lines.pairs.first[end] : lines.pairs.first[end + 1]]
        amenities = service.amenities[end] if end < len(service.amenities) else 0.0
        if len(pairs) == 0 and amenities == 0:
            continue
        count, riders = _find(lines, service, end, strategy), np.zeros(stop_count)
        _first_stops(lines.stops, strategy.time, least, best)
        for pair in pairs:
            by_pair[0, pair], stop = least[origins[pair]], best[origins[pair]]
            if stop >= 0:
                by_pair[1, pair], by_pair[2, pair] = expected[stop, 0], expected[stop, 1]
                riders[stop] += trips[pair]
        for zone in range(len(service.amenities) if amenities else 0):
            minutes, stop = least[zone], best[zone]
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
