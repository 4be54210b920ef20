"""A GMNS folder as rows of standard links, and what the network needs beside them."""

from dataclasses import replace
from pathlib import Path

from ....models import limits
from ....models.case import NetworkParameters
from ....models.errors import counted
from ....models.globe import METRES, Places, are_on_globe, look_like_degrees
from ....models.network import Network
from ...directions import BOTH, sides_of
from ...link_types import LinkTypes, type_of
from ...tables.places import on_globe
from ...tables.rows import Row, by_id, points
from ...tables.sources import Sources
from ...tables.table import Columns
from ..osm import read_osm_values, unit_shown
from . import filling
from .folder import Folder
from .periods import Period, is_closed_now
from .segments import with_segments
from .turns import read_turn_times
from .units import Units, check_times, read_units, spans
from .uses import Uses
from .zones import Zoning

_LINKS = Columns(
    ("from_node_id", "to_node_id"),
    ("link_id", "directed", "length", "capacity", "lanes", "free_speed", "toll", "allowed_uses"),
    {
        f"{prefix}{spelling}{suffix}": column
        for column, spellings in {
            "vdf_fftt": ("fftt", "free_flow_time"),
            "vdf_cap": ("cap", "capacity"),
            "vdf_alpha": ("alpha",),
            "vdf_beta": ("beta",),
            "toll": ("toll", "toll_auto", "tollauto"),
        }.items()
        for spelling in spellings
        for prefix in ("vdf_", "vdf")
        for suffix in ("", "1", "_1")
    },
    limits.LINKS,
)
_NODES = Columns(("node_id",), ("x_coord", "y_coord", "zone_id"), most_rows=limits.NODES)
_CONFIG = Columns((), ("long_length", "short_length", "speed", "crs"))
_BY_TYPE = {
    "capacity": "vdf_cap",
    "b": "vdf_alpha",
    "power": "vdf_beta",
    "free_speed": "free_speed",
}
_PLURALS = {"mile": "miles", "kilometer": "km", "foot": "feet", "meter": "metres"}


class Gmns:
    def __init__(
        self, path: Path, sources: Sources, options: NetworkParameters, types: LinkTypes | None
    ) -> None:
        self._folder = folder = Folder(path, sources, options)
        self.rows = folder.table("link", _LINKS)
        nodes = by_id(folder.table("node", _NODES), "node_id")
        config = next(iter(folder.optional("config", _CONFIG)), None)
        folder.note_files()
        self._period = Period(folder)
        self._period.apply("link_tod", self.rows, ("link_id",))
        for row in self.rows:
            for end in ("from_node_id", "to_node_id"):
                if row.id_in(end, nodes) not in nodes:
                    row.report(f"unknown node '{row.text(end)}': it is not in node.csv.", end)
        self._uses = Uses(folder, self.rows)
        roads = self._uses.open_to_cars([row for row in self.rows if not is_closed_now(row)])
        stated = points(nodes, "x_coord", "y_coord")
        self.places, is_on_globe = _placed(folder, config, stated)
        stated_unit = options.speed_unit or (config and config.cell("speed").lower())
        if (shown := unit_shown(roads, "free_speed")) and not stated_unit:
            options = options.model_copy(update={"speed_unit": shown})
            folder = replace(folder, options=options)
        is_mph = (stated_unit or shown) in ("mph", "mi/h")
        read_osm_values(roads, "free_speed", "mph" if is_mph else "kph")
        self.units = read_units(folder, config, roads, self.places, is_on_globe)

        filling.fill_lanes(roads)
        filling.total_capacities(roads, options)
        if types is not None:
            roads = types.fill(roads, _BY_TYPE, options)
        filling.fill_capacities(roads, options)
        filling.fill_speeds(roads, options)
        unit = METRES[self.units.length] if is_on_globe and self.units.length else None
        filling.fill_lengths(roads, spans(roads, self.places, is_on_globe), unit)
        check_times(folder, roads, self.units)

        roads = with_segments(folder, self._period, roads, config, self.units, self._uses)
        two_way = _two_way(roads, options)
        self.links = [
            link for row in roads for link in _links(row, self.units, row.line in two_way)
        ]
        self.zoning = Zoning(folder, nodes, roads, stated)

    def completed(self, network: Network) -> Network:
        """The network of these links, with its centroids and turns."""
        ids = {row.cell("link_id") for row in self.rows}
        return replace(
            network,
            centroids=self.zoning.centroids(network),
            coordinates=dict(self.places),
            time_unit="minutes",
            length_unit=_PLURALS.get(self.units.length or "", ""),
            turn_times=read_turn_times(self._folder, self._period, network, ids, self._uses),
        )


def _placed(folder: Folder, config: Row | None, places: Places) -> tuple[Places, bool]:
    """The nodes' places, and whether they are longitudes and latitudes."""
    stated = config.cell("crs") if config else ""
    place = config.place("crs") if config and not folder.options.crs else folder.path / "node.csv"
    converted = on_globe(places, place, folder.sources, stated) if places else None
    if converted is not None and are_on_globe(converted):
        return converted, True
    return places, look_like_degrees(places)


def _two_way(rows: list[Row], options: NetworkParameters) -> set[int]:
    """The lines of the links that stand for both directions."""
    ends = "from_node_id", "to_node_id"
    if not rows or "directed" in rows[0].cells:
        sides = sides_of(rows, "directed", ends, options.directed) if rows else []
        return {row.line for row, own in zip(rows, sides, strict=True) if own == BOTH}
    listed = {tuple(map(row.text, ends)) for row in rows}
    flagged = [
        row
        for row in rows
        if row.cell("dir_flag") in ("0", "2") and tuple(map(row.text, ends[::-1])) not in listed
    ]
    if flagged and options.directed is None:
        flagged[0].ask(
            f"some programs read this as two-way, on {counted(len(flagged), 'link')}, and the "
            "file has no `directed` column.",
            "dir_flag",
            {"directed=true": "they are one-way", "directed=false": "they are two-way"},
        )
    return {row.line for row in flagged if options.directed is False}


def _links(row: Row, units: Units, is_two_way: bool) -> list[Row]:
    minutes = units.minutes(row)
    numbers = {
        "capacity": row.number("vdf_cap", 0.0),
        "free_flow_time": minutes,
        "length": row.number("length", minutes),
        "b": row.number("vdf_alpha", 0.15),
        "power": row.number("vdf_beta", 4.0),
        "toll": row.number("toll", 0.0),
    }
    cells = {column: repr(number) for column, number in numbers.items()}
    cells["facility_type"] = type_of(row)
    name = row.cell("link_id")
    tail, head = row.text("from_node_id"), row.text("to_node_id")
    directions = [(name, tail, head), (name and f"{name}_reverse", head, tail)][: 1 + is_two_way]
    return [
        Row(row.sources, row.path, row.line, cells | {"link": name, "from": tail, "to": head})
        for name, tail, head in directions
    ]
