"""What `evaluate` does with the values that a plan holds for its helper variables."""

import highspy
import pyomo.environ as pyo
import pytest

import equilane as el
from support import braess, built, random_case


def with_worst_time(case, unit=1):
    """`excess` follows from the times only through `worst`, and `stock` does not at all."""
    m = el.build(case)
    m.worst, m.excess = pyo.Var(), pyo.Var(within=pyo.NonNegativeReals)
    m.stock = pyo.Var(bounds=(0, 10 * unit))
    m.covers = pyo.Constraint(
        m.roads.pairs, rule=lambda m, *pair: m.worst >= unit * m.roads.time[pair]
    )
    m.beyond = pyo.Constraint(expr=m.excess >= m.worst - 10 * unit)
    m.objective.deactivate()
    m.mine = pyo.Objective(expr=m.excess + m.stock)
    return m


@pytest.mark.parametrize("unit", [1e-6, 1, 1e6])
@pytest.mark.parametrize("assumed", [80, 100])
def test_a_solvers_helpers_are_worked_out_at_the_true_times(assumed, unit, tmp_path):
    values = {"build[bridge]": 1, "worst": assumed * unit, "excess": (assumed - 10) * unit}
    lines = [f"{name} {value}" for name, value in (values | {"stock": 3 * unit}).items()]
    (tmp_path / "plan.sol").write_text("\n".join(lines), "utf-8")
    result = el.evaluate(with_worst_time(braess(), unit), tmp_path / "plan.sol")
    assert result.status == "feasible"
    assert result.objective / unit == pytest.approx(92 - 10 + 3)


def test_a_result_is_scored_under_other_demand(tmp_path):
    result = el.solve(with_worst_time(braess()))
    assert (list(built(result)), result.objective) == ([], pytest.approx(83 - 10))
    el.save(result, tmp_path / "saved")
    for given in (result, result.to_dict(), tmp_path / "saved"):
        # With no bridge, half of the trips take each route, at 50 + 11 a trip.
        for scale in (0.5, 2):
            again = el.evaluate(with_worst_time(braess(demand_scale=scale)), given)
            assert again.status == "feasible"
            assert again.objective == pytest.approx(50 + 11 * 3 * scale - 10)


@pytest.mark.parametrize("unit", [1e-6, 1, 1e6])
@pytest.mark.parametrize(("stated", "status"), [(80, "infeasible"), (100, "feasible")])
def test_a_stated_helper_stays_with_a_warning(stated, status, unit):
    plan = {"worst": stated * unit, "excess": (stated - 10) * unit, "stock": 3 * unit}
    result = el.evaluate(with_worst_time(braess(), unit), plan)
    assert (result.status, result.objective / unit) == (status, pytest.approx(stated - 10 + 3))
    assert "states values for worst, excess, which were kept" in result.warnings[-1]
    assert float(result.warnings[-1].split()[-1][:-1]) / unit == pytest.approx(83 - 10 + 3)


def test_helpers_that_are_stated_at_their_best_get_no_warning():
    model = with_worst_time(braess())
    assert el.evaluate(model, el.solve(model).design | {"stock": 3}).warnings == []


def test_cvar_is_the_plans_own_after_a_coarse_linear_form(tmp_path):
    size = {"nodes": 5, "projects": 4, "pairs": 2}
    cases = {str(it): random_case(0, size, count=2, demand_scale=it) for it in (0.6, 1.3)}
    models = {name: el.build(case) for name, case in cases.items()}
    model = el.over_scenarios(models, risk="cvar", level=0.2)
    el.export(model, tmp_path / "plan.mps", segments=3)
    highs = highspy.Highs()
    highs.silent()
    highs.readModel(str(tmp_path / "plan.mps"))
    highs.run()
    highs.writeSolution(str(tmp_path / "plan.sol"), 0)
    flat = el.single_level(model, linear=True, segments=3)
    pyo.SolverFactory("highs").solve(flat)
    for given in (tmp_path / "plan.sol", flat):
        result = el.evaluate(model, given)
        plan = {"build": result.design["build"]}
        low, high = sorted(el.evaluate(el.build(it), plan).objective for it in cases.values())
        assert result.status == "feasible"
        assert result.objective == pytest.approx((0.5 * high + 0.3 * low) / 0.8, rel=1e-8)
        assert highs.getObjectiveValue() != pytest.approx(result.objective, rel=1e-4)
