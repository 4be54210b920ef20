"""A follower on its own: Beckmann's convex program, whose optimum is the user equilibrium."""

from itertools import pairwise

import numpy as np
import pyomo.environ as pyo

from ...models.delay import Algebra
from ..followers.follower import Block, curve_inputs, curve_of, surcharge_of
from .routes import Routes


def add_beckmann(
    block: Block, system_optimum: bool = False, segments: int | None = None
) -> Algebra:
    """Add the flows, and return Σ ∫ cost. The design variables must be fixed.

    The system optimum has Σ flow × cost in its place. With `segments` the program is linear:
    each link's term is drawn as that many straight pieces.
    """
    routes = Routes(block)
    routes.add_flows()
    curve = curve_of(block)
    flows: dict[str, Algebra] = {}
    for origin, name in block.uses:
        link = routes.arcs[name].name
        flows[link] = flows.get(link, 0) + block.origin_flow[origin, name]
    if hasattr(block, "flow"):
        flows = {link: block.flow[link] for link in flows}

    def term(link: str, flow: Algebra) -> Algebra:
        inputs = [pyo.value(entry) for entry in curve_inputs(block, link)]
        own = flow * curve.time(flow, *inputs) if system_optimum else curve.area(flow, *inputs)
        return own + pyo.value(surcharge_of(block, link)) * flow

    if segments is None or not block.follower.is_congested:
        return sum(term(link, flow) for link, flow in flows.items())

    block.area = pyo.Var(list(flows))
    block.chords = pyo.ConstraintList()
    for link, flow in flows.items():
        likely = min(2 * max(block.flow[link].value or 0, 1e-3 * flow.ub), flow.ub)
        points = np.linspace(0, likely, segments + 1)
        for start, end in pairwise(np.unique([*points, flow.ub]).tolist()):
            slope = (term(link, end) - term(link, start)) / (end - start)
            block.chords.add(block.area[link] >= term(link, start) + slope * (flow - start))
    return sum(block.area.values())
