"""The other strategies that are just as quick, which may differ in waits, boardings and loads.

They are the flows on arcs that meet the conditions of Spiess and Florian's program with equality.
In the most even one, riders split evenly wherever two ways are as quick, and take any bus that
is as quick as waiting on.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.sparse import block_diag, csr_array, eye_array, hstack, vstack
from scipy.sparse.linalg import SuperLU, splu

from ...models.arrays import Flags, Floats, Ints
from ...models.network import reached_from
from ...solvers.kernel.strategies import Lines, Lists, Service, times_to
from ...solvers.parametric.faces import pinned_by
from ...solvers.programs import Limits
from ...solvers.shortcuts import Declined
from ..alternatives import Alternatives, Polytope
from ..response import Response

# Times that differ by this share are equal but for rounding.
_ROUNDING = 1e-12
_MOST_FLOWS = 20_000
_WALK, _WAIT, _BOARD, _RIDE, _CHANGE = range(5)


class Choices(NamedTuple):
    """The arcs of all optimal strategies to one destination, from the origins of its pairs."""

    pairs: Ints
    starts: Ints
    # By arc. The nodes are numbered from 0 up, and the destination is the last.
    tail: Ints
    head: Ints
    kind: Ints
    ride: Ints
    # Of a boarding: the buses an hour, and whether riders could as well let them pass.
    frequency: Floats
    is_optional: Flags
    # Of a connection: the minutes that count as a wait.
    waited: Floats

    @property
    def size(self) -> int:
        return int(self.head.max()) + 1

    @property
    def joint_frequency(self) -> Floats:
        """By node."""
        return np.bincount(self.tail, self.frequency, self.size).astype(float)

    @property
    def is_a_choice(self) -> Flags:
        """By arc: whether riders could take it more or less."""
        has_others = np.bincount(self.tail)[self.tail] > 1
        return np.asarray(has_others & (self.is_optional | (self.kind != _BOARD)))

    def even_shares(self) -> Floats:
        """By arc: its share of the riders at its tail."""
        weight = np.where(self.kind == _BOARD, self.frequency, 1.0)
        return np.asarray(weight / np.bincount(self.tail, weight)[self.tail])


class StrategyTies:
    """The nodes are stops, their platforms, each segment's start and end, and the zones.

    `first` has the place among the outputs of the first wait, boardings, load and boarding.
    """

    def __init__(self, name: str, lines: Lines, first: Ints) -> None:
        self._name, self._lines, self._first = name, lines, first
        self._stops, rides = len(lines.walks.first) - 1, np.arange(len(lines.tail))
        stops = np.arange(self._stops)
        start, end = 2 * self._stops + rides, 2 * self._stops + len(rides) + rides
        self._first_zone = 2 * (self._stops + len(rides))
        staying, leaving = np.flatnonzero(lines.follows), lines.arriving.item
        zones = self._first_zone + _owners(lines.stops)
        onto = lines.ride_of[walked_to := _owners(lines.walks)]
        walking = np.where((onto >= 0) & ~lines.is_seated, _CHANGE, _WALK)
        # Each part has its tails, heads, kind, segments and any minutes that never change.
        parts: list[tuple[Ints, Ints, Ints | int, Ints | int, Floats | float]] = [
            (stops, self._stops + stops, _WAIT, 0, 0.0),
            (self._stops + lines.tail, start, _BOARD, rides, 0.0),
            (start, end, _RIDE, rides, 0.0),
            (end[leaving], _owners(lines.arriving), _WALK, 0, 0.0),
            (end[staying - 1], start[staying], _WALK, 0, lines.hold[staying]),
            (lines.walks.item, walked_to, walking, np.maximum(onto, 0), lines.walks.minutes),
            (zones, lines.stops.item, _WALK, 0, lines.stops.minutes),
            (lines.gate[lines.gate >= 0], start[lines.gate >= 0], _WALK, 0, 0.0),
        ]
        self._arcs = np.hstack([np.broadcast_arrays(*part) for part in parts])
        places = np.split(
            np.arange(self._arcs.shape[1]), np.cumsum([len(part[0]) for part in parts])
        )
        self._alights = places[3][lines.ride_of[_owners(lines.arriving)] < 0]
        self._connections = places[5][onto >= 0]

    def choices(self, service: Service) -> Iterator[Choices]:
        """For each destination at which some rider has a choice."""
        lines = self._lines
        # A last row holds the minutes that count as a wait.
        arcs = np.vstack([self._arcs, 0 * self._arcs[4]])
        coming, going = lines.ride_of[arcs[:2, self._connections].astype(int)]
        with np.errstate(all="ignore"):
            rarer_by = np.maximum(1 / service.leading[going] - 1 / service.feeding[coming], 0)
            missed = np.where(service.leading[going] > 0, service.wait * rarer_by, np.inf)
        is_change = arcs[2, self._connections] == _CHANGE
        arcs[5, self._connections] = missed + is_change * arcs[4, self._connections]
        arcs[4, self._connections] += missed + is_change * service.penalty
        arcs[4, arcs[2] == _RIDE], arcs[4, self._alights] = service.minutes, service.penalty
        for zone in np.flatnonzero(np.diff(lines.pairs.first)).tolist():
            if (found := self._to(zone, service, arcs)) and found.is_a_choice.any():
                yield found

    def _to(self, zone: int, service: Service, arcs: Floats) -> Choices | None:
        lines, last = self._lines, self._first_zone + len(self._lines.stops.first) - 1
        near = slice(*lines.stops.first[zone : zone + 2])
        arrivals = np.broadcast_arrays(
            lines.stops.item[near], last, _WALK, 0, lines.stops.minutes[near], 0.0
        )
        *whole, minutes, waited = np.hstack([arcs, arrivals])
        tail, head, kind, ride = np.array(whole, dtype=int)
        time = self._times(zone, service)
        frequency = np.where(kind == _BOARD, service.frequency[ride], 0.0)
        with np.errstate(invalid="ignore"):
            loss = minutes + time[head] - time[tail]
        noise = _ROUNDING * time[np.isfinite(time)].max()
        is_optimal = np.isfinite(loss) & (loss <= noise) & ((kind != _BOARD) | (frequency > 0))

        pairs = lines.pairs.item[slice(*lines.pairs.first[zone : zone + 2])]
        pairs = pairs[np.isfinite(time[self._first_zone + lines.origin[pairs]])]
        if not len(pairs):
            return None
        starts = self._first_zone + lines.origin[pairs]
        is_optimal &= reached_from(starts, tail[is_optimal], head[is_optimal], last + 1)[tail]
        nodes = np.unique(np.append(tail[is_optimal], last))
        starts, tail, head = (
            np.searchsorted(nodes, numbers)
            for numbers in (starts, tail[is_optimal], head[is_optimal])
        )
        own = (column[is_optimal] for column in (kind, ride, frequency, loss >= -noise, waited))
        return Choices(pairs, starts, tail, head, *own)

    def _times(self, zone: int, service: Service) -> Floats:
        """From each node. A platform has none unless to wait there is optimal."""
        lines = self._lines
        at_stop, on_board = np.split(times_to(lines, service, zone), [self._stops])
        noise = _ROUNDING * at_stop[np.isfinite(at_stop)].max(initial=0)
        with np.errstate(invalid="ignore"):
            saving = at_stop[lines.tail] - on_board
        frequency = service.frequency * (saving >= -noise)
        joint = np.bincount(lines.tail, frequency, self._stops)
        saved = np.bincount(lines.tail, frequency * np.where(frequency, saving, 0), self._stops)
        waits = (joint > 0) & (saved >= service.wait - noise * joint)
        from_zone = np.full(len(lines.stops.first) - 1, np.inf)
        np.minimum.at(
            from_zone, _owners(lines.stops), lines.stops.minutes + at_stop[lines.stops.item]
        )
        on_platform, at_end = np.where(waits, at_stop, np.inf), on_board - service.minutes
        return np.concatenate([at_stop, on_platform, on_board, at_end, from_zone, [0.0]])

    def add_even_riders(
        self, choices: Choices, wait: float, trips: Floats, outputs: Floats
    ) -> None:
        """Set these pairs' waits and boardings, and add their trips to the segments."""
        shares, joint = choices.even_shares(), choices.joint_frequency
        onward = _onward(choices, shares)
        own = np.column_stack([wait / np.where(joint, joint, np.inf), joint > 0])
        by_arc = np.column_stack([choices.waited, choices.kind == _CHANGE])
        np.add.at(own, choices.tail, shares[:, None] * by_arc)
        expected = onward.solve(own)
        outputs[self._first[:2] + choices.pairs[:, None]] = expected[choices.starts]
        starting = np.bincount(choices.starts, trips[choices.pairs], choices.size)
        flows = onward.solve(starting, trans="T")[choices.tail] * shares
        for first, kinds in zip(self._first[2:], ([_RIDE], [_BOARD, _CHANGE]), strict=True):
            is_kind = np.isin(choices.kind, kinds)
            np.add.at(outputs, first + choices.ride[is_kind], flows[is_kind])

    def alternatives(
        self, even: Response, tied: list[Choices], wait: float, trips: Floats, is_read: Flags
    ) -> Alternatives | None:
        """One rider's flows for each pair that has a choice, and the headways that it waits."""
        programs, count = [], 0
        for choices in tied:
            shares = choices.even_shares()
            onward = _onward(choices, shares)
            for pair, start in zip(choices.pairs.tolist(), choices.starts.tolist(), strict=True):
                is_reached = reached_from(
                    np.array([start]), choices.tail, choices.head, choices.size
                )
                if choices.is_a_choice[arcs := np.flatnonzero(is_reached[choices.tail])].any():
                    riders = onward.solve(1.0 * (np.arange(choices.size) == start), trans="T")
                    own = _Program(choices, arcs, start, riders[choices.tail] * shares)
                    counted = own.counted(self._first, pair, wait, trips[pair], len(is_read))
                    programs.append((own, counted))
                    if (count := count + len(arcs)) > _MOST_FLOWS:
                        raise Declined(f"{self._name} has too many equally quick strategies")
        if not programs:
            return None
        matrix = csr_array(block_diag([own.matrix for own, _ in programs]))
        counted = csr_array(hstack([counted for _, counted in programs]))
        limits = Limits(
            *map(np.concatenate, zip(*(program.limits for program, _ in programs), strict=True))
        )
        equations = matrix[np.flatnonzero(limits.least == limits.most)]
        if pinned_by(equations, limits.lower == limits.upper, is_read @ counted > 0) is None:
            return None
        centre = np.concatenate([own.even for own, _ in programs], dtype=float)
        rest = even.outputs - (moving := counted @ centre)
        rest[np.abs(rest) <= 100 * _ROUNDING * moving] = 0
        polytope = Polytope(matrix, rest, counted, centre, np.ones(len(centre)))
        return Alternatives.of(even, limits, centre, polytope)


class _Program:
    """One rider's flow on some arcs, and for each platform the wait in joint headways."""

    def __init__(self, choices: Choices, arcs: Ints, start: int, flows: Floats) -> None:
        self._choices, self._arcs, count = choices, arcs, len(arcs)
        tail, head, boards = choices.tail[arcs], choices.head[arcs], choices.kind[arcs] == _BOARD
        self._platforms, platform = np.unique(tail[boards], return_inverse=True)
        share = choices.frequency[arcs][boards] / choices.joint_frequency[tail[boards]]
        size, places, nodes = count + len(self._platforms), np.arange(count), np.unique(tail)

        shape = choices.size, size
        balance = _matrix(1.0, tail, places, shape) - _matrix(1.0, head, places, shape)
        rows, shape = np.arange(len(share)), (len(share), size)
        first_bus = _matrix(1.0, rows, places[boards], shape)
        first_bus -= _matrix(share, rows, count + platform, shape)
        self.matrix = csr_array(vstack([balance[nodes], first_bus]))
        self.even = np.append(flows[arcs], np.bincount(platform, flows[arcs][boards]))
        most = np.full(size, max(self.even.max(), 1.0))
        most[count:] /= share.min(initial=1.0)
        supply, is_optional = 1.0 * (nodes == start), choices.is_optional[arcs][boards]
        least = np.append(supply, np.where(is_optional, -np.inf, 0.0))
        self.limits = Limits(np.zeros(size), most, least, np.append(supply, 0 * share))

    def counted(self, first: Ints, pair: int, wait: float, trips: float, outputs: int) -> csr_array:
        """What each variable adds to each of the follower's outputs."""
        kind, ride = self._choices.kind[self._arcs], self._choices.ride[self._arcs]
        boards, rides = (
            np.flatnonzero(np.isin(kind, [_BOARD, _CHANGE])),
            np.flatnonzero(kind == _RIDE),
        )
        at_platforms = wait / self._choices.joint_frequency[self._platforms]
        minutes = np.append(self._choices.waited[self._arcs], at_platforms)
        shape = outputs, len(self.even)
        return csr_array(
            _matrix(minutes, first[0] + pair, np.arange(len(minutes)), shape)
            + _matrix(1.0, first[1] + pair, boards, shape)
            + _matrix(trips, first[2] + ride[rides], rides, shape)
            + _matrix(trips, first[3] + ride[boards], boards, shape)
        )


def _matrix(
    entries: Floats | float, rows: Ints, columns: Ints, shape: tuple[int, int]
) -> csr_array:
    figures, *places = np.broadcast_arrays(entries, rows, columns)
    return csr_array((figures, tuple(places)), shape=shape)


def _owners(lists: Lists) -> Ints:
    return np.repeat(np.arange(len(lists.first) - 1), np.diff(lists.first))


def _onward(choices: Choices, shares: Floats) -> SuperLU:
    """The factors of I − P, where P leads riders from node to node."""
    steps = _matrix(shares, choices.tail, choices.head, (choices.size, choices.size))
    return splu((eye_array(choices.size) - steps).tocsc())
