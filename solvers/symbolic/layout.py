"""Where each variable lies: in a point, which holds them all, and among the symbols."""

from collections.abc import Sequence
from functools import cached_property

import casadi as ca
import numpy as np

from ...algebra.arrays import starts_of, touched
from ...algebra.pyomo_internals.indexed import ArrayVar
from ...algebra.pyomo_types import Variable
from ...models.arrays import Ints
from .compiled import Symbolic, column
from .condensing import ArraySum, Column, Condenser, Stage, Step

# An array of more pairs gets no symbols, and a longer sum is not written in them.
MOST_SYMBOLS = 200_000


class Layout:
    """The `plain` symbols come first, in the variables' order. Others are added as they are met."""

    def __init__(self, variables: Sequence[Variable]) -> None:
        # By `id`: a variable's place among the symbols, and an array's first there and in a point.
        self.position: dict[int, int] = {}
        self._arrays: dict[int, tuple[int | None, int]] = {}
        places: list[int] = []
        starts = starts_of(variables)
        for part, start in zip(variables, starts, strict=False):
            if not isinstance(part, ArrayVar):
                self.position[id(part)] = len(places)
                places.append(start)
            elif len(part) > MOST_SYMBOLS:
                self._arrays[id(part)] = None, start
            else:
                self._arrays[id(part)] = len(places), start
                self.position |= {id(entry): len(places) + entry.place for entry in touched(part)}
                places += range(start, start + len(part))
        self._size, self._count = starts[-1], len(places)
        self.plain = ca.SX.sym("x", len(places))
        self._gathered, self._places = list(range(len(places))), places
        self._added: list[Symbolic] = []
        self._stages: list[Stage] = []

    @cached_property
    def symbols(self) -> Symbolic:
        return ca.vertcat(self.plain, *self._added) if self._added else self.plain

    @cached_property
    def condenser(self) -> Condenser | None:
        if self._count == self._size and not self._added:
            return None
        plain = np.array([self._gathered, self._places], dtype=int)
        return Condenser(self.symbols, self._size, plain, self._stages)

    def of(self, array: ArrayVar) -> Symbolic:
        """Its symbols, or if it has none its first place in a point. None if it is not here."""
        first, start = self._arrays.get(id(array), (None, None))
        return start if first is None else _Stretch(self.plain, first)

    def entry(self, variable: Variable) -> Symbolic:
        first, start = self._arrays[id(variable.parent_component())]
        if first is not None:
            return self.plain[first + variable.place]
        self._gathered.append(self._count)
        self._places.append(start + variable.place)
        return self._new(1)

    def add(self, step: Step, count: int, arguments: Symbolic) -> Symbolic:
        self._stages.append(Stage(step, slice(self._count, self._count + count), arguments))
        return self._new(count)

    def _new(self, count: int) -> Symbolic:
        self._added.append(ca.SX.sym("condensed", count))
        self._count += count
        for name in ("symbols", "condenser"):
            vars(self).pop(name, None)
        return self._added[-1]

    def summed(
        self, term: Symbolic, columns: list[tuple[Symbolic, Symbolic]], size: int
    ) -> Symbolic:
        """Σ `term` over `size` pairs. Each column is numbers, symbols or `of`, and places in it."""
        if size <= MOST_SYMBOLS and not any(isinstance(vector, int) for vector, _ in columns):
            rows = [_row(vector, places, size) for vector, places in columns]
            return ca.sum2(term.map(size)(*rows))
        own, arguments, count = [], [], 0
        for vector, places in columns:
            if isinstance(vector, np.ndarray):
                own.append(Column(places, vector))
            elif isinstance(vector, int):
                own.append(Column(_shifted(places, vector, size)))
            else:
                if isinstance(vector, _Stretch):
                    vector, places = _row(vector, places, size).T, slice(None)
                own.append(Column(_shifted(places, count, size), is_argument=True))
                arguments.append(vector)
                count += vector.numel()
        return self.add(ArraySum(term, own, size), 1, column(arguments))


class _Stretch:
    """The symbols from the place `first` on."""

    def __init__(self, symbols: Symbolic, first: int) -> None:
        self.symbols, self.first = symbols, first


def _shifted(places: Ints | slice | int, by: int, size: int) -> Ints | slice | int:
    if isinstance(places, slice):
        return slice(first := by + (places.start or 0), first + size)
    return places + by


def _row(vector: Symbolic, places: Ints | slice | int, size: int) -> Symbolic:
    if isinstance(vector, np.ndarray):
        return ca.DM(vector[places].tolist()).T
    symbols, first = (vector.symbols, vector.first) if isinstance(vector, _Stretch) else (vector, 0)
    own = _shifted(places, first, size)
    return symbols[own.tolist() if isinstance(own, np.ndarray) else own, 0].T
