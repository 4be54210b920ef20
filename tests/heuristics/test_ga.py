import itertools

import numpy as np
import pyomo.environ as pyo
import pytest

import equilane as el
from equilane.evaluation.task import Task
from equilane.heuristics.genetic.operators import Operators


def mixed_model(seed):
    """A synthetic model with binaries, an integer, a choice of one, and two limits."""
    random = np.random.default_rng(seed)
    gain, cost = random.uniform(1, 9, (2, 11)).tolist()
    m = pyo.ConcreteModel()
    m.take, m.kind = pyo.Var(range(7), within=pyo.Binary), pyo.Var(range(3), within=pyo.Binary)
    m.level = pyo.Var(within=pyo.Integers, bounds=(-2, 4))
    x = [*m.take.values(), *m.kind.values(), m.level]
    m.one = pyo.Constraint(expr=sum(m.kind.values()) == 1)
    m.three = pyo.Constraint(expr=sum(m.take.values()) == 3)
    m.budget = pyo.Constraint(expr=np.dot(cost, x) + pyo.ceil(m.level / 3) <= 20)
    m.coupled = pyo.Constraint(expr=m.take[0] * m.level <= 1)
    m.goal = pyo.Objective(
        expr=np.dot(gain, x) - m.level**2 + 3 * m.take[1] * m.kind[2], sense=pyo.maximize
    )
    return m, x


def brute_force(m, x):
    values = []
    for take, kind, level in itertools.product(
        itertools.combinations(range(7), 3), range(3), range(-2, 5)
    ):
        for variable, number in zip(
            x,
            [*(at in take for at in range(7)), *(at == kind for at in range(3)), level],
            strict=True,
        ):
            variable.set_value(int(number))
        if all(row.slack() >= 0 for row in m.component_data_objects(pyo.Constraint)):
            values.append(pyo.value(m.goal))
    return max(values)


@pytest.mark.parametrize("seed", range(6))
def test_every_kind_of_whole_variable_reaches_the_brute_force_optimum(seed):
    model, variables = mixed_model(seed)
    best = brute_force(model, variables)
    assert el.solve(model, "enumerate").objective == pytest.approx(best)
    assert el.solve(model, "ga", seed=seed).objective == pytest.approx(best)


@pytest.mark.parametrize("bit_strings", [False, True])
def test_children_meet_counts_and_budgets(bit_strings):
    model, _ = mixed_model(0)
    task = Task.of(model)
    operators = Operators(task.space, el.GASettings(bit_strings=bit_strings), seed=0)
    for design in task.space.decode(operators.breed(operators.sample(50), 200)):
        broken = task.bilevel.broken_rules(design, task.evaluator(design).bodies)
        assert all(rule.startswith("coupled") for rule in broken)


def test_continuous_and_binary_variables_together():
    m = pyo.ConcreteModel()
    m.x, m.on = pyo.Var(range(3), within=pyo.NonNegativeReals), pyo.Var(within=pyo.Binary)
    m.share = pyo.Constraint(expr=sum(m.x.values()) == 6)
    m.goal = pyo.Objective(
        expr=sum((m.x[at] - at - 2 * m.on) ** 2 for at in range(3)) + 0.5 * (1 - m.on)
    )
    result = el.solve(m, "ga")
    assert result.design["on"] == 1
    assert list(result.design["x"].values()) == pytest.approx([1, 2, 3], abs=1e-4)


def test_an_unbounded_variable_is_named():
    m = pyo.ConcreteModel()
    m.free = pyo.Var()
    m.goal = pyo.Objective(expr=(m.free - 3) ** 2)
    with pytest.raises(el.InputError, match="finite bounds on free"):
        el.solve(m, "ga")
    assert el.solve(m, "ipopt").design["free"] == pytest.approx(3)


def test_a_seed_repeats_and_the_default_beats_the_papers_ga():
    model = el.build(el.load("sioux-falls-ej", count=12, objective="z1"))
    paper, first, again = (
        el.solve(model, "ga", seed=4, preset=it) for it in ("paper", "default", "default")
    )
    assert (first.design, first.evaluations) == (again.design, again.evaluations)
    assert len(paper.details["best_by_generation"]) == 15
    assert first.objective <= paper.objective * (1 + 1e-9)
    assert (first.status, first.bound) == ("feasible", None)
