"""Read trips from TNTP, OMX, a list or a matrix, and check them against the network."""

import math
import re
from collections.abc import Container, Iterable, Mapping
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from ..models import limits
from ..models.arrays import Floats
from ..models.case import NetworkParameters
from ..models.demand import OTHER, Demand
from ..models.errors import InputError, as_meant, examples
from ..models.network import Network, without_route
from ..models.pairs import Pair
from .formats.omx import read_omx
from .formats.tntp import TntpFile, is_tntp
from .network import NetworkFile
from .tables.rows import Row
from .tables.sources import Sources, split_part
from .tables.table import Columns, glance, parse_list_or_matrix, table_text

_COLUMNS = Columns(
    ("origin", "destination", "trips"),
    ("protected_share",),
    {
        **dict.fromkeys(("o_zone_id", "orig_taz", "from"), "origin"),
        **dict.fromkeys(("d_zone_id", "dest_taz", "to"), "destination"),
        **dict.fromkeys(("volume", "total", "demand"), "trips"),
    },
)
_SHARE = "_share"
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


@dataclass
class _Tally:
    """The rows of one file, summed by pair."""

    groups: list[str]
    trips: dict[Pair, float] = field(default_factory=dict)
    group_trips: dict[Pair, list[float]] = field(default_factory=dict)
    lines: dict[Pair, int] = field(default_factory=dict)
    repeated_lines: list[int] = field(default_factory=list)
    within_zones: float = 0.0

    def add(self, row: Row, pair: Pair, trips: float) -> None:
        if pair[0] == pair[1]:
            self.within_zones += trips
            return
        if pair in self.trips:
            self.repeated_lines.append(row.line)
        self.lines.setdefault(pair, row.line)
        self.trips[pair] = self.trips.get(pair, 0.0) + trips
        if self.groups:
            shares = [row.number(group + _SHARE, most=1) for group in self.groups]
            if (total := sum(shares)) > 1 + _ROUNDING:
                row.report(f"the groups' shares sum to {total:g}, which is above 1.")
            if OTHER in self.groups and total < 1 - _ROUNDING:
                row.report(f"with '{OTHER}{_SHARE}' given, the shares must sum to 1.")
            earlier = self.group_trips.get(pair) or [0.0] * len(shares)
            self.group_trips[pair] = [
                had + trips * it for had, it in zip(earlier, shares, strict=True)
            ]


def read_demand(path: Path, sources: Sources, ends: TripEnds, options: NetworkParameters) -> Demand:
    tally = _read_tally(path, sources, ends, options)
    if tally.within_zones:
        sources.warnings.append(
            f"{path}: {tally.within_zones:,.10g} trips start and end in one zone. "
            "They use no link, and no figure counts them."
        )
    if tally.repeated_lines:
        sources.warnings.append(
            f"{path}: {len(tally.repeated_lines):,} row(s) repeat an earlier pair (lines "
            f"{examples(tally.repeated_lines)}). Their trips were added together."
        )
    limits.ZONES.check(len({node for pair in tally.trips for node in pair}), path)
    if ends.network and (stranded := without_route(ends.network, tally.trips)):
        summary = (
            f"{len(stranded):,} pair(s) with {sum(tally.trips[pair] for pair in stranded):,.10g} "
            f"trips have no route on the existing network ({examples(map(' to '.join, stranded))})"
        )
        if options.no_route == "drop":
            sources.warnings.append(f"{path}: {summary}. They were left out.")
        else:
            sources.report(
                f"{path}, line {tally.lines[stranded[0]]}",
                f"no route leads from {stranded[0][0]} to {stranded[0][1]}. {summary}. Add the "
                "missing links, or leave these trips out with --set no_route=drop.",
            )
        for pair in stranded:
            del tally.trips[pair]
            tally.group_trips.pop(pair, None)
    if not tally.trips:
        sources.stop_if_problems()
        raise InputError(f"{path}: has no trips between different nodes.")
    trips = np.array(list(tally.trips.values()))
    return Demand(tuple(tally.trips), trips, _shares(tally, trips)).scaled(options.demand_scale)


def _read_tally(path: Path, sources: Sources, ends: TripEnds, options: NetworkParameters) -> _Tally:
    ids, nodes, keep_unknown = ends.ids, ends.nodes, options.no_route == "drop"
    spellings = {as_meant(name): name for name in ids}

    def tallied(rows: Iterable[Row], groups: list[str]) -> _Tally:
        tally = _Tally(groups)
        for row in rows:
            if trips := row.number("trips"):
                pair = node(row, "origin"), node(row, "destination")
                if keep_unknown or (pair[0] in nodes and pair[1] in nodes):
                    tally.add(row, pair, trips)
        named = {end for pair in tally.trips for end in pair} & ends.stations
        if ends.has_own_ids and named:
            sources.warnings.append(
                f"{path}: {len(named):,} id(s) are not zones, and were read as the nodes of "
                f"external stations: {examples(sorted(named))}."
            )
        return tally

    def node(row: Row, column: str) -> str:
        name = row.id_in(column, ids)
        found = ids.get(name, f"zone {name}" if ends.has_own_ids else name)
        if found not in nodes and not keep_unknown:
            twin = spellings.get(as_meant(name), name)
            hint = f" Ids are text, so '{twin}' is another." if twin != name else ""
            if ends.has_own_ids and name in nodes:
                hint = " If the demand names nodes, add --set demand_ids=nodes."
            row.report(
                f"unknown {'zone' if ends.are_zones else 'node'} '{name}': {ends.why_unknown}."
                f"{hint} Correct it, or leave such trips out with --set no_route=drop.",
                column,
            )
        return found

    if split_part(path)[0].suffix.lower() == ".omx":
        return tallied(read_omx(path, sources, ids, options.omx_lookup), [])
    text = table_text(path, sources, _COLUMNS, or_matrix=True)
    _check_zones(path, text)
    if not is_tntp(path, text):
        rows = parse_list_or_matrix(path, text, sources, _COLUMNS)
        columns = rows[0].cells if rows else ()
        return tallied(
            rows, [name.removesuffix(_SHARE) for name in columns if name.endswith(_SHARE)]
        )
    file = TntpFile.parse(path, text, sources)
    tally = tallied(file.trips(), [])
    total = sum(tally.trips.values()) + tally.within_zones
    stated = file.number("TOTAL OD FLOW", total)
    if not math.isclose(stated, total, rel_tol=1e-5, abs_tol=0.5):
        sources.warnings.append(
            f"{path}: the header counts {stated:,.1f} trips, but the file has {total:,.1f}."
        )
    return tally


def _check_zones(path: Path, text: str) -> None:
    """Count a large file's zones before its rows are parsed."""
    if len(text) < _LARGE:
        return
    if is_tntp(path, text):
        limits.ZONES.check(len(re.findall(r"(?im)^\s*origin\b", text)), path)
        return
    zones: set[str] = set()
    for *pair, trips in glance(path, text, _COLUMNS):
        if trips.strip("0.,"):
            zones.update(pair)
            if len(zones) > limits.ZONES.most:
                limits.ZONES.check(len(zones), path, "The count stopped there.")


def _shares(tally: _Tally, trips: Floats) -> dict[str, Floats]:
    """The shares of the groups that make any trips, with the remainder as one more group."""
    if not tally.groups:
        return {}
    named = np.array(list(tally.group_trips.values())).T / trips
    remainder = 1 - named.sum(axis=0)
    shares = dict(zip(tally.groups, named, strict=True))
    shares.setdefault(OTHER, np.where(remainder > _ROUNDING, remainder, 0.0))
    return {group: share for group, share in shares.items() if share.any()}
