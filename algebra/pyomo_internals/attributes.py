"""Reads and writes of Pyomo's private attributes, one function for each. Each says why."""

import weakref
from collections import OrderedDict
from collections.abc import Sequence
from typing import Any

from pyomo.core.base.piecewise import Bound
from pyomo.core.expr.visitor import _ToStringVisitor

from ..pyomo_types import Block, Component, Index, Node, Variable


def apply_operation(node: Node, arguments: Sequence[Any]) -> Any:
    """One node's operation on numbers or arrays. `pyo.value` would walk the whole expression."""
    return node._apply_operation(arguments)


def stored_entries(component: Component) -> dict[Any, Component]:
    """The entries that exist, by index. The public lookup is slower, and makes missing ones."""
    entries: dict[Any, Component] = component._data
    return entries


def stored_value(entry: Component) -> Any:
    """What a Param's entry holds. The public `value` raises an error where it holds nothing."""
    return getattr(entry, "_value", entry)


def stated_bounds(variable: Variable) -> tuple[object, object]:
    """The very objects that were given. The public `lower` and `upper` merge in the domain's."""
    return variable._lb, variable._ub


def forget_rule(component: Component) -> None:
    """Pyomo keeps a rule after building, and a local function cannot be pickled."""
    for name in ("_rule", "_rule_bounds", "_rule_init"):
        if getattr(component, name, None) is not None:
            setattr(component, name, None)


def points_of_equation(piecewise: Block) -> list[tuple[float, float]] | None:
    """None if the `pyo.Piecewise` is an inequality. Pyomo shows neither its kind nor its points."""
    if piecewise._bound_type != Bound.Equal:
        return None
    return list(zip(piecewise._domain_pts, piecewise._range_pts, strict=True))


def set_entry_class(component_class: type[Component], entry_class: type) -> None:
    """There is no public way to choose the class of an indexed component's entries."""
    component_class._ComponentDataClass = entry_class


def print_as_a_leaf(node_class: type) -> None:
    """Else Pyomo prints all that lies under the node, and never asks its `to_string`."""
    _ToStringVisitor._leaf_node_types.add(node_class)


def read_by_names(solution: Any) -> None:
    """Else `load_from` takes a solution's keys for ComponentUIDs."""
    solution._cuid = False


# Scenarios share variables, and Pyomo has no public way to change what owns a variable.


def make_a_reference(component: Component) -> None:
    """To Pyomo, entries in anything but a plain dict are another component's."""
    component._data = OrderedDict(component._data)


def drop_borrowed_entries(reference: Component) -> None:
    entries = reference.items()
    reference._data = {at: entry for at, entry in entries if entry.parent_component() is reference}


def adopt(component: Component, index: Index, entry: Component) -> None:
    """Make a reference the owner of an entry that it lists."""
    entry._component, entry._index = weakref.ref(component), index
    component._data = dict(component._data)


def release(holder: Block, variable: Variable) -> None:
    """Take a variable off a block that lists it, and leave it on the one that owns it."""
    owner, variable._parent = variable._parent, weakref.ref(holder)
    holder.del_component(variable.local_name)
    variable._parent = owner
