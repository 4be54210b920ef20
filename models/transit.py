"""The inputs of `transit-frequency`, and the equations that need no frequencies."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Annotated, Literal, NamedTuple

import numpy as np
from pydantic import Field

from .arrays import Floats
from .case import NonNegative, Parameters, Positive, Share


class TransitParameters(Parameters):
    objective: Literal["variation", "protected_access"] = "variation"
    alpha: Annotated[float, Field(gt=0, le=10)] = 1.0
    beta: Annotated[float, Field(ge=0, le=100)] = 0.85
    departures: Positive = 60.0
    uncertainty: Annotated[float, Field(ge=0, lt=1)] = 0.15
    realizations: Annotated[int, Field(ge=1, le=1000)] = 20
    # Part of the model, unlike a search's seed: every method must see the same samples.
    sample_seed: Annotated[int, Field(ge=0)] = 0
    min_frequency: Annotated[int, Field(ge=0)] = 0
    max_frequency: Annotated[int, Field(ge=0, le=500)] = 7
    max_loss: Share | None = None
    bus_cost: NonNegative = 350_000.0
    fuel_cost: NonNegative = 6.0
    wage: NonNegative = 10.0
    weekly_hours: NonNegative = 84.0
    capital_budget: NonNegative | None = None
    operating_budget: NonNegative | None = None


class Route(NamedTuple):
    length: float
    # One way.
    hours: float
    existing_frequency: float
    least: int
    most: int


# Keeps a product that is whole, but for rounding error, from costing two more buses.
BUS_ROUNDING = 1e-9


def weekly_cost_per_bus(route: Route, parameters: TransitParameters) -> float:
    """Equation 5: fuel for the distance that a bus covers, and its driver."""
    return parameters.weekly_hours * (
        parameters.fuel_cost * route.length / route.hours + parameters.wage
    )


def todays_budgets(routes: Iterable[Route], parameters: TransitParameters) -> dict[str, int]:
    """What the existing frequencies cost, rounded up."""
    fleet = [(2 * math.ceil(it.existing_frequency * it.hours - BUS_ROUNDING), it) for it in routes]
    return {
        "capital_budget": math.ceil(sum(buses * parameters.bus_cost for buses, _ in fleet)),
        "operating_budget": math.ceil(
            sum(buses * weekly_cost_per_bus(it, parameters) for buses, it in fleet)
        ),
    }


@dataclass(frozen=True, eq=False)
class Transit:
    """Arrays run over origins, then destinations, then routes."""

    origins: tuple[str, ...]
    destinations: tuple[str, ...]
    routes: dict[str, Route]
    protected_persons: Floats
    intersections: Floats
    amenities: Floats
    car_routes: Floats
    car_hours: Floats
    # Infinite where the route does not join the pair.
    bus_hours: Floats
    origin_places: dict[str, tuple[float, float]]
    destination_places: dict[str, tuple[float, float]]

    def car_access(self, parameters: TransitParameters) -> Floats:
        """Equation 3, for each unit of the destination's attraction."""
        decay = np.exp(-parameters.beta * self.car_hours)
        return self.car_routes / self.intersections[:, None] * parameters.departures * decay

    def bus_access(self, parameters: TransitParameters) -> Floats:
        """Equations 2, 7 and 8, for each unit of attraction and each bus an hour on a route."""
        serves = np.isfinite(self.bus_hours)
        hours = np.where(serves.any(axis=2), self.bus_hours.min(axis=2), 0)
        access = serves.sum(axis=2) / self.intersections[:, None] * np.exp(-parameters.beta * hours)
        return np.asarray(access[:, :, None] * serves)

    def samples(self, parameters: TransitParameters, seed: int) -> list[tuple[Floats, Floats]]:
        """Each realization's shares of the protected persons, and its amenities to the power α."""
        random, spread = np.random.default_rng(seed), parameters.uncertainty
        drawn = []
        for _ in range(parameters.realizations if spread else 1):
            persons, amenities = (
                known * random.uniform(1 - spread, 1 + spread, len(known))
                for known in (self.protected_persons, self.amenities)
            )
            drawn.append((persons / persons.sum(), amenities**parameters.alpha))
        return drawn
