"""Steps towards a fixed point, by Anderson's acceleration (Walker and Ni, 2011)."""

import numpy as np

from ..models.arrays import Floats

MOST_ROUNDS = 300
_MEMORY = 5


class Mixer:
    """Called with a guess and what that leads to, it gives the next guess.

    At first it may be drawn to the nearest fixed point, even one that plain steps would leave.
    After so many `free_steps`, no step goes against the plain one.
    """

    def __init__(self, weights: Floats, free_steps: int = 0) -> None:
        self._weights, self._share, self._free_steps = weights, 1.0, free_steps
        self._last: tuple[Floats, Floats, float] | None = None
        self._moves: list[Floats] = []
        self._changes: list[Floats] = []

    def __call__(self, guess: Floats, outcome: Floats) -> Floats:
        miss = (outcome - guess) * self._weights
        size = float(miss @ miss)
        if self._last is not None:
            last_guess, last_miss, last_size = self._last
            if size > last_size:
                self._moves, self._changes = [], []
                self._share *= 0.5 if miss @ last_miss < 0 else 1.0
            self._moves = [*self._moves, (guess - last_guess) * self._weights][-_MEMORY:]
            self._changes = [*self._changes, miss - last_miss][-_MEMORY:]
        self._last, step = (guess, miss, size), self._share * miss
        if self._moves:
            moves, changes = np.array(self._moves), np.array(self._changes)
            normal = changes @ changes.T
            normal.flat[:: len(normal) + 1] *= 1 + 1e-10
            normal.flat[:: len(normal) + 1] += 1e-300
            blend = np.linalg.solve(normal, changes @ miss)
            faster = step - blend @ (moves + self._share * changes)
            if faster @ miss > 0 or self._free_steps > 0:
                step = faster
            else:
                self._moves, self._changes = [], []
        self._free_steps -= 1
        return guess + step / self._weights
