"""What a Pyomo user tries first either works, or fails aloud."""

import copy
import pickle
import subprocess
import sys

import pulp
import pyomo.environ as pyo
import pytest
from pyomo.contrib import appsi
from pyomo.contrib.solver.common.factory import SolverFactory as NewFactory

import equilane as el
from bilevel_library import CONVEX
from random_edits.problems import DRAFTS
from random_edits.trial import SMALL_GA, Random
from support import built, random_case

SOLVERS = {
    "legacy": lambda: pyo.SolverFactory("cbc", executable=pulp.PULP_CBC_CMD().path),
    "legacy appsi": lambda: pyo.SolverFactory("appsi_highs"),
    "legacy contrib": lambda: pyo.SolverFactory("highs"),
    "appsi": appsi.solvers.Highs,
    "contrib": lambda: NewFactory("highs"),
}


def roads(**settings):
    return el.build(random_case(0, {"nodes": 4, "projects": 4, "pairs": 2}, count=2, **settings))


def plain(sense=pyo.minimize, power=2):
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(bounds=(0, 9)), pyo.Var(bounds=(0, 9))
    m.need = pyo.Param(initialize=4, mutable=True)
    m.enough = pyo.Constraint(expr=m.x + m.y >= m.need)
    m.little = pyo.Constraint(expr=m.x <= m.need / 4)
    m.goal = pyo.Objective(expr=int(sense) * (m.x**power + 3 * m.y**power), sense=sense)
    m.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    return m


@pytest.mark.parametrize("model", [roads, CONVEX["lh_1994_01"].build], ids=["roads", "own"])
@pytest.mark.parametrize("interface", SOLVERS)
def test_a_plain_solver_names_the_ways_that_work(interface, model):
    with pytest.raises(el.InputError, match=r"is a follower.*el.solve.*el.single_level"):
        SOLVERS[interface]().solve(model().clone())


@pytest.mark.parametrize("suffix", ["lp", "mps", "nl", "gms", "bar"])
def test_so_does_a_plain_write(suffix, tmp_path):
    with pytest.raises(el.InputError, match=r"el.export"):
        roads().write(str(tmp_path / f"model.{suffix}"))


def test_looking_at_a_model_is_not_refused(capsys):
    model = roads()
    el.solve(model)
    model.pprint(), model.display()
    assert [row.name for row in model.component_data_objects(pyo.Constraint)] == ["count"]
    assert "count" in capsys.readouterr().out


@pytest.mark.parametrize("first", ["equilane", "pyomo.environ"])
def test_the_factory_knows_us_whichever_is_imported_first(first):
    code = f"import {first}, equilane, pyomo.environ as p; print(p.SolverFactory('equilane').name)"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "equilane"


def test_the_factorys_results_are_optimal_only_for_what_was_shown():
    model, solver = roads(), pyo.SolverFactory("equilane")
    results = solver.solve(model)
    assert pyo.check_optimal_termination(results)
    assert results.problem.upper_bound == pytest.approx(pyo.value(model.objective))
    assert results.problem.lower_bound == pytest.approx(solver.result.objective)
    assert not pyo.check_optimal_termination(solver.solve(model, method="ga"))
    solver.options["method"] = "ipopt"
    results = solver.solve(plain(), options={"max_iter": 99})
    assert str(results.solver.termination_condition) == "locallyOptimal"
    model.never = pyo.Constraint(expr=model.z6 <= 0)
    assert str(solver.solve(model, method="exact").solver.termination_condition) == "infeasible"


def test_a_solution_can_be_loaded_later():
    model = roads()
    results = pyo.SolverFactory("equilane").solve(model, load_solutions=False)
    assert sum(model.build.extract_values().values()) == 0
    model.solutions.load_from(results)
    assert pyo.value(model.objective) == pytest.approx(results.problem.upper_bound)


@pytest.mark.parametrize("interface", SOLVERS)
def test_any_milp_solver_takes_the_single_level_form(interface):
    model = roads()
    flat = el.single_level(model, linear=True)
    with pytest.raises(el.InputError, match="holds no design"):
        el.evaluate(model, flat)
    SOLVERS[interface]().solve(flat)
    best = el.solve(model).objective
    assert el.evaluate(model, flat).objective == pytest.approx(best)
    result = el.solve(model, solver=SOLVERS[interface](), time_limit=60)
    assert (result.status, result.objective) == ("feasible", pytest.approx(best))


@pytest.mark.parametrize("name", ["aw_1990_01", "bf_1982_01", "s_1989_01", "as_1984_01"])
def test_a_linear_follower_needs_no_special_sets(name):
    flat = el.single_level(CONVEX[name].build(), linear=True)
    pyo.SolverFactory("highs").solve(flat)
    assert pyo.value(flat.goal) == pytest.approx(CONVEX[name].optimum, abs=1e-5)


def test_the_nonlinear_form_starts_feasible_and_leaves_the_model_alone():
    model = roads()
    best = el.solve(model)
    flat = el.single_level(model)
    for row in flat.component_data_objects(pyo.Constraint, active=True):
        assert min(row.lslack(), row.uslack()) > -1e-6
    assert el.evaluate(model, flat).objective == pytest.approx(best.objective)
    assert model.roads.component("origin_flow") is None


@pytest.mark.parametrize(("solver", "status"), [("scip", "optimal"), ("highs", "feasible")])
def test_our_own_solvers_go_by_their_names(solver, status):
    result = el.solve(roads(), solver=solver, tolerance=1e-4)
    assert (result.status, built(result)) == (status, built(el.solve(roads())))
    assert solver in result.details["route"].lower()


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"solver": "no_such"}, "'no_such' is not installed.*highs, scip and ipopt"),
        ({"solver": "highs"}, "'highs' cannot take this model: objective is nonlinear"),
        ({"solver": "appsi_highs", "method": "ipopt"}, "could not take the nonlinear form"),
        ({"solver": "highs", "method": "ga"}, "Use the method milp"),
        ({"options": {"max_itr": 3}}, "`max_itr`"),
        ({"options": {"mip_rel_gap": 0.1}, "method": "ipopt"}, "IPOPT has no option `mip_rel_gap`"),
        ({"options": {"max_iter": "many"}}, "`max_iter` that can be 'many'"),
    ],
)
def test_a_solver_or_an_option_that_cannot_work_is_named(keywords, message):
    with pytest.raises(el.InputError, match=message):
        el.solve(roads(objective="z7"), **keywords)


@pytest.mark.parametrize(
    ("method", "options", "logged"),
    [
        ("ipopt", {"max_iter": 0, "max_cpu_time": 60}, "Maximum Number of Iterations Exceeded"),
        ("milp", {"presolve": "off", "solver": "ipm"}, "IPM"),
        ("exact", {"presolving/maxrounds": 0}, "presolving (0 rounds"),
    ],
)
def test_options_reach_the_solver_and_tee_shows_its_log(method, options, logged, capsys):
    el.solve(plain(power=1), method, options=options)
    assert capsys.readouterr().out == ""
    el.solve(plain(power=1), method, options=options, tee=True)
    assert logged in capsys.readouterr().out


def test_options_that_no_solver_got_are_called_out():
    result = el.solve(roads(), "ga", options={"max_iter": 5})
    assert any("`options` were not used" in it for it in result.warnings)


@pytest.mark.parametrize("method", ["ga", "enumerate", "exact"])
def test_no_search_ends_worse_than_its_start(method):
    model = el.build("sioux-falls-ej")
    start = el.evaluate(model, {"build": ["2-6", "10-16", "13-24"]})
    assert el.solve(model, method, start=start, time_limit=0.01).objective <= start.objective + 1e-9


@pytest.mark.parametrize("side", [-1, 1])
def test_ipopt_descends_from_its_start(side):
    m = pyo.ConcreteModel()
    m.x = pyo.Var(bounds=(-2, 2))
    m.goal = pyo.Objective(expr=(m.x**2 - 1) ** 2 + m.x / 10)
    assert el.solve(m, "ipopt", starts=1, start={"x": side * 0.9}).design["x"] * side > 0.9


@pytest.mark.parametrize("sense", [pyo.minimize, pyo.maximize], ids=str)
def test_duals_are_those_that_pyomo_gives(sense):
    reference = plain(sense, 1)
    pyo.SolverFactory("highs").solve(reference)
    for method in ("ipopt", "milp"):
        el.solve(model := plain(sense, 1), method)
        for name in ("enough", "little"):
            expected = reference.dual[reference.component(name)]
            assert model.dual[model.component(name)] == pytest.approx(expected, abs=1e-6)
    result = el.solve(model, "ga")
    assert len(model.dual) == 0
    assert any("Suffix `dual`" in it for it in result.warnings)


def test_a_budgets_dual_is_the_slope_of_the_optimum():
    model = el.build(el.load("river-crossings", budget=100))
    model.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    first, dual = el.solve(model, "ipopt", starts=2), model.dual[model.budget]
    model.data.budget = 100.1
    slope = (el.solve(model, "ipopt", starts=2).objective - first.objective) / 0.1
    assert dual == pytest.approx(slope, rel=1e-2)


def test_a_followers_dual_is_the_slope_of_its_own_objective():
    model = CONVEX["cw_1990_02"].build()
    model.x[0].fix(1)
    model.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    el.solve(model)
    assert model.dual[model.lower.rows[0]] == pytest.approx(2 * (3 - 5))


@pytest.mark.parametrize("again", [el.solve, lambda m: el.solve(m, "ga"), el.compare])
def test_a_solve_with_no_answer_leaves_none_of_the_last(again):
    model = roads()
    first = el.solve(model)
    model.never = pyo.Constraint(expr=model.z6 <= 0)
    again(model)
    assert {it.value for it in model.component_data_objects(pyo.Var)} == {None}
    model.never.deactivate()
    assert el.solve(model).objective == pytest.approx(first.objective)


def test_after_a_refusal_the_values_are_marked_as_stale():
    model = roads()
    el.solve(model)
    assert not model.build["p0"].stale
    model.second = pyo.Objective(expr=model.z1)
    with pytest.raises(el.InputError):
        el.solve(model)
    assert model.build["p0"].stale


@pytest.mark.parametrize("draft", dict.fromkeys(DRAFTS), ids=lambda it: it.__name__)
@pytest.mark.parametrize(
    "copied",
    [lambda m: pickle.loads(pickle.dumps(m)), copy.deepcopy, lambda m: m.clone()],
    ids=["pickle", "deepcopy", "clone"],
)
def test_a_copy_solves_alike_and_stands_alone(copied, draft):
    draft = draft(Random(0))
    model = draft.build()
    first, twin = el.solve(model, "ga", preset=SMALL_GA), copied(model)
    assert el.solve(twin, "ga", preset=SMALL_GA).metrics == pytest.approx(first.metrics)
    for name, _, param_of in draft.figures:
        param = param_of(twin, name and draft.tables[name].to_dict("records")[0])
        param.set_value(0.9 * param.value)
    twin.objective.set_value(2 * twin.objective.expr + 1)
    assert el.solve(twin, "ga", preset=SMALL_GA).objective != first.objective
    assert el.solve(model, "ga", preset=SMALL_GA).metrics == pytest.approx(first.metrics)


def test_a_pickled_curve_reads_its_own_models_param():
    model = roads()
    model.b = pyo.Param(initialize=0.15, mutable=True)
    model.roads.curve = el.DelayCurve(lambda flow, capacity: 1 + model.b * flow / capacity)
    first, twin = el.solve(model).objective, pickle.loads(pickle.dumps(model))
    assert el.solve(twin).objective == pytest.approx(first)
    twin.b = 2
    assert el.solve(twin).objective > el.solve(model).objective == pytest.approx(first)
