"""The edited model as a heuristic sees it."""

from typing import Any

import numpy as np

from ...evaluation.design import Design
from ...evaluation.evaluator import VALUE, VIOLATION
from ...evaluation.scoring import Scorer
from ...models.arrays import Floats
from ...models.errors import InputError, examples
from ...solvers.running.interrupts import Stopped

# A search that asks for so many times its limit of plans only repeats itself.
_MOST_REPEATS = 20
# In place of infinity, for pymoo.
_HUGE = 1e30


class SearchIsOver(BaseException):
    """It passes through a heuristic's own `except Exception`."""


class SearchProblem:
    """A model as arrays, for a heuristic. A plan is a row with a number for each design variable.

    - `names`: those variables, in the model's order, without the helpers that follow from the rest.
    - `lower`, `upper` and `is_integer`: their bounds and kinds. A fixed one has equal bounds.
    - `evaluations`: how many different plans have been scored.
    """

    def __init__(self, scorer: Scorer) -> None:
        self._scorer, task = scorer, scorer.task
        design, space = task.bilevel.design, task.space
        self._places = np.delete(np.arange(len(design)), space.helpers)
        lower, upper = design.lower.copy(), design.upper.copy()
        # A budget bounds what it buys.
        lower[space.reals], upper[space.reals] = space.real_lower, space.real_upper
        for gene in (gene for gene in space.genes if gene.is_ordered):
            if not np.isfinite(upper[at := gene.variables[0]] - lower[at]):
                lower[at], upper[at] = gene.values[0], gene.values[-1]
        is_integer = design.is_integer.copy()
        is_integer[list(design.menus)] = False
        self.names = [design.variables[place].name for place in self._places]
        self.lower, self.upper = lower[self._places], upper[self._places]
        self.is_integer = is_integer[self._places]
        lower[space.helpers], upper[space.helpers] = -np.inf, np.inf
        self._lower, self._upper, self._asked = lower, upper, 0
        self._today = np.nan_to_num(design.do_nothing)

    @property
    def evaluations(self) -> int:
        return self._scorer.log.evaluations

    def _designs(self, plans: Any) -> Floats:
        rows = np.array(plans, dtype=float, ndmin=2)
        if rows.ndim != 2 or rows.shape[1] != len(self.names) or not np.isfinite(rows).all():
            raise InputError(
                f"a plan is a row of {len(self.names)} finite numbers, for "
                f"{examples(self.names, 3)}."
            )
        if len(self._places) < len(self._today):
            rows, own = np.zeros((len(rows), len(self._today))), rows
            rows[:, self._places] = own
        return self._scorer.task.bilevel.design.nearest(rows) + 0.0

    def score(self, plans: Any) -> tuple[Floats, Floats]:
        """For each row of `plans`: the value to minimize, and the violation, 0 if feasible.

        Integers are rounded, and a variable with listed values takes the nearest. A maximized
        objective has its sign turned. A plan that is out of bounds, or has no response, has an
        infinite value. In a solve, the call that reaches a limit ends the heuristic.
        """
        scorer, designs = self._scorer, self._designs(plans)
        beyond = designs - np.minimum(np.maximum(designs, self._lower), self._upper)
        is_inside = ~beyond.any(axis=1) if beyond.any() else None
        best, budget = scorer.incumbents.designs, scorer.budget
        self._asked += len(designs)
        try:
            scores = scorer(
                designs if is_inside is None else designs[is_inside],
                best[0] if len(best) else self._today,
            )
        except Stopped:
            raise SearchIsOver from None
        if budget.is_over() or self._asked > _MOST_REPEATS * budget.most_evaluations:
            raise SearchIsOver
        if is_inside is None:
            return scores[:, VALUE], scores[:, VIOLATION]
        values, violations = np.full(len(designs), np.inf), np.abs(beyond).sum(axis=1)
        values[is_inside], violations[is_inside] = scores[:, VALUE], scores[:, VIOLATION]
        return values, violations

    def design(self, plan: Any) -> Design:
        """One `plan` as the mapping that `evaluate` takes."""
        (design,) = self._designs(plan)
        return self._scorer.task.bilevel.design.describe(design, self._places)

    def as_pymoo(self) -> Any:
        """A pymoo `Problem` with one objective, and the violation as its one constraint."""
        from pymoo.core.problem import Problem

        self._scorer.task.space.require_bounds()
        score = self.score

        class Scored(Problem):  # type: ignore[misc]
            def _evaluate(self, plans: Floats, out: dict[str, Floats], *_: Any, **__: Any) -> None:
                out["F"], out["G"] = (np.minimum(own, _HUGE)[:, None] for own in score(plans))

            def __deepcopy__(self, _: object) -> "Scored":
                return self

        return Scored(n_var=len(self.names), n_ieq_constr=1, xl=self.lower, xu=self.upper)
