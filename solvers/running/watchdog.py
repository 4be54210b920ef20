"""An end to reading and building at the time limit, as neither looks at the clock."""

import ctypes
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager

from ...models.errors import SolverError
from .deadline import in_force

# Building may run so many seconds past the limit, as a short limit is meant for the search.
_BUILDING_GRACE = 8.0


class _OutOfTime(BaseException):
    """No `except Exception`, in a library or in a modeler's rule, may swallow it."""


@contextmanager
def preparing() -> Iterator[None]:
    """Reading and building never look at the clock, so another thread ends them at the limit.

    The time that Numba takes to compile, once after installing, is not counted.
    """
    if (budget := in_force()).limit is None:
        yield
        return
    from ..numba_internals import COMPILER_LOCK

    worker, is_done, lock = threading.get_ident(), threading.Event(), threading.Lock()

    def watch(moment: float) -> None:
        while not is_done.wait(0.1):
            waiting = time.monotonic()
            with COMPILER_LOCK, lock:
                moment += time.monotonic() - waiting
                if time.monotonic() > moment and not is_done.is_set():
                    raising = ctypes.c_ulong(worker), ctypes.py_object(_OutOfTime)
                    ctypes.pythonapi.PyThreadState_SetAsyncExc(*raising)
                    return

    threading.Thread(
        target=watch, args=(time.monotonic() + budget.seconds_left + _BUILDING_GRACE,), daemon=True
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
