"""From a case to its Pyomo model, and a modeler's edits to it."""

import hashlib
import logging
import traceback
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, TypeAlias

from pyomo.common.gc_manager import PauseGC
from pyomo.common.log import LoggingIntercept

from ..formulations.algebra.components import Model, forget_rules
from ..instances.tables.sources import Sources
from ..models.case import Case
from ..models.errors import InputError
from ..solvers.evaluation.design import DesignVariables
from ..solvers.evaluation.do_nothing import solve_do_nothing
from ..solvers.run import Progress
from .calibration import calibrated, keep_calibrated
from .problems import load, part_of

Edit: TypeAlias = Callable[[Model], object]


def build(case: Case | str | Path, *, progress: Progress | None = None) -> Model:
    """The case's Pyomo model. `model.case` keeps the case, and the `_before` Params are filled.

    Figures that a paper defines by another solve, such as a normalizing optimum, are found here.
    """
    case = case if isinstance(case, Case) else load(case)
    model = formulate(calibrated(case, formulate, progress))
    keep_calibrated(model, case, formulate)
    return model


def formulate(case: Case) -> Model:
    with PauseGC():
        model = part_of(case.problem, "formulations").formulate(case.data, case.parameters)
        model.case = case
        forget_rules(model)
        solve_do_nothing(model, DesignVariables(model))
    return model


@dataclass(frozen=True)
class EditFile:
    """A modeler's file with a function `edit(model)`: the only user's file that runs as code.

    It holds the text, so that it reaches workers that cannot see the file.
    """

    path: str
    source: bytes

    @classmethod
    def read(cls, path: Path) -> "EditFile":
        return cls(str(path), Sources().raw(path))

    def __call__(self, model: Model) -> None:
        scope: dict[str, Any] = {"__name__": "edit", "__file__": self.path}
        try:
            # Pyomo logs an error before it raises it, which would say the same thing twice.
            with LoggingIntercept(module="pyomo.core", level=logging.ERROR):
                exec(compile(self.source, self.path, "exec"), scope)
                returned = scope["edit"](model) if callable(scope.get("edit")) else None
        except (Exception, SystemExit) as error:
            frames = [
                it for it in traceback.extract_tb(error.__traceback__) if it.filename == self.path
            ]
            line = frames[-1].lineno if frames else getattr(error, "lineno", None)
            hint = (
                " Ids are text: write '1', not 1." if "not valid for indexed" in str(error) else ""
            )
            place = f"{self.path}, line {line}" if line else self.path
            raise InputError(f"{place}: {type(error).__name__}: {error}{hint}") from error
        if not callable(scope.get("edit")):
            raise InputError(f"{self.path}: defines no function `edit(model)`.")
        if returned is not model and isinstance(returned, type(model)):
            raise InputError(f"{self.path}: `edit` returned another model. Change the given one.")
        digest = {Path(self.path).name: hashlib.sha256(self.source).hexdigest()}
        model.case = replace(model.case, hashes=model.case.hashes | digest)
