"""An equilibrium among groups, with trips that respond to cost, from the kernel."""

from collections.abc import Sequence
from functools import cached_property

import casadi as ca
import numpy as np
from scipy.sparse import csr_array

from ...algebra.components import entries_of
from ...algebra.pyomo_types import Block, Component
from ...models.arrays import Flags, Floats
from ...models.delay import STANDARD_CURVES
from ...models.errors import InputError
from ...solvers.kernel.curves import CompiledCurve, compile_curve
from ...solvers.kernel.poles import find_poles
from ...solvers.kernel.router import Flows, Router, Start, Tastes
from ...solvers.kernel.tables import join_outputs, split_table
from ...solvers.shortcuts import Declined
from ...solvers.symbolic.columns import as_symbols
from ...solvers.symbolic.compiled import Compiled, dependence
from ...solvers.symbolic.translator import Translator
from ..capabilities import Differentiable, TolledGroups
from ..network.responder import CongestedResponder, Roads
from ..network.ties import RouteTies, counting
from ..response import NONE, TIGHT_GAP, UNKNOWN, Response

# However cheap travel gets, a pair's trips are followed only to this multiple of today's.
_MOST_GROWTH = 10.0
_MOST_TANGENTS = 100
# A flat part of a demand curve is drawn with this elasticity, through the cost that it has reached.
_NEARLY_FLAT = 1e-5


class GroupResponder(CongestedResponder, TolledGroups, Differentiable):
    """The kernel takes a straight demand curve. Any other is followed tangent by tangent."""

    algorithm, can_start = "the equilibrium kernel, with groups", False

    def __init__(self, block: Block, sources: Sequence[Component]) -> None:
        super().__init__(block, sources)
        follower, self._is_standard = block.follower, block.curve in STANDARD_CURVES
        self.curve = compile_curve(block.curve, owner=block)
        self.work, self._group_count = 0.4 * self.searches, len(block.groups)
        self.compile_inputs(follower.table(block), sources)
        self.group_names, self._keys = list(block.groups), follower.pairs
        self._groups = np.array([block.groups.ord(key[0]) - 1 for key in self._keys])
        # The kernel counts in cars, and so do `trips` and the demand curves here.
        self._pce = np.array([follower.pce.get(group_name, 1.0) for group_name in self.group_names])
        self.withheld = (TolledGroups,) if follower.pce else ()
        self.trips = (
            np.asarray(Translator([]).each(follower.trips(block))) * self._pce[self._groups]
        )
        costs = [*entries_of(block.cost), *entries_of(block.cost_before)]
        translate, size = Translator(costs), len(self._keys)
        made = as_symbols(translate.each([block.trips_made[key] for key in self._keys]))
        made, now = made * ca.DM(self._pce[self._groups]), translate.symbols[:size, 0]
        rows, columns = dependence(made, now).nonzero()
        for at in rows[rows != columns][:1]:
            raise InputError(f"{self._name(at)} may read no cost but its own.")
        self._is_elastic = len(rows) > 0
        gradients = ca.gradient(ca.sum1(made), now)
        self._demand = Compiled(translate.symbols, ca.vertcat(made, gradients))
        self._before = np.zeros(size)

    @classmethod
    def new_router(cls, block: Block) -> Router:
        pairs = block.follower.pairs
        groups = [block.groups.ord(key[0]) - 1 for key in pairs]
        return Router(block.follower.arcs, [key[1:] for key in pairs], groups=groups)

    def _name(self, at: int) -> str:
        return f"{self.name}.trips_made[{', '.join(self._keys[at])}]"

    def _parts(self, inputs: Floats) -> tuple[Floats, Floats, Floats]:
        """The links' table, their tolls, and the groups' values of time."""
        tolls, values = np.split(inputs[self.link_count * self.width :], [self.link_count])
        return self.table(inputs), tolls, values

    def _made(self, cost: Floats) -> list[Floats]:
        """The trips at these costs, and their gradients."""
        return np.split(self._demand(np.append(cost, self._before)), 2)

    def trips_at(self, cost: Floats) -> Floats:
        return self._made(cost)[0]

    def do_nothing(self, sources: Floats) -> Response:
        """Today's trips are given, and the demand curve must pass through them."""
        is_elastic, self._is_elastic = self._is_elastic, False
        response = self(sources, TIGHT_GAP)
        self._is_elastic = is_elastic
        if response.exists:
            self._before = response.outputs[: len(self.trips)]
            made = self._made(self._before)[0]
            for at in np.flatnonzero(~np.isclose(made, self.trips, rtol=1e-9, atol=0))[:1]:
                raise InputError(
                    f"{self._name(at)} is {made[at]:g} at today's cost of {self._before[at]:g}, "
                    f"and must then be its `trips`, {self.trips[at]:g}."
                )
        return response

    def respond(self, inputs: Floats, gap: float, near: Response | None) -> Response:
        table, tolls, values = self._parts(inputs)
        if np.isnan(inputs).any() or values.min() <= 0 or table[:, :-2].min() < 0:
            return self.failure(inputs, "an input is undefined or negative")
        charges = tolls / values[:, None]
        flows = self.solve(self.curve, table, charges, gap, near and near.start)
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
        self, curve: CompiledCurve, table: Floats, charges: Floats, gap: float, start: Start | None
    ) -> Flows | str:
        inputs, surcharge, _ = split_table(table)
        roads = curve, inputs, surcharge, gap
        if not self._is_standard:
            arguments = np.column_stack([inputs, np.full(self.link_count, np.inf)])
            poles = find_poles(
                *curve.addresses, arguments, surcharge, _MOST_GROWTH * self.trips.sum()
            )
            for at in np.flatnonzero(poles != np.inf)[:1]:
                return (
                    f"groups take no delay curve that falls or has a pole, as on {self.links[at]}"
                )
        if not self._is_elastic:
            return self.equilibrium(self.trips, roads, start, tastes=Tastes(charges))
        return self._by_tangents(roads, charges, gap, start)

    def _by_tangents(
        self,
        roads: Roads,
        charges: Floats,
        gap: float,
        start: Start | None,
    ) -> Flows | str:
        """Newton's method on the demand curves. A pair's step is halved when it turns back."""
        touch, flattest = self._before, _NEARLY_FLAT * self.trips / np.maximum(self._before, 1e-300)
        free = np.nan_to_num(self._made(0 * touch)[0], nan=np.inf, posinf=np.inf)
        most = np.clip(free, self.trips, _MOST_GROWTH * self.trips)
        is_fixed = (most == self.trips) & (self._made(1e6 * touch)[0] == self.trips)
        stride, last = np.ones(len(touch)), np.zeros(len(touch))
        for _ in range(_MOST_TANGENTS):
            made, slope = self._made(touch)
            slope = np.where(slope < 0, slope, np.where(is_fixed, 0.0, -flattest))
            rate = np.divide(-1, slope, out=np.zeros(len(slope)), where=slope < 0)
            staying = np.column_stack(
                [np.where(is_fixed, np.inf, touch - (most - made) * rate), rate]
            )
            flows = self.equilibrium(most, roads, start, tastes=Tastes(charges, staying))
            wanted, step = self._made(flows.least)[0], flows.least - touch
            tangent = np.clip(made + slope * step, 0, most)
            is_off = ~(np.abs(wanted - tangent) <= max(gap, 1e-11) * self.trips)
            if not (flows.gap < NONE and is_off.any()):
                return flows
            stride = np.where(
                step * last < -0.25 * last**2, stride / 2, np.minimum(1.5 * stride, 1)
            )
            touch, last, start = touch + is_off * stride * step, step * is_off, flows.start
        return (
            f"{self._name(int(is_off.argmax()))} could not be met. It must not rise with the cost"
        )

    @cached_property
    def route_ties(self) -> RouteTies:
        count, columns = self.link_count, np.arange(self._group_count * self.link_count)
        flows, by_group = len(self.trips) + columns % count, len(self.trips) + 2 * count + columns
        counted_in = counting(self.output_count, [flows, by_group], len(columns))
        vehicles = np.append(np.ones(len(self.trips) + 2 * count), np.repeat(1 / self._pce, count))
        counted_in = csr_array(counted_in * vehicles[:, None])
        pairs = [key[1:] for key in self._keys]
        return RouteTies(self.name, self.follower.arcs, pairs, self._groups, counted_in)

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
        falls = self._made(cost)[1] if self._is_elastic else np.empty(0)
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
