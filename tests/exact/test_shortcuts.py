"""Each shortcut follows an edit, or steps aside and says so."""

import math

import pyomo.environ as pyo
import pytest
from scipy.optimize import brentq

import equilane as el
from equilane.exact.system_optimum import relaxation
from support import built, random_case, table


def sioux_falls(objective="z6", count=1, **settings):
    return el.build(el.load("sioux-falls-ej", objective=objective, count=count, **settings))


def two_roads(trips=900):
    links = [("in", "o", "d", 500, 10), ("ring", "o", "d", 800, 15)]
    case = el.load(
        "road-design",
        network=table("link from to capacity free_flow_time", *links),
        demand=table("origin destination trips", ("o", "d", trips)),
        added_capacity=100,
        count=1,
    )
    return el.build(case)


def davidson(flow, free_flow_time, capacity):
    return free_flow_time * (1 + 0.25 * flow / (capacity - flow))


def test_a_continuous_grant_counts_in_the_bound():
    model, corridor = sioux_falls("total_time", 3), ["1-3", "3-12", "12-13"]
    model.grant = pyo.Var(within=pyo.UnitInterval)
    model.whole = pyo.Constraint(corridor, rule=lambda m, a: m.grant <= m.build[a])
    model.objective.set_value(model.total_time - 100_000 * model.grant)
    result = el.solve(model, "exact")
    assert (result.status, built(result)) == ("optimal", set(corridor))
    assert result.objective == pytest.approx(189_345, abs=1)


@pytest.mark.parametrize("source", ["param", "closure", "fixed variable"])
def test_a_curve_follows_what_it_reads(source):
    model, outside = sioux_falls(), {"b": 0.15}
    model.param, model.variable = pyo.Param(initialize=0.15, mutable=True), pyo.Var()
    model.variable.fix(0.15)

    def curve(flow, free_flow_time, capacity):
        b = {"param": model.param, "closure": outside["b"]}.get(source, model.variable)
        return free_flow_time * (1 + b * (flow / capacity) ** 4)

    model.roads.curve = el.DelayCurve(curve)
    assert el.solve(model).objective == pytest.approx(22.988, abs=1e-3)
    model.param = outside["b"] = 1.0
    model.variable.fix(1.0)
    assert el.solve(model).objective == pytest.approx(38.108, abs=1e-3)


def test_a_fixed_variable_is_a_constant_but_a_fixed_project_is_not():
    model = sioux_falls("z8", min_gain=0.02)
    model.k = pyo.Var(initialize=1.0)
    model.k.fix()
    model.roads.capacity["10-16"] = model.roads.capacity["10-16"].expr * (0.5 + 0.5 * model.k)
    assert el.solve(model).objective == pytest.approx(136_520, abs=1)
    model.build["2-6"].fix(1)
    assert el.solve(model).metrics["z6_before"] == pytest.approx(26.23393, abs=1e-5)


@pytest.mark.parametrize("way", ["in place", "replaced", "replaced in another order"])
def test_edited_trips_reach_every_figure(way):
    model = sioux_falls("total_time")
    trips = {pair: 1.5 * it.value for pair, it in model.roads.trips.items()}
    if way == "in place":
        model.roads.trips.store_values(trips)
    else:
        model.roads.del_component("trips")
        model.roads.trips = pyo.Param(
            model.roads.pairs if way == "replaced" else sorted(trips), initialize=trips
        )
    result = el.solve(model)
    assert result.objective == pytest.approx(570_638, abs=1)
    fresh = el.solve(sioux_falls("total_time", demand_scale=1.5))
    assert result.metrics == pytest.approx(fresh.metrics, rel=1e-6)


def test_a_curve_is_solved_before_its_pole():
    model = two_roads()
    model.roads.curve = el.DelayCurve(davidson)
    flow = brentq(lambda it: davidson(it, 10, 600) - davidson(900 - it, 15, 800), 100.01, 599.99)
    result = el.solve(model)
    assert result.status == "optimal"
    assert result.objective == pytest.approx(900 * davidson(flow, 10, 600))
    assert result.objective == pytest.approx(17_367, abs=1)


def test_trips_that_do_not_fit_before_the_poles_have_no_plan():
    model = two_roads(trips=1500)
    model.roads.curve = el.DelayCurve(davidson)
    result = el.solve(model)
    assert result.status == "infeasible"
    assert any("pole" in warning for warning in result.warnings)


def test_an_input_that_would_change_its_own_before_figures_is_refused():
    model = sioux_falls()
    held = model.roads.flow_before.extract_values()
    for link in model.roads.links:
        model.roads.surcharge[link] = 0.002 * model.roads.flow_before[link]
    with pytest.raises(el.InputError, match="roads reads its own `_before` figures"):
        el.solve(model)
    assert model.roads.flow_before.extract_values() == held


def test_a_toll_by_todays_flow_on_what_is_built_gives_one_answer():
    model = sioux_falls()
    for link in model.roads.links:
        model.roads.surcharge[link] = 0.002 * model.roads.flow_before[link] * model.build[link]
    assert el.solve(model).objective == pytest.approx(el.solve(model).objective, rel=1e-9)


def test_the_value_of_recourse_respects_bounds_and_the_objective():
    model = el.build("toll-corridor")
    model.expansion.setub(100)
    assert el.solve(model).metrics["value_of_recourse"] == pytest.approx(0.112, abs=5e-4)
    model.objective.set_value(el.smallest(model.profit.values()))
    result = el.solve(model)
    assert [name for name in result.metrics if name.startswith(("value_of", "z_"))] == []
    assert any("no longer the objective" in warning for warning in result.warnings)


@pytest.mark.parametrize("change", ["raise", "deactivate", "replace"])
def test_a_bound_that_came_from_the_budget_goes_with_it(change):
    settings = {"max_added_capacity": 500, "investment_cost": 0}
    model = el.build(el.load("river-crossings", budget=10, **settings))
    if change == "raise":
        model.data.budget = 1e9
    elif change == "deactivate":
        model.budget.deactivate()
    else:
        model.budget.set_value(model.spent <= 1e9)
    fresh = el.solve(el.build(el.load("river-crossings", budget=1e9, **settings)), "ga")
    assert el.solve(model, "ga").objective == pytest.approx(fresh.objective, rel=1e-5)


@pytest.mark.parametrize(("number", "rule"), [(3, "from 0 to 1"), (0.5, "a whole number")])
def test_a_variable_fixed_outside_its_domain_is_refused(number, rule):
    model = two_roads()
    model.build["in"].fix(number, skip_validation=True)
    with pytest.raises(el.InputError, match=rf"build\[in\] is fixed at {number}, but .*{rule}"):
        el.solve(model)


@pytest.mark.parametrize(
    "goal",
    [lambda x, y: (x**2 - 1) ** 2 + y**2, lambda x, y: (x - y) ** 2 + (x * y - 1) ** 2],
    ids=["maximum", "saddle"],
)
def test_ipopt_does_not_rest_where_there_is_a_way_down(goal):
    model = pyo.ConcreteModel()
    model.x, model.y = pyo.Var(initialize=0), pyo.Var(initialize=0)
    model.goal = pyo.Objective(expr=goal(model.x, model.y))
    assert el.solve(model, "ipopt").objective == pytest.approx(0, abs=1e-8)


@pytest.mark.parametrize("offset", [0, 1])
def test_a_first_plan_near_zero_does_not_upset_the_proof(offset):
    model = pyo.ConcreteModel()
    model.x = pyo.Var(bounds=(0, 1))
    well = 2 * pyo.exp(-1e8 * (model.x - 0.9) ** 2)
    model.goal = pyo.Objective(expr=offset + (model.x - 0.3) ** 2 - well)
    result = el.solve(model, "exact")
    assert (result.status, result.objective) == ("optimal", pytest.approx(offset - 1.64, abs=1e-5))


def test_a_linear_form_with_no_whole_numbers_reports_its_own_bound():
    model = pyo.ConcreteModel()
    model.x = pyo.Var(bounds=(2, 5))
    model.goal = pyo.Objective(expr=3 * model.x + 1)
    assert el.solve(model, "milp").details["linear_bound"] == pytest.approx(7)


def test_a_root_of_a_negative_number_is_no_value():
    model = pyo.ConcreteModel()
    model.x = pyo.Var(within=pyo.Integers, bounds=(0, 5))
    model.goal = pyo.Objective(expr=el.largest([0.1, (model.x - 2.5) ** 0.5]))
    result = el.solve(model, "enumerate")
    assert (result.design["x"], result.objective) == (3, pytest.approx(math.sqrt(0.5)))


def test_a_bound_that_a_plan_beats_is_dropped_for_a_safe_route(monkeypatch):
    true_cut = relaxation.Relaxation.cut

    def false_cut(self, shares, gap):
        cut = true_cut(self, shares, gap)
        return cut._replace(constant=cut.constant + 1e6)

    model = el.build(random_case(1, {"nodes": 8, "projects": 14}, budget_share=0.5))
    truth = el.solve(model, "enumerate")
    monkeypatch.setattr(relaxation.Relaxation, "cut", false_cut)
    result = el.solve(model, "exact")
    assert (result.status, result.objective) == ("optimal", pytest.approx(truth.objective))
    assert result.details["route"] == "enumeration up to idle projects"
    assert any("The bound from cuts was dropped" in warning for warning in result.warnings)


def test_the_terminal_and_the_report_name_the_route_and_what_stepped_aside(cli, write):
    edit = write("square.py", "def edit(m):\n    m.objective.set_value((m.z6 - 21) ** 2)\n")
    ran = cli("solve", "sioux-falls-ej", "--set", "count=2", "--edit", edit, "--out", "out")
    for text in (ran.out, (edit.parent / "out" / "report.html").read_text("utf-8")):
        assert "Route: enumeration up to idle projects." in text
        assert "Not used, cuts: " in text
