"""What a result records beside its claim: the run, the plan, its metrics and their warnings."""

import math
import platform
from collections.abc import Sequence
from functools import cache
from importlib import metadata

import pyomo.environ as pyo
from pyomo.common.gc_manager import PauseGC

from ..algebra.components import declared_params
from ..algebra.pyomo_types import Model
from ..algebra.record import case_of, record_of
from ..evaluation.bilevel import Bilevel
from ..evaluation.chain import UNSETTLED
from ..evaluation.design import index_text
from ..evaluation.do_nothing import at_design
from ..evaluation.evaluator import GAP, VALUE, Evaluation
from ..evaluation.log import Log
from ..evaluation.reported import differs_from_before, reported
from ..evaluation.result import Result, finite
from ..evaluation.task import Task
from ..followers.response import UNKNOWN, Response
from ..models.arrays import Fields, Floats
from ..solvers.running import interrupts, progress
from ..solvers.running.budget import Budget
from .causes import why_no_response

_LIBRARIES = (
    "equilane", "pyomo", "numpy", "numba", "casadi", "highspy", "pyscipopt", "cyipopt",
    "cyipopt-wheels",
)  # fmt: skip


def blank_result(task: Task, budget: Budget, log: Log, method: str) -> Result:
    sign, case = task.bilevel.sign, record_of(task.bilevel.model).case
    result = Result(
        problem="custom",
        method=method,
        status="no_solution",
        sense="minimize" if sign > 0 else "maximize",
        seconds=budget.seconds,
        seed=task.seed,
        versions=versions(),
        evaluations=max(log.evaluations, log.equilibria * (method == "ipopt")),
        interrupted=interrupts.requested.is_set(),
        history=[(count, seconds, sign * value) for count, seconds, value in log.history],
    )
    if case is not None:
        result.problem, result.case = case.problem, case.name
        result.input_hashes = dict(case.hashes)
        result.parameters = parameters_now(task.bilevel.model)
        result.warnings = list(case.warnings)
    for script in record_of(task.bilevel.model).scripts:
        result.input_hashes = result.input_hashes | script.hashes
        result.parameters = result.parameters | script.stated
        result.case = script.name or result.case
    result.warnings += log.warnings
    if task.settings.options.given and not task.settings.options.used:
        result.warnings.append(
            "The `options` were not used: this algorithm ran none of IPOPT, HiGHS and SCIP."
        )
    for block in (follower.block for follower in task.bilevel.followers):
        result.warnings += block.follower.notices(block)
    routes = {
        follower.block.name: follower.responder.algorithm for follower in task.bilevel.followers
    }
    result.details = {"followers": routes, "declined": {**task.declined, **log.declined}}
    result.details["was_stopped"] = budget.was_stopped
    if budget.was_stopped and budget.evaluations_left == 0:
        result.warnings.append(
            f"The search stopped at its limit of {budget.most_evaluations:,} plans."
        )
    elif budget.was_stopped and not result.interrupted:
        result.warnings.append(f"The search stopped at its time limit of {budget.limit:g} s.")
    return result


def parameters_now(model: Model) -> Fields:
    """The case's parameters, with the figures that a modeler has since changed in `model.data`."""
    parameters: Fields = case_of(model).parameters.model_dump(mode="json")
    for path, param in declared_params(model).items():
        name = path.removeprefix("data.")
        is_figure = type(parameters.get(name)) in (int, float) and not param.is_indexed()
        if is_figure and param.value != parameters[name]:
            parameters[name] = finite(param.value)
    return parameters


def fill_in(result: Result, task: Task, evaluation: Evaluation, today: Evaluation) -> None:
    bilevel = task.bilevel
    evaluation, today = (
        reported(bilevel, task.evaluator, scored) for scored in (evaluation, today)
    )
    value = bilevel.sign * evaluation.score[VALUE]
    result.objective = float(value) if evaluation.score[VALUE] == -math.inf else finite(value)
    result.design = bilevel.design.describe(evaluation.design)
    if task.has_loose_equilibria:
        progress.say("Working out the metrics")
    after = _metrics(bilevel, evaluation.design, evaluation.responses)
    before = _metrics(bilevel, today.design, today.responses)
    result.metrics = after | {f"{name}_before": figure for name, figure in before.items()}
    bilevel.store(evaluation.design, evaluation.responses)
    if not today.score[GAP] < UNKNOWN:
        why = why_no_response(bilevel, today)
        result.warnings.append(f"Some `_before` figures are missing. If nothing is done, {why}.")
    elif any(map(differs_from_before, today.responses, bilevel.dependent)):
        result.warnings.append(
            "If nothing is done, a follower is indifferent, and the model rewards it for departing "
            "from its own `_before` figures. So the `_before` Params hold its most even response, "
            "and the `_before` metrics the one that suits the leader."
        )
    for block, response in bilevel.all_responses(evaluation.responses):
        if response.why_uneven:
            result.warnings.append(
                f"Where {block.name} is indifferent, the figures that the model does not read are "
                f"those of one response among several: {response.why_uneven}."
            )
    responses = zip(bilevel.followers, bilevel.all_responses(evaluation.responses), strict=True)
    others = (
        own.responder.other_equilibrium(found) for own, (_, found) in responses if found.exists
    )
    if several := list(filter(None, others)):
        result.details["other_equilibria"] = several
        result.warnings.append(
            "This plan has several equilibria, so nothing is proven. The figures are of the one "
            f"that is reached from today. From another start, travellers settle at {several[0]}."
        )
    result.details["doing_nothing"] = {
        "objective": finite(bilevel.sign * today.score[VALUE]),
        "breaks": bilevel.broken_rules(today.design, today.bodies)[:3],
        "is_the_plan": bool((evaluation.design == today.design).all()),
    }
    enough = max(UNSETTLED, *(follower.responder.finest_gap for follower in bilevel.followers), 0.0)
    if enough < evaluation.score[GAP] < UNKNOWN:
        result.warnings.append(f"The equilibrium stopped at a gap of {evaluation.score[GAP]:.2g}.")
    if enough < today.score[GAP] < UNKNOWN:
        gap = f"{today.score[GAP]:.2g}"
        result.warnings.append(f"If nothing is done, the equilibrium stopped at a gap of {gap}.")


def metric_expressions(model: pyo.Block) -> dict[str, pyo.Expression]:
    """The model's own Expressions, outside any block. An indexed one gives `name_index`."""
    return {
        component.local_name + ("" if index is None else f"_{index_text(index)}"): expression
        for component in model.component_objects(pyo.Expression, descend_into=False)
        for index, expression in component.items()
    }


def _metrics(
    bilevel: Bilevel, design: Floats, responses: Sequence[Response]
) -> dict[str, float | None]:
    evaluate = at_design(bilevel.design.variables, design, bilevel.all_responses(responses))
    with PauseGC():
        return {
            name: finite(evaluate(metric, metric))
            for name, metric in metric_expressions(bilevel.model).items()
        }


@cache
def versions() -> dict[str, str]:
    found = {"python": platform.python_version()}
    for name in _LIBRARIES:
        for installed in metadata.distributions(name=name):
            found[name] = installed.version
    return found
