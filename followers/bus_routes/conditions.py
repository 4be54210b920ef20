"""The riders of a set of routes, as linear constraints.

A rider is at a stop, or aboard a route at a stop. To board costs the transfer penalty, which the
first boarding gets back. From each origin, potentials bound the times from above, and one rider to
each stop bounds them from below. With equal objectives, both are the quickest times.
"""

from collections import defaultdict

import pyomo.environ as pyo

from ...algebra.pyomo_types import Algebra, Block
from ...algebra.terms import is_constant
from ...models.arrays import Fields
from ...models.errors import InputError
from ..conditions import Conditions

_ONE_PIECE = "the single-level form admits only routes that join all stops"


def _arcs(block: Block) -> list[tuple[str, str, str]]:
    """Each link both ways, with its tail and its head."""
    links = block.follower.streets.links
    return [
        (link.name, *ends)
        for link in links
        for ends in ((link.tail, link.head), (link.head, link.tail))
    ]


def _origins(block: Block) -> list[str]:
    return list(dict.fromkeys(origin for origin, _ in block.pairs))


def add_potentials(block: Block) -> Algebra:
    """Returns their sum, which is greatest at the quickest times."""
    if not all(map(is_constant, (*block.minutes.values(), block.transfer_penalty))):
        raise InputError(
            f"{block.name}: the minutes and the penalty must not depend on the design."
        )
    stops, origins = list(block.follower.streets.nodes), _origins(block)
    minutes, penalty = (
        {a: pyo.value(entry) for a, entry in block.minutes.items()},
        pyo.value(block.transfer_penalty),
    )
    longest = len(stops) * (max(minutes.values()) + penalty)
    block.at_stop = at_stop = pyo.Var(origins, stops, bounds=(0, longest))
    block.aboard = aboard = pyo.Var(origins, block.routes, stops, bounds=(0, longest))
    block.no_quicker_way = rows = pyo.ConstraintList()
    for o in origins:
        at_stop[o, o].fix(0)
        for r in block.routes:
            for i in stops:
                rows.add(aboard[o, r, i] <= at_stop[o, i] + penalty)
                rows.add(at_stop[o, i] <= aboard[o, r, i])
            for a, i, j in _arcs(block):
                slack = longest * (1 - block.uses[r, a])
                rows.add(aboard[o, r, j] <= aboard[o, r, i] + minutes[a] + slack)
    block.time_is = pyo.Constraint(
        block.pairs, rule=lambda _, *w: block.time[w] == at_stop[w] - penalty
    )
    return pyo.quicksum(at_stop.values())


def add_rider_conditions(block: Block) -> Conditions:
    _add_paths(block)
    potentials = add_potentials(block)
    stops, origins, arcs = list(block.follower.streets.nodes), _origins(block), _arcs(block)
    flows: Fields = {"within": pyo.NonNegativeReals}
    block.ride = ride = pyo.Var(origins, block.routes, arcs, **flows)
    block.board = board = pyo.Var(origins, block.routes, stops, **flows)
    block.alight = alight = pyo.Var(origins, block.routes, stops, **flows)
    block.riders_flow = rows = pyo.ConstraintList()
    for o in origins:
        for r in block.routes:
            net = {i: board[o, r, i] - alight[o, r, i] for i in stops}
            for a, i, j in arcs:
                rows.add(ride[o, r, a, i, j] <= (len(stops) - 1) * block.uses[r, a])
                net[i], net[j] = net[i] - ride[o, r, a, i, j], net[j] + ride[o, r, a, i, j]
            for balance in net.values():
                rows.add(balance == 0)
        for i in (stop for stop in stops if stop != o):
            rows.add(sum(alight[o, r, i] - board[o, r, i] for r in block.routes) == 1)
    riding = pyo.quicksum(pyo.value(block.minutes[key[2]]) * flow for key, flow in ride.items())
    boarding = pyo.value(block.transfer_penalty) * pyo.quicksum(board.values())
    block.equal_objectives = pyo.Constraint(expr=riding + boarding <= potentials)
    block.one_piece = pyo.Constraint(expr=block.pieces == 1)
    return Conditions(block, caveats=[_ONE_PIECE])


def _add_paths(block: Block) -> None:
    """A route's stops are one more than its links, have at most two each, and hang together."""
    stops, arcs = list(block.follower.streets.nodes), _arcs(block)
    block.calls = calls = pyo.Var(block.routes, stops, within=pyo.Binary)
    block.starts = starts = pyo.Var(block.routes, stops, within=pyo.Binary)
    block.thread = thread = pyo.Var(block.routes, arcs, within=pyo.NonNegativeReals)
    block.is_a_path = rows = pyo.ConstraintList()
    for r in block.routes:
        degree, net = defaultdict[str, Algebra](int), defaultdict[str, Algebra](int)
        for a, i, j in arcs:
            rows.add(block.uses[r, a] <= calls[r, i])
            rows.add(thread[r, a, i, j] <= len(stops) * block.uses[r, a])
            degree[i] = degree[i] + block.uses[r, a]
            net[i], net[j] = net[i] - thread[r, a, i, j], net[j] + thread[r, a, i, j]
        for i in stops:
            rows.add(calls[r, i] <= degree[i])
            rows.add(degree[i] <= 2 * calls[r, i])
            rows.add(starts[r, i] <= calls[r, i])
            rows.add(net[i] >= calls[r, i] - len(stops) * starts[r, i])
        runs = sum(starts[r, :])
        rows.add(runs <= 1)
        rows.add(block.stops[r] == sum(calls[r, :]))
        rows.add(block.stops[r] == sum(block.uses[r, :]) + runs)
        minutes = (pyo.value(block.minutes[a]) * block.uses[r, a] for a in block.links)
        rows.add(block.length[r] == sum(minutes))
