"""What a modeler has changed in a model over scenarios, outside the scenarios' own blocks."""

from typing import Any

import pyomo.environ as pyo

from ...algebra.pyomo_internals.attributes import stated_bounds
from ...algebra.pyomo_types import Component, Constraint, Model, Variable
from ...algebra.record import record_of


def _outside_scenarios(whole: Model, kinds: Any) -> list[Component]:
    blocks = [whole]
    for block in blocks:
        inner = block.component_data_objects(pyo.Block, active=True, descend_into=False)
        blocks += [block for block in inner if block.parent_component() is not whole.scenario]
    return [
        component
        for block in blocks
        for component in block.component_data_objects(kinds, active=True, descend_into=False)
    ]


def state_of(whole: Model) -> list[tuple[Any, Any]]:
    """Each part of the risk with its algebra, and each variable with its bounds."""
    risk = [
        expression
        for expression in _outside_scenarios(whole, pyo.Expression)
        if "_objective" in expression.name
    ]
    rows = _outside_scenarios(whole, (pyo.Objective, pyo.Constraint))
    return [
        *((component, component.expr) for component in (*risk, *rows)),
        *((variable, stated_bounds(variable)) for variable in _outside_scenarios(whole, pyo.Var)),
    ]


def has_other_bounds(variable: Variable, before: tuple[Component, Component]) -> bool:
    return any(now is not then for now, then in zip(stated_bounds(variable), before, strict=True))


def as_built(whole: Model) -> dict[int, Any]:
    joined = record_of(whole).joined
    return {id(component): state for component, state in (joined.as_built if joined else ())}


def added_constraints(whole: Model) -> list[Constraint]:
    was = as_built(whole)
    return [row for row in _outside_scenarios(whole, pyo.Constraint) if id(row) not in was]


def has_its_objective(whole: Model) -> bool:
    """Whether the objective is still the risk, which rises with each scenario's own objective."""
    if (joined := record_of(whole).joined) is None:
        return False
    now = {id(component): (component, state) for component, state in state_of(whole)}
    for component, state in joined.as_built:
        if component.ctype is pyo.Var:
            is_of_risk = component.name.startswith("cvar_")
            if is_of_risk and (component.fixed or has_other_bounds(component, state)):
                return False
        elif id(component) not in now or now[id(component)][1] is not state:
            return False
    is_good = f"{joined.risk}_objective" in record_of(whole).goods
    return bool(whole.objective.is_minimizing() != is_good)
