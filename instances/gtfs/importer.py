"""Put a feed and a zone table together as a `transit-frequency` case."""

import math
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ...models.arrays import Floats
from ...models.case import NetworkParameters
from ...models.errors import InputError, counted, examples
from ...models.globe import metres_between
from ...models.transit import Route, TransitParameters, todays_budgets
from ..case_file import CaseFile
from ..new_case import NewCase
from ..tables.sources import Sources, reading
from ..transit_frequency import transit_tables
from . import routes as routing
from . import zones as zoning
from .feed import Feed
from .running import FeedParameters, running_trips
from .timetable import Trip
from .zones import Zone, places_of

# A feed says nothing of these, so the case states the paper's values for the user to change.
_ASSUMED = {
    "objective", "alpha", "beta", "departures", "uncertainty", "bus_cost", "fuel_cost", "wage",
    "weekly_hours",
}  # fmt: skip


class Request(NamedTuple):
    """What the import of any transit problem is given."""

    feeds: Sequence[Path]
    zones: Path
    date: str | None
    window: str | None
    walk_radius: float
    # The zone table's columns.
    protected: str | None
    amenities: str | None
    census: Path | None
    # How to read the files, as a case's network parameters say.
    settings: Mapping[str, Any]
    # The columns of further groups.
    groups: Sequence[str] = ()


def import_gtfs(
    request: Request,
    origins: int,
    destinations: int,
    car_times: Path | None,
    car_network: Path | None,
) -> NewCase:
    walk_radius = request.walk_radius
    if min(origins, destinations) < 1 or not 0 < walk_radius < math.inf:
        raise InputError("--origins, --destinations and --walk-radius must be above 0.")
    if car_times and car_network:
        raise InputError("give --car-times or --car-network, not both.")
    notes: list[str] = []
    with reading() as sources:
        all_zones, options = zones_of(
            request, sources, notes, car_times=car_times, network=car_network
        )
        feed, when, running, files, *_ = running_trips(
            request.feeds, request.date, request.window, sources, notes
        )
        running = routing.with_mirrors_joined(running, sources.warnings)
        note_unread(files, notes)

        near = _near_stops(all_zones, running, walk_radius)
        homes = _largest(near, lambda zone: zone.protected, origins, "origins", notes)
        jobs = _largest(near, lambda zone: zone.amenities, destinations, "destinations", notes)
        car = _car_minutes(homes, jobs, car_times, car_network, sources, options, notes)
    sides = {name: routing.directions(own) for name, own in running.items()}
    joined = []
    for route, own in sides.items():
        minutes, shares = routing.rides(own, places_of(homes), places_of(jobs), walk_radius)
        joined += [
            (
                route,
                homes[i].name,
                jobs[j].name,
                round(minutes.item(i, j), 2),
                round(shares.item(i, j), 6),
            )
            for i, j in np.argwhere(minutes < math.inf)
            if homes[i] is not jobs[j]
        ]
    if not joined:
        raise InputError(
            f"{feed}: no route joins an origin to a destination on {when}. Raise --walk-radius, "
            "--origins or --destinations."
        )

    routes = {name: routing.summarize(own, when.hours) for name, own in sides.items()}
    useful = {name: routes[name] for name in dict.fromkeys(row[0] for row in joined)}
    if len(useful) < len(routes):
        idle = [name for name in routes if name not in useful]
        notes.append(
            f"{counted(len(idle), 'route', 'join')} none of these pairs. They are left out, with "
            f"their cost: {examples(idle, 200)}."
        )
    _remark_on_routes(feed, {name: sides[name] for name in useful}, joined, notes, sources)
    is_even = all(share == 1 for *_, share in joined)
    return NewCase(
        "transit-frequency",
        f"Bus frequencies on {len(useful)} routes of {feed.name}",
        transit_tables(
            origins=[
                (home.name, home.protected, home.intersections, *home.place) for home in homes
            ],
            destinations=[(job.name, job.amenities, *job.place) for job in jobs],
            car=[
                (homes[i].name, jobs[j].name, 1, round(float(minutes), 2))
                for (i, j), minutes in np.ndenumerate(car)
            ],
            routes=useful,
            service=[row[:-1] for row in joined] if is_even else joined,
        ),
        _parameters(list(useful.values())),
        warnings=sources.warnings,
        assumptions=[*notes, *_conventions(walk_radius)],
    )


def zones_of(
    request: Request, sources: Sources, notes: list[str], **others: Path | None
) -> tuple[list[Zone], NetworkParameters]:
    """The zones, and how to read the `others` of the tables."""
    tables = {"zones": request.zones, "census": request.census, **others}
    given = {key: path for key, path in tables.items() if path}
    arguments = CaseFile(Path("the arguments"), sources, tables=given)
    arguments.override(request.settings, (), ())
    options = arguments.parameters(FeedParameters)
    columns = request.protected, request.amenities
    zones = zoning.read_zones(
        request.zones, sources, *columns, notes, request.census, request.groups
    )
    return zones, options


def none_within(walk_radius: float) -> InputError:
    return InputError(
        f"no zone lies within {walk_radius:g} m of a stop in service. Are `lon` and `lat` the "
        "right way round? Or raise --walk-radius."
    )


def note_unread(feeds: Sequence[Feed], notes: list[str]) -> None:
    notes += [
        f"Not read in {feed.path.name}: {', '.join(feed.unread)}." for feed in feeds if feed.unread
    ]


def _remark_on_routes(
    feed: Path,
    sides: dict[str, list[list[Trip]]],
    joined: list[tuple[str, str, str, float, float]],
    notes: list[str],
    sources: Sources,
) -> None:
    if uneven := dict.fromkeys(route for route, *_, share in joined if share != 1):
        notes.append(
            f"{counted(len(uneven), 'route', 'have')} short turns, branches or uneven directions "
            f"({examples(uneven)}). `share` in service.csv gives each pair its own frequency, as a "
            "share of the route's."
        )
    stated = {
        name: {trip.direction for side in own for trip in side} for name, own in sides.items()
    }
    if odd := [
        route for route, ids in stated.items() if "" not in ids and len(ids) != len(sides[route])
    ]:
        sources.warnings.append(
            f"{feed.name}/trips.txt: `direction_id` does not match the way that the trips of "
            f"{examples(odd)} run. Their directions were told from their stops."
        )


def _parameters(routes: list[Route]) -> dict[str, object]:
    usual = TransitParameters()
    busiest = math.ceil(max(route.existing_frequency for route in routes))
    return {
        **usual.model_dump(include=_ASSUMED),
        "max_frequency": max(usual.max_frequency, busiest),
        **todays_budgets(routes, usual),
    }


def _conventions(walk_radius: float) -> list[str]:
    return [
        f"A route joins a pair if one trip calls within {walk_radius:g} m of the origin and later "
        "of the destination. Its minutes are the median ride plus both walks, at "
        f"{routing.WALK_METRES_PER_MINUTE:g} m a minute in a straight line, with no wait and no "
        "transfer.",
        "A frequency is the trips that set out in the window, per hour and direction. A route's "
        "minutes and miles are the means of those trips, by its shape or else from stop to stop.",
        "Every bus is costed as running out and back. A trip that ends within "
        f"{routing.LOOP_METRES:g} m of its start is a loop. If the loop is run only one way "
        "round, half of it counts as one way.",
        "Every pair has one car route. The costs and the other parameters are those of Ferguson "
        "et al. (2012), in US dollars and miles. The budgets are the cost of today's service at "
        "those rates: change them if you change the rates.",
    ]


def _near_stops(zones: list[Zone], running: dict[str, list[Trip]], radius: float) -> list[Zone]:
    stops = np.unique(
        np.vstack([trip.places for trips in running.values() for trip in set(trips)]), axis=0
    )
    near = [zone for zone in zones if metres_between(stops, np.array(zone.place)).min() <= radius]
    if not near:
        raise none_within(radius)
    return near


def _largest(
    zones: list[Zone], size: Callable[[Zone], float], count: int, role: str, notes: list[str]
) -> list[Zone]:
    chosen = sorted(filter(size, zones), key=lambda zone: (-size(zone), zone.name))[:count]
    if not chosen:
        raise InputError(f"no zone near a stop has a value above 0 to serve among the {role}.")
    notes.append(
        f"The {role} are the {len(chosen)} largest of the {len(zones):,} zones within a walk of a "
        "stop."
    )
    return chosen


def _car_minutes(
    homes: list[Zone],
    jobs: list[Zone],
    table: Path | None,
    network: Path | None,
    sources: Sources,
    options: NetworkParameters,
    notes: list[str],
) -> Floats:
    source = table or network
    if source is None:
        notes.append(
            f"Car times are an estimate: {zoning.DETOUR} times the straight line, at "
            f"{zoning.CAR_KMH:g} km/h."
        )
        return zoning.estimated_minutes(homes, jobs)
    if table:
        minutes = zoning.tabled_minutes(source, sources, homes, jobs)
    else:
        minutes = zoning.driven_minutes(source, sources, options, homes, jobs)
    if missing := [f"{homes[i].name} to {jobs[j].name}" for i, j in np.argwhere(np.isnan(minutes))]:
        raise InputError(
            f"{source}: gives no car time for {counted(len(missing), 'pair')}: {examples(missing)}."
        )
    notes.append(f"Car times are {'those in' if table else 'free-flow minutes on'} {source.name}.")
    return minutes
