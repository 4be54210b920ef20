"""A headline says so when a plan is not the good news that it looks like."""

import pytest

import equilane as el
from support import braess, table


def near_and_far(**settings):
    rides = [("A", 1, "near", "jobs", 10), ("B", 1, "far", "jobs", 40)]
    zones = ("near", 1000, 800, 0), ("far", 1000, 100, 0), ("jobs", 0, 0, 5000)
    case = el.load(
        "transit-network",
        segments=table("route pattern from to minutes", *rides),
        routes=table("route cycle_minutes existing_frequency", ("A", 20, 6), ("B", 80, 3)),
        zones=table("zone persons protected_persons amenities", *zones),
        min_frequency=1,
        objective="access_gini",
        **settings,
    )
    return el.solve(el.build(case))


def test_levelling_down_is_named_with_the_constraint_that_prevents_it():
    result = near_and_far(max_frequency=3)
    assert "only by making people worse off" in result.review.summary
    assert "`max_loss`" in result.review.headlines[0]
    guarded = near_and_far(max_loss=0)
    assert guarded.objective < guarded.metrics["access_gini_before"]
    assert "worse" not in guarded.review.summary


def test_a_plan_that_is_worse_than_today_says_so_and_why():
    result = el.solve(el.build(braess(count=1)))
    assert result.review.summary == "Build bridge. By its own goal, this plan is worse than today."
    assert "552, against 498 if nothing is done" in result.review.headlines[0]
    assert "count is 0, and must be 1" in result.review.headlines[0]
    assert el.solve(el.build(braess())).review.summary == "Build nothing."


def test_a_search_that_compared_no_plans_does_not_advise_doing_nothing():
    model = el.build(el.load("sioux-falls-ej", count=None, budget=5))
    result = el.solve(model, "rank", time_limit=1e-6)
    assert result.evaluations == 1
    assert result.review.summary.startswith("The search ended before it compared any plans.")
    assert result.objective == pytest.approx(result.metrics["z5_before"])
