"""A follower is indifferent only where its own objective is, and there the leader chooses."""

import pyomo.environ as pyo
import pytest

import equilane as el
from support import LINK_COLUMNS, table


def solved(model, *arguments, **options):
    result = el.solve(model, *arguments, **options)
    return result.status, pytest.approx(result.objective, rel=1e-6)


@pytest.mark.parametrize("curve", [0, 1e-4])
@pytest.mark.parametrize("penalty", [1e4, 1e7, 1e10])
def test_a_penalty_hides_no_preference(penalty, curve):
    """From x = 10 on, carrier 0 costs more than 2.95."""
    m = pyo.ConcreteModel()
    m.x, m.f = pyo.Var(bounds=(0, 20), within=pyo.Integers), pyo.Block()
    m.f.y, m.f.unmet = y, unmet = pyo.Var([0, 1], bounds=(0, 100)), pyo.Var(bounds=(0, None))
    m.f.need = pyo.Constraint(expr=y[0] + y[1] + unmet >= 100)
    m.f.dock = pyo.Constraint(expr=y[0] + y[1] <= 80)
    cost = (2 + 0.1 * m.x) * y[0] + 2.95 * y[1] + penalty * unmet + curve * (y[0] + y[1]) ** 2
    m.f.cost = pyo.Objective(expr=cost)
    el.add_follower(m.f)
    m.revenue = pyo.Objective(expr=0.1 * m.x * y[0], sense=pyo.maximize)
    assert solved(m) == ("optimal", 72)


def two_offers(cost, price=pyo.Reals, choice=pyo.Reals):
    m = pyo.ConcreteModel()
    m.x, m.f = pyo.Var(bounds=(0, 20), within=price), pyo.Block()
    m.f.y = pyo.Var([0, 1], bounds=(0, 1), within=choice)
    m.f.one = pyo.Constraint(expr=m.f.y[0] + m.f.y[1] == 1)
    m.f.cost = pyo.Objective(expr=cost(m.x, m.f.y))
    el.add_follower(m.f)
    m.revenue = pyo.Objective(expr=m.x * m.f.y[0], sense=pyo.maximize)
    return m


@pytest.mark.parametrize("base", [0, 1e6, 5e6])
def test_a_cost_that_all_choices_share_hides_no_preference(base):
    model = two_offers(lambda x, y: (base + x) * y[0] + (base + 9.5) * y[1])
    assert solved(model) == ("optimal", 9.5)


@pytest.mark.parametrize(("rival", "expected"), [(9.5, 9), (9, 9), (9 - 1e-4, 8)])
@pytest.mark.parametrize(("factor", "constant", "base"), [(1e-6, 0, 0), (1, 1e9, 0), (1, 0, 1e8)])
def test_a_whole_number_follower_with_a_factor_or_a_constant(
    factor, constant, base, rival, expected
):
    def cost(x, y):
        return constant + factor * ((base + x) * y[0] + (base + rival) * y[1])

    assert solved(two_offers(cost, pyo.Integers, pyo.Integers)) == ("optimal", expected)


@pytest.mark.parametrize(
    ("cost", "expected"),
    [
        (lambda a, b: a * pyo.log(a / b) - a + b, 20),
        (lambda a, b: (a - b) ** 4 + (a + b - 6) ** 2, 6),
        (lambda a, b: (a - 2 * b) ** 2, 15),
    ],
)
def test_ties_along_a_curved_objective(cost, expected):
    m = pyo.ConcreteModel()
    m.x, m.f = pyo.Var(within=pyo.Binary), pyo.Block()
    m.f.a, m.f.b = pyo.Var(bounds=(0.1, 10)), pyo.Var(bounds=(0.1, 10))
    m.f.cost = pyo.Objective(expr=(1 + m.x) * cost(m.f.a, m.f.b))
    el.add_follower(m.f)
    m.goal = pyo.Objective(expr=m.f.a + m.f.b - m.x, sense=pyo.maximize)
    assert solved(m) == ("optimal", expected)


def twin_connectors(problem="road-design", detour=0.0, **settings):
    ways = [("z", "p", 1), ("z", "q", 1 + detour), ("p", "j", 2), ("q", "j", 2)]
    links = [*((i, j, 900, it, 0, 1) for i, j, it in ways), ("j", "t", 500, 5, 0.15, 4)]
    trips = table("origin destination trips", ("z", "t", 1000))
    m = el.build(el.load(problem, network=table(LINK_COLUMNS, *links), demand=trips, **settings))
    m.quiet = pyo.Constraint(["p-j", "q-j"], rule=lambda m, a: m.roads.flow[a] <= 600)
    return m


@pytest.mark.parametrize("is_opened", [False, True])
def test_flows_that_are_not_unique_are_the_leaders_to_split(is_opened):
    for detour, status in ((0, "optimal"), (1e-7, "infeasible")):
        model = twin_connectors(detour=detour, added_capacity=250, count=1)
        if is_opened:
            el.as_program(model.roads)
        result = el.solve(model)
        assert result.status == status
        assert detour or result.objective == pytest.approx(10370.37037)
        assert detour or model.roads.flow["p-j"].value == pytest.approx(500, abs=100.01)


def test_groups_flows_are_the_leaders_to_split_too():
    model = twin_connectors("road-pricing", max_toll=5)
    assert el.evaluate(model, {}).status == "feasible"
    assert el.evaluate(model, {"toll": {"z-p": 1}}).status == "infeasible"


def two_roads(add):
    rows = [("s", "m", 100, 2, 0, 1), ("m", "t", 100, 3, 0, 1), ("s", "t", 100, 15, 0, 1)]
    trips = table("origin destination trips", ("s", "t", 100))
    m = pyo.ConcreteModel()
    m.toll, m.roads = pyo.Var(bounds=(0, 20)), pyo.Block()
    add(m, *el.read_traffic(table(LINK_COLUMNS, *rows), trips))
    m.revenue = pyo.Objective(expr=m.toll * m.roads.flow["s-m"], sense=pyo.maximize)
    return m


@pytest.mark.parametrize(
    "add",
    [
        lambda m, *traffic: el.add_equilibrium(m.roads, *traffic, surcharge={"s-m": m.toll}),
        lambda m, network, demand: el.add_least_cost_routes(
            m.roads, network, demand.pairs, {"s-m": 2 + m.toll, "m-t": 3, "s-t": 15},
            trips=lambda *_: 100,
        ),
    ],
)  # fmt: skip
def test_the_textbook_toll_on_uncongested_links(add):
    model = two_roads(add)
    assert el.solve(model).objective == pytest.approx(1000)
    assert solved(model, "exact") == ("optimal", 1000)
    model.toll.domain = pyo.Integers
    assert solved(model, "enumerate") == ("optimal", 1000)


def test_a_curve_that_is_flat_up_to_capacity_ties_only_that_far():
    def queueing(flow, free_flow_time, capacity):
        return free_flow_time + el.largest([0, flow - 0.7 * capacity])

    model = two_roads(
        lambda m, *traffic: el.add_equilibrium(
            m.roads, *traffic, el.DelayCurve(queueing), surcharge={"s-m": m.toll}
        )
    )
    assert el.evaluate(model, {"toll": 10}).objective == pytest.approx(700)


@pytest.mark.parametrize(("sense", "expected"), [(pyo.minimize, 12.451496), (pyo.maximize, 30)])
def test_the_price_at_a_link_that_is_just_full_is_the_leaders_to_choose(sense, expected):
    rows = [("s", "m", 900, 4, 0.15, 4), ("m", "t", 700, 5, 0.15, 4), ("s", "t", 500, 30, 0.15, 4)]
    tables = {
        "network": table(LINK_COLUMNS, *rows),
        "demand": table("origin destination trips", ("s", "t", 1200)),
    }
    m = el.build(el.load("road-design", **tables, added_capacity=300, count=1, objective="z6"))
    el.as_program(m.roads)
    m.roads.cap = pyo.Constraint(expr=m.roads.flow["m-t"] <= 1200)
    m.objective.sense = sense
    assert solved(m) == ("optimal", expected)


def market(domain, sense=pyo.minimize):
    m = pyo.ConcreteModel()
    m.offer, m.market = pyo.Var(bounds=(0, 7), within=domain), pyo.Block()
    m.market.cheap, m.market.costly = pyo.Var(bounds=(0, 5)), pyo.Var(bounds=(0, 10))
    m.market.balance = pyo.Constraint(expr=m.market.cheap + m.market.costly == 8 - m.offer)
    cost = 2 * m.market.cheap + 6 * m.market.costly
    m.market.cost = pyo.Objective(expr=int(sense) * cost, sense=sense)
    el.add_follower(m.market)
    m.price = pyo.Expression(expr=int(sense) * el.dual_of(m.market.balance))
    m.revenue = pyo.Objective(expr=m.price * m.offer, sense=pyo.maximize)
    return m


@pytest.mark.parametrize("sense", [pyo.minimize, pyo.maximize], ids=str)
@pytest.mark.parametrize("domain", [pyo.Reals, pyo.Integers], ids=str)
def test_the_leader_reads_a_followers_dual(domain, sense):
    model = market(domain, sense).clone()
    model.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    result = el.solve(model)
    assert (result.status, result.objective) == ("optimal", pytest.approx(18))
    assert (result.metrics["price"], result.metrics["price_before"]) == pytest.approx((6, 6))
    assert model.dual[model.market.balance] == pytest.approx(model.market.balance_dual.value)


def test_a_dual_that_does_not_exist_is_refused():
    model = market(pyo.Integers)
    model.own = pyo.Constraint(expr=model.offer <= 5)
    with pytest.raises(el.InputError, match="own is not in a follower's program"):
        el.dual_of(model.own)
    model.market.cheap.domain = pyo.Integers
    with pytest.raises(el.InputError, match=r"market.balance has no dual.*whole number"):
        el.solve(model)


def front(domain, most):
    m = pyo.ConcreteModel()
    m.toll, m.f = pyo.Var(bounds=(0, 10), within=pyo.Integers), pyo.Block()
    m.f.drive = pyo.Var(bounds=(0, most), within=domain)
    m.f.cost = pyo.Objective(expr=m.toll * m.f.drive + 5 * (most - m.f.drive))
    el.add_follower(m.f)
    m.revenue = pyo.Expression(expr=m.toll * m.f.drive)
    m.harm = pyo.Expression(expr=100 * m.f.drive + m.toll)
    m.goal = pyo.Objective(expr=m.revenue, sense=pyo.maximize)
    return el.pareto(m, ["max:revenue", "harm"], "exact")


def test_a_front_holds_each_tied_response():
    study = front(pyo.Integers, 3)
    points = study.tables["front"][["revenue", "harm"]].to_numpy().tolist()
    assert points == [[15, 305], [12, 304], [10, 205], [5, 105], [0, 5]]
    assert study.warnings == []


def test_a_front_says_where_it_is_a_continuum():
    study = front(pyo.Reals, 1)
    assert study.tables["front"]["revenue"].max() == pytest.approx(5)
    assert "not all points between" in study.warnings[0]


def test_the_leader_chooses_where_riders_change():
    """Riders change at b or at c, to the same effect on their time."""
    rides = [("k", "a", "b", 5), ("k", "b", "c", 5), ("l", "b", "c", 5), ("l", "c", "d", 5)]
    tables = {
        "segments": table("route pattern from to minutes", *((k, 1, *it) for k, *it in rides)),
        "routes": table(
            "route cycle_minutes existing_frequency min_frequency", *((k, 30, 1, 1) for k in "kl")
        ),
        "demand": table("origin destination trips", ("a", "d", 90.0)),
    }
    model = el.build(el.load("transit-network", **tables, max_frequency=2, max_fleet=2))
    assert el.solve(model, "enumerate").status == "optimal"
    model.objective.set_value(model.mean_time + model.transit.load["l", "1", 1])
    result = el.solve(model, "enumerate")
    # Two waits of 15 minutes and three rides of 5, with nobody on the line l before c.
    assert (result.status, result.objective) == ("optimal", pytest.approx(45))
