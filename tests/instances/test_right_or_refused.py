"""Where the files determine a value, it is given. Where they do not, the refusal says how to."""

import json
import sqlite3
import zipfile
from contextlib import closing
from functools import partial

import geopandas as gpd
import openpyxl
import pytest
from shapely import LineString, Polygon, box

import equilane as el
from equilane.models import limits
from support import TNTP, TRIPS, answered, table

LINK = "from to capacity free_flow_time"
CHAIN = table(LINK, *((*ends, 800, 4) for ends in ("ab", "ba", "bc", "cb")))
ONE_TRIP = table("origin destination trips", ("a", "b", 10))
STRIPS = [box(10 + 0.02 * at, 50, 10.02 + 0.02 * at, 50.02) for at in range(3)]


def persons(network=CHAIN, demand=ONE_TRIP, **tables):
    return el.read_traffic(network, demand, **tables)[1].zones.persons


def link_names(network, **settings):
    return {it.name for it in el.read_traffic(network, ONE_TRIP, **settings)[0].links}


def zones(crs=4326, **columns):
    return gpd.GeoDataFrame({"zone": list("abc"), **columns}, geometry=STRIPS, crs=crs)


def one_link(tail="a", minutes=5.0):
    line = LineString([(10, 50), (10.01, 50)])
    return gpd.GeoDataFrame(
        table("from to capacity fftt", (tail, "b", 99, minutes)), geometry=[line], crs=4326
    )


def test_one_share_above_1_does_not_make_its_column_percentages():
    rows = ("a", 1000, 0.5), ("b", 1000, 0.4), ("c", 1000, 1.02)
    read = partial(persons, zones=table("zone persons protected_share", *rows))
    with pytest.raises(el.InputError, match="line 4, column 'protected_share'"):
        read()
    assert answered(read, shares="percent")["protected"] == pytest.approx([5, 4, 10.2])


def test_two_way_rows_whose_reverse_is_listed():
    network = table(f"{LINK} directed", ("a", "b", 9, 1, "false"), ("b", "a", 9, 1, "false"))
    assert len(answered(partial(link_names, network), directed=True)) == 2
    assert len(answered(partial(link_names, network), directed=False)) == 4


def test_oneway_as_geofabrik_writes_it():
    rows = [("a", "b", 9, 1, "F"), ("c", "b", 9, 1, "T"), ("a", "c", 9, 9, "B")]
    assert link_names(table(f"{LINK} oneway", *rows)) == {"a-b", "b-c", "a-c", "c-a"}
    read = partial(link_names, table(f"{LINK} oneway", *rows[:2]))
    assert answered(read, oneway_f="forward") == {"a-b", "b-c"}
    assert answered(read, oneway_f="false") == {"a-b", "b-a", "c-b"}


@pytest.mark.parametrize("is_network", [True, False])
def test_a_tntp_file_that_is_cut_short(write, is_network):
    network = write("n.tntp", TNTP[: TNTP.rindex("77 78")] if is_network else TNTP)
    trips = write("d.tntp", TRIPS if is_network else TRIPS.removesuffix("0;\n"))
    solved = answered(partial(el.assign, network, trips), header_counts="ignore")
    assert solved.flow[0] == pytest.approx(10 if is_network else 1)


def test_a_value_of_time_on_a_network_of_no_stated_unit():
    """A toll of 5 saves 2 minutes, which are worth 0.5 at 15 an hour and 30 at 15 a minute."""
    rows = ("a", "b", 1e4, 10, 5), ("a", "c", 1e4, 6, 0), ("c", "b", 1e4, 6, 0)
    groups = table("group value_of_time", ("other", 15))
    assign = partial(el.assign, table(f"{LINK} toll", *rows), ONE_TRIP, groups=groups)
    for unit, paying in (("hour", 0), ("time_unit", 10)):
        assert answered(assign, value_of_time_per=unit).flow[0] == pytest.approx(paying, abs=1e-6)


def test_check_lists_all_questions_in_one_round(cli, write):
    links = "from,to,capacity,free_flow_time,directed,toll\né,b,9,1,0,2\nb,é,9,1,0,0\n"
    write("n.csv", links.encode("cp1252"))
    write("d.csv", "origin,destination,trips\né,b,1\né,b,2\nb,é,\n".encode("cp1252"))
    given = ["network=n.csv", "demand=d.csv", "count=1", "added_capacity=5", "objective=z6"]
    answers = [
        "encoding=cp1252",
        "directed=true",
        "toll_factor=0",
        "repeated_rows=add",
        "blanks=zero",
    ]
    said = cli("check", "road-design", *(f"--set={it}" for it in given)).out
    assert [it for it in answers if f"--set {it}" not in said] == []
    assert cli("check", "road-design", *(f"--set={it}" for it in given + answers)).code == 0


def test_a_matrix_with_tabs_and_decimal_commas(write):
    text = "\ta\tb\tc\r\na\t0,00\t120,50\t30,25\r\nb\t10,00\t0,00\t5,50\r\nc\t7,75\t40,00\t0,00"
    assert el.read_traffic(CHAIN, write("m.txt", text.encode("utf-16")))[1].trips.sum() == 214


def test_a_hidden_sheet_is_not_read_and_two_visible_ones_are_a_question(tmp_path):
    book, path = openpyxl.Workbook(), tmp_path / "d.xlsx"
    for sheet, trips in ((book.active, 10), (book.create_sheet("current"), 500)):
        sheet.append(["origin", "destination", "trips"])
        sheet.append(["a", "b", trips])
    book.save(path)
    with pytest.raises(el.InputError, match=r"d\.xlsx#Sheet or d\.xlsx#current"):
        el.read_traffic(CHAIN, path)
    book.active, book.worksheets[0].sheet_state = 1, "hidden"
    book.save(path)
    assert el.read_traffic(CHAIN, path)[1].trips.sum() == 500


def test_a_sheets_stated_size_is_checked_before_its_cells(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["origin", "destination", "trips"])
    book.active.cell(4000, 16384, 1)
    book.save(tmp_path / "w.xlsx")
    with pytest.raises(el.InputError, match="65,536,000 cells is past the limit"):
        el.read_traffic(CHAIN, tmp_path / "w.xlsx")


def test_two_way_rows_count_twice_toward_the_limit(monkeypatch):
    monkeypatch.setattr(limits, "LINKS", limits.LINKS._replace(most=50))
    rows = [(f"n{at}", f"n{at + 1}", "not parsed", 1, "no") for at in range(30)]
    with pytest.raises(el.InputError, match="links is past the limit of 50"):
        link_names(table(f"{LINK} oneway", *rows))


def test_a_tract_in_two_pieces_counts_once():
    pieces = [box(10, 50, 10.01, 50.02), box(10.02, 50, 10.03, 50.02), box(10.03, 50, 10.06, 50.02)]
    rows = table("GEOID persons", ("000100", 3000), ("000100", 3000), ("000200", 600))
    census = gpd.GeoDataFrame(rows, geometry=pieces, crs=4326)
    found = persons(zones=zones(), census=census)["everyone"]
    assert found == pytest.approx([1500, 1700, 400], rel=1e-4)


def test_a_tract_with_no_outline_matters_only_if_someone_lives_there():
    def read(afloat):
        tracts = [box(10, 50, 10.03, 50.02), box(10.03, 50, 10.06, 50.02), Polygon()]
        census = gpd.GeoDataFrame({"persons": [3000, 600, afloat]}, geometry=tracts, crs=4326)
        return persons(zones=zones(), census=census)["everyone"]

    assert read(0) == pytest.approx([2000, 1200, 400], rel=1e-4)
    with pytest.raises(el.InputError, match="feature 3"):
        read(7)


@pytest.mark.parametrize("prefix", ["14000US", "1400000US"])
def test_a_geoids_prefix(prefix):
    one, other = "06001400100", "06001400200"
    network = table(LINK, (one, other, 9, 1), (other, one, 9, 1))
    people = table("geoid persons", (prefix + one, 200), (prefix + other, 100))
    demand = table("origin destination trips", (one, other, 1))
    assert persons(network, demand, zones=people)["everyone"].tolist() == [200, 100]


def test_degrees_that_are_labelled_as_metres():
    places = el.read_traffic(CHAIN, ONE_TRIP, zones=zones(3395, persons=[1, 2, 3]))[1].zones.places
    assert places["a"] == pytest.approx((10.01, 50.01))


def test_an_infinite_coordinate_is_refused(write):
    ring = [[float("inf"), 50], [10.03, 50], [10.03, 50.02], [10, 50.02], [10, 50]]
    outline = {"type": "Polygon", "coordinates": [ring]}
    tract = {"type": "Feature", "properties": {"persons": 3000}, "geometry": outline}
    census = write("c.geojson", json.dumps({"type": "FeatureCollection", "features": [tract]}))
    with pytest.raises(el.InputError, match=r"c\.geojson"):
        persons(zones=zones(), census=census)


@pytest.mark.filterwarnings("ignore:.*(Column names longer|Normalized/laundered)")
def test_names_that_a_shapefile_has_cut(tmp_path):
    zones(persons=[1000, 2000, 500], protected_persons=[400, 100, 50]).to_file(tmp_path / "z.shp")
    assert persons(zones=tmp_path / "z.shp")["protected"].tolist() == [400, 100, 50]


@pytest.mark.parametrize("encoding", ["utf-8", "cp1250"])
def test_a_shapefile_with_no_cpg_obeys_the_encoding(tmp_path, encoding):
    one_link("Győr").to_file(path := tmp_path / "links.shp", encoding=encoding)
    path.with_suffix(".cpg").unlink()
    read = partial(el.read_traffic, path, table("origin destination trips", ("Győr", "b", 1)))
    network, _ = read() if encoding == "utf-8" else answered(read, encoding=encoding)
    assert list(network.nodes) == ["Győr", "b"]


def test_edits_to_a_geopackage_that_is_still_open(tmp_path):
    one_link().to_file(path := tmp_path / "n.gpkg", layer="links", SPATIAL_INDEX="NO")
    with closing(sqlite3.connect(path)) as editor:
        editor.execute("pragma journal_mode=wal")
        editor.execute("update links set fftt=50")
        editor.commit()
        assert el.read_traffic(path, ONE_TRIP)[0].links[0].free_flow_time == 50


def test_shapefiles_of_one_name_in_a_zip(tmp_path):
    with zipfile.ZipFile(tmp_path / "n.zip", "w") as archive:
        for year, minutes in ((2020, 5.0), (2040, 50.0)):
            one_link(minutes=minutes).to_file(tmp_path / "links.shp")
            for part in tmp_path.glob("links.*"):
                archive.write(part, f"{year}/{part.name}")
    with pytest.raises(el.InputError, match=r"n\.zip#2020_links or n\.zip#2040_links"):
        el.read_traffic(tmp_path / "n.zip", ONE_TRIP)
    assert el.read_traffic(tmp_path / "n.zip#2040_links", ONE_TRIP)[0].links[0].free_flow_time == 50


def test_a_route_ends_only_at_a_terminal():
    """On a triangle, the best route through all three stops runs from a to c."""
    links = table("from to minutes", ("a", "b", 1), ("b", "c", 1), ("c", "a", 9))
    demand = table("origin destination trips", ("a", "c", 10), ("b", "c", 1))

    def ends(*terminals):
        nodes = table(
            "node lon lat terminal",
            *((it, at, 0, int(it in terminals)) for at, it in enumerate("abc")),
        )
        model = el.build(
            el.load("transit-routes", links=links, nodes=nodes, demand=demand, count=1)
        )
        stops = el.solve(model).tables["routes"]["stop"].tolist()
        return {stops[0], stops[-1]}

    assert (ends(*"abc"), ends(*"ab"), ends(*"bc")) == ({"a", "c"}, {"a", "b"}, {"b", "c"})
