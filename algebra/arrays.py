"""Pyomo components over many pairs. Each keeps one array, and makes an entry when it is touched.

Over a few pairs, the functions here give Pyomo's own components.
"""

from bisect import bisect
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import pyomo.environ as pyo

from ..models.arrays import Floats
from ..models.pairs import ManyPairs
from .data_params import DataParam
from .pyomo_internals.attributes import stored_entries
from .pyomo_internals.indexed import ArrayVar, ByPair, Numbers, PairSet, ParamOverArray
from .pyomo_types import Component, Index, Model


def set_of(pairs: Sequence[Index], dimen: int = 2) -> Component:
    if isinstance(pairs, ManyPairs):
        return PairSet(pairs)
    return pyo.Set(initialize=pairs, dimen=dimen)


def members_of(pairs: Component) -> Sequence[Any]:
    return pairs.members if isinstance(pairs, PairSet) else tuple(pairs)


class ArrayParam(ParamOverArray, DataParam):
    """Data for many pairs, in one array."""


def var_over(pairs: Component, within: Component = pyo.NonNegativeReals) -> Component:
    return ArrayVar(pairs, within) if isinstance(pairs, PairSet) else pyo.Var(pairs, within=within)


def parts_of(variable: Component) -> list[Component]:
    """An array whole, and any other entry by entry."""
    return [variable] if is_array(variable) else list(variable.values())


def param_over(
    pairs: Component, figures: Floats | Mapping[str, Floats], within: Component
) -> Component:
    """A mutable Param. With a mapping, its keys are the first index."""
    by_row = figures if isinstance(figures, Mapping) else {}
    numbers = np.array([*by_row.values()] or figures, dtype=float).ravel()
    if isinstance(pairs, PairSet):
        return ArrayParam(pairs, numbers, within, list(by_row))
    keys = [(row, *pair) for row in by_row for pair in pairs] or list(pairs)
    given = dict(zip(keys, numbers.tolist(), strict=True))
    return pyo.Param(keys if by_row else pairs, initialize=given, mutable=True, within=within)


def numbers_of(component: Component) -> Floats:
    """The values of all its entries, in order. It may be the component's own array."""
    if isinstance(component, Numbers):
        return component.numbers
    return np.array(
        [pyo.value(entry, exception=False) for entry in component.values()], dtype=float
    )


def is_data_over(component: Component, pairs: Sequence[Index]) -> bool:
    """Whether it is an array of numbers, one for each of these very pairs."""
    return isinstance(component, ArrayParam) and component.pairs is pairs


def touched(component: Component) -> list[Component]:
    """Its entries, without those of an array that no one has asked for."""
    return list(
        (stored_entries(component) if isinstance(component, ByPair) else component).values()
    )


def entries_in(model: Model, kinds: Any, **options: object) -> Iterator[Component]:
    """As Pyomo's `component_data_objects`, with only the `touched` entries of arrays."""
    components = model.component_objects(kinds, **options)
    return iter({id(entry): entry for own in components for entry in touched(own)}.values())


# A list of variables may hold a whole ArrayVar as one part, in place of all its entries.


def is_array(part: Component) -> bool:
    return type(part) is ArrayVar


def starts_of(parts: Sequence[Component]) -> list[int]:
    """Each part's first place, and then the count of all."""
    return list(np.cumsum([0, *(len(part) if is_array(part) else 1 for part in parts)]).tolist())


def entry_at(parts: Sequence[Component], starts: list[int], place: int) -> Component:
    part = parts[at := bisect(starts, place) - 1]
    return part[part.pairs[place - starts[at]]] if is_array(part) else part


def known_from(parts: Sequence[Component], numbers: Floats) -> dict[int, Any]:
    """As a `Translator` takes them."""
    return {id(part): own for part, own in with_numbers(parts, numbers)}


def in_full(parts: Sequence[Component]) -> list[Component]:
    return [entry for part in parts for entry in (part.values() if is_array(part) else [part])]


def with_numbers(parts: Sequence[Component], numbers: Floats) -> Iterator[tuple[Any, Any]]:
    """Each part with its number, or with its stretch of them."""
    starts = starts_of(parts)
    firsts = numbers[starts[:-1]].tolist()
    for part, first, start, stop in zip(parts, firsts, starts, starts[1:], strict=False):
        yield part, numbers[start:stop] if is_array(part) else first
