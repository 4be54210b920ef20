"""Trips between pairs of nodes, and who makes them."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

from .arrays import Floats
from .frozen import Frozen
from .pairs import Pair, as_sized
from .zones import Zones

# The group of travellers that no share column covers.
OTHER = "other"


@dataclass(frozen=True, eq=False)
class Demand(Frozen):
    """Each pair stands once, joins two different nodes and has some trips."""

    pairs: Sequence[Pair]
    trips: Floats
    # Each population group's share of each pair's trips. A pair's shares sum to 1.
    shares: dict[str, Floats] = field(default_factory=dict)
    # Who lives where the trips start, if the case says.
    zones: Zones | None = None
    is_synthetic: bool = False
    # Money for a unit of time, for each group that makes trips. Empty where tolls weigh alike.
    values_of_time: dict[str, float] = field(default_factory=dict)
    # What a vehicle of each group counts for in congestion, in cars. Empty where all are cars.
    pce: dict[str, float] = field(default_factory=dict)

    def __post_init__(self) -> None:
        object.__setattr__(self, "pairs", as_sized(self.pairs))

    def scaled(self, factor: float) -> "Demand":
        return replace(self, trips=self.trips * factor)
