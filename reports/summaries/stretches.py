"""Each stretch between two stops, by the change in all the service that runs on it."""

from collections import defaultdict
from collections.abc import Iterable, Mapping

from ...evaluation.result import Segment
from ...models.globe import Places
from ...models.transit_network import Ride
from .summary import Summary

_CHANGES = ("more often", "less often")


def draw_stretches(
    summary: Summary, places: Places, change: Mapping[tuple[str, str], float], unit: str
) -> None:
    """`change` is by direction."""
    both_ways: dict[tuple[str, str], float] = defaultdict(float)
    for ends, more in change.items():
        both_ways[min(ends), max(ends)] += more
    summary.places = {stop: places[stop] for ends in both_ways for stop in ends}
    summary.segments = [
        Segment(
            name=f"{one} to {other}",
            kind=_CHANGES[int(more < 0)] if abs(more) > 1e-9 else "unchanged",
            start=places[one],
            end=places[other],
            note=f"{more:+.3g} {unit}" * bool(abs(more) > 1e-9),
        )
        for (one, other), more in both_ways.items()
    ]
    kinds = {segment.kind for segment in summary.segments}
    summary.highlights = [kind for kind in _CHANGES if kind in kinds]


def add_courses(summary: Summary, rides: Iterable[Ride], names: Mapping[str, str]) -> None:
    """`names` has each stop that can be drawn, with its name among the places."""
    for ride in (ride for ride in rides if {ride.tail, ride.head} <= names.keys()):
        courses = summary.courses.setdefault(ride.route, [])
        if not courses or courses[-1][-1] != names[ride.tail]:
            courses.append([names[ride.tail]])
        courses[-1].append(names[ride.head])
