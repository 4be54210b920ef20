"""A quick set of the random edits. `benchmarks/edits.py` runs a long one."""

import pytest

from equilane.algebra.pyomo_internals.indexed import ArrayVar
from random_edits import grammar
from random_edits.futures import scenario_trial
from random_edits.invariance import market_trial, road_trial
from random_edits.orders import order_trial
from random_edits.problems import (
    capacity_design,
    multimodal,
    road_design,
    road_pricing,
    transit_network,
    transit_routes,
    under_logit,
)
from random_edits.seeds import plain_trial, wide_trial
from random_edits.trial import Trial


@pytest.mark.parametrize("seed", [*range(20), 21, 128, 159, 171])
def test_every_method_agrees_with_brute_force(seed):
    assert Trial(seed).run()["solves"] >= 6


@pytest.mark.parametrize("seed", [20, 22, 25, 35])
@pytest.mark.parametrize(
    "edits",
    [
        (grammar.pay_a_grant, grammar.pay_a_grant),
        (grammar.change_the_curve, grammar.scale_by_a_fixed_variable),
        (grammar.choose_a_toll, grammar.add_a_follower),
        (grammar.open_the_program, grammar.cap_a_flow),
    ],
    ids=lambda edits: edits[0].__name__,
)
def test_the_edits_that_shortcuts_are_most_exposed_to(edits, seed):
    assert Trial(seed).run(edits)["solves"] >= 6


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize(
    "drawn", [road_pricing, transit_network, transit_routes], ids=lambda it: it.__name__
)
def test_groups_strategies_and_routes_agree_with_brute_force(drawn, seed):
    assert Trial(seed, drawn).run()["solves"] >= 6


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("drawn", [multimodal, under_logit], ids=lambda it: it.__name__)
def test_choices_of_mode_and_of_route_by_logit_agree_with_brute_force(drawn, seed):
    assert Trial(seed, drawn).run()["solves"] >= 6


@pytest.mark.parametrize("seed", range(4))
def test_plain_demand_curves_agree_with_brute_force(seed):
    assert Trial(seed, road_pricing).run([grammar.state_a_demand_curve])["solves"] >= 6


@pytest.mark.parametrize("seed", range(40, 46))
def test_rescaled_rows_and_piecewise_costs_agree_with_brute_force(seed):
    assert Trial(seed, is_restated=True).run()["solves"] >= 6


@pytest.mark.parametrize("pairs", ["arrays", "condensed"])
@pytest.mark.parametrize("seed", range(6))
def test_arrays_agree_with_written_out_sums_after_entries_change_in_place(seed, pairs):
    drawn = [road_design, road_design, capacity_design][seed % 3]
    trial = Trial(seed, drawn, pairs=pairs)
    assert isinstance(trial.model.roads.time, ArrayVar)
    assert trial.run([grammar.charge_for_a_sum_over_pairs])["solves"] >= 6


@pytest.mark.parametrize("pairs", ["arrays", "condensed"])
@pytest.mark.parametrize("seed", range(6))
def test_arrays_of_groups_and_of_riders_agree_with_brute_force(seed, pairs):
    trial = Trial(seed, [road_pricing, road_pricing, transit_network][seed % 3], pairs=pairs)
    assert any(isinstance(it, ArrayVar) for it in trial.model.component_objects())
    assert trial.run([grammar.state_a_demand_curve] * (seed % 3 == 1))["solves"] >= 6


@pytest.mark.parametrize("seed", [3045, 3054, 3117, 3204])
def test_pieces_with_no_follower_and_rows_that_are_rescaled_twice(seed):
    assert Trial(seed, is_restated=True).run()["solves"] >= 6


def test_ranking_passes_over_estimates_that_are_infinite():
    assert Trial(3073).run()["solves"] >= 6


@pytest.mark.parametrize("seed", [0, 1, 3, 4, 6, 7, 9, 10, 13, 16, 18, 31, 102, 103, 104, 118])
def test_models_over_scenarios_agree_with_brute_force(seed):
    assert scenario_trial(seed)["solves"] == 3


def test_routes_over_scenarios_agree_with_brute_force():
    assert scenario_trial(156, transit_routes)["solves"] == 3


@pytest.mark.parametrize("seed", [*range(30), 140, 331])
def test_a_market_with_ties_gets_its_exact_answer_in_any_units(seed):
    assert market_trial(seed)["weakened"] == 0


@pytest.mark.parametrize("seed", range(4))
def test_a_road_design_gets_the_same_plan_in_any_units(seed):
    assert road_trial(seed)["weakened"] == 0


@pytest.mark.parametrize("seed", range(12))
def test_no_figure_depends_on_the_order_of_rows_or_columns(seed):
    assert order_trial(seed)["solves"] == 4


@pytest.mark.parametrize("seed", [3, 4, 5, 6, 7, 8, 10, 12, 24, 34])
def test_shuffled_traced_and_resumed_models_agree_with_brute_force(seed):
    assert wide_trial(seed)["solves"] >= 3


def test_trucks_over_scenarios_agree_with_brute_force():
    """No program states a `pce`, so `exact` refuses, and two methods remain."""
    assert wide_trial(17)["solves"] == 2


@pytest.mark.parametrize("seed", [5048, 7051])
def test_ties_on_arrays_and_a_route_that_is_just_coming_into_use(seed):
    assert plain_trial(seed)["solves"] >= 6
