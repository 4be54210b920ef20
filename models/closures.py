"""Copy and pickle a modeler's functions, along with the Pyomo components that they read."""

import copy
import io
import pickle
from collections.abc import Callable
from typing import Any


def _packed(functions: Any) -> tuple[bytes, list[Any]]:
    """The functions by value, and beside them each component that they refer to."""
    import cloudpickle
    from pyomo.core.base.component import ComponentBase

    components: list[Any] = []

    def place(thing: Any) -> int | None:
        if not isinstance(thing, ComponentBase):
            return None
        components.append(thing)
        return len(components) - 1

    file = io.BytesIO()
    type("Packer", (cloudpickle.Pickler,), {"persistent_id": staticmethod(place)})(file).dump(
        functions
    )
    return file.getvalue(), components


def _unpacked(packed: bytes, components: list[Any]) -> Any:
    finder = {"persistent_load": staticmethod(components.__getitem__)}
    return type("Unpacker", (pickle.Unpickler,), finder)(io.BytesIO(packed)).load()


def copy_with_components(functions: Any, memo: dict[int, Any]) -> Any:
    """Functions that read the copies in `memo`. None if they read no component that has one."""
    try:
        packed, components = _packed(functions)
    except (pickle.PicklingError, TypeError, AttributeError, ValueError):
        # A solve refuses a curve that still reads the original's Params.
        return None
    twins = [copy.deepcopy(component, memo) for component in components]
    is_same = all(twin is component for twin, component in zip(twins, components, strict=True))
    return None if is_same else _unpacked(packed, twins)


def reduce_with_components(make: Callable[..., Any], functions: Any) -> tuple[Any, ...]:
    return _remade, (make, *_packed(functions))


def _remade(make: Callable[..., Any], packed: bytes, components: list[Any]) -> Any:
    return make(*_unpacked(packed, components))
