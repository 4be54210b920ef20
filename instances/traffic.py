"""Read the tables that `signal-timing` and `capacity-design` share."""

from ..models.continuous import FlowCap, ModeParameters, Traffic
from ..models.demand import Demand
from ..models.network import Network
from ..models.pairs import Pair
from .case_file import CaseFile
from .network import NetworkFile
from .roads import ROAD_TABLES, read_trips
from .tables.rows import by_id
from .tables.table import Columns, read_table

TRAFFIC_TABLES = (*ROAD_TABLES, "flow_caps", "ratio_trips")


def read_traffic(file: CaseFile, parameters: ModeParameters, roads: NetworkFile) -> Traffic:
    demand = read_trips(file, parameters, roads)
    caps = _flow_caps(file, roads.network) if "flow_caps" in file.tables else {}
    pairs = (
        _ratio_pairs(file, demand, roads) if "ratio_trips" in file.tables else tuple(demand.pairs)
    )
    return Traffic(roads.network, demand, caps, pairs)


def _flow_caps(file: CaseFile, network: Network) -> dict[str, FlowCap]:
    columns = Columns(("link",), ("max_flow", "share_of_start"))
    rows, caps = read_table(file.table("flow_caps"), file.sources, columns), {}
    for row in by_id(rows, "link").values():
        link = row.choice("link", "link", network.by_name) or ""
        if row.has("max_flow") == row.has("share_of_start"):
            row.report("needs one of `max_flow` and `share_of_start`.")
        caps[link] = FlowCap(row.number("max_flow", 0.0), row.number("share_of_start", 0.0))
    return caps


def _ratio_pairs(file: CaseFile, demand: Demand, roads: NetworkFile) -> tuple[Pair, ...]:
    known, pairs, ids = set(demand.pairs), [], roads.ids
    columns = Columns(("origin", "destination"))
    for row in read_table(file.table("ratio_trips"), file.sources, columns):
        origin, destination = row.id_in("origin", ids), row.id_in("destination", ids)
        pairs.append((ids.get(origin, origin), ids.get(destination, destination)))
        if pairs[-1] not in known:
            row.report(f"the demand has no trips from {origin} to {destination}.")
    return tuple(dict.fromkeys(pairs))
