"""The method `exact`."""

from ..evaluation.log import Log
from ..evaluation.task import Task
from ..solvers.running.budget import Budget
from .proofs import FirstProof
from .scenarios.proof import ByScenario


class Exact(FirstProof):
    """A proof for each scenario comes first. It calls on the list, and so cannot stand in it."""

    def __init__(self, task: Task, budget: Budget, log: Log) -> None:
        super().__init__(task, budget, log, ByScenario)
