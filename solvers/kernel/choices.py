"""The choices between two alternative road segments that the paths in use offer.

Thousands of origin-destination pairs face the same few choices (Bar-Gera, 2010). Each choice is
found once here, by a fingerprint of its links, and later balanced once for all who face it.
"""

from typing import NamedTuple

import numpy as np

from ...models.arrays import Floats, Ints
from .jit import compiled, inlined, signed
from .paths import Paths


class Choices(NamedTuple):
    """Choice c has sides 2c and 2c + 1. Side s owns links first_link[s] to first_link[s + 1]."""

    first_link: Ints
    links: Ints
    # Choice c owns rows first_member[c] to first_member[c + 1]: a path on each side.
    first_member: Ints
    members: Ints


@inlined
def _scramble(link: int) -> int:
    """The SplitMix64 finalizer, cut to 52 bits so that sums over a path cannot overflow."""
    bits = (np.uint64(link) + np.uint64(1)) * np.uint64(0x9E3779B97F4A7C15)
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return int((bits ^ (bits >> np.uint64(31))) >> np.uint64(12))


@compiled
def _rivals(paths: Paths, cost: Floats) -> tuple[Ints, Ints]:
    """Match each path with its pair's busiest path and its cheapest. Also gives fingerprints."""
    first_path, first_link, links, flow = paths
    fingerprint = np.empty(len(flow), np.int64)
    rivals, count = np.empty((2 * len(flow), 2), np.uint32), 0
    for pair in range(len(first_path) - 1):
        start, stop = signed(first_path[pair]), signed(first_path[pair + 1])
        if stop - start < 2:
            continue
        busiest, cheapest, least = start, start, np.inf
        for path in range(start, stop):
            path_cost, total = 0.0, 0
            for step in range(first_link[path], first_link[path + 1]):
                path_cost += cost[links[step]]
                total += signed(_scramble(links[step]))
            fingerprint[path] = total
            if path_cost < least:
                cheapest, least = path, path_cost
            if flow[path] > flow[busiest]:
                busiest = path
        for path in range(start, stop):
            if path != cheapest:
                rivals[count, 0], rivals[count, 1] = path, cheapest
                count += 1
                if path != busiest and busiest != cheapest:
                    rivals[count, 0], rivals[count, 1] = path, busiest
                    count += 1
    return rivals[:count], fingerprint


@compiled
def find_choices(paths: Paths, cost: Floats) -> Choices:
    rivals, fingerprint = _rivals(paths, cost)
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
    members = np.empty((len(rivals), 2), np.uint32)
    for row in range(len(rivals)):
        first_member[choice_of[row]] -= 1
        place = first_member[choice_of[row]]
        members[place, 0], members[place, 1] = rivals[row, 0], rivals[row, 1]
    first_link, links = _segments(paths, first_member[:count], members, len(cost))
    return Choices(first_link, links, first_member[: count + 1], members)


@compiled
def _segments(paths: Paths, samples: Ints, members: Ints, link_count: int) -> tuple[Ints, Ints]:
    """For one member of each choice, the links of each path that the other does not use."""
    _, path_start, path_links, _ = paths
    room = 0
    for row in samples:
        for side in range(2):
            room += signed(path_start[members[row, side] + 1] - path_start[members[row, side]])
    first_link, links = np.zeros(2 * len(samples) + 1, np.uint32), np.empty(room, np.uint32)
    seen_by, used = np.full(link_count, -1, np.int64), 0
    for side in range(2 * len(samples)):
        row = samples[side // 2]
        own, other = members[row, side % 2], members[row, 1 - side % 2]
        for step in range(path_start[other], path_start[other + 1]):
            seen_by[path_links[step]] = side
        for step in range(path_start[own], path_start[own + 1]):
            if seen_by[path_links[step]] != side:
                links[used] = path_links[step]
                used += 1
        first_link[side + 1] = used
    return first_link, links
