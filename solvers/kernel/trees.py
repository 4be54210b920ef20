"""Least-cost trees, regrown quickly from the order in which the last tree reached its nodes."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ...models.arrays import Flags, Floats, Ints
from .jit import compiled, inlined, lean


class Graph(NamedTuple):
    """Links in forward-star form: those of node n fill slots first_out[n] to first_out[n + 1]."""

    first_out: Ints
    out_link: Ints
    out_head: Ints
    tail: Ints
    head: Ints
    through: Flags


def graph_of(tail: Ints, head: Ints, through: Flags) -> Graph:
    by_tail = np.argsort(tail, kind="stable").astype(np.uint32)
    first_out = np.searchsorted(tail[by_tail], np.arange(len(through) + 1)).astype(np.uint32)
    return Graph(first_out, by_tail, head[by_tail], tail, head, through)


class Pairs(NamedTuple):
    """Origin-destination pairs, by origin. An origin stands once for each group of travellers."""

    origins: Ints
    first_pair: Ints
    destination: Ints
    group: Ints

    def part(self, first: int, last: int) -> tuple["Pairs", slice]:
        """Those of some origins in a row, and where they lie among all."""
        first_pair = self.first_pair[first : last + 1]
        own, origins = slice(first_pair[0], first_pair[-1]), slice(first, last)
        starts = first_pair - first_pair[0]
        return Pairs(self.origins[origins], starts, self.destination[own], self.group[origins]), own

    def stretches(self, count: int) -> list[tuple[int, int]]:
        """The origins, cut into at most so many parts."""
        ends = np.linspace(0, len(self.origins), count + 1).astype(int)
        return list(pairwise(np.unique(ends).tolist()))


class Tree(NamedTuple):
    """The last tree grown, and the room to grow it in."""

    label: Floats
    last_link: Ints
    scanned: Flags
    heap_label: Floats
    heap_node: Ints
    spare: Ints


@compiled
def empty_tree(graph: Graph) -> Tree:
    nodes, room = len(graph.through), 2 * len(graph.tail) + len(graph.through) + 2
    return Tree(
        np.empty(nodes),
        np.empty(nodes, np.int32),
        np.empty(nodes, np.bool_),
        np.empty(room),
        np.empty(room, np.uint32),
        np.empty(nodes, np.uint32),
    )


@inlined
def _push(labels: Floats, nodes: Ints, size: int, label: float, node: int) -> None:
    slot = size
    while slot > 0 and labels[(slot - 1) >> 1] > label:
        parent = (slot - 1) >> 1
        labels[slot], nodes[slot] = labels[parent], nodes[parent]
        slot = parent
    labels[slot], nodes[slot] = label, node


@inlined
def _drop_least(labels: Floats, nodes: Ints, size: int) -> None:
    """Remove the top of a heap that then has `size` entries."""
    label, node = labels[size], nodes[size]
    slot, child = 0, 1
    while child < size:
        child += labels[child + 1] < labels[child]
        if labels[child] >= label:
            break
        labels[slot], nodes[slot] = labels[child], nodes[child]
        slot, child = child, 2 * child + 1
    labels[slot], nodes[slot] = label, node


@lean
def grow_tree(graph: Graph, slot_cost: Floats, origin: int, order: Ints, tree: Tree) -> None:
    """Label each node with its least cost from `origin`, and update `order` for the next call.

    One scan in the old order settles nearly all nodes, as costs change little between calls.
    Dijkstra's method then corrects the nodes that improved after their turn. Any order is right.
    """
    first_out, out_link, out_head, _, _, through = graph
    label, last_link, scanned, heap_label, heap_node, _ = tree
    for node in range(len(label)):
        label[node], last_link[node], scanned[node] = np.inf, -1, False
    label[origin] = 0.0
    size = 0
    for node in order:
        scanned[node] = True
        reached = label[node]
        if through[node] or node == origin:
            for slot in range(first_out[node], first_out[node + 1]):
                head, offer = out_head[slot], reached + slot_cost[slot]
                if offer < label[head]:
                    label[head], last_link[head] = offer, out_link[slot]
                    if scanned[head] and through[head]:
                        _push(heap_label, heap_node, size, offer, head)
                        size += 1
    if size == 0:
        return
    while size > 0:
        reached, node = heap_label[0], heap_node[0]
        size -= 1
        _drop_least(heap_label, heap_node, size)
        if reached == label[node]:
            for slot in range(first_out[node], first_out[node + 1]):
                head, offer = out_head[slot], reached + slot_cost[slot]
                if offer < label[head]:
                    label[head], last_link[head] = offer, out_link[slot]
                    if through[head]:
                        _push(heap_label, heap_node, size, offer, head)
                        size += 1
    _put_parents_first(graph.tail, order, tree)


@lean
def _put_parents_first(tail: Ints, order: Ints, tree: Tree) -> None:
    _, last_link, waiting, _, chain, new_order = tree
    placed = 0
    for start in order:
        node, length = start, 0
        while waiting[node]:
            waiting[node] = False
            chain[length] = node
            length += 1
            if last_link[node] >= 0:
                node = tail[last_link[node]]
        for step in range(length):
            new_order[placed + step] = chain[length - 1 - step]
        placed += length
    for position in range(len(order)):
        order[position] = new_order[position]


@compiled
def least_costs(graph: Graph, pairs: Pairs, cost: Floats, orders: Ints) -> Floats:
    """Each pair's least cost: infinite if it has no route."""
    tree, slot_cost = empty_tree(graph), cost[graph.out_link]
    least = np.empty(len(pairs.destination))
    for index, origin in enumerate(pairs.origins):
        grow_tree(graph, slot_cost, origin, orders[index], tree)
        for pair in range(pairs.first_pair[index], pairs.first_pair[index + 1]):
            least[pair] = tree.label[pairs.destination[pair]]
    return least


@compiled
def all_or_nothing(graph: Graph, pairs: Pairs, trips: Floats, cost: Floats, orders: Ints) -> Floats:
    """Link flows when every trip takes its least-cost route."""
    tree, slot_cost = empty_tree(graph), cost[graph.out_link]
    flow = np.zeros(len(cost))
    for index, origin in enumerate(pairs.origins):
        grow_tree(graph, slot_cost, origin, orders[index], tree)
        for pair in range(pairs.first_pair[index], pairs.first_pair[index + 1]):
            link = tree.last_link[pairs.destination[pair]]
            while link >= 0:
                flow[link] += trips[pair]
                link = tree.last_link[graph.tail[link]]
    return flow
