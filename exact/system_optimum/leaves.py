"""A small node of the branch and bound: each of its plans is cut off, bounded or scored."""

import math
from collections.abc import Callable, Iterable, Iterator

import numpy as np

from ...evaluation.evaluator import VALUE
from ...evaluation.scoring import batch_size
from ...models.arrays import Floats, Ints
from ...solvers.kernel.plans import Options, start_odometer
from ...solvers.running.interrupts import Stopped
from .cut_pool import CUTS_AT_ONCE, PLANS_AT_ONCE, CutPool
from .screening import Batch, Screened, screen

BLOCK = 64
# In plans ruled out: the most credit, and what each plan adds so that cuts are tried again.
_CREDIT, _CUT_INCOME = 100.0, 0.05
# So many cuts are tried before any has paid.
_FIRST_CUTS = 20.0
# A cut costs one plan, these microseconds, and one more for each cut that is already in the pool.
_CUT_OVERHEAD = 2000
# The own bounds' weight follows the plans, so that this share of the worse ones needs a score.
_FIRST_WEIGHT, _LEAST_WEIGHT, _MOST_WEIGHT, _MISSED = 16.0, 8.0, 512.0, 0.04
# A plan's own bound loses about this many times the cuts' gap, divided by its weight.
_LOSS = 6.0
# Own bounds that leave this share of the gap go about so many times as fast as a proof.
_STEP, _SPEED = 1 / 6, 3.0


class Leaves:
    """`report` takes each new bound of the node in hand, and raises `Stopped` when time is up."""

    def __init__(self, pool: CutPool, report: Callable[[float], None]) -> None:
        self.task, self.budget, self.log = pool.task, pool.budget, pool.log
        self.pool, self.report, self.space = (pool, report, pool.task.space)
        self.tree = pool.tree
        self.tools = self.task.evaluator, pool.relaxation
        self.cut_credit, self.plan_bound_credit = _FIRST_CUTS, _CREDIT
        self.weight = _FIRST_WEIGHT
        self.settled: set[bytes] = set()
        # The seconds that each plan of the last block took.
        self.pace = 0.0

    def settle(self, options: Options, kept: Ints, rival: float) -> float:
        """Returns a bound for the plans that are left, which it does only above `rival`."""
        chosen, least = self._listed(options, kept)
        order = np.argsort(least, kind="stable")
        start = 0
        while start < len(order) and not self.tree.prunes(least[order[start]]):
            has_gap = math.isfinite(self.tree.cutoff() - least[order[start]])
            if has_gap and self._is_out_of_reach(int(np.sum(least < self.tree.cutoff())) - start):
                self.pool.is_pressed = True
                return self._raise_the_least(chosen[np.sort(order[start:])], rival)
            # In the order of listing, each plan is like the last, whose solve starts its own.
            block, began = (
                np.sort(order[start : start + max(start // 4, BLOCK)]),
                self.budget.seconds,
            )
            survivors = self.pool.survivors(chosen[block], self.pool.cuts)[0]
            self._work_through(survivors, least[order[start]])
            start, self.pace = start + len(block), (self.budget.seconds - began) / len(block)
        return math.inf

    def _listed(self, options: Options, kept: Ints) -> tuple[Ints, Floats]:
        listed: list[Ints] = [np.empty((0, len(self.space.genes)), np.int32)]
        bounds: list[Floats] = [np.empty(0)]
        for plans in self.space.listing(PLANS_AT_ONCE, start_odometer(options), options):
            chosen = kept[options.first[:-1] + plans.astype(int)].astype(np.int32)
            chosen, bound = self.pool.survivors(chosen, self.pool.cuts[-CUTS_AT_ONCE:])
            if self.budget.is_over():
                raise Stopped
            listed.append(chosen)
            bounds.append(bound)
        return np.vstack(listed), np.concatenate(bounds)

    def _is_out_of_reach(self, count: int) -> bool:
        """The first plans are the hardest, so their pace is trusted only after half of the time."""
        left = self.budget.seconds_left
        return count > BLOCK and left < self.budget.seconds and left < count * self.pace

    def _work_through(self, chosen: Ints, bound: float) -> None:
        """Rule each plan out by a cut or by its own bound, or else score it.

        A bound costs nearly as much as a score. So each kind has a credit, and is used only while
        it pays for itself.
        """
        batches = (
            self._batch(
                plans, self.tree.cutoff() if self.plan_bound_credit > 0 else None, self.weight
            )
            for plans in self._uncut(chosen, bound)
        )
        for batch, plan_bounds, is_scored, scores in self._screened(batches):
            ruled_out = len(plan_bounds) - len(scores)
            gain = 0.02 * len(plan_bounds) if batch.aim is None else ruled_out - len(scores)
            self.plan_bound_credit = min(self.plan_bound_credit + gain, _CREDIT)
            if batch.aim is not None:
                missed = np.count_nonzero(scores[:, VALUE] > batch.aim) - _MISSED * len(plan_bounds)
                weight = self.weight * 1.5 ** np.clip(missed / math.sqrt(len(plan_bounds)), -1, 1)
                self.weight = float(np.clip(weight, _LEAST_WEIGHT, _MOST_WEIGHT))
            self.tree.prunes(plan_bounds[~is_scored].min(initial=math.inf))
            self.settled.update(plan.tobytes() for plan in batch.chosen)
            self.report(bound)

    def _uncut(self, chosen: Ints, bound: float) -> Iterator[Ints]:
        """In batches, the plans that no new cut rules out."""
        waiting: list[Ints] = []
        pool, size = self.pool, batch_size(self.task.evaluator)
        chosen = self._unsettled(chosen)
        while len(chosen):
            first = chosen[0]
            if self.cut_credit > 0:
                self.report(bound)
                known, before = len(pool.cuts), len(chosen)
                pool.cut_at(pool.shares(chosen[:1])[0])
                chosen = pool.survivors(chosen, pool.cuts[known:])[0]
                price = 1 + (_CUT_OVERHEAD + known) / self.task.evaluator.work
                gain = before - len(chosen) - price
                self.cut_credit = min(self.cut_credit + gain, _CREDIT)
                if not len(chosen) or (chosen[0] != first).any():
                    continue
            waiting.append(first)
            chosen = chosen[1:]
            self.cut_credit += _CUT_INCOME
            if len(waiting) == size:
                yield np.array(waiting)
                waiting = []
        if waiting:
            yield np.array(waiting)

    def _raise_the_least(self, chosen: Ints, rival: float) -> float:
        """With no time for a proof, the plans that hold the bound down get closer bounds.

        If there is no time for a bound of its own each, cuts come first, as one lifts many plans.
        """
        pool, size = self.pool, batch_size(self.task.evaluator)
        chosen = self._unsettled(chosen)
        bounds, is_cut = pool.bounds(chosen, pool.cuts), np.zeros(len(chosen), bool)
        first_gap = self.tree.cutoff() - bounds.min(initial=math.inf)
        while not self.tree.prunes(least := float(bounds.min(initial=math.inf))):
            self.report(least)
            if least > rival:
                return least
            room, lowest = _STEP * (self.tree.cutoff() - least), np.argmin(bounds, keepdims=True)
            aim, weight = self.tree.cutoff() - room, min(_LOSS * first_gap / room, _MOST_WEIGHT)
            waiting = np.flatnonzero(bounds < aim)
            is_crowded = len(waiting) * self.pace / _SPEED > self.budget.seconds_left
            if is_crowded and not is_cut[lowest]:
                known, is_cut[lowest] = len(pool.cuts), True
                pool.cut_at(pool.shares(chosen[lowest])[0])
                bounds = np.maximum(bounds, pool.bounds(chosen, pool.cuts[known:]))
                continue
            taken = lowest if is_crowded else waiting
            parts = np.array_split(taken, -(-len(taken) // size))
            batches = (self._batch(chosen[part], aim, weight) for part in parts)
            for part, (_, plan_bounds, is_scored, _) in zip(
                parts, self._screened(batches), strict=True
            ):
                bounds[part] = np.where(is_scored, math.inf, plan_bounds)
                self.settled.update(plan.tobytes() for plan in chosen[part[is_scored]])
                self.report(min(bounds.min(), self.tree.cutoff()))
        return math.inf

    def _unsettled(self, chosen: Ints) -> Ints:
        is_open = np.array([plan.tobytes() not in self.settled for plan in chosen], bool)
        return np.asarray(chosen[is_open])

    def _batch(self, chosen: Ints, aim: float | None, weight: float) -> Batch:
        designs = self.space.decode((chosen - self.space.options.first[:-1]).astype(float))
        return Batch(chosen, self.pool.shares(chosen), designs, aim, weight)

    def _screened(self, batches: Iterable[Batch]) -> Iterator[Screened]:
        """Each score goes to the incumbents, and checks the bounds that its plan had."""
        for screened in self.task.workers.map(screen, self.tools, batches):
            batch, plan_bounds, is_scored, scores = screened
            self.log.evaluations += len(scores)
            self.tree.incumbents.offer(batch.designs[is_scored], scores)
            self.task.audit(plan_bounds[is_scored], scores[:, VALUE])
            self.pool.audit(batch.chosen[is_scored], scores, self.pool.cuts[-CUTS_AT_ONCE:])
            yield screened
