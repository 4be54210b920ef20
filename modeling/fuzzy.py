"""Fuzzy goals and constraints, met together as well as they can be (Caggiani et al., 2017).

Each has a membership: 1 where it is fully met, falling in a straight line to 0 at its limit. The
satisfaction h is the least membership, and the model maximizes it (their equations 5 and 6).
"""

from collections.abc import Sequence
from dataclasses import dataclass

import pyomo.environ as pyo

from ..algebra.components import on_each_solve
from ..algebra.pyomo_types import Algebra, Model
from ..algebra.terms import is_constant, largest, smallest
from ..followers.follower import followers, leaders_own
from ..models.errors import InputError

__all__ = ["about", "at_least", "at_most", "maximize_satisfaction"]


@dataclass(frozen=True)
class Goal:
    """Its membership is the least of its sides, held between 0 and 1."""

    sides: Sequence[Algebra]
    # Each side's two ends, which must stay in order, and that rule in words.
    orders: Sequence[tuple[Algebra, Algebra, str]] = ()


def at_most(quantity: Algebra | Sequence[Algebra], ideal: Algebra, limit: Algebra) -> Goal:
    """A goal for `quantity`: fully met up to `ideal`, and not at all from `limit` on.

    A list of quantities must meet it throughout.
    """
    order = _in_order(ideal, limit, "`ideal` must be below `limit`")
    return Goal([(limit - each) / (limit - ideal) for each in _listed(quantity)], [order])


def at_least(quantity: Algebra | Sequence[Algebra], ideal: Algebra, limit: Algebra) -> Goal:
    """A goal for `quantity`: fully met from `ideal` on, and not at all up to `limit`."""
    order = _in_order(limit, ideal, "`ideal` must be above `limit`")
    return Goal([(each - limit) / (ideal - limit) for each in _listed(quantity)], [order])


def about(quantity: Algebra | Sequence[Algebra], *corners: float) -> Goal:
    """A goal that `quantity` lies near a value.

    Three `corners` make a triangle (low, ideal, high), and four a trapezoid.
    """
    if len(corners) not in (3, 4) or list(corners) != sorted(corners):
        raise InputError(f"a membership needs 3 or 4 corners in rising order, not {corners}.")
    rising, falling = at_least(quantity, corners[1], corners[0]), at_most(quantity, *corners[-2:])
    return Goal([*rising.sides, *falling.sides], [*rising.orders, *falling.orders])


def maximize_satisfaction(model: Model, least: float = 0.0, **goals: Goal) -> None:
    """Replace the objective by `satisfaction`, the least membership of the `goals`.

    It must reach `least`. `membership[name]` has each goal's own, and other constraints stay crisp:

        maximize_satisfaction(model, fair=at_most(model.z7, 0, 1), fast=at_most(model.z6, 21, 26))
    """
    if not goals or not 0 <= pyo.value(least) <= 1:
        raise InputError("satisfaction needs at least one goal, and a `least` from 0 to 1.")
    for objective in list(leaders_own(model, pyo.Objective, followers(model))):
        objective.deactivate()
    for goal in goals.values():
        for order in goal.orders:
            on_each_solve(model, _in_order, *order)
    model.satisfaction = pyo.Var(bounds=(least, 1), initialize=pyo.value(least))
    sides = {(name, at): side for name, goal in goals.items() for at, side in enumerate(goal.sides)}
    rows = {key: model.satisfaction - side <= 0 for key, side in sides.items()}
    model.fuzzy_goal = pyo.Constraint(list(rows), rule=rows)
    met = {name: largest([0, smallest([1, *goal.sides])]) for name, goal in goals.items()}
    model.membership = pyo.Expression(list(met), initialize=met)
    name = "objective" if model.component("objective") is None else "fuzzy_objective"
    model.add_component(name, pyo.Objective(expr=model.satisfaction, sense=pyo.maximize))


def _listed(quantity: Algebra | Sequence[Algebra]) -> Sequence[Algebra]:
    return quantity if isinstance(quantity, list | tuple) else [quantity]


def _in_order(low: Algebra, high: Algebra, rule: str) -> tuple[Algebra, Algebra, str]:
    """A Param may change or have no value yet, so each solve asks again."""
    if is_constant(low) and is_constant(high):
        ends = pyo.value(low, exception=False), pyo.value(high, exception=False)
        if None not in ends and ends[0] >= ends[1]:
            raise InputError(f"a fuzzy goal's {rule}: they are {ends[0]:g} and {ends[1]:g}.")
    return low, high, rule
