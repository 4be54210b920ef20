"""Exact beside heuristic, on one model."""

import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import NamedTuple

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
from ..methods.choice import method_named
from ..methods.searching import resolver, search_and_conclude
from ..methods.solving import ga_settings
from ..methods.summing_up import add_summary
from ..models.errors import InputError
from ..models.ga_settings import GASettings
from ..reports.answers import ComparisonTable
from ..reports.study import records
from ..solvers.running import deadline, interrupts
from ..solvers.running.budget import Budget
from ..solvers.running.progress import Progress, shown_to

# The exact method's time where it is not expected to finish, unless the user says otherwise.
_SECONDS_FOR_A_LONG_PROOF = 60.0
# On a small continuous design, SCIP closes most of the gap in this time, and the rest very slowly.
_SECONDS_FOR_A_BOUND, _MOST_FLOWS_FOR_SCIP = 25.0, 100
# A run has found the best plan if it is this close. A continuous design is never hit exactly.
_SAME_CONTINUOUS = 1e-4
_FIGURES = ("objective", "bound", "gap_to_best", "seeds_found", "gain_share")


class Comparison(NamedTuple):
    table: pd.DataFrame
    # The best run, with the table in its `comparison` and the progress of the first GA run.
    best: Result


@dataclass
class _Bench:
    """What each worker needs. It compiles the model on first use."""

    model: Model
    settings: Settings
    tolerance: float
    # Only a run in this process has these from the start.
    progress: Progress | None = None
    task: Task | None = None


def _attempt(bench: _Bench, attempt: tuple[str, int, float | None]) -> Result:
    method, seed, time_limit = attempt
    bench.task = bench.task or Task.of(bench.model, tolerance=bench.tolerance)
    task, budget = replace(bench.task, seed=seed, settings=bench.settings), Budget(time_limit)
    with deadline.limited_to(time_limit):
        return search_and_conclude(task, budget, Log(task, budget, bench.progress), method)


def compare(
    model: Model,
    methods: str | Sequence[str] | None = None,
    *,
    seeds: int = 10,
    seed: int = 0,
    time_limit: float | None = None,
    tolerance: float = DEFAULT_TOLERANCE,
    workers: int = 1,
    scheduler: str | None = None,
    preset: str | GASettings = "default",
    progress: Progress | None = None,
) -> pd.DataFrame:
    """Solve one model by several methods, and return a DataFrame with a row for each.

    `methods` are by default the exact one, or IPOPT for a continuous design, and the GA. The GA
    runs `seeds` times, from `seed` upwards. `time_limit` is for each run. `tolerance`, `workers`,
    `scheduler`, `preset` and `progress` are as in `solve`. The model then holds the best plan.

    The columns are:

    - `status`, `objective` and `bound`: of the method's best run.
    - `gap_to_best`: how far that is from the best of all methods, as a share.
    - `seeds_found`: the share of its runs that reached that best.
    - `gain_share`: its gain on doing nothing, over the most that any method's bound allows.
    - `evaluations` and `seconds`: means over its runs.

    `plot` and `save` take the table, and show its best plan beside it.
    """
    with Workers(workers, scheduler) as pool, shown_to(progress) as listener:
        budget = Budget.of(time_limit)
        with deadline.limited_to(time_limit):
            task = Task.of(model, seed, tolerance)
        log = Log(task, budget, listener)
        return ComparisonTable.of(*run_comparison(task, budget, log, pool, methods, seeds, preset))


def run_comparison(
    task: Task,
    budget: Budget,
    log: Log,
    pool: Workers,
    methods: Sequence[str] | None,
    seeds: int,
    preset: str | GASettings,
) -> Comparison:
    if seeds < 1:
        raise InputError(f"`seeds` must be at least 1, not {seeds}.")
    model, automatic = task.bilevel.model, Auto(task, budget, log).choose().name
    attempts = []
    methods = [name.strip() for name in methods.split(",")] if isinstance(methods, str) else methods
    for method in dict.fromkeys(methods or _rivals(task, automatic)):
        method_named(method)
        is_long = method == "exact" and automatic != "exact"
        usual = _SECONDS_FOR_A_BOUND if len(task.space.reals) else _SECONDS_FOR_A_LONG_PROOF
        limit = budget.limit or (usual if is_long else None)
        attempts += [
            (method, task.seed + extra, limit) for extra in range(seeds if method == "ga" else 1)
        ]

    settings = Settings(ga_settings(model, preset))
    bench = _Bench(model, settings, task.tolerance)
    if pool.count == 1:
        bench.progress = log.progress
    results: list[Result] = []
    with interrupts.deferred(), answering(model):
        with suppress(interrupts.Stopped):
            for result in pool.map(_attempt, bench, attempts):
                results.append(result)
                if interrupts.requested.is_set():
                    break
        if not results:
            raise KeyboardInterrupt
        _drop_refuted_bounds(results, task)
        best = min(results, key=lambda result: _rank(result, results, task.tolerance))
        if best.is_feasible:
            design = task.bilevel.design.read(best.design, "the best plan")
            evaluation = task.evaluator(design, TIGHT_GAP)
            task.bilevel.store(evaluation.design, evaluation.responses)
            best.warnings = [warning for warning in best.warnings if "Suffix `dual`" not in warning]
            best.warnings += store_duals(task.bilevel, evaluation.responses, None, "a comparison")
        is_stopped = interrupts.requested.is_set()
        again = resolver(task.changed(settings=settings), Budget(budget.limit), log, best.method)
        add_summary(model, best, None if is_stopped else again)
        best.interrupted = interrupts.requested.is_set()
    same = max(task.tolerance, _SAME_CONTINUOUS if len(task.space.reals) else 0)
    sign = task.bilevel.sign
    by_method: dict[str, list[Result]] = {}
    for (method, _, _), result in zip(attempts, results, strict=False):
        by_method.setdefault(method, []).append(result)
    rows = [
        _row(method, runs, min(map(_value, results)), same) for method, runs in by_method.items()
    ]
    closest = max(
        results, key=lambda result: -math.inf if result.bound is None else sign * result.bound
    )
    before = float(task.evaluator(task.bilevel.design.do_nothing, TIGHT_GAP).score[VALUE])
    for row, runs in zip(rows, by_method.values(), strict=True):
        value = min(map(_value, runs))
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


def _value(result: Result) -> float:
    if not result.is_feasible or result.objective is None:
        return math.inf
    return result.objective if result.sense == "minimize" else -result.objective


def _drop_refuted_bounds(results: list[Result], task: Task) -> None:
    """One method's plan audits another's bound."""
    best = min(map(_value, results))
    for result in results:
        sign = 1 if result.sense == "minimize" else -1
        claimed = math.inf if result.status == "infeasible" else -math.inf
        claimed = claimed if result.bound is None else sign * result.bound
        if claimed > best and claimed - best > 10 * max(task.tolerance, 1e-6) * task.size_of(best):
            result.status = "feasible" if result.is_feasible else "no_solution"
            result.bound = result.gap = result.gain_share = None
            result.bound_history = []
            for each in results:
                each.warnings.append(
                    f"The bound of `{result.method}` was dropped, as a plan beats it."
                )


def _rank(result: Result, results: list[Result], tolerance: float) -> tuple[bool, bool, float]:
    """Among results that are level with the best, one with a proof comes first."""
    best = min(map(_value, results))
    is_level = _is_level(_value(result), best, tolerance)
    is_proven = is_level and result.status in ("optimal", "infeasible")
    return not is_level, not is_proven, _value(result)


def _is_level(value: float, best: float, tolerance: float) -> bool:
    return value == best or value <= best + tolerance * abs(best)


def _row(method: str, runs: list[Result], best: float, same: float) -> dict[str, object]:
    own = min(runs, key=_value)
    is_known = math.isfinite(_value(own) - best)
    hits = [_is_level(_value(result), best, same) for result in runs]
    return {
        "method": method,
        "status": own.status,
        "objective": own.objective,
        "bound": own.bound,
        "gap_to_best": (_value(own) - best) / (abs(best) or 1.0) if is_known else None,
        "seeds_found": sum(hits) / len(runs) if best < math.inf else None,
        "gain_share": None,  # Set once every method's bound is known.
        "evaluations": round(sum(result.evaluations for result in runs) / len(runs)),
        "seconds": sum(result.seconds for result in runs) / len(runs),
    }
