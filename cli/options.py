"""The arguments and options that commands share, and how their text is read."""

import json
import math
import tomllib
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from ..models import limits
from ..models.errors import InputError

Case = Annotated[
    str,
    Argument(
        metavar="CASE", help="A bundled name, a case's folder or TOML file, or a model's .py file."
    ),
]
Settings = Annotated[
    list[str] | None,
    Option("--set", metavar="NAME=VALUE", help="Set a parameter or table. Repeatable."),
]
Edits = Annotated[
    list[Path] | None,
    Option("--edit", metavar="FILE.py", help="Call this file's edit(model) after the build."),
]
Method = Annotated[
    str, Option(help="auto, exact, enumerate, milp, ipopt, ga, rank, or your FILE.py:NAME.")
]
Preset = Annotated[str, Option(help="The GA's settings: default or paper.")]
Seed = Annotated[int, Option(help="The seed of every random choice in the search.")]
TimeLimit = Annotated[
    float | None, Option(metavar="SECONDS", help="Stop a search then, with its best plan.")
]
MaxEvaluations = Annotated[
    int | None, Option(metavar="N", help="Stop a search after scoring N plans.")
]
Contributions = Annotated[
    bool | None, Option(help="Weigh each change in the plan. By default, if that is quick.")
]
Zones = Annotated[
    Path, Option(metavar="FILE", help="Zones with an id, lon and lat, or a GIS layer.")
]
Date = Annotated[str | None, Option(help="As 2024-09-17. By default the busiest.")]
Window = Annotated[str | None, Option(help="As 07:00-09:00. By default the busiest two hours.")]
WalkRadius = Annotated[float, Option(metavar="METRES", help="The longest walk to a stop.")]
Protected = Annotated[
    list[str] | None, Option(metavar="COLUMN", help="The protected persons, or their share.")
]
Persons = Annotated[str | None, Option(metavar="COLUMN", help="All persons.")]
Census = Annotated[
    Path | None, Option(metavar="FILE", help="A layer of people, to share out by area.")
]
Tolerance = Annotated[float, Option(help="The relative gap that counts as optimal.")]
Workers = Annotated[int, Option(metavar="N", help="Spread the work over N local cores.")]
Scheduler = Annotated[
    str | None, Option(metavar="ADDRESS", help="Spread the work over a Dask cluster.")
]
Json = Annotated[bool, Option("--json", help="Print one JSON object, and nothing else.")]
Out = Annotated[
    Path | None, Option(metavar="DIR", help="Save result.json, tables and report.html here.")
]
Force = Annotated[bool, Option("--force", help="Replace what is already there.")]


def read_settings(texts: list[str] | None) -> dict[str, Any]:
    return {name: read_value(text) for name, text in map(split_setting, texts or [])}


def read_options(texts: list[str] | None) -> dict[str, Any]:
    """Each text is NAME=VALUE, or a JSON object of several."""
    options: dict[str, Any] = {}
    for text in texts or []:
        try:
            options |= json.loads(text) if text.startswith("{") else read_settings([text])
        except json.JSONDecodeError as error:
            raise InputError(f"expected NAME=VALUE or a JSON object, not '{text}'.") from error
    return options


def split_setting(text: str) -> tuple[str, str]:
    name, equals, value = text.partition("=")
    if not (name.strip() and equals):
        raise InputError(f"expected NAME=VALUE, not '{text}'.")
    return name.strip(), value.strip()


def read_value(text: str) -> Any:
    """As in TOML, except that text needs no quotes."""
    try:
        value = tomllib.loads(f"value = {text}")["value"]
    except (ValueError, RecursionError):
        return text
    return value if isinstance(value, int | float | str | list | dict) else text


def read_values(text: str) -> list[Any]:
    """`1,2,5`, or `START:STOP:STEP` with both ends included."""
    if text.count(":") != 2 or "," in text:
        listed = read_value(f"[{text}]")
        is_toml = isinstance(listed, list)
        return list(listed) if is_toml else [read_value(item.strip()) for item in text.split(",")]
    start, stop, step = parts = list(map(read_value, text.split(":")))
    are_numbers = all(isinstance(part, int | float) and math.isfinite(part) for part in parts)
    if not are_numbers or (stop - start) * step < 0 or not step:
        raise InputError(
            f"expected START:STOP:STEP, with a step that leads from start to stop, not '{text}'."
        )
    limits.SWEEP_POINTS.check((stop - start) / step, text)
    return [
        round(start + count * step, 12)
        for count in range(math.floor((stop - start) / step + 1e-9) + 1)
    ]
