"""What all proofs share: each says what work it expects, so that `auto` can choose."""

import math
from functools import cached_property
from typing import ClassVar

from ..evaluation.log import Log
from ..evaluation.method import Method
from ..evaluation.task import Task
from ..followers.capabilities import OffersBound
from ..solvers.running.budget import Budget

# In microseconds of `Evaluator.work`: what `auto` will spend on a proof, and what is so little
# that no bound is worth setting up.
AFFORDABLE, TRIFLING = 30e6, 0.05e6
TOO_LONG = "it would take long. Ask for it with the method `exact`"


class Proof(Method):
    may_prove = True
    # Whether it reads the leader's algebra in each pair's own symbol.
    reads_each_pair: ClassVar[bool] = True

    def __init__(self, task: Task, budget: Budget, log: Log) -> None:
        super().__init__(task, budget, log)
        if self.reads_each_pair:
            task.require_each_pair()

    @cached_property
    def expected_work(self) -> float:
        """In microseconds of `Evaluator.work`."""
        return listing_work(self.task)


def listing_work(task: Task) -> float:
    return float(task.space.count()[0] * task.evaluator.work)


def is_worth_a_bound(task: Task, capability: type[OffersBound]) -> bool:
    """Whether a follower offers this, and the plans can be listed, though not in a moment."""
    is_offered = bool(task.bilevel.offering(capability) and task.space.genes)
    return is_offered and TRIFLING < listing_work(task) < math.inf
