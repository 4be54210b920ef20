"""Derivatives through the equilibrium, the descent that uses them, and its bound."""

import itertools

import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest

import equilane as el
from equilane.evaluation.evaluator import VALUE
from equilane.evaluation.task import Task
from equilane.heuristics.descent import multistart
from equilane.solvers.kernel import used_routes
from support import DATA, LINK_COLUMNS, random_tables, table

CURVES = [
    el.BPR,
    el.DelayCurve(
        lambda flow, free_flow_time, capacity: free_flow_time * pyo.exp(flow / capacity / 3)
    ),
    el.DelayCurve(
        lambda flow, free_flow_time, capacity: free_flow_time / (1 - flow / capacity / 30)
    ),
]


def random_model(seed):
    """Capacities, tolls, times and trips all move, on a network with twin links."""
    tables, random = random_tables(seed, nodes=7, pairs=9), np.random.default_rng(seed)
    links = pd.concat([tables["network"], tables["network"][:4].assign(capacity=25.0)])
    network, demand = el.read_traffic(links, tables["demand"])
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(8), bounds=(0, 1))

    def mixed(size):
        return {it.name: size(it) * (1 + m.x[random.integers(7)] / 2) for it in network.links}

    trips = dict(zip(demand.pairs, demand.trips, strict=True))
    m.roads = roads = pyo.Block()
    el.add_equilibrium(
        roads, network, demand, CURVES[seed % 3],
        trips=lambda *pair: trips[pair] * (1 + m.x[7] * (seed % 2)),
        capacity=mixed(lambda it: it.capacity),
        free_flow_time=mixed(lambda it: it.free_flow_time),
        surcharge=mixed(lambda it: 0.3),
    )  # fmt: skip
    m.skims = pyo.Block()
    cost = {it: roads.link_time[it] + m.x[0] for it in roads.links}
    el.add_least_cost_routes(
        m.skims, network, demand.pairs[:3], {it: cost[it] * random.uniform(1, 2) for it in cost}
    )
    outputs = [
        *roads.time.values(),
        *roads.flow.values(),
        *roads.link_time.values(),
        *m.skims.time.values(),
    ]
    terms = [random.normal() * pyo.sqrt(1 + it) for it in outputs]
    m.objective = pyo.Objective(expr=sum(terms) + m.x[1] * terms[0] ** 2)
    m.limit = pyo.Constraint(expr=sum(terms[::2]) <= 1e6)
    return m, random.uniform(0.2, 0.8, 8)


@pytest.mark.parametrize("seed", range(12))
def test_derivatives_equal_finite_differences(seed, monkeypatch):
    monkeypatch.setattr(used_routes, "_SMALL", 1000 * (seed % 4 < 2))
    model, point = random_model(seed)
    task = Task.of(model)

    def figures(design):
        found = task.evaluator(design, 1e-14)
        return np.append(found.score[VALUE], found.bodies)

    differences = [
        (figures(point + step) - figures(point - step)) / 2e-5 for step in 1e-5 * np.eye(8)
    ]
    slopes = task.gradients(point, task.evaluator(point, 1e-14).responses)
    assert slopes == pytest.approx(np.transpose(differences), rel=1e-4, abs=1e-5)


def widening(seed, **settings):
    tables = random_tables(seed, nodes=6, pairs=6)
    names = list(el.read_traffic(tables["network"], tables["demand"])[0].by_name)[:3]
    candidates = table("link cost", *((name, 1 + at) for at, name in enumerate(names)))
    given = {key: tables[key] for key in ("network", "demand")}
    return el.build(
        el.load(
            "capacity-design", **given, candidates=candidates, max_added_capacity=40, **settings
        )
    )


@pytest.mark.parametrize(
    ("seed", "settings"),
    [
        (0, {}),
        (1, {"investment_power": 2, "investment_cost": 0.05}),
        (2, {"budget": 50}),
        (3, {"mode": "equity", "max_ratio": 1.0001}),
        (4, {"mode": "fuzzy", "max_ratio": 1.3, "min_satisfaction": 0}),
        (5, {"budget": 60}),
    ],
)
def test_the_descent_beats_a_grid_that_its_bound_does_not(seed, settings, monkeypatch):
    monkeypatch.setattr(multistart, "_LARGE", 0)
    model = widening(seed, **settings)
    if seed == 5:
        model.objective.set_value(el.largest(model.roads.time.values()))
    result = el.solve(model, "ipopt", starts=3)
    assert "over the design alone" in result.details["route"]
    assert result.status in ("local_optimum", "optimal")
    task = Task.of(model)
    grid = [
        task.evaluator(np.append(point, np.zeros(len(task.bilevel.design) - 3))).rank
        for point in itertools.product(np.linspace(0, 40, 7), repeat=3)
    ]
    value = task.bilevel.sign * result.objective
    assert value <= min(grid)[1] + 1e-6 * abs(value)
    assert (result.bound is None) == (seed > 3)
    assert result.bound is None or 0.8 * value < result.bound <= value


def test_the_bound_is_the_optimum_where_nobody_has_a_choice():
    """One link: 10 × 2 (1 + 10 / (5 + y)) + 2y is least at y = 5."""
    case = el.load(
        "capacity-design",
        network=table(LINK_COLUMNS, ("a", "b", 5, 2, 1, 1)),
        demand=table("origin destination trips", ("a", "b", 10)),
        investment_cost=2,
        max_added_capacity=30,
    )
    result = el.solve(el.build(case), "ipopt")
    assert (result.objective, result.bound) == (pytest.approx(50), pytest.approx(50, rel=1e-5))


@pytest.mark.parametrize(
    ("edit", "name", "why"),
    [
        (lambda m, y: pyo.sqrt(y), "the convex relaxation", "not shown to be convex"),
        (
            lambda m, y: y * m.roads.flow["0-1"] / 99,
            "the convex relaxation",
            "not travel cost plus",
        ),
        (lambda m, y: pyo.Expr_if(y >= 9, 5, 0), "derivatives", "has steps"),
    ],
)
def test_what_a_route_does_not_understand_makes_it_step_aside(edit, name, why, monkeypatch):
    monkeypatch.setattr(multistart, "_LARGE", 0)
    model = widening(0)
    model.objective.set_value(model.total_cost + edit(model, model.added_capacity["0-1"]))
    result = el.solve(model, "ipopt", starts=1)
    assert why in result.details["declined"][name]
    assert (result.is_feasible, result.bound) == (True, None)


def test_the_dual_of_a_budget_is_its_slope(monkeypatch):
    monkeypatch.setattr(multistart, "_LARGE", 0)
    model = widening(2, budget=20)
    model.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    value, dual = el.solve(model, "ipopt", starts=1).objective, model.dual[model.budget]
    model.data.budget = 20.01
    assert dual == pytest.approx(
        (el.solve(model, "ipopt", starts=1).objective - value) / 0.01, rel=0.02
    )


def test_sensitivities_equal_the_changes_in_edited_models():
    model = el.build(el.load("sioux-falls-ej", objective="total_time"))
    plan = {"build": ["2-6", "5-6", "8-7"]}
    names = [it.name for it in model.component_objects()]
    study = el.sensitivity(model, ["objective", "mean_time"], design=plan)
    assert [it.name for it in model.component_objects()] == names
    found = study.table.set_index(["metric", "link"])
    link, base = study.table["link"][0], el.evaluate(model, plan).metrics
    for column, name in {
        "capacity": "capacity",
        "time": "free_flow_time",
        "toll": "surcharge",
    }.items():
        edited = model.clone()
        entry = edited.roads.component(name)[link]
        entry.set_value(entry.expr + 1e-4)
        metrics = el.evaluate(edited, plan).metrics
        for shown, metric in (("objective", "total_time"), ("mean_time_other",) * 2):
            change = (metrics[metric] - base[metric]) / 1e-4
            assert found.loc[(shown, link), column] == pytest.approx(change, rel=1e-3)
    assert found.loc["objective", "capacity"].is_monotonic_increasing


def test_links_with_no_slope_give_blanks_and_a_reason():
    ends = [("a", "b", 2), ("a", "c", 1), ("c", "b", 1)]
    network, demand = el.read_traffic(
        table(LINK_COLUMNS, *((*it[:2], 1, it[2], 0, 1) for it in ends), ("a", "b", 1, 2, 0, 1)),
        table("origin destination trips", ("a", "b", 10)),
        repeated_rows="add",
    )
    m = pyo.ConcreteModel()
    m.roads = pyo.Block()
    el.add_equilibrium(m.roads, network, demand)
    m.objective = pyo.Objective(expr=m.roads.flow["a-b"])
    study = el.sensitivity(m)
    assert study.table["toll"].isna().all()
    assert "no slope" in study.warnings[0]


@pytest.mark.reference
@pytest.mark.parametrize(
    ("name", "trips", "scale", "value", "bound"),
    [
        ("SF_CNDP_20_1", "SiouxFalls", 1, 6_506_926.3, 6_280_527),
        ("A_CNDP_60_1", "Anaheim", 4, 95_742_631.6, 95_474_677),
    ],
)
def test_rey_and_levins_continuous_cases(name, trips, scale, value, bound):
    files = {
        "network": DATA / "design" / f"{name}.txt",
        "demand": DATA / "tntp" / f"{trips}_trips.tntp",
    }
    case = el.load("capacity-design", **files, demand_scale=scale, max_added_capacity=1e9)
    model = el.build(case)
    for link in model.candidates:
        model.most_added[link] = case.data.traffic.network.by_name[link].capacity / 2
    result = el.solve(model, "ipopt", starts=1)
    assert (result.objective, result.bound) == pytest.approx((value, bound), rel=2e-5)
    assert (result.status, result.evaluations <= 300) == ("local_optimum", True)
