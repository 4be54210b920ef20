"""Files as planners have them. Each folder in `faults` is synthetic, and has one such habit."""

import json
import math
import re
import shlex
import shutil
import zipfile
from pathlib import Path

import pandas as pd
import pyomo.environ as pyo
import pytest

import equilane as el
from equilane.evaluation.task import Task
from equilane.models import limits
from support import ROOT, table

FAULTS = ROOT / "tests" / "faults"
IMPORT = (
    "--problem transit-network --zones zones.csv --amenities jobs --window 07:00-08:00 --out out"
)


@pytest.fixture
def run(cli, tmp_path):
    """Runs a command in a copy of a folder, and gives its JSON or else its error."""

    def within(folder, command):
        if folder:
            shutil.copytree(FAULTS / folder, tmp_path, dirs_exist_ok=True)
        ran = cli(*shlex.split(command), "--json")
        return json.loads(ran.out) if ran.code == 0 else ran.err

    return within


def remedy_in(message):
    return re.findall(r"--set \S*\w", message)[0]


@pytest.mark.parametrize(
    ("folder", "arguments", "total_time", "notice"),
    [
        ("gmns-osm-values", "net", 245.17, "1 link lists several values"),
        ("link-table-two-way", "network.csv demand.csv", 500.01, None),
        ("tntp-node-files", "net.tntp demand.csv --set nodes=bare.tntp", 1000, None),
        ("tntp-node-files", "net.tntp demand.csv --set nodes=named.tntp", 1000, None),
        ("tntp-speed-read-as-toll", "net.tntp demand.csv --set groups=groups.csv", 1000, None),
        ("groups-pce-ignored", "network.csv demand.csv --set groups=groups.csv", 14284.15, None),
    ],
)
def test_an_assignment_has_its_right_value(run, folder, arguments, total_time, notice):
    solved = run(folder, f"assign {arguments}")
    assert solved["total_time"] == pytest.approx(total_time, abs=0.02)
    assert notice in " ".join(solved["warnings"]) if notice else not solved["warnings"]


def test_a_toll_needs_its_worth_in_time(run):
    assert "--set toll_factor=0" in run("network-toll-ignored", "assign net")
    free, dear = (run("", f"assign net --toll-factor {it}")["total_time"] for it in (0, 100))
    assert free < dear


def test_a_value_of_time_by_the_hour(run, tmp_path):
    command = "assign net --set groups=groups.csv"
    by_setting = run("", f"{command} {remedy_in(run('value-of-time-per-hour', command))}")
    by_minute = run("", f"{command} --set value_of_time_per=minute")
    (tmp_path / "groups.csv").write_text("group,VOT per hour\nother,15\n", "utf-8")
    assert by_minute["revenue"] == pytest.approx(5000)
    for solved in (by_setting, run("", command)):
        assert (solved["revenue"], solved["warnings"]) == (0, [])
        (group,) = solved["groups"]
        assert (group["value_of_time"], group["value_of_time_unit"]) == (0.25, "money per minute")


def test_a_pce_weighs_on_the_roads_and_not_on_the_revenue_in_a_design():
    links = table(
        "from to capacity free_flow_time",
        ("a", "b", 1000, 10),
        ("a", "c", 900, 6),
        ("c", "b", 900, 6),
    )
    given = {
        "demand": table("origin destination trips truck_share", ("a", "b", 2000, 0.2)),
        "groups": table("group value_of_time pce", ("truck", 0.8, 2.5), ("other", 0.3, 1)),
    }
    model = el.build(
        el.load("road-pricing", network=links, max_toll=5, objective="revenue", **given)
    )
    result = el.evaluate(model, {"toll": {"a-b": 1}})
    assigned = el.assign(links.assign(toll=[1, 0, 0]), **given)
    assert model.roads.flow["a-b"].value + model.roads.flow["a-c"].value == pytest.approx(2600)
    assert result.metrics["total_time"] == pytest.approx(assigned.total_time)
    assert result.metrics["revenue"] == pytest.approx(assigned.figures["revenue"])
    started, design = Task.of(model), model.toll.extract_values()
    point = pd.Series(design).fillna(0).to_numpy()
    here, there = (started.evaluator(point + it, 1e-13) for it in (0, [1e-6, 0, 0]))
    slope = started.gradients(point, here.responses)[0, 0]
    assert slope == pytest.approx((there.score[1] - here.score[1]) / 1e-6, rel=1e-4)
    assert el.solve(model, time_limit=20).objective >= result.objective


@pytest.mark.parametrize(
    ("folder", "arguments", "cause"),
    [
        (
            "counts-link-disagrees",
            "network.csv demand.csv --set counts=counts.csv",
            "row says from c to d",
        ),
        ("zones-leading-zero", "network.csv demand.csv --set zones=zones.csv", "has 06001400100"),
    ],
)
def test_a_refusals_remedy_works_as_printed(run, folder, arguments, cause):
    refusal = run(folder, f"assign {arguments}")
    assert cause in refusal
    solved = run("", f"assign {arguments} {remedy_in(refusal)}")
    assert all(
        it["rmse"] == pytest.approx(0, abs=1e-6)
        for it in solved.get("count_fit", [])
        if "rmse" in it
    )
    assert solved["converged"]


def test_binary_formats_are_read_or_named(run, write):
    folder = "binary-formats-misnamed"
    database, layer = (
        run(folder, f"assign {it} demand.csv") for it in ("project.sqlite", "links.geojson")
    )
    assert database["total_time"] == layer["total_time"] > 0
    assert "one part of a shapefile, and has no .shx or .dbf" in run(
        "", "assign links.shp demand.csv"
    )
    for name, start, said in (
        ("links.xls", b"\xd0\xcf\x11\xe0\0\0", "old Excel workbook"),
        ("links.csv.gz", b"\x1f\x8b\x08\0", "Unpack it first"),
        ("city.osm.pbf", b"\0\0\0\x0d\x0a\x09OSMHeader", "osm2gmns"),
        ("links.gpkg", b"SQLite format 3\0broken", "not a readable layer"),
    ):
        assert said in run("", f"assign {write(name, start)} demand.csv")


def test_a_column_can_be_named_and_check_lists_what_was_read(run, write):
    write("c/roads.csv", "A,B,CAP_AM,capacity,T0,Toll AM,street\na,b,100,7,5,2,High\n")
    write("c/trips.csv", "origin,destination,trips\na,b,100\n")
    case = 'problem = "road-design"\n[data]\nnetwork = "roads.csv"\ndemand = "trips.csv"\n'
    case += '[parameters]\nadded_capacity = 5\ncount = 1\nobjective = "z6"\n'
    write("c/case.toml", case)
    assert "--set columns.network.from=NAME" in run("", "solve c")
    write("c/case.toml", case + '[columns.network]\nfrom = "A"\nto = "B"\ncapacity = "cap am"\n')
    refusal = run("", "solve c --set columns.network.free_flow_time=T0")
    assert "'Toll AM'" in refusal
    settings = "--set columns.network.free_flow_time=T0 --set columns.network.toll_am=none"
    assert "--set columns.network.toll_am=none" in refusal
    checked = run("", f"check c {settings}")
    (roads,) = (it for it in checked["files"] if it["file"].endswith("roads.csv"))
    assert (roads["read"], roads["not_read"]) == (
        ["A", "B", "CAP_AM", "T0"],
        ["capacity", "Toll AM", "street"],
    )
    command = f"solve c {settings}"
    solved = run("", command)
    assert (solved["metrics"]["z6_before"], solved["warnings"]) == (pytest.approx(5.75), [])
    assert "unknown column 'TOL'" in run("", f"{command} --set columns.network.toll=TOL")
    assert "no column 'colour' is read" in run("", f"{command} --set columns.network.colour=street")
    assert "Did you mean 'network'" in run("", f"{command} --set columns.netwrk.toll=street")


@pytest.mark.parametrize(
    "column", [("protected_share", 0.25), ("protected_pct", 25), ("protected_persons", "25%")]
)
def test_a_zones_group_may_be_a_share(column):
    zones = pd.DataFrame({"zone": range(1, 25), "persons": 400, column[0]: column[1]})
    assert el.load("sioux-falls-ej", zones=zones).data.demand.zones.persons["protected"][3] == 100


def trip_of(minutes):
    return 1000 * math.exp(-0.1 * minutes)


def access_today(run, folder, feeds="feed", more="--protected poor"):
    made = run(folder, f"import-gtfs {feeds} {IMPORT} {more} --force")
    assert isinstance(made, dict), made
    model = el.build(el.load("out", decay=0.1))
    return pyo.value(model.access_before["protected"]), made


@pytest.mark.parametrize(
    ("folder", "feeds", "minutes"),
    [
        ("gtfs-hold-at-hub", "feed", 20),
        ("gtfs-loop-terminal", "feed", 35),
        ("gtfs-overlapping-calendars", "feed", 20),
        ("gtfs-overlapping-calendars", "feed --date 2025-06-02", 20),
        ("gtfs-parent-station", "feed", 44),
        ("gtfs-several-feeds", "city county", 41),
        ("gtfs-several-feeds", ".", 41),
        ("gtfs-stay-seated", "feed", 35),
        ("gtfs-transfer-beyond-250m", "feed", 45),
        ("gtfs-transfer-forbidden", "feed", math.inf),
        ("gtfs-transfer-time", "feed", 48),
        ("gtfs-two-feeds-in-a-zip", "feed.zip", 41),
        ("gtfs-zips-in-a-zip", "feed.zip", 41),
        ("gtfs-zones-crs", "feed --set crs=EPSG:25832", 20),
        ("gtfs-zones-crs", "feed --set crs=EPSG:25832 --zones zones.geojson", 20),
        ("transit-no-walk-between-zones", "feed", 3.75),
    ],
)
def test_a_feed_gives_the_riders_true_time(run, folder, feeds, minutes):
    feeds, _, more = feeds.partition(" --")
    found, _ = access_today(run, folder, feeds, f"--protected poor {more and '--'}{more}")
    assert found == pytest.approx(trip_of(minutes), rel=2e-3)


def test_those_who_ride_through_wait_out_the_hold_in_the_kernel_and_in_the_program(run):
    access_today(run, "gtfs-hold-at-hub")
    segments = pd.read_csv("out/segments.csv")
    ridden = segments[segments["pattern"] == segments.query("hold > 0")["pattern"].iloc[0]]
    demand = table("origin destination trips", (ridden["from"].iloc[0], ridden["to"].iloc[-1], 9))
    settings = {"access": None, "zones": None, "walks": None, "objective": "mean_time"}
    for is_opened in (False, True):
        model = el.build(el.load("out", demand=demand, **settings))
        el.as_program(model.transit) if is_opened else None
        time = el.evaluate(model, {}).metrics["mean_time"]
        assert time == pytest.approx(10 + ridden["minutes"].sum() + 8)


@pytest.mark.parametrize(
    ("rules", "minutes"),
    [("", 41), ("b,c,3,", math.inf), ("c,b,3,", 41), ("b,c,2,30", 40.5), ("b,b,2,900", 41)],
)
def test_no_chain_of_walks_gets_round_a_rule(run, tmp_path, rules, minutes):
    """The stop x lies between b and c."""
    shutil.copytree(FAULTS / "gtfs-transfer-time", tmp_path, dirs_exist_ok=True)
    stops = pd.read_csv("feed/stops.txt").set_index("stop_id")
    stops.loc["x"] = stops.loc["b"]
    stops.to_csv("feed/stops.txt")
    with open("feed/trips.txt", "a") as trips, open("feed/stop_times.txt", "a") as calls:
        trips.write("r1,wk,spur,0\n")
        calls.write("spur,07:05:00,07:05:00,x,1\nspur,07:55:00,07:55:00,a,2\n")
    header = "from_stop_id,to_stop_id,transfer_type,min_transfer_time\n"
    Path("feed/transfers.txt").write_text(header + rules, "utf-8")
    found, _ = access_today(run, "")
    wait = 30 / pd.read_csv("out/routes.csv").set_index("route")["existing_frequency"]["r1"]
    share = pd.read_csv("out/segments.csv").query("`from` == 'a'")["share"].iloc[0]
    assert wait / share == pytest.approx(10, rel=1e-4)
    assert found == pytest.approx(trip_of(minutes), rel=2e-3)


def test_a_change_within_one_stop_and_by_pathways(run, tmp_path):
    shutil.copytree(FAULTS / "gtfs-parent-station", tmp_path, dirs_exist_ok=True)
    Path("feed/transfers.txt").unlink()
    assert access_today(run, "")[0] == pytest.approx(trip_of(43.5), rel=2e-3)
    Path("feed/pathways.txt").write_text(
        "pathway_id,from_stop_id,to_stop_id,pathway_mode,is_bidirectional,traversal_time,length\n"
        "1,b,hall,1,0,120,\n2,c,hall,1,1,,320\n",
        "utf-8",
    )
    assert access_today(run, "")[0] == pytest.approx(trip_of(46), rel=2e-3)
    calls = Path("feed/stop_times.txt")
    calls.write_text(calls.read_text("utf-8").replace(",c,", ",b,"), "utf-8")
    Path("feed/transfers.txt").write_text(
        "from_stop_id,to_stop_id,transfer_type,min_transfer_time\nhub,hub,2,240\nb,b,2,420\n",
        "utf-8",
    )
    assert access_today(run, "")[0] == pytest.approx(trip_of(47), rel=2e-3)


def test_a_route_for_each_direction_is_one_route(run):
    _, made = access_today(run, "gtfs-route-per-direction")
    assert (made["rows"]["routes"], made["parameters"]["max_fleet"]) == (1, 4)
    assert any("are one line" in note for note in made["notes"])


@pytest.mark.parametrize(("exact_times", "an_hour"), [(0, 2.4), (1, 3)])
def test_a_promised_headway_gives_its_own_frequency(run, tmp_path, exact_times, an_hour):
    shutil.copytree(FAULTS / "gtfs-loop-terminal", tmp_path, dirs_exist_ok=True)
    Path("feed/trips.txt").write_text("route_id,service_id,trip_id\nring,wk,ring_0\n", "utf-8")
    Path("feed/frequencies.txt").write_text(
        f"trip_id,start_time,end_time,headway_secs,exact_times\nring_0,07:00:00,12:00:00,1500,{exact_times}",
        "utf-8",
    )
    access_today(run, "")
    assert pd.read_csv("out/routes.csv")["existing_frequency"].tolist() == [an_hour]


def test_a_census_download_with_its_total_named(run):
    access_today(run, "zones-census-download", more="--protected B17001_002E --persons B17001_001E")
    assert pd.read_csv("out/zones.csv")[["persons", "protected_persons"]].sum().tolist() == [
        1500,
        500,
    ]


def test_a_rate_is_not_read_as_persons(run):
    found, _ = access_today(run, "zones-rate-as-persons", more="--protected poverty_rate")
    assert found == pytest.approx(126.88, abs=0.01)


def test_projected_zones_ask_for_their_system(run):
    refusal = run("gtfs-zones-crs", f"import-gtfs feed {IMPORT} --protected poor")
    assert "--set crs=" in refusal
    assert "equilane check" not in refusal


def test_the_limit_on_unpacked_bytes_holds_through_nested_zips(run, monkeypatch):
    with zipfile.ZipFile(FAULTS / "gtfs-zips-in-a-zip" / "feed.zip") as outer:
        size = sum(it.file_size for it in outer.infolist())
    monkeypatch.setattr(limits, "UNPACKED_BYTES", limits.Limit(size + 1, "bytes when unpacked"))
    assert "past the limit" in run(
        "gtfs-zips-in-a-zip", f"import-gtfs feed.zip {IMPORT} --protected poor"
    )


@pytest.mark.parametrize("slip", ["OUT", "out."])
def test_a_pattern_that_is_spelled_two_ways_is_asked_about(slip):
    segments = pd.read_csv(ROOT / "instances" / "data" / "harbour-buses" / "segments.csv")
    segments.loc[0, "pattern"] = slip
    with pytest.raises(el.InputError, match=f"line 3, column 'pattern': are 'out' and '{slip}'"):
        el.load("harbour-buses", segments=segments)


@pytest.mark.parametrize("slip", [str.upper, "{}.".format, lambda name: name[:-1] + "ｅ"])
@pytest.mark.parametrize(
    ("case", "name", "column"),
    [
        ("bridge-town", "gates", "gate"),
        ("bridge-town", "projects", "project"),
        ("cordon-town", "gates", "gate"),
    ],
)
def test_a_slip_in_a_name_does_not_split_a_project_or_a_gate_unasked(case, name, column, slip):
    rows = pd.read_csv(ROOT / "instances" / "data" / case / f"{name}.csv", dtype=str)
    rows.loc[:1, column] = ["one", slip("one")]
    with pytest.raises(el.InputError, match=f"and 'one' one {column}"):
        el.load(case, **{name: rows})
    data = el.load(case, **{name: rows}, similar_ids="distinct").data
    assert {"one", slip("one")} <= set(getattr(data, name))
