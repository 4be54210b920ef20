import tomllib
import zipfile

import pandas as pd
import pytest

import equilane as el
from support import DATA
from synthetic_feed import FEED, ZONES


@pytest.fixture
def imported(cli, tmp_path):
    def run(*options, zipped=False, **changes):
        files = FEED | {f"{name}.txt": text for name, text in changes.items()}
        (tmp_path / "feed").mkdir(exist_ok=True)
        with zipfile.ZipFile(tmp_path / "feed.zip", "w") as archive:
            for name, text in files.items():
                if text is not None:
                    (tmp_path / "feed" / name).write_text(text, encoding="utf-8")
                    archive.writestr(f"inner/{name}", text)
        (tmp_path / "zones.csv").write_text(ZONES, "utf-8")
        feed = "feed.zip" if zipped else "feed"
        return cli(
            "import-gtfs",
            feed,
            "--zones",
            "zones.csv",
            "--protected",
            "poor",
            "--out",
            "case",
            *options,
        )

    return run


def rows(name, *key):
    ids = dict.fromkeys(("route", "origin", "destination", "zone"), str)
    return pd.read_csv(f"case/{name}.csv", dtype=ids).set_index(list(key))


@pytest.mark.parametrize("zipped", [False, True])
def test_an_awkward_feed_gives_the_right_service(imported, cli, tmp_path, zipped):
    ran = imported(zipped=zipped)
    assert "Tuesday 2024-01-02, 07:00 to 09:00. The busiest date and window" in ran.err
    routes, service = (
        rows("routes", "route"),
        rows("service", "route", "origin", "destination")["minutes"],
    )
    assert routes.loc["007"].tolist() == pytest.approx([4447.8 / 1609.344, 20, 4], abs=1e-3)
    assert routes.loc["loop"].tolist()[1:] == [20, 0.5]
    assert service.to_dict() == {
        ("007", "010", "east"): 20,
        ("007", "10", "east"): 15,
        ("loop", "010", "north"): 15,
    }
    text = (tmp_path / "case" / "case.toml").read_text("utf-8")
    for said in (
        "not buses: 7",
        "no 'jobs' and are not used as destinations: 10",
        "an estimate",
    ):
        assert said in text
    assert tomllib.loads(text)["parameters"]["capital_budget"] == (4 + 2) * 350_000
    assert cli("solve", "case", "--json").json["status"] == "optimal"


@pytest.mark.parametrize(
    ("date", "window", "frequency"),
    [("2024-01-03", "00:00-01:00", 1), ("20240102", "23:00-01:00", 1)],
)
def test_times_past_midnight(imported, date, window, frequency):
    assert imported("--date", date, "--window", window).code == 0
    assert rows("routes", "route").loc["owl"].tolist()[1:] == [12, frequency]


def test_stop_times_of_unknown_trips_are_named(imported):
    ran = imported(stop_times=FEED["stop_times.txt"] + "ghost,07:00:00,07:00:00,01,1\n")
    assert "not in trips.txt: ghost" in ran.err


@pytest.mark.parametrize(
    ("absent", "day"), [("calendar", "2024-01-06"), ("calendar_dates", "2024-01-01")]
)
def test_either_calendar_file_is_enough(imported, absent, day):
    assert day in imported(**{absent: None}).err


def test_car_times_from_a_table_or_a_network(imported, tmp_path):
    (tmp_path / "car.csv").write_text(
        "origin,destination,minutes\n010,east,7\n010,north,8\n10,east,5\n10,north,6\n", "utf-8"
    )
    imported("--car-times", "car.csv")
    assert rows("car", "origin", "destination")["minutes"].tolist() == [7, 8, 5, 6]
    (tmp_path / "net.csv").write_text(
        "from,to,capacity,free_flow_time\n010,10,0,2\n10,east,9,4\n10,east,9,3\neast,north,9,1\n",
        "utf-8",
    )
    imported("--car-network", "net.csv", "--force")
    assert rows("car", "origin", "destination")["minutes"].tolist() == [5, 6, 3, 4]


@pytest.mark.parametrize(
    ("options", "changes", "message"),
    [
        (["--window", "12-14"], {}, "On that day they set out from 07:00 to 24:30"),
        (["--date", "2024-03-01"], {}, "has service from 2024-01-02 to 2024-01-31"),
        (["--amenities", "job"], {}, "Did you mean 'jobs'"),
        (
            [],
            {"stop_times": FEED["stop_times.txt"].replace("07:45:00,N", "7h45,N")},
            "stop_times.txt, line 11, column 'departure_time'",
        ),
        (
            [],
            {"stops": "stop_id,stop_lat,stop_lon\n01,0,0\n"},
            "column 'stop_id': holds '002', which is not in stops.txt",
        ),
        ([], {"trips": None}, "has no trips.txt"),
    ],
)
def test_bad_feeds_and_empty_windows_get_a_message(imported, tmp_path, options, changes, message):
    ran = imported(*options, **changes)
    assert ran.code == 2
    assert message in ran.err
    assert not (tmp_path / "case").exists()


def one_trip(columns, *cells):
    """Trip `out` alone: from stop 01 by stop 1, with a blank time, to stop 002 in 20 minutes."""
    calls = ["0:00:00,0:00:00,01,1", ",,1,2", "0:20:00,0:20:00,002,3"]
    rows = "".join(f"out,{call},{cell}\n" for call, cell in zip(calls, cells, strict=True))
    return f"trip_id,arrival_time,departure_time,stop_id,stop_sequence,{columns}\n{rows}"


def minutes():
    return rows("service", "origin", "destination")["minutes"].to_dict()


@pytest.mark.parametrize(
    ("travelled", "ride"),
    [
        ((0, 3, 4), 5),
        ((0, 9843, 13124), 5),
        ((100, 103, 104), 5),
        ((0, "", 4), 15),
        ((0, 1, ""), 15),
    ],
)
def test_stated_distances_place_a_blank_time_in_any_unit(imported, travelled, ride):
    imported(stop_times=one_trip("shape_dist_traveled", *travelled))
    assert minutes() == {("010", "east"): 20, ("10", "east"): ride}


def test_riders_board_and_alight_only_where_they_may(imported):
    imported(stop_times=one_trip("pickup_type,drop_off_type", "0,1", "1.0,0", "1,0"))
    assert minutes() == {("010", "east"): 20}
    empty = "".join(
        f"back,0:{n}0:00,0:{n}0:00,{it},{n},1,1\n" for n, it in enumerate(["002", "01"])
    )
    ran = imported(
        "--force", stop_times=one_trip("pickup_type,drop_off_type", ",", ",", ",") + empty
    )
    assert "nobody may board and then alight on trips back" in ran.err
    assert rows("routes", "route").loc["007", "existing_frequency"] == 4


@pytest.mark.parametrize(("code", "ride"), [("0", 15), ("1", None)])
def test_a_bus_that_may_be_hailed_serves_zones_between_its_stops(imported, code, ride):
    calls = one_trip("timepoint", 1, 0, 1).replace("out,,,1,2,0\n", "")
    imported(
        stop_times=calls,
        routes=FEED["routes.txt"].replace("type\n007,3", f"type,continuous_pickup\n007,3,{code}"),
    )
    assert minutes().get(("10", "east")) == (ride and pytest.approx(ride, abs=0.4))


def test_a_short_turn_drives_only_its_part_of_a_shared_shape(imported):
    shapes = (
        "shape_id,shape_pt_lon,shape_pt_lat,shape_pt_sequence\ns,0,0,1\ns,0.04,0,2\ns,0.1,0,3\n"
    )
    trips = "route_id,service_id,trip_id,shape_id\n007,wk,out,s\n"
    imported(stop_times=one_trip("timepoint", 1, 0, 1), shapes=shapes, trips=trips)
    assert rows("routes", "route").loc["007", "length"] == pytest.approx(
        4447.8 / 1609.344, abs=1e-3
    )


def test_an_imported_id_like_a_formula_stays_text(imported, tmp_path):
    imported(**{it: FEED[f"{it}.txt"].replace("007", "=2") for it in ("routes", "trips")})
    assert "\n'=2," in (tmp_path / "case" / "routes.csv").read_text("utf-8")
    assert "=2" in el.load("case").data.routes


def assert_solves_within_budget():
    result = el.solve(el.build("case"), "ga", preset=el.GASettings(restarts=0))
    assert result.objective <= result.metrics["variation_before"]
    for budget in ("capital", "operating"):
        assert result.metrics[f"{budget}_cost"] <= result.parameters[f"{budget}_budget"]


@pytest.mark.reference
@pytest.mark.parametrize(
    ("feed", "zones", "options"),
    [
        (
            "roanoke/gtfs",
            "roanoke/zones_with_centroids.csv",
            ["--date", "2024-10-02", "--window", "13:00-15:00"],
        ),
        (
            "porto_alegre/poa_eptc.zip",
            "porto_alegre/poa_hexgrid.csv",
            ["--date", "2019-05-15", "--window", "13:00-15:00"],
        ),
    ],
)
def test_real_feeds_match_their_own_rows_and_solve(cli, feed, zones, options):
    feed = DATA / "transit" / feed
    assert (
        cli(
            "import-gtfs", feed, "--zones", DATA / "transit" / zones, "--out", "case", *options
        ).code
        == 0
    )
    folder = feed if feed.is_dir() else zipfile.Path(feed)
    trips, calls, days = (
        pd.read_csv((folder / f"{name}.txt").open("rb"), dtype=str)
        for name in ("trips", "stop_times", "calendar")
    )
    day = options[1].replace("-", "")
    runs = days[
        (days["wednesday"] == "1") & (days["start_date"] <= day) & (days["end_date"] >= day)
    ]["service_id"]
    ends = (
        calls.dropna(subset="departure_time")
        .groupby("trip_id")
        .agg(first=("departure_time", "min"), last=("arrival_time", "max"))
    )
    trips = (
        trips[trips["service_id"].isin(runs)]
        .join(ends, on="trip_id")
        .query("'13:00:00' <= first < '15:00:00'")
    )
    trips["minutes"] = (
        pd.to_timedelta(trips["last"]) - pd.to_timedelta(trips["first"])
    ).dt.total_seconds() / 60
    routes = rows("routes", "route")
    own = (
        trips.groupby("route_id")
        .agg(
            count=("minutes", "size"), ways=("direction_id", "nunique"), minutes=("minutes", "mean")
        )
        .loc[routes.index]
    )
    assert routes["existing_frequency"].tolist() == pytest.approx(
        (own["count"] / own["ways"] / 2).tolist()
    )
    shares = (routes["minutes"] / own["minutes"]).round(2)
    assert shares.between(0.5, 1).all()
    assert (shares == 1).mean() > 0.5
    assert_solves_within_budget()
