"""Score a plan that is given."""

import numpy as np

from ..evaluation.design_files import claimed_objective, read_design
from ..evaluation.evaluator import GAP, VALUE, VIOLATION, Evaluation
from ..evaluation.log import Log
from ..evaluation.result import Result, finite
from ..evaluation.task import Task
from ..exact.causes import why_infeasible
from ..exact.result_fields import blank_result, fill_in
from ..exact.settling import settled
from ..followers.response import TIGHT_GAP, UNKNOWN
from ..models.errors import examples
from ..solvers.running.budget import Budget


def score_plan(task: Task, design: object) -> Result:
    budget = Budget()
    log = Log(task, budget)
    given = read_design(design, task.bilevel.design, task.space)
    completed = task.evaluator(np.nan_to_num(given), TIGHT_GAP)
    stated = np.where(np.isnan(given), completed.design, given)
    evaluation = task.evaluator(stated, TIGHT_GAP, completed.responses, complete=False)
    notes = _on_stated_helpers(task, evaluation, completed)
    log.evaluations = 1
    error = None
    if task.has_loose_equilibria and evaluation.score[GAP] < UNKNOWN:
        (evaluation,), error = settled(task, [evaluation], complete=False)
    result = blank_result(task, budget, log, "evaluate")
    result.objective_error = error
    result.design = task.bilevel.design.describe(np.nan_to_num(stated))
    if evaluation.score[GAP] < UNKNOWN:
        today = task.evaluator(task.bilevel.design.do_nothing, TIGHT_GAP)
        fill_in(result, task, evaluation._replace(design=np.nan_to_num(stated)), today)
    is_broken = evaluation.score[VIOLATION] > 0 or task.bilevel.broken_rules(
        stated, evaluation.bodies
    )
    result.status = "infeasible" if is_broken else "feasible"
    if is_broken:
        result.warnings.append(f"The plan fails: {why_infeasible(task.bilevel, evaluation)}.")
    result.warnings += notes
    if claim := claimed_objective(design):
        _add_claim(result, *claim)
    return result


def _add_claim(result: Result, claimed: float, is_in_our_units: bool) -> None:
    result.details["claimed_objective"] = finite(claimed)
    if (true := result.objective) is None:
        return
    said = f"Its solver values this plan at {claimed:.7g}, and the true objective is {true:.7g}"
    if not is_in_our_units:
        said += ". The solver's figure has the sign and scale of the file that it solved"
    elif true:
        said += f": a difference of {abs(claimed / true - 1):.2%}"
    result.warnings.append(said + ".")


def _on_stated_helpers(task: Task, stated: Evaluation, completed: Evaluation) -> list[str]:
    """A warning, if the plan scores worse only for the values that it gives its helpers."""
    helpers = task.space.following_responses
    differing = helpers[stated.design[helpers] != completed.design[helpers]]
    if not len(differing):
        return []
    design = stated.design.copy()
    design[differing] = completed.design[differing]
    best = task.evaluator(design, TIGHT_GAP, completed.responses, complete=False).score
    is_as_good = stated.score[VIOLATION] == 0 and best[VALUE] >= task.cutoff(stated.score[VALUE])
    if best[VIOLATION] > 0 or is_as_good:
        return []
    names = dict.fromkeys(
        task.bilevel.design.variables[place].parent_component().name for place in differing
    )
    return [
        f"The plan states values for {examples(names)}, which were kept. Leave them out, and they "
        "are worked out: the plan is then feasible, with an objective of "
        f"{task.bilevel.sign * best[VALUE]:.7g}."
    ]
