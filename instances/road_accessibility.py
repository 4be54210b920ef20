"""Read a `road-accessibility` case."""

import re
from itertools import combinations

from ..models import limits
from ..models.accessibility import NO_ROAD, Accessibility, AccessibilityParameters, Centre, RoadType
from ..models.errors import examples, unknown
from ..models.network import Link, Network, free_link_name, without_route
from .case_file import CaseFile
from .tables.rows import Row, by_id, points
from .tables.table import Columns, read_table

PARAMETERS = AccessibilityParameters
TABLES = ("centres", "links", "road_types", "upgrades")
_CENTRES = Columns(
    ("centre", "population"), ("region", "x", "y"), {"center": "centre"}, limits.CENTRES
)
_LINKS = Columns(("from", "to", "length", "road_type"), ("link", "allowed"), most_rows=limits.LINKS)
_ROAD_TYPES = Columns(("road_type", "speed"), ("max_flow",))
_UPGRADES = Columns(("from_type", "to_type", "cost"))


def read(file: CaseFile, parameters: AccessibilityParameters) -> Accessibility:
    def rows(key: str, columns: Columns) -> list[Row]:
        return read_table(file.table(key), file.sources, columns)

    places = by_id(rows("centres", _CENTRES), "centre")
    centres = {
        name: _centre(row, parameters) for name, row in places.items() if row.number("population")
    }
    limits.CENTRES.check(len(centres), file.table("centres"))
    road_types = {
        name: _road_type(row, parameters)
        for name, row in by_id(rows("road_types", _ROAD_TYPES), "road_type").items()
    }
    names = [NO_ROAD, *road_types]
    upgrades = {
        (
            row.choice("from_type", "road type", names),
            row.choice("to_type", "road type", road_types),
        ): row.number("cost")
        for row in by_id(rows("upgrades", _UPGRADES), "from_type", "to_type").values()
    }

    links: dict[str, Link] = {}
    existing, choices = {}, {}
    for row in rows("links", _LINKS):
        tail, head = (row.choice(end, "centre", places) or "" for end in ("from", "to"))
        name = row.cell("link") or free_link_name(tail, head, links)
        if name in links:
            row.report(f"the link id '{name}' is already in use.", "link")
        links[name] = Link(name, tail, head, 1.0, 0.0, row.number("length", positive=True))
        existing[name] = today = row.choice("road_type", "road type", names) or NO_ROAD
        costs = {
            to: cost * links[name].length
            for (start, to), cost in upgrades.items()
            if start == today and to
        }
        choices[name] = _allowed(row, {today: 0.0} | costs, names)
    file.sources.stop_if_problems()

    coordinates = points(places)
    network = Network(tuple(links.values()), coordinates=coordinates)
    _check_budget(file, parameters, choices)
    if "theil" in parameters.measures and len({centre.region for centre in centres.values()}) > 1:
        file.sources.warnings.append(
            "The regions do not change the plan: they only split Theil's index into "
            "`theil_within` and `theil_between`. To weigh one part, put it in the objective."
        )
    pairs = _joined_pairs(file, network, list(centres), existing, choices)
    return Accessibility(network, centres, road_types, existing, choices, pairs)


def _centre(row: Row, parameters: AccessibilityParameters) -> Centre:
    if parameters.regions is not None:
        row.choice("region", "region", parameters.regions)
    return Centre(row.number("population"), row.text("region") if "region" in row.cells else "all")


def _road_type(row: Row, parameters: AccessibilityParameters) -> RoadType:
    if row.text("road_type") == NO_ROAD:
        row.report(f"'{NO_ROAD}' stands for no road, and cannot name a type.", "road_type")
    needs_limit = row.has("max_flow") or parameters.gravity_constant is not None
    return RoadType(
        row.number("speed", positive=True), row.number("max_flow") if needs_limit else None
    )


def _allowed(row: Row, costs: dict[str, float], names: list[str]) -> dict[str, float]:
    """A link may stay as it is or take any listed upgrade, unless `allowed` says otherwise."""
    if not row.has("allowed"):
        return costs
    allowed = [name.strip() for name in re.split("[,;|]", row.text("allowed")) if name.strip()]
    for name in allowed or [""]:
        if name not in names:
            row.report(unknown("road type", name, names), "allowed")
        elif name not in costs:
            row.report(
                f"the upgrades table has no cost from '{row.text('road_type')}' to '{name}'.",
                "allowed",
            )
    return {name: cost for name, cost in costs.items() if name in allowed}


def _check_budget(
    file: CaseFile, parameters: AccessibilityParameters, choices: dict[str, dict[str, float]]
) -> None:
    forced = {link: cost for link, costs in choices.items() if (cost := min(costs.values()))}
    if parameters.budget is not None and sum(forced.values()) > parameters.budget * (1 + 1e-9):
        file.report(
            "budget",
            f"`budget` is {parameters.budget:g}, but the types allowed on {examples(forced)} cost "
            f"at least {sum(forced.values()):g}.",
        )


def _joined_pairs(
    file: CaseFile,
    network: Network,
    centres: list[str],
    existing: dict[str, str],
    choices: dict[str, dict[str, float]],
) -> tuple[tuple[str, str], ...]:
    pairs = list(combinations(centres, 2))

    def joined(absent: set[str]) -> list[tuple[str, str]]:
        apart = set(without_route(network.without(absent).two_way(), pairs))
        return [pair for pair in pairs if pair not in apart]

    ever = joined({link for link, costs in choices.items() if set(costs) == {NO_ROAD}})
    today = joined({link for link, kind in existing.items() if kind == NO_ROAD})
    if not ever:
        file.refuse("links", "no plan joins any two centres.")
    never = [centre for centre in centres if not any(centre in pair for pair in ever)]
    reached = {centre for pair in today for centre in pair}
    waiting = [centre for centre in centres if centre not in reached and centre not in never]
    for cut_off, until in ((never, "in every plan"), (waiting, "until a new link is built")):
        if cut_off:
            file.sources.warnings.append(
                f"{file.table('centres')}: no road reaches {examples(cut_off)}, which has zero "
                f"access {until}."
            )
    return tuple(ever)
