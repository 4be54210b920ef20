"""Each method, and the choice among them. Every shortcut first checks that it applies."""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field, replace

from ..heuristics.ga import evolve, genetic_algorithm
from ..heuristics.settings import QUICK, GASettings
from ..models.errors import InputError, unknown
from ..solvers.backends.single_level import single_level_size
from ..solvers.evaluation.scoring import Leaders
from ..solvers.proofs.enumeration import enumerate_plans
from ..solvers.proofs.relaxation import relaxation_of
from ..solvers.proofs.route_search import RouteDesign, route_design, search_routes
from ..solvers.run import Found, Run
from .multistart import multistart

# In microseconds of `Evaluator.work`: what `auto` will spend on a proof, and what is so little
# that no bound is worth setting up.
_AFFORDABLE, _TRIFLING = 30e6, 0.05e6
# How many times fewer plans the bounds leave to score, roughly.
_SAVED_BY_CUTS, _SAVED_BY_INTERVALS = 50, 100
# Past this many flow variables, `auto` leaves a continuous design to the GA.
_MOST_FOR_IPOPT = 6000
# Solvers that may never finish get this many seconds, unless the user says otherwise.
DEFAULT_SECONDS = 300.0


@dataclass(frozen=True)
class Settings:
    ga: GASettings = field(default_factory=GASettings)
    segments: int = 8
    starts: int | None = None


def choose_method(run: Run) -> str:
    """What `auto` stands for on this model."""
    space = run.space
    if len(space.reals):
        is_continuous = not space.genes and not space.is_rounded.any()
        is_small = single_level_size(run.bilevel) <= _MOST_FOR_IPOPT
        return "ipopt" if is_continuous and is_small else "ga"
    work = space.count()[0] * run.evaluator.work
    if work > _AFFORDABLE and (relaxation := relaxation_of(run.bilevel, space)):
        work /= _SAVED_BY_CUTS if relaxation.is_tight else 1
    elif work > _AFFORDABLE and route_design(run):
        work /= _SAVED_BY_INTERVALS
    return "exact" if work <= _AFFORDABLE else "ga"


@contextmanager
def _share_of_time(run: Run, share: float) -> Iterator[None]:
    limit = run.time_limit
    run.time_limit = limit and run.seconds + share * run.seconds_left
    try:
        yield
    finally:
        run.time_limit, run.was_stopped = limit, False


def _first_plans(run: Run, settings: GASettings = QUICK) -> Leaders:
    """A GA's plans, found in at most a third of the time."""
    with _share_of_time(run, 1 / 3):
        leaders = evolve(run, settings)
    # The proof must rest on scores at its own gap, and the GA may have screened at a looser one.
    checked = Leaders(run)
    for design in leaders.designs:
        checked.offer(design[None], run.evaluator(design).score[None])
    return checked


def _exact(run: Run, settings: Settings) -> Found:
    space = run.space
    if space.is_empty:
        return Found("exact", bound=math.inf)
    work = space.count()[0] * run.evaluator.work
    relaxation = relaxation_of(run.bilevel, space) if _TRIFLING < work < math.inf else None
    if relaxation is not None and (relaxation.is_tight or work > _AFFORDABLE):
        from ..solvers.proofs.branch_and_bound import branch_and_bound

        return branch_and_bound(run, relaxation, _first_plans(run))
    if _TRIFLING < work < math.inf and (design := route_design(run)):
        return _over_routes(run, design, settings, work / _SAVED_BY_INTERVALS)
    if len(space.reals) or (work > _AFFORDABLE and not run.bilevel.swayed):
        return _globally(run, settings)
    is_long = work > _AFFORDABLE and run.time_limit is not None
    found = enumerate_plans(run, _first_plans(run) if is_long else None)
    return replace(found, method="exact", details={"algorithm": "enumeration"} | found.details)


def _over_routes(run: Run, design: RouteDesign, settings: Settings, work: float) -> Found:
    """Walk the tree if there is hope of finishing. If it is large, first get a bound from HiGHS."""
    from ..solvers.proofs.route_bound import chord_bound

    if work <= _AFFORDABLE:
        return search_routes(run, design, _first_plans(run))
    run.time_limit = run.time_limit or DEFAULT_SECONDS
    leaders, has_hope = _first_plans(run, settings.ga), work < 1000 * _AFFORDABLE
    with _share_of_time(run, 0.3 if has_hope else 0.95):
        bound, designs = chord_bound(run, design) or (-math.inf, [])
    for plan in designs:
        leaders.offer(plan[None], run.evaluator(plan).score[None])
    found = search_routes(run, design, leaders, explore=has_hope)
    if found.bound is not None and bound > found.bound:
        found.bound, found.details["algorithm"] = min(bound, leaders.rest), "HiGHS on chords"
    return found


def _globally(run: Run, settings: Settings) -> Found:
    from ..solvers.backends.scip import solve_globally

    run.time_limit = run.time_limit or DEFAULT_SECONDS
    leaders = Leaders(run)
    # Without finite bounds there is no first plan, but SCIP may still do.
    with suppress(InputError):
        leaders = _first_plans(run, settings.ga)
    return solve_globally(run, leaders)


def _milp(run: Run, settings: Settings) -> Found:
    from ..solvers.backends.milp import solve_milp

    run.time_limit = run.time_limit or DEFAULT_SECONDS
    return solve_milp(run, settings.segments, lambda: _first_plans(run))


METHODS: dict[str, Callable[[Run, Settings], Found]] = {
    "auto": lambda run, settings: METHODS[choose_method(run)](run, settings),
    "exact": _exact,
    "enumerate": lambda run, _: enumerate_plans(run),
    "milp": _milp,
    "ipopt": lambda run, settings: multistart(run, settings.starts),
    "ga": lambda run, settings: genetic_algorithm(run, settings.ga),
}


def check_method(method: str) -> None:
    if method not in METHODS:
        raise InputError(unknown("method", method, METHODS))
