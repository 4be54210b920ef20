"""Which links and movements are open to cars."""

import re
from collections import Counter

from ....models.errors import counted, examples
from ...tables.rows import Row, lines_of
from ...tables.table import Columns
from .folder import Folder

_CARS = {
    "auto", "autos", "automobile", "car", "cars", "sov", "drive", "driving", "motorcar",
    "motor_vehicle", "passenger_car", "vehicle", "general", "da",
}  # fmt: skip
_OTHERS = {
    "walk", "ped", "pedestrian", "foot", "bike", "bicycle", "cycle", "scooter", "wheelchair", "bus",
    "transit", "brt", "trolleybus", "rail", "railway", "light_rail", "heavy_rail", "commuter_rail",
    "tram", "subway", "ferry", "truck", "freight", "hgv", "taxi", "tnc", "emergency", "parking",
    "shoulder", "aeroway", "motorcycle", "hov", "hov2", "hov2+", "hov3", "hov3+", "none",
}  # fmt: skip
# One letter for each mode: auto, bike, car, pedestrian, transit and walk.
_LETTERS, _CAR_LETTERS = set("abcptw"), {"a", "c"}


def _words(cell: str) -> set[str]:
    words: set[str] = set()
    for part in re.split(r"[,;|/]", cell.lower().strip("[]{}")):
        joined = re.sub(r"[\s-]+", "_", part.strip(" '\""))
        words |= {joined} if joined in _CARS | _OTHERS else set(part.strip(" '\"").split())
    return words


class Uses:
    def __init__(self, folder: Folder, links: list[Row]) -> None:
        self._groups = {
            row.text("use_group").lower(): _words(row.cells["uses"])
            for row in folder.optional("use_group", Columns(("use_group", "uses")))
        }
        self._opened: dict[str, set[str]] = {}
        given = folder.options.car_uses
        self._is_stated = given is not None
        self._cars = {"all", "any", *(_CARS if given is None else map(str.lower, given))}
        words = {
            word for cell in {link.cell("allowed_uses") for link in links} for word in _words(cell)
        }
        self._is_in_letters = bool(words) and all(
            len(word) == len(set(word) & _LETTERS) and word not in self._groups for word in words
        )
        if self._is_in_letters and given is None:
            self._cars |= _CAR_LETTERS

    def allows_cars(self, row: Row) -> bool:
        uses = self._uses(row)
        return not uses or bool(uses & self._cars or self._unknown(uses))

    def open_to_cars(self, links: list[Row]) -> list[Row]:
        if closed := [row for row in links if not self.allows_cars(row)]:
            cells = examples(dict.fromkeys(repr(row.cells["allowed_uses"]) for row in closed))
            how = " Each letter was read as a mode, with c or a for cars." * self._is_in_letters
            closed[0].sources.warnings.append(
                f"{closed[0].path}: {counted(len(closed), 'link', 'do')} not allow cars: "
                f"left out ({lines_of(closed)}). They allow {cells}.{how}"
            )
        doubtful = [link for link in links if self._unknown(self._uses(link))]
        if doubtful:
            counts = Counter(
                use for row in doubtful for use in sorted(self._unknown(self._uses(row)))
            )
            known = sorted(self._cars & set().union(*self._opened.values())) or ["auto"]
            doubtful[0].ask(
                f"{counted(len(doubtful), 'link', 'allow')} only uses that are not known "
                f"({examples(map(repr, counts))}; {lines_of(doubtful)}).",
                "allowed_uses",
                {
                    f"car_uses={','.join(known)}": "they are closed to cars",
                    f"car_uses={','.join([*known, *counts])}": "they are open",
                },
            )
        return [row for row in links if self.allows_cars(row)]

    def _unknown(self, uses: set[str]) -> set[str]:
        if self._is_stated or self._is_in_letters or uses & self._cars:
            return set()
        return uses - _OTHERS - self._groups.keys()

    def _uses(self, row: Row) -> set[str]:
        """The row's uses, with the members of each group among them."""
        cell = row.cell("allowed_uses")
        if cell not in self._opened:
            uses = {cell.lower()} if cell.lower() in self._groups else _words(cell)
            if self._is_in_letters:
                uses |= set("".join(uses))
            while more := {member for use in uses for member in self._groups.get(use, ())} - uses:
                uses |= more
            self._opened[cell] = uses
        return self._opened[cell]
