"""Read a `road-pricing` case."""

from dataclasses import replace

from ..models.errors import unknown
from ..models.network import Network
from ..models.road_pricing import EVENLY, Gate, PricingParameters, RoadPricing
from .case_file import CaseFile
from .checks import rows_by_name
from .groups import with_values_of_time
from .roads import ROAD_TABLES, read_roads, read_trips
from .tables.rows import Row
from .tables.table import Columns, read_table

PARAMETERS = PricingParameters
TABLES = (*ROAD_TABLES, "groups", "gates")
_GATES = Columns(("gate", "from", "to"), ("max_toll", "link"))
_OBJECTIVES = ("welfare", "total_time", "revenue", "worst_loss", "gain_gap")


def read(file: CaseFile, parameters: PricingParameters) -> RoadPricing:
    roads = read_roads(file, parameters)
    network = replace(roads.network, toll_factor=0.0)
    demand = read_trips(file, parameters, roads)
    demand = with_values_of_time(file, parameters, demand, network, parameters.value_of_time)
    groups = list(demand.values_of_time)
    if parameters.objective not in (
        known := [*_OBJECTIVES, *(f"gain_{group}" for group in groups)]
    ):
        file.report("objective", unknown("objective", parameters.objective, known))
    rebated = parameters.rebate or ()
    rebated = tuple(groups) if rebated in ((EVENLY,), ("even",)) else rebated
    for group in set(rebated) - set(groups):
        file.report("rebate", unknown("group", group, [EVENLY, *groups]))
    return RoadPricing(network, demand, _gates(file, parameters, network), rebated)


def _gates(file: CaseFile, parameters: PricingParameters, network: Network) -> dict[str, Gate]:
    roads = network.without(network.turns)
    if "gates" not in file.tables:
        if parameters.max_toll is None:
            file.report("parameters", "set `max_toll`, or add a `gates` table that gives it.")
        return {link: Gate((link,), parameters.max_toll or 0.0) for link in roads.by_name}
    rows_of = rows_by_name(read_table(file.table("gates"), file.sources, _GATES), "gate")
    gates = {}
    for gate, rows in rows_of.items():
        stated = [row.number("max_toll") for row in rows if row.has("max_toll")]
        if len(set(stated)) > 1:
            rows[-1].report(f"the rows of the gate '{gate}' differ in it.", "max_toll")
        if not stated and parameters.max_toll is None:
            rows[0].report(f"the gate '{gate}' has no `max_toll`. Give it one, or set `max_toll`.")
        limits = stated if parameters.max_toll is None else [*stated, parameters.max_toll]
        links = dict.fromkeys(link for row in rows for link in _links(row, roads))
        gates[gate] = Gate(tuple(links), min(limits, default=0.0))
    return gates


def _links(row: Row, network: Network) -> list[str]:
    """All that join the row's nodes, unless it names one of them."""
    tail, head = row.id_in("from", network.nodes), row.id_in("to", network.nodes)
    links = [link.name for link in network.leaving.get(tail, ()) if link.head == head]
    if not links:
        row.report(
            f"the gate '{row.text('gate')}' is on no link: none leads from {tail} to {head}."
        )
    elif row.has("link"):
        return list(filter(None, [row.choice("link", "link", links)]))
    return links
