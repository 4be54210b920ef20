"""User equilibrium among groups that value time differently, whose trips may respond to cost."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import NoReturn

import numpy as np
import pyomo.environ as pyo

from ...algebra.components import declare, entries_of, on_each_solve
from ...algebra.pyomo_types import Algebra, Block, Component
from ...algebra.quantity import Quantity
from ...algebra.ranges import bounds_of
from ...algebra.record import DemandCurve, record_of
from ...algebra.terms import dot, largest
from ...models.delay import BPR
from ...models.demand import OTHER, Demand
from ...models.errors import InputError
from ...models.network import Network
from ..before import add_before
from ..conditions import Conditions, Form
from ..equilibrium.block import Equilibrium
from ..follower import mark
from ..network.block import ByLink, add_inputs
from ..network.demand_curves import variables_beside
from .conditions import add_group_conditions, add_group_program, add_logit_conditions
from .surplus import area_beside

_OUTPUTS = ("cost", "flow", "link_time", "group_flow")


def add_group_equilibrium(
    block: Block, network: Network, demand: Demand, elasticity: Algebra = None, **inputs: ByLink
) -> None:
    """Make `block` a user equilibrium of the groups of `demand`, who share a `network`.

    A group's cost is time + surcharge + toll / its value of time. `inputs` are as in
    `add_equilibrium`, with `toll` besides. With an `elasticity`, trips fall as their cost rises.

    The block's `pairs` hold (group, origin, destination). `trips` are those if nothing is done, and
    `trips_made` is the demand curve: algebra of the same entry's `cost`, and of the design. One
    that reads `cost_before` must pass through `trips`. Under `logit`, a cost is a logsum.
    """
    if demand.shares and not demand.values_of_time:
        raise InputError(
            f"{block.name}: the demand's groups have no values of time. Load them as the table "
            "`groups` of a road-pricing case."
        )
    values_of_time = demand.values_of_time or {OTHER: 1.0}
    trips = {
        (group, *pair): made
        for group, share in (demand.shares or {OTHER: np.ones(1)}).items()
        for pair, made in zip(demand.pairs, (demand.trips * share).tolist(), strict=True)
        if made > 0
    }
    kind = GroupEquilibrium if network.logit is None else LogitGroups
    mark(block, kind(network, tuple(trips), pce=demand.pce))  # type: ignore[arg-type]
    block.links = pyo.Set(initialize=list(network.by_name))
    block.groups = pyo.Set(initialize=list(values_of_time))
    block.pairs = pyo.Set(initialize=list(trips), dimen=3)
    block.curve = BPR
    names = (*BPR.inputs, "surcharge", "toll", "open")
    add_inputs(block, names, inputs)
    positive = {"mutable": True, "within": pyo.PositiveReals}
    block.value_of_time = pyo.Param(block.groups, initialize=values_of_time, **positive)
    block.trips = pyo.Param(block.pairs, initialize=trips, **positive)

    if network.logit is not None:
        block.logit = pyo.Expression(expr=network.logit)
    block.cost = pyo.Var(block.pairs, within=pyo.Reals if network.logit else pyo.NonNegativeReals)
    block.flow = pyo.Var(block.links, within=pyo.NonNegativeReals)
    block.link_time = pyo.Var(block.links)
    block.group_flow = pyo.Var(block.groups, block.links, within=pyo.NonNegativeReals)
    for output in (block.cost, block.flow):
        add_before(output)
    _add_demand(block, elasticity)
    _add_totals(block)
    declare(
        block,
        [
            block.component(name)
            for name in (*names, "value_of_time", "trips", "trips_made", *_OUTPUTS)
        ],
    )


def _add_demand(block: Block, elasticity: Algebra) -> None:
    """trips × (1 − e × (cost / cost before − 1)), and the time that the change in cost is worth."""
    made, surplus = {}, {}
    for key in block.pairs:
        trips, cost, before = block.trips[key], block.cost[key], block.cost_before[key]
        if elasticity is None:
            made[key], surplus[key] = trips, trips * (before - cost)
            continue
        fall = elasticity * (cost / before - 1)
        made[key] = trips * largest([0, 1 - fall])
        # Once the last trip is given up, a further rise costs nothing.
        surplus[key] = (trips + made[key]) / 2 * (before - cost) / largest([1, fall])
    block.trips_made = Quantity(block.pairs, initialize=made)
    block.surplus = Quantity(block.pairs, initialize=surplus)
    built = [[entry.expr for entry in part.values()] for part in (block.trips_made, block.surplus)]
    record_of(block).demand_curve = curve = DemandCurve(elasticity, *built)
    on_each_solve(block, _follow_the_curve, block, curve, list(curve.surplus))


def _follow_the_curve(block: Block, curve: DemandCurve, written: list[Algebra]) -> None:
    """Under another demand curve, the surplus is the area beside it, unless that is stated too."""
    for at, (key, made) in enumerate(block.trips_made.items()):
        surplus = block.surplus[key]
        if surplus.expr is written[at]:
            is_as_built = made.expr is curve.trips_made[at]
            area = curve.surplus[at]
            if not is_as_built:
                area = area_beside(made.expr, block.cost[key], block.cost_before[key])
            surplus.set_value(area)
            written[at] = surplus.expr


def _add_totals(block: Block) -> None:
    def over_links(prices: Component, group: str) -> Algebra:
        return dot(prices.values(), (block.group_flow[group, link] for link in block.links))

    block.paid = Quantity(block.groups, rule=lambda _, g: over_links(block.toll, g))
    block.time_spent = Quantity(block.groups, rule=lambda _, g: over_links(block.link_time, g))
    if block.follower.pce:
        # `flow` is then in cars, and `group_flow` in vehicles.
        block.total_time = pyo.Expression(expr=sum(block.time_spent.values()))
        block.revenue = pyo.Expression(expr=sum(block.paid.values()))
        return
    block.total_time = pyo.Expression(expr=dot(block.flow.values(), block.link_time.values()))
    block.revenue = pyo.Expression(expr=dot(block.toll.values(), block.flow.values()))


@dataclass(frozen=True, eq=False)
class GroupEquilibrium(Equilibrium):
    """Its `pairs` begin with their group."""

    pce: Mapping[str, float] = field(default_factory=dict)

    def _refuse_pce(self, block: Block) -> None:
        if self.pce:
            raise InputError(
                f"{block.name} has groups with a `pce`, which no program here states. Use the GA, "
                "or the method ipopt over the design alone."
            )

    def table(self, block: Block) -> list[Algebra]:
        """The equilibrium's table, then each link's toll, and each group's value of time."""
        tolls = self._columns(block, ("toll",), list(block.links))[0]
        return [*super().table(block), *tolls, *block.value_of_time.values()]

    def input_row(self, block: Block) -> list[Algebra]:
        """The table, and then what the demand curves read beside their costs."""
        return [*self.table(block), *variables_beside(entries_of(block.trips_made), block.cost)]

    def inputs(self, block: Block) -> list[Algebra]:
        return [*super().inputs(block), *self.input_row(block)]

    def outputs(self, block: Block) -> list[Component]:
        return [entry for name in _OUTPUTS for entry in entries_of(block.component(name))]

    def structure(self, block: Block) -> object:
        return [super().structure(block), self.pce]

    def size(self, block: Block) -> int:
        return len({pair[:2] for pair in self.pairs}) * len(self.arcs.links)

    def always_responds(self, block: Block) -> bool:
        return False

    def elasticity(self, block: Block) -> Algebra:
        """That of the straight demand curve, or 0. None if a modeler has stated another curve."""
        curve = record_of(block).demand_curve
        assert curve is not None
        stated = zip(block.trips_made.values(), curve.trips_made, strict=True)
        if not all(made.expr is built for made, built in stated):
            return None
        return 0 if curve.elasticity is None else curve.elasticity

    def prices(self, block: Block) -> list[tuple[Component, Component]]:
        return [(block.cost[key], block.conservation[key]) for key in self.pairs]

    @contextmanager
    def as_today(self, block: Block) -> Iterator[None]:
        """Today's trips are given."""
        made = getattr(block, "made", {})
        block.given = pyo.Constraint(list(made), rule=lambda _, *k: made[k] == block.trips[k])
        try:
            yield
        finally:
            block.del_component(block.given)

    def add_program(self, block: Block) -> None:
        self._refuse_pce(block)
        add_group_program(block)

    def add_standalone(self, block: Block, segments: int | None) -> Algebra:
        self._refuse_pce(block)
        if segments is not None:
            raise InputError(f"{block.name} has groups, and no linear form. Export to .nl or .gms.")
        block.cost.fix()
        add_group_program(block)
        block.objective.deactivate()
        return block.beckmann

    def add_conditions(self, block: Block, form: Form) -> Conditions:
        self._refuse_pce(block)
        return add_group_conditions(block, form)

    def check(self, block: Block) -> None:
        super().check(block)
        lowest = min(
            pyo.value(entry, exception=False) or np.inf for entry in block.value_of_time.values()
        )
        tolls = self._columns(block, ("toll",), list(block.links))[0]
        for link, toll in zip(block.links, tolls, strict=True):
            if (subsidy := -bounds_of(toll)[0]) > 0 and subsidy < np.inf:
                empty = self.curve(block).time(0.0, *self.curve_inputs(block, link))
                if subsidy / lowest > bounds_of(empty + self.surcharge(block, link))[0]:
                    raise InputError(
                        f"{block.name}.toll[{link}] may be a subsidy of {subsidy:g}, which is "
                        "more than the link costs some group. A cycle through it could then have "
                        "a negative cost. Raise the toll's lower bound."
                    )


@dataclass(frozen=True, eq=False)
class LogitGroups(GroupEquilibrium):
    def input_row(self, block: Block) -> list[Algebra]:
        return [*super().input_row(block), block.logit]

    def is_regional(self, block: Block) -> bool:
        return False

    def add_program(self, block: Block) -> NoReturn:
        raise InputError(f"{block.name} has groups under `logit`, whose program is not written.")

    def add_standalone(self, block: Block, segments: int | None) -> Algebra:
        self.add_program(block)

    def add_conditions(self, block: Block, form: Form) -> Conditions:
        self._refuse_pce(block)
        return add_logit_conditions(block, form)
