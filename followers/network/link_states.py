"""A link's delay curve as a staircase, under each design that the link can have.

It has a state for every setting of the whole-number variables that its inputs depend on.
"""

import itertools
import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import TypeAlias

import numpy as np
import pyomo.environ as pyo
from pyomo.common.collections import ComponentSet
from scipy.integrate import cumulative_trapezoid

from ...algebra.curves import poles_of
from ...algebra.pyomo_types import Block, Variable
from ...algebra.terms import free_variables
from ...models.arrays import Floats
from ...models.delay import STANDARD_CURVES
from ...models.errors import InputError
from .flows import Routes

# A state's times at the sample flows, by its link and its place.
Sampled: TypeAlias = dict[tuple[str, int], Floats]
_MOST_STATES = 64
_SAMPLES = 200
# The fine steps reach this many times the longest delay of today, and are this share of all.
_HEADROOM, _FINE = 1.25, 0.8


@dataclass(frozen=True)
class State:
    """One link under one setting of its variables. A closed link has no curve.

    Step k runs from `flows[k]` to `flows[k + 1]`, at `times[k]`. A link that no route can use has
    no step, and one time.
    """

    setting: tuple[int, ...]
    surcharge: float
    curve: Callable[[float], float] | None
    flows: Floats
    times: Floats

    @property
    def costs(self) -> Floats:
        return self.times + self.surcharge

    def times_at(self, flows: Floats) -> Floats:
        """A curve that reads a Param gives algebra, even for a plain flow."""
        assert self.curve is not None
        times = np.array([pyo.value(self.curve(flow)) for flow in flows.tolist()])
        return times.astype(float, casting="same_kind")


def states_of(routes: Routes, link: str) -> tuple[list[Variable], list[State]]:
    block = routes.block
    inputs = [
        *block.follower.curve_inputs(block, link),
        block.follower.surcharge(block, link),
        block.open[link],
    ]
    variables = list(ComponentSet(found for entry in inputs for found in free_variables(entry)))
    for variable in variables:
        if not variable.is_integer() or None in variable.bounds:
            raise InputError(
                f"the linear form needs bounded whole numbers in {block.name}'s inputs, and "
                f"{variable.name} is not one. The nonlinear form takes it: .nl, .gms or IPOPT."
            )
    ranges = [range(math.ceil(variable.lb), math.floor(variable.ub) + 1) for variable in variables]
    if math.prod(map(len, ranges)) > _MOST_STATES:
        raise InputError(
            f"the link '{link}' of {block.name} has over {_MOST_STATES} designs, too many for the "
            "linear form. The nonlinear form takes it: .nl or .gms."
        )
    held, states = [variable.value for variable in variables], []
    for setting in itertools.product(*ranges):
        for variable, number in zip(variables, setting, strict=True):
            variable.set_value(number)
        states.append(_state(block, setting, [pyo.value(entry) for entry in inputs]))
    for variable, number in zip(variables, held, strict=True):
        variable.set_value(number, skip_validation=True)
    return variables, states


def _state(block: Block, setting: tuple[int, ...], inputs: list[float]) -> State:
    *arguments, surcharge, is_open = inputs
    closed = State(setting, surcharge, None, np.zeros(1), np.zeros(1))
    opened = replace(closed, curve=lambda flow: block.follower.curve(block).time(flow, *arguments))
    try:
        return replace(opened, times=opened.times_at(np.zeros(1))) if is_open > 0.5 else closed
    except ZeroDivisionError:
        return closed


def draw_steps(
    routes: Routes, states: dict[str, list[State]], segments: int | None
) -> dict[str, list[State]]:
    """The last step runs on to all trips, so the staircases leave no design without a response."""
    total = sum(map(routes.most_trips, routes.usable))
    used = {arc.name for arcs in routes.usable.values() for arc in arcs.values()}
    drawn = [
        (link, at, state)
        for link, options in states.items()
        for at, state in enumerate(options)
        if state.curve and link in used and total > 0
    ]
    stepped = {link: list(options) for link, options in states.items()}
    if segments is None:
        for link, at, state in drawn:
            stepped[link][at] = replace(state, flows=np.array([0, total]))
        return stepped

    samples = total * np.linspace(0, 1, _SAMPLES + 1) ** 3
    try:
        times = {(link, at): _rising_times(routes, state, samples) for link, at, state in drawn}
    except (ArithmeticError, TypeError, ValueError) as error:
        raise InputError(
            f"{routes.block.name}.curve does not rise all the way to {total:,.7g} trips, as one "
            "with a pole does not, so steps cannot draw it. Export to .nl, or use another method."
        ) from error
    most, usual = _most_flows(routes, states, samples, times), _usual_delay(routes, samples, times)
    for link, at, state in drawn:
        breaks = _breaks(samples, times[link, at], most[link, at], usual, segments)
        ends = state.times_at(breaks)
        middles = state.times_at((breaks[:-1] + breaks[1:]) / 2)
        # By Simpson's rule, each step has the area of the curve.
        steps = np.append((ends[:-1] + 4 * middles + ends[1:]) / 6, ends[-1])
        flows = np.append(breaks, total)
        is_new = (np.diff(steps, prepend=-np.inf) > 1e-12 * steps) & (flows[:-1] < total)
        flows = np.append(flows[:-1][is_new], total)
        stepped[link][at] = replace(state, flows=flows, times=steps[is_new])
    return stepped


def _rising_times(routes: Routes, state: State, flows: Floats) -> Floats:
    """Raises `ValueError` if the curve falls, or passes a pole."""
    times = state.times_at(flows)
    if not (np.diff(times) >= -1e-9 * times[1:]).all():
        raise ValueError
    if routes.block.curve not in STANDARD_CURVES and state.curve is not None:
        flow = pyo.Var(bounds=(0, flows[-1]))
        flow.construct()
        for pole in poles_of(state.curve(flow), flow):
            signs = set()
            for at in flows[1:].tolist():
                flow.set_value(at)
                signs.add(pyo.value(pole) > 0)
            if len(signs) > 1:
                raise ValueError
    return times


def _breaks(flows: Floats, times: Floats, most: float, usual: float, segments: int) -> Floats:
    """Where a link's steps begin and end, from 0 to the `most` that can flow.

    Up to the `usual` delay they are even in flow and in the root of the delay together. Past it,
    each multiplies the flow by the same factor.
    """
    delays = np.maximum.accumulate(times) - times[0]
    fine_end = min(most, float(np.interp(usual, delays, flows, right=most))) or most
    count = math.ceil(_FINE * segments) if fine_end < most else segments
    fine = np.linspace(0, fine_end, _SAMPLES + 1)
    roots = np.sqrt(np.interp(fine, flows, delays))
    need = fine / fine_end + roots / (roots[-1] or 1)
    breaks = np.interp(np.linspace(0, need[-1], count + 1), need, fine)
    return np.append(breaks, np.geomspace(fine_end, most, segments - count + 1)[1:])


def _usual_delay(routes: Routes, flows: Floats, times: Sampled) -> float:
    """Somewhat above the longest delay that today's flows would meet in any link's state."""
    today = routes.block.flow_before
    delays = [np.interp(today[link].value, flows, own) - own[0] for (link, _), own in times.items()]
    free = np.mean([own[0] for own in times.values()] or [0])
    return _HEADROOM * float(np.nan_to_num(np.max([*delays, free / 4]), nan=np.inf))


def _most_flows(
    routes: Routes, states: dict[str, list[State]], flows: Floats, times: Sampled
) -> dict[tuple[str, int], float]:
    """How much can flow in equilibrium, whatever the design.

    Equilibrium minimizes the area under the curves. So that area is at most what the do-nothing
    flows would give in each link's worst state. It is at least the cost of all trips at free flow,
    plus any one link's area above its free-flow cost.
    """
    block = routes.block
    areas = {
        (link, at): cumulative_trapezoid(own + states[link][at].surcharge, flows, initial=0)
        for (link, at), own in times.items()
    }
    cheapest = {
        link: min((state.costs[0] for state in options if state.curve), default=0)
        for link, options in states.items()
    }
    room = 0.0 if all(cost.value < math.inf for cost in block.time_before.values()) else math.inf
    for link, options in states.items():
        if (flow := block.flow_before[link].value) > 0:
            room += max(
                float(np.interp(flow, flows, areas[link, at])) if (link, at) in areas else math.inf
                for at in range(len(options))
            )
    for origin, ends in routes.destinations.items():
        distances = routes.distances(origin, cheapest)
        room -= sum(pyo.value(routes.trips(origin, end)) * distances[end] for end in ends)
    return {
        (link, at): flows[area - cheapest[link] * flows > max(room, 0)].min(initial=flows[-1])
        or flows[-1]
        for (link, at), area in areas.items()
    }
