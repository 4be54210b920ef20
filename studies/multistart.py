"""IPOPT from several seeded starts, each checked against the kernel."""

from contextlib import suppress

import numpy as np

from ..heuristics.operators import Operators
from ..heuristics.polish import polish
from ..heuristics.settings import GASettings
from ..models.arrays import Floats
from ..models.errors import InputError
from ..solvers.backends.local import Descent, LocalSolver
from ..solvers.backends.single_level import single_level_size
from ..solvers.evaluation.evaluator import SEARCH_GAP, VALUE, VIOLATION
from ..solvers.evaluation.scoring import Scorer, ranked
from ..solvers.result import finite
from ..solvers.run import Found, Run
from ..solvers.running.interrupts import Stopped

_SAMPLES_PER_START = 20
_TRIED_PER_START = 6
_ROUNDINGS = 200
# Past this many flow variables a start takes many seconds, most of them on the loosest step.
_LARGE = 500


def multistart(run: Run, count: int | None) -> Found:
    if run.space.is_empty:
        return Found("ipopt", bound=np.inf)
    if not (run.space.genes or len(run.space.reals) or len(run.evaluator.helpers)):
        return Found("ipopt", list(run.space.decode(np.empty((1, 0)))))
    size = single_level_size(run.bilevel)
    count = count or (2 if size > _LARGE or run.space.genes else 12)
    solver, descents = LocalSolver(run), []
    is_large = size > _LARGE and not run.space.genes
    for number, start in enumerate((_polished_starts if is_large else _starts)(run, count)):
        run.say(f"IPOPT: start {number + 1} of {count}")
        descents.append(solver.descend(start, skipped_steps=2 if number % 2 or is_large else 0))
        score = descents[-1].evaluation.score
        if score[VIOLATION] == 0 and not run.space.genes:
            run.saw(score[VALUE])
        if run.is_over():
            break
    if run.space.genes or run.space.is_rounded.any():
        return _rounded(run, descents)
    return _best_of(run, descents)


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


def _best_of(run: Run, descents: list[Descent]) -> Found:
    descents.sort(key=lambda descent: descent.evaluation.rank)
    best = descents[0].evaluation.rank
    is_level = [
        it.evaluation.rank <= (best[0], best[1] + run.tolerance * abs(best[1])) for it in descents
    ]
    converged = [
        it
        for it, level in zip(descents, is_level, strict=True)
        if level and it.solution.outcome == "converged"
    ]
    solution, evaluation = (converged or descents)[0]
    found = Found("ipopt", [evaluation.design])
    found.details = {
        "starts": len(descents),
        "starts_at_best": int(sum(is_level)),
        "ipopt": solution.message,
    }
    if solution.outcome == "converged" and evaluation.score[VIOLATION] == 0:
        found.local_value = run.bilevel.sign * solution.objective
    # A design that only just fails at the true equilibrium may be the best of all, once mended.
    hopeful = min(
        descents, key=lambda it: (it.evaluation.score[VIOLATION] > 1e-2, it.evaluation.score[VALUE])
    )
    if found.local_value is None or hopeful.evaluation.score[VIOLATION] > 0:
        with suppress(Stopped):
            found.designs.append(polish(run, hopeful.evaluation.design, SEARCH_GAP))
    return found


def _rounded(run: Run, descents: list[Descent]) -> Found:
    """IPOPT solved the continuous relaxation. Round it at random, and repair."""
    sign, space = run.bilevel.sign, run.space
    solution, evaluation = min(
        descents, key=lambda it: (it.solution.outcome != "converged", sign * it.solution.objective)
    )
    operators = Operators(space, GASettings(), run.seed)
    noise = operators.random.uniform(-0.5, 0.5, (_ROUNDINGS, len(evaluation.design)))
    noise *= run.bilevel.design.is_integer * np.linspace(0, 1, _ROUNDINGS)[:, None]
    plans = operators.repaired(np.array([space.encode(it) for it in evaluation.design + noise]))
    scorer = Scorer(run)
    with suppress(Stopped):
        scorer(plans, plans[0])
    found = Found("ipopt", list(scorer.leaders.designs))
    is_solved = solution.outcome == "converged"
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
