"""Where trips go at given link costs, and how that changes with those costs.

A layer is one group's trips to one destination d. With W = exp(−θ cost) and no way on from d,
z = Wz + e_d sums the weights of all walks to d. A link ij then takes W_ij z_j / z_i of those at i.
"""

from collections.abc import Callable, Sequence

import numpy as np
from scipy.sparse import csc_array, eye_array
from scipy.sparse.linalg import splu

from ...models import limits
from ...models.arrays import Floats, Ints
from ...models.network import Network, reached_from, shortest_paths
from ...models.pairs import Pair, PairList

_BISECTIONS, _LARGEST_FACTOR = 16, 1e9


class Diverges(Exception):
    """The weights of ever longer walks have no finite sum."""


class Layers:
    """No walk passes through a centroid, so its links lead in to a second node of its own."""

    def __init__(self, network: Network, pairs: Sequence[Pair], groups: Ints | int = 0) -> None:
        nodes = network.nodes
        is_centroid = np.array([node in network.centroids for node in nodes])
        entry = np.where(
            is_centroid, len(nodes) + np.cumsum(is_centroid) - 1, np.arange(len(nodes))
        )
        self.nodes = len(nodes) + int(is_centroid.sum())
        tail, head = np.array([(nodes[link.tail], nodes[link.head]) for link in network.links]).T
        self.tail, self.head = tail, entry[head]
        self.most_ways = int(np.bincount(tail).max())
        self.origin, destination = PairList.of(pairs).numbered(nodes)
        keys, self.layer = np.unique(entry[destination] + self.nodes * groups, return_inverse=True)
        self.group, self.destination = np.divmod(keys, self.nodes)
        limits.LOGIT_FLOWS.check(
            len(keys) * len(tail), "`logit`", "Use fewer zones, or leave it out."
        )

    def least_theta(self, costs: Floats, theta: float) -> float:
        """The least at which the loading converges, given that `theta` is too small."""

        def converges(tried: float) -> bool:
            try:
                return bool(Loading(self, costs, tried))
            except Diverges:
                return False

        low, high = theta, 4 * theta
        while not converges(high):
            low, high = high, 4 * high
            if high > _LARGEST_FACTOR * theta:
                return np.inf
        for _ in range(_BISECTIONS):
            middle = (low * high) ** 0.5
            low, high = (low, middle) if converges(middle) else (middle, high)
        return high


class Loading:
    """`costs` has a row for each group. All layers are solved as one sparse system."""

    def __init__(self, layers: Layers, costs: Floats, theta: float) -> None:
        self.layers, self.theta, nodes = layers, theta, layers.nodes
        tail, head, count = layers.tail, layers.head, len(layers.group)
        # Costs are taken beyond the least, so that no weight underflows.
        least: Floats = np.empty((count, nodes))
        for group in np.unique(layers.group):
            own = layers.group == group
            least[own] = shortest_paths(head, tail, costs[group], nodes, layers.destination[own])
        is_open = np.isfinite(costs[0])
        is_reached = reached_from(np.unique(layers.origin), tail[is_open], head[is_open], nodes)
        is_used = np.isfinite(least[:, head]) & is_open & is_reached[tail]
        self.layer, self.link = np.nonzero(is_used & (tail != layers.destination[:, None]))
        self.tail, self.head = (nodes * self.layer + ends[self.link] for ends in (tail, head))
        self.cost, least = costs[layers.group[self.layer], self.link], least.ravel()
        self._weight = np.exp(-theta * (self.cost + least[self.head] - least[self.tail]))
        walks = csc_array((self._weight, (self.tail, self.head)), shape=(len(least),) * 2)
        ends = np.zeros(len(least))
        ends[nodes * np.arange(count) + layers.destination] = 1
        try:
            self._factors = splu(eye_array(len(least), format="csc") - walks, diag_pivot_thresh=0)
        except RuntimeError:
            raise Diverges from None
        self._sums, self.start = self._factors.solve(ends), nodes * layers.layer + layers.origin
        # The least walk alone weighs 1.
        if not ((self._sums[self.tail] > 0.5) & (self._sums[self.tail] < 1e12)).all():
            raise Diverges
        self._sums = np.maximum(self._sums, 0.5)
        # By layer and node: the expected least cost, as drivers perceive it.
        self.logsum = least - np.log(self._sums) / theta

    def _at_nodes(self, nodes: Ints, amounts: Floats) -> Floats:
        return np.asarray(np.bincount(nodes, amounts, len(self._sums)), float)

    def _by_link(self, flows: Floats) -> Floats:
        return np.asarray(np.bincount(self.link, flows, len(self.layers.tail)), float)

    def _passing(self, trips: Floats) -> Floats:
        """The trips that pass each node, over its sum."""
        return np.asarray(self._factors.solve(self._at_nodes(self.start, trips) / self._sums, "T"))

    def layer_flows(self, trips: Floats) -> Floats:
        """For each `layer` and `link`."""
        return np.asarray(self._passing(trips)[self.tail] * self._weight * self._sums[self.head])

    def flows(self, trips: Floats) -> Floats:
        return self._by_link(self.layer_flows(trips))

    def mean_costs(self, by_link: Floats | None = None) -> Floats:
        """By layer and node: the mean cost of the walks that are taken, or of another figure."""
        cost = self.cost if by_link is None else by_link[self.link]
        paid = self._at_nodes(self.tail, self._weight * cost * self._sums[self.head])
        return np.asarray(self._factors.solve(paid) / self._sums)

    def yielding(self, trips: Floats) -> Callable[[Floats], Floats]:
        """From a rise in the links' costs to the fall in their flows. It is symmetric."""
        sums, passing = self._sums, self._passing(trips)
        setting_out, leaving = self._at_nodes(self.start, trips) / sums**2, passing[self.tail]

        def fall(rise: Floats) -> Floats:
            lost = self.theta * rise[self.link] * self._weight
            of_sums = self._factors.solve(self._at_nodes(self.tail, lost * sums[self.head]))
            entering = self._at_nodes(self.head, lost * leaving) - setting_out * of_sums
            of_passing = self._factors.solve(entering, "T")[self.tail]
            return self._by_link(
                (of_passing * self._weight + leaving * lost) * sums[self.head]
                + leaving * self._weight * of_sums[self.head]
            )

        return fall
