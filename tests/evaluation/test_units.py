"""No answer depends on its units, and a solver's claim is checked before it is reported."""

import json
import math

import numpy as np
import pyomo.environ as pyo
import pytest

import equilane as el
from equilane.algebra.rewrites.scaling import Scaling
from equilane.solvers import highs
from equilane.solvers.programs import Limits
from equilane.solvers.scip import Scip
from random_edits.invariance import solved_outside
from support import LINK_COLUMNS, table

WEAK = el.GASettings(population=2, generations=1, local_search=False, restarts=0)


def fares(unit, edit):
    """Three markets with straight demand. At a fare of 7.6 they take 0.8, 0.2 and 5 units."""
    top, slope, most = [10, 8, 7], [3, 2, 1], [8, 3, 5]
    m = pyo.ConcreteModel()
    m.fare, m.f = pyo.Var(bounds=(0, 15)), pyo.Block()
    m.f.y = y = pyo.Var(range(3), bounds=lambda _, i: (0, most[i] * unit))
    m.f.total = pyo.Constraint(expr=sum(y.values()) <= 6 * unit)
    worth = sum((top[i] - int(i < 2) * m.fare) * y[i] - slope[i] / unit / 2 * y[i] ** 2 for i in y)
    m.f.surplus = pyo.Objective(expr=worth, sense=pyo.maximize)
    el.add_follower(m.f)
    m.revenue = pyo.Objective(expr=m.fare * (y[0] + y[1]), sense=pyo.maximize)
    if edit:
        m.edit = pyo.Constraint(
            expr=y[0] == 4 * y[1] if edit == "share" else m.revenue.expr >= 7.59 * unit
        )
    return m


@pytest.mark.parametrize("edit", ["", "revenue", "share"])
@pytest.mark.parametrize("unit", [1e-8, 1e8])
def test_trips_may_be_counted_in_any_unit(unit, edit):
    result = el.solve(fares(unit, edit), preset=WEAK)
    assert (result.status, result.objective / unit) == ("optimal", pytest.approx(7.6))


@pytest.mark.parametrize("unit", [1e-8, 1e8])
def test_ipopt_and_a_constraint_with_no_bound_in_any_unit(unit):
    model = fares(unit, "")
    assert el.solve(model, "ipopt", starts=3).objective / unit == pytest.approx(7.6, rel=1e-5)
    model.edit = pyo.Constraint(expr=model.f.y[0] <= 4 * model.f.y[1])
    assert el.evaluate(model, {"fare": 7.6}).status == "feasible"
    assert el.evaluate(model, {"fare": 7.601}).status == "infeasible"


def bridge(unit):
    """All trips cross j-t. Widening it gives 6,854.008."""
    rows = [("z", "j", 800, 7), ("z", "p", 600, 4), ("p", "j", 400, 2), ("j", "t", 300, 2)]
    links = table(LINK_COLUMNS, *((i, j, c * unit, t, 0.15, 4) for i, j, c, t in rows))
    trips = table("origin destination trips", ("z", "t", 700 * unit))
    return el.build(
        el.load("road-design", network=links, demand=trips, added_capacity=250 * unit, count=1)
    )


@pytest.mark.parametrize("unit", [1e-3, 1, 1e5])
def test_scip_gets_a_link_that_all_trips_cross(unit):
    result = el.solve(bridge(unit), solver="scip", preset=WEAK)
    assert (result.status, result.objective / unit) == ("optimal", pytest.approx(6854.008))
    assert solved_outside(bridge(unit), ".nl") == ("optimal", pytest.approx(6854.008 * unit, 1e-4))


def test_a_flat_model_gives_its_values_in_the_models_units():
    flat = el.single_level(bridge(1e5), linear=True)
    pyo.SolverFactory("highs").solve(flat)
    assert flat.roads.flow["j-t"].value == pytest.approx(700e5)


def test_a_claim_is_withheld_if_scip_refuses_a_true_point(monkeypatch):
    rewrite = Scaling.rewrite

    def with_a_false_row(scaling, *readers):
        rewrite(scaling, *readers)
        scaling.model.false = pyo.Constraint(expr=scaling.model.build["j-t"] >= 2)

    monkeypatch.setattr(Scaling, "rewrite", with_a_false_row)
    result = el.solve(bridge(1), solver="scip", preset=WEAK)
    assert (result.status, result.bound) == ("feasible", None)
    assert "does not accept a plan" in " ".join(result.warnings)


def test_a_row_that_spans_too_wide_a_range_is_named_and_proves_nothing():
    m = pyo.ConcreteModel()
    m.x, m.y, m.on = pyo.Var(bounds=(0, 2)), pyo.Var(bounds=(0, 3)), pyo.Var(within=pyo.Binary)
    m.big = pyo.Constraint(expr=m.x + m.y**2 <= 1 + 1e13 * m.on)
    m.goal = pyo.Objective(expr=m.x * m.y - m.on, sense=pyo.maximize)
    result = el.solve(m, "exact")
    assert (result.status, result.objective) == ("feasible", pytest.approx(5))
    assert "the terms of big differ" in " ".join(result.warnings)


@pytest.mark.parametrize("factor", [1, 1e-9, 1e15])
def test_a_followers_row_may_be_written_with_any_factor(factor):
    m = pyo.ConcreteModel()
    m.x, m.f = pyo.Var(bounds=(1, 3), within=pyo.Integers), pyo.Block()
    m.f.y = pyo.Var(bounds=(0, 1e10))
    m.f.budget = pyo.Constraint(expr=factor * m.f.y <= factor * 1e9 * m.x)
    m.f.spend = pyo.Objective(expr=m.f.y, sense=pyo.maximize)
    el.add_follower(m.f)
    m.goal = pyo.Objective(expr=m.f.y)
    result = el.solve(m)
    assert (result.status, result.objective) == ("optimal", pytest.approx(1e9))


@pytest.mark.parametrize("bound", [None, 20, 1e6, 1e10])
def test_a_loose_bound_is_not_taken_for_a_size(bound):
    m = pyo.ConcreteModel()
    m.fare, m.f = pyo.Var(bounds=(0, 10)), pyo.Block()
    m.f.y = pyo.Var(bounds=(0, bound))
    m.f.cost = pyo.Objective(expr=m.f.y**2 / 2 - (10 - m.fare) * m.f.y)
    el.add_follower(m.f)
    m.goal = pyo.Objective(expr=m.fare * m.f.y, sense=pyo.maximize)
    result = el.solve(m)
    assert (result.status, result.objective) == ("optimal", pytest.approx(25))


def test_a_large_constant_in_the_objective_does_not_widen_the_tolerance():
    model = el.build(el.load("sioux-falls-ej", count=2, objective="z6"))
    plain = el.solve(model, "enumerate")
    model.objective.set_value(model.z6 + 1e8)
    shifted = el.solve(model, "exact", preset=WEAK)
    assert (shifted.status, shifted.design) == ("optimal", plain.design)
    assert shifted.bound - 1e8 == pytest.approx(plain.objective, abs=1e-3)


def whole(rule, sense=pyo.minimize, most=10):
    m = pyo.ConcreteModel()
    m.x = pyo.Var(bounds=(0, most), within=pyo.Integers)
    m.buses, m.goal = pyo.Constraint(expr=rule(m.x)), pyo.Objective(expr=m.x, sense=sense)
    return m


@pytest.mark.parametrize("most", [10, 10**6])
@pytest.mark.parametrize(
    ("rule", "sense", "expected"),
    [
        (lambda x: pyo.ceil(x / 2) >= 3, pyo.minimize, 5),
        (lambda x: pyo.ceil(x / 2) == 3, pyo.minimize, 5),
        (lambda x: pyo.floor(x / 2) <= 2, pyo.maximize, 5),
        (lambda x: pyo.ceil(0.75 * x + 0.5) >= 6, pyo.minimize, 7),
    ],
)
def test_ceil_and_floor_are_exact_where_their_argument_moves_in_steps(rule, sense, expected, most):
    assert solved_outside(whole(rule, sense, most), ".lp") == ("optimal", pytest.approx(expected))
    result = el.solve(whole(rule, sense, most), "milp")
    assert (result.status, result.objective) == ("feasible", expected)


def test_a_ceiling_that_is_only_relaxed_is_stated(tmp_path):
    model = whole(lambda x: pyo.ceil(x / 2) >= 3)
    model.x.domain = pyo.Reals
    listing = json.loads(el.export(model, tmp_path / "model.lp")[1].read_text("utf-8"))
    assert "In buses" in listing["notes"][0]
    assert "relaxation" in " ".join(el.solve(model, "milp").warnings)


def test_a_model_scaled_by_pyomo_is_refused_by_name():
    model = el.build(el.load("sioux-falls-ej", count=1, objective="z6"))
    model.scaling_factor = pyo.Suffix(direction=pyo.Suffix.EXPORT)
    model.scaling_factor[model.roads.time] = 0.1
    scaled = pyo.TransformationFactory("core.scale_model").create_using(model, rename=False)
    with pytest.raises(el.InputError, match=r"roads.time.*core.scale_model"):
        el.solve(scaled)


def test_highs_gives_multipliers_in_the_programs_own_units():
    """Minimize 2 a + 6 b with a + b ≥ 8 and a ≤ 5, with a in millions and the row in billionths."""
    limits = Limits(np.zeros(2), np.array([5e-6, 10]), np.array([8e9]), np.array([math.inf]))
    program = highs.LinearProgram(
        np.array([2e6, 6]), np.array([[1e15, 1e9]]), limits, sizes=np.array([1e-6, 1])
    )
    answer = program.solve()
    assert [*answer.values, answer.bound] == pytest.approx([5e-6, 3, 28], rel=1e-9, abs=0)
    assert [*answer.by_row, *answer.by_bound] == pytest.approx([-6e-9, 4e6, 0], rel=1e-9, abs=0)


def test_an_answer_that_misses_a_row_names_it(monkeypatch):
    run = highs.LinearProgram._run

    def off(program, options):
        answer = run(program, options)
        return answer._replace(values=answer.values * 1.01)

    monkeypatch.setattr(highs.LinearProgram, "_run", off)
    m = pyo.ConcreteModel()
    m.x, m.f = pyo.Var(within=pyo.Binary), pyo.Block()
    m.f.y = pyo.Var(bounds=(0, 9))
    m.f.budget = pyo.Constraint(expr=m.f.y <= 3 * m.x)
    m.f.goal = pyo.Objective(expr=-m.f.y)
    el.add_follower(m.f)
    m.goal = pyo.Objective(expr=-m.f.y)
    result = el.solve(m)
    assert result.status == "feasible"
    assert "misses f.budget" in " ".join(result.warnings)


@pytest.mark.parametrize("unit", [1e-6, 1, 1e6])
def test_a_term_that_is_only_rounding_sets_no_scale(unit):
    """The second market buys 5 at any fare, which is one last digit off its target."""
    m = pyo.ConcreteModel()
    m.fare, m.f = pyo.Var(bounds=(0, 2)), pyo.Block()
    m.f.y = y = pyo.Var(range(2), bounds=(0, 5))
    m.f.loss = pyo.Objective(expr=(y[0] - 3 + m.fare) ** 2 + (y[1] - 9) ** 2)
    el.add_follower(m.f)
    missed = abs(y[1] - math.nextafter(5, 6))
    m.harm = pyo.Objective(expr=unit * (1e3 * m.fare * (1 + y[0]) + 100 * m.fare + missed))
    result = el.solve(m, "exact", time_limit=20)
    assert (result.status, result.design["fare"]) == ("optimal", pytest.approx(0, abs=1e-6))


def test_a_figure_too_large_for_scip_is_a_solver_error():
    m = pyo.ConcreteModel()
    m.x = pyo.Var(bounds=(0, 1))
    m.goal = pyo.Objective(expr=1e21 * m.x)
    with pytest.raises(el.SolverError, match="SCIP refused"):
        Scip().read_model(m)
