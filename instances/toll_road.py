"""Read a `toll-road` case."""

import math
from dataclasses import replace

from ..models.errors import unknown
from ..models.network import Network
from ..models.toll_road import Expansion, Scenario, TollParameters, TollRoad
from .case_file import CaseFile
from .roads import ROAD_TABLES, read_roads, read_trips
from .tables.rows import by_id
from .tables.table import Columns, read_table

PARAMETERS = TollParameters
TABLES = (*ROAD_TABLES, "scenarios", "expansions")
_SCENARIOS = Columns(("scenario",), ("probability", "demand", "demand_factor"))
_EXPANSIONS = Columns(("link",), ("max_expansion", "unit_cost"))


def read(file: CaseFile, parameters: TollParameters) -> TollRoad:
    name = parameters.toll_link
    if name is None:
        file.refuse("parameters", "`toll-road` needs `toll_link`, the name of the tolled link.")
    if parameters.toll_factor is not None:
        file.report("toll_factor", "in `toll-road`, tolls turn into time by `value_of_time`.")
    # A network is read as it stands if the name is wrong, so that this is the one message.
    roads = read_roads(file, parameters, unbuilt=name)
    network = replace(roads.network, toll_factor=1 / parameters.value_of_time)
    if name not in network.by_name:
        file.sources.problems.clear()
        file.refuse(
            "toll_link",
            f"the toll link is not in the network: {unknown('link', name, network.by_name)}",
        )
    link = network.by_name[name]
    demand = read_trips(file, parameters, roads, () if link.capacity else (name,))
    if demand.zones is not None and not demand.is_synthetic:
        file.sources.warnings.append(
            f"{file.table('zones')}: `toll-road` has many futures and no measures by group, so "
            "its zones serve only to make trips where there is no demand."
        )
    scenarios = _scenarios(file, parameters, float(demand.trips.sum()))
    toll = link.toll if parameters.toll is None else parameters.toll
    return TollRoad(
        network, demand, name, toll, scenarios, _expansions(file, parameters, network, name)
    )


def _scenarios(file: CaseFile, parameters: TollParameters, trips: float) -> dict[str, Scenario]:
    """Without a probability column, the scenarios are equally likely."""
    scenarios = {"base": Scenario(1.0, trips)}
    if "scenarios" in file.tables:
        rows = by_id(read_table(file.table("scenarios"), file.sources, _SCENARIOS), "scenario")
        scenarios = {}
        for name, row in rows.items():
            if row.has("demand") == row.has("demand_factor"):
                row.report("needs one of `demand` and `demand_factor`.")
            demand = row.number("demand", 0.0) * parameters.demand_scale
            chance = row.number(
                "probability", None if "probability" in row.cells else 1 / len(rows), most=1
            )
            scenarios[name] = Scenario(chance, demand + row.number("demand_factor", 0.0) * trips)
        total = sum(scenario.probability for scenario in scenarios.values())
        if not math.isclose(total, 1, abs_tol=1e-6):
            place = f"{file.table('scenarios')}, column 'probability'"
            file.sources.report(place, f"the probabilities sum to {total:.7g}, not 1.")
    for name, (_, demand) in scenarios.items():
        for year in range(2, parameters.years + 1):
            demand = parameters.growth_constant + parameters.growth_factor * demand
            if demand < 0:
                cause = (
                    f"`growth_constant` makes demand negative in year {year} of scenario '{name}'."
                )
                file.report("growth_constant", cause)
    return scenarios


def _expansions(
    file: CaseFile, parameters: TollParameters, network: Network, toll_link: str
) -> dict[str, Expansion]:
    """The table's links, or those in `expandable`, or else the toll link alone."""
    if "expansions" not in file.tables:
        links = (toll_link,) if parameters.expandable is None else parameters.expandable
        for link in links:
            if link not in network.by_name:
                file.report("expandable", unknown("link", link, network.by_name))
        return dict.fromkeys(links, Expansion(None, None))
    if parameters.expandable is not None:
        file.report("expandable", "give `expandable` or an `expansions` table, not both.")
    rows = by_id(read_table(file.table("expansions"), file.sources, _EXPANSIONS), "link")
    return {
        link: Expansion(
            row.number("unit_cost", positive=True) if row.has("unit_cost") else None,
            row.number("max_expansion") if row.has("max_expansion") else None,
        )
        for link, row in rows.items()
        if row.choice("link", "link", network.by_name)
    }
