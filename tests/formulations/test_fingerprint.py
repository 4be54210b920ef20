"""Models are told apart by all that they state, and by nothing else."""

import pickle
from random import Random
from unittest.mock import patch

import pyomo.environ as pyo
import pytest

import equilane as el
from equilane.formulations.fingerprint import fingerprint
from equilane.models import limits
from random_edits import problems
from support import random_case, table


def first(component):
    return next(iter(component.values()))


def own_curve(m):
    m.roads.curve = el.DelayCurve(
        lambda flow, free_flow_time, capacity: free_flow_time + flow / capacity
    )


EDITS = {
    "a limit": lambda m: m.data.budget.set_value(6.0000001),
    "one pair's trips": lambda m: first(m.roads.trips).set_value(7),
    "a share": lambda m: first(m.data.share).set_value(0.5),
    "a bound": lambda m: m.build["p1"].setub(0),
    "a bound on an output": lambda m: first(m.roads.time).setub(99),
    "a domain": lambda m: setattr(m.build["p1"], "domain", pyo.UnitInterval),
    "a fixing": lambda m: m.build["p1"].fix(0),
    "a row's side": lambda m: m.budget.set_value(m.spent >= m.data.budget),
    "a row switched off": lambda m: m.budget.deactivate(),
    "the sense": lambda m: m.objective.set_sense(pyo.maximize),
    "a named term": lambda m: first(m.trip.pace).set_value(1),
    "a link that no plan uses": lambda m: first(m.roads.surcharge).set_value(1e-9),
    "the curve": own_curve,
    "the program": lambda m: el.as_program(m.roads),
    "doing nothing": lambda m: el.modeling.set_do_nothing(m.build, {"p1": 1}),
}


@pytest.mark.parametrize("fewest_for_arrays", [1, 10**9])
def test_each_edit_changes_it_and_a_solve_or_a_copy_does_not(fewest_for_arrays):
    with patch.object(limits, "FEWEST_FOR_ARRAYS", fewest_for_arrays):
        m = el.build(random_case(0, budget=6))
    known = {fingerprint(m): "none"}
    for name, edit in EDITS.items():
        edit(twin := m.clone())
        assert known.setdefault(fingerprint(twin), name) == name
    el.solve(m)
    first(m.roads.time), first(m.trip.pace)
    assert known[fingerprint(m)] == known[fingerprint(pickle.loads(pickle.dumps(m)))] == "none"


@pytest.mark.parametrize(
    "drawn", [problems.road_design, problems.road_pricing, problems.transit_network]
)
def test_the_order_of_rows_and_columns_plays_no_part(drawn):
    draft = drawn(Random(3))
    assert fingerprint(draft.build()) == fingerprint(draft.build(Random(1)))


def test_what_a_follower_holds_outside_its_components_counts():
    def priced(pce):
        draft = problems.road_pricing_with_trucks(Random(0))
        draft.tables["groups"].loc[0, "pce"] = pce
        return draft.build()

    def with_walk(minutes):
        draft = problems.transit_network(Random(0))
        return draft.build(transfers=table("from to minutes", ("a", "c", minutes)))

    models = priced(2), priced(3), with_walk(200), with_walk(300)
    assert len(set(map(fingerprint, models))) == 4


def test_a_checkpoint_is_refused_after_a_limit_has_changed(tmp_path):
    def solve(fleet, **more):
        model = el.build(el.load("harbour-buses", max_fleet=fleet))
        return el.solve(model, "enumerate", checkpoint=tmp_path / "c.npz", time_limit=1e-3, **more)

    solve(24)
    with pytest.raises(el.InputError, match="another model"):
        solve(14, resume=True)
    assert solve(24, resume=True).evaluations


def choice(costs):
    m = pyo.ConcreteModel()
    m.build = pyo.Var(list("ABC"), within=pyo.Binary)
    m.one = pyo.Constraint(expr=sum(m.build.values()) == 1)
    m.cost = pyo.Objective(expr=sum(it * m.build[p] for p, it in zip("ABC", costs, strict=True)))
    return m


@pytest.mark.parametrize(
    "ban",
    [
        lambda whole: whole.scenario["t"].build["A"].fix(0),
        lambda whole: whole.build["A"].setub(0),
        lambda whole: whole.add_component("ban", pyo.Constraint(expr=whole.build["A"] == 0)),
    ],
)
def test_regret_is_against_each_scenarios_best_in_the_model_as_edited(ban):
    whole = el.over_scenarios({"s": choice((9, 2, 5)), "t": choice((0, 10, 7))}, risk="regret")
    ban(whole)
    result = el.solve(whole)
    assert result.objective == result.tables["scenarios"]["shortfall"].max() == 3


def test_regret_follows_an_edit_that_doing_nothing_does_not_show():
    """Revenue is 100 f (1 − e f / 10), so the own bests are 500 and 200."""
    given = {
        "network": table("from to capacity free_flow_time b", ("o", "d", 1000, 10, 0)),
        "demand": table("origin destination trips", ("o", "d", 100)),
    }
    m = el.build(el.load("road-pricing", **given, max_toll=12, elasticity=0.5, objective="revenue"))
    m.toll["o-d"].domain = pyo.NonNegativeIntegers
    whole = el.over_scenarios({"a": m, "b": m}, risk="regret")
    whole.scenario["b"].data.elasticity = 1.25
    result = el.solve(whole, "exact")
    assert (result.objective, whole.own_best["b"].value) == pytest.approx((80, 200))


def fares(most):
    m = pyo.ConcreteModel()
    m.fare, m.riders = pyo.Var(within=pyo.Integers, bounds=(0, 20)), pyo.Block()
    m.riders.trips = trips = pyo.Var(bounds=(0, 7))
    m.riders.gain = pyo.Objective(expr=(most - m.fare) * trips - trips**2 / 2, sense=pyo.maximize)
    el.add_follower(m.riders)
    m.revenue = pyo.Objective(expr=m.fare * trips, sense=pyo.maximize)
    return m


@pytest.mark.parametrize("chance", [{8: 0.2, 20: 0.8}, {8: 0.5, 20: 0.5}])
def test_scenarios_that_differ_in_a_followers_constant_have_no_mean(chance):
    for order in ((20, 8), (8, 20)):
        result = el.solve(el.over_scenarios({it: fares(it) for it in order}, chance), "exact")
        assert result.metrics["value_of_stochastic_solution"] == pytest.approx(0, abs=1e-5)
        assert any("the likeliest scenario (20)" in it for it in result.review.headlines)
