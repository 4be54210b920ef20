"""Fuzzy goals and constraints, met together as well as they can be (Caggiani et al., 2017).

Each has a membership: 1 where it is fully met, falling in a straight line to 0 at its limit. The
satisfaction h is the least membership, and the model maximizes it (their equations 5 and 6).
"""

from collections.abc import Sequence
from dataclasses import dataclass

import pyomo.environ as pyo

from ...models.delay import Algebra
from ...models.errors import InputError
from ..followers.follower import Model
from .terms import largest, smallest

__all__ = ["about", "at_least", "at_most", "maximize_satisfaction"]


@dataclass(frozen=True)
class Goal:
    """Its membership is the least of its sides, held between 0 and 1."""

    sides: Sequence[Algebra]


def at_most(quantity: Algebra | Sequence[Algebra], ideal: Algebra, limit: Algebra) -> Goal:
    """Fully met up to `ideal`, and not at all from `limit` on. A list must meet it throughout."""
    _require_order(ideal, limit, "`ideal` must be below `limit`")
    return Goal([(limit - each) / (limit - ideal) for each in _listed(quantity)])


def at_least(quantity: Algebra | Sequence[Algebra], ideal: Algebra, limit: Algebra) -> Goal:
    """Fully met from `ideal` on, and not at all up to `limit`."""
    _require_order(limit, ideal, "`ideal` must be above `limit`")
    return Goal([(each - limit) / (ideal - limit) for each in _listed(quantity)])


def about(quantity: Algebra | Sequence[Algebra], *corners: float) -> Goal:
    """Three corners make a triangle (low, ideal, high), and four a trapezoid."""
    if len(corners) not in (3, 4) or list(corners) != sorted(corners):
        raise InputError(f"a membership needs 3 or 4 corners in rising order, not {corners}.")
    rising, falling = at_least(quantity, corners[1], corners[0]), at_most(quantity, *corners[-2:])
    return Goal([*rising.sides, *falling.sides])


def maximize_satisfaction(model: Model, least: float = 0.0, **goals: Goal) -> None:
    """Replace the objective by `satisfaction`. The model's other constraints stay crisp."""
    if not goals or not 0 <= least <= 1:
        raise InputError("satisfaction needs at least one goal, and a `least` from 0 to 1.")
    for objective in model.component_data_objects(pyo.Objective):
        objective.deactivate()
    model.satisfaction = pyo.Var(bounds=(least, 1), initialize=least)
    sides = {(name, at): side for name, goal in goals.items() for at, side in enumerate(goal.sides)}
    model.fuzzy_goal = pyo.Constraint(
        list(sides), rule=lambda _, *side: model.satisfaction - sides[side] <= 0
    )
    model.membership = pyo.Expression(
        list(goals), rule=lambda _, name: largest([0, smallest([1, *goals[name].sides])])
    )
    name = "objective" if model.component("objective") is None else "fuzzy_objective"
    model.add_component(name, pyo.Objective(expr=model.satisfaction, sense=pyo.maximize))


def _listed(quantity: Algebra | Sequence[Algebra]) -> Sequence[Algebra]:
    return quantity if isinstance(quantity, list | tuple) else [quantity]


def _require_order(low: Algebra, high: Algebra, rule: str) -> None:
    # A `_before` Param has no value until the model is built, and is then taken on trust.
    ends = pyo.value(low, exception=False), pyo.value(high, exception=False)
    if None not in ends and not ends[0] < ends[1]:
        raise InputError(f"a fuzzy goal's {rule}: they are {ends[0]:g} and {ends[1]:g}.")
