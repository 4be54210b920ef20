"""Capacities, delay curves and speeds by facility type."""

import re
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

from ..models.case import NetworkParameters
from ..models.errors import counted, examples
from .tables.ids import spelled_as_in
from .tables.rows import Row, by_id, lines_of
from .tables.sources import Sources
from .tables.table import Columns, read_table

_COLUMNS = Columns(
    ("facility_type",),
    ("capacity", "b", "power", "free_speed"),
    {
        **dict.fromkeys(("link_type", "type"), "facility_type"),
        **dict.fromkeys(("lane_capacity", "capacity_per_lane"), "capacity"),
        **dict.fromkeys(("alpha", "vdf_alpha"), "b"),
        **dict.fromkeys(("beta", "vdf_beta"), "power"),
        "speed": "free_speed",
    },
)
_TYPE_COLUMNS = ("facility_type", "link_type_name", "link_type", "type")
_CONNECTOR = re.compile("connector|centroid")


def type_of(link: Row) -> str:
    return next((link.cells[name].casefold() for name in _TYPE_COLUMNS if link.has(name)), "")


def is_connector(link: Row) -> bool:
    return _CONNECTOR.search(type_of(link)) is not None


@dataclass(frozen=True)
class LinkTypes:
    path: Path
    sources: Sources
    figures: dict[str, dict[str, float]]
    replaces: bool

    @classmethod
    def read(cls, path: Path, sources: Sources, options: NetworkParameters) -> "LinkTypes":
        rows = read_table(path, sources, _COLUMNS)
        for row in rows:
            row.cells["facility_type"] = row.text("facility_type").casefold()
        figures = {
            name: {column: row.number(column) for column in _COLUMNS.optional if row.has(column)}
            for name, row in by_id(rows, "facility_type").items()
        }
        if not any(figures.values()):
            sources.report(path, f"gives none of {', '.join(_COLUMNS.optional)}.")
        return cls(path, sources, figures, options.own_figures == "replace")

    def fill(
        self, links: list[Row], columns: Mapping[str, str], options: NetworkParameters
    ) -> list[Row]:
        """Give the links what they lack. `columns` names the links' column for each figure."""
        kept, unknown = [], []
        for link in links:
            figures = self.figures.get(spelled_as_in(self.figures, type_of(link)))
            if figures is None:
                unknown.append(link)
                continue
            for name in figures.keys() & columns.keys():
                figure = figures[name] * (_lanes(link, figures) if name == "capacity" else 1)
                own = link.number(columns[name]) if link.has(columns[name]) else None
                if self.replaces or own is None or (name == "capacity" and not own):
                    link.put(columns[name], figure)
                elif abs(own - figure) > 1e-6 * own and name != "free_speed":
                    kept.append(link)
        if kept and options.own_figures is None:
            kept[0].warn(
                f"{counted(len(set(map(id, kept))), 'link', 'keep')} figures of their own that "
                f"differ from those in {self.path.name} ({lines_of(kept)}). To use the types' "
                "figures, add --set own_figures=replace."
            )
        dropped = set(map(id, self._without_figures(unknown, columns["capacity"], options)))
        return [link for link in links if id(link) not in dropped]

    def _without_figures(
        self, unknown: list[Row], capacity: str, options: NetworkParameters
    ) -> list[Row]:
        """Say what becomes of the links of unknown types. Returns those to leave out."""

        def named(links: list[Row]) -> str:
            counts = Counter(type_of(link) for link in links)
            types = examples(f"'{name}' on {count:,}" for name, count in counts.items())
            return (
                f"{counted(len(links), 'link', 'have')} a facility type that {self.path.name} "
                f"lacks ({types}; {lines_of(links)})"
            )

        own = [link for link in unknown if link.number(capacity, 0.0)]
        bare = [row for row in unknown if not (row.number(capacity, 0.0) or is_connector(row))]
        laneless = [link for link in bare if not link.number("lanes", 1.0)]
        if own:
            own[0].warn(f"{named(own)}. They keep their own figures. Add a row for each type.")
        if options.zero_capacity != "refuse":
            return []
        if roads := [link for link in bare if link.number("lanes", 1.0)]:
            roads[0].report(
                f"{named(roads)}, and no capacity. Add a row for each type, or leave them out "
                "with --set zero_capacity=drop."
            )
        if laneless:
            laneless[0].warn(
                f"{named(laneless)}, and no lanes or capacity, so they were left out. To keep "
                "them, add a row for each type, or --set zero_capacity=unlimited."
            )
        return bare


def _lanes(link: Row, figures: dict[str, float]) -> float:
    """A link that never congests, as a connector, needs no lanes."""
    needs_none = is_connector(link) or figures.get("b") == 0
    return link.number("lanes", 1.0) or float(needs_none)
