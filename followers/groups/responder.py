"""An equilibrium among groups, with trips that respond to cost, from the kernel."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
from scipy.sparse import csr_array

from ...algebra.arrays import is_data_over
from ...algebra.pyomo_types import Block, Component
from ...models.arrays import Flags, Floats
from ...models.delay import STANDARD_CURVES
from ...models.errors import InputError
from ...models.pairs import split_keys
from ...solvers.kernel.curves import CompiledCurve, compile_curve
from ...solvers.kernel.router import ALIKE, Flows, Router, Start, Tastes
from ...solvers.kernel.tables import join_outputs, split_table
from ...solvers.shortcuts import Declined
from ...solvers.symbolic.translator import Translator
from ..capabilities import Differentiable, TolledGroups
from ..network.demand_curves import MOST_GROWTH
from ..network.responder import CongestedResponder
from ..network.ties import RouteTies, counting
from ..response import NONE, TIGHT_GAP, UNKNOWN, Response
from .array_curves import demand_curves_of

_NO_OTHERS = np.empty(0)


class GroupResponder(CongestedResponder, TolledGroups, Differentiable):
    """The kernel takes a straight demand curve. Any other is followed tangent by tangent."""

    algorithm, can_start = "the equilibrium kernel, with groups", False

    def __init__(self, block: Block, sources: Sequence[Component]) -> None:
        super().__init__(block, sources)
        follower, self._is_standard = block.follower, block.curve in STANDARD_CURVES
        self.curve = compile_curve(block.curve, owner=block)
        self.work, self._group_count = 0.4 * self.searches, len(block.groups)
        self.group_names = list(block.groups)
        self._pairs, self._groups = split_keys(follower.pairs, self.group_names)
        # The kernel counts in cars, and so do `trips` and the demand curves here.
        self._pce = np.array([follower.pce.get(group_name, 1.0) for group_name in self.group_names])
        self.withheld = (TolledGroups,) if follower.pce else ()
        is_data, cars = is_data_over(block.trips, follower.pairs), self._pce[self._groups]
        trips = block.trips.numbers if is_data else Translator([]).each(follower.trips(block))
        self.trips = np.asarray(trips) * cars
        self._curves = curves = demand_curves_of(block, cars)
        # Whether the curves pass through today's trips, and read nothing but their costs.
        self._is_around_today = not curves.other_count
        self.withheld += (TolledGroups, Differentiable) * bool(curves.other_count)
        self.compile_inputs(follower.input_row(block), sources)

    @classmethod
    def new_router(cls, block: Block) -> Router:
        pairs, groups = split_keys(block.follower.pairs, list(block.groups))
        return Router(block.follower.arcs, pairs, cls.threads_for(block), groups)

    def _parts(self, inputs: Floats) -> tuple[Floats, Floats, Floats]:
        """The links' table, their tolls, and the groups' values of time."""
        ends = np.cumsum([self.link_count, self._group_count])
        tolls, values, _ = np.split(inputs[self.link_count * self.width :], ends)
        return self.table(inputs), tolls, values

    def _others(self, inputs: Floats) -> Floats:
        """What else the demand curves read."""
        start = self.link_count * (self.width + 1) + self._group_count
        return inputs[start : start + self._curves.other_count]

    def trips_at(self, cost: Floats) -> Floats:
        return self._curves(cost, np.empty(0))[0]

    def do_nothing(self, sources: Floats) -> Response:
        """A curve that reads today's cost must pass through today's trips, which are given."""
        curves, self._is_around_today = self._curves, False
        curves.given = self.trips
        response = self(sources, TIGHT_GAP)
        curves.given = np.empty(0)
        if response.exists:
            curves.before = response.outputs[: len(self.trips)]
            made = curves(curves.before, self._others(response.inputs))[0]
            is_off = ~np.isclose(made, self.trips, rtol=1e-9, atol=0)
            for at in np.flatnonzero(is_off & curves.pivots)[:1]:
                raise InputError(
                    f"{curves.name(at)} is {made[at]:g} at today's cost of {curves.before[at]:g}, "
                    f"and must then be its `trips`, {self.trips[at]:g}."
                )
            self._is_around_today = not (curves.other_count or is_off.any())
            self.withheld += (TolledGroups,) * bool(is_off.any())
        return response

    def respond(self, inputs: Floats, gap: float, near: Response | None) -> Response:
        table, tolls, values = self._parts(inputs)
        if np.isnan(inputs).any() or values.min() <= 0 or table[:, :-2].min() < 0:
            return self.failure(inputs, "an input is undefined or negative")
        charges = tolls / values[:, None]
        flows = self.solve(
            self.curve, table, charges, gap, near and near.start, self._others(inputs)
        )
        if isinstance(flows, str):
            return self.failure(inputs, flows, UNKNOWN)
        if not flows.gap < NONE or flows.start is None:
            return self.failure(inputs, "some trips have no route, or a link has a negative cost")
        for at in np.flatnonzero((flows.cost + charges).min(axis=0) < 0)[:1]:
            return self.failure(
                inputs, f"the subsidy on {self.links[at]} exceeds its cost", UNKNOWN
            )
        shared = join_outputs(flows.least, flows.flow, flows.cost, table[:, -2])
        by_group = self.router.flows_by_group(flows.start, self._group_count)
        outputs = np.concatenate([shared, (by_group / self._pce[:, None]).ravel()])
        return Response(inputs, outputs, min(flows.gap, 1.0), flows.start)

    def solve(
        self,
        curve: CompiledCurve,
        table: Floats,
        charges: Floats,
        gap: float,
        start: Start | None,
        others: Floats = _NO_OTHERS,
    ) -> Flows | str:
        inputs, surcharge, _ = split_table(table)
        roads, curves = (curve, inputs, surcharge, gap), self._curves
        if why := self.pole_in(roads, MOST_GROWTH * self.trips.sum()):
            return why

        def assign(most: Floats, staying: Floats, start: Start | None) -> Flows:
            return self.equilibrium(most, roads, start, Tastes(charges, staying))

        is_given = len(curves.given) and (curves(curves.before, others)[0] == self.trips).all()
        if (self._is_around_today and not curves.is_elastic) or (
            is_given and (curves.pivots.all() or not curves.is_elastic)
        ):
            return assign(self.trips, ALIKE.staying, start)
        if self._is_around_today:
            return curves.around_today(assign, self.trips, gap, start)
        return curves.from_free_flow(assign, others, gap)

    @cached_property
    def route_ties(self) -> RouteTies:
        count, columns = self.link_count, np.arange(self._group_count * self.link_count)
        flows, by_group = len(self.trips) + columns % count, len(self.trips) + 2 * count + columns
        counted_in = counting(self.output_count, [flows, by_group], len(columns))
        vehicles = np.append(np.ones(len(self.trips) + 2 * count), np.repeat(1 / self._pce, count))
        counted_in = csr_array(counted_in * vehicles[:, None])
        return RouteTies(self.name, self.follower.arcs, self._pairs, self._groups, counted_in)

    def may_tie(self, is_read: Flags) -> bool:
        by_group = is_read[len(self.trips) + 2 * self.link_count :]
        return super().may_tie(is_read) or bool(by_group.any())

    def shown(self) -> Flags:
        return np.ones(self.output_count, bool)

    def link_costs(self, response: Response) -> Floats:
        _, tolls, values = self._parts(response.inputs)
        return super().link_costs(response) + tolls / values[:, None]

    def adjoint(self, response: Response, weights: Floats) -> Floats:
        """As for one group, with staying at home as one more link of each pair."""
        (table, tolls, values), count = self._parts(response.inputs), self.link_count
        ends = np.cumsum([len(self.trips), count, count])
        (cost, flow, time, _), on = np.split(response.outputs, ends), np.split(weights, ends)
        own_time, gradients = self.curve.time_and_gradient(flow, table[:, :-2])
        is_open = (table[:, -1] > 0.5) & np.isfinite(own_time + table[:, -2])
        falls = self._curves(cost, np.empty(0))[1] if self._curves.is_elastic else np.empty(0)
        slope = np.append(
            np.where(flow > 0, gradients[:, 0], 0.0), -1 / np.where(falls < 0, falls, -1e-12)
        )
        tastes = Tastes(tolls / values[:, None], np.empty((len(falls), 2)))
        routes = self.router.routes(
            response.start, np.where(is_open, time + table[:, -2], np.inf), tastes
        )
        on_cost = np.array(
            [routes.loaded(on[0] * (self._groups == g)[:, None]) for g in range(len(values))]
        )
        on_time = on[2] * is_open[:, None]
        common = on[1] + slope[:count, None] * (on_cost.sum(axis=0) + on_time)
        on_group_flows = (on[3].reshape(on_cost.shape) / self._pce[:, None, None] + common).reshape(
            -1, weights.shape[1]
        )
        moved = routes.yielding(
            slope, np.vstack([on_group_flows, np.zeros((len(falls), weights.shape[1]))])
        )
        if moved is None:
            raise Declined(f"the figures depend on flows of {self.name} that are not unique")
        on_charge = on_cost - moved[: len(on_group_flows)].reshape(on_cost.shape)
        on_shift = on_charge.sum(axis=0) + on_time
        by_input = np.zeros((*table.shape, weights.shape[1]))
        by_input[is_open, :-2] = gradients[is_open, 1:, None] * on_shift[is_open, None]
        by_input[:, -2], by_input[:, -1] = on_shift - on_time, np.nan
        on_toll = np.tensordot(1 / values, on_charge, 1)
        loose = routes.loose_links(slope)
        by_input[loose] = on_toll[loose] = np.nan
        on_value = -(tolls @ on_charge) / values[:, None] ** 2
        return np.vstack([by_input.reshape(table.size, -1), on_toll, on_value])

    def input_name(self, place: int) -> str:
        link = place - self.link_count * self.width
        is_toll = 0 <= link < self.link_count
        return f"{self.name}.toll[{self.links[link]}]" if is_toll else super().input_name(place)
