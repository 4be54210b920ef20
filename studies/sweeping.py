"""One solve for each combination of some parameters' values."""

import math
import os
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from itertools import chain, product
from pathlib import Path
from typing import Any

import pandas as pd

from ..evaluation.workers import Workers
from ..instances.case_file import CaseFile
from ..methods.building import Edit, build
from ..methods.choice import method_named
from ..methods.problems import PROBLEMS, load, open_case
from ..methods.scripts import is_model_file
from ..methods.solving import solve
from ..models import limits
from ..models.arrays import Fields
from ..models.case import Case
from ..models.errors import InputError, SolverError, unknown
from ..reports.study import Chart, Study, lines
from ..solvers.running import deadline, interrupts
from ..solvers.running.progress import Progress, shown_to
from ..solvers.running.watchdog import preparing

_REPORTED = ("status", "method", "objective", "bound", "gap", "seconds")


def sweep(
    case: str | Path,
    vary: Mapping[str, Iterable[Any]],
    method: str = "auto",
    *,
    settings: Mapping[str, Any] | None = None,
    edit: Edit | None = None,
    seed: int = 0,
    time_limit: float | None = None,
    workers: int = 1,
    scheduler: str | None = None,
    progress: Progress | None = None,
) -> Study:
    """Solve a case at each combination of some parameters' values, and return a `Study`.

    - `case`: anything that `load` takes. `settings` replace its parameters throughout.
    - `vary`: the values of each parameter, as in `{"count": [1, 2, 3]}`.
    - `edit`: a function that changes each model before it is solved.
    - `time_limit`: seconds for each point.

    `method`, `seed`, `workers`, `scheduler` and `progress` are as in `solve`. Its `table` has a row
    for each point. One that fails has the status `error`, and the cause as its `message`.
    """
    method_named(method)
    values, settings = {name: list(given) for name, given in vary.items()}, dict(settings or {})
    if is_model_file(case):
        load(case).check_names([*values, *settings])
    else:
        _check_names(open_case(case), [*values, *settings])
    if not values or not all(values.values()):
        raise InputError("a sweep needs at least one parameter, with at least one value.")
    limits.SWEEP_POINTS.check(math.prod(map(len, values.values())), "the sweep")
    points = [dict(zip(values, chosen, strict=True)) for chosen in product(*values.values())]

    def loaded(point: Fields) -> Any:
        try:
            return load(case, **(settings | point))
        except InputError as error:
            return error

    rows: list[Fields] = []
    options = {"method": method, "seed": seed, "time_limit": time_limit}
    with Workers(workers, scheduler) as pool, shown_to(progress) as listener, interrupts.deferred():
        with suppress(interrupts.Stopped, KeyboardInterrupt):
            solved = pool.map(_solve_point, (edit, options), map(loaded, points))
            for point, row in zip(points, solved, strict=True):
                rows.append(
                    point
                    | {
                        f"{key}_value" if key in point else key: figure
                        for key, figure in row.items()
                    }
                )
                if listener is not None:
                    listener(f"Sweep: {len(rows)} of {len(points)} points")
                if interrupts.requested.is_set():
                    break
        is_interrupted = interrupts.requested.is_set()
    rows += [point | {"status": "not run"} for point in points[len(rows) :]]
    table = pd.DataFrame(rows)
    _hide_folders(table, [case, *settings.values(), *chain(*values.values())])
    study = Study(
        kind="sweep", title=f"Sweep over {' and '.join(values)}", interrupted=is_interrupted
    )
    study.tables, study.charts = {"sweep": table}, _charts(table, list(values))
    return study.model_copy(update={"varied": list(values), "seed": seed})


def _hide_folders(table: pd.DataFrame, given: Sequence[Any]) -> None:
    """In the values and in the messages. What tells two files apart stays."""
    paths = [
        os.path.normpath(file)
        for file in given
        if isinstance(file, str | Path) and os.path.isabs(file)
    ]
    folders = {os.path.dirname(path) for path in paths}
    if len({*map(os.path.basename, paths)}) < len({*paths}):
        folders = {*map(os.path.dirname, folders)}

    def hidden(cell: Any) -> Any:
        for folder in (
            sorted(folders, key=len, reverse=True) if isinstance(cell, str | Path) else ()
        ):
            cell = str(cell).replace(folder + os.sep, "")
        return cell

    for name in table.select_dtypes(exclude=["number", "bool"]):
        table[name] = table[name].map(hidden)


def _check_names(file: CaseFile, names: Sequence[str]) -> None:
    reader = PROBLEMS[file.problem].reader
    known = [*reader.PARAMETERS.model_fields, *reader.TABLES]
    for name in names:
        if name not in known:
            raise InputError(unknown("parameter", name, known))


def _solve_point(shared: tuple[Edit | None, Fields], case: Case | InputError) -> Fields:
    edit, options = shared
    try:
        if isinstance(case, InputError):
            raise case
        with deadline.limited_to(options["time_limit"]):
            with preparing():
                model = build(case)
                if edit is not None:
                    edit(model)
            result = solve(model, **options, contributions=False)
    except (InputError, SolverError) as error:
        return {"status": "error", "objective": None, "message": str(error)}
    row = {name: getattr(result, name) for name in _REPORTED}
    row |= {"plan": result.review.summary, "message": " ".join(result.warnings)}
    metrics = {name: metric for name, metric in result.metrics.items() if name not in row}
    return row | metrics | {"design": result.design}


def _charts(table: pd.DataFrame, varied: list[str]) -> list[Chart]:
    first, *others = varied
    column = "objective_value" if "objective" in varied else "objective"
    if column not in table:
        return []
    shown = pd.DataFrame({"x": table[first], "y": table[column].astype(float)})
    if not pd.api.types.is_numeric_dtype(shown["x"]):
        shown["x"] = shown["x"].map(str)
    shown["line"] = [
        ", ".join(f"{name} = {row[name]}" for name in others) or "objective"
        for _, row in table.iterrows()
    ]
    return [
        Chart(
            title=f"Objective by {first}",
            x_label=first,
            y_label="Objective",
            series=lines(shown, "x", "y", "line"),
        )
    ]
