"""A table of zones as rows: from any table, or from the features of a GeoJSON file."""

import json
from pathlib import Path
from typing import Any

import numpy as np

from ..models import limits
from ..models.errors import InputError, examples
from ..models.globe import Places
from ..models.zones import Ring
from .places import on_globe
from .tables.numbers import Typed
from .tables.rows import Row
from .tables.sources import Sources
from .tables.table import Columns, parse_table, table_text

ZONE_ALIASES = {
    **dict.fromkeys(("zone_id", "id", "taz", "geoid"), "zone"),
    **dict.fromkeys(("longitude", "lng", "long", "x", "x_coord"), "lon"),
    **dict.fromkeys(("latitude", "y", "y_coord"), "lat"),
}
# An outline is kept to this share of its zone's width, which a map cannot tell from the whole.
_ROUGHNESS = 0.01


class _Feature(Row):
    def place(self, column: str | None = None) -> str:
        return f"{self.path}, feature {self.line}" + (f", property '{column}'" if column else "")


def zone_rows(path: Path, sources: Sources, columns: Columns) -> tuple[list[Row], list[list[Ring]]]:
    """The rows, and each one's outlines. A feature's `lon` and `lat` default to its centre."""
    text = table_text(path, sources, columns)
    if not text.lstrip().startswith("{"):
        rows = parse_table(path, text, sources, columns)
        return rows, [[] for _ in rows]
    try:
        content = json.loads(text)
        features = content["features"]
        limits.ZONES.check(len(features), path)
        crs = (content.get("crs") or {}).get("properties", {}).get("name", "")
        read = [_feature(path, sources, columns, crs, *it) for it in enumerate(features, 1)]
    except json.JSONDecodeError as error:
        raise InputError(f"{path}, line {error.lineno}: is not valid JSON: {error.msg}.") from error
    except (AttributeError, KeyError, RecursionError, TypeError) as error:
        raise InputError(f"{path}: is not a GeoJSON FeatureCollection.") from error
    names = dict.fromkeys(name for row, _ in read for name in row.cells)
    if missing := [name for name in columns.required if name not in names]:
        raise InputError(
            f"{path}: the features lack {examples(map(repr, missing))}. They have: "
            f"{examples(names, 12)}."
        )
    for row, _ in read:
        row.cells = dict.fromkeys(names, "") | row.cells
    return [row for row, _ in read], [rings for _, rings in read]


def _feature(
    path: Path, sources: Sources, columns: Columns, crs: str, number: int, feature: dict[str, Any]
) -> tuple[Row, list[Ring]]:
    import shapely
    from shapely.geometry import shape

    given = feature.get("properties") or {}
    cells = dict(zip(columns.named(list(given)), map(_cell, given.values()), strict=True))
    row = _Feature(sources, path, number, {"zone": _cell(feature["id"])} if "id" in feature else {})
    row.cells |= cells
    if not feature.get("geometry"):
        return row, []
    try:
        area = shape(feature["geometry"])
        west, south, east, north = area.bounds
        parts = shapely.get_parts(area.simplify(_ROUGHNESS * max(east - west, north - south)))
        rings = [list(it.exterior.coords) for it in parts if it.geom_type == "Polygon"]
        centre = [area.centroid.coords[0]]
    except (ValueError, IndexError, shapely.errors.ShapelyError) as error:
        raise InputError(f"{row.place()}: its geometry cannot be read: {error}.") from error
    centre, *rings = (_in_degrees(it, crs, path, sources) for it in (centre, *rings))
    if not (row.has("lon") or row.has("lat")):
        row.put("lon", centre[0][0])
        row.put("lat", centre[0][1])
    return row, rings


def _in_degrees(ring: list[Any], crs: str, path: Path, sources: Sources) -> Ring:
    """Older files name a system of their own."""
    places: Places = {str(at): point[:2] for at, point in enumerate(ring)}
    if crs and "CRS84" not in crs:
        places = on_globe(places, crs, path, sources) or places
    return list(map(tuple, np.round(list(places.values()), 6).tolist()))


def _cell(entry: object) -> str:
    if isinstance(entry, float):
        return str(int(entry)) if entry.is_integer() else Typed(entry)
    return "" if entry is None else str(entry).strip()
