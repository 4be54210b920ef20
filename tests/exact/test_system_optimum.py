import csv

import numpy as np
import pyomo.environ as pyo
import pytest

import equilane as el
from equilane.evaluation.evaluator import VALUE
from equilane.evaluation.log import Log
from equilane.evaluation.scoring import Incumbents
from equilane.evaluation.task import Task
from equilane.exact.capacity_roads import basis_of
from equilane.exact.enumeration.listing import all_designs
from equilane.exact.system_optimum import cut_pool, leaves
from equilane.exact.system_optimum import search as tree
from equilane.exact.system_optimum.relaxation import relaxed
from equilane.exact.verdict import conclude
from equilane.solvers.running.budget import Budget
from equilane.solvers.shortcuts import Declined
from support import DATA, braess, random_case, started

EDITS = {
    "none": lambda m: None,
    "fixed": lambda m: m.build["p1"].fix(1),
    "flow cap": lambda m: m.add_component(
        "cap", pyo.Constraint(expr=m.roads.flow["0-1"] <= m.roads.flow_before["0-1"])
    ),
    "priced": lambda m: m.objective.set_value(
        m.total_time + 20 * m.spent + 0.5 * m.roads.flow["1-2"]
    ),
    "protected": lambda m: m.objective.set_value(m.z5),
    "toll": lambda m: m.roads.surcharge["2-3"].set_value(4),
}


def relaxation_of(task):
    return relaxed(task, task.bilevel.objective, basis_of(task))


def by_the_tree(model):
    """With no first plan, and whatever the size."""
    task, _, log = search = started(model)
    return conclude(
        *search, tree.branch_and_bound(*search, relaxation_of(task), Incumbents(task, log))
    )


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("edit", EDITS)
def test_branch_and_bound_equals_enumeration(seed, edit, monkeypatch):
    if seed % 2:
        monkeypatch.setattr(tree, "_MOST_LISTED", 30)
    model = el.build(random_case(seed, **({"budget": 9} if seed % 3 else {"count": 3})))
    EDITS[edit](model)
    listed, bounded = el.solve(model, "enumerate"), by_the_tree(model)
    assert bounded.status == listed.status
    assert bounded.objective == pytest.approx(listed.objective, rel=1e-6)


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("edit", ["none", "toll", "protected"])
def test_when_time_presses_every_bound_on_the_way_is_valid(seed, edit, monkeypatch):
    """The clock stands still near its end, so the search only ever raises its least bound."""
    monkeypatch.setattr(tree, "_MOST_LISTED", 10**6 if seed % 2 else 900)
    for module in (tree, leaves):
        monkeypatch.setattr(module, "BLOCK", 2)
    monkeypatch.setattr(Budget, "seconds_left", 1e-9 if seed % 3 else 1.0)
    monkeypatch.setattr(leaves.Leaves, "_is_out_of_reach", lambda _, count: count > 2 or seed == 3)
    monkeypatch.setattr(cut_pool, "_LOOSE_GAP", 0.5)
    model = el.build(random_case(seed, {"projects": 9}, count=4))
    EDITS[edit](model)
    truth, said = el.solve(model, "enumerate"), []
    monkeypatch.setattr(Log, "say", lambda self, doing, bound=None: said.append(bound))
    raise_the_least, pressed = leaves.Leaves._raise_the_least, []

    def at_a_pace(self, *arguments):
        self.pace = 1e-6
        pressed.append(True)
        return raise_the_least(self, *arguments)

    monkeypatch.setattr(leaves.Leaves, "_raise_the_least", at_a_pace)
    result = by_the_tree(model)
    assert (result.status, result.objective) == ("optimal", pytest.approx(truth.objective))
    assert pressed
    assert max(said) <= truth.objective * (1 + 1e-9)


@pytest.mark.parametrize(("fixed", "expected"), [(False, 498), (True, 552)])
def test_branch_and_bound_on_braess(fixed, expected):
    model = el.build(braess())
    model.spare = pyo.Var(within=pyo.Binary)
    if fixed:
        model.build["bridge"].fix(1)
    result = by_the_tree(model)
    assert (result.status, result.objective) == ("optimal", pytest.approx(expected))


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("edit", ["none", "priced", "protected", "toll"])
def test_no_cut_and_no_plans_bound_is_above_any_plan(seed, edit):
    model = el.build(random_case(seed, size={"projects": 5}))
    EDITS[edit](model)
    task, random = Task.of(model), np.random.default_rng(seed)
    relaxation = relaxation_of(task)
    designs = np.vstack(list(all_designs(task)))
    values = task.evaluator.scores(designs, 1e-12, None)[:, VALUE]

    def shares(design):
        return np.column_stack([1 - design, design]).ravel()

    for point in [*designs[::5], *random.random((5, 5))]:
        cut = relaxation.cut(shares(point), 5e-3)
        assert (
            cut.constant + np.array([shares(it) for it in designs]) @ cut.by_option
            <= values * (1 + 1e-9)
        ).all()
    for weight in (0, 4, 512, 16):
        floors = np.array(
            [
                relaxation.plan_bounds(shares(it)[None], value * (1 - 1e-3), weight)[0]
                for it, value in zip(designs, values, strict=True)
            ]
        )
        assert (floors <= values * (1 + 1e-9)).all()
    assert edit == "protected" or (floors >= 0.9 * values).all()


@pytest.mark.parametrize(
    "edit",
    [
        lambda m: m.objective.set_value(m.z7),
        lambda m: m.objective.set_value(-m.total_time),
        lambda m: m.objective.set_value(m.total_time + 50 * pyo.floor(m.roads.flow["0-1"] / 7)),
        lambda m: m.objective.set_value(m.total_time - 900 * m.roads.link_time["0-1"]),
        lambda m: m.roads.free_flow_time["0-1"].set_value(9 - 8 * m.build["p1"]),
        lambda m: setattr(
            m.roads, "curve", el.DelayCurve(lambda flow, capacity: 1 + flow / capacity)
        ),
    ],
)
def test_the_bound_is_not_used_where_its_assumptions_fail(edit):
    model = el.build(random_case(0))
    edit(model)
    with pytest.raises(Declined):
        relaxation_of(Task.of(model))


@pytest.mark.reference
@pytest.mark.parametrize("line", [*range(0, 30, 3), 33])
def test_reys_cases_are_proven_at_their_listed_values(line):
    with (DATA / "design" / "sioux_falls_results.csv").open(encoding="utf-8") as file:
        listed = list(csv.DictReader(file))[line + line // 3 % 3 * (line < 30)]
    case = el.load(
        "road-design",
        network=DATA / "design" / f"{listed['instance']}.txt",
        demand=DATA / "tntp" / "SiouxFalls_trips.tntp",
        budget_share=float(listed["budget_share"]),
    )
    result = el.solve(el.build(case), "exact")
    assert result.status == "optimal"
    assert result.objective <= float(listed["published_total_time"]) + 50
    if listed["optimal_total_time"]:
        assert result.objective == pytest.approx(float(listed["optimal_total_time"]), abs=1)


def test_a_stopped_search_gives_its_plan_bound_and_gap():
    result = el.solve(
        el.build(el.load("sioux-falls-ej", objective="z6", count=25)), "exact", time_limit=1
    )
    assert result.status == "feasible"
    assert 0 < result.bound < result.objective
    assert result.gap == pytest.approx(1 - result.bound / result.objective)
    before = result.metrics["z6_before"]
    assert result.gain_share == pytest.approx((before - result.objective) / (before - result.bound))
    assert "of the most possible gain" in result.verdict
    bounds = [bound for _, bound in result.bound_history]
    assert (bounds, bounds[-1]) == (sorted(bounds), result.bound)


def test_enumeration_says_how_many_plans_and_claims_nothing_when_stopped():
    said = []
    model = el.build(el.load("sioux-falls-ej", count=6))
    result = el.solve(model, "enumerate", time_limit=0.2, progress=said.append)
    assert said[0] == "Enumerating 218,618,940 plans"
    assert (result.status, result.bound) == ("feasible", None)
    with pytest.raises(el.InputError, match="plans is past the limit"):
        el.solve(el.build(el.load("sioux-falls-ej", count=20)), "enumerate")
