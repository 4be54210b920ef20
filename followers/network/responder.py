"""What the responders that route trips on a network have in common."""

from collections.abc import Sequence
from functools import cached_property
from typing import TypeAlias
from weakref import WeakKeyDictionary

import numpy as np

from ...algebra.pyomo_types import Block, Component
from ...models import limits
from ...models.arrays import Flags, Floats
from ...models.delay import BPR, BPR_WITH_SIGNAL
from ...solvers.kernel.curves import CompiledCurve
from ...solvers.kernel.poles import find_poles
from ...solvers.kernel.router import ALIKE, Flows, Router, Start, Tastes
from ...solvers.running.threads import threads_allowed
from ..alternatives import Alternatives
from ..capabilities import OnLinks
from ..follower import Follower
from ..responder import REGIONAL_GAP, is_proving
from ..response import TIGHT_GAP, Response
from .ties import RouteTies, Slack, counting

# A follower's network and pairs never change, so every compilation of its model shares its router.
_ROUTERS: WeakKeyDictionary[Follower, Router] = WeakKeyDictionary()
_RISING = [BPR.inputs.index(name) for name in ("free_flow_time", "b", "power")]
_BISECTIONS, _TIED = 50, 1e-9

# The delay curve, its inputs by link, the surcharges, and the gap to reach.
Roads: TypeAlias = tuple[CompiledCurve, Floats, Floats, float]


class NetworkResponder(OnLinks):
    def __init__(self, block: Block, sources: Sequence[Component]) -> None:
        super().__init__(block, sources)
        follower = block.follower
        self.links = list(follower.network.by_name)
        self.link_count, self.width = len(self.links), len(follower.curve(block).inputs) + 2
        if follower not in _ROUTERS:
            _ROUTERS[follower] = self.new_router(block)
        self.router = _ROUTERS[follower]
        self._columns = *follower.curve(block).inputs, "surcharge", "open"
        self.searches, self.follower = follower.size(block), follower
        self._pair_count = len(follower.pairs)

    @classmethod
    def new_router(cls, block: Block) -> Router:
        return Router(block.follower.arcs, block.follower.pairs, cls.threads_for(block))

    @staticmethod
    def threads_for(block: Block) -> int:
        return threads_allowed() if block.follower.size(block) >= limits.REGIONAL else 1

    @cached_property
    def route_ties(self) -> RouteTies:
        arcs = self.follower.arcs
        flows = self._pair_count + np.arange(len(arcs.links)) % self.link_count
        counted_in = counting(self.output_count, [flows], len(flows))
        return RouteTies(self.name, arcs, self.follower.pairs, 0, counted_in)

    def may_tie(self, is_read: Flags) -> bool:
        return bool(is_read[self._pair_count : self._pair_count + self.link_count].any())

    def input_name(self, place: int) -> str:
        if place >= self.link_count * self.width:
            return f"{self.name}.trips"
        link, column = divmod(place, self.width)
        return f"{self.name}.{self._columns[column]}[{self.links[link]}]"


class CongestedResponder(NetworkResponder):
    """Its outputs begin with the pairs' costs, the links' flows and the links' times."""

    curve: CompiledCurve
    _is_standard: bool

    def __init__(self, block: Block, sources: Sequence[Component]) -> None:
        super().__init__(block, sources)
        if block.follower.is_regional(block) and not is_proving.get():
            self.finest_gap = REGIONAL_GAP

    def equilibrium(
        self, trips: Floats, roads: Roads, start: Start | None, tastes: Tastes = ALIKE
    ) -> Flows:
        """Where a route is just coming into use, the gap falls with the square of its flow's error.

        So a tight solve starts once more from its own end, which balances its routes to rounding.
        """
        flows = self.router.equilibrium(trips, *roads, start, tastes=tastes)
        if 0 < flows.gap <= roads[-1] <= TIGHT_GAP:
            return self.router.equilibrium(trips, *roads, flows.start, tastes=tastes)
        return flows

    def pole_in(self, roads: Roads, most_trips: float) -> str:
        """Why a curve does not suit a solve that cannot keep clear of its poles, if it does not."""
        curve, inputs, surcharge, _ = roads
        if not self._is_standard:
            arguments = np.column_stack([inputs, np.full(self.link_count, np.inf)])
            poles = find_poles(*curve.addresses, arguments, surcharge, most_trips)
            for at in np.flatnonzero(poles != np.inf)[:1]:
                return f"it takes no delay curve that falls or has a pole, as on {self.links[at]}"
        return ""

    def link_costs(self, response: Response) -> Floats:
        """A row for each group of travellers."""
        time = response.outputs[self._pair_count + self.link_count :][: self.link_count]
        table = self.table(response.inputs)
        is_open = (table[:, -1] > 0.5) & np.isfinite(
            self.curve.time_and_gradient(0 * time, table[:, :-2])[0]
        )
        return np.where(is_open, time + table[:, -2], np.inf)[None]

    def alternatives(self, response: Response, is_read: Flags) -> Alternatives | None:
        flow = response.outputs[self._pair_count :][: self.link_count]
        return self.route_ties.alternatives(
            response,
            is_read,
            _slack(self.curve, self._is_standard, self.table(response.inputs), flow),
            lambda: self.link_costs(response),
            lambda: self.router.flows_by_source(response.start),
        )

    def is_at_a_kink(self, response: Response) -> bool:
        flow = response.outputs[self._pair_count :][: self.link_count]
        is_least = self.route_ties.least_cost_arcs(self.link_costs(response), _TIED)
        return bool((is_least.any(axis=0) & (flow <= _TIED * flow.max())).any())


def _slack(curve: CompiledCurve, is_standard: bool, table: Floats, flow: Floats) -> Slack:
    """How far each link's flow can move within a flat part of its curve."""
    inputs, is_open = table[:, :-2], table[:, -1] > 0.5
    if is_standard:
        is_flat = is_open & (inputs[:, _RISING].prod(axis=1) == 0)
        if inputs.shape[1] == len(BPR_WITH_SIGNAL.inputs):
            is_flat &= inputs[:, len(BPR.inputs)] == 0
        return Slack(np.where(is_flat, np.inf, 0.0), np.where(is_flat, np.inf, 0.0), flow)
    time = curve.time_and_gradient(flow, inputs)[0]

    def is_level(other: Floats) -> Flags:
        other_time, gradients = curve.time_and_gradient(other, inputs)
        return np.asarray(is_open & (other_time == time) & (gradients[:, 0] == 0))

    def reach(end: Floats) -> Floats:
        near = flow + 1e-6 * (end - flow)
        near, far = np.where(is_level(near), [near, end], flow)
        for _ in range(_BISECTIONS if (near != flow).any() else 0):
            middle = (near + far) / 2
            near, far = np.where(is_level(middle), [middle, far], [near, middle])
        return np.asarray(np.abs(near - flow))

    return Slack(reach(0 * flow), reach(flow + flow.sum()), flow)
