import shutil
import subprocess
import sys
import zipfile
from importlib.metadata import version

import equilane as el
from support import ROOT

PACKAGES = [path.parent.name for path in ROOT.glob("*/__init__.py")]


def test_the_wheel_holds_every_module_and_data_file_and_runs(tmp_path):
    source = shutil.copytree(
        ROOT,
        tmp_path / "source",
        ignore=shutil.ignore_patterns(".*", "__pycache__", "build", "*.egg-info"),
    )
    subprocess.run(
        [sys.executable, "-m", "build", "--wheel", "--no-isolation", "--outdir", tmp_path, source],
        check=True,
        capture_output=True,
    )
    with zipfile.ZipFile(next(tmp_path.glob("*.whl"))) as wheel:
        packed = {
            name.removeprefix("equilane/")
            for name in wheel.namelist()
            if name.startswith("equilane/")
        }
        wheel.extractall(tmp_path / "installed")
    files = [
        path for package in PACKAGES for path in (source / package).rglob("*") if path.is_file()
    ]
    assert packed == {path.relative_to(source).as_posix() for path in files} | {
        "__init__.py",
        "__main__.py",
        "__init__.pyi",
        "py.typed",
    }
    program = "import equilane as el; print(el.__file__, el.load('regional-1').problem)"
    printed = subprocess.check_output(
        [sys.executable, "-c", program], cwd=tmp_path / "installed", text=True
    )
    assert "installed" in printed
    assert "road-accessibility" in printed


def test_there_is_one_version():
    assert el.__version__ == version("equilane")
    assert f"version: {el.__version__}\n" in (ROOT / "CITATION.cff").read_text("utf-8")
