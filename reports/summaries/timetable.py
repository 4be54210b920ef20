"""Times between all zones, by the frequency model and by the timetable, and what they add up to."""

from collections.abc import Mapping
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from ...followers.transit.graph import Graph
from ...followers.transit.timetable import Journeys, journeys
from ...instances.gtfs.day import Day
from ...instances.gtfs.packing import Files, unpacked
from ...models.arrays import Floats
from ...models.case import Case
from ...models.transit_network import TransitCity
from ...models.zones import Zones


class Today(NamedTuple):
    day: Day
    files: Files
    journeys: Journeys


_TODAY: WeakKeyDictionary[TransitCity, Today] = WeakKeyDictionary()


def places_in_order(zones: Zones) -> dict[str, tuple[float, float]]:
    return {zone: zones.places[zone] for zone in zones.nodes}


def has_timetable(data: TransitCity) -> bool:
    zones = data.zones
    return bool(data.feed) and zones is not None and zones.places.keys() >= zones.nodes.keys()


def today_of(data: TransitCity) -> Today:
    if data not in _TODAY:
        assert data.zones is not None
        day, files = unpacked(data.feed)
        _TODAY[data] = Today(day, files, journeys(day, places_in_order(data.zones)))
    return _TODAY[data]


def model_times(
    graph: Graph, frequency: Floats, minutes: Floats, zones: int, *wait_and_penalty: float
) -> Floats:
    return graph.times(
        graph.service(frequency, minutes, np.empty(0), *wait_and_penalty, 0.0, 0.0), zones
    )


def fit(times: Floats, by_timetable: Journeys) -> dict[str, float]:
    """Over the pairs of zones that both join, the timetable for at least half of its departures."""
    is_kept = np.isfinite(times) & (by_timetable.share >= 0.5) & ~np.eye(len(times), dtype=bool)
    errors = times[is_kept] - by_timetable.minutes[is_kept]
    count = max(len(errors), 1)
    return {
        "pairs": len(errors),
        "error": np.abs(errors).sum() / count,
        "bias": errors.sum() / count,
    }


def fit_sentence(figures: Mapping[str, float]) -> str:
    return (
        "Against today's timetable, the model's door-to-door time is off by "
        f"{figures['error']:.1f} minutes on average, and {abs(figures['bias']):.1f} too "
        f"{'long' if figures['bias'] > 0 else 'short'} on balance, over {figures['pairs']:,.0f} "
        "pairs of zones."
    )


def fit_in_words(case: Case) -> str:
    data, parameters = case.data, case.parameters
    network = data.network
    times = model_times(
        Graph(network, data.zones.nodes, ()),
        np.array([data.routes[route].existing_frequency for route in network.routes]),
        np.array([ride.minutes for ride in network.rides]),
        len(data.zones.nodes),
        parameters.wait_factor,
        parameters.boarding_penalty,
    )
    return fit_sentence(fit(times, today_of(data).journeys))
