"""The time that a search may take, and the signal to stop. Every clock is a `Budget`."""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING

from ...models.errors import InputError
from . import interrupts

# The command line imports this file before it has set up NumPy.
if TYPE_CHECKING:
    from .checkpoint import Checkpoint, State

# A search that may never finish gets this many seconds, unless the user says otherwise.
DEFAULT_SECONDS = 300.0


@dataclass
class Budget:
    """No one else sets its limit. A step that must leave time for others takes a `share`."""

    # Seconds from `began`.
    limit: float | None = None
    began: float = field(default_factory=time.monotonic)
    # The seconds that the search leaves for the final scoring.
    reserve: float = 0.0
    # The moment past which even a follower's own solve is cut short.
    deadline: float = math.inf
    checkpoint: "Checkpoint | None" = None
    was_stopped: bool = False
    # The most plans that may be scored, and how many have been. The search's log keeps that count.
    most_evaluations: float = math.inf
    evaluations: Callable[[], int] = int

    @classmethod
    def of(cls, time_limit: float | None, max_evaluations: int | None = None) -> "Budget":
        """For limits as the user gave them."""
        if time_limit is not None and not 0 < time_limit < math.inf:
            raise InputError(f"`time_limit` must be a number of seconds above 0, not {time_limit}.")
        if max_evaluations is not None and max_evaluations < 1:
            raise InputError(f"`max_evaluations` must be at least 1, not {max_evaluations}.")
        return cls(time_limit, most_evaluations=max_evaluations or math.inf)

    @property
    def evaluations_left(self) -> float:
        return max(self.most_evaluations - self.evaluations(), 0)

    @property
    def seconds(self) -> float:
        return time.monotonic() - self.began

    @property
    def seconds_left(self) -> float:
        return (
            math.inf if self.limit is None else max(self.limit - self.reserve - self.seconds, 0.0)
        )

    def share(self, share: float, if_unlimited: float | None = None) -> "Budget":
        """A part of the time that is left. To run out of it does not stop the whole."""
        part = replace(self, was_stopped=False)
        part.allow(if_unlimited if self.limit is None else share * self.seconds_left)
        return part

    def rest(self) -> "Budget":
        """What is left, on a new clock, for a further solve."""
        return Budget(
            self.limit and max(self.seconds_left, 0.01), most_evaluations=self.most_evaluations
        )

    def allow(self, seconds: float | None) -> None:
        """So many seconds from now."""
        self.limit = None if seconds is None else self.seconds + self.reserve + seconds

    def limit_by_default(self) -> None:
        self.limit = self.limit or DEFAULT_SECONDS

    def is_over(self) -> bool:
        """Searches call this often, at points where their state can be saved."""
        self.was_stopped |= self.seconds_left == 0 or interrupts.requested.is_set()
        self.was_stopped |= self.evaluations_left == 0
        if self.checkpoint is not None:
            self.checkpoint.save_if_due()
        return self.was_stopped

    def keep(self, part: str, state: Callable[[], "State"]) -> "State":
        """Have checkpoints hold `state()`. Returns the state to resume from, which may be empty."""
        return {} if self.checkpoint is None else self.checkpoint.attach(part, state)
