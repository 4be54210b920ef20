"""Params that are filled when they are first read, as a region's equilibrium takes a while.

Pyomo has no hook for the reading of a Param, so its entries change class.
"""

from collections.abc import Callable, Iterable

from pyomo.core.base.param import ParamData, ScalarParam

from ..pyomo_types import Component, Model
from ..record import record_of


def await_filling(
    model: Model, params: Iterable[Component], fill: Callable[[Model], object]
) -> None:
    """To read any of them calls `fill(model)`, unless the record's `awaited` was cleared."""
    record_of(model).awaited = fill
    for param in params:
        param.is_awaited = True
        for entry in param._data.values():
            entry.__class__ = _AWAITING.get(type(entry), type(entry))


def fill_if_awaited(param: Component) -> None:
    if getattr(param, "is_awaited", False) and (model := param.model()) is not None:
        if (fill := record_of(model).awaited) is not None:
            fill(model)
        param.is_awaited = False


class _AwaitingEntry(ParamData):  # type: ignore[misc]
    __slots__ = ()

    def __call__(self, exception: bool = True) -> object:
        fill_if_awaited(self.parent_component())
        return super().__call__(exception)


class _AwaitingScalar(ScalarParam):  # type: ignore[misc]
    def __call__(self, exception: bool = True) -> object:
        fill_if_awaited(self)
        return super().__call__(exception)


_AWAITING: dict[type, type] = {ParamData: _AwaitingEntry, ScalarParam: _AwaitingScalar}
