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

MOST_LOADINGS = 400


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
        return push - fall(root * scaled)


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
    curve, inputs, surcharge, gap = roads

    def at(flow: Floats) -> Spread:
        links = priced_links(curve.address, inputs, surcharge, flow)
        loading, is_open = Loading(layers, links.cost + charges, theta), links.cost < np.inf
        time, area = (own[is_open] for own in curve.time_and_area(flow, inputs))
        merit = (flow[is_open] * time - area).sum() - trips @ loading.logsum[loading.start]
        slope = np.where(is_open & (flow > 0), links.slope, 0.0)
        return Spread(flow, loading.flows(trips), links.cost, slope, loading, float(merit))

    nothing = np.zeros(len(surcharge))
    free = priced_links(curve.address, inputs, surcharge, nothing).cost + charges
    if not (free.min() >= 0 and theta > 0):
        raise NoSpread("a link has a negative or undefined cost, or `logit` is not above 0", True)
    try:
        # Congestion could make the sum finite, but only for drivers who go round in circles.
        with np.errstate(invalid="ignore"):
            now = at(nothing)
    except Diverges:
        raise NoSpread(_too_small(layers.least_theta(free, theta), theta), False) from None
    if not np.isfinite(now.logsums).all():
        raise NoSpread("some trips have no route", True)
    now, count = (now, 1) if start is None else (at(np.where(free[0] < np.inf, start, 0.0)), 2)
    while now.gap > gap and count < most_loadings and not is_late():
        miss, length = now.flow - now.priced_at, 1.0
        step = now.settled(now.loading.yielding(trips), miss, min(0.01, now.gap))
        while count < most_loadings:
            tried, count = at(np.maximum(now.priced_at + length * step, 0)), count + 1
            # Near the end, the merit is lost in rounding.
            is_level = abs(tried.merit - now.merit) <= 1e-12 * abs(now.merit)
            if tried.merit < now.merit or is_level:
                break
            length /= 2
        if is_level and tried.gap >= now.gap and now.gap < 1e-10:
            break
        now = tried
    return now._replace(loadings=count)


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
