"""Each group's outcome in a built-in problem, and the rule that it shares in the gains."""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
import pyomo.environ as pyo

from ..algebra.arrays import is_array, numbers_of
from ..algebra.components import declared_params
from ..algebra.declarations import add_data, keep_before
from ..algebra.pyomo_types import Algebra, Block, Component, Model
from ..algebra.quantity import Quantity
from ..algebra.record import record_of
from ..algebra.sums import total
from ..algebra.terms import largest, smallest
from ..followers.groups.block import pairs_of
from ..models.case import Case
from ..models.demand import OTHER, Demand
from ..models.errors import InputError, unknown
from ..models.multimodal import MODES, classes_of
from ..models.pairs import Pair, PairList
from ..models.zones import EVERYONE, Zones

# In a choice among modes: the group of all who have no car.
NO_CAR = "no_car"
# So that a group which has nothing today, and gets nothing, has no change.
_TINY = 1e-300


class GroupOutcomes(NamedTuple):
    """By group, `everyone` too: the sum of its persons' outcomes, and the count of those."""

    measure: str
    is_good: bool
    totals: dict[str, Algebra]
    persons: dict[str, Algebra]
    # The groups that are protected by default, if not all named ones are.
    poorest: Sequence[str] = ()


def least_gain(of_others: Algebra, ratio: Algebra) -> Algebra:
    """The relative gain that a group must have, beside that of the persons outside it."""
    return ratio * largest([of_others, 0]) + smallest([of_others, 0]) / ratio


def limit_disparity(m: Model, ratio: float, protected: Sequence[str] | None) -> None:
    outcomes = group_outcomes(m)
    if outcomes is None or EVERYONE not in outcomes.totals or len(outcomes.totals) < 2:
        raise InputError(
            "`min_gain_ratio` compares a group with the persons outside it, and this case has no "
            "such groups. Add a column such as `protected_persons` to its zones."
        )
    named = [group for group in outcomes.totals if group not in (EVERYONE, OTHER)]
    for group in (group for group in protected or () if group not in outcomes.totals):
        raise InputError(f"`protected`: {unknown('group', group, named)}")
    everyone = pyo.value(outcomes.persons[EVERYONE])
    groups = [
        group
        for group in protected or outcomes.poorest or named
        if pyo.value(outcomes.persons[group]) < (1 - 1e-9) * everyone
    ]
    if not groups:
        raise InputError("`min_gain_ratio` has no one to compare with, as everyone is protected.")
    add_data(m, min_gain_ratio=ratio)
    summed = {group: outcomes.totals[group] for group in (*groups, EVERYONE)}
    now = m.summed_outcome = Quantity(list(summed), initialize=summed)
    keep_before(now)
    then, sign = m.summed_outcome_before, 1 if outcomes.is_good else -1

    def gain(after: Algebra, before: Algebra) -> Algebra:
        return sign * (after - before) / (abs(before) + _TINY)

    def shares_in_the_gains(_: Model, g: str) -> Algebra:
        of_others = gain(now[EVERYONE] - now[g], then[EVERYONE] - then[g])
        # As a ratio to today, so that the row has a size even where nothing changes.
        return 1 + gain(now[g], then[g]) - least_gain(of_others, m.data.min_gain_ratio) >= 1

    m.min_gain_ratio = pyo.Constraint(groups, rule=shares_in_the_gains)


def group_outcomes(m: Model) -> GroupOutcomes | None:
    """Access where the model has it, and else the time or the cost of trips."""
    if (case := record_of(m).case) is None:
        return None
    for reads, outcomes in _READERS.items():
        if all(m.find_component(name) is not None for name in reads):
            return outcomes(m, case)
    return None


def _summed(
    measure: str,
    is_good: bool,
    units: Sequence[object],
    outcome: Callable[..., Algebra],
    weights: dict[str, Callable[..., Algebra]],
) -> GroupOutcomes:
    def weighted(weight: Callable[..., Algebra]) -> Algebra:
        return total(units, lambda unit: weight(unit) * outcome(unit))

    totals = {group: weighted(weight) for group, weight in weights.items()}
    return GroupOutcomes(measure, is_good, totals, {g: total(units, w) for g, w in weights.items()})


def _residents(m: Model) -> dict[str, Callable[..., Algebra]]:
    persons = declared_params(m)["data.persons"]

    def of(group: str) -> Callable[[str], Algebra]:
        return lambda zone: persons[group, zone]

    return {group: of(group) for group in m.zones.groups}


def _of_access(m: Model, case: Case) -> GroupOutcomes:
    return _summed("access", True, list(m.zones.names), m.zones.access.__getitem__, _residents(m))


def _of_centres(m: Model, case: Case) -> GroupOutcomes:
    centres, people = case.data.centres, declared_params(m)["data.population"]

    def of(region: str | None) -> Callable[[str], Algebra]:
        return lambda centre: people[centre] * int(region in (None, centres[centre].region))

    regions = sorted({centre.region for centre in centres.values()})
    weights = {f"region {region}": of(region) for region in regions} | {EVERYONE: of(None)}
    return _summed("accessibility", True, list(centres), m.places.access.__getitem__, weights)


def _of_origins(m: Model, case: Case) -> GroupOutcomes:
    weights = {"protected": declared_params(m)["data.protected_persons"].__getitem__}
    return _summed("access by bus", True, list(m.origins), m.zones.bus_access.__getitem__, weights)


def _of_priced_trips(m: Model, case: Case) -> GroupOutcomes:
    roads = m.roads
    trips, cost = roads.trips, roads.cost
    keys = {group: pairs_of(roads, group) for group in roads.groups} | {EVERYONE: roads.pairs}
    return GroupOutcomes(
        "cost per trip",
        False,
        {group: total(own, lambda w: trips[w] * cost[w]) for group, own in keys.items()},
        {group: total(own, lambda w: trips[w]) for group, own in keys.items()},
        [min(roads.groups, key=lambda group: roads.value_of_time[group]())],
    )


def _of_classes(m: Model, case: Case) -> GroupOutcomes:
    travel, classes = m.travel, classes_of(case.data.demand.no_car)
    members = {g: [c for c, (own, _) in classes.items() if own == g] for g in travel.groups}
    members |= {
        NO_CAR: [c for c, (_, has_none) in classes.items() if has_none],
        EVERYONE: [*classes],
    }
    members = {group: own for group, own in members.items() if own}
    poorest = min(travel.groups, key=lambda group: travel.value_of_time[group]())
    return GroupOutcomes(
        "cost per trip",
        False,
        {group: sum(travel.class_cost[c] for c in own) for group, own in members.items()},
        {
            group: sum(travel.class_trips_before[c, mode] for c in own for mode in MODES)
            for group, own in members.items()
        },
        [group for group in (poorest, NO_CAR) if group in members],
    )


def _of_trips(m: Model, case: Case) -> GroupOutcomes | None:
    """With zones, a person's outcome is the mean time of the trips from their zone."""
    demand: Demand | None = getattr(case.data, "traffic", case.data).demand
    if demand is None:
        return None
    block: Block = next(
        m.component(name) for name in ("roads", "transit", "riders") if hasattr(m, name)
    )
    trips, time, pairs = block.trips, block.time, demand.pairs
    if block.local_name != "roads":
        # Trips with no service today have no relative change.
        if is_array(time):
            pairs = time.pairs.only(np.flatnonzero(numbers_of(block.time_before) < math.inf))
        else:
            pairs = tuple(pair for pair in pairs if block.time_before[pair].value < math.inf)
    if not len(pairs):
        return None
    zones: Zones | None = getattr(case.data, "zones", demand.zones)
    if zones is not None and m.find_component("zones.groups") is not None:
        listed = PairList.of(pairs)

        def mean_time(zone: str) -> Algebra:
            own = listed.starting_at(zones.nodes[zone])
            keys = own if is_array(time) else tuple(own)
            spent = total(keys, lambda w: trips[w] * time[w])
            return spent / (total(keys, lambda w: trips[w]) + _TINY)

        return _summed("time per trip", False, list(zones.nodes), mean_time, _residents(m))
    share: Component = declared_params(m).get("data.share")
    named = [group for group in demand.shares if group != OTHER] * (share is not None)

    def of(group: str) -> Callable[[Pair], Algebra]:
        return lambda w: trips[w] * share[group, *w]

    weights = {group: of(group) for group in named} | {EVERYONE: lambda w: trips[w]}
    found = _summed("time per trip", False, pairs, lambda w: time[w], weights)
    for figures in (found.totals, found.persons) * bool(named and OTHER in demand.shares):
        figures[OTHER] = figures[EVERYONE] - sum(figures[group] for group in named)
        figures[EVERYONE] = figures.pop(EVERYONE)
    return found


# The first that finds all its components in a model gives that model's outcomes.
_READERS: dict[tuple[str, ...], Callable[[Model, Case], GroupOutcomes | None]] = {
    ("zones.access", "zones.groups", "zones.names", "data.persons"): _of_access,
    ("places.access", "data.population"): _of_centres,
    ("zones.bus_access", "origins", "data.protected_persons"): _of_origins,
    ("travel.class_cost",): _of_classes,
    ("roads.groups", "roads.cost"): _of_priced_trips,
    ("roads.time", "roads.trips"): _of_trips,
    ("transit.time", "transit.trips"): _of_trips,
    ("riders.time", "riders.trips"): _of_trips,
}
