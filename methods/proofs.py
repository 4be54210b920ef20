"""The proofs. Each says whether it understands the model as edited, and what work it expects."""

import math
from abc import ABC, abstractmethod
from contextlib import suppress
from dataclasses import replace
from typing import ClassVar

from ..heuristics.annealing import anneal
from ..heuristics.ga import first_plans
from ..heuristics.polish import polish
from ..heuristics.repair import beside, to_the_edge
from ..heuristics.settings import QUICK, GASettings
from ..models.arrays import Floats
from ..models.errors import InputError
from ..solvers.backends.single_level import SingleLevel, needed_followers, single_level_size
from ..solvers.evaluation.evaluator import SEARCH_GAP
from ..solvers.evaluation.scoring import Incumbents
from ..solvers.exact.enumeration import enumerate_plans
from ..solvers.exact.group_bound import GroupBound
from ..solvers.exact.group_search import expected_work, search_groups
from ..solvers.exact.monotone import Boxes, search_boxes
from ..solvers.exact.relaxation import basis_of, relaxed
from ..solvers.exact.route_bound import chord_bound
from ..solvers.exact.route_search import route_design, search_routes
from ..solvers.exact.route_selection import choose_paths, kinds_of, simple_bound
from ..solvers.exact.system_optimum import branch_and_bound
from ..solvers.exact.toll_boxes import TollBoxes, search_tolls
from ..solvers.run import Found, Run
from ..solvers.running.interrupts import Stopped
from ..solvers.shortcuts import Declined, Refuted

# In microseconds of `Evaluator.work`: what `auto` will spend on a proof, and what is so little
# that no bound is worth setting up.
AFFORDABLE, _TRIFLING = 30e6, 0.05e6
# A score on a large network costs this many microseconds.
_LARGE_NETWORK = 20_000
# Up to this many variables in the followers' own programs, SCIP is expected to end soon.
_MOST_FOR_SCIP = 40
# Solvers that may never finish get this many seconds, unless the user says otherwise.
DEFAULT_SECONDS = 300.0
# `auto` chooses among this many paths, for at most this long.
_FEW_PATHS, _SECONDS_FOR_PATHS = 2000, 60.0


class Proof(ABC):
    """One for a run. For a model outside its list, to make it raises `Declined` with why."""

    # As a result names it, if it steps aside.
    name: ClassVar[str]
    # In microseconds of `Evaluator.work`.
    expected_work: float
    # Whether it reads the leader's algebra in each pair's own symbol.
    reads_each_pair: ClassVar[bool] = True

    def __init__(self, run: Run) -> None:
        if self.reads_each_pair:
            run.require_each_pair()
        self.run, self.expected_work = run, listing_work(run)

    @classmethod
    @abstractmethod
    def is_meant_for(cls, run: Run) -> bool:
        """If not, it is passed over with no reason given."""

    @abstractmethod
    def prove(self, ga: GASettings) -> Found:
        """Raises `Refuted` if a plan beats one of its bounds."""


def listing_work(run: Run) -> float:
    return float(run.space.count()[0] * run.evaluator.work)


def _is_worth_a_bound(run: Run, kind: str) -> bool:
    """Whether the plans can be listed, though not in a moment, and a follower offers this bound."""
    offered = {follower.responder.bound for follower in run.bilevel.dependent}
    return kind in offered and bool(run.space.genes) and _TRIFLING < listing_work(run) < math.inf


class SystemOptimumCuts(Proof):
    name = "cuts"

    @classmethod
    def is_meant_for(cls, run: Run) -> bool:
        return _is_worth_a_bound(run, "cuts")

    def __init__(self, run: Run) -> None:
        super().__init__(run)
        self.relaxation = relaxed(run, run.bilevel.objective, basis_of(run))
        if not self.relaxation.is_tight:
            raise Declined("trips weigh unequally, so they would rule out few plans")
        if not self.relaxation.roads.opens_links and run.evaluator.work < _LARGE_NETWORK:
            raise Declined("where no link is new, group cuts are closer")
        self.expected_work /= 50

    def prove(self, ga: GASettings) -> Found:
        return branch_and_bound(self.run, self.relaxation, first_plans(self.run, share=1 / 6))


class GroupCuts(Proof):
    name = "group cuts"

    @classmethod
    def is_meant_for(cls, run: Run) -> bool:
        return _is_worth_a_bound(run, "cuts")

    def __init__(self, run: Run) -> None:
        super().__init__(run)
        self.bounds, listing = GroupBound(run), self.expected_work
        own = expected_work(run, self.bounds, min(listing / 4, AFFORDABLE / 20))
        if own is None:
            # Too few nodes fit in a trial. Only a linear objective is sure to rule many plans out.
            is_promising = self.bounds.tangents.is_linear and listing > AFFORDABLE / 20
            own = listing / 10 if is_promising else math.inf
        can_list = listing <= min(10 * AFFORDABLE, 1e6 * run.seconds_left)
        if own > listing and can_list:
            raise Declined("they would rule out too few plans to beat enumeration")
        self.expected_work = own

    def prove(self, ga: GASettings) -> Found:
        if self.expected_work > AFFORDABLE:
            self.run.time_limit = self.run.time_limit or DEFAULT_SECONDS
        return search_groups(self.run, self.bounds, first_plans(self.run, share=1 / 10))


class RouteIntervals(Proof):
    name = "intervals"

    @classmethod
    def is_meant_for(cls, run: Run) -> bool:
        return _is_worth_a_bound(run, "intervals") and not _is_worth_a_bound(run, "cuts")

    def __init__(self, run: Run) -> None:
        super().__init__(run)
        self.design, self.expected_work = route_design(run), self.expected_work / 100

    def prove(self, ga: GASettings) -> Found:
        """Walk the tree if it may finish. If it is large, first get a bound from HiGHS."""
        run, design = self.run, self.design
        if self.expected_work <= AFFORDABLE:
            return search_routes(run, design, first_plans(run))
        run.time_limit = run.time_limit or DEFAULT_SECONDS
        incumbents, has_hope = first_plans(run, ga), self.expected_work < 1000 * AFFORDABLE
        with run.share_of_time(0.3 if has_hope else 0.95):
            chords = run.attempt("chords", lambda _: chord_bound(run, design))
        bound, designs = chords or (-math.inf, [])
        incumbents.try_designs(designs)
        found = search_routes(run, design, incumbents, explore=has_hope)
        run.audit(bound, incumbents.best)
        if found.bound is not None and bound > found.bound:
            found.bound = min(bound, incumbents.rest)
            found.algorithm = found.details["algorithm"] = "HiGHS on chords"
        return found


class FrequencyRanges(Proof):
    name = "ranges of frequencies"

    @classmethod
    def is_meant_for(cls, run: Run) -> bool:
        return _is_worth_a_bound(run, "monotone")

    def __init__(self, run: Run) -> None:
        super().__init__(run)
        self.boxes, self.expected_work = Boxes(run), self.expected_work / 5

    def prove(self, ga: GASettings) -> Found:
        if self.expected_work > AFFORDABLE:
            self.run.time_limit = self.run.time_limit or DEFAULT_SECONDS
        return search_boxes(self.run, self.boxes, first_plans(self.run))


class PathChoice(Proof):
    name, reads_each_pair = "a choice among paths", False

    @classmethod
    def is_meant_for(cls, run: Run) -> bool:
        return bool(run.route_rules) and listing_work(run) > _TRIFLING

    def __init__(self, run: Run) -> None:
        super().__init__(run)
        self.can_list = self.expected_work <= AFFORDABLE
        self.kinds = run.attempt(self.name, lambda _: kinds_of(run.route_rules[0]))
        if self.kinds is not None and sum(len(it.paths) for it in self.kinds) <= _FEW_PATHS:
            self.expected_work = min(self.expected_work, AFFORDABLE)

    def prove(self, ga: GASettings) -> Found:
        run, incumbents = self.run, Incumbents(self.run)
        bound, source = run.attempt("intervals", simple_bound) or -math.inf, "the quickest ways"
        if self.kinds is not None:
            incumbents = first_plans(run, share=1 / 10)
            if bound < run.cutoff(incumbents.best) and (chosen := self._choose(incumbents)):
                incumbents.try_designs(chosen[1])
                bound, source = max(bound, chosen[0]), "HiGHS on a choice among paths"
        if bound < run.cutoff(incumbents.best):
            if self.can_list:
                return Enumeration(run).prove(ga)
            annealed = anneal(run, ga)
            incumbents.offer(annealed.designs, annealed.scores)
        run.audit(bound, incumbents.best)
        algorithm = f"simulated annealing, with a bound from {source}"
        return Found("exact", list(incumbents.designs), bound, algorithm=algorithm)

    def _choose(self, incumbents: Incumbents) -> tuple[float, list[Floats]] | None:
        """In part of the time, as it may prove nothing."""
        run, kinds, limit = self.run, self.kinds or [], self.run.time_limit
        first = incumbents.designs[0] if incumbents.best < math.inf else None
        run.time_limit = limit or run.seconds + _SECONDS_FOR_PATHS
        try:
            with run.share_of_time(0.6 if limit else 1.0):
                return run.attempt(
                    self.name, lambda _: choose_paths(run, run.route_rules[0], kinds, first)
                )
        finally:
            run.time_limit = limit


class TollRanges(Proof):
    name = "ranges of tolls"

    @classmethod
    def is_meant_for(cls, run: Run) -> bool:
        """It builds on the first best, which is the run's lower bound."""
        return run.lower_bound is not None and len(run.space.reals) > 0

    def __init__(self, run: Run) -> None:
        super().__init__(run)
        self.boxes = boxes = TollBoxes(run)
        # Welfare is a small difference of large sums, so its proof takes far more boxes.
        if boxes.most_tolls == 1 and boxes.duals.is_time:
            self.expected_work = (5000 + 100 * len(boxes.roots)) * run.evaluator.work

    def prove(self, ga: GASettings) -> Found:
        self.run.time_limit = self.run.time_limit or DEFAULT_SECONDS
        return search_tolls(self.run, self.boxes, first_plans(self.run))


class Scip(Proof):
    """It has little hope against the conditions of a whole network, but much against a few."""

    name, reads_each_pair = "SCIP", False

    @classmethod
    def is_meant_for(cls, run: Run) -> bool:
        is_hopeful = not run.bilevel.dependent or cls._is_small(run)
        return len(run.space.reals) > 0 or (is_hopeful and listing_work(run) > AFFORDABLE)

    @staticmethod
    def _is_small(run: Run) -> bool:
        responders = [follower.responder for follower in needed_followers(run.bilevel)]
        are_programs = all(it.bound is None and not it.why_not_convex for it in responders)
        is_small = single_level_size(run.bilevel) <= _MOST_FOR_SCIP
        return bool(run.bilevel.dependent) and are_programs and is_small

    def __init__(self, run: Run) -> None:
        super().__init__(run)
        self.expected_work = AFFORDABLE if self._is_small(run) else math.inf

    def prove(self, ga: GASettings) -> Found:
        from ..solvers.exact.global_proof import size_for_scip, solve_globally

        run, incumbents = self.run, Incumbents(self.run)
        single = SingleLevel(run.bilevel, is_global=True)
        run.time_limit = run.time_limit or DEFAULT_SECONDS
        # Without finite bounds there is no first plan, but SCIP may still do.
        with suppress(InputError):
            incumbents = first_plans(run, QUICK if self._is_small(run) else ga)
        if run.lower_bound is not None and run.lower_bound >= run.cutoff(incumbents.best):
            algorithm = "the GA, whose plan is the first best"
            return Found("exact", list(incumbents.designs), algorithm=algorithm)
        while True:
            size = size_for_scip(run, incumbents.best)
            found = solve_globally(run, single, incumbents)
            # SCIP's design may miss a constraint or a tie by a hair, or have a better neighbour.
            with suppress(Stopped):
                for design in found.designs[:1]:
                    mended = (
                        []
                        if found.bound is None
                        else beside(run, run.evaluator(design), found.bound)
                    )
                    incumbents.try_designs(mended)
                    incumbents.try_designs([polish(run, [*mended, design][0], SEARCH_GAP)])
            # Its tolerances are absolute, so a bound counts only at about the right scale.
            if run.was_stopped or size < 100 * size_for_scip(run, incumbents.best):
                break
        is_open = found.bound is not None and found.bound < run.cutoff(incumbents.best) < math.inf
        if is_open and run.evaluator.followers.may_tie:
            incumbents.try_designs([to_the_edge(run, incumbents.designs[0])])
        try:
            room = 10 * max(run.tolerance, 1e-6) * size
            run.audit(-math.inf if found.bound is None else found.bound - room, incumbents.best)
        except Refuted as reason:
            run.refuted(self.name, reason)
            found.bound = None
        return replace(found, designs=list(incumbents.designs))


class Enumeration(Proof):
    name, reads_each_pair = "enumeration", False

    @classmethod
    def is_meant_for(cls, run: Run) -> bool:
        return not len(run.space.reals)

    def prove(self, ga: GASettings) -> Found:
        is_long = self.expected_work > AFFORDABLE and self.run.time_limit is not None
        found = enumerate_plans(self.run, first_plans(self.run) if is_long else None)
        return replace(found, method="exact", details={"algorithm": self.name} | found.details)
