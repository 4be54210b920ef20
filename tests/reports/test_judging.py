"""A fair share, two feeds side by side, why this plan, and the report that a board reads."""

import itertools
import math
import re
from pathlib import Path

import pandas as pd
import pyomo.environ as pyo
import pytest
from feeds import out_and_back, write_feed
from pyogrio import list_layers

import equilane as el
from support import LINK_COLUMNS, table

# Each zone has a road of its own to the jobs, which takes 10 × (1 + 100 / capacity) minutes.
ZONES = {"a": (1000, 800, 100), "b": (3000, 200, 900), "c": (500, 400, 400)}
MORE = {"a": 25, "b": 100, "c": 60}


def star(zones=ZONES, with_jobs=False, **settings):
    people = table(
        "zone persons minority_persons low_income_persons",
        *((z, *n) for z, n in zones.items()),
        ("jobs", 0, 0, 0),
    )
    if with_jobs:
        people["amenities"] = [0] * len(zones) + [1000]
    return el.build(
        el.load(
            "road-design",
            network=table(LINK_COLUMNS, *((z, "jobs", 100, 10, 1, 1) for z in zones)),
            demand=table("origin destination trips", *((z, "jobs", 100) for z in zones)),
            projects=table(
                "project from to added_capacity cost", *((z, z, "jobs", MORE[z], 1) for z in zones)
            ),
            zones=people,
            **{"objective": "total_time"} | settings,
        )
    )


def minutes(zone, built):
    return 10 * (1 + 100 / (100 + MORE[zone] * (zone in built)))


def by_hand(built, group, ratio, with_jobs):
    """Whether the group passes."""

    def gain(persons):
        then, now = (
            sum(
                n * (math.exp(-0.1 * minutes(z, plan)) if with_jobs else -minutes(z, plan))
                for z, n in persons.items()
            )
            for plan in ((), built)
        )
        return (now - then) / abs(then)

    own = gain({z: n[group] for z, n in ZONES.items()})
    return own >= ratio * gain({z: n[0] - n[group] for z, n in ZONES.items()})


def test_two_zones_by_hand():
    model = star({z: ZONES[z] for z in "ab"})
    rows = el.evaluate(model, {"build": ["b"]}).tables["disparity"].set_index("group")
    # Zone b goes from 20 minutes to 15, and zone a stays at 20.
    assert rows.loc["minority"].drop("share_of_losers").to_dict() == pytest.approx(
        {
            "persons": 1000, "gainers": 200, "losers": 0, "change": -0.05,
            "change_of_others": -0.25 * 2800 / 3000, "share_of_persons": 0.25,
            "share_of_gainers": 200 / 3000, "passes": False,
        }
    )  # fmt: skip
    assert rows["passes"]["low_income"]


@pytest.mark.parametrize(("ratio", "passes"), [(0.2, True), (0.22, False)])
def test_a_loss_may_be_that_of_the_others_over_the_ratio(ratio, passes):
    model = star({z: ZONES[z] for z in "ab"}, min_gain_ratio=ratio, protected="minority")
    # Zone a goes from 20 minutes to 30, and zone b to 21.1. The group loses 4.85 times as much.
    for zone, time in {"a": 30, "b": 21.1}.items():
        model.roads.capacity[f"{zone}-jobs"] = 100 + (1000 / (time - 10) - 100) * model.build[zone]
    result = el.evaluate(model, {"build": ["a", "b"]})
    row = result.tables["disparity"].set_index("group").loc["minority"]
    assert row["change"] / row["change_of_others"] == pytest.approx(0.411 / (254 / 3000))
    assert (row["passes"], result.is_feasible) == (passes, passes)


@pytest.mark.parametrize("with_jobs", [False, True])
@pytest.mark.parametrize(
    ("ratio", "method"), [(0.8, "exact"), (0.6, "enumerate"), (0.9, "ga"), (1.1, "exact")]
)
def test_the_constraint_and_its_price_agree_with_brute_force(ratio, method, with_jobs):
    model = star(with_jobs=with_jobs, budget=2, min_gain_ratio=ratio)
    plans = [plan for count in range(3) for plan in itertools.combinations(ZONES, count)]
    times = {plan: sum(100 * minutes(zone, plan) for zone in ZONES) for plan in plans}
    fair = [plan for plan in plans if all(by_hand(plan, g, ratio, with_jobs) for g in (1, 2))]
    for plan in plans:
        scored = el.evaluate(model, {"build": list(plan)})
        passes = scored.tables["disparity"].set_index("group")["passes"]
        assert scored.is_feasible == (plan in fair) == passes[["minority", "low_income"]].all()
    result, best = el.solve(model, method), min(map(times.get, fair))
    assert result.objective == pytest.approx(best)
    assert result.metrics["price_of_min_gain_ratio"] == pytest.approx(best - min(times.values()))


@pytest.mark.parametrize(
    "case", ["harbour-buses", "lake-town", "regional-1", "cordon-town", "river-crossings"]
)
def test_each_problems_constraint_is_its_tables_test(case):
    result = el.solve(el.build(case), "ga", max_evaluations=300, contributions=False)
    rows = result.tables["disparity"].set_index("group")
    group = rows.index[0]
    sign = (
        1 if rows["change"][group] * (1 if "ccess" in result.review.disparity else -1) > 0 else -1
    )
    edge = (rows["change"][group] / rows["change_of_others"][group]) ** sign
    for ratio in (0.99 * abs(edge), 1.01 * abs(edge)):
        scored = el.evaluate(el.build(el.load(case, min_gain_ratio=ratio, protected=group)), result)
        passes = scored.tables["disparity"].set_index("group")["passes"][group]
        assert scored.is_feasible == passes
        assert edge < 0 or passes == (ratio < edge)


def test_a_case_with_no_one_to_compare_is_refused():
    with pytest.raises(el.InputError, match="no such groups"):
        el.build(el.load("synthetic-transit", min_gain_ratio=0.8))


def test_the_three_best_are_those_of_solving_again_with_cuts():
    listed = el.solve(el.build("sioux-falls-ej"), alternatives=3).tables["alternatives"]
    assert listed["status"].tolist() == ["proven"] * 3
    model = el.build("sioux-falls-ej")
    model.cuts = pyo.ConstraintList()
    for row in listed.to_dict("records"):
        result = el.solve(model, "exact", contributions=False)
        assert (row["design"], row["objective"]) == (result.design, pytest.approx(result.objective))
        assert row["outcome_other"] == pytest.approx(result.metrics["mean_time_other"])
        model.cuts.add(sum(model.build[p] for p, on in result.design["build"].items() if on) <= 2)


@pytest.mark.parametrize("method", ["auto", "ga"])
def test_alternatives_among_whole_numbers_and_listed_values(method):
    m = pyo.ConcreteModel()
    m.menu = pyo.Set(initialize=[0, 0.25, 0.5, 2])
    m.x, m.y = pyo.Var(within=pyo.Integers, bounds=(0, 4)), pyo.Var(within=m.menu)
    m.goal = pyo.Objective(expr=(m.x - 2.3) ** 2 + (m.y - 0.3) ** 2)
    truth = sorted((x - 2.3) ** 2 + (y - 0.3) ** 2 for x in range(5) for y in m.menu)
    listed = el.solve(m, method, alternatives=25).tables["alternatives"]
    assert listed["objective"].tolist()[:7] == pytest.approx(truth[:7])
    assert set(listed["status"]) == {"proven" if method == "auto" else "best found"}
    assert len(listed) == 20 or method == "ga"
    assert (m.x.value, m.y.value) == (2, 0.25)


def test_contributions_by_hand():
    rows = el.solve(star(count=2)).tables["contributions"].set_index("change")
    assert rows.index.tolist() == ["build[b]", "build[c]"]
    assert rows.loc[
        "build[b]", ["cost", "objective_alone", "objective_without"]
    ].tolist() == pytest.approx([1, 5500, 5625])
    assert rows["outcome_minority_alone"]["build[b]"] == pytest.approx(20 - 5 * 200 / 1400)


@pytest.mark.parametrize(
    ("case", "name"),
    [
        ("sioux-falls-ej", "projects"), ("harbour-buses", "routes"), ("lake-town", "lines"),
        ("cordon-town", "gates"), ("grid-signals", "greens"), ("regional-1", "links"),
        ("river-crossings", "links"),
    ],
)  # fmt: skip
def test_each_table_of_a_plan_is_a_plan(case, name, tmp_path):
    result = el.solve(model := el.build(case), "ga", max_evaluations=200, contributions=False)
    result.tables[name].iloc[::-1, ::-1].to_csv(tmp_path / "plan.csv", sep=";", index=False)
    assert el.evaluate(model, tmp_path / "plan.csv").objective == pytest.approx(result.objective)


def test_a_plan_that_breaks_a_limit_has_its_figures(cli, write):
    write("plan.csv", "Route,Frequency\nblue,10\ngreen,10\n")
    ran = cli("evaluate", "harbour-buses", "--design", "plan.csv")
    assert "max_fleet" in ran.err
    assert re.search(r"protected +[\d,.]+ +[\d,.]+ +[\d,.]+ +[+-]", ran.out)


NAME = "<b>7</b> & $x$"


@pytest.fixture
def compared(cli):
    """The proposal drops the west's only route, and renames the east's stops."""
    west = out_and_back(NAME, [("hub", 0), ("west", 10)], 20)
    homes = [("west", 100, 80, 0), ("east", 300, 20, 0), ("hub", 0, 0, 1000)]
    write_feed({"H": 0, "E": 4}, out_and_back("8", [("H", 0), ("E", 10)], 20), [], "proposed")
    trips = [*west, *out_and_back("8", [("hub", 0), ("east", 10)], 20)]
    write_feed({"west": -4, "hub": 0, "east": 4}, trips, homes, "today")
    options = [
        "--zones",
        "zones.csv",
        "--protected",
        "poor",
        "--window",
        "07:00-09:00",
        "--out",
        "out",
    ]
    assert cli("compare-feeds", "today", "proposed", *options).code == 0
    return el.load_result("out")


def test_a_dropped_route_shows_who_lost(compared):
    assert compared.review.summary == f"The proposal drops route {NAME}."
    zones = compared.tables["zones"].set_index("zone")
    # 24 buses leave the west, and a rider waits 10 minutes on average and rides for 10.
    assert zones.loc["west", ["trips_within_walk_before", "trips_within_walk"]].tolist() == [24, 0]
    assert zones["access_before"]["west"] == pytest.approx(1000 * 0.5 ** (20 / 30), rel=1e-4)
    assert zones["access"].to_dict() == {
        "west": 0,
        "east": zones["access_before"]["east"],
        "hub": 1000,
    }
    row = compared.tables["disparity"].set_index("group").loc["protected"]
    assert row[["losers", "change", "share_of_losers", "passes"]].tolist() == [
        80,
        pytest.approx(-0.8),
        0.8,
        False,
    ]
    assert {"zones", "routes"} <= set(list_layers("out/layers.gpkg")[:, 0])


def test_pointing_shows_a_name_and_figures(compared, browser):
    if browser is None:
        pytest.skip("Chromium is not installed")
    page = browser.new_page(viewport={"width": 1200, "height": 2400})
    page.goto(Path("out/report.html").resolve().as_uri())
    assert page.locator("b, script").count() == 0
    for picture, name, figures in (
        ("Map of the routes", f"Route {NAME}", "0 trips a day; today 48"),
        ("Map of who gains and who loses, by zone", "Zone west", "-100.0%"),
    ):
        spot = page.locator(f"figure:has([alt='{picture}']) g", has_text=name)
        assert not spot.locator("text").is_visible()
        point = spot.locator("path").evaluate(
            "p => { const along = p.getPointAtLength(p.getTotalLength() / 4);"
            "const at = along.matrixTransform(p.getScreenCTM()); return [at.x, at.y] }"
        )
        page.mouse.move(*point)
        assert spot.locator("text").is_visible()
        assert figures in spot.locator("text").text_content()


@pytest.mark.parametrize("case", ["sioux-falls-ej", "harbour-buses", "lake-town", "cordon-town"])
def test_no_solver_term_comes_before_the_proof(case, tmp_path):
    el.save(el.solve(el.build(case), "ga", max_evaluations=200), tmp_path)
    page = (tmp_path / "report.html").read_text("utf-8")
    opening = re.sub(
        "<.*?>", " ", page[page.index("<body>") : page.index("What was proved")], flags=re.DOTALL
    )
    assert not re.findall(
        r"\(s\)|\b(?:objective|optimal|bound|gap|equilibrium|feasible)\b", opening
    )
    assert all(
        words in opening for words in ("What it costs", "Who gains and who loses", "How sure")
    )


def test_results_over_scenarios_have_layers(tmp_path):
    models = {s: el.build(el.load("sioux-falls-ej", count=1, demand_scale=s)) for s in (1, 2)}
    result = el.solve(model := el.over_scenarios(models, {1: 0.5, 2: 0.5}), alternatives=2)
    el.save(result, tmp_path)
    links = pd.json_normalize(pd.read_json(tmp_path / "links.geojson", typ="series")["features"])
    assert links["properties.scenario"].value_counts().tolist() == [76, 76]
    assert result.tables["alternatives"]["outcome_protected"][0] == pytest.approx(result.objective)
    again = el.evaluate(model, tmp_path / "scenario_projects.csv")
    assert again.objective == pytest.approx(result.objective)
