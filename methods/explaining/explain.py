"""Add to a result the tables and figures that say why it is this plan."""

import math

from ...evaluation.log import Log
from ...evaluation.result import Result
from ...evaluation.task import Task
from ...reports.summaries.summary import Resolve
from ...solvers.running import deadline, interrupts
from ...solvers.running.threads import one_blas_thread
from .alternatives import alternatives
from .changes import Figures
from .contributions import contributions
from .price import add_price, fair_share_rules

# Unasked, contributions may take so many seconds or this share of the run. Less under a limit.
_FEW_SECONDS, _SHARE_OF_THE_RUN, _SHARE_PAST_A_LIMIT = 3.0, 0.1, 0.03


@one_blas_thread()
def explain(
    task: Task,
    result: Result,
    wants_contributions: bool | None = None,
    search: tuple[Log, Resolve] | None = None,
) -> None:
    """`search` is for a plan that was searched for, and not given."""
    if result.objective is None or not result.design or interrupts.requested.is_set():
        return
    model, count = task.bilevel.model, task.settings.alternatives
    if search is not None and fair_share_rules(model):
        add_price(model, result, search[1])
    if wants_contributions is False and not count:
        return
    figures = Figures(task)
    result.review.outcome = figures.measure
    result.details["cost_metric"] = figures.cost_name
    if wants_contributions is not False:
        seconds = math.inf if wants_contributions else _unasked_seconds(result)
        plan = task.bilevel.design.read(result.design, "the plan")
        if (table := contributions(task, plan, figures, seconds)) is not None:
            result.tables["contributions"] = table
    if search is not None and count:
        result.tables["alternatives"] = alternatives(
            task, search[0], result, figures, count, search[1]
        )
    result.list_tables()


def _unasked_seconds(result: Result) -> float:
    seconds = max(_FEW_SECONDS, _SHARE_OF_THE_RUN * result.seconds)
    if (left := deadline.seconds_of_limit()) is None:
        return seconds
    return min(seconds, max(left / 2, _SHARE_PAST_A_LIMIT * result.seconds))
