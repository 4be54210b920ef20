"""No edit is frozen, and no trip, plan or equilibrium leaves the answer unsaid."""

import math

import highspy
import pyomo.environ as pyo
import pyscipopt
import pytest

import equilane as el
from equilane import modeling as em
from support import random_case, table

LINKS = (
    ("1", "3", 900, 4),
    ("2", "3", 600, 3),
    ("3", "4", 700, 5),
    ("1", "4", 1200, 16),
    ("2", "4", 400, 20),
)


def town():
    trips = table("origin destination trips", ("1", "4", 1100), ("2", "4", 500))
    return el.read_traffic(table("from to capacity free_flow_time", *LINKS), trips)


def widening():
    (network, demand), m = town(), pyo.ConcreteModel()
    m.b = pyo.Var(["1-3", "3-4", "1-4"], within=pyo.Binary)
    m.one, m.roads = pyo.Constraint(expr=sum(m.b.values()) <= 1), pyo.Block()
    capacity = {a: network.by_name[a].capacity + 400 * m.b[a] for a in m.b}
    el.add_equilibrium(m.roads, network, demand, capacity=capacity)
    m.time = pyo.Objective(expr=sum(m.roads.trips[w] * m.roads.time[w] for w in m.roads.pairs))
    return m


@pytest.mark.parametrize("name", ["roads.trips", "data.cost", "data.share"])
def test_data_refuses_algebra_of_a_variable(name):
    m = el.build(random_case(0))
    m.measure, param = pyo.Var(within=pyo.Binary, initialize=0), m.find_component(name)
    index = next(iter(param))
    with pytest.raises(el.InputError, match=rf"{name}\[.*cannot depend on the variable measure"):
        param[index] = 0.2 * (1 - m.measure / 2)
    param[index] = 0.5 * param[index]


def test_transit_trips_follow_the_fare():
    case = el.load("harbour-buses")
    today, m = el.build(case).transit, pyo.ConcreteModel()
    m.fare, m.riders = pyo.Var(within=pyo.Integers, bounds=(0, 10), initialize=0), pyo.Block()
    trips = {w: it.value * pyo.exp(-m.fare / 4) for w, it in today.trips.items()}
    frequency = dict.fromkeys(today.routes, 4)
    with pytest.raises(el.InputError, match="`boarding_penalty` is one figure"):
        el.add_transit(
            pyo.ConcreteModel(), case.data.network, frequency, boarding_penalty=frequency
        )
    el.add_transit(m.riders, case.data.network, frequency, trips)
    m.revenue = pyo.Objective(expr=m.fare * sum(m.riders.boarding.values()), sense=pyo.maximize)
    assert el.solve(m).design["fare"] == 4


@pytest.mark.parametrize("is_fixed", [True, False])
def test_routes_are_sought_with_the_minutes_of_the_plan(is_fixed):
    ends = [(f"s{at}", f"s{at + 1}", 4) for at in range(4)]
    links = table("from to minutes", *ends, ("s0", "s4", 60))
    demand = table("origin destination trips", ("s0", "s4", 100), ("s1", "s3", 10))
    m = el.build(
        el.load("transit-routes", links=links, demand=demand, count=2, max_route_minutes=30)
    )
    m.bridge = pyo.Var(within=pyo.Binary)
    em.mark_projects(m.bridge)
    m.riders.minutes["s0-s4"] = 60 - 57 * m.bridge
    if is_fixed:
        m.bridge.fix(1)
    result = el.solve(m)
    assert (result.status, result.objective) == ("optimal", pytest.approx(380 / 110))
    assert el.solve(m, "ga").objective == pytest.approx(380 / 110)


def test_either_of_two_links_between_the_same_stops_may_be_used():
    rows = [
        ("a", "b", 2),
        ("a", "b", 9),
        ("b", "c", 3),
        ("c", "d", 4),
        ("a", "d", 6),
        ("b", "d", 5),
    ]
    trips = {("a", "b"): 50, ("a", "c"): 20, ("a", "d"): 5}
    streets, _ = el.read_traffic(
        table("from to free_flow_time", *rows).assign(capacity=1),
        table("origin destination trips", ("a", "b", 1)),
    )
    m = pyo.ConcreteModel()
    m.uses, m.riders = pyo.Var(["1", "2"], list(streets.by_name), within=pyo.Binary), pyo.Block()
    minutes = {it.name: it.free_flow_time for it in streets.links}
    em.add_route_riders(m.riders, streets, m.uses, trips, minutes, 5)
    m.joined = pyo.Constraint(expr=m.riders.pieces <= 1)
    m.short = pyo.Constraint(["1", "2"], rule=lambda _, r: m.riders.stops[r] <= 3)
    m.time = pyo.Objective(expr=sum(it * m.riders.time[w] for w, it in trips.items()))
    result = el.solve(m)
    assert (result.status, result.objective) == ("optimal", 230)


def old_and_new(**settings):
    segments = ("old", 1, "a", "b", 10), ("new", 1, "c", "b", 10)
    case = el.load(
        "transit-network",
        segments=table("route pattern from to minutes", *segments),
        routes=table("route cycle_minutes existing_frequency", ("old", 30, 4), ("new", 30, 0)),
        demand=table("origin destination trips", ("a", "b", 10), ("c", "b", 1000)),
        **settings,
    )
    return el.solve(el.build(case))


def test_trips_with_no_service_today_count():
    result = old_and_new(max_fleet=4)
    assert result.design["frequency"] == {"old": 2, "new": 6}
    assert result.objective == pytest.approx((10 * 25 + 1000 * 15) / 1010)
    assert "1,000 trips that have no service today get one." in result.review.headlines
    assert old_and_new(max_fleet=4, no_route="drop").design["frequency"] == {"old": 8, "new": 0}
    hopeless = old_and_new(max_fleet=1)
    assert hopeless.status == "infeasible"
    assert "no way for transit.time[" in hopeless.warnings[-1]


def interdiction(cuts, is_congested=False):
    (network, demand), m = town(), pyo.ConcreteModel()
    m.cut, m.roads = pyo.Var(list(network.by_name), within=pyo.Binary), pyo.Block()
    m.few = pyo.Constraint(expr=sum(m.cut.values()) <= cuts)
    is_open = {a: 1 - m.cut[a] for a in m.cut}
    if is_congested:
        el.add_equilibrium(m.roads, network, demand, open=is_open)
    else:
        cost = {it.name: it.free_flow_time for it in network.links}
        el.add_least_cost_routes(m.roads, network, demand.pairs, cost, open=is_open)
    m.delay = pyo.Objective(expr=m.roads.time["1", "4"], sense=pyo.maximize)
    return m


@pytest.mark.parametrize("method", ["auto", "enumerate", "ga"])
def test_a_plan_that_cuts_a_pair_off_wins_where_its_time_is_maximized(method, tmp_path):
    assert el.solve(interdiction(1), method).objective == 16
    result = el.solve(m := interdiction(2), method)
    assert (result.status, result.objective, result.design["cut"]["1-4"]) == (
        "optimal",
        math.inf,
        1,
    )
    assert el.evaluate(m, result).objective == math.inf
    assert el.load_result(el.save(result, tmp_path)).objective == math.inf


def test_such_plans_can_be_compared_or_ruled_out(tmp_path):
    compared = el.compare(m := interdiction(2), seeds=1)
    assert list(compared["objective"]) == [math.inf] * 2
    el.save(compared, tmp_path)
    m.roads.time["1", "4"].setub(1000)
    assert el.solve(m).objective == 16
    with pytest.raises(el.InputError, match=r"cut\[1-4\] = 1.*no way for roads.time"):
        el.solve(interdiction(2, is_congested=True))


def test_each_of_several_equilibria_is_reported_under_its_name():
    (network, demand), m = town(), pyo.ConcreteModel()
    today = dict(zip(demand.pairs, demand.trips.tolist(), strict=True))
    m.b, m.year = pyo.Var(within=pyo.Binary), pyo.Block([0, 1, 2])
    for year, block in m.year.items():
        trips = {w: it * 1.1**year for w, it in today.items()}
        capacity = {"3-4": 700 + 400 * m.b}
        el.add_equilibrium(
            block, network, demand, trips=lambda *w, own=trips: own[w], capacity=capacity
        )
    m.time = pyo.Objective(expr=sum(it.time["1", "4"] for it in m.year.values()))
    result = el.solve(m)
    trips = result.tables["trips"].set_index(["follower", "origin"])
    assert trips.loc[("year[2]", "1"), "time"] == m.year[2].time["1", "4"].value
    assert [it.name for it in result.review.groups] == ["year[0]", "year[1]", "year[2]", "everyone"]
    assert result.metrics["outcome_gini"] == pytest.approx(
        el.equity.gini(trips["time"], trips["trips"])
    )


def test_a_solution_without_the_models_names_is_refused(tmp_path):
    path, _, *names = el.export(widening(), tmp_path / "d.nl")
    for it in names:
        it.unlink()
    scip = pyscipopt.Model()
    scip.hideOutput()
    scip.readProblem(str(path))
    scip.optimize()
    scip.writeBestSol(str(tmp_path / "d.sol"))
    with pytest.raises(el.InputError, match="names variables that this model does not have"):
        el.evaluate(widening(), tmp_path / "d.sol")


@pytest.mark.parametrize("builds", [0, 1])
def test_each_of_highs_styles_is_read_or_named(tmp_path, builds):
    m = widening()
    m.one.set_value(sum(m.b.values()) <= builds)
    highs = highspy.Highs()
    highs.silent()
    highs.readModel(str(el.export(m, tmp_path / "d.lp")[0]))
    highs.run()
    for style in (0, 1, 3, 4):
        highs.writeSolution(str(tmp_path / "d.sol"), style)
        assert el.evaluate(m, tmp_path / "d.sol").design["b"] == {"1-3": 0, "3-4": builds, "1-4": 0}
    highs.writeSolution(str(tmp_path / "d.sol"), 2)
    with pytest.raises(el.InputError, match="GLPK's raw format"):
        el.evaluate(m, tmp_path / "d.sol")


def test_a_comparison_takes_one_name_and_can_be_plotted_and_saved(tmp_path):
    assert list(el.compare(widening(), "ga", seeds=1)["method"]) == ["ga"]
    compared = el.compare(widening(), seeds=1)
    assert "timeline" in el.plot(compared)
    assert "comparison" in el.load_result(el.save(compared, tmp_path)).tables
    compared.to_parquet(tmp_path / "table.parquet")
    with pytest.raises(el.InputError, match="not DataFrame"):
        el.plot(table("a", (1,)))


def test_a_demand_with_no_groups_is_one_group():
    (network, demand), m = town(), pyo.ConcreteModel()
    m.b, m.roads = pyo.Var(within=pyo.Binary), pyo.Block()
    em.add_group_equilibrium(m.roads, network, demand, capacity={"3-4": 700 + 400 * m.b})
    m.time = pyo.Objective(expr=m.roads.total_time)
    assert el.solve(m).objective == pytest.approx(el.solve(widening()).objective)


def test_a_file_of_options_in_the_working_folder_is_not_obeyed(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "ipopt.opt").write_text("max_iter 1\n", "utf-8")
    given = (
        table("from to capacity free_flow_time", *LINKS),
        table("origin destination trips", ("1", "4", 1900)),
    )
    flows = [list(el.assign(*given, method=it).links["flow"]) for it in ("ipopt", "fast")]
    assert flows[0] == pytest.approx(flows[1], abs=1e-2)


def test_a_front_can_have_cvar_on_an_axis():
    """Time is 10 (1 + trips / capacity), and CVaR at 0.5 is the worse of two equal scenarios."""
    network = table("from to capacity free_flow_time b power", ("o", "d", 100, 10, 1, 1))
    demands = {it: table("origin destination trips", ("o", "d", it)) for it in (100, 200)}
    models = {
        name: el.build(el.load("road-design", network=network, demand=it, added_capacity=100))
        for name, it in demands.items()
    }
    whole = el.over_scenarios(models, risk="cvar", level=0.5)
    front = el.pareto(whole, ["spent", "cvar_objective"], "exact").tables["front"]
    assert list(front["cvar_objective"]) == pytest.approx([6000, 4000])
