"""The one list of methods, and how a method's name and a named solver settle what runs."""

from typing import Any

from ..evaluation.evaluator import VALUE, VIOLATION
from ..evaluation.log import Log
from ..evaluation.method import Found, Method, add_bound
from ..evaluation.single_level.form import NoSingleLevel
from ..evaluation.single_level.outside import (
    name_of,
    outside_solver,
    solve_outside,
    takes_only_linear,
)
from ..evaluation.task import Task
from ..exact.enumeration.proof import Enumerate
from ..exact.method import Exact
from ..exact.scip.proof import Scip
from ..exact.tolls.first_best import first_best
from ..followers.capabilities import TolledGroups
from ..heuristics.genetic.search import GeneticAlgorithm
from ..heuristics.own.method import OwnHeuristic
from ..heuristics.ranking import Ranking
from ..models.errors import InputError, unknown
from ..solvers.running.budget import Budget
from ..solvers.shortcuts import Declined
from .auto import Auto
from .ipopt import Ipopt
from .milp import Milp

METHODS: list[type[Method]] = [Auto, Exact, Enumerate, Milp, Ipopt, GeneticAlgorithm, Ranking]

_METHODS_OF = {"highs": ("milp",), "scip": ("exact", "milp"), "ipopt": ("ipopt",)}
_FIRST_BEST = "the first best"


def method_named(name: str) -> type[Method]:
    if name == OwnHeuristic.name:
        return OwnHeuristic
    by_name = {method.name: method for method in METHODS}
    if name not in by_name:
        raise InputError(unknown("method", name, by_name))
    return by_name[name]


def search(task: Task, budget: Budget, log: Log, method: str) -> Found:
    """A named solver settles the algorithm. The method then only chooses the form that it gets."""
    solver = task.settings.solver
    if solver is None:
        return _with_first_best(task, budget, log, method)
    try:
        if isinstance(solver, str):
            method = _METHODS_OF[solver][0] if method == "auto" else method
            return (Scip if method == "exact" else method_named(method))(task, budget, log).run()
        is_linear = method == "milp" or (method == "auto" and takes_only_linear(solver))
        first = task.start if is_linear or task.start is not None else task.bilevel.design.current()
        start = None if first is None else task.evaluator(first)
        segments = task.settings.segments if is_linear else None
        return solve_outside(task, budget, log, solver, segments, start)
    except NoSingleLevel as reason:
        raise NoSingleLevel(
            f"the solver '{solver if isinstance(solver, str) else name_of(solver)}' cannot take "
            f"this model: {reason} Without `solver`, the method auto finds an algorithm that can."
        ) from reason


def _with_first_best(task: Task, budget: Budget, log: Log, method: str) -> Found:
    """Tolls have a bound that any method's plan can be set beside."""
    best = None
    if task.bilevel.offering(TolledGroups):
        best = log.declined.attempt(_FIRST_BEST, lambda: first_best(task, budget, log))
    if best is None:
        return _run(task, budget, log, method)
    if best.design is not None:
        score = task.evaluator(best.design).score
        is_met = abs(score[VALUE] - best.bound) <= 0.9 * task.tolerance * abs(score[VALUE])
        if is_met and score[VIOLATION] == 0 and method in ("auto", "exact"):
            algorithm = "the tolls that bring about the first best"
            return Found("exact", [best.design], bound=best.bound, algorithm=algorithm)
    start = best.design if task.start is None else task.start
    found = _run(task.changed(lower_bound=best.bound, start=start), budget, log, method)
    if start is not task.start and start is not None:
        found.witnesses.append(start)
    add_bound(task, log, found, _FIRST_BEST, best.bound)
    return found


def _run(task: Task, budget: Budget, log: Log, name: str) -> Found:
    if not (method := method_named(name)).accepts(task):
        raise InputError(f"the method {name} is not meant for this model.")
    try:
        return method(task, budget, log).run()
    except Declined as reason:
        raise InputError(f"the method {name} cannot take this model, as {reason}.") from reason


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
