"""When SCIP proves a design, and how its plans are mended."""

import math
from contextlib import suppress
from dataclasses import replace

from ...evaluation.evaluator import SEARCH_GAP
from ...evaluation.log import Log
from ...evaluation.method import Found
from ...evaluation.scoring import Incumbents
from ...evaluation.single_level.form import SingleLevel, needed_followers, single_level_size
from ...evaluation.task import Task
from ...followers.capabilities import OffersBound, OnLinks
from ...heuristics.descent.repair import beside, to_the_edge
from ...heuristics.genetic.search import first_plans
from ...heuristics.local_search.polish import polish
from ...models.errors import InputError
from ...models.ga_settings import QUICK
from ...solvers.running.budget import Budget
from ...solvers.running.interrupts import Stopped
from ...solvers.shortcuts import Refuted
from ..proof import AFFORDABLE, Proof, listing_work
from .search import size_for_scip, solve_globally

# Up to this many variables in the followers' own programs, SCIP is expected to end soon.
_MOST_FOR_SCIP = 40


class Scip(Proof):
    """It has little hope against the conditions of a whole network, but much against a few."""

    name, reads_each_pair = "SCIP", False

    @classmethod
    def accepts(cls, task: Task) -> bool:
        is_hopeful = not task.bilevel.dependent or cls._is_small(task)
        return len(task.space.reals) > 0 or (is_hopeful and listing_work(task) > AFFORDABLE)

    @staticmethod
    def _is_small(task: Task) -> bool:
        responders = [follower.responder for follower in needed_followers(task.bilevel)]
        are_programs = all(
            not (
                responder.offers(OffersBound)
                or isinstance(responder, OnLinks)
                or responder.why_not_convex
            )
            for responder in responders
        )
        is_small = single_level_size(task.bilevel) <= _MOST_FOR_SCIP
        return bool(task.bilevel.dependent) and are_programs and is_small

    def __init__(self, task: Task, budget: Budget, log: Log) -> None:
        super().__init__(task, budget, log)
        self.expected_work = AFFORDABLE if self._is_small(task) else math.inf

    def run(self) -> Found:
        task, budget, log = self.task, self.budget, self.log
        incumbents = Incumbents(self.task, self.log)
        single = SingleLevel(task.bilevel, is_global=True)
        budget.limit_by_default()
        # Without finite bounds there is no first plan, but SCIP may still do.
        with suppress(InputError):
            incumbents = first_plans(
                task, budget, log, QUICK if self._is_small(task) else task.settings.ga
            )
        if task.lower_bound is not None and task.lower_bound >= task.cutoff(incumbents.best):
            algorithm = "the GA, whose plan is the first best"
            return Found("exact", list(incumbents.designs), algorithm=algorithm)
        while True:
            size = size_for_scip(task, incumbents.best)
            found = solve_globally(task, budget, log, single, incumbents)
            # SCIP's design may miss a constraint or a tie by a hair, or have a better neighbour.
            with suppress(Stopped):
                for design in found.designs[:1]:
                    mended = (
                        []
                        if found.bound is None
                        else beside(task, budget, log, task.evaluator(design), found.bound)
                    )
                    incumbents.try_designs(mended)
                    incumbents.try_designs(
                        [polish(task, budget, log, [*mended, design][0], SEARCH_GAP)]
                    )
            # Its tolerances are absolute, so a bound counts only at about the right scale.
            if budget.was_stopped or size < 100 * size_for_scip(task, incumbents.best):
                break
        is_open = found.bound is not None and found.bound < task.cutoff(incumbents.best) < math.inf
        if is_open and task.evaluator.followers.may_tie:
            incumbents.try_designs([to_the_edge(task, budget, log, incumbents.designs[0])])
        try:
            room = 10 * max(task.tolerance, 1e-6) * size
            task.audit(-math.inf if found.bound is None else found.bound - room, incumbents.best)
        except Refuted as reason:
            log.note_refuted(self.name, reason)
            found.bound = None
        return replace(found, designs=list(incumbents.designs))
