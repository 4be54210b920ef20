"""A projected Newton step over all choices together, by conjugate gradients.

Where many choices share steep arcs, each alone can move little, though together they can move far.
"""

import numpy as np

from ...models.arrays import Floats, Ints
from .jit import compiled, lean, signed
from .roads import Roads, put_flow
from .segments import SegmentPairs
from .shifts import solve_shifts

_MOST_SOLVES, _LEAST_CAUTION = 3, 0.01


@lean
def move_members(
    choices: SegmentPairs, path_flow: Floats, choice: int, source: int, most: float
) -> float:
    """Move up to `most` from one side's paths to the other's. Returns what was moved."""
    moved = 0.0
    for row in range(choices.first_member[choice], choices.first_member[choice + 1]):
        taken = max(min(most - moved, path_flow[choices.members[row, source]]), 0.0)
        path_flow[choices.members[row, source]] -= taken
        path_flow[choices.members[row, 1 - source]] += taken
        moved += taken
    return moved


@lean
def across(choices: SegmentPairs, choice: int, by_arc: Floats) -> float:
    """The sum over the choice's first side, less that over its second."""
    first_arc, arcs, total = choices.first_arc, choices.arcs, 0.0
    for step in range(first_arc[2 * choice], first_arc[2 * choice + 1]):
        total += by_arc[arcs[step]]
    for step in range(first_arc[2 * choice + 1], first_arc[2 * choice + 2]):
        total -= by_arc[arcs[step]]
    return total


@lean
def spread(choices: SegmentPairs, choice: int, amount: float, by_arc: Floats) -> None:
    """Add to the first side's arcs, and take from the second's."""
    first_arc, arcs = choices.first_arc, choices.arcs
    for step in range(first_arc[2 * choice], first_arc[2 * choice + 1]):
        by_arc[arcs[step]] += amount
    for step in range(first_arc[2 * choice + 1], first_arc[2 * choice + 2]):
        by_arc[arcs[step]] -= amount


@compiled
def newton_step(
    choices: SegmentPairs, path_flow: Floats, roads: Roads, caution: float, earlier: int
) -> tuple[float, int]:
    """Returns the caution for the next step, and the work done. `earlier` steps were not enough.

    A choice with little flow on a side meets a drag, in proportion to `caution`. If shifts are
    still cut short at zero, the other choices are solved again to make up for them.
    """
    target, change, cost = path_flow.copy(), np.zeros(len(roads.flow)), roads.cost.copy()
    usual_saving = tolls = cut_short = 0.0
    # A rough solve leaves imbalances on steep arcs, and to repeat it would only stir them.
    work, most, tolerance = 0, int(min(15 * 1.5**earlier, 500)), max(0.15 * 0.7**earlier, 0.02)
    for attempt in range(_MOST_SOLVES):
        free, room = free_pairs(choices, target, cost)
        savings, pull = np.empty(len(free)), 0.0
        for at, choice in enumerate(free):
            savings[at] = across(choices, choice, cost) + choices.offset[choice]
            pull += abs(savings[at]) * room[at]
        if attempt == 0:
            usual_saving = pull / room.sum()
        for at in range(len(free)):
            room[at] = caution * usual_saving / room[at]
        shifts, entries = solve_shifts(choices, free, roads.slope, room, savings, tolerance, most)
        work += entries + 3 * signed(choices.first_arc[-1])
        lost, total = 0.0, 0.0
        for at, shift in enumerate(shifts):
            moved = move_members(choices, target, free[at], 1 if shift < 0 else 0, abs(shift))
            spread(choices, free[at], moved if shift < 0 else -moved, change)
            tolls += choices.offset[free[at]] * (moved if shift < 0 else -moved)
            lost, total = lost + abs(shift) - moved, total + moved
        cut_short = cut_short if attempt else lost / max(lost + total, 1e-300)
        if lost <= 1e-3 * total:
            break
        for arc in range(len(cost)):
            cost[arc] = roads.cost[arc] + (roads.slope[arc] * change[arc] if change[arc] else 0.0)
    length = _best_length(roads, roads.flow.copy(), change, tolls)
    for path in range(len(path_flow)):
        path_flow[path] = length * target[path] + (1 - length) * path_flow[path]
    caution *= 3.0 if length < 0.5 or cut_short > 0.2 else 0.4 if cut_short < 0.1 else 1.0
    return max(caution, _LEAST_CAUTION), work


@compiled
def free_pairs(choices: SegmentPairs, path_flow: Floats, cost: Floats) -> tuple[Ints, Floats]:
    """The main choices that are open and used on both sides, each with its lesser side's flow."""
    count, size = len(choices.is_main), 0
    free, room = np.empty(count, np.uint32), np.empty(count)
    for choice in range(count):
        one = other = 0.0
        for row in range(choices.first_member[choice], choices.first_member[choice + 1]):
            one += path_flow[choices.members[row, 0]]
            other += path_flow[choices.members[row, 1]]
        is_used = choices.is_main[choice] and min(one, other) > 0
        if is_used and abs(across(choices, choice, cost)) < np.inf:
            free[size], room[size] = choice, min(one, other)
            size += 1
    return free[:size], room[:size]


@lean
def _best_length(roads: Roads, start: Floats, change: Floats, tolls: float) -> float:
    """Leave the roads near the least of Beckmann's objective, on the way along `change`."""
    low, high, length, first = 0.0, 1.0, 0.0, 0.0
    for attempt in range(12):
        rise, curvature = tolls, 0.0
        for arc in range(len(change)):
            if change[arc]:
                if attempt:
                    put_flow(roads, arc, start[arc] + length * change[arc])
                rise += roads.cost[arc] * change[arc]
                curvature += roads.slope[arc] * change[arc] ** 2
        first = first if attempt else rise
        if (
            not first < 0
            or abs(rise) < -0.05 * first
            or (rise < 0 and length == 1)
            or attempt == 11
        ):
            break
        low, high = (length, high) if rise < 0 else (low, length)
        length = min(length - rise / curvature, 1.0)
        if not (low < length < high or (length == 1 and rise < 0 and high == 1)):
            length = (low + high) / 2
    return length
