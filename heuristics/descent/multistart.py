"""Descents from several seeded starts, each checked against the kernel."""

from contextlib import suppress
from dataclasses import replace
from typing import TypeAlias

import numpy as np

from ...evaluation.evaluator import SEARCH_GAP, VALUE, VIOLATION
from ...evaluation.log import Log
from ...evaluation.method import Found
from ...evaluation.result import finite
from ...evaluation.scoring import Scorer, ranked
from ...evaluation.single_level.form import NoSingleLevel, single_level_size
from ...evaluation.single_level.local import Descent, LocalSolver
from ...evaluation.task import DERIVATIVES, Task
from ...models.arrays import Floats
from ...models.errors import InputError
from ...models.ga_settings import GASettings
from ...solvers.running.budget import Budget
from ...solvers.running.interrupts import Stopped
from ..genetic.operators import Operators
from ..genetic.search import evolve
from ..local_search.polish import polish
from .design_descent import DesignSolver
from .repair import beside, repaired

_SAMPLES_PER_START = 20
_TRIED_PER_START = 6
_ROUNDINGS = 200
# A local optimum is probed this far away, as shares of each range, in about 4 × `_PROBES` ways.
_RADII, _PROBES = (1e-3, 3e-2), 10
_MOST_ESCAPES = 4
# So many local solves are repaired, among those that miss their constraints by less than this.
_MOST_REPAIRS, _NEARLY = 3, 1e-2
# Past this many flow variables a start takes many seconds, most of them on the loosest step.
_LARGE = 500
# Past this many, IPOPT on the single-level form is no fallback.
_FITS = 6000
# Over the design alone, there are as many starts as evaluations fit in this many microseconds.
_WORK_FOR_STARTS = 10_000

Descender: TypeAlias = LocalSolver | DesignSolver


def multistart(task: Task, budget: Budget, log: Log, hint: Floats | None = None) -> Found:
    """The GA runs only if no start leads to a feasible design. `hint` may be a good first start."""
    count, ga = task.settings.starts, task.settings.ga
    if task.space.is_empty:
        return Found("ipopt", bound=np.inf)
    if not (task.space.genes or len(task.space.reals) or len(task.evaluator.helpers)):
        return Found("ipopt", list(task.space.decode(np.empty((1, 0)))))
    size = single_level_size(task.bilevel)
    is_continuous = len(task.space.reals) and not (task.space.genes or task.space.is_rounded.any())
    # Conditions that cannot be put at a true response give IPOPT no start to speak of.
    has_no_start = any(not follower.responder.can_start for follower in task.bilevel.dependent)
    if (size > _LARGE or has_no_start) and is_continuous:
        found = log.declined.attempt(
            DERIVATIVES, lambda: _over_the_design(task, budget, log, count, hint)
        )
        if found is not None and _has_plan(task, found):
            return found
        if size > _FITS and (found is not None or size > _FITS * 10):
            return _with_ga(task, budget, log, found or Found("ipopt", algorithm="no descent"), ga)
    count = count or (2 if size > _LARGE or task.space.genes else 12)
    try:
        solver, descents = LocalSolver(task, budget, log), []
    except NoSingleLevel:
        if not is_continuous or task.gradients is None:
            raise
        found = log.declined.attempt(
            DERIVATIVES, lambda: _over_the_design(task, budget, log, count, hint)
        )
        if found is None or not _has_plan(task, found):
            raise
        return found
    is_large = size > _LARGE and not task.space.genes
    if task.start is not None:
        log.say("IPOPT: from the given start")
        descents.append(solver.descend(task.start, skipped_steps=2))
    drawn = _polished_starts if is_large else _starts
    for number, start in enumerate(
        drawn(task, budget, log, count - len(descents)) if count > len(descents) else ()
    ):
        log.say(f"IPOPT: start {len(descents) + 1} of {count}")
        descents.append(solver.descend(start, skipped_steps=2 if number % 2 or is_large else 0))
        score = descents[-1].evaluation.score
        if score[VIOLATION] == 0 and not task.space.genes:
            log.note_feasible(score[VALUE])
        if budget.is_over():
            break
    if task.space.genes or task.space.is_rounded.any():
        found = _rounded(task, budget, log, descents)
        return found if _has_plan(task, found) else _with_ga(task, budget, log, found, ga)
    found = _escaped(task, budget, log, solver, descents)
    if not _has_plan(task, found) and _has_plan(
        task, found := _with_ga(task, budget, log, found, ga)
    ):
        best = min(found.designs, key=lambda design: task.evaluator(design).rank)
        descents.append(solver.descend(best, skipped_steps=4))
        found = replace(_escaped(task, budget, log, solver, descents), algorithm=found.algorithm)
        found.designs.append(best)
    return found


def _over_the_design(
    task: Task, budget: Budget, log: Log, count: int | None, hint: Floats | None
) -> Found:
    solver, space = DesignSolver(task, budget, log), task.space
    count = count or int(np.clip(_WORK_FOR_STARTS / task.evaluator.work, 1, 12))
    today = space.decode(space.encode(task.bilevel.design.do_nothing)[None])[0]
    known = [today] if hint is None else [today, hint]
    first = (
        min(known, key=lambda design: task.evaluator(design).rank)
        if task.start is None
        else task.start
    )
    descents: list[Descent] = []
    for start in [first, *(_starts(task, budget, log, count)[1:] if count > 1 else ())]:
        log.say(f"Descending from start {len(descents) + 1} of {count}")
        descents.append(solver.descend(start, checks=count == 1))
        if descents[-1].evaluation.score[VIOLATION] == 0:
            log.note_feasible(descents[-1].evaluation.score[VALUE])
        if budget.is_over():
            break
    if count > 1 and not budget.is_over():
        descents.sort(key=lambda descent: descent.evaluation.rank)
        descents[0] = solver.descend(descents[0].evaluation.design)
    found = _escaped(task, budget, log, solver, descents)
    if (
        found.local_value is None
        and not budget.is_over()
        and single_level_size(task.bilevel) <= _FITS
    ):
        # On the single-level form, a kink is a corner, in which IPOPT can settle.
        with suppress(NoSingleLevel):
            finisher = LocalSolver(task, budget, log)
            log.say("IPOPT: settling the best design")
            descents[0] = finisher.descend(descents[0].evaluation.design, skipped_steps=4)
            settled = _escaped(task, budget, log, finisher, descents)
            settled.algorithm = f"{found.algorithm}, then {finisher.algorithm}"
            return replace(settled, designs=[*settled.designs, *found.designs])
    return found


def _has_plan(task: Task, found: Found) -> bool:
    return any(task.evaluator(design).score[VIOLATION] == 0 for design in found.designs)


def _with_ga(task: Task, budget: Budget, log: Log, found: Found, ga: GASettings) -> Found:
    # Without finite bounds the GA has nothing to draw from.
    with suppress(InputError):
        if not budget.is_over():
            found.designs += list(evolve(task, budget, log, ga).designs)
            found.algorithm += ", and the GA where that found no feasible design"
    return found


def _escaped(
    task: Task, budget: Budget, log: Log, solver: Descender, descents: list[Descent]
) -> Found:
    """IPOPT also rests at a maximum or a saddle, and at a kink that has a way down."""
    found = _best_of(task, budget, log, descents, solver.algorithm)
    for escapes in range(_MOST_ESCAPES + 1):
        if found.local_value is None:
            break
        try:
            lower = _way_down(
                task, budget, log, solver, found.designs[0], found.details["starts_at_best"] == 1
            )
        except Stopped:
            return replace(found, local_value=None)
        if lower is None:
            break
        if escapes == _MOST_ESCAPES or budget.is_over():
            return replace(found, designs=[lower, *found.designs], local_value=None)
        descents.append(solver.descend(lower, skipped_steps=4))
        found = _best_of(task, budget, log, descents, solver.algorithm)
        found.designs.append(lower)
    return found


def _way_down(
    task: Task, budget: Budget, log: Log, solver: Descender, design: Floats, may_shake: bool
) -> Floats | None:
    """A better feasible design nearby. Along a constraint, only another descent can find one."""
    space, random = task.space, np.random.default_rng(task.seed)
    here, size = task.evaluator(design), len(space.reals)
    value, span = here.score[VALUE], space.real_upper - space.real_lower
    span = np.where(
        np.isfinite(span),
        span,
        np.abs(design[space.reals]) + task.bilevel.design.sizes[space.reals],
    )
    directions = np.vstack(
        [
            random.permutation(np.eye(size))[:_PROBES],
            random.normal(size=(_PROBES, size)) / max(size, 1) ** 0.5,
        ]
    )

    is_expensive = single_level_size(task.bilevel) > _LARGE
    directions = directions[::2] if is_expensive else directions

    def moved(step: Floats) -> Floats:
        if is_expensive and budget.is_over():
            raise Stopped
        reals = np.clip(design[space.reals] + step * span, space.real_lower, space.real_upper)
        return space.decode(reals[None]).ravel()

    for radius in _RADII if size else ():
        probes = [
            task.evaluator(moved(radius * direction), near=here.responses)
            for direction in (*directions, *-directions)
        ]
        log.evaluations += len(probes)
        spread = max(
            (abs(probe.score[VALUE] - value) for probe in probes if probe.score[VALUE] < np.inf),
            default=0,
        )
        # A constraint's tolerance lets a probe gain a little, and so does an equilibrium's noise.
        margin = min(1e-5 * task.size_of(value), 1e-2 * spread) + 1e-9 * task.size_of(value)
        best = min(probes, key=lambda probe: probe.rank)
        if best.rank < (0, value - margin):
            return best.design
    if size and may_shake and len(task.bilevel.rows) and not is_expensive:
        shaken = solver.descend(moved(_RADII[1] * directions[-1]), skipped_steps=2).evaluation
        if shaken.rank < (0, value - 1e-5 * task.size_of(value)):
            return shaken.design
    return None


def _starts(task: Task, budget: Budget, log: Log, count: int) -> Floats:
    """Today's design, and then the best of many random ones."""
    space = task.space
    today = space.encode(task.bilevel.design.do_nothing)
    try:
        operators = Operators(space, GASettings(), task.seed)
    except InputError:
        # Without bounds there is nothing to draw from.
        return task.bilevel.design.current()[None]
    plans = operators.sample(_SAMPLES_PER_START * count)
    with suppress(Stopped):
        plans = plans[ranked(Scorer(task, budget, log)(plans, today))]
    return space.decode(np.vstack([operators.repaired(today[None]), plans[: count - 1]]))


def _polished_starts(task: Task, budget: Budget, log: Log, count: int) -> Floats:
    """Where IPOPT is slow, the kernel first tries several basins for each start."""
    tried = [
        task.evaluator(design) for design in _starts(task, budget, log, _TRIED_PER_START * count)
    ]
    with suppress(Stopped):
        for number, start in enumerate(tried):
            log.say(f"IPOPT: choosing starts, {number + 1} of {len(tried)}")
            tried[number] = task.evaluator(polish(task, budget, log, start.design, SEARCH_GAP))
    return np.array(
        [
            evaluation.design
            for evaluation in sorted(tried, key=lambda polished: polished.rank)[:count]
        ]
    )


def _best_of(
    task: Task, budget: Budget, log: Log, descents: list[Descent], algorithm: str
) -> Found:
    descents.sort(key=lambda descent: descent.evaluation.rank)
    best = descents[0].evaluation.rank
    is_level = [
        descent.evaluation.rank <= (best[0], best[1] + task.tolerance * task.magnitude(best[1]))
        for descent in descents
    ]
    converged = [
        descent
        for descent, level in zip(descents, is_level, strict=True)
        if level and descent.solution.outcome == "solved"
    ]
    solution, evaluation, duals = (converged or descents)[0]
    found = Found("ipopt", [evaluation.design], algorithm=algorithm)
    found.details = {
        "starts": len(descents),
        "starts_at_best": int(sum(is_level)),
        "ipopt": solution.message,
    }
    if solution.outcome == "solved" and evaluation.score[VIOLATION] == 0:
        found.local_value, found.duals = task.bilevel.sign * solution.objective, duals
    with suppress(Stopped):
        for descent in descents:
            claimed = task.bilevel.sign * descent.solution.objective
            if claimed < min(best[1] if best[0] == 0 else np.inf, log.best):
                found.designs += beside(task, budget, log, descent.evaluation, claimed)
    # A design that only just fails at the true equilibrium may be the best of all, once mended.
    hopeful = [
        descent.evaluation
        for descent in descents
        if 0 < descent.evaluation.score[VIOLATION] < _NEARLY
        and (best[0] > 0 or descent.evaluation.score[VALUE] < best[1])
    ]
    hopeful.sort(key=lambda evaluation: evaluation.score[VALUE])
    needs_work = found.local_value is None and (algorithm == LocalSolver.algorithm or best[0] > 0)
    with suppress(Stopped):
        for broken in [evaluation] * bool(needs_work) + hopeful[:_MOST_REPAIRS]:
            found.designs.append(repaired(task, budget, log, broken).design)
    return found


def _rounded(task: Task, budget: Budget, log: Log, descents: list[Descent]) -> Found:
    """IPOPT solved the continuous relaxation. Round it at random, and repair."""
    sign, space = task.bilevel.sign, task.space
    solution, evaluation, _ = min(
        descents,
        key=lambda descent: (
            descent.solution.outcome != "solved",
            sign * descent.solution.objective,
        ),
    )
    operators = Operators(space, GASettings(), task.seed)
    noise = operators.random.uniform(-0.5, 0.5, (_ROUNDINGS, len(evaluation.design)))
    noise *= task.bilevel.design.is_integer * np.linspace(0, 1, _ROUNDINGS)[:, None]
    plans = operators.repaired(
        np.array([space.encode(design) for design in evaluation.design + noise])
    )
    scorer = Scorer(task, budget, log)
    with suppress(Stopped):
        scorer(plans, plans[0])
    found = Found(
        "ipopt",
        list(scorer.incumbents.designs),
        algorithm="IPOPT on the relaxed form, then rounding",
    )
    is_solved = solution.outcome == "solved"
    found.details = {
        "ipopt": solution.message,
        "relaxed_objective": finite(solution.objective) if is_solved else None,
        "relaxed_design": task.bilevel.design.describe(evaluation.design),
    }
    found.warnings.append(
        "IPOPT solved the continuous relaxation, locally, and this plan is its rounding. "
        "`details` holds the relaxed design, whose value is not a proven bound."
    )
    return found
