"""A lower bound on travel cost under BPR delays, which is linear in the design.

Take any price λ for each link. Whatever the flows, their total cost is at least

    Σ trips × least price of a route − Σ links max over flow (λ × flow − flow × cost(flow)),

and under BPR each link's maximum is proportional to its capacity. With the marginal costs of a
system optimum as prices, the bound is that optimum less its duality gap. It holds for every
design, however loosely the optimum was solved.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, NamedTuple, cast

import casadi as ca
import numpy as np

from ...models.arrays import Flags, Floats
from ...models.delay import BPR
from ..evaluation.bilevel import Bilevel
from ..evaluation.compiled import linear_form
from ..kernel.curves import compile_curve
from ..kernel.plan_bounds import Blend
from ..kernel.router import Router, Start
from ..responders.equilibrium import EquilibriumResponder
from ..run import Run
from ..shortcuts import Declined

# An unbuilt link is priced with this share of its capacity, which gives it a useful price.
SLIVER = 0.01


class Cut(NamedTuple):
    """objective ≥ constant + Σ `by_option` of the plan's options."""

    constant: float
    by_option: Floats


class CapacityRoads(NamedTuple):
    """An equilibrium whose usable capacities are `capacity` + `added` @ (the options' shares)."""

    router: Router
    volumes: Floats
    # The curve's inputs for each link, at its greatest capacity.
    inputs: Floats
    surcharge: Floats
    capacity: Floats
    added: Floats
    is_ever_open: Flags
    # Each pair's cost on empty roads.
    empty: Floats
    opens_links: bool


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
    _plan_bound_start: Start | None = field(default=None, init=False)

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
        bounds, self._plan_bound_start = self.roads.router.plan_bounds(
            self.roads.volumes,
            self._blend(weight),
            capacities,
            cutoff - linear,
            self._plan_bound_start,
        )
        return np.asarray(bounds + linear)

    def _blend(self, weight: float) -> Blend:
        pull, inputs = 1 + weight, self.roads.inputs.copy()
        free_flow_time, steeper = inputs[:, 0], 1 + inputs[:, 3] / pull
        inputs[:, 2] *= steeper
        surcharge = (self.surcharge + weight * self.roads.surcharge) / pull
        by_flow = free_flow_time + self.surcharge - (free_flow_time + surcharge) / steeper
        by_cost, curve = self.weight / steeper, compile_curve(BPR).address
        return Blend(curve, inputs, surcharge, by_cost, self.weight * by_flow, self.weight * pull)


class Basis(NamedTuple):
    """A design is `base` + `by_option` @ shares. `extremes` bounds linear functions of shares."""

    base: Floats
    by_option: Floats
    extremes: Callable[[Floats, Floats], tuple[Floats, Floats]]


def basis_of(run: Run) -> Basis:
    """For the plans of a design that can be listed."""
    if len(run.space.reals):
        raise Declined(f"{run.space.real_names[0]} cannot be listed")
    for place in run.evaluator.defined[:1]:
        raise Declined(f"an equation defines {run.bilevel.design.variables[place].name}")
    return Basis(*run.space.as_linear(), run.space.extremes)


def capacity_roads(run: Run, at: int, basis: Basis) -> CapacityRoads:
    """Raises `Declined` unless the follower is a BPR equilibrium with constant trips, where the
    design sets only capacities and what is open, both linearly.
    """
    follower = run.bilevel.dependent[at]
    responder, name = cast(EquilibriumResponder, follower.responder), follower.block.name
    if not responder.is_bpr:
        raise Declined(f"{name}.curve is not BPR")
    if responder.volumes is None or follower.upstream:
        raise Declined(f"{name} reads another follower, or its trips depend on the design")
    design, known = _design_and_fixed(run.bilevel)
    table = ca.reshape(responder.inputs.function(known), -1, responder.link_count).T
    usable = linear_form(table[:, 1] * table[:, -1], design)
    is_open = linear_form(table[:, -1], design)
    if not (usable and is_open) or ca.depends_on(table[:, [0, 2, 3, 4]], design):
        raise Declined(f"the design does more to {name} than add capacity and open links, linearly")

    base, by_option, extremes = basis
    constants = responder.table(responder.inputs(base))
    open_now, opened = is_open[1] + is_open[0] @ base, is_open[0] @ by_option
    capacity, added = usable[1] + usable[0] @ base, usable[0] @ by_option
    # `open` must be 0 or 1 in every plan, or else capacity × open is not the usable capacity.
    is_whole = (opened == np.round(opened)).all() and (open_now == np.round(open_now)).all()
    is_whole &= not is_open[0][:, run.space.reals].any()
    least_open, most_open = extremes(open_now, opened)
    least_capacity, most_capacity = extremes(capacity, added)
    is_sound = is_whole and least_open.min() >= 0 and most_open.max() <= 1
    if not is_sound or min(least_capacity.min(), constants[:, [0, 2, 3]].min()) < 0:
        raise Declined(f"an input of {name} may be negative, or `open` other than 0 and 1")
    inputs, surcharge, is_ever_open = constants[:, :4].copy(), constants[:, 4], most_capacity > 0
    if (inputs[:, 0] + surcharge < 0).any():
        raise Declined("a link's subsidy outweighs its time")
    inputs[:, 1] = np.where(is_ever_open, most_capacity, 1.0)
    empty = responder.router.least_costs(np.where(is_ever_open, inputs[:, 0] + surcharge, np.inf))
    if not np.isfinite(empty).all():
        raise Declined("some pair has no route in any plan")
    opens_links = bool((is_ever_open & (least_capacity == 0)).any())
    return CapacityRoads(
        responder.router, responder.volumes, inputs, surcharge, capacity, added, is_ever_open,
        empty, opens_links,
    )  # fmt: skip


def relaxed(run: Run, goal: Any, basis: Basis) -> Relaxation:
    """Raises `Declined` unless the model as edited meets the assumptions.

    They are: one equilibrium as in `capacity_roads`, and an objective that is linear in the genes,
    the flows and the trip times, and rises with every trip time. Constraints on the response are
    left out, which only weakens the bound.
    """
    bilevel, space, size = run.bilevel, run.space, len(run.bilevel.design)
    offers = [at for at, it in enumerate(bilevel.dependent) if it.responder.bound == "cuts"]
    if len(offers) != 1:
        raise Declined(
            f"they need one built-in equilibrium that depends on the design, not {len(offers)}"
        )
    roads, start = capacity_roads(run, offers[0], basis), bilevel.spans[offers[0]].start
    volumes, links = roads.volumes, len(roads.capacity)
    goal = ca.substitute(goal, *_design_and_fixed(bilevel))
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


def _design_and_fixed(bilevel: Bilevel) -> tuple[Any, Any]:
    """The design's symbols, and the same with the fixed ones as numbers."""
    design = bilevel.symbols[: len(bilevel.design), 0]
    is_fixed, known = bilevel.design.lower == bilevel.design.upper, ca.SX(design)
    known[np.flatnonzero(is_fixed).tolist()] = bilevel.design.lower[is_fixed]
    return design, known
