"""From a method's claims to a result: evaluate again, tightly, and say only what holds."""

import math
import platform
from collections.abc import Sequence
from functools import cache
from importlib import metadata

import numpy as np
import pyomo.environ as pyo
from pyomo.common.gc_manager import PauseGC

from ..algebra.components import declared_params
from ..algebra.pyomo_types import Model
from ..algebra.record import case_of, record_of
from ..evaluation.bilevel import Bilevel
from ..evaluation.chain import UNSETTLED
from ..evaluation.design import index_text
from ..evaluation.do_nothing import at_design
from ..evaluation.evaluator import GAP, VALUE, VIOLATION, Evaluation
from ..evaluation.loading import store_duals
from ..evaluation.log import Log
from ..evaluation.method import Found
from ..evaluation.reported import differs_from_before, reported
from ..evaluation.result import Result, Status, finite
from ..evaluation.task import Task
from ..followers.response import NONE, TIGHT_GAP, UNKNOWN, Response
from ..models.arrays import Fields, Floats
from ..models.errors import InputError, examples
from ..solvers.running import interrupts, progress
from ..solvers.running.budget import Budget
from ..solvers.shortcuts import Refuted
from .settling import settled

# IPOPT's value and the kernel's must agree this well for the design to count as its optimum.
_AGREEMENT = 1e-4
_CLEARLY = 1e-5
_LIBRARIES = (
    "equilane", "pyomo", "numpy", "numba", "casadi", "highspy", "pyscipopt", "cyipopt",
    "cyipopt-wheels",
)  # fmt: skip


def conclude(task: Task, budget: Budget, log: Log, found: Found) -> Result:
    """Also leaves the design and the responses to it in the Pyomo model."""
    bilevel = task.bilevel
    evaluations, error = (
        _contenders(task, log, found.designs[: 2 if task.has_loose_equilibria else None]),
        None,
    )
    if (
        task.has_loose_equilibria
        and evaluations
        and all(evaluation.score[VALUE] < math.inf for evaluation in evaluations)
    ):
        evaluations, error = settled(task, evaluations)
    today = task.evaluator(bilevel.design.do_nothing, TIGHT_GAP)
    given = [
        task.evaluator(design, TIGHT_GAP)
        for design in (task.start, *task.inherited, *found.witnesses)
        if design is not None
    ]
    values = [
        evaluation.score[VALUE] for evaluation in evaluations if _is_feasible(bilevel, evaluation)
    ]
    for witness in (today, *given):
        if found.bound is not None and _is_feasible(bilevel, witness):
            try:
                task.audit(min([found.bound, *values]), witness.score[VALUE])
            except Refuted as reason:
                log.note_refuted(found.algorithm or found.method, reason)
                found.bound = None
                evaluations.append(witness)
    # However short the search, its plan is no worse than doing nothing, where that is allowed.
    given += [today] * bool(evaluations or budget.was_stopped)
    evaluations += [evaluation for evaluation in given if _is_feasible(bilevel, evaluation)]
    best = min(evaluations, key=lambda evaluation: evaluation.rank, default=None)
    if best is not None and found.local_value is not None:
        # IPOPT's own point stands, unless another is better by more than noise.
        margin = task.tolerance * task.magnitude(best.score[VALUE])
        if evaluations[0].rank <= (best.score[VIOLATION], best.score[VALUE] + margin):
            best = evaluations[0]
    result = blank_result(task, budget, log, found.method)
    result.warnings += [*found.warnings, *_unanswered(task, log)]
    result.details = found.details | result.details | {"route": found.algorithm or found.method}
    if best is None or not _is_feasible(bilevel, best):
        result.status = "infeasible" if found.bound == math.inf else "no_solution"
        result.bound = None if found.bound is None else finite(bilevel.sign * found.bound)
        if best is not None:
            result.warnings.append(f"The nearest plan fails: {why_infeasible(bilevel, best)}.")
        return result

    result.objective_error = error
    fill_in(result, task, best, today)
    value = float(best.score[VALUE])
    bound = None if found.bound is None else min(found.bound, value)
    if task.is_at_floor(value):
        bound = value
    if result.details.get("other_equilibria"):
        bound = None
    if doubts := record_of(bilevel.model).unproven:
        bound = None
        result.warnings.append(f"Nothing is proven, as {examples(doubts, 3)}.")
    if bound is not None and any(
        UNSETTLED < evaluation.score[GAP] < UNKNOWN for evaluation in evaluations
    ):
        # An equilibrium that was cut short gives no sure value, but the search's own scores do.
        bound = min(
            bound,
            *(log.incumbent_values.get(design.tobytes(), -math.inf) for design in found.designs),
        )
    elif best.score[GAP] > UNSETTLED:
        bound = None
    is_proven = False
    if bound is not None and math.isfinite(bound):
        result.bound = bilevel.sign * bound + 0.0
        steps = [*(step for step in log.bounds if step[1] < bound), (result.seconds, bound)]
        result.bound_history = [(seconds, bilevel.sign * value) for seconds, value in steps]
        if value < (before := float(today.score[VALUE])) < math.inf:
            result.gain_share = (before - value) / (before - bound)
        is_zero = abs(value) <= task.tolerance * found.unit
        result.gap = (value - bound) / ((found.unit if is_zero else abs(value)) or 1.0)
        is_proven = value - bound <= task.tolerance * (
            found.unit if is_zero else task.magnitude(value)
        )
    result.status = "optimal" if is_proven else _status(task, found, best is evaluations[0], value)
    if best.score[GAP] > UNSETTLED or result.details.get("other_equilibria"):
        result.status = "feasible"
    is_its_own = best is evaluations[0] and (
        found.local_value is None or result.status != "feasible"
    )
    duals = found.duals if is_its_own else None
    result.warnings += store_duals(bilevel, best.responses, duals, result.details["route"])
    return result


def _contenders(task: Task, log: Log, designs: Sequence[Floats]) -> list[Evaluation]:
    """The designs at the tight gap, but for those that the search showed to be clearly worse."""
    evaluations: list[Evaluation] = []
    to_beat = math.inf
    for design in designs:
        if not log.incumbent_values.get(design.tobytes(), -math.inf) > to_beat:
            near = task.evaluator.last_anchor if task.has_loose_equilibria else None
            evaluations.append(evaluation := task.evaluator(design, TIGHT_GAP, near))
            value, searched = (
                evaluation.score[VALUE],
                log.incumbent_values.get(design.tobytes(), math.inf),
            )
            if _is_feasible(task.bilevel, evaluation):
                # Its own drift between the two gaps shows how far another's could go.
                margin = _CLEARLY * abs(value) + 100 * abs(value - searched)
                to_beat = min(to_beat, value + margin)
    return evaluations


def _is_feasible(bilevel: Bilevel, evaluation: Evaluation) -> bool:
    is_met = evaluation.score[VIOLATION] == 0
    return is_met and not bilevel.broken_rules(evaluation.design, evaluation.bodies)


def _unanswered(task: Task, log: Log) -> list[str]:
    """What went wrong at some of the designs that were tried."""
    openings = {
        NONE: "Designs with no response count as infeasible",
        UNKNOWN: "Designs whose response was not found are passed over",
        UNSETTLED: "A tie was not broken in the leader's favour",
    }
    causes = {
        mark: _why(task.bilevel, task.evaluator(design)) for mark, design in log.unanswered.items()
    }
    return [f"{openings[mark]}. At one, {why}." for mark, why in causes.items() if why]


def _why(bilevel: Bilevel, evaluation: Evaluation) -> str:
    return next(
        (
            response.why
            for _, response in bilevel.all_responses(evaluation.responses)
            if response.why
        ),
        "",
    )


def _status(task: Task, found: Found, is_first: bool, value: float) -> Status:
    claimed = found.local_value if is_first else None
    if claimed is not None and abs(claimed - value) <= _AGREEMENT * task.size_of(value):
        return "local_optimum"
    return "feasible"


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
        result.warnings.append(
            f"Some `_before` figures are missing. If nothing is done, {_why(bilevel, today)}."
        )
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


def why_infeasible(bilevel: Bilevel, evaluation: Evaluation) -> str:
    if not evaluation.score[GAP] < UNKNOWN:
        return _why(bilevel, evaluation)
    broken = bilevel.broken_rules(evaluation.design, evaluation.bodies)
    if broken:
        return examples(broken, 4)
    return f"{bilevel.goal.name} has no finite value{_infinite_outputs(bilevel, evaluation)}"


def _infinite_outputs(bilevel: Bilevel, evaluation: Evaluation) -> str:
    places = np.flatnonzero(np.isinf(evaluation.point) & bilevel.reads())[:4].tolist()
    names = [bilevel.variable_at(at).name for at in places]
    return f", as there is no way for {examples(names, 3)}" if names else ""


def conclude_unbeatable(
    task: Task, budget: Budget, log: Log, method: str, design: Floats
) -> Result:
    """A plan cuts trips off, and the objective rewards their infinite time."""
    bilevel, evaluation = task.bilevel, task.evaluator(design, TIGHT_GAP)
    cause = f"{bilevel.goal.name} is infinite{_infinite_outputs(bilevel, evaluation)}"
    remedy = "To rule such plans out, put an upper bound on those times."
    if not evaluation.score[GAP] < UNKNOWN:
        changed = np.flatnonzero(design != bilevel.design.do_nothing).tolist()
        plan = examples(f"{bilevel.design.variables[at].name} = {design[at]:g}" for at in changed)
        raise InputError(f"with {plan}, {cause}, and there is no equilibrium. {remedy}")
    result = blank_result(task, budget, log, method)
    fill_in(result, task, evaluation, task.evaluator(bilevel.design.do_nothing, TIGHT_GAP))
    result.status, result.bound, result.gap = "optimal", result.objective, 0.0
    result.warnings.append(f"At this plan {cause}. {remedy}")
    return result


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
