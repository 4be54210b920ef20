"""Traffic assignment, from files."""

import math
import time
from dataclasses import replace
from pathlib import Path
from typing import Any

from ..followers.equilibrium import assignment
from ..followers.equilibrium.assignment import Assignment
from ..instances.case_file import CaseFile
from ..instances.formats.aequilibrae import demand_of
from ..instances.groups import with_values_of_time
from ..instances.roads import ROAD_TABLES, read_roads, read_trips
from ..instances.tables.sources import Sources, reading
from ..models.arrays import Fields
from ..models.case import NetworkParameters
from ..models.demand import Demand
from ..models.errors import InputError
from ..models.network import Network
from ..solvers.running.deadline import ending_at
from ..solvers.running.progress import shown_to


def read_traffic(network: Any, demand: Any = None, **settings: Any) -> tuple[Network, Demand]:
    """Read a network and its trips for a model of your own, as `add_equilibrium` takes them.

    `network`, `demand` and `settings` are as in `assign`. The network has its links in `by_name`,
    each with `tail`, `head`, `capacity`, `free_flow_time`, `length`, `b`, `power` and `toll`. The
    demand has `pairs` of nodes, and arrays of their `trips` and of each group's `shares`.
    """
    roads, trips, _ = _read(network, demand, settings)
    return roads, trips


def _read(network: Any, demand: Any, settings: Fields) -> tuple[Network, Demand, list[str]]:
    is_path = isinstance(network, str | Path)
    is_folder = is_path and (Path(network).is_dir() or demand_of(Path(network), Sources()))
    if demand is None and not is_folder and not settings.keys() & {"zones", "demand"}:
        demand = _trips_beside(network)
    tables = {"network": network} | ({} if demand is None else {"demand": demand})
    with reading() as sources:
        file = CaseFile(Path("the arguments"), sources, "assign")
        file.override(tables | settings, (*ROAD_TABLES, "groups"), ())
        options = file.parameters(NetworkParameters)
        roads = read_roads(file, options)
        trips = read_trips(file, options, roads)
        if "groups" in file.tables:
            trips = with_values_of_time(file, options, trips, roads.network)
            roads = replace(roads, network=replace(roads.network, toll_factor=0.0))
        if roads.costs:
            sources.warnings.append(
                f"{file.table('network')}: {len(roads.costs):,} links have a positive Cost. In a "
                "design they would be candidates. Here they are open."
            )
    return roads.network, trips, sources.warnings


def _trips_beside(network: Any) -> Path:
    """By custom, X_net.tntp has its trips in X_trips.tntp."""
    if not isinstance(network, str | Path):
        raise InputError("the network DataFrame needs a demand table too.")
    path = Path(network)
    trips = path.with_name(path.name.replace("_net", "_trips"))
    if path.exists() and (trips == path or not trips.exists()):
        raise InputError(f"{path}: has no trips file beside it. Name the demand file.")
    return trips


def assign(
    network: Any,
    demand: Any = None,
    *,
    method: str = "fast",
    gap: float | None = None,
    system_optimum: bool = False,
    max_iterations: int | None = None,
    workers: int = 1,
    time_limit: float | None = None,
    **settings: Any,
) -> Assignment:
    """The user equilibrium of `demand` on `network`, which are both paths or DataFrames.

    - `method`: "fast", "ipopt" or "frank-wolfe".
    - `gap`: the relative gap to reach: by default 1e-10, 1e-8 and 1e-4 for those three.
    - `system_optimum`: minimize everyone's total cost instead.
    - `max_iterations` and `time_limit`: stop early, with a warning that gives the gap.
    - `workers`: the number of threads.
    - `settings`: the tables `zones`, `groups`, `counts` and `link_types`, and the parameters for
      reading a network, such as `toll_factor`. `help(el.modeling.RoadDesignParameters)` lists them.

    The answer has `flow` and `link_time` as arrays, `total_time`, `beckmann`, `relative_gap`,
    `converged` and `warnings`. Its DataFrame `links` has a row for each link. `save` takes it.
    """
    return assign_files(
        network, demand, settings, method, gap, system_optimum, max_iterations, workers, time_limit
    )


def assign_files(
    network: Any,
    demand: Any,
    settings: Fields,
    method: str,
    gap: float | None,
    system_optimum: bool,
    max_iterations: int | None,
    workers: int,
    time_limit: float | None = None,
) -> Assignment:
    if workers < 1 or (max_iterations is not None and max_iterations < 1):
        raise InputError("`workers` and `max_iterations` must be at least 1.")
    if time_limit is not None and not 0 < time_limit < math.inf:
        raise InputError(f"`time_limit` must be a number of seconds above 0, not {time_limit}.")
    with ending_at(time.monotonic() + (time_limit or math.inf)), shown_to(None):
        roads, trips, warnings = _read(network, demand, settings)
        solved = assignment.assign(
            roads, trips, method, gap, system_optimum, max_iterations, workers
        )
    solved = replace(solved, warnings=warnings + solved.warnings, is_synthetic=trips.is_synthetic)
    if roads.counts:
        from ..reports.count_fit import CountFit
        from ..reports.study import records

        fit = CountFit.of(roads, solved.flow)
        solved.figures["count_fit"] = records(fit.tables["count_fit"])
        solved.notes.append(str(fit))
        solved.warnings.extend(fit.warnings)
    return solved
