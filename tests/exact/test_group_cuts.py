"""The cuts from two equilibria, against every plan's true score."""

import math
import re

import numpy as np
import pyomo.environ as pyo
import pytest

import equilane as el
from equilane.evaluation.evaluator import VALUE, VIOLATION
from equilane.evaluation.scoring import Incumbents
from equilane.evaluation.task import Task
from equilane.evaluation.workers import Workers
from equilane.exact.enumeration.listing import all_designs
from equilane.exact.group_cuts.bound import GroupBound
from equilane.exact.group_cuts.search import search_groups
from equilane.exact.verdict import conclude
from equilane.reports.plots import plot
from equilane.solvers.shortcuts import Declined
from equilane.studies.comparing import run_comparison
from support import DATA, braess, random_case, started


def any_weights(m, random):
    roads = m.roads
    times = sum(random.normal() * it for it in roads.time.values())
    flows = sum(random.normal(0, 0.1) * it for it in roads.flow.values())
    m.objective.set_value(times + flows + sum(random.normal() * it for it in m.build.values()))


def ratios(m):
    return [m.roads.time[w] / m.roads.time_before[w] for w in m.roads.pairs]


def caps(m, random):
    m.caps = pyo.ConstraintList()
    m.caps.add(m.z7 <= random.uniform(0.5, 2) * pyo.value(m.z7))
    m.caps.add(el.largest(ratios(m)) <= random.uniform(0.98, 1.05))
    link = random.choice(list(m.roads.links))
    m.roads.flow[link].setub(1.1 * m.roads.flow_before[link].value)


def levels_and_shared_links(m, random):
    m.lanes = pyo.Var(["0-1", "1-2"], within=pyo.Integers, bounds=(0, 3))
    m.few = pyo.Constraint(expr=sum(m.lanes.values()) <= 3)
    for link, lanes in m.lanes.items():
        capacity = m.roads.capacity[link]
        capacity.set_value(capacity.expr + random.uniform(5, 30) * (lanes + m.build["p0"]))


def second_year(m, random):
    data, m.later = m.case.data, pyo.Block()
    el.add_equilibrium(
        m.later, data.network, data.demand, open=dict(m.roads.open.items()),
        capacity=dict(m.roads.capacity.items()), trips=lambda *w: 1.5 * m.roads.trips[w].value,
    )  # fmt: skip
    m.objective.set_value(m.z5 + sum(random.random() * it for it in m.later.time.values()))


def no_trips_on_a_weighted_pair(m, random):
    pair = next(iter(m.roads.pairs))
    m.roads.trips[pair] = 0
    m.objective.set_value(m.z5 + m.roads.time[pair])


def a_good(m, random):
    m.objective.set_value(sum(pyo.log(2 - it) for it in ratios(m)) - m.z6)
    m.objective.sense = pyo.maximize


EDITS = {
    "z5": lambda m, random: None,
    "total time with a toll": lambda m, random: (
        m.objective.set_value(m.total_time),
        m.roads.surcharge["2-3"].set_value(4),
    ),
    "squared gap": lambda m, random: m.objective.set_value(m.z7),
    "worst ratio": lambda m, random: m.objective.set_value(el.largest(ratios(m))),
    **{
        it.__name__: it
        for it in (
            any_weights, caps, levels_and_shared_links, second_year, no_trips_on_a_weighted_pair,
            a_good,
        )
    },
}  # fmt: skip


def edited(seed, edit):
    limit = {"budget": 9} if seed % 2 else {"count": 3}
    model = el.build(random_case(seed, {"projects": 6}, objective="z5", **limit))
    el.evaluate(model, {"build": []})
    EDITS[edit](model, np.random.default_rng(seed))
    return model


def by_group_cuts(model):
    """With no first plan, and whatever the size."""
    task, _, log = search = started(model)
    return conclude(*search, search_groups(*search, GroupBound(task), Incumbents(task, log)))


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize("edit", EDITS)
def test_no_cut_passes_any_plan_and_the_proof_equals_enumeration(seed, edit):
    model, random = edited(seed, edit), np.random.default_rng(seed)
    task = Task.of(model)
    bounds, designs = GroupBound(task), np.vstack(list(all_designs(task)))
    scores = task.evaluator.scores(designs, 1e-12, None)
    values = np.where(scores[:, VIOLATION] == 0, scores[:, VALUE], np.inf)
    chosen = task.space.chosen(np.array(list(map(task.space.encode, designs))))
    size = np.abs(scores[:, VALUE]).min() + 1
    for plan in random.integers(len(designs), size=12):
        # A node around the plan, at any tuning, and at an accuracy from rough to fine.
        allowed = random.random(len(bounds.gene_of)) < random.choice([0, 0.5, 1])
        allowed[chosen[plan]] = True
        tunings = 10 ** random.uniform(-2, [0.3, 2, 2], bounds.root.tunings.shape)
        region = bounds.root._replace(allowed=allowed, tunings=tunings)
        value = scores[plan, VALUE]
        cut = bounds.bound(region, value - size * 10 ** random.uniform(-6, 1), value).cut
        at_plans = cut.constant + cut.by_option[chosen].sum(axis=1)
        assert (at_plans <= values + 1e-8 * size).all()

    # At one plan the cut closes in, but for a pair with no trips, which counts on empty roads.
    region = bounds.root._replace(allowed=np.isin(np.arange(len(allowed)), chosen[plan]))
    cut = bounds.bound(region, -math.inf, value).cut
    is_close = cut.constant + cut.by_option[chosen[plan]].sum() > value - 0.01 * (abs(value) + 1)
    assert is_close or edit == "no_trips_on_a_weighted_pair"

    listed, proven = el.solve(model, "enumerate"), by_group_cuts(model)
    assert proven.status == listed.status
    assert proven.objective == pytest.approx(listed.objective, rel=1e-6)


@pytest.mark.parametrize(("sense", "expected"), [(pyo.minimize, 498), (pyo.maximize, 552)])
def test_braess(sense, expected):
    model = el.build(braess())
    model.objective.sense = sense
    result = by_group_cuts(model)
    assert (result.status, result.objective) == ("optimal", pytest.approx(expected))


@pytest.mark.parametrize(
    ("edit", "reason"),
    [
        (lambda m: m.objective.set_value(m.z8), "not shown to be convex"),
        (lambda m: m.objective.set_value(-m.z7), "not shown to be convex"),
        (lambda m: m.objective.set_value(m.z5 + pyo.floor(m.roads.flow["0-1"])), "not shown"),
        (lambda m: m.objective.set_value(m.z5 + m.roads.link_time["0-1"]), "link_time"),
        (lambda m: m.roads.free_flow_time["0-1"].set_value(9 - 8 * m.build["p1"]), "does more"),
        (
            lambda m: setattr(m.roads, "curve", el.DelayCurve(lambda flow, b: 1 + b * flow)),
            "not BPR",
        ),
    ],
)
def test_it_steps_aside_with_the_reason(edit, reason):
    model = el.build(random_case(0, objective="z5"))
    edit(model)
    with pytest.raises(Declined, match=re.escape(reason)):
        GroupBound(Task.of(model))


@pytest.mark.parametrize(("count", "best"), [(5, 20.257856), (10, 19.685588), (20, 19.646393)])
def test_auto_proves_the_papers_own_sizes(count, best):
    result = el.solve(el.build(el.load("sioux-falls-ej", count=count)))
    assert (result.status, result.objective) == ("optimal", pytest.approx(best, abs=2e-5))


def test_workers_give_the_same_tree():
    model = el.build(el.load("sioux-falls-ej", objective="z1", count=8))
    alone, spread = (el.solve(model, "exact", workers=it) for it in (1, 2))
    assert (alone.design, alone.details["nodes"]) == (spread.design, spread.details["nodes"])


def test_a_comparison_shows_each_methods_share_of_the_gain_and_its_timeline():
    search = started(el.build(el.load("sioux-falls-ej", count=6)))
    table, best = run_comparison(
        *search, Workers(), None, 1, el.GASettings(generations=1, restarts=0)
    )
    before, (exact, ga) = best.metrics["z5_before"], table["objective"]
    assert list(table["gain_share"]) == pytest.approx([1, (before - ga) / (before - exact)], 1e-4)
    labels = [line.get_label() for line in plot(best)["timeline"].axes[0].lines]
    assert labels == ["exact", "ga", "proven bound"]


@pytest.mark.reference
def test_a_stopped_search_on_anaheim_has_a_bound():
    result = el.solve(el.build(DATA / "equity" / "anaheim_40"), "exact", time_limit=5)
    assert -math.inf < result.bound <= 19.016450 <= result.objective + 1e-6
