"""Vehicles counted on links: in a table of their own, or in a column of the network."""

from collections import defaultdict

from ..models.case import NetworkParameters
from ..models.errors import counted, examples, unknown
from .case_file import CaseFile
from .network import NetworkFile
from .tables.headers import column_name
from .tables.rows import Row, by_id
from .tables.table import Columns, read_table

_COLUMNS = Columns(
    ("count",),
    ("link", "from", "to"),
    {"link_id": "link", "from_node_id": "from", "to_node_id": "to", "volume": "count"},
)


def read_counts(file: CaseFile, roads: NetworkFile, options: NetworkParameters) -> dict[str, float]:
    if "counts" in file.tables:
        if options.count_column:
            file.report("count_column", "give `count_column` or a `counts` table, not both.")
        counts = _from_table(file, roads)
    else:
        counts = _from_column(file, roads, options.count_column)
    return {link: options.count_scale * count for link, count in counts.items()}


def _from_column(file: CaseFile, roads: NetworkFile, given: str | None) -> dict[str, float]:
    """Networks write 0 where nothing was counted."""
    if given is None:
        return {}
    column, header = column_name(given), next(iter(roads.rows.values())).cells
    if column not in header:
        file.report("count_column", unknown("column", given, header))
    reverse_of = _reverses(roads)
    halves = {*reverse_of, *reverse_of.values()}
    counts = {
        link: count * _share_of_each(file) if link in halves else count
        for link, row in roads.rows.items()
        if (count := row.number(column, 0.0))
    }
    if column in header and not counts:
        file.report("count_column", f"the column '{given}' holds no count above 0.")
    _ask_about_directions(
        file, file.table("network"), [count for count in counts if count in reverse_of]
    )
    return counts


def _share_of_each(file: CaseFile) -> float:
    return 1.0 if file.sources.setting("two_way_counts") == "each" else 0.5


def _ask_about_directions(file: CaseFile, place: object, links: list[str]) -> None:
    if links and not file.sources.setting("two_way_counts"):
        file.sources.ask(
            place,
            f"{counted(len(links), 'count', 'are')} on a two-way link ({examples(links)}), and "
            "name no direction. A `counts` table can, by `from` and `to`.",
            {"two_way_counts=both": "each is their sum", "two_way_counts=each": "it is of each"},
        )


def _reverses(roads: NetworkFile) -> dict[str, str]:
    """The second link of each two-way row, by its first."""
    links_of = defaultdict(list)
    for link, row in roads.rows.items():
        links_of[row.line].append(link)
    return {links[0]: links[1] for links in links_of.values() if len(links) > 1}


def _from_table(file: CaseFile, roads: NetworkFile) -> dict[str, float]:
    network, between, reverse_of = roads.network, defaultdict(list), _reverses(roads)
    for link in network.links:
        between[link.tail, link.head].append(link.name)

    def has_its_nodes(row: Row) -> bool:
        """The nodes of a two-way link tell which way is meant."""
        if not (row.has("from") and row.has("to")):
            return True
        link = network.by_name[row.text("link")]
        tail, head = row.id_in("from", network.nodes), row.id_in("to", network.nodes)
        if (head, tail) == (link.tail, link.head) and link.name in reverse_of:
            row.cells["link"] = reverse_of[link.name]
        elif (tail, head) != (link.tail, link.head):
            row.report(
                f"the link '{link.name}' leads from {link.tail} to {link.head}, and this row says "
                f"from {tail} to {head}. Correct it, or go by the nodes: "
                "--set columns.counts.link=none.",
                "link",
            )
        return True

    def is_placed(row: Row) -> bool:
        if row.has("link") or not row.has("from"):
            return row.choice("link", "link", network.by_name) is not None and has_its_nodes(row)
        tail, head = row.id_in("from", network.nodes), row.id_in("to", network.nodes)
        if len(found := between[tail, head]) != 1:
            row.report(f"{len(found)} links lead from {tail} to {head}. Name one as `link`.")
        row.cells["link"] = next(iter(found), "")
        return len(found) == 1

    rows = [
        row for row in read_table(file.table("counts"), file.sources, _COLUMNS) if row.has("count")
    ]
    if not rows:
        file.sources.report(file.table("counts"), "the column 'count' is blank on every row.")
    named = {row.cells["link"] for row in rows if row.has("link") and not row.has("from")}
    counted = by_id(filter(is_placed, rows), "link")
    counts = {link: row.number("count") for link, row in counted.items()}
    lone = [link for link, back in reverse_of.items() if link in named and back not in counted]
    _ask_about_directions(file, file.table("counts"), lone)
    for name in lone:
        counts[name] = counts[reverse_of[name]] = counts[name] * _share_of_each(file)
    return counts
