"""Small synthetic cases, and second opinions that share no code with the package."""

import itertools
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from pyomo.core.expr import as_numeric
from scipy.optimize import minimize

import equilane as el
from equilane.evaluation.log import Log
from equilane.evaluation.task import Task
from equilane.solvers.running.budget import Budget

ROOT = Path(__file__).parents[1]
DATA = ROOT.parent / "shared" / "data"
LINK_COLUMNS = ["from", "to", "capacity", "free_flow_time", "b", "power"]
NETWORK = "from,to,capacity,free_flow_time\n007,Évora,1200.5,2.5\nÉvora,7,800,4\n007,7,500,7.25\n"
DEMAND = "origin,destination,trips,protected_share\n007,7,1500,0.25\n007,Évora,300.5,0.5\n"
TNTP = """<NUMBER OF ZONES> 2
<FIRST THRU NODE> 3
<NUMBER OF LINKS> 4
<TOLL FACTOR> 0.5
<END OF METADATA>
~ from to capacity length free_flow_time b power speed toll type ;
1 9000000001 10 1 0 0.15 4 0 2 1 ;
9000000001 2 10 3 5 0 0 0 0 1 ;
9000000001 2 10 3 4 1 0.5 0 0 1 ;
77 78 10 1 1 0.15 4 0 0 1 ;
"""
TRIPS = "<TOTAL OD FLOW> 12\n<END OF METADATA>\nOrigin 1\n1 : 2; 2 : 10;\n"


def table(columns, *rows):
    return pd.DataFrame(
        list(rows), columns=columns.split() if isinstance(columns, str) else columns
    )


def answered(read, **settings):
    """What `read` gives with these settings, all of which its one refusal must offer."""
    with pytest.raises(el.InputError) as refusal:
        read()
    for name, value in settings.items():
        assert f"--set {name}={str(value).lower()}" in " ".join(refusal.value.problems).lower()
    return read(**settings)


def braess(**settings):
    """Six trips cost 83 each, and 92 once the bridge is built (Braess, 1968)."""
    tiny = 1e-8
    return el.load(
        "road-design",
        network=table(
            LINK_COLUMNS,
            ("s", "a", 1, tiny, 10 / tiny, 1),
            ("a", "t", 1, 50, 0.02, 1),
            ("s", "b", 1, 50, 0.02, 1),
            ("b", "t", 1, tiny, 10 / tiny, 1),
        ),
        demand=table("origin destination trips", ("s", "t", 6)),
        projects=table(["project", *LINK_COLUMNS], ("bridge", "a", "b", 1, 10, 0.1, 1)),
        **settings,
    )


def random_tables(seed, nodes=6, projects=7, pairs=4):
    """A synthetic ring with chords, with widenings and new links as projects."""
    random = np.random.default_rng(seed)
    ring = [(n, (n + 1) % nodes) for n in range(nodes)]
    others = [pair for pair in itertools.permutations(range(nodes), 2) if pair not in ring]
    others = [others[at] for at in random.permutation(len(others))]

    def link(ends):
        return *ends, random.uniform(20, 60), random.uniform(1, 9), 0.15, random.choice([1, 2, 4])

    links = [link(ends) for ends in ring + others[:nodes]]
    rows = []
    for at in range(projects):
        if at % 2:
            rows.append(
                (
                    f"p{at}",
                    random.integers(1, 6),
                    random.uniform(10, 40),
                    *links[at][:2],
                    *[None] * 4,
                )
            )
        else:
            rows.append((f"p{at}", random.integers(1, 6), None, *link(others[nodes + at])))
    trips = [
        (*others[-1 - at], random.uniform(30, 90), random.uniform(0.1, 0.9)) for at in range(pairs)
    ]
    return {
        "network": table(LINK_COLUMNS, *links),
        "demand": table("origin destination trips protected_share", *trips),
        "projects": table(["project", "cost", "added_capacity", *LINK_COLUMNS], *rows),
    }


def random_case(seed, size=None, **settings):
    return el.load("road-design", **random_tables(seed, **(size or {})), **settings)


def simple_paths(links, start, end, seen=()):
    if start == end:
        yield ()
        return
    for at, (tail, head, *_) in enumerate(links):
        if tail == start and head not in seen:
            yield from ((at, *rest) for rest in simple_paths(links, head, end, (*seen, start)))


def equilibrium_over_all_paths(links, trips):
    """Link flows and each pair's time, by SciPy on Beckmann's program over every simple path."""
    paths = [
        (at, path)
        for at, (start, end, _) in enumerate(trips)
        for path in simple_paths(links, start, end)
    ]
    uses = np.array([[link in path for _, path in paths] for link in range(len(links))], float)
    serves = np.array([[owner == at for owner, _ in paths] for at in range(len(trips))], float)
    volumes = np.array([volume for *_, volume in trips], float)
    capacity, time, b, power = np.array([link[2:6] for link in links], float).T
    size = volumes @ serves

    def costs(flow):
        return time * (1 + b * (flow / capacity) ** power)

    def beckmann(shares):
        flow = uses @ (np.maximum(shares, 0) * size)
        area = time @ (flow + b * capacity / (power + 1) * (flow / capacity) ** (power + 1))
        return area / volumes.sum(), costs(flow) @ uses * size / volumes.sum()

    solved = minimize(
        beckmann,
        (1 / serves.sum(axis=1)) @ serves,
        jac=True,
        bounds=[(0, 1)] * len(paths),
        constraints={
            "type": "eq",
            "fun": lambda shares: serves @ shares - 1,
            "jac": lambda _: serves,
        },
        method="SLSQP",
        options={"ftol": 1e-15, "maxiter": 1000},
    )
    flow = uses @ (solved.x * size)
    return flow, np.where(serves > 0, costs(flow) @ uses, np.inf).min(axis=1)


def links_of_plan(tables, built):
    links = tables["network"].to_numpy().tolist()
    for project in tables["projects"].to_dict("records"):
        if project["project"] in built and pd.isna(project["added_capacity"]):
            links.append([project[column] for column in LINK_COLUMNS])
        elif project["project"] in built:
            widened = next(it for it in links if it[:2] == [project["from"], project["to"]])
            widened[2] += project["added_capacity"]
    return links


def built(result):
    return {name for name, is_built in result.design["build"].items() if is_built}


def fill_the_cache_of_constants():
    """As a large model does. From then on, `.expr` wraps a number in a new object each time."""
    for number in range(2000):
        as_numeric(number + 0.123)


# Hearn and Ramana (1998): each link's ends, free-flow time and capacity.
NINE_NODES = (
    "15 5 12, 16 6 18, 25 3 35, 26 9 35, 56 9 20, 65 4 11, 57 2 11, 59 8 26, 68 6 33, "
    "69 7 32, 97 4 26, 98 8 30, 78 2 19, 87 4 36, 73 3 25, 74 6 24, 83 8 39, 84 6 43"
)


def nine_nodes(**settings):
    links = [(*ends, time, size) for ends, time, size in map(str.split, NINE_NODES.split(", "))]
    trips = (1, 3, 10), (1, 4, 20), (2, 3, 30), (2, 4, 40)
    given = {
        "network": table("from to free_flow_time capacity", *links),
        "demand": table("origin destination trips", *trips),
        "objective": "total_time",
        "max_toll": 20,
    }
    return el.build(el.load("road-pricing", **given | settings))


def started(model):
    """The task, budget and log of a search with no limits."""
    task, budget = Task.of(model), Budget()
    return task, budget, Log(task, budget)
