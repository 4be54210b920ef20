"""A lower bound on travel cost under BPR delays, which is linear in the design.

Take any price λ for each link. Whatever the flows, their total cost is at least

    Σ trips × least price of a route − Σ links max over flow (λ × flow − flow × cost(flow)),

and under BPR each link's maximum is proportional to its capacity. With the marginal costs of a
system optimum as prices, the bound is that optimum less its duality gap. It holds for every
design, however loosely the optimum was solved.
"""

from dataclasses import dataclass, field
from functools import cached_property

import casadi as ca
import numpy as np

from ...algebra.pyomo_types import Component
from ...evaluation.task import Task
from ...followers.capabilities import WardropEquilibrium
from ...models.arrays import Floats
from ...models.delay import BPR
from ...solvers.kernel.curves import compile_curve
from ...solvers.kernel.plan_bounds import Blend
from ...solvers.kernel.router import Start
from ...solvers.shortcuts import Declined
from ...solvers.symbolic.compiled import linear_form
from ..capacity_roads import SLIVER, Basis, CapacityRoads, Cut, capacity_roads, design_and_fixed
from .starts import Starts


@dataclass
class Relaxation:
    """The objective is at least `weight` × total cost + a term that is linear in the options."""

    roads: CapacityRoads
    weight: float
    linear: Cut
    # For each link, a constant cost that takes in any term in its flow.
    surcharge: Floats
    # Whether all trips weigh alike. If not, the bound holds but prunes little.
    is_tight: bool
    # How many system optima it has solved.
    solves: int = field(default=0, init=False)
    _start: Start | None = field(default=None, init=False)

    @cached_property
    def _starts(self) -> Starts:
        return Starts(self.roads.router, self.roads.added)

    def __getstate__(self) -> dict[str, object]:
        return {name: own for name, own in vars(self).items() if name != "_starts"}

    def cut(self, shares: Floats, gap: float) -> Cut:
        """The bound that is tightest near these shares of the options, which may be fractions."""
        inputs = self.roads.inputs.copy()
        inputs[:, 1] = np.maximum(
            self.roads.capacity + self.roads.added @ shares, SLIVER * inputs[:, 1]
        )
        surcharge = np.where(self.roads.is_ever_open, self.surcharge, np.inf)
        flows = self.roads.router.equilibrium(
            self.roads.volumes, compile_curve(BPR, True), inputs, surcharge, gap, self._start
        )
        self.solves += 1
        if flows.gap == np.inf:
            return Cut(-np.inf, np.zeros_like(shares))
        self._start = flows.start
        free_flow_time, capacity, b, power = inputs.T
        # At its own marginal cost, a link's maximum is reached at the flow that it has.
        gain = free_flow_time * b * power * (flows.flow / capacity) ** (power + 1)
        constant = self.roads.volumes @ flows.least - gain @ self.roads.capacity
        return Cut(
            self.weight * float(constant) + self.linear.constant,
            self.linear.by_option - self.weight * gain @ self.roads.added,
        )

    def plan_bounds(self, shares: Floats, cutoff: float, weight: float) -> Floats:
        """For each row of `shares`, a bound for that plan alone, which is far closer than its cut.

        Minimize total cost + `weight` × Beckmann's objective. The equilibrium does no worse on the
        second term, so it does no better on the first, up to the duality gap. A greater weight
        gives a closer bound, and needs a closer solve.
        """
        linear = self.linear.constant + shares @ self.linear.by_option
        capacities = self.roads.capacity + shares @ self.roads.added.T
        bounds, last = self.roads.router.plan_bounds(
            self.roads.volumes,
            self._blend(weight),
            capacities,
            cutoff - linear,
            self._starts.nearest(capacities[0]),
        )
        self._starts.add(capacities[-1], last)
        return np.asarray(bounds + linear)

    def _blend(self, weight: float) -> Blend:
        both_weights, inputs = 1 + weight, self.roads.inputs.copy()
        free_flow_time, steeper = inputs[:, 0], 1 + inputs[:, 3] / both_weights
        inputs[:, 2] *= steeper
        surcharge = (self.surcharge + weight * self.roads.surcharge) / both_weights
        by_flow = free_flow_time + self.surcharge - (free_flow_time + surcharge) / steeper
        by_cost, curve = self.weight / steeper, compile_curve(BPR).address
        return Blend(
            curve, inputs, surcharge, by_cost, self.weight * by_flow, self.weight * both_weights
        )


def relaxed(task: Task, goal: Component, basis: Basis) -> Relaxation:
    """Raises `Declined` unless the model as edited meets the assumptions.

    They are: one equilibrium as in `capacity_roads`, and an objective that is linear in the genes,
    the flows and the trip times, and rises with every trip time. Constraints on the response are
    left out, which only weakens the bound.
    """
    bilevel, space, size = task.bilevel, task.space, len(task.bilevel.design)
    offers = list(bilevel.offering(WardropEquilibrium))
    if len(offers) != 1:
        raise Declined(
            f"they need one built-in equilibrium that depends on the design, not {len(offers)}"
        )
    roads, start = (
        capacity_roads(task, offers[0], basis),
        bilevel.spans[offers[0]].start,
    )
    volumes, links = roads.volumes, len(roads.capacity)
    goal = ca.substitute(goal, *design_and_fixed(bilevel))
    if (objective := linear_form(goal, bilevel.symbols)) is None:
        raise Declined("the objective is not linear")
    factors, name = objective[0][0], bilevel.dependent[offers[0]].block.name
    for helper in space.helpers[factors[space.helpers] != 0]:
        raise Declined(
            f"the objective reads the continuous {bilevel.design.variables[helper].name}"
        )
    on_time, on_flow = np.split(factors[start : start + len(volumes) + links], [-links])
    if np.count_nonzero(factors[size:]) > np.count_nonzero(on_time) + np.count_nonzero(on_flow):
        raise Declined(f"the objective reads other outputs than {name}.time and {name}.flow")
    weight = float((on_time[volumes > 0] / volumes[volumes > 0]).min(initial=np.inf))
    if not 0 < weight < np.inf or on_time.min() < 0 or not np.isfinite(factors).all():
        raise Declined("the objective does not worsen with the time of every trip")
    free_flow_time, surcharge = roads.inputs[:, 0], roads.surcharge + on_flow / weight
    if (free_flow_time + surcharge < -1e-12 * np.abs(roads.surcharge)).any():
        raise Declined("a reward for a link's flow outweighs its time")

    # Weight beyond the common one is bounded by each trip's cost on empty roads.
    rest = (on_time - weight * volumes) @ roads.empty
    constant = objective[1][0] + factors[:size] @ basis.base + rest
    linear = Cut(float(constant), factors[:size] @ basis.by_option)
    is_tight = np.allclose(on_time, weight * volumes, rtol=1e-9, atol=0)
    return Relaxation(roads, weight, linear, np.maximum(surcharge, -free_flow_time), is_tight)
