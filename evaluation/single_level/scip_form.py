"""The single-level form inside SCIP, with its objective scaled to suit it."""

import math
from collections.abc import Iterator

import numpy as np
from pyomo.common.collections import ComponentMap

from ...models.arrays import Floats
from ...models.errors import SolverError
from ...solvers.programs import Answer
from ...solvers.running.budget import Budget
from ...solvers.scip import Scip, Unreadable
from ..log import Log
from ..task import Task
from .form import NoSingleLevel, SingleLevel

# SCIP's tolerances are absolute, so it minimizes an objective of about this size.
SCALED_OBJECTIVE = 1000.0
# Up to this many free dimensions, splitting the design's ranges beats SCIP's own branching.
_FEW_DIMENSIONS = 4
SCIP_SETTINGS = {
    # With less room than this, its propagation cuts off plans that lie on a bound.
    "constraints/nonlinear/varboundrelaxamount": 1e-8,
    "constraints/nonlinear/conssiderelaxamount": 1e-8,
    "presolving/donotaggr": True,
    "presolving/donotmultaggr": True,
}


class ScipForm:
    """A rescaled single-level form in SCIP, whose objective is about `size` beside its constant."""

    def __init__(
        self, task: Task, budget: Budget, log: Log, single: SingleLevel, size: float
    ) -> None:
        self.task, self.budget, self.log = task, budget, log
        self.single, self.size, self.scip = (single, size, Scip())
        # Where the constant is not most of the value, SCIP's relative gap should count it.
        is_aside = task.magnitude(log.best) < abs(log.best) < math.inf or (
            abs(task.bilevel.offset) > 10 * size
        )
        self._offset = task.bilevel.offset * is_aside
        goal, stated = single.goal, (single.goal.expr, single.goal.sense)
        goal.expr, goal.sense = self.scaled(task.bilevel.sign * stated[0]), 1
        try:
            self.variables = self.scip.read_model(single.model)
        except Unreadable as error:
            raise NoSingleLevel(
                "SCIP cannot read the model: it takes arithmetic, powers, abs, sqrt, exp, log, "
                "sin and cos, but no Expr_if. Use --method ga or --method ipopt."
            ) from error
        finally:
            goal.expr, goal.sense = stated
        self.places = ComponentMap(
            (variable, place) for place, variable in enumerate(self.variables)
        )
        rows = task.space.real_rows
        dimensions = len(task.space.reals) - np.count_nonzero(rows.lower == rows.upper)
        if task.bilevel.dependent and 0 < dimensions <= _FEW_DIMENSIONS and single.scaling:
            design = (
                single.scaling.twins.get(variable, (1, variable))[1]
                for variable in single.variables
            )
            self.scip.branch_first_on(
                self.places[variable] for variable in design if variable in self.places
            )

    def scaled(self, value: float) -> float:
        return (value - self._offset) * (SCALED_OBJECTIVE / self.size)

    def _unscaled(self, value: float) -> float:
        return value * self.size / SCALED_OBJECTIVE + self._offset

    def solve(self, doing: str, settings: dict[str, float], zero: float = 0.0) -> Answer:
        """It also ends once both its bounds are within `zero` of 0, where no ratio closes."""
        task, budget, log = self.task, self.budget, self.log

        def should_stop(bound: float, best: float) -> bool:
            bound, best = self._unscaled(bound), self._unscaled(best)
            log.say(doing, bound)
            is_met = task.lower_bound is not None and task.lower_bound >= task.cutoff(best)
            return abs(bound) + abs(best) < zero or is_met or budget.is_over()

        own = {"limits/gap": task.tolerance / 4, "randomization/randomseedshift": task.seed % 2**20}
        settings = SCIP_SETTINGS | own | settings | task.settings.options.of("SCIP")
        answer = self.scip.solve(budget.seconds_left, settings, task.settings.tee, should_stop)
        if answer.outcome == "failed" and not self.scip.nodes:
            raise SolverError(f"SCIP failed: {answer.message}")
        budget.was_stopped = answer.message == "timelimit" or (
            answer.message == "userinterrupt" and budget.is_over()
        )
        return answer._replace(bound=self._unscaled(answer.bound))

    def designs(self) -> Iterator[Floats]:
        """Those of its solutions, the best first. Each is left in the form as it is given."""
        for point in self.scip.points():
            self.single.load(self.variables, np.asarray(point))
            yield self.task.bilevel.design.rounded(self.single.design())
