"""GIS layers and Parquet files, as a table's text and a shape for each of its rows."""

import io
import json
import tempfile
import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ...models import limits
from ...models.errors import InputError, examples, unknown
from .files import Files
from .places import degrees_of
from .sheets import as_csv, only_one

_BESIDE_A_SHAPEFILE = (".shp", ".shx", ".dbf", ".prj", ".cpg")
# A dBASE header's marks for no code page, and for whichever one the computer happens to have.
_NO_CODE_PAGE = (b"\x00", b"\x57")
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
        has_own = {*_POINT_COLUMNS} <= {name.lower() for name in names}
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
    sources: Files,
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
            heads = {
                layer: _by_gdal(file, *source, most=1).text() for layer, source in found.items()
            }
            if not (wanted := [layer for layer, head in heads.items() if is_wanted(head)]):
                raise InputError(
                    f"{file}: none of its layers ({examples(found, 12)}) has the columns needed. "
                    f"Name one, as in {file.name}#{next(iter(found))}, to see what it lacks."
                )
            part = only_one(file, wanted, "layers", sources.ask)
        return _by_gdal(file, *found[part or next(iter(found))])


def _unpacked(
    kind: str, file: Path, raw: bytes, sources: Files, folder: Path
) -> dict[str, tuple[Path, str | None]]:
    """By each layer's name: a file in the folder, and the layer in it."""
    import pyogrio

    if kind == "database":
        (copy := folder / f"layers{'.gpkg' if raw[68:70] == b'GP' else '.sqlite'}").write_bytes(raw)
        # While a GIS has it open, its latest edits lie in these.
        for end in (
            journal for journal in ("-wal", "-journal") if sources.exists(Path(f"{file}{journal}"))
        ):
            Path(f"{copy}{end}").write_bytes(sources.raw(Path(f"{file}{end}")))
        with _as_input_errors(file):
            names = pyogrio.list_layers(copy)[:, 0].tolist()
        if not names:
            raise InputError(f"{file}: is an SQLite database with no table.")
        return {name: (copy, name) for name in names}
    home = file if kind == "zip" else file.parent
    listed = sources.listing(home) if kind == "zip" else sources.beside(file)
    by_name = {name.lower(): name for name in listed}
    own = (
        [name for name in listed if name.lower().endswith(".shp")] if kind == "zip" else [file.name]
    )
    if not own:
        raise InputError(
            f"{file}: is a zip with no shapefile in it. It holds {examples(listed)}. Name one of "
            f"those, as in {file / next(iter(listed), 'NAME')}."
        )
    found: dict[str, tuple[Path, str | None]] = {}
    for number, name in enumerate(own):
        stem, suffix = name[:-4], name[-4:].lower()
        parts = {end: by_name.get(f"{stem}{end}".lower()) for end in _BESIDE_A_SHAPEFILE}
        if lacking := [end for end in (".shx", ".dbf") if suffix != ".dbf" and not parts[end]]:
            raise InputError(
                f"{home / name}: is one part of a shapefile, and has no {' or '.join(lacking)} "
                "beside it. Copy all of its files, or save the layer as a GeoPackage or as CSV."
            )
        for end, member in parts.items():
            if member:
                (folder / f"{number}{end}").write_bytes(sources.raw(home / member))
        if not parts[".cpg"]:
            _state_encoding(folder / f"{number}.dbf", home / f"{stem}.dbf", sources)
        is_alone = [Path(name).name.lower() for name in own].count(Path(name).name.lower()) == 1
        found[Path(stem).name if is_alone else stem.replace("/", "_")] = (
            folder / f"{number}{'.dbf' if suffix == '.dbf' else '.shp'}",
            None,
        )
    return found


def _state_encoding(copy: Path, file: Path, sources: Files) -> None:
    """With no .cpg, a table is in `encoding`, unless it names a code page in its own header."""
    raw, stated = copy.read_bytes(), sources.setting("encoding")
    if stated is None and raw[29:30] not in _NO_CODE_PAGE:
        return
    try:
        raw[int.from_bytes(raw[8:10], "little") :].decode(stated or "utf-8")
    except UnicodeDecodeError:
        sources.ask_for_encoding(file, stated or "utf-8")
        return
    copy.with_suffix(".cpg").write_text((stated or "utf-8").upper().replace("_", "-"), "ascii")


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
    columns = [
        column.astype(str).astype(float) if column.dtype == np.float32 else column
        for column in columns
    ]
    rows = list(zip(*(column.tolist() for column in columns), strict=True)) or [()] * len(shapes)
    crs = about["crs"] or ""
    return Layer(names, rows, shapes, "" if "ndefined" in crs or "ENGCRS" in crs else crs)


def _parquet(file: Path, raw: bytes) -> Layer:
    import geopandas
    import pandas as pd
    from pyarrow import parquet

    with _as_input_errors(file):
        about = parquet.read_metadata(io.BytesIO(raw))
        limits.SHEET_CELLS.check(about.num_rows * about.num_columns, file)
        if b"geo" in (about.metadata or {}):
            return of_frame(geopandas.read_parquet(io.BytesIO(raw)))
        return of_frame(pd.read_parquet(io.BytesIO(raw), dtype_backend="numpy_nullable"))


def _geojson(file: Path, text: str) -> Layer:
    """GDAL is not used here, as it would fetch a coordinate system that the file links to."""
    import geopandas

    with _as_input_errors(file):
        content = json.loads(text)
        features = content["features"]
        limits.SHEET_CELLS.check(
            sum(len(feature.get("properties") or ()) for feature in features), file
        )
        for feature in (feature for feature in features if "id" in feature):
            feature["properties"] = {"id": feature["id"]} | (feature.get("properties") or {})
        layer = of_frame(geopandas.GeoDataFrame.from_features(features))
        crs = (content.get("crs") or {}).get("properties", {}).get("name", "")
    return layer._replace(crs="" if "LOCAL_CS" in crs else crs)


def of_frame(frame: Any) -> Layer:
    """A DataFrame or a GeoDataFrame. Its index counts as columns if it has names."""
    frame = frame.reset_index(allow_duplicates=True) if any(frame.index.names) else frame
    shapes, crs = np.empty(0, object), ""
    if hasattr(type(frame), "to_crs"):
        shapes, crs = np.asarray(frame.geometry.force_2d()), frame.crs.to_wkt() if frame.crs else ""
        frame = frame.drop(columns=frame.geometry.name)
    # A feature's own `id` comes last, so that a property which names it goes first.
    cells = frame.iloc[:, np.argsort(frame.columns == "id", kind="stable")].astype(object)
    rows = cells.where(cells.notna(), None).to_numpy().tolist()
    return Layer(list(map(str, cells.columns)), rows, shapes, crs)


def in_degrees(layer: Layer, place: Path, sources: Files) -> Layer:
    """By the file's own coordinate system, or else by the setting `crs`."""
    import shapely

    points, owners = shapely.get_coordinates(np.array(layer.shapes, object), return_index=True)
    for at in owners[~np.isfinite(points).all(axis=1)][:1]:
        raise InputError(f"{place}, feature {at + 1}: has a coordinate that is not a number.")
    degrees = degrees_of(points, layer.crs, place, sources) if len(points) else None
    if degrees is None:
        return layer._replace(crs="")
    shapes = shapely.set_coordinates(layer.shapes.copy(), degrees)
    return layer._replace(shapes=shapes, crs="EPSG:4326")
