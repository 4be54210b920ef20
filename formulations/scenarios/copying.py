"""Several models as the blocks `scenario[name]` of one, and a scenario as a model again.

A decision that the scenarios share is one variable on the whole model. Each block's algebra reads
that very variable, so no equations are needed to keep the scenarios in step.
"""

from collections.abc import Callable, Iterable
from copy import deepcopy
from typing import Any

import pyomo.environ as pyo
from pyomo.core.base.var import VarData

from ...algebra.components import copy_model
from ...algebra.pyomo_internals.attributes import adopt, make_a_reference, release
from ...algebra.pyomo_types import Algebra, Block, ByIndex, Component, Model, Variable
from ...algebra.record import BuiltModel, Shared, record_of, records_in
from ...algebra.terms import largest, smallest, suffix_of
from ...models.errors import InputError

_PYOMOS_OWN = set(vars(pyo.ConcreteModel()))


def join(whole: Model, parts: ByIndex[Model], shared: ByIndex[list[Variable]]) -> None:
    """Copy each part into `whole.scenario`. `shared` lists each part's variables in one order."""
    first = next(iter(parts))
    decisions = _add_decisions(whole, shared[first])
    whole.scenario = pyo.Block(whole.scenarios)
    for name, part in parts.items():
        twins = {id(own): one for own, one in zip(shared[name], decisions, strict=True)}
        for own in (own for own in shared[name] if own.domain != twins[id(own)].domain):
            raise InputError(
                f"{own.name} has one domain in the scenario '{first}' and another in '{name}'. "
                "A shared decision needs the same in all."
            )
        _copy_into(whole.scenario[name], part, twins, shared[name])
    blocks = list(whole.scenario.values())
    for entries in zip(*(record_of(block).shared for block in blocks), strict=True):
        _limit(entries)
    record_of(whole).awaited = next(
        filter(None, (record_of(block).awaited for block in blocks)), None
    )


def _add_decisions(whole: Model, variables: Iterable[Variable]) -> list[Variable]:
    """Each under the name that it has in its own model."""
    by_component: dict[int, list[Variable]] = {}
    for variable in variables:
        by_component.setdefault(id(variable.parent_component()), []).append(variable)
    made = {}
    for own in by_component.values():
        component = own[0].parent_component()
        index = [[variable.index() for variable in own]] if component.is_indexed() else []
        _place_of(whole, component.parent_block()).add_component(
            component.local_name, added := pyo.Var(*index)
        )
        for variable in own:
            made[id(variable)] = entry = added[variable.index()]
            entry.domain = _domain_of(variable)
            entry.set_value(variable.value, skip_validation=True)
    return [made[id(variable)] for variable in variables]


def _domain_of(variable: Variable) -> Any:
    """A list of values is copied, as its Set would not outlive the model that holds it."""
    domain = variable.domain
    is_a_list = domain.parent_block() is not None and domain.isfinite()
    return sorted(domain) if is_a_list else domain


def _place_of(whole: Model, block: Block) -> Block:
    """The block that stands on the whole model where this one stands on its own."""
    if block.parent_block() is None:
        return whole
    above, component = _place_of(whole, block.parent_block()), block.parent_component()
    if above.component(component.local_name) is None:
        above.add_component(component.local_name, pyo.Block(*[pyo.Any] * component.is_indexed()))
    return above.component(component.local_name)[block.index()]


def _copy_into(
    block: Block, part: Model, twins: dict[int, Component], variables: list[Variable]
) -> None:
    copy, twins = copy_model(part, twins)
    record, scalars = record_of(copy), []
    record.shared = []
    for own in variables:
        one, component = twins[id(own)], own.parent_component()
        holder = twins[id(own.parent_block())]
        limits = deepcopy((own.lower, own.upper), twins)
        place = "" if holder is copy else own.parent_block().name
        record.shared.append(Shared(one, place, *limits, own.value if own.fixed else None))
        if not component.is_indexed():
            release(holder, one)
            scalars.append((block if holder is copy else holder, one))
        elif not (view := twins[id(component)]).is_reference():
            make_a_reference(view)
    suffixes = [suffix_of(copy, name) for name in ("do_nothing", "scaling_factor")]
    projects = set(map(id, record.projects))
    for own in variables:
        one, view = twins[id(own)], twins[id(own.parent_component())]
        if id(view) in projects:
            projects.remove(id(view))
            record_of(one.model()).projects.append(one.parent_component())
        for suffix in suffixes:
            if view in suffix and one not in suffix:
                suffix[one] = suffix[view]
    _move(copy, block)
    for holder, one in scalars:
        vars(holder)[one.local_name] = one


def _move(source: Block, target: Block) -> None:
    for component in list(source.component_objects(descend_into=False)):
        name = component.local_name
        source.del_component(component)
        target.add_component(name, component)
    for name, attribute in vars(source).items():
        if name not in _PYOMOS_OWN and name not in vars(target):
            setattr(target, name, attribute)
    for _, record in records_in(target):
        record.steps = [
            (step, tuple(target if argument is source else argument for argument in arguments))
            for step, arguments in record.steps
        ]


def _limit(entries: tuple[Shared, ...]) -> None:
    """Each scenario's bounds hold. One that only stands in for none gives way to the widest."""
    variable = entries[0].variable
    is_default = {
        id(limited)
        for _, record in records_in(variable.model())
        for limited, _ in record.default_limits
    }
    uppers = [entry.upper for entry in entries if entry.upper is not None]
    lowers = [entry.lower for entry in entries if entry.lower is not None]
    variable.setlb(_extreme(largest, max, lowers))
    variable.setub(
        _extreme(*((largest, max) if id(variable) in is_default else (smallest, min)), uppers)
    )
    for fixed_at in (entry.fixed_at for entry in entries if entry.fixed_at is not None):
        variable.fix(fixed_at, skip_validation=True)


def _extreme(
    of_algebra: Callable[..., Algebra], of_numbers: Callable[..., float], limits: list[Algebra]
) -> Algebra:
    if all(isinstance(limit, int | float) for limit in limits):
        return of_numbers(limits, default=None)
    return of_algebra(limits)


def alone(block: Block) -> tuple[Model, dict[int, Component]]:
    """A scenario as it stands, with variables and bounds of its own, and each twin by `id`."""
    twins: dict[int, Component] = {
        id(decision.variable): VarData()
        if decision.variable.parent_component().is_indexed()
        else pyo.Var()
        for decision in record_of(block).shared
    }
    copy, twins = copy_model(block, twins)
    record = record_of(copy)
    for (own, place, lower, upper, fixed_at), (one, *_) in zip(
        record.shared, record_of(block).shared, strict=True
    ):
        holder = copy.find_component(place) if place else copy
        name = one.parent_component().local_name
        if one.parent_component().is_indexed():
            adopt(holder.component(name), one.index(), own)
        else:
            del vars(holder)[name]
            holder.add_component(name, own)
            own.construct()
        own.domain, own.bounds = _domain_of(one), (lower, upper)
        own.set_value(one.value, skip_validation=True)
        if fixed_at is not None:
            own.fix(fixed_at, skip_validation=True)
    record.shared = []
    record.goal.activate()
    model = BuiltModel(block.model().name)
    _move(copy, model)
    return model, twins
