import json
import re

import casadi as ca
import highspy
import pyomo.environ as pyo
import pyscipopt
import pytest

import equilane as el
from support import LINK_COLUMNS, braess, built, random_case, table

SMALL = {"nodes": 5, "projects": 4, "pairs": 2}


def by_highs(path):
    highs = highspy.Highs()
    highs.silent()
    highs.readModel(str(path))
    highs.setOptionValue("mip_rel_gap", 1e-8)
    highs.run()
    assert highs.getModelStatus() == highspy.HighsModelStatus.kOptimal
    return highs


def by_scip(path):
    scip = pyscipopt.Model()
    scip.hideOutput()
    scip.readProblem(str(path))
    scip.setParams({"limits/gap": 1e-6, "numerics/feastol": 1e-8, "numerics/epsilon": 1e-11})
    scip.optimize()
    return scip


def by_casadi(path):
    read = ca.NlpBuilder()
    read.import_nl(str(path))
    problem = {"x": ca.vertcat(*read.x), "f": read.f, "g": ca.vertcat(*read.g)}
    solver = ca.nlpsol(
        "nl", "ipopt", problem, {"ipopt": {"print_level": 0, "sb": "yes"}, "print_time": False}
    )
    return solver(x0=read.x_init, lbx=read.x_lb, ubx=read.x_ub, lbg=read.g_lb, ubg=read.g_ub)


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("suffix", ["lp", "mps"])
def test_highs_alone_gets_the_linear_forms_objective_and_its_solution_reads_back(
    seed, suffix, tmp_path
):
    model = el.build(random_case(seed, SMALL, count=2, objective="z5"))
    if seed % 2:
        model.build["p0"].fix(0)
        model.objective.deactivate()
        model.mine = pyo.Objective(
            expr=7 - el.largest(model.roads.time.values()), sense=pyo.maximize
        )
    el.export(model, tmp_path / f"plan.{suffix}")
    result, highs = el.solve(model, "milp"), by_highs(tmp_path / f"plan.{suffix}")
    sign = -1 if seed % 2 and suffix == "mps" else 1
    in_file = sign * result.details["linear_objective"]
    assert highs.getObjectiveValue() == pytest.approx(in_file, rel=1e-5)
    assert (result.status, result.bound) == ("feasible", None)
    error = abs(result.details["linear_objective"] / result.objective - 1)
    assert result.details["approximation_error"] == pytest.approx(error)
    highs.writeSolution(str(tmp_path / "plan.sol"), 0)
    assert el.evaluate(model, tmp_path / "plan.sol").objective == pytest.approx(
        result.objective, rel=1e-3
    )


@pytest.mark.parametrize("seed", range(3))
def test_more_steps_bring_the_linear_form_to_the_true_optimum(seed):
    model = el.build(random_case(seed, SMALL, budget=6))
    true, fine = el.solve(model, "enumerate"), el.solve(model, "milp", segments=400)
    assert fine.details["linear_objective"] == pytest.approx(true.objective, rel=3e-3)
    assert fine.objective == pytest.approx(true.objective, rel=3e-3)


@pytest.mark.parametrize("suffix", ["lp", "mps", "nl"])
@pytest.mark.parametrize(("fixed", "expected"), [(False, 498), (True, 552)])
def test_the_exported_follower_still_falls_for_braess(suffix, fixed, expected, tmp_path):
    model = el.build(braess())
    if fixed:
        model.must = pyo.Constraint(expr=model.build["bridge"] == 1)
    el.export(model, path := tmp_path / f"braess.{suffix}")
    objective = by_scip(path).getObjVal() if suffix == "nl" else by_highs(path).getObjectiveValue()
    # The default steps are meant to keep within 1%.
    assert objective == pytest.approx(expected, rel=1e-5 if suffix == "nl" else 0.01)


@pytest.mark.parametrize("seed", range(3))
def test_scip_alone_gets_the_true_optimum_from_the_nl_file(seed, tmp_path):
    model = el.build(random_case(seed, SMALL, count=2))
    el.export(model, tmp_path / "plan.nl")
    scip, result = by_scip(tmp_path / "plan.nl"), el.solve(model, "enumerate")
    assert scip.getObjVal() == pytest.approx(result.objective, rel=1e-5)
    scip.writeBestSol(str(tmp_path / "scip.sol"))
    assert el.evaluate(model, tmp_path / "scip.sol").objective == pytest.approx(
        result.objective, rel=1e-5
    )

    values = {variable.name: scip.getVal(variable) for variable in scip.getVars()}
    columns = [values[name] for name in (tmp_path / "plan.col").read_text("utf-8").split()]
    lines = [
        "solved",
        "",
        "Options",
        3,
        1,
        1,
        0,
        2,
        2,
        len(columns),
        len(columns),
        0.5,
        0.5,
        *columns,
        "objno 0 0",
    ]
    (tmp_path / "plan.sol").write_text("\n".join(map(str, lines)), "utf-8")
    assert built(el.evaluate(model, tmp_path / "plan.sol")) == built(
        el.evaluate(model, tmp_path / "scip.sol")
    )


def test_the_follower_alone_is_beckmanns_program_at_the_given_design(tmp_path):
    model, bridge = el.build(braess()), {"build": {"bridge": 1}}
    for suffix in ("nl", "lp"):
        el.export(model, tmp_path / f"follower.{suffix}", follower=True, design=bridge)
    assert float(by_casadi(tmp_path / "follower.nl")["f"]) == pytest.approx(386)
    assert by_highs(tmp_path / "follower.lp").getObjectiveValue() == pytest.approx(386, rel=1e-2)
    el.export(model, tmp_path / "today.nl", follower=True, design={})
    assert float(by_casadi(tmp_path / "today.nl")["f"]) == pytest.approx(399)


def test_a_model_that_does_not_fit_is_refused_with_the_component_and_a_format(tmp_path):
    with pytest.raises(el.InputError, match=r"objective is nonlinear.*\.nl or \.gms"):
        el.export(el.build(random_case(0, SMALL, objective="z7")), tmp_path / "plan.mps")
    with pytest.raises(el.InputError, match=r"green\[.*\.nl"):
        el.export(el.build("grid-signals"), tmp_path / "plan.lp")
    with pytest.raises(el.InputError, match=r"unknown format '\.xls'"):
        el.export(el.build(braess()), tmp_path / "plan.xls")
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("suffix", ["lp", "mps", "gms", "nl"])
def test_awkward_names_stay_apart_and_map_back(suffix, tmp_path):
    names = ["a-b", "a b", "A_B", "$call x;", "é" * 90]
    network = table(
        ["link", *LINK_COLUMNS],
        *((name, "s", "t", 5, 1 + at, 1, 1) for at, name in enumerate(names)),
    )
    demand = table("origin destination trips", ("s", "t", 40))
    model = el.build(
        el.load("road-design", network=network, demand=demand, added_capacity=5, count=1)
    )
    path = el.export(model, tmp_path / f"plan.{suffix}")[0]
    mapped = json.loads((tmp_path / f"plan.{suffix}.names.json").read_text("utf-8"))["names"]
    assert {model.build[name].name for name in names} <= set(mapped.values())
    assert all(re.fullmatch(r"[A-Za-z]\w{0,58}", label, re.ASCII) for label in mapped)
    assert len({label.lower() for label in mapped}) == len(mapped)
    assert "$call" not in path.read_text("utf-8")
    if suffix in ("lp", "mps"):
        assert by_highs(path).getObjectiveValue() == pytest.approx(
            el.solve(model).objective, rel=0.01
        )


def test_exporting_leaves_the_model_as_it_was(tmp_path):
    model = el.build(random_case(1, SMALL, count=1))
    before = [component.name for component in model.component_objects()]
    el.export(model, tmp_path / "plan.lp")
    assert [component.name for component in model.component_objects()] == before
    assert all(flow.ub is None for flow in model.roads.flow.values())


@pytest.mark.parametrize("sense", [pyo.minimize, pyo.maximize])
def test_kinks_keep_their_meaning_whichever_way_they_are_pushed(sense, tmp_path):
    m = pyo.ConcreteModel()
    m.x, m.y = (
        pyo.Var(within=pyo.Integers, bounds=(-3, 4)),
        pyo.Var(within=pyo.Integers, bounds=(-2, 5)),
    )
    m.limit = pyo.Constraint(expr=el.smallest([m.x, m.y, 3]) <= 1)
    kinks = el.largest([m.x, 2 - m.y, -1]) - 2 * abs(m.x - m.y) + 3 * pyo.ceil(m.y / 2 + 0.1)
    m.goal = pyo.Objective(
        expr=kinks - el.smallest([m.x, m.y]) * abs(m.x) + pyo.floor(m.x / 3 + 0.1), sense=sense
    )
    el.export(m, tmp_path / "kinks.nl")
    assert by_scip(tmp_path / "kinks.nl").getObjVal() == pytest.approx(
        el.solve(m, "enumerate").objective, abs=1e-5
    )


def maximizing_in_millions(seed=1):
    model = el.build(random_case(seed, SMALL, count=2, objective="z5"))
    model.objective.deactivate()
    model.mine = pyo.Objective(expr=1e-7 * (3 - model.z5), sense=pyo.maximize)
    return model


@pytest.mark.parametrize("suffix", ["lp", "mps"])
def test_highs_and_scip_accept_the_starting_solution_and_its_claim_reads_back(suffix, tmp_path):
    model = maximizing_in_millions()
    held = el.solve(model, "ga")
    path, _, start = el.export(model, tmp_path / f"plan.{suffix}")
    scip, highs = pyscipopt.Model(), highspy.Highs()
    scip.hideOutput()
    scip.readProblem(str(path))
    assert scip.checkSol(read := scip.readSolFile(str(start)), original=True)
    highs.silent()
    highs.readModel(str(path))
    assert highs.readSolution(str(start), 0) == highspy.HighsStatus.kOk
    assert highs.getLp().col_cost_ @ highs.getSolution().col_value == pytest.approx(
        scip.getSolObjVal(read)
    )

    by_highs(path).writeSolution(str(tmp_path / "plan.sol"), 0)
    by_highs(path).writeSolution(str(tmp_path / "plan.pretty.sol"), 1)
    by_scip(path).writeBestSol(str(tmp_path / "plan.scip.sol"))
    assert built(el.evaluate(model, start)) == built(held)
    for solution in tmp_path.glob("*.sol"):
        result = el.evaluate(model, solution)
        assert result.details["claimed_objective"] == pytest.approx(result.objective, rel=0.01)
        assert any("a difference of" in warning for warning in result.warnings)


CPLEX = """<?xml version="1.0" encoding="UTF-8" standalone="yes"?>
<CPLEXSolutions><CPLEXSolution version="1.2">
 <header objectiveValue="550.5" solutionStatusString="integer optimal solution"/>
 <variables><variable name="build_bridge" index="0" value="1"/></variables>
</CPLEXSolution><CPLEXSolution><header objectiveValue="9"/></CPLEXSolution></CPLEXSolutions>"""
GUROBI = {"SolutionInfo": {"ObjVal": "5.505e+02"}, "Vars": [{"VarName": "build_bridge", "X": 1}]}


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("cplex.sol", CPLEX),
        ("gurobi.json", json.dumps(GUROBI)),
        ("gurobi.sol", "# Solution for model m\n# Objective value = 5.505e+02\nbuild_bridge 1\n"),
    ],
)
def test_cplexs_and_gurobis_solutions_are_read_and_refused_if_cut_short(tmp_path, name, text):
    (tmp_path / name).write_text(text, "utf-8")
    result = el.evaluate(model := el.build(braess()), tmp_path / name)
    assert (built(result), result.details["claimed_objective"]) == ({"bridge"}, 550.5)
    assert any("550.5, and the true objective is 552" in warning for warning in result.warnings)
    (tmp_path / name).write_text(text[: text.index("bridge")], "utf-8")
    with pytest.raises(el.InputError, match=name):
        el.evaluate(model, tmp_path / name)


@pytest.mark.slow
def test_highs_solves_the_readmes_export_with_no_binary_but_the_designs(tmp_path):
    model = el.build(el.load("sioux-falls-ej", count=2))
    model.build["2-6"].fix(0)
    highs = by_highs(el.export(model, tmp_path / "plan.mps")[0])
    assert highs.getLp().integrality_.count(highspy.HighsVarType.kInteger) == 75
    highs.writeSolution(str(tmp_path / "plan.sol"), 0)
    found = el.evaluate(model, tmp_path / "plan.sol")
    assert found.objective == pytest.approx(el.solve(model, "enumerate").objective, rel=2e-3)
    assert found.details["claimed_objective"] == pytest.approx(found.objective, rel=0.01)
