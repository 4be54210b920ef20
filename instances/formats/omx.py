"""An Open Matrix (OMX) file, as trips."""

import io
from collections.abc import Container
from itertools import compress
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np

from ...models import limits
from ...models.arrays import Fields
from ...models.errors import InputError, counted, examples, unknown
from ..tables.ids import spelled_as_in
from ..tables.sources import Sources, split_part
from ..tables.trip_columns import TripColumns

Ids: TypeAlias = tuple[str, ...]


def read_omx(
    path: Path, sources: Sources, known: Container[str], lookup: str | None
) -> TripColumns:
    """An entry's line is its row in the matrix, counted from 1. `known` holds the network's ids."""
    import h5py

    file, name = split_part(path)
    raw = sources.raw(file)
    try:
        with h5py.File(io.BytesIO(raw)) as omx:
            matrix = _matrix(file, _datasets(omx, "data"), name, sources)
            lookups = _datasets(omx, "lookup")
            if lookup is not None and lookup not in lookups:
                raise InputError(f"{file}: `omx_lookup`: {unknown('lookup', lookup, lookups)}")
            starts, ends = (
                _zones(
                    file,
                    _fitting(lookups, matrix.shape, axis),
                    matrix.any(axis=1 - axis),
                    known,
                    lookup,
                    sources,
                )
                for axis in (0, 1)
            )
    except InputError:
        raise
    except (OSError, KeyError, ValueError, TypeError, RuntimeError) as error:
        raise InputError(f"{file}: is not a readable OMX file ({error}).") from error
    start, end = cells = np.nonzero(matrix)
    return TripColumns([*starts, *ends], start, len(starts) + end, matrix[cells], start + 1)


def _datasets(omx: Any, group: str) -> Fields:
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


def _matrix(file: Path, matrices: Fields, name: str, sources: Sources) -> Any:
    if name and name not in matrices:
        raise InputError(f"{file}: {unknown('matrix', name, matrices)}")
    if not name and len(matrices) != 1:
        raise InputError(
            f"{file}: has {len(matrices)} matrices ({examples(matrices)}). "
            f"Name one, as in {file.name}#NAME."
        )
    matrix = matrices[name or next(iter(matrices))]
    if matrix.ndim != 2:
        raise InputError(f"{file}: the matrix needs rows and columns, and is {matrix.shape}.")
    limits.ZONES.check(max(matrix.shape), file)
    trips = np.asarray(matrix)
    if (stated := matrix.attrs.get("NA")) is not None:
        mark = float(np.ravel(stated)[0])
        # In the matrix's own precision, as a float32 differs from the double that it was.
        alike = trips.dtype.type(mark) if trips.dtype.kind == "f" else mark
        is_missing = np.isnan(trips) if np.isnan(mark) else trips == alike
        if mark and is_missing.any():
            sources.warnings.append(
                f"{file}: {counted(is_missing.sum(), 'cell', 'hold')} {mark:g}, the matrix's `NA` "
                "mark of a missing value. They were read as no trips."
            )
        trips = np.where(is_missing, 0, trips)
    return trips.astype(float)


def _fitting(lookups: Fields, shape: tuple[int, ...], axis: int) -> dict[str, Ids]:
    """The lookups that give each row, or each column, an id of its own."""

    def as_id(entry: Any) -> str:
        if isinstance(entry, bytes):
            return entry.decode(errors="backslashreplace").strip()
        return str(int(entry)) if float(entry).is_integer() else str(entry)

    found = {
        name: tuple(map(as_id, lookup[:].tolist()))
        for name, lookup in lookups.items()
        if lookup.shape == (shape[axis],)
        and int(np.ravel(lookup.attrs.get("DIM", axis))[0]) == axis
    }
    return {name: ids for name, ids in found.items() if len(set(ids)) == len(ids)}


def _zones(
    file: Path,
    lookups: dict[str, Ids],
    has_trips: Any,
    known: Container[str],
    chosen: str | None,
    sources: Sources,
) -> Ids:
    if not lookups:
        raise InputError(
            f"{file}: needs one lookup of {len(has_trips)} distinct zone ids, and has none. "
            "Zones are never matched by position: add the lookup."
        )
    if chosen in lookups or len(set(lookups.values())) == 1:
        return lookups[chosen if chosen in lookups else next(iter(lookups))]
    strangers = {
        name: sum(spelled_as_in(known, zone) not in known for zone in compress(ids, has_trips))
        for name, ids in lookups.items()
    }
    best = min(strangers, key=strangers.__getitem__)
    if len({lookups[name] for name, count in strangers.items() if not count}) != 1:
        raise InputError(
            f"{file}: has several lookups that differ ({examples(lookups)}), and the network's "
            f"ids do not tell which holds the zones. Name it, as with --set omx_lookup={best}."
        )
    if sources.is_first("lookup", file, best):
        sources.warnings.append(
            f"{file}: of its lookups ({examples(lookups)}), '{best}' was used, as only it holds "
            "the network's ids. `omx_lookup` names another."
        )
    return lookups[best]
