"""User equilibrium, from the kernel."""

from collections.abc import Sequence

import numpy as np

from ...algebra.pyomo_types import Block, Component
from ...models.arrays import Floats
from ...models.delay import BPR, STANDARD_CURVES
from ...solvers.kernel.curves import compile_curve
from ...solvers.kernel.poles import find_poles
from ...solvers.kernel.router import ALIKE, Flows, Start, Tastes
from ...solvers.kernel.tables import join_outputs, split_table
from ...solvers.shortcuts import Declined
from ..capabilities import Differentiable, WardropEquilibrium
from ..conditions import Conditions
from ..network.conditions import RouteConditions
from ..network.demand_curves import DemandCurves
from ..network.responder import CongestedResponder
from ..network.trips import compile_trips
from ..response import NONE, UNKNOWN, Response

# How near to a pole, as a share of its flow, the curve is followed before it goes on straight.
_APPROACHES = (1e-2, 1e-4, 1e-6, 1e-8)


class EquilibriumResponder(CongestedResponder, WardropEquilibrium, Differentiable):
    algorithm = "the equilibrium kernel"

    def __init__(self, block: Block, sources: Sequence[Component]) -> None:
        super().__init__(block, sources)
        self.is_bpr, self._is_standard = block.curve == BPR, block.curve in STANDARD_CURVES
        self.curve = compile_curve(block.curve, has_pole=not self._is_standard, owner=block)
        self.work = 0.3 * self.searches
        self.volumes, self._curves, read = compile_trips(block, sources)
        if self._curves is not None:
            self.withheld, self.work = (WardropEquilibrium, Differentiable), 10 * self.work
        self.compile_inputs([*block.follower.table(block), *read], sources)

    def _with_curves(self, inputs: Floats, curves: DemandCurves, gap: float) -> Response:
        arguments, surcharge, _ = split_table(table := self.table(inputs))
        if np.isnan(inputs).any() or (self._is_standard and arguments.min() < 0):
            return self.failure(inputs, "an input is undefined or negative")
        if not self._is_standard:
            arguments = np.column_stack([arguments, np.full(self.link_count, np.inf)])
        roads = self.curve, arguments, surcharge, gap

        def assign(most: Floats, staying: Floats, start: Start | None) -> Flows:
            why[0] = why[0] or self.pole_in(roads, most.sum())
            return self.equilibrium(most, roads, start, Tastes(ALIKE.charges, staying))

        why = [""]
        flows = curves.from_free_flow(assign, inputs[table.size :], gap)
        if isinstance(flows, str) or why[0]:
            return self.failure(inputs, why[0] or str(flows), UNKNOWN)
        return self._response(inputs, flows, surcharge)

    def respond(self, inputs: Floats, gap: float, near: Response | None) -> Response:
        if self._curves is not None:
            return self._with_curves(inputs, self._curves, gap)
        table, trips = self.table(inputs), self.volumes
        start = None if near is None else near.start
        if trips is None:
            trips = inputs[table.size :]
            if not 0 <= trips.min() <= trips.max() < np.inf:
                return self.failure(inputs, "some pair's trips are negative or undefined")
            is_same = near is not None and (near.inputs[table.size :] == trips).all()
            start = start if is_same else None
        arguments, surcharge, is_plain = split_table(table)
        if self._is_standard and is_plain:
            flows = self.equilibrium(trips, (self.curve, arguments, surcharge, gap), start)
            return self._response(inputs, flows, surcharge)
        return self._with_checks(inputs, trips, surcharge, gap, start)

    def _with_checks(
        self, inputs: Floats, trips: Floats, surcharge: Floats, gap: float, start: Start | None
    ) -> Response:
        """For any other curve or inputs: first see where the curve rises, and where it ends."""
        table = self.table(inputs)
        arguments = np.column_stack([table[:, :-2], np.full(self.link_count, np.inf)])
        is_invalid = np.isnan(table).any(axis=1)
        if self._is_standard:
            is_invalid |= arguments[:, BPR.inputs.index("capacity")] < 0
        for link in np.flatnonzero(is_invalid & ~(table[:, -1] <= 0.5))[:1].tolist():
            why = f"the link {self.links[link]} has an undefined input, or a negative capacity"
            return self.failure(inputs, why)
        poles = find_poles(*self.curve.addresses, arguments, surcharge, trips.sum())
        for falling in np.flatnonzero(np.isnan(poles))[:1].tolist():
            why = f"the delay curve falls as the flow rises, on the link {self.links[falling]}"
            return self.failure(inputs, why, UNKNOWN)
        for approach in _APPROACHES:
            arguments[:, -1] = poles * (1 - approach)
            flows = self.equilibrium(trips, (self.curve, arguments, surcharge, gap), start)
            is_past = flows.flow > arguments[:, -1]
            if flows.gap == np.inf or not is_past.any():
                return self._response(inputs, flows, surcharge)
            link = self.links[int(is_past.argmax())]
            # Farkas: at some prices, the trips need more of these links than lies before the poles.
            for charge in (np.where(is_past, flows.cost, 0.0), is_past.astype(float)):
                needed = trips @ self.router.least_costs(
                    np.where(flows.cost < np.inf, charge, np.inf)
                )
                if needed >= charge[is_past] @ poles[is_past] * (1 - 1e-12):
                    return self.failure(
                        inputs, f"the trips do not fit before the pole of link {link}"
                    )
            start = flows.start
        return self.failure(
            inputs, f"the flow on link {link} is too near its curve's pole", UNKNOWN
        )

    def _response(self, inputs: Floats, flows: Flows, surcharge: Floats) -> Response:
        if not flows.gap < NONE:
            is_negative = flows.cost.min() < 0
            why = "a link has a negative cost" if is_negative else "some trips have no route"
            failed = self.failure(inputs, why)
            failed.outputs[: len(flows.least)][(flows.least == np.inf) & ~is_negative] = np.inf
            return failed
        outputs = join_outputs(flows.least, flows.flow, flows.cost, surcharge)
        return Response(inputs, outputs, min(flows.gap, 1.0), flows.start)

    def adjoint(self, response: Response, weights: Floats) -> Floats:
        """With f on the flows and g on the links' costs, a shift of a link's time is worth
        g − A (AᵀJA)⁺ Aᵀ (f + J g). The curve's own derivatives lead from there to its inputs.
        """
        table, count = self.table(response.inputs), self.link_count
        _, flow, time = np.split(response.outputs, [-2 * count, -count])
        on_least, on_flow, on_time = np.split(weights, [-2 * count, -count])
        own_time, gradients = self.curve.time_and_gradient(flow, table[:, :-2])
        is_open = (table[:, -1] > 0.5) & np.isfinite(own_time + table[:, -2])
        slope = np.where(flow > 0, gradients[:, 0], 0.0)
        routes = self.router.routes(response.start, np.where(is_open, time + table[:, -2], np.inf))
        on_cost = routes.loaded(on_least) + on_time * is_open[:, None]
        moved = routes.yielding(slope, on_flow + slope[:, None] * on_cost, 100 * self.finest_gap)
        if moved is None:
            raise Declined(
                f"{self.name} has used routes that differ only by links with no slope, so its "
                "flows are not unique"
            )
        on_shift = on_cost - moved
        by_input = np.zeros((*table.shape, weights.shape[1]))
        by_input[is_open, :-2] = gradients[is_open, 1:, None] * on_shift[is_open, None]
        by_input[:, -2] = on_shift - on_time * is_open[:, None]
        loose = routes.loose_links(slope)
        by_input[loose, :-2] = np.where(gradients[loose, 1:, None] == 0, 0.0, np.nan)
        by_input[loose, -2] = by_input[:, -1] = np.nan
        by_input = by_input.reshape(table.size, -1)
        if self.volumes is not None:
            return by_input
        return np.vstack([by_input, routes.summed(on_flow + slope[:, None] * on_shift)])

    def secant_step(self, response: Response, inputs: Floats) -> Floats:
        """At today's flow, a link's time falls along its curve, and not along the tangent."""
        step, flow = inputs - response.inputs, response.outputs[self._pair_count :]
        on_curve, flow = self.table(step)[:, :-2], flow[: self.link_count]
        moved = np.flatnonzero(on_curve.any(axis=1))
        if len(moved):
            old, new = (
                self.table(at_inputs)[moved, :-2] for at_inputs in (response.inputs, inputs)
            )
            time, gradients = self.curve.time_and_gradient(flow[moved], old)
            secant = self.curve.time_and_gradient(flow[moved], new)[0] - time
            with np.errstate(all="ignore"):
                share = secant / (gradients[:, 1:] * on_curve[moved]).sum(axis=1)
            on_curve[moved] *= np.where(np.isfinite(share), share, 1.0)[:, None]
        return step

    def start(self, conditions: Conditions, response: Response) -> bool:
        if isinstance(conditions, RouteConditions):
            conditions.routes.set_flows(self.router.flows_by_origin(response.start))
            conditions.start()
        return isinstance(conditions, RouteConditions)
