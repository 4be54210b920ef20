"""Indexed components that make an entry only when it is touched, and that print only a few.

Pyomo has no public way to do either, so these override its private methods.
"""

import math
from collections.abc import Sequence
from typing import Any, ClassVar

import numpy as np
import pyomo.environ as pyo
from pyomo.core.base.expression import IndexedExpression
from pyomo.core.base.param import IndexedParam, ParamData
from pyomo.core.base.set import OrderedSetOf
from pyomo.core.base.var import IndexedVar, VarData

from ...models.arrays import Floats
from ...models.pairs import GroupPairs, ManyPairs, PairList
from ..pyomo_types import Algebra, Component, Index
from .awaiting import fill_if_awaited

_SHOWN = 10


class PairSet(OrderedSetOf):  # type: ignore[misc]
    @property
    def dimen(self) -> int:
        return 3 if isinstance(self._ref, GroupPairs) else 2

    @property
    def members(self) -> ManyPairs:
        members: ManyPairs = self._ref
        return members

    def _pprint(self) -> tuple[object, ...]:
        return [("Dimen", self.dimen), ("Size", len(self))], [], (), None


class ByPair:
    """Indexed by pairs, or by rows and pairs. `_data` holds only the entries that were touched."""

    pairs: ManyPairs
    _data: dict[Index, Component]
    _index_set: Component

    def __len__(self) -> int:
        return len(self.pairs)

    def __contains__(self, index: Any) -> bool:
        return index in self._index_set

    def _pprint(self) -> tuple[object, ...]:
        header = [("Size", len(self)), ("Index", self._index_set), ("Shown", f"the first {_SHOWN}")]
        keys = [key for key, _ in zip(self._index_set, range(_SHOWN), strict=False)]
        shown = [(key, self[key]) for key in keys]  # type: ignore[index]
        return (
            header,
            shown,
            ("Value",),
            lambda _, entry: [entry.expr if hasattr(entry, "expr") else entry()],
        )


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
    def _value(self, number: Algebra) -> None:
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

    def _placed(self, entry: Component, index: Index) -> Component:
        entry._index, entry._numbers, self._data[index] = index, self._numbers, entry
        entry.place = self.pairs.place(index)
        return entry


class ArrayVar(Numbers, IndexedVar):  # type: ignore[misc]
    _ComponentDataClass = VarEntry

    def __init__(self, pairs: PairSet, within: Component) -> None:
        self.pairs, self._numbers = pairs.members, np.full(len(pairs), np.nan)
        super().__init__(pairs, within=within, dense=False)

    def _getitem_when_not_present(self, index: Index) -> Component:
        return self._placed(super()._getitem_when_not_present(index), index)


class ParamOverArray(Numbers, IndexedParam):  # type: ignore[misc]
    _ComponentDataClass = ParamEntry

    def __init__(
        self, pairs: PairSet, numbers: Floats, within: Component, rows: Sequence[str]
    ) -> None:
        self.pairs, self._numbers = pairs.members, numbers
        if rows:
            self.pairs = GroupPairs(dict.fromkeys(rows, PairList.of(pairs.members)))
        super().__init__(*([list(rows)] if rows else []), pairs, mutable=True, within=within)

    def _getitem_when_not_present(self, index: tuple[str, ...]) -> Component:
        return self._placed(ParamEntry(self), index)

    def _setitem_when_not_present(
        self, index: Any, value: Algebra, _check_domain: bool = True
    ) -> Component:
        return self._setitem_impl(index, self._getitem_when_not_present(index), value)

    def store_values(self, new_values: Any, check: bool = True) -> None:
        super().store_values(new_values)


class LazyExpressions(ByPair, IndexedExpression):  # type: ignore[misc]
    def algebra_at(self, key: Index) -> Algebra:
        """It is asked once for each pair that is touched."""
        raise NotImplementedError

    def _construct_from_rule_using_setitem(self) -> None:
        """Pyomo would make an empty entry for every pair."""

    def _getitem_when_not_present(self, index: Index) -> Component:
        return self._setitem_when_not_present(index, self.algebra_at(index))


class ShownByFirstRealization(IndexedExpression):  # type: ignore[misc]
    def _pprint(self) -> tuple[object, ...]:
        header, _, *layout = super()._pprint()
        first = _first(next(iter(self), None))
        shown = [(index, entry) for index, entry in self.items() if _first(index) == first]
        return [*header, ("Shown", "the first realization")], shown, *layout


def _first(index: Any) -> Any:
    return index[0] if isinstance(index, tuple) else index
