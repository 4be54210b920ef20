"""`auto` and `exact` read one list of proofs, and all that branch share one tree."""

import numpy as np
import pyomo.environ as pyo
import pytest

import equilane as el
from equilane.methods import proofs, proving
from equilane.solvers.exact import system_optimum
from equilane.solvers.exact.tree import Tree
from equilane.solvers.run import Found
from equilane.solvers.running import interrupts
from support import nine_nodes, random_case


class AllOn(proofs.Proof):
    """Right for a linear objective over free binaries, each of which lowers it."""

    name = "all on"

    @classmethod
    def is_meant_for(cls, run):
        return run.bilevel.model.name == "switches"

    def __init__(self, run):
        self.run, self.expected_work = run, 1.0

    def prove(self, ga):
        design = np.ones(len(self.run.bilevel.design))
        bound = self.run.evaluator(design).score[1]
        return Found("exact", [design], bound=bound, algorithm=self.name)


@pytest.mark.parametrize("method", ["auto", "exact"])
def test_a_proof_is_one_class_and_one_line(monkeypatch, method):
    model = pyo.ConcreteModel("switches")
    model.on = pyo.Var(range(60), within=pyo.Binary)
    model.goal = pyo.Objective(expr=-sum((k + 1) * it for k, it in model.on.items()))
    monkeypatch.setattr(proving, "PROOFS", [AllOn, *proving.PROOFS])
    result = el.solve(model, method)
    assert (result.status, result.objective) == ("optimal", -1830)
    assert result.details["route"] == "all on"


TREES = {
    "cuts": lambda: el.build(random_case(3, {"projects": 12}, count=5)),
    "group cuts": lambda: el.build(el.load("sioux-falls-ej", count=10)),
    "frequencies": lambda: el.build(el.load("harbour-buses")),
    "tolls": lambda: nine_nodes(count=1),
}


@pytest.mark.parametrize("kind", TREES)
def test_every_tree_resumes_where_it_stopped(tmp_path, monkeypatch, kind):
    model, saved, expanded = TREES[kind](), tmp_path / "tree.npz", []
    explore = Tree.explore

    def counted(tree, expand, *others, **keywords):
        is_trial = tree.run.checkpoint is None and len(others) == 3 and others[2] < np.inf

        def count(nodes):
            parts = list(expand(nodes))
            expanded.extend(() if is_trial else nodes)
            if len(expanded) >= stop:
                interrupts.requested.set()
            return parts

        return explore(tree, count, *others, **keywords)

    monkeypatch.setattr(proofs, "_TRIFLING", 0)
    monkeypatch.setattr(Tree, "explore", counted)
    monkeypatch.setattr(system_optimum, "_MOST_LISTED", 200)
    stop = np.inf
    unbroken = el.solve(model, "exact")
    whole, expanded[:] = len(expanded), []
    assert whole >= 4

    stop = whole // 2
    stopped = el.solve(model, "exact", checkpoint=saved)
    assert (stopped.status, stopped.interrupted) == ("feasible", True)
    sign = 1 if stopped.sense == "minimize" else -1
    assert sign * stopped.bound <= sign * unbroken.objective

    stop, expanded[:] = np.inf, []
    resumed = el.solve(model, "exact", checkpoint=saved, resume=True)
    assert (resumed.status, resumed.objective) == ("optimal", pytest.approx(unbroken.objective))
    assert len(expanded) < whole
