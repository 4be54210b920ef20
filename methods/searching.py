"""One search, from its task to its result, and the further solves that follow from it."""

import math

from ..algebra.pyomo_types import Model
from ..evaluation.log import Log
from ..evaluation.method import Found
from ..evaluation.result import Result
from ..evaluation.scoring import Unbeatable
from ..evaluation.task import Task
from ..exact.verdict import conclude, conclude_unbeatable
from ..models.errors import SolverError
from ..reports.summaries.summary import Resolve
from ..solvers.running import deadline, interrupts
from ..solvers.running.budget import Budget
from ..solvers.running.progress import Progress
from ..solvers.running.threads import one_blas_thread
from .choice import search


def solve_plainly(model: Model, progress: Progress | None = None, share: float = 0.25) -> Result:
    """A step of some larger work: no review, and an interrupt ends the whole.

    It may take a `share` of what is left of that work's time limit.
    """
    left = deadline.seconds_of_limit()
    with interrupts.deferred():
        budget = Budget(None if left is None else max(share * left, 0.01))
        task = Task.of(model)
        result = search_and_conclude(task, budget, Log(task, budget, progress), "auto")
    if result.interrupted:
        raise KeyboardInterrupt
    return result


@one_blas_thread()
def search_and_conclude(task: Task, budget: Budget, log: Log, method: str) -> Result:
    stranded = [
        follower.before.why
        for follower in task.bilevel.followers
        if not (follower.depends_on_design or follower.before.exists)
    ]
    hopeless = [f"No design has a response: {why}." for why in stranded[:1]]
    found = Found(method, bound=math.inf, warnings=hopeless) if hopeless else None
    try:
        result = conclude(task, budget, log, found or _search_or_save(task, budget, log, method))
    except Unbeatable as met:
        result = conclude_unbeatable(
            task, budget, log, "exact" if method == "auto" else method, *met.args
        )
    if budget.checkpoint is not None and budget.was_stopped:
        budget.checkpoint.save()
        result.warnings += filter(None, [budget.checkpoint.failure])
    elif budget.checkpoint is not None:
        budget.checkpoint.path.unlink(missing_ok=True)
    return result


def _search_or_save(task: Task, budget: Budget, log: Log, method: str) -> Found:
    try:
        return search(task, budget, log, method)
    except SolverError as error:
        if budget.checkpoint is not None:
            budget.checkpoint.save()
            if budget.checkpoint.path.exists():
                raise SolverError(
                    f"{error} The search is saved in {budget.checkpoint.path}: go on with --resume."
                ) from error
        raise


def resolver(task: Task, budget: Budget, log: Log, method: str) -> Resolve:
    """Further solves share what is left of the budget."""

    def resolve(model: Model) -> Result:
        rest, other = budget.rest(), task.on(model)
        return search_and_conclude(other, rest, Log(other, rest, log.progress), method)

    return resolve
