"""A long table by pair as an Open Matrix (OMX) file: one matrix for each column of numbers."""

import json
from pathlib import Path

import numpy as np
import pandas as pd

from ..models import limits
from ..models.errors import InputError
from ..models.files import replacing

_ENDS = ["origin", "destination"]


def is_for_matrices(table: pd.DataFrame) -> bool:
    """Each pair must stand once, and each column that is not of numbers hold one word."""
    if len(table) <= limits.MOST_LISTED_PAIRS or list(table)[:2] != _ENDS:
        return False
    others = table.iloc[:, 2:].select_dtypes(exclude="number")
    return (
        all(others[column].nunique() == 1 for column in others)
        and not table.duplicated(_ENDS).any()
    )


def write_matrices(path: Path, table: pd.DataFrame) -> None:
    """The lookup `zone` holds the ids. A pair that the table lacks is NaN, the matrices' `NA`."""
    import h5py

    zones = [*dict.fromkeys(zone for end in _ENDS for zone in table[end].unique())]
    are_whole = all(
        zone.isdecimal() and zone == str(int(zone)) and len(zone) < 10 for zone in zones
    )
    zones.sort(key=int if are_whole else str)
    cells = tuple(pd.Categorical(table[end], zones).codes for end in _ENDS)
    numbers = table.iloc[:, 2:].select_dtypes("number")
    words = {column: table[column].iloc[0] for column in table.columns[2:] if column not in numbers}
    with replacing(path) as draft, h5py.File(draft, "w") as omx:
        omx.attrs["OMX_VERSION"], omx.attrs["SHAPE"] = (
            np.bytes_("0.2"),
            np.full(2, len(zones), "i4"),
        )
        omx.attrs["columns"], omx.attrs["words"] = json.dumps(list(table)), json.dumps(words)
        ids = (
            np.array(zones, np.int32) if are_whole else np.array([zone.encode() for zone in zones])
        )
        omx.create_dataset("lookup/zone", data=ids)
        for name in numbers:
            matrix = np.full((len(zones),) * 2, np.nan)
            matrix[cells] = numbers[name]
            packing = {"compression": "gzip", "compression_opts": 1, "shuffle": True}
            omx.create_dataset(f"data/{name}", data=matrix, **packing).attrs["NA"] = np.nan


def read_matrices(path: Path) -> pd.DataFrame:
    """The table that `write_matrices` wrote, in the order of the lookup."""
    import h5py

    try:
        with h5py.File(path) as omx:
            columns, words = (
                json.loads(omx.attrs[attribute]) for attribute in ("columns", "words")
            )
            ids = omx["lookup/zone"][:].tolist()
            matrices = {
                column: omx["data"][column][:] for column in columns[2:] if column not in words
            }
    except (OSError, KeyError, ValueError) as error:
        raise InputError(f"{path}: is not a saved table of pairs ({error}).") from error
    zones = pd.Index([zone.decode() if isinstance(zone, bytes) else str(zone) for zone in ids])
    cells = np.nonzero(~np.isnan(list(matrices.values())).all(axis=0))
    ends = {end: pd.Categorical.from_codes(at, zones) for end, at in zip(_ENDS, cells, strict=True)}
    table = pd.DataFrame(ends | {name: matrix[cells] for name, matrix in matrices.items()})
    return pd.DataFrame(table.assign(**words)[columns])
