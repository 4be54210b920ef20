"""GIS layers in and out. GeoPandas writes the inputs and reads the outputs."""

import shutil
import zipfile

import geopandas as gpd
import numpy as np
import pytest
from shapely import LineString, Point, box

import equilane as el
from support import DATA, table

A, B, C = (-71.1, 42.37), (-71.09, 42.37), (-71.09, 42.38)
BEND = (-71.1, 42.38)
TRIPS = table("origin destination trips", (1, 3, 900), (3, 1, 700), (2, 1, 200))
PLAIN = table(
    "from to capacity free_flow_time",
    (1, 2, 500, 2.1), (2, 1, 300, 2.6), (2, 3, 400, 3), (3, 1, 800, 4), (1, 3, 600, 7),
)  # fmt: skip


def agencys_links():
    """The same network: two two-way rows, and one that is drawn against its way."""
    cells = table(
        "link_id a_node b_node dir ab_cap ba_cap fftime_ab fftime_ba",
        (7, 1, 2, 0, 500, 300, 2.1, 2.6),
        (8, 3, 2, -1, None, 400, None, 3),
        (9, 3, 1, 0, 800, 600, 4, 7),
    )  # fmt: skip
    lines = [LineString([A, B]), LineString([C, B]), LineString([C, BEND, A])]
    return gpd.GeoDataFrame(cells, geometry=lines, crs=4326)


def saved(frame, form, folder, name="links"):
    path = folder / f"{name}.{form}"
    if form == "frame":
        return frame
    if form == "parquet":
        frame.to_parquet(path)
    elif form == "zip":
        with zipfile.ZipFile(path, "w") as archive:
            for part in saved(frame, "shp", folder, name).parent.glob(f"{name}.[sdpc]*"):
                archive.write(part, f"inner/{part.name}")
    else:
        frame.to_file(path)
    return path


@pytest.mark.parametrize("crs", [4326, 2249, 32619])
@pytest.mark.parametrize("form", ["gpkg", "shp", "zip", "geojson", "parquet", "frame"])
def test_a_link_layer_in_any_form_and_system_is_its_plain_table(form, crs, tmp_path):
    solved = el.assign(saved(agencys_links().to_crs(crs), form, tmp_path), TRIPS)
    assert solved.warnings == []
    assert solved.total_time == pytest.approx(el.assign(PLAIN, TRIPS).total_time)
    assert list(solved.network.by_name) == ["7", "7_reverse", "8", "9", "9_reverse"]
    assert solved.network.coordinates["2"] == pytest.approx(B, abs=1e-6)
    assert np.allclose(solved.network.bends["9_reverse"], [BEND], atol=1e-6)


def zones():
    cells = table("TAZ pop jobs protected_persons", (1, 100, 0, 80), (2, 300, 5, 0), (3, 50, 9, 5))
    squares = [Point(it).buffer(0.004, cap_style="square") for it in (A, B, C)]
    return gpd.GeoDataFrame(cells, geometry=squares, crs=4326)


def test_one_geopackage_holds_a_case_and_the_result_opens_as_another(tmp_path):
    book = tmp_path / "city.gpkg"
    projects = agencys_links().iloc[:1, [1, 2, -1]].set_axis(["from", "to", "geometry"], axis=1)
    layers = {
        "roads": agencys_links(),
        "taz": zones(),
        "plans": projects.assign(project="p", added_capacity=99),
    }
    for name, layer in layers.items():
        layer.to_crs(32619).to_file(book, layer=name)
    tables = {"network": f"{book}#roads", "zones": book, "projects": book, "demand": TRIPS}
    result = el.solve(el.build(el.load("road-design", **tables, count=1, objective="z5")))
    out = el.save(result, tmp_path / "out")
    links, areas = (gpd.read_file(out / "layers.gpkg", layer=it) for it in ("links", "zones"))
    assert links.crs.to_epsg() == areas.crs.to_epsg() == 4326
    assert links["flow"].tolist() == result.tables["links"]["flow"].tolist()
    assert np.allclose(
        links.set_index("link").geometry["9_reverse"].coords, [A, BEND, C], atol=1e-6
    )
    assert areas.geometry[1].contains(Point(B))
    assert areas["access"].tolist() == result.tables["zones"]["access"].tolist()


def test_exposure_follows_a_links_bends():
    """Only the bent road passes the zone at the bend."""
    cells = table("zone persons lon lat", (1, 9, *BEND), (3, 0, *C))
    found = []
    for links in (
        agencys_links(),
        agencys_links().simplify(1).to_frame("geometry").join(agencys_links().iloc[:, :-1]),
    ):
        settings = {"added_capacity": 1, "count": 1, "objective": "z6", "exposure_radius": 200}
        case = el.load("road-design", network=links, demand=TRIPS, zones=cells, **settings)
        found.append(case.data.demand.zones.near["1"])
    assert found[0] == pytest.approx({"9": 4 * 400 / 1933, "9_reverse": 7 * 400 / 1933}, rel=0.01)
    assert found[1] == {}


def test_a_sketch_is_not_saved_as_longitudes(tmp_path):
    nodes = table("node x y", (1, 0, 0), (2, 1, 0), (3, 1, 1))
    out = el.save(el.assign(PLAIN, TRIPS, nodes=nodes), tmp_path)
    for name in ("layers.gpkg", "links.geojson"):
        crs = gpd.read_file(out / name).crs
        assert crs is None or not crs.is_geographic


@pytest.mark.parametrize("form", ["gpkg", "frame"])
def test_a_census_is_shared_out_by_area(form, tmp_path):
    """One tract holds the first zone and as much again outside. Another is half of the second."""
    tracts = [box(-71.112, 42.366, -71.096, 42.374), box(-71.094, 42.366, -71.09, 42.374)]
    cells = table("GEOID TOTAL protected_pct", ("01", 1000, 30), ("02", 400, 50))
    census = saved(
        gpd.GeoDataFrame(cells, geometry=tracts, crs=4326).to_crs(2249), form, tmp_path, "c"
    )
    case = el.load(
        "road-design", network=agencys_links(), demand=TRIPS, census=census,
        zones=zones()[["TAZ", "jobs", "geometry"]],
        columns={"census": {"persons": "TOTAL"}}, added_capacity=1, count=1,
    )  # fmt: skip
    persons = case.data.demand.zones.persons
    assert persons["everyone"] == pytest.approx([500, 400, 0], abs=0.1)
    assert persons["protected"] == pytest.approx([150, 200, 0], abs=0.1)
    assert any("shared out" in it and "500 of them live outside" in it for it in case.warnings)


@pytest.mark.parametrize("is_directed", [True, False])
def test_osmnxs_edges(is_directed):
    edges = table(
        "u v key osmid highway oneway maxspeed lanes length",
        (1, 2, 0, 5, "primary", False, "25 mph", "4", 1609.344),
        (2, 3, 0, "[6, 7]", "['residential', 'service']", True, "['30', '50']", "['2', '1']", 2000),
        (3, 1, 0, 8, "residential", True, None, None, 1000),
        *[(2, 1, 0, 5, "primary", False, "25 mph", "4", 1609.344)] * is_directed,
    ).set_index(["u", "v", "key"])
    types = table(
        "facility_type capacity free_speed", ("primary", 900, 50), ("residential", 400, 20)
    )
    network, _ = el.read_traffic(edges, TRIPS, link_types=types)
    found = {it.name: (it.capacity, round(it.free_flow_time, 6)) for it in network.links}
    assert found == {"1-2": (1800, 2.4), "2-1": (1800, 2.4), "2-3": (400, 3), "3-1": (400, 3)}


def flows(solved):
    return solved.links.set_index(["from", "to"])["flow"].sort_index().to_numpy()


def test_a_direction_is_a_compass_point_or_a_code():
    compass = el.assign(PLAIN.assign(direction=["NB", "SB", "NB", "EB", "WB"]), TRIPS)
    assert flows(compass) == pytest.approx(flows(el.assign(PLAIN, TRIPS)))
    assert len(el.assign(PLAIN.assign(direction=[1, 1, 0, 1, 1]), TRIPS).links) == 6
    with pytest.raises(el.InputError, match="line 6, column 'direction'"):
        el.assign(PLAIN.assign(direction=[1, 1, 0, 1, 2]), TRIPS)


@pytest.mark.reference
@pytest.mark.parametrize("form", ["zip", "folder", "database"])
def test_an_aequilibrae_project_gives_the_flows_of_its_tntp_twin(form, tmp_path):
    path = DATA / "gis" / "aequilibrae_sioux_falls.zip"
    shutil.unpack_archive(path, tmp_path)
    path = {"zip": path, "folder": tmp_path, "database": tmp_path / "project_database.sqlite"}[form]
    solved = el.assign(path, toll_factor=0)
    twin = el.assign(DATA / "tntp" / "SiouxFalls_net.tntp")
    assert flows(solved) == pytest.approx(flows(twin), rel=1e-6)


@pytest.mark.reference
def test_anaheims_geojson_gives_the_flows_of_its_tntp_twin():
    trips = DATA / "tntp" / "Anaheim_trips.tntp"
    solved = el.assign(DATA / "gis" / "anaheim.geojson", trips, centroids="zones")
    assert solved.beckmann == pytest.approx(1286032.171096, rel=1e-9)
    assert flows(solved) == pytest.approx(
        flows(el.assign(DATA / "tntp" / "Anaheim_net.tntp")), abs=0.1
    )
