"""How the kernels are compiled."""

import hashlib
import logging
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core import event

from ..numba_internals import WITHOUT_REFERENCE_COUNTS, keep_machine_code_under
from ..running import progress

Function = TypeVar("Function", bound=Callable[..., Any])


class _FirstRunNote(event.Listener):  # type: ignore[misc]
    """Numba announces a compilation only when its cache has nothing."""

    is_given = False
    later = "Later runs use the cache."

    def on_start(self, compilation: event.Event) -> None:
        progress.delays.append("Compiling kernels")
        module = compilation.data["dispatcher"].py_func.__module__ or ""
        if module.startswith(str(__package__)) and not self.is_given:
            self.is_given = True
            logging.getLogger("equilane").warning(
                "Compiling kernels, which takes up to a minute. %s", self.later
            )

    def on_end(self, compilation: event.Event) -> None:
        progress.delays.pop()


event.register("numba:compile", _FirstRunNote())


def compiled(function: Function) -> Function:
    """Compile on first use and keep the machine code on disk. Division by zero gives inf."""
    return _compiled(function)


def lean(function: Function) -> Function:
    """For a hot kernel that makes no arrays, and so need not count references to any."""
    return _compiled(function, **WITHOUT_REFERENCE_COUNTS)


def _compiled(function: Function, **options: object) -> Function:
    options |= {"nogil": True, "error_model": "numpy"}
    try:
        kernel = numba.njit(cache=True, **options)(function)
    except RuntimeError:  # Numba found no folder that it may write to.
        _FirstRunNote.later = "Set NUMBA_CACHE_DIR to a writable folder to do that only once."
        return cast(Function, numba.njit(**options)(function))
    keep_machine_code_under(kernel, _stamp(Path(function.__code__.co_filename).parent))
    return cast(Function, kernel)


@cache
def _stamp(folder: Path) -> str:
    sources = (path.read_bytes() for path in sorted(folder.glob("*.py")))
    return hashlib.sha256(b"".join(sources)).hexdigest()


def inlined(function: Function) -> Function:
    """For small steps of hot loops, where a call would cost more than the step."""
    return cast(Function, numba.njit(inline="always", error_model="numpy")(function))


# Numba makes a float of a signed and an unsigned integer together, so indices are cast first.
signed = cast(Callable[[Any], int], np.int64)
