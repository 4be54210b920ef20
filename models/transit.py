"""The inputs of `transit-frequency`."""

import math
import re
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from itertools import product
from typing import Annotated, Any, Literal, NamedTuple

import numpy as np
from pydantic import Field

from .arrays import Floats
from .case import DisparityParameters, NonNegative, Positive, Share


class TransitParameters(DisparityParameters):
    """The parameters of `transit-frequency`."""

    objective: Literal["variation", "protected_access"] = "variation"
    """`variation` or `protected_access`."""
    count_routes: Literal["running", "listed"] = "running"
    """Which routes count for a pair: those `running`, or all `listed`, even with no buses."""
    alpha: Annotated[float, Field(gt=0, le=10)] = 1.0
    """The power on a destination's amenities."""
    beta: Annotated[float, Field(ge=0, le=100)] = 0.85
    """A trip of t hours counts exp(−beta × t) towards access."""
    departures: Positive = 60.0
    """A car's departures an hour, as if it were a bus."""
    uncertainty: Annotated[float, Field(ge=0, lt=1)] = 0.15
    """The share by which a zone's persons and amenities may be off."""
    realizations: Annotated[int, Field(ge=1, le=1000)] = 20
    """The number of samples of persons and amenities."""
    sample_seed: Annotated[int, Field(ge=0)] = 0
    """Seeds the samples. It is part of the model, so a search's seed leaves it alone."""
    min_frequency: Annotated[int, Field(ge=0)] = 0
    """The fewest buses an hour, for routes that state none."""
    max_frequency: Annotated[int, Field(ge=0, le=500)] = 7
    """The most buses an hour, for routes that state none."""
    max_loss: Share | None = None
    """The share of its access by bus that an origin may lose."""
    bus_cost: NonNegative = 350_000.0
    """The price of one bus."""
    fuel_cost: NonNegative = 6.0
    """The cost of driving a bus one unit of length."""
    wage: NonNegative = 10.0
    """The cost of a driver's hour."""
    weekly_hours: NonNegative = 84.0
    """The hours that a bus runs in a week."""
    capital_budget: NonNegative | None = None
    """The most that the fleet may cost to buy."""
    operating_budget: NonNegative | None = None
    """The most that the fleet may cost to run for a week."""


class Route(NamedTuple):
    length: float
    # One way.
    hours: float
    existing_frequency: float
    least: int
    most: int

    def weekly_cost_per_bus(self, prices: Any) -> Any:
        """Equation 5: a bus's fuel and driver, at the parameters' prices or at the model's."""
        return prices.weekly_hours * (prices.fuel_cost * self.length / self.hours + prices.wage)


# Keeps a product that is whole, but for rounding error, from costing two more buses.
BUS_ROUNDING = 1e-9


def todays_budgets(routes: Iterable[Route], parameters: TransitParameters) -> dict[str, int]:
    """What the existing frequencies cost, rounded up."""
    fleet = [
        (2 * math.ceil(route.existing_frequency * route.hours - BUS_ROUNDING), route)
        for route in routes
    ]
    return {
        "capital_budget": math.ceil(sum(buses * parameters.bus_cost for buses, _ in fleet)),
        "operating_budget": math.ceil(
            sum(buses * route.weekly_cost_per_bus(parameters) for buses, route in fleet)
        ),
    }


# By realization and zone.
Draws = dict[tuple[int, str], float]


@dataclass(frozen=True, eq=False)
class Transit:
    """The data of `transit-frequency`. Arrays run over `origins`, `destinations`, then `routes`.

    - `routes`: each one's `length`, `hours`, `existing_frequency`, and `least` and `most` buses.
    - `protected_persons` and `intersections`: by origin. `amenities`: by destination.
    - `car_routes` and `car_hours`: by pair, the number of ways to drive and their time.
    - `bus_hours`: by pair and route. It is infinite where the route does not join the pair.
    - `shares`: the buses that join the pair, for each one of the route's. None if always 1.
    - `origin_places` and `destination_places`: coordinates, for the map.
    """

    origins: tuple[str, ...]
    destinations: tuple[str, ...]
    routes: dict[str, Route]
    protected_persons: Floats
    intersections: Floats
    amenities: Floats
    car_routes: Floats
    car_hours: Floats
    bus_hours: Floats
    origin_places: dict[str, tuple[float, float]]
    destination_places: dict[str, tuple[float, float]]
    shares: Floats | None = None

    def share(self, origin: str, destination: str, route: str) -> float:
        if self.shares is None:
            return 1
        return float(
            self.shares[(*self._places[origin, destination], list(self.routes).index(route))]
        )

    def departures(self, frequencies: Floats) -> Floats:
        """The buses that join each pair in an hour."""
        serves = np.isfinite(self.bus_hours)
        return (serves if self.shares is None else serves * self.shares) @ frequencies

    @cached_property
    def _places(self) -> dict[tuple[str, str], tuple[int, int]]:
        pairs = product(enumerate(self.origins), enumerate(self.destinations))
        return {(origin, destination): (i, j) for (i, origin), (j, destination) in pairs}

    def intersections_of(self, origin: str) -> float:
        return float(self.intersections[self._places[origin, self.destinations[0]][0]])

    def by_car(self, origin: str, destination: str) -> tuple[float, float]:
        """The number of routes, and the hours."""
        at = self._places[origin, destination]
        return float(self.car_routes[at]), float(self.car_hours[at])

    def services(self, origin: str, destination: str) -> dict[str, float]:
        """The hours by each route that joins the pair."""
        hours = zip(
            self.routes, self.bus_hours[self._places[origin, destination]].tolist(), strict=True
        )
        return {route: time for route, time in hours if time < math.inf}

    def draws(self, realizations: int, seed: int) -> tuple[Draws, Draws]:
        """From −1 to 1: one for each origin's persons, and one for each destination's amenities.

        They are drawn in the order of the zones' names, so the tables' order plays no part.
        """
        random = np.random.default_rng(seed)
        drawn: tuple[Draws, Draws] = {}, {}
        for s in range(1, realizations + 1):
            for zones, own in zip((self.origins, self.destinations), drawn, strict=True):
                own |= zip(
                    ((s, zone) for zone in sorted(zones, key=_with_numbers_by_size)),
                    random.uniform(-1, 1, len(zones)).tolist(),
                    strict=True,
                )
        return drawn


def _with_numbers_by_size(name: str) -> tuple[str, str]:
    """A key under which R2 comes before R10."""
    return re.sub(r"\d+", lambda digits: digits[0].zfill(20), name), name
