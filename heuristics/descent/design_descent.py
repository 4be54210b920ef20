"""Descent over the design alone, with the equilibrium's derivatives, and a check at its kinks."""

from contextlib import suppress
from dataclasses import replace

import numpy as np
import pyomo.environ as pyo

from ...algebra.components import copy_model
from ...algebra.rewrites.lifting import Lifting, has_kink, kinks_in_sums
from ...evaluation.bilevel import Bilevel
from ...evaluation.evaluator import SEARCH_GAP, VALUE, VIOLATION, Evaluator
from ...evaluation.log import Log
from ...evaluation.single_level.local import Descent
from ...evaluation.task import DERIVATIVES, Task
from ...followers.capabilities import Differentiable
from ...models.arrays import Floats
from ...solvers.first_order import best_step, descend
from ...solvers.nonlinear import Solution
from ...solvers.quiet import logged
from ...solvers.running.budget import Budget
from ...solvers.running.interrupts import Stopped
from ...solvers.shortcuts import Declined
from ..local_search.reduced_problem import ReducedProblem

_MOST_STEPS, _MOST_CHECKS = 90, 40
# No step within this share of each range may promise more than this share of the objective.
_RADIUS, _NO_GAIN = 1e-3, 2e-7
# A sum of so many kinks is nearly smooth, and a variable for each would swamp the descent.
_MANY_KINKS = 2000


class DesignSolver:
    """It has the interface of `LocalSolver`. Raises `Declined` where derivatives fail."""

    def __init__(self, task: Task, budget: Budget, log: Log) -> None:
        self.task, self.budget, self.log = task, budget, log
        self._smooth = task
        self.algorithm = "descent over the design alone"
        bilevel = task.bilevel
        self._places = np.arange(len(bilevel.design))
        self._rows = list(range(len(bilevel.rows)))
        is_differentiable = len(bilevel.offering(Differentiable)) == len(bilevel.dependent)
        if not is_differentiable and task.gradients is None:
            raise Declined(task.declined[DERIVATIVES])
        algebra = [bilevel.goal.expr, *(row.body for row in bilevel.rows)]
        if kinks_in_sums(algebra) < _MANY_KINKS and any(map(has_kink, algebra)):
            self._lift()
        if self._smooth.gradients is None:
            raise Declined(self._smooth.declined[DERIVATIVES])

    def _lift(self) -> None:
        """On a copy, each maximum becomes a variable that stands above its terms."""
        bilevel = self.task.bilevel
        model, twins = copy_model(bilevel.model)
        self._lifting = Lifting(model)
        lifted = Bilevel(model, bilevel.chosen)
        if lifted.design.is_integer.any():
            raise Declined("the leader's algebra has steps, as from ceil")
        self._smooth = replace(self.task, bilevel=lifted, evaluator=Evaluator(lifted))
        place = {id(variable): at for at, variable in enumerate(lifted.design.variables)}
        self._places = np.array(
            [place[id(twins[id(variable)])] for variable in bilevel.design.variables]
        )
        row = {id(row.owner): at for at, row in enumerate(lifted.rows)}
        self._rows = [row[id(twins[id(own_row.owner)])] for own_row in bilevel.rows]

    def descend(self, start: Floats, skipped_steps: int = 0, checks: bool = True) -> Descent:
        task, budget, log = self.task, self.budget, self.log
        smooth = self._smooth
        solved = smooth.evaluator.followers.solved
        problem = ReducedProblem(smooth, budget, log, self._lifted(start), SEARCH_GAP, insists=True)
        options = task.settings.options.of("IPOPT") | (
            {"print_level": 5} if task.settings.tee else {}
        )
        multipliers = None
        with suppress(Stopped):
            if problem.best.score[VALUE] < np.inf and problem.moving.size:
                with logged(task.settings.tee):
                    steps = _MOST_STEPS + len(problem.moving) // 10
                    method = descend(problem.smooth, problem.point, steps, options)
                self.algorithm = f"{method} over the design alone"
                multipliers = _settle(problem) if checks else None
        best = problem.best
        if smooth is not task:
            log.side_solves += smooth.evaluator.followers.solved - solved
            best = task.evaluator(best.design[self._places], near=best.responses)
        budget.is_over()
        value, duals = task.bilevel.sign * best.score[VALUE], dict[int, float]()
        if multipliers is None:
            return Descent(Solution("stopped", "The check found no end.", value, 0), best, duals)
        by_row = np.zeros(len(smooth.bilevel.rows))
        by_row[problem.rows] = multipliers * problem.size / smooth.bilevel.scale[problem.rows]
        for at, row in enumerate(task.bilevel.rows):
            if row.owner.ctype is pyo.Constraint:
                duals[at] = task.bilevel.sign * float(by_row[self._rows[at]])
        return Descent(Solution("solved", "No short step promises a gain.", value, 0), best, duals)

    def _lifted(self, start: Floats) -> Floats:
        if self._smooth is self.task:
            return start
        bilevel = self._smooth.bilevel
        design = np.clip(bilevel.design.do_nothing, bilevel.design.lower, bilevel.design.upper)
        design[self._places] = start
        bilevel.store(design, self._smooth.evaluator(design, complete=False).responses)
        self._lifting.start()
        return bilevel.design.current()


def _settle(problem: ReducedProblem) -> Floats | None:
    """The rows' multipliers, once no short step promises a gain. None if that is not reached.

    Where the routes in use change, the slope jumps. So each step that fails adds the gradients
    that it met to the model, and the next step must go down all of them (a bundle method).
    """
    smooth, radius = problem.smooth, _RADIUS
    met: list[tuple[Floats, float, Floats]] = []
    for _ in range(_MOST_CHECKS):
        here, point = problem.best, problem.point
        values, gradients = smooth.values(point), smooth.jacobian(point)
        planes = [np.append(0.0, gradients[0])]
        for place, value, slope in met:
            if np.abs(place - point).max() <= 2 * max(radius, _RADIUS):
                planes.append(np.append(-abs(value + slope @ (point - place) - values[0]), slope))
        is_feasible = here.score[VIOLATION] == 0
        rows = np.clip(values[1:], smooth.least, smooth.most) if is_feasible else values[1:]
        step = best_step(smooth, point, radius, np.array(planes), (rows, gradients[1:]))
        if step is None and radius < 0.1:
            radius *= 10
            continue
        if step is None:
            return None
        if is_feasible and -step.value <= _NO_GAIN * max(radius / _RADIUS, 0.1):
            return step.multipliers
        trial = point + step.move
        there = smooth.values(trial)
        met += [(point, values[0], gradients[0])] * (not met)
        met.append((trial, there[0], smooth.jacobian(trial)[0]))
        if problem.best is not here:
            radius *= 2 if there[0] - values[0] < 0.7 * step.value else 1
        elif there[0] < values[0] or not is_feasible:
            radius /= 3
    return None
