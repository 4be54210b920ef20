"""A result's links, zones and bus routes as GIS files."""

import json
import warnings
from collections.abc import Mapping, Sequence
from itertools import chain
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..evaluation.result import Area
from ..models.arrays import Fields
from ..models.files import replacing, write_text
from ..models.globe import Places, Point
from .study import records

# GeoJSON is in degrees unless it says otherwise. GDAL and QGIS read this as a plain plane.
_PLANE = {"type": "name", "properties": {"name": 'LOCAL_CS["unknown",UNIT["unknown",1]]'}}


class Map(NamedTuple):
    places: Places
    are_degrees: bool
    # By link: the points between its ends.
    bends: Mapping[str, Sequence[Point]]
    areas: Sequence[Area] = ()
    # By bus route: the stops of each stretch that it runs.
    courses: Mapping[str, Sequence[Sequence[str]]] = {}

    def line(self, link: str, tail: str, head: str) -> list[Point] | None:
        if tail not in self.places or head not in self.places:
            return None
        return [self.places[tail], *self.bends.get(link, ()), self.places[head]]


def save_layers(folder: Path, tables: Mapping[str, pd.DataFrame], drawn: Map) -> None:
    """links.geojson, and layers.gpkg with the layers `links`, `zones`, `routes` and `stops`."""
    import shapely

    # Over scenarios, a feature stands once for each.
    tables = {name.removeprefix("scenario_"): table for name, table in tables.items()} | dict(
        tables
    )
    layers = {}
    if drawn.places and {"from", "to"} <= set(links := tables.get("links", pd.DataFrame())):
        names = links["link"] if "link" in links else links["from"]
        lines = list(map(drawn.line, names, links["from"], links["to"]))
        write_text(folder / "links.geojson", json.dumps(_geojson(links, lines, drawn.are_degrees)))
        layers["links"] = links, [line and shapely.LineString(line) for line in lines]
    if drawn.areas and "zone" in (zones := tables.get("zones", pd.DataFrame())):
        has_outlines = any(area.outlines for area in drawn.areas)
        shapes = {
            area.name: shapely.MultiPolygon([(ring, []) for ring in area.outlines])
            if has_outlines
            else shapely.Point(area.place)
            for area in drawn.areas
        }
        layers["zones"] = zones, list(map(shapes.get, zones["zone"]))
    routes = tables.get("lines", tables.get("routes", pd.DataFrame()))
    if drawn.courses and "route" in routes:
        ways = (drawn.courses.get(route, ()) for route in routes["route"])
        points = ([[drawn.places[stop] for stop in way] for way in own] for own in ways)
        layers["routes"] = routes, [shapely.MultiLineString(own) if own else None for own in points]
        stops = list(dict.fromkeys(chain(*chain(*drawn.courses.values()))))
        layers["stops"] = (
            pd.DataFrame({"stop": stops}),
            [shapely.Point(drawn.places[s]) for s in stops],
        )
    if layers:
        with replacing(folder / "layers.gpkg") as draft:
            for name, (table, own) in layers.items():
                _add_layer(draft, name, table, own, drawn.are_degrees)


def _add_layer(
    path: Path, name: str, table: pd.DataFrame, shapes: list[Any], are_degrees: bool
) -> None:
    import shapely
    from pyogrio import errors, raw

    columns = [
        column.to_numpy()
        if pd.api.types.is_numeric_dtype(column)
        else column.astype(str).to_numpy(object)
        for _, column in table.items()
    ]
    kind = next((shape.geom_type for shape in shapes if shape is not None), "Unknown")
    try:
        with warnings.catch_warnings(action="ignore"):
            raw.write(
                path, shapely.to_wkb(np.array(shapes, dtype=object)), columns, list(table),
                layer=name, driver="GPKG", geometry_type=kind,
                crs="EPSG:4326" if are_degrees else None, dataset_options={"VERSION": "1.2"},
            )  # fmt: skip
    except (errors.DataSourceError, errors.DataLayerError) as error:
        raise OSError(str(error)) from error


def _geojson(links: pd.DataFrame, lines: list[Any], are_degrees: bool) -> Fields:
    features = [
        {
            "type": "Feature",
            "geometry": line and {"type": "LineString", "coordinates": line},
            "properties": link,
        }
        for link, line in zip(records(links), lines, strict=True)
    ]
    system = {} if are_degrees else {"crs": _PLANE}
    return {"type": "FeatureCollection", **system, "features": features}
