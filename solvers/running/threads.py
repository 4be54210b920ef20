"""How many threads the kernels and the linear algebra may use.

NumPy and SciPy get one. Their rounding depends on the number of threads, and a descent can then end
elsewhere. Our matrices are also too small to gain from more.
"""

import os
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

_this_thread = threading.local()


def keep_to_one_core() -> None:
    """A worker has one core to itself, as the others have the rest."""
    _this_thread.is_worker = True


def threads_allowed() -> int:
    return 1 if hasattr(_this_thread, "is_worker") else os.cpu_count() or 1


@cache
def _libraries() -> Any:
    # The controller sees only what is loaded, and SciPy brings a BLAS of its own.
    import scipy.linalg  # noqa: F401
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """Unless the user has set the number. It is process-wide, so only the main thread sets it."""
    if (
        "OPENBLAS_NUM_THREADS" in os.environ
        or threading.current_thread() != threading.main_thread()
    ):
        yield
        return
    with _libraries().limit(limits=1, user_api="blas"):
        yield
