"""The blocks' own choices and paths, put together as those of all origins."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ...models.arrays import Ints
from .jit import compiled
from .paths import Paths
from .segments import SegmentPairs


def merged_choices(parts: Sequence[SegmentPairs], first_paths: Ints) -> SegmentPairs:
    """Each choice once, with its members from all blocks, in the order of first mention."""

    def chained(name: str) -> Any:
        return np.concatenate([getattr(part, name) for part in parts])

    marks = chained("fingerprint")
    first, choice = _distinct(marks)
    sizes = np.concatenate([np.diff(part.first_member) for part in parts])
    first_member = _starts(np.bincount(choice, sizes))
    lengths = np.concatenate([np.diff(part.first_arc) for part in parts]).reshape(-1, 2)
    first_arc = _starts(lengths[first].ravel())
    merged = SegmentPairs(
        first_arc,
        np.empty(first_arc[-1], np.uint32),
        first_member,
        np.empty((first_member[-1], 2), np.uint32),
        np.bincount(choice, chained("is_main")) > 0,
        chained("offset")[first],
        marks[first],
    )
    filled, ends = (
        first_member[:-1].copy(),
        np.cumsum([len(part.offset) for part in parts[:-1]], dtype=int),
    )
    for part, own, first_path in zip(parts, np.split(choice, ends), first_paths, strict=False):
        _merge(part, own, first_path, merged, filled)
    return merged


@compiled
def _distinct(marks: Ints) -> tuple[Ints, Ints]:
    """Where each distinct one first stands, and each one's place among those."""
    slots = 4
    while slots < 2 * len(marks):
        slots *= 2
    at_slot, count = np.full(slots, -1, np.int32), 0
    first, places = np.empty(len(marks), np.int64), np.empty(len(marks), np.int64)
    for at, mark in enumerate(marks):
        slot = mark & (slots - 1)
        while at_slot[slot] >= 0 and marks[at_slot[slot]] != mark:
            slot = (slot + 1) & (slots - 1)
        if at_slot[slot] < 0:
            at_slot[slot], first[count], places[at] = at, at, count
            count += 1
        places[at] = places[at_slot[slot]]
    return first[:count], places


def _starts(sizes: Any) -> Ints:
    return np.append(0, np.cumsum(sizes)).astype(np.uint32)


@compiled
def _merge(
    part: SegmentPairs, places: Ints, first_path: int, merged: SegmentPairs, filled: Ints
) -> None:
    for choice, place in enumerate(places):
        if filled[place] == merged.first_member[place]:
            start, target = part.first_arc[2 * choice], merged.first_arc[2 * place]
            for step in range(part.first_arc[2 * choice + 2] - start):
                merged.arcs[target + step] = part.arcs[start + step]
        for row in range(part.first_member[choice], part.first_member[choice + 1]):
            for side in range(2):
                merged.members[filled[place], side] = part.members[row, side] + first_path
            filled[place] += 1


def joined_paths(parts: Sequence[Paths]) -> Paths:
    paths, steps = (
        np.cumsum([0, *(len(getattr(part, name)) for part in parts[:-1])], dtype=np.uint32)
        for name in ("flow", "arc")
    )

    def chained(name: str, offsets: Any, skip: int = 0) -> Ints:
        own = (getattr(part, name)[skip:] + by for part, by in zip(parts, offsets, strict=True))
        return np.concatenate([np.zeros(skip, np.uint32), *own])

    return Paths(
        chained("first_path", paths, skip=1),
        chained("last_step", steps),
        np.concatenate([part.flow for part in parts]),
        chained("first_step", steps, skip=1),
        chained("previous", steps),
        np.concatenate([part.arc for part in parts]),
    )
