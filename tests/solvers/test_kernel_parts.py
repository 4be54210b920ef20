"""Contracted arcs, threads, the clock and long sums, each against the plain way."""

from itertools import pairwise

import numpy as np
import pyomo.environ as pyo
import pytest

import equilane as el
from equilane.solvers.kernel import blocks, router
from equilane.solvers.running import deadline
from equilane.solvers.symbolic import translator as symbolic
from equilane.solvers.symbolic.compiled import Compiled, column
from support import LINK_COLUMNS, random_tables, table


def bent(seed):
    """A random network with bends in its roads, two-way runs, a ring, and unequal twin links."""
    tables, random = random_tables(seed, nodes=7, pairs=10), np.random.default_rng(seed)
    rows = [(f"ring{n}", f"ring{(n + 1) % 3}", 9, 1, 0.15, 4) for n in range(3)]
    for at, (tail, head, *_) in enumerate(tables["network"].to_numpy()):
        nodes = [int(tail), *(f"bend{at}_{n}" for n in range(random.integers(3))), int(head)]
        for order in (nodes, nodes[::-1])[: random.integers(1, 3)]:
            for ends in pairwise(order):
                for _ in range(random.choice([1, 1, 2, 3])):
                    b, power = random.choice([0, 0.15, 2]), random.choice([1, 2.5, 4])
                    rows.append((*ends, random.uniform(5, 30), random.uniform(1, 3), b, power))
    return table(LINK_COLUMNS, *rows), tables["demand"]


@pytest.mark.parametrize("seed", range(8))
def test_bends_and_twins_give_the_flows_of_the_convex_program(seed):
    fast, program = (el.assign(*bent(seed), method=it) for it in ("fast", "ipopt"))
    assert fast.converged
    assert fast.beckmann == pytest.approx(program.beckmann, rel=1e-7)
    assert fast.link_time == pytest.approx(program.link_time, rel=1e-3)


@pytest.mark.parametrize("seed", range(3))
def test_any_number_of_threads_gives_the_same_digits(seed, monkeypatch):
    alone = el.assign(*bent(seed))
    monkeypatch.setattr(router, "_LARGE", 0)
    monkeypatch.setattr(blocks, "_BLOCK", 1)
    one, two, three = (el.assign(*bent(seed), workers=it) for it in (1, 2, 3))
    assert one.flow.tolist() == two.flow.tolist() == three.flow.tolist()
    assert one.beckmann == pytest.approx(alone.beckmann, rel=1e-10)


def test_an_equilibrium_out_of_time_says_what_gap_it_reached(monkeypatch):
    monkeypatch.setattr(router, "_LARGE", 0)
    solved = el.assign(*bent(0), time_limit=1e-9)
    assert (solved.converged, solved.iterations) == (False, 1)
    assert f"stopped at {solved.relative_gap:.3g}" in solved.warnings[-1]


def test_a_solve_whose_equilibria_are_cut_short_claims_no_optimum(monkeypatch):
    true = el.solve(el.build(el.load("sioux-falls-ej", objective="z6", count=1)))
    monkeypatch.setattr(router, "_LARGE", 0)
    with deadline.ending_at(0):
        cut = el.solve(el.build(el.load("sioux-falls-ej", objective="z6", count=1)), "exact")
    assert cut.status == "feasible"
    assert cut.bound is None or cut.bound <= true.objective
    assert any("stopped at a gap" in it for it in cut.warnings)


@pytest.mark.parametrize("seed", range(6))
def test_long_sums_translate_to_what_numpy_computes(seed):
    random, size = np.random.default_rng(seed), 400
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(size), initialize=dict(enumerate(random.uniform(0.5, 2, size))))
    m.p = pyo.Param(
        range(size), initialize=dict(enumerate(random.integers(0, 3, size).tolist())), mutable=True
    )
    m.x[7].fix()
    shapes = [
        lambda a, b, p: p * pyo.log(a - 9 * (p.value == 0 and not seed)),
        lambda a, b, p: (a - b) ** 2 / (1 + p),
        lambda a, b, p: pyo.exp(-p * a) + abs(b - 1),
        lambda a, b, p: el.largest([a, b]) * p,
        lambda a, b, p: 2 * a + 3,
    ]
    m.e = pyo.Expression(
        range(size), rule=lambda _, i: shapes[(i * seed) % 5](m.x[i], m.x[i // 2], m.p[i])
    )
    total = sum(
        (1 + m.p[i]) * m.e[i] ** 2 if m.p[i].value else m.e[i] + m.x[i] for i in range(size)
    )
    total = total if seed else sum(it.expr for it in m.e.values())
    x, p = (np.array([pyo.value(it) for it in own.values()]) for own in (m.x, m.p))
    a, b = x, x[np.arange(size) // 2]
    by_shape = [
        p * np.log(a),
        (a - b) ** 2 / (1 + p),
        np.exp(-p * a) + abs(b - 1),
        np.maximum(a, b) * p,
        2 * a + 3,
    ]
    e = np.choose(np.arange(size) * seed % 5, by_shape)
    truth = np.where(p > 0, (1 + p) * e**2, e + x).sum() if seed else e.sum()

    free = [it for it in m.x.values() if not it.fixed]
    translate = symbolic.Translator(free)
    compiled = Compiled(translate.symbols, column([translate(total)]))
    known = symbolic.Translator([], {id(it): it.value for it in free})
    found = [compiled(np.array([it.value for it in free]))[0], known(total)]
    assert found == pytest.approx([truth, truth], rel=1e-12)
