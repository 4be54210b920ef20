"""Balancing the choices among the paths in use: one by one, and all at once if that crawls."""

import numpy as np

from ...models.arrays import Floats
from .jit import compiled, lean, signed
from .newton import move_members, newton_step
from .roads import Roads, nudge_flow, reprice
from .segments import SegmentPairs

# Balancing stops at the first share of the last excess cost: by then new paths matter more. The
# share rises by the second for each round of trees' worth of work, up to the third.
_CLOSE, _RISE, _ROUGH = 0.02, 0.01, 0.2
_MOST_SWEEPS = 40
# A sweep that leaves more than this share of the excess calls for a Newton step.
_SLOW, _FIRST_CAUTION = 0.7, 2.0
_MOST_RETREATS = 40


@compiled
def balance(
    choices: SegmentPairs,
    path_flow: Floats,
    roads: Roads,
    excess: float,
    floor: float,
    tree_work: int,
) -> None:
    """`excess` is the last that was found, and `floor` one that is small enough in any case."""
    last, caution, work, steps = np.inf, _FIRST_CAUTION, 0, 0
    for _ in range(_MOST_SWEEPS):
        enough = max(floor, min(_CLOSE + _RISE * work / max(tree_work, 1), _ROUGH) * excess)
        left = sweep(choices, path_flow, roads, enough)
        work += 3 * signed(choices.first_arc[-1])
        if left <= enough:
            break
        if left > _SLOW * last:
            caution, spent = newton_step(choices, path_flow, roads, caution, steps)
            left, work, steps = np.inf, work + spent, steps + 1
        last = left


@lean
def sweep(choices: SegmentPairs, path_flow: Floats, roads: Roads, enough: float) -> float:
    """Move flow to the cheaper side of each choice by a Newton step. Returns the excess met."""
    first_arc, arcs, first_member, members, _, offset, _ = choices
    cost, slope = roads.cost, roads.slope
    count, excess = len(first_member) - 1, 0.0
    negligible = 0.3 * enough / max(count, 1)
    for choice in range(count):
        start, middle = first_arc[2 * choice], first_arc[2 * choice + 1]
        stop = first_arc[2 * choice + 2]
        difference, steepness = offset[choice], 0.0
        for step in range(start, middle):
            difference += cost[arcs[step]]
            steepness += slope[arcs[step]]
        for step in range(middle, stop):
            difference -= cost[arcs[step]]
            steepness += slope[arcs[step]]
        if not abs(difference) < np.inf:
            continue  # A side is closed. The next round of trees drops its paths.
        costly = 0 if difference > 0 else 1
        movable = 0.0
        for row in range(first_member[choice], first_member[choice + 1]):
            movable += path_flow[members[row, costly]]
        saving, sign = abs(difference), 1.0 - 2 * costly
        excess += saving * movable
        if saving * movable <= negligible:
            continue

        shift, moved = min(movable, saving / steepness), 0.0
        for _ in range(_MOST_RETREATS):
            remaining = sign * offset[choice]
            for step in range(start, stop):
                arc, direction = arcs[step], sign if step < middle else -sign
                nudge_flow(roads, arc, -direction * (shift - moved))
                remaining += direction * cost[arc]
            moved = shift
            # A step onto a steep curve can leave a larger imbalance than it found.
            if remaining > -0.9 * saving:
                break
            shift *= saving / (saving - remaining) if remaining > -9 * saving else 0.1
        # Emptying each path exactly leaves no crumb of rounding.
        move_members(choices, path_flow, choice, costly, np.inf if moved == movable else moved)
    reprice(roads)
    return excess
