"""The bound in one node: cuts in the figures, lines in the options, and a knapsack, in turn."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ...evaluation.task import Task
from ...followers.capabilities import LeastCosts
from ...models.arrays import Flags, Floats
from ...solvers.kernel.knapsack import relaxed_knapsack
from ...solvers.shortcuts import Declined
from ...solvers.symbolic.translator import Translator
from ..allowed_options import extremes, gene_of
from ..intervals import require_formulas
from .enclosure import Box, Enclosure, Lines
from .nearness import Nearness
from .option_tables import OptionTables
from .ratios import Extent, Ratios, Tuning
from .reading import Reading
from .services import Services

_MOST_SLOPES = 5_000_000
# Step t is 1 / (t + _FIRST_STEP). The tunings and the rows' multipliers move so many times as far.
_FIRST_STEP, _TUNING_STEP, _MULTIPLIER_STEP = 4, 1.5, 0.7
# A gene's range of costs counts this much towards a split, beside what it is seen to lose.
_RANGE_WEIGHT = 0.03
_MOST_ROWS_WITHOUT_ACCESS = 4


@dataclass
class Warm:
    """All that a node hands down to its children. Any values give valid bounds."""

    reference: Floats
    shares: Floats
    tunings: Floats
    by_function: list[Tuning]
    multipliers: Floats
    prices: Floats


class Bounded(NamedTuple):
    # For each option, a bound on the node's feasible plans that hold it. Past the threshold, it is
    # the threshold.
    with_option: Floats
    # For each gene, how much a split may raise the bound.
    gains: Floats


class AccessBound:
    """Raises `Declined` unless it can read the objective. A row that it cannot read is left out."""

    def __init__(self, task: Task) -> None:
        require_formulas(task)
        bilevel, tables, self.options = task.bilevel, OptionTables(task), task.space.options
        self.enclosure: Enclosure = (
            Nearness(task) if bilevel.offering(LeastCosts) else Services(tables)
        )
        reading = Reading(tables, self.enclosure)
        terms, limits = [reading.terms(bilevel.goal.expr, bilevel.sign)], []
        self.reads_all_rows = True
        for at in sorted(set(range(len(bilevel.rows))) - set(task.space.tabled_rows)):
            _, lower, body, upper = bilevel.rows[at]
            for sign, limit in ((1, upper), (-1, -lower)):
                if limit < math.inf:
                    try:
                        terms.append(reading.terms(body, sign))
                        limits.append(limit + bilevel.slack[at])
                    except Declined:
                        self.reads_all_rows = False
        is_a_knapsack = len(self.options.lower) <= _MOST_ROWS_WITHOUT_ACCESS
        if not (reading.accesses or (terms[0].ratios and is_a_knapsack)):
            raise Declined("the model reads no access, and is no ratio under a few budgets")
        figures = [*reading.accesses, *(variable for variable, _ in reading.tabled)]
        if len(figures) * self.options.first[-1] > _MOST_SLOPES:
            raise Declined("there are too many pairs and options for a table of their slopes")
        self.enclosure.finish()
        translate = Translator(figures)
        self._functions, self._limits = [Ratios(own, translate) for own in terms], limits
        # Every plan has one option of the first gene, which so makes the figure 1.
        self._gene_of = gene_of(self.options)
        tables_by_option = [*(table for _, table in reading.tabled), self._gene_of == 0]
        self._tables = np.array(tables_by_option, float)
        # Microseconds for one step.
        self.work = 150 + self.enclosure.work + sum(20 + own.work for own in self._functions)

    def cold(self) -> Warm:
        shares = 1 / np.diff(self.options.first)[self._gene_of]
        box = self.enclosure.within(shares > 0)
        return Warm(
            np.append((box.lower + box.upper) / 2, self._tables @ shares),
            shares,
            self.enclosure.tunings.copy(),
            [Tuning() for _ in self._functions],
            np.zeros(len(self._limits)),
            np.zeros(len(self.options.lower)),
        )

    def _costs(self, box: Box, weights: Floats, warm: Warm) -> tuple[Floats, Lines]:
        """By option. At any allowed plan they sum to no more than the weighted figures."""
        on_access, on_tables = weights[: len(box.lower)], weights[len(box.lower) :]
        lines = box.lines(on_access, warm.tunings, warm.shares)
        costs = on_access @ lines.slopes + on_tables @ self._tables
        return costs + on_access @ lines.constants * self._tables[-1], lines

    def _extent(self, box: Box, allowed: Flags, warm: Warm) -> Extent:
        def least(weights: Floats) -> float:
            costs = self._costs(box, weights, warm)[0]
            return float(relaxed_knapsack(self.options, allowed, costs, 0 * warm.prices)[0].min())

        lower, upper = (ends.sum(axis=1) for ends in extremes(self.options, allowed, self._tables))
        return Extent(np.append(box.lower, lower), np.append(box.upper, upper), least)

    def __call__(
        self, allowed: Flags, warm: Warm, threshold: float, steps: int, is_over: Callable[[], bool]
    ) -> Bounded:
        """`warm` is improved in place. With no threshold, only the rows are bounded."""
        options, box = self.options, self.enclosure.within(allowed)
        extent = self._extent(box, allowed, warm)
        warm.reference = np.clip(warm.reference, extent.lower, extent.upper)
        warm.shares = np.where(allowed, warm.shares + 1e-9, 0.0)
        warm.shares /= np.bincount(self._gene_of, warm.shares)[self._gene_of]
        cutters = [function.within(extent) for function in self._functions]
        limits = [threshold if threshold < math.inf else 0.0, *self._limits]
        with_option, history = np.where(allowed, -np.inf, np.inf), []
        for turn in range(steps):
            step = 1 / (turn + _FIRST_STEP)
            cuts = [
                cutter(warm.reference, limit, tuning, step)
                for cutter, limit, tuning in zip(cutters, limits, warm.by_function, strict=True)
            ]
            weights, divisor = cuts[0][:2] if threshold < math.inf else (0 * warm.reference, 1.0)
            if len(cuts) > 1:
                rows = np.array([cut.weights * (cut.divisor > 0) for cut in cuts[1:]])
                misses = extent.loose(rows)
                if (misses[0] > 0).any():
                    return Bounded(np.full(len(allowed), np.inf), np.empty(0))
                # Each row weighs as the objective does, by how far both can move.
                widths = np.where(misses[1] > 0, misses[1] - misses[0], np.inf)
                scale = np.ptp(extent.loose(weights)) or 1.0
                weights = weights + (warm.multipliers * scale / widths) @ rows
            costs, lines = self._costs(box, weights, warm)
            least, reply = relaxed_knapsack(options, allowed, costs, warm.prices)
            if divisor > 0:
                below = threshold + least / divisor if threshold < math.inf else -np.inf
                with_option = np.fmax(with_option, np.where(least > 0, threshold, below))
            history.append((costs, reply))
            if with_option.min() >= threshold or is_over():
                break

            figures = np.append(lines.constants + lines.slopes @ reply, self._tables @ reply)
            lines.tune(reply, _TUNING_STEP * step)
            for cut, tuning in zip(cuts, warm.by_function, strict=True):
                if cut.towards is not None:
                    mix = tuning.mix + _TUNING_STEP * step * float(cut.towards @ figures)
                    tuning.mix = min(max(mix, 0.0), 1.0)
            if len(cuts) > 1:
                rise = _MULTIPLIER_STEP * step * rows @ figures / widths
                warm.multipliers = np.maximum(warm.multipliers + rise, 0)
            moved = warm.reference + step * (figures - warm.reference)
            warm.reference = np.clip(moved, extent.lower, extent.upper)
            warm.shares = warm.shares + step * (reply - warm.shares)
        errors = box.errors(weights[: len(box.lower)], lines, warm.shares)
        return Bounded(with_option, errors + self._unrest(allowed, np.array(history)))

    def _unrest(self, allowed: Flags, history: Floats) -> Floats:
        """By gene: what the knapsack gained by changing its reply as the costs changed."""
        mean_cost, mean_reply = history.mean(axis=0)
        gained = mean_cost * mean_reply - history.prod(axis=1).mean(axis=0)
        least, most = extremes(self.options, allowed, mean_cost)
        doubt = np.bincount(self._gene_of, mean_reply * (1 - mean_reply)) / 2 + 0.02
        spans = _RANGE_WEIGHT * doubt * (most - least)
        return np.asarray(np.abs(np.bincount(self._gene_of, gained)) + spans)
