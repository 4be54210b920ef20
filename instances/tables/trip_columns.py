"""Trips as columns. A region's file has millions of entries, too many for a `Row` each."""

import io
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from types import MappingProxyType
from typing import NamedTuple

import numpy as np

from ...models.arrays import Floats, Ints
from ...models.errors import InputError
from .numbers import Typed
from .rows import Row
from .sources import Sources
from .table import Columns, find_header, note_header

SHARE = "_share"
# A shorter table is read sooner than pandas is imported.
_LONG = 200_000


class Numbering(dict[str, int]):
    """Each name's place, in order of first mention."""

    def __missing__(self, name: str) -> int:
        return self.setdefault(name, len(self))


class TripColumns(NamedTuple):
    """`origin` and `destination` hold places among `ids`. `shares` has a column for each group."""

    ids: Sequence[str]
    origin: Ints
    destination: Ints
    trips: Floats
    line: Ints
    shares: Mapping[str, Floats] = MappingProxyType({})

    def only(self, places: Ints) -> "TripColumns":
        shares = {group: share[places] for group, share in self.shares.items()}
        ends = self.origin[places], self.destination[places]
        return TripColumns(self.ids, *ends, self.trips[places], self.line[places], shares)

    def rows(self, path: Path, sources: Sources) -> Iterator[Row]:
        """For a reader of rows to say what is wrong with them."""
        for start, end, trips, line in zip(*(column.tolist() for column in self[1:5]), strict=True):
            cells = {"origin": self.ids[start], "destination": self.ids[end], "trips": repr(trips)}
            yield Row(sources, path, line, cells)


def plain_trip_list(
    path: Path, text: str, sources: Sources, columns: Columns
) -> TripColumns | None:
    """None but for a long list with its header first, commas or tabs, and plain numbers."""
    has_commas = sources.habits is not None and sources.habits.decimal == "comma"
    if len(text) < _LONG or '"' in text or has_commas:
        return None
    import pandas as pd

    try:
        delimiter, header_line, names = find_header(path, text, columns, sources)
        numbers = [name for name in names if name == "trips" or name.endswith(SHARE)]
        kinds = {at: object if name in numbers else "category" for at, name in enumerate(names)}
        if header_line != 1 or delimiter not in ",\t":
            return None
        table = pd.read_csv(
            io.StringIO(text.replace(Typed.FLAG, "")), sep=delimiter, header=None, skiprows=1,
            dtype=kinds, na_filter=False, skip_blank_lines=False,
        )  # fmt: skip
        table.columns = names
        # Python reads a number to its last digit, which pandas does not promise.
        figures = {number: table[number].to_numpy().astype(float) for number in numbers}
    except (InputError, ValueError):
        return None
    header = note_header(
        path, 1, names, text[: text.index("\n")].split(delimiter), columns, sources
    )
    header.used.update(numbers)
    for name in table.select_dtypes("category"):
        header.weigh([{str(name): category} for category in table[name].cat.categories])
    origin, destination = (table[end].cat for end in ("origin", "destination"))
    return TripColumns(
        [*origin.categories, *destination.categories],
        origin.codes.to_numpy(int),
        destination.codes.to_numpy(int) + len(origin.categories),
        figures.pop("trips"),
        np.arange(len(table)) + 2,
        {name.removesuffix(SHARE): column for name, column in figures.items()},
    )
