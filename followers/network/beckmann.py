"""A follower on its own: Beckmann's convex program, whose optimum is the user equilibrium."""

from itertools import pairwise

import numpy as np
import pyomo.environ as pyo

from ...algebra.pyomo_types import Algebra, Block, Node
from .flows import Routes


def add_route_program(block: Block) -> None:
    """The program as a modeler edits it. Inputs and trips stay algebra, so they stay editable."""
    follower = block.follower
    routes = Routes(block, stays_editable=True)
    routes.add_flows()
    block.all_trips = pyo.Expression(expr=pyo.quicksum(routes.trips(*pair) for pair in block.pairs))
    block.closure, block.area = pyo.Constraint(block.links), pyo.Expression(block.links)
    for link, by_origin in routes.on_link.items():
        flow = block.flow[link] if hasattr(block, "flow") else sum(by_origin)
        if by_origin:
            # Twice the trips, so that an open link's limit never binds and has no price.
            block.closure[link] = flow <= 2 * block.all_trips * block.open[link]
        own = follower.curve(block).area(flow, *follower.curve_inputs(block, link))
        block.area[link] = own + follower.surcharge(block, link) * flow
    block.beckmann = pyo.Expression(expr=pyo.quicksum(block.area.values()))
    block.objective = pyo.Objective(expr=block.beckmann)


def add_beckmann(
    block: Block, system_optimum: bool = False, segments: int | None = None
) -> Algebra:
    """Add the flows, and return Σ ∫ cost. The design variables must be fixed.

    The system optimum has Σ flow × cost in its place. With `segments` the program is linear:
    each link's term is drawn as that many straight pieces.
    """
    routes = Routes(block)
    routes.add_flows()
    follower = block.follower
    curve = follower.curve(block)
    flows: dict[str, Node] = {}
    for origin, name in block.uses:
        link = routes.arcs[name].name
        flows[link] = flows.get(link, 0) + block.origin_flow[origin, name]
    if hasattr(block, "flow"):
        flows = {link: block.flow[link] for link in flows}

    def term(link: str, flow: Algebra) -> Algebra:
        inputs = [pyo.value(entry) for entry in follower.curve_inputs(block, link)]
        own = flow * curve.time(flow, *inputs) if system_optimum else curve.area(flow, *inputs)
        return own + pyo.value(follower.surcharge(block, link)) * flow

    if segments is None:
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
