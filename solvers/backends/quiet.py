"""Solvers write past Python, straight to the process's own output. This steers that."""

import ctypes
import os
import sys
import tempfile
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext, suppress
from functools import partial

_STANDARD_OUTPUT, _STANDARD_ERROR = 1, 2


def _flush() -> None:
    sys.stdout.flush()
    with suppress(OSError, TypeError, AttributeError):
        ctypes.CDLL(None).fflush(None)


@contextmanager
def _sent(source: int, target: int) -> Iterator[int]:
    usual = os.dup(source)
    try:
        _flush()
        os.dup2(target, source)
        yield usual
    finally:
        _flush()
        os.dup2(usual, source)
        os.close(usual)


@contextmanager
def without_standard_error() -> Iterator[Callable[[], AbstractContextManager[int]]]:
    """SCIP's LP solver chatters there, past SCIP's settings. Yields a way to open it again."""
    with open(os.devnull, "w") as nowhere, _sent(_STANDARD_ERROR, nowhere.fileno()) as usual:
        yield partial(_sent, _STANDARD_ERROR, usual)


@contextmanager
def without_output() -> Iterator[None]:
    with (
        open(os.devnull, "w") as nowhere,
        _sent(_STANDARD_OUTPUT, nowhere.fileno()),
        without_standard_error(),
    ):
        yield


@contextmanager
def logged(is_shown: bool) -> Iterator[None]:
    """A solver's log goes to `sys.stdout`. If that is no file, as in a notebook, it comes after."""
    try:
        target = sys.stdout.fileno() if is_shown else _STANDARD_OUTPUT
    except (OSError, AttributeError, ValueError):
        with tempfile.TemporaryFile("w+") as log:
            with _sent(_STANDARD_OUTPUT, log.fileno()):
                yield
            log.seek(0)
            sys.stdout.write(log.read())
    else:
        with _sent(_STANDARD_OUTPUT, target) if is_shown else nullcontext():
            yield
