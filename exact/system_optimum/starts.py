"""The routes of plans that were bounded before, so that each solve starts from the most alike."""

import numpy as np

from ...models.arrays import Floats
from ...solvers.kernel.router import Router, Start

_MOST_STARTS, _MOST_BYTES = 512, 200e6


class Starts:
    """Two plans differ by the most traffic that was seen on the links in which they do."""

    def __init__(self, router: Router, added: Floats) -> None:
        """`added` is by link and option."""
        self._router, self._links = router, np.flatnonzero(abs(added).sum(axis=1))
        self._traffic, self._capacities = (
            np.zeros(len(self._links)),
            np.empty((0, len(self._links))),
        )
        self._starts: list[Start] = []

    def nearest(self, capacities: Floats) -> Start | None:
        if not self._starts:
            return None
        own = capacities[self._links]
        change = np.abs(self._capacities - own) / np.maximum(self._capacities + own, 1e-300)
        # To move trips off a link takes longer than to draw them onto one.
        distances = (change * (1 + (self._capacities > own))) @ self._traffic
        return self._starts[int(distances.argmin())]

    def add(self, capacities: Floats, start: Start) -> None:
        """The oldest make way, and the newest comes first among equals."""
        flow = self._router.flows_by_group(start, 1)[0]
        self._traffic = np.maximum(self._traffic, flow[self._links])
        size = start.orders.nbytes + sum(array.nbytes for array in start.paths)
        kept = int(np.clip(_MOST_BYTES / size, 1, _MOST_STARTS))
        self._capacities = np.vstack([capacities[self._links], self._capacities])[:kept]
        self._starts = [start, *self._starts][:kept]
