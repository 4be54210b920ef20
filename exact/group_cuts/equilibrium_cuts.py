"""A cut under any weighted sum of an equilibrium's times and flows, from two equilibria.

With W the total cost, B Beckmann's objective, V(d) its least value for the trips d, and any α ≥ 0
and M > 0, the weights p on the pairs' times and f on the links' flows have

    p·t + f·x  ≥  min over flows of (α W + f·x + M B)  −  M V(d − (p − α d) / M).

The first term is convex in the capacities, and its dual is linear in them. The second is at most
Beckmann's objective at any feasible flows, which lies under a chord in each capacity. So the cut is
valid at any accuracy of the two. docs/bounds.md derives it.
"""

import math
from typing import NamedTuple

import numpy as np

from ...models.arrays import Floats
from ...models.delay import BPR
from ...solvers.kernel.curves import compile_curve
from ...solvers.kernel.router import Flows, Start
from ..capacity_roads import SLIVER, CapacityRoads

# M lies within these multiples of the weights' own size, and changes by at most the last factor.
_LEAST_PENALTY, _MOST_PENALTY, _MOST_CHANGE = 1e-3, 1e6, 4.0
_ROUNDING, _MOST_ITERATIONS = 1e-13, 100


class Tuning(NamedTuple):
    """α and the penalty M, as multiples of the weights' own size. NaN leaves α to be chosen."""

    common: float = math.nan
    penalty: float = 0.0


class Piece(NamedTuple):
    """The sum is at least `constant` + `slope` @ (the capacities that the design sets)."""

    constant: float
    slope: Floats
    # By such link: the first term's fall with its capacity, that term's curvature at fixed flows,
    # and what its being undecided costs the cut.
    gain: Floats
    curvature: Floats
    loss: Floats
    # What a better tuning should add, and that tuning.
    expected_rise: float
    tuning: Tuning


class EquilibriumCuts:
    """Each solve starts from the last. `restart` goes back to one start that all workers share."""

    def __init__(self, roads: CapacityRoads, shares: Floats) -> None:
        self.roads, self._curve = roads, compile_curve(BPR)
        self.moving = np.flatnonzero(roads.added.any(axis=1))
        self.base, self.added = roads.capacity[self.moving], roads.added[self.moving]
        self._has_trips = roads.volumes > 0
        self._free_cost = roads.inputs[:, 0] + roads.surcharge
        self._last: dict[str, tuple[Start, Floats]] = {}
        self._shared: dict[str, tuple[Start, Floats]] = {}
        self.typical = self.response(shares, 1e-3)
        self._total_cost = float(roads.volumes @ self.typical.least)
        self.share_starts()

    def share_starts(self) -> None:
        self._shared = dict(self._last)

    def restart(self) -> None:
        self._last = dict(self._shared)

    def response(self, shares: Floats, gap: float) -> Flows:
        """The equilibrium itself, at capacities that may lie between those of plans."""
        roads, capacity = self.roads, self.base + self.added @ shares
        for least in (0.0, SLIVER * roads.inputs[self.moving, 1]):
            at = np.maximum(capacity, least)
            flows = self._solve("true", roads.volumes, at, 1.0, roads.surcharge, gap)
            if flows.gap < math.inf:
                break
        return flows

    def cut(
        self,
        weights: tuple[Floats, Floats],
        shares: Floats,
        ranges: Floats,
        tuning: Tuning,
        error: float,
    ) -> Piece | None:
        """It holds for capacities within their `ranges`. It may give up about `error`."""
        roads, moving, (on_time, on_flow), (least, most) = self.roads, self.moving, weights, ranges
        trips, (free_flow_time, widest, b, power) = roads.volumes, roads.inputs.T
        per_trip = np.divide(on_time, trips, out=np.zeros(len(trips)), where=self._has_trips)
        size = max(np.abs(per_trip).max(), np.abs(on_flow) @ self.typical.flow / self._total_cost)
        if not size > 0 or (on_time[~self._has_trips] < 0).any():
            return None
        common = max(on_time.sum() / trips.sum(), 0.0)
        common = common if math.isnan(tuning.common) else tuning.common * size
        # No pair's trips and no link's cost may turn negative.
        is_rewarded = (on_flow < 0) & roads.is_ever_open
        with np.errstate(divide="ignore"):
            reward = (-on_flow[is_rewarded] / self._free_cost[is_rewarded]).max(initial=0)
        floor = max(max(per_trip.max(), reward) * (1 + 1e-9) - common, _LEAST_PENALTY * size)
        penalty = float(max(tuning.penalty * size, floor))
        if penalty == math.inf:
            return None
        gap = float(min(max(error / ((common + penalty) * self._total_cost), 1e-14), 1e-2))

        # The second term. A link that may be closed carries nothing.
        capacity, span = self.base + self.added @ shares, np.where(most > least, most - least, 1.0)
        is_sure, own_power, own_widest = least > 0, power[moving], widest[moving]
        ends = [
            (own_widest / np.where(is_sure, capacities, own_widest)) ** own_power
            for capacities in ranges
        ]
        chord_slope = (ends[1] - ends[0]) / span
        chord = ends[0] + chord_slope * (capacity - least)
        effective = np.where(is_sure, own_widest * chord ** (-1 / np.maximum(own_power, 1e-9)), 0.0)
        fewer = trips * (1 - (per_trip - common) / penalty)
        second = self._solve("second", fewer, effective, 1.0, roads.surcharge, gap)
        if second.gap == math.inf:
            # Without such links some trips have no route. M = 0 needs no second term.
            common, penalty = float(per_trip[self._has_trips].min()), 0.0
            if not common > 0 or reward > common * (1 + 1e-9):
                return None
        rest = (on_time - common * trips) * (~self._has_trips | (penalty == 0))
        delay = free_flow_time * b / (power + 1) * second.flow * (second.flow / widest) ** power
        own_delay = delay[moving] * is_sure
        potential = self._free_cost @ second.flow + delay.sum() + own_delay @ (chord - 1)

        # The first term.
        weight = common + penalty
        steeper = 1 + common * power / weight
        priced = np.where(most > 0, np.maximum(capacity, SLIVER * most), 0.0)
        surcharge = np.maximum(roads.surcharge + on_flow / weight, -free_flow_time)
        first = self._solve("first", trips, priced, steeper, surcharge, gap)
        if first.gap == math.inf:
            return None
        at = widest.copy()
        at[moving] = np.where(most > 0, priced, 1.0)
        congestion = free_flow_time * b * (first.flow / at) ** (power + 1)
        gain = weight * steeper * power / (power + 1) * congestion
        dual = weight * (trips @ first.least)
        constant = dual - gain @ at + gain[moving] @ at[moving] - _ROUNDING * dual
        constant -= penalty * (potential - own_delay @ (chord_slope * capacity))
        constant += rest @ roads.empty if rest.any() else 0.0
        slope = -gain[moving] - penalty * own_delay * chord_slope
        curvature = gain[moving] * (own_power + 1) / at[moving]
        between = own_delay * (chord - (own_widest / at[moving]) ** own_power)
        loss = np.where(
            is_sure, between, gain[moving] / weight * at[moving] * (1 - capacity / span)
        )
        loss = np.maximum(loss, 0.0)
        if penalty == 0:
            return Piece(constant, slope, gain[moving], curvature, loss, 0.0, tuning)

        # The cut is concave in α and M. It loses about L / M to the difference, G M to fractions.
        free, delays = self._free_cost @ first.flow, congestion * at
        by_common = free + delays.sum() - trips @ second.least
        by_penalty = free + delays @ (1 / (power + 1)) - potential - (trips - fewer) @ second.least
        closed = np.where(is_sure, 0.0, gain[moving] / weight * at[moving]).sum()
        fractions = max(between.sum() + closed, -by_penalty * 1.1, _ROUNDING * self._total_cost)
        change = np.clip(math.sqrt(1 + by_penalty / fractions), 1 / _MOST_CHANGE, _MOST_CHANGE)
        better = min(max(weight * change - common, floor), _MOST_PENALTY * size)
        by_common -= by_penalty * (better == floor and floor > _LEAST_PENALTY * size)
        step = np.clip(by_common * penalty / max(delays @ power, 1e-300), -common, size / 4)
        expected_rise = by_penalty * (better - penalty) / max(change, 1) + by_common * step / 2
        better = 0.0 if better == floor else better
        tuning = Tuning(float((common + step) / size), float(better / size))
        return Piece(constant, slope, gain[moving], curvature, loss, expected_rise, tuning)

    def _solve(
        self,
        name: str,
        trips: Floats,
        capacity: Floats,
        steeper: Floats | float,
        surcharge: Floats,
        gap: float,
    ) -> Flows:
        roads, router = self.roads, self.roads.router
        inputs, surcharge = roads.inputs.copy(), np.where(roads.is_ever_open, surcharge, np.inf)
        inputs[:, 2] *= steeper
        inputs[self.moving, 1] = np.where(capacity > 0, capacity, 1.0)
        surcharge[self.moving[~(capacity > 0)]] = np.inf
        start, before = self._last.get(name) or self._last.get("true") or (None, trips)
        if start is not None and before is not trips:
            start = router.rescaled(start, trips / np.where(self._has_trips, before, 1.0))
        flows = router.equilibrium(
            trips, self._curve, inputs, surcharge, gap, start, _MOST_ITERATIONS
        )
        if flows.start is not None and flows.gap < math.inf:
            self._last[name] = flows.start, trips
        return flows
