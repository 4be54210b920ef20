"""What the fields of a GMNS folder mean."""

import itertools
import math
import random
from functools import partial

import pytest

import equilane as el
from support import DATA, answered, table

LINK = "link_id,from_node_id,to_node_id,directed,length,free_speed,lanes,capacity"
# From zone 1 to zone 2, link a takes 1 minute, and the way round by b and c takes 10.
TRIANGLE = {
    "config": "long_length,speed\nmile,mph\n",
    "node": "node_id,zone_id,x_coord,y_coord\n11,1,0,0\n12,2,1,0\n13,,1,1\n",
    "demand": "o_zone_id,d_zone_id,volume\n1,2,1\n",
    "link": f"{LINK}\na,11,12,1,1,60,1,1000\nb,11,13,1,5,60,1,1000\nc,13,12,1,5,60,1,1000\n",
}


@pytest.fixture
def folder(write, tmp_path):
    def made(**changes):
        for name, text in (TRIANGLE | changes).items():
            if text is not None:
                write(f"net/{name}.csv", text)
        return tmp_path / "net"

    return made


def with_column(name, *cells):
    lines = TRIANGLE["link"].splitlines()
    return "".join(f'{line},"{cell}"\n' for line, cell in zip(lines, [name, *cells], strict=True))


def test_a_clean_folder_gets_no_notice(folder):
    empty = {"movement": "mvmt_id,node_id,ib_link_id,ob_link_id\n", "link_tod": "link_id\n"}
    solved = el.assign(folder(config="dataset_name\nmine\n", **empty))
    assert (solved.total_time, solved.warnings) == (pytest.approx(1), [])


@pytest.mark.parametrize(
    ("uses", "minutes"),
    [
        *((it, 10) for it in ("bus, truck", "bike, parking", "light_rail", "Light Rail", "slow")),
        *((it, 1) for it in ("ALL", "walk;auto", "road", "NaN", "sov, hov2")),
    ],
)
def test_uses_and_groups_within_groups(folder, uses, minutes):
    groups = 'use_group,uses\nslow,"active, bus"\nactive,"walk, bike"\nroad,"slow, car"\n'
    link = with_column("allowed_uses", uses, "auto", "auto")
    assert el.assign(folder(link=link, use_group=groups)).total_time == pytest.approx(minutes)


def test_an_unknown_use_is_asked_about(folder):
    path = folder(link=with_column("allowed_uses", "gondola", "auto", ""))
    assert answered(partial(el.assign, path), car_uses="auto,gondola").total_time == pytest.approx(
        1
    )
    assert el.assign(path, car_uses="auto").total_time == pytest.approx(10)


def test_a_speed_that_no_link_of_its_type_has_needs_a_remedy(folder):
    path = folder(link=with_column("facility_type", "lane", "road", "road").replace("1,60", "1,"))
    with pytest.raises(el.InputError, match=r"line 2, column 'free_speed'.*--set blank_speed=30"):
        el.assign(path)
    assert el.assign(path, blank_speed=30).total_time == pytest.approx(2)
    types = table("facility_type free_speed", ("Lane", 20), ("road", 1))
    assert el.assign(path, link_types=types).total_time == pytest.approx(3)


@pytest.mark.parametrize("crs", ["", "EPSG:32632"])
def test_lengths_are_checked_against_the_coordinates(folder, crs):
    """The nodes are 1,000 m apart."""
    places = ("500000,5000000", "500000,5001000") if crs else ("10.01,45.01", "10.01,45.019")
    node = "node_id,zone_id,x_coord,y_coord\n11,1,{}\n12,2,{}\n".format(*places)

    def path(unit, length):
        config = f"long_length,speed,crs\n{unit},kph,{crs}\n"
        return folder(node=node, config=config, link=f"{LINK}\na,11,12,1,{length},60,1,1000\n")

    for length in (1000, 3280.84, 1, 0.621371):
        assert el.assign(path("", length)).total_time == pytest.approx(1, rel=1e-3)
    straight = answered(partial(el.assign, path("km", "")), blank_links="estimate")
    assert straight.total_time == pytest.approx(1, rel=1e-3)
    for unit, length, true in (("km", 1000, "meter"), ("meter", 1, "kilometer")):
        with pytest.raises(el.InputError, match=f"--set length_unit={true}"):
            el.assign(path(unit, length))
        assert el.assign(path(unit, length), length_unit=true).total_time == pytest.approx(1)
    solved = answered(partial(el.assign, path("mile", 1)), length_unit="kilometer")
    assert solved.total_time == pytest.approx(1)


def test_rows_that_are_each_one_direction_are_noticed(folder):
    path = folder(link=f"{LINK}\na,11,12,0,1,60,1,1\nb,12,11,0,1,60,1,1\n")
    solved = answered(partial(el.assign, path), directed=True)
    assert (solved.total_time, solved.warnings) == (pytest.approx(1.15), [])


def test_zones_that_trips_could_cut_through_are_barred_or_named(folder):
    """The way through zone 3 takes 2 minutes, and the road 10."""
    rows = [(1, 4, 0), (4, 5, 10), (5, 2, 0), (4, 3, 1), (3, 5, 1)]

    def path(kind, zones):
        link = "".join(
            f",{a},{b},1,{miles},60,1,1000,{'road' if miles == 10 else kind}\n"
            for a, b, miles in rows
        )
        node = "node_id,zone_id\n1,{}\n2,{}\n3,{}\n4,\n5,\n".format(*zones)
        demand = f"origin,destination,trips\n{zones[0]},{zones[1]},1\n"
        return folder(link=f"{LINK},facility_type\n{link}", node=node, demand=demand)

    assert el.assign(path("centroid_connector", "abc")).total_time == pytest.approx(10)
    assert el.assign(path("road", "123")).total_time == pytest.approx(10)
    assert el.assign(path("road", "123"), centroids="marked").total_time == pytest.approx(2)
    barred = answered(partial(el.assign, path("road", "abc")), centroids="zones")
    assert barred.total_time == pytest.approx(10)


def random_turns(seed):
    """A two-way grid, where each link leads into some of the next, at a penalty."""
    chance = random.Random(seed)
    nodes = list(itertools.product(range(3), repeat=2))
    links = {
        f"{a[0]}{a[1]}_{b[0]}{b[1]}": chance.randint(1, 5)
        for a, b in itertools.permutations(nodes, 2)
        if math.dist(a, b) == 1
    }
    turns = {}
    for one in links:
        onward = [other for other in links if other[:2] == one[3:]]
        is_listed = chance.random() < 0.7
        for other in chance.sample(onward, len(onward) - 1) if is_listed else onward:
            turns[one, other] = chance.choice([0, 0, 30]) if is_listed else None
    return links, turns


def turn_tables(links, turns, demand):
    return {
        "node": "node_id\n" + "\n".join({name[:2] for name in links}),
        "link": LINK
        + "".join(f"\n{it},{it[:2]},{it[3:]},1,{n},60,1,40" for it, n in links.items()),
        "movement": "node_id,ib_link_id,ob_link_id,penalty"
        + "".join(f"\n{a[3:]},{a},{b},{s}" for (a, b), s in turns.items() if s is not None),
        "demand": "origin,destination,trips" + "".join(f"\n{a},{b},{n}" for a, b, n in demand),
    }


@pytest.mark.parametrize("seed", range(6))
def test_least_times_under_turn_limits_equal_those_of_a_search_over_links(folder, seed):
    links, turns = random_turns(seed)
    least = {}
    for origin in {name[:2] for name in links}:
        reached = {it: time if it[:2] == origin else math.inf for it, time in links.items()}
        for _, ((one, other), seconds) in itertools.product(links, turns.items()):
            reached[other] = min(reached[other], reached[one] + (seconds or 0) / 60 + links[other])
        for name, time in reached.items():
            if name[3:] != origin and time < math.inf:
                least[origin, name[3:]] = min(time, least.get((origin, name[3:]), math.inf))
    path = folder(**turn_tables(links, turns, [(*pair, 1e-3) for pair in least]))
    solved = el.assign(path)
    assert solved.total_time == pytest.approx(1e-3 * sum(least.values()))
    assert (solved.links["flow"] * solved.links["time"]).sum() == pytest.approx(solved.total_time)
    assert el.assign(path, turns="ignore").total_time < solved.total_time


def test_every_method_obeys_the_turns(folder):
    links, turns = random_turns(0)
    path = folder(**turn_tables(links, turns, [("00", "22", 80), ("20", "02", 60)]))
    assert el.assign(path, method="ipopt").beckmann == pytest.approx(el.assign(path).beckmann)
    projects = table(
        "project from to capacity free_flow_time",
        *((f"{a}>{b}", a, b, 30, 2) for a, b in (("00", "11"), ("11", "22"), ("11", "02"))),
    )
    model = el.build(el.load("road-design", network=path, projects=projects, count=1))
    best = el.solve(model, "enumerate")
    assert best.objective < best.metrics["total_time_before"]
    assert el.solve(model, "exact").objective == pytest.approx(best.objective)
    linear = el.solve(model, "milp", segments=16).details["linear_objective"]
    assert linear == pytest.approx(best.objective, rel=0.02)
    widening = el.load("road-design", network=path, added_capacity=10)
    assert set(widening.data.projects) == set(links)


def test_a_movement_that_does_not_fit_its_node_is_refused_with_a_remedy(folder):
    path = folder(movement="node_id,ib_link_id,ob_link_id\n13,a,c\n")
    with pytest.raises(el.InputError, match=r"'a' does not enter node 13.*--set turns=ignore"):
        el.assign(path)


TYPES = table("facility_type capacity b power", ("road", 0.5, 1, 2), ("connector", 9, 0, 1))


def test_link_types_give_capacity_by_lane_and_the_curve(folder, write):
    link = f"{LINK},facility_type\na,11,13,1,1,60,0,0,connector\nb,13,12,1,5,60,4,0,road\n"
    solved = el.assign(folder(link=link), link_types=TYPES)
    assert (solved.total_time, solved.warnings) == (pytest.approx(1 + 5 * 1.25), [])
    plain = write("plain.csv", "from,to,free_flow_time,lanes,facility_type\n1,2,5,4,road\n")
    trips = write("trips.csv", TRIANGLE["demand"])
    assert el.assign(plain, trips, link_types=TYPES).total_time == pytest.approx(5 * 1.25)

    own = folder(link=link.replace("4,0,road", "4,1,road"))
    assert "--set own_figures=replace" in el.assign(own, link_types=TYPES).warnings[0]
    replaced = el.assign(own, link_types=TYPES, own_figures="replace")
    assert replaced.total_time == pytest.approx(solved.total_time)

    unknown = folder(link=link + "c,11,12,1,1,60,2,0,alley\n")
    with pytest.raises(el.InputError, match=r"'alley' on 1; lines 4.*--set zero_capacity=drop"):
        el.assign(unknown, link_types=TYPES)
    dropped = el.assign(unknown, link_types=TYPES, zero_capacity="drop")
    assert dropped.total_time == pytest.approx(solved.total_time)


@pytest.mark.reference
def test_roanoke_as_published_equals_its_cleaned_form(cli):
    cleaned = DATA / "roanoke_am"
    ran = cli(
        "assign", DATA / "transit" / "roanoke", cleaned / "demand.csv", "--distance-factor", 0.25,
        "--set", f"link_types={cleaned / 'link_types.csv'}", "--set", "directed=true", "--json",
    )  # fmt: skip
    assert ran.json["total_time"] == pytest.approx(1_675_630.46, rel=1e-6)


def link_a(path, **settings):
    link = el.read_traffic(path, **settings)[0].by_name["a"]
    return pytest.approx((link.capacity, link.free_flow_time))


FEET = "long_length,short_length,speed\nmile,foot,mph\n"
SEGMENT = "segment_id,link_id,ref_node_id,start_lr,end_lr,lanes,free_speed,r_lanes_added\n"
THREE_LANES = TRIANGLE["link"].replace("a,11,12,1,1,60,1,", "a,11,12,1,1,60,3,")


@pytest.mark.parametrize(
    ("segments", "capacity", "minutes"),
    [
        ("1,a,11,0,5280,1,,", 1000, 1),
        ("1,a,11,0,500,,,1", 3000, 1),
        ("1,a,12,0,1320,2,30,", 2000, 1.25),
        ("1,a,11,0,5280,4,,\n2,a,11,2640,5280,,20,", 4000, 2),
    ],
)
def test_a_link_carries_what_its_narrowest_segment_does(folder, segments, capacity, minutes):
    path = folder(config=FEET, link=THREE_LANES, segment=SEGMENT + segments)
    assert link_a(path) == (capacity, minutes)


def test_tables_by_time_of_day_hold_in_their_period(folder):
    header = "link_tod_id,link_id,time_day,lanes,free_speed\n"
    always = folder(link=THREE_LANES, link_tod=header + "1,a,11111111_0000_2359,1,\n")
    assert link_a(always) == (1000, 1)
    path = folder(link=THREE_LANES, link_tod=header + "1,a,01111100_0700_0900,2,30\n")
    assert answered(partial(link_a, path), period="base") == (3000, 1)
    for period in ("07:00-09:00", "Tuesday 7:30-8:30"):
        assert link_a(path, period=period) == (2000, 2)
    for period in ("09:00-10:00", "sunday 07:00-09:00"):
        assert link_a(path, period=period) == (3000, 1)
    with pytest.raises(el.InputError, match="line 2: holds for only part of 08:00-10:00"):
        link_a(path, period="08:00-10:00")


def test_a_demand_that_may_name_zones_or_nodes(folder):
    path = folder(
        node="node_id,zone_id,x_coord,y_coord\n1,2,0,0\n3,2,0,0.1\n2,1,1,0\n4,1,1,0.1\n",
        link=f"{LINK}\nE,1,2,1,1,60,1,99\nW,2,1,1,1,60,1,99\na,1,3,0,1,60,1,99\nb,2,4,0,1,60,1,99\n",
    )
    for ids, loaded in (("zones", "W"), ("nodes", "E")):
        links = answered(partial(el.assign, path), demand_ids=ids).links.set_index("link")
        assert links["flow"][["E", "W"]].idxmax() == loaded
