"""Commands that take many solves, and the report."""

from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Exit, Option

from ..models.files import refuse_to_replace, write_text
from . import options as o
from . import scenarios as over
from .terminal import terminal


def pareto(
    case: o.Case,
    objectives: Annotated[
        str, Option(metavar="A,B", help="Two or three metrics, efficiency first.")
    ],
    method: Annotated[str, Option(help="auto, exact, nsga2 or both.")] = "auto",
    population: int = 50,
    generations: int = 40,
    settings: o.Settings = None,
    edits: o.Edits = None,
    scenarios: over.File = None,
    risk: over.Risk = None,
    level: over.Level = None,
    recourse: over.Recourse = None,
    seed: o.Seed = 0,
    time_limit: o.TimeLimit = None,
    workers: o.Workers = 1,
    scheduler: o.Scheduler = None,
    as_json: o.Json = False,
    out: o.Out = None,
    force: o.Force = False,
) -> None:
    """Find the trade-off between metrics, and the price of fairness."""
    asked = over.Asked(scenarios, risk, level, recourse)
    with terminal(as_json, out, force) as ui:
        from ..studies import pareto as fronts

        study = fronts.pareto(
            ui.model(case, settings, edits, asked, time_limit), objectives, method, seed=seed,
            time_limit=time_limit, population=population, generations=generations, workers=workers,
            scheduler=scheduler, progress=ui.progress,
        )  # fmt: skip
        front, methods = study.tables.values()
        first = front[front["method"] == methods["method"][0]]
        raise Exit(ui.study(study, [first, methods], not front.empty))


def sweep(
    case: o.Case,
    vary: Annotated[
        list[str], Option(metavar="NAME=VALUES", help="As toll=2,3,4 or toll=2:4:0.5. Repeatable.")
    ],
    method: o.Method = "auto",
    settings: o.Settings = None,
    edits: o.Edits = None,
    seed: o.Seed = 0,
    time_limit: o.TimeLimit = None,
    workers: o.Workers = 1,
    scheduler: o.Scheduler = None,
    as_json: o.Json = False,
    out: o.Out = None,
    force: o.Force = False,
) -> None:
    """Solve for each combination of some parameters' values."""
    with terminal(as_json, out, force) as ui:
        from ..methods.scripts import EditFile
        from ..studies import sweeping

        values = {name: o.read_values(text) for name, text in map(o.split_setting, vary)}
        files = list(map(EditFile.read, edits or []))

        def edit(model: object) -> None:
            for file in files:
                file(model)

        study = sweeping.sweep(
            case, values, method, settings=o.read_settings(settings), edit=edit, seed=seed,
            time_limit=time_limit, workers=workers, scheduler=scheduler, progress=ui.progress,
        )  # fmt: skip
        table = study.table
        columns = [*values, "status", "objective", "objective_value", "gap", "plan", "message"]
        has_answer = table["status"].isin(["optimal", "local_optimum", "feasible"]).any()
        shown = table.filter(list(dict.fromkeys(columns)))
        raise Exit(ui.study(study, [shown], bool(has_answer)))


def benchmark(
    cases: Annotated[
        list[str], Argument(metavar="CASE...", help="Bundled names, folders or model files.")
    ],
    methods: Annotated[
        str, Option(metavar="A,B", help="Names, paper for the paper's GA, or your FILE.py:NAME.")
    ] = "ga,paper",
    seeds: Annotated[int, Option(metavar="N", help="How many seeds each method runs on.")] = 10,
    settings: o.Settings = None,
    edits: o.Edits = None,
    seed: o.Seed = 0,
    time_limit: o.TimeLimit = None,
    max_evaluations: o.MaxEvaluations = None,
    tolerance: o.Tolerance = 1e-6,
    workers: o.Workers = 1,
    scheduler: o.Scheduler = None,
    resume: Annotated[bool, Option("--resume", help="Go on from the runs in --out.")] = False,
    as_json: o.Json = False,
    out: o.Out = None,
    force: o.Force = False,
) -> None:
    """Run methods on cases over many seeds. The limits are for each run."""
    with terminal(as_json) as ui:
        from ..studies import benchmarking

        study = benchmarking.benchmark(
            {case: ui.model(case, settings, edits) for case in cases}, methods, seeds, out, resume,
            seed=seed, time_limit=time_limit, max_evaluations=max_evaluations, tolerance=tolerance,
            workers=workers, scheduler=scheduler, progress=ui.progress, force=force,
        )  # fmt: skip
        raise Exit(ui.study(study, [study.summary], bool(study.summary["feasible"].any())))


def compare_feeds(
    today: Annotated[Path, Argument(metavar="TODAY", help="A GTFS zip or folder.")],
    proposed: Annotated[Path, Argument(metavar="PROPOSED", help="Another.")],
    zones: o.Zones,
    date: o.Date = None,
    proposed_date: Annotated[str | None, Option(help="By default the same.")] = None,
    window: o.Window = None,
    walk_radius: o.WalkRadius = 400.0,
    protected: o.Protected = None,
    persons: o.Persons = None,
    amenities: Annotated[
        str | None, Option(metavar="COLUMN", help="The zones' jobs or other amenities.")
    ] = None,
    census: o.Census = None,
    settings: o.Settings = None,
    as_json: o.Json = False,
    out: o.Out = None,
    force: o.Force = False,
) -> None:
    """Say who gains and loses by a proposed feed. Repeat --protected for several groups."""
    with terminal(as_json, out, force) as ui:
        from ..studies import feeds

        given: dict[str, Any] = {"protected": protected or (), "persons": persons}
        given |= o.read_settings(settings)
        with ui.busy("Scanning both timetables"):
            result = feeds.compare_feeds(
                today, proposed, zones, date=date, proposed_date=proposed_date, window=window,
                walk_radius=walk_radius, amenities=amenities, census=census, **given,
            )  # fmt: skip
        raise Exit(ui.result(result))


def sensitivity(
    case: o.Case,
    metrics: Annotated[
        list[str] | None,
        Option(
            "--metric",
            metavar="NAME",
            help="By default the objective and those by group. Repeatable.",
        ),
    ] = None,
    design: Annotated[
        Path | None,
        Option(metavar="FILE", help="The plan to start from. By default, doing nothing."),
    ] = None,
    settings: o.Settings = None,
    edits: o.Edits = None,
    as_json: o.Json = False,
    out: o.Out = None,
    force: o.Force = False,
) -> None:
    """Rank the links by what a unit of capacity, time or toll does to a metric."""
    with terminal(as_json, out, force) as ui:
        from ..studies.sensitivity import sensitivity as study_of

        study = study_of(
            ui.model(case, settings, edits), ",".join(metrics or []) or (), design=design
        )
        raise Exit(ui.study(study, [study.table.groupby("metric", sort=False).head(8)]))


def reproduce(
    papers: Annotated[
        list[str] | None,
        Argument(help="duthie-waller, caggiani, duthie, santos or ferguson. By default all."),
    ] = None,
    quick: Annotated[bool, Option("--quick", help="Only a few points of each study.")] = False,
    seed: o.Seed = 0,
    workers: o.Workers = 1,
    scheduler: o.Scheduler = None,
    as_json: o.Json = False,
    out: o.Out = None,
    force: o.Force = False,
) -> None:
    """Run the papers' studies, and set their figures beside ours."""
    with terminal(as_json, out, force) as ui:
        from ..studies import reproducing

        study = reproducing.reproduce(
            papers or (),
            seed=seed,
            quick=quick,
            workers=workers,
            scheduler=scheduler,
            progress=ui.progress,
        )
        claims, *tables = study.tables.values()
        if len(claims):
            claims = claims.assign(
                why=claims["why"].mask(claims["why"] == claims["why"].shift(), "as above")
            )
        raise Exit(ui.study(study, [claims, *tables] if len(papers or ()) == 1 else [claims]))


def report(
    result: Annotated[Path, Argument(help="A folder from --out, or its result.json.")],
    out: Annotated[
        Path | None,
        Option(metavar="PATH", help="An .html file or a folder. By default beside the result."),
    ] = None,
    as_json: o.Json = False,
    force: o.Force = False,
) -> None:
    """Write the HTML report of a saved result."""
    with terminal(as_json) as ui:
        from ..reports.html import report_html
        from ..reports.saving import load_result

        answer = load_result(result)
        place = out or (result if result.is_dir() else result.parent)
        path = place if place.suffix.lower() in (".html", ".htm") else place / "report.html"
        # The report beside a result is made from it, so making it again loses nothing.
        refuse_to_replace(
            path, force or (out is None and (result.is_dir() or result.name == "result.json"))
        )
        write_text(path, report_html(answer))
        ui.json({"report": str(path)})
        ui.say(f"Wrote {path}.")
