"""Read a plan from any of the tables that a result writes of it."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import numpy as np

from ..followers.bus_routes.block import RouteRiders
from ..followers.follower import followers
from ..instances.tables.rows import Row, by_id
from ..instances.tables.sources import Sources, reading
from ..instances.tables.table import Columns, find_header, parse_table
from ..instances.transit_routes import ROUTES, in_places, routes_in
from ..models.arrays import Fields, Floats
from ..models.errors import InputError
from .design import DesignVariables

_ENTRIES = Columns(("variable", "index", "value"))
_PATHS = Columns(("route", "path"))
# Each has the index of a variable, and last the variable.
_BY_VARIABLE = [
    Columns(columns, ("scenario", f"{columns[-1]}_before"))
    for columns in (
        ("project", "build"),
        ("route", "frequency"),
        ("gate", "toll"),
        ("node", "phase", "green"),
        ("link", "added_capacity"),
        ("link", "road_type"),
    )
]


def columns_of_a_plan(path: Path, text: str) -> Columns | None:
    for columns in (ROUTES, _ENTRIES, _PATHS, *_BY_VARIABLE):
        with suppress(InputError):
            find_header(path, text, columns, Sources())
            return columns
    return None


def from_table(path: Path, text: str, variables: DesignVariables) -> Floats:
    columns = columns_of_a_plan(path, text)
    assert columns is not None
    if columns in (ROUTES, _PATHS):
        return _from_routes(path, text, columns, variables)
    design: Fields = {}
    with reading() as sources:
        rows = parse_table(path, text, sources, columns)
        if columns is not _ENTRIES:
            rows = _as_entries(rows, columns.required, variables)
        for row in rows:
            row.cells["entry"] = f"{row.text('variable')}[{row.cells['index']}]"
        value = (
            "value"
            if columns is _ENTRIES or "road_type" in columns.required
            else columns.required[-1]
        )
        for row in by_id(rows, "entry").values():
            index = row.cells["index"] or None
            design.setdefault(row.text("variable"), {})[index] = row.number(value, least=-np.inf)
    return variables.read(design, path)


def _as_entries(rows: list[Row], columns: Sequence[str], variables: DesignVariables) -> list[Row]:
    """A table of links also lists those that offer no choice."""
    *keys, name = columns
    known, entries = variables.describe(variables.do_nothing), {}
    for row in rows:
        own = f"scenario[{row.cell('scenario')}].{name}"
        index = ",".join(map(row.text, columns if name == "road_type" else keys))
        row.cells |= {"variable": own if own in known else name, "index": index, "value": "1"}
        is_as_today = row.cell(name) in ("", row.cell(f"{name}_before"))
        if keys != ["link"] or not is_as_today or index in known.get(row.cells["variable"], ()):
            # A shared decision stands once for each scenario.
            key = row.cells["variable"], index, row.cell(name), row.has("scenario") or row.line
            entries[key] = row
    return list(entries.values())


def _stop_by_stop(row: Row) -> list[Row]:
    stops = enumerate(row.text("path").split(), 1)
    return [replace(row, cells=row.cells | {"order": str(at), "stop": stop}) for at, stop in stops]


def _from_routes(path: Path, text: str, columns: Columns, variables: DesignVariables) -> Floats:
    """The routes that the table leaves out do not run."""
    blocks = followers(variables.variables[0].model()) if len(variables) else []
    if not (riders := [block for block in blocks if isinstance(block.follower, RouteRiders)]):
        raise InputError(f"{path}: lists routes, and this model draws none.")
    values = np.full(len(variables), np.nan)
    for block in riders:
        with reading() as sources:
            rows = parse_table(path, text, sources, columns)
            rows = (
                rows if columns is ROUTES else [own for row in rows for own in _stop_by_stop(row)]
            )
            routes = routes_in(rows, block.follower.streets)
        if len(routes) > len(block.routes):
            raise InputError(
                f"{path}: has {len(routes)} routes, and the model {len(block.routes)}. Add "
                f"--set count={len(routes)}."
            )
        routes = in_places(routes, list(block.routes))
        for (route, link), uses in block.uses.items():
            if id(uses.expr) in variables.position:
                values[variables.position[id(uses.expr)]] = link in routes.get(route, ())
    return values
