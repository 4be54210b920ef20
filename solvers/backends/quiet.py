"""SCIP's LP solver chatters on standard error, past Python and past SCIP's own settings."""

import os
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from functools import partial

_STANDARD_ERROR = 2


@contextmanager
def _sent_to(descriptor: int) -> Iterator[int]:
    usual = os.dup(_STANDARD_ERROR)
    try:
        os.dup2(descriptor, _STANDARD_ERROR)
        yield usual
    finally:
        os.dup2(usual, _STANDARD_ERROR)
        os.close(usual)


@contextmanager
def without_standard_error() -> Iterator[Callable[[], AbstractContextManager[int]]]:
    """Yields a way to open it again for a while."""
    with open(os.devnull, "w") as nowhere, _sent_to(nowhere.fileno()) as usual:
        yield partial(_sent_to, usual)
