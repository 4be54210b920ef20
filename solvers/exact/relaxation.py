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
from ..evaluation.symbolic import linear_form
from ..kernel.curves import compile_curve
from ..kernel.plan_bounds import Blend
from ..kernel.router import Router, Start
from ..responders.equilibrium import EquilibriumResponder
from ..run import Run
from ..shortcuts import Declined

# An unbuilt link is priced with this share of its capacity, which gives it a useful price.
_SLIVER = 0.01


class Cut(NamedTuple):
    """objective ≥ constant + Σ `by_option` of the plan's options."""

    constant: float
    by_option: Floats


@dataclass
class Relaxation:
    """The objective is at least `weight` × total cost + a term that is linear in the options."""

    router: Router
    volumes: Floats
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
    # How many system optima it has solved.
    solves: int = field(default=0, init=False)
    _start: Start | None = field(default=None, init=False)
    _plan_bound_start: Start | None = field(default=None, init=False)

    def cut(self, shares: Floats, gap: float) -> Cut:
        """The bound that is tightest near these shares of the options, which may be fractions."""
        inputs = self.inputs.copy()
        inputs[:, 1] = np.maximum(self.capacity + self.added @ shares, _SLIVER * inputs[:, 1])
        surcharge = np.where(self.is_ever_open, self.surcharge, np.inf)
        flows = self.router.equilibrium(
            self.volumes, compile_curve(BPR, True), inputs, surcharge, gap, self._start
        )
        self.solves += 1
        if flows.gap == np.inf:
            return Cut(-np.inf, np.zeros_like(shares))
        self._start = flows.start
        free_flow_time, capacity, b, power = inputs.T
        # At its own marginal cost, a link's maximum is reached at the flow that it has.
        gain = free_flow_time * b * power * (flows.flow / capacity) ** (power + 1)
        constant = self.volumes @ flows.least - gain @ self.capacity
        return Cut(
            self.weight * float(constant) + self.linear.constant,
            self.linear.by_option - self.weight * gain @ self.added,
        )

    def plan_bounds(self, shares: Floats, cutoff: float, weight: float) -> Floats:
        """For each row of `shares`, a bound for that plan alone, which is far closer than its cut.

        Minimize total cost + `weight` × Beckmann's objective. The equilibrium does no worse on the
        second term, so it does no better on the first, up to the duality gap. A greater weight
        gives a closer bound, and needs a closer solve.
        """
        linear = self.linear.constant + shares @ self.linear.by_option
        capacities = self.capacity + shares @ self.added.T
        bounds, self._plan_bound_start = self.router.plan_bounds(
            self.volumes,
            self._blend(weight),
            capacities,
            cutoff - linear,
            self._plan_bound_start,
        )
        return np.asarray(bounds + linear)

    def _blend(self, weight: float) -> Blend:
        pull, inputs = 1 + weight, self.inputs.copy()
        free_flow_time, steeper = inputs[:, 0], 1 + inputs[:, 3] / pull
        inputs[:, 2] *= steeper
        surcharge = (self.surcharge + weight * self.own_surcharge) / pull
        by_flow = free_flow_time + self.surcharge - (free_flow_time + surcharge) / steeper
        by_cost, curve = self.weight / steeper, compile_curve(BPR).address
        return Blend(curve, inputs, surcharge, by_cost, self.weight * by_flow, self.weight * pull)


class Basis(NamedTuple):
    """A design is `base` + `by_option` @ shares. `extremes` bounds linear functions of shares."""

    base: Floats
    by_option: Floats
    extremes: Callable[[Floats, Floats], tuple[Floats, Floats]]


def relaxation_of(run: Run) -> Relaxation:
    """For the plans of a design that can be listed."""
    if len(run.space.reals):
        raise Declined(f"{run.space.real_names[0]} cannot be listed")
    for place in run.evaluator.defined[:1]:
        raise Declined(f"an equation defines {run.bilevel.design.variables[place].name}")
    return relaxed(run, run.bilevel.objective, Basis(*run.space.as_linear(), run.space.extremes))


def relaxed(run: Run, goal: Any, basis: Basis) -> Relaxation:
    """Raises `Declined` unless the model as edited meets the assumptions.

    They are: one BPR equilibrium with constant trips, where the design sets only capacities and
    what is open, both linearly; and an objective that is linear in the genes, the flows and the
    trip times, and rises with every trip time. Constraints on the response are left out, which
    only weakens the bound.
    """
    bilevel, space, size = run.bilevel, run.space, len(run.bilevel.design)
    offers = [at for at, it in enumerate(bilevel.dependent) if it.responder.bound == "cuts"]
    if len(offers) != 1:
        raise Declined(
            f"they need one built-in equilibrium that depends on the design, not {len(offers)}"
        )
    follower, start = bilevel.dependent[offers[0]], bilevel.spans[offers[0]].start
    responder, name = cast(EquilibriumResponder, follower.responder), follower.block.name
    if not responder.is_bpr:
        raise Declined(f"{name}.curve is not BPR")
    if responder.volumes is None or follower.upstream:
        raise Declined(f"{name} reads another follower, or its trips depend on the design")

    design, links, volumes = bilevel.symbols[:size, 0], responder.link_count, responder.volumes
    is_fixed = bilevel.design.lower == bilevel.design.upper
    known = ca.SX(design)
    known[np.flatnonzero(is_fixed).tolist()] = bilevel.design.lower[is_fixed]
    goal = ca.substitute(goal, design, known) if is_fixed.any() else goal
    if (objective := linear_form(goal, bilevel.symbols)) is None:
        raise Declined("the objective is not linear")
    table = ca.reshape(responder.inputs.function(known), -1, links).T
    usable = linear_form(table[:, 1] * table[:, -1], design)
    is_open = linear_form(table[:, -1], design)
    if not (usable and is_open) or ca.depends_on(table[:, [0, 2, 3, 4]], design):
        raise Declined(f"the design does more to {name} than add capacity and open links, linearly")

    factors = objective[0][0]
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

    base, by_option, extremes = basis
    constants = responder.table(responder.inputs(base))
    free_flow_time, own = constants[:, 0], constants[:, 4]
    surcharge = own + on_flow / weight
    open_now, opened = is_open[1] + is_open[0] @ base, is_open[0] @ by_option
    capacity, added = usable[1] + usable[0] @ base, usable[0] @ by_option
    # `open` must be 0 or 1 in every plan, or else capacity × open is not the usable capacity.
    is_whole = (opened == np.round(opened)).all() and (open_now == np.round(open_now)).all()
    is_whole &= not is_open[0][:, space.reals].any()
    least_open, most_open = extremes(open_now, opened)
    least_capacity, most_capacity = extremes(capacity, added)
    is_sound = is_whole and least_open.min() >= 0 and most_open.max() <= 1
    if not is_sound or min(least_capacity.min(), constants[:, [0, 2, 3]].min()) < 0:
        raise Declined(f"an input of {name} may be negative, or `open` other than 0 and 1")
    if (free_flow_time + np.minimum(surcharge, own) < -1e-12 * np.abs(own)).any():
        raise Declined("a link's surcharge, or a reward for its flow, outweighs its time")

    # Weight beyond the common one is bounded by each trip's cost on empty roads.
    is_ever_open = most_capacity > 0
    empty = responder.router.least_costs(np.where(is_ever_open, free_flow_time + own, np.inf))
    with np.errstate(invalid="ignore"):
        constant = objective[1][0] + factors[:size] @ base + (on_time - weight * volumes) @ empty
    if not np.isfinite(constant):
        raise Declined("some pair has no route in any plan")
    inputs = constants[:, :4].copy()
    inputs[:, 1] = np.where(is_ever_open, most_capacity, 1.0)
    surcharge = np.maximum(surcharge, -free_flow_time)
    linear = Cut(float(constant), factors[:size] @ by_option)
    is_tight = np.allclose(on_time, weight * volumes, rtol=1e-9, atol=0)
    return Relaxation(
        responder.router,
        volumes,
        weight,
        linear,
        inputs,
        surcharge,
        own,
        capacity,
        added,
        is_ever_open,
        is_tight,
    )
