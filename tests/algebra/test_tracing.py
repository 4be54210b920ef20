"""A sum over pairs equals the same sum written out, whatever its rule does."""

import functools
import itertools
import math
import operator
from collections import defaultdict
from unittest.mock import patch

import numpy as np
import pyomo.environ as pyo
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import equilane as el
from equilane.algebra.sums import Total
from equilane.modeling import total
from equilane.models import limits
from equilane.solvers.symbolic import layout
from support import random_case

PLAN = {"build": ["p1", "p3"]}


def in_arrays():
    with patch.object(limits, "FEWEST_FOR_ARRAYS", 1):
        m = el.build(random_case(0, {"pairs": 9}))
    nodes = sorted({end for pair in m.roads.pairs for end in pair})
    odd = list(m.roads.pairs)[2][0]
    m.district = pyo.Param(nodes, initialize=lambda _, i: "ab"[i == odd], within=pyo.Any)
    m.flag = pyo.Param(nodes, initialize=lambda _, i: "" if i == odd else "x", within=pyo.Any)
    m.size = pyo.Param(nodes, initialize=lambda _, i: 1 + int(i) / 4)
    m.some = pyo.Param(nodes, initialize={odd: 20})
    m.weight = pyo.Param(initialize=0.7, mutable=True)
    return m, odd


def by_try(table, key):
    try:
        return table[key]
    except (KeyError, TypeError):
        return 1


class Lookup:
    def __getitem__(self, key):
        return 20 if isinstance(key, str) else 1


def weights_that_branch(m, odd):
    counter, table, lookup = itertools.count(), defaultdict(lambda: 1, {odd: 20}), Lookup()
    return {
        "text": lambda w: 20 if m.district[w[0]] == "b" else 1,
        "text as a factor": lambda w: 1 + 19 * (m.district[w[0]] == "b"),
        "text in Expr_if": lambda w: pyo.Expr_if(m.district[w[0]] == "b", 20, 1),
        "text as a truth": lambda w: 1 + len(m.flag[w[0]]),
        "text in order": lambda w: 1 + (m.district[w[0]] > "a"),
        "get": lambda w: {odd: 20}.get(w[0], 1),
        "a set": lambda w: 1 + (w[0] in m.some),
        "isinstance": lambda w: 1 + isinstance(m.size[w[0]], float),
        "type": lambda w: len(type(w[0]).__name__),
        "try": lambda w: by_try(table, w[0]),
        "a helper of a helper": lambda w: functools.partial(by_try, table)(w[0]),
        "a class": lambda w: lookup[w[0]],
        "a default": lambda w: table[w[0]],
        "state": lambda w: 1 + next(counter) % 9,
        "an attribute": lambda w: 1 + m.roads.time[w].is_variable_type(),
        "max": lambda w: max(m.size[w[0]], 1.6),
    }


@pytest.mark.parametrize("name", weights_that_branch(None, None))
def test_a_rule_that_could_treat_one_pair_apart_is_written_out(name):
    m, odd = in_arrays()
    weight = weights_that_branch(m, odd)[name]
    m.objective.set_value(own := total(m.roads.pairs, lambda w: weight(w) * m.roads.time[w]))
    assert not isinstance(own, Total)
    found = el.evaluate(m, PLAN).objective
    assert found == pytest.approx(
        sum(pyo.value(weight(w) * m.roads.time[w]) for w in m.roads.pairs)
    )


def test_helpers_loops_and_blocks_that_do_not_branch_are_traced():
    m, _ = in_arrays()
    factors = {"one": 2.0, "other": np.float64(3)}

    def delay(model, w, power=2):
        return sum(it * model.roads.time[w] ** power for it in factors.values())

    def rule(w):
        origin, _ = w
        return total(m.projects, lambda p: m.build[p] * m.size[origin]) + math.sqrt(2) * delay(m, w)

    m.objective.set_value(own := total(m.roads.pairs, rule))
    assert isinstance(own, Total)
    assert el.evaluate(m, PLAN).objective == pytest.approx(
        sum(pyo.value(rule(w)) for w in m.roads.pairs)
    )


LEAVES = [
    "m.roads.time[w]", "m.roads.trips[w] / 50", "m.size[w[0]]", "m.size[w[1]]", "m.weight", "1.5",
    "m.build['p1']", "(2 * m.build['p3'])", "(m.build['p0'] + m.build['p1'] + 1)", "(m.z6 / 9)",
    "m.trip.pace[w]", "m.data.share['protected', *w]", "m.roads.flow['0-1'] / 99",
]  # fmt: skip
FORMS = [
    "({} + {})", "({} - {})", "({} * {})", "({} / (1 + {} ** 2))", "el.largest([{}, {}])",
    "el.smallest([{}, 2, {}])", "(abs({}) + 1) ** 0.5 * {}", "pyo.log(1 + {} ** 2) * pyo.tanh({})",
    "pyo.Expr_if({} <= 1.234, {}, 3)", "pyo.Expr_if(m.build['p1'] >= 0.5, {}, {})",
    "(-{} + pyo.exp(-abs({})))", "(m.roads.time[w] ** 0.5 + {} * {})",
]  # fmt: skip
TERMS = st.recursive(
    st.sampled_from(LEAVES),
    lambda inner: st.builds(str.format, st.sampled_from(FORMS), inner, inner),
    max_leaves=6,
)


@functools.cache
def shared_model():
    return in_arrays()[0]


@settings(max_examples=60)
@given(TERMS, st.sampled_from([0, 10**9]))
def test_any_algebra_that_is_valid_pair_by_pair_has_the_same_value_traced(term, most_symbols):
    m = shared_model()
    rule = eval(f"lambda w: m.roads.trips[w] * {term}", {"m": m, "el": el, "pyo": pyo})
    m.objective.set_value(own := total(m.roads.pairs, rule))
    assert isinstance(own, Total)
    with patch.object(layout, "MOST_SYMBOLS", most_symbols):
        found = el.evaluate(m, PLAN).objective
    written = functools.reduce(operator.add, (pyo.value(rule(w)) for w in m.roads.pairs))
    assert [found, pyo.value(own)] == pytest.approx([written] * 2, rel=1e-9, abs=1e-9)
