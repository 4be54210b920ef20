import casadi as ca
import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest

import equilane as el
from equilane.evaluation.scoring import Incumbents
from equilane.evaluation.task import Task
from equilane.exact.link_choices import route_design
from equilane.exact.route_intervals.search import search_routes
from equilane.exact.verdict import conclude
from equilane.instances.case_file import BUNDLED
from equilane.instances.synthetic import synthetic_region
from equilane.solvers.kernel.intervals import enclose, tape_of
from support import started, table

CHECKS = {
    "none": (None, 1527.967),
    "lowest": (0.955381, 0.879386),
    "gini": (0.214386, 0.643328),
    "theil": (0.073432, 0.673716),
}
LINKS, CENTRES = (
    pd.read_csv(BUNDLED / "regional-1" / f"{name}.csv") for name in ("links", "centres")
)


@pytest.fixture
def region(tmp_path):
    return lambda seed, links=8, **settings: el.load(
        synthetic_region(links, seed).write(tmp_path, force=True), **settings
    )


@pytest.mark.parametrize("equity", CHECKS)
def test_network_1_has_its_check_values_and_the_ga_finds_them(equity):
    alone, combined = CHECKS[equity]
    model = el.build(el.load("regional-1", equity=equity))
    result = el.solve(model, "exact")
    assert (result.status, result.objective) == ("optimal", pytest.approx(combined, rel=1e-6))
    assert result.metrics["accessibility_before"] == pytest.approx(1153.657, rel=1e-6)
    if alone:
        assert result.parameters["scales"][equity][1] == pytest.approx(alone, abs=1e-6)
    assert (
        el.evaluate(model, BUNDLED / "regional-1" / f"published-{equity}.json").objective
        < result.objective
    )
    assert el.solve(model, "ga").objective == pytest.approx(result.objective)


def test_the_published_plans_score_their_check_values():
    for name, score in (("regional-1", 1525.499), ("regional-3", 6720.359)):
        result = el.evaluate(el.build(name), BUNDLED / name / "published-none.json")
        assert (result.status, result.objective) == ("feasible", pytest.approx(score, abs=1e-3))
    assert Task.of(el.build("regional-1")).space.count() == (4_205_910, True)


def no_centre_falls_behind(m):
    m.level = pyo.Var()
    m.floor = pyo.Constraint(m.centres, rule=lambda m, centre: m.level <= m.places.access[centre])
    m.objective.set_value(m.level - m.theil_within)


SETTINGS = [
    ({}, None),
    ({"equity": "gini,theil"}, None),
    ({"equity": "lowest", "lowest_by_population": True, "lowest_share": 0.3}, None),
    ({}, no_centre_falls_behind),
    (
        {},
        lambda m: m.add_component(
            "fair", pyo.Constraint(expr=m.gini <= pyo.value(el.evaluate(m, {}).metrics["gini"]))
        ),
    ),
    ({}, lambda m: m.objective.set_value(m.accessibility - 0.05 * m.spent + pyo.sin(m.spent))),
]


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(("settings", "edit"), SETTINGS)
def test_the_pruned_search_equals_enumeration(region, seed, settings, edit):
    model = el.build(region(seed, links=9, **settings))
    if edit:
        edit(model)
    task, _, log = search = started(model)
    exact = conclude(*search, search_routes(*search, route_design(task), Incumbents(task, log)))
    listed = el.solve(model, "enumerate")
    assert (exact.status, exact.objective) == ("optimal", pytest.approx(listed.objective, rel=1e-6))


def test_intervals_hold_every_value_of_a_function():
    x = ca.SX.sym("x", 3)
    a, b, c = ca.vertsplit(x)
    terms = [
        a * b - c,
        a / (c + 4),
        ca.fabs(a - b),
        ca.fmax(a, b) ** 2,
        ca.fmin(b, -c),
        (c + 4) ** -1.25,
        1 / b,
        a**3,
    ]
    terms += [
        ca.if_else(a < b, c, 2 * a),
        ca.sqrt(ca.exp(a)),
        (c + 3) * ca.log(c + 3) - (c + 3),
        ca.sin(a),
        a <= c,
    ]
    function, random = ca.Function("f", [x], [ca.vertcat(*terms)]), np.random.default_rng(0)
    tape, ranges = tape_of(function), np.empty((len(terms), 2))
    for _ in range(200):
        box = np.sort(random.uniform(-3, 3, (3, 2)))
        enclose(tape, box, ranges)
        values = function.map(20)(random.uniform(*box.T, (20, 3)).T).full()
        assert (ranges[:, :1] - 1e-12 <= values).all()
        assert (values <= ranges[:, 1:] + 1e-12).all()


def test_the_models_measures_equal_the_equity_modules(region):
    result = el.solve(
        el.build(region(5, links=23)), "ga", preset=el.GASettings(generations=1, restarts=0)
    )
    centres = result.tables["centres"]
    theil = el.equity.theil(centres["access"], groups=list(centres["region"]))
    expected = {
        "gini": el.equity.gini(centres["access"]),
        "lowest": el.equity.lowest_share(centres["access"]),
        "theil": theil.total,
        "theil_within": theil.within,
        "theil_between": theil.between,
    }
    assert {name: result.metrics[name] for name in expected} == pytest.approx(expected)


def test_a_service_flow_limit_forces_an_upgrade():
    case = {
        "centres": table("centre population", ("a", 100), ("b", 0), ("c", 50)),
        "links": table("from to length road_type", ("a", "b", 10, "slow"), ("c", "b", 30, "slow")),
        "road_types": table("road_type speed max_flow", ("slow", 60, 200), ("fast", 60, 900)),
        "upgrades": table("from_type to_type cost", ("slow", "fast", 1)),
    }
    settings = {"gravity_constant": 1, "beta": 1, "distance_cost": 0}
    result = el.solve(el.build(el.load("road-accessibility", **case, **settings, budget=40)))
    assert result.tables["links"]["flow"].tolist() == pytest.approx([2 * 100 * 50 / 40] * 2)
    assert result.metrics["spent"] == 40
    short = el.solve(el.build(el.load("road-accessibility", **case, **settings, budget=39)))
    assert short.status == "infeasible"
    assert "service_flow" in short.warnings[-1]


def test_a_centre_with_no_road_has_zero_access():
    centres = pd.concat(
        [CENTRES, table(list(CENTRES), ("isle", 10, "NE", 0, 0), ("new town", 500, "SE", 1, 1))]
    )
    links = pd.concat([LINKS, table(list(LINKS), ("1", "new town", 5, "none"))])
    result = el.solve(el.build(el.load("regional-1", centres=centres, links=links, budget=20)))
    access = result.tables["centres"].set_index("centre")
    assert access.loc["isle", "access"] == access.loc["new town", "access_before"] == 0
    assert access.loc["new town", "access"] > 0
    assert result.metrics["theil"] == pytest.approx(el.equity.theil(access["access"]).total)
    assert "isle, which has zero access in every plan" in result.warnings[0]
    assert "new town, which has zero access until" in result.warnings[1]


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        (
            {"links": LINKS.assign(allowed="freeway")},
            "`budget` is 447.1, but the types allowed on 1-10, .* cost at least",
        ),
        (
            {"links": LINKS.replace("none", "fsat")},
            "line 6, column 'road_type': unknown road type 'fsat'. Did you mean 'fast'",
        ),
        (
            {"centres": CENTRES.replace("SE", "South")},
            "line 2, column 'region': unknown region 'South'",
        ),
        ({"equity": "gino"}, "Did you mean 'gini'"),
    ],
)
def test_bad_regional_input_is_named(settings, message):
    with pytest.raises(el.InputError, match=message):
        el.load("regional-1", **settings)
