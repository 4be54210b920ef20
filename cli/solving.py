"""Commands that work on one model."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Exit, Option

from ..models.errors import InputError
from ..models.files import refuse_to_replace
from . import options as o
from . import scenarios as over
from .terminal import terminal

_DESIGN = "A saved result, a JSON design, a table, or a solver's solution."

# No model could take more, so this is refused before one is built.
_MOST_SEGMENTS = 1_000_000


def assign(
    network: Annotated[Path, Argument(help="TNTP, a GMNS folder or a table.")],
    demand: Annotated[
        Path | None, Argument(help="TNTP, OMX or a table. By default the one beside the network.")
    ] = None,
    gap: Annotated[
        float | None, Option(help="The relative gap to reach: 1e-10 for the fast method.")
    ] = None,
    method: Annotated[str, Option(help="fast, ipopt or frank-wolfe.")] = "fast",
    toll_factor: Annotated[
        float | None, Option(help="The time that one unit of toll is worth.")
    ] = None,
    distance_factor: Annotated[
        float | None, Option(help="The time that one unit of length is worth.")
    ] = None,
    system_optimum: Annotated[
        bool, Option("--system-optimum", help="Minimize total cost instead.")
    ] = False,
    max_iterations: Annotated[int | None, Option(metavar="N")] = None,
    time_limit: Annotated[
        float | None, Option(metavar="SECONDS", help="Stop then, at the gap that was reached.")
    ] = None,
    settings: o.Settings = None,
    workers: o.Workers = 1,
    as_json: o.Json = False,
    out: o.Out = None,
    force: o.Force = False,
) -> None:
    """Find the user equilibrium on a fixed network."""
    with terminal(as_json, out, force) as ui:
        from ..studies.assigning import assign_files

        factors = {"toll_factor": toll_factor, "distance_factor": distance_factor}
        given = o.read_settings(settings) | {
            name: factor for name, factor in factors.items() if factor is not None
        }
        with ui.busy("Assigning"):
            solved = assign_files(
                network, demand, given, method, gap, system_optimum, max_iterations, workers,
                time_limit,
            )  # fmt: skip
        ui.warn_of(solved)
        ui.json(solved.to_dict())
        ui.say(str(solved))
        for rows in solved.figures.values():
            if isinstance(rows, list):
                ui.rows(rows)
        raise Exit(ui.finish(solved, False, True))


def solve(
    case: o.Case,
    method: o.Method = "auto",
    settings: o.Settings = None,
    edits: o.Edits = None,
    scenarios: over.File = None,
    risk: over.Risk = None,
    level: over.Level = None,
    recourse: over.Recourse = None,
    seed: o.Seed = 0,
    time_limit: o.TimeLimit = None,
    max_evaluations: o.MaxEvaluations = None,
    tolerance: o.Tolerance = 1e-6,
    preset: o.Preset = "default",
    segments: Annotated[
        int, Option(max=_MOST_SEGMENTS, help="For milp: the steps of each delay curve.")
    ] = 64,
    starts: Annotated[int | None, Option(help="For ipopt: the number of starts.")] = None,
    solver: Annotated[
        str | None, Option(metavar="NAME", help="highs, scip, ipopt, or any that Pyomo finds.")
    ] = None,
    options: Annotated[
        list[str] | None,
        Option("--options", "--option", metavar="NAME=VALUE", help="For the solver. Repeatable."),
    ] = None,
    tee: Annotated[bool, Option("--tee", help="Show the solver's log, on standard error.")] = False,
    start: Annotated[Path | None, Option(metavar="FILE", help=f"Search from it. {_DESIGN}")] = None,
    alternatives: Annotated[int, Option(metavar="K", help="List the K best plans.")] = 0,
    contributions: o.Contributions = None,
    workers: o.Workers = 1,
    scheduler: o.Scheduler = None,
    resume: Annotated[bool, Option("--resume", help="Go on from the checkpoint in --out.")] = False,
    as_json: o.Json = False,
    out: o.Out = None,
    force: o.Force = False,
) -> None:
    """Find the best plan. With --out, a long search saves checkpoints there."""
    checkpoint = None if out is None else out / "checkpoint.npz"
    if resume and checkpoint is None:
        raise InputError("--resume needs the --out folder of the run to go on with.")
    can_resume = checkpoint is not None and checkpoint.is_file()
    if can_resume and not (resume or force):
        raise InputError(
            f"{out}: holds an unfinished search. Add --resume to go on, or --force to start afresh."
        )
    asked = over.Asked(scenarios, risk, level, recourse)
    with terminal(as_json, out, force or (resume and (can_resume or _was_interrupted(out)))) as ui:
        from ..evaluation.workers import Workers
        from ..methods import solving
        from ..methods.contenders import Contender
        from ..solvers.running.deadline import limited_to

        contender = Contender.of(method)
        if resume and not can_resume:
            ui.warn([f"{out} holds no checkpoint, so the search starts from the beginning."])
        with Workers(workers, scheduler) as pool, limited_to(time_limit):
            result = solving.solve(
                ui.model(case, settings, edits, asked), contender, seed=seed,
                time_limit=time_limit, max_evaluations=max_evaluations,
                tolerance=tolerance, workers=pool, preset=preset, segments=segments, starts=starts,
                checkpoint=checkpoint, resume=resume, progress=ui.progress, solver=solver,
                options=o.read_options(options), tee=tee, start=start,
                alternatives=alternatives, contributions=contributions,
            )  # fmt: skip
        raise Exit(ui.result(result))


def _was_interrupted(out: Path | None) -> bool:
    from ..evaluation.result import read_json

    return (
        out is not None
        and (out / "result.json").is_file()
        and read_json(out / "result.json").get("interrupted") is True
    )


def evaluate(
    case: o.Case,
    design: Annotated[Path, Option(metavar="FILE", help=_DESIGN)],
    settings: o.Settings = None,
    edits: o.Edits = None,
    contributions: o.Contributions = None,
    scenarios: over.File = None,
    risk: over.Risk = None,
    level: over.Level = None,
    recourse: over.Recourse = None,
    as_json: o.Json = False,
    out: o.Out = None,
    force: o.Force = False,
) -> None:
    """Score a plan of your own. FILE may also lie in the case's folder."""
    asked = over.Asked(scenarios, risk, level, recourse)
    with terminal(as_json, out, force) as ui:
        from ..methods import solving
        from ..methods.problems import open_case
        from ..methods.scripts import is_model_file

        home = Path(case) if is_model_file(case) else open_case(case).path
        beside = home.parent / design
        design = beside if beside.exists() and not design.exists() else design
        model = ui.model(case, settings, edits, asked)
        raise Exit(ui.result(solving.evaluate(model, design, contributions=contributions)))


def compare(
    case: o.Case,
    methods: Annotated[
        str | None, Option(metavar="A,B", help="By default, those that suit the model.")
    ] = None,
    seeds: Annotated[int, Option(metavar="N", help="How many seeds each heuristic runs on.")] = 10,
    settings: o.Settings = None,
    edits: o.Edits = None,
    scenarios: over.File = None,
    risk: over.Risk = None,
    level: over.Level = None,
    recourse: over.Recourse = None,
    seed: o.Seed = 0,
    time_limit: o.TimeLimit = None,
    max_evaluations: o.MaxEvaluations = None,
    tolerance: o.Tolerance = 1e-6,
    preset: o.Preset = "default",
    workers: o.Workers = 1,
    scheduler: o.Scheduler = None,
    as_json: o.Json = False,
    out: o.Out = None,
    force: o.Force = False,
) -> None:
    """Set the exact method beside the GA. --time-limit is for each run."""
    asked = over.Asked(scenarios, risk, level, recourse)
    with terminal(as_json, out, force) as ui:
        from ..evaluation.log import Log
        from ..evaluation.task import Task
        from ..evaluation.workers import Workers
        from ..reports.figures import show_frame
        from ..solvers.running.budget import Budget
        from ..studies.comparing import run_comparison

        model = ui.model(case, settings, edits, asked, time_limit)
        budget, task = Budget.of(time_limit), Task.of(model, seed, tolerance)
        log = Log(task, budget, ui.progress)
        with Workers(workers, scheduler) as pool:
            table, best = run_comparison(
                task, budget, log, pool, methods, seeds, preset, max_evaluations
            )
        raise Exit(ui.result(best, show_frame(table, len(table))))


def export(
    case: o.Case,
    file: Annotated[
        Path, Argument(metavar="FILE", help="Ends in .nl, .gms, .lp or .mps, or .tex.")
    ],
    follower: Annotated[
        bool, Option("--follower", help="Write the travellers' own program instead.")
    ] = False,
    design: Annotated[
        Path | None, Option(metavar="FILE", help=f"The follower's design, or a start. {_DESIGN}")
    ] = None,
    segments: Annotated[
        int | None,
        Option(max=_MOST_SEGMENTS, help="The steps of each delay curve: 64 in .lp and .mps."),
    ] = None,
    settings: o.Settings = None,
    edits: o.Edits = None,
    scenarios: over.File = None,
    risk: over.Risk = None,
    level: over.Level = None,
    recourse: over.Recourse = None,
    as_json: o.Json = False,
    force: o.Force = False,
) -> None:
    """Write the whole model, as one level, to a solver file."""
    refuse_to_replace(file, force)
    asked = over.Asked(scenarios, risk, level, recourse)
    with terminal(as_json) as ui:
        from ..algebra.record import warnings_of
        from ..evaluation.result import read_json
        from ..methods import exporting
        from ..solvers.solver_files import SIGN_NOTE

        model = ui.model(case, settings, edits, asked)
        paths = exporting.export(model, file, follower=follower, design=design, segments=segments)
        files = list(map(str, paths))
        listing = read_json(paths[1]) if paths[1:] else {}
        sign, notes = listing.get("objective_sign", 1), listing.get("notes", [])
        warnings = [
            *warnings_of(model),
            *[SIGN_NOTE] * (sign < 0),
        ]
        ui.warn(warnings)
        ui.json({"files": files, "objective_sign": sign, "warnings": warnings + notes})
        ui.say(f"Wrote {', '.join(files)}.")
