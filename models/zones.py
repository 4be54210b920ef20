"""People and amenities by zone."""

from dataclasses import dataclass, field
from typing import TypeAlias

from .arrays import Floats
from .frozen import Frozen

EVERYONE = "everyone"

Ring: TypeAlias = list[tuple[float, float]]


@dataclass(frozen=True, eq=False)
class Zones(Frozen):
    # Each zone's node.
    nodes: dict[str, str]
    # By zone. The groups may overlap, and `everyone` is one of them.
    persons: dict[str, Floats]
    # None if the table has none.
    amenities: Floats | None
    places: dict[str, tuple[float, float]] = field(default_factory=dict)
    outlines: dict[str, list[Ring]] = field(default_factory=dict)
    # For each zone, the length of each link that counts as near it, and that rule in words.
    near: dict[str, dict[str, float]] = field(default_factory=dict)
    near_rule: str = ""

    @property
    def measures(self) -> list[str]:
        """The names of the metrics that the zones give."""
        access = [f"access_{name}" for name in (*self.persons, "gini", "palma")]
        return [
            *access * (self.amenities is not None),
            *(f"exposure_{group}" for group in self.persons),
        ]
