import errno
import json
import os
import subprocess
import sys
from pathlib import Path

import highspy
import pandas as pd
import pytest

import equilane as el
from support import ROOT, table

QUICK = ("sioux-falls-ej", "--set", "count=1")


def test_json_is_one_object_with_the_contracts_keys(cli):
    Path("edit.py").write_text(
        "print('chatter')\ndef edit(model):\n    model.build['2-6'].fix(0)\n", "utf-8"
    )
    result = cli("solve", *QUICK, "--edit", "edit.py", "--json").json
    keys = "format problem method status sense objective bound gap design metrics seconds warnings"
    keys += " parameters seed versions input_hashes"
    assert set(keys.split()) <= set(result)
    assert (
        result["status"],
        result["design"]["build"]["2-6"],
        sum(result["design"]["build"].values()),
    ) == ("optimal", 0, 1)
    assert {f"z{k}{when}" for k in range(1, 10) for when in ("", "_before")} <= set(
        result["metrics"]
    )
    assert {"case.toml", "demand.csv", "edit.py"} <= set(result["input_hashes"])


def test_compare_prints_the_plan_the_groups_and_one_table(cli):
    out = cli("compare", *QUICK, "--seeds", 2).out
    for expected in (
        "Widen 2-6.",
        "protected",
        "proven optimal",
        "gap to best",
        "seeds found",
        "evaluations",
    ):
        assert expected in out


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["solve", "sioux-falls"], "Did you mean 'sioux-falls-ej'"),
        (["solve", *QUICK, "--set", "cuont=2"], "unknown parameter 'cuont'. Did you mean 'count'"),
        (
            ["solve", "sioux-falls-ej", "--set", "count=77"],
            "`count` is 77, but there are only 76 candidates",
        ),
        (["solve", "sioux-falls-ej", "--set", "count"], "expected NAME=VALUE"),
        (["solve", *QUICK, "--set", "objective=z10"], "`objective` is 'z10'"),
        (["solve", *QUICK, "--method", "exakt"], "Did you mean 'exact'"),
        (["solve", *QUICK, "--time-limit", "-1"], "`time_limit` must be"),
        (["solve", *QUICK, "--edit", "broken.py"], "broken.py, line 2: KeyError"),
        (["solve", "grid-signals", "--method", "enumerate"], "cannot list the values of green"),
        (["evaluate", *QUICK, "--design", "plan.json"], "plan.json: build: unknown index '2-66'"),
        (["assign", "nowhere.tntp"], "there is no such file"),
        (["report", "plan.json"], "has format None"),
        (["pareto", *QUICK, "--objectives", "z6,gini"], "unknown metric 'gini'"),
        (["sweep", *QUICK, "--vary", "cout=1,2"], "Did you mean 'count'"),
    ],
)
def test_bad_input_is_one_message_and_exit_code_2(cli, arguments, message):
    Path("broken.py").write_text("def edit(model):\n    model.roads.time[1, 6]\n", "utf-8")
    Path("plan.json").write_text('{"build": {"2-66": 1}}', "utf-8")
    ran = cli(*arguments)
    assert (ran.code, ran.out, ran.err.count("Error: ") - ran.err.count("KeyError: ")) == (2, "", 1)
    assert message in ran.err


def test_an_infeasible_model_is_a_status_and_exit_code_1(cli):
    ran = cli("solve", "sioux-falls-ej", "--set", "budget=2", "--json", "--out", "out")
    assert (ran.code, ran.json["status"]) == (1, "infeasible")
    assert "No plan meets the constraints" in Path("out/report.html").read_text("utf-8")


def test_check_lists_every_problem_with_its_place(cli):
    cli("new", "sioux-falls-ej", "case")
    assert cli("check", "case").code == 0
    for name, old, new in [
        ("network.csv", "1,2,25900.20064,6", "1,2,wide,-6"),
        ("demand.csv", "2,6,500,0.25", "2,66,500,0.25"),
        ("demand.csv", "3,6,1860,0.1", "3,6,1860,10"),
        ("case.toml", "count = 3", "cuont = 3"),
    ]:
        Path("case", name).write_text(
            Path("case", name).read_text("utf-8").replace(old, new), "utf-8"
        )
    ran = cli("check", "case", "--json")
    assert ran.code == 2
    assert sorted(
        problem.partition(": ")[0].replace(os.sep, "/") for problem in ran.json["problems"]
    ) == [
        "case/case.toml, line 15",
        "case/demand.csv, line 5, column 'destination'",
        "case/demand.csv, line 8, column 'protected_share'",
        "case/network.csv, line 2, column 'capacity'",
        "case/network.csv, line 2, column 'free_flow_time'",
    ]


def test_nothing_is_replaced_without_force(cli):
    for command in (["solve", *QUICK, "--out", "out"], ["export", *QUICK, "plan.lp"]):
        assert [cli(*command, *extra).code for extra in ([], [], ["--force"])] == [0, 2, 0]
    assert cli("new", "sioux-falls-ej", "out").code == 2
    assert (
        cli(
            "solve", "toll-corridor", "--set", "value_measures=false", "--out", "out", "--force"
        ).code
        == 0
    )
    assert not Path("out/projects.csv").exists()


def test_a_full_disk_keeps_the_old_result_and_prints_the_new(cli, monkeypatch):
    cli("solve", *QUICK, "--out", "out")
    old = {path.name: path.read_bytes() for path in Path("out").iterdir()}

    def fail(descriptor):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(os, "fsync", fail)
    ran = cli("solve", *QUICK, "--set", "objective=z7", "--out", "out", "--force")
    assert ran.code == 2
    assert "result.json: cannot be written: No space left" in ran.err
    assert "Widen" in ran.out
    assert {path.name: path.read_bytes() for path in Path("out").iterdir()} == old


def test_a_solver_failure_is_a_message(cli, monkeypatch):
    monkeypatch.setattr(highspy.Highs, "addRows", lambda *_: highspy.HighsStatus.kError)
    ran = cli("solve", *QUICK, "--method", "milp")
    assert (ran.code, ran.out) == (1, "")
    assert "Error: HiGHS refused the constraints" in ran.err


def test_names_stay_text_in_reports_and_spreadsheets(tmp_path):
    start, end = "=1+1", "<script>alert(1)</script>$x^$"
    case = el.load(
        "road-design",
        network=table("from to capacity free_flow_time", (start, end, 10, 1), (end, "007", 10, 1)),
        demand=table("origin destination trips", (start, "007", 20)),
        nodes=table("node x y", (start, 0, 0), (end, 1, 1), ("007", 2, 0)),
        added_capacity=5,
    )
    model = el.build(case)
    result = el.solve(model)
    el.save(result, tmp_path)
    assert "<script" not in (tmp_path / "report.html").read_text("utf-8")
    assert pd.read_csv(tmp_path / "links.csv")["from"][0] == "'=1+1"
    assert el.evaluate(model, tmp_path / "design.csv").objective == result.objective
    stored = el.load_result(tmp_path)
    assert stored.to_dict() == result.to_dict()
    assert stored.tables["links"]["to"].tolist() == [end, "007"]
    feature = json.loads((tmp_path / "links.geojson").read_text("utf-8"))["features"][0]
    assert (feature["geometry"]["coordinates"], feature["properties"]["flow"]) == (
        [[0, 0], [1, 1]],
        20,
    )
    assert "<script" not in result._repr_html_()


def test_assign_saves_links_and_a_report(cli):
    cli("new", "grid-signals", "grid")
    figures = cli(
        "assign",
        "grid/network.csv",
        "grid/demand.csv",
        "--set",
        "nodes=grid/nodes.csv",
        "--json",
        "--out",
        "out",
    ).json
    assert {"beckmann", "total_time", "relative_gap", "iterations", "seconds"} <= set(figures)
    assert {path.name for path in Path("out").iterdir()} == {
        "result.json",
        "links.csv",
        "links.geojson",
        "layers.gpkg",
        "report.html",
    }
    assert el.load_result("out").to_dict()["beckmann"] == figures["beckmann"]


def test_files_of_a_later_format_are_refused_and_format_1_still_opens(cli):
    stored = ROOT / "tests" / "format_1"
    assert el.load_result(stored).objective == pytest.approx(el.solve(el.build(stored)).objective)
    assert cli("report", stored, "--out", "old.html").code == 0
    Path("case.toml").write_text('format = 2\nproblem = "road-design"\n', "utf-8")
    assert "case.toml, line 1: this release reads format 1, not 2" in cli("solve", ".").err


def test_help_imports_no_heavy_library():
    heavy = {"numpy", "pandas", "pyomo.core", "numba", "pydantic"}
    program = f"import sys, equilane.cli.app; print(*{heavy} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-P", "-c", program], text=True).strip() == ""


def test_every_public_name_exists():
    assert all(getattr(el, name) is not None for name in el.__all__)
