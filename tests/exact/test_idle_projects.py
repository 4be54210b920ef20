"""One plan speaks for all that differ from it by idle projects."""

import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest

import equilane as el
from equilane.evaluation.evaluator import SEARCH_GAP, VALUE, VIOLATION
from equilane.evaluation.task import Task
from equilane.exact.enumeration.listing import all_designs
from equilane.exact.idle_projects.partition import Partition
from equilane.solvers.shortcuts import Declined
from support import built, random_tables, table

ROUTE = "enumeration up to idle projects"


def town(seed, **settings):
    """Each link may be widened, two of them by a second project too, and one link is new."""
    tables, random = random_tables(seed, nodes=5, projects=1, pairs=2), np.random.default_rng(seed)
    ends = tables["network"].iloc[[*range(9), 0, 1], :2].to_numpy()
    rows = [(f"w{at}", random.integers(1, 5), 25.0, *link) for at, link in enumerate(ends)]
    widenings = table(list(tables["projects"].columns[:5]), *rows)
    tables["projects"] = pd.concat([tables["projects"], widenings], ignore_index=True)
    return el.build(el.load("road-design", **tables, objective="z7", **settings))


def charge_for_two(m):
    m.objective.set_value(m.z7 - 0.01 * m.build["w2"] * m.build["w7"])


def narrow_and_close(m):
    links = list(m.roads.links)
    for link, project, share in ((links[6], "w6", 0.5), (links[5], "w5", 1.0)):
        capacity = pyo.value(m.roads.capacity[link])
        m.roads.capacity[link] = capacity * (1 - share * m.build[project])


def cheapen_an_empty_link(m):
    for link in list(m.roads.links)[5:9]:
        m.roads.free_flow_time[link] = 9 - 8.9 * m.build["w8"]


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(
    ("settings", "edit"),
    [
        ({"count": 3}, None),
        ({"budget": 7, "min_gain": 0.001}, None),
        ({"count": 4, "budget": 9}, charge_for_two),
        ({"count": 3}, narrow_and_close),
        ({"budget": 6}, cheapen_an_empty_link),
    ],
)
def test_every_feasible_value_is_met_by_a_plan_that_is_scored(seed, settings, edit):
    model = town(seed, **settings)
    if edit:
        edit(model)
    task = Task.of(model)
    partition = Partition(task)
    waiting, scored = [partition.root], []
    while waiting:
        whole, partial = partition.split(task.evaluator, waiting.pop())
        waiting += list(partial)
        scored += list(partition.design(whole))

    def values(designs):
        scores = task.evaluator.scores(np.vstack(designs), SEARCH_GAP, None)
        return scores[scores[:, VIOLATION] == 0, VALUE]

    some, every = values(scored), values(list(all_designs(task)))
    assert len({design.tobytes() for design in scored}) == len(scored) <= task.space.count()[0]
    assert all(np.isclose(some, value, rtol=1e-4, atol=1e-9).any() for value in every)


def test_it_steps_aside_where_the_objective_reads_each_project():
    model = town(0, count=3)
    model.objective.set_value(model.z7 + model.spent)
    with pytest.raises(Declined):
        Partition(Task.of(model))


@pytest.mark.parametrize(
    ("objective", "count", "best", "plan"),
    [
        ("z3", 3, 3.4095e-8, {"2-6", "6-8", "19-20"}),
        ("z7", 3, 1.0172e-7, {"6-8", "8-7", "9-8"}),
        ("z9", 3, 7.0389184, None),
        pytest.param("z3", 4, 7.2492e-10, {"2-6", "3-4", "4-5", "8-7"}, marks=pytest.mark.slow),
    ],
)
def test_the_papers_differences_are_proven_from_a_tenth_of_the_plans(objective, count, best, plan):
    result = el.solve(el.build(el.load("sioux-falls-ej", objective=objective, count=count)))
    assert (result.status, result.details["route"]) == ("optimal", ROUTE)
    assert result.objective == pytest.approx(best, rel=1e-4)
    assert plan is None or set(built(result)) == plan
    assert result.evaluations < (70_300 if count == 3 else 1_282_975) / 10


@pytest.mark.parametrize(("objective", "method"), [("z4", "exact"), ("z8", "ga")])
def test_a_sum_of_squares_that_reaches_zero_is_optimal(objective, method):
    result = el.solve(el.build(el.load("sioux-falls-ej", objective=objective, count=10)), method)
    assert (result.status, result.objective) == ("optimal", pytest.approx(0, abs=1e-24))
    assert result.evaluations < 50_000


def test_a_small_square_and_a_zero_of_a_difference_are_not_at_the_floor():
    model = el.build(el.load("sioux-falls-ej", objective="z7"))
    assert not Task.of(model).is_at_floor(6e-12)
    model.objective.set_value(model.z4 - model.z8)
    assert not Task.of(model).is_at_floor(0.0)
