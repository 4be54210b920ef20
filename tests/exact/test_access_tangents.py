"""The tangent in access: each line and each bound against all plans of a node."""

import itertools
import math

import numpy as np
import pyomo.environ as pyo
import pytest

import equilane as el
from equilane import modeling as em
from equilane.evaluation.evaluator import SEARCH_GAP, VALUE, VIOLATION
from equilane.evaluation.task import Task
from equilane.exact.access_tangents.bound import AccessBound
from equilane.exact.access_tangents.proof import AccessTangents
from equilane.exact.allowed_options import narrowed
from equilane.exact.verdict import conclude
from equilane.instances.synthetic import synthetic_city, synthetic_region
from equilane.solvers.shortcuts import Declined
from support import started

ROUTE = "branch and bound on access"


def region(folder, seed, **settings):
    return el.build(el.load(synthetic_region(9, seed).write(folder, force=True), **settings))


def city(folder, seed, **settings):
    synthetic_city(4, 3, 6, seed).write(folder, force=True)
    return el.build(el.load(folder, max_frequency=3, realizations=3, **settings))


def aim(sense, rule):
    def edit(m):
        m.objective.deactivate()
        m.goal = pyo.Objective(expr=rule(m), sense=sense)

    return edit


def no_less_equal(m):
    m.fair = pyo.Constraint(expr=m.gini <= 0.995 * el.evaluate(m, {}).metrics["gini"])


def by_exponential(m):
    return sum(
        pyo.exp(-0.02 * time) * (at % 3 - 0.7) for at, time in enumerate(m.routes.time.values())
    )


def one_route_is_fixed(m):
    next(iter(m.frequency.values())).fix(1)


MODELS = {
    "accessibility": (region, {}, None),
    "lowest": (region, {"equity": "lowest", "lowest_share": 0.3}, None),
    "gini": (region, {"equity": "gini"}, None),
    "theil": (region, {"equity": "theil", "equity_weight": 0.8}, None),
    "all three": (region, {"equity": "lowest,gini,theil"}, None),
    "least access": (region, {}, aim(pyo.minimize, lambda m: m.accessibility - 0.3 * m.spent)),
    "logarithms": (
        region,
        {},
        aim(pyo.maximize, lambda m: sum(map(pyo.log, m.places.access.values()))),
    ),
    "exponentials": (region, {}, aim(pyo.maximize, by_exponential)),
    "a cap on gini": (region, {}, no_less_equal),
    "variation": (city, {}, None),
    "buses beat cars": (city, {"departures": 0.05}, None),
    "uncertain": (city, {"uncertainty": 0.8, "departures": 20}, one_route_is_fixed),
    "listed": (city, {"count_routes": "listed"}, None),
    "no loss": (city, {"max_loss": 0.3}, None),
    "protected": (city, {"objective": "protected_access"}, None),
    "with a cost": (city, {}, aim(pyo.minimize, lambda m: m.variation + 0.002 * m.fleet)),
}


def built(name, folder, seed):
    make, settings, edit = MODELS[name]
    model = make(folder, seed, **settings)
    if edit:
        edit(model)
    return model


def random_node(space, random):
    """Some allowed options, and all plans of those, as rows of options."""
    while True:
        kept = [random.permutation(size)[: random.integers(1, size + 1)] for size in space.sizes]
        plans = np.array(list(itertools.product(*kept))) + space.options.first[:-1]
        allowed = np.isin(np.arange(space.options.first[-1]), plans)
        if narrowed(space.options, allowed) is not None:
            return allowed, plans


@pytest.mark.parametrize("name", ["accessibility", "exponentials", "variation", "uncertain"])
def test_lines_lie_below_the_weighted_accesses_under_any_tuning(tmp_path, name):
    random, task = np.random.default_rng(0), Task.of(built(name, tmp_path, 1))
    enclosure = AccessBound(task).enclosure
    for _ in range(25):
        allowed, plans = random_node(task.space, random)
        box = enclosure.within(allowed)
        weights, shares = random.normal(size=len(box.lower)), allowed * random.random(len(allowed))
        lines = box.lines(weights, random.random(enclosure.tunings.shape), shares)
        for plan in random.permutation(plans)[:12]:
            access = enclosure.within(np.isin(np.arange(len(allowed)), plan)).lower
            room = 1e-12 * box.upper.sum()
            assert (box.lower - room <= access).all()
            assert (access <= box.upper + room).all()
            assert (
                weights @ (lines.constants + lines.slopes[:, plan].sum(1))
                <= weights @ access + room
            )


@pytest.mark.parametrize("name", MODELS)
def test_no_plan_beats_a_bound_and_the_search_equals_enumeration(tmp_path, name):
    seed = list(MODELS).index(name)
    random, model = np.random.default_rng(seed), built(name, tmp_path, seed)
    task, *_ = search = started(model)
    proof, finite = AccessTangents(*search), 0
    warm = proof.bound.cold()
    for _ in range(20):
        allowed, plans = random_node(task.space, random)
        designs = task.space.decode(plans - task.space.options.first[:-1])
        scores = task.evaluator.scores(designs, SEARCH_GAP, None)
        values = np.where(scores[:, VIOLATION] == 0, scores[:, VALUE], np.inf)
        threshold = np.quantile(scores[:, VALUE], random.random())
        bounds = proof.bound(allowed, warm, threshold, 30, lambda: False).with_option[plans].max(1)
        assert (bounds <= values + 1e-9 * abs(threshold)).all()
        finite += np.isfinite(bounds).any()
    assert finite >= 5

    proven, listed = conclude(*search, proof.run()), el.solve(model, "enumerate")
    assert (proven.status, proven.objective) == (listed.status, pytest.approx(listed.objective))


@pytest.mark.parametrize(
    "rule",
    [
        lambda m: m.gini,
        lambda m: -m.lowest,
        lambda m: -m.theil_within,
        lambda m: m.accessibility**2,
        lambda m: -sum(m.routes.time.values()) + m.accessibility,
        lambda m: em.largest([2 * access - 1 for access in m.places.access.values()]),
    ],
)
def test_it_steps_aside_for_an_objective_of_another_form(tmp_path, rule):
    aim(pyo.maximize, rule)(model := region(tmp_path, 0))
    with pytest.raises(Declined):
        AccessBound(Task.of(model))


@pytest.mark.parametrize(
    ("equity", "alone", "best"),
    [
        ("none", None, 6739.248198),
        ("lowest", 4.34943945, 0.91646877),
        pytest.param("gini", 0.26590272, 0.73939360, marks=pytest.mark.slow),
        pytest.param("theil", 0.12587435, 0.78651832, marks=pytest.mark.slow),
    ],
)
def test_the_largest_network_is_proven_by_default_with_its_scales(equity, alone, best):
    result = el.solve(el.build(el.load("regional-3", equity=equity)))
    assert (result.status, result.details["route"]) == ("optimal", ROUTE)
    assert result.objective == pytest.approx(best, rel=1e-7)
    assert not any("scale" in warning for warning in result.warnings)
    assert alone is None or result.parameters["scales"][equity][1] == pytest.approx(alone, rel=1e-7)


def test_a_scale_that_the_ga_missed_is_proven():
    case = el.build(el.load("regional-3", equity="lowest", budget=400)).case
    assert case.parameters.scales["lowest"][1] == pytest.approx(4.086218, abs=1e-6)
    assert not case.warnings


@pytest.mark.parametrize(
    ("case", "best"), [("synthetic-transit", 0.19730443), ("synthetic-corridors", 0.27302940)]
)
def test_the_cities_are_proven_by_default(case, best):
    result = el.solve(el.build(case))
    assert (result.status, result.details["route"]) == ("optimal", ROUTE)
    assert result.objective == pytest.approx(best, rel=1e-6)


def test_short_of_work_it_gives_a_bound_and_a_plan_as_good_as_the_gas():
    task, budget, log = started(model := el.build("regional-3"))
    task = task.changed(most_work=1.0)
    result = conclude(task, budget, log, AccessTangents(task, budget, log).run())
    assert (result.status, list(result.details["declined"])) == (
        "feasible",
        ["the rest of the proof"],
    )
    assert (
        el.solve(model, "ga").objective <= result.objective <= 6739.2482 < result.bound < math.inf
    )
