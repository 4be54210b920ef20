"""Read a `transit-frequency` case."""

import math

import numpy as np

from ..models import limits
from ..models.arrays import Floats
from ..models.errors import counted, examples
from ..models.transit import Route, Transit, TransitParameters
from .case_file import CaseFile
from .new_case import Table
from .tables.rows import Row, by_id, points
from .tables.table import Columns, read_table

PARAMETERS = TransitParameters
_COLUMNS = {
    "origins": Columns(("zone", "protected_persons", "intersections"), ("x", "y")),
    "destinations": Columns(("zone", "amenities"), ("x", "y")),
    "car": Columns(("origin", "destination", "routes", "minutes")),
    "routes": Columns(
        ("route", "length", "minutes"), ("existing_frequency", "min_frequency", "max_frequency")
    ),
    "service": Columns(("route", "origin", "destination", "minutes"), ("share",)),
}
TABLES = tuple(_COLUMNS)


def read(file: CaseFile, parameters: TransitParameters) -> Transit:
    rows = {
        key: read_table(file.table(key), file.sources, columns) for key, columns in _COLUMNS.items()
    }
    origins, destinations = by_id(rows["origins"], "zone"), by_id(rows["destinations"], "zone")
    if parameters.min_frequency > parameters.max_frequency:
        file.refuse(
            "min_frequency",
            f"`min_frequency` ({parameters.min_frequency}) is above `max_frequency` "
            f"({parameters.max_frequency}).",
        )
    routes = {name: _route(row, parameters) for name, row in by_id(rows["routes"], "route").items()}
    shape = len(origins), len(destinations), len(routes)
    limits.TRANSIT_CELLS.check(math.prod(shape), file.path)
    places = [
        {name: at for at, name in enumerate(names)} for names in (origins, destinations, routes)
    ]

    def place(row: Row, count: int) -> tuple[int, ...] | None:
        columns = zip(("origin", "destination", "route")[:count], places, strict=False)
        found = [known.get(row.choice(column, column, known) or "") for column, known in columns]
        return None if None in found else tuple(at or 0 for at in found)

    car = np.full((*shape[:2], 2), np.nan)
    for row in by_id(rows["car"], "origin", "destination").values():
        if at := place(row, 2):
            car[at] = row.number("routes"), row.number("minutes") / 60
    bus_hours = np.full(shape, np.inf)
    shares = np.ones(shape) if any(row.has("share") for row in rows["service"]) else None
    for row in by_id(rows["service"], "route", "origin", "destination").values():
        if at := place(row, 3):
            bus_hours[at] = row.number("minutes") / 60
            if shares is not None:
                shares[at] = row.number("share", 1.0, positive=True)
    if missing := [
        f"{list(origins)[i]} to {list(destinations)[j]}"
        for i, j in np.argwhere(np.isnan(car[..., 0]))
    ]:
        cause = f"lacks {counted(len(missing), 'pair')}: {examples(missing)}"
        file.sources.report(file.table("car"), f"{cause}. Where no car can go, give 0 routes.")
    if idle := [name for name, at in places[2].items() if np.isinf(bus_hours[..., at]).all()]:
        file.sources.warnings.append(
            f"{file.table('service')}: {counted(len(idle), 'route', 'join')} no origin to a "
            f"destination ({examples(idle)}), so the objective sees no use in them."
        )
    if parameters.max_loss is not None and not any(
        route.existing_frequency for route in routes.values()
    ):
        file.report("max_loss", "`max_loss` needs the `existing_frequency` of the routes.")

    return Transit(
        tuple(origins),
        tuple(destinations),
        routes,
        _amounts(origins, "protected_persons"),
        np.array([row.number("intersections", positive=True) for row in origins.values()]),
        _amounts(destinations, "amenities"),
        car[..., 0],
        car[..., 1],
        bus_hours,
        points(origins),
        points(destinations),
        shares,
    )


def transit_tables(routes: dict[str, Route], **rows: Table) -> dict[str, Table]:
    """The tables of a new case, under their headers."""
    rows["routes"] = [
        (name, route.length, round(60 * route.hours, 2), route.existing_frequency)
        for name, route in routes.items()
    ]
    return {
        key: [[*columns.required, *columns.optional][: len(rows[key][0])], *rows[key]]
        for key, columns in _COLUMNS.items()
    }


def _route(row: Row, parameters: TransitParameters) -> Route:
    least = math.ceil(row.number("min_frequency", parameters.min_frequency))
    most = math.floor(row.number("max_frequency", parameters.max_frequency, most=500))
    if least > most:
        row.report(f"no whole frequency lies from {least} to {most}.", "min_frequency")
    hours = row.number("minutes", positive=True) / 60
    return Route(row.number("length"), hours, row.number("existing_frequency", 0.0), least, most)


def _amounts(zones: dict[str, Row], column: str) -> Floats:
    amounts = np.array([row.number(column) for row in zones.values()])
    if zones and not amounts.any():
        next(iter(zones.values())).report("is zero in every zone.", column)
    return amounts
