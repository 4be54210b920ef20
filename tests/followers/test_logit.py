"""Logit route choice and plain demand curves, against a trial's values and every simple path."""

import math
from random import Random

import numpy as np
import pyomo.environ as pyo
import pytest

import equilane as el
from equilane.evaluation.evaluator import VALUE
from equilane.evaluation.task import Task
from random_edits.brute_force import BruteForce
from random_edits.problems import town
from support import DATA, LINK_COLUMNS, random_case, table

SIOUX_FALLS = DATA / "tntp" / "SiouxFalls_net.tntp"


@pytest.mark.reference
@pytest.mark.parametrize("method", ["fast", "ipopt"])
@pytest.mark.parametrize(
    ("theta", "total_time", "objective", "flows"),
    [
        (0.5, 7772673.543, 3993334.455, [5170.968, 22820.596, 10945.363, 10904.230]),
        (1, 7433601.931, 4155603.273, [4898.362, 22957.045, 11007.174, 10963.587]),
    ],
)
def test_sioux_falls_has_the_check_values(method, theta, total_time, objective, flows):
    found = el.assign(SIOUX_FALLS, logit=theta, method=method, gap=1e-9)
    links = found.links.set_index("link").flow[["1-2", "10-15", "10-16", "13-24"]]
    assert links.tolist() == pytest.approx(flows, abs=0.01)
    assert (found.total_time, found.beckmann) == pytest.approx((total_time, objective), rel=1e-7)
    assert method == "ipopt" or found.iterations <= 60


@pytest.mark.reference
def test_a_sharp_choice_in_heavy_traffic_nears_the_deterministic_flows():
    sharp, plain = (el.assign(SIOUX_FALLS, demand_scale=3, **it) for it in ({"logit": 50}, {}))
    assert sharp.links.flow.tolist() == pytest.approx(plain.links.flow.tolist(), rel=1e-3)


def on_a_triangle(theta, minutes=2):
    links = table(
        LINK_COLUMNS, *((*it, 1, minutes, 0, 1) for it in ("ab", "ba", "bc", "cb", "ac", "ca"))
    )
    links.loc[6] = "c", "d", 1, 1, 0, 1
    return el.assign(links, table("origin destination trips", ("a", "d", 1)), logit=theta)


def test_a_loading_that_diverges_is_refused_with_the_least_theta():
    """Each corner has two ways on, so the walks sum only if 2 exp(−2θ) < 1."""
    with pytest.raises(el.InputError, match=r"must be above 0\.346[67]"):
        on_a_triangle(0.3)
    assert on_a_triangle(math.log(2) / 2 + 0.01).links.flow.max() > 5
    with pytest.raises(el.InputError, match="a cycle that costs nothing"):
        on_a_triangle(5, minutes=0)


def widened_town(seed, logit, has_curves):
    network, demand = el.read_traffic(*town(Random(seed)).values())
    m = pyo.ConcreteModel()
    m.added = pyo.Var(["c-d", "a-d"], bounds=(0, 300), initialize=0)
    el.modeling.mark_projects(m.added)
    m.roads = roads = pyo.Block()

    def trips(*pair):
        most = 500 + m.added["c-d"] / 2
        return most * pyo.exp(-0.05 * roads.time[pair]) if has_curves else most

    capacity = {a: 300 + added for a, added in m.added.items()}
    el.add_equilibrium(roads, network, demand, trips=trips, logit=logit, capacity=capacity)
    if has_curves:
        roads.has_plain_curves = True
    m.strain = pyo.Expression(expr=roads.flow["c-d"] / 100 + roads.link_time["a-d"])
    perceived = sum(roads.logsum.values()) if logit else 0
    m.objective = pyo.Objective(
        expr=sum(roads.time.values()) + perceived + m.strain + sum(m.added.values()) / 200
    )
    return m


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(("logit", "has_curves"), [(0.7, False), (0.7, True), (None, True)])
def test_a_design_gets_the_figures_of_all_paths_and_a_plan_no_worse_than_a_grid(
    seed, logit, has_curves
):
    truth = BruteForce(widened_town(seed, logit, has_curves), {})
    result = el.solve(widened_town(seed, logit, has_curves), "ipopt", starts=3)
    assert result.objective == pytest.approx(truth.score(result.design["added"].values()), rel=1e-6)
    assert result.objective <= truth.best() + 1e-5


@pytest.mark.parametrize("seed", range(3))
def test_derivatives_under_logit_equal_finite_differences(seed):
    task, point = Task.of(widened_town(seed, 0.7, False)), np.array([80.0, 150.0])

    def value(design):
        return task.evaluator(design, 1e-13).score[VALUE]

    differences = [(value(point + step) - value(point - step)) / 0.02 for step in np.eye(2) / 100]
    slopes = task.gradients(point, task.evaluator(point, 1e-13).responses)
    assert slopes[0] == pytest.approx(differences, rel=1e-5)


def test_bounds_for_the_cheapest_routes_step_aside():
    model = el.build(random_case(3, count=2, logit=1.5))
    exact, listed = (el.solve(model, method) for method in ("exact", "enumerate"))
    assert (exact.status, exact.design) == ("optimal", listed.design)
    assert exact.objective != pytest.approx(
        el.solve(el.build(random_case(3, count=2))).objective, rel=1e-4
    )


def test_the_linear_form_is_refused_by_name(tmp_path):
    with pytest.raises(el.InputError, match="`logit`"):
        el.export(el.build(el.load("river-crossings", logit=2)), tmp_path / "plan.lp")
