"""Optimal strategies as the linear program of Spiess and Florian, for one rider of each pair."""

from collections import defaultdict
from itertools import permutations

import pyomo.environ as pyo

from ...algebra.pyomo_types import Algebra, Block
from ...algebra.ranges import bounds_of
from ...algebra.terms import set_scale
from ...models import limits
from ...models.errors import InputError
from ...models.pairs import Pair
from ...models.transit_network import Node, Step
from ..conditions import Conditions, Form
from ..kkt.conditions import add_kkt_conditions

NO_CUTOFF = 1e30


def add_strategy_program(block: Block) -> dict[Pair, Algebra]:
    """Minimize riding and waiting, where a bus takes no more than its frequency × the wait.

    Returns the time of each pair that some route could serve, those between zones among them.
    """
    network = block.follower.network
    limits.SINGLE_LEVEL_FLOWS.check(block.follower.size(block), block.name)
    pairs = network.served(dict.fromkeys([*block.pairs, *permutations(block.zones, 2)]))
    steps = list(network.steps())
    used = {
        pair: [at for at, step in enumerate(steps)
               if step.tail[0] != "from" or step.tail[1] == pair[0]
               if step.head[0] != "to" or step.head[1] == pair[1]]
        for pair in pairs
    }  # fmt: skip
    stops = list(dict.fromkeys(step.tail[1] for step in steps if step.kind == "board"))
    block.flow = pyo.Var([(*w, at) for w in pairs for at in used[w]], within=pyo.NonNegativeReals)
    for share in block.flow.values():
        set_scale(share, 1.0)
    # In hours, and before the wait factor.
    block.headway = pyo.Var(
        [(*w, stop) for w in pairs for stop in stops], within=pyo.NonNegativeReals
    )
    block.conservation, block.first_bus = pyo.ConstraintList(), pyo.ConstraintList()
    block.totals = pyo.ConstraintList()

    def minutes(step: Step) -> Algebra:
        if step.kind in ("walk", "board"):
            return block.boarding_penalty if step.kind == "board" else step.minutes
        ride = block.minutes[network.rides[step.ride][:3]] + step.minutes
        return ride + block.boarding_penalty if step.kind == "change" else ride

    def buses(place: object) -> Algebra:
        assert isinstance(place, int)
        return network.rides[place].share * block.frequency[network.rides[place].route]

    # In hours: by how much a connection is rarer than the buses that come to it.
    block.missed = pyo.VarList(domain=pyo.NonNegativeReals)

    times, carried = {}, defaultdict[object, list[Algebra]](list)
    for pair in pairs:
        flows = [(steps[at], block.flow[*pair, at]) for at in used[pair]]
        net: dict[Node, Algebra] = {("from", pair[0]): -1, ("to", pair[1]): 1}
        hours = [block.headway[*pair, stop] for stop in stops]
        for step, flow in flows:
            net[step.tail] = net.get(step.tail, 0) + flow
            net[step.head] = net.get(step.head, 0) - flow
            if step.kind == "board":
                block.first_bus.add(flow <= buses(step.ride) * block.headway[*pair, step.tail[1]])
            elif step.kind in ("change", "sit"):
                hours.append(missed := block.missed.add())
                coming, going = buses(step.ride), buses(step.head[1])
                block.first_bus.add(flow * (coming - going) <= coming * going * missed)
            if step.kind == "change" and pair in block.pairs:
                carried[True, step.head[1]].append(block.trips[pair] * flow)
            if step.kind != "walk" and pair in block.pairs:
                carried[step.kind == "board", step.ride].append(block.trips[pair] * flow)
        del net["to", pair[1]]
        for balance in net.values():
            block.conservation.add(balance == 0)
        wait = 60 * block.wait_factor * sum(hours)
        times[pair] = wait + sum(minutes(step) * flow for step, flow in flows)
        if pair in block.pairs:
            block.totals.add(block.time[pair] == times[pair])
            wait += sum(step.minutes * flow for step, flow in flows if step.kind == "change")
            block.totals.add(block.wait[pair] == wait)
            boarded = sum(flow for step, flow in flows if step.kind in ("board", "change"))
            block.totals.add(block.boardings[pair] == boarded)
    for at, segment in enumerate(block.segments):
        block.totals.add(block.boarding[segment] == sum(carried[True, at]))
        block.totals.add(block.load[segment] == sum(carried[False, at]))
    block.objective = pyo.Objective(expr=sum(times.values()))
    return times


def add_strategy_conditions(block: Block, form: Form) -> Conditions:

    if len(block.zones) and bounds_of(block.cutoff)[0] < NO_CUTOFF:
        raise InputError(
            f"{block.name}.cutoff is a step, which one level cannot state. Use `decay`."
        )
    times = add_strategy_program(block)
    conditions: Conditions = add_kkt_conditions(block, form)

    def access(_: Block, i: str) -> Algebra:
        reached = (j for j in block.zones if (i, j) in times)
        others = sum(block.amenities[j] * pyo.exp(-block.decay * times[i, j]) for j in reached)
        return block.access[i] == block.amenities[i] + others

    block.reach = pyo.Constraint(block.zones, rule=access)
    sure = [route for route, frequency in block.frequency.items() if bounds_of(frequency)[0] > 0]
    if len(block.follower.network.served(times, sure)) < len(times):
        conditions.caveats.append("it leaves out the plans under which some pair has no service")
    tied = (block.wait, block.boardings, block.load, block.boarding, block.out_of_reach)
    conditions.loose += [
        (entry, "only times are unique") for part in tied for entry in part.values()
    ]
    conditions.loose += [
        (entry, "it has no service") for w, entry in block.time.items() if w not in times
    ]
    return conditions
