"""The manual builds into a site, which runs the tutorial in a Jupyter kernel."""

import functools
import http.server
import runpy
import subprocess
import sys
import threading

import pytest

from equilane.solvers.backends.ipopt import has_cyipopt
from support import ROOT


def test_the_reference_is_made_from_todays_docstrings():
    made = runpy.run_path(str(ROOT / "docs" / "site" / "make_api.py"))
    assert made["PAGE"].read_text("utf-8") == made["text"](), "run: python docs/site/make_api.py"


def test_the_site_has_the_tutorials_results_formulas_and_a_search(tmp_path, browser):
    """MkDocs is strict here, so a broken link or anchor fails the build."""
    build = [sys.executable, "-m", "mkdocs", "build", "--quiet", "--site-dir", tmp_path]
    subprocess.run(build, cwd=ROOT, check=True)
    tutorial = (tmp_path / "tutorial.html").read_text("utf-8")
    assert tutorial.count("proven optimal") >= 2
    assert tutorial.count("pictures/tutorial-") == 2
    if browser is None:
        pytest.skip("all passed but the check in Chromium, which is not installed")
    files = functools.partial(http.server.SimpleHTTPRequestHandler, directory=tmp_path)
    with http.server.ThreadingHTTPServer(("127.0.0.1", 0), files) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        page = browser.new_page()
        page.goto(f"http://127.0.0.1:{server.server_port}/road-design.html")
        assert page.locator("mfrac").first.bounding_box()["height"] > 20
        page.locator("input[name=query]").press_sequentially("regret")
        page.wait_for_selector(".md-search-result__link[href*='scenarios.html']")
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
