"""A bound for tolls: none does better than charging every link its marginal cost."""

from typing import NamedTuple

import numpy as np

from ...evaluation.log import Log
from ...evaluation.task import Task
from ...models.arrays import Floats
from ...solvers.running.budget import Budget
from ...solvers.shortcuts import Declined
from .duals import TollDuals
from .toll_set import nearest_tolls


class FirstBest(NamedTuple):
    bound: float
    # A design whose tolls come close to bringing it about, if one was found.
    design: Floats | None


def first_best(task: Task, budget: Budget, log: Log) -> FirstBest:
    duals = TollDuals(task, log)
    none = np.zeros((len(duals.values), duals.responder.link_count))
    if (flows := duals.mixed(1.0, none, 1e-10, None)) is None:
        raise Declined("the first best was not found")
    design = log.declined.attempt(
        "tolls for the first best",
        lambda: nearest_tolls(
            task, budget, duals.responder, flows, duals.own_costs(flows), duals.values
        ),
    )
    return FirstBest(duals.scale * duals.least(1.0, flows.least, flows.flow) + duals.offset, design)
