"""An answer as a folder: `result.json`, CSV tables, GIS layers, pictures and `report.html`."""

import hashlib
import io
import json
from collections.abc import Callable, Collection, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

import pandas as pd

from ..evaluation.result import Result, read_json
from ..followers.equilibrium.assignment import Assignment
from ..instances.tables.ids import guarded, unguarded
from ..instances.tables.sources import Sources
from ..models.errors import InputError
from ..models.files import (
    guarding_inputs,
    is_input,
    refuse_to_replace,
    replacing,
    replacing_together,
    write_text,
)
from ..models.globe import are_on_globe, look_like_degrees
from .answers import answer_in, as_study
from .benchmark import Benchmark
from .layers import Map, save_layers
from .matrices import is_for_matrices, read_matrices, write_matrices
from .study import Study

# The columns of saved tables that hold ids, which are text even if they look like numbers.
_ID_COLUMNS = (
    "link", "from", "to", "origin", "destination", "project", "index", "node", "phase", "links",
    "gate", "group", "zone", "centre", "region", "route", "scenario", "road_type",
    "road_type_before", "pattern", "stop",
)  # fmt: skip
_ELSEWHERE = "Choose another folder."
_MOST_INDENTED = 1_000_000
_NO_SYSTEM = (
    "The nodes' coordinates are in an unknown system, so links.geojson does not hold longitudes "
    "and latitudes. Name the system, as with --set crs=EPSG:32619."
)


def save(
    answer: Result | Study | Assignment | pd.DataFrame, folder: str | Path, *, force: bool = False
) -> Path:
    """Write an `answer` to a `folder`: `result.json`, each table as CSV, and `report.html`.

    It is what `solve`, `evaluate`, `compare`, `assign` or a study returned. All is saved or
    nothing. `force` replaces an earlier result in the folder, but never any other file.
    """
    answer, folder = answer_in(answer), Path(folder)
    refuse_to_replace(folder / "result.json", force)
    drawn = _map_of(answer)
    warn_of_saving(answer)
    if isinstance(answer, Assignment):
        answer = as_study(answer)
    elif isinstance(answer, Result):
        answer.list_tables()
    earlier, kept = _files_of(folder), set[Path]()
    read = set(getattr(answer, "input_hashes", {}).values())

    def is_read(path: Path) -> bool:
        return is_input(path) or (bool(read) and path.is_file() and _digest(path) in read)

    def check(places: list[Path]) -> None:
        kept.update(places)
        for path in (place for place in places if place.exists()):
            if is_read(path):
                raise InputError(f"{path}: is an input, and is never written over. {_ELSEWHERE}")
            if not force or (earlier is not None and path not in earlier):
                raise InputError(
                    f"{path}: already exists, and is of no earlier result. {_ELSEWHERE}"
                )

    with replacing_together(folder, check) as drafts:
        _write(answer, drafts, drawn)
    for path in (earlier or set()) - kept:
        if not is_read(path):
            path.unlink(missing_ok=True)
    return folder


def _write(answer: Result | Study, folder: Path, drawn: Map) -> None:
    from .html import report_html

    write_text(folder / "result.json", to_json(answer.to_dict()) + "\n")
    for name, table in answer.tables.items():
        if is_for_matrices(table):
            write_matrices(folder / f"{name}.omx", table)
        else:
            write_text(folder / f"{name}.csv", _as_csv(table))
    save_layers(folder, answer.tables, drawn)
    if isinstance(answer, Study):
        _save_pictures(answer, folder)
    elif answer.feed:
        (folder / "gtfs.zip").write_bytes(answer.feed)
    write_text(folder / "report.html", report_html(answer))


def _digest(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def _map_of(answer: Result | Study | Assignment) -> Map:
    """A sketch's coordinates may be small, and are not longitudes for that."""
    if isinstance(answer, Study):
        return Map({}, False, {})
    if isinstance(answer, Assignment):
        network = answer.network
        are_degrees = network.is_on_globe or look_like_degrees(network.coordinates)
        return Map(network.coordinates, are_degrees, network.bends)
    review = answer.review
    places = review.places or {area.name: area.place for area in review.areas}
    bends = {segment.name: segment.bends for segment in review.segments}
    are_degrees = review.is_on_globe or look_like_degrees(places)
    return Map(review.places, are_degrees, bends, review.areas, review.courses)


def warn_of_saving(answer: Result | Study | Assignment) -> None:
    """Add the warnings that only saved files call for."""
    can_be_set = not isinstance(answer, Result) or "crs" in answer.parameters
    if (
        can_be_set
        and not are_on_globe(_map_of(answer).places)
        and _NO_SYSTEM not in answer.warnings
    ):
        answer.warnings.append(_NO_SYSTEM)


def load_result(path: str | Path) -> Result | Study:
    """Open what `save` or `--out` wrote. `path` is its folder, or its `result.json`."""
    path = Path(path, "result.json") if Path(path).is_dir() else Path(path)
    if isinstance(result := _restored(path), Study):
        return result
    if "timetable_fleet" in result.metrics and path.with_name("gtfs.zip").is_file():
        result.feed = path.with_name("gtfs.zip").read_bytes()
    for name in filter(str.isidentifier, result.table_names):
        if (table := path.with_name(f"{name}.omx")).exists():
            result.tables[name] = read_matrices(table)
        elif (table := path.with_name(f"{name}.csv")).exists():
            result.tables[name] = _read_csv(table, result.text_columns.get(name, ()))
    return result


def _restored(path: Path) -> Result | Study:
    stored = read_json(path)
    if "kind" not in stored:
        return Result.restore(stored, path)
    return (Benchmark if stored["kind"] == "benchmark" else Study).restore(stored, path)


def to_json(content: Mapping[str, Any]) -> str:
    """A line for each number would double a region's map."""
    compact = json.dumps(content, separators=(",", ":"), allow_nan=False)
    return compact if len(compact) > _MOST_INDENTED else json.dumps(content, indent=1)


def _files_of(folder: Path) -> set[Path] | None:
    """What the result in this folder brought with it. None if it is too damaged to tell."""
    if not (folder / "result.json").exists():
        return {folder / "report.html"}
    try:
        with guarding_inputs():
            old = _restored(folder / "result.json")
    except InputError:
        return None
    tables = old.tables if isinstance(old, Study) else old.table_names
    names = [name + end for name in tables if name.isidentifier() for end in (".csv", ".omx")]
    pictures = len(old.charts) + bool(old.map) if isinstance(old, Study) else 0
    names += ["gtfs.zip"] * (isinstance(old, Result) and "timetable_fleet" in old.metrics)
    names += [f"chart_{number + 1}.png" for number in range(pictures)]
    return {
        folder / name
        for name in (*names, "links.geojson", "layers.gpkg", "report.html", "result.json")
    }


def _save_pictures(study: Study, folder: Path) -> None:
    from .plots import plot
    from .style import as_bytes

    for number, figure in enumerate(plot(study).values(), 1):
        with replacing(folder / f"chart_{number}.png") as draft:
            draft.write_bytes(as_bytes(figure, "png"))


def _as_csv(table: pd.DataFrame) -> str:
    def as_text(cell: Any) -> Any:
        if isinstance(cell, dict | list):
            return json.dumps(cell)
        return guarded(cell) if isinstance(cell, str) else cell

    table = table.rename(columns=as_text)
    for name in table.select_dtypes(exclude=["number", "bool"]):
        table[name] = table[name].map(as_text)
    return table.to_csv(index=False, lineterminator="\n")


def _read_csv(path: Path, text_columns: Collection[str]) -> pd.DataFrame:
    try:
        table = pd.read_csv(io.StringIO(Sources().text(path)), dtype=str, na_filter=False)
    except ValueError as error:
        raise InputError(f"{path}: is not a readable table: {error}") from error
    columns = {unguarded(str(name)): [unguarded(cell) for cell in table[name]] for name in table}
    as_text = {*_ID_COLUMNS, *text_columns}
    return pd.DataFrame(
        {name: cells if name in as_text else _typed(cells) for name, cells in columns.items()}
    )


def _typed(cells: list[str]) -> list[Any]:
    """Python reads a number back to its last digit, which pandas does not promise."""
    readers: list[Callable[[str], Any]] = [
        int,
        lambda cell: float(cell or "nan"),
        {"True": True, "False": False}.__getitem__,
    ]
    for read in readers:
        with suppress(ValueError, KeyError):
            return [read(cell) for cell in cells]
    return cells
