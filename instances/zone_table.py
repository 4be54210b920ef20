"""A table of zones as rows, with the outlines that a GIS layer gives them."""

import re
from pathlib import Path

import numpy as np

from ..models.zones import Ring
from .tables.rows import Row
from .tables.sources import Sources
from .tables.table import Columns, read_table

ZONE_ALIASES = {
    **dict.fromkeys(("zone_id", "id", "taz", "geoid", "geo_id", "geoid10", "geoid20"), "zone"),
    **dict.fromkeys(("longitude", "lng", "long", "x", "x_coord"), "lon"),
    **dict.fromkeys(("latitude", "y", "y_coord"), "lat"),
    **dict.fromkeys(("population", "pop"), "persons"),
}
GROUP_COLUMN = re.compile(r"(.+)_(persons|share|percent|pct)")
# An outline is kept to this share of its zone's width, which a map cannot tell from the whole.
_ROUGHNESS = 0.01


def zone_rows(path: Path, sources: Sources, columns: Columns) -> tuple[list[Row], list[list[Ring]]]:
    rows = read_table(path, sources, columns)
    return rows, [[] if row.shape is None else _outlines(row) for row in rows]


def _outlines(row: Row) -> list[Ring]:
    import shapely

    west, south, east, north = row.shape.bounds
    parts = shapely.get_parts(row.shape.simplify(_ROUGHNESS * max(east - west, north - south)))
    rings = (part.exterior.coords for part in parts if part.geom_type == "Polygon")
    return [list(map(tuple, np.round(ring, 6).tolist())) for ring in rings]
