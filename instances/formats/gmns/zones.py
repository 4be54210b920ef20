"""Where each zone's trips start and end, and which nodes no trip may pass through."""

from collections import defaultdict
from dataclasses import replace

import numpy as np

from ....models.errors import InputError, counted, examples
from ....models.globe import Places
from ....models.network import Network, reach
from ...link_types import is_connector
from ...tables.ids import spelled_as_in
from ...tables.rows import Row
from ...tables.table import Columns
from .folder import YES, Folder

_NO_ZONE = ("", "0", "0.0", "-1", "-1.0")
_DEMAND_IDS = {
    "demand_ids=zones": "the demand names zones, and each starts from the node of its own id, or "
    "else from the one nearest its middle",
    "demand_ids=nodes": "the demand names nodes",
}


class Zoning:
    def __init__(
        self, folder: Folder, nodes: dict[str, Row], links: list[Row], places: Places
    ) -> None:
        self._folder, self._nodes = folder, nodes
        self._path = folder.path / "node.csv"
        self._marked = {node for node, row in nodes.items() if _is_marked(row)}
        ends = [
            (link.text("from_node_id"), link.text("to_node_id"), is_connector(link))
            for link in links
        ]
        on_roads = {end for *pair, connects in ends if not connects for end in pair}
        self._off_road = {end for *pair, _ in ends for end in pair} - on_roads
        # A node within a chain of connectors must stay open.
        self._chained = {end for *pair, _ in ends if not on_roads & {*pair} for end in pair}

        members = self._members() or self._members_by_boundary(places)
        chosen = {zone: self._likeliest(zone, inside) for zone, inside in members.items()}
        self._own = {zone: inside[0] for zone, inside in chosen.items() if len(inside) == 1}
        shared = [zone for zone in chosen if zone not in self._own]
        self._own |= {zone: zone for zone in shared if zone in chosen[zone]}
        goes_by_nodes = folder.options.demand_ids == "nodes"
        if shared and folder.options.demand_ids is None:
            goes_by_nodes = True
            # Where each zone starts from the node of its own id, both readings are one.
            if any(self._own.get(zone) != zone for zone in chosen):
                cause = f"{counted(len(shared), 'zone', 'have')} several nodes and no centroid"
                folder.sources.ask(self._path, f"{cause} ({examples(shared)}).", _DEMAND_IDS)
        elif not goes_by_nodes:
            self._own = {zone: _middle(chosen[zone], places) for zone in shared} | self._own
        self.zones = {} if goes_by_nodes else self._own
        external = {node for node, row in nodes.items() if "external" in _type(row)}
        # Nodes that are in no zone, yet where trips may start.
        self.stations = (self._off_road | external | self._marked) - {*self.zones.values()}

    def _members(self) -> dict[str, list[str]]:
        members = defaultdict(list)
        for node, row in self._nodes.items():
            zone = row.cell("zone_id")
            if zone not in _NO_ZONE or (zone and node in self._marked):
                members[zone].append(node)
        return members

    def _members_by_boundary(self, places: Places) -> dict[str, list[str]]:
        if self._folder.options.demand_ids == "nodes":
            return {}
        rows = self._folder.optional(
            "zone", Columns(("zone_id",), ("boundary",), {"geometry": "boundary"})
        )
        if not rows:
            return {}
        members = {
            row.text("zone_id"): inside
            for row in rows
            if row.has("boundary") and (inside := _inside(row, places))
        }
        how = "zones are known by their boundaries" if members else "the demand names nodes"
        self._folder.sources.warnings.append(f"{rows[0].path}: no node has a `zone_id`, so {how}.")
        return members

    def _likeliest(self, zone: str, inside: list[str]) -> list[str]:
        for chosen in (self._marked, self._off_road):
            if found := [node for node in inside if node in chosen]:
                return found
        return inside

    def centroids(self, network: Network) -> frozenset[str]:
        """GMNS defines no centroids, so they are known by the customs of those who write it."""
        choice = self._folder.options.centroids
        starts = {node for node in self._own.values() if node in network.nodes}
        if choice is not None:
            chosen = {"no": set(), "marked": self._marked, "zones": self._marked | starts}
            return frozenset(chosen[choice])
        sure = frozenset(self._marked | (self._off_road - self._chained))
        if not _keeps_routes(replace(network, centroids=frozenset(self._marked)), sure, starts):
            sure = frozenset(self._marked)
        has_spoken = self._marked or any(
            "is_centroid" in node.cells for node in self._nodes.values()
        )
        crossed = _crossable(network, starts - sure)
        if has_spoken or not crossed or len(starts) < 3 or len(starts) == len(network.nodes):
            return sure
        is_custom = self.zones and all(
            spelled_as_in({node}, zone) == node for zone, node in self.zones.items()
        )
        named = f"the nodes of {counted(len(crossed), 'zone')} ({examples(crossed)})"
        if is_custom and _keeps_routes(replace(network, centroids=sure), sure | starts, starts):
            self._folder.sources.warnings.append(
                f"{self._path}: each zone's node bears the zone's id, so it was read as a "
                f"centroid, and no trip passes through {named}. To let them, add "
                "--set centroids=marked."
            )
            return sure | starts
        self._folder.sources.ask(
            self._path,
            f"no node is marked as a centroid. May trips pass through {named}?",
            {"centroids=marked": "they may", "centroids=zones": "they may not"},
        )
        return sure


def _type(node: Row) -> str:
    return node.cell("node_type").lower()


def _is_marked(node: Row) -> bool:
    return node.cell("is_centroid").lower() in YES or "centroid" in _type(node)


def _crossable(network: Network, nodes: set[str]) -> list[str]:
    """Those that lead from one neighbour to another."""
    entering = defaultdict(set)
    for link in network.links:
        entering[link.head].add(link.tail)
    return [
        node
        for node in network.nodes
        if node in nodes and any(entering[node] - {link.head} for link in network.leaving[node])
    ]


def _keeps_routes(network: Network, centroids: frozenset[str], zones: set[str]) -> bool:
    if centroids == network.centroids:
        return True
    before, after = (
        reach(roads, zones) for roads in (network, replace(network, centroids=centroids))
    )
    return all((before[zone] ^ after[zone]) & ~(1 << at) == 0 for at, zone in enumerate(zones))


def _inside(zone: Row, places: Places) -> list[str]:
    import shapely

    try:
        cell = zone.text("boundary")
        shape = shapely.from_geojson(cell) if cell.startswith("{") else shapely.from_wkt(cell)
    except shapely.errors.ShapelyError as error:
        raise InputError(
            f"{zone.place('boundary')}: is not a polygon in WKT or GeoJSON. Correct it, or read "
            "the demand's ids as node ids with --set demand_ids=nodes."
        ) from error
    x, y = np.array(list(places.values())).reshape(-1, 2).T
    return [
        node
        for node, is_inside in zip(places, shapely.intersects_xy(shape, x, y), strict=True)
        if is_inside
    ]


def _middle(nodes: list[str], places: Places) -> str:
    if not (placed := [node for node in nodes if node in places]):
        return nodes[0]
    points = np.array([places[node] for node in placed])
    return placed[int(np.hypot(*(points - points.mean(axis=0)).T).argmin())]
