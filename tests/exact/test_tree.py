"""All proofs that branch share one tree."""

import numpy as np
import pytest

import equilane as el
from equilane.exact import proof as proofs
from equilane.exact.system_optimum import search as system_optimum
from equilane.exact.tree import Tree
from equilane.solvers.running import interrupts
from support import nine_nodes, random_case

TREES = {
    "cuts": lambda: el.build(random_case(3, {"projects": 12}, count=5)),
    "group cuts": lambda: el.build(el.load("sioux-falls-ej", count=10)),
    "frequencies": lambda: el.build(el.load("harbour-buses")),
    "access": lambda: el.build("regional-3"),
    "tolls": lambda: nine_nodes(count=1),
}


@pytest.mark.parametrize("kind", TREES)
def test_every_tree_resumes_where_it_stopped(tmp_path, monkeypatch, kind):
    model, saved, expanded = TREES[kind](), tmp_path / "tree.npz", []
    explore = Tree.explore

    def counted(tree, expand, *others, **keywords):
        is_trial = tree.budget.checkpoint is None and len(others) == 3 and others[2] < np.inf

        def count(nodes):
            parts = list(expand(nodes))
            expanded.extend(() if is_trial else nodes)
            if len(expanded) >= stop:
                interrupts.requested.set()
            return parts

        return explore(tree, count, *others, **keywords)

    monkeypatch.setattr(proofs, "TRIFLING", 0)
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
