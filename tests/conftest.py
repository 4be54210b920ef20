import os

# Tests run side by side, where BLAS threads only get in each other's way.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import json
import shutil
from dataclasses import dataclass

import pytest
from hypothesis import HealthCheck, settings
from playwright.sync_api import sync_playwright

from equilane.cli.app import main
from support import DATA, fill_the_cache_of_constants

# No test may pass or fail by how many ran before it.
fill_the_cache_of_constants()
settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


# `make test-quick` runs these files: some of each package, which take a few seconds apiece.
QUICK = """
    pyomo_internals tracing equity zones cautions ipopt numba_internals kernel_parts
    right_or_refused joined_feeds faults layers saved_forms planners_files equilibrium
    even_responses road_design transit_network fingerprint infinite_times given_helpers edits
    other_solvers ga tree shortcuts regions studies model_files newcomers
""".split()  # noqa: SIM905


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    for item in items:
        if item.path.stem.removeprefix("test_") in QUICK and "browser" not in item.fixturenames:
            item.add_marker("quick")


def pytest_runtest_setup(item):
    if item.get_closest_marker("reference") and not DATA.is_dir():
        pytest.skip(f"the public data is not in {DATA}")


@dataclass
class Ran:
    code: int
    out: str
    err: str

    @property
    def json(self):
        return json.loads(self.out)


@pytest.fixture
def cli(capsys, tmp_path, monkeypatch):
    """Runs a command in this process, in an empty folder."""
    monkeypatch.chdir(tmp_path)

    def run(*arguments):
        capsys.readouterr()
        with pytest.raises(SystemExit) as ended:
            main([str(argument) for argument in arguments])
        return Ran(ended.value.code or 0, *capsys.readouterr())

    return run


@pytest.fixture
def write(tmp_path):
    def to(name, content):
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).write_bytes(content if isinstance(content, bytes) else content.encode())
        return tmp_path / name

    return to


@pytest.fixture(scope="module")
def browser():
    if (chromium := shutil.which("chromium") or shutil.which("chromium-browser")) is None:
        yield None
        return
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(
            executable_path=chromium, args=["--disable-background-networking"]
        )
