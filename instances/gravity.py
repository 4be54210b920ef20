"""Synthetic trips from the zones, for a case that has no trip table."""

from pathlib import Path

import numpy as np

from ..models.case import NetworkParameters
from ..models.demand import Demand
from ..models.errors import InputError, counted, examples
from ..models.network import Network
from ..models.pairs import PairList
from ..models.zones import EVERYONE, Zones
from .free_flow import free_flow_times
from .tables.sources import Sources


def gravity_demand(
    path: Path, sources: Sources, network: Network, zones: Zones, options: NetworkParameters
) -> Demand:
    """Each zone's trips go to the others in proportion to amenities × exp(−decay × time)."""
    is_joined = np.array([node in network.nodes for node in zones.nodes.values()])
    nodes = np.array(list(zones.nodes.values()))[is_joined].tolist()
    persons = zones.persons[EVERYONE]
    attraction = (persons if zones.amenities is None else zones.amenities)[is_joined]
    times = free_flow_times(network, nodes, nodes)
    is_open = np.isfinite(times) & (attraction > 0) & ~np.eye(len(nodes), dtype=bool)
    # Times count from the nearest destination, so that a steep decay leaves some weight.
    nearest = np.min(times, axis=1, where=is_open, initial=1e30, keepdims=True)
    weights = (
        is_open * attraction * np.exp(-options.trip_decay * np.where(is_open, times - nearest, 0))
    )
    totals = weights.sum(axis=1, keepdims=True)
    made = options.trip_rate * persons[is_joined, None]
    trips = made * weights / np.where(totals > 0, totals, 1)
    if not trips.any():
        raise InputError(f"{path}: no zone with persons can reach another that has amenities.")
    sources.warnings.append(
        f"The demand is synthetic. With no trip table, a gravity model made {trips.sum():,.0f} "
        f"trips from {path.name}: {options.trip_rate:g} a person (`trip_rate`), to other zones by "
        f"{'persons' if zones.amenities is None else 'amenities'} × "
        f"exp(-{options.trip_decay:g} × free-flow time) (`trip_decay`)."
    )
    if stranded := np.array(nodes)[((totals == 0) & (made > 0)).ravel()].tolist():
        sources.warnings.append(
            f"{path}: {counted(len(stranded), 'zone', 'reach')} no destination, and make no trips "
            f"({examples(stranded)})."
        )
    pairs = PairList(nodes, *np.nonzero(trips > 0))
    return Demand(pairs, trips[trips > 0], is_synthetic=True).scaled(options.demand_scale)
