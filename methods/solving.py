"""Solve a model, evaluate a given plan, or export the model."""

import math
import time
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from ..formulations.algebra.components import Model
from ..formulations.algebra.record import problem_of, record_of
from ..formulations.rewrites.piecewise import DEFAULT_SEGMENTS
from ..heuristics.settings import DUTHIE_WALLER, FERGUSON, GASettings
from ..models.errors import InputError, SolverError, examples, unknown
from ..reports.summaries.cautions import add_cautions
from ..reports.summaries.summary import Resolve, Summary, attach
from ..solvers.backends.options import SolverOptions
from ..solvers.evaluation.design_files import read_design
from ..solvers.evaluation.evaluator import GAP, VALUE, VIOLATION, Evaluation
from ..solvers.evaluation.loading import answering
from ..solvers.evaluation.reported import compile_model
from ..solvers.evaluation.scoring import Unbeatable
from ..solvers.exact.settling import settled
from ..solvers.exact.verdict import (
    blank_result,
    conclude,
    conclude_unbeatable,
    fill_in,
    why_infeasible,
)
from ..solvers.responders.responder import TIGHT_GAP, UNKNOWN, proving
from ..solvers.result import Result
from ..solvers.run import DEFAULT_TOLERANCE, Found, Run
from ..solvers.running import deadline, interrupts
from ..solvers.running.blas import one_blas_thread
from ..solvers.running.progress import Progress, shown_to
from ..solvers.running.workers import Workers
from .choice import PROVING, Settings, check_method, checked_solver, search
from .problems import PROBLEMS, part_of
from .resuming import attach_checkpoint


def solve(
    model: Model,
    method: str = "auto",
    *,
    seed: int = 0,
    time_limit: float | None = None,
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
) -> Result:
    """Find the best design. The model's variables then hold it, with the travellers' response.

    Returns a `Result`, whose `status` says what was proved. Ctrl-C ends the search, and the result
    holds the best plan so far.

    - `method`: "auto", "exact", "enumerate", "milp", "ipopt", "ga" or "rank".
    - `seed`: fixes every random choice.
    - `time_limit`: seconds for the whole call.
    - `tolerance`: the relative gap between plan and bound that counts as optimal.
    - `workers`: the number of local processes. `scheduler` is a Dask address, in their place.
    - `preset`: the GA's settings: "default", "paper" or a `GASettings`.
    - `segments`: for "milp", the straight pieces in each delay curve.
    - `starts`: for "ipopt", the number of starting designs.
    - `checkpoint`: a file to which the search is saved as it runs. `resume` goes on from there.
    - `progress`: a function of one line of text, such as `print`. A notebook shows that unasked.
    - `solver`: a name or a Pyomo solver, for the single-level form.
    - `options`: go to the solver that runs, and `tee` shows its log.
    - `start`: a first plan, in any form that `evaluate` takes.
    """
    check_method(method)
    if starts is not None and starts < 1:
        raise InputError(f"`starts` must be at least 1, not {starts}.")
    settings = Settings(
        ga_settings(model, preset), segments, starts, checked_solver(solver, method)
    )
    if resume and checkpoint is None:
        raise InputError("`resume` needs the `checkpoint` to resume from.")
    progress = progress or (_Log() if tee else None)
    with (
        Workers.of(workers, scheduler) as pool,
        answering(model),
        deadline.limited_to(time_limit),
        shown_to(progress) as listener,
        proving(method in PROVING),
    ):
        with deadline.preparing():
            run = start_run(model, seed, time_limit, tolerance, listener)
        run.reserve = deadline.reserve(time_limit, run.began) if time_limit else 0.0
        run.workers, run.options, run.tee = pool, SolverOptions(options), tee
        if settings.solver is None or isinstance(settings.solver, str):
            run.options.check()
        if start is not None:
            given = np.nan_to_num(read_design(start, run.bilevel.design, run.space))
            run.start = run.bilevel.design.rounded(given)
        if checkpoint is not None:
            name = f"{method}, seed {seed}" + ("" if preset == "default" else f", {preset}")
            attach_checkpoint(run, Path(checkpoint), name, resume)
        with interrupts.deferred():
            result = search_and_conclude(run, method, settings)
            resolve = (
                None
                if run.was_stopped
                else resolver(run, method if solver else result.method, settings)
            )
            add_summary(model, result, resolve)
            result.interrupted = interrupts.requested.is_set()
    return result


class _Log:
    """Our own searches' progress, at each new stage and then once a second."""

    def __init__(self) -> None:
        self._stage, self._shown_at = "", 0.0

    def __call__(self, doing: str) -> None:
        stage = doing.partition(" ")[0]
        if stage != self._stage or time.monotonic() > self._shown_at + 1:
            self._stage, self._shown_at = stage, time.monotonic()
            print(doing, flush=True)


def solve_plainly(model: Model, progress: Progress | None = None, share: float = 0.25) -> Result:
    """A step of some larger work: no review, and an interrupt ends the whole.

    It may take a `share` of what is left of that work's time limit.
    """
    left = deadline.seconds_of_limit()
    with interrupts.deferred():
        run = start_run(
            model, 0, None if left is None else max(share * left, 0.01), progress=progress
        )
        result = search_and_conclude(run, "auto", Settings())
    if result.interrupted:
        raise KeyboardInterrupt
    return result


def start_run(
    model: Model,
    seed: int = 0,
    time_limit: float | None = None,
    tolerance: float = DEFAULT_TOLERANCE,
    progress: Progress | None = None,
    is_given: bool = False,
) -> Run:
    """Only a plan that `is_given` may have a variable fixed at a value that it cannot take."""
    if time_limit is not None and not 0 < time_limit < math.inf:
        raise InputError(f"`time_limit` must be a number of seconds above 0, not {time_limit}.")
    if not 0 <= tolerance < 1:
        raise InputError(f"`tolerance` must be at least 0 and below 1, not {tolerance}.")
    if seed < 0:
        raise InputError(f"`seed` must be at least 0, not {seed}.")
    began = time.monotonic()
    bilevel, evaluator = compile_model(model)
    if bilevel.design.faults and not is_given:
        raise InputError(bilevel.design.faults[0])
    return Run(bilevel, evaluator, seed, time_limit, tolerance, progress=progress, began=began)


@one_blas_thread()
def search_and_conclude(run: Run, method: str, settings: Settings) -> Result:
    stranded = [
        it.before.why
        for it in run.bilevel.followers
        if not (it.depends_on_design or it.before.exists)
    ]
    hopeless = [f"No design has a response: {why}." for why in stranded[:1]]
    found = Found(method, bound=math.inf, warnings=hopeless) if hopeless else None
    try:
        result = conclude(run, found or _search_or_save(run, method, settings))
    except Unbeatable as met:
        result = conclude_unbeatable(run, "exact" if method == "auto" else method, *met.args)
    if run.checkpoint is not None and run.was_stopped:
        run.checkpoint.save()
        result.warnings += filter(None, [run.checkpoint.failure])
    elif run.checkpoint is not None:
        run.checkpoint.path.unlink(missing_ok=True)
    return result


def _search_or_save(run: Run, method: str, settings: Settings) -> Found:
    try:
        return search(run, method, settings)
    except SolverError as error:
        if run.checkpoint is not None:
            run.checkpoint.save()
            if run.checkpoint.path.exists():
                raise SolverError(
                    f"{error} The search is saved in {run.checkpoint.path}: go on with --resume."
                ) from error
        raise


def resolver(run: Run, method: str, settings: Settings) -> Resolve:
    """Further solves share what is left of the run's time."""

    def resolve(model: Model) -> Result:
        limit = None if run.time_limit is None else max(run.seconds_left, 0.01)
        other = start_run(model, run.seed, limit, run.tolerance, run.progress)
        other.workers, other.options = run.workers, run.options
        return search_and_conclude(other, method, settings)

    return resolve


def add_summary(model: Model, result: Result, resolve: Resolve | None = None) -> None:
    """Add the summary that people read."""
    summary, has_plan = None, bool(result.design) and result.objective is not None
    if record_of(model).joined is not None:
        from .scenario_summary import add_scenario_summary

        add_scenario_summary(model, result, resolve)
    elif has_plan:
        attach(result, summary := _summary_of(model, result, resolve))
    if has_plan:
        add_cautions(model, result, summary)


def _summary_of(model: Model, result: Result, resolve: Resolve | None) -> Summary:
    """A built-in problem's own needs that problem's components."""
    from ..reports.summaries.traffic import add_other_equilibria, summarize

    if (problem := problem_of(model)) in PROBLEMS:
        try:
            own: Summary = part_of(problem, "reports.summaries").summarize(model, result, resolve)
            add_other_equilibria(own, model)
            return own
        except (AttributeError, KeyError) as error:
            lacking = getattr(error, "name", None) or str(error).strip("\"'")
            result.warnings.append(
                f"The report leaves out the tables, headlines and map that are {problem}'s own, as "
                f"they read what this model lacks: {lacking}."
            )
    return summarize(model, result, resolve)


def ga_settings(model: Model, preset: str | GASettings) -> GASettings:
    if isinstance(preset, GASettings):
        return preset
    is_transit = problem_of(model) == "transit-frequency"
    presets = {"default": GASettings(), "paper": FERGUSON if is_transit else DUTHIE_WALLER}
    if preset not in presets:
        raise InputError(unknown("preset", preset, presets))
    return presets[preset]


def evaluate(model: Model, design: Any) -> Result:
    """Score a plan: a `design` mapping, a `Result`, a solved `single_level`, or a file's path.

    What the plan leaves out stays as it is today. A plan that breaks a constraint is scored too,
    with the status `infeasible` and a warning that names the constraint. A solution's helper
    variables are worked out again where they follow from a response. Those of a mapping stay.
    """
    with answering(model), shown_to(None):
        return _evaluate(start_run(model, is_given=True), design)


def _evaluate(run: Run, design: Any) -> Result:
    given = read_design(design, run.bilevel.design, run.space)
    completed = run.evaluator(np.nan_to_num(given), TIGHT_GAP)
    stated = np.where(np.isnan(given), completed.design, given)
    evaluation = run.evaluator(stated, TIGHT_GAP, completed.responses, complete=False)
    notes = _on_stated_helpers(run, evaluation, completed)
    run.evaluations = 1
    error = None
    if run.is_rough and evaluation.score[GAP] < UNKNOWN:
        (evaluation,), error = settled(run, [evaluation], complete=False)
    result = blank_result(run, "evaluate")
    result.objective_error = error
    result.design = run.bilevel.design.describe(np.nan_to_num(stated))
    if evaluation.score[GAP] < UNKNOWN:
        today = run.evaluator(run.bilevel.design.do_nothing, TIGHT_GAP)
        fill_in(result, run, evaluation._replace(design=np.nan_to_num(stated)), today)
    is_broken = evaluation.score[VIOLATION] > 0 or run.bilevel.broken_rules(
        stated, evaluation.bodies
    )
    result.status = "infeasible" if is_broken else "feasible"
    if is_broken:
        result.warnings.append(f"The plan fails: {why_infeasible(run.bilevel, evaluation)}.")
    result.warnings += notes
    add_summary(run.bilevel.model, result)
    return result


def _on_stated_helpers(run: Run, stated: Evaluation, completed: Evaluation) -> list[str]:
    """A warning, if the plan scores worse only for the values that it gives its helpers."""
    helpers = run.space.following_responses
    differing = helpers[stated.design[helpers] != completed.design[helpers]]
    if not len(differing):
        return []
    design = stated.design.copy()
    design[differing] = completed.design[differing]
    best = run.evaluator(design, TIGHT_GAP, completed.responses, complete=False).score
    is_as_good = stated.score[VIOLATION] == 0 and best[VALUE] >= run.cutoff(stated.score[VALUE])
    if best[VIOLATION] > 0 or is_as_good:
        return []
    names = dict.fromkeys(
        run.bilevel.design.variables[place].parent_component().name for place in differing
    )
    return [
        f"The plan states values for {examples(names)}, which were kept. Leave them out, and they "
        "are worked out: the plan is then feasible, with an objective of "
        f"{run.bilevel.sign * best[VALUE]:.7g}."
    ]


def single_level(model: Model, linear: bool = False, *, segments: int = DEFAULT_SEGMENTS) -> Model:
    """An ordinary Pyomo model of the whole problem, with the followers written as constraints.

    It is a copy, with the same component names. If `linear`, it is a MILP with `segments` pieces
    in each delay curve. Else it is exact, and starts at the design that the variables hold.
    """
    from ..solvers.backends.export import for_others, say

    run = start_run(model)
    single = for_others(run, run.bilevel.design.current(), segments if linear else None)
    say(single.notes)
    return single.as_plain_model()


def export(
    model: Model,
    path: str | Path,
    *,
    follower: bool = False,
    design: Any = None,
    segments: int | None = None,
) -> list[Path]:
    """Write the model as one level, and return the files written.

    - `path`: ends in .nl or .gms for the exact program, or in .lp or .mps for a linear one.
    - `segments`: the straight pieces in each delay curve of a linear program.
    - `follower`: write the travellers' own program instead, at the plan `design`, or else at the
      variables' values.

    An .mps file always minimizes, so a maximized objective has its sign turned there.
    """
    from ..solvers.backends.export import export as write

    run = start_run(model)
    variables = run.bilevel.design
    at = variables.current() if design is None else read_design(design, variables, run.space)
    return write(run, Path(path), np.nan_to_num(at), follower, segments)
