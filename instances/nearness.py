"""Which roads count as near each zone."""

from collections import defaultdict
from itertools import pairwise

import numpy as np

from ..models.globe import are_on_globe, look_like_degrees, metres_between
from ..models.network import Network
from ..models.zones import Zones


def near_links(
    network: Network, zones: Zones, radius: float
) -> tuple[dict[str, dict[str, float]], str]:
    """For each zone, the length of each link that is near it. Also the rule, in words."""
    roads = network.without({*network.turns, *network.connectors})
    places = {node: at for node, at in network.coordinates.items() if node in roads.nodes}
    is_placed = len(places) == len(roads.nodes) and len(zones.places) == len(zones.nodes)
    is_on_globe = network.is_on_globe or look_like_degrees(places)
    if is_placed and is_on_globe and are_on_globe(zones.places):
        rule = f"on roads within {radius:,.0f} m of the zone's centre"
        rule += "" if network.bends else ", each taken as straight"
        return _within(roads, zones, radius), rule
    rule = (
        "on the nearer half of each road that meets the zone's node or its connectors, as not "
        "every node and zone has a longitude and latitude"
    )
    return _meeting(network, roads, zones), rule


def _within(roads: Network, zones: Zones, radius: float) -> dict[str, dict[str, float]]:
    """A link's length is shared among the straight pieces of its line."""
    at, pieces, owners = roads.coordinates, [], []
    for number, link in enumerate(roads.links):
        pieces += (
            own := list(pairwise([at[link.tail], *roads.bends.get(link.name, ()), at[link.head]]))
        )
        owners += [number] * len(own)
    (starts, ends), owner = np.array(pieces).transpose(1, 0, 2), np.array(owners)
    metres = metres_between(starts, ends) + 1e-9
    lengths = roads.column("length")[owner] * metres / np.bincount(owner, metres)[owner]
    names, near = list(roads.by_name), {}
    for zone, place in zones.places.items():
        centre = np.array(place)
        scale = 1000 * metres_between(centre, centre + np.eye(2) / 1000)
        start, step = (starts - centre) * scale, (ends - starts) * scale
        # The line start + t × step crosses the circle at the roots of a quadratic in t.
        square = np.maximum((step**2).sum(axis=1), 1e-6)
        middle = -(start * step).sum(axis=1) / square
        half = np.sqrt(np.maximum(middle**2 - ((start**2).sum(axis=1) - radius**2) / square, 0))
        inside = (np.clip(middle + half, 0, 1) - np.clip(middle - half, 0, 1)) * lengths
        inside = np.bincount(owner, inside)
        near[zone] = {names[node]: float(inside[node]) for node in np.flatnonzero(inside > 0)}
    return near


def _meeting(network: Network, roads: Network, zones: Zones) -> dict[str, dict[str, float]]:
    joined, touching = defaultdict(list), defaultdict(list)
    for link in network.links:
        for end, other in ((link.tail, link.head), (link.head, link.tail)):
            if link.name in network.connectors:
                joined[end].append(other)
            elif link.name in roads.by_name:
                touching[end].append(link)
    near = {}
    for zone, node in zones.nodes.items():
        own: dict[str, float] = defaultdict(float)
        for link in (
            link for end in dict.fromkeys([node, *joined[node]]) for link in touching[end]
        ):
            own[link.name] += link.length / 2
        near[zone] = dict(own)
    return near
