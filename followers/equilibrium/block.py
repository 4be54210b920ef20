"""User equilibrium: no traveller can save by changing route (Wardrop)."""

import pyomo.environ as pyo

from ...algebra.arrays import param_over, parts_of, var_over
from ...algebra.components import declare
from ...algebra.curves import traced
from ...algebra.data_params import one_figure
from ...algebra.pyomo_types import Algebra, Block, Component
from ...algebra.ranges import bounds_of
from ...algebra.terms import dot
from ...models import limits
from ...models.delay import BPR, STANDARD_CURVES, DelayCurve
from ...models.demand import Demand
from ...models.errors import InputError
from ...models.network import Network
from ..before import add_before
from ..conditions import Conditions, Form
from ..logit.conditions import add_link_times, add_logit_choice, add_logit_program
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
from ..network.trips import has_demand_curves


def add_equilibrium(
    block: Block,
    network: Network,
    demand: Demand,
    curve: DelayCurve = BPR,
    trips: TripsRule | None = None,
    logit: Algebra = None,
    **inputs: ByLink,
) -> None:
    """Make `block` a user equilibrium: no traveller can save by changing route (Wardrop).

    - `network` and `demand`: from a case's data, or from `read_traffic`.
    - `curve`: the `DelayCurve` of every link.
    - `trips`: `trips(origin, destination)` gives algebra in place of the demand's own figures.
      It may read the design, and as a demand curve the pair's own `time`.
    - `logit`: θ, for drivers who spread over all routes. By default the network's, if it has one.
      `time` is then their mean cost, and `logsum` the least as they perceive it.
    - `inputs`: algebra by link, for each argument of the curve, `surcharge`, and `open` (1 or 0).
      Links that are left out keep the network's own figure.

    The block gets `flow[link]`, `link_time[link]` and `time[origin, destination]`, the least cost:

        model.roads = pyo.Block()
        capacity = {"2-6": 490 + model.added}
        el.add_equilibrium(model.roads, network, demand, capacity=capacity)
    """
    logit = network.logit if logit is None else logit
    kind = Equilibrium if logit is None else LogitEquilibrium
    add_frame(block, kind(network, demand.pairs if trips is None else tuple(demand.pairs)))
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
    if logit is not None:
        block.logit, block.logsum = one_figure("logit", logit), var_over(block.pairs, pyo.Reals)
        add_before(block.logsum)
        declare(block, [block.logit, block.logsum])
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

    def always_responds(self, block: Block) -> bool:
        return not has_demand_curves(block) and super().always_responds(block)

    def add_program(self, block: Block) -> None:
        _refuse_demand_curves(block)
        super().add_program(block)
        block.delay = pyo.Constraint(block.links)
        for link in block.links:
            time = block.curve.time(block.flow[link], *self.curve_inputs(block, link))
            block.delay[link] = block.link_time[link] == block.open[link] * time
        if block.component("total_time") is not None:
            # Under a constraint or another objective, trips no longer cost just their time.
            block.total_time.set_value(dot(block.flow.values(), block.link_time.values()))

    def add_standalone(self, block: Block, segments: int | None) -> Algebra:
        _refuse_demand_curves(block)
        _check_pieces(block, segments or 0)
        return add_beckmann(block, segments=segments)

    def check(self, block: Block) -> None:
        if not isinstance(getattr(block, "curve", None), DelayCurve):
            raise InputError(f"{block.name}.curve must be an el.DelayCurve(function).")
        if block.component("trips") is None or block.component("surcharge") is None:
            raise InputError(f"{block.name} needs its `trips` and its `surcharge`. Put them back.")
        super().check(block)


class LogitEquilibrium(Equilibrium):
    def inputs(self, block: Block) -> list[Algebra]:
        return [*super().inputs(block), block.logit]

    def outputs(self, block: Block) -> list[Component]:
        return [*super().outputs(block), *parts_of(block.logsum)]

    def is_regional(self, block: Block) -> bool:
        return False

    def always_responds(self, block: Block) -> bool:
        return False

    def add_conditions(self, block: Block, form: Form) -> Conditions:
        add_link_times(block, form)
        conditions, block.choice = Conditions(block), pyo.Block()
        own, trips = block.choice, dict(zip(block.pairs, self.trips(block), strict=True))
        cost = {link: self.cost(block, link) for link in block.links}
        flows = add_logit_choice(own, block, trips, cost, conditions.caveats)
        block.link_flow = pyo.Constraint(block.links, rule=lambda _, a: block.flow[a] == flows[a])
        block.time_is, block.logsum_is = (
            pyo.Constraint(list(trips), rule={w: output[w] == figure[w[::-1]] for w in trips})
            for output, figure in ((block.time, own.mean_cost), (block.logsum, own.logsum))
        )
        return conditions

    def add_program(self, block: Block) -> None:
        raise InputError(
            f"{block.name} has `logit`, and its mean costs are no prices of a program that could "
            "be edited. State that program yourself, with `add_follower`."
        )

    def add_standalone(self, block: Block, segments: int | None) -> Algebra:
        _refuse_demand_curves(block)
        if segments is not None:
            raise InputError(
                f"{block.name} has `logit`, and no linear form. Export to .nl or .gms."
            )
        return add_logit_program(block)


def _refuse_demand_curves(block: Block) -> None:
    if has_demand_curves(block):
        raise InputError(
            f"{block.name}.trips is a demand curve, whose inverse a program would need. Every "
            "method takes it as it is."
        )


def _check_pieces(block: Block, segments: int) -> None:
    limits.CURVE_PIECES.check(len(block.links) * segments, "`segments`", "Use fewer.")
