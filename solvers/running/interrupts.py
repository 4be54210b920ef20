"""Ctrl-C and SIGTERM ask a search to stop, so that it can hand over its best plan."""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager

requested = threading.Event()
_KINDS = signal.SIGINT, signal.SIGTERM


class Stopped(Exception):
    """The time is up, or the user interrupted."""


def _request_stop(number: int, frame: object) -> None:
    if requested.is_set():
        raise KeyboardInterrupt
    requested.set()


@contextmanager
def deferred() -> Iterator[None]:
    """Inside, the first signal sets `requested`. A second raises KeyboardInterrupt."""
    is_main = threading.current_thread() is threading.main_thread()
    if not is_main or _request_stop in map(signal.getsignal, _KINDS):
        yield
        return
    # A handler that a host program set outside Python reads as None, and could not be put back.
    kinds = [kind for kind in _KINDS if signal.getsignal(kind) is not None]
    previous = [signal.signal(kind, _request_stop) for kind in kinds]
    try:
        yield
    finally:
        requested.clear()
        for kind, handler in zip(kinds, previous, strict=True):
            signal.signal(kind, handler)
