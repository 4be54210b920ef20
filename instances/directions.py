"""Which ways each row of a link table runs, from its column of directions."""

from collections.abc import Sequence
from pathlib import Path

from ..models import limits
from ..models.errors import counted
from .tables.records import check_length
from .tables.rows import Row, lines_of
from .tables.sources import Sources
from .tables.table import Columns, find_header, glance

# The ways that a row runs: from its first node to its second, and back. A closed one has none.
Sides = tuple[str, ...]
AB: Sides = ("ab",)
BA: Sides = ("ba",)
BOTH: Sides = ("ab", "ba")
COLUMNS = ("directed", "direction", "dir", "oneway", "one_way")
_CODES = {
    "ab": AB,
    "ft": AB,
    "1": AB,
    "ba": BA,
    "tf": BA,
    "-1": BA,
    "both": BOTH,
    "b": BOTH,
    "0": BOTH,
}
_YES_OR_NO = {
    **dict.fromkeys(("true", "t", "yes", "y"), AB),
    **dict.fromkeys(("false", "f", "no", "n"), BOTH),
}
# Geofabrik's shapefiles of OpenStreetMap, and the street data of ArcGIS.
_GEOFABRIK, _ARCGIS = {"f": AB, "t": BA}, {"": BOTH, "n": ()}
_COMPASS = {"n", "s", "e", "w", "ne", "nw", "se", "sw", "north", "south", "east", "west"}
_ONE_WAY = {"directed=true": "every row is one direction"}


def sides_of(
    rows: Sequence[Row], column: str, ends: tuple[str, str], stated: bool | None
) -> list[Sides]:
    """`ends` are the columns of each row's two nodes, and `stated` is the setting `directed`."""
    cells = [row.cell(column).lower().removesuffix(".0") for row in rows]
    if stated or (column in ("direction", "dir") and _are_compass_points(cells)):
        return [AB] * len(rows)
    codes = _codes(rows, column, set(cells))
    for row, cell in zip(rows, cells, strict=True):
        if cell and cell not in codes:
            known = "1, -1 or 0" if column in ("direction", "dir") else "true or false"
            row.report(f"must be {known}, not '{row.cells[column]}'.", column)
            break
    listed = {tuple(map(row.text, ends)) for row in rows}

    def with_reverse(own: list[Row]) -> list[Row]:
        return [row for row in own if tuple(map(row.text, ends[::-1])) in listed]

    blank = [row for row, cell in zip(rows, cells, strict=True) if not cell and "" not in codes]
    # Rows that mostly have their reverse beside them are one direction each.
    are_one_way = 2 * len(with_reverse(blank)) >= len(blank)
    if stated is None and not are_one_way:
        where = f"{counted(len(blank), 'link')} ({lines_of(blank)})"
        cause = f"is blank on {where}. Fill them in, or say so."
        blank[0].ask(cause, column, _ONE_WAY | {"directed=false": "a blank is two-way"})
    sides = [codes.get(cell, AB if are_one_way or stated is None else BOTH) for cell in cells]
    both = [row for row, own in zip(rows, sides, strict=True) if own == BOTH]
    doubled = [row for row in with_reverse(both) if len(set(map(row.text, ends))) > 1]
    if stated is None and doubled:
        doubled[0].ask(
            f"{len(doubled):,} of the {len(both):,} two-way links have their reverse in the file "
            f"too ({lines_of(doubled)}).",
            column,
            _ONE_WAY | {"directed=false": "each of those is a two-way road of its own"},
        )
    return sides


def _are_compass_points(cells: list[str]) -> bool:
    """Such as NB or `northbound`, which only label a row's one direction."""
    points = {cell.removesuffix("bound").removesuffix("b").strip() for cell in cells if cell}
    return bool(points) and points <= _COMPASS


def _codes(rows: Sequence[Row], column: str, cells: set[str]) -> dict[str, Sides]:
    if column in ("direction", "dir"):
        return _CODES
    if cells & {"ft", "tf"}:
        return _CODES | _ARCGIS
    if column == "directed" or not cells & {"f", "t"} or cells - {"f", "t", "b", ""}:
        return _CODES | _YES_OR_NO
    is_geofabrik = "b" in cells or "fclass" in rows[0].cells
    if (meaning := rows[0].sources.setting("oneway_f")) is None and not is_geofabrik:
        readings = {"oneway_f=forward": "and T is backward", "oneway_f=false": "and T is true"}
        rows[0].ask("holds F or T. What does F mean?", column, readings)
    return _CODES | (_YES_OR_NO if meaning == "false" else _GEOFABRIK)


def check_link_count(path: Path, text: str, columns: Columns, sources: Sources) -> None:
    """Before the rows are parsed. A two-way row counts twice."""
    check_length(path, text, limits.LINKS)
    if 2 * text.count("\n") <= limits.LINKS.most or sources.setting("directed"):
        return
    names = find_header(path, text, columns, sources)[2]
    column = next((column for column in COLUMNS if column in names), None)
    backward = [name for name in names if name.startswith("ba") or name.endswith("_ba")]
    two_way = {code for code, sides in (_CODES | _YES_OR_NO).items() if sides == BOTH} - {"f", "n"}
    count, wanted = 0, [column] if column else backward[:1]
    for (cell,) in glance(path, text, columns, sources, wanted) if wanted else ():
        count += 1 + (cell.lower() in two_way if column else bool(cell.strip("0.,")))
        if count > limits.LINKS.most:
            limits.LINKS.check(count, path, "The count stopped there, with two for a two-way row.")
