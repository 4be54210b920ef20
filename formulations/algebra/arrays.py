"""Pyomo components over many pairs. Each keeps one array, and makes an entry when it is touched.

Over a few pairs, the functions here give Pyomo's own components.
"""

import math
from bisect import bisect
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, ClassVar

import numpy as np
import pyomo.environ as pyo
from pyomo.core.base.param import ParamData
from pyomo.core.base.set import OrderedSetOf
from pyomo.core.base.var import IndexedVar, VarData

from ...models.arrays import Floats
from ...models.pairs import Pair, PairList
from .awaiting import fill_if_awaited
from .data_params import DataParam

_SHOWN = 10


class PairSet(OrderedSetOf):  # type: ignore[misc]
    dimen = 2

    @property
    def members(self) -> PairList:
        members: PairList = self._ref
        return members

    def _pprint(self) -> tuple[Any, ...]:
        return [("Dimen", 2), ("Size", len(self))], [], (), None


def set_of(pairs: Sequence[Pair]) -> Any:
    return PairSet(pairs) if isinstance(pairs, PairList) else pyo.Set(initialize=pairs, dimen=2)


class ByPair:
    """Indexed by pairs, or by rows and pairs. `_data` holds only the entries that were touched."""

    pairs: PairList
    rows: tuple[str, ...] = ()
    _data: dict[Any, Any]
    _index_set: Any

    def __len__(self) -> int:
        return len(self.pairs) * (len(self.rows) or 1)

    def __contains__(self, index: Any) -> bool:
        return index in self._index_set

    def start_of(self, *row: str) -> int:
        if len(row) != bool(self.rows):
            raise ValueError(f"{self} takes {2 + bool(self.rows)} indices")
        return self.rows.index(row[0]) * len(self.pairs) if row else 0

    def _pprint(self) -> tuple[Any, ...]:
        header = [("Size", len(self)), ("Index", self._index_set), ("Shown", f"the first {_SHOWN}")]
        keys = [it for it, _ in zip(self._index_set, range(_SHOWN), strict=False)]
        shown = [(key, self[key]) for key in keys]  # type: ignore[index]
        return header, shown, ("Value",), lambda _, it: [it.expr if hasattr(it, "expr") else it()]


class _View:
    """An entry whose value lies in its component's array. There, no value is NaN."""

    __slots__ = ()
    _numbers: Floats
    place: int
    _NO_VALUE: ClassVar[float | None]

    @property
    def _value(self) -> float | None:
        number = float(self._numbers[self.place]) if hasattr(self, "place") else math.nan
        return self._NO_VALUE if math.isnan(number) else number

    @_value.setter
    def _value(self, number: Any) -> None:
        # Pyomo also sets it while it makes or copies an entry, which then has no place yet.
        if hasattr(self, "place"):
            self._numbers[self.place] = math.nan if number is None else pyo.value(number)


class VarEntry(_View, VarData):  # type: ignore[misc]
    __slots__ = ("_numbers", "place")
    _NO_VALUE = None


class ParamEntry(_View, ParamData):  # type: ignore[misc]
    __slots__ = ("_numbers", "place")
    _NO_VALUE = math.nan

    def __call__(self, exception: bool = True) -> float | None:
        fill_if_awaited(self.parent_component())
        return self._value


class Numbers(ByPair):
    _numbers: Floats

    @property
    def numbers(self) -> Floats:
        fill_if_awaited(self)
        return self._numbers

    def _placed(self, entry: Any, index: tuple[str, ...]) -> Any:
        entry._index, entry._numbers, self._data[index] = index, self._numbers, entry
        entry.place = self.start_of(*index[:-2]) + self.pairs.place(index[-2:])
        return entry


class ArrayVar(Numbers, IndexedVar):  # type: ignore[misc]
    _ComponentDataClass = VarEntry

    def __init__(self, pairs: PairSet) -> None:
        self.pairs, self._numbers = pairs.members, np.full(len(pairs), np.nan)
        super().__init__(pairs, within=pyo.NonNegativeReals, dense=False)

    def _getitem_when_not_present(self, index: Pair) -> Any:
        return self._placed(super()._getitem_when_not_present(index), index)


class ArrayParam(Numbers, DataParam):
    _ComponentDataClass = ParamEntry

    def __init__(self, pairs: PairSet, numbers: Floats, within: Any, rows: Sequence[str]) -> None:
        self.pairs, self.rows, self._numbers = pairs.members, tuple(rows), numbers
        super().__init__(*([list(rows)] if rows else []), pairs, mutable=True, within=within)

    def _getitem_when_not_present(self, index: tuple[str, ...]) -> Any:
        return self._placed(ParamEntry(self), index)

    def _setitem_when_not_present(self, index: Any, value: Any, _check_domain: bool = True) -> Any:
        return self._setitem_impl(index, self._getitem_when_not_present(index), value)

    def store_values(self, new_values: Any, check: bool = True) -> None:
        super().store_values(new_values)


def var_over(pairs: Any) -> Any:
    """A variable that is at least 0."""
    is_many = isinstance(pairs, PairSet)
    return ArrayVar(pairs) if is_many else pyo.Var(pairs, within=pyo.NonNegativeReals)


def param_over(pairs: Any, figures: Floats | Mapping[str, Floats], within: Any) -> Any:
    """A mutable Param. With a mapping, its keys are the first index."""
    by_row = figures if isinstance(figures, Mapping) else {}
    numbers = np.array([*by_row.values()] or figures, dtype=float).ravel()
    if isinstance(pairs, PairSet):
        return ArrayParam(pairs, numbers, within, list(by_row))
    keys = [(row, *pair) for row in by_row for pair in pairs] or list(pairs)
    given = dict(zip(keys, numbers.tolist(), strict=True))
    return pyo.Param(keys if by_row else pairs, initialize=given, mutable=True, within=within)


def numbers_of(component: Any) -> Floats:
    """The values of all its entries, in order. It may be the component's own array."""
    if isinstance(component, Numbers):
        return component.numbers
    return np.array([pyo.value(it, exception=False) for it in component.values()], dtype=float)


def touched(component: Any) -> list[Any]:
    """Its entries, without those of an array that no one has asked for."""
    return list(component._data.values() if isinstance(component, ByPair) else component.values())


def entries_in(model: Any, kinds: Any, **options: Any) -> Iterator[Any]:
    """As Pyomo's `component_data_objects`, with only the `touched` entries of arrays."""
    components = model.component_objects(kinds, **options)
    return iter({id(it): it for own in components for it in touched(own)}.values())


# A list of variables may hold a whole ArrayVar as one part, in place of all its entries.


def is_array(part: Any) -> bool:
    return type(part) is ArrayVar


def starts_of(parts: Sequence[Any]) -> list[int]:
    """Each part's first place, and then the count of all."""
    return list(np.cumsum([0, *(len(it) if is_array(it) else 1 for it in parts)]).tolist())


def entry_at(parts: Sequence[Any], starts: list[int], place: int) -> Any:
    part = parts[at := bisect(starts, place) - 1]
    return part[part.pairs[place - starts[at]]] if is_array(part) else part


def known_from(parts: Sequence[Any], numbers: Floats) -> dict[int, Any]:
    """As a `Translator` takes them."""
    return {id(part): own for part, own in with_numbers(parts, numbers)}


def in_full(parts: Sequence[Any]) -> list[Any]:
    return [it for part in parts for it in (part.values() if is_array(part) else [part])]


def with_numbers(parts: Sequence[Any], numbers: Floats) -> Iterator[tuple[Any, Any]]:
    """Each part with its number, or with its stretch of them."""
    starts = starts_of(parts)
    firsts = numbers[starts[:-1]].tolist()
    for part, first, start, stop in zip(parts, firsts, starts, starts[1:], strict=False):
        yield part, numbers[start:stop] if is_array(part) else first
