"""IPOPT on the single-level form: relax the equilibrium conditions, then tighten them in steps."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
import pyomo.environ as pyo

from ...algebra.terms import set_scale
from ...followers.response import TIGHT_GAP
from ...models.arrays import Fields, Floats
from ...solvers.nonlinear import NonlinearProgram, Solution
from ...solvers.quiet import logged
from ...solvers.running.budget import Budget
from ..evaluator import VALUE, Evaluation
from ..log import Log
from ..task import Task
from .form import SingleLevel, needed_followers

_RELAXATIONS = (1e-2, 1e-3, 1e-4, 1e-5, 1e-6, 1e-7, 1e-8, 1e-9, 1e-10, 1e-11)
_ON_THE_WAY = {"tol": 1e-6, "max_iter": 300}
_AT_THE_END = {"tol": 1e-9, "max_iter": 500, "acceptable_tol": 1e-7}


class Descent(NamedTuple):
    """Where IPOPT ended, and what the kernel makes of that design."""

    solution: Solution
    evaluation: Evaluation
    duals: dict[int, float]


class LocalSolver:
    algorithm = "IPOPT on the single-level form"

    def __init__(self, task: Task, budget: Budget, log: Log) -> None:
        self.task, self.budget, self.log = task, budget, log
        self.single = SingleLevel(task.bilevel)
        self._steps = _RELAXATIONS if needed_followers(task.bilevel) else (0.0,)
        design = task.bilevel.design
        spans = np.where(
            design.upper - design.lower < np.inf, design.upper - design.lower, design.sizes
        )
        for variable, span in zip(self.single.variables, spans.tolist(), strict=True):
            set_scale(variable, span)
        for row, size in zip(task.bilevel.rows, task.bilevel.scale, strict=True):
            if row.owner.ctype is pyo.Constraint:
                set_scale(self.single.twin(row.owner), size)
        self._program: NonlinearProgram | None = None

    def descend(self, start: Floats, skipped_steps: int = 0) -> Descent:
        """Skipping the loosest steps keeps IPOPT near the start, where they would lead it away."""
        task, budget, log = self.task, self.budget, self.log
        given = self.task.settings.options.of("IPOPT")
        evaluation = task.evaluator(start, TIGHT_GAP)
        if self._program is None:
            self.single.hint_sizes([*task.samples, evaluation])
            set_scale(self.single.goal, task.size_of(evaluation.score[VALUE]) / 10)
            self._program = NonlinearProgram(self.single.model)
        self.single.start_from(evaluation)
        steps = self._steps[min(skipped_steps, len(self._steps) - 1) :]
        for step, relaxation in enumerate(steps):
            self.single.relaxation.fix(relaxation)
            options = _options(relaxation, is_last=step == len(steps) - 1, is_warm=step > 0)
            options |= {"print_level": 5} if task.settings.tee else {}
            with logged(task.settings.tee):
                solution = self._program.solve(options | given, step > 0, budget.is_over)
            if solution.outcome == "infeasible" or budget.is_over():
                break
        design = task.bilevel.design.snapped(self.single.design())
        log.evaluations += 2
        duals = self.single.leaders_duals(self._program.duals)
        return Descent(solution, task.evaluator(design, TIGHT_GAP), duals)


def _options(relaxation: float, is_last: bool, is_warm: bool) -> Fields:
    options: Fields = dict(_AT_THE_END if is_last else _ON_THE_WAY)
    if relaxation:
        push = min(relaxation, 1e-4)
        options |= {
            "mu_init": relaxation,
            "constr_viol_tol": relaxation,
            "tol": min(options["tol"], 10 * relaxation),
        }
        pushes: Iterable[str] = ("bound_push", "bound_frac", "slack_bound_push", "slack_bound_frac")
        options |= {f"warm_start_{name}" if is_warm else name: push for name in pushes}
        options["warm_start_mult_bound_push"] = push
    return options
