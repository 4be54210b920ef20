"""Equilibria on every simple path, by shifting trips between two choices at a time."""

import itertools
import math

import numpy as np
import pyomo.environ as pyo
from scipy.optimize import brentq

from support import simple_paths

PAST_A_POLE = 1e12
MODES = "car", "bus", "other"


def put(variables, numbers):
    for variable, number in zip(variables, numbers, strict=True):
        variable.set_value(float(number), skip_validation=True)


def paths_of(block, is_open, pair):
    links = [it for it in block.follower.network.links if is_open(it.name)]
    arcs = [(it.tail, it.head, it.name) for it in links]
    arcs += [(head, tail, name) for tail, head, name in arcs if block.follower.is_two_way]
    return [[arcs[at][2] for at in path] for path in simple_paths(arcs, *pair)]


class Traffic:
    """With groups, a pair begins with its group. All flows are in cars.

    Under a logit the network must have no cycle, so that its walks are its simple paths.
    """

    def __init__(self, block, trips, charge):
        self.block, self.curve = block, block.curve.time
        self.theta = pyo.value(getattr(block, "logit", math.inf))
        names = block.curve.inputs
        self.inputs = {a: [pyo.value(block.component(it)[a]) for it in names] for a in block.links}
        self.extra = {a: pyo.value(block.surcharge[a]) for a in block.links}
        self.flow, self.buses = (dict.fromkeys(block.links, 0.0) for _ in range(2))
        self.paths = {pair: paths_of(block, self.is_open, pair[-2:]) for pair in trips}
        self.charges = {w: [charge(w, path) for path in own] for w, own in self.paths.items()}
        self.used = {pair: [0.0] * len(own) for pair, own in self.paths.items()}
        for pair, own in self.paths.items():
            for at in range(len(own)):
                self.add(pair, at, trips[pair] / len(own))

    def is_open(self, a):
        return pyo.value(self.block.open[a]) > 0.5 and pyo.value(self.block.capacity[a]) > 0

    def add(self, pair, at, trips):
        self.used[pair][at] += trips
        for a in self.paths[pair][at]:
            self.flow[a] += trips

    def link_cost(self, a, more=0.0):
        load = max(self.flow[a] + more, 0.0) + self.buses[a]
        if load >= getattr(self.curve, "pole", math.inf) * self.inputs[a][1]:
            return PAST_A_POLE * (1 + load)
        return pyo.value(self.curve(load, *self.inputs[a])) + self.extra[a]

    def path_cost(self, pair, at, more=0.0):
        return self.charges[pair][at] + sum(self.link_cost(a, more) for a in self.paths[pair][at])

    def logsum_and_mean(self, pair):
        costs = np.array([self.path_cost(pair, at) for at in range(len(self.paths[pair]))])
        if self.theta == math.inf:
            return min(costs), min(costs)
        weights = np.exp(-self.theta * (costs - min(costs)))
        return min(costs) - math.log(sum(weights)) / self.theta, weights @ costs / sum(weights)

    def _shift(self, pair, one, other):
        own, used = self.paths[pair], self.used[pair]
        off, on = (sorted({*own[i]} - {*own[j]}) for i, j in ((one, other), (other, one)))

        def saving(trips):
            time = sum(self.link_cost(a, -trips) for a in off)
            time -= sum(self.link_cost(a, trips) for a in on)
            crowd = math.log(max(used[one] - trips, 1e-300) / max(used[other] + trips, 1e-300))
            return time + self.charges[pair][one] - self.charges[pair][other] + crowd / self.theta

        if not (used[one] > 0 and saving(0) > 1e-11):
            return 0.0
        trips = used[one] if saving(used[one]) >= 0 else brentq(saving, 0, used[one], xtol=1e-13)
        self.add(pair, one, -trips), self.add(pair, other, trips)
        return trips

    def _meet(self, pair, wanted):
        """Each path gains or loses trips, or under a logit all do in proportion."""
        used, moved = self.used[pair], 0.0
        if self.theta < math.inf:
            shares, first = np.array(used) / sum(used), sum(used)

            def lacking(trips):
                for at, share in enumerate(shares):
                    self.add(pair, at, share * trips - used[at])
                return wanted(pair, self.logsum_and_mean(pair)[len(pair) == 2]) - trips

            lacking(made := brentq(lacking, 1e-9, 1e4, xtol=1e-13))
            return abs(made - first)

        def wanting(more, at):
            return wanted(pair, self.path_cost(pair, at, more)) - sum(used) - more

        for at in range(len(used)):
            if wanting(more := -used[at], at) > 0:
                more = brentq(wanting, more, 1e4, at, xtol=1e-13)
            self.add(pair, at, more)
            moved = max(moved, abs(more))
        return moved

    def settle(self, wanted=None, after_each_round=lambda: None):
        """`wanted` gives a pair's trips at a cost."""
        for _ in range(5000):
            moved = 0.0
            for pair, own in self.paths.items():
                for ends in itertools.permutations(range(len(own)), 2):
                    moved = max(moved, self._shift(pair, *ends))
                moved = max(moved, self._meet(pair, wanted) if wanted else 0)
            after_each_round()
            if moved < 1e-9:
                break
        times = [self.link_cost(a) - self.extra[a] if self.is_open(a) else 0 for a in self.flow]
        put(self.block.flow.values(), self.flow.values())
        put(self.block.link_time.values(), times)
        return max(times) < PAST_A_POLE


def equilibrium(block, is_today):
    has_groups = hasattr(block, "groups")
    costs, made = (block.cost, block.trips_made) if has_groups else (block.time, block.trips)

    def charge(pair, path):
        if not has_groups:
            return 0.0
        return pyo.value(sum(block.toll[a] for a in path) / block.value_of_time[pair[0]])

    def cars(pair):
        """How many cars one of its vehicles counts as."""
        return block.follower.pce.get(pair[0], 1) if has_groups else 1

    def wanted(pair, cost):
        put([costs[pair]], [cost])
        return cars(pair) * pyo.value(made[pair])

    put(costs.values(), [10] * len(costs))
    traffic = Traffic(block, {w: cars(w) * pyo.value(block.trips[w]) for w in block.pairs}, charge)
    if not all(traffic.paths.values()):
        return False
    is_elastic = (has_groups and not is_today) or hasattr(block, "has_plain_curves")
    fits = traffic.settle(wanted if is_elastic else None)
    for pair in block.pairs:
        logsum, mean = traffic.logsum_and_mean(pair)
        put([costs[pair]], [logsum if has_groups else mean])
        if hasattr(block, "logsum"):
            put([block.logsum[pair]], [logsum])
    for (group, a), variable in block.group_flow.items() if has_groups else ():
        own = (zip(traffic.paths[w], traffic.used[w], strict=True) for w in made if w[0] == group)
        in_cars = sum(trips for path, trips in itertools.chain(*own) if a in path)
        put([variable], [in_cars / cars((group,))])
    return fits


def by_common_lines(block, origin, destination):
    """The best set of the routes that go there with no change. Nobody here gains by changing."""
    lines = []
    for route in block.routes:
        rides = [it for it in block.follower.transit.rides if it.route == route]
        if (rides[0].tail, rides[-1].head) == (origin, destination):
            minutes = block.boarding_penalty + sum(block.ride[it[:3]] for it in rides)
            lines.append((pyo.value(block.frequency[route]), pyo.value(minutes)))
    sets = (it for size in range(len(lines)) for it in itertools.combinations(lines, size + 1))
    wait = 60 * pyo.value(block.wait_factor)
    return min((wait + sum(f * t for f, t in own)) / sum(f for f, _ in own) for own in sets)


def mode_choice(block, is_today):
    value, follower = pyo.value, block.follower
    observed = {
        (g, *w): np.array([value(own.observed[mode, *w]) for mode in MODES])
        for g, own in block.group.items()
        for w in block.pairs
    }

    def charge(pair, path):
        money = (block.toll[a] + block.car_cost * follower.network.by_name[a].length for a in path)
        return value(sum(money) / block.value_of_time[pair[0]])

    def run_buses():
        for ride, links in zip(follower.transit.rides, follower.streets, strict=True):
            delay = sum(
                (traffic.link_cost(a) - traffic.extra[a] - value(block.free_flow_time[a]))
                * value(block.bus_delay * (1 - block.bus_lane[a]))
                for a in links
            )
            put([block.ride[ride[:3]]], [value(block.minutes[ride[:3]]) + delay])
        for g, *w in observed:
            fare = value(block.fare / block.value_of_time[g])
            put([block.group[g].bus_cost[*w]], [by_common_lines(block, *w) + fare])

    def choices(pair, car_cost):
        """For those with a car and those without: the trips by mode, and the logit's sum."""
        (g, *w), (car, bus, other) = pair, observed[pair]
        own, carless = block.group[g], value(block.no_car[g]) * (car + bus + other)
        rises = car_cost - own.car_cost_before[*w], own.bus_cost[*w] - own.bus_cost_before[*w], 0
        weights = np.exp([-value(block.sensitivity * it) * (not is_today) for it in rises])
        for drivers, others in ((car, bus + other - carless), (0, carless)):
            today = np.array([drivers, *(others * it / (bus + other) for it in (bus, other))])
            total = today @ weights / today.sum()
            yield today * weights / total, total

    traffic = Traffic(block, {pair: trips[0] for pair, trips in observed.items()}, charge)
    for ride, links in zip(follower.transit.rides, follower.streets, strict=True):
        for a in links:
            buses = block.bus_pce * block.frequency[ride.route] * (1 - block.bus_lane[a])
            traffic.buses[a] += value(buses)
    run_buses()
    traffic.settle(lambda pair, cost: next(choices(pair, cost))[0][0], run_buses)
    put(block.class_trips.values(), [0] * len(block.class_trips))
    put(block.class_cost.values(), [0] * len(block.classes))
    for pair in observed:
        cost = traffic.logsum_and_mean(pair)[0]
        put([block.group[pair[0]].car_cost[pair[1:]]], [cost])
        for holding, (trips, total) in zip(("car", "no_car"), choices(pair, cost), strict=True):
            name = f"{pair[0]}_{holding}"
            block.class_cost[name].value -= sum(trips) * math.log(total) / value(block.sensitivity)
            for mode, made in zip(MODES, trips, strict=True):
                block.class_trips[name, mode].value += made
    return True
