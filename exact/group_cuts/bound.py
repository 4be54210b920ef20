"""The bound of one node of a search over plans, from cuts on the equilibria's times and flows.

The cuts are tangents of a convex function of the options' shares. Diagonal Newton steps lead to its
least value within the node, and a priced knapsack turns each cut into a bound.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ...evaluation.task import Task
from ...followers.capabilities import WardropEquilibrium
from ...models.arrays import Flags, Floats
from ...solvers.kernel.knapsack import cheapest_shares
from ...solvers.kernel.plans import Options
from ...solvers.shortcuts import Declined
from ..capacity_roads import Cut, basis_of, capacity_roads
from ..tangents import Tangents
from .equilibrium_cuts import EquilibriumCuts, Tuning

_STEPS_AT_ROOT, _STEPS_AT_NODE = 40, 3
# As shares of the way from a node's bound to the cutoff: the equilibria's error, and the least
# gain that is worth another step.
_ERROR, _WORTH_A_STEP = 0.03, 0.15
# Rerouting makes the function flatter than it is at fixed flows.
_FLATTER = 0.85


class Region(NamedTuple):
    """A node: its options, and where its parent's search ended."""

    allowed: Flags
    shares: Floats
    # By equilibrium: the `Tuning` of the objective's cuts, then the penalty of the constraints'.
    tunings: Floats


class Bounded(NamedTuple):
    # Every feasible plan has at least this cut's value. It is −inf at options that it leaves out.
    cut: Cut
    region: Region
    # By gene: what its being undecided costs the bound.
    losses: Floats


class GroupBound:
    """Raises `Declined` unless the design sets capacities linearly, and the objective is convex."""

    def __init__(self, task: Task) -> None:
        bilevel, space, basis = task.bilevel, task.space, basis_of(task)
        self.options, self._base, self._by_option = space.options, basis.base, basis.by_option
        self.first, self.sizes = space.options.first[:-1], space.sizes
        self.gene_of = np.repeat(np.arange(len(self.sizes)), self.sizes)
        self._size = len(bilevel.design)
        is_covered = np.arange(bilevel.symbols.numel()) < self._size
        is_covered[space.helpers] = False
        is_read, offered = bilevel.reads(), []
        for at, (follower, span) in enumerate(zip(bilevel.dependent, bilevel.spans, strict=True)):
            if follower.responder.offers(WardropEquilibrium) and is_read[span].any():
                roads = capacity_roads(task, at, basis)
                middle = span.start + len(roads.volumes)
                offered.append((roads, slice(span.start, middle + len(roads.capacity))))
                is_covered[offered[-1][1]] = True
        if not offered:
            raise Declined("the leader reads no built-in equilibrium")
        self.tangents = Tangents(bilevel, is_covered, space.tabled_rows, space.helpers)

        everything = np.ones(len(self.gene_of), bool)
        shares = self._nearest(everything, 1 / self.sizes[self.gene_of])
        self._parts = [(EquilibriumCuts(roads, shares), span) for roads, span in offered]
        if any(cuts.typical.gap == math.inf for cuts, _ in self._parts):
            raise Declined("some pair has no route in any plan")
        self.root = Region(everything, shares, np.tile([*Tuning(), 0.0], (len(offered), 1)))
        self._point = np.zeros(len(is_covered))
        self._constant_tangents = None
        if self.tangents.effort == 1:
            self._constant_tangents = self.tangents.at(self._point)

        added = np.vstack([cuts.added for cuts, _ in self._parts])
        self._least = np.concatenate([cuts.base for cuts, _ in self._parts])
        self._added, self._ends = added, np.cumsum([len(cuts.base) for cuts, _ in self._parts])[:-1]
        mean = (np.add.reduceat(added, self.first, axis=1) / self.sizes)[:, self.gene_of]
        self._centred, self._squares = added - mean, 2 * (added - mean) ** 2
        self._power = 1 + np.concatenate([cuts.roads.inputs[:, 3] for cuts, _ in self._parts]).max()
        spread = np.add.reduceat(np.abs(added - mean), self.first, axis=1)
        self._spread = spread
        self._widest = self._ranges(everything)
        # A chord is exact at both ends, so a cut stays valid for either choice of such a gene.
        is_plain = ((spread > 0).sum(axis=1) == 1) & (np.hstack(self._widest)[0] > 0)
        self._is_exact = ((self.sizes == 2) & ~(spread[~is_plain] > 0).any(axis=0))[self.gene_of]

    def least(self, cut: Cut, allowed: Flags) -> float:
        by_gene = np.minimum.reduceat(np.where(allowed, cut.by_option, np.inf), self.first)
        return float(cut.constant + by_gene.sum())

    def bound(
        self, region: Region, known: float, cutoff: float, is_over: Callable[[], bool] = bool
    ) -> Bounded:
        """It stops once the node is pruned, or further steps would not bring that much nearer."""
        allowed, tunings, is_root = region.allowed, region.tunings.copy(), known == -math.inf
        shares, options = self._nearest(allowed, region.shares), self.options
        covered = allowed | self._is_exact
        ranges = self._widest if covered.all() else self._ranges(covered)
        best, bound = Cut(-math.inf, np.zeros(len(shares))), -math.inf
        losses, prices, mean = np.zeros(len(self._least)), np.zeros(0), None
        for cuts, _ in self._parts:
            cuts.restart()
        for step in range(_STEPS_AT_ROOT if is_root else _STEPS_AT_NODE):
            room = cutoff - max(known, bound)
            made, has_new_row = None, False
            for function, constant, weights in self._tangents(shares):
                if function:
                    found = self._cut(constant, weights, shares, ranges, tunings, math.nan)
                    if has_new_row := found is not None and _at(found[0], shares) > 0:
                        options = _with_row(options, found[0])
                    continue
                # A mean of tangents is under the objective too, and does not jump at a kink.
                tangent = np.append(weights, constant)
                mean = tangent if mean is None else mean + (tangent - mean) / (step + 1)
                made = self._cut(mean[-1], mean[:-1], shares, ranges, tunings, room)
            if made is None:
                break
            cut, gain, curvature, losses, expected_rise = made
            prices = np.append(prices, np.zeros(len(options.lower) - len(prices)))
            # Several rows' prices settle better on the curved problem than on the linear one.
            for tried in (curvature, 0 * curvature)[len(prices) < 2 :]:
                cheapest_shares(options, allowed, cut.by_option, tried, shares, prices)
            priced = _priced(cut, options, prices)
            if (own := self.least(priced, allowed)) > bound:
                best, bound = priced, own
            room = cutoff - bound if cutoff < math.inf else 0.01 * abs(bound)
            worth = _WORTH_A_STEP * room / (10 if is_root else 1)
            is_slow = _at(cut, shares) + expected_rise - bound < worth and not has_new_row
            # The root's first equilibria are rough, as it has no bound yet to size their error by.
            if room <= 0 or (is_slow and (step or not is_root)) or is_over():
                break
            curvature *= self._secant(priced.by_option, gain)
            shares = cheapest_shares(options, allowed, cut.by_option, curvature, shares, prices)
        if is_root:
            for cuts, _ in self._parts:
                cuts.share_starts()
        best = Cut(best.constant, np.where(covered, best.by_option, -np.inf))
        is_open = np.add.reduceat(allowed, self.first, dtype=int) > 1
        spread = self._spread * is_open
        by_gene = (losses / np.maximum(spread.sum(axis=1), 1e-300)) @ spread
        return Bounded(best, Region(allowed, shares, tunings), by_gene)

    def _secant(self, slope: Floats, gain: Floats) -> Floats:
        """What to multiply the curvature by, so that a step follows the power of the capacity.

        A Newton step would overshoot as a capacity falls, and crawl as it rises.
        """
        along, length = (np.add.reduceat(factor * gain, self.first) for factor in (slope, gain))
        ratio = np.clip(1 + along / np.maximum(length, 1e-300), 1e-3, 1e6)
        ratio = np.where((np.abs(ratio - 1) < 1e-6) | (length == 0), 1 + 1e-6, ratio)
        factor = (ratio - 1) / self._power / (1 - ratio ** (-1 / self._power))
        return np.asarray(factor[self.gene_of])

    def _tangents(self, shares: Floats) -> list[tuple[int, float, Floats]]:
        if self._constant_tangents is not None:
            return self._constant_tangents
        self._point[: self._size] = self._base + self._by_option @ shares
        for cuts, span in self._parts:
            flows = cuts.response(shares, 1e-5)
            self._point[span] = np.append(flows.least, flows.flow)
        return self.tangents.at(self._point)

    def _cut(
        self,
        constant: float,
        weights: Floats,
        shares: Floats,
        ranges: list[Floats],
        tunings: Floats,
        room: float,
    ) -> tuple[Cut, Floats, Floats, Floats, float] | None:
        """A cut under a tangent, each option's curvature, each link's loss, and the expected rise.

        `room` is NaN for a constraint, whose size is 1. The tunings are improved in place.
        """
        is_row, on_design = math.isnan(room), weights[: self._size]
        constant += float(on_design @ self._base)
        slope, gain, curvature, loss = parts = np.zeros((4, len(self._least)))
        expected_rise = 0.0
        for (cuts, span), within, tuning, own in zip(
            self._parts, ranges, tunings, np.split(parts, self._ends, axis=1), strict=True
        ):
            if not weights[span].any():
                continue
            on_time, on_flow = np.split(weights[span], [len(cuts.roads.volumes)])
            is_steady = self.tangents.is_linear and not is_row
            start = Tuning(tuning[0] if is_steady else math.nan, tuning[2 if is_row else 1])
            typical = np.abs(weights[span]) @ np.append(cuts.typical.least, cuts.typical.flow)
            error = 1e-4 if is_row else min(_ERROR * room, 1e-2 * typical) / len(ranges)
            if (piece := cuts.cut((on_time, on_flow), shares, within, start, error)) is None:
                return None
            own[:], constant, expected_rise = (
                piece[1:5],
                constant + piece.constant,
                expected_rise + piece.expected_rise,
            )
            tuning[slice(2, 3) if is_row else slice(2)] = piece.tuning[is_row:]
        by_option = on_design @ self._by_option + slope @ self._added
        if not math.isfinite(constant + by_option.sum()):
            return None
        curvature = _FLATTER * curvature @ self._squares
        curvature += 1e-6 * np.abs(by_option).max() or 1.0
        return (
            Cut(constant + float(slope @ self._least), by_option),
            gain @ self._centred,
            curvature,
            loss,
            expected_rise,
        )

    def _nearest(self, allowed: Flags, shares: Floats) -> Floats:
        ones, prices = np.ones(len(shares)), np.zeros(len(self.options.lower))
        return cheapest_shares(self.options, allowed, 0 * ones, ones, shares, prices)

    def _ranges(self, allowed: Flags) -> list[Floats]:
        """By equilibrium: the least and the most capacity of each link that the design sets."""
        least = np.minimum.reduceat(np.where(allowed, self._added, np.inf), self.first, axis=1)
        most = np.maximum.reduceat(np.where(allowed, self._added, -np.inf), self.first, axis=1)
        return np.split(self._least + np.sum([least, most], axis=2), self._ends, axis=1)


def _at(cut: Cut, shares: Floats) -> float:
    return float(cut.constant + cut.by_option @ shares)


def _priced(cut: Cut, options: Options, prices: Floats) -> Cut:
    """The cut with each row added at its price, which raises it at no plan that meets them."""
    limits = np.where(prices > 0, options.upper, np.where(prices < 0, options.lower, 0.0))
    return Cut(cut.constant - float(prices @ limits), cut.by_option + options.usage @ prices)


def _with_row(options: Options, cut: Cut) -> Options:
    first, usage, lower, upper = options
    usage = np.ascontiguousarray(np.column_stack([usage, cut.by_option]))
    return Options(first, usage, np.append(lower, -np.inf), np.append(upper, -cut.constant))
