"""From a case to its Pyomo model, and a modeler's edits to it."""

import runpy
import traceback
from collections.abc import Callable
from pathlib import Path
from typing import TypeAlias

from pyomo.common.gc_manager import PauseGC
from pyomo.common.log import LoggingIntercept

from ..formulations.followers import Model
from ..models.case import Case
from ..models.errors import InputError
from ..solvers.bilevel import solve_do_nothing
from ..solvers.design import DesignVariables
from ..solvers.run import Progress
from .calibration import calibrated
from .problems import load, part_of

Edit: TypeAlias = Callable[[Model], object]


def build(case: Case | str | Path, *, progress: Progress | None = None) -> Model:
    """The case's Pyomo model. `model.case` keeps the case, and the `_before` Params are filled.

    Figures that a paper defines by another solve, such as a normalizing optimum, are found here.
    """
    case = case if isinstance(case, Case) else load(case)
    return formulate(calibrated(case, formulate, progress))


def formulate(case: Case) -> Model:
    with PauseGC():
        model = part_of(case.problem, "formulations").formulate(case.data, case.parameters)
        model.case = case
        solve_do_nothing(model, DesignVariables(model))
    return model


def apply_edit(model: Model, path: Path) -> None:
    """Run the file's `edit(model)`. This is the only place where a user's file runs as code."""
    if not path.is_file():
        raise InputError(f"{path}: there is no such file.")
    try:
        # Pyomo logs an error before it raises it, which would say the same thing twice.
        with LoggingIntercept(module="pyomo.core", level=40):
            edit = runpy.run_path(str(path)).get("edit")
            returned = edit(model) if callable(edit) else None
    except (Exception, SystemExit) as error:
        frames = [
            it for it in traceback.extract_tb(error.__traceback__) if it.filename == str(path)
        ]
        line = frames[-1].lineno if frames else getattr(error, "lineno", None)
        hint = (
            " Ids are text: write '1', not 1." if "is not valid for indexed" in str(error) else ""
        )
        place = f"{path}, line {line}" if line else path
        raise InputError(f"{place}: {type(error).__name__}: {error}{hint}") from error
    if not callable(edit):
        raise InputError(f"{path}: defines no function `edit(model)`.")
    if returned is not model and isinstance(returned, type(model)):
        raise InputError(f"{path}: `edit` returned another model. Change the given one in place.")
