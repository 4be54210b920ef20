"""The inputs of `transit-routes`."""

from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from itertools import combinations, pairwise
from typing import Annotated, Literal

from pydantic import Field

from .case import DisparityParameters, Names, NonNegative, Positive, Share
from .demand import Demand
from .frozen import Frozen
from .network import Network
from .zones import Zones


class TransitRoutesParameters(DisparityParameters):
    """The parameters of `transit-routes`."""

    objective: str | None = None
    """`mean_time`, `route_minutes`, `worst_ratio`, or a group's `time_NAME` or `access_NAME`. By
    default `mean_time`, or `access_everyone` if there is no demand."""
    count: Annotated[int, Field(ge=1, le=1000)] | None = None
    """The number of routes. By default, as many as today."""
    min_stops: Annotated[int, Field(ge=2)] = 2
    """The fewest stops on a route."""
    max_stops: Annotated[int, Field(ge=2)] | None = None
    """The most stops on a route."""
    transfer_penalty: NonNegative = 5.0
    """The minutes that each change of routes adds."""
    min_route_minutes: Positive | None = None
    """The least that each drawn route may take, one way."""
    keep_routes: Names = ()
    """Today's routes that stay as they are, with their loops and branches."""
    max_route_minutes: Positive | None = None
    """The most that all routes together may take, one way."""
    max_loss: Share | None = None
    """The share of its access that any zone may lose, and by which any trip may lengthen."""
    decay: Positive = 0.1
    """A place that is t away counts exp(−decay × t) towards access."""
    amenities_label: str = "amenities"
    """The report's word for the amenities, such as `jobs`."""
    uneven_links: Literal["mean"] | None = None
    """With `mean`, a link that takes longer one way than the other takes the mean both ways."""
    demand_scale: Positive = 1.0
    """A factor on all trips."""
    no_route: Literal["refuse", "drop"] = "refuse"
    """What to do with trips that have no route or an unknown end: `refuse` or `drop`."""
    omx_lookup: str | None = None
    """The lookup that holds the zones' ids, in an OMX file that has several."""
    crs: str | None = None
    """The coordinate system of files that state none, such as `EPSG:32619`."""


@dataclass(frozen=True, eq=False)
class RouteCity(Frozen):
    """The data of `transit-routes`.

    - `streets`: each link stands once, and is run both ways. Its free-flow time is its minutes.
    - `routes`: their names. Those past `count` run today, and not in a plan.
    - `today`: the links of each route that runs today.
    - `demand` and `zones`: the trips, and the persons and amenities. Either may be None.
    - `walks`: for each zone that has a stop, that stop and the minutes on foot.
    - `objective`: the name of the metric to optimize.
    - `through_stops`: those at which no route may end.
    - `branches`: a route that loops or branches is several simple paths. For each but its first,
      that route. They run today, and in a plan only if the route is kept.
    - `feed`: the zip of the feeds that it was imported from, if any.
    """

    streets: Network
    routes: tuple[str, ...]
    count: int
    today: dict[str, list[str]]
    demand: Demand | None
    zones: Zones | None
    walks: dict[str, tuple[str, float]]
    objective: str
    through_stops: tuple[str, ...] = ()
    branches: dict[str, str] = field(default_factory=dict)
    feed: bytes = b""

    def kept(self, names: Collection[str]) -> list[str]:
        """These routes, and their branches."""
        return [route for route in self.today if self.branches.get(route, route) in names]

    def shared(self, branch: str) -> list[str]:
        """A branch's links that its route already runs by an earlier path."""
        own = self.kept([self.branches[branch]])
        earlier = {link for path in own[: own.index(branch)] for link in self.today[path]}
        return [link for link in self.today[branch] if link in earlier]


def links_between(streets: Network) -> dict[tuple[str, str], str]:
    """By its two stops, in either order."""
    return {
        ends: link.name
        for link in streets.links
        for ends in ((link.tail, link.head), (link.head, link.tail))
    }


def covering_paths(runs: Sequence[Sequence[str]]) -> list[list[str]]:
    """Simple paths on which any two stops of one run are a direct ride. The best comes first."""
    paths = {
        min(path, path[::-1]): None
        for run in runs
        for way in (run, run[::-1])
        for start in range(len(way) - 1)
        for path in _without_loops(way[start:])
    }
    joins = {path: set(map(frozenset, combinations(path, 2))) for path in sorted(paths)}
    # Each link must be run too, which a blank beside its ends stands for.
    for path, own in joins.items():
        own |= {frozenset((*ends, "")) for ends in pairwise(path)}
    needed, chosen = set().union(*joins.values()), []
    while needed:
        best = max(joins, key=lambda path: len(joins[path] & needed))
        needed -= joins[best]
        chosen.append(list(best))
    return chosen


def _without_loops(run: Sequence[str]) -> Iterator[tuple[str, ...]]:
    """The way so far, with each loop left out as it closes: before each loop, and at the end."""
    path: list[str] = []
    for stop in run:
        if stop in path:
            yield tuple(path)
            del path[path.index(stop) :]
        path.append(stop)
    yield tuple(path)


def links_along(streets: Network, stops: Sequence[str]) -> list[str]:
    return list(map(links_between(streets).__getitem__, pairwise(stops)))


def stops_along(streets: Network, links: Iterable[str]) -> list[str]:
    """The links must make a simple path. It starts from the end that the streets name first."""
    beside: dict[str, list[str]] = {}
    for link in map(streets.by_name.__getitem__, links):
        beside.setdefault(link.tail, []).append(link.head)
        beside.setdefault(link.head, []).append(link.tail)
    stops = sorted(
        (stop for stop in beside if len(beside[stop]) == 1), key=streets.nodes.__getitem__
    )[:1]
    while stops and (onward := [stop for stop in beside[stops[-1]] if stop not in stops[-2:]]):
        stops.append(onward[0])
    return stops
