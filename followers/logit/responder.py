"""One class of drivers under logit."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from ...algebra.pyomo_types import Block, Component
from ...models.arrays import Flags, Floats
from ...models.delay import STANDARD_CURVES
from ...solvers.kernel.curves import compile_curve
from ...solvers.kernel.tables import join_outputs, split_table
from ..alternatives import Alternatives
from ..capabilities import Differentiable
from ..conditions import Conditions
from ..network.demand_curves import MOST_GROWTH, DemandCurves
from ..network.responder import CongestedResponder
from ..network.trips import compile_trips
from ..response import NONE, UNKNOWN, Response
from .equilibrium import MOST_LOADINGS, NoSpread, Spread, spread
from .loading import Layers

_WIDEST_GAP = 1e-4


class OnAllWalks(CongestedResponder):
    """Flows are unique, so there are no ties. θ is its last input."""

    layers: Layers

    def may_tie(self, is_read: Flags) -> bool:
        return False

    def alternatives(self, response: Response, is_read: Flags) -> Alternatives | None:
        return None

    def is_at_a_kink(self, response: Response) -> bool:
        return False

    def spread_of(
        self, inputs: Floats, trips: Floats, charges: Floats, gap: float, start: Floats | None
    ) -> Spread:
        arguments, surcharge, is_plain = split_table(self.table(inputs))
        roads = self.curve, arguments, surcharge, gap
        if (
            np.isnan(inputs).any()
            or not trips.min() >= 0
            or (self._is_standard and not is_plain and arguments.min() < 0)
        ):
            raise NoSpread("an input is undefined or negative", True)
        if why := self.pole_in(roads, MOST_GROWTH * trips.sum()):
            raise NoSpread(why, False)
        found = spread(self.layers, trips, roads, charges, inputs[-1], start)
        if found.gap > max(gap, _WIDEST_GAP) and found.loadings >= MOST_LOADINGS:
            raise NoSpread(
                "the choice is too sharp to settle: lower `logit`, or leave it out", False
            )
        return found

    def with_curves(
        self,
        inputs: Floats,
        curves: DemandCurves,
        others: Floats,
        charges: Floats,
        gap: float,
        cost_in: Callable[[Spread], Floats],
    ) -> tuple[Spread, Floats]:
        """With the trips that are made."""
        last: list[Any] = [None, None]

        def costs_of(trips: Floats) -> Floats:
            start = last[0] and last[0].flow
            last[:] = self.spread_of(inputs, trips, charges, 1e-13, start), trips
            return cost_in(last[0])

        if why := curves.by_mixing(costs_of, others, gap):
            raise NoSpread(why, False)
        return last[0], last[1]

    def without_spread(self, inputs: Floats, error: NoSpread) -> Response:
        return self.failure(inputs, error.args[0], NONE if error.args[1] else UNKNOWN)

    def start_choice(self, own: Block, found: Spread, trips: Floats, group: int = 0) -> None:
        """Put the variables of `add_logit_choice` at an equilibrium."""
        loading, nodes = found.loading, self.follower.arcs.nodes
        layer_of = {
            pair[-1]: layer
            for pair, layer in zip(self.follower.pairs, self.layers.layer.tolist(), strict=True)
            if self.layers.group[layer] == group
        }
        passing = np.bincount(loading.tail, loading.layer_flows(trips), len(loading.logsum))
        figures = np.nan_to_num([loading.logsum, loading.mean_costs(), passing], posinf=0.0)
        for variable, numbers in zip(
            (own.logsum, own.mean_cost, own.passing), figures, strict=True
        ):
            for (end, node), entry in variable.items():
                at = self.layers.nodes * layer_of[end] + nodes[node]
                entry.set_value(numbers.item(at), skip_validation=True)


class LogitResponder(OnAllWalks, Differentiable):
    """After the usual outputs come the pairs' logsums."""

    algorithm = "Newton's method on the logit loading"

    def __init__(self, block: Block, sources: Sequence[Component]) -> None:
        super().__init__(block, sources)
        self._is_standard = block.curve in STANDARD_CURVES
        self.curve = compile_curve(block.curve, owner=block)
        self.layers = Layers(block.follower.arcs, block.follower.pairs)
        self.work = 5_000 + 10 * len(self.layers.group) * self.link_count
        self._volumes, self._curves, read = compile_trips(block, sources)
        self.withheld = (Differentiable,) * (self._curves is not None)
        self.compile_inputs([*block.follower.table(block), *read, block.logit], sources)

    def _solved(self, inputs: Floats, gap: float, start: Floats | None) -> tuple[Spread, Floats]:
        read, free = inputs[self.link_count * self.width : -1], np.zeros((1, self.link_count))
        if self._curves is not None:
            return self.with_curves(
                inputs, self._curves, read, free, gap, lambda own: own.mean_costs
            )
        trips = read if self._volumes is None else self._volumes
        return self.spread_of(inputs, trips, free, gap, start), trips

    def respond(self, inputs: Floats, gap: float, near: Response | None) -> Response:
        try:
            found = self._solved(inputs, gap, near and near.start)[0]
        except NoSpread as error:
            return self.without_spread(inputs, error)
        usual = join_outputs(
            found.mean_costs, found.flow, found.cost, self.table(inputs)[:, -2].copy()
        )
        return Response(
            inputs, np.append(usual, found.logsums), min(found.gap, 1.0), found.priced_at
        )

    def adjoint(self, response: Response, weights: Floats) -> Floats:
        """A pair's logsum rises with a link's cost by its share on that link."""
        found, trips = self._solved(response.inputs, max(response.gap, 1e-10), response.start)
        table, loading, count = self.table(response.inputs), found.loading, self.link_count
        is_open, fall = found.cost < np.inf, loading.yielding(trips)
        gradients = self.curve.time_and_gradient(found.flow, table[:, :-2])[1]
        gradients[~is_open] = 0.0
        cost, columns = np.where(is_open, found.cost, 0.0), []
        for column in weights.T:
            on_mean, on_flow, on_time, on_logsum = np.split(
                column, np.cumsum([len(trips), count, count])
            )
            on_cost = loading.flows(on_mean + on_logsum) - loading.yielding(on_mean)(cost)
            on_shift = found.settled(fall, on_cost + on_time * is_open - fall(on_flow), 1e-10)
            by_input = np.full(table.shape, np.nan)
            by_input[:, :-2] = gradients[:, 1:] * on_shift[:, None]
            by_input[:, -2] = on_shift - on_time * is_open
            # A trip more loads its pair's walks, as a flow that those costs then meet.
            on_load = on_flow + found.slope * on_shift
            on_trips = loading.mean_costs(on_load)[loading.start][
                : len(trips) * (self._volumes is None)
            ]
            columns.append(np.concatenate([by_input.ravel(), on_trips, [np.nan]]))
        return np.array(columns).T

    def start(self, conditions: Conditions, response: Response) -> bool:
        self.start_choice(
            conditions.block.choice, *self._solved(response.inputs, 1e-10, response.start)
        )
        return True
