"""A model's truth by plain means: `pyo.value`, every simple path, SciPy, and every plan in turn.

It imports nothing from the package. Variables named `helper...` are left to a linear program.
"""

import itertools
import math

import numpy as np
import pyomo.environ as pyo
from scipy.optimize import linprog, minimize

from support import simple_paths

from .traffic import equilibrium, mode_choice, paths_of, put

GRID = 4


def least_costs(block):
    cost = {link: pyo.value(block.cost[link]) for link in block.links}
    for pair in block.pairs:
        paths = paths_of(block, lambda link: pyo.value(block.open[link]) > 0.5, pair)
        put([block.time[pair]], [min((sum(map(cost.get, it)) for it in paths), default=math.inf)])
    return True


def strategies(block):
    """Each pair's linear program, with a node for each end of each segment."""
    network, value = block.follower.network, pyo.value
    walks = {(b, a): it for a, b, it in network.transfers}
    walks |= {(a, b): it for a, b, it in network.transfers}
    arcs = [(*ends, it, None) for ends, it in walks.items()]
    for zone, stop, minutes in network.access:
        arcs += [(("from", zone), stop, minutes, None), (stop, ("to", zone), minutes, None)]
    for ride in network.rides:
        start, end = ("start", *ride[:3]), ("end", *ride[:3])
        arcs += [(end, ("start", *ride[:2], ride.number + 1), 0, None)]
        buses = ride.share * ride.may_board * value(block.frequency[ride.route])
        arcs += [(ride.tail, start, value(block.boarding_penalty), buses)]
        arcs += [(start, end, value(block.minutes[ride[:3]]), None)]
        arcs += [(end, ride.head, 0, None)] * ride.may_alight
    for *places, minutes, is_seated in network.connections:
        one, other = (network.rides[at] for at in places)
        coming, going = (it.share * value(block.frequency[it.route]) for it in (one, other))
        if coming and going:
            minutes += 60 * value(block.wait_factor) * (1 / min(coming, going) - 1 / coming)
            minutes += 0 if is_seated else value(block.boarding_penalty)
            arcs += [(("end", *one[:3]), ("start", *other[:3]), minutes, None)]
    nodes = list(dict.fromkeys(node for arc in arcs for node in arc[:2]))
    balance, limits = np.zeros((len(nodes), len(arcs) + len(nodes))), []
    for at, (tail, head, _, buses) in enumerate(arcs):
        balance[[nodes.index(tail), nodes.index(head)], at] = 1, -1
        if buses is not None:
            limits.append(np.zeros(balance.shape[1]))
            limits[-1][[at, len(arcs) + nodes.index(tail)]] = 1, -buses
    cost = [arc[2] for arc in arcs] + [60 * value(block.wait_factor)] * len(nodes)
    times = {}
    for i, j in {*block.pairs, *itertools.permutations(block.zones, 2)}:
        net = [(it == ("from", i)) - (it == ("to", j)) for it in nodes]
        solved = linprog(cost, limits, np.zeros(len(limits)), balance, net)
        times[i, j] = solved.fun if solved.success else math.inf
    put(block.time.values(), map(times.get, block.pairs))
    for i in block.zones:
        away = {j: times.get((i, j), 0) for j in block.zones}
        reached = [
            value(block.amenities[j]) * math.exp(-value(block.decay) * away[j]) for j in away
        ]
        put(
            [block.access[i], block.out_of_reach[i]],
            [sum(reached), sum(map(math.isinf, away.values()))],
        )
    return True


def route_riders(block):
    """Each route must be one of the simple paths. Times fall until no ride makes one shorter."""
    links, value = block.follower.streets.links, pyo.value
    stops = list(block.follower.streets.nodes)
    rides = []
    for r in block.routes:
        own = [it for it in links if value(block.uses[r, it.name]) > 0.5]
        arcs = [
            (*ends, value(block.minutes[it.name]))
            for it in own
            for ends in ((it.tail, it.head), (it.head, it.tail))
        ]
        ways = [
            (i, j, it)
            for i, j in itertools.permutations(stops, 2)
            for it in simple_paths(arcs, i, j)
        ]
        if own and not any(len(way) == len(own) for *_, way in ways):
            return False
        rides += [(i, j, sum(arcs[at][2] for at in way)) for i, j, way in ways]
        put(
            [block.stops[r], block.length[r]], [len(own) + bool(own), sum(it[2] for it in arcs) / 2]
        )
    time = {(i, j): 0 if i == j else math.inf for i in stops for j in stops}
    for _, origin, (i, j, minutes) in itertools.product(stops, stops, rides):
        change = value(block.transfer_penalty) * (i != origin)
        time[origin, j] = min(time[origin, j], time[origin, i] + change + minutes)
    put(block.time.values(), map(time.get, block.pairs))
    put([block.pieces], [len({min(j for j in stops if time[i, j] < math.inf) for i in stops})])
    return block.pieces.value == 1


def room_in(constraints):
    """One figure for each side of each constraint, which is negative where it is broken."""
    sides = []
    for row in constraints:
        body, lower, upper = pyo.value(row.body), row.lb, row.ub
        size = max(abs(lower or 0), abs(upper or 0), 1)
        sides += [] if lower is None else [(body - lower) / size]
        sides += [] if upper is None else [(upper - body) / size]
    return sides


def solve_linear(variables, figures):
    """Minimize the first of `figures()`, with the others at least 0. All are linear."""
    table = []
    for point in np.vstack([np.zeros(len(variables)), np.eye(len(variables))]):
        put(variables, point)
        table.append(figures())
    start, slopes = np.array(table[0]), (np.array(table[1:]) - table[0]).T
    moves = np.append(False, slopes[1:].any(axis=1))
    bounds = [it.bounds for it in variables]
    solved = linprog(slopes[0], -slopes[moves], start[moves], bounds=bounds)
    if solved.success:
        put(variables, solved.x)
    return solved.success


def own_program(block):
    variables, rows = list(block.y.values()), list(block.component_data_objects(pyo.Constraint))

    def figures(point=None):
        put(variables, [it.value for it in variables] if point is None else point)
        return [pyo.value(block.goal), *room_in(rows)]

    if block.is_linear:
        return solve_linear(variables, figures)
    solved = minimize(
        lambda point: figures(point)[0],
        np.ones(len(variables)),
        jac="3-point",
        bounds=[(it.lb + 1e-12, it.ub) for it in variables],
        constraints={"type": "ineq", "fun": lambda point: figures(point)[1:]},
        method="SLSQP",
        options={"ftol": 1e-15, "maxiter": 300},
    )
    return min(figures(solved.x)[1:]) > -1e-7


class BruteForce:
    """`today` gives the problem's own variables by name, as they are if nothing is done."""

    def __init__(self, model, today):
        self.model = model
        self.blocks = [it for it in model.block_data_objects() if hasattr(it, "follower")]
        inside = {id(own) for it in self.blocks for own in it.block_data_objects()}

        def outside(kind):
            found = model.component_data_objects(kind, active=True)
            return [it for it in found if id(it.parent_block()) not in inside]

        (self.goal,), self.rows = outside(pyo.Objective), outside(pyo.Constraint)
        self.sign = 1 if self.goal.is_minimizing() else -1
        self.helpers = [it for it in outside(pyo.Var) if it.name.startswith("helper")]
        self.design = [it for it in outside(pyo.Var) if not it.name.startswith("helper")]
        self.values = list(map(values_of, self.design))
        self.metrics = list(model.component_data_objects(pyo.Expression, descend_into=False))

        constants = {it.name: it.value for it in self.design if it.fixed and "extra" not in it.name}
        put(self.design, [(constants | today).get(it.name, 0) for it in self.design])
        for block in self.blocks:
            for _ in range(2):
                for before in block.component_objects(pyo.Param):
                    if before.local_name.endswith("_before"):
                        outputs = model.find_component(before.name.removesuffix("_before"))
                        before.store_values({at: it.value or 0.0 for at, it in outputs.items()})
                respond(block, is_today=True)
        if hasattr(model, "revenue_before"):
            model.revenue_before.set_value(pyo.value(model.revenue))
            model.trips_made_before.store_values({g: it() for g, it in model.trips_made.items()})
        if hasattr(model, "outlay_before"):
            model.outlay_before.set_value(pyo.value(model.outlay))
        self.before = self.measure()

    def measure(self):
        return {
            it.name: pyo.value(it)
            for it in self.metrics
            if not it.parent_component().is_indexed()
            and not it.name.startswith("helper")
            # Equally quick strategies may differ in these.
            and it.name not in ("mean_wait", "mean_boardings")
        }

    def score(self, numbers, tolerance=1e-9):
        """The objective, as one to minimize. It is infinite for a plan that is not feasible."""
        put(self.design, numbers)
        if not all(list(map(respond, self.blocks))):
            return math.inf
        tied = [it for it in self.blocks if getattr(it, "is_linear", False)]
        levels = [pyo.value(it.goal) + 1e-10 for it in tied]
        rows = [
            *self.rows,
            *(row for it in tied for row in it.component_data_objects(pyo.Constraint)),
        ]

        def figures():
            ties = [level - pyo.value(it.goal) for it, level in zip(tied, levels, strict=True)]
            return [self.sign * pyo.value(self.goal), *room_in(rows), *ties]

        free = [*self.helpers, *(y for it in tied for y in it.y.values())]
        if free and not solve_linear(free, figures):
            return math.inf
        value, *room = figures()
        for flow in (it for block in self.blocks for it in getattr(block, "flow", {}).values()):
            room += [] if flow.ub is None else [(flow.ub - flow.value) / max(flow.ub, 1)]
        return value if min(room, default=0) >= -max(tolerance, 1e-7 * bool(free)) else math.inf

    def is_allowed(self, numbers):
        return all(
            min(own) - 1e-6 <= number <= max(own) + 1e-6 if it.is_continuous() else number in own
            for it, own, number in zip(self.design, self.values, numbers, strict=True)
        )

    def best(self):
        """Over all whole numbers, and a grid of the continuous ones."""
        return min(map(self.score, self.plans()), default=math.inf)

    def plans(self):
        whole = [it for it in self.rows if it.parent_component().name in ("count", "one_type")]
        for numbers in itertools.product(*self.values):
            put(self.design, numbers)
            if min(room_in(whole), default=0) >= -1e-9:
                yield numbers


def respond(block, is_today=False):
    if hasattr(block, "uses"):
        return route_riders(block)
    if hasattr(block, "classes"):
        return mode_choice(block, is_today)
    if hasattr(block, "segments"):
        return strategies(block)
    if hasattr(block, "curve"):
        return equilibrium(block, is_today)
    return least_costs(block) if hasattr(block, "pairs") else own_program(block)


def values_of(variable):
    if variable.fixed:
        return [variable.value]
    if variable.domain.isfinite():
        return [it for it in variable.domain if variable.lb <= it <= variable.ub]
    if variable.is_integer():
        return list(range(math.ceil(variable.lb), math.floor(variable.ub) + 1))
    return np.unique(np.linspace(variable.lb, variable.ub, GRID)).tolist()
