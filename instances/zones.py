"""Read the `zones` table: who lives where, and what there is to reach."""

from collections.abc import Container
from dataclasses import replace
from pathlib import Path

import numpy as np

from ..models import limits
from ..models.arrays import Floats
from ..models.case import NetworkParameters
from ..models.demand import OTHER, Demand
from ..models.errors import InputError, counted, examples
from ..models.globe import are_on_globe
from ..models.pairs import PairList
from ..models.zones import EVERYONE, Ring, Zones
from .census import census_areas, shares_by_area, tell_of_sharing, whole_of
from .nearness import near_links
from .network import NetworkFile
from .tables.headers import NO_COLUMN
from .tables.ids import with_zeros
from .tables.numbers import parse_number
from .tables.places import on_globe
from .tables.rows import Row, ask_about_blanks, by_id, points
from .tables.sources import Sources
from .tables.table import SHAPEFILE_LETTERS, Columns, read_table
from .zone_table import GROUP_COLUMN, ZONE_ALIASES, zone_rows

_COLUMNS = Columns(
    ("zone", "persons"),
    ("protected_persons", "amenities", "lon", "lat"),
    {
        **ZONE_ALIASES,
        **dict.fromkeys(("jobs", "employment", "emp"), "amenities"),
    },
    limits.ZONES,
    left_cut=("protected_",),
)
_WITH_A_CENSUS = replace(_COLUMNS, required=("zone",), optional=("persons", *_COLUMNS.optional))
_CENSUS = replace(_COLUMNS, required=("persons",), most_rows=None)
_ROUNDING = 1e-9


def read_zones(
    path: Path,
    sources: Sources,
    roads: NetworkFile,
    options: NetworkParameters,
    census: Path | None,
) -> Zones:
    listed, outlines = zone_rows(path, sources, _WITH_A_CENSUS if census else _COLUMNS)
    ids, network = roads.ids, roads.network
    for row in listed:
        row.id_in("zone", ids)
    unknown = (row for row in listed if row.text("zone") not in ids)
    padded = {row.line: own for row in unknown if (own := with_zeros(row.text("zone"), ids))}
    for row in (row for row in listed if row.line in padded and options.missing_zones == "pad"):
        row.cells["zone"] = padded[row.line]
    rows = by_id(listed, "zone")
    if absent := [zone for zone in rows if ids.get(zone) not in network.nodes]:
        people = sum(rows[zone].number("persons", 0.0) for zone in absent)
        summary = (
            f"{counted(len(absent), 'zone')} with {people:,.10g} persons are not in the network "
            f"({examples(absent)})"
        )
        if padded and options.missing_zones != "pad":
            summary += (
                f". The network has {examples(padded.values(), 2)}, so a spreadsheet has likely "
                "dropped the leading zeros. Put them back with --set missing_zones=pad"
            )
        if options.missing_zones == "drop":
            sources.warnings.append(f"{path}: {summary}. They were left out.")
        else:
            remedy = "Correct their ids, or leave them out with --set missing_zones=drop."
            rows[absent[0]].report(f"{summary}. {remedy}", "zone")
        rows = {zone: row for zone, row in rows.items() if ids.get(zone) in network.nodes}
    zones = _residents(path, sources, listed, outlines, rows, census)
    nodes, places = {zone: ids[zone] for zone in rows}, zones.places
    if options.crs and not are_on_globe(places):
        places = dict(on_globe(places, path, sources) or places)
    places = {
        zone: place
        for zone, node in nodes.items()
        if (place := places.get(zone) or network.coordinates.get(node))
    }
    zones = replace(zones, nodes=nodes, places=places)
    near, rule = near_links(network, zones, options.exposure_radius)
    if not any(near.values()) and "exposure_radius" not in options.model_fields_set:
        cause = "no road lies near any zone. Are `lon` and `lat` the right way round?"
        readings = {"exposure_radius=3000": "a wider reach", "exposure_radius=1000": "all is so"}
        sources.ask(path, cause, readings)
    return replace(zones, near=near, near_rule=rule)


def read_residents(path: Path, sources: Sources, ids: Container[str], census: Path | None) -> Zones:
    """Zones on no road network. Their ids are spelled as in `ids`."""
    listed, outlines = zone_rows(path, sources, _WITH_A_CENSUS if census else _COLUMNS)
    for row in listed:
        row.id_in("zone", ids)
    return _residents(path, sources, listed, outlines, by_id(listed, "zone"), census)


def _residents(
    path: Path,
    sources: Sources,
    listed: list[Row],
    outlines: list[list[Ring]],
    rows: dict[str, Row],
    census: Path | None,
) -> Zones:
    amenities = _amounts(rows, "amenities") if "amenities" in listed[0].cells else None
    if census is None:
        persons = _persons(path, sources, rows)
    else:
        features = read_table(census, sources, _CENSUS)
        kept_features, shapes = census_areas(features, ("persons", "amenities"))
        areas = {f"feature {feature.line - 1}": feature for feature in kept_features}
        shares = shares_by_area(census, shapes, list(rows.values()))
        by_area = _persons(census, sources, areas)
        sources.warnings.append(tell_of_sharing(census, shares, by_area[EVERYONE]))
        persons = {group: shares @ counts for group, counts in by_area.items()}
        if amenities is None and "amenities" in next(iter(areas.values())).cells:
            amenities = shares @ _amounts(areas, "amenities")
    if amenities is not None and not amenities.any():
        sources.report(f"{path}, column 'amenities'", "is 0 in every zone. Fill it in, or drop it.")
    rings = {
        row.text("zone"): outline for row, outline in zip(listed, outlines, strict=True) if outline
    }
    kept = {zone: rings[zone] for zone in rows if zone in rings}
    return Zones({row: row for row in rows}, persons, amenities, points(rows, "lon", "lat"), kept)


def _amounts(rows: dict[str, Row], column: str) -> Floats:
    """A zone that lists no amenities has none, and one with nobody in it has nobody of a group."""
    blank = [row for row in rows.values() if not row.has(column)]
    if column != "amenities":
        ask_about_blanks([row for row in blank if row.number("persons", 1.0)], column)
    elif blank:
        blank[0].warn(f"is blank in {counted(len(blank), 'zone')}, which have none.", column)
    return np.array([row.number(column, 0.0) for row in rows.values()])


def _complete_cut_names(rows: list[Row]) -> None:
    """A shapefile cuts `protected_persons` and `protected_share` alike, to ten letters."""
    first = rows[0]
    is_of_a_shapefile = first.path.suffix.lower() in (".shp", ".dbf", ".zip")
    for name in [cell for cell in first.cells if len(cell) == SHAPEFILE_LETTERS and "_" in cell]:
        group, _, cut = name.rpartition("_")
        kinds = [
            ending
            for ending in ("persons", "share", "percent")
            if ending.startswith(cut) and ending != cut
        ]
        if not (kinds and (is_of_a_shapefile or group == "protected")):
            continue
        try:
            numbers = np.array([parse_number(row.cells[name] or "0", row.decimal) for row in rows])
        except ValueError:
            continue
        if len(kinds) > 1 and numbers.max() > 100:
            kinds = ["persons"]
        elif "share" in kinds and numbers.max() <= 1 and (numbers % 1).any():
            kinds = ["share"]
        first.used.add(name)
        if len(kinds) > 1:
            key = first.sources.headers.keys_of(first.path)[0]
            readings = {f"columns.{key}.{group}_{kind}={name}": f"it held {kind}" for kind in kinds}
            readings[f"columns.{key}.{name}=none"] = "it is no group"
            first.ask("was cut to ten letters. What did it hold?", name, readings)
        for row in rows:
            row.cells.setdefault(f"{group}_{kinds[0]}", row.cells[name])


def _persons(path: Path, sources: Sources, rows: dict[str, Row]) -> dict[str, Floats]:
    everyone = _amounts(rows, "persons")
    if not everyone.any():
        sources.stop_if_problems()
        raise InputError(f"{path}: no zone of the network has any persons.")
    groups: dict[str, Floats] = {}
    first = next(iter(rows.values()))
    _complete_cut_names(list(rows.values()))
    # A count comes before a share of the same group.
    for column in sorted(first.cells, key=lambda name: not name.endswith("_persons")):
        if not (named := GROUP_COLUMN.fullmatch(column)) or named[1] in (
            EVERYONE,
            "total",
            *groups,
        ):
            continue
        group, persons = named[1], _amounts(rows, column)
        if whole := whole_of(list(rows.values()), column, persons, everyone):
            persons = persons / whole * everyone
        elif named[2] != "persons":
            first.report(f"holds {persons.max():g}, which is no share or percentage.", column)
        if named[2] != "persons" and group != "protected":
            remedy = sources.headers.remedy(path, column, NO_COLUMN)
            first.warn(f"was read as the group '{group}'. If it is no group, add {remedy}.", column)
        if over := np.array(list(rows))[persons > everyone * (1 + _ROUNDING)].tolist():
            rows[over[0]].report(
                f"the group is larger than `persons` in {counted(len(over), 'zone')} "
                f"({examples(over)}). A group is a part of its zone's persons: lower it, or raise "
                "`persons`.",
                column,
            )
        if persons.any():
            groups[group] = np.minimum(persons, everyone)
        else:
            sources.warnings.append(f"{path}: '{column}' is 0 in every zone, and was left out.")
    return with_the_rest(groups, everyone)


def with_the_rest(groups: dict[str, Floats], everyone: Floats) -> dict[str, Floats]:
    """With `other` and `everyone`. Where groups overlap, the others are those not in the first."""
    if groups and OTHER not in groups:
        rest = everyone - sum(groups.values())
        if (rest < -_ROUNDING * everyone).any():
            rest = everyone - groups.get("protected", next(iter(groups.values())))
        if (rest > _ROUNDING * everyone).any():
            groups[OTHER] = np.maximum(rest, 0)
    return groups | {EVERYONE: everyone}


def with_zones(demand: Demand, zones: Zones, path: Path, sources: Sources) -> Demand:
    """Where the demand has no share of its own for a group, the origin zone's is used."""
    place = {node: at for at, node in enumerate(zones.nodes.values())}
    pairs = PairList.of(demand.pairs)
    origins = pairs.numbered(place)[0]
    everyone = zones.persons[EVERYONE]
    shares = {group: share for group, share in demand.shares.items() if group != OTHER}
    wanted = [group for group in zones.persons if group not in (EVERYONE, OTHER, *shares)]
    rest, overlapping = 1 - sum(shares.values(), np.zeros(len(origins))), []
    for group in sorted(wanted, key=lambda name: name != "protected"):
        by_zone = zones.persons[group] / np.where(everyone > 0, everyone, 1)
        share = np.where(origins >= 0, by_zone[origins], 0.0)
        if (share > rest + _ROUNDING).any():
            overlapping.append(group)
        elif share.any():
            shares[group], rest = share, rest - share
    if overlapping:
        sources.warnings.append(
            f"{path}: the groups {examples(overlapping)} overlap the others, so they have "
            "measures of access and exposure, but no share of the trips."
        )
    if unlisted := [end for end in pairs.ends if end not in place]:
        trips = demand.trips[origins < 0].sum()
        sources.warnings.append(
            f"{path}: lacks {counted(len(unlisted), 'place')} where trips start or end "
            f"({examples(unlisted)}), from which {trips:,.0f} trips set out. They count as having "
            "no persons or amenities. Add a row for each, with 0 if that is so."
        )
    if shares and (rest > _ROUNDING).any():
        shares[OTHER] = np.where(rest > _ROUNDING, rest, 0.0)
    return replace(demand, shares=shares or demand.shares, zones=zones)
