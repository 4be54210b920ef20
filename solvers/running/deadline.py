"""The moment past which even one equilibrium stops where it is, and says what gap it reached."""

import math
import time
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_moment = ContextVar("deadline", default=math.inf)


@contextmanager
def ending_at(moment: float) -> Iterator[None]:
    """`moment` is on the clock of `time.monotonic`."""
    token = _moment.set(min(moment, _moment.get()))
    try:
        yield
    finally:
        _moment.reset(token)


def is_late() -> bool:
    return time.monotonic() > _moment.get()
