"""Trials on cases full of ties. No figure may depend on the order of rows, columns or settings.

The leader's own best among tied responses comes from linear programs that SciPy solves, over all
paths or over one rider's arcs.
"""

import itertools
from collections import Counter
from random import Random

import numpy as np
import pandas as pd
import pyomo.environ as pyo
from scipy.optimize import linprog

import equilane as el
from support import LINK_COLUMNS, simple_paths, table

from .invariance import require
from .problems import shuffled

ENDS = ["ac", "ae", "bc", "be", "cd", "ed", "ce", "ad"]


def flat_roads(random):
    """Whole minutes, most of which never rise, past zones of other groups."""
    links = [
        (*it, 100, random.randint(1, 2) + (it == "ad"), random.choice([0, 0, 0.5]), 1)
        for it in ENDS
    ]
    zones = [(it, 100, random.choice([0, 30, 100])) for it in "abcde"]
    return "road-design", {
        "network": table(LINK_COLUMNS, *links),
        "demand": table(
            "origin destination trips protected_share",
            *((it, "d", random.randint(50, 150), random.random()) for it in "ab"),
        ),
        "zones": table("zone persons protected_persons", *zones),
        "added_capacity": 50,
        "budget": 1,
        "objective": random.choice(["total_time", "exposure_protected"]),
    }


def like_groups(random):
    """Groups that can swap routes of other times, tolls and lengths."""
    links = [
        (*it, 300, random.randint(2, 6), 1, 1, random.randint(1, 6), random.choice([0, 0, 1]))
        for it in ENDS
    ]
    groups = [(it, random.choice([1, 1, 2]), random.choice([1, 1, 2])) for it in ("p", "q", "r")]
    trips = [(it, "d", random.randint(300, 900), 0.2, 0.3, 0.5) for it in "ab"]
    return "road-pricing", {
        "network": table([*LINK_COLUMNS, "length", "toll"], *links),
        "demand": table("origin destination trips p_share q_share r_share", *trips),
        "groups": table("group value_of_time pce", *groups),
        "gates": table("gate from to", ("x", "c", "d")),
        "distance_factor": random.choice([0, 0.5]),
        "max_toll": 2,
        "objective": random.choice(["total_time", "welfare", "revenue"]),
    }


def even_headways(random):
    """Waits and rides of five or ten minutes, so that many strategies are as quick."""
    routes = {"k": "abcd", "l": "acd", "n": "bcd", "o": "ad", "u": "cd"}
    rides = [
        (k, 1, *ends, random.choice([5, 5, 10]))
        for k, stops in routes.items()
        for ends in itertools.pairwise(stops)
    ]
    return "transit-network", {
        "segments": table("route pattern from to minutes", *rides),
        "routes": table(
            "route cycle_minutes existing_frequency",
            *((k, 30, random.choice([3, 6, 6])) for k in routes),
        ),
        "transfers": table("from to minutes", ("a", "b", random.choice([0, 5, 10]))),
        "demand": table("origin destination trips", ("a", "d", 90), ("b", "d", 40), ("a", "c", 9)),
        "boarding_penalty": random.choice([0, 0, 5]),
    }


def order_trial(seed):
    random = Random(seed)
    problem, given = (flat_roads, like_groups, even_headways)[seed % 3](random)
    plan = {
        "road-design": {"build": ["-".join(random.choice(ENDS))]},
        "road-pricing": {"toll": {"x": random.choice([0.5, 1, 2])}},
        "transit-network": {"frequency": {random.choice("klnou"): random.choice([3, 6, 12])}},
    }[problem]
    # The leader may also want a route's riders as few, or as many, as they can be.
    route, sign = random.choice("klnou"), random.choice([0, 1, -1]) * ("segments" in given)
    results = []
    for own in (given, shuffled(given, random), shuffled(given, random)):
        m = el.build(el.load(problem, **own))
        if sign:
            riders = (it for key, it in m.transit.load.items() if key[0] == route)
            m.objective.set_value(sign * sum(riders))
        results.append(result := el.evaluate(m, plan))
        said = f"{problem}: {result.warnings}"
        require(not any("indifferent" in it for it in result.warnings), seed, said)
        _require_same(seed, results[0], result)
    if sign:
        best = _least_load(given, result.design["frequency"], route, sign)
        require(abs(result.objective - best) <= 1e-5, seed, f"{result!r}, against {best}")
    if given.get("objective") == "exposure_protected":
        _require_least_exposure(seed, m, given)
    nothing = el.evaluate(m, {})
    for name in (it for it in nothing.metrics if f"{it}_before" in nothing.metrics):
        now, then = nothing.metrics[name], nothing.metrics[f"{name}_before"]
        is_gain = name.startswith(("welfare", "gain"))
        is_same = abs(now - then) <= 1e-6 * (1 + abs(then)) and not (is_gain and abs(now) > 1e-5)
        require(is_same, seed, f"if nothing is done, {name} is {now}, against {then}")
    for name, own in nothing.tables.items():
        for column in (it for it in own if f"{it}_before" in own):
            is_same = np.allclose(own[column], own[f"{column}_before"], 1e-6, 1e-6, equal_nan=True)
            require(is_same, seed, f"if nothing is done, {name}.{column} changes")
    return Counter(solves=4, edits=2)


def _require_same(seed, one, other):
    for name, figure in one.metrics.items():
        is_same = figure == other.metrics[name] or np.isclose(
            figure, other.metrics[name], 1e-6, 1e-6
        )
        require(is_same, seed, f"{name} is {figure} or {other.metrics[name]}")
    for name in one.tables:
        first, second = (_sorted(it.tables[name]) for it in (one, other))
        try:
            pd.testing.assert_frame_equal(first, second[first.columns], rtol=1e-6, atol=1e-5)
        except AssertionError as error:
            require(False, seed, f"the table {name}: {error}")


def _sorted(own):
    return own.sort_values(list(own.select_dtypes(exclude="float")), ignore_index=True)


def _least_load(given, frequency, route, sign):
    """Each pair's program with a node for each call. Then the load, among its best points."""
    ((*_, walk),) = given["transfers"].to_numpy()
    arcs = [("a", "b", walk, None, 0), ("b", "a", walk, None, 0)]
    for k, _, tail, head, minutes in given["segments"].to_numpy():
        arcs += [(tail, (k, tail), given["boarding_penalty"], frequency[k], 0)]
        arcs += [((k, tail), (k, head), minutes, None, k == route), ((k, head), head, 0, None, 0)]
    nodes = list(dict.fromkeys(node for arc in arcs for node in arc[:2]))
    balance, limits = np.zeros((len(nodes), len(arcs) + len(nodes))), []
    for at, (tail, head, _, buses, _) in enumerate(arcs):
        balance[[nodes.index(tail), nodes.index(head)], at] = 1, -1
        if buses is not None:
            limits.append(np.zeros(balance.shape[1]))
            limits[-1][[at, len(arcs) + nodes.index(tail)]] = 1, -buses
    cost = [arc[2] for arc in arcs] + [30] * len(nodes)
    load, total = [sign * arc[4] for arc in arcs] + [0] * len(nodes), 0
    for start, end, trips in given["demand"].to_numpy():
        net = [(it == start) - (it == end) for it in nodes]
        time = linprog(cost, limits, np.zeros(len(limits)), balance, net).fun
        room = [*np.zeros(len(limits)), time + 1e-9]
        total += trips * linprog(load, [*limits, cost], room, balance, net).fun
    return total


def _require_least_exposure(seed, m, given):
    """Over the flows on least-cost paths that leave each rising link's flow as it is."""
    links = given["network"].to_numpy().tolist()
    names = [f"{tail}-{head}" for tail, head, *_ in links]
    time, flow = ([own[it].value for it in names] for own in (m.roads.link_time, m.roads.flow))
    found, slopes = pyo.value(m.exposure["protected"]), []
    for name in names:
        m.roads.flow[name].value += 1
        slopes.append(pyo.value(m.exposure["protected"]) - found)
        m.roads.flow[name].value -= 1
    trips = given["demand"].to_numpy()
    paths = [
        (at, path)
        for at, (start, end, *_) in enumerate(trips)
        for path in simple_paths(links, start, end)
        if sum(time[it] for it in path) <= m.roads.time[start, end].value + 1e-7
    ]
    uses = np.array([[at in path for _, path in paths] for at in range(len(links))], float)
    serves = [[owner == at for owner, _ in paths] for at in range(len(trips))]
    rising = [at for at, it in enumerate(links) if it[4]]
    held = [*trips[:, 2], *(flow[at] for at in rising)]
    best = linprog(slopes @ uses, A_eq=[*serves, *uses[rising]], b_eq=held).fun
    require(abs(found - best) <= 1e-5 * (1 + best), seed, f"exposure is {found}, against {best}")
