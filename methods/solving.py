"""Solve a model, evaluate a given plan, or export the model."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from ..algebra.pyomo_types import Model
from ..evaluation.bilevel import check_model
from ..evaluation.design_files import read_design
from ..evaluation.loading import answering
from ..evaluation.log import Log
from ..evaluation.result import Result
from ..evaluation.settings import Settings
from ..evaluation.task import DEFAULT_TOLERANCE, Task
from ..evaluation.workers import Workers
from ..followers.network.duality import DEFAULT_SEGMENTS
from ..followers.responder import proving
from ..models.errors import InputError
from ..models.ga_settings import GASettings
from ..solvers.options import SolverOptions
from ..solvers.running import deadline, interrupts
from ..solvers.running.budget import Budget
from ..solvers.running.progress import PrintedProgress, Progress, shown_to
from ..solvers.running.watchdog import preparing
from .choice import checked_solver, method_named
from .contenders import Contender, ga_settings
from .evaluating import score_plan
from .explaining.explain import explain
from .explaining.price import fair_share_rules
from .resuming import with_checkpoint
from .searching import resolver, search_and_conclude
from .summing_up import add_summary, seconds_to_sum_up

_MOST_ALTERNATIVES = 1000
# Of the time limit: for the solve without `min_gain_ratio`.
_SHARE_FOR_A_PRICE = 0.4


def solve(
    model: Model,
    method: Any = "auto",
    *,
    seed: int = 0,
    time_limit: float | None = None,
    max_evaluations: int | None = None,
    tolerance: float = DEFAULT_TOLERANCE,
    workers: int | Workers = 1,
    scheduler: str | None = None,
    preset: str | GASettings = "default",
    segments: int = DEFAULT_SEGMENTS,
    starts: int | None = None,
    checkpoint: str | Path | None = None,
    resume: bool = False,
    progress: Progress | None = None,
    solver: Any = None,
    options: Mapping[str, Any] | None = None,
    tee: bool = False,
    start: Any = None,
    alternatives: int = 0,
    contributions: bool | None = None,
) -> Result:
    """Find the best design. The model's variables then hold it, with the travellers' response.

    Returns a `Result`, whose `status` says what was proved. Ctrl-C ends the search, and the result
    holds the best plan so far.

    - `method`: "auto", "exact", "enumerate", "milp", "ipopt", "ga" or "rank". Or a `GASettings`,
      a function of a `search_problem` and a seed, or a pymoo algorithm.
    - `seed`: fixes every random choice.
    - `time_limit`: seconds for the whole call. `max_evaluations` limits the plans that are scored.
    - `tolerance`: the relative gap between plan and bound that counts as optimal.
    - `workers`: the number of local processes. `scheduler` is a Dask address, in their place.
    - `preset`: the GA's settings: "default", "paper" or a `GASettings`.
    - `segments`: for "milp", the steps in each delay curve.
    - `starts`: for "ipopt", the number of starting designs.
    - `checkpoint`: a file to which the search is saved as it runs. `resume` goes on from there.
    - `progress`: a function of one line of text, such as `print`. A notebook shows that unasked.
    - `solver`: a name or a Pyomo solver, for the single-level form.
    - `options`: go to the solver that runs, and `tee` shows its log.
    - `start`: a first plan, in any form that `evaluate` takes.
    - `alternatives`: list this many of the best plans, in the table of that name.
    - `contributions`: whether to weigh each change, in the table of that name. By default, if
      that takes a few seconds or a tenth of the run.
    """
    check_model(model)
    contender = Contender.of(method)
    method, preset = contender.method, contender.preset or preset
    may_prove = method_named(method).may_prove
    if starts is not None and starts < 1:
        raise InputError(f"`starts` must be at least 1, not {starts}.")
    if not 0 <= alternatives <= _MOST_ALTERNATIVES:
        raise InputError(
            f"`alternatives` must be from 0 to {_MOST_ALTERNATIVES}, not {alternatives}."
        )
    ga, solver = ga_settings(model, preset), checked_solver(solver, method)
    settings = Settings(
        ga, contender.heuristic, segments, starts, solver, SolverOptions(options), tee, alternatives
    )
    if resume and checkpoint is None:
        raise InputError("`resume` needs the `checkpoint` to resume from.")
    progress = progress or (PrintedProgress() if tee else None)
    with (
        Workers.of(workers, scheduler) as pool,
        answering(model),
        deadline.limited_to(time_limit),
        shown_to(progress) as listener,
        proving(may_prove),
    ):
        budget = Budget.of(time_limit, max_evaluations)
        with preparing():
            task = Task.of(model, seed, tolerance).changed(workers=pool, settings=settings)
        budget.reserve, log = deadline.reserve(budget), Log(task, budget, listener)
        if time_limit is not None:
            budget.reserve = min(budget.reserve + seconds_to_sum_up(model), 0.75 * time_limit)
        for_the_price = (
            _SHARE_FOR_A_PRICE * budget.seconds_left
            if time_limit and fair_share_rules(model)
            else 0
        )
        budget.reserve += for_the_price
        if solver is None or isinstance(solver, str):
            settings.options.check()
        if start is not None:
            given = np.nan_to_num(read_design(start, task.bilevel.design, task.space))
            task = task.changed(start=task.bilevel.design.rounded(given))
        if checkpoint is not None:
            name = f"{contender.identity if contender.heuristic else method}, seed {seed}" + (
                "" if preset == "default" else f", {preset}"
            )
            task = with_checkpoint(task, budget, log, Path(checkpoint), name, resume)
        with interrupts.deferred():
            result = search_and_conclude(task, budget, log, method)
            again = resolver(
                task, budget, log, method if solver or contender.heuristic else result.method
            )
            add_summary(model, result, None if budget.was_stopped else again)
            budget.reserve -= for_the_price
            explain(task, result, contributions, (log, resolver(task, budget, log, method)))
            result.interrupted = interrupts.requested.is_set()
    return result


def evaluate(model: Model, design: Any, *, contributions: bool | None = None) -> Result:
    """Score a plan: a `design` mapping, a `Result`, a solved `single_level`, or a file's path.

    What the plan leaves out stays as it is today. A plan that breaks a constraint is scored too,
    with the status `infeasible` and a warning that names the constraint. A solution's helper
    variables are worked out again where they follow from a response. Those of a mapping stay.
    `contributions` is as in `solve`.
    """
    with answering(model), shown_to(None):
        task = Task.of(model, is_given=True)
        add_summary(model, result := score_plan(task, design))
        explain(task, result, contributions)
    return result
