"""The choice among modes: a logit that pivots on today's trips."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ...algebra.arrays import numbers_of
from ...algebra.pyomo_types import Block
from ...models.arrays import Floats
from ...models.errors import InputError
from ...models.multimodal import MODES, classes_of, drivers_in_words, too_many_drivers


def chosen(
    today: Any, car_rise: Any, bus_rise: Any, sensitivity: Any, exp: Callable[[Any], Any]
) -> tuple[Any, list[Any]]:
    """S, whose log over λ is the gain, and the shares of the modes. On arrays or on algebra."""
    weights = [
        today[0] * exp(-sensitivity * car_rise),
        today[1] * exp(-sensitivity * bus_rise),
        today[2],
    ]
    total = sum(weights)
    return total, [weight / total for weight in weights]


class Classes:
    """Today's trips, as the block's Params stand. Arrays are by class and pair."""

    def __init__(self, block: Block) -> None:
        no_car = {group: block.no_car[group].value for group in block.groups}
        own = classes_of(no_car)
        if list(own) != list(block.classes):
            raise InputError(
                f"{block.name}.no_car now leaves other classes with anyone in them than it was "
                "built with. Change it in the table `groups`."
            )
        self.group = np.array([block.groups.ord(group) - 1 for group, _ in own.values()])
        observed = {g: numbers_of(block.group[g].observed).reshape(len(MODES), -1) for g in no_car}
        for group, trips in observed.items():
            for at in too_many_drivers(trips, no_car[group])[:1]:
                raise InputError(
                    f"{block.name}: from {' to '.join(block.follower.pairs[at])}, "
                    f"{drivers_in_words(group, trips[:, at], no_car[group])}"
                )
        by_mode = np.array([_of_a_class(observed[g], no_car[g], at) for g, at in own.values()])
        self.trips: Floats = by_mode.sum(axis=1)
        # By mode, class and pair. Where a class makes no trips, all of it stays at home.
        self.shares: Floats = by_mode.transpose(1, 0, 2) / np.where(self.trips > 0, self.trips, 1)
        self.shares[2][self.trips == 0] = 1
        # By group and pair.
        self.cars: Floats = np.array([trips[0] for trips in observed.values()])
        self.is_ridden = (self.shares[1] > 0).any(axis=0)

    def usual_cost(self, by_car: Floats, by_bus: Floats) -> Floats:
        """Today's mean over a class's trips by car and bus, from each group's costs."""
        car, bus, _ = self.shares
        spent = car * by_car[self.group] + bus * np.where(bus > 0, by_bus[self.group], 0.0)
        return np.asarray(spent / np.where(car + bus > 0, car + bus, 1))


def _of_a_class(observed: Floats, no_car: float, has_none: int) -> Floats:
    """Both classes split their trips that are not by car as the whole group does."""
    (car, bus, other), total = observed, observed.sum(axis=0)
    rest = no_car * total if has_none else np.maximum((1 - no_car) * total - car, 0)
    by_bus = bus / np.where(bus + other > 0, bus + other, 1)
    return np.array([car * (not has_none), rest * by_bus, rest * (1 - by_bus)])
