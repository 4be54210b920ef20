"""Read the `groups` table: what time is worth to each group of travellers."""

import math
from dataclasses import replace

from ..models.case import NetworkParameters
from ..models.demand import OTHER, Demand
from ..models.errors import examples
from ..models.network import Network
from .case_file import CaseFile
from .tables.headers import column_name
from .tables.rows import by_id
from .tables.table import Columns, read_table

HOURLY = "value_of_time_per_hour", "vot_per_hour"
GROUPS = Columns(
    ("group", "value_of_time"),
    ("pce",),
    {**dict.fromkeys(("vot", *HOURLY), "value_of_time"), "pcu": "pce"},
)
_MINUTES = {"second": 1 / 60, "minute": 1.0, "hour": 60.0}
# In money a minute: few people's time is worth this much, and most people's is by the hour. A
# network that states no unit of time may be a paper's, whose values are small whole numbers.
_PLAUSIBLE = {1.0: 3.0, None: 5.0}


def with_values_of_time(
    file: CaseFile,
    options: NetworkParameters,
    demand: Demand,
    network: Network,
    usual: float | None = None,
) -> Demand:
    """Values by the network's unit of time. `usual` is that of the groups that no table lists."""
    if options.toll_factor is not None:
        file.report("toll_factor", "tolls turn into time by each group's `value_of_time` here.")
    names, values = list(demand.shares or [OTHER]), {}
    if (path := file.tables.get("groups")) is None:
        values = dict.fromkeys(names, usual or 1.0)
        return replace(
            demand, values_of_time=by_time_unit(file, values, network, options.value_of_time_per)
        )
    rows = read_table(path, file.sources, GROUPS)
    for row in rows:
        row.cells["group"] = column_name(row.text("group"))
    for name, row in by_id(rows, "group").items():
        if not row.has("value_of_time") or row.number("value_of_time", least=-1e30) <= 0:
            row.report(f"the group '{name}' needs a value of time above 0.", "value_of_time")
        else:
            values[name] = row.number("value_of_time")
        if name not in names and name != OTHER:
            row.warn(
                f"the group '{name}' makes no trips. Give it a `{name}_share` in the demand, or "
                f"`{name}_persons` in the zones."
            )
    listed = {row.text("group") for row in rows}
    # Beside a row that no group has, one that is lacking is likely that row, misspelled.
    needs_all = usual is None or listed - {*names, OTHER}
    if needs_all and (lacking := [name for name in names if name not in listed]):
        cause = f"the groups {examples(map(repr, lacking))} make trips, and have no value of time"
        file.sources.report(path, f"{cause}. Add a row for each.")
    is_hourly = column_name(file.sources.headers.found[path].written["value_of_time"]) in HOURLY
    values = {name: values.get(name, usual or 1.0) for name in names}
    values = by_time_unit(file, values, network, "hour" if is_hourly else options.value_of_time_per)
    pce = {row.text("group"): row.number("pce", 1.0, positive=True) for row in rows}
    pce = {name: pce.get(name, 1.0) for name in names}
    return replace(demand, values_of_time=values, pce=pce if set(pce.values()) != {1.0} else {})


def by_time_unit(
    file: CaseFile, values: dict[str, float], network: Network, per: str | None
) -> dict[str, float]:
    place = file.tables.get("groups") or file.place("value_of_time")
    minutes = _MINUTES.get(network.time_unit.lower().removesuffix("s"))
    most, has_tolls = max(values.values()), any(link.toll for link in network.links)
    is_doubtful = most >= _PLAUSIBLE.get(minutes, math.inf)
    if (
        per is None
        and is_doubtful
        and (has_tolls or file.problem in ("road-pricing", "multimodal"))
    ):
        readings = {"value_of_time_per=hour": f"{most:g} an hour"}
        readings[f"value_of_time_per={'minute' if minutes else 'time_unit'}"] = (
            f"{60 * most:,g} an hour, if the network's times are minutes"
        )
        file.sources.ask(place, f"for what time is a value of time of {most:g}?", readings)
    if per not in _MINUTES:
        return values
    if minutes is None:
        file.sources.warnings.append(
            f"{place}: values of time are by the {per}, and the network's times were taken as "
            "minutes. Say what they are, as with --set time_label=minutes."
        )
    return {group: value * (minutes or 1.0) / _MINUTES[per] for group, value in values.items()}
