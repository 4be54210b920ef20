"""`movement.csv`, as the turns that are banned or take time."""

import math
from collections import defaultdict

from ....models.network import Link, Network
from ...tables.rows import Row
from ...tables.table import Columns
from .folder import Folder
from .periods import Period
from .uses import Uses

_COLUMNS = Columns(("node_id", "ib_link_id", "ob_link_id"), ("penalty", "allowed_uses"))


def read_turn_times(
    folder: Folder, period: Period, network: Network, link_ids: set[str], uses: Uses
) -> dict[tuple[str, str], float]:
    """A link with movements listed leads only into those. `link_ids` holds closed links too."""
    if folder.options.turns == "ignore" or not (rows := folder.optional("movement", _COLUMNS)):
        return {}
    period.apply("movement_tod", rows, ("ib_link_id", "ob_link_id"))
    allowed: dict[Link, dict[str, float]] = defaultdict(dict)
    for row in rows:
        node = row.id_in("node_id", network.nodes)
        one = _link_at(row, "ib_link_id", node, network, link_ids)
        other = _link_at(row, "ob_link_id", node, network, link_ids)
        # A link whose only listed movements are for bicycles says nothing of cars.
        if one is not None and other is not None:
            minutes = row.number("penalty", 0.0) / 60 if uses.allows_cars(row) else math.inf
            allowed[one][other.name] = min(minutes, allowed[one].get(other.name, math.inf))
    times = {
        (one, other): minutes
        for one, listed in allowed.items()
        for other in network.leaving[one.head]
        if (minutes := listed.get(other.name, math.inf))
    }
    # With no other limit, no least route would turn back anyway.
    if all(other.head == one.tail for one, other in times):
        return {}
    return {(one.name, other.name): minutes for (one, other), minutes in times.items()}


def _link_at(row: Row, column: str, node: str, network: Network, ids: set[str]) -> Link | None:
    """The direction of the link that enters or leaves the node. None if it was left out."""
    name, enters = row.id_in(column, ids), column == "ib_link_id"
    links = [network.by_name[link] for link in (name, f"{name}_reverse") if link in network.by_name]
    found = next((link for link in links if (link.head if enters else link.tail) == node), None)
    if name not in ids or (links and found is None):
        fault = (
            f"does not {'enter' if enters else 'leave'} node {node}"
            if links
            else "is not in link.csv"
        )
        row.report(f"the link '{name}' {fault}. Correct it, or add --set turns=ignore.", column)
    return found
