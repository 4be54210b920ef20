"""From a case to its Pyomo model."""

from collections.abc import Callable
from pathlib import Path
from typing import TypeAlias

from pyomo.common.gc_manager import PauseGC

from ..formulations.algebra.components import Model, forget_rules
from ..models.case import Case
from ..solvers.evaluation.design import DesignVariables
from ..solvers.evaluation.do_nothing import solve_do_nothing
from ..solvers.run import Progress
from .calibration import calibrated, keep_calibrated
from .problems import load, part_of
from .scripts import ModelFile

Edit: TypeAlias = Callable[[Model], object]


def build(case: Case | ModelFile | str | Path, *, progress: Progress | None = None) -> Model:
    """The case's Pyomo model. `model.case` keeps the case, and the `_before` Params are filled.

    Figures that a paper defines by another solve, such as a normalizing optimum, are found here.
    """
    if isinstance(case, str | Path):
        case = load(case)
    if isinstance(case, ModelFile):
        return case.build()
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
