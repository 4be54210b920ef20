"""The inputs of `multimodal`."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Annotated, NamedTuple

import numpy as np
from pydantic import BeforeValidator

from .arrays import Floats
from .case import NetworkParameters, NonNegative, Positive, as_names
from .frozen import Frozen
from .network import Network
from .pairs import Pair, as_sized
from .transit_network import TransitNetwork

MODES = ("car", "bus", "other")
# Each group has two classes, whose names end so.
HOLDINGS = ("car", "no_car")


class MultimodalParameters(NetworkParameters):
    """The parameters of `multimodal`."""

    objective: str = "welfare"
    """`welfare`, `worst_gain`, `net_cost`, `share_car`, `share_bus`, or a class's
    `gain_minutes_NAME` or `gain_money_NAME`."""
    budget: float | None = None
    """The most that the net cost may be. Below 0, the plan must earn money."""
    sensitivity: Positive = 0.05
    """λ of the choice among modes, per minute."""
    car_cost: NonNegative = 0.0
    """The money that a driver pays for each unit of length."""
    fare: NonNegative = 0.0
    """Today's fare, which is paid once a trip."""
    fares: Annotated[tuple[NonNegative, ...], BeforeValidator(as_names)] | None = None
    """The fares that a plan may have. By default only today's."""
    wait_factor: NonNegative = 0.5
    """The wait, as a share of the joint headway of the routes that a rider would take."""
    boarding_penalty: NonNegative = 0.0
    """The minutes that each boarding adds."""
    bus_pce: NonNegative = 2.5
    """The cars that a bus counts for, outside a bus lane."""
    bus_delay: NonNegative = 1.0
    """The share of the cars' delay that a bus meets, outside a bus lane."""
    hourly_cost: NonNegative = 100.0
    """The cost of a bus's hour in service."""
    hours: Positive = 1.0
    """The period that the trips, the capacities and the projects' costs are for."""


@dataclass(frozen=True, eq=False)
class ObservedTrips(Frozen):
    """Today's trips by mode, and who makes them.

    - `pairs`: of nodes.
    - `trips`: by group, an array with a row for each of car, bus and other, and a column for each
      pair.
    - `values_of_time` and `no_car`: each group's money a minute, and its share with no car.
    """

    pairs: Sequence[Pair]
    trips: dict[str, Floats]
    values_of_time: dict[str, float]
    no_car: dict[str, float]

    def __post_init__(self) -> None:
        object.__setattr__(self, "pairs", as_sized(self.pairs))


class Works(NamedTuple):
    """A project. Capacity that a bus lane takes is below 0."""

    cost: float
    added_capacity: dict[str, float]
    bus_lanes: tuple[str, ...]


class Service(NamedTuple):
    layover: float
    existing_frequency: float
    frequencies: tuple[float, ...]
    # What riders call it, if not its id.
    name: str = ""


class Charge(NamedTuple):
    links: tuple[str, ...]
    tolls: tuple[float, ...]


@dataclass(frozen=True, eq=False)
class Town:
    """The data of `multimodal`.

    - `network`, `transit` and `demand`: the roads, the buses' network and the `ObservedTrips`.
    - `streets`: for each segment of a route, the links that it runs on.
    - `projects`: each one's `cost`, `added_capacity` by link and `bus_lanes`.
    - `routes`: each one's `layover`, `existing_frequency` and the `frequencies` that it may have.
    - `gates`: each one's `links`, and the `tolls` that it may have.
    - `stop_places`: coordinates, for the map.
    """

    network: Network
    transit: TransitNetwork
    streets: Mapping[tuple[str, str, int], tuple[str, ...]]
    demand: ObservedTrips
    projects: dict[str, Works]
    routes: dict[str, Service]
    gates: dict[str, Charge]
    stop_places: dict[str, tuple[float, float]] = field(default_factory=dict)


def classes_of(no_car: Mapping[str, float]) -> dict[str, tuple[str, int]]:
    """From each group's share with `no_car`, the classes that have anyone in them, by name.

    Each has its group, and 1 if it has no car.
    """
    return {
        f"{group}_{holding}": (group, at)
        for group, share in no_car.items()
        for at, holding in enumerate(HOLDINGS)
        if (share > 0 if at else share < 1)
    }


def too_many_drivers(trips: Floats, no_car: float) -> list[int]:
    """The pairs at which more drive than have a car. `trips` is by mode and pair."""
    return list(np.flatnonzero(trips[0] > (1 - no_car + 1e-9) * trips.sum(axis=0)))


def drivers_in_words(group: str, trips: Floats, no_car: float) -> str:
    return (
        f"{trips[0]:g} of the group '{group}' drive, but only {(1 - no_car) * trips.sum():g} of "
        f"its {trips.sum():g} travellers have a car. Lower its `no_car`, or correct the trips."
    )
