"""The one interface of proofs and heuristics, and the claims that they give back."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from typing import ClassVar

from ..models.arrays import Fields, Floats
from ..solvers.running.budget import Budget
from ..solvers.shortcuts import Refuted
from .log import Log
from .task import Task


@dataclass
class Found:
    """A method's claims. Values are in the minimized sense, and none is reported unchecked."""

    method: str
    # The best few designs.
    designs: list[Floats] = field(default_factory=list)
    # Designs from elsewhere, which must not beat the bound, and which count if they are best.
    witnesses: list[Floats] = field(default_factory=list)
    # No feasible design is below this, save perhaps those in `designs`. It is infinite if there
    # is no other feasible design, and None if the method proves nothing.
    bound: float | None = None
    # The first design is where IPOPT converged, at this value.
    local_value: float | None = None
    # A value within the tolerance's share of this counts as 0, and its gap is a share of this.
    unit: float = 0.0
    # At the first design: the objective's change per unit of each row's bound, by its place.
    duals: dict[int, float] | None = None
    # How the method went about it, in words.
    algorithm: str = ""
    warnings: list[str] = field(default_factory=list)
    details: Fields = field(default_factory=dict)


class Method(ABC):
    """One for each solve. For a model that it does not understand, to make it raises `Declined`."""

    # As users ask for it, and as a result names it if it steps aside.
    name: ClassVar[str]
    # Whether each equilibrium is solved closely for it, however long that takes.
    may_prove: ClassVar[bool] = False

    def __init__(self, task: Task, budget: Budget, log: Log) -> None:
        self.task, self.budget, self.log = task, budget, log

    @classmethod
    def accepts(cls, task: Task) -> bool:
        """A quick look, before any work. If not, it is passed over with no reason given."""
        return True

    @abstractmethod
    def run(self) -> Found:
        """Raises `Refuted` if a plan beats one of its bounds."""


def add_bound(task: Task, log: Log, found: Found, name: str, bound: float) -> None:
    """A bound from elsewhere, unless a plan that the method saw beats it."""
    try:
        task.audit(bound, log.best)
        found.bound = max(bound, -math.inf if found.bound is None else found.bound)
    except Refuted as reason:
        log.note_refuted(name, reason)
