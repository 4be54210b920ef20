"""An Open Matrix (OMX) file, as rows of trips."""

import io
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from ...models import limits
from ...models.errors import InputError, examples, unknown
from ..tables.rows import Row
from ..tables.sources import Sources, split_part


def read_omx(path: Path, sources: Sources) -> Iterator[Row]:
    """A row's line is its row in the matrix, counted from 1."""
    import h5py

    file, name = split_part(path)
    raw = sources.raw(file)
    try:
        with h5py.File(io.BytesIO(raw)) as omx:
            matrix = _matrix(file, _datasets(omx, "data"), name)
            zones = _zones(file, _datasets(omx, "lookup"), len(matrix))
    except InputError:
        raise
    except (OSError, KeyError, ValueError, TypeError, RuntimeError) as error:
        raise InputError(f"{file}: is not a readable OMX file ({error}).") from error
    for start, end in zip(*np.nonzero(matrix), strict=True):
        trips = repr(float(matrix[start, end]))
        cells = {"origin": zones[start], "destination": zones[end], "trips": trips}
        yield Row(sources, file, int(start) + 1, cells)


def _datasets(omx: Any, group: str) -> dict[str, Any]:
    """Only what lies in the file itself: HDF5 can also point at other files."""
    import h5py

    def is_inside(parent: Any, name: str, kind: type) -> bool:
        is_own = isinstance(parent.get(name, getlink=True), h5py.HardLink)
        return is_own and isinstance(parent[name], kind)

    if not is_inside(omx, group, h5py.Group):
        return {}
    found = {
        name: omx[group][name] for name in omx[group] if is_inside(omx[group], name, h5py.Dataset)
    }
    return {name: data for name, data in found.items() if not (data.external or data.is_virtual)}


def _matrix(file: Path, matrices: dict[str, Any], name: str) -> Any:
    if name and name not in matrices:
        raise InputError(f"{file}: {unknown('matrix', name, matrices)}")
    if not name and len(matrices) != 1:
        raise InputError(
            f"{file}: has {len(matrices)} matrices ({examples(matrices)}). "
            f"Name one, as in {file.name}#NAME."
        )
    matrix = matrices[name or next(iter(matrices))]
    if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1]:
        raise InputError(f"{file}: the matrix is not square: its shape is {matrix.shape}.")
    limits.ZONES.check(matrix.shape[0], file)
    return np.asarray(matrix, dtype=float)


def _zones(file: Path, lookups: dict[str, Any], count: int) -> list[str]:
    def as_id(entry: Any) -> str:
        if isinstance(entry, bytes):
            return entry.decode().strip()
        return str(int(entry)) if entry == int(entry) else str(entry)

    fitting = {
        name: tuple(as_id(entry) for entry in lookup[:].tolist())
        for name, lookup in lookups.items()
        if lookup.shape == (count,)
    }
    distinct = {name: ids for name, ids in fitting.items() if len(set(ids)) == count}
    if len(set(distinct.values())) != 1:
        found = f"several that differ ({examples(distinct)})" if distinct else "none"
        raise InputError(
            f"{file}: needs one lookup of {count} distinct zone ids, and has {found}. "
            "Zones are never matched by position: add the lookup, or delete the others."
        )
    return list(next(iter(distinct.values())))
