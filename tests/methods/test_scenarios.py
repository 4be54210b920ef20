"""Models over scenarios, against brute force and closed forms."""

import itertools
import pickle
from pathlib import Path

import pandas as pd
import pyomo.environ as pyo
import pytest

import equilane as el

SCALES, CHANCES = {"low": 0.7, "mid": 1, "high": 1.6}, {"low": 0.3, "mid": 0.5, "high": 0.2}


def sioux_falls(**settings):
    return {
        name: el.build(el.load("sioux-falls-ej", objective="z5", demand_scale=scale, **settings))
        for name, scale in SCALES.items()
    }


@pytest.fixture(scope="module")
def two_links():
    return sioux_falls(count=2)


def built(result):
    return {name for name, it in result.design["build"].items() if it}


def newsvendor(demand, price=3):
    """Each paper costs 1. The best order is the 2/3 quantile of the demand."""
    m = pyo.ConcreteModel()
    m.demand = pyo.Param(initialize=demand, mutable=True)
    m.order = pyo.Var(within=pyo.Integers, bounds=(0, 12))
    m.profit = pyo.Expression(expr=price * el.smallest([m.order, m.demand]) - m.order)
    m.objective = pyo.Objective(expr=m.profit, sense=pyo.maximize)
    return m


def vendors(**options):
    models = {name: newsvendor(it) for name, it in (("slow", 2), ("fair", 6), ("busy", 11))}
    return el.over_scenarios(models, {"slow": 0.5, "fair": 0.25, "busy": 0.25}, **options)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("options", "value", "route"),
    [
        ({}, 23.790402, "group cuts"),
        ({"risk": "worst"}, 33.774801, "group cuts"),
        ({"risk": "cvar", "level": 0.6}, 28.144572, "group cuts"),
        ({"risk": "regret"}, 0.076092, "group cuts"),
        ({"recourse": ["build"]}, 23.752356, "each scenario"),
    ],
)
def test_each_risk_is_proven_at_its_brute_force_value(two_links, options, value, route):
    result = el.solve(el.over_scenarios(two_links, CHANCES, **options), "exact")
    assert (result.status, result.objective) == ("optimal", pytest.approx(value, abs=1e-6))
    assert route in result.details["route"]
    if not options:
        assert result.metrics["value_of_perfect_information"] == pytest.approx(0.038046, abs=2e-6)
        assert result.metrics["z5"] == pytest.approx(value)
        assert result.details["over_scenarios"]["wanted_by_all"] == ["build[2-6]"]
        assert "demand_scale" not in result.parameters
        groups = result.tables["scenario_groups"].set_index(["scenario", "group"])
        own = el.evaluate(two_links["high"].clone(), result.design)
        assert groups.loc[("high", "protected"), "after"] == pytest.approx(own.objective)
    if "recourse" in options:
        assert result.metrics["z_no_recourse"] == pytest.approx(23.790402)


def test_ten_links_are_proven():
    result = el.solve(el.over_scenarios(sioux_falls(count=10), CHANCES))
    assert (result.status, result.objective) == ("optimal", pytest.approx(20.426713))


def test_cvar_that_is_written_by_hand_is_proven_by_cuts(two_links):
    m = el.over_scenarios(two_links, CHANCES)
    m.eta, m.over = pyo.Var(), pyo.Var(m.scenarios, bounds=(0, None))
    m.tail = pyo.Constraint(m.scenarios, rule=lambda m, s: m.over[s] >= m.scenario[s].z5 - m.eta)
    m.objective.set_value(m.eta + sum(CHANCES[s] * m.over[s] for s in CHANCES) / 0.4)
    result = el.solve(m, "exact")
    assert (result.status, result.objective) == ("optimal", pytest.approx(28.144572))
    assert "group cuts" in result.details["route"]
    assert "value_of_perfect_information" not in result.metrics


@pytest.mark.parametrize("unit", [1e-6, 1e9])
def test_cvar_of_a_groups_mean_is_proven_by_cuts_in_any_units(unit):
    """The size of the helper variables must come through the division by the group's trips."""
    models = sioux_falls(count=2)
    for model in models.values():
        model.objective.set_value(unit * model.z5)
    result = el.solve(el.over_scenarios(models, CHANCES, risk="cvar", level=0.6), "exact")
    assert (result.status, result.objective / unit) == ("optimal", pytest.approx(28.144572))
    assert "group cuts" in result.details["route"]


def test_the_given_models_stay_as_they_were_and_edits_to_the_whole_count():
    models = sioux_falls(count=1)
    models["low"].build["2-6"].fix(0)
    whole = pickle.loads(pickle.dumps(el.over_scenarios(models, CHANCES)))
    first = built(el.solve(whole))
    assert "2-6" not in first
    whole.ban = pyo.Constraint(expr=whole.scenario["high"].build[next(iter(first))] == 0)
    second = el.solve(whole)
    assert not built(second) & {"2-6", *first}
    assert second.metrics["value_of_perfect_information"] >= 0
    for name, model in models.items():
        assert model.objective.active
        assert not any(it.value for it in model.build.values())
        assert model.build["2-6"].fixed == (name == "low")


@pytest.mark.parametrize(
    ("options", "order", "value"),
    [
        ({}, 6, 6.0),
        ({"risk": "worst"}, 2, 4.0),
        ({"risk": "cvar", "level": 0.2}, 6, 4.5),
        ({"risk": "cvar", "level": 0}, 6, 6.0),
        ({"risk": "regret"}, 8, 6.0),
    ],
)
def test_a_maximizing_newsvendor(options, order, value):
    result = el.solve(vendors(**options))
    assert (result.status, result.design["order"]) == ("optimal", order)
    assert result.objective == pytest.approx(value)


def test_a_newsvendors_values_of_information():
    """The mean demand is 5.25, for which 5 is best. That earns 5.5, and foresight 10.5."""
    metrics = el.solve(vendors()).metrics
    assert metrics["value_of_stochastic_solution"] == pytest.approx(0.5)
    assert metrics["value_of_perfect_information"] == pytest.approx(4.5)
    assert el.solve(vendors(recourse="order")).metrics["value_of_recourse"] == pytest.approx(0.75)


def test_regret_follows_an_edit_to_a_scenario():
    whole = vendors(risk="regret")
    whole.scenario["busy"].demand = 8
    result = el.solve(whole)
    assert (whole.own_best["busy"].value, result.design["order"], result.objective) == (16, 6, 4)


def test_regret_against_a_best_that_is_not_proven_is_not_optimal():
    def model(target):
        m = pyo.ConcreteModel()
        m.pick, m.x = pyo.Var(within=pyo.Binary), pyo.Var(bounds=(0, 3))
        m.objective = pyo.Objective(expr=(m.x - target) ** 2 + m.pick)
        return m

    result = el.solve(el.over_scenarios({1: model(1), 2: model(2)}, risk="regret"), "exact")
    assert result.objective == pytest.approx(0.25, rel=1e-4)
    assert (result.status, result.bound) == ("feasible", None)
    assert "may have a better plan of its own" in " ".join(result.warnings)


def test_recourse_by_entry_and_a_helper_for_each_scenario():
    names = ["2-6", "10-16", "13-24", "6-8"]
    projects = pd.DataFrame(
        [(it, *it.split("-")) for it in names], columns=["project", "from", "to"]
    )
    models = sioux_falls(projects=projects, budget=2, count=None)
    for m in models.values():
        m.worst = pyo.Var()
        m.below = pyo.Constraint(m.groups, rule=lambda m, g: m.worst >= m.mean_time[g])
        m.objective.set_value(m.worst)

    def best(m, shared):
        plans = ([*shared, *it] for it in ([], ["10-16"], ["13-24"], ["10-16", "13-24"]))
        scores = (el.evaluate(m, {"build": it}) for it in plans if len(it) <= 2)
        return min(max(it.metrics[f"mean_time_{g}"] for g in m.groups) for it in scores)

    options = [it for count in range(3) for it in itertools.combinations(["2-6", "6-8"], count)]
    truth = min(sum(CHANCES[s] * best(m, it) for s, m in models.items()) for it in options)
    whole = el.over_scenarios(models, CHANCES, recourse=["build[10-16]", "build[13-24]"])
    result = el.solve(whole)
    assert (result.status, result.objective) == ("optimal", pytest.approx(truth))
    assert set(result.design["build"]) == {"2-6", "6-8"}
    assert "each scenario has its own" in " ".join(result.warnings)


def test_a_scenario_that_no_plan_satisfies_is_named():
    models = {"fine": newsvendor(2), "greedy": newsvendor(3)}
    models["greedy"].floor = pyo.Constraint(expr=models["greedy"].profit >= 7)
    result = el.solve(el.over_scenarios(models))
    assert result.status == "infeasible"
    assert [it for it in result.warnings if "on its own" in it] == [
        "The scenario 'greedy' fails on its own. No plan meets the constraints."
    ]
    with pytest.raises(el.InputError, match="the scenario 'greedy' has no best of its own"):
        el.over_scenarios(models, risk="regret")


@pytest.mark.parametrize(
    ("edit", "options", "message"),
    [
        (
            None,
            {"probability": {"a": 0.5, "b": 0.6}},
            "sum to 1.1, and must sum to 1: a 0.5, b 0.6",
        ),
        (None, {"probability": {"a": 1}}, "no number for the scenario 'b'"),
        (None, {"probability": {"a": 2, "b": -1}}, "'a' has the probability 2"),
        (None, {"probability": {"a": 1, "c": 0}}, "unknown scenario 'c'"),
        (None, {"recourse": ["ordre"]}, "unknown design variable 'ordre'. Did you mean 'order'"),
        (None, {"risk": "mean"}, "unknown risk 'mean'"),
        (None, {"level": 1}, "`level` must be at least 0 and below 1"),
        (lambda m: m.objective.set_sense(pyo.minimize), {}, "'b' minimizes, and 'a' maximizes"),
        (lambda m: m.add_component("x", pyo.Var(within=pyo.Binary)), {}, "'b' has x, and 'a' has"),
        (lambda m: m.objective.deactivate(), {}, "the scenario 'b': the model needs exactly one"),
    ],
)
def test_bad_input_is_refused_by_name(edit, options, message):
    models = {"a": newsvendor(2), "b": newsvendor(3)}
    if edit:
        edit(models["b"])
    with pytest.raises(el.InputError, match=message):
        el.over_scenarios(models, **options)


def test_a_shared_decision_with_other_values_in_one_scenario_is_refused():
    models = {s: el.build(el.load("bridge-town", fares=[2, s])) for s in (0, 1)}
    with pytest.raises(el.InputError, match="fare has one domain in the scenario '0' and another"):
        el.over_scenarios(models, {0: 0.5, 1: 0.5})


@pytest.mark.parametrize(
    ("case", "change"),
    [
        ("bridge-town", {"sensitivity": 0.1}),
        ("cordon-town", {"demand_scale": 1.2}),
        ("grid-signals", {"demand_scale": 0.9}),
        ("harbour-buses", {"wait_factor": 1}),
        ("lake-town", {"transfer_penalty": 9}),
        ("regional-1", {"distance_cost": 0.2}),
        ("river-crossings", {"demand_scale": 1.2}),
        ("synthetic-transit", {"beta": 0.7}),
        ("toll-corridor", {"penalty": 2}),
    ],
)
def test_each_problem_solves_over_two_scenarios(case, change):
    models = {"a": el.build(case), "b": el.build(el.load(case, **change))}
    result = el.solve(el.over_scenarios(models, {"a": 0.4, "b": 0.6}), time_limit=3)
    own = [el.evaluate(it, result.design) for it in models.values()]
    assert all(it.is_feasible for it in (result, *own))
    assert result.objective == pytest.approx(0.4 * own[0].objective + 0.6 * own[1].objective)
    assert not any("leaves out" in it for it in result.warnings)


def test_the_commands_take_a_table_of_scenarios(cli):
    cli("new", "sioux-falls-ej", "city")
    Path("futures").mkdir()
    trips = pd.DataFrame({"origin": [1, 13], "destination": [20, 2], "trips": [900, 800]})
    trips.assign(protected_share=0.3).to_csv("futures/thin.csv", index=False)
    Path("futures/s.csv").write_text(
        "Scenario;Probability;demand_scale;demand\nfew;25%;;thin.csv\nmany;75%;1,5;\n", "utf-8"
    )
    common = "city", "--set", "count=1", "--scenarios", "futures/s.csv"
    result = cli("solve", *common, "--risk", "cvar", "--level", "0", "--json", "--out", "out").json
    own = [
        el.evaluate(el.build(el.load("city", count=1, **it)), {"build": result["design"]["build"]})
        for it in ({"demand": "futures/thin.csv"}, {"demand_scale": 1.5})
    ]
    assert result["objective"] == pytest.approx(0.25 * own[0].objective + 0.75 * own[1].objective)
    assert {"s.csv", "thin.csv"} <= set(result["input_hashes"])
    assert "many: protected" in Path("out/report.html").read_text("utf-8")
    again = cli(
        "evaluate",
        *common,
        "--design",
        "out/design.csv",
        "--risk",
        "cvar",
        "--level",
        "0",
        "--json",
    )
    assert again.json["objective"] == pytest.approx(result["objective"])
    assert cli("compare", *common, "--seeds", "1", "--json").json["status"] == "optimal"
    assert cli("pareto", *common, "--objectives", "expected_objective,worst_objective").code == 0
    assert cli("export", *common, "plan.mps", "--recourse", "build[2-6],build[6-8]").code == 0

    assert "--risk needs a table of scenarios" in cli("solve", "city", "--risk", "worst").err
    Path("futures/s.csv").write_text("scenario,demand_scal\nfew,1\n", "utf-8")
    assert "s.csv, line 2, the scenario 'few'" in cli("solve", *common).err


def test_an_export_has_the_same_optimum(tmp_path):
    import highspy

    highs = highspy.Highs()
    highs.silent()
    highs.readModel(str(el.export(vendors(risk="cvar", level=0.2), tmp_path / "plan.lp")[0]))
    highs.run()
    assert highs.getObjectiveValue() == pytest.approx(4.5)


def test_workers_give_the_same_answer(two_links):
    result = el.solve(el.over_scenarios(two_links, CHANCES, risk="cvar", level=0.6), workers=2)
    assert (result.status, result.objective) == ("optimal", pytest.approx(28.144572))
