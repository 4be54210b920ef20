"""What happened in one search: its effort, its progress, and what stepped aside."""

import math

from ..models.arrays import Floats
from ..solvers.running.budget import Budget
from ..solvers.running.progress import Progress
from ..solvers.shortcuts import Refusals, Refuted
from .task import Task


class Log:
    def __init__(self, task: Task, budget: Budget, progress: Progress | None = None) -> None:
        self._task, self._budget, self.progress = task, budget, progress
        self.evaluations = 0
        if budget.evaluations is int:
            budget.evaluations = lambda: self.evaluations
        # Equilibria that were solved without the evaluator, less those of earlier searches.
        self.side_solves = -task.evaluator.followers.solved
        # Evaluations, seconds and the best feasible value, each time that it improved.
        self.history: list[tuple[int, float, float]] = []
        # Seconds and the bound, now and then as it rose.
        self.bounds: list[tuple[float, float]] = []
        self.declined, self.warnings = Refusals(), list[str]()
        # A design for each way in which a follower failed to give a sure response, by that gap.
        self.unanswered: dict[float, Floats] = {}
        # The value of each feasible design that was among the best at the full gap, by its bytes.
        self.incumbent_values: dict[bytes, float] = {}
        # The best designs of local searches that were stopped on their way.
        self.unfinished: list[Floats] = []

    @property
    def best(self) -> float:
        return self.history[-1][2] if self.history else math.inf

    @property
    def equilibria(self) -> int:
        """All that this search has solved in this process, doing nothing among them."""
        by_evaluator = self._task.evaluator.followers.solved
        return len(self._task.bilevel.followers[:1]) + by_evaluator + self.side_solves

    def note_feasible(self, value: float) -> None:
        if value < self.best:
            self.history.append((self.evaluations, self._budget.seconds, float(value)))

    def note_refuted(self, name: str, reason: Refuted) -> None:
        self.declined[name], self.bounds = str(reason), []
        self.warnings.append(f"The bound from {name} was dropped, as {reason}.")

    def say(self, doing: str, bound: float | None = None) -> None:
        then, last = self.bounds[-1] if self.bounds else (0.0, -math.inf)
        if bound is not None and last < bound < math.inf and self._budget.seconds > 1.05 * then:
            self.bounds.append((self._budget.seconds, float(bound)))
        if self.progress is not None:
            figures = {"best": self.best, "bound": math.inf if bound is None else bound}
            shown = [
                f"{name} {self._task.bilevel.sign * figure:.7g}"
                for name, figure in figures.items()
                if math.isfinite(figure)
            ]
            self.progress(", ".join([doing, *shown]))
