"""The tables that every problem on a congested road network shares."""

from collections.abc import Container
from dataclasses import replace

from ..models.case import NetworkParameters
from ..models.demand import Demand
from ..models.errors import InputError, counted, examples
from ..models.memory import check_fit
from ..models.pairs import PairList
from .case_file import CaseFile
from .checks import ask_about_dead_ends
from .counts import read_counts
from .demand import TripEnds, read_demand
from .formats import aequilibrae
from .gravity import gravity_demand
from .network import NetworkFile, read_network
from .zones import read_zones, with_zones

ROAD_TABLES = ("network", "demand", "nodes", "link_types", "zones", "census", "counts")


def read_roads(
    file: CaseFile, options: NetworkParameters, unbuilt: str | None = None
) -> NetworkFile:
    nodes, types = file.tables.get("nodes"), file.tables.get("link_types")
    roads = read_network(file.table("network"), file.sources, options, nodes, unbuilt, types)
    if options.centroids == "zones" and not file.table("network").is_dir():
        roads = _closed_at_zones(file, options, roads)
    _ask_about_idle_tolls(file, options, roads)
    counts = read_counts(file, roads, options)
    return replace(roads, network=replace(roads.network, counts=counts)) if counts else roads


def _closed_at_zones(file: CaseFile, options: NetworkParameters, roads: NetworkFile) -> NetworkFile:
    """No trip passes through a node where trips start or end. Their own reading comes later."""
    quiet = replace(file.sources, warnings=[], problems={}, questions={}, _said=set())
    demand = read_trips(replace(file, sources=quiet, tables=dict(file.tables)), options, roads)
    file.sources.headers.tables = file.tables
    centroids = roads.network.centroids | set(PairList.of(demand.pairs).ends)
    touching = {link.name for link in roads.network.links if {link.tail, link.head} & centroids}
    connectors = roads.network.connectors | touching
    return replace(
        roads, network=replace(roads.network, centroids=centroids, connectors=connectors)
    )


def _ask_about_idle_tolls(file: CaseFile, options: NetworkParameters, roads: NetworkFile) -> None:
    are_weighed = "groups" in file.tables or file.problem in ("road-pricing", "toll-road")
    tolled = [link.name for link in roads.network.links if link.toll]
    is_stated = options.toll_factor is not None or roads.states_toll_factor
    if tolled and not (are_weighed or is_stated):
        file.sources.ask(
            file.table("network"),
            f"{counted(len(tolled), 'link', 'have')} a toll ({examples(tolled)}). What time is it "
            "worth?",
            {
                "toll_factor=2": "or any time for a unit of toll",
                "toll_factor=0": "it does not count",
            },
        )


def read_trips(
    file: CaseFile, options: NetworkParameters, roads: NetworkFile, unbuilt: Container[str] = ()
) -> Demand:
    """Trips must have a route without the `unbuilt` links."""
    sources, zone_table = file.sources, file.tables.get("zones")
    if "census" in file.tables and not zone_table:
        file.report("census", "needs a `zones` layer to be shared out among.")
    if (
        options.cutoff is not None
        and "decay" in file.overridden
        and "cutoff" not in file.overridden
    ):
        file.report("decay", "`cutoff` takes the place of `decay`. Add --set cutoff=none.")
    zones = (
        read_zones(zone_table, sources, roads, options, file.tables.get("census"))
        if zone_table
        else None
    )
    existing = replace(roads, network=roads.network.without(unbuilt))
    _find_demand(file)
    size = len(roads.network.nodes), file.problem != "assign"
    # Gravity takes every two zones, and so does a design's access.
    if zones and ("demand" not in file.tables or (size[1] and zones.amenities is not None)):
        check_fit(zone_table, len(zones.nodes) ** 2, len(zones.nodes), *size)
    if zone_table and zones and "demand" not in file.tables:
        demand = gravity_demand(zone_table, sources, existing.network, zones, options)
    else:
        demand = read_demand(file.table("demand"), sources, TripEnds.on(existing), options)
    pairs = PairList.of(demand.pairs)
    check_fit(file.tables.get("demand", zone_table), len(pairs), len(pairs.used[0]), *size)
    trip_ends = set(pairs.ends)
    ask_about_dead_ends(file.table("network"), roads.network, trip_ends, sources)
    return with_zones(demand, zones, zone_table, sources) if zone_table and zones else demand


def _find_demand(file: CaseFile) -> None:
    """A folder may hold its own. With zones, `demand=none` asks for the gravity model."""
    folder, has_zones = file.table("network"), "zones" in file.tables
    is_open = "demand" not in {*file.tables, *file.overridden}
    if is_open and (matrix := aequilibrae.demand_of(folder, file.sources)):
        file.tables["demand"] = matrix
    if (
        "demand" in file.tables
        or not folder.is_dir()
        or (has_zones and "demand" in file.overridden)
    ):
        return
    if (folder / "demand.csv").exists():
        file.tables["demand"] = folder / "demand.csv"
    elif not has_zones:
        raise InputError(
            f"{folder}: holds no demand.csv. Name a demand file, or a `zones` table from which "
            "to make synthetic trips."
        )
