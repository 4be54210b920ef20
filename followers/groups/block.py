"""User equilibrium among groups that value time differently, whose trips may respond to cost."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NoReturn

import numpy as np
import pyomo.environ as pyo

from ...algebra.arrays import param_over, parts_of, set_of, var_over
from ...algebra.components import declare, on_each_solve
from ...algebra.pyomo_internals.indexed import PairSet
from ...algebra.pyomo_types import Algebra, Block, Component
from ...algebra.quantity import Quantity
from ...algebra.ranges import bounds_of
from ...algebra.record import record_of
from ...algebra.sums import expression_over
from ...algebra.terms import dot, largest
from ...algebra.tracing import Rule, edited
from ...models.arrays import Floats
from ...models.delay import BPR
from ...models.demand import OTHER, Demand
from ...models.errors import InputError
from ...models.network import Network
from ...models.pairs import GroupPair, GroupPairs, PairList
from ..before import add_before
from ..conditions import Conditions, Form
from ..equilibrium.block import Equilibrium
from ..follower import mark
from ..network.block import ByLink, add_inputs
from .array_curves import variables_in_curves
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
    keys, trips = _by_group(demand)
    kind = GroupEquilibrium if network.logit is None else LogitGroups
    mark(block, kind(network, keys, pce=demand.pce))
    block.links = pyo.Set(initialize=list(network.by_name))
    block.groups = pyo.Set(initialize=list(values_of_time))
    block.pairs = set_of(keys, dimen=3)
    block.curve = BPR
    names = (*BPR.inputs, "surcharge", "toll", "open")
    add_inputs(block, names, inputs)
    block.value_of_time = pyo.Param(
        block.groups, initialize=values_of_time, mutable=True, within=pyo.PositiveReals
    )
    block.trips = param_over(block.pairs, trips, pyo.PositiveReals)

    if network.logit is not None:
        block.logit = pyo.Expression(expr=network.logit)
    block.cost = var_over(block.pairs, pyo.Reals if network.logit else pyo.NonNegativeReals)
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


def pairs_of(block: Block, group: str) -> Sequence[GroupPair]:
    """One `group`'s part of the `pairs` of a group equilibrium's `block`, for `total`."""
    if isinstance(keys := block.follower.pairs, GroupPairs) and group in keys.by_group:
        return GroupPairs({group: keys.by_group[group]})
    return [] if isinstance(keys, GroupPairs) else [key for key in keys if key[0] == group]


def _by_group(demand: Demand) -> tuple[Sequence[Any], Floats]:
    """Each (group, origin, destination) that has trips, and those trips."""
    pairs, by_group, trips = PairList.of(demand.pairs), {}, []
    for group, share in (demand.shares or {OTHER: np.ones(1)}).items():
        if (has_trips := (made := demand.trips * share) > 0).any():
            by_group[group] = pairs if has_trips.all() else pairs.only(np.flatnonzero(has_trips))
            trips.append(made[has_trips])
    keys = GroupPairs(by_group)
    return keys if pairs is demand.pairs else tuple(keys), np.concatenate(trips)


def _add_demand(block: Block, elasticity: Algebra) -> None:
    """trips × (1 − e × (cost / cost before − 1)), and the time that the change in cost is worth."""
    trips, cost, before = block.trips, block.cost, block.cost_before

    def fall(w: GroupPair) -> Algebra:
        return elasticity * (cost[w] / before[w] - 1)

    def trapezoid(w: GroupPair) -> Algebra:
        # Once the last trip is given up, a further rise costs nothing.
        return (trips[w] + made[w]) / 2 * (before[w] - cost[w]) / largest([1, fall(w)])

    if elasticity is None:
        _add_by_key(block, "trips_made", lambda w: trips[w])
        _add_by_key(block, "surplus", lambda w: trips[w] * (before[w] - cost[w]))
    else:
        made = _add_by_key(block, "trips_made", lambda w: trips[w] * largest([0, 1 - fall(w)]))
        _add_by_key(block, "surplus", trapezoid)
    record_of(block).elasticity = 0 if elasticity is None else elasticity
    on_each_solve(block, _follow_the_curve, block, {})


def _add_by_key(block: Block, name: str, rule: Rule) -> Component:
    """An Expression that can tell which of its entries were `edited`."""
    if isinstance(block.pairs, PairSet):
        block.add_component(name, added := expression_over(block.pairs, rule))
        return added
    algebra = {key: rule(key) for key in block.pairs}
    block.add_component(name, added := Quantity(block.pairs, initialize=algebra))
    added.as_made = {key: entry.expr for key, entry in added.items()}
    return added


def _follow_the_curve(block: Block, written: dict[GroupPair, Algebra]) -> None:
    """Under another demand curve, the surplus is the area beside it, unless that is stated too."""
    restated = dict.fromkeys(edited(block.trips_made))
    as_made = getattr(block.surplus, "as_made", {})
    for key in restated | written:
        if (surplus := block.surplus[key]).expr is written.get(key, as_made.get(key)):
            curve = block.trips_made[key].expr, block.cost[key], block.cost_before[key]
            surplus.set_value(area_beside(*curve) if key in restated else as_made[key])
            written[key] = surplus.expr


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

    @cached_property
    def _sources(self) -> int:
        """An origin counts once for each group that has trips from it."""
        if isinstance(self.pairs, GroupPairs):
            return sum(len(own.used[0]) for own in self.pairs.by_group.values())
        return len({key[:2] for key in self.pairs})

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
        return [*self.table(block), *variables_in_curves(block)]

    def inputs(self, block: Block) -> list[Algebra]:
        return [*super().inputs(block), *self.input_row(block)]

    def outputs(self, block: Block) -> list[Component]:
        return [part for name in _OUTPUTS for part in parts_of(block.component(name))]

    def structure(self, block: Block) -> object:
        return [super().structure(block), self.pce]

    def size(self, block: Block) -> int:
        return self._sources * len(self.arcs.links)

    def always_responds(self, block: Block) -> bool:
        return False

    def elasticity(self, block: Block) -> Algebra:
        """That of the straight demand curve, or 0. None if a modeler has stated another curve."""
        return None if edited(block.trips_made) else record_of(block).elasticity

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
