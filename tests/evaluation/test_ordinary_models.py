"""Models as people write them: logit, bounds that leave out 0, defined variables, own curves."""

import math

import pyomo.environ as pyo
import pytest
from scipy.integrate import quad
from scipy.optimize import brentq
from scipy.special import lambertw

import equilane as el
from support import LINK_COLUMNS, built, random_case, table


def test_a_design_whose_bounds_leave_out_doing_nothing():
    m = pyo.ConcreteModel()
    m.x, m.f = pyo.Var(bounds=(1, 5)), pyo.Block()
    m.f.y = pyo.Var(bounds=(0, 1))
    m.f.cost = pyo.Objective(expr=m.f.y**2 / m.x + (1 - m.f.y) ** 2)
    m.goal = pyo.Objective(expr=9 * (1 - m.f.y) + m.x)
    el.add_follower(m.f)
    result = el.solve(m)
    assert (result.status, result.objective) == ("optimal", pytest.approx(5))


@pytest.mark.parametrize(("ahead", "has_rows"), [(50, False), (0, True), (50, True), (-5, False)])
def test_binary_logit(ahead, has_rows):
    m = pyo.ConcreteModel()
    m.x, m.f = pyo.Var(bounds=(0, 60)), pyo.Block()
    m.f.y = y = pyo.Var(bounds=(None, None) if has_rows else (0, 1))
    if has_rows:
        m.f.signs = pyo.Constraint(expr=(0, y, 1))
    m.f.cost = pyo.Objective(expr=y * pyo.log(y) + (1 - y) * pyo.log(1 - y) + (m.x - ahead) * y)
    m.goal = pyo.Objective(expr=m.x * y, sense=pyo.maximize)
    el.add_follower(m.f)
    result = el.solve(m, time_limit=5)
    assert result.objective == pytest.approx(lambertw(math.exp(ahead - 1)).real, rel=1e-5)
    assert result.bound is None or result.bound >= result.objective


def test_logit_with_the_last_share_left_over():
    m = pyo.ConcreteModel()
    m.x, m.f = pyo.Var(bounds=(0, 60), within=pyo.Integers), pyo.Block()
    m.f.y = y = pyo.Var([0, 1], bounds=(0, 1))
    m.f.within = pyo.Constraint(expr=y[0] + y[1] <= 1)
    entropy = sum(it * pyo.log(it) for it in (y[0], y[1], 1 - y[0] - y[1]))
    m.f.cost = pyo.Objective(expr=entropy + (m.x - 40) * y[0] - 35 * y[1])
    m.goal = pyo.Objective(expr=m.x * y[0], sense=pyo.maximize)
    el.add_follower(m.f)
    best = max(x / (1 + math.exp(x - 5) + math.exp(x - 40)) for x in range(61))
    result = el.solve(m)
    assert (result.status, result.objective) == ("optimal", pytest.approx(best))


@pytest.mark.slow
@pytest.mark.parametrize("form", ["SOS2", "INC", "CC", "DCC"])
def test_a_piecewise_cost_is_worked_out(form):
    m = el.build(random_case(1, {"projects": 5}, budget=12))
    total, (points, costs) = m.total_time.expr, ([0, 3, 7, 12], [0, 90, 110, 400])
    m.objective.set_value(
        total + el.smallest([30 * m.spent, el.largest([75 + 5 * m.spent, 58 * m.spent - 296])])
    )
    expected = el.solve(m, "enumerate")
    m.n, m.price = pyo.Var(bounds=(0, 12)), pyo.Var()
    m.counted = pyo.Constraint(expr=m.n == m.spent)
    m.curve = pyo.Piecewise(
        m.price, m.n, pw_pts=points, f_rule=costs, pw_constr_type="EQ", pw_repn=form
    )
    m.objective.set_value(total + m.price)
    for method in ("auto", "ga", "milp"):
        result = el.solve(m, method, segments=20)
        assert (result.objective, built(result)) == (
            pytest.approx(expected.objective),
            built(expected),
        )
        assert (result.status == "optimal") == (method == "auto")


@pytest.mark.parametrize("is_piecewise", [False, True])
def test_a_follower_may_read_a_variable_that_is_defined(is_piecewise):
    m = pyo.ConcreteModel()
    m.spend, m.seats, m.f = pyo.Var(bounds=(0, 9), within=pyo.Integers), pyo.Var(), pyo.Block()
    seats = [1 + 2 * math.sqrt(it) for it in range(10)]
    if is_piecewise:
        m.buys = pyo.Piecewise(
            m.seats, m.spend, pw_pts=list(range(10)), f_rule=seats, pw_constr_type="EQ"
        )
    else:
        m.buys = pyo.Constraint(expr=m.seats == 1 + 2 * pyo.sqrt(m.spend))
    m.f.y = pyo.Var(bounds=(0, None))
    m.f.room, m.f.goal = pyo.Constraint(expr=m.f.y <= m.seats), pyo.Objective(expr=-m.f.y)
    el.add_follower(m.f)
    m.goal = pyo.Objective(expr=2 * m.f.y - m.spend, sense=pyo.maximize)
    for method in ("auto", "ga"):
        assert el.solve(m, method).objective == pytest.approx(6)
    assert m.f.y_before.value == pytest.approx(1)


def one_road(b=0.0):
    links = table(LINK_COLUMNS, ("s", "t", 100, 10, b, 4))
    trips = table("origin destination trips", ("s", "t", 100))
    m = el.build(el.load("road-pricing", network=links, demand=trips, max_toll=500))
    key = "other", "s", "t"
    return m, key, m.roads.cost[key] / m.roads.cost_before[key]


CURVES = {
    "flat and then falling": lambda ratio: el.smallest([1, 1.1 / ratio]),
    "ends at 0": lambda ratio: el.largest([0, 1 - 4 * (ratio - 1)]),
    "has a floor": lambda ratio: el.largest([0.4, el.smallest([1.2, 3 - 2 * ratio])]),
    "a terrace": lambda ratio: el.smallest([el.largest([2 - ratio, 0.7]), 1.4 / ratio]),
    "a power": lambda ratio: ratio**-2,
}


@pytest.mark.parametrize("b", [0, 1])
@pytest.mark.parametrize("name", CURVES)
def test_the_trips_and_the_surplus_under_a_demand_curve_of_ones_own(name, b):
    m, key, ratio = one_road(b)
    m.roads.trips_made[key] = m.roads.trips[key] * CURVES[name](ratio)
    before = 10 * (1 + b)

    def trips(cost):
        return 100 * pyo.value(CURVES[name](cost / before))

    for toll in (0.5, 4, 12, 30, 300):
        cost = brentq(
            lambda it, toll=toll: 10 * (1 + b * (trips(it) / 100) ** 4) + toll - it, 9, 999
        )
        kinks = [before * it for it in (1.1, 1.25, 1.3, 2) if before * it < cost]
        lost = quad(trips, before, cost, points=kinks or None, epsabs=1e-10)[0]
        metrics = el.evaluate(m, {"toll": {"s-t": toll}}).metrics
        expected = toll * trips(cost), toll * trips(cost) - lost
        assert (metrics["revenue"], metrics["welfare"]) == pytest.approx(expected, 1e-6, 1e-6)


def test_an_edit_to_what_the_curve_reads_reaches_the_surplus():
    m, key, ratio = one_road()
    m.eta = pyo.Expression(expr=0.1)
    m.roads.trips_made[key] = m.roads.trips[key] * ratio**-m.eta
    el.evaluate(m, {"toll": {"s-t": 10}})
    m.eta.set_value(2)
    assert el.evaluate(m, {"toll": {"s-t": 10}}).metrics["welfare"] == pytest.approx(-250)


def test_an_abstract_model_is_refused_with_its_remedy():
    m = pyo.AbstractModel()
    m.links = pyo.Set()
    m.x = pyo.Var(m.links, within=pyo.Binary)
    for call in (el.solve, el.compare, el.single_level, el.sensitivity):
        with pytest.raises(el.InputError, match=r"create_instance\(\)"):
            call(m)


@pytest.mark.parametrize("form", ["largest", "helper", "chained helpers"])
def test_sensitivity_through_helpers_and_at_a_kink(form):
    """At doing nothing all ratios tie at 1. More capacity on a-c raises the worst."""
    rows = [
        ("a", "c", 500, 3),
        ("b", "c", 400, 2),
        ("c", "d", 450, 4),
        ("a", "d", 300, 10),
        ("b", "d", 350, 9),
        ("a", "b", 300, 1.5),
    ]
    tables = {
        "network": table(LINK_COLUMNS, *((*it, 0.15, 4) for it in rows)),
        "demand": table("origin destination trips", ("a", "d", 700), ("b", "d", 500)),
        "candidates": table("link cost", *((f"{i}-{j}", 1) for i, j, *_ in rows)),
    }
    m = el.build(el.load("capacity-design", **tables, budget=100))
    m.objective.set_value(m.worst_ratio)
    if form != "largest":
        m.worst, m.over = pyo.Var(), pyo.Var(m.roads.pairs, bounds=(0, None if "ch" in form else 0))
        m.above = pyo.Constraint(
            m.roads.pairs,
            rule=lambda m, *w: m.worst + m.over[w] >= m.roads.time[w] / m.roads.time_before[w],
        )
        m.objective.set_value(m.worst + 2 * sum(m.over.values()))
    reported = el.sensitivity(m, "objective").tables["links"].set_index("link")["capacity"]
    for link in m.candidates:
        measured = (el.evaluate(m, {"added_capacity": {link: 0.01}}).objective - 1) / 0.01
        assert reported[link] == pytest.approx(measured, rel=1e-3, abs=1e-9)
    assert reported["a-c"] > 6e-5


def test_sensitivity_where_a_route_is_about_to_be_used():
    links = table(
        ["link", *LINK_COLUMNS], ("a", "s", "t", 100, 10, 1, 1), ("b", "s", "t", 100, 20, 1, 1)
    )
    trips = table("origin destination trips", ("s", "t", 100))
    m = el.build(el.load("road-design", network=links, demand=trips, added_capacity=1, count=1))
    by_link = el.sensitivity(m, "z6").tables["links"].set_index("link")
    assert by_link["toll"][["a", "b"]].tolist() == pytest.approx([2 / 3, 0], abs=1e-6)


@pytest.mark.parametrize("method", ["exact", "enumerate", "ga", "milp", "ipopt"])
def test_a_variable_may_list_its_values(method):
    m = pyo.ConcreteModel()
    m.sizes = pyo.Set(initialize=[0, 0.5, 1, 3.25, 9])
    m.x, m.y = pyo.Var(within=m.sizes, bounds=(0, 5)), pyo.Var(within=m.sizes, bounds=(0, 1))
    m.most = pyo.Constraint(expr=m.x + m.y <= 4)
    m.objective = pyo.Objective(expr=2 * m.x + m.y, sense=pyo.maximize)
    assert el.solve(m, method).design == {"x": 3.25, "y": 0.5}
    assert el.evaluate(m, {"x": 2}).status == "infeasible"
