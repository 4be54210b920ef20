"""From a case to its Pyomo model, with the figures that a paper defines by another solve."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, TypeAlias

import pyomo.environ as pyo
from pyomo.common.gc_manager import PauseGC

from ..algebra.components import declared_params, figures_of, forget_rules, on_each_solve
from ..algebra.pyomo_types import Model
from ..algebra.record import BuiltModel, case_of, record_of
from ..evaluation.do_nothing import fill_befores
from ..evaluation.result import Result
from ..modeling.disparity import limit_disparity
from ..models.case import Case
from ..models.errors import InputError
from ..solvers.running.progress import Progress, shown_to
from .problems import PROBLEMS, load
from .scripts import ModelFile, is_building
from .searching import solve_plainly

Edit: TypeAlias = Callable[[Model], object]
Formulate: TypeAlias = Callable[[Any, Any], Model]
Figures: TypeAlias = dict[str, dict[Any, Any]]


def build(
    case: Case | ModelFile | str | Path,
    *,
    formulate: Formulate | None = None,
    progress: Progress | None = None,
) -> Model:
    """The Pyomo model of a `case`: what `load` returns, or anything that it takes.

    `model.case` keeps the case, and the `_before` Params hold the response to doing nothing. On a
    region that takes many seconds, so they are filled when first read.

    `formulate(data, parameters)` is a formulation of your own, in place of the problem's. Figures
    that it defines by another solve, such as a normalizing optimum, are found here. `progress`
    follows those solves, as in `solve`.
    """
    if isinstance(case, str | Path):
        case = load(case)
    if isinstance(case, ModelFile):
        if formulate is not None:
            raise InputError(f"{case.path} builds its own model, so it takes no `formulate`.")
        return case.build()
    if formulate is None and case.model_file and not is_building():
        name = Path(case.model_file).name
        unused = f"{name} was not used, as a case runs no code. To use it, name it."
        case = with_parameters(case, unused)
    formulate = formulate or PROBLEMS[case.problem].formulation.formulate
    model = _formulated(case, formulate)
    if names := list(record_of(model).calibrations):
        with shown_to(progress) as listener:
            _calibrate(model, names, _Calibration(case, formulate, {}, listener))
        on_each_solve(model, _calibrate_again, model, case, formulate, _figures(model))
    return model


def with_parameters(case: Case, *warnings: str, **changes: Any) -> Case:
    parameters = case.parameters.model_copy(update=changes)
    return replace(case, parameters=parameters, warnings=(*case.warnings, *warnings))


def _formulated(case: Case, formulate: Formulate) -> Model:
    with PauseGC():
        model = formulate(case.data, case.parameters)
        if not (isinstance(model, pyo.Block) and model.is_constructed()):
            raise InputError(
                f"`formulate` must return a ConcreteModel, not {type(model).__name__}."
            )
        if type(model) is pyo.ConcreteModel:
            model.__class__ = BuiltModel
        record_of(model).case = case
        forget_rules(model)
        fill_befores(model)
        if (ratio := case.parameters.min_gain_ratio) is not None:
            limit_disparity(model, ratio, case.parameters.protected)
            forget_rules(model)
            fill_befores(model)
    return model


@dataclass
class _Calibration:
    """Its solves take the model's `data` and no edits, so all methods share one objective."""

    case: Case
    formulate: Formulate
    data: Figures
    progress: Progress | None = None
    warnings: list[str] = field(default_factory=list)

    def __post_init__(self) -> None:
        self.parameters, self.warn = self.case.parameters, self.warnings.append

    def solve(self, purpose: str, edit: Edit | None = None, **changes: Any) -> Result:
        model = _formulated(with_parameters(self.case, **changes), self.formulate)
        progress = self.progress
        for name, param in declared_params(model).items():
            if name in self.data:
                param.store_values(self.data[name])
        if edit is not None:
            edit(model)
        return solve_plainly(model, progress and (lambda doing: progress(f"{purpose}. {doing}")))


def _calibrate(model: Model, names: list[str], calibration: _Calibration) -> None:
    found = {name: record_of(model).calibrations[name](calibration) for name in names}
    for name, figures in found.items():
        param = declared_params(model)[f"data.{name}"]
        for index, entry in param.items():
            # An index such as (measure, end) leads into nested figures, one part after the other.
            figure = figures
            for part in () if index is None else index if isinstance(index, tuple) else (index,):
                figure = figure[part]
            entry.set_value(figure)
    stated = replace(calibration.case, hashes=case_of(model).hashes)
    record_of(model).case = with_parameters(stated, *calibration.warnings, **found)


def _calibrate_again(model: Model, stated: Case, formulate: Formulate, last: Figures) -> None:
    """Once the data has changed. A calibrated figure that the modeler has set stays as it is."""
    now, derived = (
        _figures(model),
        {f"data.{calibrated}": calibrated for calibrated in record_of(model).calibrations},
    )
    names = [name for path, name in derived.items() if now[path] == last[path]]
    data = {path: figures for path, figures in now.items() if path not in derived}
    if names and any(figures != last.get(path) for path, figures in data.items()):
        _calibrate(model, names, _Calibration(stated, formulate, data))
        last |= data | {f"data.{name}": _figures(model)[f"data.{name}"] for name in names}


def _figures(model: Model) -> Figures:
    return {name: figures_of(param) for name, param in declared_params(model).items()}
