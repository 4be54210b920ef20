"""The other equilibria beside a given one, where flows are not unique.

Two equilibria have the same costs. So their flows differ only on links whose time does not rise,
and in which group takes which of the routes that cost the same.
"""

from collections.abc import Callable, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array, vstack
from scipy.sparse.csgraph import connected_components

from ...models.arrays import Flags, Floats, Ints
from ...models.network import Network, reached_from, shortest_paths
from ...models.pairs import Pair, PairList
from ...solvers.highs import LinearProgram
from ...solvers.parametric.faces import pinned_by
from ...solvers.programs import Limits
from ...solvers.shortcuts import Declined
from ..alternatives import Alternatives, Polytope
from ..response import Response

# Routes within the first share of the least cost are looked at. The second share is rounding.
_NEARLY_LEAST, _ROUNDING = 1e-6, 1e-12
_MOST_FLOWS, _MOST_LOOKED_AT = 200_000, 30_000_000


class Slack(NamedTuple):
    """How far each arc's `flow` can fall and rise while its cost stays as it is."""

    fall: Floats
    rise: Floats
    flow: Floats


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
        tail, head = np.array([(nodes[link.tail], nodes[link.head]) for link in arcs.links]).T
        origin, destination = PairList.of(pairs).numbered(nodes)
        # No route passes through a centroid or a dead end, so each is split: it is left from a
        # second node, which nothing enters.
        neighbours = np.bincount(np.unique(np.sort([tail, head], axis=0), axis=1).ravel())
        is_end = np.array([node in arcs.centroids for node in nodes]) | (neighbours == 1)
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
            flat = np.flatnonzero(is_flat)
            on_cycles = flat[_on_cycles(self._tail[flat], self._head[flat])]
            self._cycles = key, bool(reads_groups or on_arcs[on_cycles].any())
        return self._cycles[1]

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
        shift = source * self._nodes
        ends = self._source_of * self._nodes + self._destination
        size = len(self._origin) * self._nodes
        leads_on = reached_from(ends, shift + head[arc], shift + tail[arc], size)
        return np.asarray(is_least & leads_on.reshape(-1, self._nodes)[:, head])

    def alternatives(
        self,
        response: Response,
        is_read: Flags,
        slack: Slack,
        link_costs: Callable[[], Floats],
        flows_by_source: Callable[[], Floats],
    ) -> Alternatives | None:
        """Each source's flows where it has a choice, as shares of the greatest."""
        is_flat = slack.fall + slack.rise > 0
        if not self.may_differ(is_flat, is_read):
            return None
        too_many = f"{self._name}'s flows may not be unique, and are too many to choose among"
        if len(self._origin) * len(is_flat) > _MOST_LOOKED_AT:
            raise Declined(too_many)
        is_least = self.least_cost_arcs(cost := link_costs(), _NEARLY_LEAST)
        source, arc = self._with_a_choice(is_least)
        is_open = np.bincount(arc, minlength=len(is_flat)) > 0
        if not (len(arc) and self.may_differ(is_flat & is_open, is_read)):
            return None
        if len(arc) > _MOST_FLOWS:
            raise Declined(too_many)

        flows = flows_by_source()
        source, arc = self._with_a_choice(is_least | (flows > 0))
        unit, own = flows.max() or 1.0, flows[source, arc]
        tail, head = (source * self._nodes + end[arc] for end in (self._tail, self._head))
        # Flows along a stretch with no branch move as one. Its variable is the least of them.
        stretch = _stretches(tail, head)
        now, most = np.full((2, stretch.max() + 1), np.inf)
        np.minimum.at(now, stretch, own / unit)
        most[stretch] = flows.sum(axis=1)[source] / unit
        # The response may be another of the tied ones than the solver's own.
        moved = (slack.flow - flows.sum(axis=0)) * is_flat
        fall, rise = (
            np.maximum(room, 0) / unit for room in (slack.fall - moved, slack.rise + moved)
        )
        matrix, fall, rise = _rows(tail, head, arc, stretch, fall, rise)
        limits = Limits(0 * now, most, matrix @ now - fall, matrix @ now + rise)

        # Among these flows, the travellers' own program tells a tie from a slight preference.
        price = np.bincount(stretch, cost[self._group[source], arc]).astype(float)
        best = LinearProgram(price, matrix, limits, is_exact=True).solve()
        if best.outcome != "solved":
            raise Declined(f"the other equilibria of {self._name} were not found")
        noise = _ROUNDING * (price.max() + np.abs(best.by_row).max(initial=0))
        is_held = (np.abs(best.by_row) > noise) | (fall + rise == 0)
        is_unused = np.abs(best.by_bound) > noise
        on_arcs = _summed(self._group[source] * len(is_flat) + arc, stretch, cost.size)
        counted = csr_array(self._counted_in @ on_arcs * unit)
        is_pinned = pinned_by(matrix[np.flatnonzero(is_held)], is_unused, is_read @ counted > 0)
        if is_pinned is None:
            return None
        rows = matrix @ best.values
        limits = Limits(
            np.where(is_pinned, best.values, 0.0),
            np.where(is_pinned, best.values, most),
            np.where(is_held, rows, limits.least),
            np.where(is_held, rows, limits.most),
        )
        weights = self._weights(cost, flows, source, arc)
        flows[source, arc] = beyond = np.maximum(own - unit * now[stretch], 0)
        settled = np.array([flows[self._group == group].sum(axis=0) for group in range(len(cost))])
        rest = np.where(np.diff(self._counted_in.indptr) > 0, 0.0, response.outputs)
        rest += self._counted_in @ settled.ravel()
        joint = np.bincount(stretch, weights).astype(float)
        centre = -np.bincount(stretch, weights * beyond / unit) / joint
        polytope = Polytope(matrix, rest, counted, centre, joint)
        return Alternatives.of(response, limits, best.values, polytope)

    def _with_a_choice(self, is_usable: Flags) -> tuple[Ints, Ints]:
        """The sources and arcs on a cycle of that source's own arcs. Other flows cannot move."""
        source, arc = np.nonzero(is_usable)
        tail, head = (source * self._nodes + end[arc] for end in (self._tail, self._head))
        # Most arcs lead to no place where two routes meet, and those go in one step.
        meetings = np.flatnonzero(np.bincount(head) > 1)
        kept = np.flatnonzero(
            reached_from(meetings, head, tail, is_usable.shape[0] * self._nodes)[head]
        )
        kept = kept[_on_cycles(tail[kept], head[kept])]
        return source[kept], arc[kept]

    def _weights(self, cost: Floats, flows: Floats, source: Ints, arc: Ints) -> Floats:
        """Cost over the source's trips. Trips then split evenly over routes that are all tied,
        however many links those have, and groups of one origin do so in proportion.
        """
        leaves = self._tail == self._origin[:, None]
        trips = (flows * leaves).sum(axis=1)[source]
        mean = np.abs(cost[:, arc]).mean(axis=0)
        floor = 1e-3 * mean.mean() or 1.0
        return np.asarray(np.maximum(mean, floor) / np.maximum(trips, 1e-9 * trips.max() or 1.0))


def _on_cycles(tail: Ints, head: Ints) -> Ints:
    """The arcs that remain when those with a loose end are taken away, again and again."""
    kept = np.arange(len(tail))
    degree = np.bincount(np.append(tail, head))
    while (is_loose := (degree[tail[kept]] < 2) | (degree[head[kept]] < 2)).any():
        np.subtract.at(degree, np.append(tail[kept[is_loose]], head[kept[is_loose]]), 1)
        kept = kept[~is_loose]
    return kept


def _stretches(tail: Ints, head: Ints) -> Ints:
    """Each arc's stretch. Two arcs share one where they alone meet, end to start."""
    nodes, ends = np.unique([tail, head], return_inverse=True)
    leaving, entering = (
        _summed(side, np.arange(len(tail)), len(nodes)) for side in ends.reshape(2, -1)
    )
    is_between = (np.diff(leaving.indptr) == 1) & (np.diff(entering.indptr) == 1)
    between = np.flatnonzero(is_between)
    return np.asarray(connected_components(entering[between].T @ leaving[between], False)[1])


def _rows(
    tail: Ints, head: Ints, arc: Ints, stretch: Ints, fall: Floats, rise: Floats
) -> tuple[csr_array, Floats, Floats]:
    """Each node's balance and each arc's flow, once each, and how far they can fall and rise."""
    nodes = max(tail.max(), head.max()) + 1
    balance = _summed(head, stretch, nodes) - _summed(tail, stretch, nodes)
    balance = balance[np.flatnonzero(np.diff(balance.indptr))]
    matrix = csr_array(vstack([balance, _summed(arc, stretch, len(fall))]))
    fall, rise = (np.append(np.zeros(balance.shape[0]), room) for room in (fall, rise))
    matrix.sort_indices()
    distinct = {
        (matrix.indices[start:stop].tobytes(), matrix.data[start:stop].tobytes(), *room): row
        for row, ((start, stop), *room) in enumerate(
            zip(pairwise(matrix.indptr), fall, rise, strict=True)
        )
        if start < stop and min(room) < np.inf
    }
    rows = np.array(list(distinct.values()), dtype=int)
    return matrix[rows], fall[rows], rise[rows]


def _summed(rows: Ints, columns: Ints, count: int) -> csr_array:
    return csr_array((np.ones(len(rows)), (rows, columns)), shape=(count, columns.max() + 1))


def counting(outputs: int, first: Sequence[Ints], columns: int) -> csr_array:
    """Each part of `first` gives, for every column, an output that counts it."""
    rows = np.concatenate(first)
    places = rows, np.resize(np.arange(columns), len(rows))
    return csr_array((np.ones(len(rows)), places), shape=(outputs, columns))
