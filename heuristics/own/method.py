"""Run a modeler's heuristic as a method. Its answer is the best feasible plan that it scored."""

import math
from collections.abc import Callable
from contextlib import suppress
from typing import Any, NamedTuple

from ...evaluation.method import Found, Method
from ...evaluation.scoring import Scorer
from ...solvers.running.interrupts import Stopped
from .problem import SearchIsOver, SearchProblem


class Heuristic(NamedTuple):
    name: str
    # A function of a problem and a seed, or a pymoo algorithm.
    search: Any

    def __call__(self, problem: SearchProblem, seed: int, is_limited: bool) -> None:
        if not is_of_pymoo(self.search):
            search: Callable[[SearchProblem, int], object] = self.search
            search(problem, seed)
            return
        from pymoo.optimize import minimize

        minimize(
            problem.as_pymoo(), self.search, ("n_gen", 10**9) if is_limited else None, seed=seed
        )


def is_of_pymoo(search: object) -> bool:
    return any(kind.__module__ == "pymoo.core.algorithm" for kind in type(search).__mro__)


class OwnHeuristic(Method):
    name = "a heuristic of your own"

    def run(self) -> Found:
        task, budget, heuristic = self.task, self.budget, self.task.settings.heuristic
        scorer = Scorer(task, budget, self.log, of_designs=True)
        self.log.say(f"Running {heuristic.name}")
        is_limited = budget.limit is not None or budget.most_evaluations < math.inf
        with suppress(SearchIsOver, Stopped):
            heuristic(SearchProblem(scorer), task.seed, is_limited)
        return Found(heuristic.name, list(scorer.incumbents.designs))
