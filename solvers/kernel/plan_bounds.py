"""Many plans' own bounds in one call. `Relaxation.plan_bounds` says what they are."""

from typing import NamedTuple

import numpy as np

from ...models.arrays import Floats, Ints
from .arcs import Arcs
from .equilibrate import equilibrate
from .jit import compiled
from .paths import Paths
from .roads import empty_roads
from .trees import Graph, Pairs

_FIRST_GAP, _TRUSTED_GAP, _LEAST_GAP, _MOST_ITERATIONS = 4e-3, 2e-4, 1e-6, 200


class Blend(NamedTuple):
    """An equilibrium whose flows give a bound: Σ flow × (`by_cost` × cost + `by_flow`)."""

    curve: int
    # The capacities, in column 1, are each plan's.
    inputs: Floats
    surcharge: Floats
    by_cost: Floats
    by_flow: Floats
    # What the bound loses for each unit of excess cost.
    by_excess: float


@compiled
def plan_bounds(
    arcs: Arcs,
    graph: Graph,
    pairs: Pairs,
    trips: Floats,
    blend: Blend,
    capacities: Floats,
    cutoffs: Floats,
    paths: Paths,
    orders: Ints,
) -> tuple[Floats, Paths]:
    """Each solve starts from the last, and goes only as far as it takes to pass its cutoff."""
    bounds = np.full(len(cutoffs), -np.inf)
    none = np.empty((0, 2))
    inputs, surcharge = blend.inputs.copy(), blend.surcharge.copy()
    for plan, cutoff in enumerate(cutoffs):
        for link, capacity in enumerate(capacities[plan]):
            inputs[link, 1] = capacity if capacity > 0 else 1.0
            surcharge[link] = blend.surcharge[link] if capacity > 0 else np.inf
        roads, gap = empty_roads(arcs, blend.curve, inputs, surcharge, none, none), _FIRST_GAP
        while gap > _LEAST_GAP:
            found, least, reached, _ = equilibrate(
                graph, pairs, trips, roads, paths, orders, gap, _MOST_ITERATIONS
            )
            if not reached <= gap:
                break
            paths, estimate, per_gap = found, 0.0, 0.0
            for place, link in enumerate(arcs.link):
                flow, cost = roads.links.flow[place], roads.links.cost[place]
                estimate += (
                    flow * (blend.by_cost[link] * cost + blend.by_flow[link]) if flow > 0 else 0.0
                )
            for pair in range(len(trips)):
                per_gap += blend.by_excess * trips[pair] * least[pair]
            bounds[plan] = estimate - per_gap * reached
            if bounds[plan] >= cutoff or per_gap == 0:
                break
            gap = 0.7 * (estimate - cutoff) / per_gap
            # At a wide gap, the estimate itself may still be too low.
            gap = max(gap, reached / 30) if reached > _TRUSTED_GAP else gap
    return bounds, paths
