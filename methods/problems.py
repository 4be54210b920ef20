"""The registry of problems, and the way from a case's name to its Pyomo model."""

import re
import shutil
from dataclasses import dataclass
from importlib import import_module
from pathlib import Path
from types import ModuleType
from typing import TYPE_CHECKING, Any, Protocol

from ..instances.case_file import BUNDLED, CaseFile, bundled_cases, find_case
from ..instances.tables.sources import Sources, reading, split_part
from ..models.case import Case, Parameters
from ..models.errors import InputError, unknown
from ..models.ga_settings import DUTHIE_WALLER, FERGUSON, GASettings
from .scripts import ModelFile, is_model_file

if TYPE_CHECKING:
    from ..reports.summaries.summary import Summary


class Reader(Protocol):
    """A module of `instances`."""

    PARAMETERS: type[Parameters]
    TABLES: Any

    def read(self, file: CaseFile, parameters: Any) -> Any: ...


class Summarizer(Protocol):
    """A module of `reports.summaries`."""

    # The components that it needs. A model that lacks one gets the general summary.
    READS: tuple[str, ...]

    def summarize(self, model: Any, result: Any, resolve: Any) -> "Summary": ...


@dataclass(frozen=True)
class Problem:
    """Its three modules share one name. Each is imported when used, as reading needs no Pyomo."""

    module: str
    # What the preset `paper` stands for.
    paper_ga: GASettings = DUTHIE_WALLER

    @property
    def reader(self) -> Reader:
        return import_module(f"..instances.{self.module}", __package__)

    @property
    def formulation(self) -> ModuleType:
        return import_module(f"..formulations.{self.module}", __package__)

    @property
    def summarizer(self) -> Summarizer:
        return import_module(f"..reports.summaries.{self.module}", __package__)


PROBLEMS = {
    "road-design": Problem("road_design"),
    "signal-timing": Problem("signal_timing"),
    "capacity-design": Problem("capacity_design"),
    "road-pricing": Problem("road_pricing"),
    "toll-road": Problem("toll_road"),
    "road-accessibility": Problem("road_accessibility"),
    "transit-frequency": Problem("transit_frequency", paper_ga=FERGUSON),
    "transit-network": Problem("transit_network"),
    "transit-routes": Problem("transit_routes"),
    "multimodal": Problem("multimodal"),
}

_BUILD = '''

def build(**parameters):
    """The model of the case beside this file. `equilane solve model.py` calls it."""
    return el.build(el.load(Path(__file__).parent, **parameters), formulate=formulate)
'''


def open_case(case: str | Path, sources: Sources | None = None) -> CaseFile:
    if str(case) in PROBLEMS and not Path(case, "case.toml").exists():
        return CaseFile(Path(case), sources or Sources(), str(case))
    file = CaseFile.read(find_case(case), sources or Sources())
    if file.problem not in PROBLEMS:
        file.refuse("problem", unknown("problem", file.problem, PROBLEMS))
    return file


def load(case: str | Path, /, **settings: Any) -> Any:
    """Read and check a `case`: a bundled name, a folder that holds `case.toml`, or a TOML file.

    `equilane list` names the bundled cases. The keywords in `settings` replace parameters, and
    tables too, as paths or DataFrames. With all tables given so, `case` may be the name of a
    problem. For a `.py` file, they go to its `build(**parameters)`.

    Returns a case for `build`, with its `data`, `parameters` and `warnings`.
    `help(case.parameters)` explains each parameter that its problem takes.
    """
    if is_model_file(case):
        return ModelFile.read(Path(case), settings)
    with reading() as sources:
        file = open_case(case, sources)
        reader = PROBLEMS[file.problem].reader
        file.override(settings, reader.TABLES, reader.PARAMETERS.alternatives)
        parameters = file.parameters(reader.PARAMETERS)
        file.check_tables(reader.TABLES)
        data = reader.read(file, parameters)
    warnings = tuple(dict.fromkeys(sources.warnings))
    name = file.path.absolute().parent.name if file.path.name == "case.toml" else file.path.stem
    beside = file.path.with_name("model.py")
    model_file = str(beside) if file.path.is_file() and beside.is_file() else ""
    files = sources.headers.account(sources.opened, sources.seen)
    about = sources.hashes, warnings, file.description, model_file, files, file.assumptions
    return Case(name, file.problem, data, parameters, *about)


def settings_of(case: str | Path) -> tuple[set[str], set[str]]:
    """The tables and parameters that a case may have.

    A model file may load a case of any problem, and take any name that its text holds.
    """
    problems = PROBLEMS if is_model_file(case) else [open_case(case).problem]
    readers = [PROBLEMS[problem].reader for problem in problems]
    own = re.findall(r"\w+", Sources().plain(Path(case))) if is_model_file(case) else []
    parameters = {*own, *(name for reader in readers for name in reader.PARAMETERS.model_fields)}
    return {table for reader in readers for table in reader.TABLES}, parameters


def describe_bundled() -> list[dict[str, str]]:
    files = {name: CaseFile.read(path, Sources()) for name, path in bundled_cases().items()}
    return [
        {"case": name, "problem": file.problem, "description": file.description}
        for name, file in files.items()
    ]


def copy_case(case: str, folder: Path, with_model: bool = False) -> list[Path]:
    """Copy a case and its tables into a new or empty folder, and perhaps its formulation."""
    file = CaseFile.read(find_case(case), Sources())
    if with_model and file.problem not in PROBLEMS:
        file.refuse("problem", unknown("problem", file.problem, PROBLEMS))
    home = file.path.parent
    if outside := [
        table
        for table in file.tables.values()
        if not table.resolve().is_relative_to(home.resolve())
    ]:
        raise InputError(f"{file.path}: names {outside[0]}, outside its folder. Copy it by hand.")
    if folder.exists() and (not folder.is_dir() or any(folder.iterdir())):
        raise InputError(f"{folder}: already exists and is not empty. Choose a new folder.")
    originals = (
        set(home.iterdir())
        if home.parent == BUNDLED
        else {part for table in file.tables.values() for part in _files_of(split_part(table)[0])}
    )
    copies = {
        original: folder / original.resolve().relative_to(home.resolve()) for original in originals
    }
    copies[file.path] = folder / "case.toml"
    try:
        for original, copy in copies.items():
            copy.parent.mkdir(parents=True, exist_ok=True)
            (shutil.copytree if original.is_dir() else shutil.copyfile)(original, copy)
        if with_model:
            original = (
                Path(__file__).parents[1] / "formulations" / f"{PROBLEMS[file.problem].module}.py"
            )
            copies[original] = folder / "model.py"
            copies[original].write_text(_as_model_file(original.read_text("utf-8")), "utf-8")
    except OSError as error:
        raise InputError(f"{folder}: cannot be written: {error}.") from error
    return sorted(copies.values())


def _files_of(table: Path) -> list[Path]:
    """A shapefile is several, and a table in a zip needs the zip."""
    if table.suffix.lower() == ".shp":
        return [file for file in table.parent.iterdir() if file.stem == table.stem]
    return [next((parent for parent in table.parents if parent.is_file()), table)]


def _as_model_file(formulation: str) -> str:
    imports = "from pathlib import Path\n\nimport pyomo.environ as pyo\n\nimport equilane as el\n"
    return formulation.replace("import pyomo.environ as pyo\n\n", imports, 1) + _BUILD
