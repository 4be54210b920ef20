"""The manual's commands and snippets run, in order, and its lists are whole."""

import functools
import itertools
import math
import re
import runpy
import shlex
import socket
import subprocess
import sys
import zipfile
from pathlib import Path

import pytest

import equilane as el
from equilane.instances.roads import ROAD_TABLES
from equilane.methods.problems import PROBLEMS
from equilane.models import limits
from equilane.models.case import NetworkParameters
from support import ROOT
from synthetic_feed import FEED, ZONES

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r'^```(\w*)(?: title="(.+?)")?\n(.*?)^```', re.MULTILINE | re.DOTALL)
RECIPE = re.compile(r"^(\S+):.*\n((?:\t.*\n)+)", re.MULTILINE)


@pytest.fixture
def shell(cli):
    """Runs one line of a page, and returns what it printed."""
    with zipfile.ZipFile("feed.zip", "w") as archive:
        for name, text in FEED.items():
            archive.writestr(name, text)
    Path("zones.csv").write_text(ZONES, "utf-8")
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = probe.getsockname()[1]
    servers = []

    def run(line):
        program, *arguments = shlex.split(line.replace("8786", str(port)), comments=True)
        if program == "make":
            # Read, not run, as a machine may have no `make`.
            recipes = dict(RECIPE.findall((ROOT / "Makefile").read_text("utf-8")))
            return "".join(map(run, re.findall(r"/(equilane .*)", recipes[arguments[0]])))
        if program == "equilane":
            ran = cli(*arguments)
            assert ran.code == 0, f"{line}\n{ran.err}"
            return ran.out
        if program == "dask":
            servers.append(subprocess.Popen([sys.executable, "-m", program, *arguments[:-1]]))
            return ""
        assert program == "python", f"no test runs: {line}"
        if arguments[0].startswith("benchmarks/"):
            usage = subprocess.check_output(
                [sys.executable, arguments[0], "-h"], cwd=ROOT, text=True
            )
            assert usage.startswith("usage:")
            assert all(word in usage for word in arguments[1:] if re.fullmatch("[a-z_-]+", word))
            return ""
        return subprocess.check_output([sys.executable, *arguments], text=True)

    yield run
    for server in reversed(servers):
        server.terminate()
        server.wait()


def without_effort(output):
    """The last two columns of a comparison are evaluations and seconds."""
    rows = [line.split() for line in output.splitlines() if line.strip(" ─")]
    return [row[:-2] if row[0] in ("exact", "ga") else row for row in rows]


@pytest.mark.parametrize(
    "page", [it for it in PAGES if BLOCK.search(it.read_text("utf-8"))], ids=lambda page: page.name
)
def test_every_command_and_snippet_runs(page, shell):
    scope, printed = {}, ""
    for language, title, code in BLOCK.findall(page.read_text("utf-8")):
        if title:
            Path(title).parent.mkdir(exist_ok=True)
            Path(title).write_text(code, "utf-8")
        elif language == "python":
            exec(compile(code, page.name, "exec"), scope)
        elif language == "sh":
            printed = "".join(map(shell, code.splitlines()))
        elif language != "math":
            assert language == "text"
            assert without_effort(code) == without_effort(printed)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target, heading in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        path = page.parent / target if target else page
        assert path.exists()
        if heading:
            headings = re.findall("(?m)^#+ (.*)", path.read_text("utf-8").lower())
            assert heading in [re.sub(r"[^\w -]", "", it).replace(" ", "-") for it in headings]


@pytest.mark.parametrize("problem", PROBLEMS)
def test_a_problems_page_names_each_parameter_and_table(problem):
    page = "signal-timing" if problem == "capacity-design" else problem
    text, reader = (ROOT / "docs" / f"{page}.md").read_text("utf-8"), PROBLEMS[problem].reader
    shared = {*NetworkParameters.model_fields, *ROAD_TABLES}
    names = {*reader.PARAMETERS.model_fields, *reader.TABLES} - shared
    assert [name for name in names if f"`{name}`" not in text] == []


def test_the_limits_and_network_parameters_are_stated():
    text = (ROOT / "docs" / "files.md").read_text("utf-8")
    sizes = [it.most for it in vars(limits).values() if isinstance(it, limits.Limit)]
    assert [size for size in sizes if f"| {size:,} |" not in text] == []
    text += "".join(
        (ROOT / "docs" / f"{page}.md").read_text("utf-8") for page in ("city", "judging")
    )
    names = [*NetworkParameters.model_fields, *ROAD_TABLES]
    assert [name for name in names if not re.search(f"`{name}[`=]", text)] == []


@pytest.fixture
def example(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return lambda name: runpy.run_path(str(ROOT / "examples" / f"{name}.py"))


def test_the_edited_example_keeps_its_street_quiet(example):
    model = example("edit_and_compare")["model"]
    assert model.roads.flow["10-16"].value <= 1.05 * model.roads.flow_before["10-16"].value
    assert "quiet_street" in Path("edited.mps").read_text("utf-8")


def test_the_fuzzy_example_is_as_satisfied_as_its_weakest_goal(example):
    result = example("fuzzy_road_design")["result"]
    ratio = (result.tables["trips"]["time"] / result.tables["trips"]["time_before"]).max()
    goals = (26 - result.metrics["z6"]) / 5, (1 - ratio) / 0.2
    assert (result.status, result.objective) == ("optimal", pytest.approx(min(goals)))


def test_the_new_problems_tolls_beat_a_grid_of_tolls(example):
    scope = example("congestion_tolls")
    grid = [
        el.evaluate(scope["m"], {"toll": {"bridge-centre": one / 2, "suburb-bridge": other / 2}})
        for one in range(5)
        for other in range(16)
    ]
    best = min(it.objective for it in grid if it.status == "feasible")
    assert scope["result"].objective <= best < scope["result"].metrics["total_time_before"]


def test_the_logit_examples_flows_follow_the_logit_formula(example):
    scope = example("logit_tolls")
    model, minutes, capacity = scope["m"], scope["MINUTES"], scope["CAPACITY"]
    flow = model.travellers.flow.extract_values()
    tolls = {"ring road": 0} | model.toll.extract_values()
    cost = {r: minutes[r] * (1 + 0.15 * (x / capacity[r]) ** 4) + tolls[r] for r, x in flow.items()}
    weight = {r: math.exp(-it / scope["SPREAD"]) for r, it in cost.items()}
    assert flow == pytest.approx({r: 3 * it / sum(weight.values()) for r, it in weight.items()})
    assert scope["result"].status == "optimal"
    assert scope["result"].objective < scope["result"].metrics["total_time_before"]


def test_the_hard_capacity_sends_the_rest_round_the_ring(example):
    scope = example("hard_capacities")
    ring = 7 * (1 + 0.15 * (600 / 500) ** 4) + 8 * (1 + 0.15 * (600 / 700) ** 4)
    assert scope["result"].design["build"]["ring-centre"] == 1
    assert (scope["result"].status, scope["result"].objective) == ("optimal", pytest.approx(ring))
    assert scope["queue"] > 1


def test_the_years_example_finds_the_best_of_all_timetables(example):
    ran = example("build_by_year")
    costs = dict(zip(ran["projects"]["project"], ran["projects"]["cost"], strict=True))

    @functools.cache
    def time(year, plan):
        return el.evaluate(ran["models"][year], {"build": list(plan)}).objective

    def value(years):
        opens = dict(zip(costs, years, strict=True))
        for year, most in ran["budget"].items():
            if sum(costs[it] for it in costs if opens[it] == year) > most:
                return math.inf
        plans = {year: tuple(it for it in costs if opens[it] <= year) for year in ran["weights"]}
        return sum(weight * time(year, plans[year]) for year, weight in ran["weights"].items())

    best = min(map(value, itertools.product([*ran["budget"], math.inf], repeat=len(costs))))
    assert (ran["result"].status, ran["result"].objective) == ("optimal", pytest.approx(best))
