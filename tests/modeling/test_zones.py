"""Zones, the measures by group, synthetic trips and counts."""

import itertools
import json
import math
from pathlib import Path

import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest
from scipy.sparse.csgraph import floyd_warshall

import equilane as el
from support import DATA, LINK_COLUMNS, built, random_tables, table


def town(seed, **settings):
    tables, random = random_tables(seed, projects=5), np.random.default_rng(seed)
    persons = random.integers(0, 900, 6) * (np.arange(6) != 2)
    zones = pd.DataFrame({"zone": range(6), "persons": persons})
    zones["protected_persons"] = (persons * random.random(6)).round()
    zones["amenities"] = random.integers(0, 500, 6)
    tables["demand"] = tables["demand"].drop(columns="protected_share")
    return el.load("road-design", **tables, zones=zones, **settings), zones


def access_by_zone(links, zones, weight):
    times = np.full((6, 6), np.inf)
    for _, link in links[links["open"] > 0].iterrows():
        ends = int(link["from"]), int(link["to"])
        times[ends] = min(times[ends], link["link_time"])
    return weight(floyd_warshall(times)) @ zones["amenities"].to_numpy()


@pytest.mark.parametrize("seed", range(4))
def test_the_measures_equal_plain_sums_over_all_zones(seed):
    reach = {"cutoff": 9} if seed % 2 else {"decay": 0.2}
    case, zones = town(seed, **reach)
    result = el.evaluate(el.build(case), {"build": ["p0", "p1"]})
    links = result.tables["links"]
    access = access_by_zone(links, zones, lambda t: t <= 9 if seed % 2 else np.exp(-0.2 * t))
    driven = links["flow"] * [it.length for it in case.data.network.links] / 2
    exposure = [driven[links["from"] == z].sum() + driven[links["to"] == z].sum() for z in "012345"]
    people, protected = zones["persons"], zones["protected_persons"]
    expected = {
        "access_protected": np.average(access, weights=protected),
        "access_other": np.average(access, weights=people - protected),
        "access_everyone": np.average(access, weights=people),
        "access_gini": el.equity.gini(access, people),
        "access_palma": el.equity.palma(access, people),
        "exposure_protected": np.average(exposure, weights=protected),
    }
    assert {name: result.metrics[name] for name in expected} == pytest.approx(expected)
    assert result.tables["zones"]["access"].tolist() == pytest.approx(access)


@pytest.mark.parametrize("objective", ["access_protected", "exposure_protected", "access_gini"])
def test_a_measure_as_the_objective_agrees_with_brute_force(objective):
    case, _ = town(1, objective=objective, count=2)
    model = el.build(case)
    scores = [
        el.evaluate(model, {"build": list(plan)}).metrics[objective]
        for plan in itertools.combinations(case.data.projects, 2)
    ]
    best = max(scores) if objective == "access_protected" else min(scores)
    for method in ("exact", "ga"):
        assert el.solve(model, method).objective == pytest.approx(best)


def test_a_constraint_reads_todays_measure_and_follows_the_data():
    model = el.build(town(1, count=2)[0])
    free = el.solve(model)
    assert model.access_before["protected"].value == pytest.approx(
        free.metrics["access_protected_before"]
    )
    model.data.decay = 0.3
    model.quiet = pyo.Constraint(expr=model.exposure["other"] <= 9 * model.exposure_before["other"])
    fresh = el.solve(el.build(town(1, count=2, decay=0.3)[0]))
    assert el.solve(model).metrics == pytest.approx(fresh.metrics)
    assert model.access_before["other"].value == pytest.approx(fresh.metrics["access_other_before"])
    model.roads.surcharge["0-1"] = model.access_before["other"] / 100
    with pytest.raises(el.InputError, match="roads reads access_before"):
        el.solve(model)


LINE = table(LINK_COLUMNS, *((*ends, 100, 5, 0.15, 4) for ends in ("ab", "ba", "bc", "cb")))
ZONES = table(
    "zone persons protected_persons amenities",
    ("a", 100, 25, 0),
    ("b", 0, 0, 30),
    ("c", 50, 50, 60),
)
TRIPS = table("origin destination trips", ("a", "c", 10), ("b", "c", 10), ("c", "a", 10))


def line(**changes):
    return el.load(
        "road-design",
        **{"network": LINE, "zones": ZONES, "demand": TRIPS, "added_capacity": 9} | changes,
    )


def test_the_origins_share_stands_in_where_the_demand_has_none():
    assert line().data.demand.shares["protected"].tolist() == [0.25, 0, 1]
    own = line(demand=TRIPS.assign(protected_share=0.5))
    assert own.data.demand.shares["protected"].tolist() == [0.5] * 3
    overlapping = line(zones=ZONES.assign(old_persons=[90, 0, 0]))
    assert "old overlap the others" in overlapping.warnings[0]
    assert el.evaluate(el.build(overlapping), {"build": []}).metrics["access_old"] > 0


def test_bad_zones_are_named_with_counts_and_a_remedy():
    with pytest.raises(el.InputError, match=r"larger than `persons` in 1 zone \(c\)"):
        line(zones=ZONES.assign(persons=[100, 0, 49]))
    extra = pd.concat([ZONES, table(list(ZONES), ("d", 7, 0, 1))])
    with pytest.raises(el.InputError, match=r"1 zone with 7 persons.*--set missing_zones=drop"):
        line(zones=extra)
    assert "left out" in line(zones=extra, missing_zones="drop").warnings[0]
    short = line(zones=ZONES[1:])
    assert "lacks 1 place" in short.warnings[0]
    assert None not in el.evaluate(el.build(short), {"build": []}).metrics.values()
    with pytest.raises(el.InputError, match="Did you mean 'access_protected'"):
        line(objective="access_protectd")


def test_gravity_trips_follow_the_formula_and_every_output_says_so(tmp_path):
    case = line(demand=None, trip_rate=2, trip_decay=0.2)
    to_c = 200 * 60 * math.exp(-2) / (60 * math.exp(-2) + 30 * math.exp(-1))
    trips = dict(zip(case.data.demand.pairs, case.data.demand.trips, strict=True))
    assert trips == pytest.approx({("a", "b"): 200 - to_c, ("a", "c"): to_c, ("c", "b"): 100})
    for answer in (el.solve(el.build(case)), el.assign(LINE, zones=ZONES)):
        el.save(answer, tmp_path, force=True)
        for name in ("result.json", "report.html", "links.csv"):
            assert "synthetic" in (tmp_path / name).read_text("utf-8")


def test_polygons_give_places_and_exposure_counts_the_road_within_reach(write, tmp_path):
    """On the equator the road from a to b runs 2,224 m, of which 500 lie within reach of a."""

    def feature(zone, x, persons):
        ring = [
            [x + dx, dy] for dx, dy in [(-1e-3, -1e-3), (1e-3, -1e-3), (1e-3, 1e-3), (-1e-3, 1e-3)]
        ]
        shape = {"type": "Polygon", "coordinates": [[*ring, ring[0]]]}
        return {
            "type": "Feature",
            "geometry": shape,
            "properties": {"TAZ": zone, "persons": persons, "jobs": 1},
        }

    features = [feature("a", 0.01, 10), feature("b", 0.03, 0), feature("c", 0.05, 0)]
    zones = write("z.geojson", json.dumps({"type": "FeatureCollection", "features": features}))
    nodes = table("node x y", ("a", 0.01, 0), ("b", 0.03, 0), ("c", 0.05, 0))
    result = el.evaluate(
        el.build(line(zones=zones, nodes=nodes, exposure_radius=500)), {"build": []}
    )
    assert result.metrics["exposure_everyone"] == pytest.approx(20 * 5 * 500 / 2223.9, rel=1e-4)
    el.save(result, tmp_path / "out")
    assert len(el.load_result(tmp_path / "out").review.areas[0].outlines[0]) == 5
    assert {"access", "traffic_before", "traffic"} <= el.plot(result).keys()


def test_the_fit_to_counts(cli):
    LINE.assign(aadt=[120, 0, 180, 90]).to_csv("n.csv", index=False)
    TRIPS.to_csv("d.csv", index=False)
    ran = cli(
        "assign",
        "n.csv",
        "d.csv",
        "--set",
        "count_column=AADT",
        "--set",
        "count_scale=0.1",
        "--json",
        "--out",
        "out",
    )
    counts, flows = np.array([12, 18, 9]), np.array([10, 20, 10])
    whole = ran.json["count_fit"][-1]
    assert whole["r_squared"] == pytest.approx(np.corrcoef(counts, flows)[0, 1] ** 2)
    assert whole["rmse_percent"] == pytest.approx(100 * 3**0.5 / 13)
    assert Path("out/chart_1.png").exists()
    listed = table("from to count", ("a", "b", 12), ("b", "c", 18), ("c", "b", 9))
    fit = el.evaluate(el.build(line(counts=listed)), {"build": []}).tables["count_fit"]
    assert fit["rmse_percent"].iloc[-1] == pytest.approx(whole["rmse_percent"])
    with pytest.raises(el.InputError, match="'count' is blank on every row"):
        line(counts=listed.assign(count=None))


def test_a_count_on_a_two_way_link_is_a_question_unless_it_names_a_direction(write):
    write("node.csv", "node_id,x_coord,y_coord\na,0,0\nb,1,0\nc,2,0\n")
    header = "link_id,from_node_id,to_node_id,directed,length,free_speed,capacity,lanes,aadt"
    links = write("link.csv", f"{header}\n1,a,b,false,1,30,900,1,80\n2,b,c,true,1,30,900,1,50\n")

    def read(**counts):
        trips = table("origin destination trips protected_share", ("a", "c", 10, 0.5))
        case = el.load(
            "road-design", network=links.parent, demand=trips, added_capacity=9, **counts
        )
        return case.data.network.counts

    for counts in ({"count_column": "aadt"}, {"counts": table("link count", ("1", 80), ("2", 50))}):
        with pytest.raises(el.InputError, match="two_way_counts=both"):
            read(**counts)
        assert read(**counts, two_way_counts="both") == {"1": 40, "1_reverse": 40, "2": 50}
    assert read(counts=table("from to count", ("a", "b", 80))) == {"1": 80}
    each = table("link count", ("1", 30), ("1_reverse", 50))
    assert read(counts=each) == {"1": 30, "1_reverse": 50}


@pytest.mark.slow
@pytest.mark.reference
def test_roanokes_best_plan_for_access_and_its_report(browser, tmp_path):
    """Its access is worked out again from SciPy's least times."""
    from scipy.sparse import csr_array
    from scipy.sparse.csgraph import dijkstra

    folder = DATA / "roanoke_am"
    case = el.load(folder, zones=folder / "zones.csv", objective="access_protected")
    result = el.solve(el.build(case))
    assert (result.status, result.evaluations) == ("optimal", 45)

    network, zones = case.data.network, pd.read_csv(folder / "zones.csv", dtype={"zone": str})
    links, place = result.tables["links"], network.nodes
    cost = links["link_time"] + 0.25 * network.column("length")
    tails = [place[it] + len(place) * (it in network.centroids) for it in links["from"]]
    least = (
        pd.DataFrame({"tail": tails, "head": links["to"].map(place), "cost": cost})
        .groupby(["tail", "head"], as_index=False)
        .min()
    )
    graph = csr_array((least["cost"], (least["tail"], least["head"])), shape=(2 * len(place),) * 2)
    own = zones["zone"].map(place).to_numpy()
    times = dijkstra(graph, indices=own + len(place))[:, own] * (1 - np.eye(len(own)))
    access = np.exp(-0.1 * times) @ zones["amenities"]
    assert result.objective == pytest.approx(np.average(access, weights=zones["protected_persons"]))
    assert built(result) == {"SHENANDOAH AVE", "US-460"}

    el.save(result, tmp_path)
    if browser is not None:
        page = browser.new_page()
        page.goto((tmp_path / "report.html").as_uri())
        headings = page.locator("h2").all_inner_texts()
        assert headings.index("What was proved") < headings.index("What was assumed")
        assert "The plan costs 9.218" in page.locator(".cards").inner_text()
        for name in ("who loses, by zone", "congestion before", "congestion after"):
            assert page.get_by_alt_text(name).evaluate("image => image.naturalWidth") > 500
