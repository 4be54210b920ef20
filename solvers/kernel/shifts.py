"""The linear system of a Newton step over many choices, by conjugate gradients."""

from typing import NamedTuple

import numpy as np

from ...models.arrays import Floats, Ints
from .jit import compiled, lean, signed
from .segments import SegmentPairs

# Choices are worked on in fours, as one sum alone would leave the processor waiting.
_ABREAST = 4


class _Matrix(NamedTuple):
    """Four b has the choices at 4b to 4b + 3 of `order`, and the rows first_row[b] to [b + 1].

    A row holds one entry of each: 2 × arc on its first side, and 2 × arc + 1 on its second.
    Shorter choices are filled up with an arc beyond the last.
    """

    order: Ints
    first_row: Ints
    entries: Ints


@compiled
def _matrix(choices: SegmentPairs, free: Ints, arc_count: int) -> _Matrix:
    first_arc, arcs = choices.first_arc, choices.arcs
    lengths, longest = np.empty(len(free), np.int64), 0
    for at, choice in enumerate(free):
        lengths[at] = first_arc[2 * choice + 2] - first_arc[2 * choice]
        longest = max(longest, lengths[at])
    # The longest come first, so each four has about one length.
    ends, order = np.zeros(longest + 2, np.int64), np.empty(len(free), np.uint32)
    for length in lengths:
        ends[longest - length + 1] += 1
    for place in range(longest + 1):
        ends[place + 1] += ends[place]
    for at, length in enumerate(lengths):
        order[ends[longest - length]] = at
        ends[longest - length] += 1
    first_row = np.zeros(-(-len(free) // _ABREAST) + 1, np.uint32)
    for four in range(len(first_row) - 1):
        first_row[four + 1] = first_row[four] + lengths[order[_ABREAST * four]]
    entries = np.full((signed(first_row[-1]), _ABREAST), 2 * arc_count, np.uint32)
    for place in range(len(order)):
        row, choice = np.uint64(first_row[place // _ABREAST]), free[order[place]]
        start, middle, lane = first_arc[2 * choice], first_arc[2 * choice + 1], place % _ABREAST
        for step in range(start, first_arc[2 * choice + 2]):
            entries[row + (step - start), lane] = 2 * arcs[step] + (step >= middle)
    return _Matrix(order, first_row, entries)


@compiled
def solve_shifts(
    choices: SegmentPairs,
    free: Ints,
    slope: Floats,
    drag: Floats,
    wanted: Floats,
    tolerance: float,
    most: int,
) -> tuple[Floats, int]:
    """Solve (AᵀJA + drag) x = wanted, where A holds the free choices and J the arcs' slopes.

    Also returns how many entries of A it went through.
    """
    matrix = _matrix(choices, free, len(slope))
    size = _ABREAST * (len(matrix.first_row) - 1)
    found, residual, scale = np.zeros(size), np.zeros(size), np.zeros(size)
    direction, image, own_drag = np.zeros(size), np.zeros(size), np.zeros(size)
    by_side = np.zeros(2 * len(slope) + 2)
    for arc in range(len(slope)):
        by_side[2 * arc] = by_side[2 * arc + 1] = slope[arc]
    _gather(matrix, by_side, image)
    fit, products = 0.0, 0
    for place, at in enumerate(matrix.order):
        own_drag[place], residual[place], steepness = drag[at], wanted[at], image[place] + drag[at]
        scale[place] = 1 / steepness if steepness > 0 else 0.0
        direction[place] = scale[place] * residual[place]
        fit += direction[place] * residual[place]
    enough = tolerance**2 * fit
    while products < most and fit > enough:
        _apply(matrix, slope, direction, by_side, image)
        curvature, products = 0.0, products + 1
        for place in range(size):
            image[place] += own_drag[place] * direction[place]
            curvature += image[place] * direction[place]
        if not 0 < curvature < np.inf:
            break
        length, last, fit = fit / curvature, fit, 0.0
        for place in range(size):
            found[place] += length * direction[place]
            residual[place] -= length * image[place]
            fit += scale[place] * residual[place] ** 2
        for place in range(size):
            direction[place] = scale[place] * residual[place] + fit / last * direction[place]
    shifts = np.empty(len(free))
    for place, at in enumerate(matrix.order):
        shifts[at] = found[place]
    return shifts, (products + 4) * matrix.entries.size


@lean
def _apply(
    matrix: _Matrix, slope: Floats, direction: Floats, by_side: Floats, image: Floats
) -> None:
    _, first_row, entries = matrix
    for side in range(len(by_side)):
        by_side[side] = 0.0
    for four in range(len(first_row) - 1):
        a, b = direction[4 * four], direction[4 * four + 1]
        c, d = direction[4 * four + 2], direction[4 * four + 3]
        for row in range(first_row[four], first_row[four + 1]):
            by_side[entries[row, 0]] += a
            by_side[entries[row, 1]] += b
            by_side[entries[row, 2]] += c
            by_side[entries[row, 3]] += d
    by_side[-2] = 0.0
    for arc in range(len(slope)):
        flow = by_side[2 * arc] - by_side[2 * arc + 1]
        by_side[2 * arc] = flow * slope[arc] if flow else 0.0
        by_side[2 * arc + 1] = -by_side[2 * arc]
    _gather(matrix, by_side, image)


@lean
def _gather(matrix: _Matrix, by_side: Floats, sums: Floats) -> None:
    _, first_row, entries = matrix
    for four in range(len(first_row) - 1):
        a = b = c = d = 0.0
        for row in range(first_row[four], first_row[four + 1]):
            a, b = a + by_side[entries[row, 0]], b + by_side[entries[row, 1]]
            c, d = c + by_side[entries[row, 2]], d + by_side[entries[row, 3]]
        sums[4 * four], sums[4 * four + 1], sums[4 * four + 2], sums[4 * four + 3] = a, b, c, d
