"""Figures that ties leave open follow one rule, which no order of rows or columns changes."""

import itertools

import numpy as np
import pyomo.environ as pyo
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import minimize
from scipy.sparse import csr_array

import equilane as el
from equilane.solvers.nearest import nearest_point
from equilane.solvers.programs import Limits
from support import table

TWO_ROADS = "link from to capacity free_flow_time b power"


def two_groups(order, shares, groups, column, figures, **more):
    roads = ("A", "o", "d", 1000, 10, 1, 1), ("B", "o", "d", 1500, 15, 1, 1)
    demand = table("origin destination trips", ("o", "d", 1000.0))
    return el.build(
        el.load(
            "road-pricing",
            network=table(TWO_ROADS, *roads).assign(**{column: figures}),
            demand=demand.assign(**{f"{it}_share": shares[it] for it in order}),
            groups=table("group value_of_time pce", *groups),
            **more,
        )
    )


@pytest.mark.parametrize("order", [("poor", "rich"), ("rich", "poor")])
def test_groups_share_tied_routes_in_proportion(order):
    """500 trips take 15 minutes and 500 take 20, at one cost."""
    groups, shares = [("poor", 1, 1), ("rich", 3, 1)], {"poor": 0.3, "rich": 0.7}
    m = two_groups(order, shares, groups, "length", [12, 2], max_toll=5, distance_factor=0.5)
    metrics = el.evaluate(m, {}).metrics
    for name in ("time_poor", "time_rich", "time_poor_before"):
        assert metrics[name] == pytest.approx(17.5)


@pytest.mark.parametrize("order", [("car", "truck"), ("truck", "car")])
def test_today_is_read_as_favourably_as_the_plan_so_doing_nothing_gains_nothing(order):
    """Cars or trucks may fill the toll road, so today's revenue is from 1,600 to 2,800."""
    groups, shares = [("car", 1, 1), ("truck", 1, 2)], {"car": 0.7, "truck": 0.3}
    gates = table("gate from to link max_toll", ("g", "o", "d", "A", 10))
    m = two_groups(order, shares, groups, "toll", [4, 0], gates=gates, rebate="evenly")
    result = el.evaluate(m, {"toll": {"g": 2}})
    assert (result.objective, result.metrics["gain_car"]) == pytest.approx((-200, -0.2))
    assert m.revenue_before.value == pytest.approx(2800)
    assert el.evaluate(m, {}).objective == pytest.approx(0, abs=1e-6)


@pytest.mark.parametrize("rows", [[0, 1, 2, 3, 4, 5], [2, 3, 4, 0, 1, 5]])
def test_trips_split_evenly_over_tied_routes_however_many_links_they_have(rows):
    links = [
        ("o", "n", 5, 0),
        ("n", "d", 5, 0),
        ("o", "s", 5, 0),
        ("s", "t", 2, 0),
        ("t", "d", 3, 0),
    ]
    network = table("from to free_flow_time b", *links, ("d", "e", 5, 0.15)).iloc[rows]
    zones = table(
        "zone persons protected_persons", ("n", 100, 100), ("s", 100, 0), ("o", 0, 0), ("e", 0, 0)
    )
    demand = table("origin destination trips protected_share", ("o", "e", 100, 0.5))
    given = {"network": network.assign(capacity=100), "zones": zones, "demand": demand}
    result = el.solve(m := el.build(el.load("road-design", **given, added_capacity=50, count=1)))
    flows = [
        it[link].value for it in (m.roads.flow, m.roads.flow_before) for link in ("o-n", "t-d")
    ]
    assert flows == pytest.approx([50] * 4)
    assert result.metrics["exposure_protected"] == pytest.approx(
        result.metrics["exposure_protected_before"]
    )


def fast_or_slow():
    """The route r takes 10 minutes and 5 of waiting, and s takes 15. Riders may shun s."""
    routes = "route cycle_minutes existing_frequency min_frequency max_frequency"
    return el.build(
        el.load(
            "transit-network",
            segments=table(
                "route pattern from to minutes", ("r", 1, "a", "b", 10), ("s", 1, "a", "b", 15)
            ),
            routes=table(routes, ("r", 30, 6, 6, 6), ("s", 30, 2, 1, 2)),
            demand=table("origin destination trips", ("a", "b", 100)),
        )
    )


@pytest.mark.parametrize(("sense", "load"), [(pyo.minimize, 0), (pyo.maximize, 25)])
def test_the_leader_chooses_among_equally_quick_strategies(sense, load):
    m = fast_or_slow()
    m.objective.set_value(m.transit.load["s", "1", 1])
    m.objective.sense = sense
    result = el.solve(m)
    assert (result.status, result.objective) == ("optimal", pytest.approx(load, abs=1e-6))
    assert m.transit.load_before["s", "1", 1].value == pytest.approx(load, abs=1e-6)


def test_a_limit_on_a_load_moves_riders_no_more_than_it_must():
    m = fast_or_slow()
    m.crowding = pyo.Constraint(expr=m.transit.load["s", "1", 1] <= 10)
    result = el.evaluate(m, {"frequency": {"r": 6, "s": 1}})
    assert (result.status, m.transit.load["s", "1", 1].value) == ("feasible", pytest.approx(10))


def test_an_own_followers_unread_tie_is_split_evenly():
    for names in itertools.permutations("abc"):
        m = pyo.ConcreteModel()
        m.need, m.buyers = pyo.Var(within=pyo.Integers, bounds=(1, 4)), pyo.Block()
        m.buyers.y = y = pyo.Var(names, bounds=(0, 9))
        m.buyers.met = pyo.Constraint(expr=sum(y.values()) >= 2 + m.need)
        m.buyers.cost = pyo.Objective(expr=y["a"] + y["b"] + 2 * y["c"])
        el.add_follower(m.buyers)
        m.sales = pyo.Objective(expr=sum(y.values()), sense=pyo.maximize)
        el.solve(m)
        assert [y[it].value for it in "abc"] == pytest.approx([3, 3, 0], abs=1e-7)


@settings(max_examples=40)
@given(st.integers(0, 10**6))
def test_the_nearest_point_is_that_of_a_general_solver(seed):
    draw = np.random.default_rng(seed)
    matrix = draw.integers(-1, 2, (5, 8)).astype(float)
    matrix[4] = matrix[0] + matrix[1]
    inside = draw.random(8) * draw.integers(0, 2, 8)
    centre, weights = draw.normal(size=8), 10 ** draw.uniform(-1, 1, 8)
    room = draw.choice([0, 0.2, np.inf], (2, 5))
    least, most = matrix @ inside - room[0], matrix @ inside + room[1]
    found = nearest_point(
        centre, weights, csr_array(matrix), Limits(np.zeros(8), np.ones(8), least, most)
    )

    def room_left(point):
        return np.minimum(np.append(matrix @ point - least, most - matrix @ point), 9) + 1e-9

    def distance(point):
        return weights @ (point - centre) ** 2

    other = minimize(
        distance, inside, method="SLSQP", bounds=[(0, 1)] * 8,
        constraints={"type": "ineq", "fun": room_left}, options={"ftol": 1e-13},
    )  # fmt: skip
    assert room_left(found).min() >= 0
    assert distance(found) <= other.fun + 1e-6 or room_left(other.x).min() < -1e-8
