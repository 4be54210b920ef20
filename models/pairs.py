"""Origin-destination pairs as two arrays. A region has millions, too many for a tuple each."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import cached_property
from itertools import accumulate
from typing import Any, TypeAlias

import numpy as np

from . import limits
from .arrays import Ints
from .frozen import Frozen

Pair: TypeAlias = tuple[str, str]
GroupPair: TypeAlias = tuple[str, str, str]

_AT_ONCE = 100_000


class PairList(Frozen, Sequence[Pair]):
    """It reads as a tuple of pairs. `origin` and `destination` hold places among `names`."""

    def __init__(self, names: Iterable[str], origin: Ints, destination: Ints) -> None:
        self.names = tuple(names)
        self.origin, self.destination = (
            np.asarray(ends, np.int32) for ends in (origin, destination)
        )
        # The list that this one was taken from, and its places there.
        self.whole: PairList = self
        self._places: Ints | slice = slice(None)

    @classmethod
    def of(cls, pairs: Iterable[Any]) -> "PairList":
        if isinstance(pairs, PairList):
            return pairs
        numbers: dict[str, int] = {}
        ends = [numbers.setdefault(end, len(numbers)) for pair in pairs for end in pair]
        return cls(numbers, np.array(ends[::2]), np.array(ends[1::2]))

    def __len__(self) -> int:
        return len(self.origin)

    def __getitem__(self, at: Any) -> Any:
        if isinstance(at, slice):
            return tuple(self.only(np.arange(len(self))[at]))
        return self.names[self.origin[at]], self.names[self.destination[at]]

    def __iter__(self) -> Iterator[Pair]:
        names = np.array(self.names, dtype=object)
        for start in range(0, len(self), _AT_ONCE):
            own = slice(start, start + _AT_ONCE)
            yield from zip(names[self.origin[own]], names[self.destination[own]], strict=True)

    def __contains__(self, pair: object) -> bool:
        return self.place(pair) >= 0

    def __eq__(self, other: object) -> bool:
        is_alike = isinstance(other, tuple | PairList) and len(other) == len(self)
        return other is self or (is_alike and tuple(self) == tuple(other))  # type: ignore[arg-type]

    def __hash__(self) -> int:
        return hash(tuple(self))

    def __repr__(self) -> str:
        return f"<{len(self):,} pairs>"

    def index(self, value: Any, start: int = 0, stop: int | None = None) -> int:
        return _index(self, value, start, stop)

    @cached_property
    def _numbers(self) -> dict[str, int]:
        is_whole = self.whole is self
        return {name: at for at, name in enumerate(self.names)} if is_whole else self.whole._numbers

    @cached_property
    def _sorted(self) -> tuple[Ints, Ints]:
        """A key for each pair, in rising order, and each key's place."""
        keys = self.origin.astype(np.int64) * len(self.names) + self.destination
        order = np.argsort(keys, kind="stable").astype(np.int32)
        return np.append(keys[order], len(self.names) ** 2), np.append(order, np.int32(-1))

    def place(self, pair: object) -> int:
        """−1 if it is not here."""
        if not (isinstance(pair, tuple) and len(pair) == 2):
            return -1
        origin, destination = map(self._numbers.get, pair)
        if origin is None or destination is None:
            return -1
        keys, places = self._sorted
        at = keys.searchsorted(key := origin * len(self.names) + destination)
        return int(places[at]) if keys[at] == key else -1

    def places_of(self, others: "PairList") -> Ints | slice:
        """Where each of the others stands in this list, or −1."""
        if others is self or others.whole is self:
            return slice(None) if others is self else others._places
        origin, destination = others.numbered(self._numbers)
        wanted = np.where(
            (origin < 0) | (destination < 0), -1, origin * len(self.names) + destination
        )
        keys, places = self._sorted
        at = keys.searchsorted(wanted)
        return np.where(keys[at] == wanted, places[at], -1)

    def numbered(self, numbers: Mapping[str, int]) -> tuple[Ints, Ints]:
        """The origins and the destinations in another numbering. A name that it lacks is −1."""
        own = np.array([numbers.get(name, -1) for name in self.names], dtype=np.int64)
        return own[self.origin], own[self.destination]

    def only(self, places: Ints) -> "PairList":
        some = PairList((), self.origin[places], self.destination[places])
        some.names, some.whole = self.names, self.whole
        some._places = places if isinstance(self._places, slice) else self._places[places]
        return some

    def starting_at(self, origin: str) -> "PairList":
        keys, places = self._sorted
        number = self._numbers.get(origin, len(self.names))
        first, last = keys[:-1].searchsorted(np.array([number, number + 1]) * len(self.names))
        return self.only(places[first:last])

    @cached_property
    def used(self) -> tuple[list[int], list[int]]:
        """The places among `names` of the origins, and of the destinations."""
        origins, destinations = (
            np.flatnonzero(np.bincount(ends)).tolist() for ends in (self.origin, self.destination)
        )
        return origins, destinations

    @property
    def ends(self) -> list[str]:
        """Every origin and destination, once."""
        return [self.names[at] for at in sorted({*self.used[0], *self.used[1]})]


class GroupPairs(Frozen, Sequence[GroupPair]):
    """One group's pairs after another's. It reads as a tuple of (group, origin, destination).

    All are taken from one list, so they share its `names`.
    """

    def __init__(self, by_group: Mapping[str, PairList]) -> None:
        self.by_group = dict(by_group)
        *starts, self._count = accumulate(map(len, by_group.values()), initial=0)
        self.starts = dict(zip(by_group, starts, strict=True))

    def __len__(self) -> int:
        return self._count

    def __getitem__(self, at: Any) -> Any:
        if isinstance(place := range(len(self))[at], range):
            return tuple(map(self.__getitem__, place))
        group = [group for group, start in self.starts.items() if start <= place][-1]
        return group, *self.by_group[group][place - self.starts[group]]

    def __iter__(self) -> Iterator[GroupPair]:
        return ((group, *pair) for group, own in self.by_group.items() for pair in own)

    def __contains__(self, key: object) -> bool:
        return self.place(key) >= 0

    def __repr__(self) -> str:
        return f"<{len(self):,} pairs of {len(self.by_group)} groups>"

    def index(self, value: Any, start: int = 0, stop: int | None = None) -> int:
        return _index(self, value, start, stop)

    def place(self, key: object) -> int:
        """−1 if it is not here."""
        if not (isinstance(key, tuple) and key and key[0] in self.by_group):
            return -1
        place = self.by_group[key[0]].place(key[1:])
        return place if place < 0 else self.starts[key[0]] + place


ManyPairs: TypeAlias = PairList | GroupPairs


def _index(pairs: ManyPairs, key: object, start: int, stop: int | None) -> int:
    if (place := pairs.place(key)) not in range(len(pairs))[start:stop]:
        raise ValueError(f"{key!r} is not among the pairs")
    return place


def rows_of(pairs: ManyPairs) -> dict[tuple[str, ...], tuple[PairList, slice]]:
    """By what stands before the pair in a key, if anything: those pairs, and where they lie."""
    if isinstance(pairs, PairList):
        return {(): (pairs, slice(0, len(pairs)))}
    return {
        (group,): (own, slice(pairs.starts[group], pairs.starts[group] + len(own)))
        for group, own in pairs.by_group.items()
    }


def split_keys(keys: Sequence[Any], groups: Sequence[str]) -> tuple[PairList, Ints]:
    """Of (group, origin, destination): the pairs, and each one's place among the `groups`."""
    if not isinstance(keys, GroupPairs):
        return PairList.of(key[1:] for key in keys), np.array([groups.index(k[0]) for k in keys])
    parts = list(keys.by_group.values())
    ends = zip(*((own.origin, own.destination) for own in parts), strict=True)
    numbers = np.repeat([*map(groups.index, keys.by_group)], [*map(len, parts)])
    return PairList(parts[0].names, *map(np.concatenate, ends)), numbers


def as_sized(pairs: Sequence[Pair]) -> Sequence[Pair]:
    """Many pairs as arrays, and a few as the plain tuple that a small model is written from."""
    return PairList.of(pairs) if len(pairs) >= limits.FEWEST_FOR_ARRAYS else tuple(pairs)
