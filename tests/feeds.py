"""Synthetic GTFS feeds along a line of stops, and their import."""

from pathlib import Path

DAYS = "monday,tuesday,wednesday,thursday,friday,saturday,sunday"


def clock(minute):
    return f"{minute // 60:02}:{minute % 60:02}:00"


def write_feed(stops, trips, zones, folder="feed", **more):
    """`stops` are km east, or km east and north. `zones` lie at stops, with persons, poor and jobs.

    A trip has its route, its block, its minute of setting out, and each stop's minutes after that.
    """

    def place(stop):
        east, north = stops[stop] if isinstance(stops[stop], tuple) else (stops[stop], 0)
        return f"{-80 + east / 88.8},{37 + north / 111.2}"

    files = {
        "agency": [
            "agency_id,agency_name,agency_url,agency_timezone",
            "a,A,https://example.org,America/New_York",
        ],
        "calendar": [f"service_id,{DAYS},start_date,end_date", "s,1,1,1,1,1,0,0,20250106,20350131"],
        "stops": ["stop_id,stop_name,stop_lon,stop_lat", *(f"{s},{s},{place(s)}" for s in stops)],
        "routes": [
            "route_id,route_short_name,route_type",
            *{f"id{t[0]},{t[0]},3": 0 for t in trips},
        ],
        "trips": [
            "trip_id,route_id,service_id,block_id",
            *(f"t{n},id{t[0]},s,{t[1]}" for n, t in enumerate(trips)),
        ],
        "stop_times": [
            "trip_id,arrival_time,departure_time,stop_id,stop_sequence",
            *(
                f"t{n},{clock(start + after)},{clock(start + after)},{stop},{order}"
                for n, (_, _, start, calls) in enumerate(trips)
                for order, (stop, after) in enumerate(calls)
            ),
        ],
    }
    Path(folder).mkdir(exist_ok=True)
    for name, rows in (files | more).items():
        Path(folder, f"{name}.txt").write_text("\n".join(rows) + "\n", "utf-8")
    rows = (
        f"{stop},{place(stop)},{persons},{poor},{jobs}\n" for stop, persons, poor, jobs in zones
    )
    Path("zones.csv").write_text("zone,lon,lat,persons,poor,jobs\n" + "".join(rows), "utf-8")


def out_and_back(route, calls, headway, first=300, back=None, layover=0, until=780):
    """Trips all morning. With `back`, the way back is a route of that name, in the same blocks."""
    length = calls[-1][1]
    reverse = [(stop, length - after) for stop, after in calls[::-1]]
    buses = -(-2 * (length + layover) // headway)
    return [
        trip
        for n, start in enumerate(range(first, until, headway))
        for trip in (
            (route, f"{route}{n % buses}", start, calls),
            (back or route, f"{route}{n % buses}", start + length + layover, reverse),
        )
    ]


def pulse():
    """Three hourly lines meet at a hub on the hour. Two end at bays 90 m from the third's."""
    stops = {"west": -6, "mid": -3, "bay": 0, "other": 0.09, "east": 6, "north": (0, 6)}
    trips = [
        *out_and_back("1", [("bay", 0), ("mid", 14), ("west", 28)], 60, back="2", layover=4),
        *out_and_back("3", [("other", 0), ("east", 30)], 60, back="4"),
        *out_and_back("5", [("other", 0), ("north", 30)], 60),
    ]
    trips = [(r, b[:-1], *rest) for r, b, *rest in trips]
    zones = [
        ("west", 900, 600, 10),
        ("mid", 300, 0, 50),
        ("east", 200, 20, 4000),
        ("north", 400, 0, 500),
    ]
    return stops, trips, zones


def imported(cli, problem="transit-network", out="city", feed="feed"):
    options = "--zones zones.csv --protected poor --amenities jobs --window 07:00-09:00 --force"
    ran = cli("import-gtfs", feed, "--problem", problem, "--out", out, *options.split())
    assert not ran.code, ran.err
    return ran
