"""Each folder of `tests/faults` gives its right value, and says what it assumed."""

import json
import tomllib
from functools import partial
from pathlib import Path

import pandas as pd
import pytest

import equilane as el
from support import ROOT, answered

FAULTS = ROOT / "tests" / "faults"


@pytest.mark.parametrize(
    ("files", "total_time", "notice"),
    [
        ("float-zone-ids net", 500, "'1' was read as the id '1.0'"),
        ("gmns-movements-ignored net", 500, None),
        ("gmns-projected-coordinates net", 100, None),
        ("gmns-through-centroids net", 1220, "read as a centroid"),
        ("gmns-use-groups net", 1000, "not allow cars"),
        ("gmns-zone-read-as-node net", 700, "known by their boundaries"),
        ("osm2gmns-capacity-twice net", 6210, "the whole link's capacity"),
        ("missing-notices flat.csv demand.csv", 2000, "is 0 on every link"),
        ("omx-lookup network.csv trips.omx", 600, "'taz' was used"),
        ("thousands-with-decimals network.csv demand.csv", 18400, None),
        ("workbook-text-numbers network.xlsx demand.csv", 18400, None),
        ("workbook-text-numbers with-notes.xlsx demand.csv", 18400, None),
    ],
)
def test_an_assignment(cli, files, total_time, notice):
    folder, *names = files.split()
    ran = cli("assign", *(FAULTS / folder / name for name in names), "--json", "--out", "out")
    assert ran.json["total_time"] == pytest.approx(total_time, rel=1e-4)
    warnings = [it for it in ran.json["warnings"] if "unknown system" not in it]
    if notice is None:
        assert warnings == []
    else:
        assert notice in " ".join(warnings)
        assert notice.replace("'", "&#39;") in Path("out/report.html").read_text("utf-8")


@pytest.mark.parametrize(
    ("files", "setting", "total_time"),
    [
        ("gmns-blank-speed net", {"blank_links": "estimate"}, 6900),
        ("gmns-metres-slip-guard net", {"speed_unit": "kph"}, 60),
        ("missing-notices twice.csv demand.csv", {"repeated_rows": "add"}, 2300),
        ("mistyped-node network.csv demand.csv", {"similar_ids": "distinct"}, 36800),
        ("demand-blank-volume network.csv demand.csv", {"blanks": "zero"}, 500.01),
    ],
)
def test_an_assignment_that_needs_an_answer(files, setting, total_time):
    folder, *names = files.split()
    solved = answered(partial(el.assign, *(FAULTS / folder / it for it in names)), **setting)
    assert solved.total_time == pytest.approx(total_time, rel=1e-4)


def test_nan_is_a_blank_cell():
    with pytest.raises(el.InputError, match="no route leads from 2 to 1"):
        el.assign(FAULTS / "gmns-nan-cells" / "net")


def test_projected_coordinates_are_saved_as_longitude_and_latitude(cli):
    """The place is Arlington, Massachusetts."""
    cli("assign", FAULTS / "gmns-projected-coordinates" / "net", "--out", "out")
    line = json.loads(Path("out/links.geojson").read_text("utf-8"))["features"][0]["geometry"]
    assert line["coordinates"][0] == pytest.approx([-71.154, 42.417], abs=1e-3)
    unknown = cli("assign", FAULTS / "gmns-movements-ignored" / "net", "--out", "other", "--json")
    assert "unknown system" in unknown.json["warnings"][0]


def test_a_toll_is_not_shown_as_time(cli):
    printed = cli("solve", FAULTS / "toll-shown-as-time").out
    assert "Travel cost per trip, with tolls and distance" in printed
    assert "travel time" not in printed.lower()


@pytest.mark.parametrize(
    ("folder", "route", "notice"),
    [
        ("gtfs-backward-time", [3, 20, 1], "line 4: a time goes backward in trips t1"),
        ("gtfs-flex", [2, 15, 1], "calls on demand"),
        ("gtfs-one-direction-id", [2, 15, 2], "`direction_id`"),
        ("gtfs-overlapping-frequencies", [2, 15, 6], "overlap"),
        ("gtfs-stop-at-zero", [2, 15, 1], "the stops birch"),
        ("gtfs-zero-duration", [2, 15, 2], "trips t2 take no time"),
        ("missing-notices", [2, 15, 1], "that is the next day"),
    ],
)
def test_a_feed(cli, folder, route, notice):
    options = ["--window", "23:00-24:00" if "notices" in folder else "07:00-08:00"]
    if folder not in ("gtfs-flex", "gtfs-one-direction-id", "missing-notices"):
        with pytest.raises(AssertionError, match=f"{notice}.*--set broken_trips=mend"):
            imported(cli, folder, *options)
        options += ["--set", "broken_trips=mend"]
    imported(cli, folder, *options)
    assert pd.read_csv("out/routes.csv").to_numpy().tolist() == [["red", *route]]
    assert notice in " ".join(el.load("out").warnings)


def imported(cli, folder, *options):
    files = FAULTS / folder / "feed", "--zones", FAULTS / folder / "zones.csv"
    ran = cli("import-gtfs", *files, "--out", "out", "--window", "07:00-08:00", *options)
    assert ran.code == 0, ran.err
    return tomllib.loads(Path("out/case.toml").read_text("utf-8"))


def test_a_short_turn_gives_each_pair_its_own_frequency(cli):
    imported(cli, "gtfs-short-turn")
    result = el.evaluate(el.build("out"), {"frequency": {"red": 6}})
    pairs = result.tables["pairs"].set_index("destination")
    assert pairs["frequency"].to_dict() == pytest.approx({"work": 1, "shops": 6}, rel=1e-5)
    service = pd.read_csv("out/service.csv")
    even = el.build(el.load("out", service=service.drop(columns="share")))
    whole = el.evaluate(even, {"frequency": {"red": 6}}).tables["pairs"].set_index("destination")
    ratios = pairs["bus_access"] / whole["bus_access"]
    assert ratios.to_dict() == pytest.approx({"work": 1 / 6, "shops": 1}, rel=1e-5)


def test_a_loop_run_both_ways_needs_buses_for_both(cli):
    assert imported(cli, "gtfs-two-way-loop")["parameters"]["capital_budget"] == 4 * 350_000


def test_car_times_as_r5py_writes_them(cli):
    case = imported(cli, "r5py-car-times", "--car-times", FAULTS / "r5py-car-times" / "car.csv")
    assert pd.read_csv("out/car.csv")["minutes"].tolist() == [6]
    assert "warnings" not in case
