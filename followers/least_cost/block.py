"""Least-cost routes, on links that never congest."""

from collections.abc import Sequence

import pyomo.environ as pyo
from pyomo.core.expr import SumExpression

from ...algebra.pyomo_internals.indexed import PairSet
from ...algebra.pyomo_types import Algebra, Block
from ...algebra.ranges import bounds_of
from ...algebra.terms import is_constant
from ...models.delay import DelayCurve
from ...models.errors import InputError
from ...models.network import Network
from ...models.pairs import Pair, PairList
from ..conditions import Conditions, Form
from ..equilibrium.block import Equilibrium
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
from ..network.delays import FixedCosts
from ..network.duality import add_linear_conditions
from ..network.flows import Routes

_UNCONGESTED = DelayCurve(lambda flow, cost: cost, lambda flow, cost: cost * flow)


def add_least_cost_routes(
    block: Block,
    network: Network,
    pairs: Sequence[Pair],
    cost: ByLink,
    open: ByLink | None = None,
    two_way: bool = False,
    trips: TripsRule | None = None,
) -> None:
    """Make `block` a choice of least-cost routes, on a `network` whose links never congest.

    `cost` and `open` (1 or 0) are algebra by link. With `two_way`, each link serves both ways.
    Each of the `pairs` of nodes gets `time[origin, destination]`, which is infinite with no route.
    With `trips(origin, destination)`, which may depend on `time`, there is also `flow[link]`.
    """
    pairs = PairList.of(pairs.members) if isinstance(pairs, PairSet) else pairs
    are_arrays = isinstance(pairs, PairList) and trips is None
    add_frame(block, LeastCostRoutes(network, pairs if are_arrays else tuple(pairs), two_way))
    add_inputs(block, ("cost", "open"), {"cost": cost, "open": {} if open is None else open})
    if trips is not None:
        add_trips_by_rule(block, trips)
        block.flow = pyo.Var(block.links, within=pyo.NonNegativeReals)
    declare_parts(block, ("cost", "open"))


def _is_paid_in_equilibrium(cost: Algebra) -> bool:
    """Whether it is a link's time plus its surcharge, which no equilibrium has below 0."""
    terms = getattr(cost, "expr", cost)
    if not isinstance(terms, SumExpression) or terms.nargs() != 2:
        return False
    time, surcharge = terms.args
    roads: Block = time.parent_block() if hasattr(time, "parent_block") else None
    return (
        isinstance(getattr(roads, "follower", None), Equilibrium)
        and time.parent_component() is roads.link_time
        and surcharge is roads.follower.surcharge(roads, time.index())
    )


class LeastCostRoutes(NetworkFollower):
    is_auxiliary = True

    def curve(self, block: Block) -> DelayCurve:
        return _UNCONGESTED

    def surcharge(self, block: Block, link: str) -> Algebra:
        return 0.0

    def cost(self, block: Block, link: str) -> Algebra:
        return self.curve_inputs(block, link)[0]

    def is_passable(self, block: Block, link: str) -> bool | None:
        cost = self.cost(block, link)
        return True if _is_paid_in_equilibrium(cost) or bounds_of(cost)[0] >= 0 else None

    def always_responds(self, block: Block) -> bool:
        """A pair with no route has an infinite cost, which is a response too."""
        return all(self.is_passable(block, link) for link in block.links)

    def add_conditions(self, block: Block, form: Form) -> Conditions:
        routes = Routes(block)
        if form.segments is None:
            return add_nonlinear_conditions(routes, form, FixedCosts(routes))
        return add_linear_conditions(routes, None)

    def add_program(self, block: Block) -> None:
        if not all(map(is_constant, self.trips(block))):
            raise InputError(
                f"{block.name}.trips depends on cost, which a program over routes cannot state. "
                "Fix the trips, or write the follower with el.add_follower."
            )
        super().add_program(block)

    def check(self, block: Block) -> None:
        if hasattr(block, "curve"):
            raise InputError(f"{block.name}: only an equilibrium has a `curve`. Set its `cost`.")
        if (block.component("trips") is None) != (block.component("flow") is None):
            raise InputError(f"{block.name}: give `trips` to el.add_least_cost_routes itself.")
        super().check(block)
