"""Commands that find, make and check cases."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Exit, Option

from ..models.errors import InputError, counted, examples, unknown
from ..models.files import refuse_to_replace
from . import options as o
from . import scenarios as over
from .terminal import BAD_INPUT, plain, terminal

Folder = Annotated[Path, Option("--out", metavar="DIR", help="The new case's folder.")]


def list_cases(as_json: o.Json = False) -> None:
    """List the bundled cases."""
    from ..methods.problems import describe_bundled

    with terminal(as_json) as ui:
        cases = describe_bundled()
        ui.json({"cases": cases})
        ui.say(*("{case:<21}{problem:<20}{description}".format(**case) for case in cases))


def new(
    case: o.Case,
    folder: Annotated[Path, Argument(metavar="DIR")],
    model: Annotated[
        bool, Option("--model", help="Also write the problem's formulation, as DIR/model.py.")
    ] = False,
    as_json: o.Json = False,
) -> None:
    """Copy a case into a new folder, to edit."""
    from ..methods.problems import copy_case

    with terminal(as_json) as ui:
        files, target = copy_case(case, folder, model), folder / "model.py" if model else folder
        ui.json({"case": str(folder), "files": list(map(str, files))})
        ui.say(f"Copied {case} to {folder}. Edit its files, and then run: equilane solve {target}")


def check(
    case: o.Case,
    settings: o.Settings = None,
    edits: o.Edits = None,
    scenarios: over.File = None,
    as_json: o.Json = False,
) -> None:
    """List all of a case's problems, and the files and columns that were read and were not."""
    from ..methods.problems import load
    from ..methods.scripts import is_model_file

    with terminal(as_json) as ui:
        problems: tuple[str, ...] = ()
        warnings: tuple[str, ...] = ()
        files: tuple[Any, ...] = ()
        try:
            if scenarios is None:
                loaded = load(case, **o.read_settings(settings))
                warnings, files = loaded.warnings, getattr(loaded, "files", ())
            if edits or scenarios or is_model_file(case):
                from ..algebra.record import warnings_of
                from ..evaluation.task import Task

                Task.of(model := ui.model(case, settings, edits, over.Asked(scenarios)))
                warnings = tuple(warnings_of(model))
        except InputError as error:
            problems = error.problems
        account = [file._asdict() for file in files]
        ui.json({"ok": not problems, "problems": problems, "warnings": warnings, "files": account})
        ui.warn(warnings)
        ui.say(*map(str, files))
        ui.say(
            *problems, f"{counted(len(problems), 'problem')}." if problems else "No problems found."
        )
    raise Exit(BAD_INPUT if problems else 0)


def import_modes(
    roads: Annotated[str, Argument(metavar="ROADS", help="A road-design case.")],
    buses: Annotated[str, Argument(metavar="BUSES", help="A transit-network case of its zones.")],
    out: Folder,
    bus_share: Annotated[float, Option(help="The synthetic share of all trips by bus.")] = 0.02,
    hours: Annotated[float, Option(help="The period that the roads' trips are for.")] = 1.0,
    cost_scale: Annotated[
        float | None, Option(help="The money in that period for a unit of the projects' costs.")
    ] = None,
    force: o.Force = False,
    as_json: o.Json = False,
) -> None:
    """Write a multimodal case, with each bus segment matched to the road links."""
    refuse_to_replace(out / "case.toml", force)
    with terminal(as_json) as ui:
        from ..methods.problems import load
        from ..studies.mode_case import mode_case

        new = mode_case(load(roads), load(buses), bus_share, hours, cost_scale)
        path = new.write(out, force)
        ui.warn(new.warnings)
        ui.json({"case": str(path), "notes": new.assumptions, "warnings": new.warnings})
        ui.say(*new.assumptions, f"Wrote {path}. Run: equilane solve {out}")


def generate(
    problem: Annotated[
        str, Argument(metavar="PROBLEM", help="road-accessibility or transit-frequency.")
    ],
    out: Folder,
    links: Annotated[int, Option(help="For road-accessibility.")] = 200,
    origins: Annotated[int, Option(help="For transit-frequency, as are the next two.")] = 15,
    destinations: int = 10,
    routes: int = 29,
    corridors: Annotated[
        bool, Option("--corridors", help="Put the city's jobs and car routes where buses run.")
    ] = False,
    seed: Annotated[int, Option(min=0)] = 0,
    force: o.Force = False,
    as_json: o.Json = False,
) -> None:
    """Write a seeded synthetic case of any size."""
    from ..instances.synthetic import synthetic_city, synthetic_region

    makers = {
        "road-accessibility": lambda: synthetic_region(links, seed),
        "transit-frequency": lambda: synthetic_city(origins, destinations, routes, seed, corridors),
    }
    if problem not in makers:
        raise InputError(unknown("problem", problem, makers))
    with terminal(as_json) as ui:
        path = makers[problem]().write(out, force)
        ui.json({"case": str(path)})
        ui.say(f"Wrote {path}.")


@contextmanager
def _with_all_problems() -> Iterator[None]:
    """There is no case yet that `equilane check` could list them for."""
    try:
        yield
    except InputError as error:
        raise InputError(examples(error.problems, 8).replace("., ", ". ")) from None


def import_gtfs(
    feeds: Annotated[
        list[Path], Argument(metavar="FEED...", help="GTFS zips or folders, which make one city.")
    ],
    zones: o.Zones,
    out: Folder,
    problem: Annotated[
        str, Option(help="transit-frequency, transit-network or transit-routes.")
    ] = "transit-frequency",
    date: o.Date = None,
    window: o.Window = None,
    walk_radius: o.WalkRadius = 400.0,
    protected: o.Protected = None,
    persons: o.Persons = None,
    census: o.Census = None,
    transfer_radius: Annotated[
        float | None, Option(metavar="METRES", help="The longest walk between stops: 250.")
    ] = None,
    amenities: Annotated[
        list[str] | None, Option(metavar="COLUMN", help="The zones' jobs or other amenities.")
    ] = None,
    origins: Annotated[
        int, Option(metavar="N", help="Keep the N zones with most protected persons.")
    ] = 15,
    destinations: Annotated[
        int, Option(metavar="N", help="Keep the N zones with most amenities.")
    ] = 10,
    car_times: Annotated[
        Path | None, Option(metavar="FILE", help="Car minutes, as a list or a matrix.")
    ] = None,
    car_network: Annotated[
        Path | None, Option(metavar="NETWORK", help="A road network, for car minutes.")
    ] = None,
    settings: Annotated[
        list[str] | None,
        Option("--set", metavar="NAME=VALUE", help="How to read the files, as `encoding`."),
    ] = None,
    force: o.Force = False,
    as_json: o.Json = False,
) -> None:
    """Write a transit case from GTFS feeds and a zone table."""
    from ..instances.gtfs import importer, network, streets

    refuse_to_replace(out / "case.toml", force)
    with terminal(as_json) as ui, _with_all_problems():
        given = o.read_settings(settings)
        if persons is not None:
            given[f"columns.{'census' if census else 'zones'}.persons"] = persons
        columns = _one_column("--protected", protected), _one_column("--amenities", amenities)
        request = importer.Request(feeds, zones, date, window, walk_radius, *columns, census, given)
        if problem != "transit-network" and transfer_radius is not None:
            raise InputError(
                "only transit-network has walks between stops. Leave out --transfer-radius."
            )
        if problem == "transit-frequency":
            case = importer.import_gtfs(request, origins, destinations, car_times, car_network)
        elif problem not in (whole := ("transit-network", "transit-routes")):
            raise InputError(unknown("problem", problem, ("transit-frequency", *whole)))
        elif car_times or car_network or (origins, destinations) != (15, 10):
            raise InputError(
                f"{problem} keeps all zones and has no cars. Leave out --origins, "
                "--destinations, --car-times and --car-network."
            )
        elif problem == "transit-routes":
            case = streets.import_streets(request)
        else:
            case = network.import_network(request, transfer_radius)
        path = case.write(out, force)
        notes = [*case.assumptions, *case.warnings]
        if problem == "transit-network":
            from ..methods.problems import load
            from ..reports.summaries.timetable import fit_in_words

            notes.append(fit_in_words(load(path)))
        print(plain("\n".join(notes)), file=sys.stderr)
        sizes = {name: len(table) - 1 for name, table in case.tables.items()}
        said = {"notes": notes, "warnings": case.warnings}
        ui.json({"case": str(path), "rows": sizes, "parameters": case.parameters, **said})
        ui.say(f"Wrote {path}: {case.description}. Run: equilane solve {out}")


def _one_column(option: str, given: list[str] | None) -> str | None:
    if len(names := list(dict.fromkeys(given or ()))) > 1:
        raise InputError(
            f"{option}: a case has one such column, not {examples(names)}. Choose one."
        )
    return names[0] if names else None


def import_routes(
    case: o.Case,
    routes: Annotated[Path, Argument(metavar="FILE", help="A table of route, order and stop.")],
    out: Folder,
    frequency: Annotated[
        int, Option(metavar="N", help="Buses an hour to start from, with no feed.")
    ] = 2,
    settings: o.Settings = None,
    force: o.Force = False,
    as_json: o.Json = False,
) -> None:
    """Write a transit-network case, for the frequencies of a transit-routes plan."""
    from ..instances.route_frequencies import frequency_case
    from ..methods.problems import load

    with terminal(as_json) as ui:
        new = frequency_case(load(case, **o.read_settings(settings)), routes, frequency)
        path = new.write(out, force)
        ui.json({"case": str(path), "notes": new.assumptions})
        ui.say(*new.assumptions, f"Wrote {path}.")
