"""Followers: blocks that state how travellers respond to a design.

A follower's inputs are Expressions of the design, which a modeler may edit. Its outputs are Vars
with no constraints here: the kernel fills them in, or `single_level` writes their conditions.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, TypeAlias

import pyomo.environ as pyo

from ...models.delay import BPR, Algebra, DelayCurve
from ...models.demand import Demand, Pair
from ...models.errors import InputError, unknown
from ...models.frozen import Frozen
from ...models.network import Link, Network

Model: TypeAlias = Any
Block: TypeAlias = Any
ByLink: TypeAlias = Mapping[str, Algebra]
TripsRule: TypeAlias = Callable[[str, str], Algebra]

_UNCONGESTED = DelayCurve(lambda flow, cost: cost, lambda flow, cost: cost * flow)


@dataclass(frozen=True, eq=False)
class Follower(Frozen):
    """Marks a block as a follower, and holds what no edit changes: its graph and its pairs."""

    network: Network
    pairs: tuple[Pair, ...]
    is_congested: bool
    is_two_way: bool = False

    @cached_property
    def arcs(self) -> Network:
        """The links as travelled. Both directions of a two-way link bear its name."""
        return self.network.two_way() if self.is_two_way else self.network


def add_equilibrium(
    block: Block,
    network: Network,
    demand: Demand,
    curve: DelayCurve = BPR,
    trips: TripsRule | None = None,
    **inputs: ByLink,
) -> None:
    """Make `block` a user equilibrium: no traveller can save by changing route (Wardrop).

    Inputs, by link: each argument of `curve`, `surcharge`, and `open` (1 or 0). A keyword gives
    an input's value on some or all links; the other links keep the network's own figure.
    Outputs: `flow[link]`, `link_time[link]` and `time[origin, destination]`, the least cost.
    """
    _add_frame(block, Follower(network, demand.pairs, is_congested=True))
    block.curve = curve
    names = (*curve.inputs, "surcharge", "open")
    for name in inputs.keys() - names:
        raise InputError(f"{block.name}: {unknown('input', name, names)}")
    for name in names:
        _add_input(block, name, inputs.get(name, {}))
    if trips is None:
        volumes = dict(zip(demand.pairs, demand.trips.tolist(), strict=True))
        block.trips = pyo.Param(block.pairs, initialize=volumes)
    else:
        block.trips = pyo.Expression(block.pairs, rule=lambda _, *pair: trips(*pair))
    block.flow = pyo.Var(block.links, within=pyo.NonNegativeReals)
    block.link_time = pyo.Var(block.links)
    block.flow_before = pyo.Param(block.links, mutable=True, within=pyo.Any)


def add_least_cost_routes(
    block: Block,
    network: Network,
    pairs: Sequence[Pair],
    cost: ByLink,
    open: ByLink | None = None,
    two_way: bool = False,
    trips: TripsRule | None = None,
) -> None:
    """Make `block` a choice of least-cost routes, on links that never congest.

    Inputs, by link: `cost` and `open`. Output: `time[origin, destination]`, which is infinite
    without a route. With `trips`, which may depend on `time`, it also gives `flow[link]`.
    """
    _add_frame(block, Follower(network, tuple(pairs), is_congested=False, is_two_way=two_way))
    _add_input(block, "cost", cost)
    _add_input(block, "open", {} if open is None else open)
    if trips is not None:
        block.trips = pyo.Expression(block.pairs, rule=lambda _, *pair: trips(*pair))
        block.flow = pyo.Var(block.links, within=pyo.NonNegativeReals)


def _add_frame(block: Block, follower: Follower) -> None:
    block.follower = follower
    block.links = pyo.Set(initialize=list(follower.network.by_name))
    block.pairs = pyo.Set(initialize=follower.pairs, dimen=2)
    block.time = pyo.Var(block.pairs, within=pyo.NonNegativeReals)
    # Each solve fills the `_before` Params with the response to doing nothing.
    block.time_before = pyo.Param(block.pairs, mutable=True, within=pyo.Any)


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


def followers(model: Model) -> list[Block]:
    """The model's follower blocks, checked for edits that no method could honour."""
    blocks = [block for block in model.block_data_objects() if hasattr(block, "follower")]
    active = set(map(id, model.block_data_objects(active=True)))
    for block in blocks:
        if id(block) not in active:
            raise InputError(f"{block.name} is a follower, and cannot be deactivated.")
        for added in block.component_data_objects((pyo.Constraint, pyo.Objective), active=True):
            raise InputError(
                f"{added.name} stands inside a follower, where it would bind the travellers. "
                "Put it on the model itself, to bind the planner."
            )
        if hasattr(block, "curve") != block.follower.is_congested:
            raise InputError(f"{block.name}: only an equilibrium has a `curve`, and it needs one.")
        for name in curve_of(block).inputs:
            if block.component(name) is None:
                raise InputError(
                    f"{block.name}.curve takes `{name}`. Add {block.name}.{name}, as a Param or "
                    f"an Expression over {block.name}.links."
                )
    return blocks


def curve_of(block: Block) -> DelayCurve:
    curve: DelayCurve = block.curve if block.follower.is_congested else _UNCONGESTED
    return curve


def curve_inputs(block: Block, link: str) -> list[Algebra]:
    components = [block.component(name) for name in curve_of(block).inputs]
    return [component[link] if component.is_indexed() else component for component in components]


def surcharge_of(block: Block, link: str) -> Algebra:
    return block.surcharge[link] if block.follower.is_congested else 0.0


def outputs_of(block: Block) -> list[Any]:
    """The output variables, in the order in which the kernel gives their values."""
    components = (block.component(name) for name in ("time", "flow", "link_time"))
    return [output for found in components if found is not None for output in found.values()]


def set_do_nothing(model: Model, values: Sequence[tuple[Any, float]]) -> None:
    """Say what each design variable is if nothing is done. The rest are then zero."""
    model.do_nothing = pyo.Suffix(direction=pyo.Suffix.LOCAL)
    for variable, number in values:
        model.do_nothing[variable] = number
