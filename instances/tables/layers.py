"""GIS layers and Parquet files, as a table's text and a shape for each of its rows."""

import io
import json
import tempfile
import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from ...models import limits
from ...models.errors import InputError, examples, unknown
from .sheets import as_csv

if TYPE_CHECKING:
    from .sources import Sources

_BESIDE_A_SHAPEFILE = (".shp", ".shx", ".dbf", ".prj", ".cpg")
_POINT_COLUMNS = ("lon", "lat")


class Layer(NamedTuple):
    names: Sequence[str]
    rows: Iterable[Sequence[object]]
    # Shapely's, one for each row, or None where it has none. Empty if the layer is a plain table.
    shapes: Any = ()
    # The coordinate system, if the file states one.
    crs: str = ""

    def text(self) -> str:
        """Points and areas also give their centres, as `lon` and `lat`."""
        import shapely

        shapes, names = self.shapes, list(self.names)
        has_own = {*_POINT_COLUMNS} <= {it.lower() for it in names}
        if has_own or not len(shapes) or not np.isin(shapely.get_dimensions(shapes), (0, 2)).any():
            return as_csv([names, *self.rows])
        centres = shapely.bounds(shapely.centroid(shapes))[:, :2].round(7).tolist()
        rows = ([*row, *centre] for row, centre in zip(self.rows, centres, strict=True))
        return as_csv([[*names, *_POINT_COLUMNS], *rows])


def read_layer(
    kind: str,
    file: Path,
    part: str,
    raw: bytes,
    sources: "Sources",
    is_wanted: Callable[[str], bool],
) -> Layer:
    """Of several layers, the one that `part` names, or else the one that has the columns."""
    if kind == "geojson":
        return _geojson(file, sources.decode(file, raw))
    if kind == "parquet":
        return _parquet(file, raw)
    with tempfile.TemporaryDirectory() as name:
        # GDAL is given only copies of files whose kind is known, so none can point it elsewhere.
        found = _unpacked(kind, file, raw, sources, Path(name))
        if part and part not in found:
            raise InputError(f"{file}: {unknown('layer', part, found)}")
        if not part and len(found) > 1:
            heads = {it: _by_gdal(file, *source, most=1).text() for it, source in found.items()}
            if not (wanted := [it for it, head in heads.items() if is_wanted(head)]):
                raise InputError(
                    f"{file}: none of its layers ({examples(found, 12)}) has the columns needed. "
                    f"Name one, as in {file.name}#{next(iter(found))}, to see what it lacks."
                )
            if len(wanted) > 1:
                sources.warnings.append(
                    f"{file}: {len(wanted)} layers could serve, and the first, '{wanted[0]}', was "
                    f"read. Write {file.name}#{wanted[1]} to name another."
                )
            part = wanted[0]
        return _by_gdal(file, *found[part or next(iter(found))])


def _unpacked(
    kind: str, file: Path, raw: bytes, sources: "Sources", folder: Path
) -> dict[str, tuple[Path, str | None]]:
    """By each layer's name: a file in the folder, and the layer in it."""
    import pyogrio

    if kind == "database":
        (copy := folder / f"layers{'.gpkg' if raw[68:70] == b'GP' else '.sqlite'}").write_bytes(raw)
        with _as_input_errors(file):
            names = pyogrio.list_layers(copy)[:, 0].tolist()
        if not names:
            raise InputError(f"{file}: is an SQLite database with no table.")
        return {name: (copy, name) for name in names}
    home = file if kind == "zip" else file.parent
    listed = sources.listing(home) if kind == "zip" else sources.beside(file)
    by_name = {it.lower(): it for it in listed}
    own = [it for it in listed if it.lower().endswith(".shp")] if kind == "zip" else [file.name]
    if not own:
        raise InputError(
            f"{file}: is a zip with no shapefile in it. It holds {examples(listed)}. Name one of "
            f"those, as in {file / next(iter(listed), 'NAME')}."
        )
    found: dict[str, tuple[Path, str | None]] = {}
    for number, name in enumerate(own):
        stem, suffix = name[:-4], name[-4:].lower()
        parts = {it: by_name.get(f"{stem}{it}".lower()) for it in _BESIDE_A_SHAPEFILE}
        if lacking := [it for it in (".shx", ".dbf") if suffix != ".dbf" and not parts[it]]:
            raise InputError(
                f"{home / name}: is one part of a shapefile, and has no {' or '.join(lacking)} "
                "beside it. Copy all of its files, or save the layer as a GeoPackage or as CSV."
            )
        for end, member in parts.items():
            if member:
                (folder / f"{number}{end}").write_bytes(sources.raw(home / member))
        found[Path(stem).name] = folder / f"{number}{'.dbf' if suffix == '.dbf' else '.shp'}", None
    return found


@contextmanager
def _as_input_errors(file: Path) -> Iterator[None]:
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    except InputError:
        raise
    except Exception as error:  # GDAL, Arrow and Shapely raise many kinds on a damaged file.
        raise InputError(f"{file}: is not a readable layer ({error}).") from error


def _by_gdal(file: Path, copy: Path, layer: str | None, most: int | None = None) -> Layer:
    import pyogrio
    import shapely

    with _as_input_errors(file):
        info = pyogrio.read_info(copy, layer=layer, force_feature_count=True)
        limits.SHEET_CELLS.check(info["features"] * (len(info["fields"]) + 1), file)
        about, ids, shapes, columns = pyogrio.raw.read(
            copy, layer=layer, max_features=most, force_2d=True, return_fids=True
        )
        shapes = () if shapes is None else shapely.from_wkb(shapes)
    names, columns = about["fields"].tolist(), list(columns)
    # A GeoPackage may keep a table's own id as its key.
    if info["fid_column"].lower() not in ("", "fid", "ogc_fid", *map(str.lower, names)):
        names, columns = [*names, info["fid_column"]], [*columns, ids]
    # A float32 is written as it was typed, and not as its nearest double.
    columns = [it.astype(str).astype(float) if it.dtype == np.float32 else it for it in columns]
    rows = list(zip(*(it.tolist() for it in columns), strict=True)) or [()] * len(shapes)
    crs = about["crs"] or ""
    return Layer(names, rows, shapes, "" if "ndefined" in crs or "ENGCRS" in crs else crs)


def _parquet(file: Path, raw: bytes) -> Layer:
    import shapely
    from pyarrow import parquet

    with _as_input_errors(file):
        opened = parquet.ParquetFile(io.BytesIO(raw))
        limits.SHEET_CELLS.check(opened.metadata.num_rows * opened.metadata.num_columns, file)
        columns = opened.read().to_pydict()
        columns.pop("__index_level_0__", None)
        shapes, crs = (), ""
        if about := json.loads((opened.schema_arrow.metadata or {}).get(b"geo", "{}")):
            shapes = shapely.from_wkb(columns.pop(main := about["primary_column"]))
            stated = about["columns"][main].get("crs", "OGC:CRS84")
            crs = json.dumps(stated) if isinstance(stated, dict) else stated or ""
    return Layer(list(columns), list(zip(*columns.values(), strict=True)), shapes, crs)


def _geojson(file: Path, text: str) -> Layer:
    import shapely
    from shapely.geometry import shape

    def shape_of(number: int, feature: dict[str, Any]) -> Any:
        try:
            return shape(feature["geometry"]) if feature.get("geometry") else None
        except (ValueError, IndexError, shapely.errors.ShapelyError) as error:
            cause = f"its geometry cannot be read: {error}."
            raise InputError(f"{file}, feature {number}: {cause}") from error

    try:
        content = json.loads(text)
        features = content["features"]
        crs = (content.get("crs") or {}).get("properties", {}).get("name", "")
        given = [
            ({"id": it["id"]} if "id" in it else {}) | (it.get("properties") or {})
            for it in features
        ]
        shapes = np.array([shape_of(*it) for it in enumerate(features, 1)], dtype=object)
    except json.JSONDecodeError as error:
        raise InputError(f"{file}, line {error.lineno}: is not valid JSON: {error.msg}.") from error
    except (AttributeError, KeyError, RecursionError, TypeError) as error:
        raise InputError(f"{file}: is not a GeoJSON FeatureCollection.") from error
    # A feature's own `id` comes last, so that a property which names it goes first.
    names = sorted(dict.fromkeys(name for it in given for name in it), key="id".__eq__)
    limits.SHEET_CELLS.check(len(given) * len(names), file)
    rows = [list(map(it.get, names)) for it in given]
    return Layer(names, rows, shapely.force_2d(shapes), "" if "LOCAL_CS" in crs else crs)


def of_frame(frame: Any) -> Layer:
    """A GeoDataFrame. Its index counts as columns if it has names."""
    frame = frame.reset_index(allow_duplicates=True) if any(frame.index.names) else frame
    cells = frame.drop(columns=frame.geometry.name).astype(object)
    rows = list(cells.where(cells.notna(), None).itertuples(index=False))
    crs = frame.crs.to_wkt() if frame.crs else ""
    return Layer(list(map(str, cells.columns)), rows, np.asarray(frame.geometry), crs)


def in_degrees(layer: Layer, place: Path, sources: "Sources") -> Layer:
    """By the file's own coordinate system, or else by the setting `crs`."""
    import shapely

    from ..places import to_degrees

    crs, points = layer.crs, shapely.get_coordinates(np.array(layer.shapes, dtype=object))
    if not len(points):
        return layer
    is_on_globe = bool((np.abs(points) <= [180, 90]).all())
    if not is_on_globe and (not crs or "CRS84" in crs or crs.endswith("4326")):
        crs = getattr(sources.habits, "crs", None) or ""
    if not crs:
        return layer._replace(crs="")
    if not (np.abs(degrees := to_degrees(points, crs, place)) <= [180, 90]).all():
        sources.warnings.append(
            f"{place}: the coordinates do not lie on the globe in the system {crs[:40]}, so they "
            "were left as they are."
        )
        return layer._replace(crs="")
    return layer._replace(shapes=shapely.set_coordinates(layer.shapes.copy(), degrees), crs=crs)
