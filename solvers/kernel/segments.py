"""The choices between two alternative road segments that the paths in use offer.

Thousands of origin-destination pairs face the same few choices (Bar-Gera, 2010). Each choice is
found once here, by a fingerprint of its arcs, and later balanced once for all who face it.
"""

from typing import NamedTuple

import numpy as np

from ...models.arrays import Flags, Floats, Ints
from .jit import compiled, inlined, signed
from .paths import Paths, grown, longest_tree
from .trees import Pairs


class SegmentPairs(NamedTuple):
    """Choice c has sides 2c and 2c + 1. Side s owns arcs first_arc[s] to first_arc[s + 1]."""

    first_arc: Ints
    arcs: Ints
    # Choice c owns rows first_member[c] to first_member[c + 1]: a path on each side.
    first_member: Ints
    members: Ints
    # Whether some member is the busiest path of its pair.
    is_main: Flags
    # The tolls of the first side less those of the second, in time.
    offset: Floats
    # The same in any set of paths that offers this choice.
    fingerprint: Ints


@inlined
def _scramble(arc: int) -> int:
    """The SplitMix64 finalizer, cut to 52 bits so that sums over a path cannot overflow."""
    bits = (np.uint64(arc) + np.uint64(1)) * np.uint64(0x9E3779B97F4A7C15)
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return int((bits ^ (bits >> np.uint64(31))) >> np.uint64(12))


@compiled
def _priced(
    paths: Paths, pairs: Pairs, cost: Floats, charge: Floats
) -> tuple[Floats, Floats, Ints]:
    """Each path's cost, its tolls and its fingerprint. Groups differ only on arcs with a toll."""
    first_path, last_step, flow, first_step, previous, arc = paths
    path_cost, fingerprint = np.empty(len(flow)), np.empty(len(flow), np.int64)
    reached, marks = np.zeros(longest_tree(paths)), np.zeros(longest_tree(paths), np.int64)
    tolls, paid = np.empty(len(flow)), np.zeros(len(reached))
    for origin in range(len(pairs.origins)):
        root, own = first_step[origin], charge[pairs.group[origin]]
        apart = signed(pairs.group[origin]) * len(cost)
        for step in range(root + np.uint32(1), np.uint64(first_step[origin + 1])):
            earlier = previous[step] - root
            reached[step - root] = reached[earlier] + cost[arc[step]]
            paid[step - root] = paid[earlier] + own[arc[step]]
            mark = signed(arc[step]) + (apart if own[arc[step]] else 0)
            marks[step - root] = marks[earlier] + signed(_scramble(mark))
        first, last = pairs.first_pair[origin], pairs.first_pair[origin + 1]
        for path in range(first_path[first], first_path[last]):
            step = last_step[path] - root
            path_cost[path], fingerprint[path] = reached[step] + paid[step], marks[step]
            tolls[path] = paid[step]
    return path_cost, tolls, fingerprint


@compiled
def _rivals(paths: Paths, cost: Floats) -> Ints:
    """Match each path with its pair's busiest path and its cheapest."""
    first_path, flow = paths.first_path, paths.flow
    rivals, count = np.empty((2 * (len(flow) + 1), 3), np.uint32), 0
    for pair in range(len(first_path) - 1):
        start, stop = signed(first_path[pair]), signed(first_path[pair + 1])
        busiest, cheapest = start, start
        for path in range(start + 1, stop):
            cheapest = path if cost[path] < cost[cheapest] else cheapest
            busiest = path if flow[path] > flow[busiest] else busiest
        for path in range(start, stop):
            if path != cheapest:
                rivals[count, 0], rivals[count, 1] = path, cheapest
                rivals[count, 2] = busiest in (path, cheapest)
                count += 1
                if path != busiest and busiest != cheapest:
                    rivals[count, 0], rivals[count, 1] = path, busiest
                    rivals[count, 2] = 1
                    count += 1
    return rivals[:count]


@compiled
def find_segment_pairs(paths: Paths, pairs: Pairs, cost: Floats, charge: Floats) -> SegmentPairs:
    path_cost, tolls, fingerprint = _priced(paths, pairs, cost, charge)
    rivals = _rivals(paths, path_cost)
    slots = 4
    while slots < 2 * len(rivals):
        slots *= 2
    keys, choice_at = np.full(slots, -1, np.int64), np.empty(slots, np.uint32)
    choice_of = np.empty(len(rivals), np.uint32)
    first_member, count = np.zeros(len(rivals) + 1, np.uint32), 0
    for row in range(len(rivals)):
        key = fingerprint[rivals[row, 0]] - fingerprint[rivals[row, 1]]
        if key < 0:
            key, rivals[row, 0], rivals[row, 1] = -key, rivals[row, 1], rivals[row, 0]
        slot = key & (slots - 1)
        while keys[slot] != key and keys[slot] >= 0:
            slot = (slot + 1) & (slots - 1)
        if keys[slot] < 0:
            keys[slot], choice_at[slot] = key, count
            count += 1
        choice_of[row] = choice_at[slot]
        first_member[choice_at[slot]] += 1

    for choice in range(count):
        first_member[choice + 1] += first_member[choice]
    members, is_main = np.empty((len(rivals), 2), np.uint32), np.zeros(count, np.bool_)
    for row in range(len(rivals)):
        first_member[choice_of[row]] -= 1
        place = first_member[choice_of[row]]
        is_main[choice_of[row]] |= rivals[row, 2] > 0
        members[place, 0], members[place, 1] = rivals[row, 0], rivals[row, 1]
    first_arc, arcs = _segments(paths, first_member[:count], members, len(cost))
    offset, marks = np.empty(count), np.empty(count, np.int64)
    for choice in range(count):
        row = first_member[choice]
        offset[choice] = tolls[members[row, 0]] - tolls[members[row, 1]]
        marks[choice] = fingerprint[members[row, 0]] - fingerprint[members[row, 1]]
    return SegmentPairs(first_arc, arcs, first_member[: count + 1], members, is_main, offset, marks)


@compiled
def _segments(paths: Paths, samples: Ints, members: Ints, arc_count: int) -> tuple[Ints, Ints]:
    """For one member of each choice, the arcs of each path that the other does not use."""
    previous, arc = paths.previous, paths.arc
    first_arc = np.zeros(2 * len(samples) + 1, np.uint32)
    arcs: Ints = np.empty(0, np.uint32)
    tails, lengths = np.empty((2, arc_count), np.uint32), np.zeros(2, np.int64)
    uses, used = np.zeros(arc_count, np.uint8), 0
    for choice, row in enumerate(samples):
        one, other = paths.last_step[members[row, 0]], paths.last_step[members[row, 1]]
        lengths[0] = lengths[1] = 0
        while one != other:
            side, step = (0, one) if one > other else (1, other)
            tails[side, lengths[side]] = arc[step]
            lengths[side] += 1
            uses[arc[step]] += 1
            one, other = (previous[one], other) if one > other else (one, previous[other])
        if used + lengths[0] + lengths[1] > len(arcs):
            arcs = grown(arcs, used, 2 * (used + lengths[0] + lengths[1]) + 16 * len(samples))
        for side in range(2):
            for at in range(lengths[side]):
                if uses[tails[side, at]] == 1:
                    arcs[used] = tails[side, at]
                    used += 1
            first_arc[2 * choice + side + 1] = used
        for side in range(2):
            for at in range(lengths[side]):
                uses[tails[side, at]] = 0
    return first_arc, arcs
