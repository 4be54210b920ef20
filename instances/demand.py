"""Read trips from TNTP, OMX, a list or a matrix, and check them against the network."""

import math
import re
from array import array
from collections.abc import Container, Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ..models import limits
from ..models.arrays import Floats
from ..models.case import NetworkParameters
from ..models.demand import OTHER, Demand
from ..models.errors import InputError, as_meant, counted, examples
from ..models.network import Network, has_route
from ..models.pairs import PairList
from .formats.omx import read_omx
from .formats.tntp import TntpFile, is_tntp
from .network import NetworkFile
from .tables.ids import with_zeros
from .tables.rows import Row, ask_about_blanks
from .tables.sources import Sources, split_part
from .tables.table import Columns, glance, parse_list_or_matrix, table_text
from .tables.trip_columns import SHARE, Numbering, TripColumns, plain_trip_list

_COLUMNS = Columns(
    ("origin", "destination", "trips"),
    ("protected_share",),
    {
        **dict.fromkeys(("o_zone_id", "orig_taz", "from"), "origin"),
        **dict.fromkeys(("d_zone_id", "dest_taz", "to"), "destination"),
        **dict.fromkeys(("volume", "total", "demand"), "trips"),
    },
)
_ROUNDING = 1e-9
_LARGE = 5_000_000


@dataclass(frozen=True)
class TripEnds:
    """The places that a demand may name."""

    # The node of each id.
    ids: Mapping[str, str]
    nodes: Container[str]
    why_unknown: str
    are_zones: bool = False
    # Whether the ids are zones' own, and so not those of their nodes.
    has_own_ids: bool = False
    stations: frozenset[str] = frozenset()
    # With one, every trip must have a route on it.
    network: Network | None = None

    @classmethod
    def on(cls, roads: NetworkFile) -> "TripEnds":
        network, has_zones = roads.network, bool(roads.zones)
        why = "no existing link touches it"
        return cls(roads.ids, network.nodes, why, has_zones, has_zones, roads.stations, network)


def read_demand(path: Path, sources: Sources, ends: TripEnds, options: NetworkParameters) -> Demand:
    listed = _read_trips(path, sources, ends, options)
    is_within = listed.origin == listed.destination
    if is_within.any():
        sources.warnings.append(
            f"{path}: {listed.trips[is_within].sum():,.10g} trips start and end in one zone. "
            "They use no link, and no figure counts them."
        )
    listed = _summed(path, sources, listed.only(np.flatnonzero(~is_within)))
    pairs = PairList(listed.ids, listed.origin, listed.destination)
    if ends.has_own_ids and (named := ends.stations.intersection(pairs.ends)):
        sources.warnings.append(
            f"{path}: {counted(len(named), 'id', 'are')} not among the zones, and so read as the "
            f"nodes of external stations: {examples(sorted(named))}."
        )
    limits.ZONES.check(len(pairs.ends), path)
    if ends.network and not (is_routed := has_route(ends.network, pairs)).all():
        stranded = list(pairs.only(np.flatnonzero(~is_routed)))
        summary = (
            f"{counted(len(stranded), 'pair')} with {listed.trips[~is_routed].sum():,.10g} "
            f"trips have no route on the existing network ({examples(map(' to '.join, stranded))})"
        )
        if options.no_route == "drop":
            sources.warnings.append(f"{path}: {summary}. They were left out.")
        else:
            sources.report(
                f"{path}, line {listed.line[is_routed.argmin()]}",
                f"no route leads from {stranded[0][0]} to {stranded[0][1]}. {summary}. Add the "
                "missing links, or leave these trips out with --set no_route=drop.",
            )
        listed = listed.only(np.flatnonzero(is_routed))
    if not len(listed.trips):
        sources.stop_if_problems()
        raise InputError(f"{path}: has no trips between different nodes.")
    pairs = PairList(listed.ids, listed.origin, listed.destination)
    return Demand(pairs, listed.trips, _with_other(listed.shares)).scaled(options.demand_scale)


def _summed(path: Path, sources: Sources, listed: TripColumns) -> TripColumns:
    """Each pair once, in order of first mention."""
    keys = listed.origin * len(listed.ids) + listed.destination
    _, first, pair = np.unique(keys, return_index=True, return_inverse=True)
    if len(first) == len(keys):
        return listed
    repeats = np.delete(listed.line, first).tolist()
    if (stated := sources.setting("repeated_rows")) is None:
        sources.ask(
            path,
            f"{counted(len(repeats), 'row', 'repeat')} an earlier pair (lines "
            f"{examples(repeats)}).",
            {"repeated_rows=add": "they are more trips", "repeated_rows=once": "they are slips"},
        )
    if stated == "once":
        return listed.only(np.sort(first))
    order, trips = np.argsort(first), np.bincount(pair, listed.trips).astype(float)
    shares = {
        group: (np.bincount(pair, listed.trips * share) / trips)[order]
        for group, share in listed.shares.items()
    }
    return listed.only(first[order])._replace(trips=trips[order], shares=shares)


def _read_trips(
    path: Path, sources: Sources, ends: TripEnds, options: NetworkParameters
) -> TripColumns:
    """The entries that have trips, by node. Rows are made only for a short or an irregular file."""

    def of_rows(rows: Iterable[Row], groups: Sequence[str] = ()) -> TripColumns:
        return _from_rows(rows, groups, ends, options.no_route == "drop")

    if (parts := split_part(path))[0].suffix.lower() == ".omx":
        cells = read_omx(path, sources, ends.ids, options.omx_lookup)
        return _if_sound(cells, ends) or of_rows(cells.rows(parts[0], sources))
    text = table_text(path, sources, _COLUMNS, or_matrix=True)
    if not is_tntp(path, text):
        if listed := _if_sound(plain_trip_list(path, text, sources, _COLUMNS), ends):
            return listed
        _check_zones(path, text, sources)
        rows = parse_list_or_matrix(path, text, sources, _COLUMNS)
        columns = rows[0].cells if rows else ()
        ask_about_blanks([row for row in rows if not row.has("trips")], "trips")
        rows = [row for row in rows if row.has("trips")]
        return of_rows(
            rows, [column.removesuffix(SHARE) for column in columns if column.endswith(SHARE)]
        )
    _check_zones(path, text, sources)
    file = TntpFile.parse(path, text, sources)
    listed = _if_sound(file.plain_trips(), ends) or of_rows(file.trips())
    stated = file.number("TOTAL OD FLOW", total := float(listed.trips.sum()))
    if not math.isclose(stated, total, rel_tol=1e-5, abs_tol=0.5):
        file.ask_about_count(f"{stated:,.1f} trips, but the file has {total:,.1f}")
    return listed


def _if_sound(given: TripColumns | None, ends: TripEnds) -> TripColumns | None:
    """By node, if `_from_rows` would have nothing to say of any entry."""
    if given is None or not ((given.trips >= 0) & (given.trips <= 1e30)).all():
        return None
    given, nodes = given.only(np.flatnonzero(given.trips)), Numbering()
    is_known = [zone_id in ends.ids and ends.ids[zone_id] in ends.nodes for zone_id in given.ids]
    node = np.array(
        [
            nodes[ends.ids[zone_id]] if ok else -1
            for zone_id, ok in zip(given.ids, is_known, strict=True)
        ]
    )
    origin, destination = node[given.origin], node[given.destination]
    shares = np.array([*given.shares.values()]).reshape(-1, len(origin) or 1)
    totals, least = shares.sum(axis=0), 1 - _ROUNDING if OTHER in given.shares else 0.0
    are_shares = ((shares >= 0) & (shares <= 1)).all() and (
        (totals >= least) & (totals <= 1 + _ROUNDING)
    ).all()
    if not (len(origin) and are_shares) or min(origin.min(), destination.min()) < 0:
        return None
    return given._replace(ids=list(nodes), origin=origin, destination=destination)


def _from_rows(
    rows: Iterable[Row], groups: Sequence[str], ends: TripEnds, keeps_unknown: bool
) -> TripColumns:
    ids, nodes, numbers = ends.ids, ends.nodes, Numbering()
    spellings = {as_meant(name): name for name in ids}

    def node(row: Row, column: str) -> str:
        name = row.id_in(column, ids)
        found = ids.get(name, f"zone {name}" if ends.has_own_ids else name)
        if found not in nodes and not keeps_unknown:
            twin = spellings.get(as_meant(name), name)
            hint = f" Ids are text, so '{twin}' is another." if twin != name else ""
            if padded := with_zeros(name, ids):
                hint = f" The network has '{padded}': were its leading zeros dropped?"
            if ends.has_own_ids and name in nodes:
                hint = " If the demand names nodes, add --set demand_ids=nodes."
            row.report(
                f"unknown {'zone' if ends.are_zones else 'node'} '{name}': {ends.why_unknown}."
                f"{hint} Correct it, or leave such trips out with --set no_route=drop.",
                column,
            )
        return found

    entries = array("d")
    for row in rows:
        if trips := row.number("trips"):
            start, end = node(row, "origin"), node(row, "destination")
            if keeps_unknown or (start in nodes and end in nodes):
                entries.extend((numbers[start], numbers[end], row.line, trips))
                entries.extend(_shares(row, groups) if start != end else [0.0] * len(groups))
    table = np.array(entries).reshape(-1, 4 + len(groups)).T
    origin, destination, line = table[:3].astype(int)
    shares = dict(zip(groups, table[4:], strict=True))
    return TripColumns(list(numbers), origin, destination, table[3], line, shares)


def _shares(row: Row, groups: Sequence[str]) -> list[float]:
    shares = [row.number(group + SHARE, most=1) for group in groups]
    if (total := sum(shares)) > 1 + _ROUNDING:
        row.report(f"the groups' shares sum to {total:g}, which is above 1.")
    if OTHER in groups and total < 1 - _ROUNDING:
        row.report(f"with '{OTHER}{SHARE}' given, the shares must sum to 1.")
    return shares


def _check_zones(path: Path, text: str, sources: Sources) -> None:
    """Count a large file's zones before its rows are parsed."""
    if len(text) < _LARGE:
        return
    if is_tntp(path, text):
        limits.ZONES.check(len(re.findall(r"(?im)^\s*origin\b", text)), path)
        return
    zones: set[str] = set()
    for *pair, trips in glance(path, text, _COLUMNS, sources):
        if trips.strip("0.,"):
            zones.update(pair)
            if len(zones) > limits.ZONES.most:
                limits.ZONES.check(len(zones), path, "The count stopped there.")


def _with_other(named: Mapping[str, Floats]) -> dict[str, Floats]:
    """The shares of the groups that make any trips, with the remainder as one more group."""
    if not named:
        return {}
    remainder = 1 - np.sum([*named.values()], axis=0)
    shares = {**named, OTHER: named.get(OTHER, np.where(remainder > _ROUNDING, remainder, 0.0))}
    return {group: share for group, share in shares.items() if share.any()}
