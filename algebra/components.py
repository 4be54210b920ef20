"""Tools for whole Pyomo models: copies, free names, and the data that a formulation declares."""

import sys
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import pyomo.environ as pyo
from pyomo.core.expr import replace_expressions

from ..models.errors import InputError, examples
from .arrays import entries_in
from .data_params import guarded
from .pyomo_internals.attributes import forget_rule, stored_entries
from .pyomo_types import Algebra, Block, Component, Index, Model
from .record import model_and_scenarios, record_of, records_in
from .sums import Total
from .terms import holds, is_constant, is_unwritten, nodes_of
from .tracing import ArrayExpression, with_swaps


def copy_model(
    model: Model, given: dict[int, Component] | None = None
) -> tuple[Model, dict[int, Component]]:
    """A clone, and each original component's twin by `id`. Some twins may be `given`."""
    twins = dict(given or {})
    # A plain `sum` of Params nests one level for each term, and Pyomo copies it recursively.
    limit = sys.getrecursionlimit()
    sys.setrecursionlimit(max(limit, 20_000))
    try:
        return model.clone(memo=twins), twins
    finally:
        sys.setrecursionlimit(limit)


def entries_of(component: Component, keys: Sequence[Index] | None = None) -> list[Component]:
    """`component[key]` for each key, or all its entries. Pyomo's own lookup is slower."""
    stored = stored_entries(component)
    if keys is None:
        keys = list(component.index_set())
        if len(stored) != len(keys):
            return list(component.values())
    try:
        return list(map(stored.__getitem__, keys))
    except KeyError:
        return [component[key] for key in keys]


def figures_of(param: Component) -> dict[Index, float]:
    """A copy of a mutable Param's values. Pyomo's `extract_values` may give a view instead."""
    return {index: entry(exception=False) for index, entry in param.items()}


def add_under_free_name(block: Block, name: str, component: Component) -> Component:
    while hasattr(block, name):
        name += "_"
    block.add_component(name, component)
    return component


def active_algebra(model: Model) -> Iterator[tuple[Component, Algebra]]:
    for goal in model.component_data_objects(pyo.Objective, active=True):
        yield goal, goal.expr
    for constraint in model.component_data_objects(pyo.Constraint, active=True):
        yield constraint, constraint.expr


def kept_before(model: Model) -> list[tuple[Component, Component]]:
    """Each such Expression that the model still has, with its Param."""
    found = [
        (home.component(name), home.component(f"{name}_before"))
        for home in model_and_scenarios(model)
        for name in record_of(home).kept_before
    ]
    return [
        (measure, before)
        for measure, before in found
        if measure is not None and getattr(before, "mutable", False)
    ]


def on_each_solve(model: Model, step: Callable[..., object], *arguments: Any) -> None:
    """Each solve calls `step(*arguments)`, once the `_before` Params are filled."""
    record_of(model).steps.append((step, arguments))


def take_steps(model: Model) -> None:
    for _, record in records_in(model):
        for step, arguments in record.steps:
            step(*arguments)


def forget_rules(model: Model) -> None:
    """A built component has no more use for its rule, and a local function cannot be pickled."""
    for component in model.component_objects((pyo.Var, pyo.Expression, pyo.Constraint)):
        forget_rule(component)


def declare(block: Block, components: list[Component]) -> None:
    """Remember data that other algebra reads, in case a modeler replaces it by name."""
    known = {
        component.getname(fully_qualified=True, relative_to=block): guarded(component)
        for component in components
    }
    record_of(block).declared |= known


def declared_params(model: Model) -> dict[str, Component]:
    """The mutable Params that hold a formulation's data, by their names in the model."""
    return {
        name if block is model else f"{block.getname(True, relative_to=model)}.{name}": component
        for block, record in records_in(model)
        for name, component in record.declared.items()
        if component.ctype is pyo.Param
    }


def pass_on_replacements(model: Model) -> None:
    """Bring replaced data to the algebra that reads it."""
    for block, record in records_in(model):
        for name, former in list(record.declared.items()):
            present = block.find_component(name)
            if present is not None and present is not former:
                record.declared[name] = _pass_on(model, present, former)


def _pass_on(model: Model, present: Component, former: Component) -> Component:
    """Pyomo's expressions go on reading a deleted component. Returns what they read from now."""
    if missing := [index for index in former if index not in present and present.is_indexed()]:
        raise InputError(f"{present.name} was replaced, and now lacks {examples(missing)}.")
    if present.is_indexed() and (extra := [index for index in present if index not in former]):
        raise InputError(
            f"{present.name} was replaced, and has new entries that nothing reads: "
            f"{examples(extra)}. Add them to the case's tables."
        )
    entries = {index: present[index] if present.is_indexed() else present for index in former}
    is_data = present.ctype is not pyo.Var and all(map(is_constant, entries.values()))
    if former.ctype is pyo.Param and is_data:
        for index, entry in entries.items():
            if (number := pyo.value(entry, exception=False)) not in former.domain:
                raise InputError(f"{present.name}[{index}] cannot be {number}.")
        if former.parent_block() is None:
            former = _stand_in(model, present, former)
        former.store_values({index: pyo.value(entry) for index, entry in entries.items()})
        return former
    gone = set(map(id, former.values()))
    metrics = entries_in(model, pyo.Expression, active=True)
    for owner, algebra in (*active_algebra(model), *((metric, metric) for metric in metrics)):
        if owner.parent_component() is not present and holds(
            algebra, lambda node: id(node) in gone
        ):
            raise InputError(
                f"{present.name} was replaced, but {owner.name} still reads the former one. Keep "
                f"the component, and set its entries in place: {present.name}[...] = ..."
            )
    return present


def _stand_in(model: Model, present: Component, former: Component) -> Component:
    """A Param to read in place of a deleted one, whose entries the modeler may still be holding."""
    index = [list(former)] if former.is_indexed() else []
    param = pyo.Param(*index, initialize=figures_of(former), mutable=True, within=former.domain)
    add_under_free_name(present.parent_block(), f"{present.local_name}_as_read", param)
    swaps = {id(former[index]): param[index] for index in former} | {id(former): param}

    def swapped(algebra: Algebra) -> Algebra:
        return replace_expressions(algebra, swaps, False, False)

    entries = list(entries_in(model, (pyo.Expression, pyo.Objective, pyo.Constraint)))
    sums = (
        node
        for node in nodes_of((entry.expr for entry in entries), briefly=True)
        if is_unwritten(node)
    )
    for owner in (*sums, *model.component_objects(pyo.Expression)):
        if isinstance(owner, Total):
            owner.template = with_swaps(owner.template, swaps)
            owner.forget_writing()
        elif isinstance(owner, ArrayExpression):
            owner.templates = {row: with_swaps(own, swaps) for row, own in owner.templates.items()}
    for entry in entries:
        if entry.expr is not None and (algebra := swapped(entry.expr)) is not entry.expr:
            entry.set_value(algebra)
    for variable in entries_in(model, pyo.Var):
        if any(
            holds(bound, lambda node: id(node) in swaps)
            for bound in (variable.lower, variable.upper)
        ):
            variable.bounds = swapped(variable.lower), swapped(variable.upper)
    return param
