"""One model, every method: an edit changes all answers alike, or is refused by name."""

import pyomo.environ as pyo
import pytest

import equilane as el
from support import built, random_case


def forbid_a_project(m):
    m.not_that = pyo.Constraint(expr=m.build["2-6"] == 0)


def fix_a_project(m):
    m.build["1-2"].fix(1)


def cap_a_flow(m):
    m.quiet = pyo.Constraint(expr=m.roads.flow["2-6"] <= 1.01 * m.roads.flow_before["2-6"])


def bound_a_flow(m):
    m.roads.flow["2-6"].setub(1.01 * pyo.value(m.roads.flow_before["2-6"]))


def serve_one_trip(m):
    m.objective.deactivate()
    m.mine = pyo.Objective(expr=-m.roads.time["13", "20"], sense=pyo.maximize)


def minimize_the_worst(m):
    m.worst = pyo.Var()
    m.above = pyo.Constraint(
        m.roads.pairs,
        rule=lambda m, *pair: m.worst >= m.roads.time[pair] / m.roads.time_before[pair],
    )
    m.objective.set_value(m.worst)


def change_a_capacity(m):
    m.roads.capacity["2-6"] = 9000 + 1000 * m.build["2-6"]


@pytest.mark.parametrize(
    "edit",
    [
        forbid_a_project,
        fix_a_project,
        cap_a_flow,
        bound_a_flow,
        serve_one_trip,
        minimize_the_worst,
        change_a_capacity,
    ],
)
def test_an_edit_changes_every_methods_answer_alike(edit):
    model = el.build(el.load("sioux-falls-ej", count=2, objective="z6"))
    unedited = built(el.solve(model, "exact"))
    edit(model)
    listed, exact, ga = (el.solve(model, method) for method in ("enumerate", "exact", "ga"))
    assert built(listed) != unedited
    assert (listed.status, exact.status, ga.status) == ("optimal", "optimal", "feasible")
    assert exact.objective == pytest.approx(listed.objective, rel=1e-6)
    assert ga.objective == pytest.approx(listed.objective, rel=1e-6)
    assert pyo.value(
        next(model.component_data_objects(pyo.Objective, active=True))
    ) == pytest.approx(ga.objective)


def test_helper_variables_take_their_best_values_in_turn():
    model = el.build(random_case(3, count=2))
    times = list(model.roads.time.values())
    model.mean, model.total = pyo.Var(), pyo.Var()
    model.distance = pyo.Var(range(len(times)))
    model.rows = pyo.ConstraintList()
    model.rows.add(model.total >= sum(model.distance.values()))
    for distance, time in zip(model.distance.values(), times, strict=True):
        model.rows.add(distance >= time - model.mean)
        model.rows.add(distance >= model.mean - time)
    model.rows.add(len(times) * model.mean == sum(times))
    model.objective.set_value(model.total)
    plain = el.build(random_case(3, count=2))
    times = list(plain.roads.time.values())
    plain.objective.set_value(sum(abs(time - sum(times) / len(times)) for time in times))
    assert el.solve(model, "enumerate").objective == pytest.approx(
        el.solve(plain, "enumerate").objective
    )


def add_sos(m):
    m.choice = pyo.SOSConstraint(var=m.build, sos=1)


def constrain_travellers(m):
    m.roads.ban = pyo.Constraint(expr=m.roads.flow["0-1"] <= 1)


def add_objective(m):
    m.second = pyo.Objective(expr=m.z1)


def feed_back(m):
    m.roads.capacity["0-1"] = 50 + m.roads.flow["1-2"]


@pytest.mark.parametrize(
    ("edit", "message"),
    [
        (add_sos, "choice is a SOSConstraint"),
        (constrain_travellers, "roads.ban stands inside a follower"),
        (add_objective, "objective, second"),
        (feed_back, r"roads.capacity\[0-1\] cannot be compiled: it may not depend on roads.flow"),
        (lambda m: m.roads.deactivate(), "roads is a follower"),
    ],
)
def test_an_edit_that_no_method_can_honour_is_refused_by_name(edit, message):
    model = el.build(random_case(0, count=1))
    edit(model)
    with pytest.raises(el.InputError, match=message):
        el.solve(model)


@pytest.mark.parametrize(
    ("method", "status"),
    [("exact", "infeasible"), ("enumerate", "infeasible"), ("ga", "no_solution")],
)
def test_only_an_exact_method_may_call_a_model_infeasible(method, status):
    model = el.build(random_case(0, count=2))
    model.impossible = pyo.Constraint(expr=model.z6 <= 0.1)
    result = el.solve(model, method)
    assert (result.status, result.objective, result.design) == (status, None, {})


@pytest.mark.parametrize("method", ["auto", "exact", "enumerate", "ga", "ipopt"])
def test_limits_that_contradict_each_other_are_a_status(method):
    assert el.solve(el.build(random_case(0, count=5, budget=1)), method).status == "infeasible"


def test_evaluate_names_what_a_plan_breaks():
    model = el.build(random_case(0, count=2))
    model.build["p0"].fix(0)
    result = el.evaluate(model, {"build": {"p0": 1, "p1": 0.5}})
    assert result.status == "infeasible"
    for broken in (
        "build[p0] is 1, and must be 0",
        "build[p1] is 0.5, and must be a whole",
        "count is 1.5",
    ):
        assert broken in result.warnings[-1]
