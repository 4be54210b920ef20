"""A pair with no route has an infinite time, which decides each row that it stands in."""

import pyomo.environ as pyo
import pytest

import equilane as el
from support import LINK_COLUMNS, table

pytestmark = pytest.mark.parametrize("unit", [1e-6, 1, 1e6])


def ferry(unit):
    """The crossing takes 4 units of time, if the ferry runs."""
    links = table(LINK_COLUMNS, ("s", "t", 1, 4, 0, 1))
    network, _ = el.read_traffic(links, table("origin destination trips", ("s", "t", 1)))
    m = pyo.ConcreteModel()
    m.runs, m.roads = pyo.Var(within=pyo.Binary), pyo.Block()
    el.add_least_cost_routes(m.roads, network, [("s", "t")], {"s-t": 4 * unit}, {"s-t": m.runs})
    return m, m.roads.time["s", "t"]


def solved(model):
    result = el.solve(model, "enumerate")
    return result.status, result.design["runs"], pytest.approx(result.objective)


def test_in_a_row_of_helpers_that_a_linear_program_finds(unit):
    m, time = ferry(unit)
    m.amount, m.price = pyo.Var(bounds=(0, 9 * unit)), pyo.Var()
    points = {"pw_pts": [0, unit, 9 * unit], "f_rule": [0, 2, 6], "pw_constr_type": "EQ"}
    m.pieces = pyo.Piecewise(m.price, m.amount, pw_repn="SOS2", **points)
    m.covers = pyo.Constraint(expr=m.amount >= time)
    m.cost = pyo.Objective(expr=m.price + m.runs)
    assert solved(m) == ("optimal", 1, 3.5 + 1)

    m.covers.set_value(m.amount <= time)
    m.cost.sense = pyo.maximize
    assert solved(m) == ("optimal", 0, 6)


@pytest.mark.parametrize(
    ("goal", "wanted"),
    [(lambda y: -y, 9), (lambda y: (y - 8) ** 2, 8), (lambda y: -(y**2), 9)],
    ids=["linear", "convex", "not convex"],
)
def test_in_a_followers_row(goal, wanted, unit):
    m, time = ferry(unit)
    m.f = pyo.Block()
    m.f.y = y = pyo.Var(bounds=(0, 9 * unit))
    m.f.within = pyo.Constraint(expr=y <= time)
    m.f.goal = pyo.Objective(expr=goal(y / unit))
    el.add_follower(m.f)
    m.goal = pyo.Objective(expr=y / unit + m.runs, sense=pyo.maximize)
    assert solved(m) == ("optimal", 0, wanted)

    # Now only the plan with no ferry, which is no longer today's, leaves the follower no answer.
    m.do_nothing = pyo.Suffix()
    m.do_nothing[m.runs] = 1
    m.f.within.set_value(y >= time)
    assert solved(m) == ("optimal", 1, wanted + 1)
    assert "its constraints cannot be met" in el.evaluate(m, {"runs": 0}).warnings[-1]


def test_beside_a_tie(unit):
    m, time = ferry(unit)
    m.f = pyo.Block()
    m.f.y, m.f.z = pyo.Var(bounds=(0, 9 * unit)), pyo.Var(bounds=(0, 1))
    m.f.goal = pyo.Objective(expr=m.f.z)
    el.add_follower(m.f)
    m.within = pyo.Constraint(expr=m.f.y <= time)
    m.goal = pyo.Objective(expr=m.f.y / unit + m.runs, sense=pyo.maximize)
    assert solved(m) == ("optimal", 0, 9)
