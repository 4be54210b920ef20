"""The one list of proofs, and the first of them that understands a model and holds up."""

import math
from collections.abc import Iterator
from functools import partial

from ..evaluation.log import Log
from ..evaluation.method import Found, Method
from ..evaluation.single_level.form import NoSingleLevel
from ..evaluation.task import Task
from ..heuristics.genetic.search import GeneticAlgorithm
from ..solvers.running.budget import Budget
from ..solvers.shortcuts import Refuted
from .access_tangents.proof import AccessTangents
from .bus_routes.proof import PathChoice
from .enumeration.proof import Enumeration
from .frequency_ranges.proof import FrequencyRanges
from .group_cuts.proof import GroupCuts
from .idle_projects.proof import IdleProjects
from .proof import AFFORDABLE, Proof, listing_work
from .route_intervals.proof import RouteIntervals
from .scip.proof import Scip
from .system_optimum.proof import SystemOptimumCuts
from .tolls.proof import TollRanges

PROOFS: list[type[Proof]] = [
    SystemOptimumCuts,
    GroupCuts,
    IdleProjects,
    AccessTangents,
    RouteIntervals,
    FrequencyRanges,
    PathChoice,
    TollRanges,
    Scip,
    Enumeration,
]


class FirstProof(Method):
    name, may_prove = "exact", True

    def __init__(self, task: Task, budget: Budget, log: Log, *ahead: type[Proof]) -> None:
        """The proofs `ahead` are tried before those in the list."""
        super().__init__(task, budget, log)
        self._kinds = [*ahead, *PROOFS]
        # Each that has been asked, as prepared. None if it stepped aside.
        self._asked: dict[type[Proof], Proof | None] = {}

    def _suitable(self) -> Iterator[Proof]:
        for kind in self._kinds:
            if kind not in self._asked and kind.accepts(self.task):
                prepare = partial(kind, self.task, self.budget, self.log)
                self._asked[kind] = self.log.declined.attempt(kind.name, prepare)
            if (proof := self._asked.get(kind)) is not None:
                yield proof

    @property
    def expected_work(self) -> float:
        proof = next(self._suitable(), None)
        return listing_work(self.task) if proof is None else proof.expected_work

    @property
    def is_affordable(self) -> bool:
        """Whether it is likely to end soon."""
        is_short = self.task.space.is_empty or listing_work(self.task) <= AFFORDABLE
        return is_short or self.expected_work <= AFFORDABLE

    def run(self) -> Found:
        task, log = self.task, self.log
        if task.space.is_empty:
            return Found("exact", bound=math.inf)
        why = "no proof suits the model"
        for proof in self._suitable():
            try:
                return proof.run()
            except Refuted as reason:
                log.note_refuted(proof.name, reason)
            except NoSingleLevel as reason:
                responders = (follower.responder for follower in task.bilevel.dependent)
                is_convex = not any(responder.why_not_convex for responder in responders)
                if len(task.space.reals) and is_convex:
                    raise
                log.declined[proof.name] = why = str(reason).partition(". ")[0]
        log.warnings.append(f"Nothing is proven, and the GA ran instead: {why}.")
        return GeneticAlgorithm(task, self.budget, log).run()
