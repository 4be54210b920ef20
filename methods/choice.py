"""Each method, and the choice among them. Every shortcut first checks that it applies."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

from ..heuristics.ga import first_plans, genetic_algorithm
from ..heuristics.ranking import ranked_search
from ..heuristics.settings import GASettings
from ..models.errors import InputError, unknown
from ..solvers.backends.outside import name_of, outside_solver, solve_outside, takes_only_linear
from ..solvers.backends.single_level import (
    NoSingleLevel,
    single_level_size,
)
from ..solvers.evaluation.evaluator import VALUE, VIOLATION
from ..solvers.exact.enumeration import enumerate_plans
from ..solvers.exact.first_best import first_best
from ..solvers.run import Found, Run
from ..solvers.shortcuts import Refuted
from .multistart import multistart
from .proofs import DEFAULT_SECONDS, Scip
from .proving import exact, is_affordable

# Past this many flow variables, `auto` leaves a continuous design to the GA.
_MOST_FOR_IPOPT = 6000
_METHODS_OF = {"highs": ("milp",), "scip": ("exact", "milp"), "ipopt": ("ipopt",)}
_CONVEX, _FIRST_BEST = "the convex relaxation", "the first best"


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
    if run.is_rough and not len(space.reals):
        run.declined["a proof"] = "each equilibrium takes long. Ask for it with the method `exact`"
        return "rank"
    # The proof for routes has the same search, and adds a bound.
    if not run.is_rough and (is_affordable(run) or (run.route_rules and not len(space.reals))):
        return "exact"
    if not len(space.reals):
        run.declined["a proof"] = "it would take long. Ask for it with the method `exact`"
        return "ga"
    is_continuous = not space.genes and not space.is_rounded.any()
    fits = size <= _MOST_FOR_IPOPT or (is_continuous and run.gradients is not None)
    if not fits:
        run.declined["IPOPT"] = f"the single-level form would have {size:,} variables"
    return "ipopt" if is_continuous and fits else "ga"


def _auto(run: Run, settings: Settings) -> Found:
    method = choose_method(run)
    try:
        return METHODS[method](run, settings)
    except NoSingleLevel as reason:
        run.declined["IPOPT" if method == "ipopt" else "SCIP"] = str(reason).partition(". ")[0]
        return METHODS["ga"](run, settings)


def _milp(run: Run, settings: Settings) -> Found:
    from ..solvers.backends.milp import solve_milp

    run.time_limit = run.time_limit or DEFAULT_SECONDS
    return solve_milp(run, settings.segments, lambda: first_plans(run), settings.solver)


def _ipopt(run: Run, settings: Settings) -> Found:
    """The relaxation's design is often a good start, too."""
    from ..solvers.exact.convex_bound import convex_bound

    relaxed = None
    if len(run.space.reals) and "cuts" in {it.responder.bound for it in run.bilevel.dependent}:
        with run.share_of_time(0.35):
            relaxed = run.attempt(_CONVEX, convex_bound)
    found = multistart(run, settings.starts, settings.ga, relaxed and relaxed.design)
    if relaxed is not None and found.bound is None:
        _add_bound(run, found, _CONVEX, relaxed.bound)
    return found


def _add_bound(run: Run, found: Found, name: str, bound: float) -> None:
    """Unless a plan that the method saw beats it."""
    try:
        run.audit(bound, run.best)
        found.bound = max(bound, -math.inf if found.bound is None else found.bound)
    except Refuted as reason:
        run.refuted(name, reason)


METHODS: dict[str, Callable[[Run, Settings], Found]] = {
    "auto": _auto,
    "exact": lambda run, settings: exact(run, settings.ga),
    "enumerate": lambda run, _: enumerate_plans(run),
    "milp": _milp,
    "ipopt": _ipopt,
    "ga": lambda run, settings: genetic_algorithm(run, settings.ga),
    "rank": lambda run, _: ranked_search(run),
}
# The methods that may prove, and so solve each equilibrium closely, however long that takes.
PROVING = ("exact", "enumerate", "milp")


def search(run: Run, method: str, settings: Settings) -> Found:
    """A named solver settles the algorithm. The method then only chooses the form that it gets."""
    solver = settings.solver
    if method == "rank" and run.route_rules:
        raise InputError(
            "the method rank changes one link at a time, which breaks a route. Use ga."
        )
    if solver is None:
        return _with_first_best(run, method, settings)
    try:
        if isinstance(solver, str):
            method = _METHODS_OF[solver][0] if method == "auto" else method
            return (
                Scip(run).prove(settings.ga)
                if method == "exact"
                else METHODS[method](run, settings)
            )
        is_linear = method == "milp" or (method == "auto" and takes_only_linear(solver))
        first = run.start if is_linear or run.start is not None else run.bilevel.design.current()
        start = None if first is None else run.evaluator(first)
        return solve_outside(run, solver, settings.segments if is_linear else None, start)
    except NoSingleLevel as reason:
        raise NoSingleLevel(
            f"the solver '{solver if isinstance(solver, str) else name_of(solver)}' cannot take "
            f"this model: {reason} Without `solver`, the method auto finds an algorithm that can."
        ) from reason


def _with_first_best(run: Run, method: str, settings: Settings) -> Found:
    """Tolls have a bound that any method's plan can be set beside."""
    if "first best" not in {it.responder.bound for it in run.bilevel.dependent}:
        return METHODS[method](run, settings)
    if (best := run.attempt(_FIRST_BEST, first_best)) is None:
        return METHODS[method](run, settings)
    run.lower_bound = best.bound
    if best.design is not None:
        score = run.evaluator(best.design).score
        is_met = abs(score[VALUE] - best.bound) <= 0.9 * run.tolerance * abs(score[VALUE])
        if is_met and score[VIOLATION] == 0 and method in ("auto", "exact"):
            algorithm = "the tolls that bring about the first best"
            return Found("exact", [best.design], bound=best.bound, algorithm=algorithm)
        run.start = best.design if run.start is None else run.start
    found = METHODS[method](run, settings)
    _add_bound(run, found, _FIRST_BEST, best.bound)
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
