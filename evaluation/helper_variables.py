"""Helper variables: continuous ones whose best value follows from the rest of the design.

A modeler writes `worst >= time[pair]` and minimizes `worst`. A search should not have to guess
such a value, and enumeration could not. Here it is worked out in closed form, or else, where
helpers depend on each other, by a linear program.
"""

from collections.abc import Callable, Sequence
from functools import reduce
from typing import NamedTuple

import casadi as ca
import numpy as np
import pyomo.environ as pyo
from pyomo.core.base.piecewise import PiecewiseData

from ..algebra.pyomo_types import Variable
from ..algebra.record import record_of
from ..algebra.terms import nodes_of
from ..formulations.scenarios.edits import added_constraints, has_its_objective
from ..models.arrays import Flags, Ints
from ..solvers.symbolic.compiled import Symbolic, column, dependence, has_steps
from .bilevel import Bilevel


class _Helper(NamedTuple):
    # The variable's factor in each row where that is constant, and in the objective.
    factors: dict[int, float]
    is_linear: bool
    cost: float


def helpers_objective(bilevel: Bilevel, is_free: Callable[[Variable], bool]) -> Symbolic:
    """What some free variables minimize. Over scenarios, that is each one's own objective.

    It leads to the least risk too, unless the modeler's constraints on the whole read them.
    """
    whole = bilevel.model
    if not has_its_objective(whole):
        return bilevel.objective
    for node in nodes_of((row.expr for row in added_constraints(whole)), briefly=True):
        is_of_a_scenario = node.is_variable_type() and node.parent_block() is not whole
        if is_of_a_scenario and node.is_continuous() and is_free(node):
            return bilevel.objective
    goals = [record_of(scenario).goal for scenario in whole.scenario.values()]
    own = sum(int(goal.sense) * bilevel.translate(goal.expr, goal) for goal in goals)
    return ca.SX(own + bilevel.objective if hasattr(whole, "cvar_tail") else own)


def helper_formulas(
    bilevel: Bilevel, goals: Sequence[Symbolic], objective: Symbolic
) -> dict[int, Symbolic]:
    """Each helper's position in the design, with its best value in terms of the other symbols.

    `goals` are minimized ahead of the objective. A variable that they drive both ways is no helper.
    """
    is_free = _unread(bilevel) & ~bilevel.design.is_integer
    waiting = {
        int(place): _study(bilevel, int(place), goals, objective)
        for place in np.flatnonzero(is_free)
    }
    waiting = {
        place: helper
        for place, helper in waiting.items()
        if helper.is_linear or any(_defines(bilevel, row, place) for row in helper.factors)
    }
    formulas: dict[int, Symbolic] = {}
    while waiting:
        settled = len(formulas)
        for place in list(waiting):
            formula = _formula(bilevel, place, waiting)
            if formula is not None:
                known = bilevel.symbols[list(formulas), 0]
                formulas[place] = ca.substitute(
                    formula, known, ca.vertcat(ca.SX(0, 1), *formulas.values())
                )
                del waiting[place]
        if len(formulas) == settled:
            # They depend on each other. Once one is searched for, others may follow from it.
            spans = bilevel.design.upper - bilevel.design.lower
            del waiting[min(waiting, key=lambda place: spans[place] == np.inf)]
    return formulas


def linear_helpers(
    bilevel: Bilevel, goals: Sequence[Symbolic], objective: Symbolic, worked_out: set[int]
) -> list[int]:
    """The variables to leave to a linear program, if some have no closed form. Else none.

    They enter linearly, and no follower reads them. Whole numbers are among them if they stand only
    in rows with continuous ones, as the pieces of a `pyo.Piecewise` do.
    """
    design, is_unread = bilevel.design, _unread(bilevel)
    reals = np.flatnonzero(is_unread & ~design.is_integer).tolist()
    has_pieces = any(
        isinstance(block, PiecewiseData) for block in bilevel.model.block_data_objects()
    )
    has_scenarios = record_of(bilevel.model).joined is not None
    if not (bilevel.dependent or has_pieces or has_scenarios) or worked_out.issuperset(reals):
        return []

    # Helpers that serve two goals trade one for the other, so they are part of the plan.
    goals_served = _serving(bilevel, goals, np.flatnonzero(is_unread).tolist()).sum(axis=0)

    def is_linear(place: int) -> bool:
        return _study(bilevel, place, goals, objective).is_linear and goals_served[place] < 2

    linear = list(filter(is_linear, reals))
    is_real = np.isin(np.arange(bilevel.symbols.numel()), linear)
    if worked_out.issuperset(linear) or not worked_out.issubset(linear):
        return []
    holds_real = (bilevel.row_reads @ is_real).astype(bool)
    is_beside_reals = (holds_real @ bilevel.row_reads) & ~(~holds_real @ bilevel.row_reads)
    is_unread[list(design.menus)] = False
    whole = np.flatnonzero(is_unread & design.is_integer & is_beside_reals[: len(design)])
    # One that a metric reads is part of the plan, which doing nothing must leave as it is today.
    metrics = bilevel.model.component_data_objects(pyo.Expression, descend_into=False)
    measured = set(map(id, nodes_of(metrics if len(whole) else (), briefly=True)))
    unmeasured = (at for at in whole.tolist() if id(design.variables[at]) not in measured)
    return sorted([*linear, *filter(is_linear, unmeasured)])


def _serving(bilevel: Bilevel, goals: Sequence[Symbolic], helpers: Sequence[int]) -> Flags:
    """By goal and symbol: the real helpers that it reads, and those that rows tie to them."""
    is_helper = np.isin(np.arange(bilevel.symbols.numel()), helpers)
    is_helper[: len(bilevel.design)] &= ~bilevel.design.is_integer
    serves = dependence(column(goals), bilevel.symbols).toarray() & is_helper
    while True:
        more = serves | ((serves @ bilevel.row_reads.T @ bilevel.row_reads) & is_helper)
        if (more == serves).all():
            return np.asarray(serves)
        serves = more


def aim_of_helpers(
    bilevel: Bilevel, goals: Sequence[Symbolic], objective: Symbolic, helpers: Sequence[int]
) -> Symbolic:
    """What the linear helpers minimize: the goal that they serve, or else `objective`."""
    serves = _serving(bilevel, goals, helpers)
    if not (taken := np.flatnonzero(serves.any(axis=0)).tolist()):
        return objective
    rest = ca.substitute(ca.SX(objective), bilevel.symbols[taken, 0], ca.SX.zeros(len(taken)))
    return rest + sum(goal for goal, own in zip(goals, serves, strict=True) if own.any())


def following_responses(bilevel: Bilevel, helpers: Ints) -> Ints:
    """The helpers that share a row with a follower's output, or with another such helper."""
    follows = np.arange(bilevel.symbols.numel()) >= len(bilevel.design)
    while True:
        is_reached = ((bilevel.row_reads @ follows) @ bilevel.row_reads).astype(bool)[helpers]
        if (is_reached == follows[helpers]).all():
            return helpers[follows[helpers]]
        follows[helpers] = is_reached


def _unread(bilevel: Bilevel) -> Flags:
    """The free variables that no follower reads, even through a definition."""
    design = bilevel.design
    is_unread = (design.lower < design.upper) & ~bilevel.read_within_sums()
    for follower in bilevel.followers:
        is_unread &= ~follower.reads
    for node in nodes_of(design.definitions.values()):
        if id(node) in design.position:
            is_unread[design.position[id(node)]] = False
    return is_unread


def _defines(bilevel: Bilevel, row: int, place: int) -> bool:
    """An equation among bounded real variables alone, as for shares, is left to the search."""
    design, read = bilevel.design, bilevel.row_reads[[row], :].indices
    is_among_reals = (
        len(read) > 1 and read.max() < len(design) and not design.is_integer[read].any()
    )
    is_bounded = np.isfinite([design.lower[place], design.upper[place]]).any()
    return bool(bilevel.lower[row] == bilevel.upper[row] and not (is_among_reals and is_bounded))


def _study(bilevel: Bilevel, place: int, goals: Sequence[Symbolic], objective: Symbolic) -> _Helper:
    rows = bilevel.row_reads[:, [place]].nonzero()[0].tolist()
    symbol = bilevel.symbols[place]
    factors = {row: _factor(bilevel.bodies[row], symbol) for row in rows}
    slopes = [factor for goal in goals if (factor := _factor(goal, symbol)) != 0]
    cost = slopes[0] if slopes else _factor(objective, symbol)
    if any(trend is None or trend * (cost or 0) < 0 for trend in slopes):
        cost = None
    constant = {row: factor for row, factor in factors.items() if factor}
    return _Helper(constant, cost is not None and len(constant) == len(rows), cost or 0.0)


def _factor(expression: Symbolic, symbol: Symbolic) -> float | None:
    """The symbol's constant factor, if it enters the expression in no other way."""
    if not ca.depends_on(expression, symbol):
        return 0.0
    slope = ca.jacobian(expression, symbol)
    others = column(other for other in ca.symvar(expression) if not ca.is_equal(other, symbol))
    return (
        float(slope) if slope.is_constant() and not has_steps(expression, symbol, others) else None
    )


def _formula(bilevel: Bilevel, place: int, waiting: dict[int, _Helper]) -> Symbolic | None:
    """An equation fixes it. Else it goes as far as it may, the way that the objective falls."""
    helper, symbol = waiting[place], bilevel.symbols[place]

    def is_ready(row: int) -> bool:
        return not (set(bilevel.row_reads[[row], :].indices.tolist()) - {place}) & waiting.keys()

    def limit(row: int, bound: float) -> Symbolic:
        return (bound - ca.substitute(bilevel.bodies[row], symbol, 0)) / helper.factors[row]

    for row in helper.factors:
        if bilevel.lower[row] == bilevel.upper[row] and is_ready(row):
            return limit(row, bilevel.lower[row])
    if not helper.is_linear:
        return None
    for is_down in (True, False):
        if helper.cost and (helper.cost > 0) != is_down:
            continue
        own = (bilevel.design.lower if is_down else bilevel.design.upper)[place]
        bounds = {
            row: (bilevel.lower if (factor > 0) == is_down else bilevel.upper)[row]
            for row, factor in helper.factors.items()
        }
        bounds = {row: bound for row, bound in bounds.items() if np.isfinite(bound)}
        limits = [limit(row, bound) for row, bound in bounds.items()]
        limits += [ca.SX(own)] if np.isfinite(own) else []
        if limits and all(map(is_ready, bounds)):
            best = reduce(ca.fmax if is_down else ca.fmin, limits)
            # Held within its own bounds, it breaks a row instead, which the evaluator sees.
            return ca.fmin(ca.fmax(best, bilevel.design.lower[place]), bilevel.design.upper[place])
    return ca.SX(0) if not helper.factors and not helper.cost else None
