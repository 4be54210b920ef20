"""A proposed feed beside today's, for people."""

from collections import Counter
from collections.abc import Iterator
from itertools import pairwise

import numpy as np
import pandas as pd

from ...evaluation.result import RouteNote
from ...followers.transit.timetable import journeys
from ...instances.gtfs.day import Day
from ...instances.gtfs.importer import none_within
from ...instances.gtfs.pair import FeedPair
from ...instances.gtfs.timetable import Trip
from ...instances.gtfs.transfers import walks
from ...models.arrays import Floats
from ...models.errors import counted
from ...models.globe import Places
from ...models.zones import EVERYONE
from .costs import against_today
from .disparity import add_disparity, disparity_table, rule_in
from .stretches import draw_stretches
from .summary import Summary, in_words
from .transit_reach import WITHIN_MINUTES, Reach
from .wording import changes_in_words
from .zones import access_rule, add_by_zone, zone_outcomes

_WHEN = "_before", ""


def summarize(pair: FeedPair) -> Summary:
    days, zones, parameters = (pair.today, pair.proposed), pair.zones, pair.parameters.model_dump()
    routes, label = _routes(*days), pair.parameters.amenities_label
    summary = Summary(_sentence(routes), warnings=pair.warnings)
    summary.tables["routes"] = routes
    summary.tables["zones"] = table = pd.DataFrame({"zone": list(zones.nodes)})
    for group, persons in zones.persons.items():
        table["persons" if group == EVERYONE else f"{group}_persons"] = persons
    decay, cutoff = pair.parameters.decay, pair.parameters.cutoff
    assert zones.amenities is not None
    reach = Reach(
        summary, zones.amenities, zones.persons, 0.0 if cutoff else decay, cutoff or np.inf
    )
    found = {when: journeys(day, zones.places) for when, day in zip(_WHEN, days, strict=True)}
    access = reach.add("access", {when: reach.access(*own) for when, own in found.items()})
    for most in WITHIN_MINUTES:
        reach.add(
            f"within_{most}",
            {when: reach.within(own.minutes, most, own.share) for when, own in found.items()},
        )
    near = {when: _trips_near(day, zones.places) for when, day in zip(_WHEN, days, strict=True)}
    if not near["_before"].any() and not near[""].any():
        raise none_within(pair.today.walk_radius)
    service = reach.add("trips_within_walk", near)
    add_by_zone(summary, zones, "access", f"{label} within reach", parameters)
    summary.outcomes = summary.by_zone
    add_disparity(summary, parameters)
    by_trips = zone_outcomes(table, "trips_within_walk", "trips a day within a walk")
    if by_trips.groups:
        summary.tables["disparity_of_trips"] = disparity_table(by_trips, *rule_in(parameters))
    cut_off = table[(table["trips_within_walk"] == 0) & (table["trips_within_walk_before"] > 0)]
    cut_off = cut_off[cut_off["persons"] > 0].sort_values("persons", ascending=False, kind="stable")
    summary.headlines = [
        changes_in_words("The mean person's access", f"{label} within reach", access),
        *summary.headlines,
        *[
            f"{cut_off['persons'].sum():,.0f} people lose all service within a walk, in "
            f"{counted(len(cut_off), 'zone')}: {in_words(list(cut_off['zone']), 8)}."
        ] * (not cut_off.empty),
        changes_in_words("Service within a walk of the mean person", "trips a day", service),
    ]  # fmt: skip
    for when, day in zip(_WHEN, days, strict=True):
        hours = sum(len(trip.starts) * trip.arrivals[-1] for trip in _of_the_day(day)) / 3600
        summary.metrics |= {f"timetable_fleet{when}": day.fleet, f"service_hours{when}": hours}
    then, now = (round(summary.metrics[f"service_hours{when}"] or 0) for when in _WHEN)
    summary.cost = (
        f"The proposal runs {counted(now, 'vehicle hour')} a day{against_today(now, then)} In the "
        f"hours compared it has up to {days[1].fleet:,} buses out at once"
        + against_today(days[1].fleet, days[0].fleet)
    )
    summary.assumptions = [
        *pair.notes,
        access_rule(decay, cutoff, label, "transit and on foot", "minutes"),
        "Riders know the timetable, and set out at any minute of the hours compared. They walk up "
        f"to {days[0].walk_radius:g} m from a zone's centre to a stop, in a straight line.",
        "Trips within a walk are those of the whole day that can be boarded there, each once.",
    ]
    _draw(summary, days, routes)
    return summary


def _of_the_day(day: Day) -> Iterator[Trip]:
    """Without the twins that overlapping calendars make."""
    services, first = day.read.calendar.services(day.window.day), dict[object, str]()
    for trip in day.read.trips:
        key = trip.pattern, trip.starts.tobytes()
        if trip.service in services and first.setdefault(key, trip.service) == trip.service:
            yield trip


def _name(trip: Trip) -> str:
    """Two feeds may number their routes differently, so routes are matched as riders know them."""
    return trip.title or trip.route


def _routes(today: Day, proposed: Day) -> pd.DataFrame:
    counts: list[Counter[str]] = [Counter(), Counter()]
    for own, day in zip(counts, (today, proposed), strict=True):
        for trip in _of_the_day(day):
            own[_name(trip)] += len(trip.starts)
    rows = [(name, counts[0][name], counts[1][name]) for name in sorted({*counts[0], *counts[1]})]
    return pd.DataFrame(rows, columns=["route", "trips_before", "trips"])


def _sentence(routes: pd.DataFrame) -> str:
    then, now = routes["trips_before"], routes["trips"]
    kinds = {
        "drops": now == 0,
        "adds": then == 0,
        "runs more trips on": (now > then) & (then > 0),
        "runs fewer trips on": (now < then) & (now > 0),
    }
    changes = [
        f"{verb} route{'s' * (len(names) > 1)} {in_words(names, 6)}"
        for verb, is_so in kinds.items()
        if (names := list(routes["route"][is_so]))
    ]
    return f"The proposal {'; '.join(changes) or 'runs as many trips on each route as today'}."


def _patterns(day: Day) -> list[tuple[Trip, int]]:
    """A trip of each pattern, and that pattern's trips in the day."""
    alike: dict[object, list[Trip]] = {}
    for trip in _of_the_day(day):
        alike.setdefault(trip.pattern, []).append(trip)
    return [(own[0], sum(len(trip.starts) for trip in own)) for own in alike.values()]


def _trips_near(day: Day, zones: Places) -> Floats:
    homes, found = np.array(list(zones.values())), np.zeros(len(zones))
    zones_at: dict[bytes, list[int]] = {}
    for trip, count in _patterns(day):
        near = set()
        for place in trip.places[:-1][trip.can_board[:-1]]:
            if (key := place.tobytes()) not in zones_at:
                zones_at[key] = [zone for _, zone, _ in walks(place[None], homes, day.walk_radius)]
            near.update(zones_at[key])
        found[list(near)] += count
    return found


def _draw(summary: Summary, days: tuple[Day, Day], routes: pd.DataFrame) -> None:
    """A stop is known by its place, as the feeds' ids need not agree."""
    change: Counter[tuple[str, str]] = Counter()
    names: dict[tuple[float, float], str] = {}
    taken: set[str] = set()
    for sign, day in zip((-1, 1), days, strict=True):
        courses: dict[str, list[list[str]]] = {}
        for first, count in _patterns(day):
            stops = []
            for stop, (lon, lat) in zip(first.stops, first.places.round(5).tolist(), strict=True):
                if (lon, lat) not in names:
                    names[lon, lat] = f"{stop} ({lon}, {lat})" if stop in taken else stop
                    taken.add(stop)
                stops.append(names[lon, lat])
            courses.setdefault(_name(first), []).append(stops)
            for ends in pairwise(stops):
                change[ends] += sign * count
        summary.courses |= courses
    draw_stretches(summary, {name: place for place, name in names.items()}, change, "trips a day")
    summary.route_notes = {
        name: RouteNote(name=name, figures=f"{now:,} trips a day; today {then:,}", runs=now > 0)
        for name, then, now in routes.to_numpy()
    }
