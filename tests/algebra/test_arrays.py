"""Pairs as arrays, against the same models with every sum written out."""

import copy
import itertools
import logging
import pickle
import random

import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest
from pyomo.core.expr import identify_variables

import equilane as el
from equilane.algebra.arrays import touched
from equilane.algebra.pyomo_internals.indexed import ArrayVar
from equilane.algebra.sums import Total
from equilane.evaluation.evaluator import VALUE
from equilane.evaluation.task import Task
from equilane.modeling import expression_over, total
from equilane.models import limits, ranks
from equilane.models.pairs import PairList
from equilane.solvers.symbolic import layout


def sioux_falls(**settings):
    """With synthetic zones and trips. A third of the pairs have none."""
    draw = np.random.default_rng(0)
    pairs = list(itertools.permutations(range(1, 25), 2))
    trips = pd.DataFrame(pairs, columns=["origin", "destination"]).sample(
        frac=2 / 3, random_state=0
    )
    trips["trips"] = draw.uniform(100, 900, len(trips))
    persons = draw.uniform(100, 900, 24)
    zones = pd.DataFrame({"zone": range(1, 25), "persons": persons, "jobs": draw.uniform(0, 9, 24)})
    zones["protected_persons"] = persons * draw.choice([0, 0.3, 0.9], 24)
    return el.build(el.load("sioux-falls-ej", demand=trips, zones=zones, **settings))


@pytest.fixture(params=["arrays", "condensed"])
def both(request, monkeypatch):
    """A function of the case's settings, which gives the model written out and in arrays."""
    monkeypatch.setattr(layout, "MOST_SYMBOLS", 0 if request.param == "condensed" else 10**9)

    def built(**settings):
        plain = sioux_falls(**settings)
        with monkeypatch.context() as patched:
            patched.setattr(limits, "FEWEST_FOR_ARRAYS", 1)
            in_arrays = sioux_falls(**settings)
        assert isinstance(in_arrays.roads.time, ArrayVar)
        assert not isinstance(plain.roads.time, ArrayVar)
        return plain, in_arrays

    return built


def agree(plain, in_arrays):
    plan = {"build": list(plain.projects)[3:6]}
    one, other = el.evaluate(plain, plan), el.evaluate(in_arrays, plan)
    assert other.objective == pytest.approx(one.objective, rel=1e-9)
    assert other.metrics == pytest.approx(one.metrics, rel=1e-8, abs=1e-12)
    assert pyo.value(in_arrays.objective) == pytest.approx(one.objective, rel=1e-9)
    for name, table in one.tables.items():
        pd.testing.assert_frame_equal(table, other.tables[name], rtol=1e-6)


@pytest.mark.parametrize(
    "objective", ["z1", "z4", "z9", "total_time", "access_protected", "access_gini", "access_palma"]
)
def test_values_and_derivatives_are_those_of_the_written_out_model(both, objective):
    models = both(objective=objective)
    agree(*models)
    found = []
    for model in models:
        task = Task.of(model)
        design = np.random.default_rng(0).uniform(0.1, 0.9, len(task.bilevel.design))
        here = task.evaluator(design, 1e-12)
        assert (
            pickle.loads(pickle.dumps(task.evaluator))(design, 1e-12).score[VALUE]
            == here.score[VALUE]
        )
        found.append(task.ranking(design, here.responses)[0])
    assert found[1] == pytest.approx(found[0], rel=1e-5, abs=1e-7 * np.abs(found[0]).max())


def one_entry_of_each_kind(m):
    first, second, third = list(m.roads.pairs)[7:10]
    m.roads.trips[first] = 5000
    m.roads.trips[second].value = 0
    m.data.share["protected", *third] = 0.5
    m.trip.pace[third] = 3 * m.roads.time[third]
    m.data.amenities["4"] = 40
    m.objective.set_value(m.z1 + m.roads.time[first] / 50 - m.access["protected"] / 100)


def replaced_data(m):
    trips = {pair: 1.1 * it.value for pair, it in m.roads.trips.items()}
    m.roads.del_component("trips")
    m.roads.trips = pyo.Param(m.roads.pairs, initialize=trips, mutable=True)
    m.data.del_component("decay")
    m.data.decay = pyo.Param(initialize=0.2, mutable=True)


def own_sums(m):
    roads, t = m.roads, m.roads.time
    m.own = own = pyo.Block()
    own.by_pair = pyo.Param(roads.pairs, initialize={w: int(w[0]) % 3 / 9 for w in roads.pairs})
    own.slower = expression_over(roads.pairs, lambda w: t[w] / roads.time_before[w])
    price = m.build[m.projects.at(4)]
    rules = [
        lambda w: m.data.persons["protected", w[0]] * m.zones.access[w[1]] * pyo.exp(-t[w] / 9),
        lambda w: own.by_pair[w] * (t[w] - m.z6) ** 2 * (1 + price),
        lambda w: pyo.Expr_if(t[w] <= 15, roads.trips[w], 0) + abs(own.slower[w] - 1),
        lambda w: el.largest([0, pyo.log(t[w]) - 2, pyo.sqrt(own.slower[w])]) + 2,
    ]
    m.objective.set_value(sum(pyo.log(total(roads.pairs, rule)) for rule in rules))


@pytest.mark.parametrize("edit", [one_entry_of_each_kind, replaced_data, own_sums])
@pytest.mark.parametrize(
    "copied",
    [lambda m: m, lambda m: m.clone(), copy.deepcopy, lambda m: pickle.loads(pickle.dumps(m))],
)
def test_an_edit_reaches_the_arrays_and_survives_a_copy(both, edit, copied, caplog):
    plain, in_arrays = both(objective="z2")
    edit(plain), edit(in_arrays)
    twin = copied(in_arrays)
    agree(plain, twin)
    assert not caplog.records
    if twin is not in_arrays:
        twin.roads.trips[twin.roads.pairs.first()] = 9999
        agree(plain, in_arrays)


def test_a_bound_on_one_pairs_time_binds_the_planner(both):
    results = []
    for m in both(count=1):
        el.evaluate(m, {"build": ["1-2"]})
        pair = min(m.roads.pairs, key=lambda w: m.roads.time[w]() / m.roads.time_before[w]())
        m.roads.time[pair].setub(m.roads.time[pair].value * (1 + 1e-6))
        results.append(el.solve(m))
    assert results[0].design == results[1].design != el.solve(both(count=1)[1]).design
    assert {it.status for it in results} == {"optimal"}


def test_entries_are_made_only_when_touched_and_read_as_pyomos_own(both):
    plain, m = both(count=1)
    el.solve(plain), el.solve(m)
    assert all(len(touched(it)) < 100 for it in (m.roads.time, m.roads.trips, m.trip.pace))
    assert ("1", "1") not in m.roads.time
    with pytest.raises(KeyError):
        m.roads.time["1", "1"]
    with pytest.raises(ValueError, match="not in parameter domain"):
        m.roads.trips[m.roads.pairs.first()] = -1
    for name in ("roads.time", "roads.time_before", "roads.trips", "data.share", "trip.pace"):
        ours, theirs = (
            {at: pyo.value(it) for at, it in own.find_component(name).items()} for own in (m, plain)
        )
        assert list(ours) == list(theirs)
        assert ours == pytest.approx(theirs, rel=1e-8)
    assert len(list(identify_variables(m.z6.expr))) == len(m.roads.pairs)
    m.pprint()


@pytest.mark.parametrize(
    ("rule", "why"),
    [
        (lambda t, w: t[w] if w[0] == "1" else 0, "tests for equality"),
        (lambda t, w: t[w] * int(w[1]), "calls `int`"),
        (lambda t, w: t[w] * {"3": 2}.get(w[0], 1), "more than algebra"),
        (lambda t, w: t[w] * (1 + isinstance(w[0], str)), "it calls"),
    ],
)
def test_a_rule_that_cannot_be_traced_works_and_says_why_it_is_slow(both, rule, why, caplog):
    models = both()
    for m in models:
        with caplog.at_level(logging.WARNING, "equilane"):
            own = total(m.roads.pairs, lambda w, m=m: rule(m.roads.time, w))
        assert not isinstance(own, Total)
        m.objective.set_value(own + m.z6)
    (notice,) = caplog.messages
    assert all(it in notice for it in ("test_arrays.py", "which is slow", why))
    agree(*models)


def test_a_missing_entry_is_named(both):
    m = both()[1]
    ends = {m.roads.pairs.at(at)[0] for at in (1, len(m.roads.pairs) // 2 + 1, -1)}
    m.few = pyo.Param(sorted(ends), initialize=1)
    m.objective.set_value(total(m.roads.pairs, lambda w: m.few[w[0]] * m.roads.time[w]))
    with pytest.raises(el.InputError, match="few has no entry"):
        el.solve(m)


@pytest.mark.parametrize("seed", range(5))
def test_a_list_of_pairs_reads_as_a_tuple(seed):
    draw = random.Random(seed)
    pairs = tuple(draw.sample([(a, b) for a in "abcdef" for b in "bcdefg"], 20))
    listed = PairList.of(pairs)
    assert (listed, listed[3:9], listed[-1], hash(listed)) == (
        pairs,
        pairs[3:9],
        pairs[-1],
        hash(pairs),
    )
    for a in "abcdefgh":
        assert sorted(listed.starting_at(a)) == sorted(it for it in pairs if it[0] == a)
        others = [(a, b) for b in "abcdefgh"]
        places = [pairs.index(it) if it in pairs else -1 for it in others]
        assert list(map(listed.place, others)) == places
        assert listed.places_of(PairList.of(others)).tolist() == places


@pytest.mark.parametrize("seed", range(5))
def test_sorted_excesses_equal_the_sums_over_each_two(seed):
    values, shares, weights = np.random.default_rng(seed).random((3, 9))
    values[:seed] = values[-1]

    def by_each_two(both):
        return np.maximum(both[:9] - both[:9, None], 0) @ both[9:]

    both = np.append(values, shares)
    assert ranks.excesses(values, shares) == pytest.approx(by_each_two(both), abs=1e-14)
    slopes = [
        weights @ (by_each_two(both + 1e-7 * it) - by_each_two(both)) / 1e-7 for it in np.eye(18)
    ]
    found = ranks.excesses_adjoint(values, shares, weights)
    # At a tie between values, only the shares have a derivative.
    assert found[9 * bool(seed) :] == pytest.approx(slopes[9 * bool(seed) :], abs=1e-6)
