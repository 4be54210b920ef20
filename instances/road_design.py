"""Read a `road-design` case."""

from collections import defaultdict
from dataclasses import replace

from ..models.demand import OTHER, Demand
from ..models.errors import examples, unknown
from ..models.network import Link, Network
from ..models.road_design import Project, RoadDesign, RoadDesignParameters
from .case_file import CaseFile
from .checks import rows_by_name
from .link_tables import LINK_COLUMNS
from .network import NetworkFile, read_link
from .roads import ROAD_TABLES, read_roads, read_trips
from .tables.rows import Row
from .tables.table import Columns, read_table

PARAMETERS = RoadDesignParameters
TABLES = (*ROAD_TABLES, "projects")
_PROJECTS = Columns(
    ("project", "from", "to"),
    ("added_capacity", "capacity", "free_flow_time", *LINK_COLUMNS.optional),
)
_NEED_TWO_GROUPS = ("z3", "z4", "z7", "z8", "z9")


def read(file: CaseFile, parameters: RoadDesignParameters) -> RoadDesign:
    roads = read_roads(file, parameters)
    network, projects = _candidates(file, parameters, roads)
    unbuilt = {link for project in projects.values() for link in project.new_links}
    demand = read_trips(file, parameters, replace(roads, network=network), unbuilt)
    if parameters.count is not None and parameters.count > len(projects):
        file.report(
            "count",
            f"`count` is {parameters.count}, but there are only {len(projects)} candidates.",
        )
    _check_measure(file, parameters.objective, demand)
    return RoadDesign(network, demand, projects, _protected(file, parameters, demand))


def _candidates(
    file: CaseFile, parameters: RoadDesignParameters, roads: NetworkFile
) -> tuple[Network, dict[str, Project]]:
    if "projects" in file.tables:
        if roads.costs:
            file.sources.ask(
                file.table("network"),
                f"{len(roads.costs):,} links have a positive Cost, and there are projects too.",
                {
                    "columns.network.cost=none": "those links exist",
                    "projects=none": "they are the candidates",
                },
            )
        network, projects = _from_table(file, parameters, roads.network)
        return network.with_turns(roads.trip_ends), projects
    if roads.costs:
        return roads.network, {
            name: Project(cost, {}, (name,)) for name, cost in roads.costs.items()
        }
    if parameters.added_capacity is None:
        file.report(
            "parameters", "there are no projects. Set `added_capacity`, or add a `projects` table."
        )
    added = parameters.added_capacity or 0.0
    names = [name for name in roads.network.by_name if name not in roads.network.turns]
    return roads.network, {name: Project(1.0, {name: added}, ()) for name in names}


def _from_table(
    file: CaseFile, parameters: RoadDesignParameters, network: Network
) -> tuple[Network, dict[str, Project]]:
    """A project costs the sum of its rows' costs, or 1 if the table has no cost column."""
    table = read_table(file.table("projects"), file.sources, _PROJECTS)
    rows_of = rows_by_name(table, "project")
    for row in table:
        for end in ("from", "to"):
            row.id_in(end, network.nodes)
    between = defaultdict(list)
    for link in network.links:
        between[link.tail, link.head].append(link)

    links, projects = dict(network.by_name), {}
    for name, rows in rows_of.items():
        added: dict[str, float] = defaultdict(float)
        new_links = []
        for row in rows:
            if row.has("free_flow_time") or row.has("capacity"):
                link = _new_link(row, links)
                links[link.name] = link
                new_links.append(link.name)
            elif widened := _existing_link(row, between[row.text("from"), row.text("to")]):
                added[widened] += row.number("added_capacity", parameters.added_capacity)
        if "cost" in rows[0].cells and not any(row.has("cost") for row in rows):
            rows[0].report(f"the project '{name}' has no cost.", "cost")
        cost = sum(row.number("cost", 0.0) for row in rows) if "cost" in rows[0].cells else 1.0
        projects[name] = Project(cost, dict(added), tuple(new_links))
    network = replace(network, links=tuple(links.values()))
    _check_dead_ends(network, [row for rows in rows_of.values() for row in rows], between)
    return network, projects


def _new_link(row: Row, links: dict[str, Link]) -> Link:
    if row.number("added_capacity", 0.0):
        row.report("give `added_capacity` or a new link's columns, not both.", "added_capacity")
    if not row.has("length"):
        row.cells.pop("length", None)
    return read_link(row, links)


def _check_dead_ends(
    network: Network, rows: list[Row], existing: dict[tuple[str, str], list[Link]]
) -> None:
    """A new link may start a new junction, but only one that routes can pass through."""
    known = {node for ends, links in existing.items() if links for node in ends}
    known |= {link.tail for link in network.links} & {link.head for link in network.links}
    for row in rows:
        for column in ("from", "to"):
            if row.text(column) not in known:
                row.report(f"unknown node '{row.text(column)}': no route can pass it.", column)


def _existing_link(row: Row, parallel: list[Link]) -> str | None:
    names = [link.name for link in parallel]
    ends = f"from {row.text('from')} to {row.text('to')}"
    if not names:
        row.report(f"no link leads {ends}. A new link needs `capacity` and `free_flow_time`.")
        return None
    if row.has("link"):
        return row.choice("link", f"link {ends}", names)
    if len(names) > 1:
        row.report(f"several links lead {ends} ({examples(names)}). Name one in a `link` column.")
    return names[0]


def _check_measure(file: CaseFile, objective: str, demand: Demand) -> None:
    if not objective.startswith(("access_", "exposure_")):
        return
    if (zones := demand.zones) is None:
        file.report("objective", f"`{objective}` needs a `zones` table.")
    elif objective.startswith("access_") and zones.amenities is None:
        file.report("objective", f"`{objective}` needs `amenities` in {file.table('zones')}.")
    elif objective not in zones.measures:
        file.report("objective", unknown("objective", objective, zones.measures))


def _protected(file: CaseFile, parameters: RoadDesignParameters, demand: Demand) -> tuple[str, ...]:
    """By default `protected`, if there is such a group, or else every named group."""
    named = [group for group in demand.shares if group != OTHER]
    protected = parameters.protected or (("protected",) if "protected" in named else tuple(named))
    for group in protected:
        if group not in demand.shares:
            file.report("protected", unknown("group", group, demand.shares))
    needs_two = parameters.objective in _NEED_TWO_GROUPS and len(demand.shares) < 2
    if needs_two or (parameters.objective in ("z1", "z5") and not protected):
        file.report(
            "objective",
            f"`{parameters.objective}` needs trips by {'two' if needs_two else 'protected'} "
            f"groups. Add a `protected_share` column to {file.tables.get('demand', 'the demand')}, "
            "or `protected_persons` to a `zones` table.",
        )
    return protected
