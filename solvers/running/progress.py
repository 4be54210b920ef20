"""Progress from deep inside long work, such as the rounds of a region's equilibrium."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, TypeAlias

from . import deadline

Progress: TypeAlias = Callable[[str], None]

_listener: ContextVar[Progress | None] = ContextVar("listener", default=None)
_task = ContextVar("task", default="Equilibrium")
# What any step is really waiting for, from the outermost in.
delays: list[str] = []

# In a notebook, quick work shows nothing, and long work is redrawn this often.
_QUIET_SECONDS, _SECONDS_BETWEEN_LINES = 1.0, 0.25


class _NotebookLine:
    """One line under the cell, which is rewritten in place."""

    def __init__(self) -> None:
        self._due = time.monotonic() + _QUIET_SECONDS
        self._handle: Any = None

    def __call__(self, text: str) -> None:
        if time.monotonic() >= self._due:
            self._due = time.monotonic() + _SECONDS_BETWEEN_LINES
            if self._handle is None:
                display = sys.modules["IPython.display"].display
                self._handle = display({"text/plain": text}, raw=True, display_id=True)
            else:
                self._handle.update({"text/plain": text}, raw=True)

    def clear(self) -> None:
        if self._handle is not None:
            self._handle.update({"text/plain": ""}, raw=True)


def _is_in_notebook() -> bool:
    return "IPython" in sys.modules and hasattr(sys.modules["IPython"].get_ipython(), "kernel")


@contextmanager
def shown_to(listener: Progress | None) -> Iterator[Progress | None]:
    """Yields the listener. In a notebook where no one listens yet, that is a line of its own."""
    outer = _listener.get()
    line = _NotebookLine() if listener is None and outer is None and _is_in_notebook() else None
    token = _listener.set(listener or outer or line)
    try:
        yield listener or line
    finally:
        _listener.reset(token)
        if line is not None:
            line.clear()


@contextmanager
def doing(task: str) -> Iterator[None]:
    """Name what the steps inside are for."""
    token = _task.set(task)
    try:
        yield
    finally:
        _task.reset(token)


def waiting_for(task: str) -> str:
    return next(iter(delays), task)


def step(state: str) -> None:
    say(f"{_task.get()}: {state}")


def say(text: str) -> None:
    if (listener := _listener.get()) is not None:
        left = deadline.seconds_of_limit()
        listener(text if left is None else f"{text}, {left:,.0f} s left")


class PrintedProgress:
    """Our own searches' progress, at each new stage and then once a second."""

    def __init__(self) -> None:
        self._stage, self._shown_at = "", 0.0

    def __call__(self, doing: str) -> None:
        stage = doing.partition(" ")[0]
        if stage != self._stage or time.monotonic() > self._shown_at + 1:
            self._stage, self._shown_at = stage, time.monotonic()
            print(doing, flush=True)
