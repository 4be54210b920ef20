"""Groups under logit. A pair's cost is its logsum."""

from collections.abc import Sequence

import numpy as np

from ...algebra.pyomo_types import Block, Component
from ...models.arrays import Floats
from ...solvers.kernel.tables import join_outputs
from ..capabilities import Differentiable, TolledGroups
from ..conditions import Conditions
from ..logit.equilibrium import NoSpread, Spread
from ..logit.loading import Layers
from ..logit.responder import OnAllWalks
from ..response import Response
from .responder import GroupResponder


class LogitGroupResponder(OnAllWalks, GroupResponder):
    algorithm, can_start = "Newton's method on the logit loading, with groups", True

    def __init__(self, block: Block, sources: Sequence[Component]) -> None:
        super().__init__(block, sources)
        self.withheld = TolledGroups, Differentiable
        self.layers = Layers(block.follower.arcs, self._pairs, self._groups)
        self.work = (5_000 + 10 * len(self.layers.group) * self.link_count) * (
            1 + 5 * self._curves.is_elastic
        )

    def _solved(self, inputs: Floats, gap: float) -> tuple[Spread, Floats]:
        _, tolls, values = self._parts(inputs)
        charges, others = tolls / values[:, None], self._others(inputs)
        return self.with_curves(inputs, self._curves, others, charges, gap, lambda own: own.logsums)

    def respond(self, inputs: Floats, gap: float, near: Response | None) -> Response:
        try:
            found, trips = self._solved(inputs, gap)
        except NoSpread as error:
            return self.without_spread(inputs, error)
        usual = join_outputs(
            found.logsums, found.flow, found.cost, self.table(inputs)[:, -2].copy()
        )
        own = (
            found.loading.flows(trips * (self._groups == at)) / cars
            for at, cars in enumerate(self._pce)
        )
        return Response(inputs, np.concatenate([usual, *own]), min(found.gap, 1.0))

    def start(self, conditions: Conditions, response: Response) -> bool:
        found, trips = self._solved(response.inputs, 1e-10)
        for at, own in enumerate(conditions.block.choice.values()):
            self.start_choice(own, found, trips, at)
        return True
