"""What kind of file this is, by its first bytes and its name."""

import re
from pathlib import Path

from ...models.errors import InputError

_BY_START = {
    b"SQLite format 3\0": "database",
    b"\0\0\x27\x0a": "shapefile",
    b"PAR1": "parquet",
    b"PK\x03\x04": "zip",
}
_GEOJSON = re.compile(rb"(\xef\xbb\xbf)?\s*\{")
_TO_LAYER = "Export the layer from QGIS or your planning program as a GeoPackage or a shapefile."
_TO_TABLE = "Save it as .xlsx or as CSV."
_TO_MATRIX = "Export it as OMX or as CSV."
_FROM_OSM = "Make a GMNS folder from it with osm2gmns, or a GeoPackage with OSMnx."
# Formats that are not read: what each is, and what to do.
_OTHERS = {
    ".xls": ("an old Excel workbook", _TO_TABLE),
    ".xlsb": ("a binary Excel workbook", _TO_TABLE),
    ".ods": ("an OpenDocument spreadsheet", _TO_TABLE),
    ".numbers": ("a Numbers spreadsheet", _TO_TABLE),
    ".pdf": ("a PDF document", "Ask for the table behind it, as .xlsx or CSV."),
    **dict.fromkeys((".mdb", ".accdb"), ("an Access database", "Export the table as CSV.")),
    **dict.fromkeys(
        (".dta", ".sav", ".rds", ".rdata", ".sas7bdat"), ("a statistics file", _TO_TABLE)
    ),
    **dict.fromkeys((".feather", ".arrow"), ("an Arrow file", "Save it as Parquet.")),
    **dict.fromkeys((".gz", ".bz2", ".xz", ".7z", ".tar", ".rar"), ("packed", "Unpack it first.")),
    **dict.fromkeys((".kml", ".kmz"), ("a KML map", _TO_LAYER)),
    **dict.fromkeys((".pbf", ".osm", ".graphml"), ("an OpenStreetMap network", _FROM_OSM)),
    **dict.fromkeys((".dbd", ".cdf"), ("a TransCAD layer", _TO_LAYER)),
    **dict.fromkeys((".mtx", ".mat", ".aem"), ("a planning program's own matrix", _TO_MATRIX)),
    **dict.fromkeys((".h5", ".hdf5"), ("an HDF5 file", "If it is OMX, let its name end in .omx.")),
    ".gdb": ("an Esri file geodatabase", _TO_LAYER),
    ".fgb": ("a FlatGeobuf layer", _TO_LAYER),
    ".ver": ("a Visum version", _TO_LAYER),
    ".omx": ("an OMX matrix", "Only a `demand` can be one."),
}
_OTHERS_BY_START = {
    b"\xd0\xcf\x11\xe0": ".xls",
    b"%PDF": ".pdf",
    b"\x1f\x8b": ".gz",
    b"\x89HDF": ".h5",
    b"ARROW1": ".arrow",
}


def layer_kind(path: Path, raw: bytes) -> str | None:
    """None for text. Raises for a known format that is not read."""
    kind = next((kind for start, kind in _BY_START.items() if raw.startswith(start)), None)
    if kind in (None, "zip"):
        shown = (kind for start, kind in _OTHERS_BY_START.items() if raw.startswith(start))
        # Text is read whatever its name, as programs save tables under names such as .xls.
        if kind or b"\0" in raw[:4000] or raw.lstrip().startswith((b"<?xml", b"%PDF")):
            refuse_format(path)
        refuse_format(path, next(shown, ""))
    if kind is None and path.suffix.lower() == ".dbf":
        return "shapefile"
    return "geojson" if kind is None and _GEOJSON.match(raw) else kind


def refuse_format(path: Path, suffix: str | None = None) -> None:
    if found := _OTHERS.get(path.suffix.lower() if suffix is None else suffix):
        raise InputError(f"{path}: is {found[0]}, which is not read. {found[1]}")
