"""The other equilibria beside a given one, where flows are not unique.

Two equilibria have the same costs. So their flows differ only on links whose time does not rise,
and in which group takes which of the routes that cost the same.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from scipy.sparse import coo_array, csr_array, vstack

from ...models.arrays import Flags, Floats, Ints
from ...models.network import Network, shortest_paths
from ...models.pairs import Pair, PairList
from ..backends.faces import pinned_by, times
from ..backends.highs import LinearProgram
from ..backends.programs import Limits
from ..shortcuts import Declined
from .responder import Alternatives, Response

# Routes within the first share of the least cost are looked at. The second share is rounding.
_NEARLY_LEAST, _ROUNDING = 1e-6, 1e-12
_MOST_FLOWS, _MOST_LOOKED_AT = 20_000, 30_000_000


class Slack(NamedTuple):
    """How far each arc's flow can fall and rise while its cost stays as it is."""

    fall: Floats
    rise: Floats


class RouteTies:
    """A source is an origin, or with `groups` a group's origin. Sources come in the router's order.

    Each arc is counted in some outputs: `counted_in` has a row for each, and a column for each
    group and arc.
    """

    def __init__(
        self,
        name: str,
        arcs: Network,
        pairs: Sequence[Pair],
        groups: Ints | int,
        counted_in: csr_array,
    ) -> None:
        self._name, self._counted_in, nodes = name, counted_in, arcs.nodes
        tail, head = np.array([(nodes[it.tail], nodes[it.head]) for it in arcs.links]).T
        origin, destination = PairList.of(pairs).numbered(nodes)
        # No route passes through a centroid or a dead end, so each is split: it is left from a
        # second node, which nothing enters.
        neighbours = np.bincount(np.unique(np.sort([tail, head], axis=0), axis=1).ravel())
        is_end = np.array([it in arcs.centroids for it in nodes]) | (neighbours == 1)
        exit_of = np.arange(len(nodes)) + len(nodes) * is_end
        self._tail, self._head, self._nodes = exit_of[tail], head, 2 * len(nodes)
        sources, self._source_of = np.unique(origin + len(nodes) * groups, return_inverse=True)
        self._group, self._origin = sources // len(nodes), exit_of[sources % len(nodes)]
        self._destination = destination
        # The last answer of `may_differ`, under its arguments.
        self._cycles = b"", False

    def may_differ(self, is_flat: Flags, is_read: Flags) -> bool:
        """Whether an output that is read counts one group alone, or an arc of a flat cycle."""
        if self._cycles[0] != (key := is_flat.tobytes() + is_read.tobytes()):
            has_groups = self._counted_in.shape[1] > len(is_flat)
            reads_groups = has_groups and (np.diff(self._counted_in.indptr)[is_read] == 1).any()
            on_arcs = (is_read @ self._counted_in)[: len(is_flat)]
            self._cycles = key, bool(reads_groups or on_arcs @ self._on_cycles(is_flat))
        return self._cycles[1]

    def _on_cycles(self, is_kept: Flags) -> Flags:
        """The arcs that remain when those with a loose end are taken away, again and again."""
        while True:
            degree = np.bincount(
                np.append(self._tail[is_kept], self._head[is_kept]), minlength=self._nodes
            )
            remains = is_kept & (degree[self._tail] > 1) & (degree[self._head] > 1)
            if (remains == is_kept).all():
                return is_kept
            is_kept = remains

    def least_cost_arcs(self, cost: Floats, room: float) -> Flags:
        """By source and arc: whether it lies on a least-cost route to one of the destinations.

        `cost` has a row for each group.
        """
        tail, head = self._tail, self._head
        is_least = np.zeros((len(self._origin), len(tail)), bool)
        for group, own in enumerate(cost):
            sources = np.flatnonzero(self._group == group)
            least = shortest_paths(tail, head, own, self._nodes, self._origin[sources])
            reached = least[:, tail] + own
            is_least[sources] = np.isfinite(reached) & (reached <= least[:, head] * (1 + room))
        is_least &= head != self._origin[:, None]
        source, arc = np.nonzero(is_least)
        leads_on = np.zeros((len(self._origin), self._nodes), bool)
        leads_on[self._source_of, self._destination] = True
        while (is_new := leads_on[source, head[arc]] & ~leads_on[source, tail[arc]]).any():
            leads_on[source[is_new], tail[arc[is_new]]] = True
        return np.asarray(is_least & leads_on[:, head])

    def alternatives(
        self,
        response: Response,
        is_read: Flags,
        slack: Slack,
        link_costs: Callable[[], Floats],
        flows_by_source: Callable[[], Floats],
    ) -> Alternatives | None:
        """A flow for each source and arc, as a share of the greatest."""
        is_flat = slack.fall + slack.rise > 0
        if not self.may_differ(is_flat, is_read):
            return None
        too_many = f"{self._name}'s flows may not be unique, and are too many to choose among"
        if len(self._origin) * len(is_flat) > _MOST_LOOKED_AT:
            raise Declined(too_many)
        is_least = self.least_cost_arcs(cost := link_costs(), _NEARLY_LEAST)
        source, arc = np.nonzero(is_least)
        is_tree = np.bincount(source * self._nodes + self._head[arc]).max(initial=0) < 2
        if is_tree or not self.may_differ(is_flat & is_least.any(axis=0), is_read):
            return None
        if len(arc) > _MOST_FLOWS:
            raise Declined(too_many)
        flows = flows_by_source()
        source, arc = np.nonzero(is_least | (flows > 0))
        unit, places = flows.max() or 1.0, np.arange(len(arc))
        now, most = flows[source, arc] / unit, flows.sum(axis=1)[source] / unit

        def summed(keys: Ints, signs: Floats) -> csr_array:
            rows = np.unique(keys, return_inverse=True)[1]
            return csr_array(coo_array((signs, (rows, np.resize(places, len(keys))))))

        ends = np.tile(source * self._nodes, 2) + np.append(self._head[arc], self._tail[arc])
        balance = summed(ends, np.repeat([1.0, -1.0], len(arc)))
        load = summed(arc, np.ones(len(arc)))
        matrix, used = csr_array(vstack([balance, load])), np.unique(arc)
        fall, rise = (np.append(np.zeros(balance.shape[0]), it[used] / unit) for it in slack)
        limits = Limits(0 * now, most, matrix @ now - fall, matrix @ now + rise)

        # Among these flows, the travellers' own program tells a tie from a slight preference.
        price = cost[self._group[source], arc]
        best = LinearProgram(price, matrix, limits, is_exact=True).solve()
        if best.outcome != "solved":
            raise Declined(f"the other equilibria of {self._name} were not found")
        noise = _ROUNDING * (price.max() + np.abs(best.by_row).max())
        is_held = (np.abs(best.by_row) > noise) | (fall + rise == 0)
        is_unused = np.abs(best.by_bound) > noise
        counted = self._counted_in[:, self._group[source] * len(is_flat) + arc] * unit
        rest = np.where(np.diff(self._counted_in.indptr) > 0, 0.0, response.outputs)
        is_pinned = pinned_by(matrix[np.flatnonzero(is_held)], is_unused, is_read @ counted > 0)
        if is_pinned is None:
            return None
        rows = matrix @ best.values
        return Alternatives(
            Limits(
                np.where(is_pinned, best.values, 0.0),
                np.where(is_pinned, best.values, most),
                np.where(is_held, rows, limits.least),
                np.where(is_held, rows, limits.most),
            ),
            np.zeros(len(arc), bool),
            best.values,
            lambda shares: rest + times(counted, shares),
            lambda shares: times(matrix, shares),
            lambda shares: response._replace(outputs=rest + counted @ shares),
        )


def counting(outputs: int, first: Sequence[Ints], columns: int) -> csr_array:
    """Each part of `first` gives, for every column, an output that counts it."""
    rows = np.concatenate(first)
    places = rows, np.resize(np.arange(columns), len(rows))
    return csr_array((np.ones(len(rows)), places), shape=(outputs, columns))
