"""The clock of a time limit, past which even a follower's own solve is cut short."""

import ctypes
import math
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from ...models.errors import SolverError

_moment = ContextVar("deadline", default=math.inf)
_began: ContextVar[float | None] = ContextVar("began", default=None)
_limit_ends: ContextVar[float | None] = ContextVar("limit ends", default=None)
# So many seconds of other work do not shorten a search.
_GRACE = 5.0
# Followers' solves are cut short at this multiple of the limit, but never within the first minute.
_OVERRUN, _EARLIEST = 1.08, 60.0
_LAST_SECONDS = 2.0
# Building may run so many seconds past the limit, as a short limit is meant for the search.
_BUILDING_GRACE = 8.0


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


class _OutOfTime(BaseException):
    """No `except Exception`, in a library or in a modeler's rule, may swallow it."""


@contextmanager
def preparing() -> Iterator[None]:
    """Reading and building never look at the clock, so another thread ends them at the limit.

    The time that Numba takes to compile, once after installing, is not counted.
    """
    if (ends := _limit_ends.get()) is None:
        yield
        return
    from numba.core.compiler_lock import global_compiler_lock

    worker, is_done, lock = threading.get_ident(), threading.Event(), threading.Lock()

    def watch(moment: float) -> None:
        while not is_done.wait(0.1):
            waiting = time.monotonic()
            with global_compiler_lock, lock:
                moment += time.monotonic() - waiting
                if time.monotonic() > moment and not is_done.is_set():
                    raising = ctypes.c_ulong(worker), ctypes.py_object(_OutOfTime)
                    ctypes.pythonapi.PyThreadState_SetAsyncExc(*raising)
                    return

    threading.Thread(
        target=watch, args=(max(ends, time.monotonic()) + _BUILDING_GRACE,), daemon=True
    ).start()
    try:
        try:
            yield
        finally:
            with lock:
                is_done.set()
    except _OutOfTime:
        raise SolverError(
            "the time limit ran out while the model was being built, so there is no plan yet. "
            "Allow more time."
        ) from None


def reserve(limit: float, began: float) -> float:
    """What a search that `began` then must give up of its limit, for the work before and after.

    Scoring the best plan and saving it take about as long again as compiling the model did.
    """
    reading, compiling = began - (_began.get() or began), time.monotonic() - began
    return min(max(1.5 * reading + 2 * compiling - _GRACE, 0.0), 0.75 * limit)
