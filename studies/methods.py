"""Each method, and the choice among them. Every shortcut first checks that it applies."""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field, replace
from typing import Any

from ..heuristics.ga import evolve, genetic_algorithm
from ..heuristics.polish import polish
from ..heuristics.settings import QUICK, GASettings
from ..models.errors import InputError, unknown
from ..solvers.backends.outside import name_of, outside_solver, solve_outside, takes_only_linear
from ..solvers.backends.single_level import (
    NoSingleLevel,
    SingleLevel,
    needed_followers,
    single_level_size,
)
from ..solvers.evaluation.evaluator import GAP, SEARCH_GAP, VALUE, VIOLATION
from ..solvers.evaluation.scoring import Leaders
from ..solvers.proofs.enumeration import enumerate_plans
from ..solvers.proofs.first_best import first_best
from ..solvers.proofs.monotone import Boxes, search_boxes
from ..solvers.proofs.relaxation import relaxation_of
from ..solvers.proofs.route_search import RouteDesign, route_design, search_routes
from ..solvers.run import Found, Run
from ..solvers.running.interrupts import Stopped
from ..solvers.shortcuts import Refuted, audit
from .multistart import multistart

# In microseconds of `Evaluator.work`: what `auto` will spend on a proof, and what is so little
# that no bound is worth setting up.
_AFFORDABLE, _TRIFLING = 30e6, 0.05e6
# How many times fewer plans the bounds leave to score, roughly.
_SAVED_BY_CUTS, _SAVED_BY_INTERVALS, _SAVED_BY_CORNERS = 50, 100, 5
# Past this many flow variables, `auto` leaves a continuous design to the GA.
_MOST_FOR_IPOPT = 6000
# Up to this many variables in the followers' own programs, `auto` asks SCIP for a proof.
_MOST_FOR_SCIP = 40
_METHODS_OF = {"highs": ("milp",), "scip": ("exact", "milp"), "ipopt": ("ipopt",)}
_CUTS, _INTERVALS, _CONVEX = "cuts", "intervals", "the convex relaxation"
_FIRST_BEST, _CORNERS = "the first best", "ranges of frequencies"
# Solvers that may never finish get this many seconds, unless the user says otherwise.
DEFAULT_SECONDS = 300.0


@dataclass(frozen=True)
class Settings:
    ga: GASettings = field(default_factory=GASettings)
    segments: int = 8
    starts: int | None = None
    # For the single-level form: highs, scip, ipopt, or a Pyomo solver.
    solver: Any = None


def choose_method(run: Run) -> str:
    """What `auto` stands for on this model."""
    space, size = run.space, single_level_size(run.bilevel)
    if len(space.reals):
        if _suits_scip(run) and run.bilevel.swayed:
            return "exact"
        is_continuous = not space.genes and not space.is_rounded.any()
        fits = size <= _MOST_FOR_IPOPT or (is_continuous and run.slopes is not None)
        if not fits:
            run.declined["IPOPT"] = f"the single-level form would have {size:,} variables"
        return "ipopt" if is_continuous and fits else "ga"
    work = space.count()[0] * run.evaluator.work
    if work > _AFFORDABLE and {it.responder.bound for it in run.bilevel.swayed} == {"monotone"}:
        work /= _SAVED_BY_CORNERS if run.attempt(_CORNERS, Boxes) else 1
    elif work > _AFFORDABLE and (relaxation := run.attempt(_CUTS, relaxation_of)):
        work /= _SAVED_BY_CUTS if relaxation.is_tight else 1
    elif work > _AFFORDABLE and run.attempt(_INTERVALS, route_design):
        work /= _SAVED_BY_INTERVALS
    if work <= _AFFORDABLE or (_suits_scip(run) and run.bilevel.swayed):
        return "exact"
    run.declined["a proof"] = "it would take long. Ask for it with the method `exact`"
    return "ga"


def _suits_scip(run: Run) -> bool:
    """It has little hope against the conditions of a whole network, but much against a few."""
    followers = needed_followers(run.bilevel)
    are_programs = all(it.responder.bound is None and not it.responder.doubt for it in followers)
    return are_programs and single_level_size(run.bilevel) <= _MOST_FOR_SCIP


def _auto(run: Run, settings: Settings) -> Found:
    method = choose_method(run)
    try:
        return METHODS[method](run, settings)
    except NoSingleLevel as reason:
        run.declined["IPOPT" if method == "ipopt" else "SCIP"] = str(reason).partition(". ")[0]
        return METHODS["ga"](run, settings)


@contextmanager
def _share_of_time(run: Run, share: float) -> Iterator[None]:
    limit = run.time_limit
    run.time_limit = limit and run.seconds + run.reserve + share * run.seconds_left
    try:
        yield
    finally:
        run.time_limit, run.was_stopped = limit, False


def _first_plans(run: Run, settings: GASettings = QUICK, share: float = 1 / 3) -> Leaders:
    """A GA's plans, found in at most this share of the time."""
    with _share_of_time(run, share):
        leaders = evolve(run, settings)
    # The proof must rest on scores at its own gap, and the GA may have screened at a looser one.
    checked = Leaders(run)
    for design, score in zip(leaders.designs, leaders.scores, strict=True):
        if score[GAP] <= SEARCH_GAP:
            checked.offer(design[None], score[None])
        elif checked.best == math.inf:
            checked.offer(design[None], run.evaluator(design).score[None])
    return checked


def _exact(run: Run, settings: Settings) -> Found:
    space = run.space
    if space.is_empty:
        return Found("exact", bound=math.inf)
    work = space.count()[0] * run.evaluator.work
    if _TRIFLING < work < math.inf and (found := _with_bounds(run, settings, work)):
        return found
    if len(space.reals) or (work > _AFFORDABLE and (not run.bilevel.swayed or _suits_scip(run))):
        try:
            return _globally(run, settings)
        except NoSingleLevel as reason:
            if len(space.reals) and not any(it.responder.doubt for it in run.bilevel.swayed):
                raise
            run.declined["SCIP"] = why = str(reason).partition(". ")[0]
            if len(space.reals):
                run.warnings.append(f"Nothing is proven, and the GA ran instead: {why}.")
                return METHODS["ga"](run, settings)
    is_long = work > _AFFORDABLE and run.time_limit is not None
    found = enumerate_plans(run, _first_plans(run) if is_long else None)
    return replace(found, method="exact", details={"algorithm": "enumeration"} | found.details)


def _with_bounds(run: Run, settings: Settings, work: float) -> Found | None:
    """A branch and bound, if a follower offers bounds that understand the model and hold up."""
    from ..solvers.proofs.branch_and_bound import branch_and_bound

    offered = {follower.responder.bound for follower in run.bilevel.swayed}
    name = _CUTS if "cuts" in offered else _CORNERS if "monotone" in offered else _INTERVALS
    try:
        if "cuts" in offered and (relaxation := run.attempt(name, relaxation_of)):
            if relaxation.is_tight or work > _AFFORDABLE:
                return branch_and_bound(run, relaxation, _first_plans(run, share=1 / 6))
            run.declined[name] = "trips weigh unequally, so they would rule out few plans"
        elif offered == {"intervals"} and (design := run.attempt(name, route_design)):
            return _over_routes(run, design, settings, work / _SAVED_BY_INTERVALS)
        elif offered == {"monotone"} and (boxes := run.attempt(name, Boxes)):
            if work > _SAVED_BY_CORNERS * _AFFORDABLE:
                run.time_limit = run.time_limit or DEFAULT_SECONDS
            return search_boxes(run, boxes, _first_plans(run))
    except Refuted as reason:
        run.refuted(name, reason)
    return None


def _over_routes(run: Run, design: RouteDesign, settings: Settings, work: float) -> Found:
    """Walk the tree if there is hope of finishing. If it is large, first get a bound from HiGHS."""
    from ..solvers.proofs.route_bound import chord_bound

    if work <= _AFFORDABLE:
        return search_routes(run, design, _first_plans(run))
    run.time_limit = run.time_limit or DEFAULT_SECONDS
    leaders, has_hope = _first_plans(run, settings.ga), work < 1000 * _AFFORDABLE
    with _share_of_time(run, 0.3 if has_hope else 0.95):
        chords = run.attempt("chords", lambda _: chord_bound(run, design))
        bound, designs = chords or (-math.inf, [])
    for plan in designs:
        leaders.offer(plan[None], run.evaluator(plan).score[None])
    found = search_routes(run, design, leaders, explore=has_hope)
    audit(bound, leaders.best)
    if found.bound is not None and bound > found.bound:
        found.bound, found.details["algorithm"] = min(bound, leaders.rest), "HiGHS on chords"
        found.route = "HiGHS on chords"
    return found


def _globally(run: Run, settings: Settings) -> Found:
    from ..solvers.backends.scip import size_for_scip, solve_globally

    single = SingleLevel(run.bilevel, is_global=True)
    run.time_limit = run.time_limit or DEFAULT_SECONDS
    leaders = Leaders(run)
    # Without finite bounds there is no first plan, but SCIP may still do.
    with suppress(InputError):
        is_easy = run.bilevel.swayed and _suits_scip(run)
        leaders = _first_plans(run, QUICK if is_easy else settings.ga)
    if run.floor is not None and run.floor >= run.cutoff(leaders.best):
        return Found("exact", list(leaders.designs), route="the GA, whose plan is the first best")
    while True:
        size, found = size_for_scip(run, leaders.best), solve_globally(run, single, leaders)
        # SCIP's own design may miss a constraint by a hair, or lie beside a better one.
        with suppress(Stopped):
            found.designs += [polish(run, it, SEARCH_GAP) for it in found.designs[:1]]
        for design in found.designs:
            leaders.offer(design[None], run.evaluator(design).score[None])
        # Its tolerances are absolute, so a bound counts only at about the right scale.
        if run.was_stopped or size < 100 * size_for_scip(run, leaders.best):
            break
    try:
        room = 10 * max(run.tolerance, 1e-6) * size
        audit(-math.inf if found.bound is None else found.bound - room, leaders.best)
    except Refuted as reason:
        run.refuted("SCIP", reason)
        found.bound = None
    return replace(found, designs=list(leaders.designs))


def _milp(run: Run, settings: Settings) -> Found:
    from ..solvers.backends.milp import solve_milp

    run.time_limit = run.time_limit or DEFAULT_SECONDS
    return solve_milp(run, settings.segments, lambda: _first_plans(run), settings.solver)


def _ipopt(run: Run, settings: Settings) -> Found:
    """The relaxation's design is often a good start, too."""
    from ..solvers.proofs.convex_bound import convex_bound

    relaxed = None
    if len(run.space.reals) and "cuts" in {it.responder.bound for it in run.bilevel.swayed}:
        with _share_of_time(run, 0.35):
            relaxed = run.attempt(_CONVEX, convex_bound)
    found = multistart(run, settings.starts, settings.ga, relaxed and relaxed.design)
    if relaxed is not None and found.bound is None:
        try:
            audit(relaxed.bound, run.best)
            found.bound = relaxed.bound
        except Refuted as reason:
            run.refuted(_CONVEX, reason)
    return found


METHODS: dict[str, Callable[[Run, Settings], Found]] = {
    "auto": _auto,
    "exact": _exact,
    "enumerate": lambda run, _: enumerate_plans(run),
    "milp": _milp,
    "ipopt": _ipopt,
    "ga": lambda run, settings: genetic_algorithm(run, settings.ga),
}


def search(run: Run, method: str, settings: Settings) -> Found:
    """A named solver settles the route. The method then only chooses the form that it gets."""
    solver = settings.solver
    if solver is None:
        return _with_first_best(run, method, settings)
    try:
        if isinstance(solver, str):
            method = _METHODS_OF[solver][0] if method == "auto" else method
            return (_globally if method == "exact" else METHODS[method])(run, settings)
        is_linear = method == "milp" or (method == "auto" and takes_only_linear(solver))
        first = run.start if is_linear or run.start is not None else run.bilevel.design.current()
        start = None if first is None else run.evaluator(first)
        return solve_outside(run, solver, settings.segments if is_linear else None, start)
    except NoSingleLevel as reason:
        raise NoSingleLevel(
            f"the solver '{solver if isinstance(solver, str) else name_of(solver)}' cannot take "
            f"this model: {reason} Without `solver`, the method auto finds a route that can."
        ) from reason


def _with_first_best(run: Run, method: str, settings: Settings) -> Found:
    """Tolls have a bound that any method's plan can be set beside."""
    if "first best" not in {it.responder.bound for it in run.bilevel.swayed}:
        return METHODS[method](run, settings)
    if (best := run.attempt(_FIRST_BEST, first_best)) is None:
        return METHODS[method](run, settings)
    run.floor = best.bound
    if best.design is not None:
        score = run.evaluator(best.design).score
        is_met = abs(score[VALUE] - best.bound) <= 0.9 * run.tolerance * abs(score[VALUE])
        if is_met and score[VIOLATION] == 0 and method in ("auto", "exact"):
            route = "the tolls that bring about the first best"
            return Found("exact", [best.design], bound=best.bound, route=route)
        run.start = best.design if run.start is None else run.start
    found = METHODS[method](run, settings)
    try:
        audit(best.bound, run.best)
        found.bound = max(best.bound, -math.inf if found.bound is None else found.bound)
    except Refuted as reason:
        run.refuted(_FIRST_BEST, reason)
    return found


def checked_solver(solver: Any, method: str) -> Any:
    """One of our own three by its name, or else a Pyomo solver that can run."""
    if solver is None:
        return None
    is_ours = isinstance(solver, str) and solver.lower() in _METHODS_OF
    suited = _METHODS_OF[solver.lower()] if is_ours else ("milp", "ipopt", "exact")
    if method not in ("auto", *suited):
        raise InputError(
            f"the method {method} does not run that `solver`. Use the method {' or '.join(suited)}."
        )
    return solver.lower() if is_ours else outside_solver(solver)


def check_method(method: str) -> None:
    if method not in METHODS:
        raise InputError(unknown("method", method, METHODS))
