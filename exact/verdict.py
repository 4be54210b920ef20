"""From a method's claims to a result: evaluate again, tightly, and say only what holds."""

import math
from collections.abc import Sequence

import numpy as np

from ..algebra.record import record_of
from ..evaluation.bilevel import Bilevel
from ..evaluation.chain import UNSETTLED
from ..evaluation.evaluator import GAP, VALUE, VIOLATION, Evaluation
from ..evaluation.loading import store_duals
from ..evaluation.log import Log
from ..evaluation.method import Found
from ..evaluation.result import Result, Status, finite
from ..evaluation.task import Task
from ..followers.response import TIGHT_GAP, UNKNOWN
from ..models.arrays import Floats
from ..models.errors import InputError, examples
from ..solvers.running.budget import Budget
from ..solvers.shortcuts import Refuted
from .causes import infinite_outputs, unanswered_designs, why_infeasible
from .result_fields import blank_result, fill_in
from .settling import settled

# IPOPT's value and the kernel's must agree this well for the design to count as its optimum.
_AGREEMENT = 1e-4
_CLEARLY = 1e-5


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
    result.warnings += [*found.warnings, *unanswered_designs(task, log)]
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


def _status(task: Task, found: Found, is_first: bool, value: float) -> Status:
    claimed = found.local_value if is_first else None
    if claimed is not None and abs(claimed - value) <= _AGREEMENT * task.size_of(value):
        return "local_optimum"
    return "feasible"


def conclude_unbeatable(
    task: Task, budget: Budget, log: Log, method: str, design: Floats
) -> Result:
    """A plan cuts trips off, and the objective rewards their infinite time."""
    bilevel, evaluation = task.bilevel, task.evaluator(design, TIGHT_GAP)
    cause = f"{bilevel.goal.name} is infinite{infinite_outputs(bilevel, evaluation)}"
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
