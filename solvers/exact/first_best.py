"""A bound for tolls: none does better than charging every link its marginal cost."""

from typing import NamedTuple

import numpy as np

from ...models.arrays import Floats
from ..run import Run
from ..shortcuts import Declined
from .toll_duals import TollDuals
from .toll_set import nearest_tolls


class FirstBest(NamedTuple):
    bound: float
    # A design whose tolls come close to bringing it about, if one was found.
    design: Floats | None


def first_best(run: Run) -> FirstBest:
    duals = TollDuals(run)
    none = np.zeros((len(duals.values), duals.responder.link_count))
    if (flows := duals.mixed(1.0, none, 1e-10, None)) is None:
        raise Declined("the first best was not found")
    design = run.attempt(
        "tolls for the first best",
        lambda _: nearest_tolls(run, duals.responder, flows, duals.own_costs(flows), duals.values),
    )
    return FirstBest(duals.scale * duals.least(1.0, flows.least, flows.flow) + duals.offset, design)
