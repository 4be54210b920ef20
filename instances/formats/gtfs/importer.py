"""Put a feed and a zone table together as a `transit-frequency` case."""

import math
from collections.abc import Callable
from pathlib import Path

import numpy as np

from ....models.arrays import Floats
from ....models.errors import InputError, examples
from ....models.transit import Route, TransitParameters, todays_budgets
from ...tables.sources import Sources, reading
from ...tables.writing import NewCase
from ...transit_frequency import transit_tables
from . import service
from . import zones as zoning
from .calendar import Calendar
from .feed import Feed
from .timetable import Trip, metres_between, read_trips
from .zones import Zone, places_of

# A feed says nothing of these, so the case states the paper's values for the user to change.
_ASSUMED = {
    "objective", "alpha", "beta", "departures", "uncertainty", "bus_cost", "fuel_cost", "wage",
    "weekly_hours",
}  # fmt: skip


def import_gtfs(
    feed: Path,
    zones: Path,
    *,
    date: str | None = None,
    window: str | None = None,
    walk_radius: float = 400.0,
    protected: str | None = None,
    amenities: str | None = None,
    origins: int = 15,
    destinations: int = 10,
    car_times: Path | None = None,
    car_network: Path | None = None,
) -> NewCase:
    if min(origins, destinations) < 1 or not 0 < walk_radius < math.inf:
        raise InputError("--origins, --destinations and --walk-radius must be above 0.")
    if car_times and car_network:
        raise InputError("give --car-times or --car-network, not both.")
    notes: list[str] = []
    with reading() as sources:
        all_zones = zoning.read_zones(zones, sources, protected, amenities, notes)
        files = Feed(feed, sources)
        calendar, trips = Calendar(files), read_trips(files, notes)
        when = service.choose_window(trips, calendar, date, window)
        picked = " and ".join(["date"] * (not date) + ["window"] * (not window))
        how = f" The busiest {picked} was picked." if picked else ""
        notes.insert(0, f"Service of {feed.name} on {when}.{how}")
        running = service.departures(trips, calendar, when)

        near = _near_stops(all_zones, running, walk_radius)
        homes = _largest(near, lambda zone: zone.protected, origins, "origins", notes)
        jobs = _largest(near, lambda zone: zone.amenities, destinations, "destinations", notes)
        car = _car_minutes(homes, jobs, car_times, car_network, sources, notes)
    joined = [
        (route, homes[i].name, jobs[j].name, round(float(minutes), 2))
        for route, own in running.items()
        for (i, j), minutes in np.ndenumerate(
            service.direct_minutes(own, places_of(homes), places_of(jobs), walk_radius)
        )
        if minutes < math.inf and homes[i] is not jobs[j]
    ]
    if not joined:
        raise InputError(
            f"{feed}: no route joins an origin to a destination on {when}. Raise --walk-radius, "
            "--origins or --destinations."
        )

    routes = {name: service.summarize(own, when) for name, own in running.items()}
    useful = {name: routes[name] for name in dict.fromkeys(row[0] for row in joined)}
    if len(useful) < len(routes):
        idle = [name for name in routes if name not in useful]
        notes.append(
            f"{len(idle)} route(s) join none of these pairs. They are left out, with their cost: "
            f"{examples(idle, 200)}."
        )
    return NewCase(
        "transit-frequency",
        f"Bus frequencies on {len(useful)} routes of {feed.name}",
        transit_tables(
            origins=[(it.name, it.protected, it.intersections, *it.place) for it in homes],
            destinations=[(it.name, it.amenities, *it.place) for it in jobs],
            car=[
                (homes[i].name, jobs[j].name, 1, round(float(minutes), 2))
                for (i, j), minutes in np.ndenumerate(car)
            ],
            routes=useful,
            service=joined,
        ),
        _parameters(list(useful.values())),
        [*notes, *_conventions(walk_radius), *sources.warnings],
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
        f"{service.WALK_METRES_PER_MINUTE:g} m a minute in a straight line, with no wait and no "
        "transfer.",
        "A frequency is the trips that set out in the window, per hour and direction. A route's "
        "minutes and miles are the means of those trips, by its shape or else from stop to stop.",
        "Every bus is costed as running out and back. A trip that ends within "
        f"{service.LOOP_METRES:g} m of its start is a loop, and half of it counts as one way.",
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
        raise InputError(
            f"no zone lies within {radius:g} m of a stop in service. Are `lon` and `lat` the "
            "right way round? Or raise --walk-radius."
        )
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
    notes: list[str],
) -> Floats:
    source = table or network
    if source is None:
        notes.append(
            f"Car times are an estimate: {zoning.DETOUR} times the straight line, at "
            f"{zoning.CAR_KMH:g} km/h."
        )
        return zoning.estimated_minutes(homes, jobs)
    minutes = (zoning.tabled_minutes if table else zoning.driven_minutes)(
        source, sources, homes, jobs
    )
    if missing := [f"{homes[i].name} to {jobs[j].name}" for i, j in np.argwhere(np.isnan(minutes))]:
        raise InputError(
            f"{source}: gives no car time for {len(missing):,} pair(s): {examples(missing)}."
        )
    notes.append(f"Car times are {'those in' if table else 'free-flow minutes on'} {source.name}.")
    return minutes
