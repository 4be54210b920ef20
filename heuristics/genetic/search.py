"""One genetic algorithm for every model. It sees only plans and their scores."""

from contextlib import suppress

import numpy as np

from ...evaluation.evaluator import GAP, SEARCH_GAP, VALUE, VIOLATION
from ...evaluation.log import Log
from ...evaluation.method import Found, Method
from ...evaluation.result import finite
from ...evaluation.scoring import Incumbents, Scorer, ranked
from ...evaluation.task import Task
from ...models.arrays import Floats
from ...models.ga_settings import QUICK, GASettings
from ...solvers.running.budget import Budget
from ...solvers.running.interrupts import Stopped
from ..bus_routes.annealing import anneal
from ..local_search.climb import climb
from ..local_search.genes import improve_genes, is_better
from ..local_search.mixed import improve_mixed
from ..local_search.polish import polish
from .operators import Operators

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


class GeneticAlgorithm(Method):
    name = "ga"

    def run(self) -> Found:
        return _genetic_algorithm(self.task, self.budget, self.log, self.task.settings.ga)


def _genetic_algorithm(task: Task, budget: Budget, log: Log, settings: GASettings) -> Found:
    if task.space.is_empty:
        return Found("ga", bound=np.inf)
    if task.route_rules:
        designs = list(anneal(task, budget, log, settings).designs)
        return Found("ga", designs, algorithm="simulated annealing on the routes")
    is_limited = budget.limit is not None or budget.most_evaluations < np.inf
    most_work = np.inf if is_limited else _WORK_FOR_RESTARTS
    search, sign = _searched(task, budget, log, settings, most_work), task.bilevel.sign
    feasible = [score[VALUE] for score in search.scorer.known.values() if score[VIOLATION] == 0]
    details = {
        "best_by_generation": [finite(sign * value) for value in search.best_by_generation],
        "worst_seen": finite(sign * max(feasible, default=np.nan)),
    }
    designs = [*search.scorer.incumbents.designs, *log.unfinished]
    return Found("ga", designs, algorithm="the genetic algorithm", details=details)


def evolve(task: Task, budget: Budget, log: Log, settings: GASettings) -> Incumbents:
    if task.route_rules:
        return anneal(task, budget, log, settings)
    return _searched(task, budget, log, settings, _WORK_FOR_RESTARTS).scorer.incumbents


def first_plans(
    task: Task, budget: Budget, log: Log, settings: GASettings = QUICK, share: float = 1 / 3
) -> Incumbents:
    """Plans for a proof to beat, found in at most this share of the time."""
    found = evolve(task, budget.share(share), log, settings)
    # The proof must rest on scores at its own gap, and the GA may have screened at a looser one.
    checked = Incumbents(task, log)
    for design, score in zip(found.designs, found.scores, strict=True):
        if score[GAP] <= SEARCH_GAP:
            checked.offer(design[None], score[None])
        elif checked.best == np.inf:
            checked.try_designs([design])
    return checked


def _searched(
    task: Task, budget: Budget, log: Log, settings: GASettings, most_work: float
) -> "_Search":
    search = _Search(task, budget, log, settings)
    with suppress(Stopped):
        search.restart_until_confirmed(most_work)
    return search


class _Search:
    def __init__(self, task: Task, budget: Budget, log: Log, settings: GASettings) -> None:
        self.task, self.budget, self.log = task, budget, log
        self.settings = settings
        self.operators = Operators(task.space, settings, task.seed)
        is_expensive = task.evaluator.work > _EXPENSIVE and not len(task.space.reals)
        self.scorer = Scorer(task, budget, log, _SCREENING_GAP if is_expensive else SEARCH_GAP)
        self.improved: set[bytes] = set()
        self.best_by_generation: list[float] = []

    def restart_until_confirmed(self, most_work: float) -> None:
        ends = []
        for restart in range(1 + self.settings.restarts):
            ends.append(self._run_population(is_first=restart == 0))
            best = ends[ranked(np.array(ends))[0]]
            confirmed = np.isclose(np.array(ends)[:, :2], best[:2], rtol=_SAME, atol=0).all(axis=1)
            work = self.log.evaluations * self.task.evaluator.work
            needed = self.settings.confirmations * (2 if work < _LITTLE_WORK else 1)
            if confirmed.sum() >= needed or work > most_work or self.budget.is_over():
                return

    def _run_population(self, is_first: bool) -> Floats:
        """Evolve a fresh population, and return its best score."""
        task, budget, log = self.task, self.budget, self.log
        settings = self.settings
        plans = self.operators.sample(settings.population)
        today = task.space.encode(task.bilevel.design.do_nothing)
        if is_first and settings.elitism:
            plans[0] = self.operators.repaired(today[None])[0]
        if is_first and task.start is not None:
            plans[1] = self.operators.repaired(task.space.encode(task.start)[None])[0]
        if is_first and settings.local_search and self._is_too_expensive_to_measure():
            plans[0] = today = climb(self.scorer, plans[int(task.start is not None)])
        plans, scores = self._sorted(plans, self.scorer(plans, today))

        best: Floats = scores[0]
        idle = 0
        self.best_by_generation.append(self.scorer.incumbents.best)
        for generation in range(1, settings.generations):
            log.say(f"GA: generation {generation}, {log.evaluations:,} evaluations")
            children = self.operators.breed(plans, settings.population)
            plans, scores = self._next(plans, scores, children)
            if settings.local_search and (improved := self._improve(plans[0])) is not None:
                plans, scores = self._next(plans, scores, improved[None], keep=True)
            self.best_by_generation.append(self.scorer.incumbents.best)
            idle = 0 if self._is_gain(scores[0], best) else idle + 1
            best = min(best, scores[0], key=lambda score: (score[VIOLATION], score[VALUE]))
            if idle == settings.patience or budget.is_over():
                break
        return best

    def _is_too_expensive_to_measure(self) -> bool:
        """Whole numbers with a range, such as frequencies, whose single changes take long."""
        space = self.task.space
        return bool((space.sizes > 2).sum() * self.task.evaluator.work > _WORK_FOR_A_CLIMB)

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
        space = self.task.space
        if plan.tobytes() in self.improved:
            return None
        self.improved.add(plan.tobytes())
        if space.genes:
            plan = improve_genes(self.scorer, plan)
        if len(space.reals):
            plan = space.encode(
                polish(
                    self.task, self.budget, self.log, space.decode(plan[None])[0], self.scorer.gap
                )
            )
        if space.genes and len(space.reals):
            plan = improve_mixed(self.scorer, plan)
        self.improved.add(plan.tobytes())
        return plan
