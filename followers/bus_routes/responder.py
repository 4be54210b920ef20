"""Riders on a set of routes, from the kernel's quickest times."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ...algebra.pyomo_types import Block, Component
from ...models.arrays import Floats, Ints
from ...solvers.kernel.rides import LANES, NO_WAY, quickest, read_out, trace_routes
from ..capabilities import RidesRoutes
from ..response import Response


class RouteRidersResponder(RidesRoutes):
    algorithm, can_start = "Floyd–Warshall over direct rides", False

    def __init__(self, block: Block, sources: Sequence[Component]) -> None:
        super().__init__(block, sources)
        self.compile_inputs(block.follower.inputs(block), sources)
        streets = block.follower.streets
        number, self.routes = streets.nodes, list(block.routes)
        self.stops, self.shape = len(number), (len(self.routes), len(streets.links))
        self.ends = np.array([(number[link.tail], number[link.head]) for link in streets.links])
        self.pairs = np.array([(number[i], number[j]) for i, j in block.pairs], int).reshape(-1, 2)
        self.work = 60 + 1e-4 * self.stops**3 + 0.004 * self.inputs.function.n_instructions()
        self._costs: tuple[bytes, Any, float] = b"", None, 1.0

    def split(self, inputs: Floats) -> tuple[Floats, Floats]:
        return inputs[: -self.shape[1] - 1].reshape(self.shape), inputs[-self.shape[1] - 1 :]

    def traced(self, uses: Floats) -> tuple[int, Ints, Ints, Ints]:
        routes, legs = np.zeros((2, len(uses), self.stops), int)
        sizes = np.zeros(len(uses), int)
        return trace_routes(uses, self.ends, routes, legs, sizes), routes, legs, sizes

    def respond(self, inputs: Floats, gap: float, near: Response | None) -> Response:
        uses, costs = self.split(inputs)
        if not (costs.min() >= 0 and costs.max() < np.inf):
            return self.failure(inputs, "a link's minutes or the penalty are negative or undefined")
        broken, routes, legs, sizes = self.traced(uses)
        if broken >= 0:
            why = f"the links of the route {self.routes[broken]} do not make a simple path"
            return self.failure(inputs, why)
        counted, unit = self._in_units(costs)
        none = np.inf if counted.dtype == float else float(NO_WAY)
        times = np.full((self.stops, -(-self.stops // LANES) * LANES), none, counted.dtype)
        quickest(routes, legs, sizes, counted, float(counted[-1]), times)
        outputs = np.empty(self.output_count)
        outputs[-1] = read_out(times, unit, none, float(counted[-1]), self.pairs, outputs)
        outputs[len(self.pairs) : -1] = np.append(sizes, uses @ costs[:-1])
        return Response(inputs, outputs, 0.0)

    def _in_units(self, costs: Floats) -> tuple[Any, float]:
        """As small whole numbers where that is exact, which is several times as quick."""
        if self._costs[0] != (key := costs.tobytes()):
            self._costs = key, costs.copy(), 1.0
            for parts in (1, 2, 4, 10, 60, 100):
                whole = np.round(costs * parts)
                longest = np.sort(whole[:-1])[-self.stops :].sum() + self.stops * whole[-1]
                if longest < NO_WAY and np.allclose(whole, costs * parts, rtol=1e-14, atol=0):
                    self._costs = key, whole.astype(np.int16), 1 / parts
                    break
        return self._costs[1:]
