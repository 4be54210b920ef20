"""Annealing, with the best bound on bus routes that can be had."""

import math

from ...evaluation.log import Log
from ...evaluation.method import Found
from ...evaluation.scoring import Incumbents
from ...evaluation.task import Task
from ...heuristics.bus_routes.annealing import anneal
from ...heuristics.genetic.search import first_plans
from ...models.arrays import Floats
from ...solvers.running.budget import Budget
from ..enumeration.proof import Enumeration
from ..proof import AFFORDABLE, TRIFLING, Proof, listing_work
from .selection import choose_paths, kinds_of, simple_bound

# `auto` chooses among this many paths, for at most this long.
_FEW_PATHS, _SECONDS_FOR_PATHS = 2000, 60.0


class PathChoice(Proof):
    name, reads_each_pair = "a choice among paths", False

    @classmethod
    def accepts(cls, task: Task) -> bool:
        return bool(task.route_rules) and listing_work(task) > TRIFLING

    def __init__(self, task: Task, budget: Budget, log: Log) -> None:
        super().__init__(task, budget, log)
        self.can_list = self.expected_work <= AFFORDABLE
        self.kinds = log.declined.attempt(self.name, lambda: kinds_of(task.route_rules[0]))
        if self.kinds is not None and sum(len(kind.paths) for kind in self.kinds) <= _FEW_PATHS:
            self.expected_work = min(self.expected_work, AFFORDABLE)

    def run(self) -> Found:
        task, budget, log = self.task, self.budget, self.log
        incumbents = Incumbents(self.task, self.log)
        bound, source = (
            log.declined.attempt("intervals", lambda: simple_bound(task)) or -math.inf,
            "the quickest ways",
        )
        if self.kinds is not None:
            incumbents = first_plans(task, budget, log, share=1 / 10)
            if bound < task.cutoff(incumbents.best) and (chosen := self._choose(incumbents)):
                incumbents.try_designs(chosen[1])
                bound, source = max(bound, chosen[0]), "HiGHS on a choice among paths"
        if bound < task.cutoff(incumbents.best):
            if self.can_list:
                return Enumeration(task, budget, log).run()
            annealed = anneal(task, budget, log, task.settings.ga)
            incumbents.offer(annealed.designs, annealed.scores)
        task.audit(bound, incumbents.best)
        algorithm = f"simulated annealing, with a bound from {source}"
        return Found("exact", list(incumbents.designs), bound=bound, algorithm=algorithm)

    def _choose(self, incumbents: Incumbents) -> tuple[float, list[Floats]] | None:
        """In part of the time, as it may prove nothing."""
        task, kinds = self.task, self.kinds or []
        first = incumbents.designs[0] if incumbents.best < math.inf else None
        budget, log = self.budget.share(0.6, if_unlimited=_SECONDS_FOR_PATHS), self.log
        return log.declined.attempt(
            self.name, lambda: choose_paths(task, budget, log, task.route_rules[0], kinds, first)
        )
