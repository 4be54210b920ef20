"""A heuristic of one's own, and studies of many runs."""

import itertools
import json
import subprocess
import sys
import time

import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest
from pymoo.algorithms.soo.nonconvex.ga import GA
from scipy.stats import mannwhitneyu

import equilane as el

SAME = ["case", "method", "seed", "objective", "status", "evaluations"]


def knapsack(limit=9):
    model = pyo.ConcreteModel()
    model.take = pyo.Var(["b", "a", "d", "c"], within=pyo.Integers, bounds=(0, 3), initialize=0)
    worth, weight = {"a": 5, "b": 4, "c": 7, "d": 1}, {"a": 3, "b": 2, "c": 5, "d": 1}
    model.room = pyo.Constraint(expr=sum(weight[k] * model.take[k] for k in weight) <= limit)
    model.goal = pyo.Objective(expr=sum(worth[k] * model.take[k] for k in worth), sense="maximize")
    return model


def everything(problem, seed):
    ranges = (
        range(int(low), int(high) + 1)
        for low, high in zip(problem.lower, problem.upper, strict=False)
    )
    problem.score(list(itertools.product(*ranges)))


def guesses(problem, seed):
    random = np.random.default_rng(seed)
    while True:
        try:
            problem.score(random.uniform(problem.lower, problem.upper))
        except Exception:
            continue


def broken(problem, seed):
    raise KeyError("my mistake")


def test_scores_are_those_of_evaluate_on_the_edited_model():
    model = el.build(el.load("sioux-falls-ej", count=2))
    model.build["2-6"].fix(0)
    problem = el.search_problem(model)
    assert problem.names == [variable.name for variable in model.build.values()]
    assert problem.is_integer.all()
    assert problem.upper.sum() == 75
    plans = np.zeros((3, 76))
    plans[0, [10, 20]] = plans[1, [10, 20, 30]] = 1
    plans[2, [10, problem.upper.argmin()]] = 1
    values, violations = problem.score(plans)
    assert (violations > 0).tolist() == [False, True, True]
    for plan, value in zip(plans[:2], values, strict=False):
        assert value == pytest.approx(el.evaluate(model, problem.design(plan)).objective)


def test_a_maximized_objective_is_turned_and_a_plan_counts_once():
    problem = el.search_problem(knapsack())
    values, violations = problem.score([[1, 1, 0, 0], [1.2, 0.9, 0, 0], [3, 3, 0, 0]])
    assert (values.tolist(), (violations > 0).tolist()) == ([-9, -9, -27], [False, False, True])
    assert problem.evaluations == 2
    with pytest.raises(el.InputError, match="a row of 4 finite numbers"):
        problem.score([[1, 2]])


@pytest.mark.parametrize("method", [everything, GA(pop_size=30), el.GASettings()])
def test_each_kind_of_method_finds_the_best_plan(method):
    result = el.solve(knapsack(), method, max_evaluations=300)
    assert (result.status, result.objective) == ("feasible", 17)


@pytest.mark.parametrize("limit", [{"max_evaluations": 20}, {"time_limit": 0.5}])
def test_a_limit_ends_a_heuristic_that_would_run_for_ever(limit):
    result = el.solve(knapsack(), guesses, **limit)
    assert result.is_feasible
    assert result.evaluations <= limit.get("max_evaluations", 256)


@pytest.mark.parametrize("workers", [1, 2])
def test_an_error_fills_its_row_and_the_comparison_goes_on(workers):
    methods = {"proof": "exact", "bad": broken, "mine": everything}
    table = el.compare(knapsack(), methods, seeds=2, workers=workers).set_index("method")
    assert table["status"].to_dict() == {"proof": "optimal", "bad": "error", "mine": "feasible"}
    assert "my mistake" in table["message"]["bad"]
    assert table["gap_to_best"]["mine"] == 0


def test_a_file_on_the_command_line_names_its_failing_line(cli, write):
    write("mine.py", "def search(problem, seed):\n    problem.score([problem.upper])\n    1 / 0\n")
    ran = cli("solve", "sioux-falls-ej", "--method", "mine.py:search")
    assert "mine.py, line 3" in ran.err
    assert (
        "defines no function `other"
        in cli("solve", "sioux-falls-ej", "--method", "mine.py:other").err
    )


def test_a_summary_and_its_tests_follow_from_the_runs(tmp_path):
    methods = {"all": everything, "a_few": guesses}
    study = el.benchmark({"50% & more": knapsack()}, methods, 8, max_evaluations=6, out=tmp_path)
    by_method = study.runs.groupby("method")["objective"]
    summary = study.summary.set_index("method")
    for column, figures in {
        "best": by_method.max(),
        "mean": by_method.mean(),
        "spread": by_method.std(),
    }.items():
        assert summary[column].to_dict() == pytest.approx(figures.to_dict())
    chance = mannwhitneyu(*(own for _, own in by_method)).pvalue
    assert study.tables["rank_tests"]["p_value"].item() == pytest.approx(chance)
    assert r"50\% \& more & all" in study.to_latex()
    assert len(el.plot(study)) == 2
    assert "Performance profile" in (tmp_path / "report.html").read_text("utf-8")
    assert el.load_result(tmp_path).to_latex() == study.to_latex()


def test_a_resumed_study_repeats_no_run_and_refuses_a_change(tmp_path):
    ran = []

    def counted(problem, seed):
        ran.append(seed)
        guesses(problem, seed)

    def study(methods, seeds, limit=9, most=10, **options):
        return el.benchmark({"k": knapsack(limit)}, methods, seeds, max_evaluations=most, **options)

    study({"one": counted}, 2, out=tmp_path)
    both = {"one": counted, "two": counted}
    resumed = study(both, 3, out=tmp_path, resume=True)
    assert ran == [0, 1, 2, 0, 1, 2]
    pd.testing.assert_frame_equal(resumed.runs[SAME], study(both, 3).runs[SAME])
    for why, change in {"model": {"limit": 8}, "limit": {"most": 11}}.items():
        with pytest.raises(el.InputError, match=f"{why} .*has changed"):
            study(both, 3, out=tmp_path, resume=True, **change)
    with pytest.raises(el.InputError, match="method 'one' has changed"):
        study({"one": guesses}, 3, out=tmp_path, resume=True)
    with pytest.raises(el.InputError, match="holds a study"):
        study(both, 3, out=tmp_path)


def test_a_killed_study_resumes_to_the_same_table(cli, tmp_path):
    command = [
        "benchmark",
        "regional-1",
        "synthetic-transit",
        "--seeds",
        "4",
        "--max-evaluations",
        "400",
        "--out",
    ]
    process = subprocess.Popen([sys.executable, "-m", "equilane", *command, "killed"])
    while not (saved := sorted(tmp_path.glob("killed/runs/run_*.json"))):
        assert process.poll() is None
        time.sleep(0.005)
    process.kill()
    process.wait()
    first = json.loads(saved[0].read_text("utf-8"))
    assert cli(*command, "killed", "--resume").code == 0 == cli(*command, "whole").code
    assert json.loads(saved[0].read_text("utf-8")) == first
    pd.testing.assert_frame_equal(*(el.load_result(own).runs[SAME] for own in ("killed", "whole")))
