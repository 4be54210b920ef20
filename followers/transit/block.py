"""Riders who wait, take the first useful bus and change: optimal strategies.

After Spiess and Florian (1989). Times are in minutes, and frequencies in vehicles an hour.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import pyomo.environ as pyo

from ...algebra.arrays import is_data_over, param_over, parts_of, set_of, var_over
from ...algebra.components import declare
from ...algebra.data_params import data_or_algebra, one_figure
from ...algebra.pyomo_types import Algebra, Block, Component
from ...models.demand import Demand
from ...models.errors import InputError, examples
from ...models.pairs import Pair, PairList
from ...models.transit_network import TransitNetwork
from ..before import add_before
from ..conditions import Conditions, Form
from ..follower import Follower, mark
from .conditions import NO_CUTOFF, add_strategy_conditions, add_strategy_program

_INPUTS = (
    "frequency", "minutes", "trips", "amenities", "wait_factor", "boarding_penalty", "decay",
    "cutoff",
)  # fmt: skip
OUTPUTS = ("time", "wait", "boardings", "load", "boarding", "access", "out_of_reach")


def add_transit(
    block: Block,
    network: TransitNetwork,
    frequency: Mapping[str, Algebra],
    trips: Mapping[Pair, Algebra] | Demand | None = None,
    amenities: Mapping[str, Algebra] | None = None,
    *,
    wait_factor: Algebra = 0.5,
    boarding_penalty: Algebra = 0.0,
    decay: Algebra = 0.1,
    cutoff: Algebra = NO_CUTOFF,
) -> None:
    """Make `block` the riders of a transit `network`, who follow optimal strategies.

    `frequency` is each route's buses an hour. The wait for a set of routes is `wait_factor` × 60 /
    their joint frequency, and each boarding adds `boarding_penalty` minutes. Any of these, and
    each pair's `trips`, may be algebra of the design. Give many `trips` as a case's `Demand`.

    Each pair of `trips` gets its expected `time`, `wait` and `boardings`, and each segment its
    `load` and `boarding`. A pair with no service has an infinite time. Each zone of `amenities`
    gets `access`: Σ amenities × exp(−`decay` × time) over the zones within the `cutoff`.
    """
    trips, amenities = trips or {}, amenities or {}
    if lacking := [route for route in network.routes if route not in frequency]:
        raise InputError(f"`frequency` lacks the routes {examples(lacking)}.")
    pairs = trips.pairs if isinstance(trips, Demand) else tuple(trips)
    ends = PairList.of(pairs)
    if within := [ends.names[at] for at in ends.origin[ends.origin == ends.destination]]:
        raise InputError(f"`trips` has pairs within one zone: {examples(within)}.")
    mark(block, Strategies(network, pairs))
    block.routes = pyo.Set(initialize=network.routes)
    block.segments = pyo.Set(initialize=[ride[:3] for ride in network.rides], dimen=3)
    block.pairs = set_of(pairs)
    block.zones = pyo.Set(initialize=list(amenities))

    block.frequency = pyo.Expression(
        block.routes, initialize={k: frequency[k] for k in block.routes}
    )
    minutes = {ride[:3]: ride.minutes for ride in network.rides}
    block.minutes = pyo.Expression(block.segments, initialize=minutes)
    if isinstance(trips, Demand):
        block.trips = param_over(block.pairs, trips.trips, pyo.NonNegativeReals)
    else:
        block.trips = data_or_algebra(block.pairs, trips)
    block.amenities = pyo.Expression(block.zones, initialize=dict(amenities))
    block.wait_factor = one_figure("wait_factor", wait_factor)
    block.boarding_penalty = one_figure("boarding_penalty", boarding_penalty)
    block.decay, block.cutoff = one_figure("decay", decay), one_figure("cutoff", cutoff)

    sets = *[block.pairs] * 3, *[block.segments] * 2, *[block.zones] * 2
    for name, index in zip(OUTPUTS, sets, strict=True):
        block.add_component(name, var_over(index))
        add_before(block.component(name))
    declare(block, [block.component(name) for name in (*_INPUTS, *OUTPUTS)])


@dataclass(frozen=True, eq=False)
class Strategies(Follower):
    network: TransitNetwork
    pairs: Sequence[Pair]

    def inputs(self, block: Block) -> list[Algebra]:
        """Trips that are an array of data are left out."""
        pairs = () if is_data_over(block.trips, self.pairs) else block.pairs
        sets = block.routes, block.segments, pairs, block.zones, *[[None]] * 4
        return [
            own[key if own.is_indexed() else None]
            for own, keys in zip(map(block.component, _INPUTS), sets, strict=True)
            for key in keys
        ]

    def outputs(self, block: Block) -> list[Component]:
        return [part for name in OUTPUTS for part in parts_of(block.component(name))]

    def structure(self, block: Block) -> object:
        return structure_of(self.network)

    def size(self, block: Block) -> int:
        arcs = 3 * len(self.network.rides) + len(self.network.walks) + len(self.network.connections)
        return (len(block.pairs) + len(block.zones) ** 2) * arcs

    def add_program(self, block: Block) -> None:
        if len(block.zones):
            raise InputError(
                f"{block.name}.access is not linear in the times, so it cannot be in the riders' "
                "program. Leave out the zones' amenities, and write it over `time`."
            )
        add_strategy_program(block)

    def add_conditions(self, block: Block, form: Form) -> Conditions:
        return add_strategy_conditions(block, form)


def structure_of(network: TransitNetwork) -> object:
    """A block's own `minutes` stand in place of the rides'."""
    rides = {ride._replace(minutes=0.0) for ride in network.rides}
    keys = [ride[:3] for ride in network.rides]
    timed = {(keys[i], keys[j], *rest) for i, j, *rest in network.connections}
    return ["strategies", rides, set(network.access), set(network.walks), timed]
