"""The exact method: which proof suits the model, and whether it is within reach."""

import math
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace

from ..heuristics.ga import evolve, genetic_algorithm
from ..heuristics.polish import polish
from ..heuristics.repair import beside
from ..heuristics.settings import QUICK, GASettings
from ..models.errors import InputError
from ..solvers.backends.single_level import (
    NoSingleLevel,
    SingleLevel,
    needed_followers,
    single_level_size,
)
from ..solvers.evaluation.evaluator import GAP, SEARCH_GAP
from ..solvers.evaluation.scoring import Leaders
from ..solvers.proofs.enumeration import enumerate_plans
from ..solvers.proofs.monotone import Boxes, search_boxes
from ..solvers.proofs.relaxation import relaxation_of
from ..solvers.proofs.route_search import RouteDesign, route_design, search_routes
from ..solvers.proofs.toll_boxes import TollBoxes, search_tolls
from ..solvers.run import Found, Run
from ..solvers.running.interrupts import Stopped
from ..solvers.shortcuts import Refuted

# In microseconds of `Evaluator.work`: what `auto` will spend on a proof, and what is so little
# that no bound is worth setting up.
_AFFORDABLE, _TRIFLING = 30e6, 0.05e6
# How many times fewer plans the bounds leave to score, roughly.
_SAVED_BY_CUTS, _SAVED_BY_INTERVALS, _SAVED_BY_CORNERS = 50, 100, 5
# Up to this many variables in the followers' own programs, `auto` asks SCIP for a proof.
_MOST_FOR_SCIP = 40
# How many equilibria a proof over one toll takes, and how many more for each choice of gate.
_SOLVES_FOR_A_TOLL, _SOLVES_FOR_A_CHOICE = 5000, 100
_CUTS, _INTERVALS = "cuts", "intervals"
_CORNERS, _TOLLS = "ranges of frequencies", "ranges of tolls"
# Solvers that may never finish get this many seconds, unless the user says otherwise.
DEFAULT_SECONDS = 300.0


def is_affordable(run: Run) -> bool:
    """Whether a proof is likely to end soon."""
    if _suits_scip(run) and run.bilevel.swayed:
        return True
    # Welfare is a small difference of large sums, so its proof takes far more boxes.
    if (tolls := _toll_boxes(run)) and tolls.most_tolls == 1 and tolls.duals.is_time:
        solves = _SOLVES_FOR_A_TOLL + _SOLVES_FOR_A_CHOICE * len(tolls.roots)
        return bool(solves * run.evaluator.work <= _AFFORDABLE)
    if len(run.space.reals):
        return False
    work = run.space.count()[0] * run.evaluator.work
    if work > _AFFORDABLE and {it.responder.bound for it in run.bilevel.swayed} == {"monotone"}:
        work /= _SAVED_BY_CORNERS if run.attempt(_CORNERS, Boxes) else 1
    elif work > _AFFORDABLE and (relaxation := run.attempt(_CUTS, relaxation_of)):
        work /= _SAVED_BY_CUTS if relaxation.is_tight else 1
    elif work > _AFFORDABLE and run.attempt(_INTERVALS, route_design):
        work /= _SAVED_BY_INTERVALS
    return bool(work <= _AFFORDABLE)


def _toll_boxes(run: Run) -> TollBoxes | None:
    """They build on the first best, which is the run's floor."""
    has_tolls = run.floor is not None and len(run.space.reals) and not run.space.is_empty
    return run.attempt(_TOLLS, TollBoxes) if has_tolls else None


def _suits_scip(run: Run) -> bool:
    """It has little hope against the conditions of a whole network, but much against a few."""
    followers = needed_followers(run.bilevel)
    are_programs = all(it.responder.bound is None and not it.responder.doubt for it in followers)
    return are_programs and single_level_size(run.bilevel) <= _MOST_FOR_SCIP


@contextmanager
def share_of_time(run: Run, share: float) -> Iterator[None]:
    limit = run.time_limit
    run.time_limit = limit and run.seconds + run.reserve + share * run.seconds_left
    try:
        yield
    finally:
        run.time_limit, run.was_stopped = limit, False


def first_plans(run: Run, settings: GASettings = QUICK, share: float = 1 / 3) -> Leaders:
    """A GA's plans, found in at most this share of the time."""
    with share_of_time(run, share):
        leaders = evolve(run, settings)
    # The proof must rest on scores at its own gap, and the GA may have screened at a looser one.
    checked = Leaders(run)
    for design, score in zip(leaders.designs, leaders.scores, strict=True):
        if score[GAP] <= SEARCH_GAP:
            checked.offer(design[None], score[None])
        elif checked.best == math.inf:
            checked.offer(design[None], run.evaluator(design).score[None])
    return checked


def exact(run: Run, settings: GASettings) -> Found:
    space = run.space
    if space.is_empty:
        return Found("exact", bound=math.inf)
    work = space.count()[0] * run.evaluator.work
    if _TRIFLING < work < math.inf and (found := _with_bounds(run, settings, work)):
        return found
    if (tolls := _toll_boxes(run)) and (found := _over_tolls(run, tolls)):
        return found
    if len(space.reals) or (work > _AFFORDABLE and (not run.bilevel.swayed or _suits_scip(run))):
        try:
            return globally(run, settings)
        except NoSingleLevel as reason:
            if len(space.reals) and not any(it.responder.doubt for it in run.bilevel.swayed):
                raise
            run.declined["SCIP"] = why = str(reason).partition(". ")[0]
            if len(space.reals):
                run.warnings.append(f"Nothing is proven, and the GA ran instead: {why}.")
                return genetic_algorithm(run, settings)
    is_long = work > _AFFORDABLE and run.time_limit is not None
    found = enumerate_plans(run, first_plans(run) if is_long else None)
    return replace(found, method="exact", details={"algorithm": "enumeration"} | found.details)


def _with_bounds(run: Run, settings: GASettings, work: float) -> Found | None:
    """A branch and bound, if a follower offers bounds that understand the model and hold up."""
    from ..solvers.proofs.branch_and_bound import branch_and_bound

    offered = {follower.responder.bound for follower in run.bilevel.swayed}
    name = _CUTS if "cuts" in offered else _CORNERS if "monotone" in offered else _INTERVALS
    try:
        if "cuts" in offered and (relaxation := run.attempt(name, relaxation_of)):
            if relaxation.is_tight or work > _AFFORDABLE:
                return branch_and_bound(run, relaxation, first_plans(run, share=1 / 6))
            run.declined[name] = "trips weigh unequally, so they would rule out few plans"
        elif offered == {"intervals"} and (design := run.attempt(name, route_design)):
            return _over_routes(run, design, settings, work / _SAVED_BY_INTERVALS)
        elif offered == {"monotone"} and (boxes := run.attempt(name, Boxes)):
            if work > _SAVED_BY_CORNERS * _AFFORDABLE:
                run.time_limit = run.time_limit or DEFAULT_SECONDS
            return search_boxes(run, boxes, first_plans(run))
    except Refuted as reason:
        run.refuted(name, reason)
    return None


def _over_routes(run: Run, design: RouteDesign, settings: GASettings, work: float) -> Found:
    """Walk the tree if there is hope of finishing. If it is large, first get a bound from HiGHS."""
    from ..solvers.proofs.route_bound import chord_bound

    if work <= _AFFORDABLE:
        return search_routes(run, design, first_plans(run))
    run.time_limit = run.time_limit or DEFAULT_SECONDS
    leaders, has_hope = first_plans(run, settings), work < 1000 * _AFFORDABLE
    with share_of_time(run, 0.3 if has_hope else 0.95):
        chords = run.attempt("chords", lambda _: chord_bound(run, design))
        bound, designs = chords or (-math.inf, [])
    for plan in designs:
        leaders.offer(plan[None], run.evaluator(plan).score[None])
    found = search_routes(run, design, leaders, explore=has_hope)
    run.audit(bound, leaders.best)
    if found.bound is not None and bound > found.bound:
        found.bound, found.details["algorithm"] = min(bound, leaders.rest), "HiGHS on chords"
        found.route = "HiGHS on chords"
    return found


def _over_tolls(run: Run, boxes: TollBoxes) -> Found | None:
    assert run.floor is not None
    run.time_limit = run.time_limit or DEFAULT_SECONDS
    try:
        return search_tolls(run, boxes, first_plans(run), run.floor)
    except Refuted as reason:
        run.refuted(_TOLLS, reason)
        return None


def globally(run: Run, settings: GASettings) -> Found:
    from ..solvers.proofs.global_proof import size_for_scip, solve_globally

    single = SingleLevel(run.bilevel, is_global=True)
    run.time_limit = run.time_limit or DEFAULT_SECONDS
    leaders = Leaders(run)
    # Without finite bounds there is no first plan, but SCIP may still do.
    with suppress(InputError):
        is_easy = run.bilevel.swayed and _suits_scip(run)
        leaders = first_plans(run, QUICK if is_easy else settings)
    if run.floor is not None and run.floor >= run.cutoff(leaders.best):
        return Found("exact", list(leaders.designs), route="the GA, whose plan is the first best")
    while True:
        size, found = size_for_scip(run, leaders.best), solve_globally(run, single, leaders)
        # SCIP's own design may miss a constraint by a hair, or lie beside a better one.
        with suppress(Stopped):
            for design in found.designs[: int(found.bound is not None)]:
                found.designs = beside(run, run.evaluator(design), found.bound or 0) + found.designs
            found.designs += [polish(run, it, SEARCH_GAP) for it in found.designs[:1]]
        for design in found.designs:
            leaders.offer(design[None], run.evaluator(design).score[None])
        # Its tolerances are absolute, so a bound counts only at about the right scale.
        if run.was_stopped or size < 100 * size_for_scip(run, leaders.best):
            break
    try:
        room = 10 * max(run.tolerance, 1e-6) * size
        run.audit(-math.inf if found.bound is None else found.bound - room, leaders.best)
    except Refuted as reason:
        run.refuted("SCIP", reason)
        found.bound = None
    return replace(found, designs=list(leaders.designs))
