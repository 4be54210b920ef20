"""Runs of methods on models, spread over the workers. `compare` and `benchmark` both make these."""

import math
import time
import traceback
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

from ..algebra.pyomo_types import Model
from ..evaluation.log import Log
from ..evaluation.result import Result
from ..evaluation.settings import Settings
from ..evaluation.task import Task
from ..evaluation.workers import Workers
from ..exact.result_fields import blank_result
from ..methods.contenders import Contender
from ..methods.searching import search_and_conclude
from ..models.errors import InputError, SolverError, examples
from ..solvers.running import deadline, interrupts
from ..solvers.running.budget import Budget
from ..solvers.running.progress import Progress

# A run has found the best plan if it is this close. A continuous design is never hit exactly.
_SAME_CONTINUOUS = 1e-4


class Attempt(NamedTuple):
    case: str
    method: str
    seed: int
    time_limit: float | None
    max_evaluations: int | None


class Run(NamedTuple):
    attempt: Attempt
    result: Result
    cpu_seconds: float
    # What the method raised, in words.
    error: str = ""

    @property
    def status(self) -> str:
        return "error" if self.error else self.result.status


@dataclass
class Bench:
    """What each worker needs. It compiles a model on first use."""

    models: Mapping[str, Model]
    contenders: Mapping[str, Contender]
    tolerance: float
    # The GA's settings for each case, where a contender has none of its own.
    settings: Mapping[str, Settings] = field(default_factory=dict)
    # Only a run in this process has these from the start.
    progress: Progress | None = None
    tasks: dict[str, Task] = field(default_factory=dict)

    def runs(self, pool: Workers, attempts: Sequence[Attempt]) -> Iterator[Run]:
        """In order. After an interrupt, the last one is as far as it got."""
        shared = self if pool.count == 1 else replace(self, progress=None, tasks={})
        with suppress(interrupts.Stopped):
            for run in pool.map(_run, shared, attempts):
                yield run
                if interrupts.requested.is_set():
                    return


def _run(bench: Bench, attempt: Attempt) -> Run:
    model, contender = bench.models[attempt.case], bench.contenders[attempt.method]
    if attempt.case not in bench.tasks:
        bench.tasks[attempt.case] = Task.of(model, tolerance=bench.tolerance)
    settings = contender.settings(model, bench.settings.get(attempt.case, Settings()))
    task = bench.tasks[attempt.case].changed(seed=attempt.seed, settings=settings)
    budget, began = Budget.of(attempt.time_limit, attempt.max_evaluations), time.process_time()
    log, error = Log(task, budget, bench.progress), ""
    try:
        with deadline.limited_to(attempt.time_limit):
            result = search_and_conclude(task, budget, log, contender.method)
    except Exception as raised:
        is_ours = isinstance(raised, InputError | SolverError)
        if not (is_ours or contender.heuristic):
            raise
        error = str(raised) if is_ours else traceback.format_exception_only(raised)[-1].strip()
        result = blank_result(task, budget, log, contender.name)
    return Run(attempt, result, time.process_time() - began, error)


def contenders_in(methods: Any) -> dict[str, Contender]:
    """From a mapping by name, a list, names with commas, or one method."""
    if isinstance(methods, Mapping):
        return {
            str(name): Contender.of(method).called(str(name)) for name, method in methods.items()
        }
    if isinstance(methods, str):
        methods = [name.strip() for name in methods.split(",")]
    found: dict[str, Contender] = {}
    for contender in map(Contender.of, methods if isinstance(methods, list | tuple) else [methods]):
        if found.setdefault(contender.name, contender) != contender:
            raise InputError(
                f"two methods are called {examples([contender.name])}. Name them, as in "
                f"{{'one': ..., 'other': ...}}."
            )
    return found


def value_of(result: Result) -> float:
    """To minimize."""
    if not result.is_feasible or result.objective is None:
        return math.inf
    return result.objective if result.sense == "minimize" else -result.objective


def is_level(value: float, best: float, tolerance: float) -> bool:
    return value == best or value <= best + tolerance * abs(best)


def same_within(task: Task) -> float:
    return max(task.tolerance, _SAME_CONTINUOUS if len(task.space.reals) else 0)


def drop_refuted_bounds(results: Sequence[Result], task: Task) -> None:
    """One method's plan audits another's bound."""
    best = min(map(value_of, results))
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
