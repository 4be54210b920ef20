"""Read a `capacity-design` case."""

import math

from ..models.continuous import Candidate, CapacityDesign, CapacityParameters
from .case_file import CaseFile
from .roads import read_roads
from .tables.rows import by_id
from .tables.table import Columns, read_table
from .traffic import TRAFFIC_TABLES, read_traffic

PARAMETERS = CapacityParameters
TABLES = (*TRAFFIC_TABLES, "candidates")
_CANDIDATES = Columns(("link", "cost"), ("max_added_capacity",))


def read(file: CaseFile, parameters: CapacityParameters) -> CapacityDesign:
    """Without a table, the candidates are the links with a Cost, or else all at a cost of 1."""
    roads = read_roads(file, parameters)
    traffic = read_traffic(file, parameters, roads)
    most = math.inf if parameters.max_added_capacity is None else parameters.max_added_capacity
    costs = roads.costs or dict.fromkeys(roads.network.without(roads.network.turns).by_name, 1.0)
    candidates = {link: Candidate(cost, most) for link, cost in costs.items()}
    if "candidates" in file.tables:
        rows = by_id(read_table(file.table("candidates"), file.sources, _CANDIDATES), "link")
        candidates = {
            link: Candidate(row.number("cost"), row.number("max_added_capacity", most))
            for link, row in rows.items()
            if row.choice("link", "link", roads.network.by_name)
        }
    for link, (cost, most) in candidates.items():
        if most == math.inf and not (parameters.budget is not None and cost > 0):
            file.report(
                "parameters",
                f"nothing limits the link '{link}'. Set `max_added_capacity` or `budget`.",
            )
    return CapacityDesign(traffic, candidates)
