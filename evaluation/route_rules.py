"""What a model, as edited, asks of each route. Searches follow it, and the evaluator checks it."""

import math
from typing import NamedTuple

import numpy as np
import pyomo.environ as pyo

from ..algebra.components import entries_of
from ..algebra.pyomo_types import Algebra, Variable
from ..algebra.terms import is_constant, nodes_of, weighted_terms
from ..followers.capabilities import RidesRoutes
from ..models.arrays import Floats, Ints
from ..solvers.kernel.route_moves import Streets
from ..solvers.shortcuts import Declined
from ..solvers.symbolic.compiled import dependence
from .bilevel import Bilevel


class RouteRules(NamedTuple):
    # The follower's place among the design-dependent ones.
    follower: int
    responder: RidesRoutes
    # By route and link: the place of its variable in the design.
    places: Ints
    streets: Streets
    # Whether nothing else reads the routes but through the riders, so a longer one is never worse.
    may_extend: bool
    # The minutes for a change. None if a plan can alter that, or the minutes in `streets`.
    penalty: float | None


def route_rules(bilevel: Bilevel) -> list[RouteRules]:
    """For each set of routes whose `uses` are binary variables.

    Moves and bounds know a route by its stops. So they step aside if two links join the same two.
    """
    found = []
    for at, riders in bilevel.offering(RidesRoutes).items():
        ends = {frozenset(stops) for stops in riders.ends.tolist() if stops[0] != stops[1]}
        if len(ends) < len(riders.ends):
            raise Declined(f"{riders.name} has two links between the same stops")
        uses = [entry.expr for entry in entries_of(bilevel.dependent[at].block.uses)]
        if all(id(use) in bilevel.design.position and use.is_integer() for use in uses):
            found.append(_rules(bilevel, at, riders, uses))
    return found


def _rules(bilevel: Bilevel, at: int, responder: RidesRoutes, uses: list[Variable]) -> RouteRules:
    block, design, count = bilevel.dependent[at].block, bilevel.design, responder.stops
    places = np.array([design.position[id(use)] for use in uses]).reshape(responder.shape)
    is_allowed, required = design.upper > 0.5, design.lower[places] > 0.5
    fewest, most, budget = np.zeros(len(places), int), np.full(len(places), count), math.inf
    of_stops = {id(stop): r for r, stop in enumerate(block.stops.values())}
    of_length, of_uses = set(map(id, block.length.values())), set(map(id, uses))
    of_routes = of_stops.keys() | of_length | of_uses

    def reads_routes(algebra: Algebra) -> bool:
        return any(id(node) in of_routes for node in nodes_of([algebra], briefly=True))

    others = bilevel.followers
    inputs = (
        input_algebra
        for other in others
        if other.block is not block
        for input_algebra in other.block.follower.inputs(other.block)
    )
    may_extend = not any(map(reads_routes, (bilevel.goal.expr, *inputs)))
    for row in (row for row in bilevel.rows if reads_routes(row.body)):
        terms = list(weighted_terms(row.body))
        constant = sum(weight * pyo.value(term) for weight, term in terms if is_constant(term))
        varying = [(weight, id(term)) for weight, term in terms if not is_constant(term)]
        factors, read = {weight for weight, _ in varying}, {term_id for _, term_id in varying}
        if len(factors) != 1 or 0 in factors or len(read) < len(varying):
            may_extend = False
            continue
        lower, upper = sorted(
            (limit - constant) / varying[0][0] for limit in (row.lower, row.upper)
        )
        if len(read) == 1 and read <= of_stops.keys():
            r = of_stops[read.pop()]
            fewest[r] = max(fewest[r], math.ceil(max(lower, 0) - 1e-6))
            most[r] = min(most[r], math.floor(min(upper, count) + 1e-6))
        elif read <= of_uses and upper < 0.5 and lower <= 0:
            is_allowed[[design.position[variable_id] for variable_id in read]] = False
        elif not (read <= of_length and upper == math.inf):
            may_extend = False
            budget = min(budget, upper) if read == of_length else budget

    link = np.full((count, count), -1)
    tails, heads = responder.ends.T
    link[tails, heads] = link[heads, tails] = np.arange(len(tails))
    neighbours = np.sort(np.where(link >= 0, np.arange(count), -1))[:, ::-1]
    allowed, minutes = is_allowed[places], _settled_costs(bilevel, at, responder)
    are_settled = not np.isnan(minutes).any()
    if not are_settled:
        # The moves may still take today's minutes as a guide, though not as a limit.
        today = responder.split(bilevel.dependent[at].before.inputs)[1]
        minutes, budget = np.where(np.isnan(minutes), today, minutes), math.inf
    streets = Streets(
        link,
        np.ascontiguousarray(neighbours[:, : (link >= 0).sum(axis=1).max()]),
        minutes[:-1].copy(),
        allowed,
        required,
        fewest,
        most,
        np.flatnonzero((allowed & ~required).any(axis=1) & (most >= 2)),
        float(budget) * (1 + 1e-9),
    )
    penalty = float(minutes[-1]) if are_settled else None
    return RouteRules(at, responder, places, streets, may_extend, penalty)


def _settled_costs(bilevel: Bilevel, at: int, responder: RidesRoutes) -> Floats:
    """The links' minutes, and then the penalty. One that a plan can change is NaN."""
    design, follower = bilevel.design, bilevel.dependent[at]
    if responder.condenser is not None:
        return np.full(responder.shape[1] + 1, np.nan)
    values = [np.where(design.lower == design.upper, design.lower, np.nan)]
    values += [
        source.before.outputs * (np.nan if source.depends_on_design else 1)
        for source in follower.upstream
    ]
    sources = np.concatenate(values)
    is_open = dependence(*responder.inputs.algebra()) @ np.isnan(sources)
    return responder.split(np.where(is_open, np.nan, responder.inputs(np.nan_to_num(sources))))[1]
