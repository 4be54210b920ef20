"""A convex choice among modes as constraints: least routes, optimal strategies and the logit."""

import math

import numpy as np
import pyomo.environ as pyo

from ...algebra.arrays import numbers_of
from ...algebra.pyomo_types import Algebra, Block
from ...algebra.ranges import bounds_of
from ...algebra.terms import is_constant, tighten
from ...models.delay import BPR
from ...models.errors import InputError
from ...models.multimodal import MODES
from ..conditions import Conditions, Form
from ..groups.conditions import add_route_choice
from ..guard import drop_guards
from ..transit.block import add_transit
from .pivot import Classes, chosen


def add_mode_conditions(block: Block, form: Form) -> Conditions:
    if form.segments is not None:
        raise InputError(
            f"{block.name} has a logit, which does not fit the linear form (.lp, .mps, --method "
            "milp). The nonlinear form takes it: export to .nl or .gms."
        )
    conditions, classes, block.ties = Conditions(block), Classes(block), pyo.ConstraintList()
    _add_riders(block, classes, conditions, form)
    _add_drivers(block, classes, conditions, form)
    pairs, groups = list(block.pairs), list(block.group.values())
    then = [
        np.array([numbers_of(own.component(f"{mode}_cost_before")) for own in groups])
        for mode in MODES[:2]
    ]
    usual, made = classes.usual_cost(*then), {}
    for at, name in enumerate(block.classes):
        own, gains = groups[group := classes.group[at]], block.of_class[name].gain
        for place, pair in enumerate(pairs):
            today = classes.shares[:, at, place].tolist()
            car_rise, bus_rise = (
                cost[pair] - before.item(group, place) if share else 0.0
                for cost, before, share in zip(
                    (own.car_cost, own.bus_cost), then, today, strict=False
                )
            )
            total, shares = chosen(today, car_rise, bus_rise, block.sensitivity, pyo.exp)
            block.ties.add(block.sensitivity * gains[pair] == pyo.log(total))
            for mode, share in zip(MODES, shares, strict=True):
                made[name, pair, mode] = classes.trips.item(at, place) * share
        for mode in MODES:
            block.ties.add(block.class_trips[name, mode] == sum(made[name, w, mode] for w in pairs))
        costs = zip(classes.trips[at].tolist(), usual[at].tolist(), gains.values(), strict=True)
        block.ties.add(block.class_cost[name] == sum(n * (cost - gain) for n, cost, gain in costs))
    for pair in pairs:
        for mode, output in zip(MODES, (block.car_trips, block.bus_trips), strict=False):
            block.ties.add(output[pair] == sum(made[name, pair, mode] for name in block.classes))
    for (group, *pair), cars in block.cars.items():
        own = (
            name
            for name, at in zip(block.classes, classes.group, strict=True)
            if block.groups.at(at + 1) == group
        )
        block.ties.add(cars == sum(made[name, tuple(pair), "car"] for name in own))
    return conditions


def _add_riders(block: Block, classes: Classes, conditions: Conditions, form: Form) -> None:
    ridden = [pair for pair, is_so in zip(block.pairs, classes.is_ridden, strict=True) if is_so]
    for segment, ride in block.ride.items():
        block.ties.add(ride == block.minutes[segment])
    if ridden:
        block.riders = riders = pyo.Block()
        add_transit(
            riders, block.follower.transit, block.frequency, dict.fromkeys(ridden, 1.0),
            wait_factor=block.wait_factor, boarding_penalty=block.boarding_penalty,
        )  # fmt: skip
        for segment in block.segments:
            riders.minutes[segment] = block.minutes[segment]
        drop_guards(riders)
        conditions.caveats += riders.follower.add_conditions(riders, form).caveats
    for group, own in block.group.items():
        for pair, cost in own.bus_cost.items():
            if ridden and pair in block.riders.pairs:
                block.ties.add(
                    cost == block.riders.time[pair] + block.fare / block.value_of_time[group]
                )
            else:
                conditions.loose.append((cost, "nobody rides there"))


def _add_drivers(block: Block, classes: Classes, conditions: Conditions, form: Form) -> None:
    follower, most = block.follower, float(classes.trips.sum())

    def time(link: str, flow: Algebra) -> Algebra:
        inputs = follower.curve_inputs(block, link)
        return block.open[link] * follower.curve(block).time(flow, *inputs)

    for link in block.links:
        tighten(block.flow[link], 0, most)
        is_plain = block.curve == BPR and is_constant(block.open[link])
        if not (is_plain and bounds_of(block.capacity[link])[0] > 0):
            conditions.caveats.append(
                f"some design may leave {block.name}'s link {link} with no time"
            )
        ends = (
            (bounds_of(time(link, 0.0))[0], bounds_of(time(link, most))[1])
            if is_plain
            else (0, math.inf)
        )
        tighten(block.link_time[link], *ends)
        block.ties.add(block.link_time[link] == time(link, block.flow[link]))
    block.cars = pyo.Var(block.groups, block.pairs, within=pyo.NonNegativeReals)
    block.choice = pyo.Block(block.groups)
    for at, (group, own) in enumerate(block.choice.items()):
        travellers = classes.trips[classes.group == at].sum(axis=0).tolist()
        trips = {pair: block.cars[group, *pair] for pair in block.pairs}
        for cars, all_of_them, today in zip(
            trips.values(), travellers, classes.cars[at].tolist(), strict=True
        ):
            cars.setub(all_of_them)
            cars.set_value(today)
        cost = {
            a: follower.cost(block, a) + follower.money(block, a) / block.value_of_time[group]
            for a in block.links
        }
        add_route_choice(
            own, conditions, form, cost, trips, dict(block.group[group].car_cost.items()), most
        )
    for link in block.links:
        block.ties.add(block.flow[link] == sum(own.flow[link] for own in block.choice.values()))
