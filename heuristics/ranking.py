"""A search for when each equilibrium takes many seconds: rank by estimates, and confirm few.

Around the plan in hand, each change of one gene has an effect, and effects are taken to add up.
They start as estimates from one adjoint. Each is then given the benefit of its doubt, and only the
changes in the best plan on those terms are measured, by warm solves.
"""

from contextlib import AbstractContextManager, suppress

import numpy as np

from ..models.arrays import Floats
from ..models.errors import InputError
from ..solvers.evaluation.evaluator import SEARCH_GAP, VALUE, VIOLATION
from ..solvers.evaluation.scoring import Scorer
from ..solvers.run import Found, Run
from ..solvers.running import progress
from ..solvers.running.interrupts import Stopped
from ..solvers.running.workers import Workers
from ..solvers.shortcuts import Declined
from .climb import cheapest_plan
from .local_search import improve_genes, is_better

# An estimate is first doubted by this share of its size. The doubt doubles until it is the second
# share, or under a time limit the third.
_LEAST_DOUBT, _ENOUGH_DOUBT, _MOST_DOUBT = 0.25, 1.0, 4.0
# Around one plan, so many others may disappoint before its search ends.
_MOST_FAILURES = 12


def ranked_search(run: Run) -> Found:
    if len(run.space.reals):
        raise InputError(
            f"the method rank takes whole numbers alone, and {run.space.real_names[0]} is "
            "continuous. Use the method ga or ipopt."
        )
    if run.space.is_empty:
        return Found("rank", bound=np.inf)
    scorer = Scorer(
        run, max(SEARCH_GAP, *(it.responder.finest_gap for it in run.bilevel.followers), 0)
    )
    # Its solves come one after another, and each has all the cores already.
    run.workers = Workers()
    start = run.bilevel.design.do_nothing if run.start is None else run.start
    with suppress(Stopped):
        plan = run.space.encode(start)
        scorer(plan[None], plan)
        while len(plan) and (better := _Neighbourhood(scorer, plan).better_plan()) is not None:
            plan = better
        # The estimates know nothing of constraints on the response, or of projects that interact.
        if len(plan) and (run.time_limit or not run.bilevel.is_on_whole_numbers.all()):
            improve_genes(scorer, plan)
    return Found("rank", list(scorer.incumbents.designs), algorithm="ranking by derivatives")


class _Neighbourhood:
    def __init__(self, scorer: Scorer, plan: Floats) -> None:
        self.scorer, self.plan, self.run, space = scorer, plan, scorer.run, scorer.run.space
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
        run, design = self.run, self.run.space.decode(self.plan[None])[0]
        effects = np.full(len(self.changed), np.nan)
        if run.ranking is not None:
            with suppress(Declined), self._doing("Ranking the changes"):
                responses = run.evaluator.responses_to(design, self.scorer.gap)
                effects = run.ranking.effects(design, responses, run.space.decode(self.changed))
        return np.where(self.is_measured, 0.0, np.where(np.abs(effects) < 1e300, effects, np.nan))

    def _doing(self, task: str) -> AbstractContextManager[None]:
        self.run.say(text := f"{task}, {self.run.evaluations:,} evaluations")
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
            options = self.run.space.chosen(plan)
            if hoped[options].sum() >= 0 and self.score[VIOLATION] == 0:
                if self.doubt >= (_MOST_DOUBT if self.run.time_limit else _ENOUGH_DOUBT):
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
        space = self.run.space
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
