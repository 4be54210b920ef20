"""Files as people save them, and networks as they are published."""

import random
from functools import partial

import h5py
import numpy as np
import openpyxl
import pandas as pd
import pytest

import equilane as el
from support import DATA, DEMAND, NETWORK, TNTP, TRIPS, answered, built, random_tables, table


def semicolons(text):
    return text.replace(",", ";").replace(".", ",")


def in_header(change):
    return lambda text: change(text.partition("\n")[0]) + "\n" + text.partition("\n")[2]


FORMS = {
    "byte-order mark": lambda text: text.encode("utf-8-sig"),
    "utf-16": lambda text: text.replace(",", "\t").encode("utf-16"),
    "decomposed accents": lambda text: text.replace("É", "E\u0301"),
    "decimal commas": semicolons,
    "tabs": lambda text: text.replace(",", "\t"),
    "header case": in_header(lambda header: header.upper().replace("_", " ").replace(",", " , ")),
    "camel case": in_header(lambda header: header.title().replace("_", "")),
    "title": lambda text: "Counts, 2024\n\n" + text,
    "empty rows": lambda text: text.replace("\n", "\n,,,\n\n"),
    "crlf and ctrl-z": lambda text: text.replace("\n", "\r\n") + "\x1a",
    "quotes": lambda text: "\n".join(
        ",".join(f'"{it}"' for it in line.split(",")) for line in text.splitlines()
    ),
    "percent": lambda text: text.replace("0.25", "25%"),
    "thousands": lambda text: text.replace("1200.5", '"1,200.5"'),
}


def assert_is_the_clean_case(network, demand, shares=True):
    network, demand = el.read_traffic(network, demand)
    assert [(it.name, it.capacity, it.free_flow_time) for it in network.links] == [
        ("007-Évora", 1200.5, 2.5),
        ("Évora-7", 800, 4),
        ("007-7", 500, 7.25),
    ]
    assert dict(zip(demand.pairs, demand.trips, strict=True)) == {
        ("007", "7"): 1500,
        ("007", "Évora"): 300.5,
    }
    assert not shares or demand.shares["protected"].tolist() == [0.25, 0.5]


@pytest.mark.parametrize("form", FORMS)
def test_a_saved_form_reads_as_the_clean_table(write, form):
    assert_is_the_clean_case(
        write("network.csv", FORMS[form](NETWORK)), write("demand.csv", FORMS[form](DEMAND))
    )


def test_workbooks_and_data_frames(write, tmp_path):
    frames = [
        pd.read_csv(write("t.csv", text), dtype=dict.fromkeys([0, 1], str))
        for text in (NETWORK, DEMAND)
    ]
    assert_is_the_clean_case(frames[0], frames[1].set_index(["origin", "destination"]))
    with pd.ExcelWriter(tmp_path / "book.xlsx") as book:
        frames[0].to_excel(book, sheet_name="Links", index=False, startrow=2)
        frames[1].to_excel(book, sheet_name="Trips", index=False)
    book = openpyxl.load_workbook(tmp_path / "book.xlsx")
    book["Trips"]["A2"], book["Trips"]["A2"].number_format = 7, "000"
    book.save(tmp_path / "book.xlsx")
    assert_is_the_clean_case(tmp_path / "book.xlsx", tmp_path / "book.xlsx#Trips")
    book["Links"]["C4"] = "=1+1"
    book.save(tmp_path / "book.xlsx")
    with pytest.raises(el.InputError, match="line 4, column 'capacity': '=1\\+1' is not a number"):
        el.read_traffic(tmp_path / "book.xlsx", tmp_path / "book.xlsx#Trips")


@pytest.mark.parametrize("form", [str, semicolons, FORMS["title"], FORMS["tabs"]])
def test_a_square_matrix_goes_by_its_ids(write, form):
    matrix = form(",Évora,7,007\n7,0,0,0\n007,300.5,1500,\nÉvora,0,0,0\n")
    assert_is_the_clean_case(
        write("network.csv", NETWORK), write("matrix.csv", matrix), shares=False
    )


def test_omx_goes_by_its_lookup(write, tmp_path):
    network = write("network.csv", NETWORK)
    with h5py.File(tmp_path / "trips.omx", "w") as omx:
        omx["data/am"] = [[0, 0, 0], [0, 0, 0], [1500, 300.5, 0]]
    with pytest.raises(el.InputError, match="never matched by position"):
        el.read_traffic(network, tmp_path / "trips.omx")
    with h5py.File(tmp_path / "trips.omx", "a") as omx:
        omx["lookup/zone"], omx["data/pm"] = (
            [it.encode() for it in ("7", "Évora", "007")],
            np.ones((3, 3)),
        )
    with pytest.raises(el.InputError, match=r"has 2 matrices \(am, pm\)"):
        el.read_traffic(network, tmp_path / "trips.omx")
    assert_is_the_clean_case(network, tmp_path / "trips.omx#am", shares=False)


@pytest.mark.parametrize(
    "text",
    [
        'from,to,capacity,free_flow_time\na,b,1,1\nb,c,"1,234",1\n',
        "from;to;capacity;free_flow_time\na;b;1;1\nb;c;1.234;1\n",
    ],
)
def test_an_ambiguous_number_is_named(write, text):
    with pytest.raises(
        el.InputError, match=r"line 3, column 'capacity': '1.234' could mean 1234 or"
    ):
        el.read_traffic(write("network.csv", text), write("demand.csv", DEMAND))
    trips = table("origin destination trips", ("a", "c", 1))
    capacities = {
        el.read_traffic(write("network.csv", text), trips, decimal=mark)[0].links[1].capacity
        for mark in ("point", "comma")
    }
    assert capacities == {1234, 1.234}


def test_a_published_networks_oddities(write):
    """The second route fills until 4 (1 + √(x / 10)) = 5."""
    solved = el.assign(write("a_net.tntp", TNTP), write("t.tntp", TRIPS + "Origin 1\n2 : 0.0;\n"))
    assert solved.links.set_index("link")["flow"].to_dict() == pytest.approx(
        {"1-9000000001": 10, "9000000001-2": 9.375, "9000000001-2_2": 0.625, "77-78": 0}
    )
    assert solved.beckmann == pytest.approx(10 + 5 * 9.375 + 4 * 0.625 * (1 + 0.25 * 2 / 3))
    assert "2 trips start and end in one zone" in solved.warnings[0]


def test_no_trip_passes_through_a_centroid(write):
    links = "<FIRST THRU NODE> 3\n1 2 1 1 1 0 1;\n2 3 1 1 1 0 1;\n1 3 1 1 9 0 1;\n"
    assert (
        el.assign(
            write("n.tntp", links), table("origin destination trips", (1, 3, 1), (2, 3, 1))
        ).total_time
        == 10
    )


@pytest.mark.parametrize(("reading", "trips"), [("add", 2000), ("once", 1500)])
def test_repeated_demand_rows(write, reading, trips):
    files = write("n.csv", NETWORK), write("d.csv", DEMAND + "007,7,500,1\n")
    solved = answered(partial(el.assign, *files), repeated_rows=reading)
    assert solved.flow[1:].sum() == pytest.approx(trips)


@pytest.mark.parametrize(
    ("network", "demand", "message", "remedy", "flow"),
    [
        (
            NETWORK.replace("500,", "0,"),
            DEMAND,
            "1 link.* zero capacity .lines 4",
            {"zero_capacity": "drop"},
            1800.5,
        ),
        (
            NETWORK.replace("500,7.25", "0,1"),
            DEMAND,
            "zero_capacity=unlimited",
            {"zero_capacity": "unlimited"},
            300.5,
        ),
        (
            NETWORK.replace("7.25", "inf"),
            DEMAND,
            "infinite_time=drop",
            {"infinite_time": "drop"},
            1800.5,
        ),
        (
            NETWORK.replace("7.25", "inf"),
            DEMAND,
            "infinite_time=zero",
            {"infinite_time": "zero"},
            300.5,
        ),
        (
            NETWORK,
            DEMAND.replace("007,7,", "7,007,"),
            "line 2: no route leads from 7 to 007. 1 pair.* 1,500 trips",
            {"no_route": "drop"},
            300.5,
        ),
        (
            NETWORK,
            DEMAND.replace("007,7,", "07,7,"),
            "line 2, column 'origin': unknown node '07'",
            {"no_route": "drop"},
            300.5,
        ),
    ],
)
def test_a_refusal_names_a_remedy_that_works_and_warns(
    write, network, demand, message, remedy, flow
):
    files = write("network.csv", network), write("demand.csv", demand)
    with pytest.raises(el.InputError, match=message):
        el.assign(*files)
    solved = el.assign(*files, **remedy)
    assert solved.flow[0] == pytest.approx(flow)
    assert solved.warnings


@pytest.mark.parametrize(
    "vdf",
    ["", "VDF_fftt1,VDF_cap1,VDF_alpha1,VDF_beta1", "vdf_fftt,vdf_capacity,VDF_alpha,VDF_beta"],
)
def test_gmns_lanes_directions_units_and_zones(write, tmp_path, vdf):
    write("net/config.csv", "long_length,speed\nmeter,kph\n")
    write("net/node.csv", "node_id,zone_id,x_coord,y_coord\n10,2,0,0\n20,1,1,1\n")
    write("net/demand.csv", "o_zone_id,d_zone_id,volume\n1,2,1000\n")
    write(
        "net/link.csv",
        f"link_id,from_node_id,to_node_id,directed,length,free_speed,lanes,capacity,allowed_uses,{vdf}\n"
        f"x,10,20,false,3000,90,2,250,auto{',7,2000,1,2' * bool(vdf)}\n"
        "y,20,10,true,1,90,1,999,walk\n",
    )
    links = el.assign(tmp_path / "net").links.set_index("link")
    assert links["flow"].to_dict() == {"x": 0, "x_reverse": 1000}
    assert links["time"]["x_reverse"] == pytest.approx(7 * 1.25 if vdf else 2 * (1 + 0.15 * 16))


@pytest.mark.reference
@pytest.mark.parametrize(
    "files",
    [
        ["gmns/path4gmns_sioux_falls"],
        ["gmns/plus_sioux_falls"],
        ["tntp/SiouxFalls_net.tntp", "omx/SiouxFalls.omx"],
    ],
)
def test_sioux_falls_is_the_same_in_every_format(files):
    assert el.assign(*(DATA / name for name in files)).beckmann == pytest.approx(
        4231335.287107, rel=1e-9
    )


@pytest.mark.reference
@pytest.mark.parametrize(
    ("network", "demand", "remedies"),
    [
        ("tntp/Braess_net.tntp", None, {}),
        ("tntp/friedrichshain-center_net.tntp", None, {}),
        ("tntp/munich_net.tntp", None, {"infinite_time": "zero", "zero_capacity": "unlimited"}),
        (
            "gmns/spec_lima",
            None,
            {"length_unit": "foot", "demand_ids": "nodes", "centroids": "marked"},
        ),
        (
            "gmns/spec_arlington",
            table("origin destination trips", (2, 3, 100)),
            {"blank_links": "estimate"},
        ),
        (
            "transit/roanoke",
            table("origin destination trips", (1, 90, 100)),
            {"zero_capacity": "unlimited", "directed": True},
        ),
    ],
)
def test_each_public_network_solves_with_the_remedies_that_it_is_refused_with(
    network, demand, remedies
):
    assign = partial(el.assign, DATA / network, demand, gap=1e-8)
    assert (answered(assign, **remedies) if remedies else assign()).converged


@pytest.mark.parametrize("seed", range(5))
def test_reordering_rows_and_renaming_ids_change_no_objective(seed):
    tables = random_tables(seed)
    names = dict(enumerate(random.Random(seed).sample(["007", "7", "é", "a b", "1e3", "NA"], 6)))
    shuffled = {
        key: frame.sample(frac=1, random_state=seed).replace(
            {end: names for end in ("from", "to", "origin", "destination") if end in frame}
        )
        for key, frame in tables.items()
    }
    one, other = (
        el.solve(el.build(el.load("road-design", **it, objective="z1", budget=7)))
        for it in (tables, shuffled)
    )
    assert other.objective == pytest.approx(one.objective, rel=1e-9)
    assert el.evaluate(
        el.build(el.load("road-design", **tables, objective="z1")), {"build": built(other)}
    ).objective == pytest.approx(one.objective)


def test_a_blank_tntp_cell_is_an_infinite_time_only_at_zero_speed(write):
    tabbed = TNTP.replace(" ;", "").partition("~")[0] + "".join(
        "\t".join(line.split()) + "\n" for line in TNTP.splitlines()[6:]
    )
    trips = write("trips.tntp", TRIPS)
    network = write("net.tntp", tabbed.replace("10\t3\t4\t1", "10\t3\t\t1"))
    assert el.assign(network, trips, infinite_time="drop").total_time == pytest.approx(50)
    network = write("net.tntp", tabbed.replace("10\t3\t4\t1\t0.5\t0", "10\t3\t\t1\t0.5\t50"))
    with pytest.raises(el.InputError, match="line 8, column 'free_flow_time': has no value"):
        el.assign(network, trips, infinite_time="drop")
    network = write("net.tntp", tabbed.replace("10\t3\t4\t1", "10\t\t4\t1"))
    with pytest.raises(el.InputError, match="line 8, column 'length': has no value"):
        el.assign(network, trips)


def test_a_row_of_totals_is_not_taken_for_data():
    scenarios = table("scenario demand", ("low", 1000), ("high", 2000), ("Total", 3000))
    with pytest.raises(el.InputError, match="line 4: 'Total' looks like a row of totals"):
        el.load("toll-corridor", scenarios=scenarios)
    assert len(el.load("toll-corridor", scenarios=scenarios[::-1]).data.scenarios) == 3


def test_ids_that_differ_by_a_slip_are_pointed_out(write):
    network = write("network.csv", NETWORK.replace("Évora,7,", "ÉVORA,7.0,"))
    with pytest.raises(el.InputError, match=r"'Évora' and 'ÉVORA', '7.0' and '7' one node"):
        el.assign(network, write("demand.csv", DEMAND))
    with pytest.raises(el.InputError, match="Ids are text, so '007' is another"):
        el.assign(
            network, write("demand.csv", DEMAND.replace("007,7", "007.0,7")), similar_ids="distinct"
        )
