"""A bound for continuous designs, from routing the travellers for the common good.

The least total cost is convex in the capacities, and each cut of `relaxation` lies below it. With
convex costs of the design beside it, any planes below the two give a bound, by one linear program.
"""

import math
from contextlib import suppress
from functools import lru_cache
from typing import NamedTuple

import casadi as ca
import numpy as np
import pyomo.environ as pyo

from ...algebra.convexity import CONCAVE, CONVEX
from ...algebra.pyomo_types import Algebra
from ...algebra.terms import weighted_terms
from ...evaluation.bilevel import Bilevel
from ...evaluation.log import Log
from ...evaluation.task import Task
from ...models.arrays import Floats
from ...solvers.first_order import Smooth, best_step, descend
from ...solvers.running.budget import Budget
from ...solvers.running.interrupts import Stopped
from ...solvers.shortcuts import Declined
from ...solvers.symbolic.compiled import Compiled, Jacobian, Symbolic
from ..capacity_roads import Basis
from ..tangents import is_shown
from .relaxation import relaxed

_GAP = 1e-8
_MOST_STEPS, _PLANES = 80, 40
# The search ends once its bound is this near the relaxation's own optimum.
_CLOSE = 2e-6


class Relaxed(NamedTuple):
    bound: float
    design: Floats


def convex_bound(task: Task, budget: Budget, log: Log) -> Relaxed:
    """It leaves out whole numbers, and all constraints but convex ones on the design alone."""
    task.require_each_pair()
    bilevel, design = task.bilevel, task.bilevel.design
    lower, upper = design.lower.copy(), design.upper.copy()
    lower[task.space.reals], upper[task.space.reals] = task.space.real_lower, task.space.real_upper
    for place in np.flatnonzero(~np.isfinite(upper - lower))[:1]:
        raise Declined(f"{design.variables[place].name} has no bounds")
    span = upper - lower
    travel, costs = _parts(bilevel)
    if not is_shown(costs, CONVEX, bilevel.design.variables):
        raise Declined("the design's own cost is not shown to be convex")
    relaxation = relaxed(task, travel, Basis(lower, np.diag(span), _extremes))
    figures, least, most = _figures(bilevel, costs)
    symbols = bilevel.symbols[: len(design), 0]
    values, jacobian = Compiled(symbols, figures), Jacobian(figures, symbols)
    seen: list[tuple[Floats, Floats, Floats]] = []
    best = Relaxed(-math.inf, lower)

    @lru_cache(maxsize=2)
    def at(packed: bytes) -> tuple[Floats, Floats]:
        point = np.frombuffer(packed)
        cut, own = relaxation.cut(point, _GAP), values(lower + span * point)
        gradients = jacobian(lower + span * point).toarray() * span
        own[0] = own[0] + cut.constant + cut.by_option @ point
        gradients[0] = gradients[0] + cut.by_option
        if not np.isfinite(own.sum() + gradients.sum()):
            raise Stopped
        seen.append((point, own, gradients))
        if budget.is_over() or (len(seen) % 5 == 0 and is_closed()):
            raise Stopped
        size = np.append(abs(seen[0][1][0]) or 1.0, np.ones(len(least)))
        return own / size, gradients / size[:, None]

    def is_closed() -> bool:
        nonlocal best
        point, own, gradients = min(
            seen, key=lambda visit: (_miss(visit[1][1:], least, most), visit[1][0])
        )
        planes = [
            np.append(figures[0] + by[0] @ (point - where), by[0]) for where, figures, by in seen
        ]
        chosen = np.array([np.append(own[0], gradients[0]), *planes[-_PLANES:]])
        if step := best_step(smooth, point, 1.0, chosen, (own[1:], gradients[1:])):
            best = Relaxed(max(best.bound, step.value), lower + span * point)
        log.say(f"Bounding: {len(seen)} system optima", best.bound)
        return bool(abs(own[0] - best.bound) <= _CLOSE * abs(own[0]))

    smooth = Smooth(
        lambda point: at(np.clip(point, 0, 1).tobytes())[0],
        lambda point: at(np.clip(point, 0, 1).tobytes())[1],
        np.zeros(len(span)), np.ones(len(span)), least, most,
    )  # fmt: skip
    start = (np.clip(design.do_nothing, lower, upper) - lower) / np.where(span > 0, span, 1)
    with suppress(Stopped):
        descend(smooth, start, _MOST_STEPS + len(span) // 10)
    log.side_solves += relaxation.solves
    if not seen or not (is_closed() or best.bound > -math.inf):
        raise Declined("it has no finite value or slope at the start")
    return best


def _miss(rows: Floats, least: Floats, most: Floats) -> float:
    return max(float(np.maximum(least - rows, rows - most).max(initial=0)), 1e-7)


def _extremes(constant: Floats, by_share: Floats) -> tuple[Floats, Floats]:
    return constant + np.minimum(by_share, 0).sum(1), constant + np.maximum(by_share, 0).sum(1)


def _parts(bilevel: Bilevel) -> tuple[Symbolic, Algebra]:
    """The objective, as symbols for its part in the response, and as algebra for the rest."""
    size = len(bilevel.design)
    design, outputs = bilevel.symbols[:size, 0], bilevel.symbols[size:, 0]
    travel, costs = ca.SX(0), []

    def reads(node: Algebra, symbols: Symbolic) -> bool:
        return bool(ca.depends_on(ca.SX(bilevel.translate(node, bilevel.goal)), symbols))

    def is_on_one_side(node: Algebra) -> bool:
        return not (reads(node, design) and reads(node, outputs))

    for weight, term in weighted_terms(bilevel.goal.expr, bilevel.sign, is_on_one_side):
        if not is_on_one_side(term):
            raise Declined("the objective is not travel cost plus a cost of the design")
        if reads(term, design):
            costs.append(weight * term)
        else:
            travel += weight * bilevel.translate(term, bilevel.goal)
    return travel, pyo.quicksum(costs)


def _figures(bilevel: Bilevel, costs: Algebra) -> tuple[Symbolic, Floats, Floats]:
    """The design's cost and the rows that are kept, scaled, with the rows' limits."""
    is_output = np.arange(bilevel.symbols.numel()) >= len(bilevel.design)
    figures, least, most = [bilevel.translate(costs, bilevel.goal)], [], []
    for at in np.flatnonzero(~(bilevel.row_reads @ is_output).astype(bool)).tolist():
        row, size, slack = bilevel.rows[at], bilevel.scale[at], bilevel.slack[at]
        has_least = row.lower > -math.inf and is_shown(row.body, CONCAVE, bilevel.design.variables)
        has_most = row.upper < math.inf and is_shown(row.body, CONVEX, bilevel.design.variables)
        if has_least or has_most:
            figures.append(bilevel.bodies[at] / size)
            least.append((row.lower - slack) / size if has_least else -math.inf)
            most.append((row.upper + slack) / size if has_most else math.inf)
    return ca.vertcat(ca.SX(0, 1), *figures), np.array(least), np.array(most)
