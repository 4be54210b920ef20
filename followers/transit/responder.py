"""Optimal strategies, from their kernel."""

from collections import OrderedDict
from collections.abc import Sequence
from functools import cached_property

import numpy as np

from ...algebra.arrays import is_data_over
from ...algebra.pyomo_types import Block, Component
from ...models.arrays import Flags, Floats, Ints
from ...solvers.kernel.strategies import Service, ride_to
from ...solvers.shortcuts import Declined
from ..alternatives import Alternatives, Held
from ..capabilities import Differentiable, MonotoneInFrequencies
from ..response import Response
from .graph import Graph, in_parts
from .ties import Choices, StrategyTies

# Past this many microseconds the destinations are shared out among threads.
_WORTH_THREADS = 5_000
# Recent responses are kept, as a search comes back to its best plans and to its boxes' corners.
_KEPT_NUMBERS = 20_000_000


class StrategyResponder(MonotoneInFrequencies, Differentiable):
    algorithm = "the kernel for strategies"
    can_start = False

    def __init__(self, block: Block, sources: Sequence[Component]) -> None:
        super().__init__(block, sources)
        network = block.follower.network
        rides, self.routes = network.rides, network.routes
        self.compile_inputs(block.follower.inputs(block), sources)
        self._graph = Graph(network, block.zones, block.follower.pairs)
        self._lines = self._graph.lines
        self._kept: OrderedDict[bytes, Floats] = OrderedDict()
        pairs, with_access = len(block.pairs), len(block.zones)
        is_data = is_data_over(block.trips, block.follower.pairs)
        self._trips = block.trips.numbers.copy() if is_data else None
        inputs = [len(self.routes), len(rides), 0 if is_data else pairs, with_access]
        self._input_ends = np.cumsum(inputs)
        sizes = [pairs] * 3 + [len(rides)] * 2 + [with_access] * 2
        self._output_ends = np.cumsum(sizes)[:-1]
        self.trends = np.repeat([-1, 0, 0, 0, 0, 1, -1], sizes)
        with_trips = np.flatnonzero(np.diff(self._lines.pairs.first))
        self._destinations = ends = np.union1d(np.arange(with_access), with_trips).astype(np.int64)
        stops, walks = len(self._lines.ride_of), len(self._lines.is_seated)
        self.work = 60 + len(ends) * (0.12 * (len(rides) + stops) + 0.005 * walks)

    def _service(self, inputs: Floats) -> tuple[Service, Floats]:
        """With the pairs' trips."""
        frequency, minutes, trips, amenities, rest = np.split(inputs, self._input_ends)
        service = self._graph.service(frequency, minutes, amenities, *rest.tolist())
        return service, trips if self._trips is None else self._trips

    def _ride(
        self, service: Service, trips: Floats, on_access: Floats
    ) -> tuple[Floats, Floats, Floats]:
        """The rows by pair, by segment and by zone."""
        by_pair = np.zeros((3, len(trips)))

        def ride(destinations: Ints) -> tuple[Floats, Floats]:
            return ride_to(self._lines, service, destinations, trips, on_access, by_pair)

        if self.work < _WORTH_THREADS:
            return by_pair, *ride(self._destinations)
        parts = in_parts(ride, self._destinations)
        by_ride, by_zone = (np.sum(of_one_kind, axis=0) for of_one_kind in zip(*parts, strict=True))
        return by_pair, by_ride, by_zone

    def _outputs(self, service: Service, trips: Floats) -> Floats:
        by_pair, by_ride, by_zone = self._ride(service, trips, np.empty(0))
        by_pair[:, np.isinf(by_pair[0])] = np.inf
        return np.concatenate([*by_pair, *by_ride[:2], *by_zone])

    def at_a_corner(self, inputs: Floats, opposite: Floats) -> Floats:
        """A busier route has more buses that meet no connection, so that takes the other corner."""
        if self._lines.gate.max() < 0:
            return self.respond(inputs, 0.0, None).outputs
        service, trips = self._service(inputs)
        return self._outputs(service._replace(feeding=self._service(opposite)[0].feeding), trips)

    def respond(self, inputs: Floats, gap: float, near: Response | None) -> Response:
        if not inputs.min() >= 0:
            place = int(np.argmin(inputs >= 0))
            return self.failure(inputs, f"{self.input_name(place)} is negative or undefined")
        if (outputs := self._kept.pop(key := inputs.tobytes(), None)) is None:
            outputs = self._outputs(*self._service(inputs))
        self._kept[key] = outputs
        if len(self._kept) * (len(inputs) + len(outputs) + 50) > _KEPT_NUMBERS:
            self._kept.popitem(last=False)
        return Response(inputs, outputs, 0.0)

    def may_tie(self, is_read: Flags) -> bool:
        """Equally quick strategies may differ in their waits, boardings and loads."""
        return bool(is_read[self.trends == 0].any())

    @cached_property
    def _ties(self) -> StrategyTies:
        return StrategyTies(self.name, self._lines, self._output_ends[:4])

    def _evenly(self, response: Response) -> tuple[Response, list[Choices]]:
        """The most even response, and the destinations' choices."""
        service, trips = self._service(response.inputs)
        if not (tied := list(self._ties.choices(service))):
            return response, tied
        others = trips.copy()
        others[np.concatenate([choices.pairs for choices in tied])] = 0
        outputs = response.outputs.copy()
        by_ride = self._ride(service, others, np.empty(0))[1]
        outputs[self._output_ends[2] : self._output_ends[4]] = by_ride[:2].ravel()
        for choices in tied:
            self._ties.add_even_riders(choices, service.wait, trips, outputs)
        return response._replace(outputs=outputs), tied

    def most_even(self, response: Response, held: Held | None = None) -> Response:
        """With nothing to hold, each destination's riders are split alone, at any size."""
        if held is None and response.exists:
            return self._evenly(response)[0]
        return super().most_even(response, held)

    def alternatives(self, response: Response, is_read: Flags) -> Alternatives | None:
        if not self.may_tie(is_read):
            return None
        (even, tied), (service, trips) = self._evenly(response), self._service(response.inputs)
        return self._ties.alternatives(even, tied, service.wait, trips, is_read)

    def __getstate__(self) -> dict[str, object]:
        return vars(self) | {"_kept": OrderedDict()}

    def adjoint(self, response: Response, weights: Floats) -> Floats:
        """In the frequencies of the routes that run. It is one more loading of the strategies."""
        on_time, *on_others, on_access, _ = np.split(weights, self._output_ends)
        has_cutoff = response.inputs[-1] < 1e29 and on_access.any()
        if has_cutoff or any(weights.any() for weights in on_others):
            raise Declined(f"of {self.name}, only times and access with no cutoff have derivatives")
        by_input = np.full((len(response.inputs), weights.shape[1]), np.nan)
        is_running = response.inputs[: len(self.routes)] > 0
        for at in range(weights.shape[1]):
            _, by_ride, _ = self._ride(
                self._service(response.inputs)[0], on_time[:, at].copy(), on_access[:, at].copy()
            )
            slopes = np.bincount(self._graph.route, by_ride[2] * self._graph.share)
            by_input[: len(self.routes), at] = np.where(is_running, slopes, np.nan)
        return by_input

    def input_name(self, place: int) -> str:
        is_route = place < len(self.routes)
        return (
            f"{self.name}.frequency[{self.routes[place]}]"
            if is_route
            else super().input_name(place)
        )
