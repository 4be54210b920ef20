"""Exact beside heuristic, on one model."""

import math
from typing import Any, NamedTuple

import pandas as pd

from ..algebra.pyomo_types import Model
from ..evaluation.evaluator import VALUE
from ..evaluation.loading import answering, store_duals
from ..evaluation.log import Log
from ..evaluation.result import Result, finite
from ..evaluation.settings import Settings
from ..evaluation.single_level.form import single_level_size
from ..evaluation.task import DEFAULT_TOLERANCE, Task
from ..evaluation.workers import Workers
from ..followers.response import TIGHT_GAP
from ..methods.auto import Auto
from ..methods.contenders import ga_settings
from ..methods.explaining.explain import explain
from ..methods.searching import resolver
from ..methods.summing_up import add_summary
from ..models.errors import InputError
from ..models.ga_settings import GASettings
from ..reports.answers import ComparisonTable
from ..reports.study import records
from ..solvers.running import deadline, interrupts
from ..solvers.running.budget import Budget
from ..solvers.running.progress import Progress, shown_to
from .runs import (
    Attempt,
    Bench,
    contenders_in,
    drop_refuted_bounds,
    is_level,
    same_within,
    value_of,
)

# The exact method's time where it is not expected to finish, unless the user says otherwise.
_SECONDS_FOR_A_LONG_PROOF = 60.0
# On a small continuous design, SCIP closes most of the gap in this time, and the rest very slowly.
_SECONDS_FOR_A_BOUND, _MOST_FLOWS_FOR_SCIP = 25.0, 100
_FIGURES = ("objective", "bound", "gap_to_best", "seeds_found", "gain_share")


class Comparison(NamedTuple):
    table: pd.DataFrame
    # The best run, with the table in its `comparison` and the progress of the first GA run.
    best: Result


def compare(
    model: Model,
    methods: Any = None,
    *,
    seeds: int = 10,
    seed: int = 0,
    time_limit: float | None = None,
    max_evaluations: int | None = None,
    tolerance: float = DEFAULT_TOLERANCE,
    workers: int = 1,
    scheduler: str | None = None,
    preset: str | GASettings = "default",
    progress: Progress | None = None,
) -> pd.DataFrame:
    """Solve one model by several methods, and return a DataFrame with a row for each.

    `methods` are any that `solve` takes, as a list or by name. By default they are the exact one,
    or IPOPT for a continuous design, and the GA. Each heuristic runs `seeds` times, from `seed`
    upwards. `time_limit` and `max_evaluations` are for each run. `tolerance`, `workers`,
    `scheduler`, `preset` and `progress` are as in `solve`. The model then holds the best plan.

    The columns are:

    - `status`, `objective` and `bound`: of the method's best run.
    - `gap_to_best`: how far that is from the best of all methods, as a share.
    - `seeds_found`: the share of its runs that reached that best.
    - `gain_share`: its gain on doing nothing, over the most that any method's bound allows.
    - `evaluations` and `seconds`: means over its runs.
    - `message`: only if some method raised an error. Its `status` is then `error`.

    `plot` and `save` take the table, and show its best plan beside it.
    """
    with Workers(workers, scheduler) as pool, shown_to(progress) as listener:
        budget = Budget.of(time_limit, max_evaluations)
        with deadline.limited_to(time_limit):
            task = Task.of(model, seed, tolerance)
        log = Log(task, budget, listener)
        return ComparisonTable.of(
            *run_comparison(task, budget, log, pool, methods, seeds, preset, max_evaluations)
        )


def run_comparison(
    task: Task,
    budget: Budget,
    log: Log,
    pool: Workers,
    methods: Any,
    seeds: int,
    preset: str | GASettings,
    max_evaluations: int | None = None,
) -> Comparison:
    if seeds < 1:
        raise InputError(f"`seeds` must be at least 1, not {seeds}.")
    model, automatic = task.bilevel.model, Auto(task, budget, log).choose().name
    contenders, attempts = contenders_in(methods or _rivals(task, automatic)), []
    for name, contender in contenders.items():
        is_long = contender.method == "exact" and automatic != "exact"
        usual = _SECONDS_FOR_A_BOUND if len(task.space.reals) else _SECONDS_FOR_A_LONG_PROOF
        limits = budget.limit or (usual if is_long else None), max_evaluations
        count = seeds if contender.method == "ga" or contender.heuristic else 1
        attempts += [Attempt("", name, task.seed + extra, *limits) for extra in range(count)]
    settings = Settings(ga_settings(model, preset))
    bench = Bench({"": model}, contenders, task.tolerance, {"": settings}, log.progress)
    with interrupts.deferred(), answering(model):
        runs = list(bench.runs(pool, attempts))
        results = [run.result for run in runs]
        if not results:
            raise KeyboardInterrupt
        drop_refuted_bounds(results, task)
        best = min(results, key=lambda result: _rank(result, results, task.tolerance))
        if best.is_feasible:
            design = task.bilevel.design.read(best.design, "the best plan")
            evaluation = task.evaluator(design, TIGHT_GAP)
            task.bilevel.store(evaluation.design, evaluation.responses)
            best.warnings = [warning for warning in best.warnings if "Suffix `dual`" not in warning]
            best.warnings += store_duals(task.bilevel, evaluation.responses, None, "a comparison")
        is_stopped = interrupts.requested.is_set()
        winner = contenders[next(run.attempt.method for run in runs if run.result is best)]
        further = task.changed(settings=winner.settings(model, settings))
        method = winner.method if winner.heuristic else best.method
        again = resolver(further, Budget.of(budget.limit, max_evaluations), log, method)
        add_summary(model, best, None if is_stopped else again)
        explain(task, best, None, (log, again))
        best.interrupted = interrupts.requested.is_set()
    sign, least = task.bilevel.sign, min(map(value_of, results))
    by_method: dict[str, list[Result]] = {}
    for run in runs:
        by_method.setdefault(run.attempt.method, []).append(run.result)
    rows = [_row(name, own, least, same_within(task)) for name, own in by_method.items()]
    errors = {run.attempt.method: run.error for run in runs[::-1] if run.error}
    for row in rows * bool(errors):
        row["message"] = errors.get(str(row["method"]), "")
        row["status"] = "error" if row["message"] else row["status"]
    best.warnings += [f"`{name}` raised an error: {error}" for name, error in errors.items()]
    closest = max(
        results, key=lambda result: -math.inf if result.bound is None else sign * result.bound
    )
    before = float(task.evaluator(task.bilevel.design.do_nothing, TIGHT_GAP).score[VALUE])
    for row, own in zip(rows, by_method.values(), strict=True):
        value = min(map(value_of, own))
        is_gain = closest.bound is not None and -math.inf < value < before < math.inf
        most = before - min(sign * (closest.bound or 0), value)
        row["gain_share"] = (before - value) / most if is_gain else None
    table = pd.DataFrame(rows).astype(dict.fromkeys(_FIGURES, float))
    best.tables = best.tables | {"comparison": table}
    best.details = best.details | {"history_of": "ga" if "ga" in by_method else best.method}
    best.timelines = {method: _timeline(runs[0]) for method, runs in by_method.items()}
    best.bound_history = closest.bound_history
    best.history = by_method.get("ga", [best])[0].history
    return Comparison(table, best.model_copy(update={"comparison": records(table)}))


def _timeline(result: Result) -> list[tuple[float, float]]:
    ending = [] if (last := finite(result.objective)) is None else [(result.seconds, last)]
    return [*((seconds, value) for _, seconds, value in result.history), *ending]


def _rivals(task: Task, automatic: str) -> list[str]:
    """SCIP has little hope against many equilibrium conditions, so IPOPT alone stands in there."""
    space = task.space
    if not len(space.reals):
        return ["exact", "ga"]
    has_proof = automatic == "exact" or single_level_size(task.bilevel) <= _MOST_FLOWS_FOR_SCIP
    is_smooth = not (
        space.genes
        or space.is_rounded.any()
        or any(follower.responder.why_not_convex for follower in task.bilevel.dependent)
    )
    return [*["exact"] * has_proof, *["ipopt"] * (is_smooth and automatic != "ga"), "ga"]


def _rank(result: Result, results: list[Result], tolerance: float) -> tuple[bool, bool, float]:
    """Among results that are level with the best, one with a proof comes first."""
    best = min(map(value_of, results))
    is_as_good = is_level(value_of(result), best, tolerance)
    is_proven = is_as_good and result.status in ("optimal", "infeasible")
    return not is_as_good, not is_proven, value_of(result)


def _row(method: str, runs: list[Result], best: float, same: float) -> dict[str, object]:
    own = min(runs, key=value_of)
    is_known = math.isfinite(value_of(own) - best)
    hits = [is_level(value_of(result), best, same) for result in runs]
    return {
        "method": method,
        "status": own.status,
        "objective": own.objective,
        "bound": own.bound,
        "gap_to_best": (value_of(own) - best) / (abs(best) or 1.0) if is_known else None,
        "seeds_found": sum(hits) / len(runs) if best < math.inf else None,
        "gain_share": None,  # Set once every method's bound is known.
        "evaluations": round(sum(result.evaluations for result in runs) / len(runs)),
        "seconds": sum(result.seconds for result in runs) / len(runs),
    }
