"""Least-cost routes, from the kernel's trees."""

from collections.abc import Sequence

import numpy as np

from ...algebra.pyomo_types import Block, Component
from ...models.arrays import Flags, Floats
from ...solvers.symbolic.compiled import Compiled, column
from ...solvers.symbolic.translator import Translator
from ..alternatives import Alternatives
from ..capabilities import Differentiable, LeastCosts
from ..conditions import Conditions
from ..network.conditions import RouteConditions
from ..network.responder import NetworkResponder
from ..network.ties import Slack
from ..response import Response


class LeastCostResponder(NetworkResponder, LeastCosts, Differentiable):
    algorithm = "least-cost trees"

    def __init__(self, block: Block, sources: Sequence[Component]) -> None:
        super().__init__(block, sources)
        self.compile_inputs(block.follower.table(block), sources)
        self._directions = 1 + block.follower.is_two_way
        self.work = 0.005 * self.searches
        self.trips: Compiled | None = None
        if stated := block.follower.trips(block):
            by_time = Translator(list(block.time.values()))
            self.trips = Compiled(
                by_time.symbols, column(by_time(entry, entry) for entry in stated)
            )

            self.withheld = (Differentiable,)

    def _costs(self, inputs: Floats) -> Floats:
        table = self.table(inputs)
        is_shut = table[:, -1] <= 0.5
        return np.tile(np.where(is_shut, np.inf, table[:, 0] + 0 * table[:, -1]), self._directions)

    def respond(self, inputs: Floats, gap: float, near: Response | None) -> Response:
        cost = self._costs(inputs)
        if not cost.min() >= 0:
            link = self.links[int(np.argmin(cost >= 0))]
            return self.failure(inputs, f"the cost of the link {link} is negative or undefined")
        least = self.router.least_costs(cost)
        if self.trips is None:
            return Response(inputs, least, 0.0)
        trips = np.where(least < np.inf, self.trips(least), 0.0)
        if not trips.min() >= 0:
            return self.failure(inputs, "some pair's trips are negative or undefined")
        flow = self.router.all_or_nothing(trips, cost)
        return Response(inputs, np.append(least, flow.reshape(self._directions, -1).sum(0)), 0.0)

    def alternatives(self, response: Response, is_read: Flags) -> Alternatives | None:
        if self.trips is None:
            return None
        cost = self._costs(response.inputs)
        free = np.where(cost < np.inf, np.inf, 0.0)
        return self.route_ties.alternatives(
            response,
            is_read,
            Slack(free, free, np.zeros(len(free))),
            lambda: cost[None],
            lambda: np.array(list(self._flows_by_origin(response).values())),
        )

    def _flows_by_origin(self, response: Response) -> dict[str, Floats]:
        """In the order of the nodes."""
        pairs, cost = self.follower.pairs, self._costs(response.inputs)
        least = response.outputs[: len(pairs)]
        trips = np.ones(len(least)) if self.trips is None else self.trips(least)
        trips, origins = (
            np.where(least < np.inf, trips, 0.0),
            np.array([origin for origin, _ in pairs]),
        )
        return {
            origin: self.router.all_or_nothing(trips * (origins == origin), cost)
            for origin in sorted(set(origins.tolist()), key=self.follower.arcs.nodes.__getitem__)
        }

    def adjoint(self, response: Response, weights: Floats) -> Floats:
        cost = self._costs(response.inputs)
        by_input = np.full((self.link_count, self.width, weights.shape[1]), np.nan)
        for at, own in enumerate(weights.T):
            loaded = self.router.all_or_nothing(own, cost) if own.any() else np.zeros(len(cost))
            by_input[:, 0, at] = loaded.reshape(self._directions, -1).sum(axis=0)
        return by_input.reshape(self.width * self.link_count, -1)

    def start(self, conditions: Conditions, response: Response) -> bool:
        if not isinstance(conditions, RouteConditions):
            return False
        conditions.routes.set_flows(self._flows_by_origin(response))
        conditions.start()
        return True
