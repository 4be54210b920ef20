"""A search for when each equilibrium takes many seconds: rank by estimates, and confirm few.

Around the plan in hand, each change of one gene has an effect, and effects are taken to add up.
They start as estimates from one adjoint. Each is then given the benefit of its doubt, and only the
changes in the best plan on those terms are measured, by warm solves.
"""

from contextlib import AbstractContextManager, suppress

import numpy as np

from ..evaluation.evaluator import SEARCH_GAP, VALUE, VIOLATION
from ..evaluation.log import Log
from ..evaluation.method import Found, Method
from ..evaluation.scoring import Scorer
from ..evaluation.task import Task
from ..evaluation.workers import Workers
from ..models.arrays import Floats
from ..models.errors import InputError
from ..solvers.running import progress
from ..solvers.running.budget import Budget
from ..solvers.running.interrupts import Stopped
from ..solvers.shortcuts import Declined
from .local_search.climb import cheapest_plan
from .local_search.genes import improve_genes, is_better

# An estimate is first doubted by this share of its size. The doubt doubles until it is the second
# share, or under a time limit the third.
_LEAST_DOUBT, _ENOUGH_DOUBT, _MOST_DOUBT = 0.25, 1.0, 4.0
# Around one plan, so many others may disappoint before its search ends.
_MOST_FAILURES = 12


class Ranking(Method):
    name = "rank"

    def run(self) -> Found:
        return _ranked_search(self.task, self.budget, self.log)


def _ranked_search(task: Task, budget: Budget, log: Log) -> Found:
    if task.route_rules:
        raise InputError(
            "the method rank changes one link at a time, which breaks a route. Use ga."
        )
    if len(task.space.reals):
        raise InputError(
            f"the method rank takes whole numbers alone, and {task.space.real_names[0]} is "
            "continuous. Use the method ga or ipopt."
        )
    if task.space.is_empty:
        return Found("rank", bound=np.inf)
    # Its solves come one after another, and each has all the cores already.
    task = task.changed(workers=Workers())
    scorer = Scorer(
        task,
        budget,
        log,
        max(SEARCH_GAP, *(follower.responder.finest_gap for follower in task.bilevel.followers), 0),
    )
    start = task.bilevel.design.do_nothing if task.start is None else task.start
    with suppress(Stopped):
        plan = task.space.encode(start)
        scorer(plan[None], plan)
        while len(plan) and (better := _Neighbourhood(scorer, plan).better_plan()) is not None:
            plan = better
        # The estimates know nothing of constraints on the response, or of projects that interact.
        if len(plan) and (budget.limit or not task.bilevel.is_on_whole_numbers.all()):
            improve_genes(scorer, plan)
    return Found("rank", list(scorer.incumbents.designs), algorithm="ranking by derivatives")


class _Neighbourhood:
    def __init__(self, scorer: Scorer, plan: Floats) -> None:
        self.task, self.budget, self.log = scorer.task, scorer.budget, scorer.log
        self.scorer, self.plan, space = (scorer, plan, scorer.task.space)
        gene = np.repeat(np.arange(len(plan)), space.sizes)
        # By option: the plan with that one change, its effect, and whether that was measured.
        self.changed = np.tile(plan, (len(gene), 1))
        self.changed[np.arange(len(gene)), gene] = np.arange(len(gene)) - space.options.first[gene]
        self.is_measured = (self.changed == plan).all(axis=1)
        self.score = scorer(plan[None], plan)[0]
        self.effects = self._estimates()
        sizes = np.abs(self.effects)
        known = sizes[~self.is_measured & np.isfinite(sizes)]
        self.sizes = sizes + (known.mean() if len(known) else 0.0)
        self.doubt = _LEAST_DOUBT
        self.tried = [plan]

    def _estimates(self) -> Floats:
        """NaN where there is none, as for a new link."""
        task = self.task
        design = self.task.space.decode(self.plan[None])[0]
        effects = np.full(len(self.changed), np.nan)
        if task.ranking is not None:
            with suppress(Declined), self._doing("Ranking the changes"):
                responses = task.evaluator.responses_to(design, self.scorer.gap)
                effects = task.ranking.effects(design, responses, task.space.decode(self.changed))
        return np.where(self.is_measured, 0.0, np.where(np.abs(effects) < 1e300, effects, np.nan))

    def _doing(self, step: str) -> AbstractContextManager[None]:
        self.log.say(text := f"{step}, {self.log.evaluations:,} evaluations")
        return progress.doing(text)

    def better_plan(self) -> Floats | None:
        # From a plan that breaks a rule, the estimates' own choice gives a first answer soon.
        is_broken = self.score[VIOLATION] > 0 and not self.scorer.incumbents.best < np.inf
        if is_broken and (first := self._best(np.nan_to_num(self.effects))) is not None:
            self.tried.append(first)
            if self._is_better(first):
                return first
        while len(self.tried) <= _MOST_FAILURES:
            hoped = np.where(self.is_measured, self.effects, self.effects - self.doubt * self.sizes)
            for option in np.flatnonzero(np.isnan(hoped))[:1].tolist():
                self._measure(option)
            if np.isnan(hoped).any():
                continue
            if (plan := self._best(hoped)) is None:
                return None
            options = self.task.space.chosen(plan)
            if hoped[options].sum() >= 0 and self.score[VIOLATION] == 0:
                if self.doubt >= (_MOST_DOUBT if self.budget.limit else _ENOUGH_DOUBT):
                    return None
                self.doubt *= 2
            elif len(unmeasured := options[~self.is_measured[options]]):
                self._measure(int(unmeasured[np.argmax(self.sizes[unmeasured])]))
            elif self._is_better(plan):
                return plan
            else:
                self.tried.append(plan)
        return None

    def _best(self, effects: Floats) -> Floats | None:
        """Of the plans that have not been tried."""
        space = self.task.space
        rows = np.zeros((len(self.tried), len(effects)))
        np.put_along_axis(rows, space.chosen(np.array(self.tried)), 1.0, axis=1)
        allowed, most = effects < np.inf, [len(self.plan) - 1] * len(rows)
        return cheapest_plan(space, np.where(allowed, effects, 0.0), allowed, rows, most)

    def _measure(self, option: int) -> None:
        with self._doing("Measuring one change"):
            value = self.scorer(self.changed[[option]], self.plan)[0, VALUE]
        # Beside a plan with no value, each one's own stands for its effect.
        effect = value - (self.score[VALUE] if self.score[VALUE] < np.inf else 0.0)
        if 0 < self.sizes[option] < np.inf and effect < np.inf:
            self.doubt = max(self.doubt, (self.effects[option] - effect) / self.sizes[option])
        self.effects[option], self.is_measured[option] = effect, True

    def _is_better(self, plan: Floats) -> bool:
        with self._doing("Confirming a plan"):
            return is_better(self.scorer(plan[None], self.plan)[0], self.score)
