"""Parameters that a paper defines by solving another model first.

They come from the problem without edits, so that every method then works on the same objective.
If the data changes in place, they are found again, as a fresh build would find them.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import pyomo.environ as pyo

from ..formulations.algebra.components import Model, declared_params, figures_of, on_each_solve
from ..models.accessibility import MEASURES, AccessibilityParameters
from ..models.case import Case
from ..models.continuous import ModeParameters
from ..models.errors import InputError
from ..solvers.result import Result
from ..solvers.run import Progress
from .solving import solve_plainly

Formulate = Callable[[Case], Model]


def with_parameters(case: Case, *warnings: str, **changes: Any) -> Case:
    parameters = case.parameters.model_copy(update=changes)
    return replace(case, parameters=parameters, warnings=(*case.warnings, *warnings))


def calibrated(case: Case, formulate: Formulate, progress: Progress | None) -> Case:
    parameters = case.parameters
    needs_ratio = isinstance(parameters, ModeParameters) and parameters.mode != "crisp"
    if needs_ratio and not parameters.max_ratio:
        crisp = formulate(with_parameters(case, mode="crisp"))
        return _with_max_ratio(case, _solve(crisp, "For `max_ratio`", progress))
    if isinstance(parameters, AccessibilityParameters) and parameters.measures:
        for measure in ("accessibility", *parameters.measures):
            if measure not in case.parameters.scales:
                case = _with_scale(case, measure, formulate, progress)
    return case


def keep_calibrated(model: Model, stated: Case, formulate: Formulate) -> None:
    """`stated` is the case as it was before its calibration."""
    if stated.parameters != model.case.parameters:
        on_each_solve(model, _recalibrate, model, stated, formulate, _figures(model))


def _figures(model: Model) -> dict[str, dict[Any, Any]]:
    return {name: figures_of(param) for name, param in declared_params(model).items()}


def _recalibrate(
    model: Model, stated: Case, formulate: Formulate, last: dict[str, dict[Any, Any]]
) -> None:
    """A calibrated figure that the modeler has set stays as it is."""
    now, derived = _figures(model), ("data.max_ratio", "data.scales")
    own = [name for name in derived if name in now and now[name] == last[name]]
    data = {name: figures for name, figures in now.items() if name not in derived}
    if not own or all(figures == last[name] for name, figures in data.items()):
        return

    def with_data(case: Case) -> Model:
        fresh = formulate(case)
        for name, param in declared_params(fresh).items():
            if name in data:
                param.store_values(data[name])
        return fresh

    case = calibrated(stated, with_data, None)
    fresh = _figures(formulate(case))
    for name in own:
        declared_params(model)[name].store_values(fresh[name])
    last |= data | {name: fresh[name] for name in own}
    model.case = replace(case, hashes=model.case.hashes)


def _solve(model: Model, purpose: str, progress: Progress | None) -> Result:
    return solve_plainly(model, progress and (lambda doing: progress(f"{purpose}. {doing}")))


def _with_max_ratio(case: Case, crisp: Result) -> Case:
    parameters, ratio = case.parameters, crisp.metrics.get("worst_ratio")
    if ratio is None:
        warning = "No crisp design was found to take `max_ratio` from, so it is 1. Set it yourself."
        return with_parameters(case, warning, max_ratio=max(1.0, 2 * parameters.min_ratio))
    cap = (1 - parameters.ratio_cut) * ratio
    if parameters.mode == "fuzzy" and parameters.min_ratio >= cap:
        raise InputError(
            f"`min_ratio` ({parameters.min_ratio:g}) must be below `max_ratio`, which is {cap:.4g} "
            f"by default: {parameters.ratio_cut:.0%} under the crisp optimum's worst ratio."
        )
    return with_parameters(case, max_ratio=cap)


def _with_scale(case: Case, measure: str, formulate: Formulate, progress: Progress | None) -> Case:
    """From the measure's value if nothing is done, to the best that it can be alone."""
    model = formulate(with_parameters(case, equity="none"))
    model.objective.set_value(model.component(measure))
    model.objective.sense = pyo.maximize if MEASURES[measure] > 0 else pyo.minimize
    alone = _solve(model, f"For the scale of {measure}", progress)
    start, best = alone.metrics.get(f"{measure}_before") or 0.0, alone.objective
    warnings = []
    if best is None or MEASURES[measure] * (best - start) <= 1e-12 * abs(start):
        best = start + MEASURES[measure] * (abs(start) or 1.0)
        warnings = [f"No plan improves {measure}, so it is scaled by its present value instead."]
    elif alone.status != "optimal":
        warnings = [f"The scale of {measure} ends at {best:.7g}: the best found, with no proof."]
    return with_parameters(
        case, *warnings, scales=case.parameters.scales | {measure: (start, best)}
    )
