"""Solvers write past Python, straight to the process's own output. This steers that.

Pyomo's `redirect_fd` would do for one thread. Where two overlap, it leaves the stream redirected.
"""

import ctypes
import io
import os
import sys
import tempfile
import threading
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, suppress


class _Stream:
    """A file descriptor that threads may redirect at once, and give back in any order."""

    def __init__(self, descriptor: int) -> None:
        self._descriptor, self._lock = descriptor, threading.Lock()
        # Where it led at first, and then each redirection that is still in force.
        self._targets: list[int] = []

    @contextmanager
    def sent_to(self, target: int | None) -> Iterator[None]:
        """None sends it where it led at first."""
        with self._lock:
            if not self._targets:
                self._targets.append(os.dup(self._descriptor))
            self._targets.append(own := os.dup(self._targets[0] if target is None else target))
            self._point()
        try:
            yield
        finally:
            with self._lock:
                self._targets.remove(own)
                self._point()
                os.close(own)
                if len(self._targets) == 1:
                    os.close(self._targets.pop())

    @contextmanager
    def silenced(self) -> Iterator[None]:
        with open(os.devnull, "w") as nowhere, self.sent_to(nowhere.fileno()):
            yield

    def _point(self) -> None:
        sys.stdout.flush()
        with suppress(OSError, TypeError, AttributeError):
            ctypes.CDLL(None).fflush(None)
        os.dup2(self._targets[-1], self._descriptor)


_OUTPUT, _ERROR = _Stream(1), _Stream(2)


def without_standard_error() -> AbstractContextManager[None]:
    """SCIP's LP solver chatters there, past SCIP's settings."""
    return _ERROR.silenced()


def with_standard_error() -> AbstractContextManager[None]:
    return _ERROR.sent_to(None)


@contextmanager
def without_output() -> Iterator[None]:
    with _OUTPUT.silenced(), _ERROR.silenced():
        yield


@contextmanager
def logged(is_shown: bool) -> Iterator[None]:
    """A solver's log goes to `sys.stdout`. If that is no file, as in a notebook, it comes after."""
    if not is_shown:
        yield
    elif (target := _descriptor_of_stdout()) is not None:
        with _OUTPUT.sent_to(target):
            yield
    else:
        with tempfile.TemporaryFile("w+", errors="replace") as log:
            with _OUTPUT.sent_to(log.fileno()):
                yield
            log.seek(0)
            sys.stdout.write(log.read())


def _descriptor_of_stdout() -> int | None:
    """A notebook's stream has a `fileno` too, but that leads to the terminal of its server."""
    with suppress(OSError, ValueError):
        if isinstance(sys.stdout, io.TextIOWrapper):
            return sys.stdout.fileno()
    return None
