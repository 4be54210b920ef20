"""Code pages, long cells, formulas and ids, as other programs save them."""

from itertools import pairwise

import h5py
import numpy as np
import openpyxl
import pandas as pd
import pytest

import equilane as el
from support import table

HEADER = "from,to,capacity,free_flow_time"


def chain(names):
    rows = "".join(f"{a},{b},100,1\n" for a, b in pairwise(names))
    return f"{HEADER}\n{rows}", f"origin,destination,trips\n{names[0]},{names[-1]},1\n"


@pytest.mark.parametrize(
    ("code_page", "names"),
    [
        ("cp1252", "Évora São_João Málaga Besançon Köln"),
        ("cp1252", "Tromsø Århus Växjö Straße"),
        ("cp1251", "Москва Тверская_улица Ленинский_проспект Вокзал Северный_мост"),
        ("cp1250", "Plzeň Přerov České_Budějovice Děčín Wrocław"),
        ("cp1253", "Αθήνα Θεσσαλονίκη Πειραιάς Λεωφόρος_Συγγρού Πάτρα"),
        ("cp932", "東京駅 新宿三丁目 さくら通り みなとみらい 品川"),
    ],
)
def test_a_code_page_is_never_guessed(write, code_page, names):
    names = [name.replace("_", " ") for name in names.split()]
    files = [write(f"{at}.csv", it.encode(code_page)) for at, it in enumerate(chain(names))]
    with pytest.raises(el.InputError, match=r"0.csv, line 2: is not UTF-8.*encoding=cp1252"):
        el.assign(*files)
    assert list(el.assign(*files, encoding=code_page).network.nodes) == names


def test_a_stated_code_page_is_used_with_no_notice(write):
    files = [write(f"{at}.csv", it.encode("cp852")) for at, it in enumerate(chain(["č", "b"]))]
    solved = el.assign(*files, encoding="cp852")
    assert (list(solved.network.nodes), solved.warnings) == (["č", "b"], [])
    with pytest.raises(el.InputError, match="is not a code page"):
        el.load("sioux-falls-ej", encoding="klingon")


def test_a_long_cell_is_read_and_an_open_quote_is_not(write):
    trips = table("origin destination trips", ("a", "b", 1))
    line = "LINESTRING (" + "1.5 2.5, " * 40_000 + "0 0)"
    text = f'{HEADER},geometry\na,b,1e9,2,"{line}"\nb,a,1,1,\n'
    assert el.assign(write("n.csv", text), trips).total_time == 2
    with pytest.raises(el.InputError, match="line 2: a quote opens here, and never closes"):
        el.assign(write("n.csv", text.replace(')"', ")")), trips)


def test_a_sheets_own_numbers_stay_exact_beside_text_with_decimal_commas(tmp_path):
    book = openpyxl.Workbook()
    for row in (HEADER.split(","), ["a", "b", "1.600", 1.234], ["b", "c", 1.5, "4,5"]):
        book.active.append(row)
    book.save(tmp_path / "n.xlsx")
    trips = table("origin destination trips", ("a", "c", 1))
    links = el.read_traffic(tmp_path / "n.xlsx", trips)[0].links
    assert [(it.capacity, it.free_flow_time) for it in links] == [(1600, 1.234), (1.5, 4.5)]


def test_a_list_in_another_column_does_not_set_the_decimal_mark(write):
    network = write("n.csv", f'{HEADER},bus_lines\na,b,1000,1.234,"1,2"\n')
    assert el.read_traffic(network, write("d.csv", chain("ab")[1]))[0].links[0].length == 1.234


def test_one_column_saved_as_decimals_names_the_same_nodes(write):
    network = write("n.csv", f"{HEADER}\n1,2.0,1e9,1\n2,3.0,1e9,2\n")
    assert el.assign(network, write("d.csv", chain(["1.0", "3.0"])[1])).total_time == 3


@pytest.mark.parametrize("name", ["=1", "=SUM(A1)", "'=quoted", "@home", "+x", "-1"])
def test_an_id_like_a_formula_stays_text_and_reads_back(tmp_path, name):
    guard = "'" * name.startswith("'")
    network = table(HEADER.split(","), (guard + name, "b", 1, 1))
    trips = table("origin destination trips", (guard + name, "b", 1))
    model = el.build(el.load("road-design", network=network, demand=trips, added_capacity=1))
    el.save(result := el.solve(model), tmp_path)
    assert (tmp_path / "trips.csv").read_text("utf-8").splitlines()[1][0] == "'" or name == "-1"
    assert el.load_result(tmp_path).tables["trips"]["origin"].tolist() == [name]
    assert el.read_traffic(network, tmp_path / "trips.csv")[1].pairs == ((name, "b"),)
    assert el.evaluate(model, tmp_path / "design.csv").design == result.design


@pytest.mark.parametrize("mark", [-1, 99999.9, np.nan])
def test_an_omx_cell_marked_as_missing_is_no_trips(write, tmp_path, mark):
    with h5py.File(tmp_path / "t.omx", "w") as omx:
        omx["data/am"] = np.array([[0, 5, mark], [mark, 0, 0]], dtype=np.float32)
        omx["data/am"].attrs["NA"] = mark
        omx["lookup/rows"], omx["lookup/columns"] = [1, 2], [1, 2, 3]
    solved = el.assign(write("n.csv", chain("123")[0]), tmp_path / "t.omx")
    assert solved.flow.tolist() == [5, 0]
    assert "2 cells" in solved.warnings[0]


def test_omx_lookups_that_both_fit_must_be_named(write, tmp_path):
    with h5py.File(tmp_path / "t.omx", "w") as omx:
        omx["data/am"] = [[0, 5, 0], [0, 0, 0], [0, 0, 0]]
        omx["lookup/new"], omx["lookup/old"] = [1, 2, 3], [2, 3, 1]
    files = write("n.csv", chain("123")[0]), tmp_path / "t.omx"
    with pytest.raises(el.InputError, match="--set omx_lookup=new"):
        el.assign(*files)
    assert el.assign(*files, omx_lookup="old").flow.tolist() == [0, 5]


@pytest.mark.parametrize(
    ("right", "slip"), [("bridge", "brdige"), ("Main St", "MainSt"), (105, 150)]
)
def test_a_mistyped_node_is_pointed_out(right, slip):
    rows = [("a", right), (slip, "z"), ("a", "z")]
    network = pd.DataFrame(rows, columns=["from", "to"]).assign(capacity=1, free_flow_time=1)
    with pytest.raises(el.InputError, match=f"'{right}' is nearly '{slip}'"):
        el.assign(network, table("origin destination trips", ("a", "z", 1)))
