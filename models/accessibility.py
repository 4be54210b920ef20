"""The inputs of `road-accessibility`."""

from dataclasses import dataclass
from typing import Annotated, Any, NamedTuple

from pydantic import Field, field_validator

from .case import DisparityParameters, Names, NonNegative, Positive, Share
from .errors import unknown
from .network import Network
from .pairs import Pair

# Each measure, and whether more of it is better (1) or worse (-1).
MEASURES = {"accessibility": 1, "lowest": 1, "gini": -1, "theil": -1}
# The road type of a link that is not built.
NO_ROAD = "none"


class AccessibilityParameters(DisparityParameters):
    """The parameters of `road-accessibility`."""

    equity: str = "none"
    """`none`, or any of the measures `lowest`, `gini` and `theil`, with commas between."""
    equity_weight: Share = 0.5
    """The weight of equity in the objective, from 0 to 1."""
    budget: NonNegative | None = None
    """The most that the upgrades may cost."""
    beta: Positive = 1.25
    """Access falls with travel cost as cost^−beta."""
    distance_cost: NonNegative = 0.68
    """The minutes that a unit of length is worth."""
    scale: Positive = 1.0
    """A factor on all access."""
    lowest_share: Annotated[float, Field(gt=0, le=1)] = 0.2
    """The share of the centres that `lowest` counts."""
    lowest_by_population: bool = False
    """Whether `lowest` weighs centres by population, as the paper's equation 9 does."""
    gravity_constant: Positive | None = None
    """The gravity model's factor on trips. Giving it turns the limits `service_flow` on."""
    regions: Names | None = None
    """The valid names of regions, to catch a misspelt one."""
    scales: dict[str, tuple[float, float]] = {}
    """The values of a measure that count as 0 and as 1, as in `{gini = [0.25, 0.21]}`. Those that
    are left out are solved for."""

    @field_validator("equity", mode="before")
    @classmethod
    def _names_measures(cls, given: Any) -> str:
        names = given if isinstance(given, list | tuple) else str(given).split(",")
        names = list(dict.fromkeys(str(name).strip() for name in names)) or ["none"]
        for name in names:
            if name not in ("lowest", "gini", "theil") and names != ["none"]:
                raise ValueError(unknown("measure", name, ("none", "lowest", "gini", "theil"))[:-1])
        return ",".join(names)

    @field_validator("scales")
    @classmethod
    def _scales_run_upward(
        cls, scales: dict[str, tuple[float, float]]
    ) -> dict[str, tuple[float, float]]:
        for name, (zero, one) in scales.items():
            if MEASURES.get(name, 0) * (one - zero) <= 0:
                raise ValueError(f"'{name}' must name a measure, and run from worse to better")
        return scales

    @property
    def measures(self) -> tuple[str, ...]:
        return () if self.equity == "none" else tuple(self.equity.split(","))


class Centre(NamedTuple):
    population: float
    region: str


class RoadType(NamedTuple):
    speed: float
    max_flow: float | None


@dataclass(frozen=True)
class Accessibility:
    """The data of `road-accessibility`.

    - `network`: each link stands once, and is travelled both ways.
    - `centres`: the `population` and `region` of each place with people. Other nodes are junctions.
    - `road_types`: each one's `speed` and `max_flow`. `existing` has each link's type today.
    - `choices`: for each link, what it costs to make it each type that it may have.
    - `pairs`: the pairs of centres that some plan joins, each in one direction.
    """

    network: Network
    centres: dict[str, Centre]
    road_types: dict[str, RoadType]
    existing: dict[str, str]
    choices: dict[str, dict[str, float]]
    pairs: tuple[Pair, ...]
