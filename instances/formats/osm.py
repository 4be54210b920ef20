"""Speeds and lanes as OpenStreetMap's tools write them: `25 mph`, `['2', '3']` or `2;3`."""

import re
from statistics import mean

from ...models.errors import counted
from ...models.globe import METRES
from ..tables.rows import Row, lines_of

_FIGURE = re.compile(r"(\d+(?:\.\d+)?) ?(mph|km/?h|kph)?", re.IGNORECASE)
_LIST = re.compile(r"\[.*\]|.*[;|].*")
_PER_HOUR = {"mph": METRES["mile"], "kph": METRES["kilometer"]}


def unit_shown(rows: list[Row], speed: str) -> str | None:
    """If some speeds bear a unit: mph if all do so, and else OpenStreetMap's own, km/h."""
    units = {unit.lower() for row in rows for _, unit in _FIGURE.findall(row.cells.get(speed, ""))}
    return None if units <= {""} else "mph" if units == {"mph"} else "kph"


def read_osm_values(rows: list[Row], speed: str, unit: str) -> None:
    """Put plain numbers in their place, with speeds in `unit`. A link that was merged has lists."""
    for column, pick, word in (("lanes", min, "least"), (speed, mean, "mean")):
        listed = []
        for row in rows:
            figures = _FIGURE.findall(cell := row.cell(column))
            is_list = bool(figures and _LIST.fullmatch(cell))
            if is_list or (_FIGURE.fullmatch(cell) and figures[0][1]):
                row.put(
                    column, pick([_in_unit(number, stated, unit) for number, stated in figures])
                )
                listed += [row] * (len(figures) > 1)
        if listed:
            listed[0].warn(
                f"{counted(len(listed), 'link', 'list')} several values ({lines_of(listed)}), as "
                f"ways that were merged do. The {word} was taken.",
                column,
            )


def _in_unit(number: str, stated: str, unit: str) -> float:
    own = unit if not stated else "mph" if stated.lower() == "mph" else "kph"
    return float(number) * _PER_HOUR[own] / _PER_HOUR[unit]
