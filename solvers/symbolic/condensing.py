"""Large arrays, condensed to the few numbers that the leader's algebra reads of them.

A point holds the design and every output. Symbols for its millions of pairs would fill the memory.
So each sum over them is one symbol, whose value and adjoint are worked out on the arrays.
"""

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any, NamedTuple, Protocol

import casadi as ca
import numpy as np

from ...models.arrays import Flags, Floats, Ints
from ...models.ranks import excesses, excesses_adjoint
from .compiled import Compiled, Jacobian, Symbolic, dependence, has_steps
from .instructions import on_arrays


class Step(Protocol):
    """A function of a point's arrays, and of some further arguments."""

    @property
    def has_steps(self) -> bool: ...

    def __call__(self, point: Floats, arguments: Floats) -> Floats | float: ...

    def adjoint(
        self, point: Floats, arguments: Floats, weights: Floats, on_point: Floats
    ) -> Floats:
        """Adds to the weights `on_point`, and returns those on the arguments."""

    def mark(self, is_read: Flags) -> None:
        """Mark the places of a point that it reads."""


class Column(NamedTuple):
    """One input of a sum's term: at some places of the point, of the arguments or of `numbers`."""

    places: Ints | slice | int
    numbers: Floats | None = None
    is_argument: bool = False


class ArraySum:
    """Σ `term` over `size` pairs, where `term` has one scalar input for each column."""

    def __init__(self, term: Symbolic, columns: list[Column], size: int) -> None:
        self._term, self._columns, self._size = term, columns, size
        self._moving = [at for at, column in enumerate(columns) if column.numbers is None]

    @property
    def has_steps(self) -> bool:
        inputs = self._term.sx_in()
        still = [argument for at, argument in enumerate(inputs) if at not in self._moving]
        return has_steps(self._term(*inputs), ca.vertcat(*inputs), ca.vertcat(ca.SX(0, 1), *still))

    @cached_property
    def _gradients(self) -> ca.Function:
        inputs = self._term.sx_in()
        moving = ca.vertcat(*(inputs[at] for at in self._moving))
        gradient = ca.gradient(self._term(*inputs), moving)
        return ca.Function("gradient", inputs, [ca.densify(gradient)])

    def _on_arrays(self, function: ca.Function, point: Floats, arguments: Floats) -> list[Floats]:
        inputs = [
            [(numbers if numbers is not None else arguments if is_argument else point)[places]]
            for places, numbers, is_argument in self._columns
        ]
        return [np.broadcast_to(output, self._size) for output in on_arrays(function, inputs)]

    def __call__(self, point: Floats, arguments: Floats) -> float:
        return float(self._on_arrays(self._term, point, arguments)[0].sum())

    def adjoint(
        self, point: Floats, arguments: Floats, weights: Floats, on_point: Floats
    ) -> Floats:
        on_arguments = np.zeros((len(arguments), weights.shape[1]))
        gradients = self._on_arrays(self._gradients, point, arguments)
        for at, gradient in zip(self._moving, gradients, strict=True):
            places, _, is_argument = self._columns[at]
            target, added = on_arguments if is_argument else on_point, gradient[:, None] * weights
            if isinstance(places, np.ndarray):
                np.add.at(target, places, added)
            else:
                target[places] += added.sum(axis=0) if isinstance(places, int) else added
        return on_arguments

    def mark(self, is_read: Flags) -> None:
        for places, numbers, is_argument in self._columns:
            if numbers is None and not is_argument:
                is_read[places] = True


class SortedExcesses:
    """`ranks.excesses`. Its arguments are the values, and then their shares."""

    has_steps = False

    def __call__(self, point: Floats, arguments: Floats) -> Floats:
        return excesses(*np.split(arguments, 2))

    def adjoint(
        self, point: Floats, arguments: Floats, weights: Floats, on_point: Floats
    ) -> Floats:
        values, shares = np.split(arguments, 2)
        return np.column_stack([excesses_adjoint(values, shares, own) for own in weights.T])

    def mark(self, is_read: Flags) -> None:
        """It reads its arguments alone."""


class Stage(NamedTuple):
    """A step, its place among the symbols, and its arguments in terms of earlier symbols."""

    step: Step
    span: slice
    arguments: Symbolic


class Condenser:
    """From a point of `size` numbers to the symbols' values. It holds nothing of Pyomo.

    `plain` has two rows: the symbols that stand for one number, and that number's place.
    """

    def __init__(self, symbols: Symbolic, size: int, plain: Ints, stages: Sequence[Stage]) -> None:
        self.size, self._count, (self._plain, self._places) = size, symbols.numel(), plain
        self._stages = [
            (step, span, Compiled(symbols, arguments) if arguments.numel() else None)
            for step, span, arguments in stages
        ]

    def __call__(self, point: Floats) -> Floats:
        values = np.zeros(self._count)
        values[self._plain] = point[self._places]
        for step, span, arguments in self._stages:
            values[span] = step(point, np.empty(0) if arguments is None else arguments(values))
        return values

    def symbol_places(self) -> Ints:
        places = np.full(self.size, -1)
        places[self._places] = self._plain
        return places

    @cached_property
    def _jacobians(self) -> list[Callable[[Floats], Any] | None]:
        return [compiled and Jacobian(*compiled.algebra()) for *_, compiled in self._stages]

    def adjoint(self, point: Floats, values: Floats, weights: Floats) -> Floats:
        """From weights on the symbols to those on the point. There is a column for each figure."""
        weights, on_point = weights.copy(), np.zeros((self.size, weights.shape[1]))
        for (step, span, arguments), jacobian in zip(
            self._stages[::-1], self._jacobians[::-1], strict=True
        ):
            if weights[span].any():
                given = np.empty(0) if arguments is None else arguments(values)
                on_arguments = step.adjoint(point, given, weights[span], on_point)
                if jacobian is not None:
                    weights += jacobian(values).T @ on_arguments
        on_point[self._places] += weights[self._plain]
        return on_point

    def reads(self, symbols: Ints) -> Flags:
        """The places of a point that these symbols depend on."""
        is_read, on_point = np.zeros(self._count, bool), np.zeros(self.size, bool)
        is_read[symbols] = True
        for step, span, arguments in self._stages[::-1]:
            if is_read[span].any():
                step.mark(on_point)
                if arguments is not None:
                    is_read[dependence(*arguments.algebra()).indices] = True
        on_point[self._places] |= is_read[self._plain]
        return on_point

    @property
    def has_steps(self) -> bool:
        return any(
            step.has_steps or (arguments is not None and has_steps(*arguments.algebra()))
            for step, _, arguments in self._stages
        )


def condensed(condenser: Condenser | None, point: Floats) -> Floats:
    return point if condenser is None else condenser(point)


def places_read(condenser: Condenser | None, count: int, symbols: Ints) -> Flags:
    """Which places of a point some of `count` symbols depend on."""
    if condenser is not None:
        return condenser.reads(symbols)
    is_read = np.zeros(count, bool)
    is_read[symbols] = True
    return is_read
