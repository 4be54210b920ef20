"""No input is written over, a save is whole, no path leaks, and limits hold."""

import base64
import errno
import os
import re
from pathlib import Path
from xml.dom import minidom

import pytest

import equilane as el
from equilane.methods import searching
from equilane.solvers.running import checkpoint, watchdog
from support import braess, table

NETWORK = "from,to,capacity,free_flow_time\nh,b,800,4\nb,w,600,5\nh,w,500,12\nw,h,500,12\n"
DESIGN = {"count": 1, "added_capacity": 400, "objective": "z6"}
SCENARIOS = "scenario,probability,demand_scale{}\nlow,0.3,0.7{}\nhigh,0.7,1.6{}\n"


@pytest.fixture
def town(write):
    write("c/links.csv", NETWORK)
    write("c/demand.csv", "origin,destination,trips\nh,w,1400\nh,h,3\n")
    data = '[data]\nnetwork = "links.csv"\ndemand = "demand.csv"\n'
    parameters = "".join(f"{name} = {it!r}\n" for name, it in DESIGN.items())
    return write("c/case.toml", f'problem = "road-design"\n{data}[parameters]\n{parameters}').parent


def content(folder):
    return {it.name: it.read_bytes() for it in Path(folder).iterdir()}


def disk_is_full_at(name, monkeypatch):
    replace = Path.replace

    def failing(draft, path):
        if path.name == name:
            raise OSError(errno.ENOSPC, "No space left on device")
        return replace(draft, path)

    monkeypatch.setattr(Path, "replace", failing)


@pytest.mark.parametrize("force", [(), ("--force",)])
@pytest.mark.parametrize("command", ["solve c", "assign c/links.csv c/demand.csv"])
def test_out_never_writes_over_an_input(cli, town, command, force):
    before, ran = content(town), cli(*command.split(), "--out", "c", *force)
    assert (ran.code, ran.out, content(town)) == (2, "", before)
    assert "links.csv: is an input" in ran.err


def test_save_replaces_only_an_earlier_result(town, tmp_path):
    before, result = content(town), el.solve(el.build(town))
    for answer in (result, el.assign(town / "links.csv", town / "demand.csv")):
        with pytest.raises(el.InputError, match=r"links\.csv"):
            el.save(answer, town, force=True)
    assert content(town) == before
    el.save(result, tmp_path / "out")
    (tmp_path / "out" / "mine.csv").write_text("kept")
    el.save(el.assign(town / "links.csv", town / "demand.csv"), tmp_path / "out", force=True)
    assert {"mine.csv", "projects.csv"} & content(tmp_path / "out").keys() == {"mine.csv"}


def test_a_plan_that_is_scored_is_an_input(cli, town):
    cli("solve", "c", "--out", "out")
    before = content("out")
    for plan in ("design.csv", "result.json"):
        assert cli("evaluate", "c", "--design", f"out/{plan}", "--out", "out", "--force").code == 2
    assert content("out") == before


def test_a_failed_save_leaves_the_old_result(town, tmp_path, monkeypatch):
    el.save(el.solve(el.build(town)), tmp_path / "out")
    before, other = content(tmp_path / "out"), el.solve(el.build(braess(count=1, objective="z6")))
    disk_is_full_at("report.html", monkeypatch)
    with pytest.raises(el.InputError, match=r"out.report\.html: cannot be written: No space"):
        el.save(other, tmp_path / "out", force=True)
    assert content(tmp_path / "out") == before


def test_a_search_outlives_a_full_disk(cli, town, monkeypatch):
    whole = cli("solve", "c", "--method", "ga", "--json").json
    monkeypatch.setattr(checkpoint, "_SECONDS_BETWEEN_SAVES", 0)
    for name in ("checkpoint.npz", "result.json"):
        disk_is_full_at(name, monkeypatch)
    ran = cli("solve", "c", "--method", "ga", "--json", "--out", "out")
    assert (ran.code, ran.json["objective"]) == (2, whole["objective"])


@pytest.mark.parametrize(
    "command",
    [
        "solve {c}",
        "solve {c}/model.py --set demand={c}/demand.csv",
        "solve {c} --scenarios {c}/s.csv",
        "assign {c}/links.csv {c}/demand.csv",
        "sweep {c} --vary demand={c}/demand.csv,{c}/absent.csv",
    ],
)
def test_no_absolute_path_is_saved(cli, town, write, command):
    write("c/s.csv", "scenario,demand,notes\nlow,demand.csv,as counted\n")
    source = (
        "import equilane as el\ndef build(**given):\n    return el.build(el.load({!r}, **given))\n"
    )
    write("c/model.py", source.format(str(town)))
    assert cli(*(it.format(c=town) for it in command.split()), "--out", "out").code == 0
    assert [it for it, held in content("out").items() if town.parent.name.encode() in held] == []


def test_ids_come_back_as_written(tmp_path):
    links = table("from to minutes", ("007", "7", 1), ("7", "1_0", 1))
    demand = table("origin destination trips", ("007", "1_0", 10))
    case = el.load("transit-routes", links=links, demand=demand, count=1, similar_ids="distinct")
    result = el.solve(el.build(case))
    result.tables["mine"] = table("depot buses", ("01", 1), ("1e3", 2))
    loaded = el.load_result(el.save(result, tmp_path / "out"))
    assert set(loaded.tables["routes"]["stop"]) == {"007", "7", "1_0"}
    assert loaded.tables["mine"].to_numpy().tolist() == [["01", 1], ["1e3", 2]]


def test_no_name_breaks_a_picture(tmp_path):
    odd = "a\x1b$z^$"
    network = table("from to capacity free_flow_time", (odd, "b", 99, 1), ("b", odd, 99, 1))
    tables = {
        "network": network,
        "demand": table("origin destination trips", (odd, "b", 100)),
        "nodes": table("node x y", (odd, 0, 0), ("b", 1, 1)),
        "zones": table("zone persons $x^$_persons amenities", (odd, 9, 5, 1), ("b", 9, 1, 9)),
    }
    model = el.build(el.load("road-design", **tables, **DESIGN))
    for at, answer in enumerate(
        [el.solve(model), el.pareto(model, ["z6", "access_$x^$"], "exact")]
    ):
        page = (el.save(answer, tmp_path / str(at)) / "report.html").read_text("utf-8")
        pictures = re.findall(r'svg\+xml;base64,([^"]*)"', page)
        roots = {
            minidom.parseString(base64.b64decode(it)).documentElement.tagName for it in pictures
        }
        assert roots == {"svg"}


@pytest.mark.parametrize(
    "command", ["solve c", "compare c", "pareto c --objectives z6,z1", "sweep c --vary count=1"]
)
def test_a_time_limit_ends_building(cli, town, write, monkeypatch, command):
    monkeypatch.setattr(watchdog, "_BUILDING_GRACE", 0)
    write("endless.py", "def edit(model):\n    while True:\n        model.nobjectives()\n")
    ran = cli(*command.split(), "--edit", "endless.py", "--time-limit", "0.1")
    assert ran.code == 1
    assert "time limit ran out" in " ".join((ran.out + ran.err).split())


def test_the_solves_behind_regret_share_the_time_limit(cli, town, write, monkeypatch):
    limits, search = [], searching.search

    def noting(task, budget, *others):
        limits.append(budget.limit)
        return search(task, budget, *others)

    monkeypatch.setattr(searching, "search", noting)
    write("s.csv", SCENARIOS.format("", "", ""))
    cli("solve", "c", "--scenarios", "s.csv", "--risk", "regret", "--time-limit", 1000)
    assert max(limits[:2]) <= 1000 / 3
    assert limits[2] == 1000


@pytest.mark.parametrize(
    "command", ["solve c --method milp", "export c m.lp", "export c m.lp --follower"]
)
def test_too_many_segments_are_refused(cli, town, command):
    assert cli(*command.split(), "--segments", 10_000_000).code == 2
    ran = cli(*command.split(), "--segments", 1_000_000)
    assert "4,000,000 links × segments is past the limit" in ran.err
    assert not os.path.exists("m.lp")


def test_scenarios_may_have_notes_but_no_slip_in_a_name(cli, town, write):
    def solved(*cells):
        write("s.csv", SCENARIOS.format(*cells))
        return cli("solve", "c", "--scenarios", "s.csv", "--json")

    plain, noted = solved("", "", "").json, solved(",notes", ",slow growth", ",port").json
    assert noted["objective"] == plain["objective"]
    assert "notes were not read" in " ".join(noted["warnings"])
    assert "Did you mean 'objective'" in solved(",objectve", ",z6", ",z6").err
    assert "unknown parameter 'capacity'" in solved(",capacity", ",1", ",2").err


def test_check_lists_every_scenarios_problems(cli, town, write):
    write("s.csv", "scenario,probability,demand_scale\nlow,30,0.7\nmid,50,1\nhigh,20,1.6\n")
    assert len(cli("check", "c", "--scenarios", "s.csv", "--json").json["problems"]) == 3
    write("s.csv", "scenario,demand_scale,count\nlow,-1,1\nhigh,1,many\n")
    assert len(cli("check", "c", "--scenarios", "s.csv", "--json").json["problems"]) == 2
