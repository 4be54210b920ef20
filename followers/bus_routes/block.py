"""Riders who take their quickest way over a set of routes, with a penalty for each change."""

from collections.abc import Mapping
from dataclasses import dataclass

import pyomo.environ as pyo

from ...algebra.components import declare, entries_of
from ...algebra.data_params import data_or_algebra, one_figure
from ...algebra.pyomo_types import Algebra, Block, Component
from ...models.errors import InputError, examples
from ...models.network import Network
from ...models.pairs import Pair
from ..before import add_before
from ..conditions import Conditions, Form
from ..follower import Follower, mark
from .conditions import add_potentials, add_rider_conditions

_INPUTS = ("uses", "minutes", "transfer_penalty")
_OUTPUTS = ("time", "stops", "length", "pieces")


def add_route_riders(
    block: Block,
    streets: Network,
    uses: Mapping[tuple[str, str], Algebra],
    trips: Mapping[Pair, Algebra],
    minutes: Mapping[str, Algebra],
    transfer_penalty: Algebra = 0.0,
) -> None:
    """Make `block` riders who take their quickest way by bus routes on the `streets`.

    `uses[route, link]` is 1 where a route runs, both ways. Its links must make a simple path. A
    link takes its `minutes`, and a change of routes takes `transfer_penalty`.

    Each pair of `trips` gets its `time`, which is infinite with no service. Each route gets its
    `stops`, and its `length` in minutes one way. `pieces` is 1 if the routes join all stops.
    """
    if strange := [
        trip for trip in trips if trip[0] == trip[1] or not set(trip) <= streets.nodes.keys()
    ]:
        raise InputError(f"`trips` must join two different stops, unlike {examples(strange)}.")
    mark(block, RouteRiders(streets))
    block.routes = pyo.Set(initialize=list(dict.fromkeys(route for route, _ in uses)))
    block.links = pyo.Set(initialize=list(streets.by_name))
    block.pairs = pyo.Set(initialize=list(trips), dimen=2)
    block.trips = data_or_algebra(block.pairs, trips)

    given = dict.fromkeys(block.routes * block.links, 0) | dict(uses.items())
    block.uses = pyo.Expression(block.routes, block.links, initialize=given)
    block.minutes = pyo.Expression(block.links, initialize={a: minutes[a] for a in block.links})
    block.transfer_penalty = one_figure("transfer_penalty", transfer_penalty)

    sets: list[list[Component]] = [[block.pairs], [block.routes], [block.routes], []]
    for name, index in zip(_OUTPUTS, sets, strict=True):
        block.add_component(name, pyo.Var(*index, within=pyo.NonNegativeReals))
        add_before(block.component(name))
    declare(block, [block.component(name) for name in ("trips", *_INPUTS, *_OUTPUTS)])


@dataclass(frozen=True, eq=False)
class RouteRiders(Follower):
    streets: Network

    def inputs(self, block: Block) -> list[Algebra]:
        return [entry for name in _INPUTS for entry in entries_of(block.component(name))]

    def outputs(self, block: Block) -> list[Component]:
        return [entry for name in _OUTPUTS for entry in entries_of(block.component(name))]

    def structure(self, block: Block) -> object:
        return ["route riders", {(link.name, link.tail, link.head) for link in self.streets.links}]

    def size(self, block: Block) -> int:
        stops = len(self.streets.nodes)
        return stops * len(block.routes) * (2 * len(block.links) + 3 * stops)

    def add_program(self, block: Block) -> None:
        block.quickest = pyo.Objective(expr=add_potentials(block), sense=pyo.maximize)

    def add_conditions(self, block: Block, form: Form) -> Conditions:
        return add_rider_conditions(block)
