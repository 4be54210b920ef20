"""Descents from several seeded starts, each checked against the kernel."""

from contextlib import suppress
from dataclasses import replace
from typing import TypeAlias

import numpy as np

from ..heuristics.design_descent import DesignSolver
from ..heuristics.ga import evolve
from ..heuristics.operators import Operators
from ..heuristics.polish import polish
from ..heuristics.repair import beside, repaired
from ..heuristics.settings import GASettings
from ..models.arrays import Floats
from ..models.errors import InputError
from ..solvers.backends.local import Descent, LocalSolver
from ..solvers.backends.single_level import NoSingleLevel, single_level_size
from ..solvers.evaluation.evaluator import SEARCH_GAP, VALUE, VIOLATION
from ..solvers.evaluation.scoring import Scorer, ranked
from ..solvers.result import finite
from ..solvers.run import DERIVATIVES, Found, Run
from ..solvers.running.interrupts import Stopped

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


def multistart(run: Run, count: int | None, ga: GASettings, hint: Floats | None = None) -> Found:
    """`ga` runs only if no start leads to a feasible design. `hint` may be a good first start."""
    if run.space.is_empty:
        return Found("ipopt", bound=np.inf)
    if not (run.space.genes or len(run.space.reals) or len(run.evaluator.helpers)):
        return Found("ipopt", list(run.space.decode(np.empty((1, 0)))))
    size = single_level_size(run.bilevel)
    is_continuous = len(run.space.reals) and not (run.space.genes or run.space.is_rounded.any())
    # Conditions that cannot be put at a true response give IPOPT no start to speak of.
    has_no_start = any(not it.responder.can_start for it in run.bilevel.dependent)
    if (size > _LARGE or has_no_start) and is_continuous:
        found = run.attempt(DERIVATIVES, lambda _: _over_the_design(run, count, hint))
        if found is not None and _has_plan(run, found):
            return found
        if size > _FITS and (found is not None or size > _FITS * 10):
            return _with_ga(run, found or Found("ipopt", algorithm="no descent"), ga)
    count = count or (2 if size > _LARGE or run.space.genes else 12)
    solver, descents = LocalSolver(run), []
    is_large = size > _LARGE and not run.space.genes
    if run.start is not None:
        run.say("IPOPT: from the given start")
        descents.append(solver.descend(run.start, skipped_steps=2))
    drawn = _polished_starts if is_large else _starts
    for number, start in enumerate(
        drawn(run, count - len(descents)) if count > len(descents) else ()
    ):
        run.say(f"IPOPT: start {len(descents) + 1} of {count}")
        descents.append(solver.descend(start, skipped_steps=2 if number % 2 or is_large else 0))
        score = descents[-1].evaluation.score
        if score[VIOLATION] == 0 and not run.space.genes:
            run.saw(score[VALUE])
        if run.is_over():
            break
    if run.space.genes or run.space.is_rounded.any():
        found = _rounded(run, descents)
        return found if _has_plan(run, found) else _with_ga(run, found, ga)
    found = _escaped(run, solver, descents)
    if not _has_plan(run, found) and _has_plan(run, found := _with_ga(run, found, ga)):
        best = min(found.designs, key=lambda it: run.evaluator(it).rank)
        descents.append(solver.descend(best, skipped_steps=4))
        found = replace(_escaped(run, solver, descents), algorithm=found.algorithm)
        found.designs.append(best)
    return found


def _over_the_design(run: Run, count: int | None, hint: Floats | None) -> Found:
    solver, space = DesignSolver(run), run.space
    count = count or int(np.clip(_WORK_FOR_STARTS / run.evaluator.work, 1, 12))
    today = space.decode(space.encode(run.bilevel.design.do_nothing)[None])[0]
    known = [today] if hint is None else [today, hint]
    first = min(known, key=lambda it: run.evaluator(it).rank) if run.start is None else run.start
    descents: list[Descent] = []
    for start in [first, *(_starts(run, count)[1:] if count > 1 else ())]:
        run.say(f"Descending from start {len(descents) + 1} of {count}")
        descents.append(solver.descend(start, checks=count == 1))
        if descents[-1].evaluation.score[VIOLATION] == 0:
            run.saw(descents[-1].evaluation.score[VALUE])
        if run.is_over():
            break
    if count > 1 and not run.is_over():
        descents.sort(key=lambda it: it.evaluation.rank)
        descents[0] = solver.descend(descents[0].evaluation.design)
    found = _escaped(run, solver, descents)
    if found.local_value is None and not run.is_over() and single_level_size(run.bilevel) <= _FITS:
        # On the single-level form, a kink is a corner, in which IPOPT can settle.
        with suppress(NoSingleLevel):
            finisher = LocalSolver(run)
            run.say("IPOPT: settling the best design")
            descents[0] = finisher.descend(descents[0].evaluation.design, skipped_steps=4)
            settled = _escaped(run, finisher, descents)
            settled.algorithm = f"{found.algorithm}, then {finisher.algorithm}"
            return replace(settled, designs=[*settled.designs, *found.designs])
    return found


def _has_plan(run: Run, found: Found) -> bool:
    return any(run.evaluator(design).score[VIOLATION] == 0 for design in found.designs)


def _with_ga(run: Run, found: Found, ga: GASettings) -> Found:
    # Without finite bounds the GA has nothing to draw from.
    with suppress(InputError):
        if not run.is_over():
            found.designs += list(evolve(run, ga).designs)
            found.algorithm += ", and the GA where that found no feasible design"
    return found


def _escaped(run: Run, solver: Descender, descents: list[Descent]) -> Found:
    """IPOPT also rests at a maximum or a saddle, and at a kink that has a way down."""
    found = _best_of(run, descents, solver.algorithm)
    for escapes in range(_MOST_ESCAPES + 1):
        if found.local_value is None:
            break
        try:
            lower = _way_down(run, solver, found.designs[0], found.details["starts_at_best"] == 1)
        except Stopped:
            return replace(found, local_value=None)
        if lower is None:
            break
        if escapes == _MOST_ESCAPES or run.is_over():
            return replace(found, designs=[lower, *found.designs], local_value=None)
        descents.append(solver.descend(lower, skipped_steps=4))
        found = _best_of(run, descents, solver.algorithm)
        found.designs.append(lower)
    return found


def _way_down(run: Run, solver: Descender, design: Floats, may_shake: bool) -> Floats | None:
    """A better feasible design nearby. Along a constraint, only another descent can find one."""
    space, random = run.space, np.random.default_rng(run.seed)
    here, size = run.evaluator(design), len(space.reals)
    value, span = here.score[VALUE], space.real_upper - space.real_lower
    span = np.where(
        np.isfinite(span), span, np.abs(design[space.reals]) + run.bilevel.design.sizes[space.reals]
    )
    directions = np.vstack(
        [
            random.permutation(np.eye(size))[:_PROBES],
            random.normal(size=(_PROBES, size)) / max(size, 1) ** 0.5,
        ]
    )

    is_expensive = single_level_size(run.bilevel) > _LARGE
    directions = directions[::2] if is_expensive else directions

    def moved(step: Floats) -> Floats:
        if is_expensive and run.is_over():
            raise Stopped
        reals = np.clip(design[space.reals] + step * span, space.real_lower, space.real_upper)
        return space.decode(reals[None]).ravel()

    for radius in _RADII if size else ():
        probes = [
            run.evaluator(moved(radius * it), near=here.responses)
            for it in (*directions, *-directions)
        ]
        run.evaluations += len(probes)
        spread = max(
            (abs(it.score[VALUE] - value) for it in probes if it.score[VALUE] < np.inf), default=0
        )
        # A constraint's tolerance lets a probe gain a little, and so does an equilibrium's noise.
        margin = min(1e-5 * run.size_of(value), 1e-2 * spread) + 1e-9 * run.size_of(value)
        best = min(probes, key=lambda it: it.rank)
        if best.rank < (0, value - margin):
            return best.design
    if size and may_shake and len(run.bilevel.rows) and not is_expensive:
        shaken = solver.descend(moved(_RADII[1] * directions[-1]), skipped_steps=2).evaluation
        if shaken.rank < (0, value - 1e-5 * run.size_of(value)):
            return shaken.design
    return None


def _starts(run: Run, count: int) -> Floats:
    """Today's design, and then the best of many random ones."""
    space = run.space
    today = space.encode(run.bilevel.design.do_nothing)
    try:
        operators = Operators(space, GASettings(), run.seed)
    except InputError:
        # Without bounds there is nothing to draw from.
        return run.bilevel.design.current()[None]
    plans = operators.sample(_SAMPLES_PER_START * count)
    with suppress(Stopped):
        plans = plans[ranked(Scorer(run)(plans, today))]
    return space.decode(np.vstack([operators.repaired(today[None]), plans[: count - 1]]))


def _polished_starts(run: Run, count: int) -> Floats:
    """Where IPOPT is slow, the kernel first tries several basins for each start."""
    tried = [run.evaluator(design) for design in _starts(run, _TRIED_PER_START * count)]
    with suppress(Stopped):
        for number, start in enumerate(tried):
            run.say(f"IPOPT: choosing starts, {number + 1} of {len(tried)}")
            tried[number] = run.evaluator(polish(run, start.design, SEARCH_GAP))
    return np.array([it.design for it in sorted(tried, key=lambda it: it.rank)[:count]])


def _best_of(run: Run, descents: list[Descent], algorithm: str) -> Found:
    descents.sort(key=lambda descent: descent.evaluation.rank)
    best = descents[0].evaluation.rank
    is_level = [
        it.evaluation.rank <= (best[0], best[1] + run.tolerance * run.magnitude(best[1]))
        for it in descents
    ]
    converged = [
        it
        for it, level in zip(descents, is_level, strict=True)
        if level and it.solution.outcome == "solved"
    ]
    solution, evaluation, duals = (converged or descents)[0]
    found = Found("ipopt", [evaluation.design], algorithm=algorithm)
    found.details = {
        "starts": len(descents),
        "starts_at_best": int(sum(is_level)),
        "ipopt": solution.message,
    }
    if solution.outcome == "solved" and evaluation.score[VIOLATION] == 0:
        found.local_value, found.duals = run.bilevel.sign * solution.objective, duals
    with suppress(Stopped):
        for descent in descents:
            claimed = run.bilevel.sign * descent.solution.objective
            if claimed < min(best[1] if best[0] == 0 else np.inf, run.best):
                found.designs += beside(run, descent.evaluation, claimed)
    # A design that only just fails at the true equilibrium may be the best of all, once mended.
    hopeful = [
        it.evaluation
        for it in descents
        if 0 < it.evaluation.score[VIOLATION] < _NEARLY
        and (best[0] > 0 or it.evaluation.score[VALUE] < best[1])
    ]
    hopeful.sort(key=lambda it: it.score[VALUE])
    needs_work = found.local_value is None and (algorithm == LocalSolver.algorithm or best[0] > 0)
    with suppress(Stopped):
        for broken in [evaluation] * bool(needs_work) + hopeful[:_MOST_REPAIRS]:
            found.designs.append(repaired(run, broken).design)
    return found


def _rounded(run: Run, descents: list[Descent]) -> Found:
    """IPOPT solved the continuous relaxation. Round it at random, and repair."""
    sign, space = run.bilevel.sign, run.space
    solution, evaluation, _ = min(
        descents, key=lambda it: (it.solution.outcome != "solved", sign * it.solution.objective)
    )
    operators = Operators(space, GASettings(), run.seed)
    noise = operators.random.uniform(-0.5, 0.5, (_ROUNDINGS, len(evaluation.design)))
    noise *= run.bilevel.design.is_integer * np.linspace(0, 1, _ROUNDINGS)[:, None]
    plans = operators.repaired(np.array([space.encode(it) for it in evaluation.design + noise]))
    scorer = Scorer(run)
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
        "relaxed_design": run.bilevel.design.describe(evaluation.design),
    }
    found.warnings.append(
        "IPOPT solved the continuous relaxation, locally, and this plan is its rounding. "
        "`details` holds the relaxed design, whose value is not a proven bound."
    )
    return found
