"""A bound for large route designs, from a mixed-integer program that HiGHS solves.

Accessibility is convex in each trip's cost. So between the least and the most that this cost can
be, it lies under its chord. With chords in its place the problem is a linear network design.
"""

import math

import numpy as np
import pyomo.core.expr as ex
import pyomo.environ as pyo
from scipy.sparse import coo_array

from ...algebra.terms import is_constant, weighted_terms
from ...evaluation.log import Log
from ...evaluation.single_level.milp import run_highs
from ...evaluation.task import Task
from ...models import limits
from ...models.arrays import Floats
from ...solvers.cut_program import rows_on_options
from ...solvers.highs import LinearProgram
from ...solvers.programs import Limits
from ...solvers.running.budget import Budget
from ...solvers.shortcuts import Declined
from .design import RouteDesign


def chord_bound(
    task: Task, budget: Budget, log: Log, design: RouteDesign
) -> tuple[float, list[Floats]]:
    """The bound and the program's own plan. Raises `Declined` for another form of objective."""
    best, worst = design.least_costs(design.cost.min(axis=0)), design.least_costs(design.costliest)
    near, far = best[tuple(design.pairs.T)], worst[tuple(design.pairs.T)]
    constant, slopes = _chords(task, design, near, far)
    program = _Program(task, budget, log, design)
    for pair in np.flatnonzero(slopes):
        start, end = design.pairs[pair]
        program.add_trip(start, end, slopes[pair], best, far[pair])
        if len(program.costs) > limits.SINGLE_LEVEL_FLOWS.most:
            raise Declined("their program would be too large")
    return program.solve(constant)


def _chords(task: Task, design: RouteDesign, near: Floats, far: Floats) -> tuple[float, Floats]:
    """objective ≥ constant + Σ slope × cost, if it is a sum of concave, rising powers."""
    place = {id(time): at for at, time in enumerate(design.follower.block.time.values())}
    constant, slopes = 0.0, np.zeros(len(near))
    for weight, term in weighted_terms(task.bilevel.goal.expr, task.bilevel.sign):
        if is_constant(term) and id(term) not in place:
            constant += weight * pyo.value(term)
            continue
        base, power = term.args if isinstance(term, ex.PowExpression) else (term, 1.0)
        if id(base) not in place or not is_constant(power):
            raise Declined("the objective is not a sum of powers of least costs")
        power, pair = pyo.value(power), place[id(base)]
        if not 0 < near[pair] < math.inf or weight * power < 0 or power > 1:
            raise Declined("a term of the objective is not concave and rising in a positive cost")
        span = far[pair] - near[pair]
        rise = weight * (far[pair] ** power - near[pair] ** power)
        slope = rise / span if 0 < span < math.inf else 0.0
        slopes[pair] += slope
        constant += weight * near[pair] ** power - slope * near[pair]
    return constant, slopes


class _Program:
    """Columns: the options, then a unit flow for each trip on each arc under each option."""

    def __init__(self, task: Task, budget: Budget, log: Log, design: RouteDesign) -> None:
        self.task, self.budget, self.log = task, budget, log
        self.design = design
        self.costs = [0.0] * len(task.space.options.usage)
        self.entries: list[tuple[int, int, float]] = []
        self.limits: list[tuple[float, float]] = []
        for factors, least, most in zip(*rows_on_options(task.space.options), strict=True):
            self._add_row(dict(enumerate(factors)), least, most)

    def _add_row(self, factors: dict[int, float], least: float, most: float) -> None:
        self.entries += [(len(self.limits), column, factor) for column, factor in factors.items()]
        self.limits.append((least, most))

    def add_trip(self, start: int, end: int, slope: float, best: Floats, far: float) -> None:
        """Arcs that no least-cost route could ever take are left out."""
        design, first = self.design, self.task.space.options.first
        tails, heads = design.ends.T
        through = best[start, tails] + design.cost + best[heads, end]
        balance: dict[int, dict[int, float]] = {start: {}, end: {}}
        needs: dict[tuple[int, int], dict[int, float]] = {}
        for choice, arc in np.argwhere((through <= far * (1 + 1e-9)) & (tails != heads)):
            column = len(self.costs)
            self.costs.append(slope * design.cost[choice, arc])
            balance.setdefault(tails[arc], {})[column] = -1.0
            balance.setdefault(heads[arc], {})[column] = 1.0
            if design.gene[arc] >= 0:
                link = arc % len(design.follower.block.links)
                option = first[design.gene[arc]] + choice
                needs.setdefault((link, option), {option: -1.0})[column] = 1.0
        for node, factors in balance.items():
            arriving = float(node == end) - float(node == start)
            self._add_row(factors, arriving, arriving)
        for factors in needs.values():
            self._add_row(factors, -math.inf, 0)

    def solve(self, constant: float) -> tuple[float, list[Floats]]:
        space, size = self.task.space, len(self.costs)
        rows, columns, factors = zip(*self.entries, strict=True)
        matrix = coo_array((factors, (rows, columns)), shape=(len(self.limits), size)).tocsr()
        options = len(space.options.usage)
        bounds = Limits(np.zeros(size), np.ones(size), *np.array(self.limits).T)
        program = LinearProgram(np.array(self.costs), matrix, bounds, np.arange(size) < options)
        answer, designs = (
            run_highs(self.task, self.budget, self.log, program, "HiGHS: bounding", gap=1e-4),
            [],
        )
        if answer.has_point:
            plan = [
                shares.argmax()
                for shares in np.split(answer.values[:options], space.options.first[1:-1])
            ]
            designs = list(space.decode(np.array([plan], dtype=float)))
        return constant + answer.bound, designs
