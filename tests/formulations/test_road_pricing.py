"""Groups, elastic trips and tolls, against check values, calculus and second methods."""

from pathlib import Path

import numpy as np
import pyomo.environ as pyo
import pytest
from scipy.integrate import quad
from scipy.optimize import brentq, minimize_scalar

import equilane as el
from equilane.evaluation.bilevel import Bilevel
from equilane.evaluation.evaluator import VALUE, Evaluator
from equilane.evaluation.gradients import Gradients
from equilane.exact.tolls.search import TollBoxes
from support import DATA, LINK_COLUMNS, nine_nodes, started, table

GROUPS = table("group value_of_time", ("low", 0.2), ("other", 1))


def one_link(**settings):
    """Its time is 10 (1 + (flow / 100)²), which is 20 for today's 100 trips."""
    tables = {
        "network": table(LINK_COLUMNS, ("s", "t", 100, 10, 1, 2)),
        "demand": table("origin destination trips", ("s", "t", 100)),
    }
    return el.build(el.load("road-pricing", **tables | {"max_toll": 50} | settings))


@pytest.mark.reference
def test_two_groups_on_sioux_falls_meet_the_check_values(cli):
    network, demand = el.read_traffic(DATA / "tntp" / "SiouxFalls_net.tntp")
    inside = {"10", "16", "17"}
    links = [
        (
            it.tail,
            it.head,
            it.capacity,
            it.free_flow_time,
            2 * (it.head in inside) * (it.tail not in inside),
        )
        for it in network.links
    ]
    table("from to capacity free_flow_time toll", *links).to_csv("network.csv", index=False)
    trips = table("origin destination", *demand.pairs).assign(trips=demand.trips)
    trips["low_share"] = np.where(trips["origin"].astype(int) <= 12, 0.6, 0.2)
    trips.to_csv("demand.csv", index=False)
    GROUPS.to_csv("groups.csv", index=False)
    found = cli("assign", "network.csv", "demand.csv", "--set", "groups=groups.csv", "--json").json
    assert found["total_time"] == pytest.approx(7_562_367.892, rel=1e-8)
    assert found["revenue"] == pytest.approx(181_067.012, rel=1e-7)
    assert [it["mean_cost"] for it in found["groups"]] == pytest.approx([23.752769, 21.125290])


@pytest.mark.parametrize(
    ("count", "status", "total"),
    [
        (0, "local_optimum", 2455.87),
        (1, "optimal", 2361.164),
        (3, "feasible", 2281.718),
        (5, "optimal", 2253.92),
        (None, "optimal", 2253.92),
    ],
)
def test_the_nine_node_network(count, status, total):
    result = el.solve(nine_nodes(count=count))
    assert result.objective == pytest.approx(total, abs=5e-3)
    assert result.bound >= 2253.917
    assert result.status in (status, "optimal")
    charged = {gate: toll for gate, toll in result.design["toll"].items() if toll > 1e-6}
    assert count is None or len(charged) == count
    assert count != 1 or charged == {"5-7": pytest.approx(8, abs=1e-3)}


@pytest.mark.parametrize(
    "settings", [{}, {"solver": "scip"}, {"method": "ipopt"}, {"method": "ga"}]
)
def test_on_one_link_the_best_toll_is_flow_times_slope(settings):
    model = one_link(elasticity=0.5, value_of_time=0.3)
    result = el.solve(model, **settings)
    flow = model.roads.flow["s-t"].value
    assert result.design["toll"]["s-t"] == pytest.approx(0.3 * flow * flow / 500, rel=1e-4)
    cost = 10 + 3 * flow**2 / 1000
    assert flow == pytest.approx(100 * (1 - 0.5 * (cost / 20 - 1)), rel=1e-4)
    assert result.objective <= result.bound * (1 + 1e-9) < result.objective * (1 + 1e-5)


def test_a_demand_curve_of_ones_own_reaches_flows_and_welfare():
    model = one_link()
    roads, key = model.roads, ("other", "s", "t")
    roads.trips_made[key] = roads.trips[key] * (roads.cost[key] / roads.cost_before[key]) ** -0.7
    result = el.solve(model)
    toll, flow = result.design["toll"]["s-t"], roads.flow["s-t"].value
    assert "the first best" in result.details["declined"]
    assert toll == pytest.approx(flow * flow / 500, rel=1e-4)
    cost = brentq(lambda u: 10 + 10 * (u / 20) ** -1.4 + toll - u, 20, 100)
    lost = quad(lambda u: 100 * (u / 20) ** -0.7, 20, cost)[0]
    assert result.objective == pytest.approx(toll * flow - lost, rel=1e-6)


def test_a_toll_can_take_away_every_trip_and_no_more():
    result = el.evaluate(one_link(elasticity=2), {"toll": {"s-t": 50}})
    assert result.metrics["trips_given_up_other"] == pytest.approx(100)
    assert result.metrics["welfare"] == pytest.approx(-100 * 10 / 2)


def test_the_kernel_agrees_with_the_convex_program_and_the_conditions():
    design = {"toll": {"bridges": 2.5, "ring road": 1.0}}
    kernel = el.evaluate(el.build("cordon-town"), design)
    program = el.build("cordon-town")
    el.as_program(program.roads)
    again = el.evaluate(program, design)
    assert again.metrics == pytest.approx(kernel.metrics, rel=1e-5, abs=1e-5)
    fixed = el.build("cordon-town")
    for gate, toll in design["toll"].items():
        fixed.toll[gate].bounds = toll, toll + 1e-7
    assert el.solve(fixed, solver="scip", tolerance=1e-3).bound == pytest.approx(
        kernel.objective, rel=1e-3
    )


@pytest.mark.parametrize("objective", ["welfare", "revenue", "total_time", "gain_low_income"])
@pytest.mark.parametrize("elasticity", [0, 0.3])
def test_derivatives_equal_finite_differences(objective, elasticity):
    bilevel = Bilevel(el.build(el.load("cordon-town", objective=objective, elasticity=elasticity)))
    evaluator, design = Evaluator(bilevel), np.array([2.5, 1.0])
    found = Gradients(bilevel, bilevel.objective, np.ones(2, bool))(
        design, evaluator(design, 1e-13).responses
    )
    steps = [
        [evaluator(design + sign * step, 1e-13).score[VALUE] for sign in (1, -1)]
        for step in 1e-4 * np.eye(2)
    ]
    assert found.ravel() == pytest.approx(
        [(up - down) / 2e-4 for up, down in steps], rel=1e-4, abs=1e-5
    )


def test_a_cap_on_losses_costs_welfare_and_a_rebate_lifts_it():
    free = el.solve(el.build("cordon-town"))
    capped = el.solve(el.build(el.load("cordon-town", max_loss=0.1)), starts=3)
    rebated = el.solve(
        el.build(el.load("cordon-town", max_loss=0.1, rebate="evenly")), start=free, starts=1
    )
    assert free.metrics["worst_loss"] > 0.1
    assert capped.metrics["worst_loss"] == pytest.approx(0.1, abs=1e-5)
    assert 0 < capped.objective < rebated.objective == pytest.approx(free.objective)
    trips = {"low_income": 1820, "other": 2980}
    handed_back = sum(made * rebated.metrics[f"gain_{group}"] for group, made in trips.items())
    assert handed_back == pytest.approx(rebated.objective)


def test_the_front_and_the_report_show_welfare_against_the_poorest_groups_loss(cli):
    front = el.pareto(
        el.build("cordon-town"), ["welfare", "gain_low_income"], population=8, generations=3
    )
    assert len(front.table) >= 3
    cli("solve", "cordon-town", "--out", "out")
    assert "synthetic" in Path("out/report.html").read_text(encoding="utf-8")
    assert (
        Path("out/trade_off.csv")
        .read_text("utf-8")
        .startswith("share_of_the_tolls,welfare,loss_low_income")
    )


@pytest.mark.parametrize(
    ("settings", "said"),
    [
        ({"groups": table("group value_of_time", ("other", 0))}, "'other' needs a value of time"),
        ({"gates": table("gate from to", ("back", "t", "s"))}, "'back' is on no link"),
        ({"rebate": "poor"}, "group 'poor'"),
        (
            {
                "demand": table("origin destination trips high_share", ("s", "t", 9, 0.5)),
                "groups": GROUPS,
            },
            "'high' make trips, and have no value of time",
        ),
        (
            {"demand": table("origin destination trips a_share b_share", ("s", "t", 9, 0.7, 0.6))},
            "more than 1|above 1",
        ),
    ],
)
def test_bad_input_is_named(settings, said):
    with pytest.raises(el.InputError, match=said):
        one_link(**settings)


def test_a_subsidy_that_could_make_a_cycle_pay_is_refused():
    model = nine_nodes()
    model.toll["7-8"].setlb(-7)
    with pytest.raises(el.InputError, match=r"toll\[7-8\] may be a subsidy of 7"):
        el.solve(model)


@pytest.mark.parametrize(
    "settings",
    [
        {"groups": table("group value_of_time", ("low", 0.4), ("other", 1.5))},
        {"objective": "welfare", "value_of_time": 0.7},
        {"objective": "welfare", "value_of_time": 1.3, "elasticity": 0.6},
    ],
    ids=["groups", "welfare", "elastic"],
)
def test_no_bound_on_a_range_of_tolls_is_above_a_toll_in_it(settings):
    demand = table("origin destination trips", (1, 3, 10), (1, 4, 20), (2, 3, 30), (2, 4, 40))
    demand = demand.assign(low_share=0.4) if "groups" in settings else demand
    gates = table("gate from to", ("x", 5, 7), ("y", 7, 3), ("y", 2, 5))
    model = nine_nodes(demand=demand, gates=gates, **settings)
    model.roads.surcharge["6-8"] = 0.8
    model.roads.toll["5-7"] = model.roads.toll["5-7"].expr + 0.5
    (task, _, log), random = started(model), np.random.default_rng(0)
    boxes = TollBoxes(task, log)
    for width, share in [(8, 0.5), (3, 0.05), (1, 0.2), (0.3, 0.01), (1e-3, 1e-4)] * 2:
        box = random.uniform(0, 10, 2) + np.array([[0], [width]])
        (centre,) = task.evaluator(box.mean(axis=0), 1e-12).responses
        points = [*box, *(box[0] + width * random.random((20, 2)))]
        least = min(task.evaluator(it).score[VALUE] for it in points)
        assert boxes.bound(box, centre, share, 1e-2) <= least
        assert (
            (-np.inf if width > 0.1 else least - 1)
            < boxes.bound(box, centre, share, 1e-12)
            <= least
        )


def test_a_toll_on_one_of_two_roads_is_proven_beside_a_search_by_formula():
    def minus_welfare(toll):
        def flows(u):
            return 100 * max(u - toll - 10, 0) / 5, 150 * max(u - 14, 0) / 3

        def made(u):
            return 300 * (1 - 0.4 * (u / today - 1))

        cost = brentq(lambda u: sum(flows(u)) - made(u), 10, 60, xtol=1e-13)
        return (300 + made(cost)) / 2 * (cost - today) - toll * flows(cost)[0]

    today = (300 + 200 + 700) / 70
    links = ("a", "s", "t", 10, 100, 0.5, 1), ("b", "s", "t", 14, 150, 3 / 14, 1)
    case = el.load(
        "road-pricing",
        network=table("link from to free_flow_time capacity b power", *links),
        demand=table("origin destination trips", ("s", "t", 300)),
        gates=table("gate link from to", ("g", "a", "s", "t")),
        max_toll=6,
        elasticity=0.4,
    )
    result = el.solve(el.build(case), "exact", tolerance=1e-4)
    truth = -minimize_scalar(minus_welfare, bounds=(0, 6), method="bounded").fun
    assert (result.status, result.details["route"]) == ("optimal", "branch and bound on tolls")
    assert result.objective == pytest.approx(truth, rel=1e-4)
    assert result.bound >= truth


def test_ranges_of_tolls_follow_a_least_toll_and_step_aside_for_other_constraints():
    gates = table("gate from to", ("x", 5, 7), ("y", 7, 3))
    model = nine_nodes(gates=gates, count=1)
    model.toll["y"].setlb(1)
    result = el.solve(model)
    grid = [el.evaluate(model, {"toll": {"y": it}, "charges": ["y"]}) for it in range(1, 21)]
    assert (result.status, result.design["toll"]["x"]) == ("optimal", 0)
    assert result.bound <= result.objective <= min(it.objective for it in grid) + 1e-6
    for rule in (lambda x, y: x + y <= 5, lambda x, y: x * x <= 9):
        model = nine_nodes(gates=gates)
        model.limit = pyo.Constraint(expr=rule(*model.toll.values()))
        assert "a constraint" in el.solve(model, starts=1).details["declined"]["ranges of tolls"]


def test_a_misspelled_input_of_the_groups_equilibrium_is_refused():
    data, m = el.load("cordon-town").data, pyo.ConcreteModel()
    m.roads = pyo.Block()
    with pytest.raises(el.InputError, match=r"tolls.*'toll'"):
        el.modeling.add_group_equilibrium(m.roads, data.network, data.demand, tolls={})
