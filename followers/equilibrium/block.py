"""User equilibrium: no traveller can save by changing route (Wardrop)."""

import pyomo.environ as pyo

from ...algebra.arrays import param_over
from ...algebra.curves import traced
from ...algebra.pyomo_types import Algebra, Block
from ...algebra.ranges import bounds_of
from ...algebra.terms import dot
from ...models import limits
from ...models.delay import BPR, STANDARD_CURVES, DelayCurve
from ...models.demand import Demand
from ...models.errors import InputError
from ...models.network import Network
from ..before import add_before
from ..conditions import Conditions, Form
from ..network.beckmann import add_beckmann
from ..network.block import (
    ByLink,
    NetworkFollower,
    TripsRule,
    add_frame,
    add_inputs,
    add_trips_by_rule,
    declare_parts,
)
from ..network.conditions import add_nonlinear_conditions
from ..network.delays import Delays
from ..network.duality import add_linear_conditions
from ..network.flows import Routes


def add_equilibrium(
    block: Block,
    network: Network,
    demand: Demand,
    curve: DelayCurve = BPR,
    trips: TripsRule | None = None,
    **inputs: ByLink,
) -> None:
    """Make `block` a user equilibrium: no traveller can save by changing route (Wardrop).

    - `network` and `demand`: from a case's data, or from `read_traffic`.
    - `curve`: the `DelayCurve` of every link.
    - `trips`: `trips(origin, destination)` gives algebra in place of the demand's own figures.
    - `inputs`: algebra by link, for each argument of the curve, `surcharge`, and `open` (1 or 0).
      Links that are left out keep the network's own figure.

    The block gets `flow[link]`, `link_time[link]` and `time[origin, destination]`, the least cost:

        model.roads = pyo.Block()
        capacity = {"2-6": 490 + model.added}
        el.add_equilibrium(model.roads, network, demand, capacity=capacity)
    """
    add_frame(block, Equilibrium(network, demand.pairs if trips is None else tuple(demand.pairs)))
    block.curve = curve
    names = (*curve.inputs, "surcharge", "open")
    add_inputs(block, names, inputs)
    if trips is None:
        block.trips = param_over(block.pairs, demand.trips, pyo.NonNegativeReals)
    else:
        add_trips_by_rule(block, trips)
    block.flow = pyo.Var(block.links, within=pyo.NonNegativeReals)
    block.link_time = pyo.Var(block.links)
    add_before(block.flow)
    declare_parts(block, names)


class Equilibrium(NetworkFollower):
    def curve(self, block: Block) -> DelayCurve:
        curve: DelayCurve = block.curve
        return curve

    def inputs(self, block: Block) -> list[Algebra]:
        is_own = block.curve not in STANDARD_CURVES
        return super().inputs(block) + ([traced(block.curve, block).time] if is_own else [])

    def surcharge(self, block: Block, link: str) -> Algebra:
        return block.surcharge[link] if block.surcharge.is_indexed() else block.surcharge

    def cost(self, block: Block, link: str) -> Algebra:
        return block.link_time[link] + self.surcharge(block, link)

    def is_passable(self, block: Block, link: str) -> bool | None:
        entries = [*self.curve_inputs(block, link), self.surcharge(block, link)]
        least = [bounds_of(entry)[0] for entry in entries]
        if block.curve not in STANDARD_CURVES or min(least) < 0:
            return None
        return block.curve == BPR and least[BPR.inputs.index("capacity")] > 0

    def is_regional(self, block: Block) -> bool:
        return self.size(block) >= limits.REGIONAL

    def add_conditions(self, block: Block, form: Form) -> Conditions:
        routes = Routes(block)
        if form.segments is None:
            return add_nonlinear_conditions(routes, form, Delays(routes, form))
        _check_pieces(block, form.segments)
        return add_linear_conditions(routes, form.segments)

    def add_program(self, block: Block) -> None:
        super().add_program(block)
        block.delay = pyo.Constraint(block.links)
        for link in block.links:
            time = block.curve.time(block.flow[link], *self.curve_inputs(block, link))
            block.delay[link] = block.link_time[link] == block.open[link] * time
        if block.component("total_time") is not None:
            # Under a constraint or another objective, trips no longer cost just their time.
            block.total_time.set_value(dot(block.flow.values(), block.link_time.values()))

    def add_standalone(self, block: Block, segments: int | None) -> Algebra:
        _check_pieces(block, segments or 0)
        return add_beckmann(block, segments=segments)

    def check(self, block: Block) -> None:
        if not isinstance(getattr(block, "curve", None), DelayCurve):
            raise InputError(f"{block.name}.curve must be an el.DelayCurve(function).")
        if block.component("trips") is None or block.component("surcharge") is None:
            raise InputError(f"{block.name} needs its `trips` and its `surcharge`. Put them back.")
        super().check(block)


def _check_pieces(block: Block, segments: int) -> None:
    limits.CURVE_PIECES.check(len(block.links) * segments, "`segments`", "Use fewer.")
