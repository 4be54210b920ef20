"""Read the `groups` table: what time is worth to each group of travellers."""

from dataclasses import replace

from ..models.case import NetworkParameters
from ..models.demand import OTHER, Demand
from ..models.errors import examples
from .case_file import CaseFile
from .tables.rows import by_id
from .tables.table import Columns, column_name, read_table

_COLUMNS = Columns(("group", "value_of_time"), aliases={"vot": "value_of_time"})


def with_values_of_time(
    file: CaseFile, options: NetworkParameters, demand: Demand, usual: float | None = None
) -> Demand:
    """`usual` is the value of the groups that no table lists."""
    if options.toll_factor is not None:
        file.report("toll_factor", "tolls turn into time by each group's `value_of_time` here.")
    names, values = list(demand.shares or [OTHER]), {}
    if (path := file.tables.get("groups")) is None:
        return replace(demand, values_of_time=dict.fromkeys(names, usual or 1.0))
    rows = read_table(path, file.sources, _COLUMNS)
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
    if usual is None and (lacking := [name for name in names if name not in listed]):
        cause = f"the group(s) {examples(map(repr, lacking))} make trips, and have no value of time"
        file.sources.report(path, f"{cause}. Add a row for each.")
    return replace(demand, values_of_time={it: values.get(it, usual or 1.0) for it in names})
