"""Groups who choose their mode, on roads that cars and buses share."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import NoReturn

import pyomo.environ as pyo

from ...algebra.arrays import param_over, parts_of, set_of, var_over
from ...algebra.components import declare
from ...algebra.curves import traced
from ...algebra.data_params import one_figure
from ...algebra.pyomo_types import Algebra, Block, Component
from ...algebra.quantity import Quantity
from ...algebra.ranges import bounds_of
from ...algebra.terms import dot
from ...models.delay import BPR, DelayCurve, Operand
from ...models.errors import InputError, examples
from ...models.multimodal import MODES, ObservedTrips, classes_of
from ...models.network import Network
from ...models.transit_network import TransitNetwork
from ..before import add_before
from ..conditions import Conditions, Form
from ..equilibrium.block import Equilibrium
from ..follower import mark
from ..network.block import ByLink, NetworkFollower, add_inputs
from ..transit.block import structure_of
from .conditions import add_mode_conditions

Segment = tuple[str, str, int]
FIGURES = ("fare", "sensitivity", "bus_delay", "wait_factor", "boarding_penalty")


def add_mode_choice(
    block: Block,
    network: Network,
    transit: TransitNetwork,
    streets: Mapping[Segment, Sequence[str]],
    demand: ObservedTrips,
    frequency: Mapping[str, Algebra],
    *,
    fare: Algebra = 0.0,
    sensitivity: Algebra = 0.05,
    car_cost: Algebra = 0.0,
    bus_pce: Algebra = 2.5,
    bus_delay: Algebra = 1.0,
    wait_factor: Algebra = 0.5,
    boarding_penalty: Algebra = 0.0,
    bus_lane: ByLink | None = None,
    **inputs: ByLink,
) -> None:
    """Make `block` a choice of car, bus or other, by a logit that pivots on today's `demand`.

    Cars are in equilibrium on the `network`, and pay `car_cost` for each unit of length. Riders
    follow optimal strategies on `transit` as in `add_transit`, with its `frequency`, `wait_factor`
    and `boarding_penalty`, and pay the `fare` once. `sensitivity` is the logit's λ, per minute.

    `streets` gives the links of each segment. Unless `bus_lane` is 1 on such a link, each bus
    counts there as `bus_pce` cars, and meets `bus_delay` times the cars' delay. `inputs` are as in
    `add_group_equilibrium`. Any figure may be algebra of the design.

    A class is those of a group who have a car, or have none. The block gets `class_trips[class,
    mode]`, `gain[class]` in minutes a trip, `flow[link]` of cars, and each segment's `ride`. By
    pair it has `car_trips`, `bus_trips`, each `group`'s `car_cost` and `bus_cost`, and each of
    `of_class`'s `gain`.
    """
    if lacking := [route for route in transit.routes if route not in frequency]:
        raise InputError(f"`frequency` lacks the routes {examples(lacking)}.")
    if strange := {link for own in streets.values() for link in own} - network.by_name.keys():
        raise InputError(
            f"`streets` has links that the network lacks: {examples(sorted(strange))}."
        )
    if network.logit is not None:
        raise InputError("a choice among modes takes no `logit` among routes.")
    segments = [ride[:3] for ride in transit.rides]
    runs_on = tuple(tuple(streets.get(segment, ())) for segment in segments)
    mark(block, ModeChoice(network, demand.pairs, transit=transit, streets=runs_on))
    block.links, block.pairs = pyo.Set(initialize=list(network.by_name)), set_of(demand.pairs)
    block.routes, block.segments = pyo.Set(initialize=transit.routes), pyo.Set(initialize=segments)
    block.groups = pyo.Set(initialize=list(demand.trips))
    block.classes = pyo.Set(initialize=list(classes_of(demand.no_car)))

    block.curve = BPR
    by_link = (*BPR.inputs, "surcharge", "toll", "open", "bus_lane")
    lanes = dict.fromkeys(network.by_name, 0.0) | dict(bus_lane or {})
    add_inputs(block, by_link, inputs | {"bus_lane": lanes})
    block.frequency = pyo.Expression(
        block.routes, initialize={k: frequency[k] for k in block.routes}
    )
    block.minutes = pyo.Expression(
        block.segments, initialize={r[:3]: r.minutes for r in transit.rides}
    )
    names = (*FIGURES, "car_cost", "bus_pce")
    figures = fare, sensitivity, bus_delay, wait_factor, boarding_penalty, car_cost, bus_pce
    for name, figure in zip(names, figures, strict=True):
        block.add_component(name, one_figure(name, figure))
    _add_bus_traffic(block)
    _add_travellers(block, demand)
    own = (*by_link, *names, "frequency", "minutes", "bus_traffic", "value_of_time", "no_car")
    declare(block, [block.component(name) for name in (*own, *_OUTPUTS)])


_OUTPUTS = ("flow", "link_time", "ride", "class_trips", "class_cost", "car_trips", "bus_trips")


def _add_bus_traffic(block: Block) -> None:
    buses = defaultdict(list)
    for ride, links in zip(block.follower.transit.rides, block.follower.streets, strict=True):
        for link in links:
            buses[link].append(ride.share * block.frequency[ride.route])

    def in_cars(_: Block, link: str) -> Algebra:
        return block.bus_pce * (1 - block.bus_lane[link]) * sum(buses[link]) if link in buses else 0

    block.bus_traffic = pyo.Expression(block.links, rule=in_cars)


def _add_travellers(block: Block, demand: ObservedTrips) -> None:
    block.value_of_time = pyo.Param(
        block.groups, initialize=demand.values_of_time, mutable=True, within=pyo.PositiveReals
    )
    block.no_car = pyo.Param(
        block.groups, initialize=demand.no_car, mutable=True, within=pyo.UnitInterval
    )
    block.group, block.of_class = pyo.Block(block.groups), pyo.Block(block.classes)
    for group, own in block.group.items():
        by_mode = dict(zip(MODES, demand.trips[group], strict=True))
        own.observed = param_over(block.pairs, by_mode, pyo.NonNegativeReals)
        own.car_cost, own.bus_cost = var_over(block.pairs), var_over(block.pairs)
    for own in block.of_class.values():
        own.gain = var_over(block.pairs, pyo.Reals)
    block.flow, block.link_time = (
        pyo.Var(block.links, within=pyo.NonNegativeReals),
        pyo.Var(block.links),
    )
    block.ride = pyo.Var(block.segments)
    block.car_trips, block.bus_trips = var_over(block.pairs), var_over(block.pairs)
    # A class's cost is today's by car and bus, less its gain, over all its trips.
    block.class_trips, block.class_cost = pyo.Var(block.classes, MODES), pyo.Var(block.classes)
    for output in block.follower.components(block):
        if output.local_name not in ("link_time", "gain"):
            add_before(output)

    def gain(_: Block, name: str) -> Algebra:
        trips = sum(block.class_trips_before[name, mode] for mode in MODES)
        return (block.class_cost_before[name] - block.class_cost[name]) / trips

    block.gain = Quantity(block.classes, rule=gain)
    block.toll_revenue = pyo.Expression(expr=dot(block.toll.values(), block.flow.values()))
    riders = sum(block.class_trips[name, "bus"] for name in block.classes)
    block.fare_revenue = pyo.Expression(expr=block.fare * riders)


def _beside_buses(curve: DelayCurve) -> DelayCurve:
    """With one more input: the buses on a link, in cars."""

    def time(flow: Operand, *inputs: Operand) -> Operand:
        return curve.time(flow + inputs[-1], *inputs[:-1])

    wider = DelayCurve(time)
    vars(wider)["inputs"] = (*curve.inputs, "bus_traffic")
    return wider


@dataclass(frozen=True, eq=False)
class ModeChoice(Equilibrium):
    transit: TransitNetwork = field(kw_only=True)
    # By segment: the links that it runs on.
    streets: tuple[tuple[str, ...], ...] = field(kw_only=True)

    def curve(self, block: Block) -> DelayCurve:
        return _beside_buses(block.curve)

    def money(self, block: Block, link: str) -> Algebra:
        """What a driver pays on a link."""
        return block.toll[link] + block.car_cost * self.network.by_name[link].length

    def input_row(self, block: Block) -> list[Algebra]:
        return [
            *self.table(block),
            *(self.money(block, link) for link in block.links),
            *self._columns(block, ("bus_lane",), list(block.links))[0],
            *self._columns(block, ("value_of_time",), list(block.groups))[0],
            *self._columns(block, ("frequency",), list(block.routes))[0],
            *self._columns(block, ("minutes",), list(block.segments))[0],
            *map(block.component, FIGURES),
        ]

    def inputs(self, block: Block) -> list[Algebra]:
        return [*self.input_row(block), traced(block.curve, block).time]

    def components(self, block: Block) -> list[Component]:
        """Its outputs, whole and in order."""
        return [
            *(own.car_cost for own in block.group.values()),
            *map(block.component, _OUTPUTS),
            *(own.bus_cost for own in block.group.values()),
            *(own.gain for own in block.of_class.values()),
        ]

    def outputs(self, block: Block) -> list[Component]:
        return [part for output in self.components(block) for part in parts_of(output)]

    def structure(self, block: Block) -> object:
        runs = {
            (ride[:3], links) for ride, links in zip(self.transit.rides, self.streets, strict=True)
        }
        lengths = {link.name: link.length for link in self.network.links}
        return [super().structure(block), structure_of(self.transit), runs, lengths]

    def size(self, block: Block) -> int:
        return len(block.groups) * super().size(block)

    def is_regional(self, block: Block) -> bool:
        return False

    def always_responds(self, block: Block) -> bool:
        return False

    def why_not_convex(self, block: Block) -> str | None:
        shared = (link for links in self.streets for link in links)
        if bounds_of(block.bus_delay) == (0, 0) or all(
            bounds_of(block.bus_lane[a]) == (1, 1) for a in shared
        ):
            return None
        return "cars slow its buses, so it is no convex program and may have several equilibria"

    def add_conditions(self, block: Block, form: Form) -> Conditions:
        if why := self.why_not_convex(block):
            raise InputError(
                f"the follower {block.name} cannot be written as constraints: {why}. The GA and "
                "enumeration take it. With `bus_delay` = 0 it is convex."
            )
        return add_mode_conditions(block, form)

    def add_program(self, block: Block) -> NoReturn:
        raise InputError(
            f"{block.name} is a choice among modes, with the riders' programs inside the drivers'. "
            "It has no one program to edit or export, but the whole model can be exported."
        )

    def add_standalone(self, block: Block, segments: int | None) -> Algebra:
        self.add_program(block)

    def check(self, block: Block) -> None:
        if not isinstance(getattr(block, "curve", None), DelayCurve):
            raise InputError(f"{block.name}.curve must be an el.DelayCurve(function).")
        NetworkFollower.check(self, block)
