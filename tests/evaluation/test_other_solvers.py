"""HiGHS, SCIP, GLPK and CBC each read one exported file, and we read their solutions."""

import json
import subprocess

import highspy
import pulp
import pyomo.environ as pyo
import pyscipopt
import pytest
import swiglpk as glpk

import equilane as el
from support import random_case


def by_highs(path, solution):
    highs = highspy.Highs()
    highs.silent()
    assert highs.readModel(path) == highspy.HighsStatus.kOk
    highs.setOptionValue("mip_rel_gap", 0.0)
    highs.run()
    highs.writeSolution(solution, 0)
    return highs.getObjectiveValue()


def by_scip(path, solution):
    scip = pyscipopt.Model()
    scip.hideOutput()
    scip.readProblem(path)
    scip.optimize()
    scip.writeBestSol(solution)
    return scip.getObjVal()


def by_glpk(path, solution):
    problem, settings = glpk.glp_create_prob(), glpk.glp_iocp()
    if path.endswith("mps"):
        assert glpk.glp_read_mps(problem, glpk.GLP_MPS_FILE, None, path) == 0
    else:
        assert glpk.glp_read_lp(problem, None, path) == 0
    glpk.glp_init_iocp(settings)
    settings.presolve = glpk.GLP_ON
    glpk.glp_intopt(problem, settings)
    glpk.glp_print_mip(problem, solution)
    return glpk.glp_mip_obj_val(problem)


def by_cbc(path, solution):
    log = subprocess.check_output(
        [pulp.PULP_CBC_CMD().path, path, "solve", "solution", solution], text=True
    )
    assert "invalid" not in log.lower()
    with open(solution) as file:
        return float(file.readline().split()[-1])


def roads():
    return el.build(random_case(1, {"nodes": 4, "projects": 4, "pairs": 2}, count=2))


def awkward_maximization():
    m = pyo.ConcreteModel()
    names = ["inflow", "nanny", "e1", "E", "free", "st", "end", "bounds", "to", "a_very_long_name"]
    for name in names:
        m.add_component(name, pyo.Var(within=pyo.Integers, bounds=(-1, 4)))
    variables = list(map(m.component, names))
    m.subject = pyo.Constraint(expr=(2, sum(variables), 17.5))
    worth = sum(at * it for at, it in enumerate(variables, 1))
    m.max = pyo.Objective(expr=100 + worth, sense=pyo.maximize)
    return m


@pytest.mark.parametrize("suffix", ["mps", "lp"])
@pytest.mark.parametrize("build", [roads, awkward_maximization])
@pytest.mark.parametrize("solver", [by_highs, by_scip, by_glpk, by_cbc])
def test_each_reaches_the_same_optimum_and_its_solution_reads_back(solver, build, suffix, tmp_path):
    model = build()
    ours = el.solve(model, "milp")
    path, names, _ = el.export(model, tmp_path / f"model.{suffix}")
    sign = json.loads(names.read_text("utf-8"))["objective_sign"]
    assert "OBJSENSE" not in path.read_text("utf-8")
    assert (
        (sign < 0)
        == ("sign turned" in path.read_text("utf-8"))
        == (suffix == "mps" and build != roads)
    )
    found = solver(str(path), str(tmp_path / "model.sol"))
    assert sign * found == pytest.approx(ours.details["linear_objective"], rel=1e-5)
    assert el.evaluate(model, tmp_path / "model.sol").objective == pytest.approx(ours.objective)


@pytest.mark.parametrize("solver", [by_highs, by_glpk, by_cbc])
def test_a_solvers_report_of_no_solution_is_not_read_as_a_plan(solver, tmp_path):
    model = awkward_maximization()
    model.never = pyo.Constraint(expr=model.inflow + model.nanny >= 9)
    solver(str(el.export(model, tmp_path / "model.mps")[0]), str(tmp_path / "model.sol"))
    with pytest.raises(el.InputError, match="holds no solution"):
        el.evaluate(model, tmp_path / "model.sol")
