"""A lower bound on travel cost under BPR delays, which is linear in the design.

Take any price λ for each link. Whatever the flows, their total cost is at least

    Σ trips × least price of a route − Σ links max over flow (λ × flow − flow × cost(flow)),

and under BPR each link's maximum is proportional to its capacity. With the marginal costs of a
system optimum as prices, the bound is that optimum less its duality gap. It holds for every
design, however loosely the optimum was solved.
"""

from dataclasses import dataclass, field
from itertools import takewhile
from typing import NamedTuple

import casadi as ca
import numpy as np

from ...models.arrays import Flags, Floats
from ...models.delay import BPR
from ..evaluation.bilevel import Bilevel
from ..evaluation.space import Space
from ..evaluation.symbolic import linear_form
from ..kernel.curves import compile_curve
from ..kernel.router import Start
from ..responders.responder import Responder

# Looser gaps give weaker bounds sooner. Any gap gives a valid one.
_GAP, _FLOOR_GAP = 3e-3, 2e-3
_EQUILIBRIUM_WEIGHT = 8.0
# An unbuilt link is priced with this share of its capacity, which gives it a useful price.
_SLIVER = 0.01


class Cut(NamedTuple):
    """objective ≥ constant + Σ `by_option` of the plan's options."""

    constant: float
    by_option: Floats


@dataclass
class Relaxation:
    """The objective is at least `weight` × total cost + a term that is linear in the options."""

    responder: Responder
    weight: float
    linear: Cut
    # The curve's inputs for each link, and a constant cost that takes in any term in its flow.
    inputs: Floats
    surcharge: Floats
    # The surcharge that travellers see.
    own_surcharge: Floats
    # Usable capacity is `capacity` + `added` @ (1 for each chosen option).
    capacity: Floats
    added: Floats
    is_ever_open: Flags
    # Whether all trips weigh alike. If not, the bound holds but prunes little.
    is_tight: bool
    _start: Start | None = field(default=None, init=False)
    _floor_start: Start | None = field(default=None, init=False)

    def cut(self, shares: Floats) -> Cut:
        """The bound that is tightest near these shares of the options, which may be fractions."""
        responder = self.responder
        inputs = self.inputs.copy()
        inputs[:, 1] = np.maximum(self.capacity + self.added @ shares, _SLIVER * inputs[:, 1])
        surcharge = np.where(self.is_ever_open, self.surcharge, np.inf)
        flows = responder.router.equilibrium(
            responder.volumes, compile_curve(BPR, True), inputs, surcharge, _GAP, self._start
        )
        if flows.gap == np.inf:
            return Cut(-np.inf, np.zeros_like(shares))
        self._start = flows.start
        free_flow_time, capacity, b, power = inputs.T
        # At its own marginal cost, a link's maximum is reached at the flow that it has.
        gain = free_flow_time * b * power * (flows.flow / capacity) ** (power + 1)
        constant = responder.volumes @ flows.least - gain @ self.capacity
        return Cut(
            self.weight * float(constant) + self.linear.constant,
            self.linear.by_option - self.weight * gain @ self.added,
        )

    def floor(self, shares: Floats, cutoff: float) -> float:
        """A bound for one plan alone, which is far closer than its cut.

        Minimize total cost + k × Beckmann's objective. The equilibrium does no worse on the second
        term, so it does no better on the first, up to the duality gap. That gap is closed only as
        far as it takes to pass `cutoff`.
        """
        responder, pull = self.responder, 1 + _EQUILIBRIUM_WEIGHT
        capacity = self.capacity + self.added @ shares
        inputs = self.inputs.copy()
        inputs[:, 1] = np.where(capacity > 0, capacity, 1.0)
        free_flow_time, _, b, power = self.inputs.T
        inputs[:, 2] = b * (1 + power / pull)
        surcharge = (self.surcharge + _EQUILIBRIUM_WEIGHT * self.own_surcharge) / pull
        surcharge[capacity <= 0] = np.inf
        linear, gap = self.linear.constant + self.linear.by_option @ shares, _FLOOR_GAP
        while True:
            flows = responder.router.equilibrium(
                responder.volumes, compile_curve(BPR), inputs, surcharge, gap, self._floor_start
            )
            if flows.gap > gap:
                return -np.inf
            self._floor_start = flows.start
            time = free_flow_time * (1 + b * (flows.flow / inputs[:, 1]) ** power)
            estimate = self.weight * flows.flow @ (time + self.surcharge) + linear
            per_gap = self.weight * pull * (responder.volumes @ flows.least)
            gap = 0.7 * (estimate - cutoff) / per_gap if per_gap else 0.0
            if estimate - per_gap * flows.gap >= cutoff or not gap > 1e-6:
                return float(estimate - per_gap * flows.gap)


def relaxation_of(bilevel: Bilevel, space: Space) -> Relaxation | None:
    """The relaxation, if the model as edited meets its assumptions.

    They are: one BPR equilibrium, where the design sets only capacities and what is open, both
    linearly; and an objective that is linear in the design, the flows and the trip times, and
    rises with every trip time. Constraints on the response are left out, which only weakens it.
    """
    congested = [it for it in bilevel.swayed if it.block.follower.is_congested]
    if len(space.reals) or len(congested) != 1 or congested[0].block.curve != BPR:
        return None
    follower, size = congested[0], len(bilevel.design)
    responder, links = follower.responder, follower.responder.link_count
    design = ca.SX.sym("design", size)
    objective = linear_form(bilevel.objective, bilevel.symbols)
    stated = responder.inputs.function(design)
    table = ca.reshape(stated, -1, links).T
    usable = linear_form(table[:, 1] * table[:, -1], design)
    is_open = linear_form(table[:, -1], design)
    if not (objective and usable and is_open) or ca.depends_on(table[:, [0, 2, 3, 4]], design):
        return None

    earlier = takewhile(lambda other: other is not follower, bilevel.swayed)
    start = size + sum(other.responder.output_count for other in earlier)
    factors = objective[0][0]
    on_time, on_flow = np.split(factors[start : start + len(responder.volumes) + links], [-links])
    on_rest = (
        np.count_nonzero(factors[size:]) - np.count_nonzero(on_time) - np.count_nonzero(on_flow)
    )
    has_trips = responder.volumes > 0
    weight = float((on_time[has_trips] / responder.volumes[has_trips]).min(initial=np.inf))
    if on_rest or not 0 < weight < np.inf or on_time.min() < 0 or not np.isfinite(factors).all():
        return None

    base, by_option = space.as_linear()
    constants = responder.table(responder.inputs(base))
    free_flow_time, own = constants[:, 0], constants[:, 4]
    surcharge = own + on_flow / weight
    open_now, opened = is_open[1] + is_open[0] @ base, is_open[0] @ by_option
    capacity, added = usable[1] + usable[0] @ base, usable[0] @ by_option
    # `open` must be 0 or 1 in every plan, or else capacity × open is not the usable capacity.
    is_whole = (opened == np.round(opened)).all() and (open_now == np.round(open_now)).all()
    least_open, most_open = space.extremes(open_now, opened)
    least_capacity, most_capacity = space.extremes(capacity, added)
    is_sound = is_whole and least_open.min() >= 0 and most_open.max() <= 1
    if not is_sound or min(least_capacity.min(), constants[:, [0, 2, 3]].min()) < 0:
        return None
    if (free_flow_time + surcharge < -1e-12 * own).any():
        return None

    # Weight beyond the common one is bounded by each trip's cost on empty roads.
    is_ever_open = most_capacity > 0
    empty = responder.router.least_costs(np.where(is_ever_open, free_flow_time + own, np.inf))
    constant = (
        objective[1][0] + factors[:size] @ base + (on_time - weight * responder.volumes) @ empty
    )
    if not np.isfinite(constant):
        return None
    inputs = constants[:, :4].copy()
    inputs[:, 1] = np.where(is_ever_open, most_capacity, 1.0)
    surcharge = np.maximum(surcharge, -free_flow_time)
    linear = Cut(float(constant), factors[:size] @ by_option)
    is_tight = np.allclose(on_time, weight * responder.volumes, rtol=1e-9, atol=0)
    return Relaxation(
        responder, weight, linear, inputs, surcharge, own, capacity, added, is_ever_open, is_tight
    )
