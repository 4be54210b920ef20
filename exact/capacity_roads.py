"""An equilibrium in which the design sets only capacities and what is open, both linearly."""

from collections.abc import Callable
from typing import NamedTuple

import casadi as ca
import numpy as np

from ..evaluation.bilevel import Bilevel
from ..evaluation.task import Task
from ..followers.capabilities import WardropEquilibrium
from ..models.arrays import Flags, Floats
from ..solvers.kernel.router import Router
from ..solvers.shortcuts import Declined
from ..solvers.symbolic.compiled import Symbolic, linear_form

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


class Basis(NamedTuple):
    """A design is `base` + `by_option` @ shares. `extremes` bounds linear functions of shares."""

    base: Floats
    by_option: Floats
    extremes: Callable[[Floats, Floats], tuple[Floats, Floats]]


def basis_of(task: Task) -> Basis:
    """For the plans of a design that can be listed."""
    if len(task.space.reals):
        raise Declined(f"{task.space.real_names[0]} cannot be listed")
    for place in task.evaluator.defined[:1]:
        raise Declined(f"an equation defines {task.bilevel.design.variables[place].name}")
    return Basis(*task.space.as_linear(), task.space.extremes)


def capacity_roads(task: Task, at: int, basis: Basis) -> CapacityRoads:
    """Raises `Declined` unless the follower is a BPR equilibrium with constant trips, where the
    design sets only capacities and what is open, both linearly.
    """
    follower = task.bilevel.dependent[at]
    responder, name = task.bilevel.offering(WardropEquilibrium)[at], follower.block.name
    if not responder.is_bpr:
        raise Declined(f"{name}.curve is not BPR")
    if responder.volumes is None or follower.upstream:
        raise Declined(f"{name} reads another follower, or its trips depend on the design")
    design, known = design_and_fixed(task.bilevel)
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
    is_whole &= not is_open[0][:, task.space.reals].any()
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


def design_and_fixed(bilevel: Bilevel) -> tuple[Symbolic, Symbolic]:
    """The design's symbols, and the same with the fixed ones as numbers."""
    design = bilevel.symbols[: len(bilevel.design), 0]
    is_fixed, known = bilevel.design.lower == bilevel.design.upper, ca.SX(design)
    known[np.flatnonzero(is_fixed).tolist()] = bilevel.design.lower[is_fixed]
    return design, known
