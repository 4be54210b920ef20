"""Read a road network from TNTP, GMNS or a table."""

import math
from collections.abc import Container, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path

from ..models import limits
from ..models.case import NetworkParameters
from ..models.errors import InputError, counted
from ..models.globe import Point
from ..models.network import Link, Network, free_link_name
from .checks import ask_about_twins, note_if_nothing_congests, without_repeats
from .formats import aequilibrae
from .formats.gmns.folder import YES
from .formats.gmns.reader import Gmns
from .formats.tntp import TntpFile, is_tntp, node_table
from .link_tables import by_ends, link_columns, read_link_rows
from .link_types import LinkTypes, is_connector
from .tables.ids import is_saved_as_float
from .tables.places import on_globe
from .tables.records import check_length
from .tables.rows import Row, by_id, lines_of, points
from .tables.sources import WORKBOOKS, Sources
from .tables.table import Columns, parse_table, table_text

_NODE_COLUMNS = Columns(
    ("node", "x", "y"),
    ("is_centroid",),
    {
        **dict.fromkeys(("node_id", "osmid", "id", "n"), "node"),
        **dict.fromkeys(("x_coord", "lon", "longitude"), "x"),
        **dict.fromkeys(("y_coord", "lat", "latitude"), "y"),
    },
    limits.NODES,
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
    zones: Mapping[str, str] = field(default_factory=dict)
    # Nodes in no zone, which trips may then name too.
    stations: frozenset[str] = frozenset()
    # Each link's row in the file.
    rows: Mapping[str, Row] = field(default_factory=dict)
    states_toll_factor: bool = False

    @property
    def ids(self) -> Mapping[str, str]:
        """The node of each id that a trip may start or end at."""
        nodes = self.stations if self.zones else self.network.nodes
        return {node: node for node in nodes} | dict(self.zones)

    @property
    def trip_ends(self) -> set[str]:
        return set(self.ids.values())


def read_network(
    path: Path,
    sources: Sources,
    options: NetworkParameters,
    nodes: Path | None = None,
    unbuilt: str | None = None,
    link_types: Path | None = None,
) -> NetworkFile:
    """The link named `unbuilt` may have no capacity yet."""
    types = LinkTypes.read(link_types, sources, options) if link_types else None
    if project := aequilibrae.database_of(path, sources):
        path, nodes = (
            aequilibrae.layer_of(project, "links"),
            nodes or aequilibrae.layer_of(project, "nodes"),
        )
    is_gmns = path.is_dir() and path.suffix.lower() != ".gdb"
    gmns = Gmns(path, sources, options, types) if is_gmns else None
    own, rows, network, states_toll_factor = (
        (gmns.rows, gmns.links, Network(()), False)
        if gmns
        else _read_file(path, sources, options, types, project is not None)
    )
    limits.LINKS.check(len(rows), path)
    note_if_nothing_congests(rows := without_repeats(rows))
    links, row_of = _links(rows, sources, options, unbuilt)
    if not links:
        raise InputError(f"{path}: has no usable links.")
    network = replace(network, links=links).scaled(options.capacity_scale)
    ask_about_twins(path, network, sources)
    factors = options.model_dump(
        include={"toll_factor", "distance_factor", "logit"}, exclude_none=True
    )
    network = replace(gmns.completed(network) if gmns else _as_drawn(network, row_of), **factors)
    if nodes is not None:
        network = _with_nodes(nodes, network, sources, options)
    network = replace(
        network,
        connectors=frozenset(
            link.name
            for link in links
            if is_connector(row_of[link.name])
            or not network.centroids.isdisjoint((link.tail, link.head))
        ),
        time_unit=options.time_label or network.time_unit,
    )
    costs = {name: cost for name, row in row_of.items() if (cost := row.number("cost", 0.0))}
    by_line = {row.line: row for row in own}
    row_of = {name: by_line[row.line] for name, row in row_of.items()}
    if gmns is None:
        return NetworkFile(network, costs, rows=row_of, states_toll_factor=states_toll_factor)
    roads = NetworkFile(network, costs, gmns.zoning.zones, frozenset(gmns.zoning.stations), row_of)
    return replace(roads, network=network.with_turns(roads.trip_ends))


def _read_file(
    path: Path,
    sources: Sources,
    options: NetworkParameters,
    types: LinkTypes | None,
    is_project: bool,
) -> tuple[list[Row], list[Row], Network, bool]:
    """The file's rows, a row for each link, and what else it says, as a network with no links.

    Last, whether it says what a toll is worth.
    """
    columns, states_toll_factor = link_columns(types is not None), False
    text = table_text(
        path, sources, by_ends(columns) if path.suffix.lower() not in WORKBOOKS else columns
    )
    check_length(path, text, limits.LINKS, header_lines=0 if is_tntp(path, text) else 1)
    if is_tntp(path, text):
        file = TntpFile.parse(path, text, sources)
        own = rows = file.links()
        network, states_toll_factor = _tntp_settings(file, rows), "TOLL FACTOR" in file.metadata
    else:
        if is_project:
            options = options.model_copy(update={"length_unit": "meter"})
        (own, rows), network = read_link_rows(path, text, sources, types, options), Network(())
        rows = aequilibrae.open_to_cars(rows) if is_project else rows
        _respell_ends(rows)
    if types is not None:
        rows = types.fill(rows, {name: name for name in ("capacity", "b", "power")}, options)
        for row in rows:
            row.put("capacity", row.number("capacity", 0.0))
    return own, rows, network, states_toll_factor


def _as_drawn(network: Network, row_of: Mapping[str, Row]) -> Network:
    """A GIS layer's lines give the nodes' places, and the bends between them."""
    places: dict[str, Point] = {}
    bends: dict[str, tuple[Point, ...]] = {}
    for link in network.links:
        if (shape := (row := row_of[link.name]).shape) is not None and shape.length:
            import shapely

            points = list(map(tuple, shapely.get_coordinates(shape).round(7).tolist()))
            first, *between, last = points[:: -1 if row.cells.get("direction_read") == "ba" else 1]
            places.setdefault(link.tail, first)
            places.setdefault(link.head, last)
            bends[link.name] = tuple(between)
    for link in (network.by_name[name] for name, own in bends.items() if len(own) > 1):
        # A line may be drawn against its link.
        start, own = places[link.tail], bends[link.name]
        if math.dist(start, own[0]) > math.dist(start, own[-1]):
            bends[link.name] = own[::-1]
    row = next(iter(row_of.values()))
    is_stated = bool(places and row.sources.layers[row.path].crs)
    bends = {name: own for name, own in bends.items() if own}
    return replace(network, coordinates=places, bends=bends, is_on_globe=is_stated)


def _respell_ends(rows: list[Row]) -> None:
    """One whole column saved as decimals names the nodes of the other."""
    for column, other in (("from", "to"), ("to", "from")):
        if all(is_saved_as_float(row.cells[column]) for row in rows) and not any(
            is_saved_as_float(row.cells[other]) for row in rows
        ):
            whole = {row.cells[column][:-2] for row in rows}
            for row in rows:
                row.id_in(column, whole)
            return


def _links(
    rows: list[Row], sources: Sources, options: NetworkParameters, unbuilt: str | None
) -> tuple[tuple[Link, ...], dict[str, Row]]:
    def is_empty(row: Row) -> bool:
        name = row.cell("link") or f"{row.text('from')}-{row.text('to')}"
        return name == unbuilt and row.number("capacity") == 0

    empty = next(filter(is_empty, rows), None) if unbuilt else None
    if empty is not None:
        empty.put("capacity", 1)
    links, row_of = [], dict[str, Row]()
    for row in _passable(rows, sources, options):
        link = read_link(row, row_of)
        links.append(replace(link, capacity=0.0) if row is empty else link)
        row_of[link.name] = row
    return tuple(links), row_of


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
        summary = f"{counted(len(found), 'link', 'have')} {fault} ({lines_of(found)})"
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
    empty = [row for row in rows if row.number("capacity") == 0 and row.number("b", 0.15) > 0]
    if connectors := list(filter(is_connector, empty)):
        sources.warnings.append(
            f"{connectors[0].path}: {counted(len(connectors), 'connector', 'have')} zero capacity "
            f"({lines_of(connectors)}). They never congest."
        )
        for row in connectors:
            row.put("b", 0)
    return act_on(
        [row for row in empty if not is_connector(row)],
        "zero capacity",
        "zero_capacity",
        "choose --set zero_capacity=drop (they are closed) or --set zero_capacity=unlimited "
        "(they never congest, as connectors don't), or give capacities by facility type in a "
        "`link_types` table",
    )


def _tntp_settings(file: TntpFile, rows: list[Row]) -> Network:
    """What the metadata says, as a network with no links yet."""
    stated = file.number("NUMBER OF LINKS", len(rows))
    if len(rows) not in (stated, stated + file.number("NUMBER OF NEW LINKS", 0)):
        file.ask_about_count(f"{stated:,.0f} links, but the file has {len(rows):,}")
    first_through = file.number("FIRST THRU NODE", 1)
    centroids = frozenset(
        row.text(end)
        for row in rows
        for end in ("from", "to")
        if first_through > 1 and row.number(end) < first_through
    )
    return Network((), centroids, file.number("TOLL FACTOR", 0), file.number("DISTANCE FACTOR", 0))


def _with_nodes(
    path: Path, network: Network, sources: Sources, options: NetworkParameters
) -> Network:
    text = table_text(path, sources, _NODE_COLUMNS)
    if path.suffix.lower() == ".tntp":
        text = node_table(text)
    rows = parse_table(path, text, sources, _NODE_COLUMNS)
    for row in rows:
        row.id_in("node", network.nodes)
        if row.shape is not None:
            row.put("x", row.shape.centroid.x)
            row.put("y", row.shape.centroid.y)
    listed = by_id(rows, "node")
    places, is_stated = points(listed), path in sources.layers and bool(sources.layers[path].crs)
    if options.crs and not is_stated and (degrees := on_globe(places, path, sources)):
        places, is_stated = dict(degrees), True
    marked = {
        name
        for name, row in listed.items()
        if row.has("is_centroid") and row.text("is_centroid").lower() in YES
    }
    # Where every node is a zone, trips must pass through them.
    closes = options.centroids != "no" and (options.centroids or not marked >= network.nodes.keys())
    centroids = network.centroids | (marked & network.nodes.keys() if closes else set())
    return replace(network, coordinates=places, centroids=centroids, is_on_globe=is_stated)
