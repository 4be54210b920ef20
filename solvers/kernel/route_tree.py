"""A depth-first walk over plans that set link costs, pruned by interval bounds.

At each node the undecided links are taken once at their worst, and once at the best that the
budget still allows. That brackets every least cost, and so the objective.
"""

from typing import NamedTuple

import numpy as np

from ...models.arrays import Floats, Ints
from .intervals import Tape, enclose
from .jit import compiled, inlined
from .plans import Odometer, Options, advance


class RouteTree(NamedTuple):
    options: Options
    # Each option's design variable, and the value that it gives it.
    variable: Ints
    value: Floats
    # Gene g sets the arcs first_arc[g] to first_arc[g + 1]. `cost` is by option and arc.
    first_arc: Ints
    ends: Ints
    cost: Floats
    # For each pair: its two nodes, and its place among the tape's inputs.
    pairs: Ints
    tape: Tape
    # The ranges of the tape's inputs, and the bounds on all its outputs but the first.
    inputs: Floats
    limits: Floats
    # Entry d holds all least costs with the genes before d decided, and the rest at their worst.
    worst: Floats


@inlined
def insert_arc(least: Floats, tail: int, head: int, cost: float) -> None:
    """Update all least costs for one more arc, or a cheaper one."""
    if cost < least[tail, head]:
        for start in range(len(least)):
            through = least[start, tail] + cost
            if through < least[start, head]:
                for end in range(len(least)):
                    least[start, end] = min(least[start, end], through + least[head, end])


@compiled
def bound_node(tree: RouteTree, odometer: Odometer, best: Floats, outputs: Floats) -> float:
    """The least that the objective can be below the odometer's place. Infinite if infeasible."""
    first, usage, _, upper = tree.options
    depth, chosen = odometer.depth[0], odometer.chosen
    used, least_use = odometer.used, odometer.least
    inputs, variable, value = tree.inputs, tree.variable, tree.value
    first_arc, ends, cost = tree.first_arc, tree.ends, tree.cost
    worst = tree.worst[depth]
    for start in range(len(best)):
        for end in range(len(best)):
            best[start, end] = worst[start, end]
    for gene in range(len(first) - 1):
        is_number = variable[first[gene]] == variable[first[gene + 1] - 1]
        for option in range(first[gene], first[gene + 1]):
            inputs[variable[option], 0] = value[first[gene]] if is_number else 0.0
            inputs[variable[option], 1] = 0.0 if gene < depth else value[option]
        if gene < depth:
            option = first[gene] + chosen[gene]
            inputs[variable[option], 0] = inputs[variable[option], 1] = value[option]
            continue
        for arc in range(first_arc[gene], first_arc[gene + 1]):
            cheapest = np.inf
            for option in range(first[gene], first[gene + 1]):
                fits = True
                for row in range(len(upper)):
                    others = least_use[depth, row] - least_use[gene, row] + least_use[gene + 1, row]
                    fits &= used[depth, row] + usage[option, row] + others <= upper[row] + 1e-12
                if fits:
                    cheapest = min(cheapest, cost[option - first[gene], arc])
            insert_arc(best, ends[arc, 0], ends[arc, 1], cheapest)
    pairs, limits = tree.pairs, tree.limits
    for pair in range(len(pairs)):
        start, end, place = pairs[pair, 0], pairs[pair, 1], pairs[pair, 2]
        inputs[place, 0], inputs[place, 1] = best[start, end], worst[start, end]
    enclose(tree.tape, inputs, outputs)
    for row in range(len(limits)):
        if outputs[row + 1, 1] < limits[row, 0] or outputs[row + 1, 0] > limits[row, 1]:
            return np.inf
    return float(outputs[0, 0])


@compiled
def decide(tree: RouteTree, gene: int, choice: int) -> None:
    before, after = tree.worst[gene], tree.worst[gene + 1]
    for start in range(len(after)):
        for end in range(len(after)):
            after[start, end] = before[start, end]
    for arc in range(tree.first_arc[gene], tree.first_arc[gene + 1]):
        insert_arc(after, tree.ends[arc, 0], tree.ends[arc, 1], tree.cost[choice, arc])


@compiled
def walk(
    tree: RouteTree, odometer: Odometer, cutoff: float, most_nodes: int, plans: Floats
) -> tuple[int, int, float]:
    """Go on until `plans` is full of those that may beat the cutoff, or the nodes are spent.

    Returns the number of plans and of nodes, and the least bound that was pruned.
    """
    genes, depth = len(tree.first_arc) - 1, odometer.depth
    best, outputs = np.empty_like(tree.worst[0]), np.empty((len(tree.limits) + 1, 2))
    count, nodes, pruned = 0, 0, np.inf
    while depth[0] >= 0 and nodes < most_nodes and count < len(plans):
        if not advance(tree.options, odometer):
            continue
        nodes += 1
        decide(tree, depth[0] - 1, odometer.chosen[depth[0] - 1])
        bound = bound_node(tree, odometer, best, outputs)
        if bound >= cutoff:
            pruned = min(pruned, bound)
            depth[0] -= 1
        elif depth[0] == genes:
            plans[count] = odometer.chosen[:genes]
            count += 1
    return count, nodes, pruned
