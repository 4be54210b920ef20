"""The tables that every problem on a congested road network shares."""

from collections.abc import Container
from dataclasses import replace

from ..models.case import NetworkParameters
from ..models.demand import Demand
from ..models.errors import InputError
from .case_file import CaseFile
from .demand import read_demand
from .network import NetworkFile, read_network
from .slips import warn_of_dead_ends

ROAD_TABLES = ("network", "demand", "nodes", "link_types")


def read_roads(
    file: CaseFile, options: NetworkParameters, unbuilt: str | None = None
) -> NetworkFile:
    nodes, types = file.tables.get("nodes"), file.tables.get("link_types")
    return read_network(file.table("network"), file.sources, options, nodes, unbuilt, types)


def read_trips(
    file: CaseFile, options: NetworkParameters, roads: NetworkFile, unbuilt: Container[str] = ()
) -> Demand:
    """A GMNS folder may hold its own demand. Trips must have a route without `unbuilt` links."""
    in_folder = file.table("network") / "demand.csv"
    if "demand" not in file.tables and file.table("network").is_dir():
        if not in_folder.exists():
            raise InputError(f"{in_folder.parent}: holds no demand.csv. Name a demand file.")
        file.tables["demand"] = in_folder
    existing = replace(roads, network=roads.network.without(unbuilt))
    demand = read_demand(file.table("demand"), file.sources, existing, options)
    trip_ends = {end for pair in demand.pairs for end in pair}
    warn_of_dead_ends(file.table("network"), roads.network, trip_ends, file.sources)
    return demand
