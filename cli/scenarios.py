"""The options that put a command's model over scenarios."""

import re
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any, NamedTuple

from typer import Option

from ..models.errors import InputError
from .options import read_value

File = Annotated[
    Path | None,
    Option("--scenarios", metavar="FILE", help="A table of scenarios that the plan must suit."),
]
Risk = Annotated[str | None, Option(help="Over scenarios: expected, worst, cvar or regret.")]
Level = Annotated[float | None, Option(help="For cvar: the probability below its tail, 0.9.")]
Recourse = Annotated[
    list[str] | None,
    Option(metavar="NAME", help="A variable or entry that may differ by scenario. Repeatable."),
]


class Asked(NamedTuple):
    file: Path | None = None
    risk: str | None = None
    level: float | None = None
    recourse: list[str] | None = None

    def model(self, case: str, build: Callable[[dict[str, Any]], Any]) -> Any:
        """`build` makes the case's model with some further settings."""
        given = {
            name: setting for name, setting in self._asdict().items() if setting not in (None, [])
        }
        if self.file is None:
            for name in given:
                raise InputError(f"--{name} needs a table of scenarios: add --scenarios FILE.")
            return build({})
        if self.level is not None and self.risk != "cvar":
            raise InputError("--level belongs to CVaR: add --risk cvar.")
        del given["file"]
        # A comma within brackets is part of an index.
        given["recourse"] = [
            name.strip()
            for listed in self.recourse or ()
            for name in re.split(r",(?![^\[]*\])", listed)
        ]
        return _over_scenarios(self.file, case, build, given)


def _over_scenarios(
    file: Path, case: str, build: Callable[[dict[str, Any]], Any], options: dict[str, Any]
) -> Any:
    from ..algebra.record import record_of
    from ..formulations.scenarios.formulation import check_probabilities
    from ..instances.scenarios import read_scenarios
    from ..instances.tables.sources import reading
    from ..methods.problems import settings_of
    from ..methods.scenarios.building import over_scenarios

    with reading() as sources:
        scenarios = read_scenarios(file, sources, *settings_of(case), read_value)
    chances = {
        s: scenario.probability
        for s, scenario in scenarios.items()
        if scenario.probability is not None
    }
    models, problems = {}, dict[str, str]()
    try:
        if chances:
            check_probabilities(chances)
    except InputError as error:
        problems[str(error)] = str(file)
    for name, scenario in scenarios.items():
        try:
            models[name] = build(scenario.settings)
        except InputError as error:
            for problem in error.problems:
                problems.setdefault(problem, f"{scenario.place}, the scenario '{name}'")
    if problems:
        raise InputError(*(f"{place}: {cause}" for cause, place in problems.items()))
    whole = over_scenarios(models, chances or None, **options)
    record = record_of(whole)
    assert record.joined is not None
    record.joined.notes.extend(sources.warnings)
    if record.case is not None:
        record.case = replace(record.case, hashes=record.case.hashes | sources.hashes)
    return whole
