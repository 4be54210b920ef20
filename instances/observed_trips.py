"""Read today's trips by mode, and the groups who make them."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from ..models.arrays import Floats
from ..models.errors import InputError, counted
from ..models.multimodal import (
    MODES,
    MultimodalParameters,
    ObservedTrips,
    drivers_in_words,
    too_many_drivers,
)
from ..models.network import has_route
from ..models.pairs import Pair, PairList
from .case_file import CaseFile
from .groups import GROUPS, HOURLY, by_time_unit
from .network import NetworkFile
from .tables.headers import column_name
from .tables.rows import Row, ask_about_blanks, by_id, lines_of
from .tables.table import Columns, read_table

_GROUPS = replace(GROUPS, required=(*GROUPS.required, "no_car"), optional=())
_DEMAND = Columns(("origin", "destination", "group", *MODES))


def read_observed_trips(
    file: CaseFile,
    parameters: MultimodalParameters,
    roads: NetworkFile,
    served: Callable[[list[Pair]], Sequence[Pair]],
) -> ObservedTrips:
    """`served` gives those of some pairs that today's buses serve."""
    values, no_car = _groups(file, parameters, roads)
    rows = _rows_by_key(file, roads, values)
    places = {pair: at for at, pair in enumerate(dict.fromkeys(key[1:] for key in rows))}
    trips = {group: np.zeros((len(MODES), len(places))) for group in values}
    for (group, *pair), (_, own) in rows.items():
        trips[group][:, places[pair[0], pair[1]]] = own * parameters.demand_scale
    pairs = list(places)
    for group, own in trips.items():
        for at in too_many_drivers(own, no_car[group]):
            rows[group, *pairs[at]][0].report(
                drivers_in_words(group, own[:, at], no_car[group]), "car"
            )
    is_ridden = sum(own[1] for own in trips.values()) > 0
    ridden = [pair for pair, is_so in zip(pairs, np.atleast_1d(is_ridden), strict=True) if is_so]
    unserved = set(ridden) - set(served(ridden))
    for (_, *ends), (row, own) in rows.items():
        if own[1] and tuple(ends) in unserved:
            cause = (
                f"no bus that runs today leads from {' to '.join(ends)}, so nobody can ride there."
            )
            row.report(f"{cause} Correct the segments, or count these trips as `other`.", "bus")
    is_kept = has_route(roads.network, PairList.of(pairs)) if pairs else np.zeros(0, bool)
    if stranded := [row for (_, i, j), (row, _) in rows.items() if not is_kept[places[i, j]]]:
        cause = f"{counted(len(stranded), 'row', 'have')} no route by road ({lines_of(stranded)})."
        if parameters.no_route == "drop":
            stranded[0].warn(f"{cause} Their trips were left out.")
        else:
            stranded[0].report(
                f"{cause} Add the links, or leave them out with --set no_route=drop."
            )
    file.sources.stop_if_problems()
    kept = {group: own[:, is_kept] for group, own in trips.items() if own[:, is_kept].any()}
    if not kept:
        raise InputError(f"{file.table('demand')}: has no trips between different nodes.")
    return ObservedTrips(
        [pair for pair, is_so in zip(pairs, is_kept, strict=True) if is_so],
        kept,
        *({group: figures[group] for group in kept} for figures in (values, no_car)),
    )


def _groups(
    file: CaseFile, parameters: MultimodalParameters, roads: NetworkFile
) -> tuple[dict[str, float], dict[str, float]]:
    listed = read_table(path := file.table("groups"), file.sources, _GROUPS)
    for row in listed:
        row.cells["group"] = column_name(row.text("group"))
    rows = by_id(listed, "group")
    for name in (name for name in rows if f"{name}_no" in rows):
        rows[name].report(f"its class with no car would have the name of '{name}_no'. Rename one.")
    values = {name: row.number("value_of_time", positive=True) for name, row in rows.items()}
    is_hourly = column_name(file.sources.headers.found[path].written["value_of_time"]) in HOURLY
    network = replace(roads.network, time_unit="minutes")
    return (
        by_time_unit(file, values, network, "hour" if is_hourly else parameters.value_of_time_per),
        {name: row.number("no_car", most=1) for name, row in rows.items()},
    )


def _rows_by_key(
    file: CaseFile, roads: NetworkFile, groups: dict[str, float]
) -> dict[tuple[str, str, str], tuple[Row, Floats]]:
    """By group and pair of nodes: the first row, and the trips by mode."""
    rows, ids, sources = (
        read_table(file.table("demand"), file.sources, _DEMAND),
        roads.ids,
        file.sources,
    )
    for mode in MODES:
        ask_about_blanks([row for row in rows if not row.has(mode)], mode)
    found: dict[tuple[str, str, str], tuple[Row, Floats]] = {}
    repeated, within = [], 0.0
    for row in rows:
        row.cells["group"] = column_name(row.text("group"))
        group = row.choice("group", "group", groups)
        origin, destination = (row.choice(end, "zone", ids) for end in ("origin", "destination"))
        trips = np.array([row.number(mode, 0.0) for mode in MODES])
        if not (group and origin and destination and trips.any()):
            continue
        if (key := (group, ids[origin], ids[destination]))[1] == key[2]:
            within += trips.sum()
        elif key in found:
            repeated.append(row)
            found[key][1][:] += trips * (sources.setting("repeated_rows") == "add")
        else:
            found[key] = row, trips
    if repeated and sources.setting("repeated_rows") is None:
        cause = f"{counted(len(repeated), 'row', 'repeat')} an earlier pair ({lines_of(repeated)})."
        readings = {
            "repeated_rows=add": "they are more trips",
            "repeated_rows=once": "they are slips",
        }
        sources.ask(file.table("demand"), cause, readings)
    if within:
        sources.warnings.append(
            f"{file.table('demand')}: {within:,.10g} trips start and end in one zone. They use no "
            "link, and no figure counts them."
        )
    return found
