"""A case reproduces its feed's service, and a plan goes back out as a feed."""

import io
import math
import zipfile
from collections import Counter
from pathlib import Path

import gtfs_guru
import numpy as np
import pandas as pd
import pyogrio
import pytest
from feeds import imported, out_and_back, pulse, write_feed

import equilane as el
from equilane.models.globe import metres_between
from equilane.reports.summaries.timetable import today_of
from support import DATA

RULES = (
    "from_stop_id,to_stop_id,transfer_type,min_transfer_time,from_route_id,to_route_id,to_trip_id"
)


def minutes(result, jobs=4000, zone="west"):
    """To the one zone with jobs, from its access."""
    access = result.tables["zones"].set_index("zone")["access"][zone]
    return -math.log(access / jobs) / result.parameters["decay"] if access else math.inf


def table_of(feed, name):
    with zipfile.ZipFile(io.BytesIO(feed)) as archive:
        return pd.read_csv(archive.open(f"{name}.txt"), dtype=str, keep_default_na=False)


def departures(feed):
    """Of each route: the stop and the minute at which each trip sets out."""
    calls = table_of(feed, "stop_times").merge(table_of(feed, "trips")).groupby("trip_id").first()
    calls["minute"] = pd.to_timedelta(calls["departure_time"]).dt.total_seconds() / 60
    return sorted(calls[["route_id", "stop_id", "minute"]].itertuples(index=False, name=None))


@pytest.fixture
def hub(cli):
    def made(**more):
        stops, trips, zones = pulse()
        write_feed(
            stops, trips, [(*zone[:3], 4000 * (zone[0] == "east")) for zone in zones], **more
        )
        imported(cli)
        return el.build(el.load("city", max_fleet=9))

    return made


def test_lines_and_their_buses_come_from_blocks_and_mirrors(hub):
    routes = el.evaluate(hub(), {}).tables["routes"]
    assert dict(routes[["name", "buses_before"]].to_numpy()) == {"1/2": 1, "3/4": 1, "5": 1}
    assert el.load("city").parameters.max_fleet == 3


@pytest.mark.parametrize(
    ("west", "east", "expected"),
    [
        (1, 1, 30 + 28 + 30),
        (2, 1, 30 + 28 + 30),
        (1, 2, 30 + 28 + 30),
        (2, 2, 15 + 28 + 30),
        (1, 0, math.inf),
    ],
)
def test_a_timed_connection_runs_as_often_as_the_rarer_line(hub, west, east, expected):
    result = el.evaluate(hub(), {"frequency": {"id1": west, "id3": east}})
    assert minutes(result) == pytest.approx(expected)
    by_timetable = result.tables["zones"].set_index("zone")["timetable_access"]["west"]
    # At two an hour, the last 28 minutes of the window wait for today's bus after it.
    late = 7 * (west == east == 2)
    assert east == 0 or by_timetable == pytest.approx(
        4000 * 0.5 ** ((expected + late) / 30), rel=1e-3
    )


@pytest.mark.parametrize(
    ("rule", "expected"),
    [
        ("bay,other,3,,id2,id3,", math.inf),
        ("bay,other,3,,id2,id5,", 88),
        ("bay,other,2,300,id2,,", 88 + 5 + 30),
        ("bay,other,3,,,,\nbay,other,2,0,id2,id3,", 88),
    ],
)
def test_rules_for_single_routes_hold_for_those_alone(hub, rule, expected):
    # With no third line, no rider can get round a rule by way of its bus.
    result = el.evaluate(hub(transfers=[RULES, rule]), {"frequency": {"id5": 0}})
    assert minutes(result) == pytest.approx(expected)


def test_todays_own_headway_is_a_plan_and_no_plan_is_worse(cli):
    trips = [
        t
        for end in ("west", "east")
        for t in out_and_back(end, [(end, 0), ("hub", 38)], 40, layover=2)
    ]
    zones = [("west", 1000, 500, 0), ("hub", 10, 0, 5000), ("east", 1000, 500, 0)]
    write_feed({"west": -12, "hub": 0, "east": 12}, trips, zones)
    imported(cli)
    today = el.evaluate(model := el.build("city"), {"frequency": {"idwest": 1.5}})
    assert (today.status, today.metrics["fleet"]) == ("feasible", 4)
    for method, limit in (("exact", None), ("ga", 1e-3)):
        assert el.solve(model, method, time_limit=limit).objective >= today.objective
    between = el.evaluate(model, {"frequency": {"idwest": 1.7}})
    assert any("must be one of 1, 1.5, 2" in warning for warning in between.warnings)


def test_the_plans_feed_is_valid_keeps_all_else_and_meets_on_time(hub, cli):
    result = el.evaluate(model := hub(), {"frequency": {"id1": 3, "id3": 2}})
    el.save(result, "plan")
    assert [error.code for error in gtfs_guru.validate("plan/gtfs.zip").errors()] == []
    assert el.load_result("plan").feed == result.feed == Path("plan/gtfs.zip").read_bytes()
    before, after = departures(el.evaluate(model, {}).feed), departures(result.feed)
    added = set(after) - set(before)
    assert set(before) <= set(after)
    assert Counter(route for route, *_ in added) == {"id1": 4, "id2": 4, "id3": 2, "id4": 2}
    assert all(420 <= minute < 540 for *_, minute in added)
    assert result.metrics["timetable_fleet"] == result.metrics["fleet"] == 6

    imported(cli, out="again", feed="plan/gtfs.zip")
    lines = el.load("again").data.routes
    assert {line.name: line.existing_frequency for line in lines.values()} == {
        "1/2": 3,
        "3/4": 2,
        "5": 1,
    }
    assert dict(pyogrio.list_layers("plan/layers.gpkg"))["routes"] == "MultiLineString"
    report = Path("plan/report.html").read_text("utf-8")
    assert all(
        words in report for words in ("07:00 to 09:00", "1/2 (every 20 minutes", "no buses at all")
    )


def test_trips_by_headway_are_written_out_and_keep_their_other_hours(cli):
    trips = [("A", "", 300, [("a", 0), ("b", 10)]), ("A", "", 300, [("b", 0), ("a", 10)])]
    periods = [
        "trip_id,start_time,end_time,headway_secs",
        *(f"t{n},06:00:00,10:00:00,1800" for n in (0, 1)),
    ]
    write_feed({"a": 0, "b": 3}, trips, [("a", 9, 9, 0), ("b", 1, 0, 9)], frequencies=periods)
    imported(cli)
    feed = el.evaluate(el.build("city"), {"frequency": {"idA": 1}}).feed
    assert [minute for _, stop, minute in departures(feed) if stop == "a"] == [
        360,
        390,
        420,
        480,
        540,
        570,
    ]
    assert "frequencies.txt" not in zipfile.ZipFile(io.BytesIO(feed)).namelist()


def earliest(trips, walk, start):
    """Each stop's earliest arrival by bus, by riding every trip until nothing improves."""
    arrived = {}
    while True:
        known = dict(arrived)
        for _, _, leaves, calls in trips:
            is_on = False
            for at, (stop, after) in enumerate(calls):
                if is_on:
                    key = stop, at == len(calls) - 1
                    arrived[key] = min(arrived.get(key, math.inf), leaves + after)
                changes = (
                    time
                    + (
                        0
                        if ended and not at and walk(other, stop) < math.inf
                        else walk(other, stop)
                    )
                    for (other, ended), time in known.items()
                )
                is_on |= min([start(stop), *changes]) <= leaves + after
        if arrived == known:
            return arrived


@pytest.mark.parametrize("seed", range(3))
def test_the_timetable_router_equals_a_plain_search(cli, seed):
    random = np.random.default_rng(seed)
    stops = {f"s{n}": 1.5 * (n // 2) + 0.2 * (n % 2) for n in range(8)}
    trips = []
    for route in "ABCDE":
        own = [f"s{2 * n + random.integers(2)}" for n in random.permutation(4)[:3]]
        calls = list(zip(own, np.cumsum([0, *random.integers(6, 15, 2)]).tolist(), strict=True))
        trips += [(route, "", int(start), calls) for start in random.integers(410, 600, 4)]
    write_feed(stops, trips, [(f"s{n}", 9, 9, 9) for n in (0, 3, 6)])
    imported(cli)
    today = today_of(data := el.load("city").data)
    places = today.day.transfers.places | data.zones.places

    def walk(one, other, most=250):
        metres = metres_between(np.array(places[one]), np.array(places[other]))
        return round(metres / 80, 2) if metres <= most else math.inf

    for i, origin in enumerate(data.zones.nodes):
        times = []
        for minute in np.arange(420.5, 540):
            arrived = earliest(trips, walk, lambda stop: minute + walk(origin, stop, 400))  # noqa: B023
            ways = [
                [time + walk(stop, end, 400) for (stop, _), time in arrived.items()]
                for end in data.zones.nodes
            ]
            times.append([min(own, default=math.inf) - minute for own in ways])
        for j, own in enumerate(np.array(times).T):
            if i != j:
                assert today.journeys.share[i, j] == (own <= 180).mean()
                mean = own[own <= 180].mean() if (own <= 180).any() else math.inf
                assert today.journeys.minutes[i, j] == pytest.approx(mean)


def test_todays_branches_and_spurs_count_whole_and_can_be_kept(cli):
    stops = {"a": 0, "b": 2, "c": 4, "d": 6, "e": (2, 2), "f": (4, 2)}
    ways = {"7": ["abcd", "abe"], "9": ["efc"], "12": ["abebc"]}
    trips = [
        (route, "", *trip[2:])
        for route, own in ways.items()
        for way in own
        for trip in out_and_back(route, [(stop, 5 * n) for n, stop in enumerate(way)], 60)
    ]
    write_feed(stops, trips, [("a", 100, 100, 0), ("d", 1, 0, 1000), ("e", 1, 0, 1000)])
    imported(cli, "transit-routes")
    result = el.solve(el.build(el.load("city", decay=0.1, keep_routes="7")), "ga", time_limit=5)
    assert result.metrics["access_protected_before"] == pytest.approx(
        1000 * (math.exp(-1.5) + math.exp(-1))
    )
    assert result.metrics["route_minutes_before"] == 20 + 10 + 15
    lines = result.tables["lines"].set_index("route")
    assert {"7", "9", "12"} <= set(lines.index)
    assert {frozenset(path.split()) for name, path in lines["path"].items() if name[0] == "7"} == {
        frozenset("abcd"),
        frozenset("abe"),
    }
    assert lines["minutes"].min() >= 10

    el.save(result, "drawn")
    assert not cli("import-routes", "city", "drawn/routes.csv", "--out", "next").code
    imported(cli, out="direct")
    handed, direct = (el.evaluate(el.build(case), {}) for case in ("next", "direct"))
    for name in ("access_protected_before", "fleet_before"):
        assert handed.metrics[name] == pytest.approx(direct.metrics[name])
    assert handed.parameters["max_fleet"] == direct.parameters["max_fleet"]
    el.save(el.solve(el.build("next")), "last")
    assert [error.code for error in gtfs_guru.validate("last/gtfs.zip").errors()] == []


@pytest.mark.reference
@pytest.mark.parametrize("window", ["07:00-09:00", "15:00-17:00"])
def test_roanoke_is_reproduced_and_its_plan_holds_by_the_timetable(cli, window):
    folder = DATA / "transit/roanoke"
    options = "--problem", "transit-network", "--amenities", "EMP", "--window", window
    cli(
        "import-gtfs",
        folder / "gtfs",
        "--zones",
        folder / "zones_with_centroids.csv",
        "--out",
        "city",
        *options,
    )
    result = el.solve(el.build(el.load("city", max_fleet=32)), time_limit=10)
    metrics = result.metrics
    assert 22 <= metrics["fleet_before"] == metrics["timetable_fleet_before"] <= 25
    assert metrics["timetable_error"] <= 5
    assert metrics["access_without_buses_protected"] < 0.2 * metrics["access_protected_before"]
    assert metrics["timetable_fleet"] <= 32
    assert metrics["timetable_access_protected"] > metrics["timetable_access_protected_before"]
    assert metrics["timetable_access_protected"] == pytest.approx(result.objective, rel=0.1)
