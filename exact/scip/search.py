"""A proof by SCIP on the exact single-level form, with a check of each claim that it makes."""

import math
from itertools import islice

from ...evaluation.evaluator import GAP, VALUE, VIOLATION, Evaluation
from ...evaluation.log import Log
from ...evaluation.method import Found
from ...evaluation.scoring import Incumbents
from ...evaluation.single_level.form import SingleLevel
from ...evaluation.single_level.scip_form import SCALED_OBJECTIVE, SCIP_SETTINGS, ScipForm
from ...evaluation.task import Task
from ...followers.response import TIGHT_GAP, UNKNOWN
from ...models.errors import SolverError
from ...solvers.programs import Answer
from ...solvers.running.budget import Budget

# At the second tolerance SCIP now and then cuts off a true plan, or fails. So it only closes what
# little a finished proof at the first, which is SCIP's own, has left open.
_FEASIBILITY = 1e-6, 1e-8
# SCIP takes a number under 1e-9 of another for 0.
_WIDEST_ROW = 1e10
# SCIP must find a point within this share of a known one, and within these seconds.
_NEAR, _SECONDS_TO_CONFIRM = 1e-4, 10.0


def size_for_scip(task: Task, best: float) -> float:
    """The best value's size, unless that is so near 0 that the rest would dwarf it."""
    if not math.isfinite(best):
        return task.typical
    return max(task.magnitude(best), 1e-2 * task.least_term, 1e-2 * abs(best - task.bilevel.offset))


def solve_globally(
    task: Task, budget: Budget, log: Log, single: SingleLevel, incumbents: Incumbents
) -> Found:
    """`incumbents` holds the plans to beat. SCIP then need only look below the best of them."""
    if single.scaling is None:
        single.rescale([*task.samples, *map(task.evaluator, incumbents.designs[:2])])
    try:
        found = _solve(task, budget, log, single, incumbents, _FEASIBILITY[0])
    except SolverError as error:
        if incumbents.best == math.inf:
            raise
        return Found("exact", algorithm="the GA", warnings=[f"Nothing is proven. {error}"])
    is_finished = found.details["ending"] in ("optimal", "gaplimit") and not budget.was_stopped
    if found.bound is None or not is_finished or found.bound >= task.cutoff(incumbents.best):
        return found
    try:
        closer = _solve(
            task,
            budget,
            log,
            single,
            incumbents,
            _FEASIBILITY[1],
            3 * found.details["nodes"] + 2000,
        )
    except SolverError:
        return found
    found.designs = closer.designs + found.designs
    found.details["nodes"] += closer.details["nodes"]
    if closer.bound is not None and closer.bound < math.inf:
        found.bound = max(found.bound, closer.bound)
    return found


def _solve(
    task: Task,
    budget: Budget,
    log: Log,
    single: SingleLevel,
    incumbents: Incumbents,
    feasibility: float,
    most_nodes: int = -1,
) -> Found:
    zero = task.tolerance * task.least_term
    form = ScipForm(task, budget, log, single, size_for_scip(task, incumbents.best))
    is_zero = abs(incumbents.best) <= zero
    cutoff = incumbents.best - zero / 2 if is_zero else task.cutoff(incumbents.best)
    if cutoff < math.inf:
        form.scip.look_only_below(form.scaled(cutoff))
    answer = form.solve(
        "SCIP: proving",
        {"numerics/feastol": feasibility, "limits/totalnodes": most_nodes},
        zero / 2,
    )

    found = Found("exact", unit=task.least_term, algorithm="SCIP on the single-level form")
    found.designs = list(islice(form.designs(), 3))
    incumbents.try_designs(found.designs)
    found.details = {"algorithm": "SCIP", "nodes": form.scip.nodes, "ending": answer.message}
    if why := _why_unproven(form, answer, incumbents):
        found.warnings.append(f"SCIP's bound is not reported, as {why}.")
    elif (bound := min(answer.bound, cutoff)) > -math.inf:
        found.bound = bound
    return found


def _why_unproven(form: ScipForm, answer: Answer, incumbents: Incumbents) -> str:
    task = form.task
    single = form.single
    if answer.outcome not in ("solved", "infeasible", "stopped"):
        return f"it ended with the status '{answer.message}'"
    if single.caveats:
        return single.caveats[0]
    assert single.scaling is not None
    row, factor = single.scaling.widest_row()
    if factor > _WIDEST_ROW:
        name = single.source_of(row).name
        return f"the terms of {name} differ by a factor of {factor:.0e}, which is too wide to trust"
    if answer.outcome == "stopped":
        return ""
    known = [
        *(task.evaluator(design, TIGHT_GAP) for design in incumbents.designs[:1]),
        *task.samples,
    ]
    witness = next((evaluation for evaluation in known if evaluation.score[GAP] < UNKNOWN), None)
    if witness is not None and not _accepts(form, task.evaluator(witness.design, TIGHT_GAP)):
        return "it does not accept a plan together with the followers' true response to it"
    return ""


def _accepts(proof: ScipForm, witness: Evaluation) -> bool:
    """Whether SCIP finds a point beside a true one, with an objective that is no worse."""
    task, budget, log = proof.task, proof.budget, proof.log
    single, is_feasible = (proof.single, witness.score[VIOLATION] == 0)
    with single.without_leaders_rows(not is_feasible):
        form = ScipForm(task, budget, log, single, proof.size)
    worked_out = set(task.evaluator.helpers.tolist()) - set(task.evaluator.defined.tolist())
    for variable, number in single.point(witness, without=worked_out):
        if (place := form.places.get(variable)) is not None:
            room = 0.0 if variable.is_integer() else _NEAR * (abs(number) + 0.1)
            form.scip.confine(place, number - room, number + room)
    answer = form.scip.solve(_SECONDS_TO_CONFIRM, SCIP_SETTINGS | {"limits/solutions": 1})
    most = form.scaled(witness.score[VALUE]) + _NEAR * SCALED_OBJECTIVE if is_feasible else math.inf
    return answer.has_point and answer.bound <= most
