"""Each follower's response to a design, from the kernel."""

from typing import NamedTuple

import numpy as np

from ...formulations.followers.follower import Block, curve_inputs, outputs_of, surcharge_of
from ...models.arrays import Floats
from ..evaluation.design import DesignVariables
from ..evaluation.symbolic import Compiled, Translator, column
from ..kernel.curves import compile_curve
from ..kernel.router import Router, Start

# The relative gap of every reported figure.
TIGHT_GAP = 1e-12


class Response(NamedTuple):
    """`outputs` follows `outputs_of`. The gap is infinite if the travellers have no response."""

    inputs: Floats
    outputs: Floats
    gap: float
    start: Start | None = None


class Responder:
    """One follower, compiled. It holds nothing of Pyomo, so it travels well."""

    def __init__(self, block: Block, design: DesignVariables) -> None:
        follower = block.follower
        self.name = block.name
        self.link_count = len(block.links)
        self.router = Router(follower.arcs, follower.pairs)
        self.curve = compile_curve(block.curve) if follower.is_congested else None
        self._directions = 1 + follower.is_two_way

        translate = Translator(design.variables)
        rows = [
            [*curve_inputs(block, link), surcharge_of(block, link), block.open[link]]
            for link in block.links
        ]
        inputs = column(translate(entry, entry) for row in rows for entry in row)
        self.inputs = Compiled(translate.symbols, inputs)

        self.trips: Compiled | None = None
        if follower.is_congested:
            constant = Translator([])
            self.volumes = np.array([constant(trips, trips) for trips in block.trips.values()])
        elif hasattr(block, "trips"):
            by_time = Translator(list(block.time.values()))
            trips = column(by_time(trips, trips) for trips in block.trips.values())
            self.trips = Compiled(by_time.symbols, trips)
        # A rough cost of one response, in microseconds, that is the same on every machine.
        searches = len({origin for origin, _ in follower.pairs}) * len(follower.arcs.links)
        self.work = searches * (0.3 if follower.is_congested else 0.005)
        self.output_count = len(outputs_of(block))

    def table(self, inputs: Floats) -> Floats:
        """A row for each link: the curve's inputs, the surcharge, and whether it is open."""
        return inputs.reshape(self.link_count, -1)

    def __call__(self, design: Floats, gap: float, near: Response | None = None) -> Response:
        """`near` is the response to a similar design, to start from."""
        inputs = self.inputs(design)
        if near is not None and near.gap <= gap and (inputs == near.inputs).all():
            return near
        table = self.table(inputs)
        surcharge = np.where(table[:, -1] > 0.5, table[:, -2], np.inf)
        if self.curve is None:
            return self._least_costs(inputs, table[:, 0] + surcharge)
        start = near.start if near is not None and near.gap < np.inf else None
        flows = self.router.equilibrium(
            self.volumes, self.curve, table[:, :-2], surcharge, gap, start
        )
        link_time = np.zeros(self.link_count)
        np.subtract(flows.cost, surcharge, out=link_time, where=flows.cost < np.inf)
        outputs = np.concatenate((flows.least, flows.flow, link_time))
        return Response(inputs, outputs, flows.gap, flows.start)

    def _least_costs(self, inputs: Floats, link_cost: Floats) -> Response:
        if not link_cost.min() >= 0:
            return Response(inputs, np.full(self.output_count, np.nan), np.inf)
        cost = np.concatenate([link_cost] * self._directions)
        least = self.router.least_costs(cost)
        if self.trips is None:
            return Response(inputs, least, 0.0)
        flow = self.router.all_or_nothing(self.trips(least), cost)
        return Response(inputs, np.append(least, flow.reshape(self._directions, -1).sum(0)), 0.0)


def store_outputs(block: Block, response: Response) -> None:
    for output, number in zip(outputs_of(block), response.outputs.tolist(), strict=True):
        if not output.fixed:
            output.set_value(number, skip_validation=True)


def store_before(block: Block, response: Response) -> None:
    """Fill the Params that hold the response to doing nothing."""
    times, flows = np.split(response.outputs, [len(block.pairs)])
    block.time_before.store_values(dict(zip(block.pairs, times.tolist(), strict=True)), False)
    if hasattr(block, "flow_before"):
        block.flow_before.store_values(dict(zip(block.links, flows.tolist(), strict=False)), False)
