"""Read a road network from TNTP, GMNS or a table."""

import math
import re
from collections import defaultdict
from collections.abc import Container
from dataclasses import dataclass, field, replace
from pathlib import Path

from ..models import limits
from ..models.case import NetworkParameters
from ..models.errors import InputError, as_meant, examples
from ..models.network import Link, Network, free_link_name
from .formats.gmns import read_gmns
from .formats.tntp import TntpFile, is_tntp
from .tables.rows import Row, by_id, points
from .tables.sources import Sources
from .tables.table import Columns, parse_table

LINK_COLUMNS = Columns(
    ("from", "to", "capacity", "free_flow_time"),
    ("link", "length", "b", "power", "toll", "cost"),
    {"link_id": "link", "init_node": "from", "term_node": "to", "alpha": "b", "beta": "power"},
)
_NODE_COLUMNS = Columns(
    ("node", "x", "y"),
    aliases={"node_id": "node", "x_coord": "x", "y_coord": "y", "lon": "x", "lat": "y"},
)
_COLUMN_OF = {"infinite_time": "free_flow_time", "zero_capacity": "capacity"}
_DONE = {
    "drop": "They were left out.",
    "unlimited": "They never congest.",
    "zero": "They take no time.",
}


@dataclass(frozen=True)
class NetworkFile:
    network: Network
    # The positive entries of a Cost column, by link.
    costs: dict[str, float]
    # Each zone's node, where trips go by zone ids that are not node ids.
    zones: dict[str, str] = field(default_factory=dict)


def read_network(
    path: Path,
    sources: Sources,
    options: NetworkParameters,
    nodes: Path | None = None,
    unbuilt: str | None = None,
) -> NetworkFile:
    """The link named `unbuilt` may have no capacity yet."""
    if path.is_dir():
        gmns = read_gmns(path, sources, options.length_unit)
        rows, zones = gmns.links, gmns.zones
        network = Network((), gmns.centroids, coordinates=gmns.coordinates)
    elif is_tntp(path, text := sources.text(path)):
        file = TntpFile.parse(path, text, sources)
        rows, zones = file.links(), {}
        network = _tntp_settings(file, rows)
    else:
        rows, zones = parse_table(path, text, sources, LINK_COLUMNS), {}
        network = Network(())
    limits.LINKS.check(len(rows), path)

    def is_empty(row: Row) -> bool:
        name = row.cells.get("link") or f"{row.text('from')}-{row.text('to')}"
        return name == unbuilt and row.number("capacity") == 0

    empty = next(filter(is_empty, rows), None) if unbuilt else None
    if empty is not None:
        empty.cells["capacity"] = "1"
    links: dict[str, Link] = {}
    costs: dict[str, float] = {}
    for row in _passable(rows, sources, options):
        link = read_link(row, links)
        links[link.name] = replace(link, capacity=0.0) if row is empty else link
        if cost := row.number("cost", 0.0):
            costs[link.name] = cost
    if not links:
        raise InputError(f"{path}: has no usable links.")
    network = replace(network, links=tuple(links.values())).scaled(options.capacity_scale)
    _warn_of_twins(path, network, sources)
    if options.toll_factor is not None:
        network = replace(network, toll_factor=options.toll_factor)
    if options.distance_factor is not None:
        network = replace(network, distance_factor=options.distance_factor)
    if nodes is not None:
        network = replace(network, coordinates=_read_coordinates(nodes, sources))
    return NetworkFile(network, costs, zones)


def _warn_of_twins(path: Path, network: Network, sources: Sources) -> None:
    """A slip of the keys, or a column saved as decimals, would split one junction in two."""
    alike = defaultdict(list)
    for node in network.nodes:
        alike[as_meant(node)].append(node)
    if twins := [" and ".join(map(repr, names)) for names in alike.values() if len(names) > 1]:
        sources.warnings.append(f"{path}: these are read as different nodes: {examples(twins)}.")


def read_link(row: Row, taken: Container[str]) -> Link:
    """One link. Without a length column, its length is its free-flow time."""
    tail, head = row.text("from"), row.text("to")
    name = row.text("link") if row.has("link") else free_link_name(tail, head, taken)
    if name in taken:
        row.report(f"the link id '{name}' is already in use.", "link")
    time, b, power = row.number("free_flow_time"), row.number("b", 0.15), row.number("power", 4.0)
    return Link(
        name,
        tail,
        head,
        # Zero is let through only where B is zero, so that the capacity has no effect.
        capacity=row.number("capacity", positive=b > 0) or 1.0,
        free_flow_time=time,
        length=row.number("length", None if "length" in row.cells else time),
        b=b,
        power=power,
        toll=row.number("toll", 0.0),
    )


def _passable(rows: list[Row], sources: Sources, options: NetworkParameters) -> list[Row]:
    """Deal with infinite times and zero capacities as the options say."""

    def act_on(found: list[Row], fault: str, parameter: str, remedy: str) -> list[Row]:
        if not found:
            return rows
        action = getattr(options, parameter)
        lines = examples(dict.fromkeys(row.line for row in found))
        summary = f"{len(found):,} link(s) have {fault} (lines {lines})"
        if action == "refuse":
            found[0].report(f"{summary}. Correct them, or {remedy}.", _COLUMN_OF[parameter])
        else:
            sources.warnings.append(f"{found[0].path}: {summary}. {_DONE[action]}")
        if action == "drop":
            dropped = set(map(id, found))
            return [row for row in rows if id(row) not in dropped]
        for row in found:
            row.cells["b"] = "0"
            if parameter == "infinite_time":
                row.cells["free_flow_time"] = "0"
        return rows

    rows = act_on(
        [row for row in rows if math.isinf(row.number("free_flow_time", finite=False))],
        "an infinite free-flow time",
        "infinite_time",
        "choose --set infinite_time=drop (they are closed) or --set infinite_time=zero (they take "
        "no time, as connectors don't)",
    )
    return act_on(
        [row for row in rows if row.number("capacity") == 0 and row.number("b", 0.15) > 0],
        "zero capacity",
        "zero_capacity",
        "choose --set zero_capacity=drop (they are closed) or --set zero_capacity=unlimited "
        "(they never congest, as connectors don't)",
    )


def _tntp_settings(file: TntpFile, rows: list[Row]) -> Network:
    """What the metadata says, as a network with no links yet."""
    stated = file.number("NUMBER OF LINKS", len(rows))
    if len(rows) not in (stated, stated + file.number("NUMBER OF NEW LINKS", 0)):
        file.sources.warnings.append(
            f"{file.path}: the header counts {stated:,.0f} links, but the file has {len(rows):,}."
        )
    first_through = file.number("FIRST THRU NODE", 1)
    centroids = frozenset(
        row.text(end)
        for row in rows
        for end in ("from", "to")
        if first_through > 1 and row.number(end) < first_through
    )
    return Network((), centroids, file.number("TOLL FACTOR", 0), file.number("DISTANCE FACTOR", 0))


def _read_coordinates(path: Path, sources: Sources) -> dict[str, tuple[float, float]]:
    text = sources.text(path)
    if path.suffix.lower() == ".tntp":
        text = re.sub(r"[ \t;]+", ",", re.sub(r"(?m)^[ \t~]+", "", text))
    return points(by_id(parse_table(path, text, sources, _NODE_COLUMNS), "node"))
