"""What the followers that choose routes on a network have in common."""

from abc import abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, TypeAlias

import pyomo.environ as pyo

from ...algebra.arrays import is_array, is_data_over, members_of, set_of, var_over
from ...algebra.components import declare, entries_of
from ...algebra.curves import traced
from ...algebra.pyomo_types import Algebra, Block, Component
from ...algebra.ranges import bounds_of
from ...algebra.record import record_of
from ...models.delay import DelayCurve
from ...models.errors import InputError, unknown
from ...models.network import Link, Network, without_route
from ...models.pairs import Pair, PairList
from ..before import add_before
from ..follower import Follower, mark
from .beckmann import add_beckmann, add_route_program

ByLink: TypeAlias = Mapping[str, Algebra]
TripsRule: TypeAlias = Callable[[str, str], Algebra]


@dataclass(frozen=True, eq=False)
class NetworkFollower(Follower):
    network: Network
    pairs: Sequence[Pair]
    is_two_way: bool = False

    @cached_property
    def arcs(self) -> Network:
        """The links as travelled. Both directions of a two-way link bear its name."""
        return self.network.two_way() if self.is_two_way else self.network.routed

    @cached_property
    def _numbered(self) -> PairList:
        return PairList.of(self.pairs)

    @abstractmethod
    def curve(self, block: Block) -> DelayCurve:
        """A link's time at each flow."""

    @abstractmethod
    def surcharge(self, block: Block, link: str) -> Algebra:
        """What a link costs beside its time."""

    @abstractmethod
    def cost(self, block: Block, link: str) -> Algebra:
        """What a traveller weighs on a link, in terms of the block's inputs and outputs."""

    @abstractmethod
    def is_passable(self, block: Block, link: str) -> bool | None:
        """Whether an open link has a cost in every design. None if that cost may be invalid."""

    def curve_inputs(self, block: Block, link: str) -> list[Algebra]:
        return [row[0] for row in self._columns(block, self.curve(block).inputs, [link])]

    def table(self, block: Block) -> list[Algebra]:
        """Link by link: the curve's inputs, the surcharge, and whether it is open."""
        links = list(self.network.by_name)
        *arguments, is_open = self._columns(block, (*self.curve(block).inputs, "open"), links)
        surcharges = [self.surcharge(block, link) for link in links]
        return [entry for row in zip(*arguments, surcharges, is_open, strict=True) for entry in row]

    def trips(self, block: Block) -> list[Algebra]:
        if block.component("trips") is None:
            return []
        return self._columns(block, ("trips",), list(self.pairs))[0]

    def _columns(self, block: Block, names: tuple[str, ...], keys: list[Any]) -> list[list[Any]]:
        columns = []
        for component in map(block.component, names):
            try:
                is_one = not component.is_indexed()
                columns.append([component] * len(keys) if is_one else entries_of(component, keys))
            except (KeyError, ValueError) as error:
                raise InputError(f"{component.name} lacks an entry: {error}") from error
        return columns

    def inputs(self, block: Block) -> list[Algebra]:
        is_data = is_data_over(block.component("trips"), self.pairs)
        return [*self.table(block), *(() if is_data else self.trips(block))]

    def outputs(self, block: Block) -> list[Component]:
        components = (block.component(name) for name in ("time", "flow", "link_time"))
        parts = (
            [component] if is_array(component) else entries_of(component)
            for component in components
            if component is not None
        )
        return [entry for own in parts for entry in own]

    def structure(self, block: Block) -> object:
        curve, arcs = traced(self.curve(block), block), self.arcs
        ends = {(arc.name, arc.tail, arc.head) for arc in arcs.links}
        return [type(self).__name__, ends, set(arcs.centroids), curve.time, curve.area]

    def size(self, block: Block) -> int:
        return len(self._numbered.used[0]) * len(self.arcs.links)

    def add_program(self, block: Block) -> None:
        add_route_program(block)

    def add_standalone(self, block: Block, segments: int | None) -> Algebra:
        block.time.fix()
        return add_beckmann(block)

    def prices(self, block: Block) -> list[tuple[Component, Component]]:
        return [(block.time[pair], block.conservation[pair]) for pair in self.pairs]

    def always_responds(self, block: Block) -> bool:
        passable = {link: self.is_passable(block, link) for link in self.network.by_name}
        if None in passable.values():
            return False
        doubtful = {
            link
            for link, is_passable in passable.items()
            if not is_passable or bounds_of(block.open[link])[0] <= 0.5
        }
        return not without_route(self.arcs.without(doubtful), self.pairs)

    def check(self, block: Block) -> None:
        super().check(block)
        for name, component in record_of(block).declared.items():
            if component.ctype is pyo.Var and block.component(name) is not component:
                raise InputError(f"{block.name}.{name} is an output, and cannot be replaced.")
        for name in (*self.curve(block).inputs, "open"):
            if block.component(name) is None:
                raise InputError(
                    f"{block.name} takes the input `{name}`. Add {block.name}.{name}, as a Param "
                    f"or an Expression over {block.name}.links."
                )
        pairs = members_of(block.pairs)
        if list(block.links) != list(self.network.by_name) or pairs != self.pairs:
            raise InputError(
                f"{block.name}.links and {block.name}.pairs cannot change. Set `open` to 0 on a "
                "link, or a pair's `trips` to 0, or change the case's tables."
            )


def add_frame(block: Block, follower: NetworkFollower) -> None:
    mark(block, follower)
    block.links = pyo.Set(initialize=list(follower.network.by_name))
    block.pairs = set_of(follower.pairs)
    block.time = var_over(block.pairs)
    add_before(block.time)


def add_inputs(block: Block, names: tuple[str, ...], inputs: Mapping[str, ByLink]) -> None:
    for name in inputs.keys() - names:
        raise InputError(f"{block.name}: {unknown('input', name, names)}")
    for name in names:
        _add_input(block, name, inputs.get(name, {}))


def _add_input(block: Block, name: str, given: ByLink) -> None:
    network = block.follower.network
    for link in given.keys() - network.by_name.keys():
        raise InputError(f"{block.name}.{name}: {unknown('link', link, network.by_name)}")

    def default(link: Link) -> float:
        if name in ("open", "surcharge"):
            return 1.0 if name == "open" else network.surcharge(link)
        if not hasattr(link, name):
            raise InputError(f"{block.name}.{name} has no value on the link '{link.name}'.")
        return float(getattr(link, name))

    values = {
        link.name: given[link.name] if link.name in given else default(link)
        for link in network.links
    }
    block.add_component(name, pyo.Expression(block.links, initialize=values))


def add_trips_by_rule(block: Block, trips: TripsRule) -> None:
    block.trips = pyo.Expression(
        block.pairs, initialize={pair: trips(*pair) for pair in block.pairs}
    )


def declare_parts(block: Block, names: tuple[str, ...]) -> None:
    parts = (block.component(name) for name in (*names, "trips", "time", "flow", "link_time"))
    declare(block, [part for part in parts if part is not None])
