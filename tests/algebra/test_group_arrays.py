"""The groups of road pricing and the trips of transit, as arrays and written out."""

from unittest.mock import patch

import pandas as pd
import pyomo.environ as pyo
import pytest

import equilane as el
from equilane.algebra.arrays import is_array, touched
from equilane.heuristics.descent import design_descent, multistart
from equilane.models import limits
from equilane.solvers.symbolic import layout


def twins(name, **settings):
    with patch.object(limits, "FEWEST_FOR_ARRAYS", 1):
        on_arrays = el.build(el.load(name, **settings))
    return on_arrays, el.build(el.load(name, **settings))


def assert_alike(one, other):
    assert one.objective == pytest.approx(other.objective, rel=1e-7)
    assert one.metrics == pytest.approx(other.metrics, rel=1e-6, abs=1e-6)
    pd.testing.assert_frame_equal(one.tables["trips"], other.tables["trips"], rtol=1e-6)


def leave_it(roads):
    pass


def bend_one_curve(roads):
    key = roads.pairs.at(3)
    roads.trips_made[key] = roads.trips[key] * (roads.cost[key] / roads.cost_before[key]) ** -2


def read_another_pairs_cost_today(roads):
    key, other = roads.pairs.at(3), roads.pairs.at(-1)
    rise = (roads.cost[key] - roads.cost_before[key]) / roads.cost_before[other]
    roads.trips_made[key] = roads.trips[key] * pyo.exp(-rise)


def change_some_trips(roads):
    roads.trips[roads.pairs.at(-2)] = 900


def replace_the_trips(roads):
    doubled = {key: 2 * pyo.value(roads.trips[key]) for key in reversed(list(roads.pairs))}
    roads.del_component("trips")
    roads.trips = pyo.Param(list(doubled), initialize=doubled, mutable=True)


def state_one_surplus(roads):
    key = roads.pairs.at(1)
    roads.surplus[key] = -40 * roads.cost[key]


@pytest.mark.parametrize("most_symbols", [0, 10**9])
@pytest.mark.parametrize(
    "edit",
    [
        leave_it, bend_one_curve, read_another_pairs_cost_today, change_some_trips,
        replace_the_trips, state_one_surplus,
    ],
)  # fmt: skip
def test_a_toll_has_the_same_effects_after_any_edit(edit, most_symbols, monkeypatch):
    monkeypatch.setattr(layout, "MOST_SYMBOLS", most_symbols)
    models = twins("cordon-town", elasticity=0.4, min_gain_ratio=0.1)
    plan = {"toll": dict.fromkeys(models[0].gates, 0.5)}
    for model in models:
        edit(model.roads)
    assert_alike(*(el.evaluate(model, plan) for model in models))


def test_tolls_are_proven_on_arrays():
    on_arrays, written = (el.solve(model, "exact") for model in twins("cordon-town"))
    assert on_arrays.status == written.status == "optimal"
    assert on_arrays.objective == pytest.approx(written.objective, rel=1e-5)


def test_a_descent_over_many_kinks_writes_no_sum_out(monkeypatch):
    on_arrays, written = twins("cordon-town", elasticity=0.4)
    lifted = el.solve(written, "ipopt")
    monkeypatch.setattr(design_descent, "_MANY_KINKS", 1)
    monkeypatch.setattr(multistart, "_FITS", 0)
    assert el.solve(on_arrays, "ipopt").objective == pytest.approx(lifted.objective, rel=1e-4)
    assert len(touched(on_arrays.roads.surplus)) <= 1


def test_an_evaluation_of_tolls_makes_no_entry_for_each_pair():
    model = twins("cordon-town", elasticity=0.4)[0]
    el.evaluate(model, {"toll": dict.fromkeys(model.gates, 0.5)})
    roads = model.roads
    assert is_array(roads.cost)
    for part in (roads.cost, roads.cost_before, roads.trips, roads.trips_made, roads.surplus):
        assert len(touched(part)) <= 1


@pytest.mark.parametrize("most_symbols", [0, 10**9])
def test_riders_fare_the_same_after_their_trips_change(most_symbols, monkeypatch):
    monkeypatch.setattr(layout, "MOST_SYMBOLS", most_symbols)
    models = twins("harbour-buses", objective="mean_time")
    for model in models:
        model.transit.trips[model.transit.pairs.at(2)] = 5000
    assert_alike(*(el.solve(model) for model in models))
    assert is_array(models[0].transit.time)
    assert len(touched(models[0].transit.time)) <= 1


@pytest.mark.parametrize("name", ["cordon-town", "harbour-buses"])
def test_arrays_of_groups_and_riders_print_as_mathematics(name):
    assert r"\sum" in el.to_latex(twins(name)[0])
