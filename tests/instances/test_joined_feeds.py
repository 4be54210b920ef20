"""Several synthetic feeds as one city, and feeds with small defects."""

import shlex
from pathlib import Path

import pandas as pd
import pytest

import equilane as el
from synthetic_feed import WEEK

STOPS = {"A": (10.00, 50.0), "B": (10.02, 50.0), "C": (10.04, 50.0), "D": (10.02, 50.02)}
QUARTERS, HALVES = range(360, 600, 15), range(360, 600, 30)
NETWORK = "--problem transit-network"


@pytest.fixture
def feed(write):
    def made(name, routes, days="20250106,20250627", zone="Europe/Berlin", kind=3, **more):
        """Each route has its stops and its minutes of setting out, from both ends."""
        trips = "route_id,service_id,trip_id\n"
        calls = "trip_id,arrival_time,departure_time,stop_id,stop_sequence\n"
        for route, (stops, starts) in routes.items():
            for path, start in ((it, start) for it in (stops, stops[::-1]) for start in starts):
                trips += f"{route},wk,{path}{start}\n"
                for at, stop in enumerate(path):
                    clock = "{:02}:{:02}:00".format(*divmod(start + 6 * at, 60))
                    calls += f"{path}{start},{clock},{clock},{stop},{at}\n"
        places = [f"{stop},{lon},{lat}" for stop, (lon, lat) in STOPS.items()]
        files = {
            "agency": f"agency_timezone\n{zone}\n",
            "stops": "\n".join(["stop_id,stop_lon,stop_lat", *places]),
            "routes": "route_id,route_short_name,route_type\n"
            + "".join(f"{it},{it},{kind}\n" for it in routes),
            "calendar": f"service_id,{WEEK},start_date,end_date\nwk,1,1,1,1,1,0,0,{days}\n",
            "trips": trips,
            "stop_times": calls,
        }
        for file, text in (files | more).items():
            write(f"{name}/{file}.txt", text)
        zones = "".join(f"z{it},1000,300,7,500\n" for it in places)
        write("zones.csv", "zone,lon,lat,persons,protected_persons,poor,jobs\n" + zones)

    return made


@pytest.fixture
def frequencies(cli):
    """By route, or else the refusal."""

    def imported(arguments):
        usual = "--zones zones.csv --window 07:00-09:00 --out out --force"
        ran = cli("import-gtfs", *shlex.split(f"{usual} {arguments}"))
        if ran.code:
            return ran.err
        return dict(pd.read_csv("out/routes.csv")[["route", "existing_frequency"]].to_numpy())

    return imported


@pytest.mark.parametrize("order", ["spring summer", "summer spring"])
def test_trips_that_two_feeds_repeat_count_once(feed, frequencies, order):
    routes = {"red": ("ABC", QUARTERS), "blue": ("BD", HALVES)}
    feed("spring", routes)
    feed("summer", routes, "20250616,20251212")
    assert frequencies(f"{order} {NETWORK}") == {"spring:red": 4, "spring:blue": 2}
    # Blue sets out from both ends at once, so it takes two buses.
    assert el.load("out").parameters.max_fleet == 4


def test_two_timetables_of_one_route_are_refused(feed, frequencies):
    feed("spring", {"red": ("ABC", QUARTERS)})
    feed("summer", {"red": ("ABC", range(365, 600, 30))}, "20250616,20251212")
    assert "spring:red and summer:red. Choose a --date" in frequencies("spring summer")
    assert frequencies("spring summer --date 2025-07-01") == {"summer:red": 2}


@pytest.mark.parametrize(("date", "coaches"), [("2025-02-04", 2), ("2025-06-03", 1)])
def test_times_in_utc_move_to_the_citys_clock(feed, frequencies, date, coaches):
    """06:00 to 07:30 UTC is an hour later in Berlin's winter, and two in its summer."""
    feed("town", {"red": ("ABC", QUARTERS)})
    feed("coach", {"X": ("AD", range(360, 480, 30))}, zone="UTC")
    assert frequencies(f"coach town --date {date}") == {"town:red": 4, "coach:X": coaches}


def test_two_local_clocks_are_a_question(feed, frequencies):
    feed("town", {"red": ("ABC", QUARTERS)})
    feed("coach", {"X": ("AD", range(360, 480, 30))}, zone="Europe/Lisbon")
    assert "--set time_zone=Europe/Berlin" in frequencies("town coach")
    assert frequencies("town coach --set time_zone=Europe/Berlin")["coach:X"] == 2


def test_a_feed_with_no_bus_beside_one_with_buses(feed, frequencies):
    feed("bus", {"red": ("ABC", QUARTERS)})
    feed("rail", {"R": ("AD", QUARTERS)}, kind=2)
    assert frequencies("bus rail") == {"bus:red": 4}
    assert "has no bus trips" in frequencies("rail")


def test_feeds_with_no_date_in_common(feed, frequencies):
    feed("old", {"red": ("ABC", QUARTERS)})
    feed("new", {"blue": ("BD", HALVES)}, "20260105,20260626")
    assert "new: has no service on" in frequencies("old new")


def test_transfers_with_no_type(feed, frequencies):
    routes = {"red": ("ABC", QUARTERS), "blue": ("BD", HALVES)}
    feed("f", routes, transfers="from_stop_id,to_stop_id\nC,D\n")
    frequencies(f"f {NETWORK}")
    assert ["C (off)", "D"] in pd.read_csv("out/transfers.csv")[["from", "to"]].to_numpy().tolist()


def test_a_broken_trip_matters_only_within_the_window(feed, frequencies):
    feed("f", {"red": ("ABC", [*QUARTERS, 900, 930])})
    calls = Path("f/stop_times.txt")
    calls.write_text(
        calls.read_text().replace("ABC900,15:06:00,15:06:00,B,1", "ABC900,15:06:00,15:06:00,B,0")
    )
    assert frequencies("f") == {"red": 4}
    assert "outside the window" in el.load("out").warnings[0]
    late = "f --window 15:00-16:00"
    assert "--set broken_trips=mend" in frequencies(late)
    assert frequencies(f"{late} --set broken_trips=mend") == {"red": 1.5}


def test_a_stop_at_two_places_and_a_second_group_are_refused(feed, frequencies):
    feed("f", {"red": ("ABC", QUARTERS)})
    assert "not poor, persons" in frequencies("f --protected poor --protected persons")
    stops = Path("f/stops.txt")
    stops.write_text(stops.read_text() + "\nA,10.000,50")
    assert frequencies("f") == {"red": 4}
    stops.write_text(stops.read_text() + "\nA,10.1,50")
    assert "line 7, column 'stop_id'" in frequencies("f")


def test_a_feeds_tables_may_be_saved_as_any_other(feed, frequencies):
    feed("f", {"red": ("ABC", QUARTERS)})
    for path in Path("f").iterdir():
        header, _, body = path.read_text().partition("\n")
        text = f"Spring 2025\n\n{header.upper()}\n{body}".replace(",", ";").replace(".", ",")
        path.write_text(text, "utf-16")
    assert frequencies("f") == {"red": 4}


def test_gaps_that_would_lose_people_or_trips_are_questions(feed, frequencies):
    feed("f", {"red": ("ABC", QUARTERS)})
    zones, trips = Path("zones.csv"), Path("f/trips.txt")
    zones.write_text(zones.read_text() + "nowhere,,,90,9,1,0\nuncounted,10,50,90,NA,1,0\n")
    trips.write_text(trips.read_text().replace("ABC420", "abc420"))
    settings = "--set missing_zones=drop", "--set blanks=zero", "--set broken_trips=mend"
    assert all(it in frequencies("f") for it in settings)
    assert frequencies(f"f {' '.join(settings)}") == {"red": 3.75}
