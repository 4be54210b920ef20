"""The tables that every problem on a congested road network shares."""

from collections.abc import Container

from ..models.case import NetworkParameters
from ..models.demand import Demand
from ..models.errors import InputError
from .case_file import CaseFile
from .demand import read_demand
from .network import NetworkFile, read_network

ROAD_TABLES = ("network", "demand", "nodes")


def read_roads(
    file: CaseFile, options: NetworkParameters, unbuilt: str | None = None
) -> NetworkFile:
    return read_network(
        file.table("network"), file.sources, options, file.tables.get("nodes"), unbuilt
    )


def read_trips(
    file: CaseFile, options: NetworkParameters, roads: NetworkFile, unbuilt: Container[str] = ()
) -> Demand:
    """A GMNS folder may hold its own demand. Trips must have a route without `unbuilt` links."""
    in_folder = file.table("network") / "demand.csv"
    if "demand" not in file.tables and file.table("network").is_dir():
        if not in_folder.exists():
            raise InputError(f"{in_folder.parent}: holds no demand.csv. Name a demand file.")
        file.tables["demand"] = in_folder
    existing = roads.network.without(unbuilt)
    return read_demand(file.table("demand"), file.sources, existing, options, roads.zones)
