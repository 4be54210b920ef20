"""One genetic algorithm for every model. It sees only plans and their scores."""

from contextlib import suppress

import numpy as np

from ..models.arrays import Floats
from ..solvers.evaluation.evaluator import GAP, SEARCH_GAP, VALUE, VIOLATION
from ..solvers.evaluation.scoring import Incumbents, Scorer, ranked
from ..solvers.result import finite
from ..solvers.run import Found, Run
from ..solvers.running.interrupts import Stopped
from .annealing import anneal
from .climb import climb
from .local_search import improve_genes, is_better
from .mixed import improve_mixed
from .operators import Operators
from .polish import polish
from .settings import QUICK, GASettings

# Where one evaluation costs more than this, in microseconds of `Evaluator.work`, the search
# screens at a loose gap. What it reports is evaluated at a tight one.
_EXPENSIVE = 20_000
_SCREENING_GAP = 1e-6
# Restarts end once the search has cost this much, unless the user gave it more time.
_WORK_FOR_RESTARTS = 10e6
# Until it has cost this much, twice the confirmations are asked for: they are then cheap.
_LITTLE_WORK = 1e6
# Where one change to each gene would cost this much, derivatives lead the way first.
_WORK_FOR_A_CLIMB = 0.5e6
# Two populations that end this close, in relative terms, have found the same optimum.
_SAME = 1e-6


def genetic_algorithm(run: Run, settings: GASettings) -> Found:
    if run.space.is_empty:
        return Found("ga", bound=np.inf)
    if run.route_rules:
        designs = list(anneal(run, settings).designs)
        return Found("ga", designs, algorithm="simulated annealing on the routes")
    most_work = _WORK_FOR_RESTARTS if run.time_limit is None else np.inf
    search, sign = _searched(run, settings, most_work), run.bilevel.sign
    feasible = [score[VALUE] for score in search.scorer.known.values() if score[VIOLATION] == 0]
    details = {
        "best_by_generation": [finite(sign * value) for value in search.best_by_generation],
        "worst_seen": finite(sign * max(feasible, default=np.nan)),
    }
    designs = [*search.scorer.incumbents.designs, *run.unfinished]
    return Found("ga", designs, algorithm="the genetic algorithm", details=details)


def evolve(run: Run, settings: GASettings) -> Incumbents:
    if run.route_rules:
        return anneal(run, settings)
    return _searched(run, settings, _WORK_FOR_RESTARTS).scorer.incumbents


def first_plans(run: Run, settings: GASettings = QUICK, share: float = 1 / 3) -> Incumbents:
    """Plans for a proof to beat, found in at most this share of the time."""
    with run.share_of_time(share):
        found = evolve(run, settings)
    # The proof must rest on scores at its own gap, and the GA may have screened at a looser one.
    checked = Incumbents(run)
    for design, score in zip(found.designs, found.scores, strict=True):
        if score[GAP] <= SEARCH_GAP:
            checked.offer(design[None], score[None])
        elif checked.best == np.inf:
            checked.try_designs([design])
    return checked


def _searched(run: Run, settings: GASettings, most_work: float) -> "_Search":
    search = _Search(run, settings)
    with suppress(Stopped):
        search.restart_until_confirmed(most_work)
    return search


class _Search:
    def __init__(self, run: Run, settings: GASettings) -> None:
        self.run, self.settings = run, settings
        self.operators = Operators(run.space, settings, run.seed)
        is_expensive = run.evaluator.work > _EXPENSIVE and not len(run.space.reals)
        self.scorer = Scorer(run, _SCREENING_GAP if is_expensive else SEARCH_GAP)
        self.improved: set[bytes] = set()
        self.best_by_generation: list[float] = []

    def restart_until_confirmed(self, most_work: float) -> None:
        ends = []
        for restart in range(1 + self.settings.restarts):
            ends.append(self._run_population(is_first=restart == 0))
            best = ends[ranked(np.array(ends))[0]]
            confirmed = np.isclose(np.array(ends)[:, :2], best[:2], rtol=_SAME, atol=0).all(axis=1)
            work = self.run.evaluations * self.run.evaluator.work
            needed = self.settings.confirmations * (2 if work < _LITTLE_WORK else 1)
            if confirmed.sum() >= needed or work > most_work or self.run.is_over():
                return

    def _run_population(self, is_first: bool) -> Floats:
        """Evolve a fresh population, and return its best score."""
        settings, run = self.settings, self.run
        plans = self.operators.sample(settings.population)
        today = run.space.encode(run.bilevel.design.do_nothing)
        if is_first and settings.elitism:
            plans[0] = self.operators.repaired(today[None])[0]
        if is_first and run.start is not None:
            plans[1] = self.operators.repaired(run.space.encode(run.start)[None])[0]
        if is_first and settings.local_search and self._is_too_expensive_to_measure():
            plans[0] = today = climb(self.scorer, plans[int(run.start is not None)])
        plans, scores = self._sorted(plans, self.scorer(plans, today))

        best: Floats = scores[0]
        idle = 0
        self.best_by_generation.append(self.scorer.incumbents.best)
        for generation in range(1, settings.generations):
            run.say(f"GA: generation {generation}, {run.evaluations:,} evaluations")
            children = self.operators.breed(plans, settings.population)
            plans, scores = self._next(plans, scores, children)
            if settings.local_search and (improved := self._improve(plans[0])) is not None:
                plans, scores = self._next(plans, scores, improved[None], keep=True)
            self.best_by_generation.append(self.scorer.incumbents.best)
            idle = 0 if self._is_gain(scores[0], best) else idle + 1
            best = min(best, scores[0], key=lambda score: (score[VIOLATION], score[VALUE]))
            if idle == settings.patience or run.is_over():
                break
        return best

    def _is_too_expensive_to_measure(self) -> bool:
        """Whole numbers with a range, such as frequencies, whose single changes take long."""
        space = self.run.space
        return bool((space.sizes > 2).sum() * self.run.evaluator.work > _WORK_FOR_A_CLIMB)

    def _is_gain(self, score: Floats, best: Floats) -> bool:
        is_same = np.allclose(score[:2], best[:2], rtol=_SAME, atol=0)
        return is_better(score, best) and not is_same

    def _next(
        self, plans: Floats, scores: Floats, children: Floats, keep: bool = False
    ) -> tuple[Floats, Floats]:
        """The children take over. With elitism, the best distinct plans of both ages survive."""
        theirs = self.scorer(children, plans[0])
        if not (keep or self.settings.elitism):
            return self._sorted(children, theirs)
        plans, scores = np.vstack([plans, children]), np.vstack([scores, theirs])
        distinct = list({plan.tobytes(): row for row, plan in enumerate(plans)}.values())
        return self._sorted(plans[distinct], scores[distinct])

    def _sorted(self, plans: Floats, scores: Floats) -> tuple[Floats, Floats]:
        order = ranked(scores)[: self.settings.population]
        return plans[order], scores[order]

    def _improve(self, plan: Floats) -> Floats | None:
        """Local search from a plan, unless it has had one."""
        space = self.run.space
        if plan.tobytes() in self.improved:
            return None
        self.improved.add(plan.tobytes())
        if space.genes:
            plan = improve_genes(self.scorer, plan)
        if len(space.reals):
            plan = space.encode(polish(self.run, space.decode(plan[None])[0], self.scorer.gap))
        if space.genes and len(space.reals):
            plan = improve_mixed(self.scorer, plan)
        self.improved.add(plan.tobytes())
        return plan
