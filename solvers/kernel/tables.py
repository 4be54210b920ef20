"""From a follower's inputs to the kernel's, and back.

On a small network, NumPy's calls for these would cost a fifth as much as the solve between them.
"""

import numpy as np

from ...models.arrays import Floats
from .jit import compiled


@compiled
def split_table(table: Floats) -> tuple[Floats, Floats, bool]:
    """The curve's inputs, the surcharge (infinite if closed), and whether all are at least 0."""
    count, width = table.shape
    inputs, surcharge, is_plain = np.empty((count, width - 2)), np.empty(count), True
    for link in range(count):
        surcharge[link] = table[link, -2] if table[link, -1] > 0.5 else np.inf
        for column in range(width):
            is_plain &= table[link, column] >= 0
            if column < width - 2:
                inputs[link, column] = table[link, column]
    return inputs, surcharge, is_plain


@compiled
def join_outputs(least: Floats, flow: Floats, cost: Floats, surcharge: Floats) -> Floats:
    """Least costs, flows, and the links' times, which are 0 where closed."""
    pairs, count = len(least), len(flow)
    outputs = np.empty(pairs + 2 * count)
    for pair in range(pairs):
        outputs[pair] = least[pair]
    for link in range(count):
        outputs[pairs + link] = flow[link]
        outputs[pairs + count + link] = cost[link] - surcharge[link] if cost[link] < np.inf else 0.0
    return outputs
