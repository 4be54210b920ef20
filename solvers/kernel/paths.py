"""The routes in use, and the search for better ones.

An origin's routes mostly begin alike, so they are kept as a tree of steps. One pass over the steps
then prices or loads them all.
"""

from typing import NamedTuple

import numpy as np

from ...models.arrays import Floats, Ints
from .jit import compiled, lean, signed
from .roads import Roads, nudge_flow, put_flows, reprice
from .trees import Graph, Pairs, Tree, empty_tree, grow_tree

# A route is new only if it is cheaper by more than rounding error.
_CHEAPER = 1 - 2e-15


class Paths(NamedTuple):
    """Pair p owns paths first_path[p] to first_path[p + 1], and an origin owns steps likewise."""

    first_path: Ints
    last_step: Ints
    flow: Floats
    # An origin's first step is its root. Each other step takes an arc, after an earlier step.
    first_step: Ints
    previous: Ints
    arc: Ints


def no_paths(pair_count: int, origin_count: int) -> Paths:
    def zeros(size: int) -> Ints:
        return np.zeros(size, np.uint32)

    return Paths(
        zeros(pair_count + 1), zeros(0), np.zeros(0), zeros(origin_count + 1), zeros(0), zeros(0)
    )


@compiled
def longest_tree(paths: Paths) -> int:
    most = 0
    for origin in range(len(paths.first_step) - 1):
        most = max(most, signed(paths.first_step[origin + 1] - paths.first_step[origin]))
    return most


@lean
def add_origins_flow(
    paths: Paths, pairs: Pairs, origin: int, passing: Floats, flow: Floats
) -> None:
    """`passing` is room for the origin's steps."""
    first_path, last_step, path_flow, first_step, previous, arc = paths
    root, stop = signed(first_step[origin]), signed(first_step[origin + 1])
    for step in range(stop - root):
        passing[step] = 0.0
    for path in range(
        first_path[pairs.first_pair[origin]], first_path[pairs.first_pair[origin + 1]]
    ):
        passing[np.uint32(last_step[path] - root)] += path_flow[path]
    for step in range(stop - 1, root, -1):
        volume = passing[np.uint32(step - root)]
        passing[np.uint32(previous[np.uint32(step)] - root)] += volume
        flow[arc[np.uint32(step)]] += volume


@compiled
def arc_flows(paths: Paths, pairs: Pairs, count: int) -> Floats:
    flow, passing = np.zeros(count), np.empty(longest_tree(paths))
    for origin in range(len(pairs.origins)):
        add_origins_flow(paths, pairs, origin, passing, flow)
    return flow


@compiled
def load(paths: Paths, pairs: Pairs, roads: Roads) -> None:
    """Sum the arcs' flows afresh from the paths, so that rounding errors never build up."""
    put_flows(roads, arc_flows(paths, pairs, len(roads.flow)))


class _Room(NamedTuple):
    """For one origin's old steps: each one's new place, and its cost so far."""

    renumbered: Ints
    reached: Floats
    # For each node: the new step that ends the least-cost tree's route to it, or −1.
    step_at: Ints


@compiled
def renew_paths(
    graph: Graph, pairs: Pairs, trips: Floats, roads: Roads, old: Paths, orders: Ints, least: Floats
) -> tuple[Paths, Floats]:
    """Drop unused paths, add each pair's cheapest, and fill `least` with its cost.

    Trips that have no open path are put on the cheapest at once. Also returns what each origin's
    travellers pay above their least cost: infinite if trips were moved, as costs then changed.
    """
    tree, nodes, longest = empty_tree(graph), len(graph.through), longest_tree(old)
    room = _Room(np.empty(longest + 1, np.int32), np.empty(longest + 1), np.empty(nodes, np.int32))
    paths = signed(old.first_path[-1] - old.first_path[0]) + 2 * len(trips)
    steps = signed(old.first_step[-1] - old.first_step[0]) * 5 // 4 + longest + 3 * nodes
    new = Paths(
        np.zeros(len(trips) + 1, np.uint32), np.empty(paths, np.uint32), np.empty(paths),
        np.zeros(len(pairs.origins) + 1, np.uint32), np.empty(steps, np.uint32),
        np.empty(steps, np.uint32),
    )  # fmt: skip
    slot_cost, excess = np.empty(len(graph.tail)), np.empty(len(pairs.origins))
    added, cost, priced_for = np.zeros(longest + 3 * nodes), np.empty(len(roads.flow)), -1
    for origin in range(len(pairs.origins)):
        used = signed(new.first_step[origin])
        if used + longest + 2 * nodes >= len(new.arc):
            size = 2 * (used + longest + 2 * nodes)
            previous, arc = grown(new.previous, used, size), grown(new.arc, used, size)
            new = Paths(new.first_path, new.last_step, new.flow, new.first_step, previous, arc)
        if priced_for != pairs.group[origin]:
            priced_for = signed(pairs.group[origin])
            for link in range(len(cost)):
                cost[link] = roads.cost[link] + roads.charge[priced_for, link]
            for slot, link in enumerate(graph.out_link):
                slot_cost[slot] = max(cost[link], 0.0)
        if origin and not longest:
            # With no tree of its own yet, that of the zone before it is the best guess.
            for place in range(nodes):
                orders[origin, place] = orders[origin - 1, place]
        grow_tree(graph, slot_cost, pairs.origins[origin], orders[origin], tree)
        _keep_steps(graph, pairs, cost, origin, tree, old, new, room)
        excess[origin] = _renew_pairs(
            graph, pairs, trips, cost, origin, tree, old, new, room, least, added
        )
        if excess[origin] == np.inf:
            _put_added(roads, new, origin, added)
            priced_for = -1
    reprice(roads)
    count, used = signed(new.first_path[-1]), signed(new.first_step[-1])
    return Paths(
        new.first_path, new.last_step[:count], new.flow[:count], new.first_step,
        new.previous[:used], new.arc[:used],
    ), excess  # fmt: skip


@lean
def _keep_steps(
    graph: Graph,
    pairs: Pairs,
    cost: Floats,
    origin: int,
    tree: Tree,
    old: Paths,
    new: Paths,
    room: _Room,
) -> None:
    """Copy the steps that lead to a path in use, and see which of them lie in the tree."""
    renumbered, reached, step_at = room
    root, size = old.first_step[origin], old.first_step[origin + 1] - old.first_step[origin]
    for node in range(len(step_at)):
        step_at[node] = -1
    for step in range(size):
        renumbered[step] = -1
    first, last = pairs.first_pair[origin], pairs.first_pair[origin + 1]
    for path in range(old.first_path[first], old.first_path[last]):
        step = old.last_step[path] - root
        while old.flow[path] > 0 and renumbered[step] < 0:
            renumbered[step] = 0
            step = old.previous[step + root] - root
    used = new.first_step[origin]
    new.previous[used], new.arc[used] = used, 0
    renumbered[0], reached[0], step_at[pairs.origins[origin]] = used, 0.0, used
    for step in range(np.uint64(1), np.uint64(size)):
        if renumbered[step] == 0:
            earlier, arc = old.previous[step + root] - root, old.arc[step + root]
            used = np.uint32(used + 1)
            new.previous[used], new.arc[used] = renumbered[earlier], arc
            renumbered[step], reached[step] = used, reached[earlier] + cost[arc]
            is_in_tree = arc < len(graph.head) and tree.last_link[graph.head[arc]] == arc
            if is_in_tree and step_at[graph.tail[arc]] == renumbered[earlier]:
                step_at[graph.head[arc]] = used
    new.first_step[origin + 1] = used + 1


@lean
def _renew_pairs(
    graph: Graph, pairs: Pairs, trips: Floats, cost: Floats, origin: int, tree: Tree, old: Paths,
    new: Paths, room: _Room, least: Floats, added: Floats,
) -> float:  # fmt: skip
    root, excess = old.first_step[origin], 0.0
    count = signed(new.first_path[pairs.first_pair[origin]])
    for pair in range(pairs.first_pair[origin], pairs.first_pair[origin + 1]):
        least[pair] = tree.label[pairs.destination[pair]]
        home_arc = len(graph.tail) + signed(pair)
        at_home = cost[home_arc] if home_arc < len(cost) else np.inf
        best, best_cost, home, stranded, held = -1, np.inf, -1, 0.0, 0.0
        for path in range(old.first_path[pair], old.first_path[pair + 1]):
            flow, step = old.flow[path], old.last_step[path] - root
            if flow <= 0:
                continue
            held += flow
            if room.reached[step] == np.inf:
                stranded += flow
                continue
            excess += flow * (room.reached[step] - min(least[pair], at_home))
            if old.arc[old.last_step[path]] == home_arc:
                home = count
            elif room.reached[step] < best_cost:
                best, best_cost = count, room.reached[step]
            new.last_step[count], new.flow[count] = room.renumbered[step], flow
            count += 1
        if least[pair] < best_cost * _CHEAPER:
            new.last_step[count] = _trace(graph, tree, origin, pairs.destination[pair], new, room)
            new.flow[count] = 0.0
            best, count = count, count + 1
        # Trips beyond those of the start are those that only a fall in cost would bring out.
        beyond = trips[pair] - held if held > 0 and trips[pair] > held * (1 + 1e-11) else 0.0
        if at_home < np.inf and home < 0:
            step = new.first_step[origin + 1]
            new.previous[step], new.arc[step] = new.first_step[origin], home_arc
            new.first_step[origin + 1], new.last_step[count], new.flow[count] = step + 1, step, 0.0
            home, count = count, count + 1
        if held == 0:
            stranded = trips[pair]
        if stranded > 0 and best >= 0:
            excess = _add_trips(new, origin, best, stranded, added)
        if beyond > 0 and home >= 0:
            excess = _add_trips(new, origin, home, beyond, added)
        new.first_path[pair + 1] = count
    return excess


@lean
def _add_trips(paths: Paths, origin: int, path: int, trips: float, added: Floats) -> float:
    """Returns the excess cost from then on, which is not known."""
    paths.flow[path] += trips
    added[paths.last_step[path] - paths.first_step[origin]] += trips
    return np.inf


@lean
def _trace(graph: Graph, tree: Tree, origin: int, destination: int, new: Paths, room: _Room) -> int:
    """Add the steps that the tree's route still lacks, and return its last."""
    node, missing = destination, 0
    while room.step_at[node] < 0:
        tree.spare[missing] = node
        node, missing = graph.tail[tree.last_link[node]], missing + 1
    step = signed(room.step_at[node])
    for at in range(missing - 1, -1, -1):
        node, used = tree.spare[at], signed(new.first_step[origin + 1])
        new.previous[used], new.arc[used] = step, tree.last_link[node]
        new.first_step[origin + 1], room.step_at[node], step = used + 1, used, used
    return step


@lean
def _put_added(roads: Roads, paths: Paths, origin: int, added: Floats) -> None:
    """`added` has the trips that end at each of the origin's steps, and is left empty."""
    root = signed(paths.first_step[origin])
    for step in range(signed(paths.first_step[origin + 1]) - 1, root, -1):
        trips = added[step - root]
        if trips > 0:
            arc = paths.arc[step]
            nudge_flow(roads, arc, trips)
            added[np.uint32(paths.previous[step] - root)] += trips
            added[step - root] = 0.0
    added[0] = 0.0


@compiled
def grown(array: Ints, used: int, size: int) -> Ints:
    larger = np.empty(size, np.uint32)
    for index in range(used):
        larger[index] = array[index]
    return larger
