"""Route design, against published route sets and check values."""

import zipfile
from pathlib import Path

import highspy
import pandas as pd
import pyomo.environ as pyo
import pytest

import equilane as el
from support import DATA, ROOT, table
from synthetic_feed import FEED, ZONES

LINKS = table("from to minutes", ("a", "b", 4), ("b", "c", 3), ("c", "d", 6), ("b", "d", 7))
TRIPS = table("origin destination trips", ("a", "c", 10), ("a", "d", 30), ("d", "c", 5))


def small(**settings):
    return el.load("transit-routes", **{"links": LINKS, "demand": TRIPS, "count": 2} | settings)


def mandl(**settings):
    tables = {
        it: DATA / "transit" / "mandl" / f"mandl1_{it}.txt" for it in ("links", "demand", "nodes")
    }
    return el.build(el.load("transit-routes", **tables | {"max_stops": 8} | settings))


def written(path, routes):
    rows = [(f"line {r}", at, it) for r, own in enumerate(routes) for at, it in enumerate(own)]
    table("route order stop", *rows).to_csv(path, index=False)
    return path


@pytest.mark.reference
def test_the_published_route_sets_get_their_scores(tmp_path):
    models = {}
    for row in pd.read_csv(DATA / "routes" / "mandl_route_sets.csv").itertuples():
        routes = [it.split("-") for it in row.routes.split()]
        path = written(tmp_path / "routes.csv", routes)
        if len(routes) not in models:
            models[len(routes)] = mandl(count=len(routes))
        result = el.evaluate(models[len(routes)], path)
        assert result.objective == pytest.approx(row.mean_time, abs=6e-5), row.source
        assert result.metrics["route_minutes"] == row.route_minutes
        assert result.is_feasible == (max(map(len, routes)) <= 8)


@pytest.mark.slow
@pytest.mark.reference
@pytest.mark.parametrize(
    ("count", "objective", "method", "value"),
    [
        (6, "mean_time", "auto", 10.179833),
        (4, "mean_time", "ga", 10.482338),
        (3, "mean_time", "ga", 10.883109),
        (3, "time_protected", "ga", 13.384242),
        (3, "worst_ratio", "ga", 5 / 3),
        (6, "route_minutes", "auto", 63),
    ],
)
def test_mandls_optima(count, objective, method, value):
    trips = pd.read_csv(DATA / "transit" / "mandl" / "mandl1_demand.txt")
    trips["protected_share"] = [0.8 if it in (1, 5, 9, 12, 14) else 0.1 for it in trips["from"]]
    result = el.solve(mandl(count=count, objective=objective, demand=trips), method)
    assert result.objective == pytest.approx(value, abs=1e-6)
    assert result.status == ("optimal" if method == "auto" else "feasible")


@pytest.mark.reference
@pytest.mark.parametrize(
    "path", sorted((ROOT / "docs" / "routes").glob("*.csv")), ids=lambda it: it.stem
)
def test_our_route_sets_have_the_values_in_the_manual(path):
    page = (ROOT / "docs" / "validation.md").read_text("utf-8")
    row = next(it for it in page.splitlines() if f"routes/{path.name}" in it).split("|")
    count, fewest, most = map(int, row[2].replace(" to ", ",").split(","))
    stem = "transit/mandl/mandl1" if path.stem == "mandl" else f"routes/{path.stem}"
    tables = {it: DATA / f"{stem}_{it}.txt" for it in ("links", "demand")}
    case = el.load("transit-routes", **tables, count=count, min_stops=fewest, max_stops=most)
    result = el.evaluate(el.build(case), path)
    assert (result.status, f"{result.objective:.2f}") == ("feasible", row[3].strip())


@pytest.mark.parametrize("unit", [1, 60, 1 / 7, 1e5])
def test_times_and_changes_by_hand_in_any_unit(tmp_path, unit):
    """From a to d is 4 + 2 + 7 with a change, and as long directly."""
    case = small(links=LINKS.assign(minutes=LINKS["minutes"] * unit), transfer_penalty=2 * unit)
    through = el.evaluate(el.build(case), written(tmp_path / "r.csv", ["abcd", "bd"]))
    assert list(through.tables["trips"]["time"] / unit) == pytest.approx([7, 13, 6])
    assert through.metrics["share_direct"] == 1
    apart = el.evaluate(el.build(case), written(tmp_path / "r.csv", ["abc", "bd"]))
    assert apart.objective == pytest.approx(unit * (70 + 30 * 13 + 5 * 12) / 45)
    assert apart.metrics["share_one_change"] == pytest.approx(35 / 45)
    assert apart.metrics["worst_ratio"] == pytest.approx(2)


def test_a_plan_that_cuts_riders_off_is_infeasible(tmp_path):
    model = el.build(small(objective="route_minutes"))
    assert el.evaluate(model, written(tmp_path / "r.csv", ["ab", "bc"])).status == "infeasible"
    assert el.solve(model).objective == 13


@pytest.mark.parametrize("method", ["exact", "ga"])
def test_edits_reach_the_search_and_the_bound(method):
    model = el.build("lake-town")
    free = el.solve(model, method)
    banned = next(
        a for a in ("centre-docks", "centre-market") if any(it.value for it in model.uses[:, a])
    )
    model.ban = pyo.Constraint(expr=sum(model.uses[:, banned]) == 0)
    for link in model.links:
        model.uses["2", link].fix(link in ("heights-park", "centre-park"))
    model.cap = pyo.Constraint(expr=model.time["other"] <= model.time_before["other"])
    result = el.solve(model, method)
    assert result.is_feasible
    assert result.objective > free.objective
    assert result.bound is None or result.bound > free.objective
    assert not any(it.value for it in model.uses[:, banned])
    assert set(result.tables["routes"].query("route == '2'")["stop"]) == {
        "heights",
        "park",
        "centre",
    }
    assert result.metrics["time_other"] <= result.metrics["time_other_before"] * (1 + 1e-6)


def test_access_and_its_losses():
    result = el.solve(el.build(el.load("lake-town", objective="access_protected", max_loss=0.3)))
    zones = result.tables["zones"]
    assert result.bound > result.objective > result.metrics["access_protected_before"]
    assert (zones["access"] >= 0.7 * zones["access_before"]).all()


def test_the_linear_export_has_the_enumerated_optimum(tmp_path):
    model, highs = el.build(small(max_stops=3)), highspy.Highs()
    highs.silent()
    highs.readModel(str(el.export(model, tmp_path / "routes.mps")[0]))
    highs.run()
    assert highs.getObjectiveValue() == pytest.approx(
        el.solve(model, "enumerate").objective, rel=1e-5
    )


def test_nsga2_finds_the_exact_front():
    fronts = el.pareto(el.build(small()), ["mean_time", "route_minutes"], "both", generations=8)
    assert fronts.hypervolume["nsga2"] == pytest.approx(fronts.hypervolume["exact"])
    assert len(fronts.tables["front"]) >= 6


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"count": 1, "max_stops": 3}, "can join 3 of the 4 stops"),
        ({"count": None}, "say how many routes"),
        ({"max_route_minutes": 12}, "to join all stops takes 13 minutes"),
        ({"min_stops": 5}, "a route can have only 4"),
        ({"max_loss": 0.1}, "there is none"),
        (
            {"links": pd.concat([LINKS, table("from to minutes", ("x", "y", 1))])},
            "in 2 pieces.*x.*y",
        ),
        (
            {"routes": table("route order stop", (7, 1, "a"), (7, 2, "c"))},
            "line 3, column 'stop': the route '7' leaves the links: no link joins a and c",
        ),
    ],
)
def test_bad_input_is_named(settings, message):
    with pytest.raises(el.InputError, match=message):
        small(**settings)


def test_from_a_feed_to_routes_and_their_frequencies(cli):
    with zipfile.ZipFile("feed.zip", "w") as archive:
        for name, text in FEED.items():
            archive.writestr(name, text)
    Path("zones.csv").write_text(ZONES, "utf-8")
    zones = "--zones", "zones.csv", "--protected", "poor", "--amenities", "jobs"
    assert (
        cli("import-gtfs", "feed.zip", "--problem", "transit-routes", *zones, "--out", "city").code
        == 0
    )
    metrics = cli("solve", "city", "--out", "plan", "--json").json["metrics"]
    assert metrics["access_protected"] >= metrics["access_protected_before"] * (1 - 1e-9)
    assert metrics["route_minutes"] <= metrics["route_minutes_before"] * (1 + 1e-6)
    assert cli("import-routes", "city", "plan/routes.csv", "--out", "next").code == 0
    solved = cli("solve", "next", "--json").json
    assert solved["status"] == "optimal"
    assert sum(map(bool, solved["design"]["frequency"].values())) == len(
        pd.read_csv("plan/lines.csv")
    )


def test_a_census_download_is_read_with_its_ids_in_any_column(tmp_path):
    (path := tmp_path / "zones.csv").write_text(
        "amenities,persons,GEO_ID\nJobs,Estimate!!Total,Geography\n5,900,a\n60,200,c\n", "utf-8"
    )
    zones = small(zones=path).data.zones
    assert dict(zip(zones.nodes, zones.persons["everyone"], strict=True)) == {"a": 900, "c": 200}


def test_a_walk_from_an_unknown_zone_gets_a_warning():
    zones = table("zone persons amenities", ("north", 900, 5), ("south", 200, 60))
    walks = table("zone stop minutes", ("north", "a", 2), ("south", "c", 3), ("suoth", "d", 1))
    assert any("suoth" in it for it in small(zones=zones, access=walks).warnings)
