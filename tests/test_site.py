"""The manual builds into a site, which runs the tutorial in a Jupyter kernel."""

import functools
import http.server
import inspect
import pydoc
import re
import runpy
import subprocess
import sys
import threading

import nbformat
import pytest
from nbclient import NotebookClient

from equilane.solvers.ipopt import has_cyipopt
from support import ROOT

REFERENCE = runpy.run_path(str(ROOT / "docs" / "site" / "make_api.py"))


def test_the_reference_is_made_from_todays_docstrings():
    for page, text in REFERENCE["made"]().items():
        assert page.read_text("utf-8") == text, "run: python docs/site/make_api.py"


def test_help_explains_each_argument_and_field():
    unexplained = {}
    for path, item in REFERENCE["public_names"]().items():
        if inspect.isfunction(item):
            names = set(inspect.signature(item).parameters) - {"model", "m"}
        elif path.endswith("Parameters"):
            shown = re.findall(r"`(\w+)`: \S", pydoc.render_doc(item()))
            assert sorted(shown) == sorted(item.model_fields)
            continue
        elif inspect.isclass(item):
            names = set(inspect.get_annotations(item))
        else:
            continue
        if missing := {it for it in names if it[0] != "_"} - set(re.findall(r"\w+", item.__doc__)):
            unexplained[path] = missing
    assert unexplained == {}


def test_a_notebook_shows_progress_on_one_line_and_then_clears_it(tmp_path):
    cell = """
import equilane as el
from equilane.solvers.running import progress
progress._QUIET_SECONDS = progress._SECONDS_BETWEEN_LINES = 0
model = el.build(el.load("sioux-falls-ej", count=1))
"""
    calls = (
        "el.solve(model, 'ga');",
        "el.compare(model, seeds=1);",
        "el.pareto(model, ['z5', 'z7'], 'nsga2', generations=2);",
        "el.sweep('sioux-falls-ej', {'count': [1]});",
        "el.solve(model, 'ga', progress=[].append);",
    )
    lines = [[] for _ in range(1 + len(calls))]

    class Watching(NotebookClient):
        def process_message(self, message, cell, index):
            if message["msg_type"].endswith("display_data"):
                lines[index].append(message["content"]["data"]["text/plain"])
            return super().process_message(message, cell, index)

    notebook = nbformat.v4.new_notebook(cells=list(map(nbformat.v4.new_code_cell, (cell, *calls))))
    Watching(notebook, resources={"metadata": {"path": tmp_path}}).execute()
    stages = "GA", "GA", "NSGA", "Sweep: 1 of 1"
    for stage, own, ran in zip(stages, lines[1:], notebook.cells[1:], strict=False):
        assert any(it.startswith(stage) for it in own), own
        assert [it["data"]["text/plain"] for it in ran.outputs] == [""]
    assert lines[-1] == []


def test_the_site_has_the_tutorials_results_formulas_and_a_search(tmp_path, browser):
    """Zensical is strict here, so a broken link or anchor fails the build."""
    build = [sys.executable, "docs/site/build.py", tmp_path]
    subprocess.run(build, cwd=ROOT, check=True)
    tutorial = (tmp_path / "tutorial.html").read_text("utf-8")
    assert tutorial.count("proven optimal") >= 2
    assert "minimize z5" in tutorial
    assert re.search(r"Widen 2-6 and 13-24.{,20}Objective 0.93", tutorial, re.DOTALL)
    assert tutorial.count("pictures/tutorial-") == 2
    if browser is None:
        pytest.skip("all passed but the check in Chromium, which is not installed")
    files = functools.partial(http.server.SimpleHTTPRequestHandler, directory=tmp_path)
    with http.server.ThreadingHTTPServer(("127.0.0.1", 0), files) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        page = browser.new_page()
        page.goto(f"http://127.0.0.1:{server.server_port}/road-design.html")
        assert page.locator("mfrac").first.bounding_box()["height"] > 20
        found = page.locator("a[href*='scenarios.html']", has_text="regret")
        assert found.count() == 0
        page.locator(".md-search__button").click()
        page.get_by_placeholder("Search").last.press_sequentially("regret")
        found.first.wait_for()
        page.close()
        server.shutdown()


@pytest.mark.skipif(sys.platform != "linux" or not has_cyipopt(), reason="needs Linux and cyipopt")
def test_metis_4_is_not_loaded_beside_cyipopt():
    script = (
        "import equilane as el; el.solve(el.build('river-crossings'), 'ipopt', starts=1);"
        "print(open('/proc/self/maps').read())"
    )
    libraries = subprocess.check_output([sys.executable, "-c", script], text=True)
    assert "libipopt" in libraries
    assert "libcoinmetis" not in libraries
