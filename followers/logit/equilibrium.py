"""The flows that their own costs load again, by Newton's method with conjugate gradients."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.sparse.linalg import LinearOperator, cg

from ...models.arrays import Floats
from ...solvers.kernel.links import priced_links
from ...solvers.running.deadline import is_late
from ..network.responder import Roads
from .loading import Diverges, Layers, Loading

MOST_LOADINGS = 1000
_SHORT_STEP, _BLUR, _ROUGH_GAP = 0.1, 4.0, 0.1


class NoSpread(Exception):
    """Why there is no equilibrium, and whether that is sure."""


class Spread(NamedTuple):
    # The flows that the links are priced at, and those that these costs load.
    priced_at: Floats
    flow: Floats
    cost: Floats
    slope: Floats
    loading: Loading
    # Sheffi and Powell's objective, which is least at the equilibrium.
    merit: float
    loadings: int = 1

    @property
    def gap(self) -> float:
        return float(np.abs(self.flow - self.priced_at).sum() / (self.flow.sum() or 1.0))

    @property
    def logsums(self) -> Floats:
        return np.asarray(self.loading.logsum[self.loading.start])

    @property
    def mean_costs(self) -> Floats:
        return np.asarray(self.loading.mean_costs()[self.loading.start])

    def settled(self, fall: Callable[[Floats], Floats], push: Floats, tolerance: float) -> Floats:
        """Solves x + fall(slope × x) = push, in a form that is symmetric."""
        root = np.sqrt(self.slope)
        system = LinearOperator((len(root),) * 2, lambda u: u + root * fall(root * u), dtype=float)
        scaled = cg(system, root * push, rtol=tolerance, maxiter=4 * len(root))[0]
        # Each form would magnify the solver's error on the other's links.
        is_stiff = self.loading.theta * self.slope * self.flow > 1
        solved = push - fall(root * scaled)
        solved[is_stiff] = scaled[is_stiff] / root[is_stiff]
        return solved


def spread(
    layers: Layers,
    trips: Floats,
    roads: Roads,
    charges: Floats,
    theta: float,
    start: Floats | None = None,
    most_loadings: int = MOST_LOADINGS,
) -> Spread:
    """`charges` is by group and link. Raises `NoSpread`."""
    curve, inputs, surcharge, wanted_gap = roads
    loadings = 0

    def at(flow: Floats, blur: float) -> Spread:
        """With θ / `blur`, and then a charge on each link under which no loading diverges."""
        nonlocal loadings
        loadings += 1
        links = priced_links(curve.address, inputs, surcharge, flow)
        guard = (blur > 1) * math.log(layers.most_ways + 1) * blur / theta
        loading = Loading(layers, links.cost + charges + guard, theta / blur)
        is_open = links.cost < np.inf
        time, area = (own[is_open] for own in curve.time_and_area(flow, inputs))
        merit = (flow[is_open] * time - area).sum() - trips @ loading.logsum[loading.start]
        slope = np.where(is_open & (flow > 0), links.slope, 0.0)
        return Spread(flow, loading.flows(trips), links.cost, slope, loading, float(merit))

    def by_newton(now: Spread, blur: float, gap: float) -> Spread:
        """Where the steps get short, the choice is too sharp: a blurred one gives a start."""
        may_blur = True
        while now.gap > gap and loadings < most_loadings and not is_late():
            miss, length = now.flow - now.priced_at, 1.0
            step = now.settled(now.loading.yielding(trips), miss, min(0.01, now.gap))
            while loadings < most_loadings:
                tried = at(_moved(now.priced_at, length * step), blur)
                # Near the end, the merit is lost in rounding.
                is_level = abs(tried.merit - now.merit) <= 1e-12 * abs(now.merit)
                if tried.merit < now.merit or is_level:
                    break
                length /= 2
            if is_level and tried.gap >= now.gap and now.gap < 1e-9:
                break
            now = tried
            if may_blur and length < _SHORT_STEP and now.gap > _ROUGH_GAP:
                rough = by_newton(at(now.priced_at, _BLUR * blur), _BLUR * blur, _ROUGH_GAP)
                now, may_blur = at(rough.priced_at, blur), False
        return now

    nothing = np.zeros(len(surcharge))
    free = priced_links(curve.address, inputs, surcharge, nothing).cost + charges
    if not (free.min() >= 0 and theta > 0):
        raise NoSpread("a link has a negative or undefined cost, or `logit` is not above 0", True)
    try:
        # Congestion could make the sum finite, but only for drivers who go round in circles.
        with np.errstate(invalid="ignore"):
            first = at(nothing, 1.0)
    except Diverges:
        raise NoSpread(_too_small(layers.least_theta(free, theta), theta), False) from None
    if not np.isfinite(first.logsums).all():
        raise NoSpread("some trips have no route", True)
    if start is not None:
        first = at(np.where(free[0] < np.inf, start, 0.0), 1.0)
    return by_newton(first, 1.0, wanted_gap)._replace(loadings=loadings)


def _moved(flow: Floats, step: Floats) -> Floats:
    """A falling flow bends away from 0. Cut off there, the step might not lead downhill."""
    with np.errstate(all="ignore"):
        bent = np.nan_to_num(flow**2 / (-4 * step))
    return np.where(step >= -flow / 2, flow + step, bent)


def _too_small(least: float, theta: float) -> str:
    if least == np.inf:
        return (
            "some links form a cycle that costs nothing, round which a logit sends drivers for ever"
        )
    unit = 10.0 ** (math.floor(math.log10(least)) - 3)
    return (
        f"with `logit` = {theta:g}, drivers would go round in circles for ever. On this network it "
        f"must be above {math.ceil(least / unit) * unit:.4g}"
    )
