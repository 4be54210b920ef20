"""Progress from deep inside long work, such as the rounds of a region's equilibrium."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import TypeAlias

from . import deadline

Progress: TypeAlias = Callable[[str], None]

_listener: ContextVar[Progress | None] = ContextVar("listener", default=None)
_task = ContextVar("task", default="Equilibrium")


@contextmanager
def shown_to(listener: Progress | None) -> Iterator[None]:
    token = _listener.set(listener or _listener.get())
    try:
        yield
    finally:
        _listener.reset(token)


@contextmanager
def doing(task: str) -> Iterator[None]:
    """Name what the steps inside are for."""
    token = _task.set(task)
    try:
        yield
    finally:
        _task.reset(token)


def step(state: str) -> None:
    say(f"{_task.get()}: {state}")


def say(text: str) -> None:
    if (listener := _listener.get()) is not None:
        left = deadline.seconds_of_limit()
        listener(text if left is None else f"{text}, {left:,.0f} s left")
