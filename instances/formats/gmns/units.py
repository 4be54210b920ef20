"""The units of lengths and speeds: as stated, and as the coordinates show them."""

import math
from dataclasses import dataclass
from statistics import median

import numpy as np

from ....models.arrays import Floats
from ....models.globe import METRES, Places, metres_between
from ...tables.rows import Row, lines_of
from .folder import Folder

_LENGTH_UNITS = {
    **dict.fromkeys(("mile", "miles", "mi"), "mile"),
    **dict.fromkeys(("kilometer", "kilometers", "kilometre", "kilometres", "km"), "kilometer"),
    **dict.fromkeys(("foot", "feet", "ft"), "foot"),
    **dict.fromkeys(("meter", "meters", "metre", "metres", "m"), "meter"),
}
_METRES_PER_HOUR = {
    **dict.fromkeys(("mph", "mi/h"), METRES["mile"]),
    **dict.fromkeys(("kph", "kmph", "kmh", "km/h", "km/hr"), 1000.0),
    "m/s": 3600.0,
}
_SHORT = ("foot", "meter")
# Half of all links taking longer than this means that the length unit is wrong.
_PLAUSIBLE_MINUTES = 60


@dataclass(frozen=True)
class Units:
    # None where only this is known: that lengths and speeds agree.
    length: str | None
    hours_per_unit: float

    def minutes(self, link: Row) -> float:
        if link.has("vdf_fftt"):
            return link.number("vdf_fftt", finite=False)
        return self.minutes_at(link.number("length"), link.number("free_speed"))

    def minutes_at(self, length: float, speed: float) -> float:
        return length * (60 * self.hours_per_unit / speed) if speed else math.inf


def spans(links: list[Row], places: Places, is_on_globe: bool) -> Floats:
    """The straight line between each link's ends: in metres on the globe. NaN where unknown."""
    nowhere = math.nan, math.nan
    starts, ends = (
        np.array([places.get(link.text(end), nowhere) for link in links]).reshape(-1, 2)
        for end in ("from_node_id", "to_node_id")
    )
    return metres_between(starts, ends) if is_on_globe else np.hypot(*(starts - ends).T)


def read_units(
    folder: Folder, config: Row | None, links: list[Row], places: Places, is_on_globe: bool
) -> Units:
    options = folder.options
    length = options.length_unit or _stated(config, "long_length", _LENGTH_UNITS)
    length = length and _LENGTH_UNITS[length]
    speed = options.speed_unit or _stated(config, "speed", _METRES_PER_HOUR)
    timed = [link for link in links if not link.has("vdf_fftt") and link.number("length", 0.0)]
    ratios = spans(timed, places, is_on_globe) / [link.number("length") for link in timed]
    ratios = ratios[ratios > 0]
    if options.length_unit is None and len(ratios):
        if is_on_globe:
            length = _checked(timed[0], length, speed, _shown(ratios))
        elif length not in _SHORT:
            _check_against_a_projection(timed[0], ratios, places)
    if length is None:
        return Units(None, 1.0)
    return Units(length, METRES[length] / _METRES_PER_HOUR[speed or _usual_speed(length)])


def short_unit(config: Row | None, units: Units) -> str | None:
    """That of a segment's ends. By default it is of the same system as the links' lengths."""
    if stated := _stated(config, "short_length", _LENGTH_UNITS):
        return _LENGTH_UNITS[stated]
    return units.length and ("meter" if units.length in ("meter", "kilometer") else "foot")


def _stated(
    config: Row | None, column: str, known: dict[str, str] | dict[str, float]
) -> str | None:
    if config is None or not config.has(column):
        return None
    config.cells[column] = config.cells[column].lower()
    return config.choice(column, "unit", known)


def _usual_speed(length: str) -> str:
    return "kph" if length in ("meter", "kilometer") else "mph"


def _shown(ratios: Floats) -> str | None:
    """The unit in which most links are as long as their straight line, or a little longer."""
    for unit, metres in METRES.items():
        if np.mean((ratios >= 0.7 * metres) & (ratios <= 1.06 * metres)) >= 0.6:
            return unit
    is_short = np.mean((ratios > 0.1) & (ratios < 1.5)) >= 0.8
    return ("meter" if np.median(ratios) > 0.4 else "foot") if is_short else None


def _checked(link: Row, stated: str | None, speed: str | None, shown: str | None) -> str | None:
    if shown is None or shown == stated:
        return stated
    cause = f"the nodes' coordinates show that the unit of length is the {shown}"
    if stated is not None:
        readings = {f"length_unit={shown}": "as they show", f"length_unit={stated}": "as it says"}
        link.ask(f"config.csv says {stated}, but {cause}.", "length", readings)
    elif shown == "meter" and not speed and "osm_way_id" not in link.cells:
        # Programs that write metres differ in this. That of osm2gmns is km/h.
        readings = {"speed_unit=kph": "km an hour", "speed_unit=mph": "miles an hour"}
        link.ask(f"{cause}, and nothing says that of the speeds.", "free_speed", readings)
    elif shown in _SHORT:
        link.warn(f"{cause}. Speeds were read in {speed or _usual_speed(shown)}.", "length")
    return shown


def _check_against_a_projection(link: Row, ratios: Floats, places: Places) -> None:
    """Coordinates this large are metres or feet."""
    is_large = max(abs(coordinate) for place in places.values() for coordinate in place) > 20_000
    if is_large and 0.2 < np.median(ratios) < 3.5:
        link.ask(
            "the lengths are of the size of the steps between the nodes' coordinates, so they "
            "look like metres or feet.",
            "length",
            {"length_unit=meter": "metres", "length_unit=foot": "feet"},
        )


def check_times(folder: Folder, links: list[Row], units: Units) -> None:
    """For networks whose coordinates cannot tell."""
    timed = [(link, units.minutes(link)) for link in links if not link.has("vdf_fftt")]
    finite = [minutes for _, minutes in timed if minutes < math.inf]
    if folder.options.length_unit is None and finite and median(finite) > _PLAUSIBLE_MINUTES:
        slow = [link for link, minutes in timed if minutes > _PLAUSIBLE_MINUTES]
        slow[0].ask(
            f"{len(slow):,} of {len(timed):,} links take over an hour at free speed "
            f"({lines_of(slow)}), so the length unit looks wrong.",
            "length",
            {
                f"length_unit={unit}": "if that is true"
                for unit in ("foot", "meter", units.length)
                if unit
            },
        )
