"""The budget of the whole call, which solvers and kernels read without being handed it."""

import math
import time
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from contextvars import ContextVar
from dataclasses import replace

from .budget import Budget

_in_force: ContextVar[Budget | None] = ContextVar("budget", default=None)
# So many seconds of other work do not shorten a search.
_GRACE = 5.0
# Followers' solves are cut short at this multiple of the limit, but never within the first minute.
_OVERRUN, _EARLIEST = 1.08, 60.0
_LAST_SECONDS = 2.0


def in_force() -> Budget:
    return _in_force.get() or Budget()


@contextmanager
def _enforcing(budget: Budget) -> Iterator[None]:
    token = _in_force.set(replace(budget, deadline=min(budget.deadline, in_force().deadline)))
    try:
        yield
    finally:
        _in_force.reset(token)


def limited_to(seconds: float | None) -> AbstractContextManager[None]:
    """Start the clock of a time limit, unless a command has done so before reading its case."""
    if seconds is None or not 0 < seconds < math.inf or in_force().limit is not None:
        return nullcontext()
    moment = time.monotonic() + max(_OVERRUN * seconds, _EARLIEST)
    return _enforcing(Budget(seconds, deadline=moment))


def ending_at(moment: float) -> AbstractContextManager[None]:
    """`moment` is on the clock of `time.monotonic`."""
    return _enforcing(replace(in_force(), deadline=moment))


def seconds_left() -> float:
    """For a solver's own limit. Past the deadline, a quick solve can still score the best plan."""
    return max(in_force().deadline - time.monotonic(), _LAST_SECONDS)


def seconds_of_limit() -> float | None:
    """What is left of the limit as the user gave it. A worker knows only the deadline."""
    if (budget := in_force()).limit is not None:
        return budget.seconds_left
    return max(budget.deadline - time.monotonic(), 0.0) if budget.deadline < math.inf else None


def is_late() -> bool:
    return time.monotonic() > in_force().deadline


def reserve(search: Budget) -> float:
    """What a search whose model is now compiled must give up, for the work before and after.

    Scoring the best plan and saving it take about as long again as compiling the model did.
    """
    if search.limit is None:
        return 0.0
    reading = max(search.began - in_force().began, 0.0)
    return min(max(1.5 * reading + 2 * search.seconds - _GRACE, 0.0), 0.75 * search.limit)
