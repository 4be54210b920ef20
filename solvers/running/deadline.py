"""The clock of a time limit, past which even a follower's own solve is cut short."""

import math
import time
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_moment = ContextVar("deadline", default=math.inf)
_began: ContextVar[float | None] = ContextVar("began", default=None)
_limit_ends: ContextVar[float | None] = ContextVar("limit ends", default=None)
# So many seconds of other work do not shorten a search.
_GRACE = 5.0
# Followers' solves are cut short at this multiple of the limit, but never within the first minute.
_OVERRUN, _EARLIEST = 1.08, 60.0
_LAST_SECONDS = 2.0


@contextmanager
def ending_at(moment: float) -> Iterator[None]:
    """`moment` is on the clock of `time.monotonic`."""
    token = _moment.set(min(moment, _moment.get()))
    try:
        yield
    finally:
        _moment.reset(token)


def seconds_left() -> float:
    """For a solver's own limit. Past the deadline, a quick solve can still score the best plan."""
    return max(_moment.get() - time.monotonic(), _LAST_SECONDS)


def seconds_of_limit() -> float | None:
    """What is left of the limit as the user gave it."""
    moment = _limit_ends.get() or _moment.get()
    return max(moment - time.monotonic(), 0.0) if moment < math.inf else None


def is_late() -> bool:
    return time.monotonic() > _moment.get()


@contextmanager
def limited_to(seconds: float | None) -> Iterator[None]:
    """Start the clock of a time limit, unless a command has done so before reading its case."""
    if seconds is None or not 0 < seconds < math.inf or _began.get() is not None:
        yield
        return
    began, ends = _began.set(now := time.monotonic()), _limit_ends.set(now + seconds)
    try:
        with ending_at(now + max(_OVERRUN * seconds, _EARLIEST)):
            yield
    finally:
        _began.reset(began)
        _limit_ends.reset(ends)


def reserve(limit: float, began: float) -> float:
    """What a search that `began` then must give up of its limit, for the work before and after.

    Scoring the best plan and saving it take about as long again as compiling the model did.
    """
    reading, compiling = began - (_began.get() or began), time.monotonic() - began
    return min(max(1.5 * reading + 2 * compiling - _GRACE, 0.0), 0.75 * limit)
