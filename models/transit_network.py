"""The inputs of `transit-network`."""

import math
from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Annotated, Literal, NamedTuple

import numpy as np
from pydantic import BeforeValidator, Field
from scipy.sparse import csr_array
from scipy.sparse.csgraph import breadth_first_order

from .arrays import Flags
from .case import DisparityParameters, NonNegative, Positive, Share, as_names
from .demand import Demand
from .frozen import Frozen
from .pairs import Pair, PairList
from .transit import BUS_ROUNDING
from .zones import Zones


class TransitNetworkParameters(DisparityParameters):
    """The parameters of `transit-network`."""

    objective: str | None = None
    """`mean_time`, `access_gini`, `access_palma`, or a group's `time_NAME` or `access_NAME`. By
    default `mean_time`, or `access_everyone` if there is no demand."""
    wait_factor: NonNegative = 0.5
    """The wait, as a share of the joint headway of the routes that a rider would take."""
    boarding_penalty: NonNegative = 0.0
    """The minutes that each boarding adds."""
    min_frequency: Annotated[int, Field(ge=0)] = 0
    """The fewest buses an hour, for routes that state none."""
    max_frequency: Annotated[int, Field(ge=0, le=500)] = 12
    """The most buses an hour, for routes that state none."""
    headways: Annotated[tuple[Positive, ...], BeforeValidator(as_names)] | None = None
    """The minutes between buses that a route may have, beside today's. By default, any that make
    a whole number of buses an hour."""
    max_fleet: NonNegative | None = None
    """The most buses in all."""
    max_loss: Share | None = None
    """The share of its access that any zone may lose, and by which any trip may lengthen."""
    bus_cost: NonNegative = 350_000.0
    """The price of one bus."""
    hourly_cost: NonNegative = 100.0
    """The cost of a bus's hour in service."""
    weekly_hours: NonNegative = 84.0
    """The hours that a bus runs in a week."""
    capital_budget: NonNegative | None = None
    """The most that the fleet may cost to buy."""
    operating_budget: NonNegative | None = None
    """The most that the fleet may cost to run for a week."""
    decay: Positive = 0.1
    """A place that is t away counts exp(−decay × t) towards access."""
    cutoff: Positive | None = None
    """If given, access counts all places within this time in full, and no others."""
    amenities_label: str = "amenities"
    """The report's word for the amenities, such as `jobs`."""
    demand_scale: Positive = 1.0
    """A factor on all trips."""
    no_route: Literal["refuse", "drop"] = "refuse"
    """With `refuse`, an unknown end is an error, and a plan must serve every trip that some route
    can. `drop` leaves out trips with an unknown end, and keeps those with no service today out of
    the means."""
    omx_lookup: str | None = None
    """The lookup that holds the zones' ids, in an OMX file that has several."""
    crs: str | None = None
    """The coordinate system of files that state none, such as `EPSG:32619`."""


class Line(NamedTuple):
    """A route, as the planner sees it."""

    cycle_minutes: float
    existing_frequency: float
    least: float
    most: float
    # A fixed route keeps today's frequency, and takes no bus of the fleet.
    is_fixed: bool = False
    # What riders call it, if not its id.
    name: str = ""
    # The buses that today's timetable takes, if not those of its cycle.
    existing_buses: float | None = None
    # The frequencies that it may have, in order. If empty, any whole number in its range.
    menu: tuple[float, ...] = ()

    def buses_at(self, frequency: float) -> float:
        if frequency == self.existing_frequency and self.existing_buses is not None:
            return self.existing_buses
        return math.ceil(frequency * self.cycle_minutes / 60 - BUS_ROUNDING)


class Ride(NamedTuple):
    """One segment of a pattern. `number` counts them from 1."""

    route: str
    pattern: str
    number: int
    tail: str
    head: str
    minutes: float
    # Of the route's frequency.
    share: float = 1.0
    # Whether riders may get on at its tail, and off at its head.
    may_board: bool = True
    may_alight: bool = True
    # The minutes for which the vehicle stands at its tail. Only those who ride through wait them.
    hold: float = 0.0
    # Where riders get off at its head, if not at that stop itself.
    exit: str = ""

    @property
    def way_out(self) -> str:
        return self.exit or self.head


class Connection(NamedTuple):
    """From the end of one segment straight to the start of another, by their places among all.

    It runs as often as the rarer of the two. If that is the second, riders wait the difference.
    """

    arriving: int
    leaving: int
    minutes: float
    # Whether the same vehicle goes on.
    is_seated: bool = False


class Walk(NamedTuple):
    """Between two stops, or between a zone and a stop."""

    start: str
    end: str
    minutes: float


# A node is ("from" or "to", zone), ("stop", stop), or ("ride", a segment's place).
Node = tuple[str, str | int]


class Step(NamedTuple):
    """An arc of the riders' graph. `ride` is the segment that it boards or rides to its end."""

    kind: Literal["walk", "board", "stay", "alight", "change", "sit"]
    tail: Node
    head: Node
    minutes: float = 0.0
    ride: int = -1


@dataclass(frozen=True, eq=False)
class TransitNetwork(Frozen):
    """The segments of each pattern stand together, in order."""

    rides: tuple[Ride, ...]
    access: tuple[Walk, ...]
    transfers: tuple[Walk, ...] = ()
    connections: tuple[Connection, ...] = ()

    @cached_property
    def routes(self) -> list[str]:
        return list(dict.fromkeys(ride.route for ride in self.rides))

    @cached_property
    def walks(self) -> list[Walk]:
        """The transfers, one way each. A way back takes as long, unless it is listed."""
        listed = {(transfer.start, transfer.end) for transfer in self.transfers}
        back = [Walk(j, i, minutes) for i, j, minutes in self.transfers if (j, i) not in listed]
        return [walk for walk in (*self.transfers, *back) if walk.minutes < math.inf]

    def steps(self, running: Collection[str] | None = None) -> Iterator[Step]:
        """With `running`, only those routes can be boarded."""
        for zone, stop, minutes in self.access:
            yield Step("walk", ("from", zone), ("stop", stop), minutes)
            yield Step("walk", ("stop", stop), ("to", zone), minutes)
        for one, other, minutes in self.walks:
            yield Step("walk", ("stop", one), ("stop", other), minutes)
        for at, ride in enumerate(self.rides):
            if ride.may_board and (running is None or ride.route in running):
                yield Step("board", ("stop", ride.tail), ("ride", at), ride=at)
            if ride.may_alight:
                yield Step("alight", ("ride", at), ("stop", ride.way_out), ride=at)
            if ride.number > 1:
                yield Step("stay", ("ride", at - 1), ("ride", at), ride.hold, at - 1)
        for arriving, leaving, minutes, is_seated in self.connections:
            if running is None or self.rides[leaving].route in running:
                ends: tuple[Node, Node] = ("ride", arriving), ("ride", leaving)
                yield Step("sit" if is_seated else "change", *ends, minutes, arriving)

    def served(
        self, pairs: Iterable[Pair], running: Collection[str] | None = None
    ) -> Sequence[Pair]:
        """The pairs that have some way, on foot or by those routes."""
        listed = PairList.of(pairs)
        served = listed.only(np.flatnonzero(self._is_served(listed, running)))
        return served if listed is pairs else list(served)

    def _is_served(self, pairs: PairList, running: Collection[str] | None) -> Flags:
        nodes: dict[Node, int] = defaultdict(lambda: len(nodes))
        ends = [(nodes[step.tail], nodes[step.head]) for step in self.steps(running)]
        starts, goals = ([nodes[end, name] for name in pairs.names] for end in ("from", "to"))
        graph = csr_array((np.ones(len(ends)), tuple(np.array(ends).T)), shape=(len(nodes),) * 2)
        is_reached = np.zeros((len(starts), len(goals)), bool)
        for at in pairs.used[0]:
            reached = breadth_first_order(graph, starts[at], return_predecessors=False)
            is_reached[at] = np.isin(goals, reached)
        return np.asarray(is_reached[pairs.origin, pairs.destination])


@dataclass(frozen=True, eq=False)
class TransitCity:
    """The data of `transit-network`.

    - `network`: the `rides`, and the walks of `access` and `transfers`, and the `connections`.
    - `routes`: each one's `cycle_minutes`, `existing_frequency`, `least`, `most` and `is_fixed`.
    - `demand` and `zones`: the trips, and the persons and amenities. Either may be None.
    - `objective`: the name of the metric to optimize.
    - `stop_places`: coordinates, for the map.
    - `feed`: the zip of the feeds that it was imported from, if any.
    """

    network: TransitNetwork
    routes: dict[str, Line]
    demand: Demand | None
    zones: Zones | None
    objective: str
    stop_places: dict[str, tuple[float, float]]
    feed: bytes = b""
